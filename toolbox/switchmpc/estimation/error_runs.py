"""How the first stage's error moves, and the worst that it does in some runs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..form.lqr import spectral_radius
from ..form.plant import Model, Plant
from ..form.standard import Form
from ..progress import check_time
from ..sets.cycles import worst_cycle

_LONGEST_RUN, _TIME_CONSTANTS = 600, 8


def unmeasured(plant: Plant) -> list[int]:
    return [index for index in range(plant.n_loads) if index not in plant.measured_loads]


def load_bounds(model: Model) -> Array:
    """The largest size of each load."""
    return np.zeros(model.load_taps.shape[2]) if model.load is None else np.abs(model.load.bounding_box()).max(axis=0)


def limit_rows(model: Model) -> Array:
    """Of ``X``, and then of outputs with feedthrough."""
    return np.vstack([model.X.A, model.feedthrough.A[:, : len(model.A)]])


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

    @classmethod
    def of_modes(cls, plant: Plant, gains: Sequence[Array], smoothing: float = 0.0) -> list[ModeError]:
        return [cls(model, gain, smoothing) for model, gain in zip(plant.models, gains, strict=True)]

    @property
    def size(self) -> int:
        return len(self.gain) * (2 if self.smoothing else 1)

    @property
    def matrix(self) -> Array:
        A, corrected = self.model.A, self.model.A @ self.gain @ self.model.M
        whole = np.block([[A - corrected, 0 * A], [self.smoothing * corrected, self.smoothing * A]])
        return whole[: self.size, : self.size]

    def generators(self, plant: Plant) -> Array:
        """What noise and unmeasured loads at their bounds add in a step, one a column."""
        model = self.model
        noise = model.A @ self.gain * model.noise_bounds
        loads = np.hstack([*(model.load_taps * load_bounds(model))[..., unmeasured(plant)]])
        return np.block([[noise, loads], [-self.smoothing * noise, 0 * loads]])[: self.size]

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
    """The worst factor a step that was found for the error, and where."""
    maps = [error.matrix for error in errors]
    radii = list(map(spectral_radius, maps))
    decay, where = max(radii), f"in {form.rules.describe(int(np.argmax(radii)))}"
    if any(form.successors) and decay < 1:
        cycle, radius = worst_cycle(
            maps, form.entries, form.successors, error_units(form, errors[0], form.unit), rough=True
        )
        if cycle and (factor := radius ** (1 / sum(steps for _, steps in cycle))) > decay:
            stays = ", then ".join(f"{form.rules.describe(mode)} for {steps}" for mode, steps in cycle)
            return factor, f"under switching, with {stays} steps"
    return decay, where


def worst_in_runs(form: Form, errors: Sequence[ModeError], decay: float, random_runs: int) -> list[Array]:
    """For each mode and watched row, under no, the fastest and random switching."""
    plant, generator = form.plant, np.random.default_rng(0)
    steps = int(min(_TIME_CONSTANTS / (1 - decay), _LONGEST_RUN)) + 4 * max(form.entries) + form.n_states
    parts = [(error.watched_rows, error.matrix, error.generators(plant)) for error in errors]
    worst = [np.zeros(len(rows)) for rows, _, _ in parts]
    starts = [(mode, eagerness) for mode in range(len(errors)) for eagerness in (0.0, 1.0)]
    starts += [(number % len(errors), 0.3) for number in range(random_runs)] if any(form.successors) else []
    for mode, eagerness in starts:
        check_time()
        echoes, stay = np.zeros((errors[0].size, 0)), 0
        for step in range(steps):
            if form.successors[mode] and stay >= form.entries[mode] and generator.random() < eagerness:
                mode, stay = int(generator.choice(form.successors[mode])), 0
            rows, matrix, generators = parts[mode]
            if step >= steps - 3 * max(form.entries) - 1:
                worst[mode] = np.maximum(worst[mode], np.abs(rows @ echoes).sum(axis=1))
            echoes, stay = np.hstack([matrix @ echoes, generators]), stay + 1
    return worst
