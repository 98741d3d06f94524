"""LP, QP and cone back ends behind one small protocol."""

from .checked import CheckedQP, QPAnswer, solve_qp
from .protocol import BackendError, PreparedQP, QPSolver, Status, UnknownSolverError
from .registry import DEFAULT_SOLVER, ENTRY_POINT_GROUP, available_solvers, get_solver

__all__ = [
    "DEFAULT_SOLVER",
    "ENTRY_POINT_GROUP",
    "BackendError",
    "CheckedQP",
    "PreparedQP",
    "QPAnswer",
    "QPSolver",
    "Status",
    "UnknownSolverError",
    "available_solvers",
    "get_solver",
    "solve_qp",
]
