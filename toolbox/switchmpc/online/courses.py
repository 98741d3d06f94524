"""Plans along a course of several modes. They serve each step in a brief mode, and each before an announced switch.

Such a plan has no artificial reference and no terminal set. Its first step ends in a set that is safe whatever the next
sample brings, and that alone keeps the limits for ever. The rest of the plan only makes the input a good one.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property

import numpy as np

from .. import tolerances
from ..arrays import Array, rows_held
from ..form.course import Place, course_from
from ..form.standard import ModeForm
from ..sets.artificial import Loads
from ..sets.budget import TargetSize
from ..sets.funnel import Funnel
from ..sets.implicit import COURSE_STEPS
from .aims import Aim, default_references
from .blocks import Block, margin_cap
from .course_costs import CourseCosts
from .course_sets import ModeSets, course_blocks
from .design import Design
from .prediction import PAIR_AT, Cost, Offset, Prediction, Slack
from .qp import QP, LqrPlan
from .target import Reference, Target

# The QPs of so many entries in all are kept for later steps.
_KEPT_ENTRIES = 2_000_000
# An aim need not be safe, so it pulls a plan toward the edge harder than a target does. The margin has to outweigh it.
_MARGIN_WEIGHT = 1e8


class Reach(Enum):
    """How much a plan along a course asks for."""

    WHOLE = "all its steps and sets"
    # Rounding or a load may leave the later steps no plan. The first always has one.
    FIRST_STEP = "its first step alone"
    # With no certificate, the sets know nothing of the load, and may rule out a state that it holds at rest.
    LIMITS_ALONE = "all its steps, and no sets"


@dataclass(frozen=True, eq=False)
class CoursePlan:
    """A prediction, to each step of which the ``path`` is added. Each step counts from its own mode's centre."""

    prediction: Prediction
    modes: Sequence[ModeForm]
    path: Array
    aims: Array

    @property
    def mode(self) -> ModeForm:
        return self.modes[0]

    def forecast(self, z: Array, moves: Array | None, target: Array | None) -> tuple[Array, Array, float]:
        prediction, size = self.prediction, len(z)
        pairs = prediction.path(prediction.parameters(z.tolist(), None, 0.0, 0.0), moves)[0][:, PAIR_AT:] + self.path
        off = pairs - self.aims
        cost = sum(pair @ mode.weight @ pair for pair, mode in zip(off[:-1], self.modes, strict=False))
        cost += off[-1, :size] @ prediction.cost.terminal @ off[-1, :size]
        return pairs[:, :size], pairs[:-1, size:], float(cost)


class CourseBook:
    """Holds matrices, and no state of a run."""

    def __init__(self, design: Design) -> None:
        self._design, self._form = design, design.form
        self._sets: dict[int, list[ModeSets]] = {}
        self._aims: dict[tuple[int, bool], Aim] = {}
        self._qps: dict[tuple[object, ...], QP] = {}
        self._entries = 0

    @cached_property
    def steps(self) -> int:
        return max(*self._design.n_max, min(COURSE_STEPS, TargetSize().variables // self._form.n_inputs))

    @cached_property
    def sight(self) -> int:
        """An announcement changes a plan from so many steps before its switch on."""
        return max(self.steps, self._form.graph.notice)

    @cached_property
    def costs(self) -> CourseCosts:
        return CourseCosts(self._form, self.steps)

    @cached_property
    def default_references(self) -> list[Array]:
        return default_references(self._form)

    @property
    def reaches(self) -> tuple[Reach, Reach]:
        """In the order in which they are tried."""
        return Reach.WHOLE, Reach.LIMITS_ALONE if self._design.parts.loads is Loads.UNCOVERED else Reach.FIRST_STEP

    @property
    def needs_state_limits(self) -> bool:
        """Exact sets imply the limits on the states of a plan, unless a load moves those states."""
        parts = self._design.parts
        return not parts.has_exact_sets or parts.loads is not Loads.NONE

    def sets(self, funnels: tuple[Funnel, ...]) -> list[ModeSets]:
        if id(funnels) not in self._sets:
            keeps_ranges = self._design.parts.loads is not Loads.UNCOVERED
            self._sets[id(funnels)] = [ModeSets(self._form, *each, keeps_ranges) for each in enumerate(funnels)]
        return self._sets[id(funnels)]

    def aim(self, mode: int, of_outputs: bool) -> Aim:
        if (mode, of_outputs) not in self._aims:
            self._aims[mode, of_outputs] = Aim.of(self._form.modes[mode], of_outputs)
        return self._aims[mode, of_outputs]

    def places(self, first: Place, reference: Reference | None) -> list[Place]:
        """Return the steps of a plan, and after them those that its cost still looks at."""
        known = 0
        if reference is not None and reference.next_values is not None:
            known = 1 + self._form.plant.mode_delay + len(reference.next_values)
        if reference is not None and reference.next_drifts is not None:
            known = max(known, len(reference.next_drifts))
        return course_from(self._form.graph, first, max(2 * self.steps, known) + 1)

    def qp(self, funnels: tuple[Funnel, ...], places: Sequence[Place], reach: Reach) -> QP:
        sets, places = self.sets(funnels), places[: 1 if reach is Reach.FIRST_STEP else self.steps]
        key = (id(funnels), reach, *((each.mode, each.upcoming, sets[each.mode].tick(each)) for each in places))
        if key not in self._qps:
            if self._entries > _KEPT_ENTRIES:
                self._qps, self._entries = {}, 0
            prediction = self.prediction(places)
            blocks = course_blocks(sets, places, reach is not Reach.LIMITS_ALONE, self.needs_state_limits)
            self._qps[key] = QP(prediction, [*blocks, self.margin_cap], LqrPlan(prediction))
            self._entries += 2 * prediction.points.size
        return self._qps[key]

    @cached_property
    def margin_cap(self) -> Block:
        return margin_cap(self._form.size)

    def prediction(self, places: Sequence[Place]) -> Prediction:
        costs, stages = self.costs, [self.costs.at(place) for place in places]
        cost = Cost([each.stage for each in stages], stages[-1].after, stages[0].before)
        plain = Prediction(stages[0].stage.mode, cost, len(stages), Offset.none(self._form.size), slack=Slack.MARGIN)
        return replace(plain, auxiliary_cost=costs.auxiliary, dearest=costs.dearest, margin_weight=_MARGIN_WEIGHT)

    def aims_along(self, places: Sequence[Place], reference: Reference | None, target: Target) -> tuple[Array, Array]:
        """Return each step's aim and drift. In a lasting first mode, the present reference aims at its target."""
        form, count = self._form, len(places)
        given = reference or Reference(self.default_references[places[0].mode], is_default=True)
        drifts, rest_offset = np.zeros((count, form.n_states)), np.zeros(form.n_states)
        if given.load is not None:
            drifts, rest_offset = drifts + given.load.drift, given.load.rest_offset
        if given.next_drifts is not None:
            farthest = tolerances.FARTHEST_WANTED * form.unit[: form.n_states]
            drifts = drifts + rows_held(given.next_drifts, 0, count).clip(-farthest, farthest)
        values = np.tile(given.values, (count, 1))
        if given.next_values is not None:
            waiting = 1 + form.plant.mode_delay
            values[waiting:] = rows_held(given.next_values, 0, count - waiting)

        aims, first = np.empty((count, form.size + form.n_inputs)), places[0].mode
        asked = (np.diff(np.hstack([values, drifts]), axis=0) != 0).any(axis=1)
        for step, (mode, _, _) in enumerate(places):
            if step and mode == places[step - 1].mode and not asked[step - 1]:
                aims[step] = aims[step - 1]
                continue
            aim, value = self.aim(mode, given.of_outputs), values[step]
            if mode == first and not form.graph.is_brief(mode) and (value == given.values).all():
                value = aim.reads @ np.concatenate([target.x, target.u])
            elif given.is_default:
                value = self.default_references[mode]
            aims[step] = aim.pair(value - aim.reads[:, : form.n_states] @ rest_offset, drifts[step])
        return aims, np.pad(drifts, ((0, 0), (0, form.size - form.n_states)))

    def best_path(self, places: Sequence[Place], aims: Array, drifts: Array, steps: int) -> Array:
        """Return the ``[z, v]`` that is best with no limits at each step from ``z = 0``, and the last state.

        About each step's aim, the cost to go is ``e' P e + 2 e' slope``. One pass back gives the slopes.
        """
        form, size = self._form, self._form.size
        stages = [self.costs.at(place) for place in places]
        pushes = [
            form.modes[now.mode].drift + drift + (0.0 if now.mode == later.mode else form.shift(now.mode, later.mode))
            for now, later, drift in zip(places, places[1:], drifts, strict=False)
        ]
        slope, feedforwards = np.zeros(size), np.zeros((len(pushes), form.n_inputs))
        for step in reversed(range(len(pushes))):
            (mode, gain, _, _), after, _, answer = stages[step]
            miss = mode.A.dot(aims[step, :size]) + mode.B.dot(aims[step, size:]) + pushes[step] - aims[step + 1, :size]
            slope = slope + after.dot(miss)
            feedforwards[step] = answer.dot(slope)
            slope = slope.dot(mode.A) + slope.dot(mode.B).dot(gain)
        path = np.zeros((steps + 1, size + form.n_inputs))
        for step in range(steps):
            (mode, gain, _, _), z = stages[step].stage, path[step, :size]
            path[step, size:] = v = aims[step, size:] + gain.dot(z - aims[step, :size]) + feedforwards[step]
            path[step + 1, :size] = mode.A.dot(z) + mode.B.dot(v) + pushes[step]
        return path
