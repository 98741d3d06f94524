"""Sets that are their own mirror image about the origin, so that half of the questions about them answer all."""

import numpy as np
from scipy.spatial import cKDTree

from .. import tolerances
from ..arrays import Array


def is_mirrored(rows: Array, tolerance: float = tolerances.ROUNDING) -> bool:
    """Whether each row has its negative, up to this share of the largest entry."""
    return bool(cKDTree(rows).query(-rows)[0].max() <= tolerance * np.abs(rows).max())


def one_half(rows: Array) -> Array:
    """Return at least one row of each mirrored pair."""
    side = np.exp(np.cos(np.arange(rows.shape[1])))
    return rows[rows @ side >= 0]
