"""Long funnels on a safe set for each mode, which come close to the limit."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import limits, tolerances
from ..errors import CollapseError, ComplexityError
from ..form.standard import Form, ModeForm
from ..form.steady import resting_directions
from ..geometry.body import Body
from ..geometry.simplify import Simplifier
from ..progress import Progress
from .budget import Budget
from .clocks import ClockBuilder, within_the_limits
from .disturbance import Disturbance
from .fixed_point import Stop, shrink
from .funnel import Ending, Funnel, lqr_terminal
from .limit import Disturbances, SwitchInvariant, approach, switch_invariant
from .predecessor import pre

_ROUNDS = 60
_WINDOW = 3


class Growth(NamedTuple):
    """How funnels are grown. They count as full once they are within ``gap`` of the largest sets."""

    contraction: float
    ending: Ending
    gap: float
    simplify: Simplifier
    budget: Budget


def maximal_funnels(form: Form, growth: Growth, disturbances: Disturbances) -> tuple[list[Funnel], float]:
    """Return funnels whose safe sets lie in the contraction times the domain of each mode that may follow.

    The sets for funnels of endless length cost one ``Pre`` a step, so they come first, with a little room. Real
    funnels that come within that room of them meet the condition at the first try. The number that is returned too
    is the least share of those sets that a domain fills.
    """
    contraction, ending, gap, simplify, budget = growth
    W = disturbances or [None] * len(form.modes)
    graph, builder = form.graph, ClockBuilder(form, simplify, disturbances, keeps_room=True)
    if ending is Ending.SAFE_SET or not graph.lasting_modes:
        return _with_no_terminal_set(form, switch_invariant(form, simplify, contraction, disturbances), W), 1.0

    for m in graph.lasting_modes if disturbances else ():
        lqr_terminal(form.modes[m], form.modes[m].X, W[m])  # a quick test that the rest depends on
    margin = 2 * gap
    with budget.allowing(budget.left / 2):
        endless = switch_invariant(form, simplify, contraction / (1 + margin), disturbances, as_a_guess=True)
    largest = [chain[0] for chain in endless.chains]

    def advance(domains: list[Body], factor: float) -> tuple[list[Body], list[Funnel]]:
        funnels = []
        for m, mode in enumerate(form.modes):
            clocks = builder.of(m, domains, contraction * factor)
            if graph.is_brief(m):
                funnels.append(Funnel.of_brief_mode(clocks, W[m]))
                continue
            safe = simplify(within_the_limits(mode, clocks.at_full_notice()))
            funnel = _grown_funnel(form, m, safe, endless.sets[m], growth, W[m])
            if told := clocks.within(graph.told_at_once(m)):
                domain = simplify(funnel.bodies[0] & within_the_limits(mode, told))
                funnel = replace(funnel, sets=(domain, *funnel.bodies[1:]))
            funnels.append(replace(funnel, clocks=clocks) if graph.notice else funnel)
        return [funnel.bodies[0] for funnel in funnels], funnels

    stop = Stop(max(margin, 2 * simplify.error), rounds=_ROUNDS)
    try:
        domains, funnels = shrink("safe set", form.modes, largest, advance, simplify, stop)
    except CollapseError as error:
        raise CollapseError(
            f"{error}: no way was found to bring the plant to rest with {form.graph.timing_text}"
        ) from None
    return funnels, 1 / max(map(Body.gauge_of, domains, largest))


def _with_no_terminal_set(form: Form, found: SwitchInvariant, W: Disturbances) -> list[Funnel]:
    funnels = []
    for mode, own, chain, clocks, each in zip(form.modes, *found, W, strict=True):
        if mode.is_brief:
            funnels.append(Funnel.of_brief_mode(clocks, each))
        else:
            kept = clocks if form.graph.notice else None
            funnels.append(Funnel(own, (*chain[:-1], own), len(chain) - 1, each, Ending.SAFE_SET, clocks=kept))
    return funnels


def _grown_funnel(form: Form, index: int, safe: Body, full: Body, growth: Growth, W: Disturbance | None) -> Funnel:
    """Step back from the terminal set until ``full`` is covered or the sets stop growing."""
    mode, simplify = form.modes[index], growth.simplify
    sets = [lqr_terminal(mode, safe, W)]
    if growth.ending is Ending.ANY_STEADY_STATE:
        sets.append(simplify(_about_any_steady_state(mode, safe, sets[0])))
    with Progress("funnel", "step") as progress:
        while len(sets) <= limits.FUNNEL and sets[-1].gauge_of(full) > 1 + growth.gap:
            target = sets[-1].scaled(1 - tolerances.FUNNEL_MARGIN)
            sets.append(pre(mode, target, safe, simplify, W))
            noise = max(tolerances.INVARIANCE, 2 * simplify.error)
            if len(sets) > _WINDOW and sets[-1 - _WINDOW].gauge_of(sets[-1]) <= 1 + noise:
                break
            progress.tick(f"{len(sets[-1].H)} facets")
    *before_entry, _ = approach(form, index, sets[-1], simplify, W)
    return Funnel(safe, (*before_entry, *sets[::-1]), len(before_entry), W, growth.ending)


def _about_any_steady_state(mode: ModeForm, safe: Body, terminal: Body) -> Body:
    """Return the hull of the terminal set, and of its least share about each safe steady state."""
    size, share = len(mode.A), tolerances.HULL_SHARE
    basis = resting_directions(mode.A, mode.B, mode.unit).basis
    steady = Body(np.vstack([safe.H @ basis[:size], mode.step_rows @ basis])).vertices @ basis[:size].T
    copies = (1 - share) * steady[:, None] + share * terminal.vertices
    # The facets of the points' hull are the vertices of its polar set.
    rows = Body(np.vstack([terminal.vertices, copies.reshape(-1, size)])).vertices
    return Body(rows * (1 + tolerances.FUNNEL_MARGIN))


def with_whole_domain(mode: ModeForm, funnel: Funnel) -> Funnel:
    """Undo the simplification of the first set, on which nothing is built, so that a start may lie on a limit."""
    if mode.is_brief or (funnel.clocks is not None and funnel.entry == 1):
        return funnel  # its domain has more to it than one Pre
    try:
        whole = pre(mode, funnel.bodies[1], mode.X, Simplifier(len(mode.A), limits.FACETS), funnel.disturbance)
    except ComplexityError:
        return funnel
    return replace(funnel, sets=(whole, *funnel.bodies[1:])) if whole.holds(funnel.bodies[0]) else funnel
