"""A large QP that serves many steps. It tries the quick ways to a plan first."""

from functools import cached_property

import numpy as np

from switchmpc_solvers import QPSolver
from switchmpc_solvers.tolerances import RESIDUAL

from ..arrays import Array
from .lazy import LazyWorkspace, WarmStart, parameters_at
from .plan import OPTIMAL, Plan
from .qp import QP
from .quick_search import QuickSearch
from .rest import NearRest
from .stacked import StackedQP


class QuickWorkspace:
    """The LQR's plan comes first, as in a :class:`LazyWorkspace`. That one takes over if no plan is found here."""

    def __init__(self, qp: QP, solver: QPSolver, warm_start: WarmStart, near_rest: NearRest | None) -> None:
        """``near_rest`` is only for a QP that is always solved at a level of 1."""
        assert qp.lqr is not None
        self.qp, self._lqr, self._solver = qp, qp.lqr, solver
        self._warm_start, self._near_rest = warm_start, near_rest
        self._careful = LazyWorkspace(qp, solver, warm_start)
        self.forget, self.solve_ahead = self._careful.forget, self._careful.solve_ahead

    @cached_property
    def _for_the_best(self) -> QuickSearch:
        return QuickSearch(StackedQP(self.qp), self.qp.weights, self._solver)

    @cached_property
    def _for_the_lqr(self) -> QuickSearch:
        """It moves the auxiliary variables alone."""
        qp = self._careful.by_lqr
        stacked = self._for_the_best.stacked if qp is self.qp else StackedQP(qp)
        return QuickSearch(stacked, np.where(qp.is_auxiliary, qp.weights, np.inf), self._solver)

    def prepare(self) -> None:
        _ = self._for_the_best, self._for_the_lqr, self._lqr.prediction.first_input
        if self._near_rest is not None:
            self._near_rest.prepare()

    def solve(self, z: list[float], level: float, share: float = 1.0, *, target: Array | None = None) -> Plan:
        parameters = parameters_at(self.qp.prediction, z, level, share, target)
        if self._is_lqr_safe(parameters, target):
            prediction = self._lqr.prediction
            move = prediction.first_input.dot(parameters)
            return Plan(OPTIMAL, move if level == 1.0 else move * level, level, z, prediction, None)
        stacked = self._for_the_best.stacked
        if not self._solves(self._for_the_best, stacked.unforced_excess(parameters)):
            return self._careful.solve(z, level, share, target=target)
        return Plan(OPTIMAL, stacked.first_move * level, level, z, self.qp.prediction, stacked.variables * level)

    def _is_lqr_safe(self, parameters: Array, target: Array | None) -> bool:
        near_rest = self._near_rest
        if near_rest is None or not near_rest.holds(parameters, target):
            if not self._lqr.ends_inside(parameters):
                return False
            search = self._for_the_lqr
            excess = search.stacked.unforced_excess(parameters)
            worst = int(excess.argmax())
            if not excess.item(worst) <= RESIDUAL:
                return search.can_mend(worst) and self._solves(search, excess)
            if near_rest is not None:
                near_rest.note_safe(target)
        self._warm_start.active = []
        return True

    def _solves(self, search: QuickSearch, excess: Array) -> bool:
        active = search.solve(excess, search.stacked.likely(self._warm_start.active))
        if active is not None:
            self._warm_start.active = search.stacked.named(active)
        return active is not None
