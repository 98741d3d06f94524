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
from .polyhedron import Polyhedron, polyhedron_of

_EXPLICIT_DIMENSIONS = 3


class ImplicitSet(Summarised):
    """A set ``{x : Ax + Gy ≤ b for some y}``, as the domain of an implicit design.

    Each question is answered by LP. Designs make these; there is no need to build one.

    The set is bounded, except along a direction that every mode leaves at rest and no limit sees, such as a
    free position. Edge points, shadows, slices that are a :class:`Polyhedron` and pictures then show the
    part within the design's working ranges.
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
        """Return ``max d'x`` over the set: a number, or one for each row of a matrix ``d``."""
        directions, single = as_directions(d, self.dim)
        values = self._shadow.support(directions)
        return float(values[0]) if single else values

    def bounding_box(self) -> tuple[Array, Array]:
        """Return the least and the largest value of each coordinate."""
        return -self.support(-np.eye(self.dim)), self.support(np.eye(self.dim))

    def edge_points(self, n: int, seed: int | np.random.Generator | None = None) -> Array:
        """Return the vertices that lie farthest in ``n`` random directions, one a row."""
        if self._shadow.bounded.is_empty:
            raise ModelError("the empty set has no edge")
        return self._shadow.edge_points(as_count(n, "n", least=0), as_generator(seed))

    def slice(self, dims: int | Sequence[int], values: ArrayLike | None = None) -> Polyhedron | ImplicitSet:
        """Fix the coordinates ``dims`` at ``values`` (zeros if left out), and return the set of the others.

        The result is a :class:`Polyhedron` if it has up to three dimensions.
        """
        rest = ImplicitSet(self._shadow.sliced(*as_slice(dims, values, self.dim)))
        return rest.project(range(rest.dim)) if rest.dim <= _EXPLICIT_DIMENSIONS else rest

    def project(self, dims: int | Sequence[int], *, accuracy: float = tolerances.INCLUSION) -> Polyhedron:
        """Return the shadow on up to three coordinates, in the order given.

        It lies inside the true one, by ``accuracy`` of its width at most. A coarser one takes fewer LPs.
        """
        accuracy, chosen = as_positive(accuracy, "accuracy", below=1), as_dims(dims, self.dim)
        if len(chosen) > _EXPLICIT_DIMENSIONS:
            raise ModelError("an implicit set has rows, vertices and a volume only in up to three dimensions")
        return polyhedron_of(self._shadow.projected(chosen, accuracy))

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
        """Draw the set, and return the axes. See :func:`switchmpc.plot_set`."""
        return draw_set(self._shadow, self._captions, ax, dims=dims, **style)

    def __repr__(self) -> str:
        rows, auxiliary = self._shadow.G.shape
        return (
            f"ImplicitSet in {counted(self.dim, 'dimension')}: {counted(rows, 'row')}, "
            f"{counted(auxiliary, 'auxiliary variable')}"
        )


def public_set(given: Shape | Shadow, captions: Sequence[str]) -> Any:
    return polyhedron_of(given, captions) if isinstance(given, Shape) else ImplicitSet(given, captions)
