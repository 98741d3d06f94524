"""Vertices and gain errors, against reference areas and against closed loops that are computed here."""

import json
import re
from functools import cache
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat
from scipy.linalg import expm

from support import DATA
from switchmpc import (
    ClosedLoop,
    DesignError,
    DesignWarning,
    DisturbanceTooLargeError,
    MaximalDomainMPC,
    Mode,
    ModelError,
    OutputFeedbackMPC,
    Polyhedron,
    RobustMPC,
    SafetyFilter,
    SwitchedSystem,
    SwitchingSignal,
    load,
    load_system,
)
from switchmpc_demos.applications import wrong_model
from switchmpc_demos.benchmarks import gain_errors
from switchmpc_demos.plants import centred_box
from switchmpc_demos.real import FILES as REAL
from switchmpc_demos.sensed import KEYS, write_problem
from switchmpc_demos.uncertain import FILES
from tiers import slow

# The areas of the largest safe sets, computed apart from the toolbox to 1e-5 from outside.
AREAS = {0.05: [240.6107], 0.2: [139.5235], 0.3: [84.2249], 0.4: [58.1621], "hoist": [58.8751, 55.4604]}
CART = [[1, 0.2], [0, 1]], [[0.02], [0.2]]
LIMITS = {"X": centred_box([4, 2]), "U": centred_box([1])}


@cache
def design(name):
    return load(FILES["hoist"]) if name == "hoist" else RobustMPC(wrong_model.plant(name), wrong_model.W)


def use(limit, point):
    low, high = limit.bounding_box()
    return np.abs((2 * point - low - high) / (high - low)).max()


def assert_survives_the_worst(stepper, system, x, signal, corners=((0, 0),), asked=None):
    """Each step takes the vertex and the disturbance that throw the state farthest out."""
    stepper.reset()
    for index in signal:
        mode = system.modes[index]
        u = stepper.step(x, index, asked)
        assert max(use(mode.X, x), use(mode.U, u)) <= 1 + 1e-6
        following = [A @ x + B @ u + f + w for (A, B, f), w in product(mode.vertices, corners)]
        x = max(following, key=lambda each: use(mode.X, each + 3 * (each - x)))


@pytest.mark.parametrize("name", AREAS)
def test_the_domain_is_the_limit_and_survives_the_worst_models(name):
    mpc = design(name)
    assert mpc.verify().ok and "vertices" in mpc.verify().guarantee
    for index, (area, limit) in enumerate(zip(AREAS[name], mpc.system.safe_limit(mpc.W), strict=True)):
        assert 0.99 * area <= mpc.domain(index).volume <= area + 5e-5
        assert limit.volume == pytest.approx(area, rel=3e-5)
        signal = SwitchingSignal.fastest(mpc, 25, start=index)
        for vertex in mpc.domain(index).vertices:
            assert_survives_the_worst(mpc, mpc.system, vertex, signal, mpc.W[index].vertices)


def test_the_file_of_the_benchmark_is_robust_by_default():
    mpc = load(FILES["benchmark"])
    assert isinstance(mpc, RobustMPC) and mpc.domain().volume == pytest.approx(AREAS[0.4][0], rel=1e-4)


def test_coverage_is_measured_against_what_the_vertices_allow():
    mpc = RobustMPC(wrong_model.plant(0.4))
    assert mpc.coverage()[0].least > 0.99 and mpc.domain().volume < 0.4 * 256


def test_the_filter_and_the_c_know_the_vertices(tmp_path):
    mpc = design("hoist")
    signal, guard = SwitchingSignal.fastest(mpc, 40), SafetyFilter(mpc)
    for stepper, asked in ((guard, [0]), (guard.compile(), [18]), (mpc.compile(), [12, 0])):
        for vertex in mpc.domain(0).vertices[::3]:
            assert_survives_the_worst(stepper, mpc.system, vertex, signal, asked=asked)
    mpc.save(tmp_path / "hoist.npz")
    again = load(tmp_path / "hoist.npz")
    ours, saved, in_c = (
        ClosedLoop(each, gain=0.92).simulate([1, 0], signal, reference=[9.9, 0]) for each in (mpc, again, mpc.compile())
    )
    assert np.array_equal(ours.u, saved.u) and in_c.u == pytest.approx(ours.u, abs=1e-7)
    assert np.array_equal(again.system.modes[1].vertices[1][1], mpc.system.modes[1].vertices[1][1])


def test_the_explicit_law_is_the_controller_s():
    mpc = design(0.2)
    law = mpc.to_explicit()
    for x in 0.98 * mpc.domain().vertices:
        assert law(x) == pytest.approx(mpc.evaluate(x).u, abs=1e-6)


def test_a_design_for_the_model_alone_warns_and_fails_where_the_robust_one_does_not():
    with pytest.warns(DesignWarning, match="takes the model to be exact"):
        nominal = MaximalDomainMPC(design("hoist").system, on_infeasible="soften")
    assert "not for its stated error" in nominal.verify().guarantee
    runs = [
        ClosedLoop(mpc, gain=1.1).simulate([1, 0], [0] * 60, reference=[10, 0]) for mpc in (nominal, design("hoist"))
    ]
    assert runs[1].constraint_use <= 1 + 1e-6 < 1.01 < runs[0].constraint_use
    with pytest.warns(DesignWarning, match="takes the model to be exact"):
        OutputFeedbackMPC(Mode(0.9, 0.1, U=centred_box([1]), gain_error=0.1))
    with pytest.warns(DesignWarning, match="nothing to be robust against"):
        RobustMPC(Mode(0.9, 0.1, U=centred_box([1])))


def tampered(path, target, change):
    arrays = dict(np.load(path))
    change(arrays)
    np.savez(target, **arrays)
    return load(target)


@pytest.mark.parametrize("sets", ["exact", "implicit"])
def test_verify_and_stress_find_an_error_that_the_sets_were_not_made_for(sets, tmp_path):
    mpc = RobustMPC(Mode([[1, 0.2], [0.1, 1]], CART[1], **LIMITS, gain_error=0.02), sets=sets)
    assert mpc.verify().ok and mpc.stress(max_starts=3).ok
    mpc.save(tmp_path / "right.npz")
    wrong = tampered(
        tmp_path / "right.npz", tmp_path / "wrong.npz", lambda arrays: arrays["error0_gain_error"].fill(0.06)
    )
    assert not wrong.verify().ok
    assert sets == "implicit" or not wrong.stress(max_starts=20).ok


@pytest.mark.parametrize("sets", ["exact", "implicit"])
def test_a_wrong_gain_is_covered_with_a_trim_a_rate_and_a_delay(sets):
    trim = {"x_trim": [10], "u_trim": [50], "X": Polyhedron.box([8], [12]), "U": Polyhedron.box([47], [52])}
    modes = [Mode(a, 0.2, dU=centred_box([1.5]), gain_error=0.15, **trim) for a in (1.05, 0.9)]
    mpc = RobustMPC(SwitchedSystem(modes, 4, delay=1), sets=sets)
    signal, jumps = SwitchingSignal.fastest(mpc, 60), 1 + 0.15 * np.sign(np.sin(np.arange(60)))
    for start, gain, reference in product(np.ravel(mpc.domain(0, [50]).bounding_box()), (0.85, 1.15, jumps), (0, 20)):
        run = ClosedLoop(mpc, gain=gain).simulate(
            [10 + 0.9999 * (start - 10)], signal, reference=reference, last_input=50
        )
        assert run.constraint_use <= 1 + 1e-6
    assert mpc.verify().ok and run.x.max() > 11.2


@pytest.mark.parametrize("sets", ["auto", "implicit"])
def test_a_wrong_gain_acts_on_the_mode_s_own_model_too(sets):
    """At its highest gain, the model itself takes the state to 19.95 from any input. The vertex alone would not."""
    limits = {"X": Polyhedron.box([18.15], [19.85]), "U": Polyhedron.box([9], [10]), "noise": 1e-4}
    mode = Mode(0.5, 1, gain_error=0.1, vertices=[(None, 0.5, 4.75)], **limits)
    for kind in (RobustMPC, OutputFeedbackMPC):
        with pytest.raises(DisturbanceTooLargeError):
            kind(mode, sets=sets)


def test_an_error_that_grows_with_a_free_state_gets_a_range_that_is_kept():
    springs = [([[1, 0.2], [k, 1]], None) for k in (-0.01, 0.01)]
    mpc = RobustMPC(
        Mode(*CART, centred_box([np.inf, 2]), LIMITS["U"], vertices=springs), sets="implicit", cover=[[6, 0]]
    )
    assert 6 < mpc.ranges[1][0] < np.inf and np.isfinite(mpc.domain().bounding_box()).all()
    with pytest.warns(DesignWarning, match="working range"):
        run = ClosedLoop(mpc, [(springs[1][0], CART[1])]).simulate([0, 0], 300, reference=[1e3, 0])
    assert 6 < run.x[:, 0].max() <= mpc.ranges[1][0] and run.constraint_use <= 1 + 1e-6


@settings(max_examples=15)
@given(st.integers(0, 10_000))
def test_what_lies_between_continuous_vertices_is_covered(seed):
    """At the corner of the limits, no mixture of the vertices leaves the sampled hull by more than the saved bound."""
    generator = np.random.default_rng(seed)
    A, B = generator.normal(size=(2, 2)), generator.normal(size=(2, 1))
    corners = [np.hstack([A, B]) + 0.5 * generator.normal(size=(2, 3)) for _ in range(3)]
    mode = Mode.from_continuous(A, B, 0.3, vertices=[(each[:, :2], each[:, 2:]) for each in corners], **LIMITS)
    shares = generator.dirichlet(np.ones(3))
    mixed = expm(0.3 * np.vstack([np.tensordot(shares, corners, 1), np.zeros(3)]))[:2]
    gap = mixed - np.tensordot(shares, [np.hstack(vertex[:2]) for vertex in mode.vertices], 1)
    assert 0 < np.abs(gap).max() and (np.abs(gap) <= mode._extended.model.uncertainty.spread[:, :3]).all()


def test_a_plant_from_between_continuous_vertices_keeps_its_limits():
    A = lambda k: [[0, 1], [k, 0]]  # noqa: E731
    mpc = RobustMPC(
        Mode.from_continuous(
            A(1), [0, 1], 0.3, X=centred_box([1, 1]), U=centred_box([2]), vertices=[(A(0.2),), (A(1.8),)]
        )
    )
    for k, vertex in product((0.2, 0.6, 1.4, 1.8), mpc.domain().vertices):
        assert (
            ClosedLoop(mpc, [Mode.from_continuous(A(k), [0, 1], 0.3)]).simulate(vertex, 12).constraint_use <= 1 + 1e-6
        )


@pytest.mark.parametrize("kind", ["states", *slow("transfer function")])
def test_from_sensors_a_wrong_gain_breaks_no_limit_and_leaves_no_offset(kind):
    shared = {"U": Polyhedron.box([10], [14]), "u_trim": 12, "noise": 0.002, "gain_error": 0.1, "R": 0.1}
    if kind == "states":
        modes = [Mode(0.9, 0.1 * k, Polyhedron.box([4], [6]), x_trim=5, **shared) for k in (1, 0.8)]
    else:
        limit = {"Y": Polyhedron.box([4], [6]), "y_trim": 5, "dead_time": 1.5}
        modes = [Mode.from_transfer_function([k], [10, 1], 1, **limit, **shared) for k in (1, 0.8)]
    mpc = OutputFeedbackMPC(SwitchedSystem(modes, 6), on_infeasible="raise")
    assert mpc.certified and mpc.verify().ok and mpc.stress(max_starts=2).ok
    signal = [*SwitchingSignal.fastest(mpc, 96), *[1] * 300]
    references = np.repeat([9, 0, 5.5], [48, 48, 300])
    for gain in (0.9, 1.1):
        run = ClosedLoop(mpc, gain=gain).simulate([5], signal, reference=references, last_input=12)
        assert run.constraint_use <= 1 and not run.unexplained.any() and run.x[-1] == pytest.approx(5.5, abs=5e-3)


@pytest.mark.slow
def test_a_refusal_gives_a_share_that_works_and_the_cause():
    def mode(share):
        limits = {"X": centred_box([1, 1]), "U": Polyhedron.box([0, -1], [11, 1]), "f": [0, -1]}
        return Mode(CART[0], [[0, 0.1], [0.1, 0]], gain_error=np.multiply(share, [0.4, 0.01]), **limits)

    with pytest.raises(
        DisturbanceTooLargeError, match=r"model's error is too large.*upper limit of u1.*gain error of u1"
    ) as caught:
        RobustMPC(mode(1))
    # Under the weakest gain, an input of 11 has to hold what 10 does under the true one.
    share = caught.value.largest_multiple
    assert 0.8 / 11 < 0.4 * share < 1 / 11 and RobustMPC(mode(share)).verify().ok


@pytest.mark.parametrize(
    ("settings_", "message"),
    [
        ({"gain_error": 10}, "a share from 0 to 1, such as 0.1 for 10%"),
        ({"gain_error": -0.1}, "a share from 0 to 1"),
        ({"gain_error": [0.1, 0.1]}, "one for each of 1 inputs"),
        ({"gain_error": np.nan}, "gain_error contains NaN"),
        ({"vertices": 3}, "must be a list such as"),
        ({"vertices": CART}, r"vertex 1: A must have the shape of the mode's own, \(2, 2\)"),
        ({"vertices": [CART, (None, np.eye(2))]}, "vertex 2: B must have the shape"),
        ({"vertices": [(None, None, [1, 2, 3])]}, "vertex 1: f must have 2 entries"),
        ({"vertices": [(*CART, [[1, 0]])]}, "the constant term f, and no matrix C"),
        ({"vertices": [{"C": 1}]}, r"expected \(A, B\) or \(A, B, f\)"),
        ({"vertices": [CART] * 1025}, "above the limit of 1024"),
    ],
)
@pytest.mark.parametrize("build", [Mode, lambda *dynamics, **more: Mode.from_continuous(*dynamics, 0.1, **more)])
def test_a_bad_error_is_refused_by_name(build, settings_, message):
    with pytest.raises(ModelError, match=message):
        build(*CART, **LIMITS, **settings_)


def test_a_vertex_shares_the_trim_and_takes_what_it_lacks_from_the_mode():
    mode = Mode(0.5, 1, x_trim=4, u_trim=1, vertices=[(0.7, None), {"B": 2}, (None, None, 1.5)])
    assert np.ravel(mode.vertices[0][2] + 0.7 * 4 + 1) == pytest.approx(4)
    assert [part.item() for part in mode.vertices[1]] == [0.5, 2, 0] and mode.vertices[2][2] == 1.5


def test_all_kinds_of_file_state_the_same_error(tmp_path):
    keys = {"A": CART[0], "B": CART[1], "x_max": [4, 2], "u_max": 1, "gain_error": 0.05}
    vertices = [{"B": [[0.02], [0.22]]}, {"B": [[0.02], [0.18]]}]
    (tmp_path / "plant.json").write_text(json.dumps({"modes": [keys | {"vertices": vertices}]}))
    structs = np.array([(np.array(each["B"]),) for each in vertices], dtype=[("B", object)])
    savemat(tmp_path / "plant.mat", keys | {"vertices": structs})
    for name in ("plant.json", "plant.mat"):
        system = load_system(tmp_path / name)
        assert [B[1, 0] for _, B, _ in system.modes[0].vertices] == pytest.approx([0.22, 0.18])
        assert "2 vertices, a gain error of 5%" in str(system)
    savemat(tmp_path / "leftover.mat", keys | {"vertices": np.eye(2)})
    with pytest.warns(DesignWarning, match="not used: vertices"):
        assert load_system(tmp_path / "leftover.mat").modes[0].vertices == ()
    (tmp_path / "slip.json").write_text(json.dumps({"modes": [keys | {"vertices": [{"BB": 1}]}]}))
    with pytest.raises(ModelError, match="vertex 1: unknown key 'BB'; did you mean 'B'"):
        load(tmp_path / "slip.json")


def test_the_mode_may_be_chosen_from_the_state():
    mpc, told = design("hoist"), []

    def picks_up_at_height(step, x, previous):
        told.append(previous)
        return "loaded" if x[0] > 5 or previous == 1 else "empty"

    run = ClosedLoop(mpc, disturbance=[centred_box([0, 0]), centred_box([0, 1e-9])]).simulate(
        [1, 0], picks_up_at_height, steps=60, reference=[9, 0]
    )
    assert run.modes.tolist() == (run.x[:-1, 0] > 5).tolist() and told == [None, *run.modes[:-1]]
    assert run.u == pytest.approx(mpc.simulate([1, 0], run.modes, reference=[9, 0]).u, abs=1e-5)
    with pytest.raises(ModelError, match="steps is for a signal that is a function"):
        ClosedLoop(mpc).simulate([1, 0], picks_up_at_height)
    with pytest.raises(ModelError, match="is for ClosedLoop"):
        mpc.simulate([1, 0], picks_up_at_height)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in gain_errors.limited_plants() if name != "truck"])
def test_a_real_plant_keeps_its_limits_with_gains_that_are_off_by_a_tenth(name, tmp_path, recwarn):
    mpc = load(write_problem(name, tmp_path, gain_error=0.1))
    assert isinstance(mpc, RobustMPC) and mpc.verify().ok
    assert gain_errors.reach_ratio(mpc, load(REAL[name])) > 0.78
    case, signal = mpc.scenario, SwitchingSignal.fastest(mpc, 100)
    for gain in gain_errors.wrong_gains(100, mpc.system.n_inputs):
        run = ClosedLoop(mpc, gain=gain).simulate(
            case["x0"], signal, reference=case.get("reference"), last_input=case.get("u0")
        )
        assert run.constraint_use <= 1 + 1e-6
    assert mpc.stress(2, steps=20, random_runs=1, max_starts=2).ok


@pytest.mark.slow
def test_the_truck_is_certified_but_for_its_start_on_a_limit(tmp_path):
    file = write_problem("truck", tmp_path, gain_error=0.1)
    with pytest.raises(DesignError, match="It lies on the lower limit of x2, where our bound"):
        load(file)
    mpc = RobustMPC(load_system(file))
    assert mpc.verify().ok and gain_errors.reach_ratio(mpc, load(REAL["truck"])) > 0.85
    assert mpc.stress(2, steps=20, random_runs=1, max_starts=2).ok


@pytest.mark.slow
@pytest.mark.parametrize("name", ["masses", "reactor"])
def test_a_real_plant_with_sensors_and_a_wrong_gain_is_certified(name, tmp_path, recwarn):
    mpc = load(write_problem(name, tmp_path, gain_error=0.1, **KEYS[name]))
    assert re.search("true plant keeps its limits.*gain error of 10%", mpc.verify().guarantee) and mpc.verify().ok
    assert mpc.stress(2, steps=30, random_runs=2, max_starts=3).ok


FIFTH = json.loads((DATA / "format_5" / "runs.json").read_text())


@pytest.mark.parametrize("name", FIFTH)
def test_a_saved_design_keeps_the_error_of_its_model(name):
    case, stored = FIFTH[name], load(DATA / "format_5" / f"{name}.npz")
    run, certificate = ClosedLoop(stored, gain=case["gain"]).simulate(**case["call"]), stored.verify()
    assert certificate.ok and case["error"] in certificate.guarantee and run.constraint_use <= 1 + 1e-6
    assert run.cost < 1.1 * case["cost"] and run.x[-1] == pytest.approx(case["end"], abs=0.1)
    assert np.array(stored.domain(0).bounding_box()) == pytest.approx(np.array(case["domain"]), rel=1e-6, abs=1e-9)
    assert [stored.system.mode_for(value) for value in case["scheduled"]] == list(range(len(case["scheduled"])))
