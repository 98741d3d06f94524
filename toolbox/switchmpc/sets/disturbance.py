"""A bounded additive disturbance, known through its support."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..form.standard import Form, ModeForm
from ..geometry.body import Body, tightened_rows
from ..geometry.hull import largest_products
from ..geometry.lifted import Lifted
from ..geometry.shape import Shape

FILLED = "the disturbance fills a set that the state has to stay in"


class Step(NamedTuple):
    """``z+ = dynamics @ [z, v] + offset``."""

    dynamics: Array
    offset: Array


class Hull(NamedTuple):
    """That of the origin and some sets ``centres[k] + generators[k] @ w`` with ``|w| ≤ 1``, on the first states."""

    centres: Array
    generators: Array


class Disturbance:
    """The hull of ``W`` and the origin, since predictions assume no disturbance, in a space of ``size`` dimensions.

    ``W`` is the hull of ``points``, or with ``is_box`` the box between the two of them: that has too many
    vertices to list in many dimensions.
    """

    def __init__(self, points: Array, is_box: bool, size: int) -> None:
        self.points, self.is_box, self.size = points, is_box, size

    @classmethod
    def of(cls, W: Shape, size: int) -> Disturbance:
        used = W.b < np.inf
        A, b = W.A[used], W.b[used]
        if (np.count_nonzero(A, axis=1) != 1).any():
            return cls(np.array(W.vertices), False, size)
        with np.errstate(divide="ignore", invalid="ignore"):
            ends = b[:, None] / A
        low, high = np.where(A < 0, ends, -np.inf).max(axis=0), np.where(A > 0, ends, np.inf).min(axis=0)
        return cls(np.array([low, high]), True, size)

    @classmethod
    def none(cls, form: Form) -> Disturbance:
        return cls(np.zeros((2, form.n_states)), True, form.size)

    @property
    def shape(self) -> Shape:
        """In the user's coordinates, with the origin."""
        if self.is_box and (self.points[0] <= 0).all() and (self.points[1] >= 0).all():
            return Shape.box(*self.points)
        return Shape.hull_of(self.vertices[:, : self.points.shape[1]])

    @cached_property
    def vertices(self) -> Array:
        """The origin comes last."""
        corners = Shape.box(*self.points).vertices if self.is_box else self.points
        return np.pad(corners, ((0, 1), (0, self.size - corners.shape[1])))

    @cached_property
    def is_mirrored(self) -> bool:
        gaps = np.abs(self.points[:, None] + self.points) if len(self.points) <= 256 else np.array([[[np.inf]]])
        return bool((gaps <= tolerances.ROUNDING * np.abs(self.points).max(axis=0)).all(axis=2).any(axis=1).all())

    def scaled(self, factor: float) -> Disturbance:
        return Disturbance(self.points * factor, self.is_box, self.size)

    def support(self, rows: Array) -> Array:
        rows = rows[:, : self.points.shape[1]]
        if self.is_box:
            return np.maximum(np.maximum(rows * self.points[0], rows * self.points[1]).sum(axis=1), 0.0)
        return np.maximum(largest_products(rows, self.points), 0.0)

    @property
    def hulls(self) -> list[Hull]:
        """The sets whose sum has this :meth:`support`."""
        if self.is_box:
            low, high = self.points
            return [Hull((low + high)[None] / 2, np.diag((high - low) / 2)[None])]
        return [Hull(self.points, np.empty((*self.points.shape, 0)))]

    @property
    def for_exact_sets(self) -> Disturbance:
        """The same, as sets that are written out can take it."""
        return self

    @property
    def as_one_set(self) -> Disturbance:
        """The same, as implicit sets have to take it: all of it lies within :meth:`support`."""
        return self

    @property
    def stated(self) -> Disturbance:
        """The user's own ``W``."""
        return self

    def wrong_steps(self, mode: ModeForm) -> list[Step]:
        """Return the models that may act in place of the mode's own. Their hull holds that one."""
        return []

    def eroded_rows(self, H: Array) -> Array:
        return tightened_rows(H, self.support(H), FILLED)

    def eroded(self, given: Lifted) -> Lifted:
        """Inside the Pontryagin difference: the auxiliary variables are the same for every disturbance."""
        return given.tightened(self.support(given.H), FILLED)

    def random_corners(self, count: int, generator: np.random.Generator) -> Array:
        """In the user's coordinates, one a row."""
        if self.is_box:
            return np.where(generator.random((count, self.points.shape[1])) < 0.5, self.points[0], self.points[1])
        return self.points[generator.integers(len(self.points), size=count)]


class Zonotopes(Disturbance):
    """The hull of some sets ``generators[k] @ w`` with ``|w| ≤ 1``, on the first coordinates."""

    is_mirrored = True

    def __init__(self, generators: Array) -> None:
        self.generators = generators

    def scaled(self, factor: float) -> Disturbance:
        return Zonotopes(self.generators * factor)

    def support(self, rows: Array) -> Array:
        # With the rows along the last axis, the sums run over long stretches of memory.
        effects = self.generators.swapaxes(1, 2) @ rows[:, : self.generators.shape[1]].T
        return np.asarray(np.abs(effects, out=effects).sum(axis=1).max(axis=0))

    @property
    def hulls(self) -> list[Hull]:
        return [Hull(np.zeros(self.generators.shape[:2]), self.generators)]


def worst_effect(rows: Array, disturbance: Disturbance | None) -> Array:
    return np.zeros(len(rows)) if disturbance is None else disturbance.support(rows)


def eroded(body: Body, disturbance: Disturbance | None) -> Body:
    """The Pontryagin difference."""
    return body if disturbance is None else Body(disturbance.eroded_rows(body.H))


def possible_steps(mode: ModeForm, disturbance: Disturbance | None) -> list[Step]:
    wrong = [] if disturbance is None else disturbance.wrong_steps(mode)
    return wrong or [Step(np.hstack([mode.A, mode.B]), mode.drift)]


def rows_before(mode: ModeForm, H: Array, disturbance: Disturbance | None) -> tuple[Array, Array]:
    """Return rows and losses. From ``rows @ [z, v] ≤ 1 - losses``, any model and disturbance keep ``H z+ ≤ 1``."""
    steps, loss = possible_steps(mode, disturbance), worst_effect(H, disturbance)
    return np.vstack([H @ step.dynamics for step in steps]), np.concatenate([loss + H @ step.offset for step in steps])
