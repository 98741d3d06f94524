"""Planned ways from one mode's centre toward the next one's, for moves that are too much for a gain alone.

The gain then only has to answer the state's departure from that way.
"""

from collections.abc import Mapping

import numpy as np

from switchmpc_solvers import solve_qp

from ..arrays import Array
from ..form.standard import Form, ModeForm
from ..geometry.lp import least_violation

# For a switch from one mode to another, the input at each step of the dwell time.
Transfers = Mapping[tuple[int, int], Array]

# What is left of the way at the end counts this much more than the use of a limit at one step.
_ARRIVAL_WEIGHT = 30.0


def way(mode: ModeForm, start: Array, steps: int, gain: Array, inputs: Array | None) -> tuple[Array, Array]:
    """Each ``[z, v]`` under the planned ``inputs``, or else under the gain, one a row, and the state at the end."""
    pairs = []
    for step in range(steps):
        move = gain @ start if inputs is None else inputs[step]
        pairs.append(np.concatenate([start, move]))
        start = mode.A @ start + mode.B @ move
    return np.array(pairs), start


def planned_transfers(form: Form) -> Transfers:
    return {(m, n): _gentlest(form, form.modes[n], form.shift(m, n), stay) for m, n, stay in form.shifting_switches}


def _gentlest(form: Form, mode: ModeForm, start: Array, steps: int) -> Array:
    """The inputs that use the limits least in the sum of squares, and keep well clear of them if any can."""
    inputs, unit = form.n_inputs, form.usual_sizes
    width = 1 + steps * inputs
    state, pairs = np.outer(start, np.eye(1, width)), []
    for step in range(steps):
        move = mode.K @ state + np.eye(inputs, width, 1 + step * inputs) * unit[form.size :, None]
        pairs.append(np.vstack([state, move]))
        state = mode.A @ state + mode.B @ move
    use = np.vstack([mode.all_rows @ pair for pair in pairs])
    cost = np.vstack([use, np.sqrt(_ARRIVAL_WEIGHT * steps) * state / unit[: form.size, None]])
    least = least_violation(use[:, 1:], -use[:, 0])
    cap = (2 * max(least.value, 0.0) + 1) / 3
    answer = solve_qp(cost[:, 1:].T @ cost[:, 1:], cost[:, 1:].T @ cost[:, 0], use[:, 1:], cap - use[:, 0])
    choice = np.append(1.0, least.x if answer.x is None else answer.x)
    return np.array([pair[form.size :] @ choice for pair in pairs])
