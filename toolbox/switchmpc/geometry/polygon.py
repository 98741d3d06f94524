"""The hull in the plane, where a call to Qhull costs more than the work."""

from typing import NamedTuple

import numpy as np

from .. import tolerances
from ..arrays import Array, Indices

_MOST_CHAINED = 90
_MOST_SWEEPS = 24

# A row's two entries, and its index.
_Point = tuple[float, float, int]


class Ring(NamedTuple):
    """The rows of ``Hx ≤ 1`` that are kept, anticlockwise, and the vertex between each and the one before it."""

    rows: Indices
    vertices: Array
    excess: float


def polygon(H: Array, coarseness: float) -> Ring | None:
    """Return None if the quick ways do not settle it. Either checks its result against all rows."""
    ring = None if len(H) <= _MOST_CHAINED else _by_sweeps(H, coarseness)
    return ring or (_by_chain(H, coarseness) if len(H) <= 3 * _MOST_CHAINED else None)


def tangents(H: Array, direction: Array) -> Array:
    """Return the rows of the two lines along ``direction`` that touch the bounded set ``Hx ≤ 1``.

    A rising and a falling row have one mixture with no slope, which the set keeps. The tightest ones touch it.
    """
    normal = np.array([-direction[1], direction[0]])
    slope = H.dot(direction)
    across = H.dot(normal)
    rises = slope > 0
    rise = slope[rises, None]
    fall = slope[~rises]
    mixtures = (rise * across[~rises] - fall * across[rises, None]) / (rise - fall)
    return np.outer([mixtures.max(), mixtures.min()], normal / normal.dot(normal))


def _by_sweeps(H: Array, coarseness: float) -> Ring | None:
    """Sort the rows by angle, and in each sweep drop those that their two neighbours make redundant, or nearly."""
    scale = np.abs(H).max(axis=0)
    if not scale.all():
        return None
    points = (H[:, 0] / scale[0]) + 1j * (H[:, 1] / scale[1])
    angles = np.angle(points)
    order = np.argsort(angles)
    kept, share, thinnings = order, max(coarseness, tolerances.REDUNDANT), 0
    for _ in range(_MOST_SWEEPS):
        ring = points[np.concatenate([kept[-1:], kept, kept[:1]])]
        before, span = ring[:-2], ring[2:] - ring[:-2]
        area, cut = (before.conj() * span).imag, ((ring[1:-1] - before).conj() * span).imag
        spare = (cut < 0) & (area > 0)
        if not spare.any():
            # Slivers go at most every other at a time, as each leans on its neighbours.
            spare = (cut <= share * area) & (area > 0) & (thinnings < 4)
            spare[1::2] &= ~spare[:-1:2]
            spare[2::2] &= ~spare[1:-1:2]
            spare[-1] &= not spare[0]
            thinnings += 1
            if not spare.any():
                break
        kept = kept[~spare]
        if len(kept) < 3:
            return None
    else:
        return None
    ring = points[kept]
    edges = ring - np.roll(ring, 1)
    area = (ring.conj() * edges).imag
    if cut.min() < 0 or (area * tolerances.ECCENTRICITY <= np.abs(edges) * np.abs(ring).max()).any():
        return None
    corners = -1j * edges / area
    # The ring is convex, so each row is worst at the vertex of its own sector.
    sector = np.searchsorted(angles[kept], angles) % len(kept)
    excess = float(max((points.conj() * corners[sector]).real.max(), 1.0))
    if not coarseness and excess > 1 + tolerances.INCLUSION:
        return None
    return Ring(kept, np.column_stack([corners.real, corners.imag]) / scale, excess if coarseness else 1.0)


def _by_chain(H: Array, coarseness: float) -> Ring | None:
    """Andrew's monotone chain. On a few dozen points, plain Python beats a call to Qhull."""
    points = sorted(zip(*H.T.tolist(), range(len(H)), strict=True))
    first, *between, last = points
    left, low, _ = first
    width = last[0] - left
    height = last[1] - low
    # Each chain needs only the points on its own side of the line between the two ends.
    lower = [first]
    upper = [first]
    for point in between:
        (upper if width * (point[1] - low) > height * (point[0] - left) else lower).append(point)
    ring = _chain([*lower, last]) + _chain([last, *reversed(upper)])
    ring = _without_slivers(ring, max(coarseness, tolerances.REDUNDANT))
    if len(ring) < 3:
        return None
    corners = []
    ax, ay, _ = ring[-1]
    for bx, by, _ in ring:
        dx, dy = bx - ax, by - ay
        area = ax * dy - ay * dx
        if area <= 0:
            return None
        corners.append((dy / area, -dx / area))
        ax, ay = bx, by
    vertices = np.array(corners)
    products = H.dot(vertices.T)
    excess = float(products.max())
    if products.min() < -tolerances.ECCENTRICITY or (not coarseness and excess > 1 + tolerances.INCLUSION):
        return None
    return Ring(np.array([point[2] for point in ring]), vertices, excess if coarseness else 1.0)


def _chain(points: list[_Point]) -> list[_Point]:
    """Return those of the sorted points at which their hull turns left, without the last."""
    chain: list[_Point] = []
    for point in points:
        x, y, _ = point
        while len(chain) > 1:
            ax, ay, _ = chain[-2]
            bx, by, _ = chain[-1]
            if (bx - ax) * (y - by) > (by - ay) * (x - bx):  # exact differences, for points that nearly meet
                break
            chain.pop()
        chain.append(point)
    return chain[:-1]


def _without_slivers(ring: list[_Point], share: float) -> list[_Point]:
    """Drop each row that cuts less than ``share`` off the corner of its two neighbours."""
    kept: list[_Point] = []
    dropped = 0.0
    for index, point in enumerate(ring):
        ax, ay, _ = kept[-1] if kept else ring[-1]
        bx, by, _ = ring[index + 1] if index + 1 < len(ring) else (kept or ring)[0]
        dx, dy = bx - ax, by - ay
        area = ax * dy - ay * dx
        cut = (point[0] - ax) * dy - (point[1] - ay) * dx
        if area > 0 and dropped + cut / area <= share:
            dropped += cut / area
        else:
            kept.append(point)
            dropped = 0.0
    return kept
