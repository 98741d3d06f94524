"""Users' numbers as checked float arrays."""

from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import limits
from .errors import ModelError

Array = NDArray[np.float64]
Indices = NDArray[np.intp]


def as_array(value: object, what: str, *, infinite: bool = False, most: float = limits.MAGNITUDE) -> Array:
    """Return a new float array, or say what is wrong with ``what``."""
    if hasattr(value, "toarray"):
        value = value.toarray()
    try:
        raw = np.asarray(value)
        if raw.dtype.kind == "c" and not raw.imag.any():
            raw = raw.real
        if raw.dtype.kind not in "iufbO" or value is None:
            raise TypeError
        array = np.array(raw, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError):
        raise ModelError(f"{what} must be real numbers, in rows of equal length; got {value!r:.80}") from None
    if np.abs(array).max(initial=0.0) <= most:
        return array
    if np.isnan(array).any():
        raise ModelError(f"{what} contains NaN")
    large = array[np.abs(array) > most]
    if not infinite and np.isinf(large).any():
        raise ModelError(f"{what} must be finite, but contains inf")
    if np.isfinite(large).any():
        raise ModelError(f"{what} contains a number above the limit of {most:g}")
    return array


def as_vector(value: object, what: str, size: int | None = None, **limit: Any) -> Array:
    """Accept a number, a flat list, a row or a column. ``limit`` is that of :func:`as_array`."""
    array = as_array(value, what, **limit)
    if sum(length != 1 for length in array.shape) > 1:
        raise ModelError(f"{what} must be a vector; got shape {array.shape}")
    if size is not None and array.size != size:
        raise ModelError(f"{what} must have {size} entries; got shape {array.shape}")
    return array.reshape(-1)


def as_matrix(value: object, what: str) -> Array:
    array = np.atleast_2d(as_array(value, what))
    if array.ndim != 2:
        raise ModelError(f"{what} must be a matrix; got shape {array.shape}")
    return array


def as_count(value: object, what: str, least: int = 1, most: int | None = None) -> int:
    whole = isinstance(value, Integral) or (isinstance(value, Real) and float(value).is_integer())
    if isinstance(value, bool) or not whole:
        raise ModelError(f"{what} must be a whole number; got {value!r:.80}")
    count: int = int(value)  # type: ignore[call-overload]
    if count < least:
        raise ModelError(f"{what} must be at least {least}; got {count}")
    if most is not None and count > most:
        raise ModelError(f"{what} is {count}, above the limit of {most}")
    return count


def as_positive(value: object, what: str, below: float = np.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < below:
        allowed = "a positive number" if below == np.inf else f"a number in (0, {below:g}), ends excluded"
        raise ModelError(f"{what} must be {allowed}; got {value!r:.80}")
    return float(value)


def as_choice(value: object, what: str, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ModelError(f"{what} must be one of {', '.join(map(repr, choices))}; got {value!r:.80}")
    return value


def as_generator(seed: object) -> np.random.Generator:
    """Return a generator of our own, so that NumPy's global one stays untouched."""
    if seed is None or isinstance(seed, np.random.Generator | np.random.SeedSequence):
        return np.random.default_rng(seed)
    return np.random.default_rng(as_count(seed, "seed", least=0))


def frozen(array: Array) -> Array:
    array.setflags(write=False)
    return array


def rows_held(table: Array, first: int, count: int) -> Array:
    """Return so many rows from the ``first`` on. The table's last row stands for all that come after it."""
    return table.take(np.arange(first, first + count), axis=0, mode="clip")
