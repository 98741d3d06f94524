"""Funnels that need no projection and no vertices.

The safe set holds the states that have, for each mode that may follow, a plan into that mode's core. Those plans
stay in the QP as auxiliary variables. Where the QP can bear it, each has plans of its own for the switch after that.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import ceil
from typing import Any, NamedTuple

import numpy as np

from .. import limits
from ..arrays import Array
from ..form.standard import Form
from ..geometry.body import Body
from .disturbance import Disturbance
from .funnel import Ending, Funnel
from .join import Join, JoinedCores
from .plans import Exit, Plans
from .transfers import Transfers, Ways

# A robust plan makes room for the disturbances of up to this many steps.
TUBE_STEPS = 10
# A plan along the modes that are known or expected has this many steps, as far as the target's size allows.
COURSE_STEPS = 20
# A plan has a step for each of the funnel's, up to this many.
FUNNEL_STEPS = 30
# After its tail, a long plan has auxiliary variables at about so many steps, and interpolates them in between.
_KNOTS = 3
_LONGEST_WITHOUT_KNOTS = 6


class Cores(NamedTuple):
    """What an implicit design is built from.

    ``tails`` has an entry for each switch ahead at which the plans branch, the farthest first: the steps that they
    have after the dwell time to reach their core. A plan for a later switch has at most ``most_moves`` moves in its
    dwell time, each held for some steps. ``joined`` are cores about any steady state that the modes share.
    """

    gains: list[Array]
    sets: list[Body]
    tails: tuple[int, ...]
    most_moves: int = limits.DWELL
    transfers: Transfers | None = None
    joined: JoinedCores | None = None


def implicit_funnels(
    form: Form, cores: Cores, contraction: float, join: Join | None = None, disturbances: Sequence[Disturbance] = ()
) -> tuple[Funnel, ...]:
    """Joined funnels do not contract, as a steady state need not."""
    builder = _Builder(
        form, cores, contraction, join or Join.none(form), disturbances, Ways(form, cores.gains, cores.transfers)
    )
    return tuple(
        Funnel(each.safe, each, each.entry, each.disturbance, Ending.SWITCH if each.mode.is_brief else Ending.CENTRE)
        for each in builder.top_level()
    )


@dataclass(frozen=True)
class _Builder:
    """Each level's plans branch into those of the level before, which lie inside its own."""

    form: Form
    cores: Cores
    contraction: float
    join: Join
    disturbances: Sequence[Disturbance]
    ways: Ways

    def top_level(self) -> list[Plans]:
        graph, tails = self.form.graph, self.cores.tails
        level: dict[int, Plans] = {}
        for tail in (0, *tails[:-1]):
            level = self._next_level(level, tail)
        # A brief mode may have no input, so its domain looks one level farther ahead than the others.
        beyond = level | {mode: self._plans(mode, level, _tail_beyond(tails), True) for mode in graph.lasting_modes}
        return [self._plans(mode, beyond if graph.is_brief(mode) else level, tails[-1], False) for mode in graph.modes]

    def _next_level(self, level: Mapping[int, Plans], tail: int) -> dict[int, Plans]:
        """For the same reason a brief mode takes up no level, and goes on into the lasting modes of its own."""
        graph = self.form.graph
        lasting = {mode: self._plans(mode, level, tail, True) for mode in graph.lasting_modes}
        return lasting | {mode: self._plans(mode, {**level, **lasting}, tail, True) for mode in graph.brief_modes}

    def _plans(self, mode: int, later: Mapping[int, Plans], tail: int, holds_moves: bool) -> Plans:
        """They branch if ``later`` has all modes that may follow. A brief mode's then span its longest stay."""
        graph, entry = self.form.graph, self.form.graph.entry(mode)
        plans = Plans(
            number=mode,
            mode=self.form.modes[mode],
            gain=self.cores.gains[mode],
            core=self.cores.sets[mode],
            join=self.join,
            entry=entry,
            tail=0,
            blocking=self._blocking(entry) if holds_moves else 1,
            disturbance=self.disturbances[mode] if self.disturbances else None,
            contraction=1.0 if self.join.width else self.contraction,
            way=self.ways.own.get(mode),
        )
        if not later.keys() >= set(graph.followers(mode)):
            return plans
        exits = [
            Exit(later[switch.target], self.form.shift(mode, switch.target), self.ways.feedforward(switch))
            for switch in graph.exits(mode)
        ]
        wait = graph.waits(mode)[-1]
        if graph.is_brief(mode):
            return _anew(plans, tail=wait, exits=exits, end_in_a_switch=True)
        if not wait:
            return _anew(plans, tail=tail, exits=exits)
        through_the_notice = _anew(plans, entry=wait, blocking=self._blocking(wait), end_in_a_switch=True)
        announced = [
            Exit(_anew(through_the_notice, exits=[each]), 0 * each.shift, each.feedforward[:0]) for each in exits
        ]
        return _anew(plans, tail=tail, exits=announced, contraction=1.0)

    def _blocking(self, steps: int) -> int:
        return ceil(steps / self.cores.most_moves)


def _tail_beyond(tails: tuple[int, ...]) -> int:
    """Return the shortest that is no shorter than those of the levels before."""
    return max(tails[:-1], default=1)


def _anew(plans: Plans, **changes: Any) -> Plans:
    return replace(plans, **changes, _trees={})


def plan_length(plans: Plans, horizon: int, funnel_steps: int) -> int:
    """Return the steps that a plan pays for. It is the same at all ages, or its cost would jump at each switch."""
    return max(horizon, plans.tail, min(plans.arrival, funnel_steps))


def knot_spacing(plans: Plans, length: int) -> int:
    return 1 if length <= _LONGEST_WITHOUT_KNOTS or not plans.exits else ceil(length / _KNOTS)


def knots(plans: Plans, age: int, steps: int, spacing: int) -> list[int]:
    """Return the steps of a plan whose branches have variables of their own, and last the one from which all are zero.

    The steps in between interpolate. The knots keep their place in time, so a plan that is shifted by a step fits the
    next QP. Each step of the tail is one, which keeps the domain.
    """
    first, arrival = max(plans.entry - age, 1), plans.arrival - age
    later = [step for step in range(arrival, steps + 1, spacing) if step > first]
    return [first, *range(first + 1, arrival), *later] if later or first < arrival else [first]


class Size(NamedTuple):
    rows: int
    variables: int


def implicit_size(form: Form, cores: Cores, horizon: int, is_robust: bool) -> Size:
    """Return at most the rows and the variables of the largest QP, without building it."""
    graph, inputs = form.graph, form.n_inputs
    steps = [np.array([len(mode.X.H) + len(mode.step_rows), inputs]) for mode in form.modes]
    # Each leg has a steady state of its own, with a share.
    ends = [np.array([len(core.H), inputs + 1]) for core in (cores.joined or cores).sets]
    entries = [graph.entry(mode) for mode in graph.modes]

    def held(mode: int, count: int) -> np.ndarray:
        return np.asarray(steps[mode] * [count, ceil(count / ceil(count / cores.most_moves))])

    def branching(mode: int, legs: Mapping[int, np.ndarray]) -> np.ndarray:
        wait = 0 if graph.is_brief(mode) else graph.waits(mode)[0]
        notice = held(mode, wait) + ends[mode] * [0, 1] if wait else 0
        return sum((legs[later] + notice for later in graph.followers(mode)), 0 * ends[mode])

    def leg(mode: int, legs: Mapping[int, np.ndarray], tail: int) -> np.ndarray:
        own = held(mode, entries[mode]) + ends[mode]
        if not legs.keys() >= set(graph.followers(mode)):
            return own
        tail = graph.waits(mode)[-1] if graph.is_brief(mode) else tail
        return own + tail * steps[mode] + (tail + graph.is_brief(mode)) * branching(mode, legs)

    legs: dict[int, np.ndarray] = {}
    for tail in (0, *cores.tails[:-1]):
        lasting = {m: leg(m, legs, tail) for m in graph.lasting_modes}
        legs = lasting | {m: leg(m, legs | lasting, tail) for m in graph.brief_modes}

    sizes, tail = [], cores.tails[-1]
    beyond = legs | {m: leg(m, legs, _tail_beyond(cores.tails)) for m in graph.lasting_modes}
    for m in graph.modes:
        arrival, branches = entries[m] + tail, branching(m, legs)
        length = max(horizon, tail, min(arrival, FUNNEL_STEPS))
        if graph.is_brief(m):
            sizes.append((COURSE_STEPS + entries[m]) * steps[m] + leg(m, beyond, 0))
        elif is_robust:
            sizes.append((length + arrival - 1) * steps[m] + tail * branches + 2 * ends[m])
        else:
            spacing = 1 if length <= _LONGEST_WITHOUT_KNOTS else ceil(length / _KNOTS)
            with_variables = max(tail + (length + 1 - tail) // spacing, 1 + length // spacing)
            sizes.append(max(length, arrival) * steps[m] + with_variables * branches + ends[m])
    rows, variables = np.max(sizes, axis=0).tolist()
    return Size(rows, variables + 1)
