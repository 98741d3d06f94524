"""The error of a mode's model as a disturbance: all that it can be within the limits and ranges."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from .. import tolerances
from ..arrays import Array
from ..geometry.shape import Shape
from .plant import Model, Plant
from .uncertainty import Uncertainty

_MOST_ROWS_TRIED = 200


class Region(NamedTuple):
    """The points ``centre + generators @ w`` with ``|w| ≤ 1``."""

    centre: Array
    generators: Array

    def farthest_from(self, origin: Array) -> Array:
        return np.abs(self.centre - origin) + np.abs(self.generators).sum(axis=1)

    def images(self, matrices: Array) -> Array:
        """Return for each matrix the generators of a zonotope about zero that holds the region's image."""
        return matrices @ np.column_stack([self.centre, self.generators])


class ErrorBound(NamedTuple):
    """Each part is a stack of generators, and stands for the hull of those zonotopes. The error is their sum."""

    of_vertices: Array
    of_gains: Array
    between_vertices: Array
    remainder: Array

    @property
    def additive(self) -> Array:
        """The parts that no corner model accounts for."""
        return tidied([self.between_vertices, self.remainder])

    @property
    def whole(self) -> Array:
        return tidied(list(self))


def error_bound(plant: Plant, mode: int, with_loads: bool) -> ErrorBound:
    """Return a bound of zero for a model that has no uncertainty, or no ranges for it."""
    model = plant.models[mode]
    error, (states, inputs) = model.uncertainty, model.B.shape
    if error is None or model.error_ranges is None:
        return ErrorBound(*[np.empty((1, states, 0))] * len(ErrorBound._fields))
    region = error_region(plant, mode, with_loads)
    deviations = error.corners

    # A wrong gain scales an input's distance from the trim, and any load that adds to it.
    trim = np.zeros(len(region.centre))
    trim[states : states + inputs] = model.trim_input
    distances = region.farthest_from(trim)
    scaled = distances[states : states + inputs].copy()
    if model.loads_add_to_inputs:
        scaled += distances[states + inputs : -1]
    excess = error.gain_error * scaled
    taps = model.input_taps([0] * inputs)
    of_gains = [np.hstack([*((taps + deviation[:, states : states + inputs]) * excess)]) for deviation in deviations]

    sizes = region.farthest_from(error.origin)
    sizes[states : states + inputs] += excess
    between = np.diag(error.spread @ sizes)
    return ErrorBound(region.images(deviations), np.array(of_gains), between[None], error.remainder[None])


def error_region(plant: Plant, mode: int, with_loads: bool) -> Region:
    """Return one that holds each ``[x, u, d, 1]`` of a step. What the error does not depend on is set to the trim."""
    model = plant.models[mode]
    assert model.uncertainty is not None
    states, is_used = plant.n_states, model.uncertainty.depends_on
    # An input or a load that acts late may have been given in any mode.
    is_late = any(plant.history.delays) or model.transfer is not None
    givers = plant.models if is_late else [model]
    high, negative_low = np.max([each.kept_box for each in givers], axis=0)
    trim = np.concatenate([model.trim_state, model.trim_input])
    low, high = np.where(is_used, -negative_low, trim), np.where(is_used, high, trim)
    boxes = np.vstack([each.load_box for each in givers]) * with_loads
    low = np.concatenate([low, boxes.min(axis=0), [1.0]])
    high = np.concatenate([high, boxes.max(axis=0), [1.0]])
    centre, generators = (low + high) / 2, np.diag((high - low) / 2)
    if len(used := np.flatnonzero(is_used[:states])):
        centre[used], generators[np.ix_(used, used)] = _about_the_states(model, used)
    return Region(centre, generators)


def _about_the_states(model: Model, used: np.ndarray) -> Region:
    """Return a parallelotope about some states, of the tightest rows. So a slanted limit bounds what it limits."""
    states = len(model.A)
    high, negative_low = model.kept_box[:, :states]
    within = model.X & Shape.box(-negative_low, high)
    is_slanted = (np.count_nonzero(model.X.A, axis=1) > 1) & ~np.delete(model.X.A, used, axis=1).any(axis=1)
    rows = np.vstack([np.eye(states)[used], model.X.A[is_slanted][:_MOST_ROWS_TRIED]])
    above, below = within.support(rows), within.support(-rows)
    middles, widths = (above - below) / 2, (above + below) / 2
    rows = rows[:, used]
    *_, order = qr((rows * widths[: len(used)] / widths[:, None]).T, pivoting=True)
    chosen = order[: len(used)]
    inverse = np.linalg.inv(rows[chosen])
    return Region(inverse @ middles[chosen], inverse * widths[chosen])


def tidied(parts: list[Array]) -> Array:
    """Return the parts side by side, with no column of zeros and no zonotope twice."""
    count = max(map(len, parts))
    stack = np.concatenate([np.broadcast_to(part, (count, *part.shape[1:])) for part in parts], axis=2)
    stack = stack[:, :, stack.any(axis=(0, 1))]
    if not stack.size:
        return stack[:1]
    # Opposite vertices give the same zonotope, with the signs of its generators turned.
    signed = stack * np.sign(np.take_along_axis(stack, np.abs(stack).argmax(axis=1)[:, None], axis=1))
    allowed = tolerances.ROUNDING * np.abs(stack).max(axis=0)
    distinct = [0]
    for index in range(1, count):
        if not (np.abs(signed[distinct] - signed[index]) <= allowed).all(axis=(1, 2)).any():
            distinct.append(index)
    return stack[distinct]


def named_parts(plant: Plant, mode: int, with_loads: bool) -> dict[str, Array]:
    """Return the error's bound by cause, in the user's words."""
    error: Uncertainty | None = plant.models[mode].uncertainty
    if error is None:
        return {}
    bound, region = error_bound(plant, mode, with_loads), error_region(plant, mode, with_loads)
    parts = {name: region.images(deviations) for name, deviations in error.causes.items()}
    if not parts:
        parts["the distance of the vertices from the model"] = bound.of_vertices
    for index, name in enumerate(plant.inputs.names):
        parts[f"the gain error of {name}"] = bound.of_gains[:, :, index :: plant.n_inputs]
    parts["what lies between the sampled vertices, which a shorter dt shrinks"] = bound.between_vertices
    parts["the remainder of the function, which narrower limits or bands shrink"] = bound.remainder
    return {name: part for name, part in parts.items() if part.any()}
