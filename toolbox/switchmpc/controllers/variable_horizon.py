"""The paper's controller."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from switchmpc_solvers import QPSolver

from .. import limits, tolerances
from ..arrays import as_choice, as_positive
from ..errors import ModelError, warn
from ..geometry.simplify import Simplifier
from ..model.mode import Mode
from ..model.polyhedron import Polyhedron
from ..model.system import PerMode, SwitchedSystem
from ..online.design import Design
from ..sets.families import Sets
from ..sets.funnel import Timing
from ..sets.switching import checked_timing, switching_design
from .funnel_controller import FunnelController


class SwitchingSetController(FunnelController):
    """A controller on the paper's switching set."""

    @property
    def switching_set(self) -> Polyhedron:
        """``Ξ``: a state in it can take a switch to any mode."""
        return self._public(0, self._design.named_sets["switching_set"][0])

    def _exported_sets(self) -> dict[str, Any]:
        return super()._exported_sets() | {"switching_set": self._shown(0, self._design.named_sets["switching_set"][0])}

    def _adopt(self, design: Design) -> None:
        super()._adopt(design)
        self._terminal_invariance = "not" if design.settings.get("terminal") == "dwell-time" else "lqr"

    def _horizons(self, n_min: PerMode, n_max: PerMode) -> tuple[tuple[int, ...], tuple[int, ...]]:
        graph = self._graph
        least, most = (
            graph.per_mode(n_min, "n_min", limits.HORIZON),
            graph.per_mode(n_max, "n_max", limits.HORIZON),
        )
        for mode, (low, high) in enumerate(zip(least, most, strict=True)):
            if high < low:
                raise ModelError(
                    f"{graph.describe(mode)}: the horizon range is negative, as n_max = {high} is below n_min = {low}"
                )
        return least, most

    def _build(
        self,
        settings: dict[str, Any],
        timing: list[Timing],
        first_dwell: tuple[int, ...] | None = None,
    ) -> None:
        form, n_min, n_max = self._form(shared=True), settings["n_min"], settings["n_max"]
        contraction = settings["contraction"] = as_positive(settings["contraction"], "the contraction", below=1)
        dwell_time = as_choice(settings["terminal"], "terminal", ("invariant", "dwell-time")) == "dwell-time"
        simplify = Simplifier(form.size, settings["max_facets"])
        settings["max_facets"] = simplify.chosen_facets
        opening, graph = timing, self._graph
        if first_dwell is not None:
            opening = [Timing(dwell, dwell + tail) for dwell, tail in zip(first_dwell, n_min, strict=True)]
            graph = graph.with_first_dwell(first_dwell)
        switching_set, first, later = switching_design(form, opening, timing, contraction, dwell_time, simplify)
        named = {"switching_set": [switching_set]}
        sets = Sets(form, tuple(later), contraction, simplify.error)
        self._accept(Design(sets, settings, graph, n_min, n_max, tuple(first), named_sets=named, cover=self._cover))
        if dwell_time:
            self._warn_unless_nested()

    def _warn_unless_nested(self) -> None:
        doubtful = []
        for mode, n_min in enumerate(self._design.n_min):
            for funnel in (self._design.opening[mode], self._design.sets.funnels[mode]):
                last = max(funnel.arrival - n_min, 0)
                if funnel.bodies[last].gauge_of(funnel.bodies[last + 1]) > 1 + tolerances.CERTIFICATE:
                    doubtful.append(self._graph.describe(mode))
        if doubtful:
            warn(
                f"with terminal='dwell-time', feasibility is not assured in {', '.join(dict.fromkeys(doubtful))}: that "
                "set is not invariant, and the QP can become infeasible inside the domain. Use terminal='invariant'"
            )


class VariableHorizonMPC(SwitchingSetController):
    """The paper's controller. Its horizon jumps to ``n_max`` at a switch, and then shrinks to ``n_min``.

    It regulates to the origin, or to the trim that all modes share. At each step it solves this QP::

        minimise    sum of |x_i|²_Q + |u_i|²_R over the horizon + |x_N|²_P
        subject to  x_(i+1) = A x_i + B u_i, within the mode's limits
                    x_i in the switching set, from n_max - n_min steps after the last switch on
                    x_N in the terminal set

    The *switching set* holds states that can take a switch to any mode. It shrinks by ``contraction`` at each switch.

    **Guarantee.** From a start in :meth:`domain`, every QP is feasible, the limits hold for ever, and the state
    converges, under all switching that keeps the dwell times.

    Parameters
    ----------
    system : SwitchedSystem or Mode
        The plant.
    n_min, n_max : int or list of int
        The horizons, with ``1 ≤ n_max - n_min ≤ dwell``. A mode that is never left may have any range.
    contraction : float
        The paper's ``λ``, in (0, 1).
    terminal : {"invariant", "dwell-time"}
        The LQR's invariant set within the switching set, or the paper's ``T∞``. The second can lose feasibility, and is
        not proved to converge.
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
    >>> from switchmpc import VariableHorizonMPC
    >>> from switchmpc_demos.plants import two_mode
    >>> mpc = VariableHorizonMPC(two_mode(), n_min=5, n_max=7)
    >>> round(mpc.switching_set.volume, 2), mpc.step([3, -2], 0).round(6)
    (39.41, array([-1.5]))
    """

    kind = "variable-horizon"

    def __init__(
        self,
        system: SwitchedSystem | Mode,
        n_min: PerMode,
        n_max: PerMode,
        contraction: float = 0.99,
        *,
        terminal: str = "invariant",
        max_facets: int | None = None,
        cover: ArrayLike | None = None,
        solver: str | QPSolver | None = None,
        on_early_switch: str = "raise",
        on_infeasible: str = "raise",
    ) -> None:
        super().__init__(system, solver, on_early_switch, on_infeasible, cover)
        least, most = self._horizons(n_min, n_max)
        settings = {
            "n_min": least,
            "n_max": most,
            "contraction": contraction,
            "terminal": terminal,
            "max_facets": max_facets,
        }
        self._build(settings, checked_timing(self._graph, most, least, "n_max - n_min"))
