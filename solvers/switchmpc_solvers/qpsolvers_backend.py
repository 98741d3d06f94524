"""Any back end that qpsolvers finds, set to tight tolerances."""

import warnings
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


def _qpsolvers() -> ModuleType:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import qpsolvers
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
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                solution = self._library.solve_problem(problem, solver=self._name, **options)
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
