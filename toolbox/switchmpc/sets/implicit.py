"""Funnels that need no projection and no vertices.

The safe set holds the states that have, for each mode that may follow, a plan into that mode's core. Those plans
stay in the QP as auxiliary variables. Where the QP can bear it, each has plans of its own for the switch after that.
"""

from collections.abc import Sequence
from math import ceil
from typing import NamedTuple

import numpy as np

from .. import limits
from ..arrays import Array
from ..form.graph import Switch
from ..form.standard import Form
from ..geometry.body import Body
from .disturbance import Disturbance
from .funnel import Funnel
from .join import Join, JoinedCores
from .plans import Exit, Plans
from .transfers import Transfers, way

# A robust plan makes room for the disturbances of up to this many steps.
TUBE_STEPS = 10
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
    graph, join = form.graph, join or Join.none(form)

    def exit_along(switch: Switch, later: Plans) -> Exit:
        shift = form.shift(switch.source, switch.target)
        planned = (cores.transfers or {}).get((switch.source, switch.target))
        if planned is None:
            return Exit(later, shift, np.empty((0, form.n_inputs)))
        pairs, _ = way(later.mode, shift, switch.stay, later.gain, planned)
        return Exit(later, shift, pairs[:, form.size :] - pairs[:, : form.size] @ later.gain.T)

    def plans(mode: int, later: Sequence[Plans], tail: int, holds_moves: bool) -> Plans:
        return Plans(
            number=mode,
            mode=form.modes[mode],
            gain=cores.gains[mode],
            core=cores.sets[mode],
            join=join,
            entry=graph.entry(mode),
            tail=tail,
            blocking=ceil(graph.entry(mode) / cores.most_moves) if holds_moves else 1,
            disturbance=disturbances[mode] if disturbances else None,
            exits=[exit_along(switch, later[switch.target]) for switch in graph.exits(mode)] if later else (),
            contraction=1.0 if join.width else contraction,
        )

    level = [plans(mode, (), 0, True) for mode in graph.modes]
    for depth, tail in enumerate(cores.tails, 1):
        level = [plans(mode, level, tail, depth < len(cores.tails)) for mode in graph.modes]
    return tuple(Funnel(each.safe, each, each.entry, each.disturbance) for each in level)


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
    moves = [ceil(entry / ceil(entry / cores.most_moves)) for entry in entries]
    unbranched = [steps[m] * [entries[m], moves[m]] + ends[m] for m in graph.modes]
    legs = unbranched
    for tail in cores.tails:
        branches = [sum((legs[switch.target] for switch in graph.exits(m)), 0 * ends[m]) for m in graph.modes]
        legs = [unbranched[m] + tail * (steps[m] + branches[m]) for m in graph.modes]

    sizes = []
    for m in graph.modes:
        arrival = entries[m] + tail
        length = max(horizon, tail, min(arrival, FUNNEL_STEPS))
        if is_robust:
            sizes.append((length + arrival - 1) * steps[m] + tail * branches[m] + 2 * ends[m])
        else:
            spacing = 1 if length <= _LONGEST_WITHOUT_KNOTS else ceil(length / _KNOTS)
            with_variables = max(tail + (length + 1 - tail) // spacing, 1 + length // spacing)
            sizes.append(max(length, arrival) * steps[m] + with_variables * branches[m] + ends[m])
    rows, variables = np.max(sizes, axis=0).tolist()
    return Size(rows, variables + 1)
