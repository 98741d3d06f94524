"""What a design settles by trying itself in closed loop: its horizon, and whether it needs a ladder."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from switchmpc_solvers import get_solver

from .. import tolerances
from ..arrays import Array
from ..errors import CollapseError, ComplexityError, InfeasibleError, NotConvergedError, SolverError, warn
from ..form import walks
from ..form.lqr import spectral_radius
from ..online.design import Design
from ..online.engine import Engine, Options
from ..online.memory import Start
from ..online.stepping import EngineStepper
from ..online.store import Phase, QPStore
from ..online.target import Reference
from ..online.targets import TargetBook
from ..sets.artificial import Loads
from ..sets.contest import Entry
from ..sets.coverage import reach
from ..sets.families import Sets
from ..sets.funnel import Ending
from ..sets.implicit import implicit_size
from ..sets.request import Request
from .loop import Loop, Trial, World

_LONGEST_HORIZON = 80
_CONTRACTIONS = (0.997, 0.99, 0.98, 0.96, 0.93)
_COSTLY_CONTRACTIONS = (0.99, 0.96, 0.9)
_SWITCHES, _LEAST_STEPS, _MOST_STEPS = 24, 80, 400
# The runs start at these shares of the way to the domain's edge. Above two states a step is dear, so there are fewer.
_DEPTHS = (0.15, 0.9, 0.5, 0.15)
# Switching holds a run back if it leaves it this share of its progress, and it contracts by less than this.
_HELD_BACK, _SLOW = 0.25, 0.97
_SETTLED = 0.05
# A run swings if it travels this many times its extent, and makes less progress than this.
_ROUNDS, _NO_PROGRESS = 4.0, 0.02

# A long move goes from this share of the way to one limit to as near the other, and is followed for so many steps.
_LONG_MOVE, _STEPS_OF_A_MOVE = 0.8, 300
# A plan twice as long has to save this share of a long move's cost.
_WORTH_DOUBLING = 0.005


class Behaviour(StrEnum):
    SETTLE = "settle"
    LINGER = "linger"
    SWING = "swing"


class _Progress(NamedTuple):
    """The logarithm of the factor by which a run shrinks, each end taken at its largest, and whether it swings."""

    shrinking: float
    swings: bool


def long_enough_to_stop(design: Design, request: Request) -> Design:
    """Double the plan's length while that makes a long move cheaper, up to the steps that the plant needs to stop.

    A plan ends near a steady state, so a short one caps the plant's speed.
    """
    stop, longest = request.stop, _fitting(design, request.stopping_horizon, request.budget.size.variables)
    length = QPStore(design, False).layout(Phase.TRACKING, 0, stop.mode).least_steps
    if stop.direction is None or longest <= length:
        return design
    with suppress(InfeasibleError, SolverError, ComplexityError):
        cost = _cost_of_a_long_move(design, stop.mode, stop.direction)
        while length < longest:
            shorter, length = length, longest if 2.5 * length > longest else 2 * length
            longer = with_horizon(design, length)
            longer_cost = _cost_of_a_long_move(longer, stop.mode, stop.direction)
            if longer_cost > (1 + _WORTH_DOUBLING) * cost:
                # A plan can outrun the sets that have to stop it. The best length may then lie in between.
                length = longest = (shorter + length) // 2
                longer = with_horizon(design, length)
                longer_cost = _cost_of_a_long_move(longer, stop.mode, stop.direction)
            saved = 1 - longer_cost / cost
            if not saved >= _WORTH_DOUBLING:
                return _noting(design, f"horizon {length}", "a long move costs no less")
            design, cost = _noting(longer, f"horizon {length}", f"a long move costs {saved:.1%} less"), longer_cost
    return design


def _fitting(design: Design, horizon: int, variables: int) -> int:
    """Shorten the horizon until an implicit QP has no more variables than these, unless it has more with any."""
    if (cores := design.sets.cores) is None:
        return horizon
    for steps in range(horizon, 0, -1):
        if implicit_size(design.form, cores, steps, design.parts.is_robust).variables <= variables:
            return steps
    return horizon


def _cost_of_a_long_move(design: Design, mode: int, direction: Array) -> float:
    """Return the cost from rest at one safe steady state to another far along ``direction``, with no switch."""
    engine, own = _engine_for_trials(design), design.form.modes[mode]
    model, states = own.source.model, design.form.n_states
    ends = [way * _LONG_MOVE / (own.all_rows @ way).max() for way in (-direction, direction)]
    targets = TargetBook(engine.store)
    start, end = (targets.nearest(mode, Reference(own.centre_pair[:states] + each[:states])) for each in ends)
    trial = Trial(start.x, [mode] * _STEPS_OF_A_MOVE, Reference(end.x), Start(start.u))
    loop, last, costs = (
        Loop(EngineStepper(engine), trial, World.under_usual_load(engine.form.plant)),
        start.u,
        [tolerances.FLAT],
    )
    for moment in loop:
        terms = ((loop.x - end.x, model.Q), (moment.u - end.u, model.R), (moment.u - last, model.R_rate))
        costs.append(sum(float(off @ weight @ off) for off, weight in terms))
        last = moment.u
        if costs[-1] < _WORTH_DOUBLING * _SETTLED * np.mean(costs):
            break
    return float(sum(costs))


def tried_out(design: Design, horizon_is_free: bool, rung: Callable[[float], Sets]) -> Design:
    """Return the first of ever larger designs whose runs settle. ``rung`` gives the sets for a stronger contraction."""
    behaviour, horizon = _behaviour(design), max(design.n_max)
    design = _noting(design, f"horizon {horizon}", f"its trial runs {behaviour}")
    if behaviour is Behaviour.SETTLE:
        return design
    for longer in (2 * horizon, 4 * horizon) if horizon_is_free else ():
        if longer <= _LONGEST_HORIZON and _behaviour(with_horizon(design, longer)) is Behaviour.SETTLE:
            return _noting(with_horizon(design, longer), f"horizon {longer}", "its trial runs settle")
    if ladder := _ladder(design, rung):
        return _noting(replace(design, ladder=ladder), "smaller contractions", "taken, as they shrink the state more")
    if behaviour is Behaviour.SWING:
        warn(
            "the design keeps its limits, but in its own test simulations it swings without settling, and no longer "
            "horizon or smaller contraction was found that mends it; try longer dwell times, or other weights Q and R"
        )
    return design


def _noting(design: Design, candidate: str, outcome: str) -> Design:
    return replace(design, record=(*design.record, Entry(candidate, outcome=outcome)))


def with_horizon(design: Design, steps: int) -> Design:
    horizons = (steps,) * len(design.n_max)
    return replace(design, settings=design.settings | {"horizon": horizons}, n_min=horizons, n_max=horizons)


def _ladder(design: Design, rung: Callable[[float], Sets]) -> tuple[Sets, ...]:
    """A rung that asks for more than the LQRs give by themselves only adds cost."""
    form, graph, ladder = design.form, design.graph, []
    can_contract = form.shares_centre and graph.can_switch and design.sets.ending is not Ending.ANY_STEADY_STATE
    if not can_contract or design.parts.loads is Loads.UNCOVERED:
        return ()
    stays = zip(form.modes, walks.periodic_stays(graph), strict=True)
    own_decay = (
        max(spectral_radius(mode.closed) ** steps for mode, steps in stays if not mode.is_brief)
        if form.lasting_modes
        else 0.0
    )
    with suppress(CollapseError, ComplexityError, NotConvergedError, SolverError):
        for contraction in (
            _CONTRACTIONS if form.size <= 2 and not form.plant.covers_its_error else _COSTLY_CONTRACTIONS
        ):
            if own_decay <= contraction < design.sets.contraction:
                ladder.append(rung(contraction))
    return tuple(ladder)


def _engine_for_trials(design: Design) -> Engine:
    """Return one that is given the exact state."""
    design = replace(design, sensing=None, graph=design.form.graph)
    return Engine(design, get_solver(), Options(warns_of_ranges=False), QPStore(design, False))


def _behaviour(design: Design) -> Behaviour:
    """Of runs from inside the domain and from its edge."""
    form, engine, generator = design.form, _engine_for_trials(design), np.random.default_rng(0)
    steps = int(np.clip(_SWITCHES * walks.longest_dwell(form.graph), _LEAST_STEPS, _MOST_STEPS))
    fastest, calm = walks.harshest(form.graph, 0, steps, form.weak_modes), walks.unhurried(form.graph, 0, steps)
    switches = np.count_nonzero(np.diff(fastest))
    with suppress(InfeasibleError, SolverError, ComplexityError):
        for depth in _DEPTHS if form.size <= 2 else _DEPTHS[:2]:
            ray = np.pad(generator.normal(size=form.n_states), (0, form.size - form.n_states)) * form.unit
            start = depth * ray * reach(design.sets.funnels[0].sets[0], ray)
            if not design.is_sure_to_settle and _progress(engine, start, calm).swings:
                return Behaviour.SWING
            if switches < _SWITCHES // 4:
                continue
            switched = _progress(engine, start, fastest)
            if switched.shrinking < -switches * np.log(_SLOW):
                alone = _progress(engine, start, calm).shrinking
                if alone <= 1:
                    break  # the plant is too slow for runs of this length to tell
                if switched.shrinking < _HELD_BACK * alone:
                    return Behaviour.SWING if switched.swings else Behaviour.LINGER
    return Behaviour.SETTLE


def _states(engine: Engine, x0: Array, modes: walks.Signal) -> Iterator[Array]:
    """Yield those of a run toward each mode's centre."""
    centres = [Reference(mode.centre_pair[: len(x0)]) for mode in engine.form.modes]
    trial = Trial(x0, modes, lambda step, x, mode: centres[mode])
    loop = Loop(EngineStepper(engine), trial, World.under_usual_load(engine.form.plant))
    yield x0
    for _ in loop:
        yield loop.x


def _progress(engine: Engine, z: Array, modes: walks.Signal) -> _Progress:
    """Where a switch moves the centre, the run is measured from one that starts at rest."""
    form = engine.form
    centre, unit = form.modes[0].centre_pair[: form.n_states], form.unit[: form.n_states]
    at_rest = _states(engine, centre, modes)
    path: list[Array] = []
    for x in _states(engine, centre + z[: form.n_states], modes):
        path.append((x - (centre if form.shares_centre else next(at_rest))) / unit)
        if np.abs(path[-1]).max() < _SETTLED * np.abs(path[0]).max():
            return _Progress(-np.log(_SETTLED) * len(modes) / len(path), False)
    sizes, quarter = np.abs(path).max(axis=1), len(path) // 4
    shrinking = float(np.log(sizes[:quarter].max() / sizes[-quarter:].max()) * 4 / 3)
    travelled = np.abs(np.diff(path[quarter:], axis=0)).max(axis=1).sum()
    is_stuck = np.log(sizes[quarter : 2 * quarter].max() / sizes[-quarter:].max()) < _NO_PROGRESS
    return _Progress(shrinking, bool(is_stuck and travelled > _ROUNDS * np.ptp(path[quarter:], axis=0).max()))
