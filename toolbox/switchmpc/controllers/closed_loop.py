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
from ..form.plant import Plant
from ..model.disturbance import disturbance_sets
from ..model.mode import Mode, chosen_names, is_state_space, private_parts, sampling_time
from ..model.polyhedron import is_set
from ..model.run import Run
from ..model.statement import as_dynamics, zero_order_hold
from ..model.system import SwitchedSystem, as_delays, plant_of
from ..simulation.integration import one_sample_on
from ..simulation.loop import Dynamics, World
from .stepping import Conditions, Filtering, Steering, Wanted, simulated, stepper_of, trial_of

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
    """A controller or a safety filter on a plant that may differ from its model.

    Parameters
    ----------
    controller : Controller, SafetyFilter, CompiledController or CompiledFilter
        What gives the inputs.
    plant : optional
        The true plant. Left out, it is the controller's model. It may be a :class:`SwitchedSystem`, one state-space
        object for all modes, or a list with a :class:`Mode`, a state-space object, ``(A, B)`` or ``(A, B, f)`` for each
        mode. For transfer functions it may be a system or a list of modes of any orders and dead times. It may also be
        a function ``(x, u, mode)`` that returns the next state. One with a fourth parameter gets the load too. In place
        of transfer functions, its state is their outputs unless ``outputs`` is given.
    disturbance : optional
        What is added to the next state: an array with a row a step, a set (or one a mode) to draw from uniformly, or a
        function ``(step, x, u, mode)``.
    continuous : bool
        Whether the function returns ``dx/dt``. It is then integrated over each sample, with the input held.
    outputs : callable, optional
        For a function in place of transfer functions: the map from its own state to their outputs.
    delay : int or list of int, optional
        The steps until an input reaches the plant. Left out, it is the ``delay`` of the plant if that is a system, and
        else the model's. A function replaces the dead times of transfer functions too, so give those here.

    Raises
    ------
    ModelError
        If the plant does not fit the controller's model.

    Examples
    --------
    >>> from switchmpc import ClosedLoop, MaximalDomainMPC
    >>> from switchmpc_demos.plants import cart
    >>> def heavier(x, u, mode):
    ...     return [x[1], (u[0] - 2 * x[1]) / (12, 45)[mode]]
    >>> loop = ClosedLoop(MaximalDomainMPC(cart()), heavier, continuous=True)
    >>> loop.simulate([0, 0], ["empty"] * 80, reference=[1, 0]).x[-1, :1].round(2)
    array([1.])
    """

    def __init__(
        self,
        controller: Steering | Filtering,
        plant: Any = None,
        disturbance: Any = None,
        *,
        continuous: bool = False,
        outputs: Callable[[Array], ArrayLike] | None = None,
        delay: int | Sequence[int] | None = None,
    ) -> None:
        design = stepper_of(controller).engine.design
        form, self._has_sensors = design.form, design.parts.has_sensors
        self._controller, self._system, self._model = controller, controller.system, plant_of(controller.system)
        if callable(plant) and not is_state_space(plant):
            world = self._read_function(plant, bool(continuous), outputs)
        elif continuous or outputs is not None:
            raise ModelError("continuous and outputs are for a plant that is a function")
        else:
            world = self._read_plant(self._system if plant is None else plant)
        if delay is not None:
            world = world._replace(plant=world.plant._replace(delay=as_delays(delay, self._system.n_inputs)))
        self._world = world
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
            raise ModelError(
                "for a model of transfer functions, the plant must be a system or list of such modes, or a function"
            )
        return self._fitting(plant_of(plant))

    def _fitting(self, truth: Plant) -> Plant:
        modelled, true = (
            (len(each.models), each.n_shown, each.n_inputs, each.n_sensors, each.n_loads)
            for each in (self._model, truth)
        )
        if (
            modelled[:3] != true[:3]
            or (self._has_sensors and modelled[3] != true[3])
            or (self._model.measured_loads and modelled[4] != true[4])
        ):
            raise ModelError(
                f"the plant has {true} modes, states, inputs, sensors and loads, but the model has {modelled}"
            )
        return truth

    def _read_function(self, function: Callable[..., Any], continuous: bool, outputs: Any) -> World:
        model, takes_load, dt = self._model, _takes_a_load(function), self._system.dt
        if continuous and dt is None:
            raise ModelError("a plant in continuous time needs modes with a sampling time dt")
        if outputs is not None and not (model.hides_states and callable(outputs)):
            raise ModelError("outputs must be a function, and is for a plant in place of transfer functions")

        def following(x: Array, u: Array, mode: int, load: Array | None) -> Array:
            loads = np.zeros(model.n_loads) if load is None else load
            if model.hides_states and loads.any() and not takes_load:
                raise ModelError("in place of transfer functions, the function needs a fourth parameter to get a load")

            def value(state: Array) -> Array:
                arguments = (state.copy(), u.copy(), mode, loads.copy())[: 4 if takes_load else 3]
                return as_vector(function(*arguments), f"the plant's {'dx/dt' if continuous else 'next state'}", len(x))

            result = one_sample_on(value, x, dt) if continuous and dt else value(x)
            return result if takes_load or model.hides_states else result + model.models[mode].load_taps[0] @ loads

        def shown(x: Array) -> Array:
            if outputs is None:
                return as_vector(
                    x, "the function's state, which stands for the outputs unless outputs= is given,", model.n_shown
                )
            return as_vector(outputs(x.copy()), "the plant's outputs", model.n_shown)

        return World(model, following, outputs=shown if model.hides_states else None)

    def _dynamics(self, part: Any) -> tuple[Array, Array, Array]:
        if isinstance(part, Mode):
            return part.A, part.B, part.f
        if is_state_space(part):
            A, B = as_dynamics(part.A, part.B)
            dt, names = sampling_time(part, self._system.dt), self._system
            for own, models in zip(chosen_names(part), (names.state_names, names.input_names), strict=True):
                if own and set(own) == set(models) and tuple(own) != models:
                    raise ModelError(f"the plant has {own}, but the controller's model has {list(models)}")
            part = (A, B) if part.dt else zero_order_hold(A, B, dt)
        if not isinstance(part, list | tuple) or len(part) not in (2, 3):
            raise ModelError(_PLANTS)
        A, B = as_dynamics(*part[:2])
        if len(part) == 2 and any(mode.f.any() for mode in self._system.modes):
            raise ModelError("the model has a constant term or a trim, so the plant needs one too: a Mode or (A, B, f)")
        return A, B, as_vector(part[2], "f", len(A)) if len(part) == 3 else np.zeros(len(A))

    def simulate(
        self,
        x0: ArrayLike | None,
        signal: Iterable[int | str] | int,
        seed: Any = 0,
        *,
        reference: ArrayLike | None = None,
        output_reference: ArrayLike | None = None,
        wanted: Wanted | None = None,
        last_input: ArrayLike | None = None,
        load: ArrayLike | None = None,
        noise: ArrayLike = 1.0,
        estimate: ArrayLike | None = None,
        last_load: ArrayLike | None = None,
    ) -> Run:
        """Run one step for each mode of the signal.

        Parameters
        ----------
        x0, signal, reference, output_reference, last_input, load, noise, estimate, last_load
            As for :meth:`Controller.simulate`. For a function with ``outputs``, ``x0`` is its own first state.
        seed : int
            For all that is drawn: a disturbance, and noise.
        wanted : array_like or callable, optional
            For a safety filter, in place of a reference. See :meth:`SafetyFilter.simulate`.

        Returns
        -------
        Run
            The states, inputs and flags at each step.

        Raises
        ------
        SwitchMPCError
            Any error of a step, with the run so far in its ``run``.

        Examples
        --------
        >>> from switchmpc import ClosedLoop, MaximalDomainMPC, Polyhedron
        >>> from switchmpc_demos.plants import cart
        >>> bumps = Polyhedron.box([0, -0.01], [0, 0.01])
        >>> len(ClosedLoop(MaximalDomainMPC(cart()), disturbance=bumps).simulate([1, 0], ["empty"] * 20, seed=3))
        20
        """
        generator, world = as_generator(seed), self._world
        conditions = Conditions(last_input, load, noise, estimate, last_load, generator)
        trial = trial_of(self._controller, x0, signal, (reference, output_reference, wanted), conditions, world)
        return simulated(self._controller, trial, world._replace(disturbance=self._source(trial.modes, generator)))

    def _source(self, modes: Sequence[int], seed: Any) -> Dynamics | None:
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
