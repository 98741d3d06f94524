"""Inputs that act late, and modes that are told late."""

import copy
from functools import cache

import numpy as np
import pytest

from support import hoist, plant, worst_breach
from switchmpc import (
    ClosedLoop,
    InfeasibleError,
    MaximalDomainMPC,
    Mode,
    ModelError,
    Polyhedron,
    RobustMPC,
    SafetyFilter,
    SwitchedSystem,
    SwitchingSignal,
    SwitchRCIMPC,
    VariableHorizonMPC,
    load,
)
from switchmpc_demos.plants import centred_box
from switchmpc_demos.sensed import write_problem

LATE = [{"delay": 1}, {"mode_delay": 2}, {"delay": 2, "mode_delay": 1}]


@cache
def late_hoist(case):
    return MaximalDomainMPC(SwitchedSystem(hoist(dU=centred_box([6])).modes, 5, **LATE[case]))


def own_run(stepper, x0, signal, first_input, **wish):
    """The states, and the inputs as they act, of a loop that delays inputs and modes by hand."""
    system, xs, acted = stepper.system, [np.array(x0, dtype=float)], []
    given = [np.array(first_input, dtype=float)] * max(system.delay)
    stepper.reset(first_input)
    for step, index in enumerate(signal):
        given.append(stepper.step(xs[-1], signal[max(step - system.mode_delay, 0)], **wish))
        acted.append(np.array([given[-1 - delay][column] for column, delay in enumerate(system.delay)]))
        mode = system.modes[index]
        assert (mode.X.A @ xs[-1] <= mode.X.b + 1e-6).all() and (mode.U.A @ acted[-1] <= mode.U.b + 1e-6).all()
        xs.append(mode.A @ xs[-1] + mode.B @ acted[-1] + mode.f)
    return np.array(xs), np.array(acted)


@pytest.mark.slow
@pytest.mark.parametrize("case", range(len(LATE)))
def test_every_form_keeps_the_limits_from_the_edge_and_arrives(case, tmp_path):
    mpc = copy.copy(late_hoist(case))
    mpc.save(tmp_path / "late.npz")
    domain, signal = mpc.domain(0, [9]), [*SwitchingSignal.fastest(mpc, 30), *[0] * 90]
    others = (load(tmp_path / "late.npz"), mpc.compile())
    assert mpc.verify().ok and mpc.stress(1, max_starts=2).ok
    for start in domain.edge_points(2, 0) if mpc.sets == "implicit" else domain.vertices[:2]:
        xs, acted = own_run(mpc, start, signal, [9], reference=[9, 0])
        assert xs[-1] == pytest.approx([9, 0], abs=1e-3) and (acted[: sum(LATE[case].values())] == 9).all()
        for each in (mpc, *others):
            assert each.simulate(start, signal, reference=[9, 0], last_input=[9]).x == pytest.approx(xs, abs=1e-5)
    guard = SafetyFilter(mpc)
    ours, theirs = (own_run(each, [5, 0], signal[:60], [9], wanted=[18])[0] for each in (guard, guard.compile()))
    assert ours[:, 0].max() > 9.5 and ours == pytest.approx(theirs, abs=1e-4)


@pytest.mark.parametrize("keys", LATE[:2])
def test_a_real_plant_from_its_file(keys, tmp_path):
    mpc = load(write_problem("helicopter", tmp_path, **keys))
    case = mpc.scenario
    xs, _ = own_run(mpc, case["x0"], list(SwitchingSignal.fastest(mpc, 100)), [0, 0], reference=case["reference"])
    assert xs[-1] == pytest.approx(case["reference"], abs=1e-2)


@pytest.mark.parametrize(
    "build",
    [
        lambda system: VariableHorizonMPC(system, 5, 7),
        SwitchRCIMPC,
        lambda system: RobustMPC(system, centred_box([0.01] * 2)),
    ],
)
def test_an_input_keeps_the_limit_of_the_mode_in_which_it_acts(build):
    calmer = [Mode(0.8 * mode.A, mode.B, mode.X, mode.U) for mode in plant("two_mode").modes]
    mpc = build(SwitchedSystem(calmer, 3, delay=1))
    assert mpc.verify().ok
    for start in mpc.domain(0).vertices[::3]:
        own_run(mpc, start, list(SwitchingSignal.fastest(mpc, 15)), [0])


def test_each_input_has_its_own_delay():
    mode = Mode(np.diag([0.9, 1.0]), np.eye(2), centred_box([5, 5]), Polyhedron([[1, 1], [-1, 1], [0, -1]], [1, 1, 1]))
    mpc = MaximalDomainMPC(SwitchedSystem([mode], delay=[0, 3]))
    assert np.abs(own_run(mpc, [4, -4], [0] * 50, [0, 0])[0][-1]).max() < 1e-3


def test_a_sample_that_is_lost_while_its_mode_is_on_the_way_is_predicted():
    for each in (copy.copy(late_hoist(1)), late_hoist(1).compile()):
        each.reset([9.81])
        x, mode = np.array([5.0, 0]), each.system.modes[0]
        for step in range(80):
            u = each.step(x, 0, [6, 0]) if step % 7 != 3 else each.skip(0) or u  # noqa: F821
            x = mode.A @ x + mode.B @ u + mode.f
        assert x == pytest.approx([6, 0], abs=1e-3)


def test_a_plant_whose_delay_the_model_lacks_breaks_a_limit():
    mpc, late = MaximalDomainMPC(hoist(), on_infeasible="soften"), SwitchedSystem(hoist().modes, 5, delay=2)
    assert worst_breach(ClosedLoop(mpc, late).simulate([1, 0], [0] * 60, reference=[10, 0])) > 1e-3
    with pytest.raises(InfeasibleError, match="start"):
        copy.copy(late_hoist(1)).simulate([9.9, 2.9], [0] * 5)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"delay": -1}, "delay must be at least 0"),
        ({"delay": 1.5}, "whole number"),
        ({"delay": [1, 2]}, "one for each of 1 inputs"),
        ({"mode_delay": 101}, "above the limit of 100"),
        ({"delay": 100, "mode_delay": 100}, "inputs on their way is 202, above the limit"),
    ],
)
def test_bad_delays(keys, message):
    with pytest.raises(ModelError, match=message):
        SwitchedSystem(hoist().modes, 5, **keys)
