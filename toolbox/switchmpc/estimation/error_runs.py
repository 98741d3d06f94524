"""How the first stage's error moves, and the worst that it does in some runs."""

from collections.abc import Sequence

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


def error_map(model: Model, gain: Array) -> Array:
    return model.A - model.A @ gain @ model.M


def error_generators(plant: Plant, model: Model, gain: Array) -> Array:
    """What noise and unmeasured loads at their bounds add to the error in a step, one a column."""
    loads = (model.load_taps * load_bounds(model))[..., unmeasured(plant)]
    return np.hstack([model.A @ gain * model.noise_bounds, *loads])


def slowest_error(form: Form, gains: Sequence[Array]) -> tuple[float, str]:
    """The worst factor a step that was found for the error, and where."""
    maps = list(map(error_map, form.plant.models, gains))
    radii = list(map(spectral_radius, maps))
    decay, where = max(radii), f"in {form.rules.describe(int(np.argmax(radii)))}"
    if any(form.successors) and decay < 1:
        cycle, radius = worst_cycle(maps, form.entries, form.successors, form.unit[: form.n_states], rough=True)
        if cycle and (factor := radius ** (1 / sum(steps for _, steps in cycle))) > decay:
            stays = ", then ".join(f"{form.rules.describe(mode)} for {steps}" for mode, steps in cycle)
            return factor, f"under switching, with {stays} steps"
    return decay, where


def watched_rows(model: Model, gain: Array) -> Array:
    """On the error of the prediction: the sensors, the limits as they see the estimate's error, and the states."""
    return np.vstack([model.M, limit_rows(model) @ (np.eye(len(model.A)) - gain @ model.M), np.eye(len(model.A))])


def limit_rows(model: Model) -> Array:
    """Of ``X``, and then of outputs with feedthrough."""
    return np.vstack([model.X.A, model.feedthrough.A[:, : len(model.A)]])


def worst_in_runs(form: Form, gains: Sequence[Array], decay: float, random_runs: int) -> list[Array]:
    """For each mode and watched row, under no, the fastest and random switching."""
    plant, generator = form.plant, np.random.default_rng(0)
    steps = int(min(_TIME_CONSTANTS / (1 - decay), _LONGEST_RUN)) + 4 * max(form.entries) + form.n_states
    parts = [
        (watched_rows(model, gain), error_map(model, gain), error_generators(plant, model, gain))
        for model, gain in zip(plant.models, gains, strict=True)
    ]
    worst = [np.zeros(len(rows)) for rows, _, _ in parts]
    starts = [(mode, eagerness) for mode in range(len(gains)) for eagerness in (0.0, 1.0)]
    starts += [(number % len(gains), 0.3) for number in range(random_runs)] if any(form.successors) else []
    for mode, eagerness in starts:
        check_time()
        echoes, stay = np.zeros((form.n_states, 0)), 0
        for step in range(steps):
            if form.successors[mode] and stay >= form.entries[mode] and generator.random() < eagerness:
                mode, stay = int(generator.choice(form.successors[mode])), 0
            rows, matrix, generators = parts[mode]
            if step >= steps - 3 * max(form.entries) - 1:
                worst[mode] = np.maximum(worst[mode], np.abs(rows @ echoes).sum(axis=1))
            echoes, stay = np.hstack([matrix @ echoes, generators]), stay + 1
    return worst
