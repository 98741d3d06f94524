"""The controller for a bounded additive disturbance."""

from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from switchmpc_solvers import QPSolver

from ..errors import warn
from ..model.disturbance import as_disturbances
from ..model.mode import Mode
from ..model.polyhedron import Polyhedron, polyhedron_of
from ..model.system import PerMode, SwitchedSystem, plant_of
from ..sets.robust import robust_sets
from .reaching import ReachingController


class RobustMPC(ReachingController):
    """The controller for a bounded disturbance, and for a model that may be wrong.

    The plant is ``x+ = A x + B u + f + w`` with ``w`` in ``W``. Its model may be any that the modes' ``vertices`` and
    ``gain_error`` allow, or the function that they were made from. At each step the controller solves the QP of
    :class:`MaximalDomainMPC` on the undisturbed model. Its constraints are tightened::

        under any of these models and any w in W, the next state lies in a set
        from which all later errors, w and switches can be survived

    Exact sets take each of the models by itself. Implicit sets take a bound on their error within the limits. If that
    is too large, the design keeps narrower working ranges, within which the error is smaller.

    **Guarantee.** From a start in :meth:`domain`, every QP is feasible and the limits hold for ever, under every such
    model, every disturbance in ``W`` and all switching that keeps the dwell times. If the certificate says so, and the
    model happens to be exact, the undisturbed state goes to the safe steady state nearest to the reference, once mode
    and reference stay constant. A wrong model may leave an offset, which :class:`OutputFeedbackMPC` removes. A
    reference near a limit may not be safe, so list the ones that you need in ``cover``.

    Parameters
    ----------
    system : SwitchedSystem or Mode
        The plant.
    W : Polyhedron or list of Polyhedron, optional
        The disturbance in one step: one bounded set, or one a mode. It may be flat. The design also covers ``w = 0``.
        Left out, there is none.
    horizon : int or list of int, optional
        The steps that the QP plans: one number, or one a mode. A longer one lowers the cost, and the domain stays the
        same. Left out, it is found by simulating a long move.
    sets : {"auto", "exact", "implicit"}
        Exact sets are lists of inequalities, and serve up to about four states. Implicit sets are written into the QP
        as plans for the coming modes, and serve many states. "auto" takes those that reach farther.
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
    DisturbanceTooLargeError
        If no design exists for ``W`` and the model's error. It gives the largest share of them that works, and says
        what costs most.
    ModelError
        If the plant or a setting does not suit this controller.
    DesignError
        If no safe sets are found, or they do not hold ``cover``.

    Examples
    --------
    >>> from switchmpc import Polyhedron, RobustMPC
    >>> from switchmpc_demos.plants import cart
    >>> RobustMPC(cart(), W=Polyhedron.box([0, -0.01], [0, 0.01])).verify().ok
    True
    """

    kind = "robust"

    def __init__(
        self,
        system: SwitchedSystem | Mode,
        W: Any = None,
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
        if W is None and all(model.uncertainty is None for model in plant_of(self._system).models):
            warn("RobustMPC has nothing to be robust against: W is left out, and no mode has vertices or a gain_error")
        request = self._request(sets, 1.0, max_facets)
        self._build(replace(request, disturbances=as_disturbances(request.form, W)), robust_sets, horizon)

    @property
    def W(self) -> tuple[Polyhedron, ...]:
        """The disturbances that the design covers in each mode."""
        return tuple(polyhedron_of(each.stated.shape) for each in self._design.sets.disturbances)
