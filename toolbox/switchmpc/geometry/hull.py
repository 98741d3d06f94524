"""One convex hull of the rows of ``H`` gives the minimal rows and the vertices of ``{x : Hx ≤ 1}``."""

from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from .. import limits, tolerances
from ..arrays import Array, Indices
from ..errors import ComplexityError
from ..progress import check_time
from .lp import needed_rows
from .polygon import polygon

# The upper bound theorem is far too gloomy in few dimensions, so there we count rows.
_MOST_ROWS = {3: 200_000, 4: 50_000, 5: 10_000, 6: 3000}
_MOST_ROWS_SIFTED = 1000


class Hull(NamedTuple):
    """``rows`` are the rows kept, and ``corners`` lists those that meet in each vertex.

    ``excess`` is the largest value of any given row on any vertex: 1, unless rows were dropped on
    purpose. ``clean`` is false if ``rows`` and ``vertices`` may hold more than is needed.
    """

    rows: Indices
    vertices: Array
    corners: Indices
    excess: float = 1.0
    clean: bool = True


def largest_products(rows: Array, points: Array) -> Array:
    """For each row, its largest product with any point, in blocks that fit the cache."""
    block = max(1, 60_000 // max(1, len(points)))
    if len(rows) <= block:
        return rows.dot(points.T).max(axis=1)
    columns = np.ascontiguousarray(points.T)
    return np.concatenate([rows[i : i + block].dot(columns).max(axis=1) for i in range(0, len(rows), block)])


def polar_hull(H: Array, coarseness: float = 0.0) -> Hull | None:
    """Return None if the set is unbounded, or too lopsided about the origin to tell.

    With a ``coarseness``, rows that cut off about that share of the set's radius or less are dropped.
    """
    check_time()
    rows, dim = H.shape
    if rows <= dim:
        return None
    if dim == 1:
        ends = np.array([H.argmin(), H.argmax()])
        low, high = H[ends, 0]
        return (
            Hull(ends, 1 / H[ends], np.array([[0], [1]]))
            if min(-low, high) * tolerances.ECCENTRICITY > max(-low, high)
            else None
        )
    if dim == 2 and (ring := polygon(H, coarseness)) is not None:
        order = np.arange(len(ring.rows))
        return Hull(ring.rows, ring.vertices, np.array([order - 1, order]).T % len(order), ring.excess)
    if _may_be_vast(rows, dim):
        return _hull_of_needed(H, coarseness)
    whiten = whitening(H)
    if whiten is None:
        return None
    points = H @ whiten
    merging, outside = "Qt Qx" if dim > 4 else "Qt", f"W{max(coarseness, tolerances.REDUNDANT):g}"
    # Joggled input always gives a hull, at the price of spare rows and vertices.
    for options in (f"{merging} Q5 {outside}", merging, "QJ"):
        try:
            hull = ConvexHull(points, qhull_options=options)
        except QhullError:
            continue
        offsets = -hull.equations[:, -1]
        if offsets.min() * tolerances.ECCENTRICITY < 1:
            return None
        vertices = hull.equations[:, :-1] / offsets[:, None]
        if options == "QJ":
            vertices = _without_joggle(points, hull.simplices, vertices)
        vertices = vertices[np.append(True, (vertices[1:] != vertices[:-1]).any(axis=1))]
        excess = float(largest_products(points, vertices).max())
        if coarseness or excess <= 1 + tolerances.INCLUSION:
            kept, corners = np.unique(hull.simplices, return_inverse=True)
            corners = corners.reshape(hull.simplices.shape)
            return Hull(kept, vertices @ whiten.T, corners, excess if coarseness else 1.0, options != "QJ")
    raise ComplexityError(f"the hull of {rows} rows in {dim} dimensions is too degenerate to compute")


def _without_joggle(rows: Array, corners: Indices, vertices: Array) -> Array:
    """Move each vertex onto its true rows where that leaves it in the set, and otherwise onto the boundary."""
    meeting = rows[corners]
    missing = 1 - meeting @ vertices[:, :, None]
    exact = vertices + (np.linalg.pinv(meeting, rcond=tolerances.RANK) @ missing)[:, :, 0]
    vertices = np.where(largest_products(exact, rows)[:, None] <= 1 + tolerances.INCLUSION, exact, vertices)
    return vertices / largest_products(vertices, rows)[:, None]


def whitening(points: Array) -> Array | None:
    """A map after which the points spread alike in all directions, or None if they span too few."""
    largest = np.abs(points).max(axis=0)
    if len(points) < points.shape[1] or not largest.all():
        return None
    _, spread, axes = np.linalg.svd(points / largest, full_matrices=False)
    if spread[-1] < tolerances.FLAT * spread[0]:
        return None
    return axes.T / largest[:, None] * (np.sqrt(len(points) / len(spread)) / spread)


def _may_be_vast(rows: int, dim: int) -> bool:
    if dim <= 2 or rows <= _MOST_ROWS.get(dim, 0):
        return False
    return comb(rows - (dim + 1) // 2, dim // 2) + comb(rows - dim // 2 - 1, (dim + 1) // 2 - 1) > limits.VERTICES


def _hull_of_needed(H: Array, coarseness: float) -> Hull | None:
    """Repeated and redundant rows add nothing to a hull's size, so they are no reason to refuse it."""
    rows, dim = H.shape
    kept = np.sort(np.unique(H, axis=0, return_index=True)[1])
    if len(kept) <= _MOST_ROWS_SIFTED:
        kept = kept[needed_rows(H[kept])]
    if _may_be_vast(len(kept), dim):
        raise ComplexityError(
            f"a hull of {rows} rows or points in {dim} dimensions may pass the limit of "
            f"{limits.VERTICES} vertices or facets"
        )
    hull = polar_hull(H[kept], coarseness)
    return hull and hull._replace(rows=kept[hull.rows])


def neighbours(corners: Indices, positive: np.ndarray) -> tuple[Indices, Indices]:
    """The pairs of rows that share a vertex, the first being ``positive`` and the second not."""
    pairs = corners[:, list(combinations(range(corners.shape[1]), 2))].reshape(-1, 2)
    signs = positive[pairs]
    pairs = np.concatenate([pairs[signs[:, 0] > signs[:, 1]], pairs[signs[:, 0] < signs[:, 1], ::-1]])
    if corners.shape[1] == 2:
        return pairs[:, 0], pairs[:, 1]
    return np.divmod(np.unique(pairs[:, 0] * len(positive) + pairs[:, 1]), len(positive))
