"""Sets kept as the shadow of a larger one, so that no projection is ever computed."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..arrays import Array
from .body import Body, tightened_rows


class Lifted(NamedTuple):
    """``{x : Hx + Gy ≤ b for some y}``, where ``y`` is of a size near 1, and ``b`` is 1 on each row that has ``x``."""

    H: Array
    G: Array
    b: Array

    @classmethod
    def of(cls, given: Body | Lifted) -> Lifted:
        if isinstance(given, Lifted):
            return given
        return cls(given.H, np.empty((len(given.H), 0)), np.ones(len(given.H)))

    @classmethod
    def intersection(cls, sets: Sequence[Body | Lifted]) -> Lifted:
        parts = [cls.of(each) for each in sets]
        H, G, b = zip(*parts, strict=True)
        return cls(np.vstack(H), block_diag(*G), np.concatenate(b))

    def scaled(self, factor: float) -> Lifted:
        return self._replace(H=self.H / factor)

    def tightened(self, loss: Array, cause: str) -> Lifted:
        """Take ``loss`` off each bound."""
        return Lifted(tightened_rows(self.H, loss, cause), tightened_rows(self.G, loss, cause), self.b)
