"""Plants, and checks that use none of the toolbox's own algorithms."""

import json
from functools import cache
from pathlib import Path

import numpy as np
from scipy.optimize import linprog

from switchmpc import (
    MaximalDomainMPC,
    MinMaxMPC,
    Mode,
    Polyhedron,
    RobustMPC,
    ShortHorizonMPC,
    StageDwellMPC,
    SwitchedSystem,
    SwitchingSignal,
    SwitchRCIMPC,
    VariableHorizonMPC,
)
from switchmpc_demos import plants
from switchmpc_demos.plants import centred_box

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
REFERENCE = json.loads((DATA / "reference.json").read_text())
PAPER = list(plants.PAPER_PLANTS)
_PATIENCE = 600

BUILDERS = {
    "variable-horizon": lambda system: VariableHorizonMPC(system, 5, [5 + min(2, dwell) for dwell in system.dwell]),
    "short-horizon": lambda system: ShortHorizonMPC(system, 1, 2, [4 + dwell for dwell in system.dwell], 4),
    "first-dwell": lambda system: ShortHorizonMPC(
        system, 3, [3 + dwell for dwell in system.dwell], first_dwell=[dwell + 3 for dwell in system.dwell]
    ),
    "maximal": MaximalDomainMPC,
    "implicit": lambda system: MaximalDomainMPC(system, sets="implicit"),
    "robust": lambda system: RobustMPC(system, 0.002 * system.modes[0].X),
    "switch-rci": SwitchRCIMPC,
    "stage-dwell": lambda system: StageDwellMPC(system, 5 if system.n_states == 2 else 3),
    "min-max": lambda system: MinMaxMPC(system, 3),
}


@cache
def plant(name):
    """A bundled plant by name, or a random one by seed."""
    if isinstance(name, int):
        return plants.random_plant(name, states=2 + name % 2, inputs=1 + (name % 4 == 2))
    return getattr(plants, name)()


@cache
def design(kind, name="two_mode"):
    """Shared between tests, so copy it before changing it."""
    return BUILDERS[kind](plant(name))


def computed(name):
    return REFERENCE["plants"][name]["computed"]


def scalar_mode(a, b=1.0, x_max=5.0, u_max=1.0, **settings):
    return Mode([[a]], [[b]], centred_box([x_max]), centred_box([u_max]), **settings)


def autonomous(matrices, dwell=None, transitions=None):
    size = len(matrices[0])
    modes = [Mode(A, np.zeros(size), centred_box([1] * size), centred_box([1])) for A in matrices]
    return SwitchedSystem(modes, dwell, transitions)


def rescaled(system, factors):
    """The same plant and cost, with each state in other units."""
    up, down = np.diag(factors), np.diag(1 / np.asarray(factors, dtype=float))
    modes = [Mode(up @ m.A @ down, up @ m.B, m.X @ down, m.U, down @ m.Q @ down, m.R) for m in system.modes]
    return SwitchedSystem(modes, system.dwell)


def lp_support(A, b, direction):
    if linprog(np.zeros(len(direction)), A, b, bounds=(None, None)).status == 2:
        return -np.inf
    result = linprog(-np.asarray(direction), A, b, bounds=(None, None), options={"presolve": False})
    return -result.fun if result.status == 0 else np.inf


def limit_use(limit: Polyhedron, points):
    return (points @ limit.A.T / limit.b).max(initial=0)


def assert_keeps_limits(run):
    for index, mode in enumerate(run.system.modes):
        assert limit_use(mode.X, run.x[:-1][run.modes == index]) <= 1 + 1e-6
        assert limit_use(mode.U, run.u[run.modes == index]) <= 1 + 1e-6


def assert_closed_loops(mpc, steps=50, most_vertices=None, converges=True):
    """From each vertex of each domain, under the fastest, random and no switching."""
    for mode in range(len(mpc.system.modes)):
        vertices = mpc.domain(mode).vertices
        fastest = SwitchingSignal.fastest(mpc, _PATIENCE, start=mode)
        randoms = [SwitchingSignal.random(mpc, _PATIENCE, seed, start=mode) for seed in range(7)]
        size = np.abs(vertices).max(axis=0)
        for seed, vertex in enumerate(vertices[:: -(-len(vertices) // (most_vertices or len(vertices)))]):
            for signal in (fastest, randoms[seed % len(randoms)], [mode] * _PATIENCE):
                run = mpc.simulate(vertex, signal[:steps])
                if (np.abs(run.x[-1]) >= 0.01 * size).any():  # the edge can be close to an unstable equilibrium
                    run = mpc.simulate(vertex, signal)
                assert_keeps_limits(run)
                assert not run.level_raised.any()
                assert not converges or (np.abs(run.x[-1]) < 0.01 * size).all()
