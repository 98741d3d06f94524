"""The one closed loop."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import repeat
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..arrays import Array, as_vector, rows_held
from ..errors import ModelError, SwitchMPCError
from ..form.announcements import announcements
from ..form.plant import Plant
from ..online.design import Design
from ..online.memory import Start
from ..online.stepping import Stepper
from ..online.target import Preview, Reference

# From the step, the state, the input and the mode to the next state, or to a part of it.
Dynamics = Callable[[int, Array, Array, int], Array]
Result = TypeVar("Result")


class Trial(NamedTuple):
    """The true first state, the true modes, and what the stepper is told at the ``start``.

    ``references`` holds one for all steps, or a row a step, or is a function of the step, the state and the mode.
    ``loads`` and ``noise`` have a row a step. With ``choose``, which takes the step, the state and the last mode, the
    loop writes each of the ``modes`` as it goes, and ``noise`` has a table for each mode. The stepper is shown so many
    coming rows as the ``preview`` says.
    """

    x0: Array
    modes: Sequence[int]
    references: Reference | Callable[[int, Array, int], Reference | None] | None = None
    start: Start = Start()
    loads: Array | None = None
    noise: Array | None = None
    choose: Callable[[int, Array, int], int] | None = None
    preview: int = 0

    def preview_at(self, step: int, measured: list[int]) -> Preview:
        """Return the coming rows of the references, and of the ``measured`` loads. The last row stays."""
        given, steps = self.references, len(self.modes)
        values = given.values[:steps] if isinstance(given, Reference) and given.values.ndim == 2 else None
        return Preview(
            None if values is None else rows_held(values, step + 1, self.preview),
            None
            if self.loads is None or not measured
            else rows_held(self.loads[:steps], step + 1, self.preview)[:, measured],
        )

    def reference_at(self, step: int, x: Array, mode: int) -> Reference | None:
        given = self.references
        if callable(given):
            return given(step, x, mode)
        return given if given is None or given.values.ndim == 1 else Reference(given.values[step], given.of_outputs)


class World(NamedTuple):
    """The true plant. A ``function`` of step, state, acting input, mode and load takes the place of its dynamics.

    Such a function may have states of its own, whose ``outputs`` are those of the plant's transfer functions. The
    ``gains`` scale the inputs about the trim, with a row a step. With ``rivals``, each step follows the one of those
    plants whose next state ``pick`` returns, given the step, all next states, the input and the mode.
    """

    plant: Plant
    function: Callable[[int, Array, Array, int, Array | None], Array] | None = None
    disturbance: Dynamics | None = None
    outputs: Callable[[Array], Array] | None = None
    gains: Array | None = None
    rivals: Sequence[Plant] = ()
    pick: Dynamics | None = None

    @classmethod
    def under_usual_load(cls, plant: Plant) -> "World":
        """Return the plant under the steady load that its design was made about."""
        models = tuple(replace(model, f=model.constant, usual_load=None) for model in plant.models)
        return cls(plant._replace(models=models))

    def shown(self, x: Array) -> Array:
        return self.plant.shown(x) if self.outputs is None else self.outputs(x)

    def own_start(self, x0: object) -> Array:
        """Return the first state of a function that has states of its own."""
        if x0 is None:
            raise ModelError("a plant that is a function needs its first state x0")
        return as_vector(x0, "the start x0")

    def measured(self, x: Array, mode: int) -> Array:
        return self.plant.models[mode].M @ (x if self.outputs is None else self.plant.unshown(self.outputs(x)))

    def dynamics(self, last_input: Array, trial: Trial) -> Dynamics:
        """Return those of one run, which keep the inputs that are on their way."""
        following = self._undisturbed(last_input, trial)
        if (pick := self.pick) is not None:
            rivals = [World(plant).dynamics(last_input, trial) for plant in self.rivals]

            def following(step: int, x: Array, u: Array, mode: int) -> Array:
                return pick(step, np.array([rival(step, x, u, mode) for rival in rivals]), u, mode)

        if (disturbance := self.disturbance) is None:
            return following
        return lambda *now: following(*now) + disturbance(*now)

    def _undisturbed(self, last_input: Array, trial: Trial) -> Dynamics:
        models, delays, function, loads = self.plant.models, self.plant.input_delays, self.function, trial.loads
        taps = [model.input_taps(delays) for model in models]
        parts = [
            (model.A.dot, np.hstack([*own]).dot, len(own), model.f if model.f.any() else None)
            for model, own in zip(models, taps, strict=True)
        ]
        past = deque([last_input] * max(map(len, taps)), max(map(len, taps)))
        last_load = trial.start.last_load
        if last_load is not None and loads is None:
            loads = np.zeros((len(trial.modes), len(last_load)))

        def following(step: int, x: Array, u: Array, mode: int) -> Array:
            A, B, lags, f = parts[mode]
            past.appendleft(u)
            inputs: Sequence[Array] = past
            if self.gains is not None:
                trim = models[mode].trim_input
                inputs = [trim + self.gains[step] * (each - trim) for each in past]
            if function is not None:
                acting = np.array([inputs[delay][index] for index, delay in enumerate(delays)])
                return function(step, x, acting, mode, None if loads is None else loads[step])
            result = A(x) + B(inputs[0] if lags == 1 else np.concatenate(list(inputs)[:lags]))
            if loads is not None:
                for lag, tap in enumerate(models[mode].load_taps):
                    if lag <= step or last_load is not None:
                        result += tap @ (loads[step - lag] if lag <= step else last_load)
            return result if f is None else result + f

        return following


class Moment(NamedTuple):
    """One sample of a closed loop: what users see of the state, what the stepper was given, and its input."""

    x: Array
    measurement: Array
    u: Array


def first_input(design: Design, trial: Trial) -> Array:
    """Return the input before the first step."""
    centre = design.form.modes[trial.modes[0] if trial.modes else 0].centre_pair[design.form.n_states :]
    return centre if trial.start.last_input is None else trial.start.last_input


class Loop:
    """A run that is computed as far as it is looked at. ``x`` is the true state after the latest moment."""

    def __init__(self, stepper: Stepper, trial: Trial, world: World) -> None:
        self._stepper, self._trial, self._world, self.x = stepper, trial, world, trial.x0

    def __iter__(self) -> Iterator[Moment]:
        stepper, trial, world = self._stepper, self._trial, self._world
        design, modes, loads, noise = stepper.engine.design, trial.modes, trial.loads, trial.noise
        plant, has_sensors = design.form.plant, design.parts.has_sensors
        measured = list(plant.measured_loads) if has_sensors and loads is not None else []
        following = world.dynamics(first_input(design, trial), trial)
        stepper.reset(trial.start)
        announced = announcements(design.graph, modes) if design.graph.notice else repeat(None)
        for step in range(len(modes)):
            x, shown = self.x, world.shown(self.x)
            if trial.choose is not None and step:
                assert isinstance(modes, list)
                modes[step] = trial.choose(step, shown, modes[step - 1])
            mode = modes[step]
            measurement = world.measured(x, mode) if has_sensors else x
            if noise is not None:
                measurement = measurement + (noise[step] if trial.choose is None else noise[mode, step])
            told = modes[max(step - plant.mode_delay, 0)]
            given_loads = loads[step, measured] if measured and loads is not None else None
            preview = trial.preview_at(step, measured) if trial.preview else None
            reference = trial.reference_at(step, shown, mode)
            u = stepper.step(measurement, told, reference, given_loads, None, preview, next(announced))
            self.x = following(step, x, u, mode)
            yield Moment(shown, measurement, u)


def run_loop(stepper: Stepper, trial: Trial, world: World, record: Callable[..., Result]) -> Result:
    """Return ``record`` of the run's arrays. A failure raises, with that of the run so far in the error's ``run``."""
    design, steps, done = stepper.engine.design, len(trial.modes), 0
    plant, has_sensors = design.form.plant, design.parts.has_sensors
    x, u = np.empty((steps + 1, plant.n_shown)), np.empty((steps, plant.n_inputs))
    measurements = np.empty((steps if has_sensors else 0, plant.n_sensors))
    reports, loop = np.zeros(steps, stepper.report_type), Loop(stepper, trial, world)

    def so_far() -> Result:
        x[done] = world.shown(loop.x)
        arrays = _arrays(stepper, trial, reports[:done], measurements[:done])
        return record(_surface=design.surface, x=x[: done + 1], u=u[:done], **arrays)

    try:
        for moment in loop:
            x[done], u[done], reports[done] = moment.x, moment.u, stepper.report()
            if has_sensors:
                measurements[done] = moment.measurement
            done += 1
    except SwitchMPCError as error:
        error.run = so_far()
        error.step, error.state, error.mode = done, x[done], trial.modes[done]
        raise
    return so_far()


def _arrays(stepper: Stepper, trial: Trial, reports: np.ndarray, measurements: Array) -> dict[str, Any]:
    design, steps = stepper.engine.design, len(reports)
    plant, given = design.form.plant, trial.references
    arrays: dict[str, Any] = {
        "modes": np.array(trial.modes[:steps], dtype=int),
        "levels": reports["level"].copy(),
        "targets": reports["target"].copy(),
        "target_inputs": reports["target_input"].copy(),
        "last_input": first_input(design, trial),
        "loads": None if trial.loads is None else trial.loads[:steps],
        "references": None,
    }
    arrays |= {name: reports[name] > 0 for name in ("level_raised", "early_switch", "softened", "reference_limited")}
    if isinstance(given, Reference) and not given.of_outputs and not stepper.engine.options.is_filter:
        arrays["references"] = np.broadcast_to(plant.shown(given.values), (len(trial.modes), plant.n_shown))[:steps]
    if isinstance(given, Reference) and given.values.ndim == 2:
        changes = np.flatnonzero(np.diff(given.values[:steps], axis=0).any(axis=1)) + 1
        arrays["_last_change"] = int(changes.max(initial=0))
    if stepper.counts_work:
        arrays |= {"work": reports["work"].astype(int), "out_of_budget": reports["out_of_budget"] > 0}
    if design.parts.has_sensors:
        # What the observer makes of a sample is known once that sample's mode is told.
        told = np.zeros_like(reports)
        told["estimate"] = told["load_estimate"] = np.nan
        told[: max(steps - plant.mode_delay, 0)] = reports[plant.mode_delay :]
        arrays |= {name: told[name] > 0 for name in ("measurement_missing", "unexplained")}
        arrays |= {"estimates": told["estimate"].copy(), "load_estimates": told["load_estimate"].copy()}
        arrays["measurements"] = measurements
    return arrays
