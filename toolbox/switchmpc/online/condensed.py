"""A small QP, written out as whole matrices."""

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..errors import SolverError
from ..geometry.lp import needed_rows
from .qp import QP

_MOST_ROWS_PRUNED = 400
_MOST_MOVES_PRUNED = 16


class CondensedQP:
    """For a plan to the centre at level ``c``: ``G @ w ≤ on_state @ z / c + on_set_scale + on_limit_scale / c``."""

    def __init__(self, qp: QP, prune: bool) -> None:
        self.qp, self.weights = qp, qp.weights
        parts = [qp.rows(index, np.arange(block.size)) for index, block in enumerate(qp.blocks)]
        G, bounds = (np.vstack(part) for part in zip(*parts, strict=True))
        G[np.abs(G) < tolerances.ROUNDING] = 0.0
        self.G, self.bounds = G, bounds
        if prune and len(G) <= _MOST_ROWS_PRUNED and G.shape[1] <= _MOST_MOVES_PRUNED and not qp.is_auxiliary.any():
            whole = self.on_set_scale + self.on_limit_scale
            kept = _needed_at_some_level(np.hstack([-self.on_state, G]) / whole[:, None], self.on_set_scale / whole)
            G, bounds = G[kept], bounds[kept]
        self.G, self.bounds = G, np.asfortranarray(bounds)

    def _part(self, name: str) -> Array:
        return self.bounds[:, self.qp.prediction.columns.among_parameters(name)]

    @property
    def on_state(self) -> Array:
        return self._part("state")

    @property
    def on_set_scale(self) -> Array:
        return self._part("set_scale")[:, 0]

    @property
    def on_limit_scale(self) -> Array:
        return self._part("limit_scale")[:, 0]


def _needed_at_some_level(rows: Array, scaled: Array) -> np.ndarray:
    """A lower level loosens the unscaled rows, so their scale is one more variable, held above about 0."""
    floor = np.append(np.zeros(rows.shape[1]), -1e3)
    try:
        return needed_rows(np.vstack([floor, np.column_stack([rows, scaled - 1.0])]), first=1)[1:] - 1
    except SolverError:  # spare rows cost a little time, and nothing else
        return np.arange(len(rows))
