"""One condensed QP with its solver: the hot path of a step."""

from collections.abc import Callable
from struct import Struct

import numpy as np

from switchmpc_solvers import CheckedQP, QPSolver, Status
from switchmpc_solvers.tolerances import RESIDUAL

from ..tolerances import HOPELESS, LOOSEST_BOUND
from .condensed import CondensedQP
from .plan import INFEASIBLE, OPTIMAL, Plan, plan_without_input

_SOLVED = Status.OPTIMAL


class Workspace:
    """A NumPy call costs as much as a tenth of the solve, so each result is one product with one buffer.

    The buffer holds ``[w, x / c, 1, 1 / c]``.
    """

    def __init__(self, qp: CondensedQP, solver: QPSolver) -> None:
        moves, given = qp.G.shape[1], qp.bounds.shape[1]
        self.qp, self.solver = qp, CheckedQP(np.diag(qp.weights), qp.G, solver)
        self._try, self._no_gradient = self.solver.unchecked, np.zeros(moves)
        self._buffer = np.zeros(moves + given)
        self._moves, self._given = self._buffer[:moves], self._buffer[moves:]
        self._fill: Callable[..., None] = Struct(f"{given}d").pack_into
        self._offset = self._moves.nbytes
        self._prediction = qp.qp.prediction
        _, gain, factor, _ = self._prediction.stages[0]
        law = np.zeros((len(gain), moves + given))
        law[:, : len(law)], law[:, self._prediction.columns.state] = factor, gain
        self._bounds, self._gain, self._input = qp.bounds.dot, gain.dot, law.dot
        self._excess = np.asfortranarray(np.hstack([qp.G, -qp.bounds])).dot

    def forget(self) -> None:
        self.solver.forget()

    def solve(self, x: list[float], level: float, share: float = 1.0) -> Plan:
        buffer = self._buffer
        if level == 1.0:
            self._fill(buffer, self._offset, *x, 1.0, 1.0)
        else:
            z, scale = map((1 / level).__mul__, x), share / level
            self._fill(buffer, self._offset, *z, 1.0, scale if scale < LOOSEST_BOUND else LOOSEST_BOUND)
        h = self._bounds(self._given)
        tightest = h.item(h.argmin())
        if tightest >= 0.0:
            return Plan(OPTIMAL, self._gain(x), level, x, self._prediction, None)
        if tightest < -HOPELESS:
            return Plan(INFEASIBLE, None, level, x, self._prediction, None)
        try:
            status, moves = self._try(self._no_gradient, h)
            if status is _SOLVED and moves is not None and moves.ndim == 1:
                self._moves[:] = moves
                excess = self._excess(buffer)
                if excess.item(excess.argmax()) <= RESIDUAL:
                    u = self._input(buffer)
                    if level != 1.0:
                        u, moves = u * level, moves * level
                    return Plan(OPTIMAL, u, level, x, self._prediction, moves)
        except Exception:  # the checked solve meets the same fault again, and reports it
            self.solver.forget()
        answer = self.solver.solve(self._no_gradient, self._bounds(self._given))
        if answer.x is None:
            return plan_without_input(level, x, self._prediction, answer.error)
        self._moves[:] = answer.x
        plan = Plan(OPTIMAL, self._input(buffer) * level, level, x, self._prediction, answer.x * level)
        plan.relaxation = answer.relaxation
        return plan
