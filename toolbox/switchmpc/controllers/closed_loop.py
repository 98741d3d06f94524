"""A controller on a plant that may differ from its model."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..arrays import Array, as_array, as_count, as_generator, as_vector
from ..errors import ModelError
from ..form.plant import Plant
from ..model.disturbance import disturbance_sets
from ..model.mode import Mode, chosen_names, is_state_space, private_parts, sampling_time
from ..model.polyhedron import is_set
from ..model.references import as_gains, as_noise
from ..model.run import Run
from ..model.statement import as_dynamics, zero_order_hold
from ..model.system import SwitchedSystem, as_delays, plant_of
from ..simulation.loop import Dynamics, World
from .stepping import Conditions, Filtering, Steering, Wanted, simulated, stepper_of, trial_of
from .true_function import TrueParameters, gives_next_state, takes_no_mode, world_of_function

_PLANTS = (
    "the plant must be a SwitchedSystem, a list of modes, of state-space objects or of (A, B) pairs, or a function"
)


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
    continuous : bool, optional
        Whether the function returns ``dx/dt``. It is then integrated over each sample, with the input held. Left out,
        it is false for a function that is given the mode, and else as it was for :meth:`Mode.from_function`.
    outputs : callable, optional
        For a function in place of transfer functions: the map from its own state to their outputs.
    delay : int or list of int, optional
        The steps until an input reaches the plant. Left out, it is the ``delay`` of the plant if that is a system, and
        else the model's. A function replaces the dead times of transfer functions too, so give those here.
    parameters : dict, optional
        For a function ``f(x, u, **parameters)``, as :meth:`Mode.from_function` takes it: the true value of each, by
        name. That is a number, a value for each step, or a function of the time.
    gain : array_like, optional
        The factor by which the true inputs act more strongly, counted from ``u_trim``: one number, one an input, or a
        row of them for each step.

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
        continuous: bool | None = None,
        outputs: Callable[[Array], ArrayLike] | None = None,
        delay: int | Sequence[int] | None = None,
        parameters: Mapping[str, Any] | None = None,
        gain: ArrayLike | None = None,
    ) -> None:
        design = stepper_of(controller).engine.design
        form, self._has_sensors = design.form, design.parts.has_sensors
        self._controller, self._system, self._model = controller, controller.system, plant_of(controller.system)
        self._gain, self._parameters = gain, None
        if callable(plant) and not is_state_space(plant):
            if parameters is not None or takes_no_mode(plant, self._model):
                self._parameters = TrueParameters(parameters, self._model.dt)
            if continuous is None:
                continuous = self._parameters is not None and not gives_next_state(self._model)
            world = world_of_function(self._model, plant, bool(continuous), outputs, self._parameters)
        elif continuous or outputs is not None or parameters is not None:
            raise ModelError("continuous and outputs are for a plant that is a function, and so are parameters")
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
        signal: Iterable[int | str] | int | Callable[[int, Array, int | None], int | str],
        seed: Any = 0,
        *,
        steps: int | None = None,
        reference: ArrayLike | None = None,
        output_reference: ArrayLike | None = None,
        wanted: Wanted | None = None,
        last_input: ArrayLike | None = None,
        load: ArrayLike | None = None,
        noise: ArrayLike = 1.0,
        estimate: ArrayLike | None = None,
        last_load: ArrayLike | None = None,
        preview: int = 0,
    ) -> Run:
        """Run one step for each mode of the signal.

        Parameters
        ----------
        x0, reference, output_reference, last_input, load, noise, estimate, last_load, preview
            As for :meth:`Controller.simulate`. For a function with ``outputs``, ``x0`` is its own first state.
        signal : list of modes, int or callable
            The true mode at each step, or a function ``(step, x, previous)`` that returns it. That one chooses from the
            true state, and ``previous`` is None at first. If ``parameters`` has the scheduled one, a number of steps
            will do, and :meth:`SwitchedSystem.mode_for` picks the modes.
        steps : int, optional
            The length of the run, for a signal that is a function.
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
        if callable(signal) != (steps is not None):
            raise ModelError("steps is for a signal that is a function, which needs it")
        modes, choose = self._scheduled(signal), None
        if callable(signal):
            if stepper_of(self._controller).engine.graph.notice:
                raise ModelError("with a notice, each switch has to be known ahead, so the signal cannot be a function")
            first = world.shown(as_vector(x0, "the start x0")) if world.outputs else as_vector(x0, "the start x0")
            choose = partial(self._chosen_mode, signal)
            modes = [choose(0, first, None)] * as_count(steps, "steps", 0, limits.STEPS)
        conditions = Conditions(last_input, load, noise, estimate, last_load, generator)
        trial = trial_of(self._controller, x0, modes, (reference, output_reference, wanted), conditions, world)
        if preview and wanted is not None:
            raise ModelError("a SafetyFilter takes no preview")
        trial = trial._replace(preview=as_count(preview, "preview", 0, limits.PREVIEW))
        length, each_mode = len(trial.modes), self._model.graph.modes
        if choose is None:
            source = self._source(trial.modes, generator)
        else:
            # Whichever mode is chosen finds its noise and its disturbance drawn.
            tables = [as_noise(self._model, noise, [mode] * length, generator) for mode in each_mode]
            trial = trial._replace(choose=choose, noise=None if trial.noise is None else np.array(tables))
            source = _by_mode([self._source([mode] * length, generator) for mode in each_mode])
        gains = None if self._gain is None else as_gains(self._model, self._gain, length)
        return simulated(self._controller, trial, world._replace(disturbance=source, gains=gains))

    def _chosen_mode(self, rule: Callable[..., object], step: int, x: Array, previous: int | None) -> int:
        return self._system.mode_index(rule(step, x.copy(), previous))  # type: ignore[arg-type]

    def _scheduled(self, signal: Any) -> Any:
        """Return the modes that the true scheduled parameter leads to, in place of a number of steps."""
        bands, parameters = self._model.bands, self._parameters
        if (
            bands is None
            or parameters is None
            or bands.name not in parameters.names
            or not isinstance(signal, Integral)
        ):
            return signal
        modes: list[int] = []
        for step in range(as_count(signal, "steps", 0, limits.STEPS)):
            modes.append(bands.mode_for(parameters.at(step)[bands.name], modes[-1] if modes else None))
        return modes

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


def _by_mode(sources: Sequence[Dynamics | None]) -> Dynamics | None:
    given = [source for source in sources if source is not None]
    return (lambda step, x, u, mode: given[mode](step, x, u, mode)) if given else None
