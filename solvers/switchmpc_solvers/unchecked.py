"""One try at a QP with any back end, for a caller that checks the answer and has another way if there is none."""

import numpy as np

from .daqp_backend import DaqpSolver, solve_once
from .nearest import least_squares_qp
from .protocol import Array, QPSolver, Status
from .tolerances import TIGHT


def try_qp(
    solver: QPSolver, P: Array, G: Array, h: Array, active: list[int], insists: bool
) -> tuple[Array | None, list[int]]:
    """Return what the back end takes for the least ``x'Px`` with ``Gx ≤ h``, or None, and the rows that hold it there.

    ``active`` is a guess at those rows. If the caller ``insists``, least squares gets a try after DAQP has refused.
    """
    try:
        if type(solver) is DaqpSolver:
            x, active = solve_once(P, G, h, active)
            # DAQP takes nearly parallel rows for dependent ones. With one variable, they are.
            if x is not None or not insists or len(P) == 1:
                return x, active
            x = least_squares_qp(P, np.zeros(len(P)), G, h)
        else:
            status, x = solver.prepare(P.copy(), G.copy()).solve(np.zeros(len(P)), h)
            x = np.asarray(x, dtype=float).reshape(len(P)) if status == Status.OPTIMAL else None
    except Exception:  # a checked solve meets the same fault again, and reports it
        return None, []
    if x is None or not np.isfinite(x).all():
        return None, []
    return x, np.flatnonzero(G @ x - h > -TIGHT).tolist()
