"""The nearest point of a set, and the distance between two."""

import numpy as np

from switchmpc_solvers.nearest import nearest_point

from .. import tolerances
from ..arrays import Array
from ..errors import SolverError
from .frame import Frame
from .shape import Shape

_MOST_ROUNDS = 300
# In the search for a distance, moving both points together costs this share of what parting them does.
_DRAG = 1e-3


def _within_hull(shape: Shape, frame: Frame, near: Array) -> tuple[Array, Array, Array, Array]:
    """The point of the set's affine hull nearest to ``near``, orthonormal axes there, and the rows on those."""
    start, axes = near, np.eye(shape.dim)
    if frame.equalities:
        rows, bounds = shape.A[list(frame.equalities)], shape.b[list(frame.equalities)]
        norms = np.linalg.norm(rows, axis=1)
        axes = np.linalg.qr(frame.basis / np.linalg.norm(frame.basis, axis=0))[0]
        start = frame.centre + axes @ (axes.T @ (near - frame.centre))
        start = start + np.linalg.lstsq(rows / norms[:, None], (bounds - rows @ start) / norms)[0]
    A = shape.A[frame.rows]
    return start, axes, A @ axes, shape.b[frame.rows] - A @ start


def nearest(shape: Shape, frame: Frame, point: Array) -> Array:
    if frame.box is not None:
        return point.clip(*frame.box)
    # From far away the first answer is off by rounding, which the next rounds take out.
    for _ in range(4):
        if shape.contains(point):
            return point
        start, axes, rows, slack = _within_hull(shape, frame, point)
        point = start + axes @ nearest_point(rows, slack)[0] if rows.size else start
    raise SolverError("the nearest point could not be found, as the set is too thin for its distance")


def distance(first: Shape, second: Shape) -> float:
    if first.frame is None or second.frame is None:
        return np.inf
    if not (first & second).is_empty:
        return 0.0
    in_first = nearest(first, first.frame, second.frame.centre)
    in_second = nearest(second, second.frame, in_first)
    for _ in range(_MOST_ROUNDS):
        # A proximal step: the variables are the gap, and the drag times the move of both points together.
        (one, axes, rows, slack), (other, its_axes, its_rows, its_slack) = (
            _within_hull(first, first.frame, in_first),
            _within_hull(second, second.frame, in_second),
        )
        count = axes.shape[1]
        costs = np.vstack([np.hstack([axes, -its_axes]), _DRAG * np.eye(count + its_axes.shape[1])])
        orthogonal, triangle = np.linalg.qr(costs)
        back = np.linalg.inv(triangle)
        free = -back @ orthogonal[: first.dim].T @ (one - other)
        both = np.block(
            [[rows, np.zeros((len(rows), its_axes.shape[1]))], [np.zeros((len(its_rows), count)), its_rows]]
        )
        move = (
            free + back @ nearest_point(both @ back, np.append(slack, its_slack) - both @ free)[0]
            if both.size
            else free
        )
        before = np.linalg.norm(in_first - in_second)
        in_first = nearest(first, first.frame, one + axes @ move[:count])
        in_second = nearest(second, second.frame, other + its_axes @ move[count:])
        if before - np.linalg.norm(in_first - in_second) <= tolerances.FLAT * before:
            return float(min(before, np.linalg.norm(in_first - in_second)))
    raise SolverError(f"the distance between the sets had not settled after {_MOST_ROUNDS} rounds")
