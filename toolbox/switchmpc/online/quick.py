"""A large QP that serves many steps. It tries the quick ways to a plan first."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from switchmpc_solvers import QPSolver
from switchmpc_solvers.tolerances import RESIDUAL

from ..arrays import Array
from .lazy import LazyWorkspace, WarmStart, parameters_at
from .plan import OPTIMAL, Plan
from .prediction import Prediction
from .preview import Previewed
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
        self.forget = self._careful.forget

    @cached_property
    def _for_the_best(self) -> QuickSearch:
        return QuickSearch(StackedQP(self.qp), self.qp.weights, self._solver)

    @cached_property
    def _for_the_lqr(self) -> QuickSearch:
        """It moves the auxiliary variables alone."""
        qp = self._careful.by_lqr
        stacked = self._for_the_best.stacked if qp is self.qp else StackedQP(qp)
        return QuickSearch(stacked, np.where(qp.is_auxiliary, qp.weights, np.inf), self._solver)

    @cached_property
    def _for_a_preview(self) -> QuickSearch:
        """With a preview, variables of zero give the best path itself. This moves the auxiliary ones alone."""
        weights = np.where(self.qp.is_auxiliary, self.qp.weights, np.inf)
        return QuickSearch(self._for_the_best.stacked, weights, self._solver)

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

    def solve_ahead(self, z: list[float], previewed: Callable[[Prediction], Previewed]) -> Plan:
        ahead, stacked = previewed(self.qp.prediction), self._for_the_best.stacked
        parameters = parameters_at(self.qp.prediction, ahead.start, 1.0, 1.0, ahead.outlook.target.coordinates)
        unforced = stacked.unforced_excess(parameters, ahead.path)
        if self._is_mended(self._for_a_preview, unforced):
            return Plan(OPTIMAL, stacked.first_move.copy(), 1.0, z, ahead, None)
        if np.count_nonzero(stacked.variables):
            unforced = stacked.unforced_excess(parameters, ahead.path)
        if not self._solves(self._for_the_best, unforced):
            return self._careful.solve_ahead(z, previewed)
        return Plan(OPTIMAL, stacked.first_move.copy(), 1.0, z, ahead, stacked.variables.copy())

    def _is_lqr_safe(self, parameters: Array, target: Array | None) -> bool:
        near_rest = self._near_rest
        if near_rest is not None and near_rest.holds(parameters, target):
            self._warm_start.active = []
            return True
        if not self._lqr.ends_inside(parameters):
            return False
        excess = self._for_the_lqr.stacked.unforced_excess(parameters)
        if near_rest is not None and excess.item(excess.argmax()) <= RESIDUAL:
            near_rest.note_safe(target)
        return self._is_mended(self._for_the_lqr, excess)

    def _is_mended(self, search: QuickSearch, excess: Array) -> bool:
        """Whether the unforced plan keeps all rows, with the variables that the search moves."""
        worst = int(excess.argmax())
        if excess.item(worst) <= RESIDUAL:
            self._warm_start.active = []
            return True
        return search.can_mend(worst) and self._solves(search, excess)

    def _solves(self, search: QuickSearch, excess: Array) -> bool:
        active = search.solve(excess, search.stacked.likely(self._warm_start.active))
        if active is not None:
            self._warm_start.active = search.stacked.named(active)
        return active is not None
