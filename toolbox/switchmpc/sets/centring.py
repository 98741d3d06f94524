"""Centres that are safe under switching, for modes that share none."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from .. import limits, tolerances
from ..arrays import Array
from ..errors import CollapseError, DesignError
from ..form.labels import direction_name
from ..form.lqr import powers
from ..form.standard import Form
from ..form.steady import Flat, analytic_centre, deepest, held_points, resting_directions
from ..geometry.body import Body
from ..geometry.located import Located
from ..geometry.lp import least_violation
from ..geometry.simplify import Simplifier
from ..progress import Progress
from .budget import Budget
from .clocks import ClockBuilder, NoWayError
from .disturbance import FILLED, Disturbance
from .limit import Disturbances, approach

Result = TypeVar("Result")
_ROUGH_FACETS = 100
_ECHOES = 200


def on_safe_centres(
    form: Form, work: Callable[[Form], Result], disturbances: Disturbances | None = None, budget: Budget | None = None
) -> tuple[Form, Result]:
    """Do the work on the form. If a switch takes a centre out of its sets, do it again on the deepest safe ones."""
    try:
        return form, work(form)
    except CollapseError:
        if form.shares_centre:
            raise
    form = _safely_centred(form, disturbances or [None] * len(form.modes), budget)
    return form, work(form)


def require_room_for_the_lqr(form: Form, disturbances: Sequence[Disturbance]) -> None:
    """Spare a search for safe centres, if no centre at all has a terminal set.

    Such a set holds all that the disturbances add up to under the LQR, and that is the same about each steady state.
    """
    for index in form.graph.lasting_modes if disturbances else ():
        mode, W = form.modes[index], disturbances[index]
        if W.wrong_steps(mode):
            continue  # what a wrong model adds depends on the centre
        under_lqr = mode.all_rows @ np.vstack([np.eye(form.size), mode.K])
        echoes = under_lqr @ np.array(powers(mode.closed, _ECHOES))
        taken = W.support(echoes.reshape(-1, form.size)).reshape(_ECHOES, -1).sum(axis=0)
        steady = resting_directions(mode.A, mode.B, mode.unit).basis
        if least_violation(mode.all_rows @ steady, 1 - taken).value > tolerances.CONSTRAINT:
            raise CollapseError(FILLED)


def _safely_centred(form: Form, disturbances: Disturbances, budget: Budget | None) -> Form:
    """The iteration for the limit, from outside, with each centre moved to the middle of its set after each round.

    A compact convex set that can be kept for ever holds a steady state. So if none is left, the limit is empty.
    With a ``budget`` it is rough, and counts its work.
    """
    if budget is None:
        simplify, accuracy = Simplifier(form.size, outward=True), tolerances.INVARIANCE
    else:
        simplify = Simplifier(form.size, _ROUGH_FACETS, outward=True, count_work=budget.spend_on_a_hull)
        accuracy = tolerances.WIDEST_STOP
    sets = [mode.X for mode in form.modes]
    with Progress("safe steady states") as progress:
        for _ in range(limits.ROUNDS):
            centres, change = [], 0.0
            for m, (parts, told) in enumerate(_next_round(form, sets, simplify, disturbances)):
                mode, (rows, bounds) = form.modes[m], _rows_of(parts)
                middle = _middle(form, m, *_rows_of([*parts, *told]))
                slack = bounds - rows @ middle[: form.size]
                change = max(change, ((sets[m].support(rows) - bounds) / slack).max())
                sets[m] = simplify(Body(rows / slack[:, None]))
                centres.append(np.concatenate([mode.centre, mode.rest]) + middle)
            form = form.recentred(centres)
            if change <= max(accuracy, 4 * simplify.error):
                break
            progress.tick()
    return form


def _next_round(
    form: Form, sets: list[Body], simplify: Simplifier, disturbances: Disturbances
) -> list[tuple[list[Located], list[Located]]]:
    """Return for each mode the parts of its next set, and the further sets in which its centre has to lie."""
    graph, builder = form.graph, ClockBuilder(form, simplify, disturbances, keeps_room=False)
    chains = [
        [own] if graph.is_brief(m) else approach(form, m, own, simplify, disturbances[m]) for m, own in enumerate(sets)
    ]
    found = []
    for m in graph.modes:
        try:
            clocks = builder.of(m, [chain[0] for chain in chains], 1.0)
        except NoWayError:
            raise _no_controller(form, m, any(disturbances)) from None
        if graph.is_brief(m):
            found.append(([clocks.by_age[0]], list[Located]()))
        else:
            staying = Located(chains[m][-2], np.zeros(form.size))
            found.append(([staying, *clocks.at_full_notice()], clocks.within(graph.told_at_once(m))))
    return found


def _rows_of(sets: list[Located]) -> tuple[Array, Array]:
    return np.vstack([each.body.H for each in sets]), np.concatenate([each.bounds for each in sets])


def _middle(form: Form, index: int, rows: Array, bounds: Array) -> Array:
    """The ``[z, v]`` in the middle of ``rows @ z ≤ bounds``. It is steady, or for a brief mode its input is."""
    mode = form.modes[index]
    if mode.is_brief:
        flat = Flat(0 * mode.unit, held_points(mode.source).basis)
    else:
        flat = resting_directions(mode.A, mode.B, mode.unit)
    rows = np.vstack([np.pad(rows, ((0, 0), (0, form.n_inputs))), mode.step_rows])
    bounds = np.append(bounds, np.ones(len(mode.step_rows)))
    found = deepest(flat, rows, bounds, mode.unit)
    if found.depth <= tolerances.STRICTLY_INSIDE:
        cause = direction_name(np.abs(rows[found.tight] * mode.unit).max(axis=0), form.names)
        if mode.is_brief:
            raise DesignError(
                f"{form.graph.describe(index)} has no safe start under an input that stays, with "
                f"{form.graph.timing_text}. It comes down to {cause}"
            )
        raise no_safe_steady_state(form, index, cause)
    return analytic_centre(flat, rows, bounds, found.point, rows[:0], bounds[:0])


def _no_controller(form: Form, mode: int, is_disturbed: bool) -> DesignError:
    return CollapseError(
        f"no controller exists for {form.graph.timing_text}: from each state in {form.graph.describe(mode)}, some "
        f"switching{' and disturbance' * is_disturbed} breaks a limit{_ranges_too(form)}, whatever the inputs"
    )


def _ranges_too(form: Form) -> str:
    return " or a range that the design chose for a state with no limit" * bool(form.placement.ranges.is_working.any())


def no_safe_steady_state(form: Form, mode: int, cause: str) -> DesignError:
    return DesignError(
        f"{form.graph.describe(mode)} has no steady state that is safe under switching: from each, some switching "
        f"with {form.graph.timing_text} breaks a limit{_ranges_too(form)}, whatever the controller does. "
        f"It comes down to {cause}"
    )
