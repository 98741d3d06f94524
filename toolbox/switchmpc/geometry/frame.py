"""Any polyhedron as a body in coordinates of its own: ``x = centre + basis @ y`` with ``Hy ≤ 1``."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from .. import tolerances
from ..arrays import Array, Indices
from ..errors import SolverError
from .body import Body
from .hull import polar_hull, whitening
from .lp import ScaledRows, maximize


@dataclass(frozen=True)
class Frame:
    """A set that is not empty. ``rows`` are the given rows behind ``body.H``.

    ``equalities`` are independent given rows that hold with equality, if the set is flat.
    """

    centre: Array
    basis: Array
    rows: Indices
    body: Body
    equalities: tuple[int, ...] = ()

    @classmethod
    def about_origin(cls, body: Body, rows: Indices | None = None) -> Frame:
        return cls(np.zeros(body.dim), np.eye(body.dim), np.arange(len(body.H)) if rows is None else rows, body)

    @cached_property
    def is_bounded(self) -> bool:
        if self.body.dim == 0 or self.body.handy_hull is not None:
            return True
        whiten = whitening(_unit_rows(self.body.H)) if len(self.body.H) else None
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
        hull = body.sure_hull if self.is_bounded else None
        if whiten is None:
            return np.empty((0, body.dim))
        rows = body.H @ whiten
        if hull is not None:
            points, clean = hull.vertices @ np.linalg.inv(whiten).T, hull.clean
        else:
            points, clean = _far_vertices(rows), False
        return distinct(points if clean else _extreme_only(points, rows)) @ whiten.T

    def support(self, directions: Array) -> Array:
        own = directions @ self.basis
        # Along a flat direction only rounding is left, which would read as unbounded.
        own[np.abs(own) <= tolerances.FLAT * (np.abs(directions) @ np.abs(self.basis))] = 0.0
        return directions @ self.centre + (self.body.support(own) if self.body.dim else 0.0)

    def farthest(self, direction: Array) -> Array:
        """A point of a bounded set that lies farthest in the direction."""
        _, point = ScaledRows(self.body.H).farthest(direction @ self.basis)
        if point is None:
            raise SolverError("an LP over a bounded set came back unbounded")
        return self.centre + self.basis @ point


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
