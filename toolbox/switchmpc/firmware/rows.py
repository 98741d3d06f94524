"""A QP's sets as the segments that ``c/types.c`` declares."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..online.prediction import PAIR_AT
from ..online.problem import Rows
from . import work
from .factors import Copy, Places, segments
from .polytopes import grouped, is_mirrored
from .pool import NULL, Pool


class Written(NamedTuple):
    """The name of an array of segments, their number, and the work of looking at all their rows."""

    name: str
    count: int  # type: ignore[assignment]
    work: int


def _has_equal_halves(scales: Array) -> bool:
    first, second = np.split(scales, 2)
    return bool((np.abs(first - second) <= tolerances.REDUNDANT * first).all())


class RowTables:
    """The point has its artificial steady state at ``steady_at``, and its hidden variables at ``hidden_at``."""

    def __init__(self, pool: Pool, size: int, steady_at: int, hidden_at: int) -> None:
        self._pool, self._size, self._steady_at, self._hidden_at = pool, size, steady_at, hidden_at
        self.widest = hidden_at
        # The rows are kept so that their ids stay theirs.
        self._written: dict[int, tuple[Rows, Written]] = {}
        self._polytopes: dict[tuple[bytes, bool], tuple[str, np.ndarray]] = {}

    def on_point(self, rows: Rows) -> Array:
        H, G, J = rows
        matrix = np.zeros((len(H), self._hidden_at + G.shape[1]))
        matrix[:, : H.shape[1]], matrix[:, self._hidden_at :] = H, G
        matrix[:, self._steady_at : self._steady_at + J.shape[1]] = J
        return matrix

    def written(self, rows: Rows, cores: Places) -> Written:
        if id(rows) not in self._written:
            matrix = self.on_point(rows)
            self.widest = max(self.widest, matrix.shape[1])
            parts = [self._segment(part) for part in segments(matrix, slice(PAIR_AT, PAIR_AT + self._size), cores)]
            name = self._pool.structs("segment", [fields for fields, _ in parts])
            self._written[id(rows)] = rows, Written(name, len(parts), sum(cost for _, cost in parts))
        return self._written[id(rows)][1]

    def as_they_are(self, rows: Rows) -> Written:
        fields, cost = self._segment(self.on_point(rows))
        return Written(self._pool.structs("segment", [fields]), 1, cost)

    def _segment(self, part: Array | Copy) -> tuple[Sequence[object], int]:
        pool = self._pool
        if not isinstance(part, Copy):
            return (pool.sparse(part), NULL, NULL, NULL, 1), work.of_matrix(len(part), np.count_nonzero(part))
        H, through, scales = part
        mirrored = is_mirrored(H) and (scales is None or _has_equal_halves(scales))
        name, order = self._polytope(H, mirrored)
        cost = len(order) * work.of_row(self._size)
        if through is not None:
            cost += work.of_matrix(len(through), np.count_nonzero(through))
        scaling = (NULL, 1) if scales is None else (pool.reals(scales[order]), pool.number(scales.max()))
        return (NULL, name, NULL if through is None else pool.sparse(through), *scaling), cost

    def polytope(self, H: Array) -> str:
        return self._polytope(H if len(H) else np.zeros((1, self._size)), is_mirrored(H))[0]

    def _polytope(self, H: Array, mirrored: bool) -> tuple[str, np.ndarray]:
        if (key := ((H + 0.0).tobytes(), mirrored)) not in self._polytopes:
            pool, found = self._pool, grouped(H, mirrored)
            arrays = map(pool.reals, (found.rows, found.whitening, found.groups))
            fields = (len(found.rows), mirrored, *arrays, pool.number(found.reach))
            self._polytopes[key] = pool.structs("polytope", [fields]), found.order
        return self._polytopes[key]
