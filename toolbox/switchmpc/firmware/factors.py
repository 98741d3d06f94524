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


class Copy(NamedTuple):
    """The rows ``scales * (H @ z) - room``, for ``[room, z] = through @ point``, or else for the point's own."""

    H: Array
    through: Array | None = None
    scales: Array | None = None


def segments(matrix: Array, state: slice, cores: Sequence[Array]) -> list[Array | Copy]:
    """Column 0 of the matrix holds the bounds, and the columns ``state`` act on ``z``."""
    H, is_bounded = matrix[:, state], (matrix[:, : state.start] == -np.eye(state.start)[0]).all()
    if is_bounded and not matrix[:, state.stop :].any() and 2 * np.count_nonzero(H) > H.size:
        return [Copy(H)]
    if is_bounded and len(H) >= _WORTH_IT * (1 + H.shape[1]) and (through := _through(H, matrix)) is not None:
        return [Copy(H, through)]
    finders = [_Finder(core) for core in cores if _WORTH_IT * (1 + core.shape[1]) <= len(core) < len(matrix)]
    found, plain = list[Array | Copy](), 0
    for start, finder in sorted(
        (start, number) for number, each in enumerate(finders) for start in each.starts(matrix)
    ):
        if start >= plain and (copy := finders[finder].copy_at(matrix, start)):
            found += [matrix[plain:start]] * (start > plain) + [copy]
            plain = start + len(copy.H)
    return found + [matrix[plain:]] * (plain < len(matrix))


def _through(H: Array, matrix: Array) -> Array | None:
    own = np.column_stack([-np.ones(len(H)), H])
    through = _fitted(own, matrix)
    return through if _agree(own @ through, matrix) else None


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
        self._core, own = core, np.column_stack([np.ones(len(core)), core])
        scaled, size = own / _column_sizes(own), own.shape[1]
        spread = np.linspace(0, len(core) - 1, 3 * size + 4).astype(int)
        self._sample = np.union1d(qr(scaled.T, mode="r", pivoting=True)[1][:size], spread)
        self._across = null_space(scaled[self._sample].T).T

    def starts(self, matrix: Array) -> list[int]:
        """Where a copy may start, as all its rows have a bound of 1."""
        count, others = len(self._core), np.append(0, np.cumsum(matrix[:, 0] != -1))
        return [int(start) for start in np.flatnonzero(others[count:] == others[:-count])]

    def copy_at(self, matrix: Array, start: int) -> Copy | None:
        rows = matrix[start : start + len(self._core)]
        sample = rows[self._sample, 1:]
        sample = (sample / _column_sizes(sample))[:, sample.any(axis=0)]
        # The Gram matrix of the conditions below is much quicker to form, and rules out nearly every start.
        if not sample.size:
            return None
        if np.linalg.eigvalsh((self._across.T @ self._across) * (sample @ sample.T))[0] > tolerances.RANK:
            return None
        if (through := _through(self._core, rows)) is not None:
            return Copy(self._core, through)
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
        if scales.min() <= 0 or not _agree(shown * scales[:, None], bare):
            return None
        return Copy(self._core, np.vstack([np.eye(1, rows.shape[1]), through]), scales)
