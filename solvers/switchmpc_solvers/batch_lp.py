"""Many small LPs on the same rows at once, by a dual simplex method that is vectorised over the objectives.

Each step of the dual method is an upper bound with its proof, so a question such as "is this row redundant?" often
ends early.
"""

from typing import NamedTuple

import numpy as np

from . import tolerances
from .lp import maximize
from .protocol import Array, BackendError, Status

_BATCH_ENTRIES = 120_000


class Supports(NamedTuple):
    """``values`` are proved upper bounds. Those above the level that sufficed are tight, and reached at ``points``."""

    values: Array
    points: Array


def supports(
    H: Array,
    box: Array,
    objectives: Array,
    enough: Array | float = -np.inf,
    *,
    mirrored: bool = False,
    without: np.ndarray | None = None,
) -> Supports:
    """Maximise each objective over ``Hx ≤ 1``, or ``|Hx| ≤ 1`` if ``mirrored``, within ``|x| ≤ box``.

    An LP stops once its bound is down to ``enough``. ``without`` gives for each objective a row to leave out.
    """
    count, size = objectives.shape
    rows, costs = H * box, objectives * box
    levels = np.broadcast_to(enough, count)
    values, points = np.empty(count), np.empty((count, size))
    step = max(16, _BATCH_ENTRIES // (len(H) + size * size))
    for start in range(0, count, step):
        part = slice(start, start + step)
        left_out = None if without is None else without[part]
        values[part], points[part] = _in_unit_box(rows, costs[part], levels[part], mirrored, left_out)
    return Supports(values, points * box)


def _in_unit_box(H: Array, costs: Array, enough: Array, mirrored: bool, without: np.ndarray | None) -> Supports:
    count, size = costs.shape
    table = np.vstack([H, np.eye(size)] if mirrored else [H, np.eye(size), -np.eye(size)])
    columns = np.ascontiguousarray(table.T)
    # Each LP starts at the corner of the box that its objective points to.
    basis = np.where(costs < 0, -1.0, 1.0)[:, :, None] * np.eye(size)
    inverse, duals = basis.copy(), np.abs(costs)
    final_duals, points = duals.copy(), np.zeros((count, size))
    solved = np.zeros(count, dtype=bool)
    open_, ones = np.arange(count), np.ones(size)
    for _ in range(60 + 30 * size):
        lines = np.arange(len(open_))
        x = inverse @ ones
        use = x @ columns
        if without is not None:
            use[lines, without[open_]] = 0.0
        entering = (np.abs(use) if mirrored else use).argmax(axis=1)
        worst = use[lines, entering]
        done = (np.abs(worst) <= 1 + tolerances.BATCH_LP) | (duals @ ones <= enough[open_])
        if done.any():
            final_duals[open_[done]], points[open_[done]], solved[open_[done]] = duals[done], x[done], True
            going = ~done
            open_, inverse, duals, entering, worst = (part[going] for part in (open_, inverse, duals, entering, worst))
            lines = lines[: len(open_)]
            if not len(open_):
                break
        row = table[entering] * np.sign(worst)[:, None]
        shares = (row[:, None] @ inverse)[:, 0]
        usable = shares > tolerances.BATCH_PIVOT * np.abs(shares).max(axis=1, keepdims=True)
        leaving = np.where(usable, (duals + tolerances.ACTIVE_SET) / np.where(usable, shares, 1.0), np.inf).argmin(
            axis=1
        )
        pivot = shares[lines, leaving]
        entered = duals[lines, leaving] / pivot
        duals = np.maximum(duals - entered[:, None] * shares, 0.0)
        duals[lines, leaving] = entered
        shares[lines, leaving] -= 1.0
        inverse -= (inverse[lines, :, leaving] / pivot[:, None])[:, :, None] * shares[:, None]
        basis[open_, leaving] = row
    values, doubtful = _proved(costs, final_duals, basis, enough)
    if (drifted := np.flatnonzero(doubtful & solved)).size:
        # Many updates cost the inverse some digits, so these are worked out afresh.
        fresh = np.linalg.pinv(basis[drifted])
        final_duals[drifted], points[drifted] = np.maximum((costs[drifted, None] @ fresh)[:, 0], 0.0), fresh @ ones
        values, doubtful = _proved(costs, final_duals, basis, enough)
    for index in np.flatnonzero(~solved | ~np.isfinite(values) | doubtful):
        own = table if without is None else np.delete(table, without[index], axis=0)
        own = np.vstack([own, -own]) if mirrored else own
        answer = maximize(costs[index], own, np.ones(len(own)))
        if answer.status is not Status.OPTIMAL:
            raise BackendError(f"an LP on a box around the origin came back {answer.status}, as it is badly scaled")
        values[index], points[index] = answer.value, answer.x
    return Supports(values, points)


def _proved(costs: Array, duals: Array, basis: Array, enough: Array) -> tuple[Array, np.ndarray]:
    """The bounds as read off the rows themselves, and which of them may not be tight.

    What the multipliers miss of the objective is charged in full.
    """
    ones = np.ones(costs.shape[1])
    missed = np.abs(costs - (duals[:, None] @ basis)[:, 0]) @ ones
    values = duals @ ones + missed
    return values, (missed > tolerances.ITERATIVE * np.maximum(values, 1.0)) & (values > enough)
