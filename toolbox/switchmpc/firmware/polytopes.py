"""A polytope's rows in groups of like ones, so that one product can show a whole group to hold."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from .. import tolerances
from ..arrays import Array
from . import work
from .pool import NULL, Pool

GROUP = 12
# Bounds are this much wider than they need be, which is far more than rounding takes in single precision.
_PADDING = 1.001


class Grouped(NamedTuple):
    """The rows ``H[order]``, which stand for their negatives too if they are mirrored. See ``c/types.c``."""

    order: np.ndarray
    rows: Array
    whitening: Array
    groups: Array
    reach: float


class PolytopeTables:
    """Each polytope is stored once."""

    def __init__(self, pool: Pool, dimensions: work.Dimensions) -> None:
        self._pool, self._dimensions = pool, dimensions
        self._written: dict[tuple[bytes, bool], tuple[str, np.ndarray]] = {}

    def gauged(self, H: Array) -> str:
        """Return one to take gauges in."""
        rows = H if len(H) else np.zeros((1, H.shape[1]))
        return self.written(rows, np.ones(len(rows)))[0]

    def tightened(self, H: Array, bounds: Array) -> tuple[str, int]:
        """Return its name, and the work of looking at all its rows."""
        shape, order = self.written(H, bounds)
        factors = 1 / bounds[order]
        stored = NULL if (factors == 1).all() else self._pool.reals(factors)
        name = self._pool.struct("tightened", shape=shape, factors=stored, largest_factor=factors.max())
        return name, work.CALL + len(order) * self._dimensions.row_work

    def written(self, H: Array, bounds: Array) -> tuple[str, np.ndarray]:
        """Return its name, and the rows of ``H`` that it holds. It is mirrored only if these bounds are too."""
        mirrored = _is_mirrored(H, bounds)
        if (key := ((H + 0.0).tobytes(), mirrored)) not in self._written:
            pool, found = self._pool, _grouped(np.pad(H, ((0, 0), (0, self._dimensions.width - H.shape[1]))), mirrored)
            name = pool.struct(
                "polytope",
                rows=len(found.rows),
                is_mirrored=mirrored,
                values=pool.reals(found.rows),
                whitening=pool.reals(found.whitening),
                groups=pool.floats(found.groups),
                reach=found.reach,
            )
            self._written[key] = name, found.order
        return self._written[key]


def _is_mirrored(H: Array, bounds: Array) -> bool:
    half, is_odd = divmod(len(H), 2)
    if is_odd or not half:
        return False
    close = partial(np.allclose, rtol=tolerances.REDUNDANT, atol=0)
    return close(H[:half], -H[half:]) and close(bounds[:half], bounds[half:])


def _grouped(H: Array, mirrored: bool) -> Grouped:
    size = H.shape[1]
    rows = H[: len(H) // 2] if mirrored else H
    if len(rows) < 2 * (GROUP + size) or np.abs(rows).max() > np.finfo(np.float32).max:
        return Grouped(np.arange(len(rows)), rows, np.empty(0), np.empty(0), 0.0)
    unit = np.maximum(np.abs(rows).max(axis=0), np.finfo(float).tiny)
    _, spread, axes = np.linalg.svd(rows / unit, full_matrices=False)
    spread = np.maximum(spread, tolerances.BARELY_SEEN * spread[0]) / np.sqrt(len(rows))
    white = rows / unit @ axes.T / spread
    signs = np.where(mirrored & (white[:, :1] < 0), -1.0, 1.0)
    rows, white = rows * signs, white * signs
    order = _ordered(white, np.arange(len(rows)))
    groups = []
    for members in np.split(order, range(GROUP, len(order), GROUP)):
        centre = rows[members].mean(axis=0).astype(np.float32).astype(float)
        centre[np.abs(centre) < np.finfo(np.float32).tiny] = 0.0
        radius = np.linalg.norm(white[members] - centre / unit @ axes.T / spread, axis=1).max()
        slack = (_PADDING - 1) * np.linalg.norm(white[members], axis=1).max()
        groups.append(np.append(centre, radius + slack))
    reach = _PADDING * float(np.linalg.norm(white, axis=1).max())
    whitening = np.linalg.qr(spread[:, None] * axes, "r") * unit
    return Grouped(order, rows[order], whitening, np.array(groups), reach)


def _ordered(points: Array, members: np.ndarray) -> np.ndarray:
    """Halved again and again across their longest axis, each time between two groups."""
    if len(members) <= GROUP:
        return members
    centred = points[members] - points[members].mean(axis=0)
    members = members[np.argsort(centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1], kind="stable")]
    middle = GROUP * max(round(len(members) / (2 * GROUP)), 1)
    return np.concatenate([_ordered(points, members[:middle]), _ordered(points, members[middle:])])
