"""Long funnels on a safe set for each mode, which come close to the limit."""

from dataclasses import replace

from .. import limits, tolerances
from ..errors import CollapseError, ComplexityError
from ..form.standard import Form, ModeForm
from ..geometry.body import Body
from ..geometry.simplify import Simplifier
from ..progress import Progress
from .disturbance import Disturbance, eroded
from .fixed_point import Stop, shrink
from .funnel import Funnel, lqr_terminal
from .limit import Disturbances, safe_set, switch_invariant
from .predecessor import pre, pre_chain

_ROUNDS = 60
_WINDOW = 3


def maximal_funnels(
    form: Form, contraction: float, simplify: Simplifier, disturbances: Disturbances, gap: float
) -> list[Funnel]:
    """Funnels whose safe sets lie in ``contraction`` times the domain of each mode that may follow.

    The sets for funnels of endless length cost one ``Pre`` a step, so they come first, with a little
    room. Real funnels that come within that room of them meet the condition at the first try.
    """
    modes, indices = form.modes, range(len(form.modes))
    W = disturbances or [None] * len(modes)
    for mode, own in zip(modes, disturbances, strict=False):
        lqr_terminal(mode, mode.X, own)  # a quick test that the rest depends on
    room = 2 * gap
    with simplify.on_half_the_budget():
        endless = switch_invariant(form, simplify, contraction / (1 + room), disturbances)

    def advance(domains: list[Body], factor: float) -> tuple[list[Body], list[Funnel]]:
        funnels = []
        for m in indices:
            safe = simplify(safe_set(form, m, domains, contraction * factor))
            funnels.append(_grown_funnel(modes[m], safe, endless.sets[m], form.entries[m], simplify, W[m], gap))
        return [funnel.bodies[0] for funnel in funnels], funnels

    stop = Stop(max(room, 2 * simplify.error), rounds=_ROUNDS)
    try:
        return shrink("safe set", modes, [chain[0] for chain in endless.chains], advance, simplify, stop)[1]
    except CollapseError as error:
        raise CollapseError(
            f"{error}: no way was found to bring the plant to rest with the dwell times {form.dwell}"
        ) from None


def _grown_funnel(
    mode: ModeForm,
    safe: Body,
    goal: Body,
    entry: int,
    simplify: Simplifier,
    disturbance: Disturbance | None,
    gap: float,
) -> Funnel:
    """Step back from the terminal set until ``goal`` is covered or the sets stop growing."""
    sets = [lqr_terminal(mode, safe, disturbance)]
    with Progress("funnel", "step") as progress:
        while len(sets) <= limits.FUNNEL and sets[-1].gauge_of(goal) > 1 + gap:
            target = eroded(sets[-1].scaled(1 - tolerances.FUNNEL_MARGIN), disturbance)
            sets.append(pre(mode, target, safe, simplify))
            noise = max(tolerances.INVARIANCE, 2 * simplify.error)
            if len(sets) > _WINDOW and sets[-1 - _WINDOW].gauge_of(sets[-1]) <= 1 + noise:
                break
            progress.tick(f"{len(sets[-1].H)} facets")
    approach = pre_chain(mode, sets[-1], entry, simplify, disturbance)
    return Funnel(safe, (*approach[:-1], *sets[::-1]), entry, disturbance)


def with_whole_domain(mode: ModeForm, funnel: Funnel) -> Funnel:
    """Undo the simplification of the first set, on which nothing is built, so that a start may lie on a limit."""
    try:
        whole = pre(mode, eroded(funnel.bodies[1], funnel.disturbance), mode.X, Simplifier(len(mode.A), limits.FACETS))
    except ComplexityError:
        return funnel
    return replace(funnel, sets=(whole, *funnel.bodies[1:])) if whole.holds(funnel.bodies[0]) else funnel
