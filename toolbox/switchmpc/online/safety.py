"""The safety filter: the nearest input to a wanted one that keeps the next state in the funnel's widest set."""

from dataclasses import replace

import numpy as np

from switchmpc_solvers import QPSolver

from .. import limits, tolerances
from ..arrays import Array
from ..form.course import Place, course_from
from ..form.standard import ModeForm
from ..sets.artificial import SteadyStates
from .course_sets import Tick, course_blocks
from .layouts import ExactLayout, layout_of
from .lazy import LazyWorkspace
from .memory import Memory, Situation
from .plan import Plan, in_users_terms
from .prediction import Cost, Offset, Prediction, Stage
from .qp import QP, LqrPlan
from .soft import soft_plan
from .store import QPStore
from .target import Reference, centre_of


def half_ranges(mode: ModeForm) -> Array:
    """Return those of the inputs."""
    states = len(mode.source.model.A)
    low, high = (ends[states:] for ends in mode.source.own_limits)
    return np.where(np.isfinite(high - low) & (high > low), (high - low) / 2, mode.given_unit[states:])


def one_step(mode: ModeForm) -> Prediction:
    """The wanted input takes the place of the target's. The move is the departure from it, over each input's range."""
    size, inputs = mode.B.shape
    stage = Stage(mode, np.zeros((inputs, size)), np.diag(half_ranges(mode)), np.ones(inputs))
    wanted = SteadyStates.of_moves(size, inputs)
    prediction = Prediction(mode, Cost([stage], mode.P, mode.P), 1, Offset.none(size), wanted)
    return replace(prediction, auxiliary_cost=tolerances.AUXILIARY_COST)


class FilterPolicy:
    def __init__(self, store: QPStore, solver: QPSolver) -> None:
        design, self._solver, self.margin = store.design, solver, tolerances.FILTER_MARGIN
        self._graph = design.form.graph
        self._modes, self._predictions = design.form.modes, list(map(one_step, design.form.modes))
        self._later = [layout_of(design.form, *each, 1, 1) for each in enumerate(design.outermost(1))]
        self._first = [layout_of(design.form, *each, 1, 1) for each in enumerate(design.opening)] or self._later
        self._workspaces: dict[tuple[ExactLayout, int | Tick], LazyWorkspace] = {}
        self.course_sets = store.courses.sets(design.outermost(1)) if design.form.graph.has_clocks else []

    def forget(self) -> None:
        """Each step starts cold anyway."""

    def layout(self, mode: int, switches: int) -> ExactLayout:
        return (self._later if switches else self._first)[mode]

    @staticmethod
    def last_age(layout: ExactLayout) -> int:
        return max(layout.funnel.holding_step - 1, 0)

    def qp(self, layout: ExactLayout, age: int) -> QP:
        """The wanted input gets the first try, as the LQR's does in a controller."""
        prediction = self._predictions[layout.index]
        return QP(prediction, [layout.move_limits(1), *layout.ready_blocks(age, 1, 2)], LqrPlan(prediction))

    def _place_on_a_clock(self, now: Memory) -> Place | None:
        """Return None unless the mode is brief, or the sets count on the announced switch."""
        if not self.course_sets:
            return None
        place = course_from(self._graph, now.place, 1)[0]
        return (
            place
            if self._graph.is_brief(now.mode) or self.course_sets[now.mode].tick(place).later is not None
            else None
        )

    def _qp_at(self, place: Place) -> QP:
        prediction = self._predictions[place.mode]
        return QP(prediction, course_blocks(self.course_sets, [place], True, False), LqrPlan(prediction))

    def _workspace(self, now: Memory) -> LazyWorkspace:
        layout = self.layout(now.mode, now.switches)
        place = self._place_on_a_clock(now)
        age = min(now.elapsed, self.last_age(layout))
        key = (layout, age if place is None else self.course_sets[now.mode].tick(place))
        if key not in self._workspaces:
            if sum(each.qp.entries for each in self._workspaces.values()) > limits.KEPT_ENTRIES:
                self._workspaces.clear()
                layout.forget()
            self._workspaces[key] = LazyWorkspace(
                self.qp(layout, age) if place is None else self._qp_at(place), self._solver
            )
        self._workspaces[key].forget()
        return self._workspaces[key]

    def decide(self, z: list[float], now: Memory, wanted: Reference, cold: bool) -> tuple[Plan, Situation]:
        workspace, (move, is_whole) = self._workspace(now), self._wanted_move(z, now, wanted)
        plan = workspace.solve(z, 1.0, target=move)
        if plan.constrained:
            # On the very edge of the set, an unstable mode would blow rounding up until no input is left.
            inside = workspace.solve(z, 1.0, target=move, lqr_first=False, set_scale=1 - self.margin)
            plan = inside if inside.feasible and not inside.relaxation else plan
        plan = in_users_terms(plan, centre_of(self._modes[now.mode]), False)
        if plan.feasible and is_whole and not plan.constrained:
            plan.u = wanted.values.copy()
        return plan, now.situation

    def soften(self, z: list[float], now: Memory, wanted: Reference) -> tuple[Plan, Situation]:
        layout, move = self.layout(now.mode, now.switches), self._wanted_move(z, now, wanted)[0]
        plan = soft_plan(self._workspace(now).qp, layout, now.elapsed, self._solver, z, move)
        return in_users_terms(plan, centre_of(self._modes[now.mode]), False), now.situation

    def _wanted_move(self, z: list[float], now: Memory, wanted: Reference) -> tuple[Array, bool]:
        """Return it, cut off if it is absurd or moves an idle input, and whether it is whole."""
        mode = self._modes[now.mode]
        move = wanted.values - mode.absolute_input(np.array(z), np.zeros(len(wanted.values)))
        farthest = farthest_wanted(mode)
        return move.clip(-farthest, farthest), bool((np.abs(move) <= farthest).all())


def farthest_wanted(mode: ModeForm, times_the_range: float = tolerances.FARTHEST_WANTED) -> Array:
    farthest = times_the_range * half_ranges(mode)
    farthest[mode.source.model.idle] = 0.0
    return farthest
