"""The *course* of a plan: the modes that are known, and then the likeliest. It is a walk that the graph allows."""

from typing import NamedTuple

from .graph import SwitchingGraph, Upcoming
from .walks import in_turn


class Place(NamedTuple):
    """One step of a course: its mode, the ``age`` of the stay, and the switch that is known or expected."""

    mode: int
    age: int
    upcoming: Upcoming | None


def likeliest_successor(graph: SwitchingGraph, mode: int) -> int:
    """Return the next mode by index that may last, or else the next one at all."""
    lasting = [later for later in graph.followers(mode) if not graph.is_brief(later)]
    return min(lasting, key=lambda later: (later - mode) % len(graph.modes), default=in_turn(graph, mode))


def expected_switch(graph: SwitchingGraph, mode: int, age: int) -> Upcoming | None:
    """A brief mode is expected to end in the middle of the ages that are left, and a lasting one to stay."""
    if (most := graph.longest[mode]) is None:
        return None
    # A switch within the notice would have been announced, except at the start of a stay that is only foreseen.
    least = min(max(graph.shortest(mode), age + 1 + graph.notice), most)
    return Upcoming(likeliest_successor(graph, mode), max((least + most) // 2 - age, 1))


def course_from(graph: SwitchingGraph, first: Place, steps: int) -> list[Place]:
    places = [first._replace(upcoming=first.upcoming or expected_switch(graph, first.mode, first.age))]
    while len(places) < steps:
        mode, age, upcoming = places[-1]
        if upcoming is None:
            places.append(Place(mode, age + 1, None))
        elif upcoming.left > 1:
            places.append(Place(mode, age + 1, Upcoming(upcoming.mode, upcoming.left - 1)))
        else:
            places.append(Place(upcoming.mode, 0, expected_switch(graph, upcoming.mode, 0)))
    return places
