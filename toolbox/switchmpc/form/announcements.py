"""Announced switches: whether they keep to the graph, and those that a signal gives."""

from collections.abc import Iterator, Sequence

from ..display import counted
from .graph import SwitchingGraph, Upcoming
from .walks import in_turn, stays_of


def broken_promise(graph: SwitchingGraph, expected: Upcoming | None, mode: int, has_switched: bool) -> str | None:
    """Return how this sample's ``mode`` goes against what was announced, as counted from this sample, if it does."""
    if expected is None:
        if has_switched and graph.notice:
            return (
                f"the switch to {graph.describe(mode)} was not announced by upcoming, and the notice is {graph.notice}"
            )
        return None
    is_due = expected.left == 0
    if has_switched == is_due and (mode == expected.mode or not is_due):
        return None
    return f"{_told(graph, expected)}, but the mode is {'now' if has_switched else 'still'} {graph.describe(mode)}"


def objection_to_announcement(
    graph: SwitchingGraph, mode: int, elapsed: int, switches: int, expected: Upcoming | None, told: Upcoming | None
) -> str | None:
    """Return what is wrong with what is ``told`` at this sample, if anything is. An earlier announcement stands."""
    if expected is not None:
        if told is None or told == expected:
            return None
        return f"{_told(graph, expected)}, but upcoming now has {graph.describe(told.mode)} in {told.left}"
    if told is None:
        if graph.notice and graph.overstay(mode, elapsed + graph.notice):
            return (
                f"{graph.describe(mode)} has to end within {counted(graph.notice, 'step')}, which is the notice, but "
                "upcoming announces no switch"
            )
        return None
    stay = elapsed + told.left
    if reason := graph.objection(mode, told.mode, stay, switches) or graph.overstay(mode, stay - 1):
        return f"{_told(graph, told)}, which breaks the rules: {reason}"
    if elapsed and told.left < graph.notice:
        return f"{_told(graph, told)}, which is less than the notice of {graph.notice}"
    return None


def _told(graph: SwitchingGraph, upcoming: Upcoming) -> str:
    when = f"{counted(upcoming.left, 'step')} from now" if upcoming.left else "this step"
    return f"{graph.describe(upcoming.mode)} was announced for {when}"


def announcements(graph: SwitchingGraph, signal: Sequence[int]) -> Iterator[Upcoming | None]:
    """Yield for each step what the notice promises. A brief mode that the signal cuts off goes on as long as it may."""
    stays = stays_of(signal)
    for number, (mode, steps) in enumerate(stays, 1):
        following, length = in_turn(graph, mode), graph.longest[mode]
        if number < len(stays):
            following, length = stays[number].mode, steps
        for elapsed in range(steps):
            is_told = length is not None and 0 < length - elapsed <= graph.notice
            yield Upcoming(following, length - elapsed) if length and is_told else None
