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
        """Return the status, and the minimiser if there is one. Leave ``q`` and ``h`` unchanged."""


@runtime_checkable
class QPSolver(Protocol):
    """A QP back end."""

    name: str

    def prepare(self, P: Array, G: Array) -> PreparedQP:
        """Do the work that depends on the matrices alone. ``P`` is positive definite."""
