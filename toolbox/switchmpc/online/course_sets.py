"""What each step of a course has to keep: its mode's limits, and a set that is safe whatever the next sample brings."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..form.course import Place
from ..form.standard import Form
from ..geometry.located import Located
from ..sets.disturbance import possible_steps, worst_effect
from ..sets.funnel import Funnel
from ..sets.plans import Plans
from .blocks import Block, Constraint, Limits, Polytope, View
from .prediction import Scale


class Tick(NamedTuple):
    """Names the set for a next state: by its ``steps`` before a switch to the ``later`` mode, or else by its age."""

    later: int | None
    steps: int


class ModeSets:
    """Those of one mode's funnel. Each set sees the next state through the model, so it acts on the step before."""

    def __init__(self, form: Form, index: int, funnel: Funnel, keeps_ranges: bool) -> None:
        self._form, self._index, self._mode, self._funnel = form, index, form.modes[index], funnel
        self._plans = funnel.sets if isinstance(funnel.sets, Plans) else None
        self._kept: dict[Any, Any] = {}
        source = self._plans or self._mode
        moves, states = source.step_rows, source.state_rows
        if not keeps_ranges:
            moves, states = self._mode.move_limits, self._mode.state_limits
        self.move_limits, self.state_limits = (
            Constraint(form.size, Limits.of(each), Scale.LIMITS) for each in (moves, states)
        )

    @property
    def notice(self) -> int:
        """The most steps before a switch that have a set of their own."""
        graph = self._form.graph
        if self._plans is None:
            return min(graph.notice, graph.longest[self._index] or graph.notice)
        return 0 if self._mode.is_brief else graph.waits(self._index)[0]

    @property
    def last_age(self) -> int:
        """The set of this age serves all later ones. It is 0 if each stay is announced from its start."""
        if not self._mode.is_brief:
            return self._funnel.holding_step
        return self._form.graph.stays(self._index)[-1] - self.notice

    def tick(self, place: Place) -> Tick:
        if place.upcoming is not None and place.upcoming.left <= self.notice:
            return Tick(place.upcoming.mode, place.upcoming.left - 1)
        return Tick(None, min(place.age + 1, self.last_age))

    def for_the_first_step(self, tick: Tick) -> list[Constraint]:
        """These alone keep the limits for ever. If the model may be wrong, each corner model has one."""
        return self._keep(
            (tick, "first"), lambda: self._exact(tick, True) if self._plans is None else [self._implicit(tick)]
        )

    def for_a_later_step(self, tick: Tick) -> Constraint | None:
        """Return None for implicit sets, as each would add its variables."""
        if self._plans is not None:
            return None
        W = self._funnel.disturbance
        if W is None or not W.wrong_steps(self._mode):
            return self.for_the_first_step(tick)[0]
        return self._keep((tick, "later"), lambda: self._exact(tick, False))[0]

    def first_blocks(self, tick: Tick) -> list[Block]:
        sets = self.for_the_first_step(tick)
        return [Block(each, 0, 1, () if self._plans is None else (0, 1)) for each in sets]

    def _keep(self, name: object, build: Callable[[], list[Constraint]]) -> list[Constraint]:
        if name not in self._kept:
            self._kept[name] = build()
        return list(self._kept[name])

    def _exact(self, tick: Tick, with_wrong_models: bool) -> list[Constraint]:
        mode, funnel, W = self._mode, self._funnel, self._funnel.disturbance
        if funnel.clocks is not None and tick.later is not None:
            body, centre = funnel.clocks.countdowns[tick.later][tick.steps]
        elif funnel.clocks is not None and mode.is_brief:
            body, centre = funnel.clocks.by_age[tick.steps]
        else:
            body, centre = Located(funnel.bodies[tick.steps], 0 * mode.drift)
        bounds = 1 - worst_effect(body.H, W)
        return [
            self._seen(Polytope(body.H, bounds), step.dynamics, step.offset - centre)
            for step in possible_steps(mode, W if with_wrong_models else None)
        ]

    def _implicit(self, tick: Tick) -> Constraint:
        plans, step, mode = self._plans, tick.steps, self._mode
        assert plans is not None
        if tick.later is not None:
            plans = plans.exits[self._form.graph.followers(self._index).index(tick.later)].plans
            step = plans.arrival - tick.steps
        return self._seen(plans.tree(step, eroded=True), np.hstack([mode.A, mode.B]), mode.drift - plans.centre(step))

    def _seen(self, shape: Any, dynamics: Array, shift: Array) -> Constraint:
        return Constraint(
            self._form.size, shape, Scale.SETS, View(dynamics=dynamics, shift=shift if shift.any() else None)
        )


def course_blocks(sets: Sequence[ModeSets], places: Sequence[Place], with_sets: bool, with_states: bool) -> list[Block]:
    """Steps in a row that keep the same constraint share a block."""
    moves = [sets[place.mode].move_limits for place in places]
    states = [sets[place.mode].state_limits if step and with_states else None for step, place in enumerate(places)]
    blocks = _runs(moves) + _runs(states)
    if with_sets:
        later = [sets[place.mode].for_a_later_step(sets[place.mode].tick(place)) for place in places[1:]]
        first = sets[places[0].mode]
        blocks += first.first_blocks(first.tick(places[0])) + _runs([None, *later])
    return blocks


def _runs(constraints: Sequence[Constraint | None]) -> list[Block]:
    blocks, first = [], 0
    for own, run in groupby(constraints):
        stop = first + len(list(run))
        blocks += [] if own is None else [Block(own, first, stop)]
        first = stop
    return blocks
