"""The online side of every controller that steers along a funnel."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from switchmpc_solvers import BackendError, CheckedQP, Status

from .. import tolerances
from ..arrays import Array, as_count
from ..errors import ModelError
from ..geometry.body import Body
from ..geometry.polyhedron import Polyhedron
from ..sets.certificate import Checker
from ..sets.funnel import AnySet, Funnel
from ..sets.implicit import as_public
from .base import Controller
from .condensed import CondensedQP
from .conditions import check_funnels
from .design import Design
from .plan import INFEASIBLE, OPTIMAL, SOLVER_FAILURE, Plan
from .schedule import Schedule, funnel_schedule, steady_from

if TYPE_CHECKING:
    from .explicit import ExplicitLaw

# Pruning takes an LP a row, which pays only where a few QPs serve every step.
_MOST_QPS_PRUNED = 40
_HEADROOM = 1.01
_HOPELESS = -1e9
_LOOSEST = tolerances.LOOSEST_BOUND


class FunnelController(Controller):
    """What all controllers but :class:`MinMaxMPC` offer on top of :class:`Controller`."""

    # How the terminal set is known to be invariant: under "lqr", by some "input", or "not" at all.
    _terminal_invariance = "lqr"

    def _adopt(self, design: Design) -> None:
        super()._adopt(design)
        self._shared = all(first is later for first, later in zip(design.first, design.later, strict=True))
        self._steady = tuple(list(map(steady_from, funnels, design.n_min)) for funnels in (design.first, design.later))

    def _funnel(self, mode: int | str, switches: int) -> Funnel:
        funnels = self._design.later if as_count(switches, "switches", least=0) else self._design.first
        return funnels[self._rules.index(mode)]

    def _public(self, given: AnySet) -> Any:
        return (
            self._system._public(given) if isinstance(given, Body) else as_public(given, self._system._states.captions)
        )

    def domain(self, mode: int | str) -> Any:
        return self._public(self._funnel(mode, 0).sets[0])

    def safe_set(self, mode: int | str, switches: int = 0) -> Any:
        """Return the set that holds the state, at level 1, whenever ``mode`` may be left."""
        return self._public(self._funnel(mode, switches).safe)

    def terminal_set(self, mode: int | str, switches: int = 0) -> Polyhedron:
        """Return the set at the end of the mode's funnel, at level 1."""
        return self._public(self._funnel(mode, switches).sets[-1])

    def funnel(self, mode: int | str, switches: int = 0) -> list[Any]:
        """Return the sets ``G[0]`` to ``G[a]``, at level 1: from the domain to the terminal set."""
        return [self._public(each) for each in self._funnel(mode, switches).sets]

    def schedule(self, mode: int | str, switches: int = 0) -> Schedule:
        index = self._rules.index(mode)
        return funnel_schedule(self._funnel(index, switches), self._design.n_min[index], self._design.n_max[index])

    def to_explicit(self, mode: int | str = 0, elapsed: int = 0, switches: int = 0) -> ExplicitLaw:
        """Return the piecewise affine law of the QP that :meth:`evaluate` solves for these arguments.

        It is the law at that interval's own level, which it never raises.
        """
        from .explicit import explicit_law

        if self._design.cores is not None:
            raise ModelError("an explicit law needs exact sets, and this design has implicit ones")
        elapsed, switches = as_count(elapsed, "elapsed", least=0), as_count(switches, "switches", least=0)
        level = max(self._contraction ** max(switches - 1, 0), 1 / _LOOSEST)
        return explicit_law(self._workspace(self._rules.index(mode), elapsed, switches)[0], level, self._system)

    def prepare(self) -> None:
        for switches, steady in enumerate(self._steady):
            for mode, last in enumerate(steady):
                for elapsed in range(last + 1):
                    self._workspace(mode, elapsed, switches)

    def _check(self, checker: Checker) -> str:
        return check_funnels(checker, self._system, self._design, self._terminal_invariance)

    def _forget(self) -> None:
        for _, solver, _ in self._workspaces.values():
            solver.forget()

    def _workspace(self, mode: int, elapsed: int, switches: int) -> tuple[CondensedQP, CheckedQP, Array]:
        later = switches > 0 and not self._shared
        key = (mode, min(elapsed, self._steady[later][mode]), later)
        if key not in self._workspaces:
            if key not in self._problems:
                design = self._design
                prune = sum(self._steady[0]) + sum(self._steady[1]) + 2 * self._modes <= _MOST_QPS_PRUNED
                horizons = design.n_min[mode], design.n_max[mode]
                self._problems[key] = CondensedQP(
                    self._system.modes[mode], self._funnel(mode, int(later)), *horizons, key[1], prune
                )
            qp = self._problems[key]
            self._workspaces[key] = (qp, CheckedQP(np.diag(qp.weights), qp.G, self._solver), np.zeros(len(qp.weights)))
        return self._workspaces[key]

    def _plan(self, x: list[float], mode: int, elapsed: int, switches: int, level: float, cold: bool) -> Plan:
        later = switches > 0 and not self._shared
        steady = self._steady[later][mode]
        workspace = self._workspaces.get((mode, elapsed if elapsed < steady else steady, later))
        if workspace is None:
            try:
                workspace = self._workspace(mode, elapsed, switches)
            except BackendError as error:
                return self._failed(x, self._problems[mode, min(elapsed, steady), later], level, error)
        if cold:
            workspace[1].forget()
        if level == 1:
            return self._solve(workspace, x, level)
        course = level
        if not elapsed and isinstance(domain := self._design.later[mode].sets[0], Body):
            gauge = domain.gauge(np.array(x))
            if gauge > level * (1 + tolerances.CONSTRAINT):
                level = min(gauge, 1.0)
        plan = self._solve(workspace, x, level)
        if plan.status is INFEASIBLE and level < 1:
            level = min(max(workspace[0].least_level(np.array(x)), level) * _HEADROOM, 1.0)
            plan = self._solve(workspace, x, level)
            if plan.status is INFEASIBLE and level < 1:
                plan = self._solve(workspace, x, 1.0)
        if plan.level != course:
            plan.level_raised = True
        return plan

    def _solve(self, workspace: tuple[CondensedQP, CheckedQP, Array], x: list[float], level: float) -> Plan:
        """The hot path. Short vectors are handled as lists, which is faster than NumPy at this size."""
        qp, solver, no_gradient = workspace
        if level == 1:
            h = qp.bounds.dot([*x, 1.0, 1.0])
        else:
            inverse = 1 / level
            h = qp.bounds.dot([*[value * inverse for value in x], 1.0, inverse if inverse < _LOOSEST else _LOOSEST])
        tightest = h.item(h.argmin())
        if tightest >= 0:
            return Plan(OPTIMAL, qp.gains[0].dot(x), level, x, qp, None)
        if tightest < _HOPELESS:
            return Plan(INFEASIBLE, None, level, x, qp, None)
        status, moves, relaxation, error = solver.solve(no_gradient, h)
        if moves is None:
            return (
                Plan(INFEASIBLE, None, level, x, qp, None)
                if status is Status.INFEASIBLE
                else self._failed(x, qp, level, error)
            )
        first = moves[: len(qp.law)].tolist()
        plan = Plan(
            OPTIMAL,
            qp.law.dot(x + (first if level == 1 else [value * level for value in first])),
            level,
            x,
            qp,
            moves,
        )
        if relaxation:
            plan.relaxation = relaxation
        return plan

    @staticmethod
    def _failed(x: list[float], qp: CondensedQP, level: float, error: Exception | None) -> Plan:
        plan = Plan(SOLVER_FAILURE, None, level, x, qp, None)
        plan._error = error
        return plan
