"""A user's function of the state, the input and some parameters, called with care."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..arrays import Array, as_vector
from ..display import short_vector
from ..errors import ModelError, SwitchMPCError

Parameters = Mapping[str, float]


class NotFiniteError(ModelError):
    """The function has no value at a point."""


class Equations:
    """``function(x, u, **parameters)`` gives ``dx/dt``, or the next state."""

    def __init__(self, function: Any, names: list[str], is_continuous: bool) -> None:
        if not callable(function):
            raise ModelError(f"f must be a function of x, u and the parameters; got {type(function).__name__}")
        self._function: Callable[..., Any] = function
        self.is_continuous = is_continuous
        try:
            signature = inspect.signature(function)
        except (TypeError, ValueError):
            return
        try:
            signature.bind(None, None, **dict.fromkeys(names))
        except TypeError as error:
            call = ", ".join(["x", "u", *(f"{name}=..." for name in names)])
            raise ModelError(
                f"the function cannot be called as f({call}): {error}; it takes the state and the input first, and no "
                "time, and each further parameter needs a value by its name"
            ) from None

    def __call__(self, x: Array, u: Array, parameters: Parameters) -> Array:
        try:
            with np.errstate(all="ignore"):
                result = self._function(x.copy(), u.copy(), **parameters)
        except SwitchMPCError:
            raise
        except Exception as error:
            is_undefined = isinstance(error, ArithmeticError) or "domain" in str(error) or "expected a" in str(error)
            kind = NotFiniteError if is_undefined else ModelError
            hint = "; each parameter is one number" if parameters and isinstance(error, TypeError) else ""
            raise kind(
                f"the function fails at {_place(x, u, parameters)}: {type(error).__name__}: {error}{hint}"
            ) from error
        values = _as_numbers(result)
        if values is None or values.size != len(x) or values.size != max(values.shape, default=1):
            what = "dx/dt" if self.is_continuous else "the next state"
            raise ModelError(f"the function must return {what}, with {len(x)} numbers; got {result!r:.80}")
        if not np.isfinite(values).all():
            raise NotFiniteError(
                f"the function returns NaN, inf or a complex number at {_place(x, u, parameters)}; it needs a value "
                "everywhere within the limits, so narrow them to where it has one"
            )
        return values.ravel()


def _as_numbers(result: Any) -> Array | None:
    try:
        try:
            values = np.asarray(result)
        except ValueError:  # such as [x[1], u], in which u is an array of one number
            values = np.hstack(result)
        if values.dtype.kind == "c":
            values = np.where(values.imag == 0, values.real, np.nan)
        return np.asarray(values, dtype=float) if values.dtype.kind in "fiub" else None
    except (TypeError, ValueError):
        return None


def _place(x: Array, u: Array, parameters: Parameters) -> str:
    named = (f"{name} = {value:.6g}" for name, value in parameters.items())
    return ", ".join([f"x = {short_vector(x + 0.0)}", f"u = {short_vector(u)}", *named])


def as_named(value: object, what: str) -> dict[str, Any]:
    if value is None:
        return {}
    if not isinstance(value, Mapping) or not all(isinstance(name, str) and name.isidentifier() for name in value):
        raise ModelError(f"{what} must be a dict by the names of the function's parameters; got {value!r:.80}")
    return dict(value)


def as_parameter_ranges(parameters: object) -> dict[str, tuple[float, float]]:
    """Return the least and the largest value of each."""
    ranges = {}
    for name, value in as_named(parameters, "parameters").items():
        ends = as_vector(value, f"the parameter {name}").tolist()
        if len(ends) not in (1, 2) or ends[0] > ends[-1]:
            raise ModelError(f"the parameter {name} must be a number, or a range (least, largest); got {value!r:.80}")
        ranges[name] = ends[0], ends[-1]
    return ranges
