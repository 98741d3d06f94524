"""The units that a set's rows suggest."""

import numpy as np

from .. import limits, tolerances
from ..arrays import Array


def axis_scale(A: Array, b: Array) -> Array:
    """A guess at each axis's unit, by least squares on the logarithms of the entries (Curtis and Reid).

    ``b`` has little say, as a row through the origin may carry only rounding there. It relates the
    axes that share no row, and its median sets the overall size.
    """
    entries = np.abs(np.column_stack([A, b])) / np.abs(A).max(axis=1, keepdims=True)
    weights = np.column_stack([entries[:, :-1] > tolerances.FLAT, tolerances.SAY_OF_OFFSETS * (entries[:, -1] > 0)])
    logs = np.log(np.where(weights > 0, entries, 1.0))
    shares = weights / weights.sum(axis=1, keepdims=True)
    normal = np.diag(weights.sum(axis=0) + tolerances.FLAT) - weights.T @ shares
    offsets = (weights * (logs - (shares * logs).sum(axis=1, keepdims=True))).sum(axis=0)
    scale = np.exp(np.linalg.solve(normal[:-1, :-1], -offsets[:-1]))
    distances = np.sort((entries[:, -1] / np.linalg.norm(entries[:, :-1] * scale, axis=1))[entries[:, -1] > 0])
    return scale * max(distances[len(distances) // 2] if len(distances) else 1.0, 1 / limits.MAGNITUDE)
