"""One closed loop."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import SwitchMPCError
from ..estimation.engine import SensingEngine, has_sensors
from ..estimation.record import Record, Sensing
from ..form.plant import Plant
from ..online.engine import Engine
from ..online.plan import target_of
from ..online.targets import Reference

# From the step, the state, the input and the mode to the next state.
Stepper = Callable[[int, Array, Array, int], Array]


class Trial(NamedTuple):
    """``references`` holds one for all steps, or a row a step. ``wishes(step, x, mode)`` gives them live.

    ``loads`` and ``noise`` have a row a step. ``guess`` is the observer's first estimate.
    """

    start: Array
    modes: Sequence[int]
    references: Reference | None = None
    last_input: Array | None = None
    wishes: Callable[[int, Array, int], Reference | None] | None = None
    loads: Array | None = None
    noise: Array | None = None
    guess: Array | None = None


class World(NamedTuple):
    """The true plant. A ``function`` of state, acting input, mode and load takes the place of its dynamics."""

    plant: Plant
    function: Callable[[Array, Array, int, Array | None], Array] | None = None
    disturbance: Stepper | None = None

    def stepper(self, last_input: Array, loads: Array | None = None) -> Stepper:
        """For one run, as it keeps the inputs that are on their way. There is no load before the first step."""
        models, delays, function = self.plant.models, self.plant.input_delays, self.function
        taps = [model.input_taps(delays) for model in models]
        depth = max(map(len, taps))
        parts = [
            (model.A.dot, np.hstack([*own]).dot, len(own), model.f if model.f.any() else None)
            for model, own in zip(models, taps, strict=True)
        ]
        past = deque([last_input] * depth, depth)

        def following(step: int, x: Array, u: Array, mode: int) -> Array:
            A, B, lags, f = parts[mode]
            past.appendleft(u)
            if function is not None:
                acting = np.array([past[delay][index] for index, delay in enumerate(delays)])
                return function(x, acting, mode, None if loads is None else loads[step])
            result = A(x) + B(u if lags == 1 else np.concatenate(list(past)[:lags]))
            for lag, tap in enumerate(models[mode].load_taps[: step + 1] if loads is not None else ()):
                result += tap @ loads[step - lag]  # type: ignore[index]
            return result if f is None else result + f

        if (disturbance := self.disturbance) is None:
            return following
        return lambda *now: following(*now) + disturbance(*now)


def first_input(engine: Engine, trial: Trial) -> Array:
    """The one before the first step."""
    centre = engine.form.modes[trial.modes[0] if trial.modes else 0].held[engine.form.n_states :]
    return centre if trial.last_input is None else trial.last_input


def run_loop(engine: Engine, trial: Trial, world: World, publish: Callable[[Record], Any]) -> Any:
    """Return ``publish`` of the record. A failure raises, with that of the run so far in the error's ``run``."""
    form, (state, modes, references, last_input, live, loads, noise, guess) = engine.form, trial
    steps, plant, held = len(modes), form.plant, first_input(engine, trial)
    x, u = np.empty((steps + 1, len(state))), np.empty((steps, form.n_inputs))
    targets, target_inputs = np.zeros((steps, form.n_states)), np.zeros(u.shape)
    levels, flags = np.ones(steps), np.zeros((4, steps), dtype=bool)
    x[0], following = state, world.stepper(held, loads)
    sensing = Sensing.blank(steps, plant) if has_sensors(engine) else None

    def run(length: int) -> Any:
        raised, early, softened, limited = flags[:, :length]
        path = world.plant.shown(x[: length + 1]), u[:length], np.array(modes[:length], dtype=int)
        parts = (levels[:length], raised, early, plant.shown(targets[:length]), target_inputs[:length], limited)
        more: Any = {"loads": None if loads is None else loads[:length], "sensing": sensing and sensing.first(length)}
        return publish(
            Record(engine.design.surface, *path, *parts, shown_references(plant, trial, length), held, softened, **more)
        )

    has_targets = references is not None or live is not None or not form.is_linear or engine.design.is_off_trim
    memory = engine.start(last_input, guess) if isinstance(engine, SensingEngine) else engine.start(last_input)
    reference, late = references, plant.mode_delay
    for step, mode in enumerate(modes):
        if references is not None and references.values.ndim == 2:
            reference = Reference(references.values[step], references.of_outputs)
        try:
            told = modes[max(step - late, 0)] if late else mode
            if live is not None:
                reference = live(step, world.plant.shown(state), mode)
            if sensing is None or not isinstance(engine, SensingEngine):
                plan, memory = engine.step(memory, state, told, reference)
            else:
                sensing.measurements[step] = world.plant.models[mode].M @ state + (
                    0.0 if noise is None else noise[step]
                )
                measured = None if loads is None else loads[step, list(plant.measured_loads)]
                plan, memory = engine.step(memory, sensing.measurements[step], told, reference, measured)
                if step >= late:
                    sensing.note(step - late, plant.shown(engine.estimate(memory)), engine.load_estimate(memory), plan)
            u[step], levels[step] = plan.u, plan.level
            if plan.level_raised or plan.early_switch or plan.softened:
                flags[:3, step] = plan.level_raised, plan.early_switch, plan.softened
            if has_targets or sensing:
                target = target_of(plan)
                targets[step], target_inputs[step], flags[3, step] = target.x, target.u, target.limited
            x[step + 1] = state = following(step, state, u[step], mode)
        except SwitchMPCError as error:
            error.step, error.state, error.mode, error.run = step, world.plant.shown(state), mode, run(step)
            raise
    return run(steps)


def shown_references(plant: Plant, trial: Trial, length: int) -> Array | None:
    """A row a step, if they are of the states."""
    if trial.references is None or trial.references.of_outputs:
        return None
    values = plant.shown(trial.references.values)
    return np.broadcast_to(values, (len(trial.modes), values.shape[-1]))[:length]
