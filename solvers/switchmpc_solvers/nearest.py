"""The point of a polyhedron nearest to the origin, by Lawson and Hanson's non-negative least squares."""

import numpy as np

from .protocol import Array
from .tolerances import MENDABLE, RESIDUAL

_MENDINGS = 3


def nearest_point(G: Array, h: Array) -> tuple[Array, np.ndarray]:
    """Return the least-norm solution of ``Gx ≤ h``, and the independent rows that hold it in place.

    If there is no solution, the point returned breaks a row.
    """
    from scipy.optimize import nnls

    norms = np.linalg.norm(G, axis=1)
    norms[norms == 0] = 1.0
    size = max(float((-h / norms).max()), 0.0) or 1.0
    weights, _ = nnls(-np.vstack([G.T, h / size]) / norms, np.eye(G.shape[1] + 1)[-1], maxiter=50 * len(h))
    active = np.flatnonzero(weights > 0)
    return np.linalg.lstsq(G[active] / norms[active, None], h[active] / norms[active])[0], active


def nearest_point_form(P: Array, q: Array) -> tuple[Array, Array]:
    """Return ``free`` and ``whiten``: with ``x = free + whiten @ y``, the cost is a constant plus ``½ |y|²``."""
    whiten = np.linalg.inv(np.linalg.cholesky(P)).T
    return -whiten @ (whiten.T @ q), whiten


def least_squares_qp(P: Array, q: Array, G: Array, h: Array) -> Array | None:
    """Solve a QP on which a back end has stalled. Return None if the answer breaks a row."""
    free, whiten = nearest_point_form(P, q)
    x = mended(free + whiten @ nearest_point(G @ whiten, h - G @ free)[0], G, h)
    return x if (G @ x - h).max() <= RESIDUAL else None


def mended(x: Array, G: Array, h: Array) -> Array:
    """Move an answer onto the rows that it breaks by rounding, which grows with the answer's own size."""
    size = max(1.0, float(np.abs(x).max()))
    for _ in range(_MENDINGS):
        room = h - G @ x
        if not RESIDUAL < -room.min() <= MENDABLE * size:
            break
        near = room < -room.min() / MENDABLE
        step = nearest_point(G[near], room[near])[0]
        if np.abs(step).max() > MENDABLE**0.5 * size:
            break
        x = x + step
    return x
