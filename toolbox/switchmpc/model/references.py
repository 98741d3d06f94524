"""References, last inputs and what a design must cover, as users give them."""

from collections.abc import Sequence

import numpy as np

from .. import limits
from ..arrays import Array, as_array, as_count, as_generator, as_vector
from ..errors import ModelError
from ..form.graph import Upcoming
from ..form.plant import Cover, Plant, Scenario
from ..online.memory import Start
from ..online.target import Preview, Reference


def as_reference(plant: Plant, reference: object, output_reference: object, steps: int | None = None) -> Reference:
    """With ``steps``, it may have a row a step."""
    if reference is not None and output_reference is not None:
        raise ModelError("give reference or output_reference, not both")
    if plant.hides_states:
        outputs = _rows(
            output_reference if reference is None else reference, "the reference", plant.shown_labels.names, steps
        )
        return Reference(plant.unshown(outputs))
    if output_reference is None:
        return Reference(_rows(reference, "the reference", plant.states.names, steps))
    if not plant.n_outputs:
        raise ModelError("output_reference needs the matrix C in every mode, with the same number of outputs")
    return Reference(_rows(output_reference, "the output reference", _output_names(plant), steps), of_outputs=True)


def as_preview(plant: Plant, reference: Reference | None, references: object, loads: object) -> Preview:
    """The coming references are of the same kind as this step's."""
    rows = None
    if references is not None:
        if reference is None:
            raise ModelError("next_references needs this step's reference or output_reference too")
        names = _output_names(plant) if reference.of_outputs else plant.shown_labels.names
        rows = _coming_rows(references, "next_references", names)
    if loads is not None and not plant.measured_loads:
        raise ModelError(
            "next_loads is for the measured loads of an OutputFeedbackMPC, and there are no measured_loads"
        )
    measured = tuple(plant.loads.names[index] for index in plant.measured_loads)
    return Preview(
        None if rows is None else plant.unshown(rows),
        None if loads is None else _coming_rows(loads, "next_loads", measured),
    )


def as_upcoming(plant: Plant, value: object) -> Upcoming | None:
    if value is None:
        return None
    if (
        not isinstance(value, tuple | list | np.ndarray)
        or np.ndim(np.asarray(value, dtype=object)) != 1
        or len(value) != 2
    ):
        raise ModelError(
            f"upcoming must be the next mode and the samples until it starts, as in (1, 5); got {value!r:.80}"
        )
    if plant.mode_delay:
        raise ModelError("upcoming and mode_delay do not go together: a switch is either told ahead or told late")
    left = as_count(value[1], "the number of samples until the upcoming mode starts", 1, limits.STEPS)
    return Upcoming(plant.graph.index(value[0]), left)


def _coming_rows(value: object, what: str, names: tuple[str, ...]) -> Array | None:
    """No rows at all are no preview."""
    rows = _named_array(value, what, names)
    if rows.ndim < 2 and (rows.size in (0, len(names)) or len(names) == 1):
        rows = rows.reshape(-1, len(names))
    if rows.ndim != 2 or rows.shape[1] != len(names):
        entries = f"{len(names)} entries ({', '.join(names)[:200]})"
        raise ModelError(f"{what} must have a row for each coming sample, of {entries}; got shape {rows.shape}")
    return rows if as_count(len(rows), f"the number of rows of {what}", 0, limits.PREVIEW) else None


def _output_names(plant: Plant) -> tuple[str, ...]:
    return tuple(f"y{index + 1}" for index in range(plant.n_outputs))


def as_wanted(plant: Plant, value: object, steps: int | None = None) -> Array:
    return _rows(value, "the wanted input", plant.inputs.names, steps)


def as_loads(plant: Plant, value: object, steps: int) -> Array | None:
    """A row a step."""
    names = tuple(f"d{index + 1}" for index in range(plant.n_loads))
    return None if value is None else np.broadcast_to(_rows(value, "the load", names, steps), (steps, len(names)))


def as_gains(plant: Plant, value: object, steps: int) -> Array:
    """A row a step."""
    gains = as_array(value, "gain")
    rows = gains.ravel() if gains.size == 1 else _rows(gains, "gain", plant.inputs.names, steps)
    return np.broadcast_to(rows, (steps, plant.n_inputs))


def as_noise(plant: Plant, value: object, modes: Sequence[int], seed: object) -> Array:
    """A row a step, from such rows or from the share of each mode's bounds within which to draw them."""
    sensors = plant.n_sensors
    if np.ndim(value) == 0:  # type: ignore[arg-type]
        share = as_vector(value, "noise", 1)
        bounds = np.array([model.noise_bounds for model in plant.models])
        return share * bounds[list(modes)] * as_generator(seed).uniform(-1, 1, (len(modes), sensors))
    try:
        rows = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise ModelError(f"noise must be a share, or numbers with a row a step; got {value!r:.80}") from None
    names, shape = tuple(f"sensor {index + 1}" for index in range(sensors)), (len(modes), sensors)
    checked, lost = (
        _rows(each, "the noise", names, len(modes)) for each in (np.where(np.isnan(rows), 0, rows), np.isnan(rows))
    )
    return np.broadcast_to(np.where(lost, np.nan, checked), shape)


def as_state(plant: Plant, mode: int, value: object, what: str, start: Start) -> Array:
    """Transfer functions are at rest for the last input and load, but for the outputs if those are given."""
    if not plant.hides_states:
        return as_vector(value, what, plant.n_states)
    outputs = None if value is None else as_vector(value, what, plant.n_shown)
    return plant.models[mode].at_rest_for(start.last_input, outputs, start.last_load)


def as_start(plant: Plant, last_input: object, estimate: object, last_load: object) -> Start:
    return Start(
        as_last_input(plant, last_input),
        None if estimate is None else as_vector(estimate, "the estimate", plant.n_shown),
        None if last_load is None else as_vector(last_load, "last_load", plant.n_loads),
    )


def _rows(value: object, what: str, names: tuple[str, ...], steps: int | None) -> Array:
    size, array = len(names), _named_array(value, what, names)
    if array.size == size and sum(length != 1 for length in array.shape) <= 1:
        return array.reshape(size)
    if steps is not None:
        table = array[:, None] if array.ndim == 1 and size == 1 else array
        if table.ndim == 2 and table.shape[1] == size:
            if len(table) < steps:
                raise ModelError(f"{what} has {len(table)} rows, but the signal has {steps} steps")
            return table[:steps]
    more = "" if steps is None else ", or a row of them for each step"
    raise ModelError(f"{what} must have {size} entries ({', '.join(names)[:200]}){more}; got shape {array.shape}")


def _named_array(value: object, what: str, names: tuple[str, ...]) -> Array:
    """An entry that is no finite number is named by its coordinate."""
    try:
        return as_array(value, what)
    except ModelError as error:
        try:
            raw = np.atleast_2d(np.asarray(value, dtype=float))
        except (TypeError, ValueError, OverflowError):
            raise error from None
        faults = np.argwhere(~np.isfinite(raw))
        if raw.ndim != 2 or raw.shape[1] != len(names) or not len(faults):
            raise
        row, column = faults[0]
        raise ModelError(f"{error}, in {names[column]}" + (f" of row {row}" if len(raw) > 1 else "")) from None


def as_last_input(plant: Plant, value: object) -> Array | None:
    return None if value is None else as_vector(value, "last_input", plant.n_inputs)


def as_cover(plant: Plant, value: object) -> Cover:
    if value is None or isinstance(value, Cover):
        return value or Cover()
    names = plant.shown_labels.names
    points = _named_array(value, "cover", names)
    if points.ndim < 2 and (points.size in (0, len(names)) or len(names) == 1):
        points = points.reshape(-1, len(names))
    if points.ndim != 2 or points.shape[1] != len(names):
        raise ModelError(f"cover must be states of {len(names)} entries, one a row; got shape {points.shape}")
    as_count(len(points), "the number of states to cover", 0, limits.COVER)
    return Cover(tuple(map(plant.models[0].steady_with, points) if plant.hides_states else points))


def with_scenario(plant: Plant, cover: Cover, stated: Scenario | None) -> Cover:
    if stated is None:
        return cover
    model, x0, reference, outputs = plant.models[0], stated.x0, stated.reference, stated.output_reference
    if plant.hides_states:
        x0, outputs = model.at_rest_for(stated.u0, x0), reference if outputs is None else outputs
    reference = reference if outputs is None else model.steady_with(outputs)
    return Cover(cover.points, Scenario(x0, stated.u0, reference, stated.steps), stated)
