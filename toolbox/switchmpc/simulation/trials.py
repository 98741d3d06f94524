"""What a design settles by trying itself in closed loop: its horizon, and a ladder of contractions."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np

from switchmpc_solvers import get_solver

from ..arrays import Array
from ..errors import CollapseError, ComplexityError, InfeasibleError, NotConvergedError, SolverError, warn
from ..form.lqr import spectral_radius
from ..online.design import Design
from ..online.engine import Engine
from ..online.plan import Plan, target_of
from ..online.problems import Key, Phase, Problems
from ..online.targets import Reference
from ..sets.coverage import reach
from ..sets.families import Sets
from ..sets.implicit import FITTING_VARIABLES, USUAL_HORIZON
from .loop import Trial, World, first_input

# A longer horizon is taken if it lowers the cost of the runs between the covered states by this factor, or by the
# second if its QP would not fit a microcontroller.
_WORTH_A_LONGER_HORIZON, _WORTH_A_LARGE_QP = 1.05, 1.15
_LONGEST_HORIZON = 80
_STEPS_A_HORIZON = 4

_CONTRACTIONS = (0.997, 0.99, 0.98, 0.96, 0.93)
_COSTLY_CONTRACTIONS = (0.99, 0.96, 0.9)
_SWITCHES, _LEAST_STEPS, _MOST_STEPS = 24, 80, 400
# The runs start at these shares of the way to the domain's edge. Above two states a step is dear, so there are fewer.
_DEPTHS = (0.15, 0.9, 0.5, 0.15)
# Switching holds a run back if it leaves it this share of its progress, and it contracts by less than this.
_HELD_BACK, _SLOW = 0.25, 0.97
_SETTLED, _AT_REST = 0.05, 1e-3
# A run swings if it travels this many times its extent, and makes less progress than this.
_ROUNDS, _NO_PROGRESS = 4.0, 0.02
_FAILURES = (InfeasibleError, SolverError, ComplexityError)


def tried_out(design: Design, horizon_is_free: bool, rung: Callable[[float], Sets]) -> Design:
    """The first of ever larger designs whose runs settle. ``rung`` designs the sets for a stronger contraction."""
    if horizon_is_free:
        design = _with_cheap_horizon(design)
    if not (trouble := _trouble(design)):
        return _noting(design, _name(design), "its trial runs settle")
    design = _noting(design, _name(design), f"its trial runs {trouble}")
    horizon = 4 * design.n_max[0]
    if horizon_is_free and horizon <= _LONGEST_HORIZON and not _trouble(_with_horizon(design, horizon)):
        if not _trouble(_with_horizon(design, horizon // 2)):
            horizon //= 2
        return _noting(_with_horizon(design, horizon), f"horizon {horizon}", "its trial runs settle")
    if ladder := _ladder(design, rung):
        return _noting(replace(design, ladder=ladder), "a ladder", "taken, as it makes each switch contract more")
    if trouble == "swing":
        warn(
            "the design keeps its limits, but its trial runs swing without settling, and no longer horizon or stronger "
            "contraction was found that mends it; try longer dwell times, or other weights Q and R"
        )
    return design


def _name(design: Design) -> str:
    return f"horizon {max(design.n_max)}"


def _noting(design: Design, candidate: str, verdict: str) -> Design:
    return replace(design, record=(*design.record, (candidate, "", "", verdict)))


def _with_horizon(design: Design, steps: int) -> Design:
    horizons = (steps,) * len(design.later)
    return replace(design, settings=design.settings | {"horizon": horizons}, n_min=horizons, n_max=horizons)


def _engine(design: Design) -> Engine:
    engine = Engine(design, get_solver(), False, Problems(design, writes_out=False))
    engine.names_ranges = False
    return engine


def _steps(engine: Engine, trial: Trial) -> Iterator[tuple[Array, Array, Plan]]:
    """Each state, the input before it, and its plan. A run is only computed as far as it is looked at."""
    x, memory, last = trial.start, engine.start(trial.last_input), first_input(engine, trial)
    # The sets are for the state that goes with the mode, which all inputs reach that much later.
    stated = engine.form.plant
    plant = World(stated._replace(delay=stated.history.delays)).stepper(last)
    for step, mode in enumerate(trial.modes):
        plan, memory = engine.step(
            memory, x, mode, trial.references or Reference(engine.form.modes[mode].held[: len(x)])
        )
        yield x, last, plan
        last = np.asarray(plan.u)
        x = plant(step, x, last, mode)


def _with_cheap_horizon(design: Design) -> Design:
    """The shortest horizon that does about as well as longer ones, in runs between what the design covers."""

    @cache
    def cost(horizon: int, steps: int) -> tuple[float, int]:
        engine = _engine(_with_horizon(design, horizon))
        try:
            outcomes = [_cost(engine, trial) for trial in _journeys(design, steps)]
        except _FAILURES:
            return np.inf, steps
        return sum(own for own, _ in outcomes), max((bent for _, bent in outcomes), default=0)

    best = USUAL_HORIZON
    # A horizon that sees most of the steps that limits bend has little to gain.
    while (longer := 4 * best) <= _LONGEST_HORIZON and cost(best, steps := _STEPS_A_HORIZON * longer)[1] > 1.5 * best:
        good_enough = (_WORTH_A_LONGER_HORIZON if _fits(design, longer) else _WORTH_A_LARGE_QP) * cost(longer, steps)[0]
        if cost(best, steps)[0] <= good_enough:
            break
        design = _noting(
            design,
            f"horizon {best}",
            f"costs {cost(best, steps)[0] / cost(longer, steps)[0]:.3g} times as much as {longer}",
        )
        if cost(2 * best, steps)[0] <= good_enough:
            return _with_horizon(design, 2 * best)
        best = longer
    return _with_horizon(design, best)


def _fits(design: Design, horizon: int) -> bool:
    problems = Problems(_with_horizon(design, horizon))
    keys = (Key(Phase.TRACKING, 0, mode, funnel.entry) for mode, funnel in enumerate(design.later))
    return all(len(problems.problem(key).weights) <= FITTING_VARIABLES for key in keys)


def _cost(engine: Engine, trial: Trial) -> tuple[float, int]:
    """That of a run until it is at rest, and the number of its steps that are not the LQR's."""
    total, bent, form = 0.0, 0, engine.form
    for mode, (x, last, plan) in zip(trial.modes, _steps(engine, trial), strict=True):
        model, u = form.plant.models[mode], np.asarray(plan.u)
        terms = ((x - target_of(plan).x, model.Q), (u - plan.target_input, model.R), (u - last, model.R_rate))
        stage = float(sum(off @ weight @ off for off, weight in terms))
        total, bent = total + stage, bent + plan.constrained
        if form.shares_centre and stage < _AT_REST * total and plan.cost < _AT_REST * total:
            break
    return total, bent


def _journeys(design: Design, steps: int) -> list[Trial]:
    """The scenario, or else the way from the first covered state to the last, with fastest and with no switching."""
    points, scenario, rules = design.cover.points, design.cover.scenario, design.form.rules
    if scenario is not None and scenario.x0 is not None:
        start, goal, last_input = scenario.x0, scenario.reference, scenario.u0
    elif points:
        start, goal, last_input = points[0], points[-1] if len(points) > 1 else None, None
    else:
        return []
    reference = Reference(design.form.plant.models[0].home if goal is None else goal)
    return [
        Trial(start, signal, reference, last_input) for signal in dict.fromkeys([rules.fastest(0, steps), (0,) * steps])
    ]


def _ladder(design: Design, rung: Callable[[float], Sets]) -> tuple[Sets, ...]:
    """A rung that asks for more than the LQRs give by themselves only adds cost."""
    form = design.form
    own_decay = max(spectral_radius(mode.closed) ** time for mode, time in zip(form.modes, form.dwell, strict=True))
    ladder, has_room = [], form.shares_centre and any(form.successors) and not design.predicts_loads
    with suppress(CollapseError, ComplexityError, NotConvergedError, SolverError):
        for contraction in _CONTRACTIONS if form.size <= 2 else _COSTLY_CONTRACTIONS:
            if has_room and own_decay <= contraction < design.contraction:
                ladder.append(rung(contraction))
    return tuple(ladder)


def _trouble(design: Design) -> str:
    """Whether runs from inside the domain and from its edge "swing", or "linger" under fast switching. Or ""."""
    form, engine, generator = design.form, _engine(design), np.random.default_rng(0)
    steps = int(np.clip(_SWITCHES * max(form.dwell), _LEAST_STEPS, _MOST_STEPS))
    signal = form.rules.fastest(0, steps)
    switches = np.count_nonzero(np.diff(signal))
    with suppress(*_FAILURES):
        for depth in _DEPTHS if form.size <= 2 else _DEPTHS[:2]:
            ray = np.pad(generator.normal(size=form.n_states), (0, form.size - form.n_states)) * form.unit
            start = depth * ray * reach(design.later[0].sets[0], ray)
            if not design.is_sure_to_settle and _progress(engine, start, (0,) * steps)[1]:
                return "swing"
            if switches >= _SWITCHES // 4:
                switched, swings = _progress(engine, start, signal)
                if switched < -switches * np.log(_SLOW):
                    alone, _ = _progress(engine, start, (0,) * steps)
                    if alone <= 1:
                        break  # the plant is too slow for runs of this length to tell
                    if switched < _HELD_BACK * alone:
                        return "swing" if swings else "linger"
    return ""


def _progress(engine: Engine, z: Array, modes: tuple[int, ...]) -> tuple[float, bool]:
    """The logarithm of the factor by which a run shrinks, each end taken at its largest, and whether it swings.

    Where a switch moves the centre, the run is measured from one that starts at rest.
    """
    form, mode = engine.form, engine.form.modes[0]
    centre, unit = mode.held[: form.n_states], form.unit[: form.n_states]
    run = _steps(engine, Trial(centre + z[: form.n_states], modes))
    at_rest = (x for x, _, _ in _steps(engine, Trial(centre, modes)))
    path: list[Array] = []
    for x, _, _ in run:
        path.append((x - (centre if form.shares_centre else next(at_rest))) / unit)
        if np.abs(path[-1]).max() < _SETTLED * np.abs(path[0]).max():
            return -np.log(_SETTLED) * len(modes) / len(path), False
    sizes, quarter = np.abs(path).max(axis=1), len(path) // 4
    progress = float(np.log(sizes[:quarter].max() / sizes[-quarter:].max()) * 4 / 3)
    travelled = np.abs(np.diff(path[quarter:], axis=0)).max(axis=1).sum()
    is_stuck = np.log(sizes[quarter : 2 * quarter].max() / sizes[-quarter:].max()) < _NO_PROGRESS
    return progress, bool(is_stuck and travelled > _ROUNDS * np.ptp(path[quarter:], axis=0).max())
