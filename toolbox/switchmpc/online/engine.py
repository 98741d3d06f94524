"""A design at work. A step observes the mode, decides on an input, and commits both to the run's memory."""

from __future__ import annotations

import sys
from dataclasses import replace
from math import hypot
from typing import Any

import numpy as np

from switchmpc_solvers import QPSolver

from .. import tolerances
from ..arrays import Array, as_vector
from ..display import short_vector
from ..errors import DwellTimeError, InfeasibleError, SolverError, SwitchMPCError, warn
from .design import Design
from .memory import Memory, Situation
from .plan import SOLVER_FAILURE, Plan, as_start, error_of, target_of
from .policy import FunnelPolicy
from .problems import Phase, Problems
from .safety import FilterPolicy
from .targets import Reference
from .tree import TreePolicy

_FLOAT = np.dtype(float)
HUGE = 1e150
# A refusal names the working ranges of which the state takes more than this share.
_NEAR_A_RANGE = 0.3


class Engine:
    """Holds no state of a run: each phase takes a memory and returns the next."""

    def __init__(self, design: Design, solver: QPSolver, filters: bool = False, problems: Problems | None = None):
        """With ``filters`` it is the safety filter, and each step's reference is the wanted input."""
        self.design, self.solver, self.filters = design, solver, filters
        self.form, self.problems = design.form, problems or Problems(design)
        self.tracks = design.tracks and not filters
        self.rules = replace(design.form.rules, stages=design.stages)
        self.raises_on_early_switch = self.names_ranges = True
        self.softens = False
        kind = FilterPolicy if filters else FunnelPolicy if design.later else TreePolicy
        self.policy: Any = kind(self.problems, solver)
        self._shape, self._modes, self._is_linear = (self.form.n_states,), len(self.form.modes), self.form.is_linear
        self.depth = max(self.form.modes[0].source.history.depths)
        self._ranges_named: set[str] = set()

    def renewed(self, solver: QPSolver | None = None) -> Engine:
        """The same design, with workspaces of its own."""
        engine = type(self)(self.design, solver or self.solver, self.filters, self.problems)
        engine.raises_on_early_switch, engine.softens = self.raises_on_early_switch, self.softens
        return engine

    def __getstate__(self) -> tuple[Design, QPSolver, bool, bool, bool]:
        return self.design, self.solver, self.filters, self.raises_on_early_switch, self.softens

    def __setstate__(self, state: tuple[Design, QPSolver, bool, bool, bool]) -> None:
        type(self).__init__(self, *state[:3])
        self.raises_on_early_switch, self.softens = state[3:]

    def start(self, last_input: Array | None = None) -> Memory:
        """Warm starts are dropped, so that a run does not depend on the runs before it."""
        self.policy.forget()
        return Memory(last_input=last_input)

    def read(self, x: Any) -> list[float]:
        if type(x) is np.ndarray and x.shape == self._shape and x.dtype is _FLOAT:
            values = x.tolist()
            if hypot(*values) < HUGE:
                return values
        return as_vector(x, "the state", self._shape[0], most=sys.float_info.max).clip(-HUGE, HUGE).tolist()

    def observe(self, memory: Memory, mode: Any, state: list[float] | None) -> tuple[Memory, bool]:
        """The memory as of this sample, and whether it follows a switch that broke the rules."""
        if type(mode) is not int or not 0 <= mode < self._modes:
            mode = self.rules.index(mode)
        if mode == memory.mode:
            return memory, False
        steps, last, elapsed, switches, last_input, (phase, rung, _, level, goal, share), *others = memory
        if not steps:
            return memory._replace(mode=mode), False
        objection = self.rules.objection(last, mode, elapsed, switches)
        if objection and self.raises_on_early_switch:
            raise _located(DwellTimeError(f"at step {steps}, {objection}"), steps, state, mode)
        if switches and level > tolerances.LEAST_LEVEL and phase is not Phase.TRACKING and not self.filters:
            level *= self.design.rungs[rung].contraction
        situation = Situation(Phase.REGULATING if phase is Phase.OPENING else phase, rung, 0, level, goal, share)
        return Memory(steps, mode, 0, switches + 1, last_input, situation, *others), bool(objection)

    def past_inputs(self, now: Memory) -> Array:
        """A row each, the latest first."""
        last = self.form.modes[now.mode].held[self._shape[0] :] if now.last_input is None else now.last_input
        return np.tile(last, (self.depth, 1)) if now.earlier is None else np.vstack([last, now.earlier])

    def _deviation(self, now: Memory, state: list[float]) -> list[float]:
        past = now.last_input if now.earlier is None else self.past_inputs(now)
        return state if self._is_linear else self.form.modes[now.mode].deviation(np.array(state), past).tolist()

    def decide(
        self, now: Memory, z: list[float], reference: Reference | None, cold: bool = False
    ) -> tuple[Plan, Situation]:
        plan, situation = self.policy.decide(z, now, reference, cold)
        if not now.steps:
            plan = as_start(plan)
        if reference is not None and self.names_ranges:
            self._name_ranges(target_of(plan).ranges)
        if plan.u is None and self.softens:
            soft, widest = self.policy.soften(z, now, reference)
            if soft.u is not None:
                return soft, widest
        return plan, situation

    def commit(self, now: Memory, applied: Array | None, situation: Situation) -> Memory:
        earlier = self.past_inputs(now)[:-1] if self.depth > 1 else None
        return Memory(now.steps + 1, now.mode, now.elapsed + 1, now.switches, applied, situation, earlier, now.sensed)

    def step(self, memory: Memory, x: Any, mode: Any, reference: Reference | None = None) -> tuple[Plan, Memory]:
        state = self.read(x)
        now, is_early = self.observe(memory, mode, state)
        plan, situation = self.decide(now, self._deviation(now, state), reference)
        u = self.require_input(plan, now, state)
        if is_early:
            plan.early_switch = True
        return plan, self.commit(now, u.copy(), situation)

    def require_input(self, plan: Plan, now: Memory, state: list[float]) -> Array:
        if plan.u is None:
            shown = self.form.plant.shown(np.array(state)).tolist()
            raise _located(self._failure(plan, now, state, shown), now.steps, shown, now.mode) from error_of(plan)
        return plan.u

    def skip(self, memory: Memory, mode: Any) -> Memory:
        """A sample with no decision, at which the last input stays."""
        now, _ = self.observe(memory, mode, None)
        return self.commit(now, now.last_input, now.situation)

    def evaluate(
        self, x: Any, mode: Any, elapsed: int, switches: int, reference: Reference | None, last_input: Array | None
    ) -> Plan:
        level = max(self.design.contraction ** (switches - 1), tolerances.LEAST_LEVEL) if switches > 1 else 1.0
        now = Memory(elapsed + switches, self.rules.index(mode), elapsed, switches, last_input, Situation(level=level))
        return self.decide(now, self._deviation(now, Engine.read(self, x)), reference, cold=True)[0]

    def _name_ranges(self, ranges: str) -> None:
        if ranges and ranges not in self._ranges_named:
            self._ranges_named.add(ranges)
            warn(f"the reference is held back by the design's working range of {ranges}; add it to cover")

    def _failure(self, plan: Plan, now: Memory, state: list[float], shown: list[float]) -> SwitchMPCError:
        form, mode, who, where = self.form, now.mode, self.rules.describe(now.mode), f"x = {short_vector(shown)}"
        if plan.status == SOLVER_FAILURE:
            return SolverError(f"at step {now.steps}, in {who} at {where}, {error_of(plan)}")
        own, cause = form.modes[mode], ""
        if broken := form.broken_limits(mode, own.deviation(np.array(state))):
            cause = f": it breaks {broken}"
        elif ranges := form.ranges_near(np.concatenate([state, own.held[form.n_states :]]), mode, _NEAR_A_RANGE):
            cause = f". The design was made for a working range of {ranges}; add the state to cover to widen that"
        elif form.size > form.n_states and not now.steps:
            cause = ", for its last input; give that as last_input"
        if not now.steps:
            return InfeasibleError(f"the start {where} is outside the domain of {who}{cause}")
        return InfeasibleError(f"at step {now.steps}, the problem of {who} is infeasible at {where}{cause}")


def _located(error: SwitchMPCError, step: int, state: list[float] | None, mode: int) -> SwitchMPCError:
    error.step, error.state, error.mode = step, None if state is None else np.array(state), mode
    return error
