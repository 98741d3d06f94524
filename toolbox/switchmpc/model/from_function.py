"""From a nonlinear function with uncertain and scheduled parameters to models."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .. import limits
from ..arrays import Array, as_array, as_count, as_positive, as_vector
from ..errors import ModelError, in_mode, warn
from ..form.bands import Bands
from ..form.extended import extend
from ..form.plant import Cover, History, Model
from ..form.ranges import RANGE_OVER_PEAK, survey
from ..geometry.shape import Shape
from .equations import Equations, as_named, as_parameter_ranges
from .function_error import Band, SampledFunction, estimated_uncertainty
from .linearisation import find_trim, finite_box, linear_model
from .polyhedron import as_shape
from .statement import as_model
from .uncertain import sampled, with_uncertainty

_SETTINGS = (
    *("X", "U", "Q", "R", "C", "D", "Y", "x_trim", "u_trim", "dU", "R_rate"),
    *("sensors", "noise", "E", "load", "gain_error"),
)
# A state or an input that needs a limit gets one at this many times the peak of the LQR's runs.
_LIMIT_OVER_PEAK = 2.0


class _Linearised(NamedTuple):
    """``linear`` is the model's ``[A B E]`` in the function's own time."""

    model: Model
    linear: Array
    band: Band


def as_bands(schedule: object, rates: object, dt: float | None, dwell: object) -> Bands | None:
    edges_by_name, rates_by_name = as_named(schedule, "schedule"), as_named(rates, "rates")
    if len(edges_by_name) > 1:
        raise ModelError(
            f"schedule takes one parameter; got {', '.join(edges_by_name)}. Give the others a range in parameters"
        )
    if rates_by_name.keys() != edges_by_name.keys():
        raise ModelError(
            "rates must give the largest change of the scheduled parameter in a unit of time, and of no other, as in "
            "schedule={'speed': [15, 21, 30]}, rates={'speed': 3}"
        )
    if not edges_by_name:
        return None
    [(name, value)] = edges_by_name.items()
    edges = as_vector(value, f"the schedule of {name}")
    if len(edges) < 2 or (np.diff(edges) <= 0).any():
        raise ModelError(f"the schedule of {name} must be two or more rising edges of bands; got {value!r:.80}")
    as_count(len(edges) - 1, "the number of bands", most=limits.MODES)
    drift = as_positive(rates_by_name[name], f"the rate of {name}") * (1.0 if dt is None else as_positive(dt, "dt"))
    least_stay = None if dwell is None else as_count(dwell, "dwell", most=limits.DWELL)
    return Bands.of(name, tuple(edges.tolist()), drift, least_stay)


def models_of_function(
    function: Any, dt: float | None, continuous: bool, parameters: object, bands: Bands | None, settings: dict[str, Any]
) -> list[Model]:
    """Return a model for each band, or a single one."""
    if stray := sorted(settings.keys() - set(_SETTINGS)):
        raise ModelError(f"from_function has no setting {stray[0]!r}; those of a mode are: {', '.join(_SETTINGS)}")
    if continuous and dt is None:
        raise ModelError("a function in continuous time needs the sampling time dt")
    dt = 1.0 if dt is None else as_positive(dt, "dt")
    own_bands, causes = _bands_of(as_parameter_ranges(parameters), bands)
    equations, given = Equations(function, list(causes), continuous), defaultdict(lambda: None, settings)
    parts: list[_Linearised] = []
    for index, band in enumerate(own_bands):
        with _in_band(bands, index):
            parts.append(_linearised(equations, dt, band, given, parts[0].model.x_trim if parts else None))

    box = np.array([_working_box(part.model) for part in parts])
    box = np.array([box[:, 0].min(axis=0), box[:, 1].max(axis=0)])
    functions = [SampledFunction(equations, dt, *part, box) for part in parts]
    _limit_what_matters(functions, box)
    models = []
    for index, each in enumerate(functions):
        with _in_band(bands, index):
            error = replace(estimated_uncertainty(each, causes), is_of_next_state=not continuous)
            models.append(replace(each.model, uncertainty=error))
    return models


@contextmanager
def _in_band(bands: Bands | None, index: int) -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        if bands is None:
            raise
        raise in_mode(error, f"mode {bands.mode_names[index]!r}") from error.__cause__


def _bands_of(ranges: dict[str, tuple[float, float]], bands: Bands | None) -> tuple[list[Band], dict[str, str]]:
    """Return each mode's parameters, and what messages call their ranges."""
    usual = {name: (low + high) / 2 for name, (low, high) in ranges.items()}
    causes = {name: f"the range of {name}" for name in ranges}
    count = sum(low < high for low, high in ranges.values()) + (bands is not None)
    as_count(count, "the number of parameters with a range", 0, limits.PARAMETERS)
    if bands is None:
        return [Band(ranges, usual, {})], causes
    if bands.name in ranges:
        raise ModelError(f"{bands.name} is in schedule and in parameters; keep one")
    found = [
        Band(
            ranges | {bands.name: bands.reach(mode)}, usual | {bands.name: (low + high) / 2}, {bands.name: bands.drift}
        )
        for mode, (low, high) in enumerate(pairwise(bands.edges))
    ]
    return found, causes | {bands.name: f"the band of {bands.name}"}


def _size(given: dict[str, Any], what: str, limit_keys: tuple[str, ...], trim: str, weight: str) -> int:
    for key in limit_keys:
        if given[key] is not None:
            return as_shape(given[key], key).dim
    if given[trim] is not None:
        return len(as_vector(given[trim], trim))
    if given[weight] is not None and (shape := as_array(given[weight], weight).shape):
        return max(shape)
    raise ModelError(
        f"from_function needs the limits {limit_keys[0]}: they tell the number of {what}, and where the error has to "
        "be bounded. Some of them may be inf"
    )


def _linearised(equations: Equations, dt: float, band: Band, given: dict[str, Any], near: Array | None) -> _Linearised:
    states = _size(given, "states", ("X",), "x_trim", "Q")
    inputs = _size(given, "inputs", ("U", "dU"), "u_trim", "R")
    given = defaultdict(lambda: None, given | {key: 1.0 for key in "QR" if given[key] is None})
    stated = as_model(np.zeros((states, states)), np.zeros((states, inputs)), given)
    kept = np.eye(states, states + inputs) * (not equations.is_continuous)

    def change(pair: Array) -> Array:
        return equations(pair[:states], pair[states:], band.usual) - kept @ pair

    x_trim, u_trim = (None if given[key] is None else getattr(stated, key) for key in ("x_trim", "u_trim"))
    trim = find_trim(change, stated, x_trim, u_trim, near)
    dynamics = linear_model(change, trim, finite_box(stated)) + kept
    linear = np.hstack([dynamics, dynamics[:, states:] if stated.E is None else stated.E])
    A, B, E = np.split(sampled(linear, dt) if equations.is_continuous else linear, [states, states + inputs], axis=1)
    found: dict[str, Any] = {"x_trim": trim[:states], "u_trim": trim[states:], "E": None if stated.E is None else E}
    return _Linearised(with_uncertainty(as_model(A, B, given | found), None, given["gain_error"]), linear, band)


def _working_box(model: Model) -> Array:
    """Return the limits of ``(x, u)``, and on each side that has none a range that the LQR's runs keep well."""
    box = finite_box(model)
    if np.isfinite(box).all():
        return box
    mode = extend(model, History.of([model], [0] * model.B.shape[1]))
    trim = np.concatenate([model.trim_state, model.trim_input])
    found = survey([mode], [mode.point(model.trim_state, model.trim_input)], Cover())
    signs = np.array([[-1.0], [1.0]])
    implied = np.minimum(found.ranges.bounds[::-1] - signs * trim, RANGE_OVER_PEAK * found.peak)
    return np.where(np.isfinite(box), box, trim + signs * np.minimum(implied, _LIMIT_OVER_PEAK * found.peak))


def _limit_what_matters(functions: list[SampledFunction], box: Array) -> None:
    """Give each state and input on which the error depends the limits that it lacks."""
    model = functions[0].model
    states, is_open = len(model.A), np.isinf(finite_box(model))
    for index in np.flatnonzero(is_open.any(axis=0)).tolist():
        is_open[:, index] &= any(function.depends_on(index) for function in functions)
    if not is_open.any():
        return
    low, high = np.where(is_open, box, [[-np.inf], [np.inf]])
    names = [*(f"x{i + 1}" for i in range(states)), *(f"u{j + 1}" for j in range(len(low) - states))]
    chosen = [f"{names[i]} from {box[0, i]:.4g} to {box[1, i]:.4g}" for i in np.flatnonzero(is_open.any(axis=0))]
    warn(
        "the function's error grows with states or inputs that have no limit, so the mode gets these limits: "
        f"{', '.join(chosen)}. Give your own in X and U to choose them"
    )
    # The rows that come from Y have to stay the last of X.
    X, U = _finite(low[:states], high[:states]) & model.X, _finite(low[states:], high[states:]) & model.U
    for function in functions:
        function.model = replace(function.model, X=X, U=U)


def _finite(low: Array, high: Array) -> Shape:
    box = Shape.box(low, high)
    return Shape(box.A[box.b < np.inf], box.b[box.b < np.inf])
