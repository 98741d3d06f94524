"""A plant as its owner states it, in checked arrays."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array, frozen
from ..geometry.shape import Shape
from .labels import Labels
from .rules import SwitchingRules


@dataclass(frozen=True, eq=False)
class Model:
    """One mode, ``x+ = A x + B u + f``. ``X`` includes the limits on outputs that have no feedthrough."""

    A: Array
    B: Array
    f: Array
    Q: Array
    R: Array
    R_rate: Array
    X: Shape
    U: Shape
    dU: Shape
    C: Array | None = None
    D: Array | None = None
    Y: Shape | None = None
    x_trim: Array | None = None
    u_trim: Array | None = None

    def __post_init__(self) -> None:
        for part in vars(self).values():
            if isinstance(part, np.ndarray):
                frozen(part)

    def __setstate__(self, state: dict[str, object]) -> None:
        # Arrays come back writable from another process.
        vars(self).update(state)
        self.__post_init__()

    @property
    def rated(self) -> tuple[int, ...]:
        """The inputs whose rate has a limit or a weight."""
        limited = self.dU.A[self.dU.b < np.inf].any(axis=0)
        return tuple(np.flatnonzero(limited | self.R_rate.any(axis=0)).tolist())

    @property
    def feedthrough(self) -> Shape:
        """The limits on ``(x, u)`` together."""
        if self.Y is None or self.C is None or self.D is None or not self.D.any():
            return Shape.everything(sum(self.B.shape))
        return self.Y.preimage(np.hstack([self.C, self.D]))

    @property
    def home(self) -> Array:
        """The reference when none is given."""
        return np.zeros(len(self.A)) if self.x_trim is None else self.x_trim


class Plant(NamedTuple):
    models: tuple[Model, ...]
    rules: SwitchingRules
    states: Labels
    inputs: Labels
    dt: float | None = None

    @property
    def rated(self) -> tuple[int, ...]:
        return tuple(sorted({index for model in self.models for index in model.rated}))


class Scenario(NamedTuple):
    """A run that a problem file describes. Any part may be missing."""

    x0: Array | None = None
    u0: Array | None = None
    reference: Array | None = None
    steps: int | None = None


class Cover(NamedTuple):
    """What a design must hold. Each of the ``points`` is a start or a reference."""

    points: tuple[Array, ...] = ()
    scenario: Scenario | None = None

    @property
    def starts(self) -> list[tuple[Array, Array | None]]:
        """Each with its last input, if it has one."""
        starts: list[tuple[Array, Array | None]] = [(point, None) for point in self.points]
        if self.scenario is not None and self.scenario.x0 is not None:
            starts.append((self.scenario.x0, self.scenario.u0))
        return starts

    @property
    def references(self) -> list[Array]:
        given = self.scenario is not None and self.scenario.reference
        return [*self.points, given] if isinstance(given, np.ndarray) else list(self.points)
