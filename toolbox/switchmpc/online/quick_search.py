"""The usual solve of a large QP, in few NumPy calls. It finds a plan that keeps all rows, or it gives up.

It widens no row, and does not tell a solver's failure from a QP with no plan. The search in ``row_search.py`` does.
"""

import numpy as np

from switchmpc_solvers import BackendError, QPSolver
from switchmpc_solvers.lp import least_violation
from switchmpc_solvers.tolerances import FEASIBLE, RESIDUAL
from switchmpc_solvers.unchecked import try_qp

from .. import tolerances
from ..arrays import Array
from .stacked import StackedQP

# A round takes in all rows that are broken, if they are few. Otherwise it takes the worst of all, and of each step.
_FEW = 48
_WORST = 24


class QuickSearch:
    """Minimises ``Σ weights * w²``. A weight of inf holds its variable at zero."""

    def __init__(self, stacked: StackedQP, weights: Array, solver: QPSolver, insists: bool = True) -> None:
        """A search that ``insists`` goes on where the back end stalls. It takes longer to give up where no plan is."""
        self.stacked, self._solver, self._insists = stacked, solver, insists
        free = np.flatnonzero(weights < np.inf)
        self._free = slice(len(weights)) if len(free) == len(weights) else free
        self._cost = np.diag(weights[free])
        self._last_rows: list[int] = []

    def can_mend(self, row: int) -> bool:
        """Whether some free variable moves the row."""
        return max(map(abs, self.stacked.row(row)[self._free].tolist()), default=0.0) > tolerances.ROUNDING

    def solve(self, excess: Array, likely: list[int]) -> list[int] | None:
        """Go on from the ``excess`` of the unforced plan. Return the rows that are active, or None on giving up.

        The answer is then the stacked QP's latest plan. The ``likely`` rows are taken in from the start.
        """
        stacked, worst = self.stacked, int(excess.argmax())
        self._last_rows = []
        if excess.item(worst) <= RESIDUAL:
            return []
        if not excess.item(worst) <= tolerances.HOPELESS:
            return None
        bounds = -excess
        new = {worst, *likely} if likely else self._worst_rows(excess)
        taken: list[int] = []
        active: list[int] = []
        G = np.empty((0, len(self._cost)))
        while new and new.isdisjoint(taken):
            self._last_rows = [*taken, *new]
            picked, rows = self._movable(sorted(new), bounds)
            if not picked:
                return None
            taken += picked
            G = np.concatenate([G, rows])
            variables, active = try_qp(self._solver, self._cost, G, bounds.take(taken), active, self._insists)
            if variables is None:
                return None
            stacked.variables[self._free] = variables
            excess = stacked.excess()
            if excess.item(excess.argmax()) <= RESIDUAL:
                return [taken[row] for row in active]
            new = self._worst_rows(excess)
        return None

    def is_infeasible(self, parameters: Array) -> bool:
        """After giving up: whether an LP shows that the rows taken so far leave no plan."""
        if not self._last_rows:
            return False
        G = self.stacked.rows(sorted(self._last_rows))
        h = -G[:, -len(parameters) :].dot(parameters)
        try:
            return least_violation(G[:, self._free], h).value > FEASIBLE
        except BackendError:
            return False

    def _movable(self, picked: list[int], bounds: Array) -> tuple[list[int], Array]:
        """Return the rows that some free variable moves, and their matrix. If another one is broken, return none."""
        rows = np.ascontiguousarray(self.stacked.rows(picked)[:, self._free])
        is_moved = np.abs(rows).max(1, initial=0.0) > tolerances.ROUNDING
        if np.count_nonzero(is_moved) == len(picked):
            return picked, rows
        if (bounds.take(picked)[~is_moved] < -RESIDUAL).any():
            return [], rows[:0]
        return np.compress(is_moved, picked).tolist(), rows[is_moved]

    def _worst_rows(self, excess: Array) -> set[int]:
        broken = (excess > RESIDUAL).nonzero()[0]
        if len(broken) <= _FEW:
            return set(broken.tolist())
        worst = broken[excess[broken].argpartition(-_WORST)[-_WORST:]]
        return {*worst.tolist(), *self.stacked.worst_of_each_step(broken)}
