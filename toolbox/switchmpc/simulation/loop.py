"""One closed loop."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import SwitchMPCError
from ..online.engine import Engine
from ..online.plan import target_of
from ..online.record import Record
from ..online.targets import Reference

# From the step, the state, the input and the mode to the next state.
Plant = Callable[[int, Array, Array, int], Array]


class Trial(NamedTuple):
    """``references`` holds one for all steps, or a row a step. ``wishes(step, x, mode)`` gives them live."""

    start: Array
    modes: Sequence[int]
    references: Reference | None = None
    last_input: Array | None = None
    wishes: Callable[[int, Array, int], Reference | None] | None = None


def linear_plant(dynamics: Sequence[tuple[Array, Array, Array]]) -> Plant:
    """From ``(A, B, f)`` for each mode."""
    parts = [(A.dot, B.dot, f if f.any() else None) for A, B, f in dynamics]

    def following(step: int, x: Array, u: Array, mode: int) -> Array:
        A, B, f = parts[mode]
        return A(x) + B(u) if f is None else A(x) + B(u) + f

    return following


def model_plant(engine: Engine) -> Plant:
    return linear_plant([(model.A, model.B, model.f) for model in engine.form.plant.models])


def run_loop(engine: Engine, trial: Trial, plant: Plant, publish: Callable[[Record], Any]) -> Any:
    """Return ``publish`` of the record. A failure raises, with that of the run so far in the error's ``run``."""
    form, (state, modes, references, last_input, live) = engine.form, trial
    steps, states = len(modes), form.n_states
    x, u = np.empty((steps + 1, states)), np.empty((steps, form.n_inputs))
    targets, target_inputs = np.zeros((steps, states)), np.zeros(u.shape)
    levels, flags = np.ones(steps), np.zeros((4, steps), dtype=bool)
    x[0] = state
    wishes = None if references is None else np.broadcast_to(references.values, (steps, references.values.shape[-1]))
    held = form.modes[modes[0] if steps else 0].held[states:] if last_input is None else last_input

    def run(length: int) -> Any:
        raised, early, softened, limited = flags[:, :length]
        shown = None if references is None or wishes is None or references.of_outputs else wishes[:length]
        parts = (levels[:length], raised, early, targets[:length], target_inputs[:length], limited, shown, held)
        return publish(Record(form, x[: length + 1], u[:length], np.array(modes[:length], dtype=int), *parts, softened))

    has_targets = references is not None or live is not None or not form.is_linear or engine.design.is_off_trim
    memory, reference = engine.start(last_input), references
    for step, mode in enumerate(modes):
        if references is not None and references.values.ndim == 2:
            reference = Reference(references.values[step], references.of_outputs)
        try:
            if live is not None:
                reference = live(step, state, mode)
            plan, memory = engine.step(memory, state, mode, reference)
            u[step], levels[step] = plan.u, plan.level
            if plan.level_raised or plan.early_switch or plan.softened:
                flags[:3, step] = plan.level_raised, plan.early_switch, plan.softened
            if has_targets:
                target = target_of(plan)
                targets[step], target_inputs[step], flags[3, step] = target.x, target.u, target.limited
            x[step + 1] = state = plant(step, state, u[step], mode)
        except SwitchMPCError as error:
            error.step, error.state, error.mode, error.run = step, state, mode, run(step)
            raise
    return run(steps)
