"""Any polyhedron as a body in coordinates of its own: ``x = centre + basis @ y`` with ``Hy ≤ 1``."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import prod

import numpy as np
from scipy.spatial import cKDTree

from .. import limits, tolerances
from ..arrays import Array, Indices
from ..errors import ComplexityError, SolverError
from .body import Body
from .exact import Corners
from .exact_set import ExactSet
from .hull import whitening
from .lp import ScaledRows

# Exact arithmetic takes milliseconds a question. Beyond this many, a bounded set answers in its own coordinates.
_MOST_EXACT_QUESTIONS = 300
# The stops of a walk along all edges, times the rows.
_MOST_STOPS, _LONGER_WALK = 20_000, 300


@dataclass(frozen=True)
class Frame:
    """A set that is not empty. ``rows`` are the given rows behind ``body.H``.

    ``equalities`` are independent given rows that hold with equality, if the set is flat. A set that needed
    ``exact`` arithmetic answers by it, and a ``box`` by its two corners.
    """

    centre: Array
    basis: Array
    rows: Indices
    body: Body
    equalities: tuple[int, ...] = ()
    is_bounded: bool = True
    exact: ExactSet | None = None
    box: tuple[Array, Array] | None = None

    @classmethod
    def about_origin(cls, body: Body, rows: Indices | None = None) -> Frame:
        return cls(np.zeros(body.dim), np.eye(body.dim), np.arange(len(body.H)) if rows is None else rows, body)

    @cached_property
    def own_vertices(self) -> Array:
        """The extreme points of a bounded set in the frame's coordinates, each once."""
        body = self.body
        if body.dim == 0:
            return np.zeros((1, 0))
        hull, whiten = body.sure_hull, whitening(body.H)
        if whiten is None:
            raise ComplexityError("a set is too thin to find its vertices")
        size = np.abs(whiten).max(axis=1)  # elimination is thrown by rows of very different sizes
        points = np.linalg.solve(whiten / size[:, None], (hull.vertices / size).T).T
        return self._without_twins(distinct(points if hull.clean else _extreme_only(points, body.H @ whiten)), whiten)

    def _without_twins(self, points: Array, whiten: Array) -> Array:
        """In a thin set, rounding in the rows splits a vertex into twins that only its own coordinates show apart."""
        own = points @ whiten.T
        given = own @ self.basis.T
        first, second = cKDTree(points).query_pairs(tolerances.CONSTRAINT, p=np.inf, output_type="ndarray").T
        if not len(first):
            return own
        twins = (np.abs(given[first] - given[second]) <= tolerances.INCLUSION * np.ptp(given, axis=0)).all(axis=1)
        return np.delete(own, second[twins], axis=0)

    @cached_property
    def _corners(self) -> Corners | None:
        """A bounded set has a hull to fall back on, so it is walked exactly only while that is quick."""
        if self.exact is None:
            return None
        found = self.exact.corners(_MOST_STOPS // (len(self.rows) + 10) * (1 if self.is_bounded else _LONGER_WALK))
        if found is None and not self.is_bounded:
            raise ComplexityError(f"an unbounded set of {len(self.rows)} rows has too many vertices and rays to list")
        return found

    def rays(self) -> Array:
        if self.box is not None:
            axes = np.eye(len(self.centre))
            return np.vstack([axes[np.isinf(self.box[1])], -axes[np.isinf(self.box[0])]]) + 0.0
        if self.is_bounded or self._corners is None:
            return np.empty((0, len(self.centre)))
        unit = np.array([1.0]) if self.exact is None else self.exact.unit
        own = self._corners.rays / unit
        own /= np.abs(own).max(axis=1, keepdims=True)
        rays = np.vstack([_each_once(own) * unit, self._corners.lines, -self._corners.lines]) + 0.0
        return rays / np.linalg.norm(rays, axis=1, keepdims=True)

    def vertices(self) -> Array:
        if self.box is not None:
            ends = [{end for end in pair if np.isfinite(end)} for pair in zip(*self.box, strict=True)]
            if prod(map(len, ends)) > limits.VERTICES:
                raise ComplexityError(f"a box in {len(ends)} dimensions passes the limit of {limits.VERTICES} vertices")
            return np.array(list(product(*ends))).reshape(-1, len(ends))
        if self._corners is not None:
            return _each_once(self._corners.points)[: 0 if len(self._corners.lines) else None]
        own = self.own_vertices
        points = self.centre + own @ self.basis.T
        size = np.abs(self.centre) + np.abs(own).max(axis=0, initial=0.0) @ np.abs(self.basis.T)
        points[np.abs(points) <= tolerances.ROUNDING * size] = 0.0
        return points

    def needed_rows(self) -> Indices:
        if self.box is not None or not len(self.rows):
            return self.rows
        if self.exact is not None and len(self.rows) <= _MOST_EXACT_QUESTIONS:
            return self.rows[np.searchsorted(self.exact.rows, self.exact.needed_rows())]
        return self.rows[self.body.needed_rows()]

    def support(self, directions: Array) -> Array:
        if self.box is not None:
            ends = np.where(directions > 0, self.box[1], np.where(directions < 0, self.box[0], 0.0))
            return (directions * ends).sum(axis=1)
        if self.exact is not None and (not self.is_bounded or len(directions) <= _MOST_EXACT_QUESTIONS):
            return np.array([self.exact.support(direction) for direction in directions])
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


def _each_once(points: Array) -> Array:
    """Rounding in the rows can split a vertex in two, which exact arithmetic then tells apart."""
    points = np.unique(points + 0.0, axis=0)
    if len(points) < 2:
        return points
    size = np.abs(points).max(axis=0)
    first, second = (
        cKDTree(points / np.where(size > 0, size, 1.0))
        .query_pairs(10 * tolerances.ROUNDING, p=np.inf, output_type="ndarray")
        .T
    )
    # Two small numbers beside a huge one are still two.
    apart = (
        (np.abs(points[first] - points[second]) > tolerances.INCLUSION)
        & (size > tolerances.HUGE_BOUND)
        & (np.abs(points[first]) < tolerances.INCLUSION * size)
    )
    return np.delete(points, second[~apart.any(axis=1)], axis=0)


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
