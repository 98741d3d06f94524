"""The controller whose domain comes closest to the limit."""

from numpy.typing import ArrayLike

from switchmpc_solvers import QPSolver

from ..arrays import as_positive
from ..model.mode import Mode
from ..model.system import PerMode, SwitchedSystem
from ..sets.choice import chosen_sets
from ..sets.request import USUAL_CONTRACTION
from .reaching import ReachingController


class MaximalDomainMPC(ReachingController):
    """The controller to start with if the whole state is measured. It follows references.

    At each step it solves this QP for the present mode, and applies the first input::

        minimise    sum of |x_i - xs|²_Q + |u_i - us|²_R + |u_i - u_(i-1)|²_R_rate over the horizon
                    + a terminal cost + a cost on the distance from xs to the reference
        subject to  x_(i+1) = A x_i + B u_i + f, within the mode's limits
                    x_i can survive a switch, at each step at which the dwell time allows one
                    the last state can reach an invariant set about xs
                    (xs, us) is a steady state that can survive a switch

    The QP chooses the steady state too. This is tracking with an artificial reference, so no reference can make a step
    infeasible.

    **Guarantee.** From a start in :meth:`domain`, every QP is feasible and the limits hold for ever, under all
    switching that keeps the dwell times. Once mode and reference stay constant, the state goes to the safe steady state
    that is nearest to the reference. The model must be exact. With exact sets, the domain is nearly all of
    :meth:`SwitchedSystem.safe_limit` at any horizon.

    Parameters
    ----------
    system : SwitchedSystem or Mode
        The plant.
    horizon : int or list of int, optional
        The steps that the QP plans: one number, or one a mode. A longer one lowers the cost, and the domain stays the
        same. Left out, it is found by simulating a long move.
    sets : {"auto", "exact", "implicit"}
        Exact sets are lists of inequalities, and serve up to about four states. Implicit sets are written into the QP
        as plans for the coming modes, and serve many states. "auto" takes those that reach farther.
    contraction : float
        A factor in (0, 1). With no reference, the set that holds the state shrinks by it at each switch. The design
        adds smaller factors by itself where a plant needs them to settle under fast switching. The default gives way to
        a slower motion that no input reaches, and :attr:`settings` has the one in use.
    max_facets : int, optional
        Sets with more inequalities are replaced by slightly smaller ones with fewer.
    cover : array_like, optional
        States, one a row, that must be safe starts in every mode. Those that are steady states are checked as
        references too.
    solver : str or solver object, optional
        The QP solver. Left out, it is DAQP.
    on_early_switch : {"raise", "continue"}
        What a switch does that breaks the rules. See :attr:`Controller.on_early_switch`.
    on_infeasible : {"raise", "soften"}
        What a step does that has no guaranteed input. See :attr:`Controller.on_infeasible`.

    Raises
    ------
    ModelError
        If the plant or a setting does not suit this controller.
    DesignError
        If no safe sets are found, or they do not hold ``cover``.

    Examples
    --------
    >>> from switchmpc import MaximalDomainMPC, SwitchingSignal
    >>> from switchmpc_demos.plants import cart
    >>> mpc = MaximalDomainMPC(cart())
    >>> run = mpc.simulate([-1, 0], SwitchingSignal.fastest(mpc, 200), reference=[1.5, 0])
    >>> mpc.verify().ok, run.x[-1, :1].round(2)
    (True, array([1.5]))
    """

    kind = "maximal-domain"

    def __init__(
        self,
        system: SwitchedSystem | Mode,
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
