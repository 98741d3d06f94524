"""Plants, and checks that use none of the toolbox's own algorithms."""

import json
import os
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.optimize import linprog

from switchmpc import (
    DesignError,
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
    load,
)
from switchmpc_demos import plants
from switchmpc_demos.plants import centred_box
from switchmpc_demos.real import FILES
from switchmpc_demos.sensed import KEYS, write_problem

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
REFERENCE = json.loads((DATA / "reference.json").read_text())
PAPER = list(plants.PAPER_PLANTS)
_PATIENCE, _MOST_VERTICES = 600, 16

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
    """From the vertices of each domain, under the fastest, random and no switching."""
    for mode in range(len(mpc.system.modes)):
        vertices = mpc.domain(mode).vertices
        fastest = SwitchingSignal.fastest(mpc, _PATIENCE, start=mode)
        randoms = [SwitchingSignal.random(mpc, _PATIENCE, seed, start=mode) for seed in range(7)]
        size = np.abs(vertices).max(axis=0)
        for seed, vertex in enumerate(vertices[:: -(-len(vertices) // (most_vertices or _MOST_VERTICES))]):
            for signal in (fastest, randoms[seed % len(randoms)], [mode] * _PATIENCE):
                run = mpc.simulate(vertex, signal[:steps])
                if (np.abs(run.x[-1]) >= 0.01 * size).any():  # the edge can be close to an unstable equilibrium
                    run = mpc.simulate(vertex, signal)
                assert_keeps_limits(run)
                assert not run.level_raised.any()
                assert not converges or (np.abs(run.x[-1]) < 0.01 * size).all()


def built_once(name, build):
    """Every process of a test run loads what the first has designed, so it does not matter which that is."""
    if "SHARED_DESIGNS" not in os.environ:
        return build()
    path = Path(os.environ["SHARED_DESIGNS"], f"{name}.npz")
    if not path.exists():
        build().save(path)
    return load(path)


@cache
def real(name):
    """The design of a bundled real plant. Shared between tests."""
    return built_once(name, lambda: load(FILES[name]))


@cache
def sensed(name):
    """The same from its sensors."""
    with TemporaryDirectory() as folder:
        return built_once(f"sensed {name}", lambda: load(write_problem(name, Path(folder), **KEYS[name])))


def least_budget(subject, precision="double", **options):
    """As the refusal of a smaller one gives it."""
    try:
        subject.compile(precision=precision, budget=1, **options)
    except DesignError as error:
        return int(str(error).split()[-1])


def hoist(**changes):
    """Two loads under gravity, with limits that do not hold the origin."""
    settings = {"X": Polyhedron.box([0, -3], [10, 3]), "U": Polyhedron.box([0], [18]), "Q": [1, 0.1], "R": 0.01}
    modes = [
        Mode.from_continuous([[0, 1], [0, 0]], [0, gain], 0.1, **{"f": [0, -9.81], **settings, **changes})
        for gain in (1, 2 / 3)
    ]
    return SwitchedSystem(modes, 5)


def random_affine(seed, states=2, inputs=1):
    """Modes with constant terms of their own, within limits away from the origin."""
    generator = np.random.default_rng(seed)
    base, middle = plants.random_plant(seed, states, inputs), generator.uniform(-20, 20, states)
    modes = []
    for mode in base.modes:
        x, u = middle + generator.uniform(-1, 1, states), generator.uniform(-0.3, 0.3, inputs) + 3
        f = x - mode.A @ x - mode.B @ u
        modes.append(Mode(mode.A, mode.B, mode.X + middle, mode.U + [3] * inputs, f=f))
    return SwitchedSystem(modes, [dwell + 2 for dwell in base.dwell])


def worst_breach(run):
    """By how much the run passes a limit, as a share of the limit's width, or of the run's own range if it is open."""
    worst, rates = 0.0, np.diff(run.u, axis=0, prepend=run.last_input[None])
    for index, mode in enumerate(run.system.modes):
        own = run.modes == index
        x, u = run.x[:-1][own], run.u[own]
        checks = [(mode.X, x), (mode.U, u), (mode.dU, rates[own])]
        if mode.Y is not None:
            checks.append((mode.Y, x @ mode.C.T + u @ mode.D.T))
        for limit, values in checks:
            if own.any() and len(limit.b):
                width = limit.b + limit.support(-limit.A)
                width = np.where(np.isfinite(width) & (width > 0), width, 1 + np.ptp(values @ limit.A.T, axis=0))
                worst = max(worst, ((values @ limit.A.T - limit.b) / width).max())
    return worst


def jumping_references(centre, spread, steps, seed):
    generator = np.random.default_rng(seed)
    values = centre + spread * generator.uniform(-1, 1, (steps, len(centre)))
    return values[np.cumsum(generator.random(steps) < 0.25) % steps]


def drive(**changes):
    """Briskly tuned, with a tight rate."""
    limits = {"X": centred_box([5] * 3), "U": centred_box([1]), "dU": centred_box([0.3]), "Q": [1, 0, 0], "R": 0.01}
    A = [[0, 1, 0], [0, 0, 1], [0, -1, 0]]
    return SwitchedSystem([Mode.from_continuous(A, [0, 0, 1], 0.2, **limits | changes)])


def swing():
    """Its LQRs are unstable under fast switching."""
    limits = {"X": centred_box([5, 5]), "U": centred_box([1]), "R": 100}
    return SwitchedSystem([Mode.from_continuous([[0, 1], [-k, -0.1]], [0, 1], 0.25, **limits) for k in (1, 9)], [6, 2])


def sensed_run(stepper, x0, signal, sense=np.float32, **wish):
    """The states and inputs of a loop whose controller sees each state through ``sense``."""
    stepper.reset()
    xs, us = [np.array(x0, dtype=float)], []
    for index in signal:
        mode = stepper.system.modes[index]
        us.append(stepper.step(sense(xs[-1]), index, **wish))
        xs.append(mode.A @ xs[-1] + mode.B @ us[-1] + mode.f)
    return np.array(xs), np.array(us)


def settling_step(xs, target=0.0, within=0.01):
    """The first step from which the states stay this near the target."""
    return 1 + np.flatnonzero(np.abs(xs - target).max(axis=1) > within).max(initial=-1)


def robust_twin(name, share, **settings):
    """The real plant against a disturbance of this size at its inputs."""
    mpc = real(name)
    W = [mode.B @ centred_box([share] * mpc.system.n_inputs) for mode in mpc.system.modes]
    return RobustMPC(mpc.system, W, cover=mpc._design.cover, **settings)


def scenario_run(mpc, signal=None):
    case = mpc.scenario
    signal = SwitchingSignal.fastest(mpc, case["steps"]) if signal is None else signal
    return mpc.simulate(case["x0"], signal, reference=case.get("reference"), last_input=case.get("u0"))
