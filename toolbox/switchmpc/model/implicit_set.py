"""The public face of a set that is kept without projection."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import tolerances
from ..arrays import Array, as_count, as_generator, as_positive, as_vector
from ..display import Summarised, counted
from ..errors import ModelError
from ..geometry.body import HULL_DIMENSIONS
from ..geometry.coordinates import as_dims, as_directions, as_slice
from ..geometry.shadow import Shadow
from ..geometry.shape import Shape
from ..plotting.sets import draw_set
from .polyhedron import Polyhedron, captions_of, polyhedron_of

_EXPLICIT_DIMENSIONS = 3


class ImplicitSet(Summarised):
    """A set ``{x : Ax + Gy ≤ b for some y}``, whose own inequalities are never written out.

    A design with ``sets="implicit"`` gives its domain in this form, so there is no need to build one. Each question,
    such as ``x in S``, is answered by an LP.

    The set is bounded, except along a direction that every mode leaves at rest and no limit sees, such as a free
    position. Edge points, projections, slices and pictures then show the part within :attr:`Controller.ranges`.

    Examples
    --------
    >>> from switchmpc import MaximalDomainMPC
    >>> from switchmpc_demos.plants import two_mode
    >>> domain = MaximalDomainMPC(two_mode(), sets="implicit").domain(0)
    >>> [1, 1] in domain, [9, 9] in domain
    (True, False)
    """

    def __init__(self, shadow: Shadow, captions: Sequence[str] = ()) -> None:
        self._shadow, self._captions = shadow, captions

    @property
    def dim(self) -> int:
        """The dimension of the space."""
        return self._shadow.dim

    @property
    def is_empty(self) -> bool:
        """Whether the set has no point, as a slice may not."""
        return self._shadow.is_empty

    def __contains__(self, x: ArrayLike) -> bool:
        return self._shadow.contains(as_vector(x, "the point", self.dim))

    def support(self, d: ArrayLike) -> Any:
        """Return the largest value of ``d'x`` over the set.

        Parameters
        ----------
        d : array_like
            A direction, or a matrix with one in each row.

        Returns
        -------
        float or ndarray
            A value for each direction. It is inf where the set is unbounded.

        Raises
        ------
        ModelError
            If a direction has the wrong length.

        Examples
        --------
        >>> from switchmpc import MaximalDomainMPC
        >>> from switchmpc_demos.plants import two_mode
        >>> domain = MaximalDomainMPC(two_mode(), sets="implicit").domain(0)
        >>> domain.support([1, 0]) <= 5.001
        True
        """
        directions, single = as_directions(d, self.dim)
        values = self._shadow.support(directions)
        return float(values[0]) if single else values

    def bounding_box(self) -> tuple[Array, Array]:
        """Return the smallest box that holds the set.

        Returns
        -------
        lower, upper : ndarray
            The least and the largest value of each coordinate.

        Examples
        --------
        >>> from switchmpc import MaximalDomainMPC
        >>> from switchmpc_demos.plants import two_mode
        >>> domain = MaximalDomainMPC(two_mode(), sets="implicit").domain(0)
        >>> lower, upper = domain.bounding_box()
        """
        return -self.support(-np.eye(self.dim)), self.support(np.eye(self.dim))

    def edge_points(self, n: int, seed: int | np.random.Generator | None = None) -> Array:
        """Return the vertices that lie farthest in some random directions.

        Parameters
        ----------
        n : int
            The number of directions.
        seed : int or numpy.random.Generator, optional
            The same seed gives the same points.

        Returns
        -------
        ndarray
            The points, one a row.

        Raises
        ------
        ModelError
            If the set is empty.

        Examples
        --------
        >>> from switchmpc import MaximalDomainMPC
        >>> from switchmpc_demos.plants import two_mode
        >>> domain = MaximalDomainMPC(two_mode(), sets="implicit").domain(0)
        >>> domain.edge_points(3, seed=0).shape
        (3, 2)
        """
        if self._shadow.bounded.is_empty:
            raise ModelError("the empty set has no edge")
        return self._shadow.edge_points(as_count(n, "n", least=0), as_generator(seed))

    def slice(self, dims: int | Sequence[int], values: ArrayLike | None = None) -> Polyhedron | ImplicitSet:
        """Fix some coordinates, and return the set of the others.

        Parameters
        ----------
        dims : int or list of int
            The coordinates to fix, counted from 0.
        values : array_like, optional
            Their values. Left out, they are zeros.

        Returns
        -------
        Polyhedron or ImplicitSet
            A :class:`Polyhedron` if up to three coordinates remain.

        Raises
        ------
        ModelError
            If a coordinate does not exist, or none would remain.

        Examples
        --------
        >>> from switchmpc import MaximalDomainMPC
        >>> from switchmpc_demos.plants import two_mode
        >>> domain = MaximalDomainMPC(two_mode(), sets="implicit").domain(0)
        >>> domain.slice(1, 0).dim
        1
        """
        fixed, at = as_slice(dims, values, self.dim)
        others = [dim for dim in range(self.dim) if dim not in fixed]
        rest = ImplicitSet(self._shadow.sliced(fixed, at), captions_of(self._captions, others))
        return rest.project(range(rest.dim)) if rest.dim <= _EXPLICIT_DIMENSIONS else rest

    def project(self, dims: int | Sequence[int], *, accuracy: float = tolerances.INCLUSION) -> Polyhedron:
        """Return the projection on up to three coordinates.

        Parameters
        ----------
        dims : int or list of int
            The coordinates to keep, counted from 0, in the order wanted.
        accuracy : float
            The result lies inside the true projection, by at most this share of its width. A coarser one takes fewer
            LPs.

        Returns
        -------
        Polyhedron
            The projection.

        Raises
        ------
        ModelError
            If more than three coordinates are asked for.

        Examples
        --------
        >>> from switchmpc import MaximalDomainMPC
        >>> from switchmpc_demos.plants import two_mode
        >>> domain = MaximalDomainMPC(two_mode(), sets="implicit").domain(0)
        >>> domain.project([0]).dim
        1
        """
        accuracy, chosen = as_positive(accuracy, "accuracy", below=1), as_dims(dims, self.dim)
        if len(chosen) > _EXPLICIT_DIMENSIONS:
            raise ModelError("an implicit set has rows, vertices and a volume only in up to three dimensions")
        return polyhedron_of(self._shadow.projected(chosen, accuracy), captions_of(self._captions, chosen))

    @cached_property
    def _explicit(self) -> Polyhedron:
        if self.dim == HULL_DIMENSIONS:
            return polyhedron_of(self._shadow.explicit())
        return self.project(range(self.dim))

    @property
    def volume(self) -> float:
        """The volume, in up to three dimensions. In four it is that of a close polytope inside."""
        within = self._explicit.volume
        return np.inf if within and np.isinf(self.bounding_box()).any() else within

    @property
    def vertices(self) -> Array:
        """The vertices, in up to three dimensions. In four they are some of them."""
        return self._explicit.vertices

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
        >>> from switchmpc import MaximalDomainMPC
        >>> from switchmpc_demos.plants import two_mode
        >>> domain = MaximalDomainMPC(two_mode(), sets="implicit").domain(0)
        >>> ax = domain.plot(label="domain")
        """
        return draw_set(self._shadow, self._captions, ax, dims=dims, **style)

    def __repr__(self) -> str:
        rows, auxiliary = self._shadow.G.shape
        return (
            f"ImplicitSet in {counted(self.dim, 'dimension')}: {counted(rows, 'row')}, "
            f"{counted(auxiliary, 'auxiliary variable')}"
        )


def public_set(given: Shape | Shadow, captions: Sequence[str]) -> Any:
    return polyhedron_of(given, captions) if isinstance(given, Shape) else ImplicitSet(given, captions)
