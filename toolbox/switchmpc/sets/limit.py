"""Switch-RCI sets (Danielson, Bridgeman and Di Cairano), and the limit that they give."""

from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from .. import tolerances
from ..errors import CollapseError, warn
from ..form.standard import Form, ModeForm
from ..geometry.body import Body
from ..geometry.simplify import Simplifier
from .clocks import ClockBuilder, Clocks, within_the_limits
from .disturbance import Disturbance
from .fixed_point import Stop, shrink
from .predecessor import pre, pre_chain

_PLAIN_ROUNDS = 200
_QUICK_ROUNDS = 8
Disturbances = Sequence[Disturbance | None]


class SwitchInvariant(NamedTuple):
    """``sets[m]`` is ``C_m``, and ``chains[m][j]`` reaches it by the entry, from step ``j`` of a stay.

    A brief mode has only its domain in both, and the rest of its sets in its ``clocks``.
    """

    sets: list[Body]
    chains: list[list[Body]]
    clocks: list[Clocks]


def approach(form: Form, mode: int, target: Body, simplify: Simplifier, W: Disturbance | None = None) -> list[Body]:
    """Return the sets that lead from the start of a stay in a lasting mode to ``target``, by the entry."""
    return pre_chain(form.modes[mode], target, form.graph.entry(mode), simplify, W)


def switch_invariant(
    form: Form,
    simplify: Simplifier,
    contraction: float = 1.0,
    disturbances: Disturbances | None = None,
    *,
    outer: bool = False,
    as_a_guess: bool = False,
) -> SwitchInvariant:
    """From inside, the result is proved switch-invariant. With ``outer`` it contains every such set.

    ``as_a_guess`` proves nothing. If the iteration is slow, each mode then builds on the sets that those before it
    have found in the same round. That has the same limit, and takes about half the rounds.
    """
    modes, graph = form.modes, form.graph
    W, rounds = disturbances or [None] * len(modes), count()
    builder = ClockBuilder(form, simplify, disturbances, keeps_room=not outer)
    # The domains of these modes have to suit what is announced at their start, which is one more unknown set for each.
    told_at_once = [m for m in graph.lasting_modes if graph.can_leave(m) and graph.told_at_once(m)]
    # Each mode's chain to its newest set, once the modes take turns.
    newest: list[list[Body]] = []

    def settled(m: int, before: Body, body: Body, factor: float, single_steps: int) -> Body:
        """A slow mode needs many single steps, which are cheap beside a round with its long chains.

        Once the modes take turns, these steps have to gain as much as those of the chain did.
        """
        least_gain = (body.gauge_of(before) - 1) / (graph.entry(m) + 1) if newest else 0.0
        for _ in range(single_steps):
            if body.gauge_of(before) * factor <= 1 + max(simplify.error, least_gain):
                break
            before, body = body, pre(modes[m], body if outer else body.scaled(factor), body, simplify, W[m])
        return body

    def advance(sets: list[Body], factor: float) -> tuple[list[Body], tuple[list[list[Body]], list[Clocks]]]:
        round_ = next(rounds)
        single_steps = max(sum(map(graph.shortest, graph.modes)) - len(modes), round_ // 10)
        takes_turns = as_a_guess and round_ >= _QUICK_ROUNDS and not graph.has_clocks
        targets = sets if outer else [body.scaled(factor) for body in sets]
        chains = [*newest] or [
            [targets[m]] if graph.is_brief(m) else approach(form, m, targets[m], simplify, W[m]) for m in graph.modes
        ]
        one_step_before = {m: chains[m][-2] for m in graph.lasting_modes}
        for m, allowed in zip(told_at_once, targets[len(modes) :], strict=True):
            chains[m][0] = simplify(chains[m][0] & allowed)
        if takes_turns:
            newest[:] = chains
        new, clocks = {}, {}
        for m in (*graph.brief_modes, *graph.lasting_modes):
            clocks[m] = builder.of(m, [chain[0] for chain in newest or chains], contraction)
            if graph.is_brief(m):
                new[m] = chains[m][0] = clocks[m].by_age[0].about_the_origin()
            else:
                body = simplify(one_step_before[m] & within_the_limits(modes[m], clocks[m].at_full_notice()))
                new[m] = settled(m, sets[m], body, factor, single_steps)
            if takes_turns:
                newest[m] = approach(form, m, new[m].scaled(factor), simplify, W[m])
        at_once = [simplify(within_the_limits(modes[m], clocks[m].within(graph.told_at_once(m)))) for m in told_at_once]
        return [*(new[m] for m in graph.modes), *at_once], (chains, [clocks[m] for m in graph.modes])

    stop = (
        Stop(tolerances.LIMIT, tolerances.FINEST) if outer else Stop(tolerances.INVARIANCE, 10 * tolerances.INVARIANCE)
    )
    limits = [modes[m].X for m in (*graph.modes, *told_at_once)]
    try:
        sets, (chains, clocks) = shrink("set of safe states", modes, limits, advance, simplify, stop)
    except CollapseError as error:
        if not form.shares_centre:
            raise
        # Only the iteration from outside proves anything about all controllers.
        verdict = "no controller can" if outer else "no set was found in which a controller can"
        raise CollapseError(
            f"{error}: {verdict} hold the plant under all switching{' and this disturbance' * bool(disturbances)} with "
            f"{form.graph.timing_text}"
            + f" and contract it by {contraction:.4g} at each switch"
            * (contraction <= 0.99)
        ) from None
    if newest:
        # Turns leave the sets tight against the chains, and a funnel would need further steps to fill them.
        sets = [body.scaled(1 - tolerances.FUNNEL_GAP) for body in sets]
    return SwitchInvariant(sets[: len(modes)], chains, clocks)


def safe_limit(form: Form, disturbances: Disturbances | None) -> list[Body]:
    simplify = Simplifier(form.size, outward=True)
    chains = switch_invariant(form, simplify, disturbances=disturbances, outer=True).chains
    if simplify.error > tolerances.WIDEST_STOP:
        warn(
            f"the largest safe set has more than {simplify.max_facets} facets, so this is an outer bound of it, "
            f"simplified by up to {simplify.error:.1%} at each step"
        )
    return [chain[0] for chain in chains]


def control_invariant(mode: ModeForm) -> Body:
    simplify = Simplifier(len(mode.A))
    # If the plain iteration ends, its result is the largest set itself.
    outer = mode.X
    for _ in range(_PLAIN_ROUNDS):
        smaller = pre(mode, outer, mode.X, simplify)
        if simplify.error or smaller.gauge_of(mode.X) * tolerances.COLLAPSE > 1:
            break
        change = smaller.gauge_of(outer) - 1
        if change <= tolerances.FLAT:
            return smaller
        if change <= tolerances.INVARIANCE:  # it only approaches its end
            break
        outer = smaller

    def advance(sets: list[Body], factor: float) -> tuple[list[Body], None]:
        return [pre(mode, sets[0].scaled(factor), mode.X, simplify)], None

    return shrink("control invariant set", (mode,), [mode.X], advance, simplify, Stop(tolerances.INVARIANCE))[0][0]


def warn_of_ranges(form: Form, bodies: Sequence[Body]) -> None:
    """Name the working ranges that cut off sets which are meant to be the largest of their kind."""
    reached = np.zeros_like(form.placement.ranges.is_working)
    for mode, body in zip(form.modes, bodies if form.placement.ranges.is_working.any() else (), strict=False):
        axes, signs = np.eye(form.n_states, form.size), np.array([[1.0], [-1.0]])
        slack = (form.placement.ranges.bounds - signs * mode.centre_pair)[:, : form.n_states]
        reached[:, : form.n_states] |= np.array([body.support(axes), body.support(-axes)]) > 0.99 * slack
    if ranges := form.range_text(reached):
        warn(
            f"the set is cut off at a working range of {ranges}, which the toolbox chose as the limits alone leave "
            "it unbounded or vast"
        )
