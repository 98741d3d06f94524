"""Sets kept as the shadow of a larger one, so that no projection is ever computed."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..arrays import Array
from .body import Body


class Lifted(NamedTuple):
    """``{x : Hx + Gy ≤ 1 for some y}``, where the entries of ``y`` are of a size near 1."""

    H: Array
    G: Array

    @classmethod
    def of(cls, given: Body | Lifted) -> Lifted:
        return given if isinstance(given, Lifted) else cls(given.H, np.empty((len(given.H), 0)))

    @classmethod
    def intersection(cls, sets: Sequence[Body | Lifted]) -> Lifted:
        parts = [cls.of(each) for each in sets]
        return cls(np.vstack([part.H for part in parts]), block_diag(*(part.G for part in parts)))

    def scaled(self, factor: float) -> Lifted:
        return Lifted(self.H / factor, self.G)
