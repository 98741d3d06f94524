"""What an observer's bounds prove, and what they cost."""

from typing import NamedTuple

import numpy as np

from ..form.rows import Kind, limit_name
from ..form.standard import Form
from ..sets.checker import Checker
from ..sets.conditions import check_cores
from .error_runs import ModeError, limit_rows, slowest_error, watched_limits
from .error_sets import ErrorBounds
from .observer import Observer


class Margin(NamedTuple):
    """What is taken off a limit, and the share of its distance from the centre that this is."""

    mode: str
    limit: str
    amount: str
    share: str


def check_observer(checker: Checker, form: Form, observer: Observer, errors: ErrorBounds | None) -> str:
    """Return the guarantee of the whole design."""
    if errors is None:
        decay, where = slowest_error(form, ModeError.of_modes(form.plant, [mode.gain for mode in observer.modes]))
        checker.note(f"no growth of the observer's error was found; it is slowest {where}", 1 - decay)
        return "the inputs keep their limits and rates. The design is not certified, so nothing else is promised"
    check_cores(checker, form, errors.loop, errors.sets, 1.0, ", observer's error", has_states=False)
    guarantee = (
        "from an estimate in the domain and an allowed first error, each step finds an input and the true plant keeps "
        "its limits for ever, under all noise and loads within their bounds"
    )
    if form.plant.hides_states:
        guarantee += (
            ". This assumes that the plant starts at rest in its first mode, under the last_input and the last_load "
            "that reset is given. Only its outputs may differ from that rest, if they are given as the estimate"
        )
    return guarantee


def limits_given_up(form: Form, errors: ErrorBounds) -> list[Margin]:
    """``form`` has the limits of the true plant."""
    plant, states, margins = form.plant, form.n_states, []
    lifted = plant.unshown(np.eye(plant.n_shown))
    for index, (mode, losses) in enumerate(zip(form.modes, errors.losses, strict=True)):
        model, unit = mode.source.model, plant.shown(mode.given_unit[:states])
        limits, own = watched_limits(model), len(model.X.b) + len(model.feedthrough.b)
        distances = limits.b - limits.A @ mode.centre_pair
        for row, (normal, loss, distance) in enumerate(zip(limit_rows(model), losses, distances, strict=True)):
            if normal.any() and np.isfinite(distance):
                kind = Kind.STATE if row < own else Kind.STATE_RANGE
                name = limit_name(kind, lifted @ normal * unit, plant.shown_labels.names).removeprefix("the ")
                margins.append(Margin(form.graph.label(index), name, f"{loss:.3g}", f"{loss / distance:.1%}"))
    return margins
