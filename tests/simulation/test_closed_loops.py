"""Every controller, from every vertex of every domain."""

from copy import copy
from functools import cache

import numpy as np
import pytest

from support import (
    BUILDERS,
    PAPER,
    assert_closed_loops,
    assert_keeps_limits,
    design,
    plant,
    rescaled,
    scalar_mode,
)
from switchmpc import (
    ClosedLoop,
    MaximalDomainMPC,
    Mode,
    Polyhedron,
    SwitchedSystem,
    SwitchingSignal,
    VariableHorizonMPC,
)
from switchmpc_demos.plants import cart, centred_box
from tiers import slow

PLANTS = [*PAPER, "large_scale_bounds", 4, 5, 6, 7]
solvers = pytest.mark.parametrize("solver", ["daqp", "quadprog", "clarabel"])


@pytest.mark.slow
@solvers
@pytest.mark.parametrize("name", PLANTS)
def test_variable_horizon_with_each_solver(name, solver):
    mpc = copy(design("variable-horizon", name))
    mpc.solver = solver
    assert_closed_loops(mpc, most_vertices=10 if solver == "clarabel" and name in ("three_state", 5, 7) else None)


@solvers
@pytest.mark.parametrize("factors", [(1e-3, 1e-3), (1e4, 1e4), (1e-3, 1e4)])
def test_units_do_not_matter(factors, solver):
    mpc = VariableHorizonMPC(rescaled(plant("two_mode"), factors), 5, 7, solver=solver)
    assert mpc.domain(0).volume / np.prod(factors) == pytest.approx(design("variable-horizon").domain(0).volume)
    assert_closed_loops(mpc, steps=40)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*PAPER, 5, 6])
@pytest.mark.parametrize("kind", BUILDERS)
def test_each_controller_keeps_the_limits_from_every_vertex(kind, name):
    mpc = design(kind, name)
    for mode in range(len(mpc.system.modes)):
        for seed, vertex in enumerate(mpc.domain(mode).vertices):
            signals = SwitchingSignal.fastest(mpc, 20, start=mode), SwitchingSignal.random(mpc, 20, seed, start=mode)
            for signal in signals:
                assert_keeps_limits(mpc.simulate(vertex, signal))


@pytest.mark.parametrize("name", ["two_mode", *slow("four_mode", "three_state", 5, 6)])
@pytest.mark.parametrize("kind", BUILDERS)
def test_each_controller(kind, name):
    mpc = design(kind, name)
    assert mpc.verify().ok
    assert_closed_loops(mpc, most_vertices=6 if kind in ("min-max", "implicit") else None)
    if kind not in ("first-dwell", "stage-dwell"):
        for mode, limit in enumerate(mpc.system.safe_limit()):
            assert (limit.A @ mpc.domain(mode).vertices.T <= limit.b[:, None] * (1 + 1e-8)).all()


def awkward_plants():
    X = Polyhedron.box([-2, -5], [6, 3]) & Polyhedron([[1, 1]], [5])
    hexagon = Polyhedron([[1, 0], [-1, 0], [0, 1], [0, -1], [1, 1], [-1, -1]], [1, 0.4, 1, 0.7, 1.2, 0.9])
    turn = [[0.9, -0.8], [0.7, 0.9]]
    yield (
        "general limits",
        SwitchedSystem([Mode(turn, np.eye(2), X, hexagon), Mode([[1.2, 1], [0, 1]], [[1, 0], [1, 2]], X, hexagon)]),
    )
    U = Polyhedron.box([-0.5], [2])
    singular = [Mode([[0, 1], [0, 1.3]], [0, 1], X, U), Mode(np.zeros((2, 2)), [1, 0], X, U), Mode(turn, [1, 1], X, U)]
    yield "singular A", SwitchedSystem(singular)
    yield "B = 0", SwitchedSystem([Mode([[0.5, 0.6], [0, 0.6]], [0, 0], X, U), singular[2]])
    yield "one mode", SwitchedSystem([singular[2]])
    yield "one state", SwitchedSystem([scalar_mode(1.5), scalar_mode(-2, u_max=3)])
    yield "a ring", SwitchedSystem(plant("four_mode").modes, 2, {0: 1, 1: 2, 2: 3, 3: 0})
    yield "a dead end", SwitchedSystem(plant("two_mode").modes, 2, [(0, 1)])
    B = np.array([[1e4, 2e4, 0], [0, 1e-2, 3e-2]])
    far_apart = [
        Mode([[1.1, sign * 5e5], [0, 0.9]], B, centred_box([5e4, 0.05]), centred_box([0.3] * 3)) for sign in (1, -1)
    ]
    yield "weights far apart", SwitchedSystem(far_apart)


@pytest.mark.slow
@pytest.mark.parametrize("kind", BUILDERS)
@pytest.mark.parametrize("system", [pytest.param(system, id=name) for name, system in awkward_plants()])
def test_awkward_plants(system, kind):
    mpc = BUILDERS[kind](system)
    certificate = mpc.verify()
    assert certificate.ok
    assert_closed_loops(mpc, most_vertices=2 if kind == "min-max" else 8, converges="origin" in certificate.guarantee)


@pytest.mark.parametrize("kind", ["variable-horizon", "maximal", "implicit"])
def test_noise_never_makes_a_step_infeasible(kind):
    mpc = design(kind)
    run = ClosedLoop(mpc, disturbance=centred_box([0.01, 0.01])).simulate(
        [1, 1], SwitchingSignal.random(mpc, 10_000, 1)
    )
    assert_keeps_limits(run)
    assert len(run) == 10_000
    assert np.abs(run.x[100:]).max() < 0.2
    assert run.level_raised.any() == (kind == "variable-horizon")


@pytest.mark.slow
def test_two_hundred_thousand_switches_and_then_a_kick():
    mpc = design("variable-horizon")
    kicks = np.zeros((400_060, 2))
    kicks[400_002] = [1, -1]
    run = ClosedLoop(mpc, disturbance=kicks).simulate([3, -2], SwitchingSignal.fastest(mpc, len(kicks)))
    assert np.isfinite(run.u).all()
    assert 0 < run.levels[400_002] < 1e-90 and run.levels[400_003] > 0.1
    assert np.abs(run.x[-1]).max() < 1e-6


def test_the_level_stabilises_a_plant_whose_lqrs_do_not():
    shears = ([[0.5, 2], [0, 0.5]], [[0.5, 0], [2, 0.5]])
    system = SwitchedSystem([Mode(A, np.eye(2), centred_box([1, 1]), centred_box([1, 1]), R=1e4) for A in shears], 1)
    assert not system.is_stable()
    run = MaximalDomainMPC(system, horizon=1, contraction=0.9).simulate(
        [0.3, 0.3], SwitchingSignal.fastest(system, 200)
    )
    assert np.abs(run.x[-1]).max() < 1e-8


@cache
def cart_controller():
    return MaximalDomainMPC(cart())


@pytest.mark.parametrize(
    "function",
    [
        lambda x, u, mode: x + mode,
        lambda x, u, k: x + k,
        lambda x, u, mode, load: x + mode,
        lambda x, u, k, d: x + k,
        lambda x, u, k=5, scale=1: x + k * scale,
        lambda *given: given[0] + given[2],
    ],
)
def test_a_function_of_three_or_four_arguments_is_given_the_mode(function):
    run = ClosedLoop(cart_controller(), function).simulate([-1, -1], [1])
    assert run.x[1] == pytest.approx([0, 0])
