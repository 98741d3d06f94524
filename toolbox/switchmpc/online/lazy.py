"""Large QPs, solved on the few rows that matter: run the plan, take the rows that it breaks, and solve again."""

import numpy as np

from switchmpc_solvers import BackendError, CheckedQP, QPAnswer, QPSolver, Status
from switchmpc_solvers.checked import go_on_from
from switchmpc_solvers.tolerances import RESIDUAL

from .. import tolerances
from ..arrays import Array
from .plan import OPTIMAL, Plan, plan_without_input
from .problem import Problem


class LazyWorkspace:
    """Any back end serves, as each round is a QP of its own. A solve starts from the rows that were active last."""

    def __init__(self, problem: Problem, solver: QPSolver) -> None:
        self.problem, self._solver = problem, solver
        self._size = len(problem.mode.A)
        self._lqr_first = bool(problem.hidden.any()) and problem.prediction.is_lqr
        self._active: list[np.ndarray] = []

    def forget(self) -> None:
        self._active = []

    def solve(
        self, z: list[float], level: float, aim: Array | None = None, lqr_first: bool = True, room: float = 1.0
    ) -> Plan:
        """With ``lqr_first``, hidden variables alone get a try, so that their small cost never bends the LQR.

        ``room`` scales the sets as a level does, but not the variables, so the inputs' limits lose no accuracy.
        """
        prediction = self.problem.prediction
        looseness = min(1 / level, tolerances.LOOSEST_BOUND)
        given = np.array([*(value / level for value in z), *(() if aim is None else aim.tolist()), room, looseness])
        if (unforced := self.problem.unforced_rows) is not None:
            values = unforced.dot(given)
            if values.item(values.argmax()) <= RESIDUAL:
                return Plan(OPTIMAL, prediction.first_input.dot(given) * level, level, z, prediction, None)
        path, excess = self.problem.excess(given, None)
        worst = max((values.item(values.argmax()) for values in excess), default=0.0)
        if worst > tolerances.HOPELESS:
            return plan_without_input(level, z, prediction)
        moves, relaxation = None, 0.0
        if worst > RESIDUAL:
            search = _Search(self.problem, self._solver, given)
            search.take(self._active)
            if not (lqr_first and self._lqr_first and search.by_hidden_variables(excess)):
                answer = search.by_all_variables(excess)
                if answer.x is None:
                    self.forget()
                    return plan_without_input(level, z, prediction, answer.error)
                path, moves, relaxation = search.path, answer.x, answer.relaxation
            self._active = search.active()
        plan = Plan(OPTIMAL, path[0, self._size :] * level, level, z, prediction, moves)
        if relaxation:
            plan.relaxation = relaxation
        return plan

    def least_level(self, z: Array) -> float:
        """A feasible level just above the least, or inf."""
        state = z.tolist()
        low, high = max(self.problem.mode.X.gauge(z) / tolerances.LOOSEST_BOUND, tolerances.LEAST_LEVEL), 1.0
        if not self.solve(state, high, lqr_first=False).feasible:
            return np.inf
        while high > tolerances.LEVEL_STEP * low:
            middle = np.sqrt(low * high)
            low, high = (low, middle) if self.solve(state, middle, lqr_first=False).feasible else (middle, high)
        return float(high)


class _Search:
    """The rows taken so far in one solve."""

    def __init__(self, problem: Problem, solver: QPSolver, given: Array) -> None:
        self._problem, self._solver, self._given = problem, solver, given
        self._taken = [np.empty(0, dtype=np.intp) for _ in problem.blocks]
        self._G, self._h = np.empty((0, len(problem.weights))), np.empty(0)
        self._excess: list[Array] = []
        self.path = np.empty(0)

    def take(self, picks: list[np.ndarray]) -> None:
        parts = [(self._G, self._h)]
        for block, picked in enumerate(picks):
            if len(picked):
                G, bounds = self._problem.rows(block, picked)
                parts.append((G, bounds @ self._given))
                self._taken[block] = np.concatenate([self._taken[block], picked])
        self._G, self._h = (np.concatenate(part) for part in zip(*parts, strict=True))

    def _take_broken(self, excess: list[Array], allowed: float) -> bool:
        """Take the worst new rows of each step. Return whether there were any."""
        picks = []
        for block, values, taken in zip(self._problem.blocks, excess, self._taken, strict=True):
            broken = values > allowed
            broken.flat[taken] = False
            most = 3 + block.rows.G.shape[1] + (values.shape[1] if not block.rows.H.size else block.rows.H.shape[1])
            if values.shape[1] > most and np.count_nonzero(broken) > most:
                ranked = np.where(broken, values, 0.0)
                broken &= ranked >= np.partition(ranked, -most, axis=1)[:, -most, None]
            picks.append(np.flatnonzero(broken))
        self.take(picks)
        return any(map(len, picks))

    def _prepared(self, rows: np.ndarray | slice, columns: np.ndarray, earlier: CheckedQP | None) -> CheckedQP:
        program = CheckedQP(np.diag(self._problem.weights[columns]), self._G[rows][:, columns], self._solver)
        if earlier is not None:
            go_on_from(earlier, program)
        return program

    def _run(self, columns: np.ndarray, values: Array) -> Array:
        moves = np.zeros(len(self._problem.weights))
        moves[columns] = values
        self.path, self._excess = self._problem.excess(self._given, moves)
        return moves

    def by_hidden_variables(self, excess: list[Array]) -> bool:
        """Whether the unconstrained plan can be shown safe. A refusal is not checked, as the full QP follows."""
        self._take_broken(excess, RESIDUAL)
        program = None
        while True:
            matters = (np.abs(self._G) > tolerances.ROUNDING) & self._problem.hidden
            rows, columns = matters.any(axis=1), matters.any(axis=0)
            if (self._h[~rows] < -RESIDUAL).any():
                return False
            try:
                program = self._prepared(rows, columns, program)
                status, values = program.unchecked(np.zeros(columns.sum()), self._h[rows])
                if status != Status.OPTIMAL or values is None:
                    return False
                moves = self._run(columns, values)
            except Exception:  # the full QP meets the same fault again, and reports it
                return False
            if not (self._G @ moves - self._h).max() <= RESIDUAL:
                return False
            if not self._take_broken(self._excess, RESIDUAL):
                return True

    def by_all_variables(self, excess: list[Array]) -> QPAnswer:
        self._take_broken(excess, RESIDUAL)
        program = None
        while True:
            columns = np.abs(self._G).max(axis=0) > tolerances.ROUNDING
            columns[0] = True
            try:
                program = self._prepared(slice(None), columns, program)
                answer = program.solve(np.zeros(columns.sum()), self._h)
            except BackendError as error:
                return QPAnswer(Status.FAILED, None, error=error)
            if answer.x is None:
                return answer
            moves = self._run(columns, answer.x)
            if not self._take_broken(self._excess, answer.relaxation + RESIDUAL):
                return answer._replace(x=moves)

    def active(self) -> list[np.ndarray]:
        """The rows that are active, and the same rows a step earlier, where they will be next."""
        picks = []
        for values, taken in zip(self._excess, self._taken, strict=True):
            tight = taken[values.flat[taken] > -tolerances.CONSTRAINT]
            picks.append(np.union1d(tight, tight[tight >= values.shape[1]] - values.shape[1]))
        return picks
