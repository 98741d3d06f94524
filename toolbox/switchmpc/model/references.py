"""References, last inputs and what a design must cover, as users give them."""

import numpy as np

from .. import limits
from ..arrays import Array, as_array, as_count, as_vector
from ..errors import ModelError
from ..form.plant import Cover, Plant
from ..online.targets import Reference


def as_reference(plant: Plant, reference: object, output_reference: object, steps: int | None = None) -> Reference:
    """With ``steps``, it may have a row a step."""
    if reference is not None and output_reference is not None:
        raise ModelError("give reference or output_reference, not both")
    if output_reference is None:
        return Reference(_rows(reference, "the reference", plant.states.names, steps))
    counts = {0 if model.C is None else len(model.C) for model in plant.models}
    if 0 in counts or len(counts) > 1:
        raise ModelError("output_reference needs the matrix C in every mode, with the same number of outputs")
    names = tuple(f"y{index + 1}" for index in range(counts.pop()))
    return Reference(_rows(output_reference, "the output reference", names, steps), of_outputs=True)


def as_wanted(plant: Plant, value: object, steps: int | None = None) -> Array:
    return _rows(value, "the wanted input", plant.inputs.names, steps)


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
    return None if value is None else as_vector(value, "last_input", len(plant.inputs.names))


def as_cover(plant: Plant, value: object) -> Cover:
    if value is None or isinstance(value, Cover):
        return value or Cover()
    names = plant.states.names
    points = _named_array(value, "cover", names)
    if points.ndim < 2 and (points.size in (0, len(names)) or len(names) == 1):
        points = points.reshape(-1, len(names))
    if points.ndim != 2 or points.shape[1] != len(names):
        raise ModelError(f"cover must be states of {len(names)} entries, one a row; got shape {points.shape}")
    as_count(len(points), "the number of states to cover", 0, limits.COVER)
    return Cover(tuple(points))
