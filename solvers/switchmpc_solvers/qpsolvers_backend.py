"""Any back end that qpsolvers finds, set to tight tolerances."""

import sys
import warnings
from contextvars import ContextVar
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np

from .nearest import least_squares_qp
from .protocol import Array, Status
from .tolerances import ACTIVE_SET, ITERATIVE, RESIDUAL

_ABSOLUTE = {"eps_abs": ITERATIVE, "eps_rel": 0.0}
_OPTIONS: dict[str, dict[str, Any]] = {
    "clarabel": {"tol_feas": ACTIVE_SET, "tol_gap_abs": ACTIVE_SET, "tol_gap_rel": ACTIVE_SET},
    "cvxopt": {"feastol": ITERATIVE, "abstol": ITERATIVE, "reltol": ITERATIVE},
    "ecos": {"feastol": ITERATIVE, "abstol": ITERATIVE, "reltol": ITERATIVE},
    "gurobi": {"FeasibilityTol": 1e-9, "OptimalityTol": 1e-9},
    "highs": {
        "primal_feasibility_tolerance": ITERATIVE,
        "dual_feasibility_tolerance": ITERATIVE,
        "time_limit": 5.0,
    },
    "osqp": {**_ABSOLUTE, "max_iter": 4000, "polishing": True, "eps_prim_inf": ITERATIVE},
    "piqp": _ABSOLUTE,
    "proxqp": _ABSOLUTE,
    "qpalm": _ABSOLUTE,
    "scs": {**_ABSOLUTE, "max_iters": 4000},
}
_SECOND_TRIES = {"clarabel": [{"tol_feas": ITERATIVE, "equilibrate_enable": False, "max_step_fraction": 0.9}]}


_solving: ContextVar[bool] = ContextVar("solving", default=False)


class _Warnings:
    """Stands in for the warnings module inside qpsolvers, and drops what it says during one of our solves.

    It warns of each QP that a back end gives up on, which our callers settle themselves. ``catch_warnings`` would
    change the filters of the whole process, which is not safe with threads.
    """

    def __getattr__(self, name: str) -> Any:
        return getattr(warnings, name)

    def warn(self, message: Any, category: Any = None, stacklevel: int = 1, **options: Any) -> None:
        if not _solving.get():
            warnings.warn(message, category, stacklevel=stacklevel + 1, **options)


@cache
def _qpsolvers() -> ModuleType:
    import qpsolvers

    for name, module in list(sys.modules.items()):
        if name.startswith("qpsolvers.") and getattr(module, "warnings", None) is warnings:
            vars(module)["warnings"] = _Warnings()
    return qpsolvers


def installed_names() -> list[str]:
    return list(_qpsolvers().available_solvers)


class QpsolversSolver:
    def __init__(self, name: str) -> None:
        self.name = name

    def prepare(self, P: Array, G: Array) -> "_Matrices":
        return _Matrices(self.name, P, G)


class _Matrices:
    def __init__(self, name: str, P: Array, G: Array) -> None:
        from scipy.sparse import csc_matrix

        self._library = _qpsolvers()
        self._name, self._dense = name, (P, G)
        self._options = [_OPTIONS.get(name, {}), *_SECOND_TRIES.get(name, [])]
        dense = name in self._library.dense_solvers
        self._P: Any = P.copy() if dense else csc_matrix(P)
        self._G: Any = G.copy() if dense else csc_matrix(G)

    def solve(self, q: Array, h: Array) -> tuple[Status, Array | None]:
        problem = self._library.Problem(self._P, q, self._G, h)
        for options in self._options:
            token = _solving.set(True)
            try:
                solution = self._library.solve_problem(problem, solver=self._name, **options)
            finally:
                _solving.reset(token)
            x = solution.x
            if x is None or not np.isfinite(x := np.asarray(x, dtype=float)).all():
                continue
            if solution.found and (self._dense[1] @ x - h).max() <= RESIDUAL:
                return Status.OPTIMAL, x
            # Iterative solvers stall where the feasible set is a point.
            x = least_squares_qp(self._dense[0], q, self._dense[1], h)
            if x is not None:
                return Status.OPTIMAL, x
        # qpsolvers does not say why it found nothing, so the caller's LP decides.
        return Status.FAILED, None
