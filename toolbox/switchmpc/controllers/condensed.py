"""The one condensed QP that every funnel controller solves.

With ``u_i = K_i x_i + L_i w_i`` from the Riccati recursion, the cost is a constant plus ``Σ weights * w²``.
So the QP looks for the point of ``{w : Gw ≤ h}`` nearest to the origin. It stays well conditioned on long
horizons, only ``h`` changes between steps, and ``h ≥ 0`` means that the unconstrained optimum is feasible.
"""

import numpy as np
from scipy.linalg import block_diag

from .. import limits, tolerances
from ..arrays import Array
from ..errors import ComplexityError, SolverError
from ..geometry.lifted import Lifted
from ..geometry.lp import maximize, needed_rows
from ..model.mode import Mode
from ..sets.funnel import AnySet, Funnel
from .schedule import horizon_at

# The hidden plans of implicit sets cost a thousandth of what real inputs do.
_PLAN_WEIGHT = 1e-3
_MOST_ROWS_PRUNED = 400


def stage_sets(mode: Mode, funnel: Funnel, horizon: int, elapsed: int) -> list[list[tuple[AnySet, bool]]]:
    """For steps 1 to N, the sets that the state must lie in, and whether the level scales each."""
    stages: list[list[tuple[AnySet, bool]]] = [
        [(mode._X, False) if elapsed + step < funnel.entry else (funnel.safe, True)] for step in range(1, horizon)
    ]
    stages.append([(funnel.sets[min(elapsed + horizon, funnel.arrival)], True)])
    if funnel.push is not None:
        stages[0].append((funnel.bodies[min(elapsed + 1, funnel.hold)].eroded(funnel.push), True))
    return stages


class CondensedQP:
    """At level ``c``, in ``z = x / c``: ``h = bounds @ [z, 1, 1/c]`` and ``u = K_0 x + c L_0 w_0``."""

    def __init__(self, mode: Mode, funnel: Funnel, n_min: int, n_max: int, elapsed: int, prune: bool) -> None:
        self.mode = mode
        horizon = horizon_at(funnel, n_min, n_max, elapsed)
        self.stages = stage_sets(mode, funnel, horizon, elapsed)
        self._weight = mode.P if funnel.weight is None else funnel.weight
        self.gains, self.factors, weights = _riccati(mode, funnel.weight, horizon)
        rows, scaled = self._rows()
        states = len(mode.A)
        if prune and len(rows) <= _MOST_ROWS_PRUNED and rows.shape[1] == states + horizon * mode.B.shape[1]:
            kept = _needed_at_some_level(rows, scaled)
            rows, scaled = rows[kept], scaled[kept]
        self.G = np.ascontiguousarray(rows[:, states:])
        weights = np.append(weights, np.full(self.G.shape[1] - len(weights), _PLAN_WEIGHT * weights.min()))
        weights = np.maximum(weights, tolerances.LEAST_WEIGHT * weights.max())
        self.weights = weights / np.sqrt(weights.min()) / np.sqrt(weights.max())
        self.bounds = np.asfortranarray(np.column_stack([-rows[:, :states], scaled, ~scaled]))

    def _rows(self) -> tuple[Array, np.ndarray]:
        """All constraints as ``rows @ [z, w] ≤ 1`` at level 1."""
        A, B, U = self.mode.A, self.mode.B, self.mode._U.H
        states, inputs = B.shape
        sets = [Lifted.of(each) for stage in self.stages for each, _ in stage]
        width = states + inputs * len(self.stages)
        size = (sum(len(each.H) for each in sets) + len(U) * len(self.stages)) * (
            width + sum(each.G.shape[1] for each in sets)
        )
        if size > limits.QP_ENTRIES:
            raise ComplexityError(
                f"the QP has {size} entries, above the limit of {limits.QP_ENTRIES}; shorten the horizon"
            )
        state = np.eye(states, width)
        blocks, hidden, scaled = [], [], []
        for step, stage in enumerate(self.stages):
            move = self.gains[step] @ state + self.factors[step] @ np.eye(inputs, width, states + step * inputs)
            state = A @ state + B @ move
            blocks.append(U @ move)
            hidden.append(np.empty((len(U), 0)))
            scaled += [False] * len(U)
            for each, by_level in stage:
                H, G = Lifted.of(each)
                blocks.append(H @ state)
                hidden.append(G / np.abs(G).max(axis=0))
                scaled += [by_level] * len(H)
        rows = np.hstack([np.vstack(blocks), block_diag(*hidden)])
        moves = rows[:, states:]
        moves[np.abs(moves) < tolerances.ROUNDING] = 0.0
        return rows, np.array(scaled)

    def least_level(self, x: Array) -> float:
        """The least level at which the QP is feasible from ``x``, or inf."""
        size = max(self.mode._X.gauge(x), tolerances.LEAST_LEVEL)
        rows = np.column_stack([self.G, -self.bounds[:, -2]])
        h = self.bounds @ np.concatenate([x / size, [0.0, min(1 / size, tolerances.LOOSEST_BOUND)]])
        return -size * maximize(-np.eye(rows.shape[1])[-1], rows, h).value

    def forecast(self, x: Array, moves: Array | None, level: float) -> tuple[Array, Array, float]:
        mode, count = self.mode, self.mode.B.shape[1]
        states, inputs, cost = [x], [], 0.0
        for step, (gain, factor) in enumerate(zip(self.gains, self.factors, strict=True)):
            u = gain @ x
            if moves is not None:
                u += factor @ moves[step * count : (step + 1) * count] * level
            cost += float(x @ mode.Q @ x + u @ mode.R @ u)
            x = mode.A @ x + mode.B @ u
            states.append(x)
            inputs.append(u)
        return np.array(states), np.array(inputs), float(cost + x @ self._weight @ x)


def _riccati(mode: Mode, weight: Array | None, horizon: int) -> tuple[list[Array], list[Array], Array]:
    """The gains ``K_i``, the factors ``L_i``, with which a move of 1 about reaches a limit, and the weights."""
    A, B, unit = mode.A, mode.B, mode._U.extent
    limit = np.vstack([mode._U.H, mode._X.H @ B])
    P = mode.P if weight is None else weight
    steps = []
    for _ in range(1 if weight is None else horizon):
        curvature = mode.R + B.T @ P @ B
        _, spread, axes = np.linalg.svd(np.linalg.cholesky(curvature).T * unit)
        factor = unit[:, None] * axes.T
        size = np.abs(limit @ factor).max(axis=0)
        gain = mode.K if weight is None else -(factor / spread**2) @ factor.T @ B.T @ P @ A
        P = mode.Q + gain.T @ mode.R @ gain + (A + B @ gain).T @ P @ (A + B @ gain)
        steps.append((gain, factor / size, (spread / size) ** 2))
    gains, factors, weights = zip(*steps[::-1] * (horizon // len(steps)), strict=True)
    return list(gains), list(factors), np.concatenate(weights)


def _needed_at_some_level(rows: Array, scaled: np.ndarray) -> np.ndarray:
    """A lower level loosens the unscaled rows, so that looseness is one more variable, held above about 0."""
    floor = np.append(np.zeros(rows.shape[1]), -1e3)
    try:
        return needed_rows(np.vstack([floor, np.column_stack([rows, scaled - 1.0])]), first=1)[1:] - 1
    except SolverError:  # spare rows cost a little time, and nothing else
        return np.arange(len(rows))
