"""The public set type."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..arrays import Array, as_array, as_count, as_generator, as_matrix, as_vector
from ..display import Summarised, counted
from ..errors import ModelError
from ..files.export import write_set_mat
from ..geometry import nearness
from ..geometry.body import HULL_DIMENSIONS
from ..geometry.coordinates import as_dims, as_directions, as_slice
from ..geometry.shape import Shape
from ..plotting.sets import draw_set
from . import interop


class Polyhedron(Summarised):
    """The immutable set ``{x : Ax ≤ b, Ae x = be}``. It may be empty, flat or unbounded.

    Either pair may be left out.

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

    def __init__(
        self,
        A: ArrayLike | None = None,
        b: ArrayLike | None = None,
        Ae: ArrayLike | None = None,
        be: ArrayLike | None = None,
    ) -> None:
        if Ae is None and be is None:
            self._shape = Shape(*_as_rows(A, b, "A", "b"))
            return
        normals, levels = _as_rows(Ae, be, "Ae", "be")
        if np.isinf(levels).any():
            raise ModelError("be must be finite, but contains inf")
        no_rows = all(part is None or not as_array(part, "A and b", infinite=True).size for part in (A, b))
        rows, bounds = (normals[:0], levels[:0]) if no_rows else _as_rows(A, b, "A", "b")
        if rows.shape[1] != normals.shape[1]:
            raise ModelError(f"A and Ae must have the same number of columns; got {rows.shape} and {normals.shape}")
        self._shape = Shape(np.vstack([rows, normals, -normals]) + 0.0, np.concatenate([bounds, levels, -levels]) + 0.0)

    @classmethod
    def box(cls, lower: ArrayLike, upper: ArrayLike) -> Polyhedron:
        """Return ``{x : lower ≤ x ≤ upper}``. An infinite bound leaves that side open."""
        low = as_vector(lower, "the lower bound", infinite=True)
        as_count(len(low), "the dimension of a box", 0, limits.OUTPUTS)
        box = Shape.box(low, as_vector(upper, "the upper bound", len(low), infinite=True))
        return cls(box.A, box.b)

    @classmethod
    def from_vertices(cls, points: ArrayLike) -> Polyhedron:
        """Return the convex hull of the points, one a row. A flat list holds points on a line."""
        array = as_array(points, "the vertices")
        if array.ndim < 2:
            array = array.reshape(-1, 1)
        if array.ndim != 2 or array.shape[1] == 0:
            raise ModelError(f"the vertices must be the rows of a matrix; got shape {array.shape}")
        return polyhedron_of(Shape.hull_of(array), kind=cls)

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
        return polyhedron_of(Shape.empty(as_count(dim, "dim")), kind=cls)

    @property
    def A(self) -> Array:
        """The rows as they were given, and then each equality as two. So ``Ax ≤ b`` is always the whole set."""
        return self._shape.A

    @property
    def b(self) -> Array:
        """The right-hand sides as they were given."""
        return self._shape.b

    @property
    def dim(self) -> int:
        """The dimension of the space."""
        return self._shape.dim

    @property
    def is_empty(self) -> bool:
        """Whether no point meets every row."""
        return self._shape.is_empty

    @property
    def is_bounded(self) -> bool:
        """Whether the set fits in a box. The empty set does."""
        return self._shape.is_bounded

    @property
    def is_full_dimensional(self) -> bool:
        """Whether the set has an interior."""
        return self._shape.is_full_dimensional

    @property
    def vertices(self) -> Array:
        """The extreme points, one a row, in a fixed order: anticlockwise for a polygon.

        An unbounded set has only its finite ones, which span it together with :attr:`rays`. One that holds a whole
        line has none.
        """
        return self._shape.vertices

    @property
    def rays(self) -> Array:
        """The directions in which the set is unbounded, one a row, of length 1.

        They are the extreme rays, and both ways along each direction in which the set holds a whole line.
        """
        return self._shape.rays

    @property
    def volume(self) -> float:
        """The exact volume: 0 if the set is empty or flat, and otherwise inf if it is unbounded."""
        return self._shape.volume

    @property
    def polytope(self) -> Any:
        """The set as a new ``polytope.Polytope``."""
        return interop.to_polytope(self._shape)

    def minimal(self) -> Polyhedron:
        """Return the same set without its redundant rows."""
        return polyhedron_of(self._shape.minimal())

    def project(self, dims: int | Sequence[int]) -> Polyhedron:
        """Return the shadow on the coordinates ``dims``, counted from 0, in the order given."""
        return polyhedron_of(self._shape.projected(as_dims(dims, self.dim)))

    def slice(self, dims: int | Sequence[int], values: ArrayLike | None = None) -> Polyhedron:
        """Fix the coordinates ``dims`` at ``values`` (zeros if left out), and return the set of the others."""
        return polyhedron_of(self._shape.sliced(*as_slice(dims, values, self.dim)))

    def support(self, d: ArrayLike) -> Any:
        """Return ``max d'x`` over the set: a number, or one for each row of a matrix ``d``.

        It is inf where the set is unbounded, and -inf for the empty set.
        """
        directions, single = as_directions(d, self.dim)
        values = self._shape.support(directions)
        return float(values[0]) if single else values

    def bounding_box(self) -> tuple[Array, Array]:
        """Return the least and the largest value of each coordinate."""
        return self._shape.bounding_box()

    def nearest(self, x: ArrayLike) -> Array:
        """Return the point of the set that is nearest to ``x``, in the Euclidean norm."""
        if self._shape.frame is None:
            raise ModelError("the empty set has no nearest point")
        return nearness.nearest(self._shape, self._shape.frame, as_vector(x, "the point", self.dim))

    def distance(self, other: Any) -> float:
        """Return the Euclidean distance to a point or to another set. It is inf if a set is empty."""
        if is_set(other):
            return nearness.distance(self._shape, self._partner(other))
        point = as_vector(other, "the point", self.dim)
        return np.inf if self.is_empty else float(np.linalg.norm(self.nearest(point) - point))

    def chebyshev_ball(self) -> tuple[Array, float]:
        """Return the centre and radius of the largest ball inside. The radius is 0 if flat, and may be inf."""
        return self._shape.chebyshev_ball()

    def sample(self, n: int, seed: int | np.random.Generator | None = None) -> Array:
        """Return ``n`` uniform points, one a row. From about six dimensions on they are nearly uniform."""
        return self._shape.sample(as_count(n, "n", least=0), as_generator(seed))

    def difference(self, Q: Any) -> Any:
        """Return the closure of the part outside ``Q``, as a ``polytope.Region`` with its exact volume.

        ``Q`` is a set, a list of sets or a ``Region``. The pieces overlap only on their boundaries.
        """
        holes: Iterable[Any] = Q.list_poly if interop.is_region(Q) else Q if isinstance(Q, list | tuple) else [Q]
        pieces = [] if self.is_empty else [self._shape]
        for hole in map(self._partner, holes):
            pieces = [part for piece in pieces for part in piece.outside(hole)]
        return interop.to_region(pieces)

    def plot(self, ax: Any = None, *, dims: Sequence[int] | None = None, **style: Any) -> Any:
        """Draw the set, and return the axes. See :func:`switchmpc.plot_set`."""
        return draw_set(self._shape, self._captions, ax, dims=dims, **style)

    def to_mat(self, path: str | PathLike[str]) -> None:
        """Write ``A`` and ``b`` to a MATLAB file, for ``Polyhedron(A, b)`` in MPT3."""
        write_set_mat(path, self._shape)

    def _partner(self, other: object) -> Shape:
        partner = as_shape(other, "the other set")
        if partner.dim != self.dim:
            raise ModelError(f"the sets differ in dimension: {self.dim} and {partner.dim}")
        return partner

    def __contains__(self, x: ArrayLike) -> bool:
        return self._shape.contains(as_vector(x, "the point", self.dim))

    def __le__(self, other: object) -> bool:
        return self._shape.lies_in(self._partner(other)) if is_set(other) else NotImplemented

    def __ge__(self, other: object) -> bool:
        return self._partner(other).lies_in(self._shape) if is_set(other) else NotImplemented

    def __eq__(self, other: object) -> bool:
        if not is_set(other):
            return NotImplemented
        partner = as_shape(other, "the other set")
        return partner.dim == self.dim and self._shape.lies_in(partner) and partner.lies_in(self._shape)

    def __and__(self, other: object) -> Polyhedron:
        return polyhedron_of(self._shape & self._partner(other))

    __rand__ = __and__

    def __add__(self, other: object) -> Polyhedron:
        if is_set(other):
            return polyhedron_of(self._shape.plus(self._partner(other)))
        return polyhedron_of(self._shape.moved(as_vector(other, "the shift", self.dim)))

    __radd__ = __add__

    def __sub__(self, other: object) -> Polyhedron:
        if is_set(other):
            return polyhedron_of(self._shape.minus(self._partner(other)))
        return self + -as_vector(other, "the shift", self.dim)

    def __mul__(self, factor: float) -> Polyhedron:
        number = float(as_vector(factor, "the factor of a set", 1)[0])
        if number == 0:
            return np.zeros((self.dim, self.dim)) @ self
        return Polyhedron(np.sign(number) * self.A, abs(number) * self.b)

    __rmul__ = __mul__

    def __neg__(self) -> Polyhedron:
        return self * -1

    def __matmul__(self, M: ArrayLike) -> Polyhedron:
        matrix = as_matrix(M, "the map")
        if len(matrix) != self.dim:
            raise ModelError(f"the preimage of a set in {self.dim} dimensions needs as many rows; got {matrix.shape}")
        return polyhedron_of(self._shape.preimage(matrix))

    def __rmatmul__(self, M: ArrayLike) -> Polyhedron:
        matrix = as_matrix(M, "the map")
        if matrix.shape[1] != self.dim:
            raise ModelError(f"the image of a set in {self.dim} dimensions needs as many columns; got {matrix.shape}")
        return polyhedron_of(self._shape.image(matrix))

    def __repr__(self) -> str:
        if self.is_empty:
            kind = "empty"
        elif not self.is_bounded:
            kind = "unbounded"
        elif not self.is_full_dimensional:
            kind = f"flat, of dimension {self._shape.span}"
        else:
            kind = f"volume {self.volume:.6g}" if self.dim <= HULL_DIMENSIONS else "bounded"
        return f"Polyhedron in {counted(self.dim, 'dimension')}: {counted(len(self.b), 'row')}, {kind}"


def _as_rows(A: object, b: object, left: str, right: str) -> tuple[Array, Array]:
    bounds, rows = as_vector(b, right, infinite=True), as_array(A, left)
    if rows.ndim < 2:
        rows = rows.reshape((1, -1) if len(bounds) == 1 else (-1, 1))
    if rows.ndim != 2 or len(rows) != len(bounds) or rows.shape[1] == 0:
        raise ModelError(
            f"{left} needs columns, and a row for each entry of {right}; got {rows.shape} and {bounds.shape}"
        )
    return rows, bounds


def is_set(value: object) -> bool:
    return isinstance(value, Polyhedron) or interop.is_polytope(value)


def as_polyhedron(value: object, what: str) -> Polyhedron:
    if isinstance(value, Polyhedron):
        return value
    if interop.is_polytope(value):
        return Polyhedron.from_polytope(value)
    raise ModelError(f"{what} must be a Polyhedron or a polytope.Polytope; got {type(value).__name__}")


# The two ways across, which keep the shape out of the class's public names.
def as_shape(value: object, what: str = "the set") -> Shape:
    return as_polyhedron(value, what)._shape  # noqa: SLF001


def polyhedron_of(shape: Shape, captions: Sequence[str] = (), kind: type[Polyhedron] = Polyhedron) -> Polyhedron:
    result = kind.__new__(kind)
    result._shape, result._captions = shape, captions  # noqa: SLF001
    return result
