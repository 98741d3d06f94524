"""From points to rows, and from rows to the rows of a shadow."""

import numpy as np

from .. import tolerances
from ..arrays import Array
from .body import Body
from .frame import Frame
from .lp import needed_rows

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


def rows_of_points(points: Array) -> Rows:
    return hull_of_points(points)[:2]


def hull_of_points(points: Array, size: Array | None = None) -> tuple[Array, Array, Array]:
    """The minimal rows of the points' hull, and its vertices. ``size`` is what a coordinate's rounding scales with."""
    points = np.unique(points + 0.0, axis=0)
    centre = points.mean(axis=0)
    width = np.ptp(points, axis=0)
    noise = tolerances.ROUNDING * (np.abs(points).max(axis=0) if size is None else size)
    varies = width > np.maximum(noise, tolerances.ROUNDING * width.max())
    fixed = np.eye(len(centre))[~varies]
    if not varies.any():
        return *with_equalities(np.empty((0, len(centre))), np.empty(0), fixed, points[0]), points[:1]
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
    polar = Body(own)
    A = _whole_facets(Frame.about_origin(polar).own_vertices, own) @ inner
    hull = polar.sure_hull
    extreme = hull.rows if hull.clean else hull.rows[needed_rows(own[hull.rows])]
    b = np.array([(points @ row).max() for row in A])
    A, b = with_equalities(A, b, np.vstack([fixed, to_own[~spans]]), centre)
    A[np.abs(A * width) < tolerances.ROUNDING * np.abs(A * width).max(axis=1, keepdims=True)] = 0.0
    b[np.abs(b) < tolerances.ROUNDING * (np.abs(A) @ np.abs(points).max(axis=0))] = 0.0
    return *unit_rows(A, b), points[extreme]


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
    kept = frame.needed_rows()
    flat = list(frame.equalities)
    return np.vstack([A[kept], A[flat], -A[flat]]), np.concatenate([b[kept], b[flat], -b[flat]])
