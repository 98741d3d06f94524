"""From points to rows, and from rows to the rows of a shadow."""

import numpy as np

from .. import limits, tolerances
from ..arrays import Array
from ..errors import ComplexityError
from .body import Body
from .frame import Frame, find_frame

Rows = tuple[Array, Array]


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
    varies = width > noise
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
    dim = own.shape[1]
    polar = Frame(np.zeros(dim), np.eye(dim), np.empty((0, dim)), np.arange(len(own)), Body(own))
    A = polar.own_vertices @ inner
    A[np.abs(A * width) < tolerances.ROUNDING * np.abs(A * width).max(axis=1, keepdims=True)] = 0.0
    b = np.array([(points @ row).max() for row in A])
    return unit_rows(*with_equalities(A, b, np.vstack([fixed, to_own[~spans]]), centre))


def minimal_rows(A: Array, b: Array, frame: Frame | None) -> Rows:
    if frame is None:
        return empty_rows(A.shape[1])
    kept = frame.rows[frame.body.needed_rows()] if len(frame.rows) else frame.rows
    normals, _ = unit_rows(frame.normals, np.zeros(len(frame.normals)))
    return with_equalities(A[kept], b[kept], normals, frame.centre)


def rows_of_image(frame: Frame, M: Array) -> Rows:
    """The image under ``M`` by Fourier-Motzkin elimination, which needs no vertices."""
    scale = frame.body.extent if frame.body.dim and frame.is_bounded else np.ones(frame.body.dim)
    own = M @ frame.basis * scale
    size = (np.abs(M) @ np.abs(frame.basis) * scale).max(axis=1, initial=0.0)
    size[size == 0] = 1.0
    left, spread, right = np.linalg.svd(own / size[:, None])
    rank = int((spread > tolerances.FLAT).sum())
    H = frame.body.H * scale @ right.T
    while H.shape[1] > rank:
        H = _eliminate_cheapest(H, rank)
    A = H / spread[:rank] @ left[:, :rank].T / size
    centre = M @ frame.centre
    A, b = unit_rows(*with_equalities(A, 1 + A @ centre, left[:, rank:].T / size, centre))
    return minimal_rows(A, b, find_frame(A, b))


def _eliminate_cheapest(H: Array, first: int) -> Array:
    """Eliminate from ``Hy ≤ 1`` the column at or after ``first`` that makes the fewest new rows."""
    size = np.abs(H).max(axis=1, keepdims=True, initial=0.0)
    H = np.where(np.abs(H) > tolerances.FLAT * size, H, 0.0)
    pairs = (H[:, first:] > 0).sum(axis=0) * (H[:, first:] < 0).sum(axis=0)
    if pairs.min() > 10 * limits.FACETS:
        raise ComplexityError(
            f"a projection needs {pairs.min()} rows, above the limit of {10 * limits.FACETS}"
        )
    column = first + int(pairs.argmin())
    slope, rest = H[:, column], np.delete(H, column, axis=1)
    up, down = (grid.ravel() for grid in np.meshgrid(np.flatnonzero(slope > 0), np.flatnonzero(slope < 0)))
    total = slope[up] - slope[down]
    lower, upper = (-slope[down] / total)[:, None] * rest[up], (slope[up] / total)[:, None] * rest[down]
    mixed = lower + upper
    mixed[np.abs(mixed) <= tolerances.FLAT * (np.abs(lower) + np.abs(upper))] = 0.0
    H = np.vstack([rest[slope == 0], mixed])
    H = H[H.any(axis=1)]
    return H[Body(H).needed_rows()] if H.size else H
