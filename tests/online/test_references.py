"""No reference makes a step infeasible, and the state goes to the safe steady state nearest to it."""

from copy import copy
from functools import cache

import numpy as np
import pytest

from support import DATA, design, hoist, jumping_references, plant, random_affine, worst_breach
from switchmpc import (
    ClosedLoop,
    DesignError,
    MaximalDomainMPC,
    Mode,
    ModelError,
    Polyhedron,
    RobustMPC,
    SwitchedSystem,
    SwitchingSignal,
    load,
)
from switchmpc_demos.plants import centred_box

box = Polyhedron.box
W = centred_box([0.002, 0.02])
KINDS = {
    "exact": MaximalDomainMPC,
    "implicit": lambda system: MaximalDomainMPC(system, sets="implicit"),
    "robust": lambda system: RobustMPC(system, W),
    "robust implicit": lambda system: RobustMPC(system, W, sets="implicit"),
}
PLANTS = {
    "hoist": lambda: hoist(C=[[2, 0]]),
    "rated hoist": lambda: hoist(dU=centred_box([3])),
    "affine 6": lambda: random_affine(6),
    "affine 3": lambda: random_affine(3),
    "two_mode": lambda: plant("two_mode"),
}


@cache
def built(kind, name="hoist"):
    return KINDS[kind](PLANTS[name]())


@pytest.mark.parametrize("name", PLANTS)
@pytest.mark.parametrize(
    ("kind", "solver"),
    [*((kind, "daqp") for kind in KINDS), ("exact", "quadprog"), ("exact", "clarabel"), ("implicit", "quadprog")],
)
def test_from_the_vertices_under_random_switching_and_references(name, kind, solver):
    mpc = copy(built(kind, name))
    mpc.solver = solver
    low, high = mpc.system.modes[0].X.bounding_box()
    loop = ClosedLoop(mpc, disturbance=W if "robust" in kind else None)
    for mode in (0, 1):
        domain = mpc.domain(mode)
        starts = domain.edge_points(3, 0) if "implicit" in kind else domain.vertices[:: 1 + len(domain.vertices) // 6]
        for seed, start in enumerate(starts):
            wishes = jumping_references((low + high) / 2, high - low, 30, seed)
            run = loop.simulate(start, SwitchingSignal.random(mpc, 30, seed, start=mode), seed, reference=wishes)
            assert worst_breach(run) < 1e-6 and run.reference_limited.any()


@pytest.mark.parametrize("kind", KINDS)
def test_a_safe_reference_is_reached_and_one_that_is_not_gives_the_nearest(kind):
    mpc = built(kind)
    for signal in (SwitchingSignal.fastest(mpc, 120), [1] * 120):
        run = mpc.simulate([1, 0], signal, reference=[8, 0])
        assert run.x[-1] == pytest.approx([8, 0], abs=1e-6) and not run.reference_limited.any()
        assert run.u[-1] == pytest.approx(9.81 * 1.5 ** run.modes[-1], abs=1e-4)
    run = mpc.simulate([1, 0], [0] * 200, reference=[25, 0])
    assert run.reference_limited.all() and "fell short of the reference" in repr(run)
    assert run.x[-1] == pytest.approx(run.targets[-1], abs=1e-3)
    assert (9 if kind == "robust implicit" else 9.9) < run.targets[-1, 0] < 10


@pytest.mark.parametrize("kind", KINDS)
def test_where_no_limit_is_active_the_input_is_the_lqrs(kind):
    mpc, offset = built(kind), np.array([0.05, -0.02])
    for mode, model in enumerate(mpc.system.modes):
        for place in (3.0, 5.0, 7.0):
            for elapsed, switches in ((0, 0), (3, 1), (500, 7)):
                plan = mpc.evaluate([place, 0] + offset, mode, elapsed, switches, reference=[place, 0])
                assert plan.u - 9.81 * 1.5**mode == pytest.approx(model.K @ offset, abs=1e-9)
                assert not plan.constrained and plan.cost == pytest.approx(offset @ model.P @ offset)


def test_only_what_q_weighs_counts():
    mpc = MaximalDomainMPC(hoist(Q=[1, 0]))
    plan = mpc.evaluate([5, 0], 0, reference=[6, 99])
    assert plan.target == pytest.approx([6, 0]) and not plan.reference_limited
    moving = built("exact").evaluate([5, 0], 0, reference=[6, 1])
    assert moving.target == pytest.approx([6, 0]) and moving.reference_limited


@pytest.mark.parametrize("sets", ["exact", "implicit"])
def test_the_target_is_nearest_in_q_and_ties_go_to_the_trim(sets):
    twins = Mode(
        0.5 * np.eye(2), 0.5 * np.eye(2), Polyhedron([[1, 1]], [2]) & centred_box([5, 5]), centred_box([5, 5]), Q=[1, 4]
    )
    plan = MaximalDomainMPC(SwitchedSystem([twins]), sets=sets).evaluate([0, 0], 0, reference=[2, 2])
    excess = 4 - 0.99 * 2
    assert plan.target == pytest.approx([2 - 0.8 * excess, 2 - 0.2 * excess], abs=1e-6)
    spare = Mode(0.5, [[0.5, 0.5]], centred_box([9]), box([0, 0], [4, 4]), x_trim=4, u_trim=[1, 3])
    mpc = MaximalDomainMPC(SwitchedSystem([spare]), sets=sets)
    assert mpc.evaluate([4], 0, reference=[5]).target_input == pytest.approx([1.5, 3.5], abs=0.51)
    beyond = mpc.evaluate([4], 0, reference=[7.5])
    assert beyond.target == pytest.approx([7.5]) and beyond.target_input == pytest.approx([3.51, 3.99], abs=1e-6)


def test_output_references():
    mpc = built("exact")
    assert mpc.simulate([1, 0], [0] * 120, output_reference=[12]).x[-1] == pytest.approx([6, 0], abs=1e-6)
    direct = Mode(0.5, 0.5, centred_box([9]), centred_box([9]), C=1, D=2)
    assert MaximalDomainMPC(SwitchedSystem([direct])).evaluate([0], 0, output_reference=6).target == pytest.approx([2])


@pytest.mark.parametrize("kind", KINDS)
def test_step_and_simulate_agree_as_references_come_and_go(kind):
    mpc = copy(built(kind, "two_mode"))
    signal = SwitchingSignal.random(mpc, 60, 2)
    wishes = np.repeat([[0, 0], [0.3, 0.4], [9, 9], [0, 0], [0, 0]], 12, axis=0)
    run = mpc.simulate([2, -1], signal, reference=wishes)
    mpc.reset()
    for x, mode, wish, u in zip(run.x, signal, wishes, run.u, strict=False):
        assert mpc.step(x, mode, wish if wish.any() else None) == pytest.approx(u, abs=1e-7)
        assert mpc.last_plan.inputs[0] == pytest.approx(u, abs=1e-7) and mpc.last_plan.states[0] == pytest.approx(x)
    assert np.abs(run.x[-1]).max() < 1e-2


@pytest.mark.parametrize("kind", ["maximal", "implicit", "robust"])
def test_designs_of_format_1_follow_references(kind):
    mpc = load(DATA / "format_1" / f"{kind}.npz")
    assert mpc.stress(max_starts=3).ok
    run = mpc.simulate([1, 1], [0] * 80, reference=[0.1, 0.4])
    assert run.x[-1] == pytest.approx(run.targets[-1], abs=1e-6) and run.targets[-1].any()


@pytest.mark.parametrize(
    ("wish", "message"),
    [
        ({"reference": [1, 2, 3]}, r"reference must have 2 entries \(x1, x2\)"),
        ({"reference": [1, np.nan]}, "reference contains NaN, in x2"),
        ({"reference": [[1, 0], [np.inf, 0]]}, "finite.* in x1 of row 1"),
        ({"reference": [[1, 0]] * 2}, "2 rows, but the signal has 3 steps"),
        ({"reference": [1, 0], "output_reference": [1]}, "not both"),
        ({"output_reference": [[1, 2]]}, "output reference must have 1 entries"),
        ({"last_input": [1, 2]}, "last_input must have 1 entries"),
    ],
)
def test_bad_references(wish, message):
    with pytest.raises(ModelError, match=message):
        built("exact").simulate([5, 0], [0] * 3, **wish)


def test_a_bad_reference_leaves_the_counters_alone():
    mpc = copy(design("maximal"))
    mpc.reset()
    mpc.step([1, 1], 0)
    for wish in ({"reference": [np.nan, 0]}, {"output_reference": [1]}):
        with pytest.raises(ModelError):
            mpc.step([1, 1], 0, **wish)
    assert mpc.elapsed == 1


def test_a_design_that_cannot_cover_says_whether_any_controller_could():
    MaximalDomainMPC(hoist(), cover=[[1, 0], [10, 0]])
    with pytest.raises(DesignError, match=r"cannot hold x = \[9.9, 3\].* No controller could: from there"):
        MaximalDomainMPC(hoist(), cover=[[9.9, 3]])
    with pytest.raises(DesignError, match="No controller could, as it breaks the upper limit of x1"):
        MaximalDomainMPC(hoist(), cover=[[11, 0]])
    edge = 0.99 * design("maximal").domain(0).vertices
    start = next(x for x in edge if x not in design("variable-horizon").domain(0) and x in design("maximal").domain(1))
    with pytest.raises(DesignError, match="Another controller might"):
        type(design("variable-horizon"))(plant("two_mode"), 5, 7, cover=start)
    with pytest.raises(ModelError, match="cover must be states of 2 entries"):
        MaximalDomainMPC(hoist(), cover=[[1, 2, 3]])


def test_centres_too_far_apart_for_linear_feedback_point_to_exact_sets():
    with pytest.raises(DesignError, match="exact sets need not"):
        MaximalDomainMPC(random_affine(0), sets="implicit")
    assert MaximalDomainMPC(random_affine(0)).stress(max_starts=5).ok


@pytest.mark.parametrize("side", [-1, 1])
def test_targets_on_implicit_sets_reach_as_far_as_the_safe_set_does(side):
    X, U = Polyhedron.box([-2, -5], [6, 3]), Polyhedron.box([-4], [5])
    mpc = MaximalDomainMPC(SwitchedSystem([Mode(m.A, m.B, X, U) for m in plant("two_mode").modes], 2), sets="implicit")
    for index, mode in enumerate(mpc.system.modes):
        line = side * np.linalg.solve(np.eye(2) - mode.A, mode.B[:, 0])
        plan, safe = mpc.evaluate([0, 0], index, reference=100 * line), mpc.safe_set(index)
        assert plan.target / 0.9901 in safe
        assert plan.target / 0.989 not in safe or plan.target_input / 0.989 not in U
