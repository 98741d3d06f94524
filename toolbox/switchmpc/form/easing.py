"""Limits on which all steady states lie, such as a least speed of 0, moved out just enough for a design to exist."""

from dataclasses import replace

import numpy as np

from .. import tolerances
from ..geometry.shape import Shape
from .extended import Extended, extend
from .plant import Model
from .rows import Kind
from .steady import deepest_steady_state


def eased(mode: Extended) -> tuple[Extended, str]:
    """Return the mode with such limits on states and outputs eased, and their names. Those of inputs never are."""
    moved = np.zeros(len(mode.limits), dtype=bool)
    while abs((found := deepest_steady_state(mode)).depth) <= tolerances.STRICTLY_INSIDE:
        rows = found.tight[mode.limits.are(Kind.STATE, Kind.OUTPUT)[found.tight] & ~moved[found.tight]]
        if not len(rows):
            break
        moved[rows] = True
        model = mode.model
        for row in rows:
            model = _with_row_eased(model, mode, row)
        mode = extend(model, mode.history)
    return mode, mode.limit_names(moved) if moved.any() else ""


def _with_row_eased(model: Model, mode: Extended, row: int) -> Model:
    is_on_state = mode.limits.kinds[row] == Kind.STATE
    limit, source = model.X if is_on_state else model.Y, mode.limits.sources[row]
    assert limit is not None
    width = limit.b[source] + limit.support(-limit.A[[source]])[0]
    if not 0 < width < tolerances.HUGE_BOUND:
        width = 2 * np.abs(mode.rows[row]) @ mode.unit
    wider = _moved_out(limit, source, tolerances.EASING * width)
    if not is_on_state:
        return replace(model, Y=wider)
    # The last rows of X may come from Y, which has to follow.
    if model.Y is not None and not np.any(model.D) and (of_y := source - len(limit.b) + len(model.Y.b)) >= 0:
        model = replace(model, Y=_moved_out(model.Y, of_y, tolerances.EASING * width))
    return replace(model, X=wider)


def _moved_out(limit: Shape, row: int, amount: float) -> Shape:
    return Shape(limit.A, limit.b + amount * (np.arange(len(limit.b)) == row))
