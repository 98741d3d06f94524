"""Whether a polyhedron is empty or flat, and coordinates of its own scale in which to work on it."""

from dataclasses import replace

import numpy as np
from scipy.linalg import qr

from .. import limits, tolerances
from ..arrays import Array, Indices
from .body import HULL_DIMENSIONS, Body
from .frame import Frame
from .lp import column_scale, least_violation, maximize

_ZOOM = 1e6


def find_frame(A: Array, b: Array) -> Frame | None:
    """Return None if ``{x : Ax ≤ b}`` is empty."""
    dim = A.shape[1]
    binding = np.abs(A).max(axis=1) * limits.MAGNITUDE**2 > np.abs(b)
    if (b[~binding] < 0).any():
        return None
    rows = np.flatnonzero(binding)
    size = np.abs(A[rows]).max(axis=1, initial=0.0)
    A, b = A[rows] / size[:, None], b[rows] / size
    b[np.abs(b) * limits.MAGNITUDE < 1] = 0.0
    if (b > 0).all():
        about_origin = Frame.about_origin(Body(A / b[:, None]), rows)
        if not len(b) or about_origin.body.handy_hull is not None or _is_balanced(about_origin.body.H):
            return about_origin
    scale = _axis_scale(A, b)
    frame = _centred_frame(A, b, rows, np.zeros(dim), scale, 0.0)
    if frame is None or frame.body.dim == 0 or (not frame.equalities and frame.body.handy_hull is not None):
        return frame
    # The guess at the scale may be far off, so look again at the scale of the bounding box.
    in_frame = np.isin(rows, frame.rows)
    width = _widths(A[in_frame], b[in_frame], frame)
    measured = np.isfinite(width) & (width > 0)
    thinnest = tolerances.FLAT if np.isfinite(width).all() else 0.0
    frame = _centred_frame(A, b, rows, frame.centre, np.where(measured, width, scale), thinnest) or frame
    return _at_analytic_centre(frame) if thinnest and frame.body.dim and frame.body.handy_hull is None else frame


def _at_analytic_centre(frame: Frame) -> Frame:
    """The largest ball of a thin set can sit at one end of it. Newton's method finds the true middle."""
    H, shift = frame.body.H, np.zeros(frame.body.dim)
    for _ in range(200):
        rows = H / (1 - H @ shift)[:, None]
        step = np.linalg.lstsq(rows, -np.ones(len(H)))[0]
        if np.linalg.norm(rows @ step) < 0.1:
            break
        shift += step / (1 + max((rows @ step).max(), 0.0))
    return replace(frame, centre=frame.centre + frame.basis @ shift, body=Body(H / (1 - H @ shift)[:, None]))


def _is_balanced(H: Array) -> bool:
    """Whether a set with too many dimensions for a hull has all its rows at like distances from the origin."""
    return H.shape[1] > HULL_DIMENSIONS and float(np.abs(H * column_scale(H)).max(axis=1).min()) > 1e-3


def _axis_scale(A: Array, b: Array) -> Array:
    """A guess at each axis's unit, by least squares on the logarithms of the entries (Curtis and Reid).

    ``b`` has little say, as a row through the origin may carry only rounding there. It relates the
    axes that share no row, and its median sets the overall size.
    """
    entries = np.abs(np.column_stack([A, b]))
    weights = np.column_stack([entries[:, :-1] > tolerances.FLAT, 1e-4 * (b != 0)])
    logs = np.log(np.where(weights > 0, entries, 1.0))
    shares = weights / weights.sum(axis=1, keepdims=True)
    normal = np.diag(weights.sum(axis=0) + tolerances.FLAT) - weights.T @ shares
    offsets = (weights * (logs - (shares * logs).sum(axis=1, keepdims=True))).sum(axis=0)
    scale = np.exp(np.linalg.solve(normal[:-1, :-1], -offsets[:-1]))
    distances = np.sort((np.abs(b) / np.linalg.norm(A * scale, axis=1))[b != 0])
    return scale * (distances[len(distances) // 2] if len(distances) else 1.0)


def _widths(A: Array, b: Array, frame: Frame) -> Array:
    norms = np.linalg.norm(A @ frame.basis, axis=1)
    rows, slack = A @ frame.basis / norms[:, None], (b - A @ frame.centre) / norms
    unit = float(np.median(slack)) if len(slack) else 1.0
    reach = [[maximize(sign * axis, rows, slack / unit).value for axis in frame.basis] for sign in (1, -1)]
    return np.sum(reach, axis=0) * unit


def _centred_frame(A: Array, b: Array, rows: Indices, centre: Array, scale: Array, thinnest: float) -> Frame | None:
    """A set counts as flat if it is no thicker than the rounding of its rows, or than ``thinnest``."""
    norms = np.linalg.norm(A * scale, axis=1)
    A, b, centre = A * scale / norms[:, None], b / norms, centre / scale
    basis = np.eye(len(scale))
    equalities: list[int] = []
    while True:
        own = A @ basis
        own[np.abs(own) < tolerances.ROUNDING * (basis.shape[1] < len(scale))] = 0.0
        varies = np.linalg.norm(own, axis=1) > tolerances.RANK
        allowed = tolerances.INCLUSION * (np.abs(centre).max() + np.abs(b) + bool(thinnest))
        if (b - A @ centre < -allowed)[~varies].any():
            return None
        A, b, rows, own = A[varies], b[varies], rows[varies], own[varies]
        if not len(rows):
            break
        centre, depth, noise, duals = _deepest_point(A, b, own, basis, centre, thinnest)
        if depth < -noise:
            return None
        if depth > noise:
            break
        # The rows that pin the largest ball to no size hold with equality on the whole set.
        pinned = duals > tolerances.INCLUSION * duals.max()
        axes, triangle, order = qr((own[pinned] / np.linalg.norm(own[pinned], axis=1)[:, None]).T, pivoting=True)
        rank = int((np.abs(np.diag(triangle)) > tolerances.INCLUSION).sum())
        equalities += rows[pinned][order[:rank]].tolist()
        basis = basis @ axes[:, rank:]
        basis[np.abs(basis) < tolerances.ROUNDING] = 0.0
        A, b, rows = A[~pinned], b[~pinned], rows[~pinned]
    if equalities:
        centre[np.abs(centre) < tolerances.ROUNDING * np.abs(centre).max()] = 0.0
    return Frame(centre * scale, basis * scale[:, None], rows, Body(own / (b - A @ centre)[:, None]), tuple(equalities))


def _deepest_point(
    A: Array, b: Array, own: Array, basis: Array, centre: Array, thinnest: float
) -> tuple[Array, float, float, Array]:
    """The centre and radius of the largest ball, that radius's rounding, and the LP's multipliers.

    An LP resolves only so much, so a radius near zero is looked at again through a magnifying glass.
    """
    unit = max(1.0, float((A @ centre - b).max()))
    for attempt in range(5):
        slack = (b - A @ centre) / unit
        ball = least_violation(own, np.minimum(slack, _ZOOM if attempt else _ZOOM**2))
        centre = centre + basis @ ball.x * unit
        depth = float((b - A @ centre).min())
        noise = max(thinnest, tolerances.FLAT * float(ball.duals @ (np.abs(A) @ np.abs(centre) + np.abs(b))))
        if abs(depth) * _ZOOM > 10 * unit or (unit <= noise * _ZOOM and abs(depth) <= noise):
            break
        unit /= _ZOOM
    else:
        noise = max(noise, abs(depth))
    return centre, depth, noise, ball.duals
