"""Rows that are a known set seen through a linear map, so that the set need be stored only once.

An implicit set is mostly copies of the cores, each at the end of some plan. Every factorisation is checked against
the rows that it replaces, and rows without one are kept as they are.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space, qr

from .. import tolerances
from ..arrays import Array
from ..form.standard import Form
from ..sets.implicit import Plans

# The rows at which copies of cores start, each with its core.
Places = list[tuple[int, Array]]
# Fewer rows than this for each column take less room as they are.
_WORTH_IT = 3


class Copy(NamedTuple):
    """The rows ``scales * (H @ z) - room``, for ``[room, z] = through @ point``, or else for the point's own."""

    H: Array
    through: Array | None = None
    scales: Array | None = None


def segments(matrix: Array, state: slice, cores: Places) -> list[Array | Copy]:
    """Column 0 of the matrix holds the bounds, and the columns ``state`` act on ``z``."""
    H, is_bounded = matrix[:, state], (matrix[:, : state.start] == -np.eye(state.start)[0]).all()
    if is_bounded and not matrix[:, state.stop :].any() and 2 * np.count_nonzero(H) > H.size:
        return [Copy(H)]
    if is_bounded and len(H) >= _WORTH_IT * (1 + H.shape[1]) and (through := _through(H, matrix)) is not None:
        return [Copy(H, through)]
    found, plain = list[Array | Copy](), 0
    for start, core in cores:
        if len(core) >= _WORTH_IT * (1 + core.shape[1]) and (copy := _copy_of(core, matrix[start : start + len(core)])):
            found += [matrix[plain:start]] * (start > plain) + [copy]
            plain = start + len(core)
    return found + [matrix[plain:]] * (plain < len(matrix))


def cores_in_plan(form: Form, mode: int, plans: Plans, first: int) -> tuple[Places, int]:
    """Those of ``plans.joined(first)``, and the number of its rows."""
    held, safe_rows = cores_in_safe_set(form, mode, plans) if plans.later else ([], len(plans.state_rows))
    found, rows = Places(), 0
    for step in range(first, len(plans) - 1):
        found += [(rows + start, core) for start, core in held if step >= plans.entry]
        rows += (safe_rows if step >= plans.entry else len(plans.state_rows)) + len(plans.step_rows)
    return [*found, (rows, plans.core.H)], rows + len(plans.join.around(plans.core).b)


def cores_in_safe_set(form: Form, mode: int, plans: Plans) -> tuple[Places, int]:
    found, rows = Places(), len(plans.state_rows)
    for later in form.successors[mode]:
        own, count = cores_in_plan(form, later, plans.later[later], 0)
        found, rows = found + [(rows + start, core) for start, core in own], rows + count
    return found, rows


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


def _copy_of(core: Array, rows: Array) -> Copy | None:
    used = np.flatnonzero(rows.any(axis=0))
    through = np.zeros((1 + core.shape[1], rows.shape[1]))
    if (fitted := _through(core, rows[:, used])) is not None:
        through[:, used] = fitted
        return Copy(core, through)
    # Shifts and disturbances have rescaled each row. A sample of the rows settles the factors that undo that.
    scaled, size, bare = core / _column_sizes(core), core.shape[1], rows[:, used[1:]]
    spread = np.linspace(0, len(core) - 1, 3 * size + 4).astype(int)
    picks = np.union1d(qr(scaled.T, mode="r", pivoting=True)[1][:size], spread)
    sample, across = bare[picks] / _column_sizes(bare[picks]), null_space(scaled[picks].T).T
    conditions = (across[:, None, :] * sample.T).reshape(-1, len(sample))
    _, values, axes = np.linalg.svd(np.linalg.qr(conditions, mode="r"))
    allowed = axes[int((values > tolerances.RANK).sum()) :]
    fitted = _fitted(core[picks], bare[picks] * (allowed.T @ allowed.sum(axis=1))[:, None])
    shown, sizes = core @ fitted, _column_sizes(bare)
    lengths = ((shown / sizes) ** 2).sum(axis=1)
    scales = (shown * bare / sizes**2).sum(axis=1) / np.where(lengths > 0, lengths, 1.0)
    if (rows[:, 0] != -1).any() or scales.min() <= 0 or not _agree(shown * scales[:, None], bare):
        return None
    through[0, 0], through[1:, used[1:]] = 1.0, fitted
    return Copy(core, through, scales)
