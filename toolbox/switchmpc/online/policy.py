"""The one online rule: a step tries a few situations in turn, and takes the first whose QP has a plan.

Each situation's QP stays feasible by itself, so a run only ever leaves one for another that is feasible now.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from switchmpc_solvers import BackendError, QPSolver

from .. import tolerances
from ..errors import SolverError
from .lazy import LazyWorkspace
from .memory import Memory, Situation
from .plan import Plan, error_of, in_users_terms, moved_by, plan_without_input
from .problems import Key, Phase, Problems
from .soft import least_level, soft_plan
from .targets import Reference, Target, TargetBook
from .workspace import Workspace

START, OPENING, REGULATING, TRACKING = Phase
# A level that is fitted to the state leaves it this much room.
HEADROOM = 1.01
# A target that moves by more than this share of the terminal set has jumped.
JUMP = 0.1
_MOST_LAZY_KEPT = 128


class FunnelPolicy:
    """Holds the solver's workspaces, and no state of a run."""

    def __init__(self, problems: Problems, solver: QPSolver) -> None:
        self._problems, self._solver, self._design = problems, solver, problems.design
        self.targets = TargetBook(problems.design, problems.steady_states)
        self._is_linear, self._has_ladder = self._design.form.is_linear, bool(self._design.ladder)
        self._whole: dict[tuple[Phase, int, int, int], Workspace] = {}
        self._lazy: dict[tuple[Phase, int, int, int], LazyWorkspace] = {}

    def forget(self) -> None:
        for kept in (self._whole, self._lazy):
            for workspace in kept.values():
                workspace.forget()

    def prepare(self) -> None:
        problems = self._problems
        for key in problems.regulator_keys:
            if problems.whole(key) is not None or key.age <= problems.layout(*key[:3]).funnel.entry:
                self._workspace(*key)
        for mode in range(len(self._design.later) if self._design.tracks else 0):
            self.targets.finder(mode, False)
            for age in range(problems.layout(TRACKING, 0, mode).funnel.entry + 1):
                self._workspace(TRACKING, 0, mode, age)

    def decide(self, z: list[float], now: Memory, reference: Reference | None, cold: bool) -> tuple[Plan, Situation]:
        target, failure = self.targets.nearest(now.mode, reference), None
        for situation in self._situations(z, now, target):
            plan = self._solve(z, now, situation, target, cold)
            if plan.u is not None:
                if situation is not now.situation and _has_given_way(now.situation, situation, target):
                    plan.level_raised = True
                return plan, situation
            if failure is None or error_of(failure) is None:
                failure = plan
        return failure or plan, situation

    def soften(self, z: list[float], now: Memory, reference: Reference | None) -> tuple[Plan, Situation]:
        target = self.targets.nearest(now.mode, reference)
        situation = self._widest(now, target)
        problem = self._problems.problem(self.key(situation.phase, 0, now.mode, now.elapsed - situation.lag))
        plan = soft_plan(problem, self._solver, z, target.aim if situation.phase is TRACKING else None)
        return in_users_terms(plan, target, self._is_linear), situation

    def _situations(self, z: list[float], now: Memory, target: Target) -> Iterator[Situation]:
        """In the order in which they are tried. The table in docs/architecture.md gives the reason for each."""
        last = now.situation
        if (last.phase is START or not now.elapsed) and (self._has_ladder or last.phase is not REGULATING):
            yield from self._stronger(z, now, target)
        if last.phase is START:
            yield from self._at_the_start(z, now, target)
        elif last.phase is TRACKING:
            yield from self._tracking(now, target)
        elif self.targets.agree(last.goal, target.goal):
            yield from self._on_course(z, now, last)
            if last.rung or last.goal or self._design.tracks_the_centre:
                yield self._widest(now, target)
        else:
            yield self._widest(now, target)
            yield from self._on_course(z, now, last)

    def _stronger(self, z: list[float], now: Memory, target: Target) -> Iterator[Situation]:
        """The rungs that would contract more than the run does, about a target that all modes share."""
        last, share = now.situation, self.targets.shared_room(target)
        lowest = 0
        if last.phase is START and target.goal is None:
            lowest = 1
        elif last.phase is REGULATING and self.targets.agree(last.goal, target.goal):
            lowest = last.rung + 1
        for rung in reversed(range(lowest, self._design.rungs_in_use if share else 0)):
            situation = Situation(REGULATING, rung, 0, share, target.goal, share)
            if self._design.cores is not None or now.elapsed or self._gauge(z, now, situation) <= share:
                yield self._fitted(z, now, situation)

    def _at_the_start(self, z: list[float], now: Memory, target: Target) -> Iterator[Situation]:
        if target.goal is None and self._design.rungs_in_use:
            yield from self._on_course(z, now, Situation(self._regulating(now), level=now.situation.level))
        if target.goal is not None or self._design.tracks_the_centre:
            yield from self._tracking(now, target)

    def _on_course(self, z: list[float], now: Memory, last: Situation) -> Iterator[Situation]:
        """The run's own QP, and then wider ones on the same rung."""
        yield (last := self._fitted(z, now, last))
        if not self._design.tracks and last.level < 1:
            least = least_level(self._problems.problem(self.key(last.phase, 0, now.mode, now.elapsed)), z)
            if (level := max(least, last.level) * HEADROOM) < 1:
                yield last._replace(level=level)
        lag = self._wound_back(last.phase, last.rung, now) if self._design.tracks else last.lag
        if lag != last.lag or last.level < last.share:
            yield last._replace(lag=lag, level=last.share)

    def _tracking(self, now: Memory, target: Target) -> list[Situation]:
        """A target that jumps winds the clock back, which gives the plan its widest set again."""
        last, lags = now.situation, [now.situation.lag, self._wound_back(TRACKING, 0, now)]
        if len({self.key(TRACKING, 0, now.mode, now.elapsed - lag) for lag in lags}) == 1:
            del lags[1]
        elif last.phase is START or (last.goal is not target.goal and self._has_jumped(now, target)):
            lags.reverse()
        return [Situation(TRACKING, 0, lag, 1.0, target.goal) for lag in lags]

    def _has_jumped(self, now: Memory, target: Target) -> bool:
        terminal = self._design.later[now.mode].terminal
        move = np.zeros(terminal.dim) + (target.goal or 0.0) - np.asarray(now.situation.goal or 0.0)
        return terminal.gauge(move) > JUMP

    def _widest(self, now: Memory, target: Target) -> Situation:
        phase = TRACKING if target.goal is not None or self._design.tracks_the_centre else self._regulating(now)
        return Situation(phase, 0, self._wound_back(phase, 0, now), 1.0, target.goal)

    def _regulating(self, now: Memory) -> Phase:
        return OPENING if self._design.has_opening and not now.switches else REGULATING

    def _wound_back(self, phase: Phase, rung: int, now: Memory) -> int:
        return max(now.elapsed - self._problems.layout(phase, rung, now.mode).wound_back_age, 0)

    def _fitted(self, z: list[float], now: Memory, situation: Situation) -> Situation:
        """At a switch the level rises to what the state needs. On a ladder it also falls to that, as such a plant
        would grow to the edge of any room that is left.
        """
        if now.elapsed or not (situation.level < 1 or self._has_ladder):
            return situation
        level, gauge = situation.level, self._gauge(z, now, situation)
        if gauge > level * (1 + tolerances.CONSTRAINT) and self._design.cores is None:
            return situation._replace(level=min(gauge, situation.share))
        if self._has_ladder and now.switches:
            return situation._replace(level=min(level, max(HEADROOM * gauge, tolerances.LEAST_LEVEL)))
        return situation

    def _gauge(self, z: list[float], now: Memory, situation: Situation) -> float:
        """That of the domain. For implicit sets it is the core's, which is a bound on it."""
        funnel = self._design.rungs[situation.rung].funnels[now.mode]
        own = funnel.terminal if self._design.cores else funnel.bodies[0]
        return own.gauge(z if situation.goal is None else np.subtract(z, situation.goal))

    def _solve(self, z: list[float], now: Memory, situation: Situation, target: Target, cold: bool) -> Plan:
        phase, rung, lag, level, goal, share = situation
        try:
            workspace = self._workspace(phase, rung, now.mode, now.elapsed - lag)
        except BackendError as error:
            prediction = self._problems.problem(self.key(phase, rung, now.mode, now.elapsed - lag)).prediction
            return plan_without_input(level, z, prediction, SolverError(str(error)))
        if cold:
            workspace.forget()
        if phase is TRACKING:
            assert isinstance(workspace, LazyWorkspace)
            return in_users_terms(workspace.solve(z, level, aim=target.aim), target, self._is_linear)
        if goal is None:
            return in_users_terms(workspace.solve(z, level), target, self._is_linear)
        plan = workspace.solve(np.subtract(z, goal).tolist(), level, share)
        return moved_by(in_users_terms(plan, target, self._is_linear), self.targets.at_rest(now.mode, goal))

    def key(self, phase: Phase, rung: int, mode: int, age: int) -> Key:
        return Key(phase, rung, mode, min(age, self._problems.layout(phase, rung, mode).last_age))

    def _workspace(self, phase: Phase, rung: int, mode: int, age: int) -> Workspace | LazyWorkspace:
        if whole := self._whole.get((phase, rung, mode, age)):
            return whole
        key = self.key(phase, rung, mode, age)
        if found := self._whole.get(key) or self._lazy.get(key):
            return found
        if (qp := self._problems.whole(key)) is not None:
            return self._whole.setdefault(key, Workspace(qp, self._solver))
        if len(self._lazy) >= _MOST_LAZY_KEPT or self._problems.has_let_go():
            self._lazy.clear()
        return self._lazy.setdefault(key, LazyWorkspace(self._problems.problem(key), self._solver))


def _has_given_way(last: Situation, chosen: Situation, target: Target) -> bool:
    """Whether the state forced a run toward the same target onto a weaker rung, or to a higher level."""
    if last.phase is TRACKING or (last.goal is None) != (target.goal is None):
        return False
    return chosen.rung < last.rung or (chosen.rung == last.rung and chosen.level > last.level)
