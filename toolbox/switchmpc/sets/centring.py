"""Centres that are safe under switching, for modes that share none."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from .. import limits, tolerances
from ..arrays import Array
from ..errors import CollapseError, DesignError
from ..form.labels import direction_name
from ..form.standard import Form
from ..form.steady import analytic_centre, deepest, resting_directions
from ..geometry.body import Body
from ..geometry.simplify import Simplifier
from ..progress import Progress
from .budget import Budget
from .limit import Disturbances, approach, next_domains

Result = TypeVar("Result")
_ROUGH_FACETS = 100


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
            chains = [approach(form, m, target, simplify, disturbances[m]) for m, target in enumerate(sets)]
            domains = [chain[0] for chain in chains]
            centres, change = [], 0.0
            for m, mode in enumerate(form.modes):
                later = [(domain.H, shift) for domain, shift in next_domains(form, m, domains)]
                rows = np.vstack([chains[m][-2].H, *(H for H, _ in later)])
                bounds = np.concatenate([np.ones(len(chains[m][-2].H)), *(1 - H @ shift for H, shift in later)])
                middle = _middle(form, m, rows, bounds)
                slack = bounds - rows @ middle[: form.size]
                change = max(change, ((sets[m].support(rows) - bounds) / slack).max())
                sets[m] = simplify(Body(rows / slack[:, None]))
                centres.append(np.concatenate([mode.centre, mode.rest]) + middle)
            form = form.recentred(centres)
            if change <= max(accuracy, 4 * simplify.error):
                break
            progress.tick()
    return form


def _middle(form: Form, index: int, rows: Array, bounds: Array) -> Array:
    """The steady ``[z, v]`` in the middle of ``rows @ z ≤ bounds``."""
    mode = form.modes[index]
    flat = resting_directions(mode.A, mode.B, mode.unit)
    rows = np.vstack([np.pad(rows, ((0, 0), (0, form.n_inputs))), mode.step_rows])
    bounds = np.append(bounds, np.ones(len(mode.step_rows)))
    found = deepest(flat, rows, bounds, mode.unit)
    if found.depth <= tolerances.STRICTLY_INSIDE:
        raise no_safe_steady_state(
            form, index, direction_name(np.abs(rows[found.tight] * mode.unit).max(axis=0), form.names)
        )
    return analytic_centre(flat, rows, bounds, found.point, rows[:0], bounds[:0])


def no_safe_steady_state(form: Form, mode: int, cause: str) -> DesignError:
    ranges_too = (
        " or a range that the design chose for a state with no limit" if form.placement.ranges.is_working.any() else ""
    )
    return DesignError(
        f"{form.graph.describe(mode)} has no steady state that is safe under switching: from each, some switching "
        f"with {form.graph.timing_text} breaks a limit{ranges_too}, whatever the controller does. "
        f"It comes down to {cause}"
    )
