"""The controller whose domain comes closest to the limit."""

from numpy.typing import ArrayLike

from switchmpc_solvers import QPSolver

from ..arrays import as_positive
from ..model.system import PerMode, SwitchedSystem
from ..sets.choice import chosen_sets
from ..sets.request import USUAL_CONTRACTION
from .reaching import ReachingController


class MaximalDomainMPC(ReachingController):
    """A safe set for each mode and a long offline funnel, behind a short online horizon.

    Start with this controller. It follows references, and with exact sets its domain is nearly all of
    :meth:`SwitchedSystem.safe_limit` at any horizon.

    Parameters
    ----------
    system : SwitchedSystem
    horizon : int or list of int, optional
        The online horizon. A longer one lowers the cost. Left out, it is long enough to stop the plant.
    sets : {"auto", "exact", "implicit"}
        Implicit sets need no projection and so serve many states, at a larger QP. "auto" takes them above four
        states, last inputs included, and otherwise if they are measured to reach farther.
    contraction : float
        The least contraction at each switch, in (0, 1). Where a plant needs stronger ones to settle under fast
        switching, they are added for the states that allow them. The default gives way to a slower motion that no input
        reaches, and :attr:`settings` has the one in use.
    max_facets : int, optional
        Exact sets with more facets are simplified from inside.

    Examples
    --------
    >>> from switchmpc_demos.plants import two_mode
    >>> system = two_mode()
    >>> mpc = MaximalDomainMPC(system)
    >>> mpc.domain(0).volume / system.safe_limit()[0].volume > 0.99, mpc.verify().ok
    (True, True)
    """

    kind = "maximal-domain"

    def __init__(
        self,
        system: SwitchedSystem,
        horizon: PerMode | None = None,
        sets: str = "auto",
        *,
        contraction: float = USUAL_CONTRACTION,
        max_facets: int | None = None,
        cover: ArrayLike | None = None,
        solver: str | QPSolver | None = None,
        on_early_switch: str = "raise",
        on_infeasible: str = "raise",
    ) -> None:
        super().__init__(system, solver, on_early_switch, on_infeasible, cover)
        contraction = as_positive(contraction, "the contraction", below=1)
        self._build(self._request(sets, contraction, max_facets), chosen_sets, horizon)
