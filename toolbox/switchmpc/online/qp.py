"""A QP as a prediction and the blocks that its steps must keep. Rows are written out only when they are asked for."""

from __future__ import annotations

from functools import cached_property
from itertools import accumulate
from math import hypot
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .blocks import Block
from .prediction import PAIR_AT, Prediction

# Up to this many entries it is quicker to copy a step's map for each row than to loop over the steps.
_QUICK_GATHER = 100_000


class LqrPlan(NamedTuple):
    """It comes first if it is safe, and ends where ``|region @ (z - target)|`` is below the target's share."""

    prediction: Prediction
    region: Array | None = None

    def ends_inside(self, parameters: Array) -> bool:
        if self.region is None:
            return True
        *off, spent = self.prediction.miss_at_the_end.dot(parameters).tolist()
        return hypot(*self.region.dot(off).tolist()) <= 1 - spent - self.prediction.margin


class QP:
    """Minimise ``Σ weights * w²``, where ``w`` holds the prediction's variables and then those of the blocks."""

    def __init__(self, prediction: Prediction, blocks: list[Block], lqr: LqrPlan | None = None) -> None:
        self.prediction, self.mode, self.lqr = prediction, prediction.mode, lqr
        self.blocks = [block for block in blocks if block.size > 0]
        self._starts = list(accumulate((block.variables for block in self.blocks), initial=len(prediction.weights)))
        extra = self._starts[-1] - self._starts[0]
        weights = np.append(prediction.weights, np.full(extra, prediction.auxiliary_weight))
        self.weights = weights / np.sqrt(weights.min()) / np.sqrt(weights.max())
        self.is_auxiliary = np.append(prediction.is_auxiliary, np.ones(extra, dtype=bool))

    @property
    def entries(self) -> int:
        """Of the whole matrix."""
        return sum(block.size for block in self.blocks) * (len(self.weights) + len(self.mode.A))

    @cached_property
    def unforced_rows(self) -> Array | None:
        """All rows on the parameters, for variables of zero: one product then tells if the solver is needed at all."""
        prediction, columns = self.prediction, self.prediction.columns
        if not 0 < sum(block.size for block in self.blocks) * (columns.total - columns.variables) <= _QUICK_GATHER:
            return None
        points, artificial = prediction.points[..., columns.variables :], prediction.artificial[:, columns.variables :]
        parts = []
        for block in self.blocks:
            H, _, J = block.constraint.rows
            rows = H @ points[block.first : block.stop, : H.shape[1]] + J @ artificial[: J.shape[1]]
            parts.append(rows.reshape(-1, rows.shape[-1]))
        return np.asfortranarray(np.vstack(parts))

    def excess(
        self, parameters: Array, variables: Array | None, added: Array | None = None
    ) -> tuple[Array, Array, list[Array]]:
        """Return the plan's points, its artificial reference, and by how much each block's rows are broken.

        Each block has a line for each of its steps. ``added`` has a ``[z, v]`` for each step.
        """
        points, reference = self.prediction.path(parameters, variables)
        if added is not None:
            points[:, PAIR_AT:] += added
        values = []
        for block, start, stop in zip(self.blocks, self._starts, self._starts[1:], strict=False):
            H, G, J = block.constraint.rows
            value = points[block.first : block.stop, : H.shape[1]].dot(H.T)
            if J.size:
                value += J.dot(reference)
            if variables is not None and stop > start:
                value += block.interpolation.dot(variables[start:stop].reshape(-1, G.shape[1]).dot(G.T))
            values.append(value)
        return points, reference, values

    def rows(self, index: int, picked: np.ndarray) -> tuple[Array, Array]:
        """Return rows of a block, counted step by step, as ``G`` and ``bounds``: ``G @ w ≤ bounds @ parameters``."""
        block, prediction = self.blocks[index], self.prediction
        (H, auxiliary, J), points = block.constraint.rows, prediction.points[block.first :]
        steps, rows = np.divmod(picked, len(H))
        whole = J[rows] @ prediction.artificial[: J.shape[1]]
        if len(picked) * points[0].size <= _QUICK_GATHER:
            whole += (H[rows, None] @ points[steps, : H.shape[1]])[:, 0]
        else:
            for step in np.unique(steps):
                own = steps == step
                whole[own] += H[rows[own]] @ points[step, : H.shape[1]]
        G, shared = np.zeros((len(picked), len(self.weights))), self._starts[0]
        G[:, :shared] = whole[:, :shared]
        start, stop = self._starts[index : index + 2]
        if stop > start:
            G[:, start:stop] = (block.interpolation[steps, :, None] * auxiliary[rows, None]).reshape(len(picked), -1)
        return G, -whole[:, shared:]
