"""Many small LPs on the same rows at once, by a dual simplex method that is vectorised over the objectives.

Each step of the dual method is an upper bound with its proof, so a question such as "is this row redundant?" often
ends early. It can start from any rows that the set keeps, so the end of one LP is a good start for a similar one, also
after the set has been cut.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from . import tolerances
from .lp import maximize
from .protocol import Array, BackendError, Status

_BATCH_ENTRIES = 120_000


class Supports(NamedTuple):
    """``values`` are proved upper bounds. Those above the level that sufficed are tight, and reached at ``points``.

    ``bases`` has for each LP the rows that it ended on, one for each dimension. An LP that was left open has the value
    inf, and can go on from its basis.
    """

    values: Array
    points: Array
    bases: Array


class _Batch(NamedTuple):
    """LPs in the unit box, whose sides are the last rows of the ``table``."""

    table: Array
    mirrored: bool
    costs: Array
    enough: Array
    without: np.ndarray | None


class _Ends(NamedTuple):
    """Where the pivots have led each LP."""

    duals: Array
    points: Array
    bases: Array
    is_solved: np.ndarray


def supports(
    H: Array,
    box: Array,
    objectives: Array,
    enough: Array | float = -np.inf,
    *,
    mirrored: bool = False,
    without: np.ndarray | None = None,
    starts: Array | None = None,
    may_leave: float = 0.0,
) -> Supports:
    """Maximise each objective over ``Hx ≤ 1``, or ``|Hx| ≤ 1`` if ``mirrored``, within ``|x| ≤ box``.

    An LP stops once its bound is down to ``enough``. ``without`` gives for each objective a row to leave out.
    ``starts`` gives for each a basis to start from. Its rows count among those of the LP, so the set has to keep them,
    as it does the ``bases`` of any set that holds it. A pivot costs about as much for a few LPs as for many, so the
    slowest may be left open, up to the share ``may_leave``.
    """
    count, size = objectives.shape
    axes = np.eye(size)
    table = np.vstack([H * box, axes] if mirrored else [H * box, axes, -axes])
    levels = np.full(count, enough)
    values, points, bases = np.empty(count), np.empty((count, size)), np.empty((count, size, size))
    step = max(16, _BATCH_ENTRIES // (len(H) + size * size))
    for start in range(0, count, step):
        part = slice(start, start + step)
        batch = _Batch(
            table, mirrored, objectives[part] * box, levels[part], None if without is None else without[part]
        )
        most_left = int(may_leave * len(batch.costs))
        ends = _pivoted(batch, None if starts is None else starts[part] * box, most_left)
        values[part], points[part], bases[part] = _settled(batch, ends, most_left)
    return Supports(values, points * box, bases / box)


def _first_bases(batch: _Batch, starts: Array | None) -> tuple[Array, Array]:
    """Return bases whose multipliers are not negative, and their inverses."""
    costs = batch.costs
    if starts is not None:
        with suppress(np.linalg.LinAlgError):
            inverse = np.linalg.inv(starts)
            # A row with a negative multiplier gives way to its opposite, which is as far off as the box allows.
            opposite = -1.0 if batch.mirrored else -np.abs(starts).sum(axis=2)
            factors = np.where((costs[:, None] @ inverse)[:, 0] < 0, opposite, 1.0)
            return starts / factors[:, :, None], inverse * factors[:, None]
    # The corner of the box that the objective points to.
    corners = np.where(costs < 0, -1.0, 1.0)[:, :, None] * np.eye(costs.shape[1])
    return corners, corners.copy()


def _pivoted(batch: _Batch, starts: Array | None, most_left: int) -> _Ends:
    table, mirrored, costs, enough, without = batch
    count, size = costs.shape
    columns = np.ascontiguousarray(table.T)
    bases, inverse = _first_bases(batch, starts)
    duals = np.maximum((costs[:, None] @ inverse)[:, 0], 0.0)
    ends = _Ends(duals.copy(), np.zeros((count, size)), bases, np.zeros(count, dtype=bool))
    ones = np.ones(size)
    open_ = lines = np.arange(count)
    for _ in range(60 + 30 * size):
        x = inverse.reshape(-1, size).dot(ones).reshape(-1, size)
        use = x.dot(columns)
        if without is not None:
            use[lines, without[open_]] = 0.0
        if mirrored:
            np.abs(use, out=use)
        entering = use.argmax(axis=1)
        done = (use[lines, entering] <= 1 + tolerances.BATCH_LP) | (duals.dot(ones) <= enough)
        going = (~done).nonzero()[0]
        if len(going) < len(open_):
            ends.duals[open_] = duals
            ends.points[open_] = x
            ends.is_solved[open_] = done
            if len(going) <= most_left:
                break
            open_, inverse, duals, entering, x, enough = (
                part.take(going, axis=0) for part in (open_, inverse, duals, entering, x, enough)
            )
            lines = lines[: len(open_)]
        row = table.take(entering, axis=0)
        if mirrored:
            row *= np.sign((row * x).dot(ones))[:, None]
        shares = (row[:, None] @ inverse)[:, 0]
        usable = shares > tolerances.BATCH_PIVOT * np.abs(shares).max(axis=1, keepdims=True)
        leaving = (shares * usable / (duals + tolerances.ACTIVE_SET)).argmax(axis=1)
        pivot = shares[lines, leaving]
        entered = duals[lines, leaving] / pivot
        duals = np.maximum(duals - entered[:, None] * shares, 0.0)
        duals[lines, leaving] = entered
        shares[lines, leaving] = pivot - 1.0
        inverse -= np.einsum("ki,kj->kij", inverse[lines, :, leaving] / pivot[:, None], shares)
        bases[open_, leaving] = row
    return ends


def _settled(batch: _Batch, ends: _Ends, most_left: int) -> Supports:
    """Prove each value, and solve by another method what the pivots did not."""
    table, mirrored, costs, enough, without = batch
    duals, points, bases, is_solved = ends
    values, doubtful = _proved(costs, duals, bases, enough)
    if (drifted := np.flatnonzero(doubtful & is_solved)).size:
        # Many updates cost the inverse some digits, so these are worked out afresh.
        fresh = np.linalg.pinv(bases[drifted])
        duals[drifted] = np.maximum((costs[drifted, None] @ fresh)[:, 0], 0.0)
        points[drifted] = fresh.sum(axis=2)
        values, doubtful = _proved(costs, duals, bases, enough)
    has_failed = ~is_solved | ~np.isfinite(values) | doubtful
    if np.count_nonzero(~is_solved) <= most_left:
        values[~is_solved] = np.inf
        has_failed &= is_solved
    for index in np.flatnonzero(has_failed):
        own = table if without is None else np.delete(table, without[index], axis=0)
        own = np.vstack([own, -own]) if mirrored else own
        answer = maximize(costs[index], own, np.ones(len(own)))
        if answer.status is not Status.OPTIMAL:
            raise BackendError(f"an LP on a box around the origin came back {answer.status}, as it is badly scaled")
        values[index], points[index] = answer.value, answer.x
        bases[index] = np.eye(costs.shape[1])  # its own may be singular
    return Supports(values, points, bases)


def _proved(costs: Array, duals: Array, basis: Array, enough: Array) -> tuple[Array, np.ndarray]:
    """The bounds as read off the rows themselves, and which of them may not be tight.

    What the multipliers miss of the objective is charged in full.
    """
    ones = np.ones(costs.shape[1])
    missed = np.abs(costs - (duals[:, None] @ basis)[:, 0]) @ ones
    values = duals @ ones + missed
    return values, (missed > tolerances.ITERATIVE * np.maximum(values, 1.0)) & (values > enough)
