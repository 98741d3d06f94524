"""Whether a polyhedron is empty, flat or unbounded, and coordinates of its own scale in which to work on it.

Each verdict rests on a witness that is checked against the given rows. Floating point gets the first try, for a point
well inside and a proof that the set is bounded. Whatever that leaves open goes to exact arithmetic.
"""

from dataclasses import replace

import numpy as np

from .. import limits, tolerances
from ..arrays import Array, Indices
from ..errors import SolverError
from .body import HULL_DIMENSIONS, Body
from .exact_set import ExactSet
from .frame import Frame
from .hull import largest_products
from .lp import column_scale, least_violation, maximize
from .scale import axis_scale


def find_frame(A: Array, b: Array) -> Frame | None:
    """Return None if ``{x : Ax ≤ b}`` is empty."""
    binding = np.abs(A).max(axis=1) * limits.MAGNITUDE**2 > np.abs(b)
    if (b[~binding] < 0).any():
        return None
    rows = np.flatnonzero(binding)
    A, b = A[rows], b[rows]
    if (np.count_nonzero(A, axis=1) == 1).all():
        return _box_frame(A, b, rows)
    if (b * limits.MAGNITUDE > np.abs(A).max(axis=1)).all() and (
        frame := _frame_about(np.zeros(A.shape[1]), A, b, rows)
    ):
        return frame
    try:
        centre, tight = _deep_point(A, b)
    except SolverError:
        return _exact_frame(A, b, rows)
    slack = b - A @ centre
    clearly = tolerances.CLEARLY_INSIDE * (np.abs(A) @ np.abs(centre) + np.abs(b))
    if (slack > clearly).all():
        return _frame_about(centre, A, slack, rows) or _exact_frame(A, b, rows)
    # The few rows that stop the point may be enough to show the set empty.
    if (slack < -clearly).any() and 0 < len(tight) < len(b) and ExactSet.of(A[tight], b[tight]) is None:
        return None
    return _exact_frame(A, b, rows)


def _exact_frame(A: Array, b: Array, rows: Indices) -> Frame | None:
    exact = ExactSet.of(A, b)
    if exact is None:
        return None
    outline = exact.outline()
    centre, basis = outline.centre.astype(float), outline.basis.astype(float)
    equalities = tuple(rows[exact.equalities].tolist())
    return Frame(
        centre, basis, rows[exact.rows], Body(exact.rows_about(outline)), equalities, outline.is_bounded, exact
    )


def _frame_about(centre: Array, A: Array, slack: Array, rows: Indices, may_move: bool = True) -> Frame | None:
    """For a point inside, if the set proves bounded about it, and is not so vast that its near parts drown."""
    body = Body(A / slack[:, None])
    if body.dim > HULL_DIMENSIONS:
        extent = _proved_extent(body.H)
    elif body.hull is None:
        return None
    elif largest_products(-body.H, body.vertices).max() > tolerances.LOPSIDED:
        middle = body.vertices.mean(axis=0)
        return _frame_about(centre + middle, A, slack - A @ middle, rows, False) if may_move else None
    else:
        extent = body.extent
    if extent is None or np.abs(body.H * extent).max() > tolerances.ECCENTRICITY:
        return None
    offsets = np.abs(slack + A @ centre)
    if extent.max() >= tolerances.HUGE_BOUND and (offsets * tolerances.ECCENTRICITY < np.abs(A) @ extent).any():
        return None
    return replace(Frame.about_origin(body, rows), centre=centre)


def _proved_extent(H: Array) -> Array | None:
    """The size of each coordinate, if multipliers of the rows add up to each axis. That leaves no ray."""
    scale = column_scale(H)
    rows, axes = H * scale, np.eye(H.shape[1])
    ends = []
    for axis in (*axes, *-axes):
        try:
            answer = maximize(axis, rows, np.ones(len(rows)))
        except SolverError:
            return None
        if not answer.x.size or np.abs(np.maximum(answer.duals, 0.0) @ rows - axis).sum() > 0.5:
            return None
        ends.append(answer.value)
    return np.maximum(*np.split(np.array(ends), 2)) * scale


def _deep_point(A: Array, b: Array) -> tuple[Array, Indices]:
    """The centre of the largest ball, at a guess of the set's scale, and the rows that hold it in place."""
    scale = axis_scale(A, b)
    norms = np.linalg.norm(A * scale, axis=1)
    ball = least_violation(A * scale / norms[:, None], np.minimum(b / norms, tolerances.LOOSEST_BOUND**2))
    return ball.x * scale, np.flatnonzero(ball.duals > 0)


def _box_frame(A: Array, b: Array, rows: Indices) -> Frame | None:
    """Rows on one coordinate each need no LP: the tightest on each side are the witnesses."""
    size = A.shape[1]
    axis = np.abs(A).argmax(axis=1)
    slope = A[np.arange(len(A)), axis]
    low, high, side = np.full(size, -np.inf), np.full(size, np.inf), np.full((2, size), -1)
    for row, (own, end) in enumerate(zip(axis, b / slope, strict=True)):
        if slope[row] > 0 and end < high[own]:
            high[own], side[0, own] = end, row
        elif slope[row] < 0 and end > low[own]:
            low[own], side[1, own] = end, row
    closed = np.isfinite(high - low)
    noise = tolerances.ROUNDING * np.where(closed, np.abs(high) + np.abs(low), 0.0)
    if (high - low < -noise).any():
        return None
    flat = high - low <= noise
    low[flat] = high[flat]
    end = np.where(np.isfinite(high), high, np.where(np.isfinite(low), low, 0.0))
    half = np.where(closed, (high - low) / 2, np.where(end != 0, np.abs(end), 1.0))
    centre = end + np.where(np.isfinite(high), -half, np.where(np.isfinite(low), half, 0.0))
    kept = np.sort(side[(side >= 0) & ~flat])
    H = np.sign(A[kept][:, ~flat])
    equalities = tuple(rows[side[0, flat]].tolist())
    return Frame(
        centre,
        np.diag(half)[:, ~flat],
        rows[kept],
        Body(H),
        equalities,
        bool(closed.all()),
        box=(low + 0.0, high + 0.0),
    )
