"""Back ends by name."""

from importlib.metadata import entry_points

from . import qpsolvers_backend
from .daqp_backend import DaqpSolver
from .protocol import BackendError, QPSolver, UnknownSolverError
from .quadprog_backend import QuadprogSolver

DEFAULT_SOLVER = "daqp"
ENTRY_POINT_GROUP = "switchmpc.solvers"


def available_solvers() -> list[str]:
    """Return the names of the installed QP solvers.

    Returns
    -------
    list of str
        The names that :func:`get_solver` takes, the default first.

    Examples
    --------
    >>> from switchmpc_solvers import available_solvers
    >>> available_solvers()[0]
    'daqp'
    """
    others = {*qpsolvers_backend.installed_names(), *entry_points(group=ENTRY_POINT_GROUP).names}
    return [DEFAULT_SOLVER, *sorted(others - {DEFAULT_SOLVER})]


def get_solver(solver: str | QPSolver | None = None) -> QPSolver:
    """Return a QP back end.

    Parameters
    ----------
    solver : str or QPSolver, optional
        A name, in any letter case. A solver object passes through, and None gives DAQP.

    Returns
    -------
    QPSolver
        The back end.

    Raises
    ------
    UnknownSolverError
        If no installed solver has the name.
    BackendError
        If a plugin fails to load.

    Examples
    --------
    >>> from switchmpc_solvers import get_solver
    >>> get_solver("Clarabel").name
    'clarabel'
    """
    if solver is None:
        return DaqpSolver()
    if not isinstance(solver, str):
        if hasattr(solver, "name") and hasattr(solver, "prepare") and not isinstance(solver, type):
            return solver
        raise UnknownSolverError(f"a solver is a name, or an object with .name and .prepare; got {solver!r}")
    name = solver.lower()
    if name == DEFAULT_SOLVER:
        return DaqpSolver()
    if name == QuadprogSolver.name:
        return QuadprogSolver()
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        if entry.name.lower() == name:
            try:
                return get_solver(entry.load()())
            except Exception as error:
                raise BackendError(f"the solver plugin {solver!r} failed to load: {error}") from error
    if name in qpsolvers_backend.installed_names():
        return qpsolvers_backend.QpsolversSolver(name)
    raise UnknownSolverError(f"unknown solver {solver!r}; installed: {', '.join(available_solvers())}")
