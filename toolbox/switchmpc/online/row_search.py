"""One solve of a large QP on the few rows that matter: run the plan, take the rows that it breaks, and solve again."""

from collections.abc import Callable

import numpy as np

from switchmpc_solvers import BackendError, CheckedQP, QPAnswer, QPSolver, Status
from switchmpc_solvers.checked import go_on_from
from switchmpc_solvers.tolerances import FEASIBLE, RESIDUAL

from .. import tolerances
from ..arrays import Array
from .prediction import PAIR_AT
from .qp import QP

# For each block, some of its rows, counted step by step.
Picks = list[np.ndarray]

NO_ROWS = np.empty(0, dtype=np.intp)
_INFEASIBLE = QPAnswer(Status.INFEASIBLE, None)


class RowSearch:
    """Any back end serves, as each round is a QP of its own. ``first`` gives rows that are likely to be needed.

    ``points`` and ``reference`` are those of the latest plan. A ``path`` is added to the ``[z, v]`` of its steps.
    """

    def __init__(
        self, qp: QP, solver: QPSolver, parameters: Array, first: Callable[[], Picks] = list, path: Array | None = None
    ) -> None:
        self._qp, self._solver, self._parameters, self._path = qp, solver, parameters, path
        self._taken = [NO_ROWS] * len(qp.blocks)
        self._G, self._h = np.empty((0, len(qp.weights))), np.empty(0)
        self.points, self.reference, self._excess = qp.excess(parameters, None, path)
        self._unforced = self._excess
        self._worst = max((values.item(values.argmax()) for values in self._excess), default=0.0)
        if RESIDUAL < self._worst <= tolerances.HOPELESS:
            self._take(first())
            self._take_broken(RESIDUAL)

    def _take(self, picks: Picks) -> None:
        parts = [(self._G, self._h)]
        for block, picked in enumerate(picks):
            if len(picked):
                G, bounds = self._qp.rows(block, picked)
                h = bounds @ self._parameters if self._path is None else -self._unforced[block].flat[picked]
                parts.append((G, h))
                self._taken[block] = np.concatenate([self._taken[block], picked])
        if len(parts) > 1:
            self._G, self._h = (np.concatenate(part) for part in zip(*parts, strict=True))

    def _take_broken(self, allowed: float) -> bool:
        """Return whether there were any new ones. Rows with auxiliary variables wait until the plan itself stands."""
        for with_auxiliary in (False, True):
            picks = [
                self._worst_new(index, allowed) if bool(block.constraint.rows.G.size) == with_auxiliary else NO_ROWS
                for index, block in enumerate(self._qp.blocks)
            ]
            if any(map(len, picks)):
                self._take(picks)
                return True
        return False

    def _worst_new(self, block: int, allowed: float) -> np.ndarray:
        """Of each step, about as many rows as can be active there."""
        values, (H, G, J) = self._excess[block], self._qp.blocks[block].constraint.rows
        if values.item(values.argmax()) <= allowed:
            return NO_ROWS
        broken = values > allowed
        broken.flat[self._taken[block]] = False
        most = G.shape[1] + (H.shape[1] if H.shape[1] > PAIR_AT else J.shape[1] + 1)
        if values.shape[1] > most and np.count_nonzero(broken) > most:
            for line, own in zip(values, broken, strict=True):
                if len(worst := line[own]) > most:
                    own &= line >= np.partition(worst, -most)[-most]
        return broken.ravel().nonzero()[0]

    def _program(self, rows: np.ndarray, columns: np.ndarray, weights: Array, earlier: CheckedQP | None) -> CheckedQP:
        program = CheckedQP(np.diag(weights[columns]), self._G[rows][:, columns], self._solver)
        if earlier is not None:
            go_on_from(earlier, program)
        return program

    def _run(self, columns: np.ndarray, values: Array) -> Array:
        variables = np.zeros(len(self._qp.weights))
        variables[columns] = values
        self.points, self.reference, self._excess = self._qp.excess(self._parameters, variables, self._path)
        return variables

    def _movable(self, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows that some free variable moves, and the free variables that move some row."""
        matters = (np.abs(self._G) > tolerances.ROUNDING) & free
        return matters.any(axis=1), matters.any(axis=0)

    def by_auxiliary_variables(self) -> bool:
        """Whether the unconstrained plan can be shown safe. A refusal is not checked, as the full QP follows."""
        if not len(self._h) or not self._qp.is_auxiliary.any():
            return self._worst <= RESIDUAL
        program = None
        while True:
            rows, columns = self._movable(self._qp.is_auxiliary)
            if (self._h[~rows] < -RESIDUAL).any():
                return False
            try:
                program = self._program(rows, columns, self._qp.weights, program)
                status, values = program.unchecked(np.zeros(columns.sum()), self._h[rows])
                if status != Status.OPTIMAL or values is None:
                    return False
                variables = self._run(columns, values)
            except Exception:  # the full QP meets the same fault again, and reports it
                return False
            if not (self._G @ variables - self._h).max() <= RESIDUAL:
                return False
            if not self._take_broken(RESIDUAL):
                return True

    def solve(self, weights: Array) -> QPAnswer:
        """A weight of inf holds its variable at zero."""
        if not self._worst <= tolerances.HOPELESS:
            return _INFEASIBLE
        answer, program, free = QPAnswer(Status.OPTIMAL, np.zeros(len(weights))), None, weights < np.inf
        while len(self._h):
            rows, columns = self._movable(free)
            widening = -self._h[~rows].min(initial=0.0)
            if widening > FEASIBLE:
                return _INFEASIBLE
            if rows.any():
                try:
                    program = self._program(rows, columns, weights, program)
                    answer = program.solve(np.zeros(columns.sum()), self._h[rows])
                except BackendError as error:
                    return QPAnswer(Status.FAILED, None, error=error)
                if answer.x is None:
                    return answer
                answer = answer._replace(x=self._run(columns, answer.x))
            if widening > max(answer.relaxation, RESIDUAL):
                answer = answer._replace(relaxation=widening)
            if not self._take_broken(answer.relaxation + RESIDUAL):
                break
        return answer

    def active(self) -> Picks:
        """Return the rows that are active, and the same rows a step earlier, where they will be next."""
        picks = []
        for values, taken in zip(self._excess, self._taken, strict=True):
            if not len(taken):
                picks.append(taken)
                continue
            tight = taken[values.flat[taken] > -tolerances.CONSTRAINT]
            earlier = tight[tight >= values.shape[1]] - values.shape[1]
            picks.append(np.union1d(tight, earlier) if len(earlier) else np.sort(tight))
        return picks
