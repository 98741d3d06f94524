"""The states and inputs of a plan, as linear maps of a QP's variables and parameters.

With ``v_i = K_i z_i + L_i w_i`` from the Riccati recursion, the cost is a constant plus ``Σ weights * w²``. So
every QP looks for the point nearest to the origin. It stays well conditioned on long horizons, and zero is the
unconstrained optimum. A plan that follows a reference does the same about an artificial reference.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import limits, tolerances
from ..arrays import Array
from ..errors import ComplexityError
from ..form.lqr import best_gain, weight_under
from ..form.standard import ModeForm
from ..sets.artificial import SteadyStates

# The step at which the margin has grown to half of its size.
HALF_MARGIN_STEP = 4
FIRST_MARGIN = 1 / (1 + HALF_MARGIN_STEP)

# Variables that only show a plan safe cost a thousandth of what real inputs do.
AUXILIARY_WEIGHT = 1e-3
# Leaving the target for another steady state costs this many times the LQR's way between the two.
_OFFSET_WEIGHT = 3.0
# Giving up the margin costs this many times the dearest move of the same size.
MARGIN_WEIGHT = 1e5


class Scale(IntEnum):
    """The entries of a step's point that come before ``[z, v]``. Each bound is multiplied by one of them."""

    SETS = 0
    LIMITS = 1
    # For the limits on inputs and rates, which no soft answer widens.
    INPUTS = 2
    # What is left of the margin, when the slack is taken off.
    MARGIN = 3


PAIR_AT = len(Scale)


class Slack(Enum):
    """What the one slack variable does."""

    NOTHING = "there is none"
    MARGIN = "it gives up the margin"
    LEVEL = "it adds to the scale of the sets, and all else costs next to nothing"


class Stage(NamedTuple):
    """One step: its dynamics, the gain ``K_i``, the factor ``L_i``, and the move's weights, or 0 if it is auxiliary."""

    mode: ModeForm
    gain: Array
    factor: Array
    weights: Array

    @classmethod
    def paid(cls, mode: ModeForm, gain: Array, cost_after: Array, weight: Array | None = None) -> Stage:
        """With this factor, a move of 1 about reaches a limit. Left out, the ``weight`` is the mode's."""
        size, unit = len(mode.A), mode.U.extent
        curvature = (mode.weight if weight is None else weight)[size:, size:] + mode.B.T @ cost_after @ mode.B
        _, spread, axes = np.linalg.svd(np.linalg.cholesky(curvature).T * unit)
        factor = unit[:, None] * axes.T
        reach = np.abs(np.vstack([mode.step_rows[:, size:], mode.X.H @ mode.B]) @ factor).max(axis=0)
        return cls(mode, gain, factor / reach, (spread / reach) ** 2)

    @classmethod
    def auxiliary(cls, mode: ModeForm, gain: Array) -> Stage:
        return cls(mode, gain, np.diag(mode.U.extent), np.zeros(len(gain)))


class Cost(NamedTuple):
    """The stage costs of some steps, and the ``terminal`` one. The least sum is ``z' initial z``."""

    stages: list[Stage]
    terminal: Array
    initial: Array

    @classmethod
    def of_lqr(cls, mode: ModeForm, steps: int) -> Cost:
        return cls([Stage.paid(mode, mode.K, mode.P)] * steps, mode.P, mode.P)

    @classmethod
    def ending_in(cls, terminal: Array, modes: Sequence[ModeForm]) -> Cost:
        """Run the Riccati recursion back along the mode of each step."""
        stages, cost = [], terminal
        for mode in reversed(modes):
            gain = best_gain(mode.A, mode.B, mode.weight, cost)
            closed = mode.A + mode.B @ gain
            stages.append(Stage.paid(mode, gain, cost))
            cost = weight_under(mode.weight, gain) + closed.T @ cost @ closed
        return cls(stages[::-1], terminal, cost)


class Offset(NamedTuple):
    """How the shape of the artificial reference may leave the target's: by ``gain @ (z - target) + basis @ w``.

    A weight of 0 marks a direction that moves no steady state. The ``witnesses`` that follow may vary too.
    """

    basis: Array
    gain: Array
    weights: Array
    witnesses: int = 0

    @classmethod
    def none(cls, size: int) -> Offset:
        return cls(np.empty((0, 0)), np.empty((0, size)), np.empty(0))

    @classmethod
    def cheapest(cls, cost: Cost, steady_states: SteadyStates, varies_witness: bool) -> Offset:
        """Return a basis in which the cost of the offset is diagonal, and the gain to the cheapest one."""
        last, places = cost.stages[-1], steady_states.places
        mode, steady = last.mode, steady_states.steady[:, : places.shape]
        _, spread, axes = np.linalg.svd(steady / mode.unit[:, None])
        moving, still = np.split(axes.T, [int((spread > tolerances.RANK * spread[0]).sum())], axis=1)
        state, steady_input = np.split(steady @ moving, [len(mode.A)])
        # The second term is what it costs to hold that state by moves. It counts where Q does not see the state.
        by_moves = np.linalg.solve(last.factor, steady_input - last.gain @ state) * np.sqrt(last.weights)[:, None]
        offset_cost = _OFFSET_WEIGHT * (state.T @ mode.P @ state + by_moves.T @ by_moves)
        # What the plan costs beyond the LQR, even with no move, depends on the steady state too.
        beyond = state.T @ (cost.initial - mode.P)
        values, vectors = np.linalg.eigh(offset_cost + beyond @ state)
        whitening = moving @ vectors / np.sqrt(np.maximum(values, tolerances.FLAT * values.max(initial=0.0)))
        weight = last.weights.max()
        return cls(
            basis=np.hstack([whitening * np.sqrt(weight), still]),
            gain=whitening @ whitening.T @ moving @ beyond,
            weights=np.pad(np.full(len(values), weight), (0, still.shape[1])),
            witnesses=places.witness.stop - places.witness.start if varies_witness else 0,
        )


class Columns(NamedTuple):
    """The places of a QP's variables, and after them of its parameters. All of them are over the level."""

    moves: slice
    offset: slice
    witness: slice
    slack: slice
    state: slice
    target: slice
    set_scale: slice
    limit_scale: slice

    @classmethod
    def of(cls, **counts: int) -> Columns:
        ends = np.cumsum([0, *(counts[name] for name in cls._fields)]).tolist()
        return cls(*map(slice, ends, ends[1:]))

    @property
    def variables(self) -> int:
        return self.slack.stop

    @property
    def total(self) -> int:
        return self.limit_scale.stop

    def among_parameters(self, name: str) -> slice:
        place = getattr(self, name)
        return slice(place.start - self.variables, place.stop - self.variables)


@dataclass(frozen=True, eq=False)
class Prediction:
    """A plan has the stages of its ``cost``, and then some ``unpaid`` ones. It shows its first ``horizon`` steps.

    It heads for an artificial reference, which is the target plus an ``offset``. If it ``is_soft``, the limits on
    states and outputs have the scale of the sets.
    """

    mode: ModeForm
    cost: Cost
    horizon: int
    offset: Offset
    steady_states: SteadyStates | None = None
    unpaid: Sequence[Stage] = ()
    slack: Slack = Slack.NOTHING
    is_soft: bool = False
    # The weight of auxiliary variables, if it is not to follow from those of the moves.
    auxiliary_cost: float | None = None
    # The weight of the dearest move, if it is not to be that of this plan's own moves.
    dearest: float | None = None
    margin_weight: float = MARGIN_WEIGHT

    @cached_property
    def stages(self) -> list[Stage]:
        return [*self.cost.stages, *self.unpaid]

    @property
    def margin(self) -> float:
        return tolerances.MARGIN if self.slack is Slack.MARGIN else 0.0

    @cached_property
    def steady(self) -> Array:
        """The map from the coordinates of an artificial reference to its ``[z, v]``."""
        return np.empty((len(self.mode.unit), 0)) if self.steady_states is None else self.steady_states.steady

    @cached_property
    def columns(self) -> Columns:
        size, inputs = self.mode.B.shape
        return Columns.of(
            moves=len(self.stages) * inputs,
            offset=len(self.offset.weights),
            witness=self.offset.witnesses,
            slack=int(self.slack is not Slack.NOTHING),
            state=size,
            target=self.steady.shape[1],
            set_scale=1,
            limit_scale=1,
        )

    @cached_property
    def is_auxiliary(self) -> np.ndarray:
        """For each variable, whether it only serves to show the plan safe."""
        columns, weights = self.columns, np.zeros(self.columns.variables)
        weights[columns.moves] = np.ravel([stage.weights for stage in self.stages])
        weights[columns.offset], weights[columns.slack] = self.offset.weights, 1.0
        is_auxiliary = weights == 0
        is_auxiliary[: len(self._paid_moves)] = False
        return is_auxiliary

    @cached_property
    def _paid_moves(self) -> Array:
        weights = np.ravel([stage.weights for stage in self.cost.stages])
        return np.maximum(weights, tolerances.LEAST_WEIGHT * (self.dearest or weights.max(initial=0.0)))

    @cached_property
    def auxiliary_weight(self) -> float:
        paid = self._paid_moves
        if self.slack is Slack.LEVEL:
            return tolerances.AUXILIARY_COST
        return self.auxiliary_cost or max(AUXILIARY_WEIGHT * paid.min(), tolerances.LEAST_WEIGHT * paid.max())

    @cached_property
    def weights(self) -> Array:
        columns, weights = self.columns, np.full(self.columns.variables, self.auxiliary_weight)
        if self.slack is Slack.LEVEL:
            weights[columns.slack] = 1.0
            return weights
        weights[: len(self._paid_moves)] = self._paid_moves
        weights[columns.offset] = np.where(self.offset.weights > 0, self.offset.weights, self.auxiliary_weight)
        weights[columns.slack] = self.margin_weight * (self.dearest or self._paid_moves.max(initial=0.0))
        return weights

    @cached_property
    def artificial(self) -> Array:
        """The map to the coordinates of the artificial reference."""
        columns, size, shape = self.columns, len(self.mode.A), len(self.offset.basis)
        state = np.eye(size, columns.total, columns.state.start)
        coordinates = np.eye(self.steady.shape[1], columns.total, columns.target.start)
        coordinates[:shape] += self.offset.gain @ (state - self.steady[:size] @ coordinates)
        coordinates[:shape, columns.offset] = self.offset.basis
        coordinates[shape : shape + self.offset.witnesses, columns.witness] = np.eye(self.offset.witnesses)
        return coordinates

    @cached_property
    def points(self) -> Array:
        """The map to each step's point, which is the scales and then ``[z, v]``."""
        (size, inputs), columns = self.mode.B.shape, self.columns
        if (entries := (len(self.stages) + 1) * (size + inputs) * columns.total) > limits.QP_ENTRIES:
            raise ComplexityError(
                f"the QP has {entries} entries, above the limit of {limits.QP_ENTRIES}; shorten the horizon"
            )
        points = np.zeros((len(self.stages) + 1, PAIR_AT + size + inputs, columns.total))
        self._write_scales(points)
        state = np.eye(size, columns.total, columns.state.start)
        rest_state, rest_input = np.split(self.steady @ self.artificial, [size])
        drift = 0.0 if self.steady_states is None else self.steady_states.drift @ self.artificial
        for index, stage in enumerate(self.stages):
            move = rest_input + stage.gain @ (state - rest_state)
            move[:, index * inputs : (index + 1) * inputs] += stage.factor
            points[index, PAIR_AT:] = np.vstack([state, move])
            state = stage.mode.A @ state + stage.mode.B @ move + drift
        points[-1, PAIR_AT : PAIR_AT + size] = state
        return points

    def _write_scales(self, points: Array) -> None:
        columns, steps = self.columns, np.arange(len(points))
        points[:, Scale.SETS, columns.set_scale] = 1.0
        points[:, Scale.INPUTS, columns.limit_scale] = points[:, Scale.LIMITS, columns.limit_scale] = 1.0
        if self.slack is Slack.LEVEL:
            points[:, Scale.SETS, columns.slack] = 1.0
        if self.is_soft:
            points[:, Scale.LIMITS] = points[:, Scale.SETS]
        if self.slack is Slack.MARGIN:
            points[:, Scale.MARGIN, columns.set_scale], points[:, Scale.MARGIN, columns.slack] = self.margin, -1.0
            # A state that no move reaches keeps no margin, or it could force the whole plan to give its margin up.
            reached = np.maximum(steps - self.mode.source.dead_steps, 0)
            kept_off = (reached / (reached + HALF_MARGIN_STEP))[:, None] * points[:, Scale.MARGIN]
            points[:, Scale.SETS] -= kept_off
            points[:, Scale.LIMITS] -= kept_off

    @cached_property
    def all_maps(self) -> Array:
        """The map to all points, step by step, and then to the artificial reference."""
        return np.vstack([*self.points, self.artificial])

    @cached_property
    def _unforced(self) -> Array:
        return np.ascontiguousarray(self.all_maps[:, self.columns.variables :])

    @cached_property
    def first_input(self) -> Array:
        """The map from the parameters to the first ``v``, for variables of zero."""
        return self._unforced[PAIR_AT + len(self.mode.A) : PAIR_AT + len(self.mode.unit)]

    @cached_property
    def miss_at_the_end(self) -> Array:
        """The same to the last paid ``z`` less the artificial reference's, and then to the share that this spends."""
        size, reference = len(self.mode.A), self.artificial[:, self.columns.variables :]
        end = self.points[len(self.cost.stages), PAIR_AT : PAIR_AT + size, self.columns.variables :]
        spent = np.zeros(len(reference)) if self.steady_states is None else self.steady_states.spent
        return np.vstack([end - self.steady[:size] @ reference, spent @ reference])

    def parameters(self, z: Sequence[float], target: Array | None, set_scale: float, limit_scale: float) -> Array:
        coordinates = [0.0] * self.steady.shape[1] if target is None or not self.steady.size else target.tolist()
        return np.array([*z, *coordinates, set_scale, limit_scale])

    def path(self, parameters: Array, variables: Array | None = None) -> tuple[Array, Array]:
        """Return each step's point, one a row, and the coordinates of the artificial reference."""
        if variables is None:
            values = self._unforced.dot(parameters)
        else:
            values = self.all_maps.dot(np.concatenate([variables[: self.columns.variables], parameters]))
        end = len(values) - len(self.artificial)
        return values[:end].reshape(len(self.points), -1), values[end:]

    def forecast(self, z: Array, variables: Array | None, target: Array | None) -> tuple[Array, Array, float]:
        """Return the states and inputs over the horizon, and the whole plan's cost as measured from the target."""
        size, paid, parameters = len(z), len(self.cost.stages), self.parameters(z.tolist(), target, 0.0, 0.0)
        path = self.path(parameters, variables)[0][:, PAIR_AT:]
        off = path - self.steady @ parameters[self.columns.among_parameters("target")]
        cost = sum(pair @ stage.mode.weight @ pair for pair, stage in zip(off, self.cost.stages, strict=False))
        cost += off[paid, :size] @ self.cost.terminal @ off[paid, :size]
        return path[: self.horizon + 1, :size], path[: self.horizon, size:], float(cost)
