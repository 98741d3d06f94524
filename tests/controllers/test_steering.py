"""Plants that the design was not tuned on, with no option: they have to be steered well, and not only safely."""

from bisect import bisect

import numpy as np
import pytest

from support import DATA, built_once, real, sensed, worst_breach
from switchmpc import (
    ClosedLoop,
    DesignWarning,
    MaximalDomainMPC,
    Mode,
    OutputFeedbackMPC,
    Polyhedron,
    SwitchedSystem,
    SwitchingSignal,
    load,
)
from switchmpc_demos.plants import centred_box
from yardstick import Course, best_run, plain_mpc_run

pytestmark = pytest.mark.slow

box = Polyhedron.box


def designed(name):
    return built_once(name, lambda: load(DATA / "plants" / f"{name}.toml"))


def travel(inputs):
    return np.abs(np.diff(inputs, axis=0)).sum()


def lift_on_a_spring():
    modes = [
        Mode.from_continuous(
            [[0, 1, 0, 0], [0, 0, 0, 0], [0, 0, 0, 1], [stiffness, 0, -stiffness, -0.3]],
            [0, 1, 0, 0],
            0.1,
            X=centred_box([30, 2, 30, 2.2]),
            U=centred_box([1]),
            Q=[0, 0.1, 1, 0.1],
        )
        for stiffness in (9, 6)
    ]
    return MaximalDomainMPC(SwitchedSystem(modes, 30)), [-12, 0, -12, 0], [12, 0, 12, 0]


def tram():
    limits = {"X": box([-10, -1], [600, 14]), "U": box([-1.2], [1]), "dU": centred_box([0.4])}
    modes = [Mode.from_continuous([[0, 1], [0, -0.01]], [0, gain], 0.5, **limits, Q=[1, 1], R=10) for gain in (1, 0.75)]
    return MaximalDomainMPC(SwitchedSystem(modes, 20)), [0, 0], [550, 0]


def crane():
    mpc = designed("crane")
    return mpc, mpc.scenario["x0"], mpc.scenario["reference"]


@pytest.mark.parametrize("build", [crane, lift_on_a_spring, tram])
def test_a_cruise_at_a_speed_limit_costs_little_more_than_the_best_and_has_no_kick(build):
    mpc, x0, reference = build()
    for signal in (SwitchingSignal.fastest(mpc, 300), [0] * 300):
        run = mpc.simulate(x0, signal, reference=reference)
        best = best_run(Course.of(run))
        assert worst_breach(run) < 1e-6
        assert run.cost <= 1.05 * best.cost and travel(run.u) <= 2 * travel(best.u)


def test_a_switch_between_equal_modes_does_not_move_the_input():
    mode = designed("crane").system.modes[1]
    mpc = MaximalDomainMPC(SwitchedSystem([Mode(mode.A, mode.B, mode.X, mode.U, mode.Q, mode.R)] * 2, 20))
    switched, calm = (
        mpc.simulate([-8, 0, 0, 0], signal, reference=[8, 0, 0, 0])
        for signal in (SwitchingSignal.fastest(mpc, 160), [0] * 160)
    )
    assert np.abs(switched.u - calm.u).max() < 0.05 * 0.8


def test_the_helicopter_costs_the_least_that_is_possible_except_at_the_very_edge():
    """There the only plan that reaches a core in time is a hard one, and a plain MPC takes the risk of a gentler."""
    mpc = real("helicopter")
    for start in mpc.domain(0).edge_points(8, seed=0):
        run = mpc.simulate(0.8 * start, SwitchingSignal.fastest(mpc, 80))
        assert run.cost < 1.02 * best_run(Course.of(run)).cost


def test_a_plain_long_mpc_is_no_cheaper_on_a_move_that_it_survives():
    mpc = real("hoist")
    run = mpc.simulate([1, 0], SwitchingSignal.fastest(mpc, 60), reference=[8, 0])
    assert run.cost < 1.02 * plain_mpc_run(Course.of(run), horizon=30).cost


def room(**changes):
    settings = {"X": box([-10], [40]), "U": box([0], [1]), "R": 0, "R_rate": 1, "E": [[0.002]], "noise": 0.05}
    return Mode.from_continuous([[-0.002]], [[0.03]], 5, **settings | {"load": box([0], [20])} | changes)


@pytest.mark.parametrize("certified", [True, False])
@pytest.mark.parametrize("measured", [[0], []], ids=["measured", "estimated"])
def test_a_room_reaches_a_temperature_that_it_can_only_hold_under_its_load(certified, measured, tmp_path):
    mpc = OutputFeedbackMPC(SwitchedSystem([room()], measured_loads=measured), certified=certified)
    assert len(mpc.to_c(tmp_path)) == 3
    for subject in (mpc, mpc.compile()):
        run = subject.simulate([12], [0] * 1000, reference=[21], last_input=[0], load=[12], noise=0)
        assert run.x[-1] == pytest.approx([21], abs=0.02) and run.u[-1] == pytest.approx([0.6], abs=0.01)
        assert not run.reference_limited[-1]


def test_the_room_of_the_file_reaches_its_reference_with_a_wrong_gain_too():
    mpc = designed("room")
    mode = mpc.system.modes[0]
    for gain in (1, 0.8):
        loop = ClosedLoop(mpc, [(mode.A, gain * mode.B)])
        run = loop.simulate([12], [0] * 1500, reference=[21], last_input=[0], load=[12], noise=0)
        assert run.x[-1] == pytest.approx([21], abs=0.02) and run.u[-1] == pytest.approx([0.6 / gain], abs=0.01)


def test_a_certified_lift_goes_all_the_way():
    mpc = designed("lift")
    run = mpc.simulate(mpc.scenario["x0"], [0] * 600, reference=mpc.scenario["reference"])
    assert mpc.certified and worst_breach(run) < 1e-6 and run.x[-1, 0] == pytest.approx(1, abs=1e-3)


@pytest.mark.filterwarnings("ignore:as a reference in")
def test_a_sensed_pendulum_rests_on_each_reference_under_a_load():
    mpc = sensed("pendulum")
    for push in (0.3, -0.3):
        for place in (-0.35, 0, 0.2):
            run = mpc.simulate([0] * 4, [0] * 1500, reference=[place, 0, 0, 0], load=[push], noise=0)
            assert run.x[-1, 0] == pytest.approx(place, abs=2e-3) and not run.reference_limited[-1]


def stopping_car(least_speed=-0.05, **changes):
    settings = {"X": box([2, least_speed], [250, 40]), "U": box([-3.5], [2]), "R": 10}
    return Mode.from_continuous([[0, -1], [0, 0]], [0, 1], 0.05, **settings | changes)


def top_speed(mpc, gap=150):
    domain, speeds = mpc.domain(0, [0]), np.arange(0, 40, 0.05)
    return speeds[bisect(speeds, False, key=lambda speed: [gap, speed] not in domain) - 1]


def test_a_car_that_cannot_reverse_may_start_at_any_speed_from_which_it_can_stop():
    mpc = designed("stopping_car")
    assert top_speed(mpc) == pytest.approx(np.sqrt(2 * 3.5 * 148), rel=0.01)
    run = mpc.simulate([150, 22.2], [0] * 900, reference=[6, 0])
    assert worst_breach(run) < 1e-6 and run.cost <= 1.05 * best_run(Course.of(run)).cost


@pytest.mark.parametrize(
    ("changes", "delay"), [({}, 0), ({}, 2), ({"dU": centred_box([0.5])}, 0)], ids=["alone", "delay", "rate"]
)
def test_the_car_s_domain_needs_no_scenario(changes, delay):
    assert top_speed(MaximalDomainMPC(SwitchedSystem([stopping_car(**changes)], delay=delay))) > 0.96 * 32.2


def test_a_least_speed_of_zero_is_eased_with_a_warning():
    with pytest.warns(DesignWarning, match=r"lower limit of x2.*0\.1%"):
        mode = stopping_car(least_speed=0)
    assert mode.X.bounding_box()[0][1] == pytest.approx(-0.04)
    assert top_speed(MaximalDomainMPC(SwitchedSystem([mode]))) > 0.99 * 32.2


def test_an_input_with_equal_limits_is_a_constant():
    mode = Mode([[0.9]], [[0.1, 0.2]], centred_box([5]), box([-1, 0.5], [1, 0.5]))
    mpc = MaximalDomainMPC(SwitchedSystem([mode]))
    for subject in (mpc, mpc.compile()):
        run = subject.simulate([4], [0] * 200, reference=[0.5])
        assert run.u[:, 1] == pytest.approx(0.5) and run.x[-1] == pytest.approx([0.5], abs=1e-4)


@pytest.mark.filterwarnings("ignore:the reference is held back")
def test_a_working_range_never_drives_the_plant_away_from_its_reference():
    settings = {"f": [-0.01], "U": box([0], [1]), "R": 0, "R_rate": 1, "sensors": [[1]]}
    mpc = OutputFeedbackMPC(SwitchedSystem([Mode.from_continuous([[0]], [[0.06]], 5, **settings)]))
    for subject in (mpc, mpc.compile()):
        run = subject.simulate([21.1], [0] * 200, reference=[21])
        assert run.x.min() > 20.9 and run.x[-1] == pytest.approx([21], abs=1e-3)


def test_a_reference_that_a_switch_holds_back_is_reached_or_named_at_design_time(recwarn):
    shared = {"dt": 5, "y_trim": 70, "U": box([0], [100]), "dU": centred_box([5]), "Y": box([50], [85])}
    stated = ((0.9, 80, 22, 30), (0.65, 60, 14, 45), (0.45, 45, 9, 62))
    modes = [
        Mode.from_transfer_function([gain], [lag, 1], dead_time=late, u_trim=trim, **shared)
        for gain, lag, late, trim in stated
    ]
    mpc = OutputFeedbackMPC(SwitchedSystem(modes, 24), cover=[[75]])
    ends = [mpc.simulate(None, [mode] * 300, reference=75).x[-1, 0] for mode in range(3)]
    named = [each for each in recwarn if "switch" in str(each.message) and "limit" in str(each.message)]
    assert ends == pytest.approx([75] * 3, abs=0.05) or named


def test_noise_alone_does_not_make_a_reference_count_as_limited():
    def lateral(speed):
        A = [[0, 1, 0, 0], [0, -200 / speed, 200, 20 / speed], [0, 0, 0, 1], [0, 11 / speed, -11, -210 / speed]]
        settings = {"X": centred_box([1, 3, 0.3, 1]), "U": centred_box([0.3]), "Q": [1, 0, 1, 0], "R": 10}
        sensing = {"sensors": [[1, 0, 0, 0], [0, 0, 1, 0]], "noise": [0.005, 0.001], "load": centred_box([0.002])}
        return Mode.from_continuous(A, [0, 100, 0, 60], 0.05, **settings, **sensing)

    mpc = OutputFeedbackMPC(SwitchedSystem([lateral(15), lateral(25)], 20))
    for subject in (mpc, mpc.compile()):
        run = subject.simulate([0] * 4, SwitchingSignal.fastest(mpc, 100), reference=[0] * 4)
        assert mpc.certified and not run.reference_limited.any()


def test_a_domain_that_is_fifty_thousand_steps_long_gets_exact_sets():
    limits = {"X": box([-5, -1], [np.inf, 1]), "U": centred_box([1])}
    system = SwitchedSystem([Mode([[1, 0.2], [0, 1]], [0.02 * gain, 0.2 * gain], **limits) for gain in (1, 0.7)], 4)
    mpc = MaximalDomainMPC(system, cover=[[500, 0]])
    assert mpc.sets == "exact" and mpc.verify().ok and [500, -1] in mpc.domain(0) and [500, 1] in mpc.domain(1)
