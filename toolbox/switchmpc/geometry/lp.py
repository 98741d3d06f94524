"""The LPs of the geometry, with back-end errors translated."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

import numpy as np

from switchmpc_solvers import BackendError, CheckedQP, batch_lp, kept_lp, lp
from switchmpc_solvers.checked import go_on_from
from switchmpc_solvers.tolerances import RESIDUAL

from .. import tolerances
from ..arrays import Array, Indices
from ..errors import SolverError
from ..progress import check_time, seconds_left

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
            check_time()
            raise SolverError(str(error)) from error

    return translated


maximize = _translated(lp.maximize)
least_violation = _translated(lp.least_violation)
supports = _translated(batch_lp.supports)


class KeptLP(kept_lp.KeptLP):
    def maximize(self, c: Array, seconds: float = np.inf) -> lp.LPAnswer:
        return _translated(super().maximize)(c, min(seconds, seconds_left()))


class SparseLP(kept_lp.SparseLP):
    def maximize(self, c: Array, seconds: float = np.inf) -> lp.LPAnswer:
        return _translated(super().maximize)(c, min(seconds, seconds_left()))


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
    """The largest ``t ≤ most`` with ``t * along + G @ y ≤ b`` for some ``y``, where ``b ≥ 0`` and ``t = 1`` fits.

    A large set of ``y`` is too degenerate for a simplex method. A small cost on ``y`` mends that, at the price of an
    answer that can fall a little short.
    """
    if (1 + len(G)) * (1 + G.shape[1]) <= _SMALL_LP:
        rows = _with_a_cap(along, G)
        return maximize(rows[0], rows, np.append(most, b)).value
    return max(farthest_with_witness(along, G, b, most)[0], 1.0)


def farthest_with_witness(along: Array, G: Array, b: Array, most: float) -> tuple[float, Array]:
    """The same ``t``, by that small cost, and a ``y`` that goes with it. ``t = 1`` need not fit."""
    rows = _with_a_cap(along, G)
    bounds, weights = np.append(1.0, b), np.append(1.0, np.full(G.shape[1], tolerances.AUXILIARY_COST))
    for reach in np.minimum([10.0, 1e3, tolerances.LOOSEST_BOUND], most):
        rows[1:, 0] = along * reach
        found = lowest_by_parts(weights, -2 * rows[0], rows, bounds)
        if found is None:
            return 0.0, np.zeros(G.shape[1])
        if found[0] < 1 - tolerances.CONSTRAINT or reach == most:
            break
    assert found is not None
    # What rounding has put outside is drawn in.
    found = found / ((rows @ found)[bounds > 0] / bounds[bounds > 0]).max(initial=1.0)
    return float(found[0] * reach), found[1:]


def _with_a_cap(along: Array, G: Array) -> Array:
    """Return the rows on ``[t, y]``, after one on ``t`` alone. ``G`` may be vast, so it is copied only once."""
    rows = np.empty((1 + len(G), 1 + G.shape[1]))
    rows[0] = np.eye(1, rows.shape[1])
    rows[1:, 0] = along
    rows[1:, 1:] = G
    return rows


def lowest_by_parts(weights: Array, gradient: Array, A: Array, b: Array) -> Array | None:
    """Minimise ``Σ weights * x² / 2 + gradient @ x`` subject to ``Ax ≤ b``, bringing in rows as they are broken."""
    norms = np.maximum(np.sqrt(np.einsum("ij,ij,j->i", A, A, 1 / weights)), tolerances.ROUNDING)
    x, chosen, program, allowed = -gradient / weights, np.empty(0, dtype=np.intp), None, RESIDUAL
    while True:
        check_time()
        excess = (A @ x - b - allowed) / norms
        excess[chosen] = 0.0
        if not len(broken := np.flatnonzero(excess > 0)):
            return x
        chosen = np.concatenate([chosen, broken[np.argsort(-excess[broken])[: max(len(x), 20)]]])
        earlier, program = program, CheckedQP(np.diag(weights), A[chosen])
        if earlier is not None:
            go_on_from(earlier, program)
        answer = program.solve(gradient, b[chosen])
        if answer.error is not None:
            raise SolverError(str(answer.error)) from answer.error
        if answer.x is None:
            return None
        x, allowed = answer.x, answer.relaxation + RESIDUAL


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
