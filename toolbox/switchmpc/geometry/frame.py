"""Any polyhedron as a body in coordinates of its own: ``x = centre + basis @ y`` with ``Hy ≤ 1``."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from .. import tolerances
from ..arrays import Array, Indices
from .body import Body
from .hull import polar_hull, whitening
from .lp import column_scale, least_violation, maximize

_ZOOM = 1e6


@dataclass(frozen=True)
class Frame:
    """A set that is not empty. ``rows`` are the given rows behind ``body.H``.

    ``normals`` are the directions in which the set is flat.
    """

    centre: Array
    basis: Array
    normals: Array
    rows: Indices
    body: Body

    @cached_property
    def is_bounded(self) -> bool:
        if self.body.dim == 0 or self.body.handy_hull is not None:
            return True
        whiten = whitening(self.body.H) if len(self.body.H) else None
        if whiten is None:
            return False
        # A ray can be stretched until some row reads -1, so the optimum is 0 or at least 1.
        rows = _unit_rows(self.body.H @ whiten)
        bounds = np.repeat([0.0, 1.0], len(rows))
        return maximize(-rows.sum(axis=0), np.vstack([rows, -rows]), bounds).value < 0.5

    @cached_property
    def own_vertices(self) -> Array:
        """The extreme points in the frame's coordinates, each once."""
        body = self.body
        if body.dim == 0:
            return np.zeros((1, 0))
        whiten = whitening(body.H) if len(body.H) else None
        if whiten is None:
            return np.empty((0, body.dim))
        rows = body.H @ whiten
        if self.is_bounded and body.hull is not None:
            points, clean = np.linalg.solve(whiten, body.hull.vertices.T).T, body.hull.clean
        else:
            points, clean = _far_vertices(rows), False
        return distinct(points if clean else _extreme_only(points, rows)) @ whiten.T

    def support(self, directions: Array) -> Array:
        own = directions @ self.basis
        # Along a flat direction only rounding is left, which would read as unbounded.
        own[np.abs(own) <= tolerances.ROUNDING * (np.abs(directions) @ np.abs(self.basis))] = 0.0
        return directions @ self.centre + (self.body.support(own) if self.body.dim else 0.0)

    def farthest(self, direction: Array) -> Array:
        """A point of a bounded set that lies farthest in the direction."""
        scale = column_scale(self.body.H)
        answer = maximize(direction @ self.basis * scale, self.body.H * scale, np.ones(len(self.rows)))
        return self.centre + self.basis @ (answer.x * scale)


def find_frame(A: Array, b: Array) -> Frame | None:
    """Return None if ``{x : Ax ≤ b}`` is empty."""
    dim = A.shape[1]
    binding = A.any(axis=1) & (b < np.inf)
    if (b[~binding] < 0).any() or (b == -np.inf).any():
        return None
    rows = np.flatnonzero(binding)
    A, b = A[rows], b[rows]
    if (b > 0).all() and np.abs(A).max(initial=0) < 1e150 * b.min(initial=1):
        frame = Frame(np.zeros(dim), np.eye(dim), np.empty((0, dim)), rows, Body(A / b[:, None]))
        if not len(b) or frame.body.handy_hull is not None or _is_balanced(frame.body.H):
            return frame
    scale = _axis_scale(A, b)
    frame_or_none = _centred_frame(A, b, rows, np.zeros(dim), scale)
    if frame_or_none is None or frame_or_none.body.dim == 0 or frame_or_none.body.handy_hull is not None:
        return frame_or_none
    # The first guess at the scale may be far off, so look again at the scale of the bounding box.
    axes = np.eye(dim)
    width = frame_or_none.support(axes) + frame_or_none.support(-axes)
    measured = np.isfinite(width) & (width > tolerances.RANK * scale)
    better = np.where(measured, width, scale)
    return _centred_frame(A, b, rows, frame_or_none.centre, better) or frame_or_none


def _is_balanced(H: Array) -> bool:
    """Whether each axis meets the boundary at like distances on both sides of the origin."""
    ahead, behind = H.max(axis=0), (-H).max(axis=0)
    return bool((np.minimum(ahead, behind) * 1e3 > np.maximum(ahead, behind)).all())


def _axis_scale(A: Array, b: Array) -> Array:
    """A first guess at each axis's unit: the nearest intercept that is more than rounding."""
    distance = np.abs(b) / np.abs(A).max(axis=1)
    if not distance.any():
        return column_scale(A / np.abs(A).max(axis=1)[:, None])
    typical = float(np.median(distance[distance > 0]))
    telling = distance > tolerances.RANK * typical
    steepest = np.abs(A[telling] / b[telling, None]).max(axis=0)
    return 1 / np.where(steepest * typical > tolerances.FLAT, steepest, 1 / typical)


def _centred_frame(A: Array, b: Array, rows: Indices, centre: Array, scale: Array) -> Frame | None:
    norms = np.linalg.norm(A * scale, axis=1)
    A, b, centre = A * scale / norms[:, None], b / norms, centre / scale
    dim = len(scale)
    basis = np.eye(dim)
    while len(rows):
        own = A @ basis
        norms = np.linalg.norm(own, axis=1)
        varies = norms > tolerances.RANK
        noise = tolerances.FLAT * max(1.0, float(np.abs(centre).max()))
        if ((b - A @ centre)[~varies] < -noise / tolerances.FLAT * tolerances.INCLUSION).any():
            return None
        A, b, rows, own, norms = A[varies], b[varies], rows[varies], own[varies], norms[varies]
        if not len(rows):
            break
        for zoom in (1.0, _ZOOM):
            ball = least_violation(own, np.minimum((b - A @ centre) * zoom, _ZOOM if zoom > 1 else _ZOOM**2))
            centre = centre + basis @ ball.x / zoom
            depth = float((b - A @ centre).min())
            if abs(depth) * _ZOOM > 10:
                break
        noise = tolerances.FLAT * max(1.0, float(np.abs(centre).max()))
        if depth < -noise:
            return None
        if depth > noise:
            break
        # The rows that pin the largest ball to no size hold with equality on the whole set.
        pinned = ball.duals > tolerances.INCLUSION * ball.duals.max()
        _, spread, axes = np.linalg.svd(own[pinned] / norms[pinned, None])
        basis = basis @ axes[int((spread > tolerances.INCLUSION).sum()) :].T
        A, b, rows = A[~pinned], b[~pinned], rows[~pinned]
    normals = np.linalg.svd(basis)[0][:, basis.shape[1] :].T if basis.size else np.eye(dim)
    H = A @ basis / (b - A @ centre)[:, None]
    return Frame(centre * scale, basis * scale[:, None], normals / scale, rows, Body(H))


def _unit_rows(rows: Array) -> Array:
    return rows / np.linalg.norm(rows, axis=1)[:, None]


def _far_vertices(rows: Array) -> Array:
    """The vertices of a pointed set, bounded or not, through a projective map that bounds it."""
    inward = _unit_rows(rows).mean(axis=0)
    shift = inward * 0.5 * np.linalg.norm(rows, axis=1).min()
    hull = polar_hull(np.vstack([rows, np.zeros_like(shift)]) - shift)
    if hull is None:
        shift = rows.mean(axis=0) / 2
        hull = Body(np.vstack([rows, np.zeros_like(shift)]) - shift).sure_hull
    weight = 1 + hull.vertices @ shift
    finite = weight > tolerances.RANK
    return hull.vertices[finite] / weight[finite, None]


def _extreme_only(points: Array, rows: Array) -> Array:
    """Snap each point to the rows that it lies on, and drop it if they do not fix it."""
    extreme = []
    for point in points:
        active = rows[rows @ point > 1 - tolerances.CERTIFICATE]
        if len(active) >= len(point):
            ones = np.ones(len(active))
            exact, _, rank, _ = np.linalg.lstsq(active, ones, rcond=tolerances.RANK)
            if rank == len(point):
                extreme.append(exact if (rows @ exact).max() <= 1 + tolerances.INCLUSION else point)
    return np.array(extreme).reshape(-1, points.shape[1])


def distinct(points: Array) -> Array:
    """Drop each point that nearly equals an earlier one. The points should be of a size near 1."""
    twins = cKDTree(points).query_pairs(tolerances.INCLUSION, p=np.inf, output_type="ndarray")
    return np.delete(points, twins[:, 1], axis=0)
