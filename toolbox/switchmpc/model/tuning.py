"""An observer's covariances or gains, as users give them."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array, as_array
from ..errors import ModelError
from ..estimation.gains import Tuning
from ..form.lqr import is_definite
from ..form.plant import Plant
from .statement import as_columns, as_weight


def as_tuning(plant: Plant, process: object, sensing: object, gain: object) -> Tuning:
    """For transfer functions, what would be on the states is on the outputs."""
    if gain is not None and (process is not None or sensing is not None):
        raise ModelError("give observer_gain or covariances, not both")
    size, sensors = plant.n_shown, plant.n_sensors
    lift = plant.unshown(np.eye(size)).T

    def of_process(value: object, what: str) -> Array:
        return lift @ as_weight(value, what, size) @ lift.T

    def of_sensors(value: object, what: str) -> Array:
        if not is_definite(covariance := as_weight(value, what, sensors)):
            raise ModelError(f"{what} must be positive definite")
        return covariance

    def of_gain(value: object, what: str) -> Array:
        if (columns := as_columns(value, what, size, "a sensor")).shape[1] != sensors:
            raise ModelError(f"{what} must have a column for each of {sensors} sensors; got shape {columns.shape}")
        return lift @ columns

    return Tuning(
        _per_mode(plant, process, "process_covariance", of_process),
        _per_mode(plant, sensing, "sensor_covariance", of_sensors),
        _per_mode(plant, gain, "observer_gain", of_gain),
    )


def _per_mode(plant: Plant, value: object, what: str, read: Callable[[object, str], Array]) -> list[Array] | None:
    if value is None:
        return None
    array, count = as_array(value, what), len(plant.models)
    if array.ndim < 3:
        return [read(array, what)] * count
    if len(array) != count:
        raise ModelError(f"{what} must be one matrix, or one for each of {count} modes; got {len(array)}")
    return [read(each, f"{plant.graph.describe(index)}: {what}") for index, each in enumerate(array)]
