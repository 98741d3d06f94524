"""A mode with its past inputs as part of its state, and all its limits as rows on state and input together."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from .. import tolerances
from ..arrays import Array
from .lqr import regulator, spectral_radius
from .plant import History, Model

_LONGEST_MEMORY = 30


@dataclass(frozen=True, eq=False)
class Extended:
    """The state is ``s = (x, past inputs)``, and the input ``v`` is the change of each rated input.

    ``s+ = A s + B v + f`` within ``rows @ [s, v] ≤ bounds``. The stage cost is ``[s, v]' weight [s, v]``, and
    ``given @ [s, v]`` is the user's ``(x, u)``.
    """

    model: Model
    history: History
    A: Array
    B: Array
    f: Array
    weight: Array
    given: Array
    rows: Array
    bounds: Array

    @property
    def rated(self) -> tuple[int, ...]:
        return self.history.rated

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
        return [*(f"x{i + 1}" for i in range(states)), *(f"u{j + 1}" for j in self.stored[0]), *moves]

    @cached_property
    def own_limits(self) -> tuple[Array, Array]:
        """The bounding box of ``X`` and of ``U``, on ``(x, u)``."""
        low, high = zip(self.model.X.bounding_box(), self.model.U.bounding_box(), strict=True)
        return np.concatenate(low), np.concatenate(high)

    @cached_property
    def unit(self) -> Array:
        """A rough size of each coordinate of ``[s, v]``, for scaling. The dynamics fill in where limits are absent."""
        low, high = self.own_limits
        width = (high - low) / 2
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
        return regulator(self.A, self.B, self.weight, self.unit, self.names)

    @property
    def lqr_radius(self) -> float:
        return spectral_radius(self.A + self.B @ self.lqr[0])

    def point(self, x: Array, u: Array) -> Array:
        """``[s, v]`` for a state at which ``u`` is held."""
        v = u.copy()
        v[list(self.rated)] = 0.0
        return np.concatenate([x, u[self.stored[0]], v])


def extend(model: Model, history: History) -> Extended:
    (states, inputs), stored = model.B.shape, history.stored
    size = states + len(stored)
    axes = np.eye(size + inputs)
    x, v = axes[:states], axes[size:]
    # Each input by its age, on [s, v].
    aged = dict(zip(stored, axes[states:size], strict=True))
    aged |= {(index, 0): v[index] + (aged[index, 1] if index in history.rated else 0) for index in range(inputs)}
    u, acting = (np.array([aged[entry] for entry in enumerate(ages)]) for ages in ([0] * inputs, history.delays))
    given, change = np.vstack([x, u]), v * np.isin(np.arange(inputs), history.rated)[:, None]
    following, taps = model.A @ x, model.input_taps(history.delays)
    for age, index in np.argwhere(taps.any(axis=1)).tolist():
        following += np.outer(taps[age, :, index], aged[index, age])
    step = np.vstack([following, *(aged[index, age - 1] for index, age in stored)])
    weight = given.T @ block_diag(model.Q, model.R) @ given + change.T @ model.R_rate @ change
    limits = [(model.X, x), (model.U, u), (history.dU or model.dU, change), (model.feedthrough, np.vstack([x, acting]))]
    limits += [(model.U, acting)] * history.limits_when_acting
    rows = np.vstack([limit.A @ picker for limit, picker in limits])
    bounds = np.concatenate([limit.b for limit, _ in limits])
    used = rows.any(axis=1) & (bounds < np.inf)
    A, B = np.ascontiguousarray(step[:, :size]), np.ascontiguousarray(step[:, size:])
    return Extended(model, history, A, B, np.pad(model.f, (0, len(stored))), weight, given, rows[used], bounds[used])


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
