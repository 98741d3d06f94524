"""The safety filter: the nearest input to a wanted one that keeps the next state in the funnel's widest set."""

from __future__ import annotations

import numpy as np

from switchmpc_solvers import QPSolver

from .. import limits, tolerances
from ..form.standard import ModeForm
from ..geometry.lifted import Lifted
from ..sets.anchors import Anchors, holding_step
from ..sets.funnel import Funnel
from ..sets.implicit import Plans
from .design import Design
from .engine import Engine, Memory
from .lazy import LazyWorkspace
from .plan import Plan, in_users_terms
from .prediction import Prediction, Step
from .problem import Block, Problem, Rows
from .problems import Problems
from .soft import soft_plan
from .targets import Reference


class _OneStep(Prediction):
    """The wanted input takes the place of the target's. The move is the departure from it, over each input's range."""

    def __init__(self, mode: ModeForm) -> None:
        size, inputs = mode.B.shape
        none = np.empty((0, inputs))
        wanted = Anchors(none, np.empty(0), np.eye(size + inputs, inputs, -size), np.zeros(inputs), none, none)
        model = mode.source.model
        low, high = (ends[len(model.A) :] for ends in mode.source.own_limits)
        self.unit = np.where(np.isfinite(high - low), (high - low) / 2, mode.given_unit[len(model.A) :])
        step = Step(np.zeros((inputs, size)), np.diag(self.unit), np.ones(inputs))
        super().__init__(mode, [step], 1, mode.P, wanted, detours=False)
        # The wanted input gets the first try, as the LQR's does in a controller.
        self.is_lqr, self.hidden_weight = True, tolerances.HIDDEN_COST


class FilterEngine(Engine):
    """Each step's reference is the wanted input."""

    def __init__(self, design: Design, solver: QPSolver, tracks: bool = False, problems: Problems | None = None):
        super().__init__(design, solver, False, problems)
        self._is_plain, self.margin = False, tolerances.FILTER_MARGIN
        self.predictions = [_OneStep(mode) for mode in self.form.modes]
        self.later = design.joined if design.outermost is design.joined else design.later
        self._holds: dict[int, int] = {}
        self._workspaces: dict[tuple[int, int], LazyWorkspace] = {}

    def funnel(self, mode: int, switches: int) -> Funnel:
        return (self.later if switches else self.design.outermost)[mode]

    def hold(self, funnel: Funnel) -> int:
        """The step of the set in which the state is held once the dwell time is over."""
        if id(funnel) not in self._holds:
            self._holds[id(funnel)] = holding_step(funnel)
        return self._holds[id(funnel)]

    def workspace(self, mode: int, elapsed: int, switches: int) -> LazyWorkspace:
        funnel = self.funnel(mode, switches)
        key = (id(funnel), min(elapsed + 1, self.hold(funnel)))
        if key not in self._workspaces:
            if sum(each.problem.entries for each in self._workspaces.values()) > limits.KEPT_ENTRIES:
                self._workspaces.clear()
            self._workspaces[key] = LazyWorkspace(self._problem(mode, funnel, key[1]), self.solver)
        return self._workspaces[key]

    def _problem(self, mode: int, funnel: Funnel, step: int) -> Problem:
        prediction, following = self.predictions[mode], Lifted.of(funnel.sets[step])
        if funnel.push is not None:
            following = funnel.push.eroded(following)
        step_rows = (funnel.sets if isinstance(funnel.sets, Plans) else prediction.mode).step_rows
        held = Rows.within(following, self.form.size, prediction.anchors, shown_by_anchor=False)
        return Problem(prediction, [Block(Rows.limits(step_rows, prediction.anchors), 0, 1), Block(held, 1, 2)])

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
        assert reference is not None
        own, workspace = self.form.modes[mode], self.workspace(mode, elapsed, switches)
        z = own.deviation(np.array(state), memory.last_input)
        wanted = reference.values - own.absolute_input(z, np.zeros(len(reference.values)))
        farthest = tolerances.FARTHEST_WANTED * self.predictions[mode].unit
        aim = wanted.clip(-farthest, farthest)
        workspace.forget()
        if softly:
            plan = soft_plan(workspace.problem, self.solver, z.tolist(), aim)
        else:
            plan = workspace.solve(z.tolist(), 1.0, aim)
            if plan.constrained:
                # On the very edge of the set, an unstable mode would blow rounding up until no input is left.
                inside = workspace.solve(z.tolist(), 1.0, aim, lqr_first=False, room=1 - self.margin)
                plan = inside if inside.feasible and not inside.relaxation else plan
        plan = in_users_terms(plan, self._centres[mode], False)
        if plan.feasible and not (plan.constrained or softly) and np.array_equal(aim, wanted):
            plan.u = reference.values.copy()
        return plan, Memory(None if plan.u is None else plan.u.copy())
