"""Controllers behind noisy sensors, against simulations of the tests' own."""

import copy
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import control
import numpy as np
import pytest

from support import hoist, real, scenario_run, worst_breach
from switchmpc import (
    ClosedLoop,
    DesignWarning,
    DisturbanceTooLargeError,
    Mode,
    ModelError,
    OutputFeedbackMPC,
    SafetyFilter,
    SwitchedSystem,
    SwitchingSignal,
    load,
)
from switchmpc_demos.applications import stirred_tank
from switchmpc_demos.plants import centred_box
from switchmpc_demos.sensed import KEYS, write_problem

SENSING = {"sensors": [[1, 0]], "noise": 0.01, "load": centred_box([0.3])}


@cache
def sensed(name):
    with TemporaryDirectory() as folder:
        return load(write_problem(name, Path(folder), **KEYS[name]))


@cache
def uncertified():
    return OutputFeedbackMPC(hoist(sensors=[[1, 0]], dU=centred_box([3])))


def corner_run(stepper, start, signal, seed, reference=None, last_input=None):
    """The worst use of a limit on states, with noise and loads at their bounds."""
    generator, x, use = np.random.default_rng(seed), np.array(start, dtype=float), 0.0
    stepper.reset(last_input, estimate=start)
    for step, index in enumerate(signal):
        mode = stepper.system.modes[index]
        if not step % (1 + 7 * (seed % 3)):
            noise, bound = mode.noise * generator.choice([-1, 1], len(mode.noise)), mode.load.bounding_box()[1]
            push = bound * generator.choice([-1, 1], len(bound))
        u = stepper.step(mode.sensors @ x + noise, index, reference)
        plan = stepper.last_plan
        assert not (plan.softened or plan.unexplained) and (mode.U.A @ u <= mode.U.b + 1e-6).all()
        use = max(use, (mode.X.A @ x - mode.X.b).max(initial=-1.0))
        x = mode.A @ x + mode.B @ u + mode.E @ push + mode.f
    return use


@pytest.mark.slow
@pytest.mark.parametrize("name", ["hoist", "servo", "reactor", "helicopter"])
def test_real_plants_are_certified_and_free_of_offset(name):
    mpc = sensed(name)
    case, mode = mpc.scenario, mpc.system.modes[0]
    assert mpc.certified and mpc.verify().ok and "true plant keeps" in mpc.verify().guarantee
    signal, wish = SwitchingSignal.fastest(mpc, 60), {"reference": case["reference"], "last_input": case.get("u0")}
    for seed, start in enumerate([case["x0"], *edge_of(mpc.domain(0, case.get("u0")))]):
        assert corner_run(mpc, start, signal, seed, case["reference"] * 100**seed * (seed < 2), case.get("u0")) <= 1e-6
    run = mpc.simulate(case["x0"], [0] * 250, load=mode.load.bounding_box()[1], noise=0, **wish)
    first, last = (off @ mode.Q @ off for off in run.x[[0, -1]] - case["reference"])
    assert last < 1e-6 * first and run.load_estimates[-1] == pytest.approx(run.loads[-1], rel=1e-3)
    assert mpc.simulate(case["x0"], signal, noise=0, **wish).cost < 1.2 * scenario_run(real(name), signal).cost


@pytest.mark.slow
def test_a_weak_input_gets_its_certificate_once_corrections_are_smoothed(tmp_path):
    mpc = sensed("oscillators")
    mpc.save(tmp_path / "design.npz")
    signal, mode = SwitchingSignal.fastest(mpc, 80), mpc.system.modes[0]
    assert mpc.verify().ok and "smoothed" in str(mpc.candidates)
    for seed, start in enumerate(mpc.domain(0).vertices[::9]):
        assert corner_run(mpc, start, SwitchingSignal.random(mpc, 80, seed, start=0, probability=0.7), seed) <= 1e-6
    ours, saved, in_c = (
        each.simulate(
            [1, 0], [*signal, *[0] * 400], load=0.01, noise=np.sin(np.arange(480)) * np.repeat([0.005, 0], 240)
        )
        for each in (mpc, load(tmp_path / "design.npz"), mpc.compile())
    )
    assert np.array_equal(ours.u, saved.u) and ours.u == pytest.approx(in_c.u, abs=1e-6)
    assert ours.x[-1] == pytest.approx([0, 0], abs=1e-4)
    held = np.linalg.solve(mode.B[1:], (np.eye(2) - mode.A)[1:] @ [0.2, 0]) - 0.01
    for each in (copy.copy(mpc), mpc.compile()):
        each.reset(last_input=held)
        assert [each.step([0.2], 0, [0.2, 0])[0] for _ in range(3)] == pytest.approx([held[0]] * 3, abs=1e-6)


def test_simplified_sets_that_would_hold_references_back_give_way_to_others():
    exact, chosen = (OutputFeedbackMPC(hoist(**SENSING), sets=sets, max_facets=10) for sets in ("exact", "auto"))
    assert exact.evaluate([5, 0], 0, reference=[9, 0]).reference_limited
    run = chosen.simulate([5, 0], [0] * 200, reference=[9, 0], load=-0.2, noise=0)
    assert run.x[-1] == pytest.approx([9, 0], abs=1e-3)


def edge_of(domain):
    return domain.edge_points(2, 0) if hasattr(domain, "edge_points") else domain.vertices[:: len(domain.vertices) // 2]


@pytest.mark.slow
def test_the_stress_test_has_corner_noise_and_loads_and_can_fail(tmp_path):
    report = sensed("hoist").stress(max_starts=2)
    assert report.ok and report.worst_constraint_use > 0.99
    sensed("hoist").save(tmp_path / "design.npz")
    arrays = dict(np.load(tmp_path / "design.npz"))
    np.savez(tmp_path / "louder.npz", **arrays | {name: 9 * arrays[name] for name in ("mode0_load_b", "mode1_load_b")})
    louder = load(tmp_path / "louder.npz")
    assert (
        any("observer's error" in each.name for each in louder.verify().failures) and not louder.stress(max_starts=2).ok
    )


@pytest.mark.slow
def test_first_errors_on_their_edge_keep_the_limits():
    mpc = sensed("hoist")
    for error in mpc.first_errors(0).vertices[::3]:
        for side in (-1, 1):
            run = mpc.simulate([9.5, 1] + error, [0] * 40, reference=[99, 0], estimate=[9.5, 1], load=0.3 * side)
            assert worst_breach(run) < 1e-6 and not (run.softened.any() or run.unexplained.any())
    assert "First errors allowed" in repr(mpc) and "upper limit of x2" in repr(mpc)


@pytest.mark.parametrize("build", [lambda: sensed("hoist"), uncertified])
def test_a_start_at_rest_has_no_bump_whatever_the_load(build):
    for each in (copy.copy(build()), build().compile()):
        each.reset(last_input=[9.6])
        assert [each.step([4], 0, [4, 0])[0] for _ in range(3)] == pytest.approx([9.6] * 3, abs=1e-6)
        assert each.estimate == pytest.approx([4, 0], abs=1e-6) and each.load_estimate == pytest.approx([0.21])
        each.reset()
        assert each.step([4], 1, [4, 0]) == pytest.approx([14.715])


@pytest.mark.parametrize("build", [lambda: sensed("hoist"), uncertified])
def test_a_wrong_model_leaves_no_offset(build):
    mpc = build()
    heavier = [(mode.A, 0.98 * mode.B, mode.f) for mode in mpc.system.modes]
    run = ClosedLoop(mpc, heavier).simulate([2, 0], [0] * 300, reference=[7, 0], noise=0)
    assert run.x[-1] == pytest.approx([7, 0], abs=1e-4) and run.estimates[-1] == pytest.approx([7, 0], abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("push", [3.0, -5.0, 40.0])
def test_without_bounds_the_inputs_keep_their_limits_under_any_load(push):
    mpc, wish = uncertified(), {"reference": [99, 0], "load": push, "last_input": [9.81]}
    ours, theirs = (each.simulate([5, 0], [0] * 300, **wish) for each in (mpc, mpc.compile()))
    assert -1e-6 <= ours.u.min() and ours.u.max() <= 18 + 1e-6 and np.abs(np.diff(ours.u, axis=0)).max() <= 3 + 1e-6
    assert push > 9 or (9.8 < ours.x[-1, 0] <= 10 and not ours.softened[-100:].any())
    assert ours.u == pytest.approx(theirs.u, abs=1.8e-5) and "not certified" in mpc.verify().guarantee


def test_lost_and_absurd_measurements_are_flagged_and_the_run_goes_on():
    mpc, noise = sensed("hoist"), np.zeros((150, 1))
    noise[20:24], noise[40] = np.nan, 0.5
    for each in (mpc, mpc.compile()):
        run = each.simulate([2, 0], [0] * 150, reference=[8, 0], noise=noise, load=0.2)
        assert np.flatnonzero(run.measurement_missing).tolist() == [20, 21, 22, 23]
        assert run.unexplained[40] and not run.unexplained[:40].any() and "missing in 4 steps" in repr(run)
        assert run.x[-1] == pytest.approx([8, 0], abs=1e-3)


def test_a_skipped_sample_is_a_lost_measurement_with_the_input_held():
    for each in (copy.copy(sensed("hoist")), sensed("hoist").compile()):
        inputs = []
        for lose in (lambda own: own.skip(0), lambda own: own.step([np.nan], 0, [5, 0])):
            each.reset([9.81], [4, 0])
            held = each.step([4.01], 0, [5, 0])
            lose(each)
            inputs.append(each.step([4.1], 0, [5, 0], last_input=held))
        assert inputs[0] == pytest.approx(inputs[1], abs=1e-6)


@pytest.mark.slow
def test_sensors_and_loads_may_differ_between_modes_and_some_be_measured(tmp_path):
    shared = {"X": centred_box([4, 2]), "U": centred_box([2]), "noise": [0.01, 0.02], "E": [[0, 0.2], [1, 0]]}
    modes = [
        Mode.from_continuous([[0, 1], [-1, -0.4]], [0, 1], 0.2, sensors=sensors, load=centred_box(bounds), **shared)
        for sensors, bounds in ((np.eye(2), [0.3, 0.05]), (np.diag([1, 0]), [0.2, 0.02]))
    ]
    mpc = OutputFeedbackMPC(SwitchedSystem(modes, 6, measured_loads=[0], delay=1, mode_delay=1))
    assert mpc.verify().ok and mpc.stress(1, max_starts=2).ok
    mpc.save(tmp_path / "design.npz")
    signal, wish = [*SwitchingSignal.fastest(mpc, 36), *[0] * 150], {"reference": [1, 0], "load": [0.2, -0.02]}
    ours, saved, in_c = (
        each.simulate([0, 0], signal, **wish) for each in (mpc, load(tmp_path / "design.npz"), mpc.compile())
    )
    assert np.array_equal(ours.u, saved.u) and ours.u == pytest.approx(in_c.u, abs=4e-6)
    # Only some processors round differently for another layout.
    assert all(array.flags.c_contiguous for array in np.load(tmp_path / "design.npz").values())
    assert ours.x[-30:, 0].mean() == pytest.approx(1, abs=0.01)
    assert ours.estimates[:-1] == pytest.approx(in_c.estimates[:-1], abs=1e-5) and np.isnan(ours.estimates[-1]).all()


def test_given_covariances_give_python_controls_kalman_gain():
    process, sensing = np.diag([1e-6, 1e-3]), 1e-4
    mpc = OutputFeedbackMPC(hoist(**SENSING), process_covariance=process, sensor_covariance=sensing)
    mode = mpc.system.modes[1]
    assert mode.A @ mpc.observer_gains[1] == pytest.approx(
        control.dlqe(mode.A, np.eye(2), mode.sensors, process, sensing)[0]
    )
    again = OutputFeedbackMPC(hoist(**SENSING), observer_gain=mpc.observer_gains)
    assert again.verify().ok and again.domain(0) == mpc.domain(0)


def test_bounds_that_are_too_large_give_the_share_that_works():
    def system(share):
        return SwitchedSystem(
            [Mode(1.2, 1, centred_box([4]), centred_box([1]), noise=0.1 * share, load=centred_box([share]))]
        )

    with pytest.raises(DisturbanceTooLargeError, match="largest share") as refusal:
        OutputFeedbackMPC(system(1))
    assert 0.1 < refusal.value.largest_multiple < 1
    with pytest.warns(DesignWarning, match="reaches"):
        assert OutputFeedbackMPC(system(0.99 * refusal.value.largest_multiple)).verify().ok


def test_the_filter_takes_measurements():
    guard = SafetyFilter(sensed("hoist"))
    ours, theirs = (
        each.simulate([5, 0], SwitchingSignal.fastest(guard.system, 80), [18]) for each in (guard, guard.compile())
    )
    assert worst_breach(ours) < 1e-6 and ours.x[:, 0].max() > 9.5 and ours.u == pytest.approx(theirs.u, abs=2e-5)
    with pytest.raises(ModelError, match="certified"):
        SafetyFilter(uncertified())


@pytest.mark.slow
def test_the_nonlinear_reactor_follows_its_reference_under_a_load():
    run = stirred_tank.production(stirred_tank.controller())
    assert (
        run.x[[stirred_tank.REFERENCE_AT - 1, -1], 1] == pytest.approx([350, 365], abs=0.3) and worst_breach(run) < 1e-6
    )


def rotating(rate):
    return Mode([[1, rate], [-rate, 1]], [0, 1], centred_box([5, 5]), centred_box([1]), sensors=[[1, 0]])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: OutputFeedbackMPC(hoist(sensors=[[0, 1]])), r"mode 0: no sensor sees a motion of x1"),
        (
            lambda: OutputFeedbackMPC(hoist(**SENSING), observer_gain=[3, 0]),
            "observer that was given is not stable.*mode",
        ),
        (lambda: OutputFeedbackMPC(hoist(sensors=[[1, 0]]), certified=True), "mode 0: a certificate needs a bound"),
        (lambda: OutputFeedbackMPC(hoist(), observer_gain=[1, 1]), "a column for each of 2 sensors"),
        (lambda: OutputFeedbackMPC(hoist(), sensor_covariance=0), "positive definite"),
        (lambda: hoist(sensors=[[1, 0, 0]]), "sensors must have a row a sensor, and 2 columns"),
        (lambda: hoist(noise=-1), "noise must be 0 or more"),
        (lambda: hoist(E=[1, 2, 3]), "E must have 2 rows"),
        (lambda: hoist(load=centred_box([np.inf])), "load is unbounded"),
        (lambda: SwitchedSystem([rotating(0.1), hoist().modes[0]], 3), r"mode 1 has \(2, 1\) sensors and loads"),
        (lambda: SwitchedSystem(hoist().modes, 5, measured_loads=[1]), "indices from 0 to 0"),
        (lambda: sensed("hoist").step([1, 2], 0), "measurement must have 1 entries"),
        (lambda: sensed("hoist").step([np.inf], 0), "must be finite"),
        (lambda: sensed("hoist").step([1], 0, load=[1]), "no measured_loads"),
        (lambda: OutputFeedbackMPC(hoist(C=np.eye(2))).step([1, 0], 0, output_reference=[1, 0]), "hold 2 outputs"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(ModelError, match=message):
        build()


def test_sensors_that_fast_switching_blinds_leave_no_stable_observer():
    # Each mode sees the state that it does not turn toward its sensor before the next switch.
    turn, limits = 1.2 * np.array([[0, 1], [1, 0]]), {"X": centred_box([5, 5]), "U": centred_box([1, 1])}
    modes = [Mode(turn, np.eye(2), sensors=[sensor], **limits) for sensor in np.eye(2)]
    with pytest.raises(ModelError, match=r"no gain was found.*under switching, with mode"):
        OutputFeedbackMPC(SwitchedSystem(modes, 1))
