"""Rows that are a known set seen through a linear map, so that the set need be stored only once.

An implicit set is mostly copies of the cores, each at the end of some plan. Every factorisation is checked against
the rows that it replaces, and rows without one are kept as they are.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space, qr

from .. import tolerances
from ..arrays import Array

# Fewer rows than this for each column take less room as they are.
_WORTH_IT = 3


class Segment(NamedTuple):
    """The rows ``rows @ through``. With ``scales``, each is scaled, and then has 1 taken off its first column."""

    rows: Array
    through: Array | None = None
    scales: Array | None = None


def segments(matrix: Array, own: Array, cores: Sequence[Array]) -> list[Segment]:
    """``own`` is the set that the matrix shows when all else in the point is zero. Column 0 holds the bounds."""
    if matrix[:, own.shape[1] :].any() and len(own) >= _WORTH_IT * own.shape[1]:
        through = _fitted(own, matrix)
        if _agree(own @ through, matrix):
            return [Segment(own, through)]
    finders = [_Finder(core) for core in cores if _WORTH_IT * core.shape[1] <= len(core) < len(matrix)]
    found, plain, start = [], 0, 0
    while finders and start < len(matrix):
        if copy := next(filter(None, (finder.copy_at(matrix, start) for finder in finders)), None):
            found += [Segment(matrix[plain:start]), copy]
            plain = start = start + len(copy.rows)
        else:
            start += 1
    return [each for each in (*found, Segment(matrix[plain:])) if len(each.rows)]


def _column_sizes(matrix: Array) -> Array:
    sizes = np.abs(matrix).max(axis=0)
    return np.where(sizes > 0, sizes, 1.0)


def _fitted(rows: Array, matrix: Array) -> Array:
    sizes = _column_sizes(rows)
    through = np.linalg.lstsq(rows / sizes, matrix, rcond=None)[0]
    through[np.abs(through) < tolerances.ROUNDING * _column_sizes(matrix)] = 0.0
    return through / sizes[:, None]


def _agree(first: Array, second: Array) -> bool:
    return bool((np.abs(first - second) <= tolerances.REDUNDANT * _column_sizes(second)).all())


class _Finder:
    """Looks at a sample of a core's rows first, which settles the map."""

    def __init__(self, core: Array) -> None:
        self._core, scaled = core, core / _column_sizes(core)
        self._rank = int(np.linalg.matrix_rank(scaled))
        spread = np.linspace(0, len(core) - 1, 3 * self._rank + 4).astype(int)
        self._sample = np.union1d(qr(scaled.T, mode="r", pivoting=True)[1][: self._rank], spread)
        self._across = null_space(scaled[self._sample].T).T

    def copy_at(self, matrix: Array, start: int) -> Segment | None:
        if start + len(self._core) > len(matrix):
            return None
        rows = matrix[start : start + len(self._core)]
        sample = rows[self._sample, 1:]
        sample = (sample / _column_sizes(sample))[:, sample.any(axis=0)]
        if (rows[:, 0] != -1).any() or not sample.size:
            return None
        # The Gram matrix of the conditions below is much quicker to form, and rules out nearly every start.
        if np.linalg.eigvalsh((self._across.T @ self._across) * (sample @ sample.T))[0] > tolerances.RANK:
            return None
        # Shifts and disturbances have rescaled each row. These factors undo that, and are near 1.
        conditions = (self._across[:, None, :] * sample.T).reshape(-1, len(sample))
        _, spread, axes = np.linalg.svd(np.linalg.qr(conditions, mode="r"))
        allowed = axes[int((spread > tolerances.RANK).sum()) :]
        undone = allowed.T @ allowed.sum(axis=1)
        bare = np.column_stack([0 * rows[:, 0], rows[:, 1:]])
        through = _fitted(self._core[self._sample], bare[self._sample] * undone[:, None])
        shown, sizes = self._core @ through, _column_sizes(bare)
        lengths = ((shown / sizes) ** 2).sum(axis=1)
        scales = (shown * bare / sizes**2).sum(axis=1) / np.where(lengths > 0, lengths, 1.0)
        return Segment(self._core, through, scales) if _agree(shown * scales[:, None], bare) else None
