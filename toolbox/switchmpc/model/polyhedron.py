"""The public set type."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from os import PathLike
from typing import Any, NamedTuple, Never

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from .. import limits
from ..arrays import Array, as_array, as_count, as_generator, as_matrix, as_vector
from ..display import Hinting, Summarised, counted
from ..errors import ModelError
from ..files.export import write_set_mat
from ..geometry import nearness
from ..geometry.body import HULL_DIMENSIONS
from ..geometry.coordinates import as_dims, as_directions, as_slice
from ..geometry.shadow import Shadow
from ..geometry.shape import Shape
from ..plotting.sets import draw_set
from . import interop, mpt3_names


class _Deferred(NamedTuple):
    """An implicit set that a polyhedron stands for. Its rows take long to find, so that waits until they are needed."""

    shadow: Shadow
    find_rows: Callable[[], Any]


class Polyhedron(Summarised, Hinting):
    """The immutable set ``{x : Ax ≤ b, Ae x = be}``. It may be empty, flat or unbounded.

    ``x in P`` tests membership, ``P <= Q`` inclusion and ``P == Q`` equality, each to 1e-9 of the set's own size. ``P &
    Q`` is the intersection, ``P + Q`` the Minkowski sum, ``P - Q`` the Pontryagin difference, ``P * Q`` the Cartesian
    product, ``c * P`` a multiple, ``M @ P`` the image and ``P @ M`` the preimage. A vector in place of ``Q`` shifts the
    set. A ``polytope.Polytope`` is accepted wherever a set is.

    Parameters
    ----------
    A, b : array_like, optional
        The inequalities, one a row. They may be left out if there are equalities.
    Ae, be : array_like, optional
        The equalities, one a row.
    *more, **named
        Anything else, such as MPT3's ``lb`` and ``ub``, gets an error that shows the call to use.

    Raises
    ------
    ModelError
        If the shapes do not fit, or a number is NaN.

    Examples
    --------
    >>> from switchmpc import Polyhedron
    >>> square = Polyhedron.box([-1, -1], [1, 1])
    >>> triangle = square & Polyhedron([[1, 1]], [0])
    >>> round(triangle.volume, 9), [1, 1] in triangle, triangle <= square
    (2.0, False, True)
    """

    __array_ufunc__ = None  # so that ``ndarray @ P`` comes to us
    _captions: Sequence[str] = ()
    _mpt3_names = mpt3_names.OF_SETS
    _deferred: _Deferred | None = None

    def __init__(
        self,
        A: ArrayLike | None = None,
        b: ArrayLike | None = None,
        Ae: ArrayLike | None = None,
        be: ArrayLike | None = None,
        *more: Never,
        **named: Never,
    ) -> None:
        if more or named or isinstance(A, str) or (b is None and Ae is None and be is None):
            raise ModelError(
                "Polyhedron(A, b) takes the rows of A x ≤ b. For vertices use Polyhedron.from_vertices(V), and for "
                "bounds Polyhedron.box(lower, upper)"
            )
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

    @cached_property
    def _shape(self) -> Shape:
        assert self._deferred is not None
        return self._deferred.find_rows()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_shape": self._shape, "_deferred": None}

    @classmethod
    def box(cls, lower: ArrayLike, upper: ArrayLike) -> Polyhedron:
        """Return the box ``{x : lower ≤ x ≤ upper}``.

        Parameters
        ----------
        lower, upper : array_like
            A bound for each coordinate. An infinite bound leaves that side open.

        Returns
        -------
        Polyhedron
            The box.

        Raises
        ------
        ModelError
            If the bounds differ in length.

        Examples
        --------
        >>> from switchmpc import Polyhedron
        >>> Polyhedron.box([0, -3], [10, 3])
        Polyhedron in 2 dimensions: 4 rows, volume 60
        """
        low = as_vector(lower, "the lower bound", infinite=True)
        as_count(len(low), "the dimension of a box", 0, limits.OUTPUTS)
        box = Shape.box(low, as_vector(upper, "the upper bound", len(low), infinite=True))
        return cls(box.A, box.b)

    @classmethod
    def from_vertices(cls, points: ArrayLike) -> Polyhedron:
        """Return the convex hull of some points.

        Parameters
        ----------
        points : array_like
            The points, one a row. A flat list holds points on a line.

        Returns
        -------
        Polyhedron
            The smallest convex set that holds them.

        Raises
        ------
        ModelError
            If the points are not the rows of a matrix of finite numbers.

        Examples
        --------
        >>> from switchmpc import Polyhedron
        >>> Polyhedron.from_vertices([[0, 0], [2, 0], [0, 2]])
        Polyhedron in 2 dimensions: 3 rows, volume 2
        """
        array = as_array(points, "the vertices")
        if array.ndim < 2:
            array = array.reshape(-1, 1)
        if array.ndim != 2 or array.shape[1] == 0:
            raise ModelError(f"the vertices must be the rows of a matrix; got shape {array.shape}")
        return polyhedron_of(Shape.hull_of(array), kind=cls)

    @classmethod
    def from_polytope(cls, polytope: Any) -> Polyhedron:
        """Return the set of an object of the polytope package.

        Parameters
        ----------
        polytope : polytope.Polytope
            The set to convert.

        Returns
        -------
        Polyhedron
            The same set.

        Raises
        ------
        ModelError
            If the object is of another type, or has no rows.

        Examples
        --------
        >>> from switchmpc import Polyhedron
        >>> import polytope
        >>> Polyhedron.from_polytope(polytope.box2poly([[0, 1], [0, 2]]))
        Polyhedron in 2 dimensions: 4 rows, volume 2
        """
        if not interop.is_polytope(polytope):
            raise ModelError(f"expected a polytope.Polytope; got {type(polytope).__name__}")
        if polytope.A.ndim != 2:
            raise ModelError("this polytope.Polytope has no rows and so no dimension; use Polyhedron.empty(dim)")
        return cls(polytope.A, polytope.b)

    @classmethod
    def empty(cls, dim: int) -> Polyhedron:
        """Return the empty set.

        Parameters
        ----------
        dim : int
            The dimension of the space.

        Returns
        -------
        Polyhedron
            A set with no point.

        Examples
        --------
        >>> from switchmpc import Polyhedron
        >>> Polyhedron.empty(2).is_empty
        True
        """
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
        return (self._shape if self._deferred is None else self._deferred.shadow).dim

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
        """Return the same set without its redundant rows.

        Returns
        -------
        Polyhedron
            A new set. This one stays as it is.

        Examples
        --------
        >>> from switchmpc import Polyhedron
        >>> Polyhedron([[1], [1], [-1]], [1, 5, 0]).minimal()
        Polyhedron in 1 dimension: 2 rows, volume 1
        """
        return polyhedron_of(self._shape.minimal())

    def project(self, dims: int | Sequence[int]) -> Polyhedron:
        """Return the projection on some coordinates.

        Parameters
        ----------
        dims : int or list of int
            The coordinates to keep, counted from 0, in the order wanted.

        Returns
        -------
        Polyhedron
            The values that those coordinates take over the set.

        Raises
        ------
        ModelError
            If a coordinate does not exist, or is given twice.

        Examples
        --------
        >>> from switchmpc import Polyhedron
        >>> Polyhedron.box([0, 0, 0], [1, 2, 3]).project([0, 2])
        Polyhedron in 2 dimensions: 4 rows, volume 3
        """
        kept = as_dims(dims, self.dim)
        return polyhedron_of(self._shape.projected(kept), captions_of(self._captions, kept))

    def slice(self, dims: int | Sequence[int], values: ArrayLike | None = None) -> Polyhedron:
        """Fix some coordinates, and return the set of the others.

        Parameters
        ----------
        dims : int or list of int
            The coordinates to fix, counted from 0.
        values : array_like, optional
            Their values. Left out, they are zeros.

        Returns
        -------
        Polyhedron
            A set in the remaining coordinates. It is empty if the slice misses this set.

        Raises
        ------
        ModelError
            If a coordinate does not exist, or none would remain.

        Examples
        --------
        >>> from switchmpc import Polyhedron
        >>> Polyhedron.from_vertices([[0, 0], [2, 0], [0, 2]]).slice(1, 0.5)
        Polyhedron in 1 dimension: 3 rows, volume 1.5
        """
        fixed, at = as_slice(dims, values, self.dim)
        others = [dim for dim in range(self.dim) if dim not in fixed]
        return polyhedron_of(self._shape.sliced(fixed, at), captions_of(self._captions, others))

    def support(self, d: ArrayLike) -> Any:
        """Return the largest value of ``d'x`` over the set.

        Parameters
        ----------
        d : array_like
            A direction, or a matrix with one in each row.

        Returns
        -------
        float or ndarray
            A value for each direction. It is inf where the set is unbounded, and -inf for the empty set.

        Raises
        ------
        ModelError
            If a direction has the wrong length.

        Examples
        --------
        >>> from switchmpc import Polyhedron
        >>> square = Polyhedron.box([-1, -1], [1, 1])
        >>> round(square.support([1, 2]), 9)
        3.0
        """
        directions, single = as_directions(d, self.dim)
        values = self._shape.support(directions)
        return float(values[0]) if single else values

    def bounding_box(self) -> tuple[Array, Array]:
        """Return the smallest box that holds the set.

        Returns
        -------
        lower, upper : ndarray
            The least and the largest value of each coordinate.

        Examples
        --------
        >>> from switchmpc import Polyhedron
        >>> Polyhedron.box([1, -3], [10, 3]).bounding_box()
        (array([ 1., -3.]), array([10.,  3.]))
        """
        if self._deferred is None:
            return self._shape.bounding_box()
        shadow, axes = self._deferred.shadow.bounded, np.eye(self.dim)
        return -shadow.support(-axes), shadow.support(axes)

    def nearest(self, x: ArrayLike) -> Array:
        """Return the point of the set that is nearest to a given one, in the Euclidean norm.

        Parameters
        ----------
        x : array_like
            The given point.

        Returns
        -------
        ndarray
            The nearest point. It is ``x`` if that lies in the set.

        Raises
        ------
        ModelError
            If the set is empty.

        Examples
        --------
        >>> from switchmpc import Polyhedron
        >>> square = Polyhedron.box([-1, -1], [1, 1])
        >>> square.nearest([3, 0.5]).round(6)
        array([1. , 0.5])
        """
        if self._shape.frame is None:
            raise ModelError("the empty set has no nearest point")
        return nearness.nearest(self._shape, self._shape.frame, as_vector(x, "the point", self.dim))

    def distance(self, other: Any) -> float:
        """Return the Euclidean distance to a point or to another set.

        Parameters
        ----------
        other : array_like or Polyhedron
            The point or the set.

        Returns
        -------
        float
            The distance. It is inf if a set is empty.

        Raises
        ------
        ModelError
            If the dimensions differ.

        Examples
        --------
        >>> from switchmpc import Polyhedron
        >>> square = Polyhedron.box([-1, -1], [1, 1])
        >>> round(square.distance([4, 5]), 6)
        5.0
        """
        if is_set(other):
            return nearness.distance(self._shape, self._partner(other))
        point = as_vector(other, "the point", self.dim)
        return np.inf if self.is_empty else float(np.linalg.norm(self.nearest(point) - point))

    def chebyshev_ball(self) -> tuple[Array, float]:
        """Return the largest ball inside the set.

        Returns
        -------
        centre : ndarray
            Its centre.
        radius : float
            Its radius. It is 0 for a flat set, and may be inf for an unbounded one.

        Examples
        --------
        >>> from switchmpc import Polyhedron
        >>> square = Polyhedron.box([-1, -1], [1, 1])
        >>> round(square.chebyshev_ball()[1], 6)
        1.0
        """
        return self._shape.chebyshev_ball()

    def sample(self, n: int, seed: int | np.random.Generator | None = None) -> Array:
        """Return random points of the set. They are uniform, or from about six dimensions on nearly so.

        Parameters
        ----------
        n : int
            The number of points.
        seed : int or numpy.random.Generator, optional
            The same seed gives the same points.

        Returns
        -------
        ndarray
            The points, one a row.

        Raises
        ------
        ModelError
            If the set is empty or unbounded.

        Examples
        --------
        >>> from switchmpc import Polyhedron
        >>> square = Polyhedron.box([-1, -1], [1, 1])
        >>> all(point in square for point in square.sample(5, seed=0))
        True
        """
        return self._shape.sample(as_count(n, "n", least=0), as_generator(seed))

    def difference(self, Q: Any) -> Any:
        """Return the closure of the part that lies outside other sets.

        Parameters
        ----------
        Q : Polyhedron, list of Polyhedron or polytope.Region
            What to take away.

        Returns
        -------
        polytope.Region
            Convex pieces that overlap only on their boundaries, with their exact volume.

        Raises
        ------
        ModelError
            If the dimensions differ.

        Examples
        --------
        >>> from switchmpc import Polyhedron
        >>> square = Polyhedron.box([-1, -1], [1, 1])
        >>> round(float(square.difference(Polyhedron.box([0, 0], [1, 1])).volume), 6)
        3.0
        """
        holes: Iterable[Any] = Q.list_poly if interop.is_region(Q) else Q if isinstance(Q, list | tuple) else [Q]
        pieces = [] if self.is_empty else [self._shape]
        for hole in map(self._partner, holes):
            pieces = [part for piece in pieces for part in piece.outside(hole)]
        return interop.to_region(pieces)

    def plot(self, ax: Any = None, *, dims: Sequence[int] | None = None, **style: Any) -> Any:
        """Draw the set.

        Parameters
        ----------
        ax : Matplotlib axes, optional
            Where to draw. Left out, a new figure is made.
        dims : list of int, optional
            The coordinates to show, counted from 0. Left out, they are all of up to three, and else the first two.
        **style
            The other arguments of :func:`switchmpc.plot_set`, such as ``label`` and ``color``.

        Returns
        -------
        Matplotlib axes
            The axes that were drawn on.

        Examples
        --------
        >>> from switchmpc import Polyhedron
        >>> ax = Polyhedron.box([-1, -1], [1, 1]).plot(label="limits")
        """
        given = self._shape if self._deferred is None else self._deferred.shadow
        return draw_set(given, self._captions, ax, dims=dims, **style)

    def to_mat(self, path: str | PathLike[str]) -> None:
        """Write ``A`` and ``b`` to a MATLAB file, for ``Polyhedron(A, b)`` in MPT3.

        Parameters
        ----------
        path : str or path
            The file to write. It is replaced atomically.

        Raises
        ------
        OSError
            If the file cannot be written.

        Examples
        --------
        >>> from switchmpc import Polyhedron
        >>> Polyhedron.box([-1, -1], [1, 1]).to_mat("square.mat")
        """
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

    def __mul__(self, factor: float | Polyhedron) -> Polyhedron:
        if is_set(factor):
            other = as_polyhedron(factor, "the other set")
            return Polyhedron(block_diag(self.A, other.A), np.append(self.b, other.b))
        if as_array(factor, "the factor of a set").size > 1:
            raise ModelError("* takes a number or another set. For the image under a matrix, write M @ P")
        number = float(as_vector(factor, "the factor of a set", 1)[0])
        if number == 0:
            return np.zeros((self.dim, self.dim)) @ self
        return Polyhedron(np.sign(number) * self.A, abs(number) * self.b)

    def __rmul__(self, factor: float) -> Polyhedron:
        return as_polyhedron(factor, "the other set") * self if is_set(factor) else self * factor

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


def captions_of(captions: Sequence[str], dims: Iterable[int]) -> list[str]:
    return [captions[dim] for dim in dims] if captions else []


def is_set(value: object) -> bool:
    return isinstance(value, Polyhedron) or interop.is_polytope(value)


def as_polyhedron(value: object, what: str) -> Polyhedron:
    if isinstance(value, Polyhedron):
        return value
    if interop.is_polytope(value):
        return Polyhedron.from_polytope(value)
    raise ModelError(
        f"{what} must be a Polyhedron or a polytope.Polytope; got {type(value).__name__}. For bounds, give "
        "Polyhedron.box(lower, upper)"
    )


# The two ways across, which keep the shape out of the class's public names.
def as_shape(value: object, what: str = "the set") -> Shape:
    return as_polyhedron(value, what)._shape  # noqa: SLF001


def polyhedron_of(shape: Shape, captions: Sequence[str] = (), kind: type[Polyhedron] = Polyhedron) -> Polyhedron:
    result = kind.__new__(kind)
    result._shape, result._captions = shape, captions  # noqa: SLF001
    return result


def deferred_polyhedron(shadow: Shadow, find_rows: Callable[[], Any], captions: Sequence[str]) -> Polyhedron:
    result = Polyhedron.__new__(Polyhedron)
    result._deferred, result._captions = _Deferred(shadow, find_rows), captions  # noqa: SLF001
    return result
