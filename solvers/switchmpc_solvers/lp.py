"""Linear programs: DAQP where its answer comes with a proof of optimality, HiGHS otherwise."""

from typing import NamedTuple

import daqp
import numpy as np

from . import tolerances
from .protocol import Array, BackendError, Status

_NOTHING = np.empty(0)


class LPAnswer(NamedTuple):
    """``value`` is -inf if infeasible and inf if unbounded; ``x`` and ``duals`` are then empty."""

    status: Status
    value: float
    x: Array
    duals: Array


def maximize(c: Array, A: Array, b: Array, *, has_optimum: bool = False) -> LPAnswer:
    """Maximise ``c'x`` subject to ``Ax ≤ b``. Rows and columns should be scaled to a size near 1.

    If the LP is known to have an optimum, a method that denies it gives way to the next.
    """
    size = float(np.abs(c).max(initial=0.0)) or 1.0
    if not len(A):
        if c.any():
            return LPAnswer(Status.UNBOUNDED, np.inf, _NOTHING, _NOTHING)
        return LPAnswer(Status.OPTIMAL, 0.0, np.zeros(len(c)), _NOTHING)
    unit = c / size
    A, b = np.require(A, float, ["C", "W"]), np.require(b, float, ["C", "W"])
    status, x, duals = (
        _by_daqp(unit, A, b, eta_prox=tolerances.DAQP_FINE_STEP)
        or _by_daqp(unit, A, b)
        or _by_daqp(unit, A, b, eta_prox=tolerances.DAQP_FINE_STEP, sing_tol=tolerances.DAQP_FINE_PIVOT)
        or _by_highs(unit, A, b, has_optimum)
    )
    if status is Status.OPTIMAL:
        return LPAnswer(status, float(c.dot(x)), x, duals * size)
    return LPAnswer(status, np.inf if status is Status.UNBOUNDED else -np.inf, x, duals)


def least_violation(G: Array, h: Array) -> LPAnswer:
    """Find the least ``t ≥ -1`` for which some ``x`` has ``Gx ≤ h + t``. The value is ``t``."""
    rows, columns = G.shape
    A = np.zeros((rows + 1, columns + 1))
    A[:rows, :columns] = G
    A[:, columns] = -1.0
    answer = maximize(A[rows], A, np.append(h, 1.0), has_optimum=True)
    return LPAnswer(answer.status, -answer.value, answer.x[:columns], answer.duals[:rows])


def _by_daqp(c: Array, A: Array, b: Array, **settings: float) -> tuple[Status, Array, Array] | None:
    limit = 200 + 40 * len(c)
    x, _, flag, info = daqp.solve(None, -c, A, b, primal_tol=tolerances.ACTIVE_SET, iter_limit=limit, **settings)
    if flag != 1:
        return None
    duals = info["lam"]
    slack = b - A.dot(x)
    stationarity = np.abs(duals.dot(A) - c)
    size = max(1.0, float(np.abs(x).max()))
    # Primal and dual feasibility with no gap prove optimality, whatever the solver did.
    errors = (-slack.min() / size, -duals.min(), stationarity.max(), abs(duals.dot(slack)) / size)
    if all(error <= tolerances.ITERATIVE for error in errors):
        return Status.OPTIMAL, x, duals
    return None


def _by_highs(c: Array, A: Array, b: Array, has_optimum: bool) -> tuple[Status, Array, Array]:
    from scipy.optimize import linprog

    message = ""
    # Presolve is off at first, since it can call an unbounded problem infeasible.
    for method, tolerance, presolve in (
        ("highs-ds", tolerances.ITERATIVE, False),
        ("highs-ipm", tolerances.RESIDUAL, False),
        ("highs", tolerances.RESIDUAL, True),
        ("highs", tolerances.ROOM[-1], True),
    ):
        options = {
            "presolve": presolve,
            "primal_feasibility_tolerance": tolerance,
            "dual_feasibility_tolerance": tolerance,
        }
        result = linprog(-c, A_ub=A, b_ub=b, bounds=(None, None), method=method, options=options)
        if result.status == 0:
            return Status.OPTIMAL, result.x, -result.ineqlin.marginals
        message = result.message
        if has_optimum:
            continue
        if result.status == 3 or (result.status == 2 and (b >= 0).all()):
            return Status.UNBOUNDED, _NOTHING, _NOTHING
        if result.status == 2:
            return Status.INFEASIBLE, _NOTHING, _NOTHING
    raise BackendError(f"HiGHS could not solve an LP with {len(A)} rows: {message}")
