"""Limits as rows that keep their kind, so that no later step has to guess what a row stands for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from ..arrays import Array
from .labels import direction_name, listed


class Kind(IntEnum):
    """What a row limits. The user states the first five, and the design adds the others."""

    STATE = 0
    OUTPUT = 1  # one with feedthrough; the others are folded into the limits on the state
    INPUT = 2
    RATE = 3
    ACTING_INPUT = 4  # a late input, at the step at which it acts
    UNUSED_MOVE = 5  # the move of a pinned or frozen input, which does nothing but has to be bounded
    STATE_RANGE = 6
    INPUT_RANGE = 7
    HISTORY_RANGE = 8  # a past input or its change, which may have been any mode's


@dataclass(frozen=True, eq=False)
class LimitRows:
    """``matrix @ [s, v] ≤ bounds``, on the extended state and input.

    ``normals`` holds each row as the user would write it, on ``(x, u)``. ``sources`` is its place in the user's set.
    """

    matrix: Array
    bounds: Array
    kinds: np.ndarray
    normals: Array
    sources: np.ndarray

    @classmethod
    def of(cls, kind: Kind, matrix: Array, bounds: Array, normals: Array) -> LimitRows:
        return cls(matrix, bounds, np.full(len(bounds), kind), normals, np.arange(len(bounds)))

    @classmethod
    def stacked(cls, parts: Sequence[LimitRows]) -> LimitRows:
        fields = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*map(np.concatenate, fields))

    def __len__(self) -> int:
        return len(self.bounds)

    def __getitem__(self, picked: np.ndarray) -> LimitRows:
        return LimitRows(*(part[picked] for part in vars(self).values()))

    def are(self, *kinds: Kind) -> np.ndarray:
        return np.isin(self.kinds, kinds)

    def only(self, *kinds: Kind) -> LimitRows:
        return self[self.are(*kinds)]

    def slack(self, point: Array) -> Array:
        return self.bounds - self.matrix @ point

    def about(self, point: Array) -> LimitRows:
        """Return the rows on the deviation from a point inside them, each with a bound of 1."""
        return replace(self, matrix=self.matrix / self.slack(point)[:, None], bounds=np.ones(len(self)))

    def text(self, unit: Array, names: Sequence[str]) -> str:
        """Such as "the upper limit of x1 and the lower limit of u1". The arguments are those of ``(x, u)``."""
        return listed(map(limit_name, self.kinds, self.normals * unit, [names] * len(self)))


def limit_name(kind: Kind, normal: Array, names: Sequence[str]) -> str:
    side = "" if np.count_nonzero(normal) > 1 else "upper " if normal.sum() > 0 else "lower "
    quantity = direction_name(normal, names)
    if kind in (Kind.STATE_RANGE, Kind.INPUT_RANGE, Kind.HISTORY_RANGE):
        return f"the {side}end of the working range of {quantity}"
    return f"the {side}limit of {'the rate of ' if kind == Kind.RATE else ''}{quantity}"
