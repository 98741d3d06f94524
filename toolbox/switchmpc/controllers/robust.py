"""The controller for a bounded additive disturbance."""

from typing import Any

from switchmpc_solvers import QPSolver

from .. import limits
from ..geometry.polyhedron import Polyhedron
from ..geometry.simplify import Simplifier
from ..model.disturbance import disturbance_points
from ..model.system import PerMode, SwitchedSystem
from ..sets.maximal import with_hold
from ..sets.robust import robust_funnels
from .design import Design
from .funnel_controller import FunnelController


class RobustMPC(FunnelController):
    """Keeps the constraints of ``x+ = A x + B u + w`` for all ``w ∈ W``, under all allowed switching.

    Parameters
    ----------
    system : SwitchedSystem
    W : Polyhedron or list of Polyhedron
        One bounded set, or one a mode. It may be flat. The design also covers ``w = 0``.
    horizon : int or list of int
        The online horizon.
    max_facets : int, optional
        Sets with more facets are simplified from inside.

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
        horizon: PerMode = 5,
        *,
        max_facets: int | None = None,
        solver: str | QPSolver | None = None,
        on_early_switch: str = "raise",
    ) -> None:
        super().__init__(system, solver, on_early_switch)
        horizons = system._rules.per_mode(horizon, "horizon", limits.HORIZON)
        settings = {"horizon": horizons, "max_facets": Simplifier(system.n_states, max_facets).chosen_facets}
        open_ended, loss = robust_funnels(system, disturbance_points(system, W), max_facets)
        funnels = tuple(map(with_hold, open_ended, horizons))
        self._adopt(Design(settings, system._rules.stages, horizons, horizons, funnels, funnels, 1.0, loss))

    @property
    def W(self) -> tuple[Polyhedron, ...]:
        """The disturbances that the design covers in each mode."""
        return tuple(Polyhedron.from_vertices(funnel.push) for funnel in self._design.later if funnel.push is not None)
