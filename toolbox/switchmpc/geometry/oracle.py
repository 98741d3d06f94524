"""The hull of a set that is known only through its farthest points."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import cKDTree

from .. import limits, tolerances
from ..arrays import Array
from ..errors import ComplexityError
from .conversion import Rows, rows_of_points


def rows_by_probing(
    farthest: Callable[[Array], Array], dim: int, accuracy: float = tolerances.INCLUSION, most_probes: float = np.inf
) -> Rows:
    """Grow a hull from the inside until no facet can be pushed out by ``accuracy``, or the probes are used up."""
    points = np.array([farthest(direction) for direction in np.vstack([np.eye(dim), -np.eye(dim)])])
    width = np.ptp(points, axis=0)
    unit = np.where(width > 0, width, 1.0)
    settled: set[bytes] = set()
    while len(points) <= limits.FACETS:
        A, b = rows_of_points(points)
        found = {}
        # Facets with few neighbours of like direction are the large ones, and come first.
        order = _loneliest_first(A * unit) if len(A) > most_probes else np.arange(len(A))
        for row, bound in zip(A[order], b[order], strict=True):
            size = np.abs(row) @ unit
            key = (np.round(row * unit / size, 10) + 0.0).tobytes()
            if key not in settled and most_probes > 0:
                most_probes -= 1
                point = farthest(row)
                if row @ point > bound + accuracy * size:
                    found[(np.round(point / unit, 9) + 0.0).tobytes()] = point
                else:
                    settled.add(key)
        if not found:
            return A, b
        points = np.vstack([points, *found.values()])
    raise ComplexityError(f"a projection has more than {limits.FACETS} vertices")


def _loneliest_first(rows: Array) -> np.ndarray:
    directions = rows / np.linalg.norm(rows, axis=1)[:, None]
    return np.argsort(-cKDTree(directions).query(directions, k=min(6, len(rows)))[0][:, -1], kind="stable")
