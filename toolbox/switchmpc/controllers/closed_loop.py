"""A controller on a plant that may differ from its model."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, as_array, as_generator, as_vector
from ..errors import ModelError
from ..estimation.engine import has_sensors
from ..form.plant import Plant
from ..model.disturbance import disturbance_sets
from ..model.mode import Mode, chosen_names, is_state_space, private_parts, sampling_time
from ..model.polyhedron import is_set
from ..model.run import Run
from ..model.statement import as_dynamics, held
from ..model.system import SwitchedSystem, plant_of
from ..simulation.loop import Stepper, World
from .base import Controller, engine_of, run_trial, trial_of

_PLANTS = (
    "the plant must be a SwitchedSystem, a list of modes, of state-space objects or of (A, B) pairs, or a function"
)


def _takes_a_load(function: Callable[..., Any]) -> bool:
    """A fourth parameter with a default is the function's own affair, unless it is named so."""
    try:
        fourth = list(inspect.signature(function).parameters.values())[3]
    except (TypeError, ValueError, IndexError):
        return False
    return fourth.kind <= fourth.POSITIONAL_OR_KEYWORD and (fourth.default is fourth.empty or fourth.name == "load")


class ClosedLoop:
    """A controller, a plant and an additive disturbance.

    Parameters
    ----------
    controller : Controller
    plant : optional
        A :class:`SwitchedSystem`, a list with a :class:`Mode`, a state-space object, ``(A, B)`` or ``(A, B, f)``
        for each mode, one state-space object for all modes, or a function ``(x, u, mode)`` that returns the next
        state. Left out, it is the controller's model. A system has its own ``delay``; the other forms take the model's,
        so a function gets the input that acts now. A function with a fourth parameter gets the load too. For transfer
        functions the plant is a system or a list of modes, of any orders and dead times.
    disturbance : optional
        What is added to the next state: an array with a row a step, a set (or one a mode) to draw from
        uniformly, or a function ``(step, x, u, mode)``.

    Examples
    --------
    >>> from switchmpc import MaximalDomainMPC, Polyhedron
    >>> from switchmpc_demos.plants import two_mode
    >>> noise = Polyhedron.box([-0.01, -0.01], [0.01, 0.01])
    >>> ClosedLoop(MaximalDomainMPC(two_mode()), disturbance=noise).simulate([1, 1], [0, 0, 1, 1]).x.shape
    (5, 2)
    """

    def __init__(self, controller: Controller, plant: Any = None, disturbance: Any = None) -> None:
        form = engine_of(controller).form
        self._controller, self._system, self._model = controller, controller.system, plant_of(controller.system)
        self._world = self._read_plant(self._system if plant is None else plant)
        if disturbance is not None and self._model.hides_states:
            raise ModelError("a disturbance adds to states, which transfer functions hide; give simulate a load")
        if is_set(disturbance) or (isinstance(disturbance, list | tuple) and any(map(is_set, disturbance))):
            disturbance = disturbance_sets(form, disturbance)
        elif disturbance is not None and not callable(disturbance):
            disturbance = as_array(disturbance, "the disturbance")
            if disturbance.ndim != 2 or disturbance.shape[1] != self._system.n_states:
                raise ModelError(
                    f"the disturbance needs a row a step and {self._system.n_states} columns; "
                    f"got shape {disturbance.shape}"
                )
        self._disturbance = disturbance

    def _read_plant(self, plant: Any) -> World:
        model = self._model
        if is_state_space(plant):
            plant = [plant] * len(model.models)
        if model.hides_states:
            return World(self._read_transfer_functions(plant))
        if callable(plant):
            return World(model, self._checked(plant))
        parts = plant.modes if isinstance(plant, SwitchedSystem) else plant
        if not isinstance(parts, list | tuple):
            raise ModelError(_PLANTS)
        dynamics = list(map(self._dynamics, parts))
        if [B.shape for _, B, _ in dynamics] != [mode.B.shape for mode in self._system.modes]:
            raise ModelError("the plant must have as many modes, states and inputs as the controller's model")
        models = []
        for own, part, (A, B, f) in zip(model.models, parts, dynamics, strict=True):
            stated = private_parts(part)[0].model if isinstance(part, Mode) else own
            sensing = {key: value for key in ("sensors", "E") if (value := getattr(stated, key)) is not None}
            models.append(replace(own, A=A, B=B, f=f, **sensing))
        truth = model._replace(
            models=tuple(models), delay=plant.delay if isinstance(plant, SwitchedSystem) else model.delay
        )
        return World(self._fitting(truth))

    def _read_transfer_functions(self, plant: Any) -> Plant:
        if isinstance(plant, list | tuple) and plant and all(isinstance(part, Mode) for part in plant):
            plant = SwitchedSystem(plant, 1, delay=self._system.delay)
        if not isinstance(plant, SwitchedSystem) or not plant_of(plant).hides_states:
            raise ModelError("for a model of transfer functions, the plant must be a system or a list of modes of them")
        return self._fitting(plant_of(plant))

    def _fitting(self, truth: Plant) -> Plant:
        ours, theirs = (
            (len(each.models), each.n_shown, each.n_inputs, each.n_sensors, each.n_loads)
            for each in (self._model, truth)
        )
        if (
            ours[:3] != theirs[:3]
            or (has_sensors(engine_of(self._controller)) and ours[3] != theirs[3])
            or (self._model.measured_loads and ours[4] != theirs[4])
        ):
            raise ModelError(
                f"the plant has {theirs} modes, states, inputs, sensors and loads, but the model has {ours}"
            )
        return truth

    def _checked(self, function: Callable[..., Any]) -> Callable[[Array, Array, int, Array | None], Array]:
        model, takes_load = self._model, _takes_a_load(function)

        def following(x: Array, u: Array, mode: int, load: Array | None) -> Array:
            loads = np.zeros(model.n_loads) if load is None else load.copy()
            result = function(x.copy(), u.copy(), mode, *[loads] * takes_load)
            added = 0.0 if takes_load else model.models[mode].load_taps[0] @ loads
            return as_vector(result, "the plant's next state", len(x)) + added

        return following

    def _dynamics(self, part: Any) -> tuple[Array, Array, Array]:
        if isinstance(part, Mode):
            return part.A, part.B, part.f
        if is_state_space(part):
            A, B = as_dynamics(part.A, part.B)
            dt, names = sampling_time(part, self._system.dt), self._system
            for own, models in zip(chosen_names(part), (names.state_names, names.input_names), strict=True):
                if own and set(own) == set(models) and tuple(own) != models:
                    raise ModelError(f"the plant has {own}, but the controller's model has {list(models)}")
            part = (A, B) if part.dt else held(A, B, dt)
        if not isinstance(part, list | tuple) or len(part) not in (2, 3):
            raise ModelError(_PLANTS)
        A, B = as_dynamics(*part[:2])
        if len(part) == 2 and any(mode.f.any() for mode in self._system.modes):
            raise ModelError("the model has a constant term or a trim, so the plant needs one too: a Mode or (A, B, f)")
        return A, B, as_vector(part[2], "f", len(A)) if len(part) == 3 else np.zeros(len(A))

    def simulate(
        self,
        x0: ArrayLike | None,
        signal: Iterable[int | str],
        seed: Any = 0,
        *,
        reference: ArrayLike | None = None,
        output_reference: ArrayLike | None = None,
        last_input: ArrayLike | None = None,
        load: ArrayLike | None = None,
        noise: ArrayLike = 1.0,
        estimate: ArrayLike | None = None,
    ) -> Run:
        """Run one step for each mode of ``signal``. ``seed`` drives what is drawn: a disturbance, and noise.

        The keywords are those of :meth:`OutputFeedbackMPC.simulate`. A failure raises, with the run so far in the
        error's ``run``.
        """
        wishes, world = (reference, output_reference, last_input, load, noise, estimate), self._world
        generator = as_generator(seed)
        trial = trial_of(self._controller, x0, signal, *wishes, generator, world.plant)
        return run_trial(self._controller, trial, world._replace(disturbance=self._source(trial.modes, generator)))

    def _source(self, modes: Sequence[int], seed: Any) -> Stepper | None:
        given, size = self._disturbance, self._system.n_states
        if given is None:
            return None
        if callable(given):
            return lambda step, x, u, mode: as_vector(given(step, x.copy(), u.copy(), mode), "the disturbance", size)
        rows = given
        if isinstance(given, tuple):
            generator, rows = as_generator(seed), np.empty((len(modes), size))
            for index, W in enumerate(given):
                steps = np.flatnonzero(np.array(modes) == index)
                rows[steps] = W.sample(len(steps), generator)
        if len(rows) < len(modes):
            raise ModelError(f"the disturbance has {len(rows)} rows, but the signal has {len(modes)} steps")
        return lambda step, *_: rows[step]
