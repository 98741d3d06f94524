"""Gains and time constants, as process engineers state a plant, turned into polynomials in ``s``."""

from functools import reduce
from typing import Any

import numpy as np

from .. import limits
from ..arrays import Array, as_array, as_count, as_vector
from ..errors import ModelError
from ..files.typed import numbers, polynomials
from ..model.transfer_functions import shape_of


def with_polynomials(entry: dict[str, Any]) -> dict[str, Any]:
    """Return a mode's keys with ``num`` and ``den`` in place of ``gain`` and ``time_constant``, for loads too."""
    entry = dict(entry)
    for prefix in ("", "load_"):
        gain, lag, num, den = (f"{prefix}{key}" for key in ("gain", "time_constant", "num", "den"))
        if gain not in entry and lag not in entry:
            continue
        if num in entry or den in entry:
            raise ModelError(f"{gain} and {lag} take the place of {num} and {den}; keep one pair")
        if gain not in entry or lag not in entry:
            raise ModelError(f"{gain} and {lag} need each other; a pure gain has the time constant 0")
        given = as_array(numbers(entry.pop(gain), gain), gain)
        # A flat list is a row, unless it can only be one load's gain on each output.
        is_column = prefix and given.ndim == 1 and _outputs(entry) > 1
        gains = given[:, None] if is_column else np.atleast_2d(given)
        if gains.ndim != 2 or not gains.size:
            raise ModelError(
                f"{gain} must be a number, or have a row an output and a column an {prefix[:-1] or 'input'}"
            )
        table = _table(polynomials(entry.pop(lag), lag), gains.shape, lag)
        entry[num] = gains[..., None].tolist()
        entry[den] = [[_denominator(each, lag) for each in row] for row in table]
    return entry


def _outputs(entry: dict[str, Any]) -> int:
    if "num" not in entry:
        return 1
    return shape_of(polynomials(entry["num"], "num"), polynomials(entry.get("den"), "den"))[0]


def _table(given: Any, shape: tuple[int, ...], what: str) -> list[list[Any]]:
    """An entry is one time constant, or a list of those of lags in series."""
    given, (outputs, columns) = given.tolist() if isinstance(given, np.ndarray) else given, shape
    if not isinstance(given, list) or outputs == columns == 1:
        return [[given] * columns] * outputs
    if len(given) == outputs and all(isinstance(row, list) and len(row) == columns for row in given):
        return given
    if min(shape) == 1 and len(given) == max(shape):
        return [given] if outputs == 1 else [[each] for each in given]
    raise ModelError(f"{what} must be one number, or a table of shape {shape} like the gains")


def _denominator(entry: object, what: str) -> list[float]:
    constants: Array = as_vector(entry, what)
    as_count(len(constants), f"the number of lags in {what}", most=limits.ORDER)
    if (constants < 0).any():
        raise ModelError(f"{what} must not be negative; got {constants.min():g}. Give an unstable plant by num and den")
    return reduce(np.convolve, ([constant, 1.0] for constant in constants), np.ones(1)).tolist()
