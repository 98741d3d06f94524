"""The states and inputs of a plan, as linear maps of a QP's variables and parameters.

With ``v_i = K_i z_i + L_i w_i`` from the Riccati recursion, the cost is a constant plus ``Σ weights * w²``. So
every QP looks for the point nearest to the origin. It stays well conditioned on long horizons, and zero is the
unconstrained optimum. A plan that follows a reference does the same about an artificial steady state.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import limits, tolerances
from ..arrays import Array
from ..errors import ComplexityError
from ..form.lqr import best_gain, weight_under
from ..form.standard import ModeForm
from ..sets.artificial import SteadyStates

# Rows act on a step's point, which has these entries before ``[z, v]``: the factor on the sets, the factor on the
# limits, and by how much the plan gives up more than its whole margin.
ROOM, LOOSENESS, OVERDRAFT, PAIR_AT = range(4)
# The step at which the margin has grown to half of its size.
HALF_MARGIN_STEP = 4
# Variables that only show a plan safe cost a thousandth of what real inputs do.
_HIDDEN_WEIGHT = 1e-3
# Leaving the target for another steady state costs this many times the LQR's way between the two.
_DETOUR_WEIGHT = 3.0
# Giving up the margin costs this many times the dearest move of the same size.
_MARGIN_WEIGHT = 1e5


class Step(NamedTuple):
    """The gain ``K_i``, the factor ``L_i``, with which a move of 1 about reaches a limit, and the move's weights."""

    gain: Array
    factor: Array
    weights: Array


class Cost(NamedTuple):
    """The stage costs of some ``steps``, and the ``terminal`` one. The least sum is ``z' initial z``."""

    steps: list[Step]
    terminal: Array
    initial: Array

    @classmethod
    def of_lqr(cls, mode: ModeForm, count: int) -> Cost:
        return cls([_step(mode, mode.K, mode.P)] * count, mode.P, mode.P)

    def one_longer(self, mode: ModeForm) -> Cost:
        gain = best_gain(mode.A, mode.B, mode.weight, self.initial)
        closed = mode.A + mode.B @ gain
        initial = weight_under(mode.weight, gain) + closed.T @ self.initial @ closed
        return Cost([_step(mode, gain, self.initial), *self.steps], self.terminal, initial)


def _step(mode: ModeForm, gain: Array, after: Array) -> Step:
    size, unit = len(mode.A), mode.U.extent
    curvature = mode.weight[size:, size:] + mode.B.T @ after @ mode.B
    _, spread, axes = np.linalg.svd(np.linalg.cholesky(curvature).T * unit)
    factor = unit[:, None] * axes.T
    reach = np.abs(np.vstack([mode.step_rows[:, size:], mode.X.H @ mode.B]) @ factor).max(axis=0)
    return Step(gain, factor / reach, (spread / reach) ** 2)


class Prediction:
    """Maps of ``q = [moves, detour, slack, z, aim, room, looseness]``, all of it over the level.

    ``points[i] @ q`` is the point of step ``i``. ``artificial @ q`` is the steady state that the plan heads for: the
    target ``aim``, plus a detour. The slack is what the plan gives up of its ``margin``. With ``finds_level`` it adds
    to the room instead, and all else costs next to nothing. A plan shows its first ``horizon`` steps.
    """

    def __init__(
        self,
        mode: ModeForm,
        cost: Cost,
        horizon: int,
        steady_states: SteadyStates | None = None,
        margin: float = 0.0,
        finds_level: bool = False,
    ) -> None:
        self.mode, self.cost, self.horizon, self.steady_states, self.margin = mode, cost, horizon, steady_states, margin
        (size, inputs), steps = mode.B.shape, cost.steps
        self.steady = np.empty((size + inputs, 0)) if steady_states is None else steady_states.steady
        choices, moves, has_slack = self.steady.shape[1], len(steps) * inputs, bool(margin) or finds_level
        self.detour, self.lean, its_weights = self._detour()
        paid = np.concatenate([step.weights for step in steps])
        paid = np.maximum(paid, tolerances.LEAST_WEIGHT * paid.max())
        self.hidden_weight = max(_HIDDEN_WEIGHT * paid.min(), tolerances.LEAST_WEIGHT * paid.max())
        weights = np.concatenate([paid, its_weights, [_MARGIN_WEIGHT * paid.max()] * has_slack])
        self.hidden, self.variables = weights == 0, len(weights)
        self.weights = np.where(self.hidden, self.hidden_weight, weights)
        if finds_level:
            self.hidden_weight = self.weights[:-1] = tolerances.HIDDEN_COST
            self.weights[-1] = 1.0
        width = self.variables + size + choices + 2
        if (entries := (len(steps) + 1) * (size + inputs) * width) > limits.QP_ENTRIES:
            raise ComplexityError(
                f"the QP has {entries} entries, above the limit of {limits.QP_ENTRIES}; shorten the horizon"
            )
        state, aim = np.eye(size, width, self.variables), np.eye(choices, width, self.variables + size)
        self.artificial = aim + self.lean @ (state - self.steady[:size] @ aim)
        self.artificial[:, moves : moves + len(its_weights)] = self.detour
        self.points = np.zeros((len(steps) + 1, PAIR_AT + size + inputs, width))
        self._write_rooms(finds_level)
        rest_state, rest_input = np.split(self.steady @ self.artificial, [size])
        for index, step in enumerate(steps):
            move = rest_input + step.gain @ (state - rest_state)
            move[:, index * inputs : (index + 1) * inputs] += step.factor
            self.points[index, PAIR_AT:] = np.vstack([state, move])
            state = mode.A @ state + mode.B @ move
        self.points[-1, PAIR_AT : PAIR_AT + size] = state
        self._flat = np.vstack([*self.points, self.artificial])
        self._unforced = np.ascontiguousarray(self._flat[:, self.variables :])
        self.first_input = self._unforced[PAIR_AT + size : PAIR_AT + size + inputs]

    def without_margin(self, finds_level: bool = False) -> Prediction:
        return Prediction(self.mode, self.cost, self.horizon, self.steady_states, 0.0, finds_level)

    def _write_rooms(self, finds_level: bool) -> None:
        points, slack, numbers = self.points, self.variables - 1, np.arange(len(self.points))
        points[:, ROOM, -2] = points[:, LOOSENESS, -1] = 1.0
        points[:, ROOM, slack] = finds_level
        if self.margin:
            points[:, OVERDRAFT, slack], points[:, OVERDRAFT, -2] = 1.0, -self.margin
            growth = numbers / (numbers + HALF_MARGIN_STEP)
            points[:, [ROOM, LOOSENESS]] += growth[:, None, None] * points[:, [OVERDRAFT]]

    def _detour(self) -> tuple[Array, Array, Array]:
        """A basis of the detours in which their cost is diagonal, the cheapest detour as a map of ``z`` less the
        target, and the basis's weights: 0 where nothing moves.
        """
        mode, size, last, choices = self.mode, len(self.mode.A), self.cost.steps[-1], self.steady.shape[1]
        steady = self.steady[:, : choices - self.steady_states.fixed] if self.steady_states else self.steady
        if not steady.size:
            return np.empty((choices, 0)), np.zeros((choices, size)), np.empty(0)
        _, spread, axes = np.linalg.svd(steady / mode.unit[:, None])
        moving, still = np.split(axes.T, [int((spread > tolerances.RANK * spread[0]).sum())], axis=1)
        state, held = np.split(steady @ moving, [size])
        # The second term is what it costs to hold that state by moves. It counts where Q does not see the state.
        by_moves = np.linalg.solve(last.factor, held - last.gain @ state) * np.sqrt(last.weights)[:, None]
        offset = _DETOUR_WEIGHT * (state.T @ mode.P @ state + by_moves.T @ by_moves)
        # What the plan costs beyond the LQR, even with no move, depends on the steady state too.
        beyond = state.T @ (self.cost.initial - mode.P)
        values, vectors = np.linalg.eigh(offset + beyond @ state)
        whitening, weight = vectors / np.sqrt(np.maximum(values, tolerances.FLAT * values.max())), last.weights.max()
        basis = np.hstack([moving @ whitening * np.sqrt(weight), still])
        weights = np.pad(np.full(len(values), weight), (0, still.shape[1]))
        free = np.eye(choices, len(axes))
        return free @ basis, free @ moving @ whitening @ whitening.T @ beyond, weights

    def path(self, given: Array, moves: Array | None = None) -> tuple[Array, Array]:
        """Each step's point, one a row, and the artificial steady state, for the parameters ``given``."""
        if moves is None:
            values = self._unforced.dot(given)
        else:
            values = self._flat.dot(np.concatenate([moves[: self.variables], given]))
        end = len(values) - len(self.artificial)
        return values[:end].reshape(len(self.points), -1), values[end:]

    def forecast(self, z: Array, moves: Array | None, aim: Array | None) -> tuple[Array, Array, float]:
        """The states and inputs over the horizon, and the whole plan's cost as measured from the target."""
        size, choices = len(z), len(self.artificial)
        aim = aim if aim is not None and choices else np.zeros(choices)
        path = self.path(np.concatenate([z, aim, [0.0, 0.0]]), moves)[0][:, PAIR_AT:]
        off = path - self.steady @ aim
        cost = (off[:-1] @ self.mode.weight * off[:-1]).sum() + off[-1, :size] @ self.cost.terminal @ off[-1, :size]
        return path[: self.horizon + 1, :size], path[: self.horizon, size:], float(cost)
