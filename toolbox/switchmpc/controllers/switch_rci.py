"""A reconstruction of the baseline of Danielson, Bridgeman and Di Cairano (2019)."""

from numpy.typing import ArrayLike

from switchmpc_solvers import QPSolver

from .. import limits
from ..geometry.simplify import Simplifier
from ..model.mode import Mode
from ..model.system import PerMode, SwitchedSystem
from ..online.design import Design
from ..sets.centring import on_safe_centres
from ..sets.families import Sets
from ..sets.funnel import Funnel
from ..sets.limit import switch_invariant
from .funnel_controller import FunnelController


class SwitchRCIMPC(FunnelController):
    """A baseline, reconstructed after Danielson, Bridgeman and Di Cairano (2019).

    At each step it solves this QP::

        minimise    sum of |x_i|²_Q + |u_i|²_R over the horizon + |x_N|²_P
        subject to  x_(i+1) = A x_i + B u_i, within the mode's limits
                    the state lies in the mode's switch-robust control invariant set once the dwell time has run out

    :meth:`safe_set` returns that set.

    **Guarantee.** From a start in :meth:`domain`, the limits hold for ever under all switching that keeps the dwell
    times. The domain is as large as any controller's can be. Convergence is not promised.

    Parameters
    ----------
    system : SwitchedSystem or Mode
        The plant.
    horizon : int or list of int
        The steps that the QP plans.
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
    >>> from switchmpc import SwitchRCIMPC
    >>> from switchmpc_demos.plants import two_mode
    >>> round(SwitchRCIMPC(two_mode()).safe_set(0).volume, 1)
    39.1
    """

    kind = "switch-rci"
    _terminal_invariance = "input"

    def __init__(
        self,
        system: SwitchedSystem | Mode,
        horizon: PerMode = 5,
        *,
        max_facets: int | None = None,
        cover: ArrayLike | None = None,
        solver: str | QPSolver | None = None,
        on_early_switch: str = "raise",
        on_infeasible: str = "raise",
    ) -> None:
        super().__init__(system, solver, on_early_switch, on_infeasible, cover)
        horizons = self._graph.per_mode(horizon, "horizon", limits.HORIZON)
        form = self._form()
        simplify = Simplifier(form.size, max_facets)
        form, (sets, chains, _) = on_safe_centres(form, lambda centred: switch_invariant(centred, simplify))
        funnels = tuple(
            Funnel(own, (*chain[:-1], own), len(chain) - 1) for own, chain in zip(sets, chains, strict=True)
        )
        settings = {"horizon": horizons, "max_facets": simplify.chosen_facets}
        self._accept(Design.on(Sets(form, funnels, 1.0, simplify.error), settings, horizons, cover=self._cover))
