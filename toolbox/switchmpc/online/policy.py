"""The one online rule: a step tries a few situations in turn, and takes the first whose QP has a plan.

Each situation's QP stays feasible by itself, so a run only ever leaves one for another that is feasible now.
"""

from collections.abc import Callable, Iterator
from functools import partial
from operator import sub

from switchmpc_solvers import BackendError, QPSolver

from .. import limits, tolerances
from ..errors import SolverError
from ..sets.artificial import Loads
from .course_policy import CoursePolicy
from .lazy import LazyWorkspace, WarmStart
from .memory import Memory, Situation
from .plan import Plan, error_of, in_users_terms, moved_by, plan_without_input
from .preview import Outlook, PreviewBook
from .quick import QuickWorkspace
from .rest import NearRest
from .soft import least_level, soft_plan
from .stacked import is_worth_stacking
from .store import Key, Phase, QPStore
from .target import Reference, Target
from .targets import TargetBook
from .workspace import Workspace

START, OPENING, REGULATING, TRACKING = Phase
# A level that is fitted to the state leaves it this much room.
HEADROOM = 1.01
# A target that moves by more than this share of the terminal set has jumped.
JUMP = 0.1

_MOST_LAZY_KEPT = 256

Large = LazyWorkspace | QuickWorkspace


class FunnelPolicy:
    """Holds the solver's workspaces, and no state of a run."""

    def __init__(self, store: QPStore, solver: QPSolver) -> None:
        self._store, self._solver, self._design, self._parts = store, solver, store.design, store.design.parts
        self.targets = TargetBook(store)
        self.previews = PreviewBook(store, self.targets)
        self._is_linear, self._has_ladder = self._design.form.is_linear, bool(self._design.ladder)
        self._whole: dict[tuple[Phase, int, int, int], Workspace] = {}
        self._lazy: dict[tuple[Phase, int, int, int], Large] = {}
        self._near_rest = [NearRest(store, mode) for mode in self._design.graph.modes]
        self._warm_start = WarmStart()
        self._courses = CoursePolicy(store, self.targets, solver, self._warm_start)

    def forget(self) -> None:
        self._warm_start.forget()
        for workspace in self._whole.values():
            workspace.forget()

    def prepare(self) -> None:
        store = self._store
        for key in store.regulator_keys:
            if store.whole(key) is not None or key.age <= store.layout(key.phase, key.rung, key.mode).funnel.entry:
                self._workspace(*key)
        modes = self._design.form.graph.lasting_modes if self._parts.follows_references else ()
        layouts = [store.layout(TRACKING, 0, mode) for mode in modes]
        keeps_all = len(self._lazy) + sum(layout.last_age + 1 for layout in layouts) <= _MOST_LAZY_KEPT
        for layout in layouts:
            self.targets.search(layout.index, False)
            for age in range((layout.last_age if keeps_all else layout.funnel.entry) + 1):
                if isinstance(workspace := self._workspace(TRACKING, 0, layout.index, age), QuickWorkspace):
                    workspace.prepare()

    def decide(self, z: list[float], now: Memory, reference: Reference | None, cold: bool) -> tuple[Plan, Situation]:
        target = self.targets.nearest(now.mode, reference)
        if self._courses.serves(now):
            plan, situation = self._along_a_course(z, now, reference, target, cold)
            if plan.u is not None or now.upcoming is None or self._courses.counts_on_the_announcement(now):
                return plan, situation
            return self.decide(z, now._replace(upcoming=None), reference, cold)
        if reference is not None and (reference.next_values is not None or reference.next_drifts is not None):
            outlook = self.previews.outlook(now.mode, reference, target)
            if outlook is not None and (found := self._looking_ahead(z, now, target, outlook)):
                return found
        last, tried = now.situation, None
        if self._goes_on(now, target):
            tried = self._solve(z, now, last, target, cold)
            if tried.u is not None:
                return tried, last
        plan, situation = self._first_with_a_plan(z, now, target, self._solve, cold, tried)
        if plan.u is None and (unloaded := self._without_its_load(now, target)):
            situation = self._widest(now, unloaded)
            plan = self._solve(z, now, situation, unloaded, cold)
        return plan, situation

    def soften(self, z: list[float], now: Memory, reference: Reference | None) -> tuple[Plan, Situation]:
        """Outside the domain, a working range is no reason to leave the reference."""
        target = self.targets.nearest(now.mode, reference)
        if self._courses.serves(now):
            situation = Situation(TRACKING, 0, self._wound_back(TRACKING, 0, now), 1.0, target.set_point)
            return self._courses.soft_plan(z, now, reference, target), situation
        target = self._without_its_load(now, target) or target
        target = target.beyond_ranges or target
        situation = self._widest(now, target)
        layout = self._store.layout(situation.phase, 0, now.mode)
        age = layout.clock(now.elapsed - situation.lag)
        plan = soft_plan(layout.qp(age), layout, age, self._solver, z, target.coordinates)
        return in_users_terms(plan, target, self._is_linear), situation

    def _along_a_course(
        self, z: list[float], now: Memory, reference: Reference | None, target: Target, cold: bool
    ) -> tuple[Plan, Situation]:
        """The situations are the same as ever. While the aim moves, the plan gets the widest sets."""
        solve = partial(self._courses.plan, reference)
        if reference is None or not reference.is_going_to_change:
            plan, situation = self._first_with_a_plan(z, now, target, solve, cold)
            # A course keeps the widest sets of its funnels, so their clock is wound back.
            return plan, situation._replace(lag=self._wound_back(situation.phase, situation.rung, now))
        situation = Situation(TRACKING, 0, self._wound_back(TRACKING, 0, now), 1.0, target.set_point)
        return solve(z, now, situation, target, cold), situation

    def _looking_ahead(
        self, z: list[float], now: Memory, target: Target, outlook: Outlook
    ) -> tuple[Plan, Situation] | None:
        """While the aim moves, the plan gets its widest set. If it has none, the step goes on as with no preview."""
        lags = [self._wound_back(TRACKING, 0, now)]
        if now.situation.phase is TRACKING and now.situation.lag != lags[0]:
            lags.append(now.situation.lag)
        for lag in lags:
            workspace = self._workspace(TRACKING, 0, now.mode, now.elapsed - lag)
            assert not isinstance(workspace, Workspace)
            plan = workspace.solve_ahead(z, partial(self.previews.previewed, now.mode, outlook=outlook, z=z))
            if plan.u is not None:
                return in_users_terms(plan, target, self._is_linear), Situation(
                    TRACKING, 0, lag, 1.0, outlook.target.set_point
                )
        return None

    def _without_its_load(self, now: Memory, target: Target) -> Target | None:
        """Sets that cover the load are sure of a plan only for predictions that leave it out."""
        if self._parts.loads is not Loads.COVERED or target.coordinates is None:
            return None
        steady = self._store.layout(TRACKING, 0, now.mode).steady
        assert steady is not None
        if not target.coordinates[steady.places.drift].any():
            return None
        coordinates = target.coordinates.copy()
        coordinates[steady.places.drift] = 0.0
        return target._replace(coordinates=coordinates)

    def _first_with_a_plan(
        self,
        z: list[float],
        now: Memory,
        target: Target,
        solve: Callable[..., Plan],
        cold: bool,
        tried: Plan | None = None,
    ) -> tuple[Plan, Situation]:
        """``tried`` is what the run's own situation has given already."""
        failure = None
        for situation in self._situations(z, now, target):
            plan = tried if tried and situation == now.situation else solve(z, now, situation, target, cold)
            if plan.u is not None:
                if situation is not now.situation and _has_given_way(now.situation, situation, target):
                    plan.level_raised = True
                return plan, situation
            if failure is None or error_of(failure) is None:
                failure = plan
        return failure or plan, situation

    def _goes_on(self, now: Memory, target: Target) -> bool:
        """Whether the first situation to try is the run's own, as in most steps. The others need not be listed then."""
        last = now.situation
        if not now.elapsed or last.phase is START:
            return False
        if last.set_point is target.set_point:
            return True
        return last.phase is not TRACKING and self.targets.agree(last.set_point, target.set_point)

    def _situations(self, z: list[float], now: Memory, target: Target) -> Iterator[Situation]:
        """In the order in which they are tried. The table in docs/architecture.md gives the reason for each."""
        last = now.situation
        if (last.phase is START or not now.elapsed) and (self._has_ladder or last.phase is not REGULATING):
            yield from self._stronger(z, now, target)
        if last.phase is START:
            yield from self._at_the_start(z, now, target)
        elif last.phase is TRACKING:
            yield from self._tracking(now, target)
        elif self.targets.agree(last.set_point, target.set_point):
            yield from self._on_course(z, now, last)
            if last.rung or last.set_point or self._parts.tracking_is_widest:
                yield self._widest(now, target)
        else:
            yield self._widest(now, target)
            yield from self._on_course(z, now, last)

    def _stronger(self, z: list[float], now: Memory, target: Target) -> Iterator[Situation]:
        """The rungs that would contract more than the run does, about a target that all modes share."""
        last, share = now.situation, self.targets.shared_share(target)
        lowest = 0
        if last.phase is START and target.set_point is None:
            lowest = 1
        elif last.phase is REGULATING and self.targets.agree(last.set_point, target.set_point):
            lowest = last.rung + 1
        for rung in reversed(range(lowest, self._parts.rungs if share else 0)):
            situation = Situation(REGULATING, rung, 0, share, target.set_point, share)
            if not self._parts.has_exact_sets or now.elapsed or self._gauge(z, now, situation) <= share:
                yield self._fitted(z, now, situation)

    def _at_the_start(self, z: list[float], now: Memory, target: Target) -> Iterator[Situation]:
        if target.set_point is None and self._parts.rungs:
            yield from self._on_course(z, now, Situation(self._regulating(now), level=now.situation.level))
        if target.set_point is not None or self._parts.tracking_is_widest:
            yield from self._tracking(now, target)

    def _on_course(self, z: list[float], now: Memory, last: Situation) -> Iterator[Situation]:
        """The run's own QP, and then wider ones on the same rung."""
        yield (last := self._fitted(z, now, last))
        if self._parts.follows_references:
            lag = self._wound_back(last.phase, last.rung, now)
        else:
            lag = last.lag
            if last.level < 1:
                least = least_level(self._store.qp(self._key(now, last)), z)
                if (level := max(least, last.level) * HEADROOM) < 1:
                    yield last._replace(level=level)
        if lag != last.lag or last.level < last.share:
            yield last._replace(lag=lag, level=last.share)

    def _tracking(self, now: Memory, target: Target) -> list[Situation]:
        """A target that jumps winds the clock back, which gives the plan its widest set again."""
        last = now.situation
        running = Situation(TRACKING, 0, last.lag, 1.0, target.set_point)
        lag = self._wound_back(TRACKING, 0, now)
        if lag == last.lag:
            return [running]
        wound_back = Situation(TRACKING, 0, lag, 1.0, target.set_point)
        if self._courses.serves(now):
            return [wound_back]
        if self._key(now, running) == self._key(now, wound_back):
            return [running]
        if last.phase is START or (last.set_point is not target.set_point and self._has_jumped(now, target)):
            return [wound_back, running]
        return [running, wound_back]

    def _has_jumped(self, now: Memory, target: Target) -> bool:
        terminal = self._design.sets.funnels[now.mode].terminal
        centre = (0.0,) * terminal.dim
        move = list(map(sub, target.set_point or centre, now.situation.set_point or centre))
        return terminal.gauge(move) > JUMP

    def _widest(self, now: Memory, target: Target) -> Situation:
        tracks = target.set_point is not None or self._parts.tracking_is_widest
        phase = TRACKING if tracks else self._regulating(now)
        return Situation(phase, 0, self._wound_back(phase, 0, now), 1.0, target.set_point)

    def _regulating(self, now: Memory) -> Phase:
        return OPENING if self._parts.has_opening and not now.switches else REGULATING

    def _wound_back(self, phase: Phase, rung: int, now: Memory) -> int:
        return max(now.elapsed - self._store.layout(phase, rung, now.mode).wound_back_age, 0)

    def _fitted(self, z: list[float], now: Memory, situation: Situation) -> Situation:
        """At a switch the level rises to what the state needs.

        On a ladder it also falls to that, as such a plant would grow to the edge of any room that is left.
        """
        if now.elapsed or not (situation.level < 1 or self._has_ladder):
            return situation
        level, gauge = situation.level, self._gauge(z, now, situation)
        if gauge > level * (1 + tolerances.CONSTRAINT) and self._parts.has_exact_sets:
            return situation._replace(level=min(gauge, situation.share))
        if self._has_ladder and now.switches:
            return situation._replace(level=min(level, max(HEADROOM * gauge, tolerances.LEAST_LEVEL)))
        return situation

    def _gauge(self, z: list[float], now: Memory, situation: Situation) -> float:
        """That of the domain. For implicit sets it is the core's, which is a bound on it."""
        funnel = self._design.rungs[situation.rung].funnels[now.mode]
        own = funnel.bodies[0] if self._parts.has_exact_sets else funnel.terminal
        return own.gauge(z if situation.set_point is None else list(map(sub, z, situation.set_point)))

    def _solve(self, z: list[float], now: Memory, situation: Situation, target: Target, cold: bool) -> Plan:
        phase, rung, lag, level, set_point, share = situation
        try:
            workspace = self._workspace(phase, rung, now.mode, now.elapsed - lag)
        except BackendError as error:
            prediction = self._store.qp(self._key(now, situation)).prediction
            return plan_without_input(level, z, prediction, SolverError(str(error)))
        if cold:
            workspace.forget()
        if phase is TRACKING:
            assert not isinstance(workspace, Workspace)
            return in_users_terms(workspace.solve(z, level, target=target.coordinates), target, self._is_linear)
        if set_point is None:
            return in_users_terms(workspace.solve(z, level), target, self._is_linear)
        plan = workspace.solve(list(map(sub, z, set_point)), level, share)
        return moved_by(in_users_terms(plan, target, self._is_linear), z, self.targets.at_rest(now.mode, set_point))

    def _key(self, now: Memory, situation: Situation) -> Key:
        return self._store.key(situation.phase, situation.rung, now.mode, now.elapsed - situation.lag)

    def _workspace(self, phase: Phase, rung: int, mode: int, age: int) -> Workspace | Large:
        name = phase, rung, mode, age
        if found := self._whole.get(name) or self._lazy.get(name):
            return found
        name = phase, rung, mode, self._store.layout(phase, rung, mode).clock(age)
        if found := self._whole.get(name) or self._lazy.get(name):
            return found
        key = Key(*name)
        if (qp := self._store.whole(key)) is not None:
            return self._whole.setdefault(key, Workspace(qp, self._solver))
        if len(self._lazy) >= _MOST_LAZY_KEPT or self._store.has_let_go():
            self._lazy.clear()
        return self._lazy.setdefault(key, self._new_lazy(key))

    def _new_lazy(self, key: Key) -> Large:
        qp = self._store.qp(key)
        # The paper's controllers keep to one search, which holds their inputs to the last bit.
        if not self._parts.follows_references or not is_worth_stacking(qp, self._room_for(key)):
            return LazyWorkspace(qp, self._solver, self._warm_start)
        near_rest = self._near_rest[key.mode] if key.phase is TRACKING else None
        return QuickWorkspace(qp, self._solver, self._warm_start, near_rest)

    def _room_for(self, key: Key) -> int:
        """Return a QP's share of the memory. It does not depend on which others are in use, so no input does."""
        ages = self._store.layout(key.phase, key.rung, key.mode).last_age + 1
        sharers = min(ages * len(self._design.form.modes) * (self._parts.rungs + 1), _MOST_LAZY_KEPT)
        return limits.KEPT_ENTRIES // sharers


def _has_given_way(last: Situation, chosen: Situation, target: Target) -> bool:
    """Whether the state forced a run toward the same target onto a weaker rung, or to a higher level."""
    if last.phase is TRACKING or (last.set_point is None) != (target.set_point is None):
        return False
    return chosen.rung < last.rung or (chosen.rung == last.rung and chosen.level > last.level)
