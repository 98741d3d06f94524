"""Arguments that pick coordinates and directions, for explicit and implicit sets alike."""

import numpy as np

from .. import tolerances
from ..arrays import Array, as_array, as_count, as_vector
from ..errors import ModelError


def as_dims(dims: object, dim: int) -> list[int]:
    chosen = [as_count(entry, "a coordinate", least=0) for entry in as_vector(dims, "dims").tolist()]
    if not chosen or len(set(chosen)) < len(chosen) or max(chosen) >= dim:
        raise ModelError(f"dims must be different coordinates from 0 to {dim - 1}; got {chosen}")
    return chosen


def as_directions(d: object, dim: int) -> tuple[Array, bool]:
    """Return the directions as rows, and whether a single vector was given."""
    array = as_array(d, "the direction")
    if array.ndim == 2 and array.shape[1] == dim:
        return array, False
    return as_vector(array, "the direction", dim)[None], True


def as_slice(dims: object, values: object, dim: int) -> tuple[list[int], Array]:
    fixed = as_dims(dims, dim)
    if len(fixed) == dim:
        raise ModelError("a slice must leave a coordinate free; use 'x in P' for a point")
    return fixed, np.zeros(len(fixed)) if values is None else as_vector(values, "the slice's values", len(fixed))


def slice_rows(A: Array, b: Array, fixed: list[int], point: Array) -> tuple[Array, Array]:
    left = b - A[:, fixed] @ point
    left[np.abs(left) <= tolerances.ROUNDING * (np.abs(A[:, fixed]) @ np.abs(point))] = 0.0
    return np.delete(A, fixed, axis=1), left
