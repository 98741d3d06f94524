"""The backup plans of ``c/backup.c``, as linear maps.

A backup has a line ``[c, witness]`` for each step, at which ``v = gain @ z + c``. For implicit sets the witness is the
``(θ, κ)`` and the hidden variables that show that step's state safe, and so it holds the backup after each switch.
For exact sets it is the steady state that the plan heads for.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..geometry.lp import column_scale
from ..online.engine import Engine
from ..online.layouts import ExactLayout
from ..online.prediction import PAIR_AT
from ..online.targets import TargetBook
from ..sets.implicit import Plans


class Turn(NamedTuple):
    """From ``[1, witness]`` to the lines of the backup after a switch, which has this length and is on that route."""

    lines: Array
    length: int
    route: int


class Route(NamedTuple):
    """``turns`` has an entry for each mode, which is None for the route's own."""

    gain: Array
    width: int
    turns: list[Turn | None]


class Backups:
    """A step's point has its artificial steady state at ``steady_at``, and its hidden variables at ``hidden_at``."""

    def __init__(self, engine: Engine, steady_at: int, hidden_at: int) -> None:
        self._engine, self._form, self._steady_at, self._hidden_at = engine, engine.form, steady_at, hidden_at
        self.routes: list[Route] = []
        self._numbers: dict[Plans, int] = {}
        if engine.design.cores is None:
            holding = TargetBook(engine.design, engine.problems.steady_states).holding_gains
            self.routes = [self._exact_route(mode, holding) for mode in range(len(self._form.modes))]

    def _exact_route(self, mode: int, holding_gains: list[Array]) -> Route:
        form, turns = self._form, list[Turn | None]()
        for later, own in enumerate(form.modes):
            steady = np.column_stack([form.shift(mode, later) * self._engine.tracks, np.eye(form.size)])
            lines = np.vstack([(holding_gains[later] - own.K) @ steady, steady])
            turns.append(None if later == mode else Turn(lines, 0, later))
        return Route(form.modes[mode].K, form.n_inputs + form.size, turns)

    def route(self, layout: ExactLayout, mode: int, contraction: float) -> int:
        plans = layout.funnel.sets
        if not isinstance(plans, Plans):
            return mode
        last = plans.later
        while last[0].later:
            last = last[0].later
        return self._implicit_route(plans, mode, last, 1.0 if plans.join.width else contraction)

    def _implicit_route(self, plans: Plans, mode: int, last: Sequence[Plans], contraction: float) -> int:
        """The ``last`` plans hold no others. They end in their cores, from which they serve with no moves."""
        if plans in self._numbers:
            return self._numbers[plans]
        form, joined, hidden = self._form, plans.join.width, _hidden_width(plans)
        number = self._numbers[plans] = len(self.routes)
        self.routes.append(route := Route(plans.gain, form.n_inputs + joined + hidden, [None] * len(form.modes)))
        source, start = np.eye(1 + joined + hidden), 1 + joined
        others = [later for later in range(len(form.modes)) if later not in (mode, *form.successors[mode])]
        for later in (*form.successors[mode], *others):
            is_held = bool(plans.later) and later not in others
            own = (plans.later if is_held else last)[later]
            variables = np.zeros((_variables(own), len(source)))
            if is_held:
                variables, start = contraction * source[start : start + len(variables)], start + len(variables)
            lines = _unfolded(own, 0, source[1 : 1 + joined], variables)
            if (shift := form.shift(mode, later)).any():
                assert self._engine.design.cores is not None
                planned = (self._engine.design.cores.transfers or {}).get((mode, later))
                lines[: own.entry, : form.n_inputs, 0] += own.feedforward(shift, planned)
            onward = self._implicit_route(own, later, last, contraction)
            route.turns[later] = Turn(np.vstack(list(lines)), len(lines) - 1, onward)
        return number

    def keeping(self, layout: ExactLayout) -> Array:
        """From a step's point to its line."""
        plans, steady, size = layout.funnel.sets, layout.steady, self._form.size
        gain = plans.gain if isinstance(plans, Plans) else layout.mode.K
        point = np.eye(self._hidden_at + (_hidden_width(plans) if isinstance(plans, Plans) else 0))
        offset = point[PAIR_AT + size : self._steady_at] - gain @ point[PAIR_AT : PAIR_AT + size]
        if not isinstance(plans, Plans):
            rest = self._of_steady(point, np.empty((size, 0)) if steady is None else steady.steady[:size])
            return np.vstack([offset * (not self._engine.filters), rest])
        assert plans.safe is not None
        witness = np.vstack(self._witness(point, layout, plans.safe.G, not unfolds(self._engine, layout)))
        return np.vstack([offset, witness * (not unfolds(self._engine, layout))])

    def unfolding(self, layout: ExactLayout, age: int) -> Array:
        """From the point of a plan's second step to the lines from there on, one after the other."""
        plans, funnel = layout.funnel.sets, layout.funnel
        assert isinstance(plans, Plans)
        step = min(age + 1, funnel.holding_step)
        G = funnel.eroded(plans.joined(step)).G
        point = np.eye(self._hidden_at + G.shape[1])
        return _unfolded(plans, step, *self._witness(point, layout, G, step == funnel.holding_step))

    def _witness(self, point: Array, layout: ExactLayout, G: Array, holds_them: bool) -> tuple[Array, Array]:
        """``(θ, κ)`` and the hidden variables of a set, as ``Rows.within`` has them on the point."""
        plans, steady, hidden = layout.funnel.sets, layout.steady, column_scale(G)[:, None] * point[self._hidden_at :]
        assert isinstance(plans, Plans)
        if steady is None:
            return np.zeros((plans.join.width, len(point))), hidden
        return self._of_steady(point, steady.joined), hidden + (
            self._of_steady(point, steady.hidden) if holds_them else 0
        )

    def _of_steady(self, point: Array, matrix: Array) -> Array:
        return matrix @ point[self._steady_at : self._steady_at + matrix.shape[1]]


def unfolds(engine: Engine, layout: ExactLayout) -> bool:
    """Whether only the first step of a plan is safe, and the rest is in the hidden variables of its ready set."""
    return isinstance(layout.funnel.sets, Plans) and (engine.filters or bool(layout.funnel.disturbance))


def _hidden_width(plans: Plans) -> int:
    return 0 if plans.safe is None else plans.safe.G.shape[1]


def _variables(plans: Plans) -> int:
    return plans.join.width + len(plans.gain) * (plans.slots[-1] + 1) + plans.tail * _hidden_width(plans)


def _unfolded(plans: Plans, first: int, joined: Array, variables: Array) -> Array:
    """The lines from the step ``first`` on, as maps. The ``variables`` are in the order of ``plans.joined(first)``."""
    join, inputs, hidden, slots = plans.join, len(plans.gain), _hidden_width(plans), plans.slots
    own, moves, held = np.split(variables, [join.width, len(variables) - plans.tail * hidden])
    joined = joined + own
    lines = np.zeros((len(plans) - first, inputs + join.width + hidden, variables.shape[1]))
    lines[:, :inputs] = (plans.resting_input - plans.gain @ join.states) @ joined[: join.directions]
    lines[:, inputs : inputs + join.width] = joined
    for line, step in zip(lines, range(first, len(slots)), strict=False):
        line[:inputs] += plans.mode.U.extent[:, None] * moves[inputs * (slots[step] - slots[first]) :][:inputs]
        if step >= plans.entry:
            line[inputs + join.width :] = held[hidden * (step - plans.entry) :][:hidden]
    return lines
