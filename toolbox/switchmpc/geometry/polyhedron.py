"""The public set type."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .. import tolerances
from ..arrays import Array, as_array, as_count, as_generator, as_matrix, as_vector, frozen
from ..display import Summarised, counted
from ..errors import ModelError
from . import conversion, interop, measure
from .analysis import find_frame
from .body import HULL_DIMENSIONS, Body
from .coordinates import as_dims, as_directions, slice_rows
from .frame import Frame
from .lp import least_violation
from .oracle import rows_by_probing

if TYPE_CHECKING:
    from os import PathLike


class Polyhedron(Summarised):
    """The immutable set ``{x : Ax ≤ b}``. It may be empty, flat or unbounded.

    ``x in P`` tests membership, ``P <= Q`` inclusion and ``P == Q`` equality, each to 1e-9 of the set's
    own size. ``P & Q`` is the intersection, ``P + Q`` the Minkowski sum, ``P - Q`` the Pontryagin
    difference, ``c * P`` a multiple, ``M @ P`` the image and ``P @ M`` the preimage. A vector in place of
    ``Q`` shifts the set. A ``polytope.Polytope`` is accepted wherever a set is.

    Examples
    --------
    >>> square = Polyhedron.box([-1, -1], [1, 1])
    >>> triangle = square & Polyhedron([[1, 1]], [0])
    >>> round(triangle.volume, 9), [1, 1] in triangle, triangle <= square
    (2.0, False, True)
    """

    __array_ufunc__ = None  # so that ``ndarray @ P`` comes to us
    _captions: Sequence[str] = ()

    def __init__(self, A: ArrayLike, b: ArrayLike) -> None:
        bounds, rows = as_vector(b, "b", infinite=True), as_array(A, "A")
        if rows.ndim < 2:
            rows = rows.reshape((1, -1) if len(bounds) == 1 else (-1, 1))
        if rows.ndim != 2 or len(rows) != len(bounds) or rows.shape[1] == 0:
            raise ModelError(f"A needs columns, and a row for each entry of b; got {rows.shape} and {bounds.shape}")
        self._A, self._b = frozen(rows), frozen(bounds)

    @classmethod
    def box(cls, lower: ArrayLike, upper: ArrayLike) -> Polyhedron:
        """Return ``{x : lower ≤ x ≤ upper}``. An infinite bound leaves that side open."""
        low = as_vector(lower, "the lower bound", infinite=True)
        high = as_vector(upper, "the upper bound", len(low), infinite=True)
        axes, b = np.eye(len(low)), np.concatenate([high, -low]) + 0.0
        return cls(np.vstack([axes, -axes])[b < np.inf] + 0.0, b[b < np.inf])

    @classmethod
    def from_vertices(cls, points: ArrayLike) -> Polyhedron:
        """Return the convex hull of the points, one a row. A flat list holds points on a line."""
        array = as_array(points, "the vertices")
        if array.ndim < 2:
            array = array.reshape(-1, 1)
        if array.ndim != 2 or array.shape[1] == 0:
            raise ModelError(f"the vertices must be the rows of a matrix; got shape {array.shape}")
        return cls(*conversion.rows_of_points(array)) if len(array) else cls.empty(array.shape[1])

    @classmethod
    def from_polytope(cls, polytope: Any) -> Polyhedron:
        """Return the set of a ``polytope.Polytope``."""
        if not interop.is_polytope(polytope):
            raise ModelError(f"expected a polytope.Polytope; got {type(polytope).__name__}")
        if polytope.A.ndim != 2:
            raise ModelError("this polytope.Polytope has no rows and so no dimension; use Polyhedron.empty(dim)")
        return cls(polytope.A, polytope.b)

    @classmethod
    def empty(cls, dim: int) -> Polyhedron:
        """Return the empty set in ``dim`` dimensions."""
        return cls(*conversion.empty_rows(as_count(dim, "dim")))

    @classmethod
    def _from_body(cls, body: Body, captions: Sequence[str] = ()) -> Polyhedron:
        result = cls(*conversion.unit_rows(body.H, np.ones(len(body.H))))
        result._frame = Frame.about_origin(body)
        result._captions = captions
        return result

    @cached_property
    def _frame(self) -> Frame | None:
        return find_frame(self._A, self._b)

    @cached_property
    def _body(self) -> Body | None:
        """The set as a body, if it is bounded and has the origin inside."""
        frame = self._frame
        if frame is None or frame.equalities or not frame.is_bounded or (self._b[frame.rows] <= 0).any():
            return None
        return Body(self._A[frame.rows] / self._b[frame.rows, None])

    @property
    def A(self) -> Array:
        """The rows as they were given."""
        return self._A

    @property
    def b(self) -> Array:
        """The right-hand sides as they were given."""
        return self._b

    @property
    def dim(self) -> int:
        """The dimension of the space."""
        return self._A.shape[1]

    @property
    def is_empty(self) -> bool:
        """Whether no point meets every row."""
        return self._frame is None

    @property
    def is_bounded(self) -> bool:
        """Whether the set fits in a box. The empty set does."""
        return self._frame is None or self._frame.is_bounded

    @property
    def is_full_dimensional(self) -> bool:
        """Whether the set has an interior."""
        return self._frame is not None and not self._frame.equalities

    @property
    def vertices(self) -> Array:
        """The extreme points, one a row, in a fixed order: anticlockwise for a polygon.

        An unbounded set has only its finite ones, which do not span it.
        """
        return self._vertices

    @cached_property
    def _vertices(self) -> Array:
        frame = self._frame
        if frame is None:
            return frozen(np.empty((0, self.dim)))
        points = frame.centre + frame.own_vertices @ frame.basis.T
        size = np.abs(frame.centre) + np.abs(frame.own_vertices).max(axis=0, initial=0.0) @ np.abs(frame.basis.T)
        points[np.abs(points) <= tolerances.ROUNDING * size] = 0.0
        if self.dim == 2 and len(points) > 2:
            x, y = ((points - points.mean(axis=0)) / np.ptp(points, axis=0)).T
            return frozen(points[np.argsort(np.arctan2(y, x))])
        return frozen(points[np.lexsort(points.T[::-1])])

    @property
    def volume(self) -> float:
        """The exact volume: 0 if the set is empty or flat, and otherwise inf if it is unbounded."""
        return self._volume

    @cached_property
    def _volume(self) -> float:
        if self._frame is None or not self.is_full_dimensional:
            return 0.0
        return measure.volume(self._frame) if self.is_bounded else np.inf

    @property
    def polytope(self) -> Any:
        """The set as a new ``polytope.Polytope``."""
        if self._frame is None:
            axis = np.eye(self.dim)[:1]
            return interop.to_polytope(np.vstack([axis, -axis]), -np.ones(2), 0.0)
        used = self._A.any(axis=1) & (self._b < np.inf)
        exact = self.volume if self.dim <= HULL_DIMENSIONS else None
        return interop.to_polytope(*conversion.unit_rows(self._A[used], self._b[used]), exact)

    def minimal(self) -> Polyhedron:
        """Return the same set without its redundant rows."""
        return Polyhedron(*conversion.minimal_rows(self._A, self._b, self._frame))

    def project(self, dims: int | Sequence[int]) -> Polyhedron:
        """Return the shadow on the coordinates ``dims``, counted from 0, in the order given."""
        return np.eye(self.dim)[as_dims(dims, self.dim)] @ self

    def slice(self, dims: int | Sequence[int], values: ArrayLike | None = None) -> Polyhedron:
        """Fix the coordinates ``dims`` at ``values`` (zeros if left out), and return the set of the others."""
        return Polyhedron(*slice_rows(self._A, self._b, self.dim, dims, values))

    def support(self, d: ArrayLike) -> Any:
        """Return ``max d'x`` over the set: a number, or one for each row of a matrix ``d``.

        It is inf where the set is unbounded, and -inf for the empty set.
        """
        directions, single = as_directions(d, self.dim)
        values = np.full(len(directions), -np.inf) if self._frame is None else self._frame.support(directions)
        return float(values[0]) if single else values

    def bounding_box(self) -> tuple[Array, Array]:
        """Return the least and the largest value of each coordinate."""
        axes = np.eye(self.dim)
        return -self.support(-axes), self.support(axes)

    def chebyshev_ball(self) -> tuple[Array, float]:
        """Return the centre and radius of the largest ball inside. The radius is 0 if flat, and may be inf."""
        frame = self._frame
        if frame is None:
            raise ModelError("the empty set holds no ball")
        if frame.equalities:
            return frame.centre.copy(), 0.0
        A, b = conversion.unit_rows(self._A[frame.rows], self._b[frame.rows])
        slack = b - A @ frame.centre
        if not len(b) or (not self.is_bounded and least_violation(A, 0 * b).value < -0.5):
            return frame.centre.copy(), np.inf
        size = slack.min()
        # The LP caps the radius at ``size``, so widen that until the cap no longer binds.
        while (ball := least_violation(A, slack / size)).value < -0.99:
            size *= 100
        return frame.centre + ball.x * size, float(-ball.value * size)

    def sample(self, n: int, seed: int | np.random.Generator | None = None) -> Array:
        """Return ``n`` uniform points, one a row. From about six dimensions on they are nearly uniform."""
        if self._frame is None or not self.is_bounded:
            raise ModelError("only a bounded set that is not empty can be sampled")
        return measure.sample(self._frame, as_count(n, "n", least=0), as_generator(seed))

    def difference(self, Q: Any) -> Any:
        """Return the closure of the part outside ``Q``, as a ``polytope.Region`` with its exact volume.

        ``Q`` is a set, a list of sets or a ``Region``. The pieces overlap only on their boundaries.
        """
        holes: Iterable[Any] = Q.list_poly if interop.is_region(Q) else Q if isinstance(Q, list | tuple) else [Q]
        pieces = [] if self._frame is None else [self]
        for hole in map(self._partner, holes):
            pieces = [part for piece in pieces for part in piece._outside(hole)]
        return interop.to_region([piece.polytope for piece in pieces], sum(piece.volume for piece in pieces))

    def _outside(self, hole: Polyhedron) -> list[Polyhedron]:
        if self._span(self & hole) < self._span(self):
            return [self]
        rest, parts, hole = self, [], hole.minimal()
        for row, bound, slack in zip(hole._A, hole._b, hole._slack, strict=True):
            if rest.support(row) > bound + slack:
                parts.append((rest & Polyhedron(-row, -bound)).minimal())
                rest = rest & Polyhedron(row, bound)
        return parts

    @staticmethod
    def _span(P: Polyhedron) -> int:
        return -1 if P._frame is None else P._frame.body.dim

    def plot(self, ax: Any = None, *, dims: Sequence[int] | None = None, **style: Any) -> Any:
        """Draw the set, and return the axes. See :func:`switchmpc.plot_set`."""
        from ..plotting.sets import plot_set

        return plot_set(self, ax, dims=dims, **style)

    def to_mat(self, path: str | PathLike[str]) -> None:
        """Write ``A`` and ``b`` to a MATLAB file, for ``Polyhedron(A, b)`` in MPT3."""
        from ..files.export import write_mat

        write_mat(path, self)

    @cached_property
    def _slack(self) -> Array:
        """How far each row may be passed: a share of the set's depth below it, and rounding."""
        frame, size = self._frame, np.abs(self._A)
        if frame is None:
            return np.zeros(len(self._b))
        depth = self._b - self._A @ frame.centre
        if frame.equalities:
            low, high = self.bounding_box()
            reach = np.where(np.isfinite(high - low), high - low, np.abs(frame.basis).max(axis=1, initial=0))
            across = size @ reach
            flat_axes = tolerances.FLAT / tolerances.INCLUSION * size.sum(axis=1) * reach.max()
            depth = np.where(across > 0, across, flat_axes)
        return tolerances.INCLUSION * depth + tolerances.ROUNDING * (size @ np.abs(frame.centre))

    def _partner(self, other: object) -> Polyhedron:
        partner = as_polyhedron(other, "the other set")
        if partner.dim != self.dim:
            raise ModelError(f"the sets differ in dimension: {self.dim} and {partner.dim}")
        return partner

    def __contains__(self, x: ArrayLike) -> bool:
        point = as_vector(x, "the point", self.dim)
        rounding = tolerances.ROUNDING * (np.abs(self._A) @ np.abs(point))
        return not self.is_empty and bool((self._A @ point <= self._b + self._slack + rounding).all())

    def __le__(self, other: object) -> bool:
        if not is_set(other):
            return NotImplemented
        outer = self._partner(other)
        if self.is_empty or outer.is_empty:
            return self.is_empty
        return bool((self.support(outer._A) <= outer._b + outer._slack).all())

    def __ge__(self, other: object) -> bool:
        return self._partner(other) <= self if is_set(other) else NotImplemented

    def __eq__(self, other: object) -> bool:
        if not is_set(other):
            return NotImplemented
        partner = as_polyhedron(other, "the other set")
        return partner.dim == self.dim and self <= partner <= self

    def __and__(self, other: object) -> Polyhedron:
        partner = self._partner(other)
        return Polyhedron(np.vstack([self._A, partner._A]), np.concatenate([self._b, partner._b]))

    __rand__ = __and__

    def __add__(self, other: object) -> Polyhedron:
        if not is_set(other):
            return Polyhedron(self._A, self._b + self._A @ as_vector(other, "the shift", self.dim))
        partner = self._partner(other)
        if self.is_empty or partner.is_empty:
            return Polyhedron.empty(self.dim)
        if self._has_handy_vertices and partner._has_handy_vertices:
            return Polyhedron.from_vertices((self.vertices[:, None] + partner.vertices).reshape(-1, self.dim))
        first, second = np.split(np.eye(2 * self.dim), 2)
        return (first + second) @ (self @ first & partner @ second)

    __radd__ = __add__

    def __sub__(self, other: object) -> Polyhedron:
        if not is_set(other):
            return self + -as_vector(other, "the shift", self.dim)
        used = self._b < np.inf
        if self._partner(other).is_empty:
            return Polyhedron(np.empty((0, self.dim)), [])
        A, b = self._A[used], self._b[used]
        left = b - self._partner(other).support(A)
        if not np.isfinite(left).all():
            return Polyhedron.empty(self.dim)
        rounding = tolerances.ROUNDING * (np.abs(b) + np.abs(b - left))
        result = Polyhedron(A, np.where(np.abs(left) <= rounding, 0.0, left))
        # Where the two cancel, rounding must not turn a flat result into an empty one.
        return Polyhedron(A, left + rounding) if result.is_empty else result

    def __mul__(self, factor: float) -> Polyhedron:
        number = float(as_vector(factor, "the factor of a set", 1)[0])
        if number == 0:
            return np.zeros((self.dim, self.dim)) @ self
        return Polyhedron(np.sign(number) * self._A, abs(number) * self._b)

    __rmul__ = __mul__

    def __neg__(self) -> Polyhedron:
        return self * -1

    def __matmul__(self, M: ArrayLike) -> Polyhedron:
        matrix = as_matrix(M, "the map")
        if len(matrix) != self.dim:
            raise ModelError(f"the preimage of a set in {self.dim} dimensions needs as many rows; got {matrix.shape}")
        rows = self._A @ matrix
        rows[np.abs(rows) <= tolerances.ROUNDING * (np.abs(self._A) @ np.abs(matrix))] = 0.0
        return Polyhedron(rows, self._b)

    def __rmatmul__(self, M: ArrayLike) -> Polyhedron:
        matrix = as_matrix(M, "the map")
        if matrix.shape[1] != self.dim:
            raise ModelError(f"the image of a set in {self.dim} dimensions needs as many columns; got {matrix.shape}")
        if self._frame is None:
            return Polyhedron.empty(len(matrix))
        if self._has_handy_vertices:
            size = np.abs(matrix) @ np.abs(self.vertices).max(axis=0)
            return Polyhedron(*conversion.rows_of_points(self.vertices @ matrix.T, size))
        if self.is_bounded and len(matrix) <= 3:
            frame = self._frame
            return Polyhedron(*rows_by_probing(lambda d: matrix @ frame.farthest(d @ matrix), len(matrix)))
        return Polyhedron(*conversion.rows_of_image(self._frame, matrix))

    @property
    def _has_handy_vertices(self) -> bool:
        return self._span(self) <= HULL_DIMENSIONS and self.is_bounded

    def __repr__(self) -> str:
        if self.is_empty:
            kind = "empty"
        elif not self.is_bounded:
            kind = "unbounded"
        elif not self.is_full_dimensional:
            kind = f"flat, of dimension {self._span(self)}"
        else:
            kind = f"volume {self.volume:.6g}" if self.dim <= HULL_DIMENSIONS else "bounded"
        return f"Polyhedron in {counted(self.dim, 'dimension')}: {counted(len(self._b), 'row')}, {kind}"


def is_set(value: object) -> bool:
    return isinstance(value, Polyhedron) or interop.is_polytope(value)


def as_polyhedron(value: object, what: str) -> Polyhedron:
    if isinstance(value, Polyhedron):
        return value
    if interop.is_polytope(value):
        return Polyhedron.from_polytope(value)
    raise ModelError(f"{what} must be a Polyhedron or a polytope.Polytope; got {type(value).__name__}")
