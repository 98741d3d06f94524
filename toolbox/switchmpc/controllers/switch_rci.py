"""A reconstruction of the baseline of Danielson, Bridgeman and Di Cairano (2019)."""

from numpy.typing import ArrayLike

from switchmpc_solvers import QPSolver

from .. import limits
from ..geometry.simplify import Simplifier
from ..model.system import PerMode, SwitchedSystem
from ..online.design import Design
from ..sets.centring import on_safe_centres
from ..sets.families import Sets
from ..sets.funnel import Funnel
from ..sets.limit import switch_invariant
from .funnel_controller import FunnelController


class SwitchRCIMPC(FunnelController):
    """Holds the state in the mode's switch-RCI set once the dwell time has run out.

    Its domain is the limit. It keeps the constraints, and makes no promise to converge.
    ``safe_set(mode)`` is the switch-RCI set ``C_m``.

    Examples
    --------
    >>> from switchmpc_demos.plants import two_mode
    >>> round(SwitchRCIMPC(two_mode()).safe_set(0).volume, 1)
    39.1
    """

    kind = "switch-rci"
    _terminal_invariance = "input"

    def __init__(
        self,
        system: SwitchedSystem,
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
        form, (sets, chains) = on_safe_centres(form, lambda centred: switch_invariant(centred, simplify))
        funnels = tuple(
            Funnel(own, (*chain[:-1], own), len(chain) - 1) for own, chain in zip(sets, chains, strict=True)
        )
        settings = {"horizon": horizons, "max_facets": simplify.chosen_facets}
        self._accept(Design.on(Sets(form, funnels, 1.0, simplify.error), settings, horizons, cover=self._cover))
