"""Sets with the origin inside, ``{x : Hx ≤ 1}``. All offline work is done on these."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .. import tolerances
from ..arrays import Array, Indices
from ..errors import CollapseError, ComplexityError
from .hull import Hull, largest_products, neighbours, polar_hull
from .lp import ScaledRows, needed_rows
from .polygon import tangents

# Above this dimension, questions go to LPs unless the vertices are at hand.
HULL_DIMENSIONS = 4
_MOST_ROWS_PAIRED = 160


class Body:
    """``{x : Hx ≤ 1}``. It may be unbounded, and is never changed."""

    def __init__(self, H: Array, hull: Hull | None = None) -> None:
        self.H = np.ascontiguousarray(H)
        self.dim = H.shape[1]
        if hull is not None:
            self.hull = hull

    @classmethod
    def from_hull(cls, H: Array, hull: Hull, factor: float = 1.0) -> Body:
        """The rows of ``H`` that ``hull`` keeps, with the set scaled by ``factor``."""
        own = Hull(np.arange(len(hull.rows)), hull.vertices * factor, hull.corners, 1.0, hull.clean)
        return cls(H[hull.rows] / factor, own)

    @cached_property
    def hull(self) -> Hull | None:
        return polar_hull(self.H)

    @property
    def handy_hull(self) -> Hull | None:
        """The hull if it is cheap or known."""
        return self.hull if self.dim <= HULL_DIMENSIONS else self.__dict__.get("hull")

    @property
    def sure_hull(self) -> Hull:
        if self.hull is None:
            raise ComplexityError("a set is too thin, or too lopsided about the origin, to find its vertices")
        return self.hull

    @property
    def vertices(self) -> Array:
        return self.sure_hull.vertices

    @cached_property
    def extent(self) -> Array:
        """The largest size of each coordinate."""
        axes = np.eye(self.dim)
        return np.maximum(self.support(axes), self.support(-axes))

    def support(self, directions: Array) -> Array:
        hull = self.handy_hull
        if hull is not None:
            return largest_products(directions, hull.vertices)
        form = ScaledRows(self.H)
        return np.array([form.farthest(direction)[0] for direction in directions])

    def gauge(self, x: Array | list[float]) -> float:
        """The least factor by which the set must be scaled to hold ``x``."""
        values = self.H.dot(x)
        return values.item(values.argmax())

    def gauge_of(self, other: Body) -> float:
        """The least factor by which the set must be scaled to hold ``other``."""
        return 1.0 if other is self else float(other.support(self.H).max())

    def holds(self, other: Body) -> bool:
        return self.gauge_of(other) <= 1 + tolerances.INCLUSION

    def needed_rows(self) -> Indices:
        hull = self.handy_hull
        if hull is None:
            return needed_rows(self.H)
        kept = np.sort(hull.rows)
        return kept if hull.clean else kept[needed_rows(self.H[kept])]

    def reduced(self) -> Body:
        hull = self.handy_hull
        return Body(self.H[needed_rows(self.H)]) if hull is None else Body.from_hull(self.H, hull)

    def scaled(self, factor: float) -> Body:
        if factor == 1:
            return self
        hull = self.__dict__.get("hull")
        return Body(self.H / factor) if hull is None else Body.from_hull(self.H, hull, factor)

    def moved(self, shift: Array) -> Body:
        """The set plus ``shift``, which must still hold the origin."""
        if not shift.any():
            return self
        return Body(tightened_rows(self.H, -self.H @ shift, "a switch takes a mode's steady state out of a safe set"))

    def __and__(self, other: Body) -> Body:
        return self if other is self else Body(np.concatenate([self.H, other.H]))

    def swept_rows(self, direction: Array, low: float, high: float) -> Array:
        """The rows of the Minkowski sum with the segment ``[low, high] * direction``, which holds 0.

        Each facet moves out, and each ridge on the silhouette becomes a facet. No hull is needed.
        """
        # In the plane the silhouette has two ridges, and a few rows give them sooner than a hull would.
        hull = None if self._is_a_raw_polygon else self.sure_hull
        H = self.H if hull is None else self.H[hull.rows]
        slope = H.dot(direction)
        moved = H / (1 + np.maximum(low * slope, high * slope))[:, None]
        if self.dim == 1:
            return moved
        return np.concatenate([moved, tangents(H, direction) if hull is None else _silhouette(H, hull, slope)])

    @property
    def _is_a_raw_polygon(self) -> bool:
        return self.dim == 2 and len(self.H) <= _MOST_ROWS_PAIRED and "hull" not in self.__dict__

    def shadow_rows(self) -> Array:
        """The rows of the shadow on all coordinates but the last."""
        hull = self.sure_hull
        H = self.H[hull.rows]
        return np.concatenate([H[H[:, -1] == 0], _silhouette(H, hull, H[:, -1])])[:, :-1]


def _silhouette(H: Array, hull: Hull, slope: Array) -> Array:
    """For each ridge between a rising and a falling facet, the row through it that has no slope."""
    up, down = neighbours(hull.corners, slope > 0)
    rise = slope[up]
    share = (rise / (rise - slope[down]))[:, None]
    return (1 - share) * H[up] + share * H[down]


def tightened_rows(H: Array, loss: Array, cause: str) -> Array:
    """The rows of ``Hx ≤ 1 - loss``, with a bound of 1 again."""
    slack = 1 - loss
    if slack.min(initial=1.0) <= tolerances.COLLAPSE:
        raise CollapseError(cause)
    return H / slack[:, None]


def stacked(bodies: list[Body]) -> Body:
    """The intersection, with no row removed."""
    distinct = list({id(body): body for body in bodies}.values())
    return distinct[0] if len(distinct) == 1 else Body(np.concatenate([body.H for body in distinct]))
