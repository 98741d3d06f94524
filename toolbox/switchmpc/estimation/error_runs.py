"""How the first stage's error moves, and the worst that it does in some runs."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..form import walks
from ..form.error_bound import error_bound
from ..form.graph import SwitchingGraph
from ..form.lqr import powers
from ..form.plant import Model, Plant
from ..form.standard import Form
from ..geometry.shape import Shape
from ..progress import check_time
from ..sets.cycles import slowest_decay

_LONGEST_RUN, _TIME_CONSTANTS = 600, 8


def unmeasured(plant: Plant) -> list[int]:
    return [index for index in range(plant.n_loads) if index not in plant.measured_loads]


def watched_limits(model: Model) -> Shape:
    """Return those on ``(x, u)`` that the true state has to keep: ``X``, outputs with feedthrough, and its ranges."""
    states, inputs = model.B.shape
    X, outputs = model.X, model.feedthrough
    axes = np.eye(states, states + inputs)
    ranges = np.full(2 * states, np.inf) if model.error_ranges is None else model.error_ranges[:, :states].ravel()
    rows = np.vstack([X.A @ axes, outputs.A, np.vstack([axes, -axes])[ranges < np.inf]])
    return Shape(rows, np.concatenate([X.b, outputs.b, ranges[ranges < np.inf]]))


def limit_rows(model: Model) -> Array:
    return watched_limits(model).A[:, : len(model.A)]


class Watched(NamedTuple):
    """What is bounded of an error: the sensors, the limits as they see the state that the controller is given, the
    prediction's error itself, and with smoothing the gap after a correction.
    """

    sensors: Array
    limits: Array
    states: Array
    gap: Array


class ModeError(NamedTuple):
    """The state less its prediction. With ``smoothing``, the controller is given a state that lags the estimate, and
    the predicted gap between those two is the error's second half.
    """

    model: Model
    gain: Array
    smoothing: float
    # What each unmeasured and each measured load at its bound adds to the next state, with a column for each lag.
    unmeasured_loads: Array
    measured_loads: Array
    # The model's error, as a stack of zonotopes whose hull holds it.
    model_errors: Array

    @classmethod
    def of_modes(cls, plant: Plant, gains: Sequence[Array], smoothing: float = 0.0) -> list[ModeError]:
        errors = []
        for mode, (model, gain) in enumerate(zip(plant.models, gains, strict=True)):
            effects = model.load_taps * plant.load_radii(mode)[:, None]
            unknown, known = (
                np.hstack([*effects[..., list(some)]]) for some in (unmeasured(plant), plant.measured_loads)
            )
            errors.append(cls(model, gain, smoothing, unknown, known, error_bound(plant, mode, with_loads=True).whole))
        return errors

    @property
    def size(self) -> int:
        return len(self.gain) * (2 if self.smoothing else 1)

    @property
    def matrix(self) -> Array:
        A, corrected = self.model.A, self.model.A @ self.gain @ self.model.M
        whole = np.block([[A - corrected, 0 * A], [self.smoothing * corrected, self.smoothing * A]])
        return whole[: self.size, : self.size]

    @property
    def generators(self) -> Array:
        """What noise, unmeasured loads and the model's error add in a step, as a stack of zonotopes."""
        noise, stack = self.model.A @ self.gain * self.model.noise_bounds, []
        for model_error in self.model_errors:
            loads = np.hstack([self.unmeasured_loads, model_error])
            stack.append(np.block([[noise, loads], [-self.smoothing * noise, 0 * loads]])[: self.size])
        return np.array(stack)

    @property
    def watched_rows(self) -> Array:
        M, (state, gap) = self.model.M, np.split(np.eye(2 * len(self.gain), self.size), 2)
        correction = self.gain @ M @ state
        given = state - correction + self.smoothing * (gap + correction)
        parts = [M @ state, limit_rows(self.model) @ given, state]
        return np.vstack([*parts, gap + correction] if self.smoothing else parts)

    def split(self, values: Array) -> Watched:
        """Those that go with the watched rows."""
        return Watched(*np.split(values, np.cumsum([len(self.model.M), len(limit_rows(self.model)), len(self.gain)])))

    def losses(self, bounds: Array) -> Array:
        """For each of the :func:`limit_rows`, by how much the true state can pass the one that the controller has."""
        of_noise = np.abs(limit_rows(self.model) @ self.gain) @ self.model.noise_bounds
        return self.split(bounds).limits + (1 - self.smoothing) * of_noise

    def innovations(self, bounds: Array) -> Array:
        return self.split(bounds).sensors + self.model.noise_bounds

    def corrections(self, bounds: Array) -> Array:
        """The generators of what a measurement adds to the controller's state."""
        if not self.smoothing:
            return self.gain * self.innovations(bounds)
        return (1 - self.smoothing) * np.hstack([np.diag(self.split(bounds).gap), self.gain * self.model.noise_bounds])


def error_units(form: Form, error: ModeError, sizes: Array) -> Array:
    """The gap has the states' units too."""
    return np.resize(sizes[: form.n_states], error.size)


def slowest_error(form: Form, errors: Sequence[ModeError]) -> tuple[float, str]:
    """Return the worst factor a step that was found for the error, and where."""
    maps = [error.matrix for error in errors]
    decay, cycle = slowest_decay(maps, form.graph, error_units(form, errors[0], form.unit))
    if len(cycle) == 1:
        return decay, f"in {form.graph.describe(cycle[0].mode)}"
    stays = ", then ".join(f"{form.graph.describe(mode)} for {steps}" for mode, steps in cycle)
    return decay, f"under switching, with {stays} steps"


def worst_in_runs(graph: SwitchingGraph, errors: Sequence[ModeError], decay: float, random_runs: int) -> list[Array]:
    """Return the worst of each mode's watched rows, under no, the fastest, random and late switching."""
    generator, dwell = np.random.default_rng(0), walks.longest_dwell(graph)
    building_up = int(min(_TIME_CONSTANTS / (1 - decay), _LONGEST_RUN)) + len(errors[0].gain)
    steps = building_up + max(4, len(graph.brief_modes) + 1) * dwell
    signals = [walks.unhurried(graph, mode, steps) for mode in graph.modes]
    if graph.can_switch:
        signals += [walks.fastest(graph, mode, steps) for mode in graph.modes]
        signals += [walks.harshest(graph, mode, steps) for mode in graph.brief_modes]
        signals += [walks.at_random(graph, run % len(errors), steps, 0.3, generator) for run in range(random_runs)]
        # A mode that never comes back leaves its error to the next one, and only these runs show that.
        signals += walks.after_one_way_switches(graph, building_up + dwell, steps)

    stacks = [error.generators for error in errors]
    count, width = (max(stack.shape[axis] for stack in stacks) for axis in (0, 2))
    # The stacks get one shape, so that the echoes of all steps fit into one matrix.
    stacks = [np.pad(stack, ((0, count - len(stack)), (0, 0), (0, width - stack.shape[2]))) for stack in stacks]
    parts = [
        (error.watched_rows, error.matrix, np.hstack([*stack])) for error, stack in zip(errors, stacks, strict=True)
    ]
    worst = [np.zeros(len(rows)) for rows, _, _ in parts]
    first_look = building_up + dwell - 1
    for signal in signals:
        check_time()
        echoes = np.zeros((errors[0].size, 0))
        # A brief mode may come at the start alone.
        is_looked_at = [step >= first_look or (0 < step < dwell and graph.is_brief(m)) for step, m in enumerate(signal)]
        for (mode, looks), stretch in groupby(zip(signal, is_looked_at, strict=True)):
            rows, matrix, generators = parts[mode]
            length = len(list(stretch))
            power, added = _after_steps(matrix, generators, length)
            if looks:
                # What the earlier echoes give at each step, and what each step adds for all that follow it.
                earlier = [_effects(rows @ each @ echoes, count, width).sum(axis=1) for each in powers(matrix, length)]
                own = _effects(rows @ added, count, width)
                totals = np.transpose(earlier) + np.cumsum(own, axis=1) - own
                worst[mode] = np.maximum(worst[mode], totals.max(axis=1))
            echoes = np.hstack([power @ echoes, added])
    return worst


def _after_steps(matrix: Array, generators: Array, steps: int) -> tuple[Array, Array]:
    """Return what so many steps make of an error, and the echoes of what they add, the latest first."""
    echoes = generators
    doubled = matrix
    while echoes.shape[1] < steps * generators.shape[1]:
        echoes = np.hstack([echoes, doubled @ echoes])
        doubled = doubled @ doubled
    return np.linalg.matrix_power(matrix, steps), echoes[:, : steps * generators.shape[1]]


def _effects(seen: Array, count: int, width: int) -> Array:
    """Return the most that each step's echo adds to each row. It is a stack of ``count`` zonotopes of this width."""
    sums = np.abs(seen).reshape(-1, width) @ np.ones(width)
    return np.asarray(sums.reshape(len(seen), -1, count).max(axis=2))
