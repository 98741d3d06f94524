"""The limits on inputs and rates, as rows on the move being decided. No load moves them, and nothing widens them.

Within the domain the sets see to it that an input suits the modes to come. Outside it, only these rows do.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..form.rows import Kind
from ..form.standard import Form
from ..form.walks import earliest_arrivals, next_modes


class InputRows(NamedTuple):
    """``rows @ [z, v] ≤ bounds``, from this ``age`` of a stay on. Those that serve a rate give way first."""

    rows: Array
    bounds: Array
    age: int
    serves_a_rate: bool


def own_input_rows(form: Form, index: int) -> list[InputRows]:
    mode = form.modes[index]
    limits = mode.limits[mode.involves_the_move]
    values, rates = limits.only(Kind.INPUT, Kind.UNUSED_MOVE), limits.only(Kind.RATE)
    return [InputRows(each.matrix, each.bounds, 0, each is rates) for each in (values, rates) if len(each)]


def input_rows_ahead(form: Form, index: int) -> list[InputRows]:
    """Return what the modes that may come ask of an input: when it acts, and when a rate has to lead on from it."""
    found, history = [], form.modes[index].source.history
    for later, arrival in earliest_arrivals(form.graph, index).items():
        model = form.plant.models[later]
        for steps, normals, bounds in _acting_limits(form, later) if history.limits_when_acting else ():
            ages = np.maximum(np.array(history.delays) - steps, 0)
            found.append(_on_the_move(form, index, normals, bounds, ages, arrival - steps, False))
        if later in next_modes(form.graph, index):
            # The next input can lie at most a rate's limit from this one.
            bounds = model.U.b + (history.dU or model.dU).support(-model.U.A)
            found.append(_on_the_move(form, index, model.U.A, bounds, np.zeros(form.n_inputs, int), arrival - 1, True))
    return [each for each in found if len(each.bounds)]


def _acting_limits(form: Form, later: int) -> list[tuple[int, Array, Array]]:
    """Return limits on the inputs that will act in so many steps, each when the last of its inputs is decided."""
    U, delays = form.plant.models[later].U, np.array(form.modes[later].source.history.delays)
    normals = U.A
    if len(set(delays)) > 1:  # an input that is decided early has to leave the others a choice
        normals = np.unique(np.vstack([normals, np.eye(len(delays)), -np.eye(len(delays))]), axis=0)
    bounds = U.support(normals)
    steps = np.where(normals != 0, delays, delays.max()).min(axis=1)
    return [(step, normals[steps == step], bounds[steps == step]) for step in np.unique(steps[steps > 0]).tolist()]


def _on_the_move(
    form: Form, index: int, normals: Array, bounds: Array, ages: np.ndarray, first_age: int, serves_a_rate: bool
) -> InputRows:
    """The limits are on each input as it was so many steps ago. Those that the mode's own imply are left out."""
    mode, states = form.modes[index], form.n_states
    source, inputs = mode.source, mode.source.given[states:].copy()
    for each, age in enumerate(ages.tolist()):
        if age:
            inputs[each] = np.eye(len(mode.unit))[states + source.history.stored.index((each, age))]
    rows, slack = normals @ inputs, bounds - normals @ mode.centre_pair[states:]
    is_needed = rows[:, form.size :].any(axis=1) & np.isfinite(bounds)
    if not ages.any():
        is_needed &= source.model.U.support(normals) > bounds
    size = np.abs(rows[is_needed]) @ mode.unit
    return InputRows(rows[is_needed] / size[:, None], slack[is_needed] / size, max(first_age, 0), serves_a_rate)
