"""The bands of a measured parameter, each of which is a mode."""

from __future__ import annotations

from bisect import bisect_right
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .. import tolerances
from ..errors import ModelError

# Left to itself, a band overlaps its neighbours by this share of the narrowest band, or by so many steps of drift.
_USUAL_OVERLAP, _LONGEST_USUAL_STAY = 1 / 6, 10


class Bands(NamedTuple):
    """Mode ``m`` starts between ``edges[m]`` and the next edge, and lasts until the parameter is ``overlap`` beyond.

    The parameter changes by at most ``drift`` in a step.
    """

    name: str
    edges: tuple[float, ...]
    drift: float
    overlap: float

    @classmethod
    def of(cls, name: str, edges: tuple[float, ...], drift: float, least_stay: int | None) -> Bands:
        if least_stay is None:
            steps = _USUAL_OVERLAP * np.diff(edges).min() / drift
            least_stay = int(np.clip(steps + tolerances.INCLUSION, 1, _LONGEST_USUAL_STAY))
        return cls(name, edges, drift, least_stay * drift)

    @property
    def least_stay(self) -> int:
        return round(self.overlap / self.drift)

    @property
    def mode_names(self) -> list[str]:
        return [f"{self.name} {low:.10g} to {high:.10g}" for low, high in pairwise(self.edges)]

    def reach(self, mode: int) -> tuple[float, float]:
        """Return the values that the parameter can have before the first sample of the next mode."""
        beyond = self.overlap + self.drift
        return max(self.edges[mode] - beyond, self.edges[0]), min(self.edges[mode + 1] + beyond, self.edges[-1])

    @property
    def switches(self) -> list[tuple[int, int]]:
        modes = range(len(self.edges) - 1)
        ends = [map(self._holding, self.reach(mode)) for mode in modes]
        return [(mode, later) for mode, (low, high) in enumerate(ends) for later in range(low, high + 1)]

    @property
    def accepted(self) -> tuple[float, float]:
        """The least and the largest value, with room for rounding."""
        rounding = tolerances.CONSTRAINT * (self.edges[-1] - self.edges[0])
        return self.edges[0] - rounding, self.edges[-1] + rounding

    def mode_for(self, value: float, previous: int | None) -> int:
        if not self.accepted[0] <= value <= self.accepted[1]:
            low, high = self.edges[0], self.edges[-1]
            raise ModelError(f"{self.name} = {value:.10g} lies outside the bands, which reach from {low:g} to {high:g}")
        if (
            previous is not None
            and self.edges[previous] - self.overlap <= value <= self.edges[previous + 1] + self.overlap
        ):
            return previous
        return self._holding(value)

    def _holding(self, value: float) -> int:
        return bisect_right(self.edges[1:-1], value)
