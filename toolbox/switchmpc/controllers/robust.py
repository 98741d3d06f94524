"""The controller for a bounded additive disturbance."""

from typing import Any

from numpy.typing import ArrayLike

from switchmpc_solvers import QPSolver

from ..arrays import as_choice
from ..geometry.simplify import Simplifier
from ..model.disturbance import as_disturbances
from ..model.polyhedron import Polyhedron, polyhedron_of
from ..model.system import PerMode, SwitchedSystem
from ..sets.robust import robust_sets
from ..simulation.trials import USUAL_HORIZON
from .reaching import KINDS_OF_SETS, ReachingController


class RobustMPC(ReachingController):
    """Keeps the constraints of ``x+ = A x + B u + f + w`` for all ``w ∈ W``, under all allowed switching.

    It follows references.

    Parameters
    ----------
    system : SwitchedSystem
    W : Polyhedron or list of Polyhedron
        One bounded set, or one a mode. It may be flat. The design also covers ``w = 0``.
    horizon : int or list of int
        The online horizon.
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
        horizon: PerMode = USUAL_HORIZON,
        sets: str = "auto",
        *,
        max_facets: int | None = None,
        cover: ArrayLike | None = None,
        solver: str | QPSolver | None = None,
        on_early_switch: str = "raise",
        on_infeasible: str = "raise",
    ) -> None:
        super().__init__(system, solver, on_early_switch, on_infeasible, cover)
        horizons = self._horizons(horizon)
        as_choice(sets, "sets", KINDS_OF_SETS)
        form, max_facets = self._form(), Simplifier(system.n_states, max_facets).chosen_facets
        choice = robust_sets(form, sets, as_disturbances(form, W), max_facets, self._cover)
        settings = {"horizon": horizons, "sets": choice.sets.kind, "max_facets": max_facets}
        self._take(self._first_design(choice, sets, settings), choice)

    @property
    def W(self) -> tuple[Polyhedron, ...]:
        """The disturbances that the design covers in each mode."""
        return tuple(
            polyhedron_of(funnel.disturbance.shape) for funnel in self._design.later if funnel.disturbance is not None
        )
