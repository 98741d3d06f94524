"""What a QP back end has to offer."""

from enum import StrEnum
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


class BackendError(Exception):
    """A back end could not be loaded, or gave up on a problem."""


class UnknownSolverError(BackendError, ValueError):
    """No installed back end has the name."""


class Status(StrEnum):
    """How a solve ended. Each member equals its lower-case name."""

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    FAILED = "failed"


class PreparedQP(Protocol):
    """``min ½ x'Px + q'x`` subject to ``Gx ≤ h``, with ``P`` and ``G`` fixed.

    An object that warm-starts should also have ``forget()``, which makes the next solve a cold one.
    Runs then repeat bit for bit.
    """

    def solve(self, q: Array, h: Array) -> tuple[Status, Array | None]:
        """Solve the QP for these vectors, and leave them unchanged.

        Parameters
        ----------
        q, h : ndarray
            The linear term of the cost, and the right-hand side of the rows.

        Returns
        -------
        status : Status
            How the solve ended.
        x : ndarray or None
            The minimiser, if there is one.

        Examples
        --------
        >>> import numpy as np
        >>> from switchmpc_solvers import get_solver
        >>> status, x = get_solver().prepare(np.eye(1), np.ones((1, 1))).solve(np.array([-2.0]), np.array([1.0]))
        >>> str(status), x.round(6)
        ('optimal', array([1.]))
        """


@runtime_checkable
class QPSolver(Protocol):
    """A QP back end."""

    name: str

    def prepare(self, P: Array, G: Array) -> PreparedQP:
        """Do the work that depends on the matrices alone.

        Parameters
        ----------
        P : ndarray
            The positive definite matrix of the cost.
        G : ndarray
            The rows of the constraints, each of a size near 1.

        Returns
        -------
        PreparedQP
            An object that solves the QP for any ``q`` and ``h``.

        Examples
        --------
        >>> import numpy as np
        >>> from switchmpc_solvers import get_solver
        >>> prepared = get_solver().prepare(np.eye(1), np.ones((1, 1)))
        """
