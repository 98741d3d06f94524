"""A QP as a prediction and the sets that its steps must lie in. Each set is stored once."""

from __future__ import annotations

from functools import cached_property
from itertools import accumulate
from math import hypot
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..geometry.lifted import Lifted
from ..geometry.lp import column_scale
from ..sets.artificial import SteadyStates
from .prediction import LOOSENESS, OVERDRAFT, PAIR_AT, ROOM, Prediction

# Up to this many entries it is quicker to copy a step's map for each row than to loop over the steps.
_QUICK_GATHER = 100_000


class Rows(NamedTuple):
    """``H @ point + G @ y + J @ s ≤ 0``, for hidden variables ``y`` and the artificial steady state ``s``.

    ``H`` may leave out the last entries of the point.
    """

    H: Array
    G: Array
    J: Array

    @classmethod
    def of(cls, H: Array, entry: int, bounds: Array | float, G: Array | None = None, J: Array | None = None) -> Rows:
        """For ``H`` on ``[z, v]``, and ``bounds`` that are scaled by an entry of the point."""
        on_point, nothing = np.hstack([np.zeros((len(H), PAIR_AT)), H]), np.empty((len(H), 0))
        on_point[:, entry] = -bounds
        return cls(on_point, nothing if G is None else G, nothing if J is None else J)

    @classmethod
    def limits(cls, H: Array, steady: SteadyStates | None = None) -> Rows:
        """``H @ [z, v] ≤ 1``, which the level does not scale, for the plant as loads move it."""
        J = None if steady is None or steady.offset is None else H @ steady.offset[: H.shape[1]]
        return cls.of(H, LOOSENESS, 1.0, None, J)

    @classmethod
    def within(cls, given: Lifted, size: int, steady: SteadyStates | None, *, holds_them: bool) -> Rows:
        """A set on ``z``, or on ``(z, θ, κ)``. If it ``holds_them``, hidden variables of 0 are the steady state's."""
        J = None
        if steady is not None:
            J = given.H[:, size:] @ steady.joined + (given.G @ steady.hidden if holds_them else 0.0)
        return cls.of(given.H[:, :size], ROOM, given.b, given.G * column_scale(given.G), J)

    @classmethod
    def around(cls, given: Lifted, steady: SteadyStates) -> Rows:
        """The steady state's share of a set, about that state."""
        J = np.outer(given.b, steady.spent) - given.H @ steady.steady[: given.H.shape[1]]
        return cls.of(given.H, ROOM, given.b, given.G, J)

    @classmethod
    def on_steady_state(cls, rows: Array, bounds: Array) -> Rows:
        return cls.of(np.empty((len(rows), 0)), ROOM, bounds, None, rows)


NO_OVERDRAFT = Rows.of(np.empty((1, 0)), OVERDRAFT, -1.0)


class Block(NamedTuple):
    """Rows for each step from ``first`` up to ``stop``, with hidden variables of its own at each."""

    rows: Rows
    first: int
    stop: int

    @property
    def size(self) -> int:
        return len(self.rows.H) * (self.stop - self.first)

    @property
    def hidden(self) -> int:
        return self.rows.G.shape[1] * (self.stop - self.first)


class Lqr(NamedTuple):
    """The LQR's plan, which comes first if it is safe and ends where ``|region @ (z - target)|`` is below the share."""

    prediction: Prediction
    region: Array

    def ends_inside(self, given: Array) -> bool:
        if not self.region.size:
            return True
        prediction, size = self.prediction, self.region.shape[1]
        points, aim = prediction.path(given)
        spent = 0.0 if prediction.steady_states is None else prediction.steady_states.spent.dot(aim)
        off = self.region.dot(points[-1, PAIR_AT : PAIR_AT + size] - prediction.steady[:size].dot(aim))
        return hypot(*off.tolist()) <= 1 - spent - prediction.margin


class Problem:
    """Minimise ``Σ weights * w²``, where ``w`` holds the prediction's variables and then the blocks' hidden ones."""

    def __init__(self, prediction: Prediction, blocks: list[Block], lqr: Lqr | None = None) -> None:
        self.prediction, self.mode, self.lqr = prediction, prediction.mode, lqr
        self.blocks = [block for block in blocks if block.size > 0]
        self._starts = list(accumulate((block.hidden for block in self.blocks), initial=prediction.variables))
        extra = self._starts[-1] - prediction.variables
        weights = np.append(prediction.weights, np.full(extra, prediction.hidden_weight))
        self.weights = weights / np.sqrt(weights.min()) / np.sqrt(weights.max())
        self.hidden = np.append(prediction.hidden, np.ones(extra, dtype=bool))

    @property
    def entries(self) -> int:
        """Of the whole matrix."""
        return sum(block.size for block in self.blocks) * (len(self.weights) + len(self.mode.A))

    @cached_property
    def unforced_rows(self) -> Array | None:
        """All rows on the parameters, for variables of zero: one product then tells if the solver is needed at all."""
        prediction = self.prediction
        given = slice(prediction.variables, None)
        if not 0 < sum(block.size for block in self.blocks) * prediction.first_input.shape[1] <= _QUICK_GATHER:
            return None
        parts = [
            H @ prediction.points[first:stop, : H.shape[1], given] + J @ prediction.artificial[: J.shape[1], given]
            for (H, _, J), first, stop in self.blocks
        ]
        return np.asfortranarray(np.vstack([part.reshape(-1, part.shape[-1]) for part in parts]))

    def excess(self, given: Array, moves: Array | None) -> tuple[Array, list[Array]]:
        """The plan's points, and for each block by how much each row is broken, with a line for each step."""
        points, steady = self.prediction.path(given, moves)
        values = []
        for ((H, G, J), first, stop), start in zip(self.blocks, self._starts, strict=False):
            value = points[first:stop, : H.shape[1]].dot(H.T)
            if J.size:
                value += J.dot(steady)
            if moves is not None and G.size:
                value += moves[start : start + G.shape[1] * (stop - first)].reshape(stop - first, -1).dot(G.T)
            values.append(value)
        return points, values

    def rows(self, block: int, picked: np.ndarray) -> tuple[Array, Array]:
        """Rows of a block, counted step by step, as ``G`` and ``bounds`` with ``G @ w ≤ bounds @ given``."""
        (H, hidden, J), first, _ = self.blocks[block]
        prediction, (steps, rows) = self.prediction, np.divmod(picked, len(H))
        whole = J[rows] @ prediction.artificial[: J.shape[1]]
        if len(picked) * prediction.points[0].size <= _QUICK_GATHER:
            whole += (H[rows, None] @ prediction.points[first + steps, : H.shape[1]])[:, 0]
        else:
            for step in np.unique(steps):
                own = steps == step
                whole[own] += H[rows[own]] @ prediction.points[first + step, : H.shape[1]]
        G = np.zeros((len(picked), len(self.weights)))
        G[:, : prediction.variables] = whole[:, : prediction.variables]
        if hidden.size:
            columns = self._starts[block] + steps[:, None] * hidden.shape[1] + np.arange(hidden.shape[1])
            G[np.arange(len(picked))[:, None], columns] = hidden[rows]
        return G, -whole[:, prediction.variables :]
