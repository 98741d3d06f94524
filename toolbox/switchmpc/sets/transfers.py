"""Planned ways from one mode's centre toward the next one's, for moves that are too much for a gain alone.

The gain then only has to answer the state's departure from that way. A brief mode has a way of its own, from its
centre through its longest stay.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from switchmpc_solvers import solve_qp

from ..arrays import Array
from ..form.graph import Switch
from ..form.standard import Form, ModeForm
from ..geometry.lp import least_violation

# For a switch from one mode to another, the input at each step up to the entry. A brief mode's own are under (m, m).
Transfers = Mapping[tuple[int, int], Array]

# What is left of the way at the end counts this much more than the use of a limit at one step.
_ARRIVAL_WEIGHT = 30.0


class Path(NamedTuple):
    """The ``z`` before each step and after the last, and each ``v``."""

    states: Array
    inputs: Array

    @property
    def pairs(self) -> Array:
        return np.hstack([self.states[:-1], self.inputs])

    def feedforward(self, gain: Array) -> Array:
        """Return what has to be added to the gain's input for the state to follow this path."""
        return self.inputs - self.states[:-1] @ gain.T


def path_from(mode: ModeForm, start: Array, steps: int, gain: Array, added: Array | None = None) -> Path:
    """Run ``v = gain @ z + added[step]``, for as long as ``added`` has rows, and then the gain alone."""
    states, inputs = [start], np.zeros((steps, len(gain)))
    for step in range(steps):
        inputs[step] = gain @ states[-1] + (added[step] if added is not None and step < len(added) else 0.0)
        states.append(mode.A @ states[-1] + mode.B @ inputs[step] + mode.drift)
    return Path(np.array(states), inputs)


class Ways:
    """The paths of the centres under some gains, with the ``transfers`` that were planned."""

    def __init__(self, form: Form, gains: Sequence[Array], transfers: Transfers | None) -> None:
        self._form, self._gains, self._transfers = form, gains, transfers or {}
        start, graph = np.zeros(form.size), form.graph
        self.own = {m: self._planned(m, m, start, graph.stays(m)[-1]) for m in graph.brief_modes}

    def _planned(self, source: int, target: int, start: Array, steps: int) -> Path:
        inputs, gain = self._transfers.get((source, target)), self._gains[target]
        return path_from(self._form.modes[target], start, steps, gain if inputs is None else 0 * gain, inputs)

    def at(self, mode: int, wait: int = 0) -> Array:
        """Return where the mode's own way is, so many steps after its entry. The core lies about that at the entry."""
        if mode not in self.own:
            return np.zeros(self._form.size)
        return np.asarray(self.own[mode].states[self._form.graph.entry(mode) + wait])

    def usual_start(self, switch: Switch) -> Array:
        """Return the ``z`` at which a switch arrives after a stay of middling length."""
        waits = self._form.graph.waits(switch.source)
        return self._form.shift(switch.source, switch.target) + self.at(switch.source, waits[len(waits) // 2])

    def feedforward(self, switch: Switch) -> Array:
        """Return what is added to the target's gain at each step after the switch. There may be no rows."""
        source, target, stay = switch
        if target in self.own:
            return self.own[target].feedforward(self._gains[target])
        if (source, target) not in self._transfers:
            return np.empty((0, self._form.n_inputs))
        return self._planned(source, target, self.usual_start(switch), stay).feedforward(self._gains[target])

    def after(self, switch: Switch, wait: int) -> Path:
        """Return the path up to the target's entry, for a switch that comes so many steps after the source's."""
        source, target, stay = switch
        start = self._form.shift(source, target) + self.at(source, wait)
        return path_from(self._form.modes[target], start, stay, self._gains[target], self.feedforward(switch))


def planned_transfers(form: Form) -> Transfers:
    graph, transfers = form.graph, dict[tuple[int, int], Array]()
    for mode in graph.brief_modes:
        goals = [(stay, -form.shift(mode, later)) for stay in graph.stays(mode) for later in graph.followers(mode)]
        transfers[mode, mode] = _gentlest(form, form.modes[mode], np.zeros(form.size), goals)
    ways = Ways(form, [mode.K for mode in form.modes], transfers)
    for switch in graph.switches:
        if not graph.is_brief(switch.target) and (start := ways.usual_start(switch)).any():
            goals = [(switch.stay, np.zeros(form.size))]
            transfers[switch.source, switch.target] = _gentlest(form, form.modes[switch.target], start, goals)
    return transfers


def _gentlest(form: Form, mode: ModeForm, start: Array, goals: Sequence[tuple[int, Array]]) -> Array:
    """The inputs that use the limits least in the sum of squares, and keep well clear of them if any can.

    Each of the ``goals`` is a step, and the ``z`` to be near at that step.
    """
    inputs, unit, steps = form.n_inputs, form.usual_sizes, max(step for step, _ in goals)
    width = 1 + steps * inputs
    one = np.eye(1, width)
    states, pairs = [np.outer(start, one)], []
    for step in range(steps):
        move = mode.K @ states[-1] + np.eye(inputs, width, 1 + step * inputs) * unit[form.size :, None]
        pairs.append(np.vstack([states[-1], move]))
        states.append(mode.A @ states[-1] + mode.B @ move + np.outer(mode.drift, one))
    use = np.vstack([mode.all_rows @ pair for pair in pairs])
    gaps = [(states[step] - np.outer(goal, one)) / unit[: form.size, None] for step, goal in goals]
    cost = np.vstack([use, np.sqrt(_ARRIVAL_WEIGHT * steps / len(goals)) * np.vstack(gaps)])
    least = least_violation(use[:, 1:], -use[:, 0])
    cap = (2 * max(least.value, 0.0) + 1) / 3
    answer = solve_qp(cost[:, 1:].T @ cost[:, 1:], cost[:, 1:].T @ cost[:, 0], use[:, 1:], cap - use[:, 0])
    choice = np.append(1.0, least.x if answer.x is None else answer.x)
    return np.array([pair[form.size :] @ choice for pair in pairs])
