"""The states and inputs of a plan, as linear maps of a QP's variables and parameters.

With ``v_i = K_i z_i + L_i w_i`` from the Riccati recursion, the cost is a constant plus ``Σ weights * w²``. So
every QP looks for the point nearest to the origin. It stays well conditioned on long horizons, and zero is the
unconstrained optimum. A plan that follows a reference does the same about a steady state that it may choose.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import limits, tolerances
from ..arrays import Array
from ..errors import ComplexityError
from ..form.lqr import best_gain, weight_under
from ..form.standard import ModeForm
from ..sets.anchors import Anchors

# Variables that only show a plan safe cost a thousandth of what real inputs do.
_HIDDEN_WEIGHT = 1e-3
# Leaving the target for another steady state costs this many times the LQR's way between the two.
_DETOUR_WEIGHT = 3.0


class Step(NamedTuple):
    """The gain ``K_i``, the factor ``L_i``, with which a move of 1 about reaches a limit, and the move's weights."""

    gain: Array
    factor: Array
    weights: Array


def riccati_steps(mode: ModeForm, terminal: Array | None, horizon: int) -> list[Step]:
    """For the terminal cost ``terminal``, or the mode's own ``P``."""
    if terminal is None:
        return [steady_step(mode, mode.K, mode.P)] * horizon
    P, steps = terminal, []
    for _ in range(horizon):
        gain = best_gain(mode.A, mode.B, mode.weight, P)
        steps.append(steady_step(mode, gain, P))
        P = weight_under(mode.weight, gain) + (mode.A + mode.B @ gain).T @ P @ (mode.A + mode.B @ gain)
    return steps[::-1]


def steady_step(mode: ModeForm, gain: Array, after: Array) -> Step:
    size, unit = len(mode.A), mode.U.extent
    curvature = mode.weight[size:, size:] + mode.B.T @ after @ mode.B
    _, spread, axes = np.linalg.svd(np.linalg.cholesky(curvature).T * unit)
    factor = unit[:, None] * axes.T
    reach = np.abs(np.vstack([mode.step_rows[:, size:], mode.X.H @ mode.B]) @ factor).max(axis=0)
    return Step(gain, factor / reach, (spread / reach) ** 2)


class Prediction:
    """Maps of ``q = [moves, detour, z, target, 1, 1 / level]``, in which ``z`` and all moves are over the level.

    ``pairs[i] @ q`` is ``[z_i, v_i]``, and ``common @ q`` is ``[s, 1, 1 / level]``, with ``s`` the anchor that the plan
    heads for: the target plus a detour, if ``detours`` are allowed. Steps past ``horizon`` only show the plan safe,
    unless it has to pay for them all.
    """

    def __init__(
        self,
        mode: ModeForm,
        steps: list[Step],
        horizon: int,
        terminal: Array,
        anchors: Anchors | None = None,
        *,
        detours: bool = True,
        pays_for_all: bool = False,
    ) -> None:
        self.mode, self.steps, self.horizon, self.terminal, self.anchors = mode, steps, horizon, terminal, anchors
        self.is_lqr = steps[0].gain is mode.K and not pays_for_all
        size, inputs = mode.B.shape
        paid = np.concatenate([step.weights for step in (steps if pays_for_all else steps[:horizon])])
        paid = np.maximum(paid, tolerances.LEAST_WEIGHT * paid.max())
        self.hidden_weight = max(_HIDDEN_WEIGHT * paid.min(), tolerances.LEAST_WEIGHT * paid.max())
        steady = np.empty((size + inputs, 0)) if anchors is None else anchors.steady
        choices = steady.shape[1]
        detour, its_weights = self._detour(steady) if choices and detours else (np.empty((choices, 0)), np.empty(0))
        unpaid = np.zeros(len(steps) * inputs - len(paid))
        self.hidden = np.concatenate([paid, unpaid, its_weights]) == 0
        self.weights = np.where(self.hidden, self.hidden_weight, np.concatenate([paid, unpaid, its_weights]))
        self.variables = len(self.weights)
        width = self.variables + size + choices + 2
        if (entries := (len(steps) + 1) * (size + inputs) * width) > limits.QP_ENTRIES:
            raise ComplexityError(
                f"the QP has {entries} entries, above the limit of {limits.QP_ENTRIES}; shorten the horizon"
            )
        self.common = np.eye(choices + 2, width, self.variables + size)
        self.common[:choices, len(steps) * inputs : self.variables] = detour
        rest_state, rest_input = np.split(steady @ self.common[:choices], [size])
        self.pairs = np.zeros((len(steps) + 1, size + inputs, width))
        state = np.eye(size, width, self.variables)
        for index, step in enumerate(steps):
            move = rest_input + step.gain @ (state - rest_state)
            move[:, index * inputs : (index + 1) * inputs] += step.factor
            self.pairs[index, :size], self.pairs[index, size:] = state, move
            state = mode.A @ state + mode.B @ move
        self.pairs[-1, :size] = state
        self._flat = self.pairs.reshape(-1, width)
        self._unforced = np.ascontiguousarray(self._flat[:, self.variables :])
        self.first_input = self._unforced[size : size + inputs]

    def _detour(self, steady: Array) -> tuple[Array, Array]:
        """A basis of the changes of ``s`` in which their cost is diagonal, and its weights: 0 where nothing moves."""
        mode, size, last = self.mode, len(self.mode.A), self.steps[-1]
        _, spread, axes = np.linalg.svd(steady / mode.unit[:, None])
        moving, still = np.split(axes.T, [int((spread > tolerances.RANK * spread[0]).sum())], axis=1)
        state, held = np.split(steady @ moving, [size])
        # The second term is what it costs to hold that state by moves. It counts where Q does not see the state.
        by_moves = np.linalg.solve(last.factor, held - last.gain @ state) * np.sqrt(last.weights)[:, None]
        values, vectors = np.linalg.eigh(_DETOUR_WEIGHT * (state.T @ self.terminal @ state + by_moves.T @ by_moves))
        values = np.maximum(values, tolerances.FLAT * values.max())
        weight = last.weights.max()
        return np.hstack([moving @ vectors * np.sqrt(weight / values), still]), np.pad(
            np.full(len(values), weight), (0, still.shape[1])
        )

    def path(self, given: Array, moves: Array | None = None) -> tuple[Array, Array]:
        """Each ``[z_i, v_i]``, one a row, and ``[s, 1, 1 / level]``, for the parameters ``given``."""
        if moves is None:
            return self._unforced.dot(given).reshape(len(self.pairs), -1), given[len(self.mode.A) :]
        q = np.concatenate([moves[: self.variables], given])
        return self._flat.dot(q).reshape(len(self.pairs), -1), self.common.dot(q)

    def forecast(self, z: Array, moves: Array | None, level: float, aim: Array | None) -> tuple[Array, Array, float]:
        """The states and inputs over the horizon, and their cost as measured from the anchor ``aim``."""
        size, choices = len(z), len(self.common) - 2
        aim = aim if aim is not None and choices else np.zeros(choices)
        path = self.path(np.concatenate([z, aim, [0.0, 0.0]]), None if moves is None else moves * level)[0]
        path = path[: self.horizon + 1]
        off = path - (0.0 if self.anchors is None else self.anchors.steady @ aim)
        cost = (off[:-1] @ self.mode.weight * off[:-1]).sum() + off[-1, :size] @ self.terminal @ off[-1, :size]
        return path[:, :size], path[:-1, size:], float(cost)
