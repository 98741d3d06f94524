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
from .coordinates import as_dims, as_directions, slice_rows
from .lp import column_scale, least_violation, maximize
from .oracle import rows_by_probing
from .polyhedron import Polyhedron

_EXPLICIT_DIMENSIONS = 3


class ImplicitSet(Summarised):
    """A bounded set ``{x : Ax + Gy ≤ b for some y}``, as the domain of an implicit design.

    Each question is answered by LP. Designs make these; there is no need to build one.
    """

    def __init__(self, A: Array, G: Array, b: Array, captions: Sequence[str] = ()) -> None:
        self._A, self._G, self._b, self._captions = A, G, b, captions

    @property
    def dim(self) -> int:
        """The dimension of the space."""
        return self._A.shape[1]

    @cached_property
    def _scaled(self) -> tuple[Array, Array]:
        scale = column_scale(self._A)
        return np.hstack([self._A * scale, self._G]), scale

    @cached_property
    def is_empty(self) -> bool:
        """Whether the set has no point, as a slice may not."""
        return not (self._b >= 0).all() and least_violation(self._scaled[0], self._b).value > tolerances.INCLUSION

    def __contains__(self, x: ArrayLike) -> bool:
        slack = self._b - self._A @ as_vector(x, "the point", self.dim)
        return bool(slack.min() >= 0 or least_violation(self._G, slack).value <= tolerances.INCLUSION)

    def _farthest(self, direction: Array) -> Array:
        rows, scale = self._scaled
        objective = np.concatenate([direction * scale, np.zeros(self._G.shape[1])])
        return maximize(objective, rows, self._b).x[: self.dim] * scale

    def _reach(self, direction: Array) -> float:
        """How many times ``direction`` fits between the origin and the boundary."""
        along = self._A @ direction
        size = np.abs(along).max()
        rows = np.column_stack([along / size, self._G])
        return maximize(np.eye(rows.shape[1])[0], rows, self._b).value / size

    def support(self, d: ArrayLike) -> Any:
        """Return ``max d'x`` over the set: a number, or one for each row of a matrix ``d``."""
        directions, single = as_directions(d, self.dim)
        values = np.array([-np.inf if self.is_empty else row @ self._farthest(row) for row in directions])
        return float(values[0]) if single else values

    def bounding_box(self) -> tuple[Array, Array]:
        """Return the least and the largest value of each coordinate."""
        return -self.support(-np.eye(self.dim)), self.support(np.eye(self.dim))

    def edge_points(self, n: int, seed: int | np.random.Generator | None = None) -> Array:
        """Return the vertices that lie farthest in ``n`` random directions, one a row."""
        if self.is_empty:
            raise ModelError("the empty set has no edge")
        directions = as_generator(seed).normal(size=(as_count(n, "n", least=0), self.dim)) / self._scaled[1]
        return np.array([self._farthest(direction) for direction in directions]).reshape(-1, self.dim)

    def slice(self, dims: int | Sequence[int], values: ArrayLike | None = None) -> Polyhedron | ImplicitSet:
        """Fix the coordinates ``dims`` at ``values`` (zeros if left out), and return the set of the others.

        The result is a :class:`Polyhedron` if it has up to three dimensions.
        """
        rest = self._sliced(dims, values)
        return rest.project(range(rest.dim)) if rest.dim <= _EXPLICIT_DIMENSIONS else rest

    def _sliced(self, dims: int | Sequence[int], values: ArrayLike | None) -> ImplicitSet:
        A, b = slice_rows(self._A, self._b, self.dim, dims, values)
        return ImplicitSet(A, self._G, b)

    def project(self, dims: int | Sequence[int], *, accuracy: float = tolerances.INCLUSION) -> Polyhedron:
        """Return the shadow on up to three coordinates, in the order given.

        It lies inside the true one, by ``accuracy`` of its width at most. A coarser one takes fewer LPs.
        """
        accuracy = as_positive(accuracy, "accuracy", below=1)
        picker = np.eye(self.dim)[as_dims(dims, self.dim)]
        if len(picker) > _EXPLICIT_DIMENSIONS:
            raise ModelError("an implicit set has rows, vertices and a volume only in up to three dimensions")
        if self.is_empty:
            return Polyhedron.empty(len(picker))
        return Polyhedron(*rows_by_probing(lambda d: picker @ self._farthest(d @ picker), len(picker), accuracy))

    @cached_property
    def _explicit(self) -> Polyhedron:
        return self.project(range(self.dim))

    @property
    def volume(self) -> float:
        """The volume, in up to three dimensions."""
        return self._explicit.volume

    @property
    def vertices(self) -> Array:
        """The vertices, in up to three dimensions."""
        return self._explicit.vertices

    def plot(self, ax: Any = None, *, dims: Sequence[int] | None = None, **style: Any) -> Any:
        """Draw the set, and return the axes. See :func:`switchmpc.plot_set`."""
        from ..plotting.sets import plot_set

        return plot_set(self, ax, dims=dims, **style)

    def __repr__(self) -> str:
        return (
            f"ImplicitSet in {counted(self.dim, 'dimension')}: {counted(len(self._b), 'row')}, "
            f"{counted(self._G.shape[1], 'hidden variable')}"
        )
