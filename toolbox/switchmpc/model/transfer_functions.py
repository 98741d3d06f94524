"""Transfer functions as users give them: lists, or python-control and SciPy objects."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .. import limits, tolerances
from ..arrays import Array, as_array, as_count, as_positive, as_vector
from ..errors import ModelError, warn
from ..form.plant import Model, Transfer
from ..form.transfer import Channel, Channels, Slot, realised, slots_for
from .linear_objects import is_linear_object, polynomials_of
from .statement import as_model, as_weight
from .uncertain import with_uncertainty

Polynomials = list[list[Array]]


class Statement(NamedTuple):
    """The ``channels`` of a mode, of which the first columns are its ``inputs``, and its other arguments."""

    channels: Channels
    inputs: int
    given: dict[str, Any]


def as_table_of_numerators(num: Any, den: Any, inputs: int | None) -> Any:
    """Read a matrix of numbers over one denominator. ``inputs`` is their number, if the other arguments tell it.

    Such a matrix holds a gain for each output and input. But SciPy's functions return one with a polynomial in each
    row, which is as long as the denominator.
    """
    if _depth(num) != 2 or _depth(den) != 1 or len(den) < 2 or inputs == len(den):
        return num
    if any(_depth(row) != 1 or len(row) != len(den) for row in num):
        return num
    if inputs == 1 or (isinstance(num, np.ndarray) and isinstance(den, np.ndarray)):
        return [[row] for row in num]
    if inputs is None and all(row[0] == 0 for row in num):
        warn(
            f"num is read as the gains of {len(den)} inputs, of which the first does nothing. If its numbers are the "
            "coefficients of one polynomial, write them as a flat list"
        )
    return num


def as_channels(
    num: Any, den: Any, dead_time: Any, dt: float | None, continuous: bool | None, prefix: str = ""
) -> tuple[list[list[Channel]], float | None]:
    """And the sampling time. ``num`` may be an object that has it all."""
    if is_linear_object(num):
        if den is not None:
            raise ModelError(f"a transfer function object needs no {prefix}den; give the sampling time as dt=")
        num, den, dt, continuous = _parts_of(num, dt)
    if dt is None and continuous is not False:
        raise ModelError("a transfer function in continuous time needs a sampling time dt")
    dt = None if dt is None else as_positive(dt, "dt")
    nums, dens = _tables(num, den, prefix)
    lags = _lags(dead_time, (len(nums), len(nums[0])), dt or 1.0, f"{prefix}dead_time")
    table: list[list[Channel]] = [[] for _ in nums]
    for (row, column), lag in np.ndenumerate(lags):
        top, bottom = (np.trim_zeros(each[row][column], "f") for each in (nums, dens))
        where = f"from {'load' if prefix else 'input'} {column + 1} to output {row + 1}"
        if not len(bottom):
            raise ModelError(f"the denominator {where} is zero")
        if len(top) > len(bottom):
            raise ModelError(f"the transfer function {where} is improper: its numerator has the higher degree")
        if continuous is False and lag % 1:
            raise ModelError(f"the dead time {where} must be whole samples, as the function is already sampled")
        if continuous is False and not lag and len(top) == len(bottom):
            raise ModelError(
                f"the sampled transfer function {where} has a direct gain, so its output would depend on an input "
                "that is only decided after that output is measured; give the function in continuous time, or delay "
                f"it by one sample with {prefix}dead_time={dt or 1:g}"
            )
        table[row].append(Channel.of(top, bottom, lag, None if continuous is False else dt))
    return table, dt


def shape_of(num: Any, den: Any, prefix: str = "") -> tuple[int, int]:
    """Return the number of outputs and of columns in a table of polynomials."""
    nums, _ = _tables(num, den, prefix)
    return len(nums), len(nums[0])


def _parts_of(model: Any, dt: float | None) -> tuple[Any, Any, float | None, bool]:
    if hasattr(model, "state_labels") and model.dt is None:
        raise ModelError("the model's time base is unspecified (dt=None); give it dt=0 or a sampling time")
    if model.dt and model.dt is not True:
        if dt is not None and not np.isclose(dt, model.dt, rtol=tolerances.INCLUSION, atol=0):
            raise ModelError(f"the model is already sampled at {model.dt}, not at dt = {dt}")
        dt = model.dt
    return *polynomials_of(model), dt, not model.dt


def _depth(value: Any) -> int:
    if isinstance(value, np.ndarray) and value.dtype != object:
        return value.ndim
    return 1 + max(map(_depth, value), default=0) if isinstance(value, list | tuple | np.ndarray) else 0


def _tables(num: Any, den: Any, prefix: str) -> tuple[Polynomials, Polynomials]:
    """A single polynomial may stand alone, and a single denominator serves all entries."""
    if den is None:
        raise ModelError(f"{prefix}num needs {prefix}den")
    is_single = _depth(den) < 2 or (_depth(den) == 2 and len(den) == 1)
    dens = _table([[den]] if is_single else den, f"{prefix}den")
    nums = _table(
        [[num]] if _depth(num) < 2 or (is_single and _depth(num) == _depth(den) == 2) else num, f"{prefix}num"
    )
    if is_single:
        dens = [dens[0] * len(nums[0])] * len(nums)
    shapes = [(len(each), len(each[0])) for each in (nums, dens)]
    if shapes[0] != shapes[1]:
        raise ModelError(f"{prefix}num has {shapes[0]} outputs and columns, but {prefix}den has {shapes[1]}")
    return nums, dens


def _table(rows: Any, what: str) -> Polynomials:
    if not len(rows) or any(not _depth(row) or len(row) != len(rows[0]) or not len(row) for row in rows):
        raise ModelError(f"{what} must have a row for each output, and in each row the same number of polynomials")
    as_count(len(rows), "the number of outputs", most=limits.STATES)
    as_count(len(rows[0]), f"the number of columns of {what}", most=limits.INPUTS)
    table = [[as_vector(entry, f"each entry of {what}") for entry in row] for row in rows]
    as_count(max(len(entry) for row in table for entry in row) - 1, f"the order of {what}", 0, limits.ORDER)
    return table


def _lags(dead_time: Any, shape: tuple[int, int], dt: float, what: str) -> Array:
    times = as_array(0 if dead_time is None else dead_time, what)
    if times.size != 1 and times.shape != shape and not (times.size == max(shape) and min(shape) == 1):
        raise ModelError(f"{what} must be one number, or a table of shape {shape}; got shape {times.shape}")
    if (times < 0).any():
        raise ModelError(f"{what} must not be negative; got {times.min():g}")
    lags = np.broadcast_to(times.reshape(shape if times.size > 1 else ()), shape) / dt
    if lags.max() > limits.DELAY:
        raise ModelError(f"{what} is {lags.max():.4g} samples, above the limit of {limits.DELAY}; sample less often")
    return np.where(np.abs(lags - lags.round()) <= tolerances.INCLUSION * limits.DELAY, lags.round(), lags)


def common_slots(statements: Sequence[Statement]) -> list[Slot]:
    return slots_for([each.channels for each in statements])


def model_of(statement: Statement, slots: Sequence[Slot]) -> Model:
    (channels, inputs, given), outputs = statement, len(statement.channels)
    as_count(sum(max(slot.order, 1) for slot in slots), "the sum of the orders", most=limits.STATES)
    with np.errstate(all="ignore"):
        A, C, taps = realised(channels, slots)
    if not np.isfinite(A).all():
        raise ModelError("the plant overflows within one sample")
    own, loads = taps[..., :inputs], taps[..., inputs:] if taps.shape[2] > inputs else taps
    weight, seen = as_weight(given["Q"], "Q", outputs), np.eye(outputs)
    if given["sensors"] is not None:
        seen = np.atleast_2d(as_array(given["sensors"], "sensors"))
        if seen.ndim != 2 or seen.shape[1] != outputs:
            raise ModelError(f"sensors must have a column for each of {outputs} outputs; got shape {seen.shape}")
    parts = {"C": C, "Q": C.T @ weight @ C, "sensors": seen @ C, "E": loads.sum(axis=0), "D": None, "f": None}
    x_trim = None
    if given["y_trim"] is not None or given["u_trim"] is not None:
        x_trim = np.linalg.pinv(C) @ as_vector(
            np.zeros(outputs) if given["y_trim"] is None else given["y_trim"], "y_trim", outputs
        )
    model = as_model(A, own.sum(axis=0), given | parts | {"X": None, "x_trim": x_trim})
    model = replace(model, transfer=Transfer(_trimmed(own), _trimmed(loads), weight))
    return with_uncertainty(model, None, given["gain_error"])


def _trimmed(taps: Array) -> Array:
    return taps[: 1 + np.flatnonzero(taps.any(axis=(1, 2))).max(initial=0)]
