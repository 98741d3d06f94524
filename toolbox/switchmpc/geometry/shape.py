"""Any polyhedron, on arrays that have been checked. :class:`Polyhedron` is its public face."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .. import tolerances
from ..arrays import Array, frozen
from ..errors import ModelError
from . import conversion, measure
from .analysis import find_frame
from .body import HULL_DIMENSIONS, Body
from .coordinates import slice_rows
from .elimination import rows_of_image
from .frame import Frame
from .lp import least_violation
from .oracle import rows_by_probing

_MOST_HANDY_DIMENSIONS = 6


class Shape:
    """The immutable set ``{x : Ax ≤ b}``. It may be empty, flat or unbounded."""

    def __init__(self, A: Array, b: Array, corners: Array | None = None) -> None:
        """``corners`` are the vertices, where they are known."""
        self._corners = corners
        self.A, self.b, self.dim = frozen(A), frozen(b), A.shape[1]

    def __setstate__(self, state: dict[str, object]) -> None:
        # Arrays come back writable from another process.
        vars(self).update({key: frozen(part) if isinstance(part, np.ndarray) else part for key, part in state.items()})

    @classmethod
    def box(cls, low: Array, high: Array) -> Shape:
        axes, b = np.eye(len(low)), np.concatenate([high, -low]) + 0.0
        return cls(np.vstack([axes, -axes])[b < np.inf] + 0.0, b[b < np.inf])

    @classmethod
    def hull_of(cls, points: Array) -> Shape:
        return cls(*conversion.hull_of_points(points)) if len(points) else cls.empty(points.shape[1])

    @classmethod
    def empty(cls, dim: int) -> Shape:
        return cls(*conversion.empty_rows(dim))

    @classmethod
    def everything(cls, dim: int) -> Shape:
        return cls(np.empty((0, dim)), np.empty(0))

    @classmethod
    def from_body(cls, body: Body, centre: Array | None = None) -> Shape:
        """The body, with its origin at ``centre``."""
        A, b = conversion.unit_rows(body.H, np.ones(len(body.H)))
        centre = np.zeros(body.dim) if centre is None else centre
        result = cls(A, b + A @ centre)
        result.frame = Frame(centre, np.eye(body.dim), np.arange(len(b)), body)
        return result

    @cached_property
    def frame(self) -> Frame | None:
        """None if the set is empty."""
        return find_frame(self.A, self.b)

    @cached_property
    def body(self) -> Body | None:
        """The set as a body, if it is bounded and has the origin inside."""
        frame = self.frame
        if frame is None or frame.equalities or not frame.is_bounded or (self.b[frame.rows] <= 0).any():
            return None
        return Body(self.A[frame.rows] / self.b[frame.rows, None])

    @property
    def is_empty(self) -> bool:
        return self.frame is None

    @property
    def is_bounded(self) -> bool:
        return self.frame is None or self.frame.is_bounded

    @property
    def is_full_dimensional(self) -> bool:
        return self.frame is not None and not self.frame.equalities

    @property
    def span(self) -> int:
        """The dimension of the set itself, which is -1 if it is empty."""
        return -1 if self.frame is None else self.frame.body.dim

    @property
    def has_handy_vertices(self) -> bool:
        few_rows = self.span <= _MOST_HANDY_DIMENSIONS and len(self.b) <= 2 * self.dim + 4
        return self._corners is not None or (self.is_bounded and (self.span <= HULL_DIMENSIONS or few_rows))

    @cached_property
    def vertices(self) -> Array:
        frame = self.frame
        if frame is None:
            return frozen(np.empty((0, self.dim)))
        points = frame.vertices() if self._corners is None else self._corners
        if self.dim == 2 and len(points) > 2:
            x, y = ((points - points.mean(axis=0)) / np.maximum(np.ptp(points, axis=0), np.finfo(float).tiny)).T
            return frozen(points[np.argsort(np.arctan2(y, x))])
        return frozen(points[np.lexsort(points.T[::-1])])

    @cached_property
    def rays(self) -> Array:
        return frozen(np.empty((0, self.dim)) if self.frame is None else self.frame.rays())

    @cached_property
    def volume(self) -> float:
        if self.frame is None or not self.is_full_dimensional:
            return 0.0
        return measure.volume(self.frame) if self.is_bounded else np.inf

    @cached_property
    def slack(self) -> Array:
        """How far each row may be passed: a share of the set's depth below it, and rounding."""
        frame, size = self.frame, np.abs(self.A)
        if frame is None:
            return np.zeros(len(self.b))
        depth = self.b - self.A @ frame.centre
        if frame.equalities:
            low, high = self.bounding_box()
            reach = np.where(np.isfinite(high - low), high - low, np.abs(frame.basis).max(axis=1, initial=0))
            across = size @ reach
            flat_axes = tolerances.FLAT / tolerances.INCLUSION * size.sum(axis=1) * reach.max()
            depth = np.where(across > 0, across, flat_axes)
        slack = tolerances.INCLUSION * depth + tolerances.ROUNDING * (size @ np.abs(frame.centre))
        if np.abs(frame.basis).max(initial=0.0) >= tolerances.HUGE_BOUND and (frame.exact or frame.box):
            # A huge bound on one side is no licence to pass a near one on the other.
            scale = np.abs(self.b) + size @ np.minimum(np.abs(frame.basis).max(axis=1), 1.0)
            slack = np.minimum(slack, tolerances.CONSTRAINT * scale)
        return slack

    def minimal(self) -> Shape:
        return Shape(*conversion.minimal_rows(self.A, self.b, self.frame))

    def support(self, directions: Array) -> Array:
        return np.full(len(directions), -np.inf) if self.frame is None else self.frame.support(directions)

    def bounding_box(self) -> tuple[Array, Array]:
        axes = np.eye(self.dim)
        return -self.support(-axes), self.support(axes)

    def chebyshev_ball(self) -> tuple[Array, float]:
        frame = self.frame
        if frame is None:
            raise ModelError("the empty set holds no ball")
        if frame.equalities:
            return frame.centre.copy(), 0.0
        A, b = conversion.unit_rows(self.A[frame.rows], self.b[frame.rows])
        slack = b - A @ frame.centre
        if not len(b) or (not self.is_bounded and least_violation(A, 0 * b).value < -0.5):
            return frame.centre.copy(), np.inf
        size = slack.min()
        # The LP caps the radius at ``size``, so widen that until the cap no longer binds.
        while (ball := least_violation(A, slack / size)).value < -0.99:
            size *= 100
        return frame.centre + ball.x * size, float(-ball.value * size)

    def sample(self, count: int, generator: np.random.Generator) -> Array:
        if self.frame is None or not self.is_bounded:
            raise ModelError("only a bounded set that is not empty can be sampled")
        return measure.sample(self.frame, count, generator)

    def contains(self, point: Array) -> bool:
        rounding = tolerances.ROUNDING * (np.abs(self.A) @ np.abs(point))
        return not self.is_empty and bool((self.A @ point <= self.b + self.slack + rounding).all())

    def lies_in(self, outer: Shape) -> bool:
        if self.is_empty or outer.is_empty:
            return self.is_empty
        return bool((self.support(outer.A) <= outer.b + outer.slack).all())

    def __and__(self, other: Shape) -> Shape:
        return Shape(np.vstack([self.A, other.A]), np.concatenate([self.b, other.b]))

    def outside(self, hole: Shape) -> list[Shape]:
        """The closure of the part outside ``hole``, in pieces that overlap only on their boundaries."""
        if (self & hole).span < self.span:
            return [self]
        rest, parts, hole = self, [], hole.minimal()
        for row, bound, slack in zip(hole.A[:, None], hole.b[:, None], hole.slack, strict=True):
            if rest.support(row) > bound + slack:
                parts.append((rest & Shape(-row, -bound)).minimal())
                rest = rest & Shape(row, bound)
        return parts

    def moved(self, shift: Array) -> Shape:
        return Shape(self.A, self.b + self.A @ shift)

    def sliced(self, dims: list[int], values: Array) -> Shape:
        return Shape(*slice_rows(self.A, self.b, dims, values))

    def projected(self, dims: list[int]) -> Shape:
        return self.image(np.eye(self.dim)[dims])

    def plus(self, other: Shape) -> Shape:
        """The Minkowski sum."""
        if self.is_empty or other.is_empty:
            return Shape.empty(self.dim)
        if self.has_handy_vertices and other.has_handy_vertices:
            return Shape.hull_of((self.vertices[:, None] + other.vertices).reshape(-1, self.dim))
        first, second = np.split(np.eye(2 * self.dim), 2)
        return (self.preimage(first) & other.preimage(second)).image(first + second)

    def minus(self, other: Shape) -> Shape:
        """The Pontryagin difference."""
        if other.is_empty:
            return Shape.everything(self.dim)
        used = self.b < np.inf
        A, b = self.A[used], self.b[used]
        left = b - other.support(A)
        if not np.isfinite(left).all():
            return Shape.empty(self.dim)
        rounding = tolerances.ROUNDING * (np.abs(b) + np.abs(b - left))
        result = Shape(A, np.where(np.abs(left) <= rounding, 0.0, left))
        # Where the two cancel, rounding must not turn a flat result into an empty one.
        return Shape(A, left + rounding) if result.is_empty else result

    def preimage(self, matrix: Array) -> Shape:
        rows = self.A @ matrix
        rows[np.abs(rows) <= tolerances.ROUNDING * (np.abs(self.A) @ np.abs(matrix))] = 0.0
        return Shape(rows, self.b)

    def image(self, matrix: Array) -> Shape:
        frame = self.frame
        if frame is None:
            return Shape.empty(len(matrix))
        if self.has_handy_vertices:
            size = np.abs(matrix) @ np.abs(self.vertices).max(axis=0)
            return Shape(*conversion.hull_of_points(self.vertices @ matrix.T, size))
        if self.is_bounded and len(matrix) <= 3:
            return Shape(*rows_by_probing(lambda d: matrix @ frame.farthest(d @ matrix), len(matrix)))
        return Shape(*rows_of_image(self.A, self.b, frame, matrix))
