"""Modes from nonlinear functions. The true plant is integrated here, with none of the toolbox's code."""

import ctypes
import math
import subprocess
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from switchmpc import (
    ClosedLoop,
    DesignWarning,
    DisturbanceTooLargeError,
    MaximalDomainMPC,
    Mode,
    ModelError,
    OutputFeedbackMPC,
    Polyhedron,
    RobustMPC,
    SwitchedSystem,
    SwitchingSignal,
    load,
)
from switchmpc_demos.applications import lane_keeping
from switchmpc_demos.plants import centred_box
from tiers import slow

box = Polyhedron.box
SWING = {"X": centred_box([0.8, 3]), "U": centred_box([8]), "Q": [10, 1], "R": 0.1}
HEATED = {"X": box([0], [4]), "U": box([0], [9])}


def pendulum(x, u, length):
    return [x[1], 9.81 / length * np.sin(x[0]) + u / length**2]


def reactor(x, u, cooling):
    rate = 7.2e10 * np.exp(-8750 / x[1]) * x[0]
    return [1 - x[0] - rate, 350 - x[1] + 209 * rate + cooling * (u[0] - x[1])]


def tanks(x, u, valve):
    return [u[0] - valve * math.sqrt(x[0]), valve * math.sqrt(x[0]) - 0.5 * math.sqrt(x[1])]


def magnet(x, u, mass):
    return [x[1], 9.81 - 2e-3 * u[0] ** 2 / (mass * x[0] ** 2)]


def rubbing_motor(x, u, inertia):
    return [x[1], (2 * x[2] - 0.1 * x[1] - 0.3 * np.tanh(100 * x[1])) / inertia, (u[0] - x[2] - 0.1 * x[1]) / 0.05]


def cart_pole(x, u, bob):
    _, speed, angle, rate = x
    push = (u[0] + bob * np.sin(angle) * (0.5 * rate**2 - 9.81 * np.cos(angle))) / (1 + bob * np.sin(angle) ** 2)
    return [speed, push, rate, (9.81 * np.sin(angle) - push * np.cos(angle)) / 0.5]


def drone(x, u, mass):
    thrust = (u[0] + u[1]) / mass
    return [*x[3:], -thrust * np.sin(x[2]), thrust * np.cos(x[2]) - 9.81, 10 * (u[0] - u[1])]


def heater(x, u, flow):
    return u - flow * x


PLANTS = {
    "pendulum": (pendulum, 0.05, (0.9, 1.1), SWING),
    "reactor": (
        reactor,
        0.03,
        (2, 2.2),
        {"X": box([0.3, 340], [0.7, 360]), "U": box([260], [340]), "Q": [100, 1], "R": 0.01},
    ),
    "tanks": (tanks, 0.5, (0.45, 0.55), {"X": box([0, 0], [2, 2]), "U": box([0], [1]), "Q": [0, 1], "R": 0.1}),
    "magnet": (
        magnet,
        0.002,
        (0.09, 0.11),
        {"X": box([0.015, -0.2], [0.025, 0.2]), "U": box([0], [1]), "Q": [1e4, 1], "R": 0.1},
    ),
    "motor": (
        rubbing_motor,
        0.02,
        (0.08, 0.12),
        {"X": centred_box([3, 10, 4]), "U": centred_box([6]), "Q": [10, 0.1, 0], "R": 0.01},
    ),
    "cart pole": (cart_pole, 0.04, (0.15, 0.25), {"X": centred_box([2, 4, 0.4, 3]), "U": centred_box([15]), "R": 0.01}),
    "drone": (drone, 0.05, (0.9, 1.1), {"X": centred_box([3, 3, 0.4, 3, 3, 4]), "U": box([0, 0], [10, 10]), "R": 0.1}),
}


@cache
def design(name):
    function, dt, ends, settings = PLANTS[name]
    return RobustMPC(Mode.from_function(function, dt, parameters={function.__code__.co_varnames[2]: ends}, **settings))


def sampled(function, dt, x, u, values_at):
    def rate(time, state):
        return np.hstack(function(state.clip(0) if function is tanks else state, u, *values_at(time)))

    return solve_ivp(rate, (0, dt), x, "LSODA", rtol=1e-9, atol=1e-11).y[:, -1]


def assert_within(limit, point):
    low, high = limit.bounding_box()
    assert (np.abs(2 * point - low - high) <= (1 + 1e-6) * (high - low)).all()


def edge_points(domain, count):
    directions = np.random.default_rng(0).normal(size=(count, domain.dim)) / np.ptp(domain.bounding_box(), axis=0)
    return domain.vertices[np.unique((domain.vertices @ directions.T).argmax(axis=0))]


@pytest.mark.parametrize("name", ["pendulum", *slow(*list(PLANTS)[1:])])
def test_the_true_ode_keeps_its_limits_from_the_edge_of_the_domain(name, recwarn):
    mpc, (function, dt, ends, _) = design(name), PLANTS[name]
    mode, certificate, generator = mpc.system.modes[0], mpc.verify(), np.random.default_rng(0)
    assert certificate.ok and "estimated from samples" in certificate.guarantee and mpc.coverage()[0].median > 0.5
    for number, x in enumerate(edge_points(mpc.domain(), 24)):
        mpc.reset()
        reference = 3 * x - 2 * mode.x_trim if number % 2 else None
        for value in generator.choice(ends, 30) if number % 3 == 2 else [ends[number % 3]] * 30:
            u = mpc.step(x, reference=reference)
            x = sampled(function, dt, x, u, lambda _, value=value: [value])
            assert_within(mode.X, x)
            assert_within(mode.U, u)


def test_the_pendulum_is_linearised_at_its_trim_and_comes_to_rest():
    mpc = design("pendulum")
    linear = Mode.from_continuous([[0, 1], [9.81, 0]], [0, 1], 0.05)
    assert mpc.system.modes[0].A == pytest.approx(linear.A) and mpc.system.modes[0].B == pytest.approx(linear.B)
    run = ClosedLoop(mpc, pendulum, parameters={"length": 1.1}).simulate([0.5, 0], 150)
    assert run.x[1] == pytest.approx(sampled(pendulum, 0.05, run.x[0], run.u[0], lambda _: [1.1]), abs=1e-7)
    assert np.abs(run.x[-1]).max() < 1e-4


@pytest.mark.slow
def test_the_drifting_car_keeps_its_limits_from_the_edge_of_the_domain(tmp_path):
    lane_keeping.controller().save(tmp_path / "car.npz")
    mpc = load(tmp_path / "car.npz")
    system, compiled = mpc.system, mpc.compile()
    assert mpc.verify().ok and min(each.median for each in mpc.coverage()) > 0.9
    for start, slope, mass in ((15, 3, 1500), (20.9, 3, 1800), (21.1, -3, 1500), (30, -3, 1800)):
        for x in edge_points(mpc.domain(system.mode_for(start)), 10):
            mode = None
            mpc.reset()
            compiled.reset()
            for time in 0.1 * np.arange(40):

                def values(since, time=time, start=start, slope=slope, mass=mass):
                    return np.clip(start + slope * (time + since), 15, 30), mass

                mode = system.mode_for(values(0)[0], mode)
                u = mpc.step(x, mode)
                assert compiled.step(x, mode) == pytest.approx(u, abs=1e-7)
                x = sampled(lane_keeping.car, 0.1, x, u, values)
                assert_within(system.modes[mode].X, x)


@pytest.mark.slow
def test_two_nonlinear_modes_with_other_trims_a_rate_and_a_delay():
    def arm(x, u, load):
        return [x[1], (u[0] - (1 + load) * 4.905 * np.cos(x[0]) - 0.2 * x[1]) / (0.33 + 0.25 * load)]

    shared = {"U": centred_box([20]), "dU": centred_box([6]), "gain_error": 0.05}
    cases = (((0, 0.1), 3), ((0.9, 1.1), 2))
    modes = [
        Mode.from_function(arm, 0.05, parameters={"load": ends}, X=centred_box([1.2, speed]), **shared)
        for ends, speed in cases
    ]
    mpc = RobustMPC(SwitchedSystem(modes, dwell=6, delay=1))
    signal, trim = SwitchingSignal.fastest(mpc, 40), modes[0].u_trim
    loop = ClosedLoop(mpc, arm, parameters={"load": 1.1 * signal.modes})
    for x in edge_points(mpc.domain(0, trim), 10):
        assert loop.simulate(x, signal, last_input=trim, reference=2 * x).constraint_use <= 1 + 1e-6


@cache
def scheduled(dwell=None):
    bands = {"schedule": {"flow": [1, 1.5, 1.6, 3]}, "rates": {"flow": 0.5}, "dwell": dwell}
    return SwitchedSystem.from_function(heater, 0.1, **bands, **HEATED, state_names=["heat"])


@given(
    st.sampled_from([None, 4]), st.floats(1, 3), st.lists(st.tuples(st.sampled_from([-1, 1, 0.3]), st.integers(1, 12)))
)
def test_a_parameter_that_keeps_its_rate_makes_no_early_switch(dwell, value, stretches):
    system, modes = scheduled(dwell), [scheduled(dwell).mode_for(value)]
    for slope in (slope for slope, steps in stretches for _ in range(steps)):
        value = min(max(value + 0.05 * slope, 1), 3)
        modes.append(system.mode_for(value, modes[-1]))
    assert list(SwitchingSignal(system, modes)) == modes and system.dwell == (dwell or 1,) * 3


def test_the_c_picks_the_same_modes(tmp_path):
    system = scheduled(4)
    RobustMPC(system).to_c(tmp_path)
    subprocess.run(
        ["cc", "-std=c99", "-Wall", "-Werror", "-shared", "-fPIC", "mpc.c", "-lm", "-o", "mpc.so"],
        cwd=tmp_path,
        check=True,
    )
    mode_for = ctypes.CDLL(str(tmp_path / "mpc.so")).mpc_mode_for
    mode_for.argtypes = [ctypes.c_double, ctypes.c_int]
    for value in np.linspace(1, 3, 81):
        assert [mode_for(value, last) for last in range(-1, 3)] == [
            system.mode_for(value, last) for last in (None, 0, 1, 2)
        ]
    assert [mode_for(3.1, 0), mode_for(np.nan, -1), mode_for(2, 3)] == [-1, -1, -2]


def test_a_simulation_takes_its_modes_from_the_scheduled_parameter():
    mpc, flows = RobustMPC(scheduled(4)), np.linspace(1, 3, 50)
    run = ClosedLoop(mpc, heater, parameters={"flow": flows}).simulate([1], 50, reference=9)
    assert sorted(set(run.modes)) == [0, 2] and 0.8 < run.constraint_use <= 1 + 1e-6
    with pytest.raises(ModelError, match="flow has 50 values, but the run has more steps"):
        ClosedLoop(mpc, heater, parameters={"flow": flows}).simulate([1], 51)
    with pytest.raises(ModelError, match=r"flow = 3\.5 lies outside the bands"):
        mpc.system.mode_for(3.5, 2)
    with pytest.raises(ModelError, match="made with a schedule"):
        design("pendulum").system.mode_for(1)


def test_from_sensors_the_true_function_has_no_offset():
    mode = Mode.from_function(
        lambda x, u, loss: u - loss * x**2,
        0.1,
        parameters={"loss": (0.45, 0.55)},
        X=box([1], [3]),
        U=box([0], [5]),
        noise=0.002,
    )
    mpc = OutputFeedbackMPC(mode, on_infeasible="raise")
    run = ClosedLoop(mpc, lambda x, u: u - 0.45 * x**2).simulate([2], 400, reference=np.repeat([9, 2.4], [100, 300]))
    assert mpc.verify().ok and run.constraint_use <= 1 and run.x[-1] == pytest.approx(2.4, abs=5e-3)


def test_a_linear_function_in_discrete_time_is_an_exact_model():
    mode = Mode.from_function(
        lambda x, u: [x[0] + 0.5 * x[1], x[1] + u[0] - 1], continuous=False, X=centred_box([np.inf, 2]), U=box([0], [3])
    )
    assert (
        mode.A == pytest.approx(np.array([[1, 0.5], [0, 1]])) and mode.u_trim == pytest.approx(1) and not mode.vertices
    )
    assert not mode.X.is_bounded
    for certificate in (MaximalDomainMPC(mode).verify(), RobustMPC(mode).verify()):
        assert certificate.ok and "estimated from samples" in certificate.guarantee


@pytest.mark.parametrize("continuous", [True, False])
def test_a_simulation_reads_the_function_as_the_mode_did(continuous, tmp_path):
    def lag(x, u, loss=0.5):
        return u - loss * x

    RobustMPC(Mode.from_function(lag, 0.1, continuous=continuous, X=centred_box([1]), U=centred_box([1]))).save(
        tmp_path / "lag.npz"
    )
    mpc = load(tmp_path / "lag.npz")
    assert ClosedLoop(mpc, lag).simulate([0.5], 5).x == pytest.approx(mpc.simulate([0.5], 5).x, abs=1e-8)


def test_a_hill_far_along_a_free_state_gets_that_state_a_limit():
    def road(x, u):
        return [x[1], u[0] - 0.1 * x[1] + 0.75 * (1 + np.tanh((x[0] - 400) / 20))]

    with pytest.warns(DesignWarning, match="gets these limits: x1"):
        mode = Mode.from_function(road, 0.2, X=centred_box([np.inf, 2]), U=centred_box([1]))
    assert mode.X.bounding_box()[1][0] < 400


@pytest.mark.parametrize(
    ("given_", "trim"),
    [({}, (2, 4)), ({"x_trim": 1}, (1, 2)), ({"u_trim": 5}, (2.5, 5)), ({"x_trim": 1, "u_trim": 2.001}, (1, 2.001))],
)
def test_what_is_left_out_of_the_trim_is_found(given_, trim):
    mode = Mode.from_function(heater, 0.1, parameters={"flow": 2}, **HEATED, **given_)
    assert (mode.x_trim.item(), mode.u_trim.item()) == pytest.approx(trim)


def test_a_free_state_gets_a_limit_only_if_the_error_depends_on_it():
    with pytest.warns(DesignWarning, match=r"gets these limits: x2 from \S+ to \S+\. Give"):
        mode = Mode.from_function(lambda x, u: [x[1], u[0] - 0.1 * x[1] * abs(x[1])], 0.1, U=centred_box([1]), Q=[1, 1])
    assert np.isinf(mode.X.bounding_box()[1]).tolist() == [True, False]


@pytest.mark.slow
def test_a_refusal_names_the_parameter_that_costs_most():
    def lift(x, u, mass, drag):
        return [x[1], u[0] / mass - 9.81 - drag * x[1]]

    mode = Mode.from_function(
        lift, 0.1, parameters={"mass": (0.6, 1.4), "drag": (0, 0.1)}, X=centred_box([5, 2]), U=box([0], [12])
    )
    with pytest.raises(DisturbanceTooLargeError, match=r"upper limit of u1.*comes from the range of mass") as caught:
        RobustMPC(mode)
    assert 0.3 < caught.value.largest_multiple < 0.7


@pytest.mark.parametrize(
    ("function", "more", "message"),
    [
        (lambda x, u: u - np.sqrt(x - 1), {}, r"returns NaN, inf or a complex number at x = \[0"),
        (lambda x, u: [u[0] - math.log(x[0])], {}, r"fails at x = \[0\]"),
        (lambda x, u: [x[0], u[0]], {}, "must return dx/dt, with 1 numbers"),
        (lambda x, u: None, {}, "must return dx/dt"),
        (lambda x, u: x[1], {}, "IndexError"),
        (lambda x, u: 1 + u + 0 * x, {}, "has no trim"),
        (lambda x, u: u - x, {"x_trim": 1, "u_trim": 5}, "are no steady state"),
        (lambda x, u: u - 5 * x, {"x_trim": 3}, "no steady state with this x_trim"),
        (lambda x, u: 1e3 * (x - 2) ** 3 + u - 4, {}, "runs away within one sample|returns NaN"),
        (heater, {}, "missing a required argument: 'flow'"),
        (heater, {"parameters": {"flow": 1, "flux": 2}}, "unexpected keyword argument 'flux'"),
        (heater, {"parameters": {"flow": (2, 1)}}, r"a range \(least, largest\)"),
        (heater, {"parameters": [1]}, "must be a dict"),
        (heater, {"schedule": {"flow": [1, 2]}}, "rates must give"),
        (heater, {"schedule": {"flow": [2, 1]}, "rates": {"flow": 1}}, "rising edges"),
        (heater, {"schedule": {"flow": [1, 2]}, "rates": {"flow": 0}}, "must be a positive number"),
        (heater, {"schedule": {"flow": [1, 2]}, "rates": {"flow": 1}, "parameters": {"flow": 1}}, "keep one"),
        (heater, {"schedule": {"flow": [1, 2], "x": [1, 2]}}, "takes one parameter"),
        (lambda x, u: u - x, {"vertices": []}, "no setting 'vertices'"),
        (lambda x, u: u - x, {"X": None}, "needs the limits X"),
        (lambda x, u, **_: u - x, {"parameters": {f"p{k}": (0, 1) for k in range(9)}}, "above the limit of 8"),
        (3, {}, "f must be a function"),
    ],
)
def test_a_bad_function_or_schedule_is_refused_by_name(function, more, message):
    with pytest.raises(ModelError, match=message):
        SwitchedSystem.from_function(function, 0.1, **HEATED | more)
