"""The online side of every controller that steers along a funnel."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from switchmpc_solvers import BackendError

from .. import tolerances
from ..arrays import as_count
from ..errors import ModelError, SolverError
from ..geometry.body import Body
from ..geometry.polyhedron import Polyhedron
from ..sets.certificate import Checker
from ..sets.funnel import AnySet, Funnel
from ..sets.implicit import as_public
from .base import Controller
from .condensed import CondensedQP
from .conditions import check_funnels
from .design import Design
from .plan import INFEASIBLE, Plan, plan_without_input
from .schedule import Schedule, funnel_schedule, steady_from
from .workspace import Workspace

if TYPE_CHECKING:
    from .explicit import ExplicitLaw

# Pruning takes an LP a row, which pays only where a few QPs serve every step.
_MOST_QPS_PRUNED = 40
_HEADROOM = 1.01
_NOTICEABLE = 1 + tolerances.CONSTRAINT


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
        level = max(self._contraction ** max(switches - 1, 0), 1 / tolerances.LOOSEST_BOUND)
        return explicit_law(self._problem(self._key(self._rules.index(mode), elapsed, switches)), level, self._system)

    def prepare(self) -> None:
        for switches, steady in enumerate(self._steady):
            for mode, last in enumerate(steady):
                for elapsed in range(last + 1):
                    self._workspace(self._key(mode, elapsed, switches))

    def _check(self, checker: Checker) -> str:
        return check_funnels(checker, self._system, self._design, self._terminal_invariance)

    def _forget(self) -> None:
        for workspace in self._workspaces.values():
            workspace.solver.forget()

    def _key(self, mode: int, elapsed: int, switches: int) -> tuple[int, int, bool]:
        later = switches > 0 and not self._shared
        return mode, min(elapsed, self._steady[later][mode]), later

    def _problem(self, key: tuple[int, int, bool]) -> CondensedQP:
        if key not in self._problems:
            design, (mode, elapsed, later) = self._design, key
            prune = sum(self._steady[0]) + sum(self._steady[1]) + 2 * self._modes <= _MOST_QPS_PRUNED
            funnel, horizons = self._funnel(mode, int(later)), (design.n_min[mode], design.n_max[mode])
            self._problems[key] = CondensedQP(self._system.modes[mode], funnel, *horizons, elapsed, prune)
        return self._problems[key]

    def _workspace(self, key: tuple[int, int, bool]) -> Workspace:
        if key not in self._workspaces:
            try:
                self._workspaces[key] = Workspace(self._problem(key), self._solver)
            except BackendError as error:
                raise SolverError(str(error)) from error
        return self._workspaces[key]

    def _plan(self, x: list[float], mode: int, elapsed: int, switches: int, level: float, cold: bool) -> Plan:
        # This is _key written out, to spare the hot path two calls.
        later = switches > 0 and not self._shared
        steady = self._steady[later][mode]
        key = (mode, elapsed if elapsed < steady else steady, later)
        try:
            workspace = self._workspaces.get(key) or self._workspace(key)
        except SolverError as error:
            return plan_without_input(level, x, self._problem(key), error)
        if cold:
            workspace.solver.forget()
        if level == 1.0:
            return workspace.solve(x, level)
        course = level
        if not elapsed and type(domain := self._design.later[mode].sets[0]) is Body:
            gauge = domain.gauge(x)
            if gauge > level * _NOTICEABLE:
                level = min(gauge, 1.0)
        plan = workspace.solve(x, level)
        if plan.status is INFEASIBLE and level < 1:
            level = min(max(workspace.qp.least_level(np.array(x)), level) * _HEADROOM, 1.0)
            plan = workspace.solve(x, level)
            if plan.status is INFEASIBLE and level < 1:
                plan = workspace.solve(x, 1.0)
        if plan.level != course:
            plan.level_raised = True
        return plan
