"""A QP as a prediction and the sets that its steps must lie in. Each set is stored once."""

from __future__ import annotations

from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..geometry.lifted import Lifted
from ..geometry.lp import column_scale
from ..sets.anchors import Anchors
from .prediction import Prediction

# Up to this many entries it is quicker to copy a step's map for each row than to loop over the steps.
_QUICK_GATHER = 100_000


class Rows(NamedTuple):
    """``H @ [z, v] + G @ y + J @ [s, 1, 1 / level] ≤ 0``, where ``H`` may leave out ``v``, and ``y`` is hidden."""

    H: Array
    G: Array
    J: Array

    @classmethod
    def limits(cls, H: Array, anchors: Anchors | None) -> Rows:
        """``H @ [z, v] ≤ 1``, which the level does not scale."""
        J = np.zeros((len(H), _choices(anchors) + 2))
        J[:, -1] = -1.0
        return cls(H, np.empty((len(H), 0)), J)

    @classmethod
    def within(cls, given: Lifted, size: int, anchors: Anchors | None, *, shown_by_anchor: bool = True) -> Rows:
        """A set on ``z``, or on ``(z, θ, κ)``, scaled by the level. Hidden variables of zero follow the anchor's."""
        J = np.zeros((len(given.b), _choices(anchors) + 2))
        if anchors is not None:
            J[:, :-2] = given.H[:, size:] @ anchors.joined + (given.G @ anchors.hidden if shown_by_anchor else 0.0)
        J[:, -2] = -given.b
        return cls(np.ascontiguousarray(given.H[:, :size]), given.G * column_scale(given.G), J)

    @classmethod
    def around(cls, given: Lifted, anchors: Anchors) -> Rows:
        """The anchor's share of a set, about the anchor."""
        size = given.H.shape[1]
        on_anchor = np.outer(given.b, anchors.spent) - given.H @ anchors.steady[:size]
        return cls(given.H, given.G, np.column_stack([on_anchor, -given.b, 0 * given.b]))

    @classmethod
    def on_anchor(cls, rows: Array, bounds: Array) -> Rows:
        return cls(np.empty((len(rows), 0)), np.empty((len(rows), 0)), np.column_stack([rows, -bounds, 0 * bounds]))


def _choices(anchors: Anchors | None) -> int:
    return 0 if anchors is None else len(anchors.spent)


class Block(NamedTuple):
    """Rows for each step from ``first`` up to ``stop``, with hidden variables of its own at each."""

    rows: Rows
    first: int
    stop: int

    @property
    def size(self) -> int:
        return len(self.rows.J) * (self.stop - self.first)

    @property
    def hidden(self) -> int:
        return self.rows.G.shape[1] * (self.stop - self.first)


class Problem:
    """Minimise ``Σ weights * w²``, where ``w`` holds the prediction's variables and then the blocks' hidden ones."""

    def __init__(self, prediction: Prediction, blocks: list[Block]) -> None:
        self.prediction, self.mode = prediction, prediction.mode
        self.blocks = [block for block in blocks if block.size > 0 and block.stop > block.first]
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
            H @ prediction.pairs[first:stop, : H.shape[1], given] + J @ prediction.common[:, given]
            for (H, _, J), first, stop in self.blocks
        ]
        return np.asfortranarray(np.vstack([part.reshape(-1, part.shape[-1]) for part in parts]))

    def excess(self, given: Array, moves: Array | None) -> tuple[Array, list[Array]]:
        """The plan's path, and for each block by how much each row is broken, with a line for each step."""
        path, common = self.prediction.path(given, moves)
        values = []
        for ((H, G, J), first, stop), start in zip(self.blocks, self._starts, strict=False):
            value = path[first:stop, : H.shape[1]].dot(H.T)
            value += J.dot(common)
            if moves is not None and G.size:
                value += moves[start : start + G.shape[1] * (stop - first)].reshape(stop - first, -1).dot(G.T)
            values.append(value)
        return path, values

    def rows(self, block: int, picked: np.ndarray) -> tuple[Array, Array]:
        """Rows of a block, counted step by step, as ``G`` and ``bounds`` with ``G @ w ≤ bounds @ given``."""
        (H, hidden, J), first, _ = self.blocks[block]
        prediction, (steps, rows) = self.prediction, np.divmod(picked, len(J))
        whole = J[rows] @ prediction.common
        if len(picked) * prediction.pairs[0].size <= _QUICK_GATHER:
            whole += (H[rows, None] @ prediction.pairs[first + steps, : H.shape[1]])[:, 0]
        else:
            for step in np.unique(steps):
                own = steps == step
                whole[own] += H[rows[own]] @ prediction.pairs[first + step, : H.shape[1]]
        G = np.zeros((len(picked), len(self.weights)))
        G[:, : prediction.variables] = whole[:, : prediction.variables]
        if hidden.size:
            columns = self._starts[block] + steps[:, None] * hidden.shape[1] + np.arange(hidden.shape[1])
            G[np.arange(len(picked))[:, None], columns] = hidden[rows]
        return G, -whole[:, prediction.variables :]
