"""Sound images of a set under the closed loop of an explicit law."""

from itertools import product

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..form.standard import ModeForm
from ..geometry.body import Body
from ..geometry.hull import largest_products
from ..geometry.shape import Shape
from ..geometry.simplify import Simplifier
from .explicit import Law

# Up to here each vertex of an intersection lies on an edge of one of the two sets.
_EDGE_DIMENSIONS = 3
_MOST_FACETS = 200


class LoopImages:
    """The hull of the image is spanned by the images of the vertices of each region's share of the set."""

    def __init__(self, mode: ModeForm, law: Law, by_edges: bool = True) -> None:
        self._law = law
        self._maps, self._shifts = mode.A + mode.B @ law.gains, law.offsets @ mode.B.T
        self._by_edges = by_edges and law.domain.dim <= _EDGE_DIMENSIONS
        low, high = law.domain.bounding_box()
        self._unit = high - low
        self._corners = np.vstack([region.vertices for region in law.regions])
        self._starts = np.cumsum([0, *(len(region.vertices) for region in law.regions[:-1])])
        if self._by_edges:
            self._edges = [_edges(region.A, region.b, region.vertices, self._unit) for region in law.regions]

    def points(self, body: Body) -> Array:
        """Points of the true image whose hull holds all of it."""
        values = self._corners @ body.H.T
        apart = (np.minimum.reduceat(values, self._starts) > 1).any(axis=1)
        within = np.maximum.reduceat(values.max(axis=1), self._starts) <= 1
        whole, ones = Shape.from_body(body), np.ones(len(body.H))
        own_edges = _edges(body.H, ones, whole.vertices, self._unit) if self._by_edges else np.empty(0)
        images = []
        for index in np.flatnonzero(~apart):
            region = self._law.regions[index]
            if within[index]:
                share = region.vertices
            elif self._by_edges:
                share = np.vstack([_clipped(self._edges[index], body.H, ones), _clipped(own_edges, region.A, region.b)])
            else:
                share = (region & whole).vertices
            images.append(share @ self._maps[index].T + self._shifts[index])
        return np.vstack(images)

    def image(self, body: Body) -> Body:
        """A convex set around the image, thickened a little so that it is never flat."""
        points = self.points(body)
        size = max(np.abs(points / self._unit).max(), tolerances.COLLAPSE)
        cube = np.array(list(product((-1.0, 1.0), repeat=body.dim))) * self._unit
        # The facets of the points' hull are the vertices of its polar set.
        for thickness in tolerances.THICKENINGS:
            polar = Body(np.vstack([points, cube * size * thickness]))
            if polar.hull is not None:
                break
        rows = polar.vertices
        if len(rows) > _MOST_FACETS:
            return Simplifier(body.dim, _MOST_FACETS, outward=True)(Body(rows))
        return Body(rows / np.maximum(largest_products(rows, points), 1.0)[:, None]).reduced()


def _edges(A: Array, b: Array, vertices: Array, unit: Array) -> Array:
    """The segments between vertices that share enough facets, of shape (edges, 2, dim)."""
    on = (
        b[:, None] - A @ vertices.T <= tolerances.CERTIFICATE * (np.abs(A) @ np.ptp(vertices, axis=0))[:, None]
    ).astype(float)
    first, second = np.nonzero(np.triu(on.T @ on >= len(unit) - 1, 1))
    return np.stack([vertices[first], vertices[second]], axis=1)


def _clipped(segments: Array, A: Array, b: Array) -> Array:
    """The ends of what is left of the segments inside ``Ax ≤ b``."""
    start, along = segments[:, 0], segments[:, 1] - segments[:, 0]
    slack = b + tolerances.RANK * (np.abs(A) @ np.abs(start).max(axis=0)) - start @ A.T
    rate = along @ A.T
    with np.errstate(divide="ignore", invalid="ignore"):
        crossing = slack / rate
    enter = np.where(rate < 0, crossing, 0.0).max(axis=1, initial=0.0)
    leave = np.where(rate > 0, crossing, 1.0).min(axis=1, initial=1.0)
    left = (enter <= leave) & ~((rate == 0) & (slack < 0)).any(axis=1)
    return np.vstack([start[left] + share[left, None] * along[left] for share in (enter, leave)])
