"""QP solves that take no solver's word: answers are checked by residual, refusals by LP."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .daqp_backend import DaqpWorkspace
from .lp import least_violation
from .nearest import mended, nearest_point_form
from .protocol import Array, BackendError, QPSolver, Status
from .registry import get_solver
from .tolerances import FEASIBLE, RESIDUAL, ROOM

_OPTIMAL = Status.OPTIMAL
Attempt = Callable[[Array], tuple[Status, Array | None]]


class QPAnswer(NamedTuple):
    """The outcome of a checked solve.

    ``relaxation`` is how far the rows were widened to find ``x``. ``error`` says why a solve failed.
    """

    status: Status
    x: Array | None
    relaxation: float = 0.0
    error: BackendError | None = None


def settle(attempt: Attempt, G: Array, h: Array, name: str) -> QPAnswer:
    """Call ``attempt`` on ever wider rows, until it gives a point of ``Gx ≤ h`` or an LP finds none."""
    needed, reason, cause = 0.0, "", None
    for rung, room in enumerate((0.0, ROOM[0], *ROOM)):
        # Two cheap tries come before the LP. Later ones add to what it needs, so widenings do not snowball.
        if rung == 2:
            try:
                needed = max(least_violation(G, h).value, 0.0)
            except BackendError as error:
                return QPAnswer(Status.FAILED, None, error=error)
            if needed > FEASIBLE:
                return QPAnswer(Status.INFEASIBLE, None)
        relaxation = needed + room
        try:
            status, x = attempt(h + relaxation)
            reason = f"it reported '{status}'"
            if status == _OPTIMAL and x is not None:
                x = np.asarray(x, dtype=float).reshape(G.shape[1])
                residual = np.inf
                if np.isfinite(x).all():
                    x = mended(x, G, h + relaxation)
                    residual = (G.dot(x) - h).max()
                if residual <= relaxation + max(room, RESIDUAL):
                    return QPAnswer(_OPTIMAL, x, relaxation)
                reason = f"its answer breaks a constraint by {residual:.2g}"
        except Exception as error:  # a plugin may raise anything
            reason, cause = f"it raised {error!r}", error
    failure = BackendError(f"the solver {name!r} failed on a problem that an LP shows feasible: {reason}")
    failure.__cause__ = cause
    return QPAnswer(Status.FAILED, None, error=failure)


class CheckedQP:
    """The QP ``min ½ x'Px + q'x`` subject to ``Gx ≤ h``, with each answer checked against the rows.

    Parameters
    ----------
    P, G : ndarray
        The fixed float matrices. ``P`` is positive definite, and the rows of ``G`` are of a size near 1.
    solver : str or QPSolver, optional
        The back end. Left out, it is DAQP.

    Attributes
    ----------
    unchecked : callable
        The back end's own solve, for a caller that checks the residual itself.

    Raises
    ------
    BackendError
        If the back end cannot take the matrices.

    Examples
    --------
    >>> import numpy as np
    >>> from switchmpc_solvers import CheckedQP
    >>> CheckedQP(np.eye(1), np.ones((1, 1))).solve(np.array([-2.0]), np.array([1.0])).x.round(6)
    array([1.])
    """

    def __init__(self, P: Array, G: Array, solver: str | QPSolver | None = None) -> None:
        backend = get_solver(solver)
        self._G, self._name = G, backend.name
        try:
            self._prepared = backend.prepare(P, G)
        except Exception as error:
            raise BackendError(f"the solver {backend.name!r} could not take a QP: {error!r}") from error
        self.unchecked = self._prepared.solve

    def forget(self) -> None:
        """Drop the warm start, if the back end keeps one.

        Examples
        --------
        >>> import numpy as np
        >>> from switchmpc_solvers import CheckedQP
        >>> CheckedQP(np.eye(1), np.ones((1, 1))).forget()
        """
        forget = getattr(self._prepared, "forget", None)
        if forget is not None:
            forget()

    def solve(self, q: Array, h: Array) -> QPAnswer:
        """Solve the QP for these vectors.

        Parameters
        ----------
        q, h : ndarray
            The linear term of the cost, and the right-hand side of the rows.

        Returns
        -------
        QPAnswer
            The answer. "Infeasible" is an LP's verdict, never the back end's.

        Examples
        --------
        >>> import numpy as np
        >>> from switchmpc_solvers import CheckedQP
        >>> str(CheckedQP(np.eye(1), np.array([[1.0], [-1.0]])).solve(np.zeros(1), np.array([-1.0, -1.0])).status)
        'infeasible'
        """
        solve = self._prepared.solve_with_care if isinstance(self._prepared, DaqpWorkspace) else self.unchecked
        return settle(lambda wider: solve(q, wider), self._G, h, self._name)


def go_on_from(earlier: CheckedQP, later: CheckedQP) -> None:
    """Warm-start a QP that has the rows of an earlier one and some more, if the back end can."""
    old, new = earlier._prepared, later._prepared  # noqa: SLF001
    if isinstance(old, DaqpWorkspace) and isinstance(new, DaqpWorkspace):
        new.start_from(old.active_rows())


def solve_qp(P: ArrayLike, q: ArrayLike, G: ArrayLike, h: ArrayLike, solver: str | QPSolver | None = None) -> QPAnswer:
    """Solve ``min ½ x'Px + q'x`` subject to ``Gx ≤ h`` once, for data of any type and scale.

    Parameters
    ----------
    P, q : array_like
        The positive definite matrix of the cost, and its linear term.
    G, h : array_like
        The constraints, one a row.
    solver : str or QPSolver, optional
        The back end. Left out, it is DAQP.

    Returns
    -------
    QPAnswer
        The checked answer.

    Raises
    ------
    ValueError
        If the shapes do not fit, a number is not finite, or ``P`` is not positive definite.

    Examples
    --------
    >>> from switchmpc_solvers import solve_qp
    >>> solve_qp([[2]], [-4], [[1]], [1]).x.round(6)
    array([1.])
    """
    P, q, G, h = (np.array(part, dtype=float) for part in (P, q, G, h))
    if q.ndim != 1 or h.ndim != 1 or P.shape != (q.size, q.size) or G.size != h.size * q.size:
        raise ValueError(f"shapes do not fit: P {P.shape}, q {q.shape}, G {G.shape}, h {h.shape}")
    if not all(np.isfinite(part).all() for part in (P, q, G, h)):
        raise ValueError("P, q, G and h must be finite")
    try:
        free, whiten = nearest_point_form((P + P.T) / 2, q)
    except np.linalg.LinAlgError as error:
        raise ValueError("P must be positive definite") from error
    backend = get_solver(solver)
    G = G.reshape(h.size, q.size)
    rows, slack = G @ whiten, h - G @ free
    if (slack >= 0).all():
        return QPAnswer(_OPTIMAL, free)
    norms = np.linalg.norm(rows, axis=1)
    used = norms > 0
    if (slack[~used] < 0).any():
        return QPAnswer(Status.INFEASIBLE, None)
    rows, slack = rows[used] / norms[used, None], slack[used] / norms[used]
    size = -slack.min()
    answer = CheckedQP(np.eye(q.size), rows, backend).solve(np.zeros(q.size), slack / size)
    return answer if answer.x is None else answer._replace(x=free + whiten @ answer.x * size)
