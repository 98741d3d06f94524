"""Funnels that need no projection and no vertices, for plants with many states.

A *core* is a set from which fixed gains keep the limits under all switching. The safe set holds the
states that have, for each mode that may follow, a plan into that mode's core. Those plans stay in the QP
as extra variables. Where the QP can bear it, each plan has plans of its own for the switch after that.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .. import limits, tolerances
from ..arrays import Array
from ..errors import CollapseError, ComplexityError, DesignError, ModelError
from ..geometry.body import Body
from ..geometry.implicit import ImplicitSet
from ..geometry.lifted import Lifted
from ..model.lqr import feedback_cost, regulator
from ..model.mode import Mode
from ..model.system import SwitchedSystem
from ..progress import Progress
from .cycles import worst_cycle
from .dwell_invariant import settled_sets, unstable_advice
from .funnel import AnySet, Funnel

_GENTLENESS = (1.0, 10.0, 100.0, 1000.0)
_RAYS = 24
# Each choice of tails gives a larger domain than the next. The first within the budget is taken.
_TAILS = ((4, 8), (2, 8), (1, 8), (8,), (5,), (3,), (2,))
_BUDGET_VARIABLES = 130
_BUDGET_ROWS = 8000


class Cores(NamedTuple):
    """What an implicit design is built from.

    ``tails`` has an entry for each switch ahead at which the plans branch, the farthest first: the steps
    that they have after the dwell time to reach their core.
    """

    gains: list[Array]
    sets: list[Body]
    tails: tuple[int, ...]


def best_cores(system: SwitchedSystem, contraction: float) -> Cores:
    # Gains that are chosen as if all transitions were allowed keep fewer transitions from costing domain.
    unrestricted = SwitchedSystem(system.modes, system.dwell)
    if unrestricted.transitions == system.transitions:
        cores = _widest_cores(system, contraction)
    else:
        try:
            cores = _cores(system, _widest_cores(unrestricted, contraction).gains, contraction)
        except (CollapseError, ComplexityError):
            cores = _widest_cores(system, contraction)
    for tails in _TAILS:
        rows, variables = _size(system, cores._replace(tails=tails))
        if variables <= _BUDGET_VARIABLES and rows <= _BUDGET_ROWS:
            return cores._replace(tails=tails)
    return cores


def _cores(system: SwitchedSystem, gains: list[Array], contraction: float) -> Cores:
    # A little extra contraction leaves room for rounding at each switch.
    return Cores(gains, settled_sets(system, gains, contraction / (1 + tolerances.FUNNEL_MARGIN)), (1,))


def _widest_cores(system: SwitchedSystem, contraction: float) -> Cores:
    """Try gentler and gentler gains, and keep those whose domains reach farthest along fixed rays."""
    rays = np.random.default_rng(0).normal(size=(_RAYS, system.n_states)) * system._unit
    best: tuple[float, Cores] | None = None
    failure: DesignError = CollapseError("each of the gains tried has an unstable cycle")
    with Progress("implicit sets", "gain") as progress:
        for gains in _stable_gains(system):
            progress.tick()
            try:
                trial = _cores(system, gains, contraction)
            except (CollapseError, ComplexityError) as error:
                failure = error
                continue
            domains = [as_public(funnel.sets[0]) for funnel in implicit_funnels(system, trial, contraction)]
            reach = float(np.mean([np.log(domain._reach(ray)) for domain in domains for ray in rays]))
            if best is None or reach > best[0]:
                best = (reach, trial)
    if best is None:
        raise type(failure)(f"no implicit design was found: {failure}. {unstable_advice(system)}")
    return best[1]


def _stable_gains(system: SwitchedSystem) -> Iterator[list[Array]]:
    """LQR gains for the user's weights with a larger R, and then for weights that follow the limits."""
    for by_limits in (False, True):
        for factor in _GENTLENESS[:2] if by_limits else _GENTLENESS:
            try:
                gains = [_gain(mode, factor, by_limits) for mode in system.modes]
            except ModelError:
                continue
            maps = [mode.A + mode.B @ gain for mode, gain in zip(system.modes, gains, strict=True)]
            if worst_cycle(maps, system.dwell, system._rules.successors, system._unit)[1] < 1:
                yield gains


def _gain(mode: Mode, factor: float, by_limits: bool) -> Array:
    x_unit, u_unit = mode._X.extent, mode._U.extent
    Q, R = (np.diag(x_unit**-2), np.diag(u_unit**-2)) if by_limits else (mode.Q, mode.R)
    return np.ascontiguousarray(regulator(mode.A, mode.B, Q, factor * R, x_unit, u_unit)[0])


def _size(system: SwitchedSystem, cores: Cores) -> tuple[int, int]:
    """The rows and hidden variables of the largest domain, without building it."""
    steps = [np.array([len(mode._X.H) + len(mode._U.H), system.n_inputs]) for mode in system.modes]
    ends = [
        np.array([len(core.H), 0]) + time * step
        for core, time, step in zip(cores.sets, system.dwell, steps, strict=True)
    ]
    sizes = ends
    for tail in cores.tails:
        safe = [sum(sizes[n] for n in later) for later in system._rules.successors]
        sizes = [end + tail * (step + own) for end, step, own in zip(ends, steps, safe, strict=True)]
    rows, variables = np.max(sizes, axis=0).tolist()
    return rows, variables


def implicit_funnels(system: SwitchedSystem, cores: Cores, contraction: float) -> list[Funnel]:
    rows, variables = _size(system, cores)
    if rows * variables > limits.QP_ENTRIES:
        raise ComplexityError(
            f"implicit sets need a QP of {rows} rows and {variables} variables, above the limit of "
            f"{limits.QP_ENTRIES} entries; allow fewer transitions, or use a longer sampling time"
        )
    modes = system.modes
    funnels = [_funnel(modes[m], cores, m, cores.sets[m], system.dwell[m], 0) for m in range(len(modes))]
    for tail in cores.tails:
        domains = [Lifted.of(funnel.sets[0]).scaled(contraction) for funnel in funnels]
        safe = [
            Lifted.intersection([modes[m]._X, *(domains[n] for n in later)])
            for m, later in enumerate(system._rules.successors)
        ]
        funnels = [_funnel(modes[m], cores, m, safe[m], system.dwell[m], tail) for m in range(len(modes))]
    return funnels


def _funnel(mode: Mode, cores: Cores, index: int, safe: AnySet, entry: int, tail: int) -> Funnel:
    gain = cores.gains[index]
    closed, unit = mode.A + mode.B @ gain, mode._U.extent
    sets: list[AnySet] = [cores.sets[index]]
    for step in reversed(range(entry + tail)):
        # The hidden variable is the input's departure from the gain, so zero is a plan inside the core.
        target = Lifted.of(sets[-1])
        no_plans = np.zeros((len(mode._U.H), target.G.shape[1]))
        moves = np.block([[target.H @ mode.B * unit, target.G], [mode._U.H * unit, no_plans]])
        before = Lifted(np.vstack([target.H @ closed, mode._U.H @ gain]), moves)
        sets.append(Lifted.intersection([before, safe if step >= entry else mode._X]))
    weight = feedback_cost(closed, mode.Q + gain.T @ mode.R @ gain, mode._X.extent)
    return Funnel(safe, tuple(sets[::-1]), entry, weight=weight)


def as_public(given: AnySet, captions: Sequence[str] = ()) -> ImplicitSet:
    lifted = Lifted.of(given)
    return ImplicitSet(lifted.H, lifted.G, np.ones(len(lifted.H)), captions)
