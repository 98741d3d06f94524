"""A mode with its past inputs as part of its state, and all its limits as rows on state and input together."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from .. import tolerances
from ..arrays import Array
from ..geometry.shape import Shape
from .lqr import brief_regulator, regulator, rescaled, spectral_radius, unreached_eigenvalues
from .plant import History, Model
from .rows import Kind, LimitRows

_LONGEST_MEMORY = 30


@dataclass(frozen=True, eq=False)
class Extended:
    """The state is ``s = (x, past inputs)``, and the input ``v`` is the change of each rated input.

    ``s+ = A s + B v + f`` within the ``limits``. The stage cost is ``[s, v]' weight [s, v]``, and
    ``given @ [s, v] + given_constant`` is the user's ``(x, u)``. The constant holds the pinned inputs.
    A mode that ``is_brief`` has a longest stay, and so needs neither a steady state nor a stabilising gain.
    """

    model: Model
    history: History
    A: Array
    B: Array
    f: Array
    weight: Array
    given: Array
    given_constant: Array
    limits: LimitRows
    is_brief: bool = False

    @property
    def rows(self) -> Array:
        return self.limits.matrix

    @property
    def bounds(self) -> Array:
        return self.limits.bounds

    @property
    def rated(self) -> tuple[int, ...]:
        return self.history.rated

    @cached_property
    def dead_steps(self) -> int:
        """The number of coming states that no move can change any more, as all inputs act late."""
        taps = self.model.input_taps(self.history.delays)
        return int(taps.any(axis=(1, 2)).argmax())

    @cached_property
    def stored(self) -> np.ndarray:
        """The input and the age of each past input, as two rows."""
        return np.array(self.history.stored, dtype=int).reshape(-1, 2).T

    @cached_property
    def origins(self) -> np.ndarray:
        """The entry of ``(x, u)`` that each coordinate of ``[s, v]`` is a value or a change of."""
        states, inputs = self.model.B.shape
        return np.concatenate([np.arange(states), states + self.stored[0], states + np.arange(inputs)])

    @cached_property
    def names(self) -> list[str]:
        """Of the coordinates of ``[s, v]``, for errors that arise before the modes have labels."""
        states, inputs = self.model.B.shape
        moves = [f"the rate of u{j + 1}" if j in self.rated else f"u{j + 1}" for j in range(inputs)]
        own = [f"x{i + 1}" for i in range(states)]
        if self.model.transfer is not None:
            own = [f"y{output + 1}" for output in self.model.outputs_of_states]
        return [*own, *(f"u{j + 1}" for j in self.stored[0]), *moves]

    def limit_names(self, picked: np.ndarray) -> str:
        """Return the names of some limits, for the same errors."""
        states, inputs = self.model.B.shape
        names = [*self.names[:states], *(f"u{j + 1}" for j in range(inputs))]
        return self.limits[picked].text(np.append(self.unit[:states], self.unit[-inputs:]), names)

    @cached_property
    def own_limits(self) -> tuple[Array, Array]:
        """The bounding box of ``X`` and of ``U``, on ``(x, u)``, within the ranges of the model's error."""
        high, negative_low = self.model.kept_box
        return -negative_low, high

    @cached_property
    def unit(self) -> Array:
        """A rough size of each coordinate of ``[s, v]``, for scaling. The dynamics fill in where limits are absent."""
        low, high = self.own_limits
        width = (high - low) / 2
        width[[len(self.model.A) + index for index in self.model.pinned]] = 1.0
        known = (width > 0) & (width < np.inf)
        if (width[known] < tolerances.HUGE_BOUND).any() and not known.all():
            known &= width < tolerances.HUGE_BOUND
        sizes = np.where(known, width, 1.0)
        if not known.all() or sizes.max() > tolerances.HUGE_BOUND * sizes.min():
            sizes = _balanced(self.model, sizes, known)
        return sizes[self.origins]

    @cached_property
    def lqr(self) -> tuple[Array, Array]:
        """The gain, with ``v = K s``, and the Riccati matrix."""
        return self.regulator_for(self.weight, self.unit)

    def regulator_for(self, weight: Array, unit: Array) -> tuple[Array, Array]:
        return (brief_regulator if self.is_brief else regulator)(self.A, self.B, weight, unit, self.names)

    @cached_property
    def can_be_stabilised(self) -> bool:
        x_unit, v_unit = np.split(self.unit, [len(self.A)])
        return not unreached_eigenvalues(rescaled(self.A, x_unit, x_unit), rescaled(self.B, x_unit, v_unit))

    @property
    def lqr_radius(self) -> float:
        return spectral_radius(self.A + self.B @ self.lqr[0])

    def point(self, x: Array, u: Array) -> Array:
        """Return ``[s, v]`` for a state at which ``u`` stays."""
        v = u.copy()
        v[[*self.rated, *self.model.pinned]] = 0.0
        return np.concatenate([x, u[self.stored[0]], v])

    def users_pair(self, point: Array) -> Array:
        """Return the ``(x, u)`` of ``[s, v]``."""
        return self.given @ point + self.given_constant


def extend(model: Model, history: History) -> Extended:
    states, inputs = model.B.shape
    size = states + len(history.stored)
    # Each quantity is written as a row on [s, v, 1].
    axes = np.eye(size + inputs + 1)
    x, moves, one = axes[:states], axes[size:-1], axes[-1]
    by_age = dict(zip(history.stored, axes[states:size], strict=True))
    change = np.zeros_like(moves)
    for index in range(inputs):
        last = by_age[index, 1] if index in history.rated else 0.0
        free = last if index in model.frozen_inputs else last + moves[index]
        by_age[index, 0] = model.pinned[index] * one if index in model.pinned else free
        if index in history.rated:
            change[index] = by_age[index, 0] - last
    u = np.array([by_age[index, 0] for index in range(inputs)])
    acting = np.array([by_age[index, delay] for index, delay in enumerate(history.delays)])
    unused = moves[model.idle]

    following = model.A @ x + np.outer(model.constant, one)
    taps = model.input_taps(history.delays)
    for age, index in np.argwhere(taps.any(axis=1)).tolist():
        following += np.outer(taps[age, :, index], by_age[index, age])
    step = np.vstack([following, *(by_age[index, age - 1] for index, age in history.stored)])

    given = np.vstack([x, u])
    weight = given.T @ block_diag(model.Q, model.R) @ given + change.T @ model.R_rate @ change
    weight += (weight[:-1, :-1].max() or 1.0) * unused.T @ unused

    on_states, on_inputs = np.split(np.eye(states + inputs), [states])
    parts = [
        _limit_rows(Kind.STATE, model.X, x, on_states),
        _limit_rows(Kind.INPUT, model.U, u, on_inputs),
        _limit_rows(Kind.RATE, history.dU or model.dU, change, on_inputs),
        _limit_rows(Kind.OUTPUT, model.feedthrough, np.vstack([x, acting]), np.eye(states + inputs)),
    ]
    if history.limits_when_acting:
        rows = _limit_rows(Kind.ACTING_INPUT, model.U, acting, on_inputs)
        parts.append(rows[np.flatnonzero(rows.normals[:, states:][:, np.array(history.delays) > 0].any(axis=1))])
    if model.error_ranges is not None:
        high, negative_low = model.error_ranges
        parts.append(_limit_rows(Kind.STATE_RANGE, Shape.box(-negative_low[:states], high[:states]), x, on_states))
        # An input that is on its way has to lie within the range too.
        box = Shape.box(-negative_low[states:], high[states:])
        for age in {0, *np.flatnonzero(taps.any(axis=(1, 2))).tolist()}:
            aged = np.array([by_age.get((index, age), 0 * one) for index in range(inputs)])
            parts.append(_limit_rows(Kind.HISTORY_RANGE if age else Kind.INPUT_RANGE, box, aged, on_inputs))
    if model.idle:
        box = Shape.box(-np.ones(len(unused)), np.ones(len(unused)))
        parts.append(_limit_rows(Kind.UNUSED_MOVE, box, unused, on_inputs[model.idle]))

    return Extended(
        model=model,
        history=history,
        A=np.ascontiguousarray(step[:, :size]),
        B=np.ascontiguousarray(step[:, size:-1]),
        f=step[:, -1].copy(),
        weight=weight[:-1, :-1].copy(),
        given=given[:, :-1].copy(),
        given_constant=given[:, -1].copy(),
        limits=LimitRows.stacked(parts),
    )


def _limit_rows(kind: Kind, limit: Shape, quantity: Array, in_users_terms: Array) -> LimitRows:
    """``quantity`` is what the set limits, on ``[s, v, 1]``, and ``in_users_terms`` the same on ``(x, u)``."""
    matrix, constant = np.split(limit.A @ quantity, [-1], axis=1)
    rows = LimitRows.of(kind, matrix, limit.b - constant[:, 0], limit.A @ in_users_terms)
    return rows[matrix.any(axis=1) & (limit.b < np.inf)]


def _balanced(model: Model, sizes: Array, known: np.ndarray) -> Array:
    """Sizes at which each coordinate is about what its drivers make of it, by least squares on logs."""
    coupling = np.abs(np.hstack([model.A, model.B]))
    np.fill_diagonal(coupling, 0.0)
    driven, driver = np.nonzero(coupling > tolerances.ROUNDING * coupling.max(axis=1, keepdims=True))
    # A state adds up what drives it for as long as it remembers, which a link of a dead time does for one step.
    steps = 1 / np.maximum(1 - np.abs(np.diag(model.A)), 1 / _LONGEST_MEMORY)
    axes = np.eye(len(sizes))
    firm = known & (sizes < tolerances.HUGE_BOUND) if (sizes < tolerances.HUGE_BOUND).any() else known
    trust = np.where(firm, 1e3, 1e-3)
    equations = np.vstack([axes[driven] - axes[driver], axes * trust])
    logs = np.concatenate([np.log(steps[driven] * coupling[driven, driver]), trust * np.log(sizes)])
    balanced = np.exp(np.linalg.lstsq(equations, logs)[0])
    return np.where(firm, sizes, np.where(known, np.minimum(sizes, balanced * 1e3), balanced))
