"""Large QPs, solved on the few rows that matter: run the plan, take the rows that it breaks, and solve again."""

import numpy as np

from switchmpc_solvers import BackendError, CheckedQP, QPAnswer, QPSolver, Status
from switchmpc_solvers.checked import go_on_from
from switchmpc_solvers.tolerances import RESIDUAL

from .. import tolerances
from ..arrays import Array
from .plan import OPTIMAL, Plan, plan_without_input
from .prediction import PAIR_AT, ROOM
from .problem import Problem

_NO_ROWS = np.empty(0, dtype=np.intp)


class LazyWorkspace:
    """Any back end serves, as each round is a QP of its own. A solve starts from the rows that were active last."""

    def __init__(self, problem: Problem, solver: QPSolver) -> None:
        self.problem, self._solver, self._by_lqr = problem, solver, problem
        if problem.lqr is not None and problem.lqr.prediction is not problem.prediction:
            self._by_lqr = Problem(problem.lqr.prediction, problem.blocks)
        self._no_aim = np.zeros(len(problem.prediction.artificial))
        self._active: list[np.ndarray] = []

    def forget(self) -> None:
        self._active = []

    def solve(
        self,
        z: list[float],
        level: float,
        share: float = 1.0,
        *,
        aim: Array | None = None,
        lqr_first: bool = True,
        room: float = 1.0,
    ) -> Plan:
        """With ``lqr_first``, hidden variables alone get a try, so that their small cost never bends the LQR.

        ``room`` scales the sets as a level does, but not the variables, so the inputs' limits lose no accuracy.
        """
        given, problem, search = self._given(z, level, share, aim, room), self.problem, None
        if lqr_first and problem.lqr is not None and problem.lqr.ends_inside(given):
            prediction, unforced = problem.lqr.prediction, self._by_lqr.unforced_rows
            if unforced is None or (values := unforced.dot(given)).item(values.argmax()) > RESIDUAL:
                search = _Search(self._by_lqr, self._solver, given, self._active)
            if search is None or search.by_hidden_variables():
                self._active = self._active if search is None else search.active()
                return Plan(OPTIMAL, prediction.first_input.dot(given) * level, level, z, prediction, None)
        if search is None or self._by_lqr is not problem:
            search = _Search(problem, self._solver, given, self._active)
        answer = search.by_all_variables()
        if answer.x is None:
            self.forget()
            return plan_without_input(level, z, problem.prediction, answer.error)
        self._active, v = search.active(), search.points[0, PAIR_AT + len(z) :]
        plan = Plan(OPTIMAL, v * level, level, z, problem.prediction, answer.x * level)
        plan.relaxation = answer.relaxation
        return plan

    def least_room(self, z: list[float], level: float, aim: Array | None) -> float:
        """For a prediction that finds it. Without a plan it is inf."""
        search = _Search(
            self.problem, self._solver, self._given(z, level, 1.0, None if aim is None else aim / level, 0.0), []
        )
        return np.inf if search.by_all_variables().x is None else float(search.points[0, ROOM])

    def _given(self, z: list[float], level: float, share: float, aim: Array | None, room: float) -> Array:
        looseness = min(share / level, tolerances.LOOSEST_BOUND)
        return np.array(
            [*(value / level for value in z), *(self._no_aim if aim is None else aim).tolist(), room, looseness]
        )


class _Search:
    """The rows taken so far in one solve."""

    def __init__(self, problem: Problem, solver: QPSolver, given: Array, first: list[np.ndarray]) -> None:
        self._problem, self._solver, self._given = problem, solver, given
        self._taken = [_NO_ROWS] * len(problem.blocks)
        self._G, self._h = np.empty((0, len(problem.weights))), np.empty(0)
        self.points, self._excess = problem.excess(given, None)
        self._worst = max((values.item(values.argmax()) for values in self._excess), default=0.0)
        if RESIDUAL < self._worst <= tolerances.HOPELESS:
            self._take(first)
            self._take_broken(RESIDUAL)

    def _take(self, picks: list[np.ndarray]) -> None:
        parts = [(self._G, self._h)]
        for block, picked in enumerate(picks):
            if len(picked):
                G, bounds = self._problem.rows(block, picked)
                parts.append((G, bounds @ self._given))
                self._taken[block] = np.concatenate([self._taken[block], picked])
        if len(parts) > 1:
            self._G, self._h = (np.concatenate(part) for part in zip(*parts, strict=True))

    def _take_broken(self, allowed: float) -> bool:
        """Return whether there were any new ones. Rows with hidden variables wait until the plan itself stands."""
        for with_hidden in (False, True):
            picks = [
                self._worst_new(index, allowed) if bool(block.hidden) == with_hidden else _NO_ROWS
                for index, block in enumerate(self._problem.blocks)
            ]
            if any(map(len, picks)):
                self._take(picks)
                return True
        return False

    def _worst_new(self, block: int, allowed: float) -> np.ndarray:
        """Of each step, about as many rows as can be active there."""
        values, (H, G, _) = self._excess[block], self._problem.blocks[block].rows
        broken, most = values > allowed, G.shape[1] + (H.shape[1] if H.shape[1] > PAIR_AT else len(H))
        broken.flat[self._taken[block]] = False
        if values.shape[1] > most and np.count_nonzero(broken) > most:
            for line, own in zip(values, broken, strict=True):
                if len(worst := line[own]) > most:
                    own &= line >= np.partition(worst, -most)[-most]
        return broken.ravel().nonzero()[0]

    def _prepared(self, rows: np.ndarray | slice, columns: np.ndarray, earlier: CheckedQP | None) -> CheckedQP:
        program = CheckedQP(np.diag(self._problem.weights[columns]), self._G[rows][:, columns], self._solver)
        if earlier is not None:
            go_on_from(earlier, program)
        return program

    def _run(self, columns: np.ndarray, values: Array) -> Array:
        moves = np.zeros(len(self._problem.weights))
        moves[columns] = values
        self.points, self._excess = self._problem.excess(self._given, moves)
        return moves

    def by_hidden_variables(self) -> bool:
        """Whether the unconstrained plan can be shown safe. A refusal is not checked, as the full QP follows."""
        if not len(self._h) or not self._problem.hidden.any():
            return self._worst <= RESIDUAL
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
            if not self._take_broken(RESIDUAL):
                return True

    def by_all_variables(self) -> QPAnswer:
        if not self._worst <= tolerances.HOPELESS:
            return QPAnswer(Status.INFEASIBLE, None)
        if not len(self._h):
            return QPAnswer(Status.OPTIMAL, np.zeros(len(self._problem.weights)))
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
            if not self._take_broken(answer.relaxation + RESIDUAL):
                return answer._replace(x=moves)

    def active(self) -> list[np.ndarray]:
        """The rows that are active, and the same rows a step earlier, where they will be next."""
        picks = []
        for values, taken in zip(self._excess, self._taken, strict=True):
            tight = taken[values.flat[taken] > -tolerances.CONSTRAINT]
            earlier = tight[tight >= values.shape[1]] - values.shape[1]
            picks.append(np.union1d(tight, earlier) if len(earlier) else np.sort(tight))
        return picks
