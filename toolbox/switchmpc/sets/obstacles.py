"""Which switch and which limit keep a steady state from being a target."""

from typing import NamedTuple

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..form.rows import Kind
from ..form.standard import Form
from ..geometry.lp import least_violation

_STEPS_AFTER_THE_STAY, _MOST_STEPS = 20, 80
_OWN_RANGE = "a range that the design chose for a state with no limit"


class _Strain(NamedTuple):
    """The least use of its limits with which a mode gets on from a state, and the limits that are used so."""

    use: float
    rows: np.ndarray
    mode: int


def obstacle_text(form: Form, mode: int, steady: Array) -> str:
    """Return why the steady ``[z, v]`` is not safe, as a sentence."""
    if form.graph.has_clocks and form.graph.can_leave(mode):
        return (
            f"From there, switching with {form.graph.timing_text} comes closer to a limit than the design can show safe"
        )
    z = steady[: form.size]
    strains = [_strain(form, later, z + form.shift(mode, later), stay) for _, later, stay in form.graph.exits(mode)]
    if not strains:
        uses = form.modes[mode].stated @ steady
        names = form.limit_names(mode, uses == uses.max()) if len(uses) else _OWN_RANGE
        return f"The design keeps some room to {names}"
    use, rows, later = max(strains, key=lambda each: each.use)
    names, switch = form.limit_names(later, rows) if len(rows) else _OWN_RANGE, form.graph.describe(later)
    if use > 1:
        return f"From there, a switch to {switch} would break {names}, whatever the controller does"
    return f"From there, a switch to {switch} comes closer to {names} than the design can show safe"


def _strain(form: Form, index: int, z: Array, stay: int) -> _Strain:
    mode, steps = form.modes[index], min(stay + _STEPS_AFTER_THE_STAY, _MOST_STEPS)
    if not len(mode.limits):
        return _Strain(0.0, np.empty(0, dtype=int), index)
    width, uses = 1 + steps * form.n_inputs, []
    state = np.outer(z, np.eye(1, width))
    for step in range(steps):
        move = mode.K @ state + np.eye(form.n_inputs, width, 1 + step * form.n_inputs) * mode.U.extent[:, None]
        uses.append(mode.stated @ np.vstack([state, move]))
        state = mode.A @ state + mode.B @ move
    use = np.vstack(uses)
    answer = least_violation(use[:, 1:], 1 - use[:, 0])
    tight = answer.duals.reshape(steps, -1).sum(axis=0) > tolerances.CERTIFICATE
    on_states = tight & mode.limits.are(Kind.STATE, Kind.OUTPUT)
    return _Strain(1 + answer.value, np.flatnonzero(on_states if on_states.any() else tight), index)
