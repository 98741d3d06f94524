"""A small QP, written out as whole matrices."""

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..errors import SolverError
from ..geometry.lp import needed_rows
from .problem import Problem

_MOST_ROWS_PRUNED = 400
_MOST_MOVES_PRUNED = 16


class CondensedQP:
    """For a plan to the centre at level ``c``: ``G @ w ≤ bounds @ [z / c, 1, 1 / c]``."""

    def __init__(self, problem: Problem, prune: bool) -> None:
        self.problem, self.weights = problem, problem.weights
        parts = [problem.rows(index, np.arange(block.size)) for index, block in enumerate(problem.blocks)]
        G, bounds = (np.vstack(part) for part in zip(*parts, strict=True))
        G[np.abs(G) < tolerances.ROUNDING] = 0.0
        if prune and len(G) <= _MOST_ROWS_PRUNED and G.shape[1] <= _MOST_MOVES_PRUNED and not problem.hidden.any():
            whole = bounds[:, -2:].sum(axis=1)
            kept = _needed_at_some_level(np.hstack([-bounds[:, :-2], G]) / whole[:, None], bounds[:, -2] / whole)
            G, bounds = G[kept], bounds[kept]
        self.G, self.bounds = G, np.asfortranarray(bounds)


def _needed_at_some_level(rows: Array, scaled: Array) -> np.ndarray:
    """A lower level loosens the unscaled rows, so that looseness is one more variable, held above about 0."""
    floor = np.append(np.zeros(rows.shape[1]), -1e3)
    try:
        return needed_rows(np.vstack([floor, np.column_stack([rows, scaled - 1.0])]), first=1)[1:] - 1
    except SolverError:  # spare rows cost a little time, and nothing else
        return np.arange(len(rows))
