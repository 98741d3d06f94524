"""The controller for a bounded additive disturbance."""

from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from switchmpc_solvers import QPSolver

from ..model.disturbance import as_disturbances
from ..model.polyhedron import Polyhedron, polyhedron_of
from ..model.system import PerMode, SwitchedSystem
from ..sets.robust import robust_sets
from .reaching import ReachingController


class RobustMPC(ReachingController):
    """Keeps the constraints of ``x+ = A x + B u + f + w`` for all ``w ∈ W``, under all allowed switching.

    It follows references.

    Parameters
    ----------
    system : SwitchedSystem
    W : Polyhedron or list of Polyhedron
        One bounded set, or one a mode. It may be flat. The design also covers ``w = 0``.
    horizon : int or list of int, optional
    sets : {"auto", "exact", "implicit"}
        As for :class:`MaximalDomainMPC`.
    max_facets : int, optional
        Exact sets with more facets are simplified from inside.

    Raises
    ------
    DisturbanceTooLargeError
        With the largest multiple of ``W`` that works.

    Examples
    --------
    >>> from switchmpc_demos.plants import two_mode
    >>> RobustMPC(two_mode(), Polyhedron.box([-0.05, -0.05], [0.05, 0.05])).verify().ok
    True
    """

    kind = "robust"

    def __init__(
        self,
        system: SwitchedSystem,
        W: Any,
        horizon: PerMode | None = None,
        sets: str = "auto",
        *,
        max_facets: int | None = None,
        cover: ArrayLike | None = None,
        solver: str | QPSolver | None = None,
        on_early_switch: str = "raise",
        on_infeasible: str = "raise",
    ) -> None:
        super().__init__(system, solver, on_early_switch, on_infeasible, cover)
        request = self._request(sets, 1.0, max_facets)
        self._build(replace(request, disturbances=as_disturbances(request.form, W)), robust_sets, horizon)

    @property
    def W(self) -> tuple[Polyhedron, ...]:
        """The disturbances that the design covers in each mode."""
        return tuple(
            polyhedron_of(funnel.disturbance.shape)
            for funnel in self._design.sets.funnels
            if funnel.disturbance is not None
        )
