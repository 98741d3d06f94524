"""The paper's Algorithms 1 and 2: the switching set, and the funnels on it."""

from collections.abc import Sequence
from typing import NamedTuple

from .. import tolerances
from ..errors import CollapseError
from ..geometry.body import Body, stacked
from ..geometry.simplify import Simplifier
from ..model.system import SwitchedSystem
from .dwell_invariant import mode_groups, terminal_sets
from .fixed_point import Stop, shrink
from .funnel import Funnel, Timing, build_funnel, lqr_terminal
from .predecessor import pre_chain

_ROUNDS = 600


class SwitchingDesign(NamedTuple):
    """The switching set, and each mode's funnel for the first interval and for the later ones."""

    switching_set: Body
    first: list[Funnel]
    later: list[Funnel]


def switching_design(
    system: SwitchedSystem,
    first_timing: Sequence[Timing],
    timing: Sequence[Timing],
    contraction: float,
    dwell_time_terminal: bool,
    simplify: Simplifier,
) -> SwitchingDesign:
    modes, successors = system.modes, system._rules.successors
    groups, place = mode_groups(successors)
    fixed = terminal_sets(system) if dwell_time_terminal else None
    previous: list[Funnel | None] = [None] * len(modes)

    def funnels_on(sets: list[Body], timings: Sequence[Timing], wider: Sequence[Funnel | None]) -> list[Funnel]:
        funnels = []
        for index, mode in enumerate(modes):
            # A mode that is never left has no switch to prepare for.
            safe = sets[place[index]] if successors[index] else mode._X
            old = wider[index]
            if fixed is not None:
                terminal = fixed[index] if safe.holds(fixed[index]) else (fixed[index] & safe).reduced()
            elif old is not None and safe.holds(old.bodies[-1]):
                terminal = old.bodies[-1]
            else:
                terminal = lqr_terminal(mode, safe)
            funnels.append(build_funnel(mode, safe, terminal, timings[index], simplify, old))
        return funnels

    def advance(sets: list[Body], factor: float) -> tuple[list[Body], list[Funnel]]:
        funnels = funnels_on([body.scaled(contraction * factor) for body in sets], timing, previous)
        previous[:] = funnels
        return [simplify(stacked([funnels[mode].bodies[0] for mode in group])) for group in groups], funnels

    lasting = [
        pre_chain(mode, mode._X, dwell - 1, simplify)[0] for mode, dwell in zip(modes, system.dwell, strict=True)
    ]
    starts = [simplify(stacked([lasting[mode] for mode in group])) for group in groups]
    try:
        sets, later = shrink("switching set", modes, starts, advance, simplify, Stop(tolerances.STOP, rounds=_ROUNDS))
    except CollapseError as error:
        entries = tuple(each.entry for each in timing)
        raise CollapseError(
            f"{error}: {entries} steps after a switch are too few to bring every mode back into {contraction:g} "
            f"times the set. Widen the horizon range (at most to the dwell times {system.dwell}), lengthen the "
            "dwell times, raise the contraction toward 1, or use MaximalDomainMPC"
        ) from None
    first = funnels_on(sets, first_timing, [None] * len(modes))
    # Funnels are simplified one by one, so a first domain can then miss a sliver of the set.
    parts = [*sets, *(funnel.bodies[0] for funnel in first if simplify.error)]
    return SwitchingDesign(stacked(parts).reduced() if len(parts) > 1 else parts[0], first, later)
