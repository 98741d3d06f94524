"""The controller whose domain comes closest to the limit."""

from switchmpc_solvers import QPSolver

from .. import limits
from ..arrays import as_choice, as_positive
from ..errors import ComplexityError, warn
from ..geometry.body import HULL_DIMENSIONS
from ..geometry.simplify import Simplifier
from ..model.system import PerMode, SwitchedSystem
from ..sets.implicit import best_cores, implicit_funnels
from ..sets.maximal import maximal_funnels
from .design import Design
from .funnel_controller import FunnelController


class MaximalDomainMPC(FunnelController):
    """A safe set for each mode and a long offline funnel, behind a short online horizon.

    Start with this controller. With exact sets, its domain is nearly all of
    :meth:`SwitchedSystem.safe_limit` at any horizon.

    Parameters
    ----------
    system : SwitchedSystem
    horizon : int or list of int
        The online horizon. A longer one lowers the cost.
    sets : {"auto", "exact", "implicit"}
        Implicit sets need no projection and so serve many states, at a smaller domain and a larger QP.
        "auto" takes them, with a warning, above four states or if exact sets outgrow their limits.
    contraction : float
        The least contraction at each switch, in (0, 1).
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
        horizon: PerMode = 5,
        sets: str = "auto",
        *,
        contraction: float = 0.999,
        max_facets: int | None = None,
        solver: str | QPSolver | None = None,
        on_early_switch: str = "raise",
    ) -> None:
        super().__init__(system, solver, on_early_switch)
        horizons = system._rules.per_mode(horizon, "horizon", limits.HORIZON)
        contraction = as_positive(contraction, "the contraction", below=1)
        as_choice(sets, "sets", ("auto", "exact", "implicit"))
        simplify = Simplifier(system.n_states, max_facets)
        funnels, cores, obstacle = None, None, f"they are too costly for {system.n_states} states"
        if sets == "exact" or (sets == "auto" and system.n_states <= HULL_DIMENSIONS):
            try:
                funnels = tuple(maximal_funnels(system, contraction, simplify))
            except ComplexityError as error:
                if sets == "exact":
                    raise
                obstacle = str(error).partition(";")[0]
        if funnels is None:
            cores = best_cores(system, contraction)
            funnels = tuple(implicit_funnels(system, cores, contraction))
            if sets == "auto":
                warn(
                    f"using implicit sets, whose domain is smaller than that of exact ones, as {obstacle}. "
                    "Choose with sets='implicit' or sets='exact'"
                )
        settings = {
            "horizon": horizons,
            "sets": "exact" if cores is None else "implicit",
            "contraction": contraction,
            "max_facets": simplify.chosen_facets,
        }
        loss = simplify.error if cores is None else 0.0
        self._adopt(
            Design(
                settings,
                system._rules.stages,
                horizons,
                horizons,
                funnels,
                funnels,
                contraction,
                loss,
                cores=cores,
            )
        )

    @property
    def sets(self) -> str:
        """The kind of sets in use: "exact" or "implicit"."""
        return "exact" if self._design.cores is None else "implicit"

    @property
    def arrival(self) -> tuple[int, ...]:
        """For each mode, the step after a switch by which the plan reaches the terminal set."""
        return tuple(funnel.arrival for funnel in self._design.later)
