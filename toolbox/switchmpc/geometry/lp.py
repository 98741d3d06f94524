"""The LPs of the geometry, with back-end errors translated."""

import numpy as np

from switchmpc_solvers import BackendError, lp

from .. import tolerances
from ..arrays import Array, Indices
from ..errors import SolverError
from ..progress import check_time


def maximize(c: Array, A: Array, b: Array) -> lp.LPAnswer:
    check_time()
    try:
        return lp.maximize(c, A, b)
    except BackendError as error:
        raise SolverError(str(error)) from error


def least_violation(G: Array, h: Array) -> lp.LPAnswer:
    try:
        return lp.least_violation(G, h)
    except BackendError as error:
        raise SolverError(str(error)) from error


def column_scale(H: Array) -> Array:
    """Factors that bring each column's largest entry to 1."""
    largest = np.abs(H).max(axis=0, initial=0.0)
    return 1 / np.where(largest > 0, largest, 1.0)


class ScaledRows:
    """``Hx ≤ 1`` as ``rows @ y ≤ bounds`` with ``x = scale * y``, and with rows of unit length."""

    def __init__(self, H: Array) -> None:
        self.scale = column_scale(H)
        norms = np.linalg.norm(H * self.scale, axis=1)
        self.bounds = 1 / np.where(norms > 0, norms, 1.0)
        self.rows = H * self.scale * self.bounds[:, None]

    def farthest(self, direction: Array) -> tuple[float, Array | None]:
        """The support in this direction, and where it is reached unless it is infinite."""
        answer = maximize(direction * self.scale, self.rows, self.bounds)
        return answer.value, answer.x * self.scale if answer.x.size else None


def needed_rows(H: Array, first: int = 0) -> Indices:
    """The rows of ``Hx ≤ 1`` that the others do not imply. Rows before ``first`` are kept untested."""
    form = ScaledRows(H)
    rows, bounds = form.rows, form.bounds
    scaled = rows / bounds[:, None]
    keep = np.ones(len(H), dtype=bool)
    # A row is needed if the ray along its own normal meets it before any other row.
    plain = np.zeros(len(H), dtype=bool)
    for start in range(first, len(H), 256):
        products = scaled[start : start + 256] @ scaled.T
        rays, met = np.arange(len(products)), products.argmax(axis=1)
        nearest = products[rays, met]
        products[rays, met] = 0.0
        plain[met[nearest > products.max(axis=1) * (1 + tolerances.INCLUSION)]] = True
    for row in range(len(H) - 1, first - 1, -1):
        if not plain[row]:
            own = bounds[row]
            bounds[row] = 2 * own  # lifting the row, not dropping it, keeps the LP bounded
            keep[row] = maximize(rows[row], rows[keep], bounds[keep]).value > own * (1 + tolerances.REDUNDANT)
            bounds[row] = own
    return np.flatnonzero(keep)
