"""The LPs of the geometry, with back-end errors translated."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

import numpy as np

from switchmpc_solvers import BackendError, batch_lp, kept_lp, lp

from .. import tolerances
from ..arrays import Array, Indices
from ..errors import SolverError
from ..progress import check_time

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")
_SMALL_LP = 8000


def _translated(solve: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    @wraps(solve)
    def translated(*arguments: Arguments.args, **options: Arguments.kwargs) -> Answer:
        check_time()
        try:
            return solve(*arguments, **options)
        except BackendError as error:
            raise SolverError(str(error)) from error

    return translated


maximize = _translated(lp.maximize)
least_violation = _translated(lp.least_violation)
supports = _translated(batch_lp.supports)


class KeptLP(kept_lp.KeptLP):
    maximize = _translated(kept_lp.KeptLP.maximize)


class SparseLP(kept_lp.SparseLP):
    maximize = _translated(kept_lp.SparseLP.maximize)


def maximize_by_parts(c: Array, A: Array, b: Array) -> lp.LPAnswer:
    """For many more rows than matter, with ``b ≥ 0``: bring in the rows that the answer breaks, until it breaks none.

    The answer has no multipliers.
    """
    size = len(c)
    if len(A) <= 8 * size:
        return maximize(c, A, b)
    norms = np.linalg.norm(A, axis=1)
    norms[norms == 0] = 1.0
    chosen = np.zeros(len(A), dtype=bool)
    excess = A @ c / norms
    # A far wall keeps each LP bounded.
    wall, distance = c[None] / np.linalg.norm(c), [tolerances.LOOSEST_BOUND]
    while True:
        worst = np.argsort(-excess)[: 2 * size]
        chosen[worst[excess[worst] > 0]] = True
        answer = maximize(c, np.vstack([A[chosen], wall]), np.append(b[chosen], distance))
        if not answer.x.size:
            return maximize(c, A, b)
        excess = np.where(chosen, 0.0, np.maximum(A @ answer.x - b - tolerances.RANK, 0.0) / norms)
        if not excess.any():
            return maximize(c, A, b) if wall[0] @ answer.x > distance[0] / 2 else answer._replace(duals=b[:0])


def farthest_along(along: Array, G: Array, b: Array, most: float) -> float:
    """The largest ``t ≤ most`` with ``t * along + G @ y ≤ b`` for some ``y``, where ``b ≥ 0``.

    A large set of ``y`` is degenerate, which suits the dual simplex method on the rows that turn out to matter.
    """
    rows = np.column_stack([along, G])
    if rows.size <= _SMALL_LP:
        first = np.eye(1, rows.shape[1])
        return maximize(first[0], np.vstack([rows, first]), np.append(b, most)).value
    return _translated(kept_lp.maximize_first)(rows, b, most)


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
