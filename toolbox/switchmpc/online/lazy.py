"""A large QP with its solver. Each solve starts from the rows that were active last."""

from collections.abc import Callable
from functools import partial

import numpy as np

from switchmpc_solvers import QPSolver
from switchmpc_solvers.tolerances import RESIDUAL

from .. import tolerances
from ..arrays import Array
from .blocks import Block
from .plan import OPTIMAL, Plan, plan_without_input
from .prediction import PAIR_AT, Prediction, Scale
from .preview import Previewed
from .qp import QP
from .row_search import NO_ROWS, Picks, RowSearch
from .stacked import NamedRow


class WarmStart:
    """The rows that were active last. The QPs of one run share it, as most blocks are the same from age to age.

    A quick search keeps its own in ``active``.
    """

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._blocks: list[Block] = []
        self._picks: Picks = []
        self.active: list[NamedRow] = []

    def note(self, blocks: list[Block], picks: Picks) -> None:
        self._blocks, self._picks = blocks, picks

    def rows_for(self, blocks: list[Block]) -> Picks:
        if blocks is self._blocks:
            return self._picks
        if not any(map(len, self._picks)):
            return []
        known = {id(old.constraint): (old, picked) for old, picked in zip(self._blocks, self._picks, strict=True)}
        picks = []
        for block in blocks:
            old, picked = known.get(id(block.constraint), (block, NO_ROWS))
            if len(picked):
                picked = picked + (old.first - block.first) * len(block.constraint.rows.H)
                picked = picked[(picked >= 0) & (picked < block.size)]
            picks.append(picked)
        return picks


class LazyWorkspace:
    def __init__(
        self, qp: QP, solver: QPSolver, warm_start: WarmStart | None = None, path: Array | None = None
    ) -> None:
        """A ``path`` is added to the ``[z, v]`` of each step. Its plans are solved at a level of 1."""
        self.qp, self._solver, self._warm_start, self._path = qp, solver, warm_start or WarmStart(), path
        self.by_lqr = qp
        if qp.lqr is not None and qp.lqr.prediction is not qp.prediction:
            self.by_lqr = QP(qp.lqr.prediction, qp.blocks)

    def forget(self) -> None:
        self._warm_start.forget()

    def solve(
        self,
        z: list[float],
        level: float,
        share: float = 1.0,
        *,
        target: Array | None = None,
        lqr_first: bool = True,
        set_scale: float = 1.0,
    ) -> Plan:
        """With ``lqr_first``, auxiliary variables alone get a try, so that their small cost never bends the LQR.

        ``set_scale`` acts on the sets as a level does, but not on the variables, so the inputs' limits lose no digits.
        """
        qp, search = self.qp, None
        parameters = parameters_at(qp.prediction, z, level, share, target, set_scale)
        if lqr_first and qp.lqr is not None and qp.lqr.ends_inside(parameters):
            prediction, unforced = qp.lqr.prediction, self.by_lqr.unforced_rows if self._path is None else None
            if unforced is None or (values := unforced.dot(parameters)).item(values.argmax()) > RESIDUAL:
                search = self._search(self.by_lqr, parameters)
            if search is None or search.by_auxiliary_variables():
                if search is not None:
                    self._warm_start.note(qp.blocks, search.active())
                move = prediction.first_input.dot(parameters) * level
                return Plan(
                    OPTIMAL, move if self._path is None else move + self._path[0, len(z) :], level, z, prediction, None
                )

        if search is None or self.by_lqr is not qp:
            search = self._search(qp, parameters)
        answer = search.solve(qp.weights)
        if answer.x is None:
            self.forget()
            return plan_without_input(level, z, qp.prediction, answer.error)
        self._warm_start.note(qp.blocks, search.active())
        plan = Plan(OPTIMAL, search.points[0, PAIR_AT + len(z) :] * level, level, z, qp.prediction, answer.x * level)
        plan.relaxation = answer.relaxation
        return plan

    def solve_ahead(self, z: list[float], previewed: Callable[[Prediction], Previewed]) -> Plan:
        """With a preview, variables of zero give the best path itself, so the LQR's plan needs no other cost."""
        qp, ahead = self.qp, previewed(self.qp.prediction)
        parameters = parameters_at(qp.prediction, ahead.start, 1.0, 1.0, ahead.outlook.target.coordinates)
        search = RowSearch(qp, self._solver, parameters, partial(self._warm_start.rows_for, qp.blocks), ahead.path)
        variables, relaxation = None, 0.0
        if not search.by_auxiliary_variables():
            _, variables, relaxation, error = search.solve(qp.weights)
            if variables is None:
                self.forget()
                return plan_without_input(1.0, z, qp.prediction, error)
        self._warm_start.note(qp.blocks, search.active())
        plan = Plan(OPTIMAL, search.points[0, PAIR_AT + len(z) :].copy(), 1.0, z, ahead, variables)
        plan.relaxation = relaxation
        return plan

    def least_scale(self, z: list[float], level: float, target: Array | None) -> float:
        """Return that of the sets, for a prediction whose slack finds it. Without a plan it is inf."""
        parameters = parameters_at(self.qp.prediction, z, level, 1.0, None if target is None else target / level, 0.0)
        search = RowSearch(self.qp, self._solver, parameters, list, None if self._path is None else self._path / level)
        return np.inf if search.solve(self.qp.weights).x is None else float(search.points[0, Scale.SETS])

    def _search(self, qp: QP, parameters: Array) -> RowSearch:
        return RowSearch(qp, self._solver, parameters, partial(self._warm_start.rows_for, self.qp.blocks), self._path)


def parameters_at(
    prediction: Prediction, z: list[float], level: float, share: float, target: Array | None, set_scale: float = 1.0
) -> Array:
    scaled = z if level == 1.0 else [value / level for value in z]
    return prediction.parameters(scaled, target, set_scale, min(share / level, tolerances.LOOSEST_BOUND))
