"""Guarantees where features meet: delays, late loads, starts in any mode, budgets, and damaged files."""

import json

import control
import numpy as np
import pytest
from scipy import signal as scipy_signal

from support import ROOT, design, hoist, least_budget, worst_breach
from switchmpc import (
    DesignWarning,
    MaximalDomainMPC,
    Mode,
    ModelError,
    OutputFeedbackMPC,
    Polyhedron,
    SafetyFilter,
    SwitchedSystem,
    SwitchingSignal,
    load,
)
from switchmpc_demos.plants import centred_box

MISSING = 8


def both(mpc):
    return mpc, mpc.compile()


def lag(pole, gain=1.0, **settings):
    return Mode.from_transfer_function([gain * (1 - pole)], [1, -pole], dt=1, continuous=False, **settings)


def sensed_hoist(**changes):
    return hoist(**{"sensors": [[1, 0]], "noise": 0.01, "load": centred_box([0.3])} | changes)


@pytest.mark.parametrize("late", [{"mode_delay": 2}, {"delay": 2}, {"delay": 1, "mode_delay": 1}])
def test_the_inputs_keep_their_limits_under_a_load_that_they_cannot_answer(late):
    modes = [Mode([[0.9]], [[0.1]], U=centred_box([most]), sensors=[[1]]) for most in (2, 1)]
    mpc, signal = OutputFeedbackMPC(SwitchedSystem(modes, 10, **late)), ([0] * 60 + [1] * 30) * 2
    most = np.array([2, 1])[signal]
    for subject in both(mpc):
        u = np.abs(subject.simulate([0], signal, load=[-1.5]).u[:, 0])
        assert (u <= most + 1e-6).all() and u.max() > 0.99
        assert (u[: len(u) - late.get("delay", 0)] <= most[late.get("delay", 0) :] + 1e-6).all()


@pytest.mark.parametrize(
    "given", [([1, -0.9], [1, -0.5]), scipy_signal.cont2discrete(([1], [3, 1]), 1, "bilinear")[:2]]
)
def test_a_sampled_direct_gain_is_refused_with_the_delay_that_mends_it(given):
    with pytest.raises(ModelError, match=r"direct gain.*dead_time=1"):
        Mode.from_transfer_function(*given, dt=1, continuous=False)
    mode = Mode.from_transfer_function(*given, dt=1, continuous=False, dead_time=1, Y=centred_box([1]))
    run = OutputFeedbackMPC(SwitchedSystem([mode])).simulate(None, [0] * 30, reference=0.9)
    true = scipy_signal.lfilter(np.ravel(given[0]), given[1], np.append(0, run.u))
    assert run.x[:, 0] == pytest.approx(true, abs=1e-9) and np.abs(true).max() <= 1 + 1e-6


def test_a_late_load_may_date_from_the_mode_before():
    def mode(gain, bound):
        loads = {"load_num": [0.5 * gain], "load_den": [1, -0.5], "load_dead_time": 6, "load": centred_box([bound])}
        return lag(0.5, **loads, noise=0.001, Y=centred_box([1]), U=centred_box([5]))

    mpc = OutputFeedbackMPC(SwitchedSystem([mode(0.2, 1), mode(1, 0.2)], 10))
    loads = np.repeat([0, 1, 0], [34, 6, 30])[:, None]
    for subject in both(mpc):
        run = subject.simulate(None, [0] * 40 + [1] * 30, reference=0.85, load=loads)
        assert np.abs(run.x).max() <= 1 + 1e-6


def second_order(gain, **settings):
    shared = {"dt": 1, "noise": 0.001, "Y": centred_box([1]), "U": centred_box([3]), "R": 0.01}
    loads = {"load_num": [1], "load_den": [2, 1], "load_dead_time": 3, "load": centred_box([0.2])}
    return Mode.from_transfer_function([-3 * gain, gain], [12, 7, 1], **shared | loads | settings)


@pytest.mark.parametrize("measured", [[], [0]], ids=["estimated", "measured"])
def test_certified_transfer_functions_may_start_at_rest_in_any_mode_and_under_any_load(measured):
    mpc = OutputFeedbackMPC(SwitchedSystem([second_order(1), second_order(0.6)], 15, measured_loads=measured))
    for subject in both(mpc):
        for mode in (0, 1):
            for before, after in ((0, 0), (0.2, 0.2), (-0.2, 0.2), (0.2, -0.2)):
                start = {"last_input": [0.3], "last_load": [before], "load": [after]}
                run = subject.simulate(None, [mode] * 40, reference=2, **start)
                assert np.abs(run.x).max() <= 1 + 1e-6 and not run.softened.any() and not run.unexplained.any()
    assert "last_load" in mpc.verify().guarantee


def test_a_first_step_that_is_told_the_mode_before_the_start_keeps_the_limits():
    stated = load(ROOT / "docs" / "examples" / "plant.toml").system
    mpc = MaximalDomainMPC(SwitchedSystem(stated.modes, 5, mode_delay=1), sets="implicit")
    for subject in (mpc, mpc.compile(budget=least_budget(mpc))):
        for first in (0, 1):
            signal = list(SwitchingSignal.fastest(mpc, 40, start=first))
            for x in 0.999 * mpc.domain(first).edge_points(12, seed=0):
                subject.reset()
                for told, mode in zip([1 - first, *signal], signal, strict=False):
                    u = subject.step(x, told)
                    x = stated.modes[mode].A @ x + stated.modes[mode].B @ u
                    assert (np.abs([*x, *u]) <= np.array([2, 1.5, 20]) * (1 + 1e-6)).all()


def test_a_filter_behind_an_observer_steps_as_it_simulates():
    guard = SafetyFilter(OutputFeedbackMPC(sensed_hoist()))
    mode = guard.system.modes[0]
    for subject in both(guard):
        run = subject.simulate([2, 2.5], [0] * 30, [18], noise=0)
        subject.reset(estimate=[2, 2.5])
        assert np.array([subject.step(x[:1], 0, [18]) for x in run.x[:-1]]) == pytest.approx(run.u)
        assert worst_breach(run) < 1e-6 and not subject.unexplained
        subject.reset()
        x = np.array([2, 2.5])
        x = mode.A @ x + mode.B @ subject.step(x[:1], 0, [18]) + mode.f
        subject.step(x[:1], 0, [18])
        assert subject.unexplained


def test_the_first_inputs_behind_a_late_mode_keep_their_joint_limit():
    U = Polyhedron([[1, 1], [-1, 0], [0, -1]], [1, 0.2, 0.2])
    mode = Mode([[0.9, 0], [0, 0.9]], 0.1 * np.eye(2), centred_box([5, 5]), U, sensors=np.eye(2))
    for subject in both(OutputFeedbackMPC(SwitchedSystem([mode, mode], 5, mode_delay=2))):
        subject.reset()
        assert all(subject.step([3, 3], 0) in U for _ in range(4))


@pytest.mark.parametrize(
    ("build", "start", "reference"),
    [
        (lambda: load(ROOT / "docs" / "examples" / "plant.toml"), [0, 0], [2, 0]),
        (lambda: MaximalDomainMPC(hoist(), sets="implicit"), [5, 0], [10, 0]),
    ],
    ids=["cart", "hoist"],
)
def test_the_least_budget_still_reaches_a_reference_on_a_limit(build, start, reference):
    mpc = build()
    free, tight = (
        mpc.compile(budget=budget).simulate(start, [0] * 1000, reference=reference)
        for budget in (None, least_budget(mpc))
    )
    assert tight.x[-1] == pytest.approx(free.x[-1], abs=0.02) and worst_breach(tight) < 1e-6


def tampered(mpc, folder, change):
    mpc.save(folder / "design.npz")
    with np.load(folder / "design.npz") as archive:
        arrays = dict(archive)
    manifest = json.loads(str(arrays["manifest"]))
    change(manifest["design"], arrays)
    np.savez(folder / "design.npz", **arrays | {"manifest": np.array(json.dumps(manifest))})
    return folder / "design.npz"


@pytest.mark.parametrize("kind", ["implicit", "maximal", "robust"])
def test_a_saved_design_with_shorter_dwell_times_fails_its_certificate(kind, tmp_path):
    path = tampered(design(kind), tmp_path, lambda table, _: table.update(stages=[[1, 1]]))
    assert not load(path).verify().ok


def test_a_saved_design_with_no_room_for_its_observer_s_error_is_refused(tmp_path):
    def zeroed(table, arrays):
        for entry in table["observer"]["modes"]:
            arrays[entry["bounds"]] *= 0

    with pytest.raises(ModelError, match="corrupt"):
        load(tampered(OutputFeedbackMPC(sensed_hoist()), tmp_path, zeroed))


def test_fewer_transitions_never_cost_the_certificate():
    shared = {"X": centred_box([5]), "U": centred_box([2]), "noise": 0.001}
    modes = [Mode([[0.9]], [[0.1]], load=centred_box([bound]), **shared) for bound in (0.5, 0.01)]
    mpc = OutputFeedbackMPC(SwitchedSystem(modes, 10, [(0, 1)]))
    assert mpc.certified and mpc.verify().ok and mpc.stress(max_starts=2).ok


def step_responses(mode, steps=12):
    powers = [mode.C @ np.linalg.matrix_power(mode.A, step) @ mode.B for step in range(steps)]
    return np.cumsum(powers, axis=0)


@pytest.mark.parametrize("library", [scipy_signal.StateSpace, control.ss])
@pytest.mark.parametrize("scale", [1.0, 1e-15])
def test_a_state_space_object_keeps_all_its_inputs(library, scale):
    A, B, C = (
        np.array([[0, 1, 0], [0, -1, 0], [0, 0, -0.3]]),
        np.array([[0, 0], [2, 0], [0, 1]]),
        [[1, 0, 0], [0, 1, 1]],
    )
    mode = Mode.from_transfer_function(library(A, B, scale * np.array(C), np.zeros((2, 2))), dt=0.5, Q=scale**-2)
    expected = step_responses(Mode.from_continuous(A, B, 0.5, C=C))
    assert step_responses(mode) / scale == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("form", [lambda part: part, np.ndarray.tolist], ids=["arrays", "lists"])
def test_scipy_s_sampled_numerator_is_one_polynomial(form):
    num, den, dt = scipy_signal.cont2discrete(([2], [4, 5, 1]), 0.5)
    mode = Mode.from_transfer_function(form(num), form(den), dt, continuous=False, U=centred_box([1]))
    assert step_responses(mode) == pytest.approx(step_responses(Mode.from_transfer_function([2], [4, 5, 1], 0.5)))
    assert Mode.from_transfer_function(num, den, dt, continuous=False).B.shape[1] == 1


def test_a_row_of_gains_stays_one_and_a_likely_polynomial_gets_a_warning():
    assert Mode.from_transfer_function([[2, 3]], [10, 1], 1).B.shape[1] == 2
    with pytest.warns(DesignWarning, match="flat list"):
        Mode.from_transfer_function([[0, 0.1]], [1, -0.9], 1, continuous=False)


def test_a_tiny_gain_keeps_its_zero():
    model = scipy_signal.ZerosPolesGain([-2e-4], [-1e-4] * 3, 1e-17)
    expected = Mode.from_transfer_function([1, 2e-4], np.poly([-1e-4] * 3), 2000, Q=1e-16)
    mode = Mode.from_transfer_function(model, dt=2000, Q=1e18)
    assert 1e17 * step_responses(mode) == pytest.approx(step_responses(expected), rel=1e-6)


@pytest.mark.parametrize("mode_delay", [0, 2])
def test_a_missing_load_is_flagged_at_its_own_sample_in_python_and_in_c(mode_delay):
    mpc = OutputFeedbackMPC(SwitchedSystem(sensed_hoist().modes, 5, mode_delay=mode_delay, measured_loads=[0]))
    compiled, flagged = mpc.compile(), []
    for subject in (mpc, compiled):
        subject.reset(last_input=[9.81], estimate=[5, 0])
    for step in range(10):
        for subject in (mpc, compiled):
            subject.step([5], 0, [5, 0], load=[np.nan if step == 4 else 0.0])
        flagged.append((mpc.last_plan.measurement_missing, bool(compiled.last_result & MISSING)))
    assert flagged == [(step == 4 + mode_delay,) * 2 for step in range(10)]
