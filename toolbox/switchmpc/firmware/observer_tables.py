"""An observer as the tables of ``c/types.c``."""

import numpy as np

from ..arrays import Array
from ..form.plant import Plant
from ..online.design import Design
from ..online.estimator import input_use
from . import work
from .pool import Pool

_MAPS = (
    "sensors",
    "gain",
    "prediction",
    "start",
    "start_input",
    "fit",
    "expected_innovation",
    "gap_carry",
    "first_gap",
    "correction",
    "state_offset",
    "rest_offset",
    "drift",
    "loads",
)


def observer_table(design: Design, pool: Pool, mode: int) -> tuple[str, int]:
    """Return its name, and the work of a step's products with its matrices."""
    own, form = design.observer.modes[mode], design.form
    maps = {name: getattr(own, name) for name in _MAPS} | {"input_use": input_use(form.modes[mode])}
    if form.plant.hides_states:
        maps["from_estimate"] = _from_estimate(form.plant, mode)
    if design.observer.misses_corrections:
        maps |= {"missed_correction": own.missed_correction, "free_motion": form.plant.models[mode].A}
    largest = np.finfo(np.float32 if pool.single else float).max
    vectors = {
        "usual_measurement": own.usual_measurement,
        "usual_loads": own.usual_loads,
        "largest_innovation": own.largest_innovation,
        "input_box": np.array(form.modes[mode].source.own_limits)[:, form.n_states :],
    }
    fields = {name: pool.sparse(matrix) for name, matrix in maps.items()}
    fields |= {name: pool.reals(vector.clip(-largest, largest)) for name, vector in vectors.items()}
    passes = 1 + design.observer.misses_corrections
    return pool.struct("observer", **fields, pole=own.pole), passes * sum(map(work.of_product, maps.values()))


def _from_estimate(plant: Plant, mode: int) -> Array:
    """Return the state at rest, which is affine in the outputs, the last input and the last load, as a matrix."""
    sizes = [plant.n_shown, plant.n_inputs, plant.n_loads]
    columns = []
    for axis in np.eye(sum(sizes) + 1, sum(sizes)):
        outputs, u, load = np.split(axis, np.cumsum(sizes[:2]))
        columns.append(plant.models[mode].at_rest_for(u, outputs, load))
    *moved, constant = columns
    return np.column_stack([*(column - constant for column in moved), constant])
