"""DAQP with a kept workspace: the default back end."""

import daqp
import numpy as np

from . import tolerances
from .nearest import least_squares_qp
from .protocol import Array, Status

_OPTIMAL = Status.OPTIMAL
_INFEASIBLE_FLAG = -1
_NO_BOUND = 1e30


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
        self._model.settings = {"primal_tol": tolerances.ACTIVE_SET, "eps_prox": 0.0}
        self._usable = self._model.setup(*self._data)[0] >= 0
        self._inactive = np.zeros(rows, dtype=np.intc)
        self._cold = True

    def forget(self) -> None:
        self._cold = True

    def solve(self, q: Array, h: Array) -> tuple[Status, Array | None]:
        if not self._usable:
            return Status.FAILED, None
        model = self._model
        if self._cold:
            flag = model.update(None, q, None, h, None, self._inactive.copy())
        else:
            flag = model.update(None, q, None, h)
        if flag >= 0:
            x, _, flag, _ = model.solve()
            if flag > 0:
                self._cold = False
                return _OPTIMAL, x
        self._cold = True
        # DAQP squares the condition number, and so takes nearly parallel rows for dependent ones.
        x = least_squares_qp(self._data[0], q, self._data[2], h)
        if x is not None:
            return _OPTIMAL, x
        return (Status.INFEASIBLE if flag == _INFEASIBLE_FLAG else Status.FAILED), None
