"""The image of a set by Fourier-Motzkin elimination, which needs no vertices."""

import numpy as np

from .. import limits, tolerances
from ..arrays import Array
from ..errors import ComplexityError
from .analysis import find_frame
from .conversion import Rows, minimal_rows, unit_rows
from .frame import Frame


def rows_of_image(A: Array, b: Array, frame: Frame, M: Array) -> Rows:
    """Eliminate ``x`` from the set's rows and ``y = M x``. A table holds a row as ``[on x, on y, bound]``."""
    outputs, size = M.shape
    table = np.column_stack([A, np.zeros((len(b), outputs)), b])
    rows = table[frame.rows]
    equations = np.vstack([table[list(frame.equalities)], np.column_stack([M, -np.eye(outputs), np.zeros(outputs)])])
    unit = np.abs(frame.basis).max(axis=1, initial=0.0)
    unit = np.where(unit > 0, unit, np.where(frame.centre != 0, np.abs(frame.centre), 1.0))
    # Each equation that still has some x gives that x in terms of the rest.
    while (weight := np.abs(equations[:, :size]) * unit).any():
        line = int(np.flatnonzero(weight.max(axis=1))[0])
        column, solved = int(weight[line].argmax()), equations[line]
        rows, equations = (
            _combined(part, -np.outer(part[:, column] / solved[column], solved))
            for part in (rows, np.delete(equations, line, axis=0))
        )
    while rows[:, :size].any():
        rows = _tidy(_eliminate_cheapest(rows, size))
    image = _tidy(np.vstack([rows, equations, -equations])[:, size:])
    return image[:, :-1], image[:, -1]


def _combined(first: Array, second: Array) -> Array:
    """The sum, in which what cancels to rounding is zero."""
    total = first + second
    total[np.abs(total) <= tolerances.CANCELLED * (np.abs(first) + np.abs(second))] = 0.0
    return total


def _tidy(table: Array) -> Array:
    A, b = unit_rows(table[:, :-1], table[:, -1])
    # The set is not empty, so a row with nothing left on it says nothing.
    A, b = A[A.any(axis=1)], b[A.any(axis=1)]
    frame = find_frame(A, b)
    if frame is None:
        raise ComplexityError("a set is too thin, for its distance from the origin, for its image to be found")
    return np.column_stack(minimal_rows(A, b, frame))


def _eliminate_cheapest(rows: Array, size: int) -> Array:
    """Of the first ``size`` columns that are in use, eliminate the one that makes the fewest new rows."""
    used = np.flatnonzero(rows[:, :size].any(axis=0))
    pairs = (rows[:, used] > 0).sum(axis=0) * (rows[:, used] < 0).sum(axis=0)
    if pairs.min() > 10 * limits.FACETS:
        raise ComplexityError(f"a projection needs {pairs.min()} rows, above the limit of {10 * limits.FACETS}")
    slope = rows[:, used[pairs.argmin()]]
    up, down = (grid.ravel() for grid in np.meshgrid(np.flatnonzero(slope > 0), np.flatnonzero(slope < 0)))
    return np.vstack([rows[slope == 0], _combined(-slope[down, None] * rows[up], slope[up, None] * rows[down])])
