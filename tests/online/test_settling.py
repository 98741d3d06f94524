"""Loops that must settle, or keep running, with a sensor or a plant that is not quite perfect."""

import copy
from functools import cache

import numpy as np
import pytest

from support import drive, real, robust_twin, scenario_run, sensed_run, settling_step, swing, worst_breach
from switchmpc import (
    ClosedLoop,
    MaximalDomainMPC,
    Mode,
    Polyhedron,
    RobustMPC,
    SwitchedSystem,
    SwitchingSignal,
)
from switchmpc_demos.plants import centred_box

pytestmark = pytest.mark.slow


@cache
def swinging(sets):
    return MaximalDomainMPC(swing(), sets=sets)


@pytest.mark.parametrize("sets", ["auto", "implicit"])
def test_a_brisk_drive_settles_behind_a_rounding_sensor(sets):
    mpc = MaximalDomainMPC(drive(), sets=sets)
    for stepper in (mpc, mpc.compile()):
        assert settling_step(sensed_run(stepper, [2, 0, 0], [0] * 150)[0]) < 75


def test_a_robust_drive_settles():
    mpc = RobustMPC(drive(), centred_box([0, 0, 1e-4]))
    assert settling_step(sensed_run(mpc, [2, 0, 0], [0] * 150)[0]) < 75


def test_implicit_sets_settle_about_as_soon_as_exact_ones():
    limits = {"X": centred_box([50, 50]), "U": centred_box([1]), "dU": centred_box([0.1]), "Q": [1, 0]}
    system = SwitchedSystem([Mode.from_continuous([[0, 1], [0, 0]], [0, 1], 0.5, **limits)])
    assert settling_step(MaximalDomainMPC(system, sets="implicit").simulate([35, -8.5], [0] * 150).x) < 95


@pytest.mark.parametrize(("name", "share"), [("buck", 0.02), ("helicopter", 0.02), ("oscillators", 0.01)])
def test_an_undisturbed_robust_loop_costs_little_more_than_the_nominal_one(name, share):
    assert scenario_run(robust_twin(name, share)).cost < 1.2 * scenario_run(real(name)).cost


@pytest.mark.parametrize("sets", ["exact", "implicit"])
def test_a_reference_is_served_from_any_rung(sets):
    mpc = swinging(sets)
    starts = [[-2.4, 0.4], *(0.9 * mpc.domain(0).vertices[::7])]
    for stepper in (mpc, mpc.compile()):
        for start in starts:
            wishes = np.repeat([[0, 0], [0.1, 0]], [1, 399], axis=0)
            run = stepper.simulate(start, [0] * 400, reference=wishes)
            assert worst_breach(run) < 1e-6 and run.x[-1] == pytest.approx([0.1, 0], abs=0.02)


@pytest.mark.parametrize("sets", ["exact", "implicit"])
@pytest.mark.parametrize("place", [1e-6, 0.03])
def test_the_ladder_contracts_about_a_target_that_all_modes_share(sets, place):
    mpc = swinging(sets)
    signal = SwitchingSignal.fastest(mpc, 900)
    ours, theirs = (each.simulate([0.01, 0], signal, reference=[place, 0]) for each in (mpc, mpc.compile()))
    assert np.abs(ours.x[-20:] - [place, 0]).max() < 1e-3 and np.abs(ours.x).max() < 0.3
    assert ours.u == pytest.approx(theirs.u, abs=2e-6)


def test_the_pendulum_runs_with_a_little_noise():
    mpc = real("pendulum")
    case, size = mpc.scenario, 1e-6 * np.ptp(scenario_run(mpc).x, axis=0)
    for seed in range(3):
        loop, signal = ClosedLoop(mpc, disturbance=centred_box(size)), SwitchingSignal.random(mpc, 150, seed)
        assert worst_breach(loop.simulate(case["x0"], signal, seed, reference=case["reference"])) < 1e-6


def test_an_unstable_plant_near_its_edge_survives_rounding():
    limits = {"X": centred_box([5, 5]), "U": centred_box([1]), "dU": centred_box([0.1]), "Q": [1, 0.01], "R": 1e-4}
    mpc = MaximalDomainMPC(SwitchedSystem([Mode.from_continuous([[0, 1], [1, 0.5]], [0, 1], 0.5, **limits)]))
    assert settling_step(sensed_run(mpc, [3.5, -2.8], [0] * 100)[0]) < 60


def test_a_soft_step_takes_two_solves_however_far_the_plant_has_run():
    from switchmpc_solvers import get_solver

    class Counting:
        name, rounds = "counting", 0

        def prepare(self, P, G):
            self.rounds += 1
            return get_solver().prepare(P, G)

    mpc = copy.copy(real("pendulum"))
    mpc.on_infeasible, mpc.solver = "soften", (solver := Counting())
    mode, x, late, rounds = mpc.system.modes[0], np.array(mpc.scenario["x0"]), np.zeros(1), []
    mpc.reset()
    for _ in range(80):
        before, u = solver.rounds, mpc.step(x, 0, mpc.scenario["reference"])
        assert abs(u[0]) <= 20 + 1e-5 and abs(u[0] - late[0]) <= 5 + 1e-5
        x, late = mode.A @ x + mode.B @ late, u
        rounds += [solver.rounds - before] * mpc.last_plan.softened
    assert len(rounds) > 40 and max(rounds) < 30


def test_a_reference_that_creeps_does_not_keep_the_clock_wound_back():
    limits = {"X": Polyhedron.box([-50, -9], [50, 9]), "U": centred_box([1]), "dU": centred_box([0.1]), "Q": [1, 0]}
    mpc = MaximalDomainMPC(SwitchedSystem([Mode.from_continuous([[0, 1], [0, 0]], [0, 1], 0.5, **limits)]), 3)
    wishes = np.outer(10 + 1e-6 * np.arange(400), [1, 0])
    assert mpc.simulate([35, -3], [0] * 400, reference=wishes).x[-1] == pytest.approx(wishes[-1], abs=1e-3)
