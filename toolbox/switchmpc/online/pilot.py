"""The online side of every controller that steers along a funnel: from a state to the QP that serves it."""

from __future__ import annotations

from typing import NamedTuple, cast

import numpy as np

from switchmpc_solvers import BackendError, QPSolver

from .. import tolerances
from ..arrays import Array
from ..errors import SolverError
from ..form.lqr import spectral_radius
from ..geometry.body import Body
from .lazy import LazyWorkspace
from .plan import INFEASIBLE, Plan, plan_without_input
from .problems import OPENING, TRACKING, Key, Problems
from .soft import soft_plan
from .targets import Reference, Target, Targets
from .workspace import Workspace

HEADROOM = 1.01
_NOTICEABLE = 1 + tolerances.CONSTRAINT
_MOST_LAZY_KEPT = 128
# An implicit design has stalled if it does not get this much nearer within its patience.
PROGRESS = 0.95


class Watch(NamedTuple):
    """The distance at the last progress, the constrained steps since, and the state that the model predicts next."""

    mark: float = np.inf
    waited: int = 0
    expected: Array | None = None


class Course(NamedTuple):
    """What a step leaves for the next: its rung, the funnel's clock, its target, and the watch on its progress."""

    rung: int
    age: int
    target: Target | None = None
    watch: Watch = Watch()


class FunnelPilot:
    """Holds the solver's workspaces, and no state of a run."""

    def __init__(self, problems: Problems, solver: QPSolver) -> None:
        self._problems, self._solver, self._design = problems, solver, problems.design
        design, modes = self._design, range(len(self._design.later))
        self.shared = all(first is later for first, later in zip(design.first, design.later, strict=True))
        self._last_ages = {
            rung: [problems.last_age(mode, rung) for mode in modes]
            for rung in (OPENING, TRACKING, *range(len(design.rungs)))
        }
        self._whole: dict[tuple[int, int, int, bool], Workspace] = {}
        self._lazy: dict[tuple[int, int, int, bool], LazyWorkspace] = {}
        self._targets: dict[tuple[int, bool], Targets] = {}
        self._latest: dict[int, tuple[tuple[bytes, bool], Target]] = {}
        self._patience: dict[tuple[int, int], int] = {}
        self.always_tracks = design.cores is not None and design.later[0].push is not None
        # Whether a run without references needs more than the clock.
        self.is_plain = not design.ladder and problems.plans(0, 0) is None

    def forget(self) -> None:
        for kept in (self._whole, self._lazy):
            for workspace in kept.values():
                workspace.forget()

    def prepare(self, tracks: bool) -> None:
        problems = self._problems
        for key in problems.regulator_keys:
            if problems.whole(key) is not None or key.age <= problems.funnel(key.mode, key.rung).entry:
                self._workspace(key)
        for mode, last in enumerate(self._last_ages[TRACKING] if tracks else ()):
            self.finder(mode, False)
            for age in range(min(last, problems.funnel(mode, TRACKING).entry) + 1):
                self._lazy_workspace(Key(mode, age, TRACKING))

    def key(self, mode: int, age: int, switches: int) -> Key:
        rung = 0 if switches or self.shared else OPENING
        return Key(mode, min(age, self._last_ages[rung][mode]), rung)

    def _workspace(self, key: Key) -> Workspace | LazyWorkspace:
        if found := self._whole.get(key) or self._lazy.get(key):
            return found
        if (qp := self._problems.whole(key)) is not None:
            try:
                self._whole[key] = Workspace(qp, self._solver)
            except BackendError as error:
                raise SolverError(str(error)) from error
            return self._whole[key]
        return self._lazy_workspace(key)

    def _lazy_workspace(self, key: Key) -> LazyWorkspace:
        if key not in self._lazy:
            if len(self._lazy) >= _MOST_LAZY_KEPT or self._problems.has_let_go():
                self._lazy.clear()
            self._lazy[key] = LazyWorkspace(self._problems.problem(key), self._solver)
        return self._lazy[key]

    def plan(
        self,
        z: list[float],
        mode: int,
        age: int,
        switches: int,
        level: float,
        cold: bool,
        rung: int = 0,
        fallback: bool = False,
    ) -> Plan:
        """The plan to the centre. The level rises if the state forces it to."""
        # This is self.key written out, to spare the hot path two calls.
        if not (switches or self.shared):
            rung = OPENING
        last = self._last_ages[rung][mode]
        key = (mode, age if age < last else last, rung, fallback)
        try:
            workspace = self._whole.get(key) or self._lazy.get(key) or self._workspace(Key(*key))
        except SolverError as error:
            return plan_without_input(level, z, self._problems.problem(Key(*key)).prediction, error)
        if cold:
            workspace.forget()
        if level == 1.0:
            return workspace.solve(z, level)
        course = level
        if not age and type(sets := self._design.rungs[rung].funnels[mode].sets) is tuple:
            gauge = sets[0].gauge(z)
            if gauge > level * _NOTICEABLE:
                level = min(gauge, 1.0)
        plan = workspace.solve(z, level)
        if plan.status is INFEASIBLE and level < 1:
            level = min(max(workspace.least_level(np.array(z)), level) * HEADROOM, 1.0)
            plan = workspace.solve(z, level)
            if plan.status is INFEASIBLE and level < 1:
                plan = workspace.solve(z, 1.0)
        if plan.level != course:
            plan.level_raised = True
        return plan

    def finder(self, mode: int, of_outputs: bool) -> Targets:
        if (mode, of_outputs) not in self._targets:
            self._targets[mode, of_outputs] = Targets(self._design.form, mode, self._problems.anchors(mode), of_outputs)
        return self._targets[mode, of_outputs]

    def target(self, mode: int, reference: Reference) -> Target:
        """The same object for as long as the reference stays."""
        name = (reference.values.tobytes(), reference.of_outputs)
        if mode not in self._latest or self._latest[mode][0] != name:
            self._latest[mode] = (name, self.finder(mode, reference.of_outputs).nearest(reference.values))
        return self._latest[mode][1]

    def steer(
        self,
        z: list[float],
        mode: int,
        elapsed: int,
        switches: int,
        level: float,
        course: Course | None,
        target: Target,
        cold: bool,
    ) -> tuple[Plan, Course]:
        """Without a ``course``, the state may lie on any rung."""
        goes_on = course is not None and _same(course.target, target)
        watch = (
            _unless_surprised(course.watch, z, self._design.form.unit) if course and goes_on and elapsed else Watch()
        )
        was_tracking = course is not None and course.rung == TRACKING
        age = course.age + 1 if course is not None and elapsed else elapsed
        if target.anchor is None and not self.always_tracks and not (was_tracking and elapsed):
            plan, rung = self._regulate(z, mode, age, switches, level, course, watch, cold)
            if plan.status is not INFEASIBLE or not (was_tracking or self._design.outermost is self._design.joined):
                return plan, Course(rung, age, target, self._watched(watch, z, plan, mode, rung, target))
        aim = self._aim(mode, target)
        for key in self._tracking_keys(mode, age, not goes_on, watch):
            workspace = self._lazy_workspace(key._replace(age=min(key.age, self._last_ages[TRACKING][mode])))
            if cold:
                workspace.forget()
            plan = workspace.solve(z, 1.0, aim)
            if plan.status is not INFEASIBLE:
                break
        return plan, Course(TRACKING, key.age, target, self._watched(watch, z, plan, mode, TRACKING, target))

    def _aim(self, mode: int, target: Target) -> Array:
        return np.zeros(len(self._problems.anchors(mode).spent)) if target.anchor is None else target.anchor

    def soften(self, z: list[float], mode: int, elapsed: int, switches: int, target: Target) -> tuple[Plan, Course]:
        """On the widest rung, and with the clock wound back to the widest set that is ready for a switch."""
        tracks = target.anchor is not None or self.always_tracks or self._design.outermost is self._design.joined
        rung = TRACKING if tracks else self.key(mode, 0, switches).rung
        age = min(elapsed, self._problems.funnel(mode, rung).entry)
        problem = self._problems.problem(Key(mode, min(age, self._last_ages[rung][mode]), rung))
        plan = soft_plan(problem, self._solver, z, self._aim(mode, target) if tracks else None)
        return plan, Course(TRACKING if tracks else 0, age, target)

    def _regulate(
        self,
        z: list[float],
        mode: int,
        elapsed: int,
        switches: int,
        level: float,
        course: Course | None,
        watch: Watch,
        cold: bool,
    ) -> tuple[Plan, int]:
        """At the start and at each switch, move to the strongest rung that holds the state, and never back."""
        rungs, floor = self._design.rungs, 0 if course is None else max(course.rung, 0)
        climbs = len(rungs) > 1 and (course is None or not elapsed)
        for rung in range(len(rungs) - 1 if climbs else floor, floor - 1, -1):
            own_level = level if rung == floor else 1.0
            if climbs:
                # For implicit sets the core's gauge is a bound on the domain's, and only the QP can tell more.
                sets, is_exact = rungs[rung].funnels[mode].sets, rungs[rung].cores is None
                gauge = cast(Body, sets[min(elapsed, len(sets) - 1) if is_exact else -1]).gauge(z)
                if rung > floor and gauge > 1 and is_exact:
                    continue
                # A plant that needs a ladder would grow to the edge of any room that the level left it.
                if switches and not elapsed:
                    own_level = min(own_level, max(gauge, tolerances.LEAST_LEVEL))
            plan = self.plan(z, mode, elapsed, switches, own_level, cold, rung, self._has_stalled(mode, rung, watch))
            if plan.status is not INFEASIBLE:
                return plan, rung
        # Noise can carry the state out of its rung.
        if floor:
            plan = self.plan(z, mode, elapsed, switches, 1.0, cold)
            plan.level_raised = True
        return plan, 0

    def _tracking_keys(self, mode: int, age: int, is_new: bool, watch: Watch) -> list[Key]:
        """The QPs to try in turn. The one on the running clock is sure to be feasible."""
        problems = self._problems
        if problems.plans(mode, TRACKING):
            return [Key(mode, age, TRACKING, self._has_stalled(mode, TRACKING, watch))]
        funnel = problems.funnel(mode, TRACKING)
        if funnel.push is not None:
            return [Key(mode, min(age, problems.holding_step(mode)), TRACKING), Key(mode, age, TRACKING, True)]
        # A new reference winds the clock back, which gives the plan its widest set again.
        ages = dict.fromkeys([min(age, funnel.entry), age])
        return [Key(mode, each, TRACKING) for each in (ages if is_new else reversed(ages))]

    def _has_stalled(self, mode: int, rung: int, watch: Watch) -> bool:
        return bool(watch.waited) and watch.waited > (self.patience(mode, rung) or np.inf)

    def patience(self, mode: int, rung: int) -> int:
        """The constrained steps without progress after which a plan has stalled, or 0 if it is not watched."""
        if (plans := self._problems.plans(mode, rung)) is None or plans.disturbance is not None:
            return 0
        if (mode, rung) not in self._patience:
            decay = max(spectral_radius(plans.mode.A + plans.mode.B @ gain) for gain in (plans.gain, plans.mode.K))
            self._patience[mode, rung] = len(plans) + int(3 / (1 - decay))
        return self._patience[mode, rung]

    def _watched(self, watch: Watch, z: list[float], plan: Plan, mode: int, rung: int, target: Target) -> Watch:
        """Steps of the LQR need no watching: if nothing else comes, it converges."""
        if plan.u is None or not (plan.constrained or self._has_stalled(mode, rung, watch)):
            return watch if watch.expected is None else watch._replace(expected=None)
        plans = self._problems.plans(mode, rung)
        if plans is None or plans.disturbance is not None:
            return watch
        own = plans.mode
        distance = plans.core.gauge(z - own.deviation(target.x, target.u))
        expected = own.A.dot(z) + own.B.dot(plan.u)
        return (
            Watch(distance, 0, expected)
            if distance <= PROGRESS * watch.mark
            else Watch(watch.mark, watch.waited + 1, expected)
        )


def _unless_surprised(watch: Watch, z: list[float], unit: Array) -> Watch:
    """The watch goes on only while the plant follows its model, as the proof assumes."""
    is_surprised = watch.expected is not None and (np.abs(watch.expected - z) > tolerances.REACHED * unit).any()
    return Watch() if is_surprised else watch


def _same(first: Target | None, second: Target) -> bool:
    return first is second or (
        first is not None and np.array_equal(first.x, second.x) and np.array_equal(first.u, second.u)
    )
