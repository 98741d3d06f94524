"""A QP's constraints as blocks: a shared set, how that set sees a plan, and the steps that must lie in it."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..sets.plans import Tree
from .prediction import FIRST_MARGIN, PAIR_AT, Scale


class Limits(NamedTuple):
    """The few rows ``on_pair @ [z, v] + on_reference @ s ≤ bounds``, for the artificial reference ``s``."""

    on_pair: Array
    bounds: Array
    on_reference: Array | None = None

    @classmethod
    def of(cls, rows: Array) -> Limits:
        return cls(rows, np.ones(len(rows)))


class Polytope(NamedTuple):
    """``H @ [z, θ] ≤ bounds``. The bounds are 1, less what disturbances take. Only a joined core has a ``θ``."""

    H: Array
    bounds: Array


class View(NamedTuple):
    """How a set sees a step, as maps of the artificial reference ``s``.

    It sees the step's ``[z, v]`` less ``origin @ s``, and its scale less ``share @ s``. A tree's joined steady state
    starts from ``joined @ s``, and its auxiliary variables from ``witness @ s``. With ``dynamics``, it sees
    the next state under those, and keeps the margin of a plan's first step. A ``shift`` is added to the state that it
    sees, and no level scales that.
    """

    origin: Array | None = None
    share: Array | None = None
    joined: Array | None = None
    witness: Array | None = None
    dynamics: Array | None = None
    shift: Array | None = None


class Rows(NamedTuple):
    """``H @ point + G @ y + J @ s ≤ 0``, for auxiliary variables ``y``. ``H`` may omit the point's last entries."""

    H: Array
    G: Array
    J: Array


@dataclass(frozen=True, eq=False)
class Constraint:
    """A set, its bounds times one of the point's scales. With no ``scale``, it sees the artificial reference alone."""

    size: int
    shape: Limits | Polytope | Tree
    scale: Scale | None
    view: View = field(default_factory=View)

    @property
    def is_hard(self) -> bool:
        return self.scale is Scale.INPUTS

    @cached_property
    def rows(self) -> Rows:
        """The same as plain matrices."""
        on_pair, on_joined, G, bounds = self._parts()
        origin, share, joined, witness, dynamics, shift = self.view
        shifted = 0.0 if shift is None else on_pair @ shift
        if dynamics is not None:
            on_pair = on_pair @ dynamics
        terms = []
        if origin is not None:
            terms.append(-on_pair @ origin[: on_pair.shape[1]])
        if share is not None:
            terms.append(np.outer(bounds, share))
        if joined is not None:
            terms.append(on_joined @ joined[: on_joined.shape[1]])
        if witness is not None:
            terms.append(G @ witness)
        if isinstance(self.shape, Limits) and self.shape.on_reference is not None:
            terms.append(self.shape.on_reference)
        J = reduce(np.add, terms) if any(term.any() for term in terms) else np.empty((len(bounds), 0))

        H = np.zeros((len(bounds), PAIR_AT))
        if self.scale is not None:
            H = np.hstack([H, on_pair])
            H[:, self.scale] = -bounds
            H[:, Scale.INPUTS] += shifted
        if dynamics is not None:
            H[:, Scale.MARGIN] = FIRST_MARGIN * bounds
        return Rows(H, G, J)

    @cached_property
    def side_by_side(self) -> Array:
        """The rows as one matrix, ``[H, J, G]``. A product with its transpose is quickest in this order."""
        H, G, J = self.rows
        return np.asfortranarray(np.hstack([H, J, G]))

    def _parts(self) -> tuple[Array, Array, Array, Array]:
        shape = self.shape
        if isinstance(shape, Limits):
            nothing = shape.on_pair[:, :0]
            return shape.on_pair, nothing, nothing, shape.bounds
        if isinstance(shape, Polytope):
            H, G, bounds = shape.H / shape.bounds[:, None], shape.H[:, :0], np.ones(len(shape.H))
        else:
            H, G, bounds = shape.lifted
        return H[:, : self.size], H[:, self.size :], G, bounds


@dataclass(frozen=True)
class Block:
    """A constraint on each step from ``first`` up to ``stop``.

    A tree has auxiliary variables of its own at each of the ``knots`` but the last, from which on they are zero.
    The steps between two knots interpolate.
    """

    constraint: Constraint
    first: int
    stop: int
    knots: tuple[int, ...] = ()

    @cached_property
    def size(self) -> int:
        return len(self.constraint.rows.H) * max(self.stop - self.first, 0)

    @property
    def variables(self) -> int:
        shape = self.constraint.shape
        return shape.variables * (len(self.knots) - 1) if isinstance(shape, Tree) and self.knots else 0

    @cached_property
    def interpolation(self) -> Array:
        """What each knot adds to the auxiliary variables of each step, with a row a step."""
        steps, axes = np.arange(self.first, self.stop), np.eye(len(self.knots))[:-1]
        return np.column_stack([np.interp(steps, self.knots, axis) for axis in axes])


def margin_cap(size: int) -> Block:
    """Return the one row that keeps the slack from passing the margin."""
    return Block(Constraint(size, Limits.of(np.empty((1, 0))), Scale.MARGIN), 0, 1)
