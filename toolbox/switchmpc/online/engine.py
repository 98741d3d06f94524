"""A design at work. A step observes the mode, estimates the state, decides on an input, and commits all to memory."""

from __future__ import annotations

import sys
from dataclasses import dataclass, replace
from math import hypot
from operator import sub
from typing import Any

import numpy as np

from switchmpc_solvers import QPSolver

from .. import tolerances
from ..arrays import Array, as_vector
from ..display import short_vector
from ..errors import DwellTimeError, InfeasibleError, ModelError, SolverError, SwitchMPCError, warn
from ..form.announcements import broken_promise, objection_to_announcement
from ..form.graph import Upcoming
from .design import Design
from .estimator import Estimator, Reading
from .memory import Memory, Situation, Start
from .plan import SOLVER_FAILURE, Plan, as_start, error_of, holding, target_of
from .policy import FunnelPolicy
from .safety import FilterPolicy
from .store import Phase, QPStore
from .target import Preview, Reference
from .tree import TreePolicy

HUGE = 1e150

_FLOAT = np.dtype(float)
# A refusal names the working ranges of which the state takes more than this share.
_NEAR_A_RANGE = 0.3


@dataclass(frozen=True)
class Options:
    """How a design is run. A safety filter takes the wanted input in place of a reference."""

    is_filter: bool = False
    raises_on_early_switch: bool = True
    softens: bool = False
    warns_of_ranges: bool = True


class Engine:
    """Holds no state of a run: each phase takes a memory and returns the next."""

    def __init__(self, design: Design, solver: QPSolver, options: Options, store: QPStore | None = None) -> None:
        self.design, self.solver, self.options = design, solver, options
        self.form, self.graph, self.store = design.form, design.graph, store or QPStore(design)
        kind = FilterPolicy if options.is_filter else FunnelPolicy if design.sets.funnels else TreePolicy
        self.policy: Any = kind(self.store, solver)
        self.estimator = Estimator(design) if design.parts.has_observer else None
        # The past inputs that a run keeps. An observer's prediction needs the one that acted at the last sample too.
        self.depth = max(self.form.plant.history.depths) + int(design.parts.has_observer)
        self._shape, self._modes, self._is_linear = (self.form.n_states,), len(self.form.modes), self.form.is_linear
        self._needs_earlier_inputs = max(self.form.plant.history.depths) > 1
        # Each mode's centre, and the inputs whose last values are part of its state.
        self._shifts = [(mode.centre.tolist(), mode.source.stored[0].tolist()) for mode in self.form.modes]
        self._ranges_named: set[str] = set()

    def renewed(self, solver: QPSolver | None = None, **options: bool) -> Engine:
        """Return the same design with workspaces of its own, and perhaps other options."""
        return Engine(self.design, solver or self.solver, replace(self.options, **options), self.store)

    def __reduce__(self) -> tuple[Any, ...]:
        return Engine, (self.design, self.solver, self.options)

    def start(self, start: Start) -> Memory:
        """Warm starts are dropped, so that a run does not depend on the runs before it."""
        self.policy.forget()
        return Memory(
            last_input=start.last_input, sensed=None if self.estimator is None else self.estimator.start(start)
        )

    def step(
        self,
        memory: Memory,
        x: Any,
        mode: Any,
        reference: Reference | None = None,
        loads: Any = None,
        preview: Preview | None = None,
        upcoming: Upcoming | None = None,
    ) -> tuple[Plan, Memory]:
        if preview is not None and reference is not None:
            reference = reference._replace(next_values=preview.references)
        if self.estimator is not None:
            return self._step_behind(
                self.estimator, memory, x, mode, reference, loads, preview and preview.loads, upcoming
            )
        state = self.read_state(x)
        now, is_early = self._observe(memory, mode, upcoming, state)
        plan, situation = self._decide(now, state, reference)
        u = self._require_input(plan, now, state)
        if is_early:
            plan.early_switch = True
        return plan, self._commit(now, u.copy(), situation)

    def _step_behind(
        self,
        estimator: Estimator,
        memory: Memory,
        x: Any,
        mode: Any,
        reference: Reference | None,
        loads: Any,
        next_loads: Array | None,
        upcoming: Upcoming | None,
    ) -> tuple[Plan, Memory]:
        measurement = estimator.read(x) if self.design.parts.has_sensors else np.array(self.read_state(x))
        now, is_early = self._observe(memory, mode, upcoming, measurement.tolist())
        now, reading = self._estimate(estimator, now, memory.mode, measurement, estimator.read_loads(loads))
        assert now.sensed is not None and now.last_input is not None
        drifts = None if next_loads is None else estimator.next_drifts(now.sensed, now.mode, next_loads)
        if (reading.load is not None or drifts is not None) and not self.options.is_filter:
            reference = reference or Reference(self.store.courses.default_references[now.mode], is_default=True)
            reference = reference._replace(load=reading.load, next_drifts=drifts)
        state = reading.state.tolist()
        is_due = estimator.is_due(now.sensed)
        plan, situation = self._decide(now, state, reference, may_soften=is_due)
        if not is_due:
            plan = holding(plan, estimator.within_limits(now.last_input, now.mode))
        u = self._require_input(plan, now, state)
        plan.early_switch, plan.measurement_missing = is_early, reading.is_missing
        plan.unexplained = reading.is_unexplained
        return plan, self._commit_behind(estimator, memory, now, u.copy(), situation)

    def skip(self, memory: Memory, mode: Any, upcoming: Upcoming | None = None) -> Memory:
        """Count a sample with no decision, at which the last input stays."""
        now, _ = self._observe(memory, mode, upcoming, None)
        if self.estimator is None:
            return self._commit(now, now.last_input, now.situation)
        now, _ = self._estimate(self.estimator, now, memory.mode, self.estimator.read(None), None)
        return self._commit_behind(self.estimator, memory, now, now.last_input, now.situation)

    def evaluate(
        self,
        x: Any,
        mode: Any,
        elapsed: int,
        switches: int,
        reference: Reference | None,
        last_input: Array | None,
        upcoming: Upcoming | None = None,
    ) -> Plan:
        level = max(self.design.sets.contraction ** (switches - 1), tolerances.LEAST_LEVEL) if switches > 1 else 1.0
        now = Memory(elapsed + switches, self.graph.index(mode), elapsed, switches, last_input, Situation(level=level))
        if upcoming is not None:
            if objection := objection_to_announcement(
                self.graph.with_notice(0), now.mode, elapsed, switches, None, upcoming
            ):
                raise ModelError(objection)
            now = now._replace(upcoming=upcoming)
        return self._decide(now, self.read_state(x), reference, cold=True)[0]

    def read_state(self, x: Any) -> list[float]:
        if type(x) is np.ndarray and x.shape == self._shape and x.dtype is _FLOAT:
            values = x.tolist()
            if hypot(*values) < HUGE:
                return values
        return as_vector(x, "the state", self._shape[0], most=sys.float_info.max).clip(-HUGE, HUGE).tolist()

    def read_mode(self, mode: Any) -> int:
        return mode if type(mode) is int and 0 <= mode < self._modes else self.graph.index(mode)

    def _observe(
        self, memory: Memory, mode: Any, told: Upcoming | None, state: list[float] | None
    ) -> tuple[Memory, bool]:
        """Return the memory as of this sample, and whether the sample breaks the rules of the graph."""
        mode, graph, expected = self.read_mode(mode), self.graph, memory.upcoming
        if mode == memory.mode and told is None and expected is None and not graph.is_brief(mode):
            return memory, False
        has_switched = bool(memory.steps) and mode != memory.mode
        if has_switched:
            objection = graph.objection(memory.mode, mode, memory.elapsed, memory.switches)
            now = self._after_a_switch(memory, mode)
        else:
            objection, now = graph.overstay(mode, memory.elapsed), memory._replace(mode=mode)
        objection = objection or broken_promise(graph, expected, mode, has_switched)
        expected = None if has_switched or (expected and not expected.left) else expected
        objection = objection or objection_to_announcement(graph, mode, now.elapsed, now.switches, expected, told)
        if objection and self.options.raises_on_early_switch:
            raise _located(DwellTimeError(f"at step {memory.steps}, {objection}"), memory.steps, state, mode)
        is_possible = told is not None and told.mode in graph.followers(mode)
        upcoming = told if is_possible else expected
        return now if upcoming is now.upcoming else now._replace(upcoming=upcoming), bool(objection)

    def _after_a_switch(self, memory: Memory, mode: int) -> Memory:
        phase, rung, _, level, set_point, share = memory.situation
        # The first switch contracts nothing.
        if memory.switches and level > tolerances.LEAST_LEVEL and phase in (Phase.OPENING, Phase.REGULATING):
            level *= self.design.rungs[rung].contraction
        situation = Situation(Phase.REGULATING if phase is Phase.OPENING else phase, rung, 0, level, set_point, share)
        return memory._replace(mode=mode, elapsed=0, switches=memory.switches + 1, situation=situation)

    def _estimate(
        self, estimator: Estimator, now: Memory, last_mode: int, measurement: Array, loads: Array | None
    ) -> tuple[Memory, Reading]:
        assert now.sensed is not None
        sensed = estimator.queued(now.sensed, measurement, loads)
        if now.last_input is None:
            now = now._replace(last_input=estimator.resting_input(sensed, now.mode))
        sensed, reading = estimator.updated(sensed, last_mode, now.mode, self._past_inputs(now))
        return now._replace(sensed=sensed), reading

    def _decide(
        self, now: Memory, state: list[float], reference: Reference | None, cold: bool = False, may_soften: bool = True
    ) -> tuple[Plan, Situation]:
        z = state if self._is_linear else self._deviation(now, state)
        plan, situation = self.policy.decide(z, now, reference, cold)
        if not now.steps:
            plan = as_start(plan)
        if plan.u is None and self.options.softens and may_soften:
            soft, widest = self.policy.soften(z, now, reference)
            if soft.u is not None:
                plan, situation = soft, widest
        if reference is not None and self.options.warns_of_ranges:
            self._name_ranges(target_of(plan).ranges)
        return plan, situation

    def _deviation(self, now: Memory, state: list[float]) -> list[float]:
        """Where the last input is all of the past, lists take a quarter of the time that arrays do."""
        if now.last_input is None or self._needs_earlier_inputs:
            past = now.last_input if now.earlier is None else self._past_inputs(now)
            return self.form.modes[now.mode].deviation(np.array(state), past).tolist()
        centre, stored = self._shifts[now.mode]
        if stored:
            state = [*state, *map(now.last_input.item, stored)]
        return list(map(sub, state, centre))

    def _commit(self, now: Memory, applied: Array | None, situation: Situation) -> Memory:
        earlier = self._past_inputs(now)[:-1] if self.depth > 1 else None
        upcoming = now.upcoming and Upcoming(now.upcoming.mode, now.upcoming.left - 1)
        return Memory(
            now.steps + 1, now.mode, now.elapsed + 1, now.switches, applied, situation, earlier, now.sensed, upcoming
        )

    def _commit_behind(
        self, estimator: Estimator, before: Memory, now: Memory, applied: Array | None, situation: Situation
    ) -> Memory:
        """Until the first sample's mode is due, that sample is only looked at."""
        sensed = now.sensed
        assert sensed is not None
        if estimator.is_due(sensed):
            return self._commit(now._replace(sensed=sensed._replace(waiting=sensed.waiting[1:])), applied, situation)
        earlier = self._past_inputs(now)[:-1]
        return before._replace(last_input=applied, earlier=earlier, sensed=sensed._replace(belief=None))

    def _past_inputs(self, now: Memory) -> Array:
        """Return a row each, the latest first."""
        last = self.form.modes[now.mode].centre_pair[self._shape[0] :] if now.last_input is None else now.last_input
        return last[None].repeat(self.depth, 0) if now.earlier is None else np.concatenate([last[None], now.earlier])

    def _require_input(self, plan: Plan, now: Memory, state: list[float]) -> Array:
        if plan.u is None:
            shown = self.form.plant.shown(np.array(state)).tolist()
            raise _located(self._failure(plan, now, state, shown), now.steps, shown, now.mode) from error_of(plan)
        return plan.u

    def _name_ranges(self, ranges: str) -> None:
        if ranges and ranges not in self._ranges_named:
            self._ranges_named.add(ranges)
            warn(
                f"the reference is held back by the design's working range of {ranges}, which it chose "
                f"{self.form.why_ranges}; to widen that, design again with the reference listed in cover="
            )

    def _failure(self, plan: Plan, now: Memory, state: list[float], shown: list[float]) -> SwitchMPCError:
        form, mode, who, where = self.form, now.mode, self.graph.describe(now.mode), f"x = {short_vector(shown)}"
        if plan.status == SOLVER_FAILURE:
            return SolverError(f"at step {now.steps}, in {who} at {where}, {error_of(plan)}")
        own, cause = form.modes[mode], ""
        if overstay := self.graph.overstay(mode, now.elapsed):
            cause = f", as {overstay}; on_infeasible='soften' gives an input all the same"
        elif broken := form.broken_limits(mode, own.deviation(np.array(state))):
            cause = f": it breaks {broken}"
        elif ranges := form.ranges_near(np.concatenate([state, own.centre_pair[form.n_states :]]), mode, _NEAR_A_RANGE):
            cause = (
                f". The design was made for a working range of {ranges}, which it chose {form.why_ranges}; "
                "to widen that, design again with the state listed in cover="
            )
        elif form.size > form.n_states and not now.steps:
            cause = ", for its last input; give that as last_input"
        if not now.steps:
            return InfeasibleError(f"the start {where} is outside the domain of {who}, its set of safe starts{cause}")
        return InfeasibleError(f"at step {now.steps}, the problem of {who} is infeasible at {where}{cause}")


def _located(error: SwitchMPCError, step: int, state: list[float] | None, mode: int) -> SwitchMPCError:
    error.step, error.state, error.mode = step, None if state is None else np.array(state), mode
    return error
