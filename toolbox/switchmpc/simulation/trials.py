"""Settings that a design chooses by trying itself in closed loop: its horizon, and a ladder of contractions."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np

from switchmpc_solvers import get_solver

from ..arrays import Array
from ..errors import CollapseError, ComplexityError, InfeasibleError, SolverError
from ..form.lqr import spectral_radius
from ..online.design import Design
from ..online.engine import Engine
from ..online.problems import Problems
from ..online.targets import Reference
from ..sets.choice import Sets
from ..sets.coverage import reach
from .loop import Trial, model_plant, run_loop

USUAL_HORIZON = 5
# A longer horizon is taken if it lowers the cost of the trial runs by this factor.
_WORTH_A_LONGER_HORIZON = 1.05
_LONGEST_HORIZON = 80
_STEPS_A_HORIZON = 6

_CONTRACTIONS = (0.997, 0.99, 0.98, 0.96, 0.93)
_COSTLY_CONTRACTIONS = (0.99, 0.96, 0.9)
_SWITCHES = 24
_MOST_STEPS = 400
# The trial runs start at these shares of the way to the domain's edge.
_DEPTHS = (0.5, 0.15, 0.5, 0.15)
# Switching holds a run back if it leaves it this share of its progress, and it contracts by less than this.
_HELD_BACK, _SLOW = 0.25, 0.97
_SETTLED = 0.05


def _engine(design: Design) -> Engine:
    engine = Engine(design, get_solver(), False, Problems(design, writes_out=False))
    engine.names_ranges = False
    return engine


def with_best_horizon(design: Design) -> Design:
    """The shortest horizon that does about as well as longer ones, in runs between what the design covers."""

    def with_horizon(steps: int) -> Design:
        horizons = (steps,) * len(design.later)
        return replace(design, settings=design.settings | {"horizon": horizons}, n_min=horizons, n_max=horizons)

    @cache
    def cost(horizon: int, steps: int) -> float:
        try:
            engine = _engine(with_horizon(horizon))
            return sum(_cost(engine, trial) for trial in _journeys(design, steps))
        except (InfeasibleError, SolverError, ComplexityError):
            return np.inf

    best = USUAL_HORIZON
    while (longer := 4 * best) <= _LONGEST_HORIZON:
        steps = _STEPS_A_HORIZON * longer
        good_enough = _WORTH_A_LONGER_HORIZON * cost(longer, steps)
        if cost(best, steps) <= good_enough:
            break
        if cost(2 * best, steps) <= good_enough:
            return with_horizon(2 * best)
        best = longer
    return with_horizon(best)


def _cost(engine: Engine, trial: Trial) -> float:
    return float(run_loop(engine, trial, model_plant(engine), lambda record: record.stage_costs.sum()))


def _journeys(design: Design, steps: int) -> list[Trial]:
    """The scenario, or else the way from the first covered state to the last, with fastest and with no switching."""
    points, scenario, rules = design.cover.points, design.cover.scenario, design.form.rules
    if scenario is not None and scenario.x0 is not None:
        start, goal, last_input = scenario.x0, scenario.reference, scenario.u0
    elif points:
        start, goal, last_input = points[0], points[-1] if len(points) > 1 else None, None
    else:
        return []
    signals = dict.fromkeys([rules.fastest(0, steps), (0,) * steps])
    return [Trial(start, signal, None if goal is None else Reference(goal), last_input) for signal in signals]


def with_ladder(design: Design, rung: Callable[[float], Sets]) -> Design:
    """Add stronger contractions if fast switching holds runs back. ``rung`` designs the sets for one."""
    form = design.form
    if not form.shares_centre or design.is_off_trim or not _is_held_back(design):
        return design
    # A rung that asks for more than the LQRs give by themselves only adds cost.
    own_decay = max(spectral_radius(mode.closed) ** time for mode, time in zip(form.modes, form.dwell, strict=True))
    ladder = []
    with suppress(CollapseError, ComplexityError):
        for contraction in _CONTRACTIONS if form.size <= 2 else _COSTLY_CONTRACTIONS:
            if own_decay <= contraction < design.contraction:
                ladder.append(rung(contraction))
    return replace(design, ladder=tuple(ladder))


def _is_held_back(design: Design) -> bool:
    form = design.form
    steps = min(_SWITCHES * max(form.dwell), _MOST_STEPS)
    signal = form.rules.fastest(0, steps)
    switches = np.count_nonzero(np.diff(signal))
    if switches < _SWITCHES // 4:
        return False
    engine, funnel, mode = _engine(design), design.later[0], form.modes[0]
    plant, generator = model_plant(engine), np.random.default_rng(0)

    def progress(z: Array, modes: tuple[int, ...]) -> float:
        """The logarithm of the factor by which the run shrinks, each of its ends taken at its largest."""
        x, sizes = z[: form.n_states] + mode.held[: form.n_states], []
        last_input = mode.absolute_input(z, np.zeros(form.n_inputs))
        clock = engine.start(last_input)
        for step, index in enumerate(modes):
            sizes.append(np.abs((x - mode.held[: form.n_states]) / form.unit[: form.n_states]).max())
            if sizes[-1] < _SETTLED * sizes[0]:
                return -np.log(_SETTLED) * len(modes) / step
            plan, clock = engine.step(clock, x, index)
            x = plant(step, x, np.asarray(plan.u), index)
        quarter = len(sizes) // 4
        return float(np.log(max(sizes[:quarter]) / max(sizes[-quarter:])) * 4 / 3)

    with suppress(InfeasibleError, SolverError):
        for depth in _DEPTHS:
            ray = generator.normal(size=form.size) * form.unit
            start = depth * ray * reach(funnel.sets[0 if design.cores is None else -1], ray)
            switched = progress(start, signal)
            if switched < -switches * np.log(_SLOW):
                alone = progress(start, (0,) * steps)
                if alone > 1 and switched < _HELD_BACK * alone:
                    return True
    return False
