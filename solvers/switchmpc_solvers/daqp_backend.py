"""DAQP with a kept workspace: the default back end."""

from typing import Any

import daqp
import numpy as np

from . import tolerances
from .nearest import least_squares_qp
from .protocol import Array, Status

_OPTIMAL = Status.OPTIMAL
_OPTIMAL_FLAG = 1
_INFEASIBLE_FLAG = -1
_NO_BOUND = 1e30


def _iteration_limit(variables: int) -> int:
    """Past it DAQP is nearly always going round in circles, and least squares is quicker."""
    return 200 + 6 * variables


def solve_once(P: Array, G: Array, h: Array, active: list[int]) -> tuple[Array | None, list[int]]:
    """Minimise ``x'Px`` from a guess at the active rows, and return those of the answer too.

    A workspace that is kept takes longer to set up than a small QP takes to solve.
    """
    sense = np.zeros(len(h), dtype=np.intc)
    if active:
        sense.put(active, 1)
    no_gradient = np.zeros(len(P))
    limit = _iteration_limit(len(P))
    x, _, flag, details = daqp.solve(
        P, no_gradient, G, h, None, sense, primal_tol=tolerances.ACTIVE_SET, eps_prox=0.0, iter_limit=limit
    )
    return (x, details["lam"].nonzero()[0].tolist()) if flag == _OPTIMAL_FLAG else (None, [])


class DaqpSolver:
    """Factorises once, and starts each solve from the last active set."""

    name = "daqp"

    def prepare(self, P: Array, G: Array) -> "DaqpWorkspace":
        return DaqpWorkspace(P, G)


class DaqpWorkspace:
    def __init__(self, P: Array, G: Array) -> None:
        rows = len(G)
        # DAQP keeps pointers into these arrays, and wants them writable.
        self._data = (
            np.array(P, order="C"),
            np.zeros(len(P)),
            np.array(G, order="C"),
            np.ones(rows),
            np.full(rows, -_NO_BOUND),
        )
        self._model = daqp.Model()
        limit = _iteration_limit(len(P))
        self._model.settings = {"primal_tol": tolerances.ACTIVE_SET, "eps_prox": 0.0, "iter_limit": limit}
        self._usable = self._model.setup(*self._data)[0] >= 0
        self._first_active = np.zeros(rows, dtype=np.intc)
        self._cold = True
        self._details: Any = None

    def forget(self) -> None:
        self._cold = True

    def active_rows(self) -> np.ndarray:
        """Those of the last answer, or none."""
        return np.empty(0, dtype=int) if self._cold else np.flatnonzero(self._details["lam"] > 0)

    def start_from(self, rows: np.ndarray) -> None:
        self._first_active[rows] = 1

    def solve_with_care(self, q: Array, h: Array) -> tuple[Status, Array | None]:
        """DAQP can call an answer optimal that is far off its own active rows."""
        status, x = self.solve(q, h)
        self._first_active[:] = 0
        if x is not None and not (self._data[2] @ x - h).max() <= tolerances.RESIDUAL:
            self._cold, better = True, least_squares_qp(self._data[0], q, self._data[2], h)
            return status, x if better is None else better
        return status, x

    def solve(self, q: Array, h: Array) -> tuple[Status, Array | None]:
        if not self._usable:
            return Status.FAILED, None
        model = self._model
        if self._cold:
            flag = model.update(None, q, None, h, None, self._first_active.copy())
        else:
            flag = model.update(None, q, None, h)
        if flag >= 0:
            x, _, flag, self._details = model.solve()
            if flag > 0:
                self._cold = False
                return _OPTIMAL, x
        self._cold = True
        # DAQP squares the condition number, and so takes nearly parallel rows for dependent ones.
        x = least_squares_qp(self._data[0], q, self._data[2], h)
        if x is not None:
            return _OPTIMAL, x
        return (Status.INFEASIBLE if flag == _INFEASIBLE_FLAG else Status.FAILED), None
