"""Long funnels on a safe set for each mode, which come close to the limit."""

from dataclasses import replace

from .. import limits, tolerances
from ..arrays import Array
from ..errors import CollapseError, warn
from ..geometry.body import Body
from ..geometry.simplify import Simplifier
from ..model.mode import Mode
from ..model.system import SwitchedSystem
from ..progress import Progress
from .fixed_point import Stop, shrink
from .funnel import Funnel, lqr_terminal
from .limit import Pushes, safe_set, switch_invariant
from .predecessor import pre, pre_chain

_ROUNDS = 60
_WINDOW = 3


def maximal_funnels(
    system: SwitchedSystem, contraction: float, simplify: Simplifier, pushes: Pushes | None = None
) -> list[Funnel]:
    """Funnels whose safe sets lie in ``contraction`` times the domain of each mode that may follow.

    The sets for funnels of endless length cost one ``Pre`` a step, so they come first, with a little
    room. Real funnels that come within that room of them meet the condition at the first try.
    """
    modes, indices = system.modes, range(len(system.modes))
    push = pushes or [None] * len(modes)
    room = 2 * tolerances.FUNNEL_GAP
    endless = switch_invariant(system, simplify, contraction / (1 + room), pushes)

    def advance(domains: list[Body], factor: float) -> tuple[list[Body], list[Funnel]]:
        funnels = []
        for m in indices:
            safe = simplify(safe_set(system, m, domains, contraction * factor))
            funnels.append(_grown_funnel(modes[m], safe, endless.sets[m], system.dwell[m], simplify, push[m]))
        return [funnel.bodies[0] for funnel in funnels], funnels

    stop = Stop(max(room, 2 * simplify.error), rounds=_ROUNDS)
    try:
        funnels = shrink("safe set", modes, [chain[0] for chain in endless.chains], advance, simplify, stop)[1]
    except CollapseError as error:
        raise CollapseError(
            f"{error}: the plant cannot be brought to rest with the dwell times {system.dwell}"
        ) from None
    if any(funnel.arrival - funnel.entry >= limits.FUNNEL for funnel in funnels):
        warn(
            f"the domain was still growing at the limit of {limits.FUNNEL} steps to the terminal set, so it is valid "
            "but short of the limit; a longer sampling time would cover more"
        )
    return funnels


def _grown_funnel(mode: Mode, safe: Body, goal: Body, entry: int, simplify: Simplifier, push: Array | None) -> Funnel:
    """Step back from the terminal set until ``goal`` is covered or the sets stop growing."""
    sets = [lqr_terminal(mode, safe, push)]
    with Progress("funnel", "step") as progress:
        while len(sets) <= limits.FUNNEL and sets[-1].gauge_of(goal) > 1 + tolerances.FUNNEL_GAP:
            target = sets[-1].scaled(1 - tolerances.FUNNEL_MARGIN).eroded(push)
            sets.append(pre(mode, target, safe, simplify))
            noise = max(tolerances.INVARIANCE, 2 * simplify.error)
            if len(sets) > _WINDOW and sets[-1 - _WINDOW].gauge_of(sets[-1]) <= 1 + noise:
                break
            progress.tick(f"{len(sets[-1].H)} facets")
    approach = pre_chain(mode, sets[-1], entry, simplify, push)
    return Funnel(safe, (*approach[:-1], *sets[::-1]), entry, push)


def with_hold(funnel: Funnel, horizon: int) -> Funnel:
    """Hold the state in the widest set that the horizon reaches the terminal set from, and that holds the next."""
    sets, hold = funnel.bodies, max(funnel.arrival - horizon, funnel.entry)
    while hold < funnel.arrival and sets[hold].gauge_of(sets[hold + 1]) > 1 + tolerances.FUNNEL_MARGIN / 2:
        hold += 1
    return replace(funnel, hold=hold)
