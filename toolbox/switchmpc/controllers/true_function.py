"""A user's function as the true plant of a simulation."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from ..arrays import Array, as_vector
from ..errors import ModelError
from ..form.plant import Plant
from ..form.uncertainty import Uncertainty
from ..model.equations import Equations, as_named
from ..simulation.integration import one_sample_on
from ..simulation.loop import World


class TrueParameters:
    """Each is a number, a value for each step, or a function of the time."""

    def __init__(self, given: object, dt: float | None) -> None:
        self._dt = dt or 1.0
        named = as_named(given, "parameters").items()
        self._given = {
            name: value if callable(value) else as_vector(value, f"the parameter {name}") for name, value in named
        }
        self._is_constant = {name: isinstance(value, Real) or np.shape(value) == () for name, value in named}

    @property
    def names(self) -> list[str]:
        return list(self._given)

    def at(self, step: int, since: float = 0.0) -> dict[str, float]:
        """Return the values at the time ``since`` after a sample."""
        values = {}
        for name, given in self._given.items():
            if callable(given):
                values[name] = as_vector(given(step * self._dt + since), f"the parameter {name}", 1).item()
            elif self._is_constant[name] or step < len(given):
                values[name] = given.item(0 if self._is_constant[name] else step)
            else:
                raise ModelError(
                    f"the parameter {name} has {len(given)} values, but the run has more steps; the true plant needs a "
                    "number, a value for each step, or a function of the time"
                )
        return values


def takes_no_mode(function: Callable[..., Any], model: Plant) -> bool:
    """Whether it is ``f(x, u)``. If the model is from a function, further parameters may have defaults."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return False
    if _errors_of_functions(model) and "mode" not in signature.parameters:
        return _binds(signature, 2) or not _binds(signature, 3)
    return not (_binds(signature, 3) or _binds(signature, 4))


def gives_next_state(model: Plant) -> bool:
    """Whether the function did from which the model was made."""
    return any(error.is_of_next_state for error in _errors_of_functions(model))


def _errors_of_functions(model: Plant) -> list[Uncertainty]:
    return [own.uncertainty for own in model.models if own.uncertainty is not None and own.uncertainty.is_estimated]


def _binds(signature: inspect.Signature, count: int) -> bool:
    try:
        signature.bind(*[None] * count)
    except TypeError:
        return False
    return True


def _takes_a_load(function: Callable[..., Any]) -> bool:
    """A fourth parameter with a default is the function's own affair, unless it is named so."""
    try:
        fourth = list(inspect.signature(function).parameters.values())[3]
    except (TypeError, ValueError, IndexError):
        return False
    return fourth.kind <= fourth.POSITIONAL_OR_KEYWORD and (fourth.default is fourth.empty or fourth.name == "load")


def world_of_function(
    model: Plant, function: Callable[..., Any], continuous: bool, outputs: Any, parameters: TrueParameters | None
) -> World:
    """With ``parameters``, the function is one as ``from_function`` takes it. Otherwise it is given the mode."""
    takes_load, dt = parameters is None and _takes_a_load(function), model.dt
    if continuous and dt is None:
        raise ModelError("a plant in continuous time needs modes with a sampling time dt")
    if outputs is not None and not (model.hides_states and callable(outputs)):
        raise ModelError("outputs must be a function, and is for a plant in place of transfer functions")
    equations = None if parameters is None else Equations(function, parameters.names, continuous)

    def following(step: int, x: Array, u: Array, mode: int, load: Array | None) -> Array:
        loads, own = np.zeros(model.n_loads) if load is None else load, model.models[mode]
        if model.hides_states and loads.any() and not takes_load:
            raise ModelError("in place of transfer functions, the function needs a fourth parameter to get a load")
        joins_the_input = equations is not None and own.E is None

        def value(since: float, state: Array) -> Array:
            if equations is not None and parameters is not None:
                return equations(state, u + loads if joins_the_input else u, parameters.at(step, since))
            arguments = (state.copy(), u.copy(), mode, loads.copy())[: 4 if takes_load else 3]
            return as_vector(function(*arguments), f"the plant's {'dx/dt' if continuous else 'next state'}", len(x))

        result = one_sample_on(value, x, dt) if continuous and dt else value(0.0, x)
        return result if takes_load or joins_the_input or model.hides_states else result + own.load_taps[0] @ loads

    def shown(x: Array) -> Array:
        if outputs is None:
            what = "the function's state, which stands for the outputs unless outputs= is given,"
            return as_vector(x, what, model.n_shown)
        return as_vector(outputs(x.copy()), "the plant's outputs", model.n_shown)

    return World(model, following, outputs=shown if model.hides_states else None)
