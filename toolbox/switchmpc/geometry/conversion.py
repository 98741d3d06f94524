"""From points to rows, and from rows to the rows of a shadow."""

import numpy as np

from .. import limits, tolerances
from ..arrays import Array
from ..errors import ComplexityError
from .analysis import find_frame
from .body import Body
from .frame import Frame
from .lp import column_scale

Rows = tuple[Array, Array]
_MOST_COMPARISONS = 4_000_000


def empty_rows(dim: int) -> Rows:
    return np.zeros((1, dim)), np.array([-1.0])


def with_equalities(A: Array, b: Array, normals: Array, point: Array) -> Rows:
    level = normals @ point
    return np.vstack([A, normals, -normals]), np.concatenate([b, level, -level])


def unit_rows(A: Array, b: Array) -> Rows:
    norms = np.linalg.norm(A, axis=1)
    norms[norms == 0] = 1.0
    return A / norms[:, None] + 0.0, b / norms + 0.0


def rows_of_points(points: Array, size: Array | None = None) -> Rows:
    """The minimal rows of the points' hull. ``size`` is what each coordinate's rounding scales with."""
    centre = points.mean(axis=0)
    width = np.ptp(points, axis=0)
    noise = tolerances.ROUNDING * (np.abs(points).max(axis=0) if size is None else size)
    varies = width > np.maximum(noise, tolerances.ROUNDING * width.max())
    fixed = np.eye(len(centre))[~varies]
    if not varies.any():
        return with_equalities(np.empty((0, len(centre))), np.empty(0), fixed, centre)
    scaled = (points - centre)[:, varies] / width[varies]
    axes = np.linalg.svd(scaled, full_matrices=len(scaled) < varies.sum())[2]
    thickness = np.ptp(scaled @ axes.T, axis=0)
    spans = thickness > max(tolerances.FLAT, (noise[varies] / width[varies]).max())
    spans[0] = True
    to_own = np.zeros((len(axes), len(centre)))
    to_own[:, varies] = axes / width[varies]
    inner = to_own[spans] / thickness[spans, None]
    own = (points - centre) @ inner.T
    # The facets of the hull are the vertices of its polar set.
    A = _whole_facets(Frame.about_origin(Body(own)).own_vertices, own) @ inner
    b = np.array([(points @ row).max() for row in A])
    A, b = with_equalities(A, b, np.vstack([fixed, to_own[~spans]]), centre)
    A[np.abs(A * width) < tolerances.ROUNDING * np.abs(A * width).max(axis=1, keepdims=True)] = 0.0
    b[np.abs(b) < tolerances.ROUNDING * (np.abs(A) @ np.abs(points).max(axis=0))] = 0.0
    return unit_rows(A, b)


def _whole_facets(facets: Array, points: Array) -> Array:
    """Rounding in the points can break a facet into shards. Keep one row for the points that lie together."""
    if len(facets) * max(len(facets), len(points)) > _MOST_COMPARISONS:
        return facets
    on = (facets @ points.T > 1 - tolerances.INCLUSION).astype(np.float32)
    counts = on.sum(axis=1)
    order = np.argsort(-counts, kind="stable")
    shards = np.tril(on[order] @ on[order].T == counts[order, None], -1).any(axis=1)
    return facets[np.sort(order[~shards])]


def minimal_rows(A: Array, b: Array, frame: Frame | None) -> Rows:
    if frame is None:
        return empty_rows(A.shape[1])
    kept = frame.rows[frame.body.needed_rows()] if len(frame.rows) else frame.rows
    flat = list(frame.equalities)
    return np.vstack([A[kept], A[flat], -A[flat]]), np.concatenate([b[kept], b[flat], -b[flat]])


def rows_of_image(frame: Frame, M: Array) -> Rows:
    """The image under ``M`` by Fourier-Motzkin elimination, which needs no vertices."""
    extent = frame.body.extent if frame.body.dim else np.empty(0)
    finite, effect = np.isfinite(extent), np.abs(M) @ np.abs(frame.basis)
    size = (effect * np.where(finite, extent, 1.0)).max(axis=1, initial=0.0)
    size[size == 0] = 1.0
    # A direction without end has no size of its own, so it gets that of its effect on the image.
    scale = np.where(finite, extent, column_scale(effect / size[:, None]))
    left, spread, right = np.linalg.svd(_without_dust(M @ frame.basis * scale / size[:, None]))
    rank = int((spread > tolerances.FLAT).sum())
    A, b = unit_rows(frame.body.H * scale @ right.T, np.ones(len(frame.rows)))
    while A.shape[1] > rank:
        A, b = _eliminate_cheapest(_without_dust(A), b, rank)
    A = _without_dust(A / spread[:rank] @ left[:, :rank].T) / size
    centre = M @ frame.centre
    A, b = unit_rows(*with_equalities(A, b + A @ centre, _without_dust(left[:, rank:].T) / size, centre))
    return minimal_rows(A, b, find_frame(A, b))


def _without_dust(rows: Array) -> Array:
    return np.where(np.abs(rows) > tolerances.FLAT * np.abs(rows).max(axis=1, keepdims=True, initial=0.0), rows, 0.0)


def _eliminate_cheapest(A: Array, b: Array, first: int) -> Rows:
    """Eliminate the column at or after ``first`` that makes the fewest new rows. The origin is inside."""
    pairs = (A[:, first:] > 0).sum(axis=0) * (A[:, first:] < 0).sum(axis=0)
    if pairs.min() > 10 * limits.FACETS:
        raise ComplexityError(f"a projection needs {pairs.min()} rows, above the limit of {10 * limits.FACETS}")
    column = first + int(pairs.argmin())
    slope, rest = A[:, column], np.column_stack([np.delete(A, column, axis=1), b])
    up, down = (grid.ravel() for grid in np.meshgrid(np.flatnonzero(slope > 0), np.flatnonzero(slope < 0)))
    lower, upper = -slope[down, None] * rest[up], slope[up, None] * rest[down]
    mixed = lower + upper
    mixed[np.abs(mixed) <= tolerances.FLAT * (np.abs(lower) + np.abs(upper))] = 0.0
    rows = np.vstack([rest[slope == 0], mixed])
    rows = rows[np.abs(rows[:, :-1]).any(axis=1)]
    A, b = unit_rows(rows[:, :-1], rows[:, -1])
    return minimal_rows(A, b, find_frame(A, b)) if A.size else (A, b)
