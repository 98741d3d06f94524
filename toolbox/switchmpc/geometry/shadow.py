"""Questions to a set with auxiliary variables, each answered by LP. :class:`ImplicitSet` is its public face."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..errors import SolverError
from .coordinates import slice_rows
from .lp import KeptLP, column_scale, least_violation, lowest_by_parts
from .oracle import rows_by_probing
from .shape import Shape

_MOST_PROBES = 1500


def has_room(G: Array, slack: Array) -> bool:
    """Whether some ``y`` has ``G @ y ≤ slack``."""
    if not G.size:
        return bool(slack.min(initial=0.0) >= -tolerances.INCLUSION)
    if slack.min() < -tolerances.HOPELESS:
        return False
    y = lowest_by_parts(np.ones(G.shape[1]), np.zeros(G.shape[1]), G, slack)
    return y is not None and bool((G @ y - slack).max() <= 10 * tolerances.INCLUSION)


class Shadow:
    """``{x : A (x - centre) + Gy ≤ b for some y}``.

    An endless set has a ``window``: the part of it that is drawn, and that edge points come from.
    """

    def __init__(self, A: Array, G: Array, b: Array, centre: Array, window: Shape | None = None) -> None:
        self.A, self.G, self.b, self.centre, self.window = A, G, b, centre, window
        self.dim = A.shape[1]

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_program"}

    @cached_property
    def scale(self) -> Array:
        return column_scale(self.A)

    @cached_property
    def _program(self) -> KeptLP:
        return KeptLP(np.hstack([self.A * self.scale, self.G]), self.b)

    @cached_property
    def bounded(self) -> Shadow:
        """The part within the window."""
        if self.window is None:
            return self
        rows, room = self.window.A, self.window.b - self.window.A @ self.centre
        size = np.where(room != 0, np.abs(room), 1.0)
        G = np.vstack([self.G, np.zeros((len(rows), self.G.shape[1]))])
        return Shadow(np.vstack([self.A, rows / size[:, None]]), G, np.append(self.b, room / size), self.centre)

    @cached_property
    def is_empty(self) -> bool:
        if (self.b >= 0).all():
            return False
        return least_violation(np.hstack([self.A * self.scale, self.G]), self.b).value > tolerances.INCLUSION

    def contains(self, point: Array) -> bool:
        return has_room(self.G, self.b - self.A @ (point - self.centre))

    def _objective(self, direction: Array) -> Array:
        return np.concatenate([direction * self.scale, np.zeros(self.G.shape[1])])

    def farthest(self, direction: Array) -> Array:
        """The set must be bounded in this direction."""
        answer = self._program.maximize(self._objective(direction))
        if not answer.x.size:
            raise SolverError(f"an LP on a bounded set came back {answer.status}, as it is badly scaled")
        return self.centre + answer.x[: self.dim] * self.scale

    def support(self, directions: Array) -> Array:
        if self.is_empty:
            return np.full(len(directions), -np.inf)
        values = [self._program.maximize(self._objective(direction)).value for direction in directions]
        return directions @ self.centre + values

    def edge_points(self, count: int, generator: np.random.Generator) -> Array:
        # A new model for each call, so that the points do not depend on earlier questions.
        own = self.bounded
        own = Shadow(own.A, own.G, own.b, own.centre)
        directions = generator.normal(size=(count, self.dim)) / own.scale
        return np.array([own.farthest(direction) for direction in directions]).reshape(-1, self.dim)

    def sliced(self, dims: list[int], values: Array) -> Shadow:
        A, b = slice_rows(self.A, self.b, dims, values - self.centre[dims])
        window = None if self.window is None else self.window.sliced(dims, values)
        return Shadow(A, self.G, b, np.delete(self.centre, dims), window)

    def projected(self, dims: list[int], accuracy: float = tolerances.DRAWN) -> Shape:
        """The shadow of the part within the window, from inside."""
        own, picker = self.bounded, np.eye(self.dim)[dims]
        if own.is_empty:
            return Shape.empty(len(dims))
        return Shape(*rows_by_probing(lambda d: picker @ own.farthest(d @ picker), len(dims), accuracy))

    def explicit(self, accuracy: float = tolerances.DRAWN) -> Shape:
        """The set itself, from inside. In four dimensions the number of LPs is capped, and so is the accuracy."""
        own = self.bounded
        if own.is_empty:
            return Shape.empty(self.dim)
        own = Shadow(own.A, own.G, own.b, own.centre)
        return Shape(*rows_by_probing(own.farthest, self.dim, accuracy, _MOST_PROBES if self.dim > 3 else np.inf))
