"""A polytope's rows in groups of like ones, so that one product can show a whole group to hold."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import tolerances
from ..arrays import Array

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


def is_mirrored(H: Array) -> bool:
    half = len(H) // 2
    return half > 0 and np.array_equal(H[:half], -H[half:])


def grouped(H: Array, mirrored: bool) -> Grouped:
    size = H.shape[1]
    rows = H[: len(H) // 2] if mirrored else H
    if len(rows) < 2 * (GROUP + size):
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
        radius = np.linalg.norm(white[members] - white[members].mean(axis=0), axis=1).max()
        slack = (_PADDING - 1) * np.linalg.norm(white[members], axis=1).max()
        groups.append(np.append(rows[members].mean(axis=0), radius + slack))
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
