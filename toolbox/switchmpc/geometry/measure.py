"""Exact volumes and uniform samples, both from one triangulation."""

from math import factorial

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from ..arrays import Array
from ..errors import ComplexityError
from .body import Body
from .frame import Frame
from .hull import whitening

# A cube of 10 dimensions already falls into millions of simplices.
_MOST_VERTICES = {5: 100_000, 6: 20_000, 7: 2000, 8: 600}
_SAMPLED_EXACTLY = 6


def _simplices(frame: Frame) -> tuple[Array, Array]:
    """The boundary as simplices, and the volume of the cone from the frame's centre over each."""
    points = frame.own_vertices
    count, dim = points.shape
    if dim == 1:
        return points[:, None, :], np.abs(points[:, 0])
    if dim > 4 and count > _MOST_VERTICES.get(dim, 2 * dim):
        raise ComplexityError(f"the exact volume of {count} vertices in {dim} dimensions is out of reach")
    whiten = whitening(points - points.mean(axis=0))
    round_points = points if whiten is None else points @ whiten
    # From four dimensions on, Qhull's triangulation of merged facets can overlap; a joggled one cannot.
    for options in ("Qt", "QJ") if dim < 4 else ("QJ",):
        try:
            corners = points[ConvexHull(round_points, qhull_options=options).simplices]
        except QhullError:
            continue
        return corners, np.abs(np.linalg.det(corners)) / factorial(dim)
    raise ComplexityError(f"{count} vertices in {dim} dimensions are too degenerate to triangulate")


def volume(frame: Frame) -> float:
    """The volume of a bounded set of full dimension."""
    body = frame.body
    if (np.count_nonzero(body.H, axis=1) == 1).all():
        own = np.prod(1 / body.H.max(axis=0) - 1 / body.H.min(axis=0))
    else:
        own = _simplices(frame)[1].sum()
    return float(own * abs(np.linalg.det(frame.basis)))


def sample(frame: Frame, count: int, generator: np.random.Generator) -> Array:
    dim = frame.body.dim
    if dim == 0:
        own = np.zeros((count, 0))
    elif dim < _SAMPLED_EXACTLY or (dim == _SAMPLED_EXACTLY and len(frame.rows) < 50):
        corners, volumes = _simplices(frame)
        chosen = generator.choice(len(volumes), size=count, p=volumes / volumes.sum())
        weights = generator.dirichlet(np.ones(dim + 1), size=count)[:, 1:]
        own = np.einsum("sk,skd->sd", weights, corners[chosen])
    else:
        own = _hit_and_run(frame.body, count, generator)
    return frame.centre + own @ frame.basis.T


def _hit_and_run(body: Body, count: int, generator: np.random.Generator) -> Array:
    """One independent random walk for each sample."""
    whiten = whitening(body.H)
    points = np.zeros((count, body.dim))
    for _ in range(20 * body.dim + body.dim**2):
        directions = generator.normal(size=points.shape)
        if whiten is not None:
            directions = directions @ whiten.T
        rates = directions @ body.H.T / np.maximum(1 - points @ body.H.T, np.finfo(float).eps)
        points += generator.uniform(1 / rates.min(axis=1), 1 / rates.max(axis=1))[:, None] * directions
    return points
