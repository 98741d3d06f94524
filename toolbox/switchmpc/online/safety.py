"""The safety filter: the nearest input to a wanted one that keeps the next state in the funnel's widest set."""

from __future__ import annotations

import numpy as np

from switchmpc_solvers import QPSolver

from .. import limits, tolerances
from ..arrays import Array
from ..form.standard import ModeForm
from ..sets.artificial import SteadyStates
from .layouts import layout_of
from .lazy import LazyWorkspace
from .memory import Memory, Situation
from .plan import Plan, in_users_terms
from .prediction import Cost, Prediction, Step
from .problem import Block, Lqr, Problem
from .problems import Problems
from .soft import soft_plan
from .targets import Reference, centre_of


def half_ranges(mode: ModeForm) -> Array:
    """Of the inputs."""
    states = len(mode.source.model.A)
    low, high = (ends[states:] for ends in mode.source.own_limits)
    return np.where(np.isfinite(high - low), (high - low) / 2, mode.given_unit[states:])


def _one_step(mode: ModeForm) -> Prediction:
    """The wanted input takes the place of the target's. The move is the departure from it, over each input's range."""
    size, inputs = mode.B.shape
    none = np.empty((0, inputs))
    wanted = SteadyStates(none, np.empty(0), np.eye(size + inputs, inputs, -size), np.zeros(inputs), none, none, inputs)
    step = Step(np.zeros((inputs, size)), np.diag(half_ranges(mode)), np.ones(inputs))
    prediction = Prediction(mode, Cost([step], mode.P, mode.P), 1, wanted)
    prediction.hidden_weight = tolerances.HIDDEN_COST
    return prediction


class FilterPolicy:
    """``layouts[0]`` serve before the first switch, and ``layouts[1]`` after it."""

    def __init__(self, problems: Problems, solver: QPSolver) -> None:
        design, self._solver, self.margin = problems.design, solver, tolerances.FILTER_MARGIN
        self._modes, self._predictions = design.form.modes, list(map(_one_step, design.form.modes))
        self.layouts = [
            [layout_of(mode, funnel, (1, 1)) for mode, funnel in zip(self._modes, funnels, strict=True)]
            for funnels in (design.outermost, design.joined if design.has_joined_domain else design.later)
        ]
        self._workspaces: dict[tuple[int, int], LazyWorkspace] = {}

    def forget(self) -> None:
        """Each step starts cold anyway."""

    def workspace(self, mode: int, elapsed: int, switches: int) -> LazyWorkspace:
        layout, prediction = self.layouts[bool(switches)][mode], self._predictions[mode]
        key = (id(layout.funnel), min(elapsed + 1, layout.funnel.holding_step))
        if key not in self._workspaces:
            if sum(each.problem.entries for each in self._workspaces.values()) > limits.KEPT_ENTRIES:
                self._workspaces.clear()
            blocks = [layout.input_limits(1), Block(layout.ready_set(key[1]), 1, 2)]
            # The wanted input gets the first try, as the LQR's does in a controller.
            problem = Problem(prediction, blocks, Lqr(prediction, prediction.mode.A[:0]))
            self._workspaces[key] = LazyWorkspace(problem, self._solver)
        self._workspaces[key].forget()
        return self._workspaces[key]

    def decide(self, z: list[float], now: Memory, wanted: Reference, cold: bool) -> tuple[Plan, Situation]:
        workspace, (aim, is_near) = self.workspace(now.mode, now.elapsed, now.switches), self._aim(z, now, wanted)
        plan = workspace.solve(z, 1.0, aim=aim)
        if plan.constrained:
            # On the very edge of the set, an unstable mode would blow rounding up until no input is left.
            inside = workspace.solve(z, 1.0, aim=aim, lqr_first=False, room=1 - self.margin)
            plan = inside if inside.feasible and not inside.relaxation else plan
        plan = in_users_terms(plan, centre_of(self._modes[now.mode]), False)
        if plan.feasible and is_near and not plan.constrained:
            plan.u = wanted.values.copy()
        return plan, now.situation

    def soften(self, z: list[float], now: Memory, wanted: Reference) -> tuple[Plan, Situation]:
        problem = self.workspace(now.mode, now.elapsed, now.switches).problem
        plan = soft_plan(problem, self._solver, z, self._aim(z, now, wanted)[0])
        return in_users_terms(plan, centre_of(self._modes[now.mode]), False), now.situation

    def _aim(self, z: list[float], now: Memory, wanted: Reference) -> tuple[Array, bool]:
        """The wanted move, cut off if it is absurd, and whether it is whole."""
        mode = self._modes[now.mode]
        move = wanted.values - mode.absolute_input(np.array(z), np.zeros(len(wanted.values)))
        farthest = tolerances.FARTHEST_WANTED * np.diag(self._predictions[now.mode].cost.steps[0].factor)
        return move.clip(-farthest, farthest), bool((np.abs(move) <= farthest).all())
