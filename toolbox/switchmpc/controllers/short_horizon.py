"""The paper's short-horizon schemes."""

from numpy.typing import ArrayLike

from switchmpc_solvers import QPSolver

from .. import limits
from ..errors import ModelError
from ..model.mode import Mode
from ..model.system import PerMode, SwitchedSystem
from ..sets.switching import checked_timing, latest_arrivals
from .variable_horizon import SwitchingSetController


class ShortHorizonMPC(SwitchingSetController):
    """The paper's scheme for a short QP. It has the domain of a long horizon, but plans at most ``n_max`` steps.

    At each step it solves the QP of :class:`VariableHorizonMPC` with another last constraint::

        x_N lies in a set, computed offline, from which the rest of the long plan exists

    **Guarantee.** As for :class:`VariableHorizonMPC`: the limits hold for ever, and the state converges. With
    ``first_dwell``, the first mode has to last that long.

    Parameters
    ----------
    system : SwitchedSystem or Mode
        The plant.
    n_min, n_max : int or list of int
        The online horizons, which may be equal.
    n_star : int or list of int, optional
        The step after a switch by which the long plan reaches the terminal set. It needs ``1 ≤ n_star - n_star_min ≤
        dwell``. Left out, it is ``n_max``, or ``n_star_min + dwell`` where ``n_max`` is too short for that.
    n_star_min : int or list of int, optional
        How many of those steps lie in the switching set. Left out, it is ``n_min``.
    first_dwell : int or list of int, optional
        A promise that the first mode runs this long. It enlarges the domain, and the controller holds signals to it.
    contraction, terminal, max_facets
        As for :class:`VariableHorizonMPC`.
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
    >>> from switchmpc import ShortHorizonMPC
    >>> from switchmpc_demos.plants import two_mode
    >>> ShortHorizonMPC(two_mode(), n_min=2, n_max=3, n_star=4).schedule(0).horizons
    [3, 3, 2]
    """

    kind = "short-horizon"

    def __init__(
        self,
        system: SwitchedSystem | Mode,
        n_min: PerMode,
        n_max: PerMode,
        n_star: PerMode | None = None,
        n_star_min: PerMode | None = None,
        first_dwell: PerMode | None = None,
        *,
        contraction: float = 0.99,
        terminal: str = "invariant",
        max_facets: int | None = None,
        cover: ArrayLike | None = None,
        solver: str | QPSolver | None = None,
        on_early_switch: str = "raise",
        on_infeasible: str = "raise",
    ) -> None:
        super().__init__(system, solver, on_early_switch, on_infeasible, cover)
        graph = self._graph
        least, most = self._horizons(n_min, n_max)
        tail = least if n_star_min is None else graph.per_mode(n_star_min, "n_star_min", limits.HORIZON)
        if n_star is None:
            choices = zip(tail, most, latest_arrivals(graph, tail), strict=True)
            n_star = [high if high > low else latest for low, high, latest in choices]
        arrival = graph.per_mode(n_star, "n_star", limits.HORIZON)
        for mode, (last, high) in enumerate(zip(arrival, most, strict=True)):
            if last < high:
                raise ModelError(f"{graph.describe(mode)}: n_star = {last} must be at least n_max = {high}")
        opening = None if first_dwell is None else graph.per_mode(first_dwell, "first_dwell", limits.HORIZON)
        settings = {
            "n_min": least,
            "n_max": most,
            "n_star": arrival,
            "n_star_min": tail,
            "first_dwell": opening,
            "contraction": contraction,
            "terminal": terminal,
            "max_facets": max_facets,
        }
        self._build(settings, checked_timing(graph, arrival, tail, "n_star - n_star_min"), opening)
