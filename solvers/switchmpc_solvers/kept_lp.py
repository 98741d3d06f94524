"""Many LPs on the same rows: one HiGHS model, which starts each solve from the last basis."""

from threading import Lock
from typing import Any

import numpy as np

from . import tolerances
from .lp import LPAnswer, maximize
from .protocol import Array, BackendError, Status

_NOTHING = np.empty(0)
_DUAL_SIMPLEX, _PRIMAL_SIMPLEX = 1, 4
_DEVEX = 1
_PRIMAL = {"solver": "simplex", "presolve": "off", "simplex_strategy": _PRIMAL_SIMPLEX}
# The primal method can stall on a degenerate corner. It otherwise needs fewer than this many pivots for each variable.
_PIVOTS_A_VARIABLE, _NO_LIMIT = 5, 2**31 - 1
_METHODS = (
    {"solver": "simplex", "presolve": "off", "simplex_strategy": _DUAL_SIMPLEX},
    {"solver": "simplex", "presolve": "on"},
    {"solver": "ipm", "presolve": "on"},
)


def _model(rows: Any, lower: Array, upper: Array, strategy: int, tolerance: float) -> Any:
    import highspy
    from scipy.sparse import csr_matrix

    model, sparse = highspy.Highs(), csr_matrix(rows)
    options = {
        "output_flag": False,
        "presolve": "off",
        "simplex_dual_edge_weight_strategy": _DEVEX,
        "simplex_strategy": strategy,
        "primal_feasibility_tolerance": tolerance,
        "dual_feasibility_tolerance": tolerance,
        "small_matrix_value": tolerances.HIGHS_ZERO,
    }
    for name, value in options.items():
        model.setOptionValue(name, value)
    model.changeObjectiveSense(highspy.ObjSense.kMaximize)
    count, width = sparse.shape
    model.addVars(width, np.full(width, -np.inf), np.full(width, np.inf))
    model.addRows(count, lower, upper, sparse.nnz, sparse.indptr[:-1], sparse.indices, sparse.data)
    return model


def _run(model: Any, seconds: float) -> None:
    from highspy import HighsModelStatus

    model.setOptionValue("time_limit", model.getRunTime() + seconds)
    model.run()
    if model.getModelStatus() == HighsModelStatus.kTimeLimit:
        raise BackendError("HiGHS ran out of time")


def _rising_ray(model: Any, c: Array) -> Array | None:
    """Return the ray that HiGHS has found, with a largest entry of 1, if it raises the objective."""
    _, has_ray, found = model.getPrimalRay()
    if not has_ray or not np.any(found):
        return None
    ray = np.asarray(found) / np.abs(found).max()
    return ray if c.dot(ray) > tolerances.MENDABLE else None


class KeptLP:
    """``max c'x`` subject to ``Ax ≤ b``. Entries should be of a size near 1.

    An answer counts only with multipliers or a ray that prove it. Otherwise the LP is solved afresh.
    """

    def __init__(self, A: Array, b: Array) -> None:
        self._A, self._b, self._columns = A, b, np.arange(A.shape[1], dtype=np.int32)
        self._model = _model(A, np.full(len(b), -np.inf), b, _PRIMAL_SIMPLEX, tolerances.RESIDUAL)
        self._turn = Lock()

    def maximize(self, c: Array, seconds: float = np.inf) -> LPAnswer:
        with self._turn:  # a HiGHS model serves one thread at a time
            return self._maximize(c, seconds)

    def _is_endless(self, c: Array) -> bool:
        """Whether HiGHS has a ray that keeps the rows and raises the objective. The rows must have a solution."""
        ray = _rising_ray(self._model, c)
        return ray is not None and bool(self._A.dot(ray).max() <= tolerances.RESIDUAL)

    def _maximize(self, c: Array, seconds: float) -> LPAnswer:
        from highspy import HighsModelStatus

        A, b = self._A, self._b
        size = float(np.abs(c).max()) or 1.0
        self._model.changeColsCost(len(c), self._columns, c / size)
        _run(self._model, seconds)
        if self._model.getModelStatus() == HighsModelStatus.kUnbounded and self._is_endless(c / size):
            return LPAnswer(Status.UNBOUNDED, np.inf, _NOTHING, _NOTHING)
        solution = self._model.getSolution()
        if solution.dual_valid and solution.value_valid:
            x, duals = np.array(solution.col_value), np.maximum(solution.row_dual, 0.0)
            reach = max(1.0, float(np.abs(x).max()))
            errors = (
                (A.dot(x) - b).max(initial=0.0) / reach,
                np.abs(duals.dot(A) - c / size).max(),
                abs(duals.dot(b) - c.dot(x) / size) / reach,
            )
            if all(error <= tolerances.RESIDUAL for error in errors):
                return LPAnswer(Status.OPTIMAL, float(c.dot(x)), x, duals * size)
        self._model.clearSolver()
        return maximize(c, A, b)


class SparseLP:
    """``max c'x`` subject to ``lower ≤ Ax ≤ upper``, for a large sparse ``A``, on HiGHS's word.

    Where the origin ``is_feasible`` and only the objective changes, the primal method never has to look for a point
    that keeps the rows. It then gets the first try.
    """

    def __init__(self, A: Any, lower: Array, upper: Array, *, is_feasible: bool = False) -> None:
        self._columns = np.arange(A.shape[1], dtype=np.int32)
        self._model = _model(A, lower, upper, _DUAL_SIMPLEX, tolerances.SPARSE_LP)
        self._methods = (_PRIMAL, *_METHODS) if is_feasible else _METHODS
        self._A = A
        self._has_lower = np.isfinite(lower)

    def _is_endless(self, c: Array) -> bool:
        ray = _rising_ray(self._model, c)
        if ray is None:
            return False
        use = self._A.dot(ray)
        return bool(np.where(self._has_lower, np.abs(use), use).max() <= tolerances.RESIDUAL)

    def bound_row(self, index: int, lower: float, upper: float) -> None:
        self._model.changeRowBounds(index, lower, upper)

    def maximize(self, c: Array, seconds: float = np.inf) -> LPAnswer:
        """The answer has no multipliers."""
        from highspy import HighsModelStatus as Verdict

        model = self._model
        model.changeColsCost(len(c), self._columns, c)
        for method in self._methods:
            for name, value in method.items():
                model.setOptionValue(name, value)
            pivots = _PIVOTS_A_VARIABLE * len(c) if method is _PRIMAL else _NO_LIMIT
            model.setOptionValue("simplex_iteration_limit", pivots)
            _run(model, seconds)
            verdict = model.getModelStatus()
            if verdict == Verdict.kOptimal:
                x = np.array(model.getSolution().col_value)
                return LPAnswer(Status.OPTIMAL, float(c.dot(x)), x, _NOTHING)
            if method is _PRIMAL and verdict == Verdict.kUnbounded and self._is_endless(c):
                return LPAnswer(Status.UNBOUNDED, np.inf, _NOTHING, _NOTHING)
            model.clearSolver()
            if method is _PRIMAL:
                continue  # it can take a long edge for an endless one
            if verdict == Verdict.kUnbounded:
                return LPAnswer(Status.UNBOUNDED, np.inf, _NOTHING, _NOTHING)
            if verdict == Verdict.kInfeasible:
                return LPAnswer(Status.INFEASIBLE, -np.inf, _NOTHING, _NOTHING)
        raise BackendError(f"HiGHS could not solve an LP with {len(c)} variables: {model.modelStatusToString(verdict)}")
