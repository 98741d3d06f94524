"""A design at work: the clock, the switching rules, and the way between the user's terms and the standard form."""

from __future__ import annotations

import sys
from dataclasses import replace
from math import hypot
from typing import Any, NamedTuple

import numpy as np

from switchmpc_solvers import QPSolver

from .. import tolerances
from ..arrays import Array, as_vector
from ..display import short_vector
from ..errors import DwellTimeError, InfeasibleError, SolverError, SwitchMPCError, warn
from .design import Design
from .pilot import Course, FunnelPilot
from .plan import SOLVER_FAILURE, Plan, as_start, error_of, in_users_terms
from .problems import Problems
from .targets import Reference, Target
from .tree import TreePilot

_FLOAT = np.dtype(float)
HUGE = 1e150
# A refusal names the working ranges of which the state takes more than this share.
_NEAR_A_RANGE = 0.3


class Memory(NamedTuple):
    last_input: Array | None = None
    course: Course | None = None


# The steps taken, the mode of the last one, the steps and switches since, the level, and what else must be
# remembered. That is nothing while a linear plant is steered to the origin on a single rung.
Clock = tuple[int, int, int, int, float, Memory | None]


class Engine:
    """Holds no state of a run: each step takes a clock and returns the next."""

    def __init__(self, design: Design, solver: QPSolver, tracks: bool, problems: Problems | None = None) -> None:
        self.design, self.solver, self.tracks = design, solver, tracks
        self.form, self.problems = design.form, problems or Problems(design)
        self.rules = replace(design.form.rules, stages=design.stages)
        self.raises_on_early_switch = self.names_ranges = True
        self.softens = False
        self.pilot: Any = FunnelPilot(self.problems, solver) if design.later else TreePilot(design)
        self._is_plain = self.pilot.is_plain and self.form.is_linear and not design.homeless
        self._shape, self._modes, self._contraction = (self.form.n_states,), len(self.form.modes), design.contraction
        self._centres = [
            Target(mode.held[: self._shape[0]], mode.held[self._shape[0] :], None, design.homeless)
            for mode in self.form.modes
        ]
        self._homes = [Reference(model.home) for model in self.form.plant.models]
        self._ranges_named: set[str] = set()

    def renewed(self, solver: QPSolver | None = None) -> Engine:
        """The same design, with workspaces of its own."""
        engine = type(self)(self.design, solver or self.solver, self.tracks, self.problems)
        engine.raises_on_early_switch, engine.softens = self.raises_on_early_switch, self.softens
        return engine

    def __getstate__(self) -> tuple[Design, QPSolver, bool, bool, bool]:
        return self.design, self.solver, self.tracks, self.raises_on_early_switch, self.softens

    def __setstate__(self, state: tuple[Design, QPSolver, bool, bool, bool]) -> None:
        type(self).__init__(self, *state[:3])
        self.raises_on_early_switch, self.softens = state[3:]

    def start(self, last_input: Array | None = None) -> Clock:
        """The clock of a new run. Warm starts are dropped, so that it does not depend on the runs before it."""
        self.pilot.forget()
        return (0, -1, 0, 0, 1.0, None if self._is_plain else Memory(last_input))

    def read(self, x: Any) -> list[float]:
        if type(x) is np.ndarray and x.shape == self._shape and x.dtype is _FLOAT:
            values = x.tolist()
            if hypot(*values) < HUGE:
                return values
        return as_vector(x, "the state", self._shape[0], most=sys.float_info.max).clip(-HUGE, HUGE).tolist()

    def evaluate(
        self, x: Any, mode: Any, elapsed: int, switches: int, reference: Reference | None, last_input: Array | None
    ) -> Plan:
        if type(mode) is not int or not 0 <= mode < self._modes:
            mode = self.rules.index(mode)
        level = max(self._contraction ** (switches - 1), tolerances.LEAST_LEVEL) if switches > 1 else 1.0
        if self._is_plain and reference is None:
            plan = self.pilot.plan(self.read(x), mode, elapsed, switches, level, True)
        else:
            plan = self._steer(self.read(x), mode, elapsed, switches, level, Memory(last_input), reference, True)[0]
        if not (elapsed or switches):
            plan = as_start(plan)
        if plan.u is None and self.softens:
            return self._softened(plan, self.read(x), mode, elapsed, switches, Memory(last_input), reference)[0]
        return plan

    def advance(self, clock: Clock, x: Any, mode: Any, reference: Reference | None = None) -> tuple[Plan, Clock]:
        steps, last, elapsed, switches, level, memory = clock
        if type(mode) is not int or not 0 <= mode < self._modes:
            mode = self.rules.index(mode)
        state = self.read(x)
        objection = None
        if memory is None and reference is not None:
            memory = Memory(None, Course(0, elapsed - 1, self._centres[last]) if steps else None)
        if mode != last and steps:
            objection = self.rules.objection(last, mode, elapsed, switches)
            if objection and self.raises_on_early_switch:
                raise _located(DwellTimeError(f"at step {steps}, {objection}"), steps, state, mode)
            if switches and level > tolerances.LEAST_LEVEL:
                rung = 0 if memory is None or memory.course is None else memory.course.rung
                level *= self.design.rungs[rung].contraction if rung > 0 else self._contraction if rung == 0 else 1.0
            elapsed, switches = 0, switches + 1
        if memory is None:
            plan = self.pilot.plan(state, mode, elapsed, switches, level, False)
        else:
            plan, memory = self._steer(state, mode, elapsed, switches, level, memory, reference, False)
        if not steps:
            plan = as_start(plan)
        level = plan.level
        if plan.u is None:
            if self.softens:
                plan, memory = self._softened(plan, state, mode, elapsed, switches, clock[5] or Memory(), reference)
                level = 1.0
            if plan.u is None:
                raise _located(self._failure(plan, steps, state, mode), steps, state, mode) from error_of(plan)
        if objection:
            plan.early_switch = True
        return plan, (steps + 1, mode, elapsed + 1, switches, level, memory)

    def _softened(
        self,
        failed: Plan,
        state: list[float],
        mode: int,
        elapsed: int,
        switches: int,
        memory: Memory,
        reference: Reference | None,
    ) -> tuple[Plan, Memory]:
        plan, memory = self._steer(state, mode, elapsed, switches, 1.0, memory, reference, True, softly=True)
        return plan if plan.feasible else failed, memory

    def _steer(
        self,
        state: list[float],
        mode: int,
        elapsed: int,
        switches: int,
        level: float,
        memory: Memory,
        reference: Reference | None,
        cold: bool,
        softly: bool = False,
    ) -> tuple[Plan, Memory]:
        is_linear, target, course = self.form.is_linear, self._centres[mode], None
        z = state if is_linear else self.form.modes[mode].deviation(np.array(state), memory.last_input).tolist()
        if self.tracks and (reference is not None or self.design.homeless):
            target = self.pilot.target(mode, reference or self._homes[mode])
            if target.ranges and self.names_ranges and target.ranges not in self._ranges_named:
                self._ranges_named.add(target.ranges)
                warn(f"the reference is held back by the design's working range of {target.ranges}; add it to cover")
        if softly:
            plan, course = self.pilot.soften(z, mode, elapsed, switches, target)
        elif self.tracks or memory.course is not None:
            plan, course = self.pilot.steer(z, mode, elapsed, switches, level, memory.course, target, cold)
        else:
            plan = self.pilot.plan(z, mode, elapsed, switches, level, cold)
        plan = in_users_terms(plan, target, is_linear)
        return plan, Memory(None if is_linear or plan.u is None else plan.u.copy(), course)

    def _failure(self, plan: Plan, steps: int, state: list[float], mode: int) -> SwitchMPCError:
        form, who, where = self.form, self.rules.describe(mode), f"x = {short_vector(state)}"
        if plan.status == SOLVER_FAILURE:
            return SolverError(f"at step {steps}, in {who} at {where}, {error_of(plan)}")
        own, cause = form.modes[mode], ""
        if broken := form.broken_limits(mode, own.deviation(np.array(state))):
            cause = f": it breaks {broken}"
        elif ranges := form.ranges_near(np.concatenate([state, own.held[form.n_states :]]), mode, _NEAR_A_RANGE):
            cause = f". The design was made for a working range of {ranges}; add the state to cover to widen that"
        elif form.rated and not steps:
            cause = ", for its last input; give that as last_input"
        if not steps:
            return InfeasibleError(f"the start {where} is outside the domain of {who}{cause}")
        return InfeasibleError(f"at step {steps}, the problem of {who} is infeasible at {where}{cause}")


def _located(error: SwitchMPCError, step: int, state: list[float], mode: int) -> SwitchMPCError:
    error.step, error.state, error.mode = step, np.array(state), mode
    return error
