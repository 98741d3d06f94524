"""The solves of plans along a course, in whichever situation the online rule tries."""

import numpy as np

from switchmpc_solvers import QPSolver

from ..arrays import Array
from ..form.course import Place
from .courses import CoursePlan, Reach
from .lazy import LazyWorkspace, WarmStart
from .memory import Memory, Situation
from .plan import Plan, in_users_terms, moved_by, predicted_by
from .qp import QP
from .soft import soft_plan
from .store import Phase, QPStore
from .target import Reference, Target
from .targets import TargetBook


class CoursePolicy:
    """Holds no state of a run."""

    def __init__(self, store: QPStore, targets: TargetBook, solver: QPSolver, warm_start: WarmStart) -> None:
        self._store, self._targets, self._solver, self._warm_start = store, targets, solver, warm_start
        self._book, self._form, self._tracks = store.courses, store.design.form, store.design.tracks
        self._is_brief = [mode.is_brief for mode in self._form.modes]

    def serves(self, now: Memory) -> bool:
        if now.upcoming is None:
            return self._is_brief[now.mode]
        return self._is_brief[now.mode] or (self._tracks and now.upcoming.left <= self._book.sight)

    def counts_on_the_announcement(self, now: Memory) -> bool:
        """Whether the sets rest on it. An earlier one only serves the cost, and the step can do without it."""
        return self._book.sets(self._store.funnels(Phase.TRACKING, 0))[now.mode].tick(now.place).later is not None

    def plan(
        self, reference: Reference | None, z: list[float], now: Memory, situation: Situation, target: Target, cold: bool
    ) -> Plan:
        """About a steady state that all modes share there is no path to add, and the sets may have any level."""
        phase, rung, _, level, set_point, share = situation
        is_about_rest = phase is not Phase.TRACKING and self._form.shares_centre
        places = self._book.places(now.place, reference)
        path, aims = (None, None) if is_about_rest else self._best_path(places, reference, target)
        off = np.subtract(z, set_point).tolist() if is_about_rest and set_point is not None else z
        if cold:
            self._warm_start.forget()
        for reach in self._book.reaches:
            qp = self._book.qp(self._store.funnels(phase, rung), places, reach)
            own_path = None if path is None else path[: len(qp.prediction.stages) + 1]
            plan = LazyWorkspace(qp, self._solver, self._warm_start, own_path).solve(off, level, share)
            if plan.u is not None:
                break
        plan = self._as_told(plan, qp, places, own_path, aims, target)
        return plan if off is z or set_point is None else moved_by(plan, z, self._targets.at_rest(now.mode, set_point))

    def soft_plan(self, z: list[float], now: Memory, reference: Reference | None, target: Target) -> Plan:
        places, layout = self._book.places(now.place, reference), self._store.layout(Phase.TRACKING, 0, now.mode)
        qp = self._book.qp(self._store.funnels(Phase.TRACKING, 0), places, Reach.WHOLE)
        path, aims = self._best_path(places, reference, target)
        plan = soft_plan(qp, layout, now.elapsed, self._solver, z, None, path)
        return self._as_told(plan, qp, places, path, aims, target)

    def _best_path(self, places: list[Place], reference: Reference | None, target: Target) -> tuple[Array, Array]:
        aims, drifts = self._book.aims_along(places, reference, target)
        return self._book.best_path(places, aims, drifts, self._book.steps), aims

    def _as_told(
        self, plan: Plan, qp: QP, places: list[Place], path: Array | None, aims: Array | None, target: Target
    ) -> Plan:
        count = len(qp.prediction.stages) + 1
        modes, zeros = [self._form.modes[place.mode] for place in places[:count]], np.zeros((count, len(qp.mode.unit)))
        course = CoursePlan(
            qp.prediction, modes, zeros if path is None else path, zeros if aims is None else aims[:count]
        )
        return in_users_terms(predicted_by(plan, course), target, self._form.is_linear)
