"""Plants as their owners state them give what their hand-made equivalents give."""

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag

from support import hoist, lp_support, plant, random_affine, scalar_mode, worst_breach
from switchmpc import (
    DesignError,
    DesignWarning,
    InfeasibleError,
    MaximalDomainMPC,
    MinMaxMPC,
    Mode,
    ModelError,
    Polyhedron,
    RobustMPC,
    ShortHorizonMPC,
    StageDwellMPC,
    SwitchedSystem,
    SwitchingSignal,
    SwitchRCIMPC,
    VariableHorizonMPC,
)
from switchmpc_demos.plants import centred_box

box, inf = Polyhedron.box, np.inf
DOUBLE = {"A": [[1, 0.2], [0, 1]], "B": [0.02, 0.2]}
OTHERS = {
    "variable-horizon": lambda system: VariableHorizonMPC(system, 3, [3 + dwell for dwell in system.dwell]),
    "short-horizon": lambda system: ShortHorizonMPC(system, 2, 2),
    "switch-rci": SwitchRCIMPC,
    "stage-dwell": lambda system: StageDwellMPC(system, 2),
    "min-max": lambda system: MinMaxMPC(system, 2),
}


def carts(**limits):
    return SwitchedSystem([Mode(DOUBLE["A"], gain * np.array(DOUBLE["B"]), **limits) for gain in (1, 0.7)], 4)


def signals(mpc, steps):
    return [SwitchingSignal.fastest(mpc, steps), SwitchingSignal.random(mpc, steps, 1), [0] * steps]


def test_the_hoist_covers_its_limit():
    system = hoist()
    limits = [limit.volume for limit in system.safe_limit()]
    assert limits == pytest.approx([59.0146, 57.5013], abs=1e-4)
    mpc = MaximalDomainMPC(system)
    assert all(0.99 * limit <= mpc.domain(mode).volume <= limit + 1e-9 for mode, limit in enumerate(limits))
    assert mpc.verify().ok


@pytest.mark.parametrize("seed", range(12))
def test_random_affine_plants_cover_their_limit(seed):
    system = random_affine(seed)
    mpc = MaximalDomainMPC(system)
    for mode, limit in enumerate(system.safe_limit()):
        assert mpc.domain(mode) <= limit
        assert mpc.domain(mode).volume >= 0.99 * limit.volume
    assert mpc.verify().ok and mpc.stress(max_starts=3, random_runs=1).ok


def test_the_limit_of_modes_with_different_trims_has_a_closed_form():
    """x+ = 2 (x - t) + t + u with |u| ≤ 1 can be held within 1 of t, so both modes can within [-0.4, 1]."""
    modes = [Mode(2, 1, box([-9], [9]), box([-1], [1]), x_trim=trim) for trim in (0, 0.6)]
    limits = SwitchedSystem(modes, 1).safe_limit()
    assert [each.vertices.ravel() for each in limits] == [pytest.approx([-0.7, 1]), pytest.approx([-0.4, 1.3])]


def test_a_trim_that_is_not_safe_gives_way_to_a_centre_that_is():
    modes = [Mode(2, 1, box([-9], [9]), box([-1], [1]), x_trim=trim) for trim in (0, 1.5)]
    mpc = MaximalDomainMPC(SwitchedSystem(modes, 1))
    run = mpc.simulate([0.75], [0] * 60)
    assert mpc.verify().ok and run.reference_limited.all()
    assert run.x[-1] == pytest.approx(0.5, abs=0.01)


def test_no_steady_state_is_safe_under_switching():
    modes = [Mode(2, 1, box([-9], [9]), box([-1], [1]), x_trim=trim, name=name) for trim, name in ((0, "a"), (3, "b"))]
    for sets in ("exact", "implicit"):
        with pytest.raises(DesignError, match=r"'[ab]'.* no steady state that is safe under switching"):
            MaximalDomainMPC(SwitchedSystem(modes, 1, state_names=["level"]), sets=sets)


@pytest.mark.parametrize("sets", ["exact", "implicit"])
def test_a_rate_limit_is_the_last_input_added_by_hand(sets):
    X, U, dU, Q, R, rate = centred_box([5, 2]), centred_box([1]), centred_box([0.3]), np.diag([1, 0.1]), 0.2, 0.5
    stated = carts(X=X, U=U, dU=dU, Q=Q, R=R, R_rate=rate)
    by_hand = [
        Mode(
            np.block([[mode.A, mode.B], [0, 0, 1]]),
            [*mode.B[:, 0], 1],
            centred_box([5, 2, 1]),
            dU,
            block_diag(Q, R),
            rate,
        )
        for mode in stated.modes
    ]
    ours, theirs = (MaximalDomainMPC(each, sets=sets) for each in (stated, SwitchedSystem(by_hand, 4)))
    for signal in signals(ours, 50):
        run = ours.simulate([3.5, 1], signal, last_input=[0.4])
        other = theirs.simulate([3.5, 1, 0.4], signal).x
        # As a state, the input gets the plans' margin of 0.2%, which shifts the moment of braking a little.
        assert run.u[:, 0] == pytest.approx(other[1:, 2], abs=1e-5 if sets == "exact" else 0.05)
        assert run.x == pytest.approx(other[:, :2], abs=0.05)
        assert np.abs(np.diff(run.u[:, 0], prepend=0.4)).max() == pytest.approx(0.3)
    assert ours.domain(0, last_input=[0.4]).support([1, 2]) == pytest.approx(
        theirs.domain(0).slice(2, 0.4).support([1, 2]), rel=1e-3
    )
    assert stated.modes[0].K == pytest.approx(by_hand[0].K + [0, 0, 1])


@pytest.mark.parametrize("kind", ["exact", "implicit", "robust", *OTHERS])
@pytest.mark.parametrize("by", ["trim", "f"])
def test_a_plant_moved_off_the_origin_gives_the_moved_inputs(kind, by):
    build = OTHERS.get(kind) or (lambda system: MaximalDomainMPC(system, sets=kind))
    build = (lambda system: RobustMPC(system, centred_box([0.02, 0.02]))) if kind == "robust" else build
    home, x, u = plant("two_mode"), np.array([300.0, -40.0]), np.array([7.0])
    modes = []
    for mode in home.modes:
        place = {"x_trim": x, "u_trim": u} if by == "trim" else {"f": x - mode.A @ x - mode.B @ u}
        modes.append(Mode(mode.A, mode.B, mode.X + x, mode.U + u, **place))
    moved, still = build(SwitchedSystem(modes, home.dwell)), build(home)
    wish = {"reference": x} if by == "f" and kind not in OTHERS else {}
    start, signal = 0.9 * still.domain(0).vertices[0], SwitchingSignal.fastest(still, 20)
    run = moved.simulate(start + x, signal, **wish)
    assert run.u - u == pytest.approx(still.simulate(start, signal).u, abs=1e-5)
    assert moved.domain(1).volume == pytest.approx(still.domain(1).volume, rel=1e-6)
    assert moved.verify().ok and run.targets[-1] == pytest.approx(x)


@pytest.mark.slow
@pytest.mark.parametrize("huge", [1e9, 1e17])
@pytest.mark.parametrize("sets", ["exact", "implicit"])
def test_a_bound_beyond_reach_acts_like_none(huge, sets):
    runs = []
    for bound in (inf, huge):
        mpc = MaximalDomainMPC(carts(X=box([-bound, -1], [bound, 1]), U=centred_box([1])), sets=sets, cover=[[3, 0]])
        runs.append(mpc.simulate([3, 0], SwitchingSignal.fastest(mpc, 60), reference=[-4, 0]).u)
        assert mpc.verify().ok and mpc.ranges[1][0] < 1e3
    # Exact sets may slide along a state with no bound at all, which changes the small cost of auxiliary variables.
    assert runs[0] == pytest.approx(runs[1], abs=1e-6 if sets == "implicit" else 2e-5)


def test_exact_sets_slide_along_a_state_that_no_limit_sees():
    mpc = MaximalDomainMPC(carts(X=centred_box([inf, 1]), U=centred_box([1])), sets="exact")
    run = mpc.simulate([5000, 0], SwitchingSignal.fastest(mpc, 150), reference=[5003, 0])
    assert np.abs(run.x[:, 1]).max() <= 1 + 1e-6 and run.x[-1] == pytest.approx([5003, 0], abs=1e-2)


def test_a_free_state_that_the_limits_bound_needs_no_range():
    free, boxed = (MaximalDomainMPC(carts(X=centred_box([2, speed]), U=centred_box([1]))) for speed in (inf, 50))
    assert np.isinf(free.ranges).all()
    assert free.domain(0).volume == pytest.approx(boxed.domain(0).volume, rel=1e-3)


def test_a_range_is_shown_and_named_where_it_is_the_cause():
    modes = carts(X=box([-5, -1], [inf, 1]), U=centred_box([1])).modes
    system = SwitchedSystem(modes, 4, state_names=["place", "speed"])
    mpc = MaximalDomainMPC(system, sets="exact")
    assert "working ranges" in repr(mpc) and "place up to" in repr(mpc)
    with pytest.raises(InfeasibleError, match=r"working range of place up to .*cover"):
        mpc.step([500, 0], 0)
    with pytest.warns(DesignWarning, match="working range of place"):
        plan = mpc.evaluate([0, 0], 0, reference=[500, 0])
    assert plan.reference_limited and "working range of place" in repr(plan)
    with pytest.warns(DesignWarning, match="cut off at a working range of place"):
        system.safe_limit()
    assert not MaximalDomainMPC(system, cover=[[500, 0]]).evaluate([0, 0], 0, reference=[500, 0]).reference_limited


def test_with_no_limits_at_all_the_controller_is_the_lqr():
    mpc = MaximalDomainMPC(carts(), sets="implicit")
    gain = control.dlqr(mpc.system.modes[0].A, mpc.system.modes[0].B, np.eye(2), 1)[0]
    for x in ([1, 0], [1e4, -3]):
        assert mpc.evaluate(x, 0, reference=[x[0] - 2, 0]).u == pytest.approx(-gain @ [2, x[1]])


@pytest.mark.parametrize("sets", ["exact", "implicit"])
def test_outputs_with_feedthrough(sets):
    """The output is a force that the speed eats into."""
    system = carts(X=centred_box([5, 3]), U=centred_box([2]), C=[[0, 0.5]], D=[[1]], Y=box([-1], [0.8]), R=0.01)
    mpc = MaximalDomainMPC(system, sets=sets)
    for goal, limit in ((4, 0.8), (-4, -1)):
        run = mpc.simulate([-goal, 0], SwitchingSignal.fastest(mpc, 80), reference=[goal, 0])
        outputs = 0.5 * run.x[:-1, 1] + run.u[:, 0]
        assert (outputs / limit).max() == pytest.approx(1)
        assert worst_breach(run) < 1e-6 and run.x[-1] == pytest.approx([goal, 0], abs=1e-3)
    assert mpc.verify().ok and mpc.stress(max_starts=5).ok


@given(st.integers(0, 10**6))
@settings(max_examples=15)
def test_pre_and_reach_with_a_constant_term_and_feedthrough_agree_with_an_lp(seed):
    generator = np.random.default_rng(seed)
    A, B, C, D, d = (generator.normal(size=shape) for shape in ((2, 2), (2, 1), (1, 2), (1, 1), 2))
    f, S = 0.01 * generator.normal(size=2), box([-1, -2], [2, 1])
    mode = Mode(A, B, box([-4, -inf], [4, 3]), centred_box([1]), C=C, D=D, Y=centred_box([1.5]), f=f)
    own = np.block([[np.zeros((2, 2)), mode.U.A], [mode.Y.A @ C, mode.Y.A @ D]]), np.append(mode.U.b, mode.Y.b)
    rows = np.vstack([own[0], S.A @ np.hstack([A, B]), np.pad(mode.X.A, ((0, 0), (0, 1)))])
    assert mode.pre(S).support(d) == pytest.approx(lp_support(rows, [*own[1], *(S.b - S.A @ f), *mode.X.b], [*d, 0]))
    rows = np.vstack([own[0], np.pad(S.A, ((0, 0), (0, 1)))])
    assert mode.reach(S).support(d) == pytest.approx(lp_support(rows, [*own[1], *S.b], d @ np.hstack([A, B])) + d @ f)


def test_semidefinite_weights_give_the_limit_of_definite_ones():
    mode = Mode(**DOUBLE, Q=[1, 0], R=0, R_rate=0.1)
    A, B = np.block([[mode.A, mode.B], [0, 0, 1]]), np.append(mode.B, 1)[:, None]
    assert mode.K - [0, 0, 1] == pytest.approx(-control.dlqr(A, B, np.diag([1, 1e-12, 1e-12]), 0.1)[0])
    assert Mode(0.5, 1, Q=1, R=0).K == pytest.approx(-0.5)


def test_a_constant_term_is_sampled_with_the_rest():
    mode = Mode.from_continuous([[0, 1], [0, 0]], [0, 1], 0.5, f=[0, -10])
    assert mode.f == pytest.approx([-1.25, -5])
    trimmed = Mode.from_state_space(control.ss([[0, 1], [0, 0]], [0, 1], [1, 0], 0), 0.5, x_trim=[3, 0], u_trim=10)
    assert trimmed.f == pytest.approx(mode.f) and trimmed.C.tolist() == [[1, 0]]


def test_the_last_input_need_not_lie_in_the_new_modes_limits():
    modes = [scalar_mode(0.5, x_max=9, u_max=bound, dU=centred_box([1.5])) for bound in (2, 1)]
    mpc = MaximalDomainMPC(SwitchedSystem(modes, 3))
    run = mpc.simulate([3.9], [0, 0, 0, 1, 1, 1], reference=[3.9], last_input=[2])
    assert run.u[2, 0] > 1.9 and worst_breach(run) < 1e-6


@pytest.mark.parametrize("kind", OTHERS)
@pytest.mark.parametrize("change", [{}, {"Q": [1, 0]}, {"X": box([0, -inf], [10, inf])}, {"R_rate": 0.01}])
def test_the_other_controllers_take_what_their_theory_allows(kind, change):
    system = hoist(**change)
    if "R_rate" in change and kind != "switch-rci":
        with pytest.raises(ModelError, match=r"MPC needs a steady state that all modes share.* differ in u1"):
            OTHERS[kind](system)
        return
    mpc = OTHERS[kind](system)
    assert mpc.verify().ok and mpc.stress(max_starts=3, depth=1).ok
    assert mpc.evaluate([5.1, 0], 0).reference_limited
    with pytest.raises(ModelError, match=f"{type(mpc).__name__} follows no reference"):
        mpc.step([5, 0], 0, reference=[6, 0])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"f": [0, -1], "U": centred_box([1])}, "no steady state within its limits.* upper limit of u1"),
        ({"X": box([-1, 1], [1, 2])}, "no steady state within its limits.* lower limit of x2"),
        ({"U": box([0], [1])}, "no steady state strictly inside.* lower limit of u1"),
        ({"dU": box([0.1], [1])}, "no steady state within.* rate of u1"),
        ({"Q": [0, 1]}, "cost does not see a motion of x1"),
        ({"Q": [1, 0], "R": 0}, "cost does not see a motion of x2"),
        ({"B": [[0, 0], [1, 1]], "R": 0}, "cost does not see a move of u1 and u2"),
        ({"x_trim": [7, 0], "X": centred_box([5, 5])}, "trim lies outside its limits.* upper limit of x1"),
        ({"u_trim": -2, "U": centred_box([1])}, "trim lies outside its limits.* lower limit of u1"),
        ({"x_trim": [1, 0], "f": [0, 0]}, "both f and a trim"),
        ({"f": [1, 2, 3]}, "f must have 2 entries"),
        ({"Q": [1, -1]}, "weight on x2 is negative"),
        ({"D": 1}, "D needs the matrix C"),
        ({"C": np.eye(2), "D": [[1, 1]]}, "D must have a row an output"),
    ],
)
def test_errors_name_the_mode_the_coordinate_and_the_cause(change, message):
    with pytest.raises(ModelError, match=f"mode .*'lift'.?: .*{message}"):
        SwitchedSystem([Mode(**DOUBLE | change, name="lift")])


def test_the_dwell_time_of_a_single_mode_plays_no_part():
    mode = hoist().modes[0]
    short, long = (MaximalDomainMPC(SwitchedSystem([mode], dwell)) for dwell in (None, 900))
    assert short.system.dwell == (1,) and short.arrival == long.arrival
