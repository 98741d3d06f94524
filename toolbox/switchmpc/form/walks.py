"""The walks through the graph of switching: signals, trees of futures, and cycles of stays."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from heapq import heappop, heappush
from itertools import groupby, product
from math import ceil
from typing import NamedTuple

import numpy as np

from .. import limits
from ..errors import ModelError
from .graph import Node, SwitchingGraph

# The mode at each step.
Signal = tuple[int, ...]

_USUAL_SEQUENCES = 8
_MOST_CYCLES, _MOST_LONE_SWITCHES = 4, 8
_LONGER_STAYS = 12


class Stay(NamedTuple):
    mode: int
    steps: int


Cycle = tuple[Stay, ...]


def stays_of(signal: Sequence[int]) -> list[Stay]:
    return [Stay(mode, len(list(run))) for mode, run in groupby(signal)]


def first_breach(graph: SwitchingGraph, signal: Sequence[int]) -> tuple[int, str] | None:
    """Return the first step that the graph does not allow, and the reason."""
    step, stays = 0, stays_of(signal)
    for switches, (mode, steps) in enumerate(stays):
        if (most := graph.longest[mode]) and steps > most:
            return step + most, str(graph.overstay(mode, most))
        step += steps
        if switches + 1 < len(stays) and (reason := graph.objection(mode, stays[switches + 1].mode, steps, switches)):
            return step, reason
    return None


def longest_dwell(graph: SwitchingGraph) -> int:
    """Return the longest of the dwell times, and of the stays in brief modes."""
    return max(graph.stays(mode)[-1] for mode in graph.modes)


def in_turn(graph: SwitchingGraph, mode: int) -> int:
    """Return the next mode by index that may follow, or the same one if none may."""
    return min(graph.successors[mode], key=lambda later: (later - mode) % len(graph.modes), default=mode)


def walk(first: int, steps: int, stay: Callable[[int, int], int], following: Callable[[int], int]) -> Signal:
    """``stay`` takes a mode and the switches so far to the length of its stay, and ``following`` gives the next."""
    signal: list[int] = []
    mode, switches = first, 0
    while len(signal) < steps:
        signal += [mode] * min(stay(mode, switches), steps - len(signal))
        mode, switches = following(mode), switches + 1
    return tuple(signal)


def fastest(graph: SwitchingGraph, first: int, steps: int) -> Signal:
    return walk(first, steps, graph.least_stay, lambda mode: in_turn(graph, mode))


def unhurried(graph: SwitchingGraph, mode: int, steps: int) -> Signal:
    """Return the signal that switches as seldom as the graph allows."""
    return walk(mode, steps, lambda own, _: graph.longest[own] or steps, partial(in_turn, graph))


def harshest(graph: SwitchingGraph, first: int, steps: int, weak: Collection[int] = ()) -> Signal:
    """Return the signal that stays longest in the ``weak`` modes, or else in all brief ones, and least in the rest."""

    def stay(mode: int, switches: int) -> int:
        return graph.stays(mode)[-1] if mode in (weak or graph.brief_modes) else graph.least_stay(mode, switches)

    return walk(first, steps, stay, partial(in_turn, graph))


def periodic_stays(graph: SwitchingGraph) -> tuple[int, ...]:
    """Return for each mode the shortest stay that is allowed after any number of switches."""
    return tuple(map(max, zip(*graph.dwell_table, strict=True)))


def at_random(
    graph: SwitchingGraph, first: int, steps: int, probability: float, generator: np.random.Generator
) -> Signal:
    """Once a dwell time has run out, switch with this probability at each step. A brief mode takes any length alike."""

    def stay(mode: int, switches: int) -> int:
        if graph.is_brief(mode):
            return int(generator.choice(graph.stays(mode)))
        return graph.least_stay(mode, switches) + int(generator.geometric(probability)) - 1

    def following(mode: int) -> int:
        options = graph.successors[mode] or (mode,)
        return options[generator.integers(len(options))]

    return walk(first, steps, stay, following)


class Path(NamedTuple):
    """A signal, and the node at its last step."""

    signal: Signal
    end: Node

    @classmethod
    def starting_in(cls, mode: int) -> Path:
        return cls((mode,), Node(mode))

    def longer(self, graph: SwitchingGraph) -> list[Path]:
        return [Path((*self.signal, node.mode), node) for node in graph.after(self.end)]

    def continued(self, graph: SwitchingGraph, steps: int, generator: np.random.Generator) -> Signal:
        """Go on at random, with a switch at half of the chances."""
        signal, node = list(self.signal), self.end
        for draw in generator.random(steps - len(signal)).tolist():
            node, *others = graph.after(node)
            if others and draw < 0.5:
                node = others[int(2 * draw * len(others))]
            signal.append(node.mode)
        return tuple(signal)


def all_paths(graph: SwitchingGraph, depth: int | None) -> list[list[Path]]:
    """Return for each first mode all paths of this many steps. Without a depth, those of one that gives only a few."""
    paths = [[Path.starting_in(mode)] for mode in graph.modes]
    one_switch = max(*graph.dwell, longest_dwell(graph)) + 1
    for length in range(2, (depth or one_switch + _USUAL_SEQUENCES) + 1):
        longer = [[new for path in own for new in path.longer(graph)] for own in paths]
        most = max(map(len, longer))
        # Very unequal dwell times make even the depth for one switch in each mode too costly.
        if depth is None and most > (_USUAL_SEQUENCES if length > one_switch else _USUAL_SEQUENCES**2):
            break
        if most > limits.STRESS_SEQUENCES:
            raise ModelError(f"depth {depth} has more than the limit of {limits.STRESS_SEQUENCES} mode sequences")
        paths = longer
    return paths


def hard_futures(graph: SwitchingGraph, first: int, total_steps: int, longest: int) -> list[Signal]:
    """Return signals with no switch, one switch, and switches for ever, at the first chance and a little later."""
    if graph.brief_modes:
        return _hard_futures_with_brief_modes(graph, first, total_steps, longest)
    kinds = [(first, 1.0, False)]
    for stretch in (1.0, 1.5):
        kinds += [(later, stretch, again) for again in (False, True) for later in graph.successors[first]]
    kinds = kinds[: _USUAL_SEQUENCES if total_steps >= longest else 3]
    least = 2 * max(graph.dwell) + 5 if graph.can_leave(first) else 20
    length = max(least, min(total_steps // len(kinds), longest))

    signals = []
    for mode, stretch, again in kinds:
        signal = [first] * ceil(graph.dwell[first] * stretch)
        while len(signal) < length:
            signal += [mode] * ceil(graph.dwell[mode] * stretch)
            if again:
                mode = in_turn(graph, mode)
        signals.append(tuple(signal[:length]))
    return signals


def _hard_futures_with_brief_modes(graph: SwitchingGraph, first: int, total_steps: int, longest: int) -> list[Signal]:
    """The first stay, and the later ones, are each as long or as short as their modes allow."""
    kinds = list(product(graph.successors[first] or (first,), (-1, 0), (-1, 0)))[:_USUAL_SEQUENCES]
    length = max(2 * longest_dwell(graph) + 5, min(total_steps // (len(kinds) + 1), longest))
    signals = [unhurried(graph, first, length)]
    for second, first_end, later_end in kinds:
        opening = (first,) * graph.stays(first)[first_end]
        rest = (harshest if later_end else fastest)(graph, second, length)
        signals.append((opening + rest)[:length])
    return list(dict.fromkeys(signals))


def earliest_arrivals(graph: SwitchingGraph, mode: int) -> dict[int, int]:
    """Return for each other mode that can be reached the first step, from the start of this stay, that it may have."""
    arrivals: dict[int, int] = {}
    waiting = [(0, mode)]
    while waiting:
        step, reached = heappop(waiting)
        if reached not in arrivals:
            arrivals[reached] = step
            for later in graph.successors[reached]:
                heappush(waiting, (step + graph.shortest(reached), later))
    del arrivals[mode]
    return arrivals


def after_one_way_switches(graph: SwitchingGraph, waiting: int, steps: int) -> list[Signal]:
    """Return for each switch that leaves its mode for ever a signal that waits there, and then switches quickly."""
    one_way = [each for each in graph.switches if each.source not in earliest_arrivals(graph, each.target)]
    return [
        ((source,) * (graph.longest[source] or waiting) + fastest(graph, target, steps))[:steps]
        for source, target, _ in one_way
    ]


def modes_before(graph: SwitchingGraph, mode: int, steps: int) -> list[int]:
    """Return the modes that may have run within so many steps before a sample in ``mode``, and that mode itself."""
    found = [mode]
    for earlier in graph.modes if steps else ():
        arrival = earliest_arrivals(graph, earlier).get(mode)
        if arrival is not None and arrival - graph.shortest(earlier) < steps:
            found.append(earlier)
    return found


def next_modes(graph: SwitchingGraph, mode: int) -> tuple[int, ...]:
    """Return the modes that the sample after one in ``mode`` may have, once the dwell time has run out."""
    return (mode, *graph.successors[mode])


def mode_groups(graph: SwitchingGraph) -> tuple[list[tuple[int, ...]], list[int]]:
    """Return the distinct groups "a mode and those that may follow it", and each mode's place among them.

    The paper's common sets become one set a group. Without restricted transitions there is one group.
    """
    own = [tuple(sorted(next_modes(graph, mode))) for mode in graph.modes]
    groups = list(dict.fromkeys(own))
    return groups, [groups.index(group) for group in own]


def stay_blocks(graph: SwitchingGraph, mode: int) -> range:
    """Return the lengths of which each stay in the mode is a sum."""
    return range(graph.shortest(mode), 2 * graph.shortest(mode))


def usual_stays(graph: SwitchingGraph, rough: bool) -> Iterator[Stay]:
    """Yield the stays from which a search for a bad cycle builds. A ``rough`` one leaves out most long ones."""
    for mode in graph.modes:
        least, most = graph.shortest(mode), graph.longest[mode]
        if most is None:
            lengths = [
                *range(least, max(2 * least, least + _LONGER_STAYS), ceil(least / _LONGER_STAYS) if rough else 1)
            ]
        else:
            lengths = [*range(least, most, ceil(most / _LONGER_STAYS) if rough else 1), most]
        yield from (Stay(mode, steps) for steps in lengths)


def switch_matrix(graph: SwitchingGraph) -> np.ndarray:
    """Return whether the mode of each column may follow that of each row."""
    return np.array([[later in graph.successors[mode] for later in graph.modes] for mode in graph.modes])


def quick_cycles(graph: SwitchingGraph, stretches: Sequence[float], with_lone_switches: bool) -> list[Cycle]:
    """Return each lasting mode alone, and the cycles that quick switching runs into, with their stays stretched.

    ``with_lone_switches`` adds a cycle there and back for some switches that lie on none of these.
    """
    rounds: list[list[int]] = []
    for mode in graph.modes:
        path = [mode]
        while graph.can_leave(path[-1]) and len(path) == len(set(path)):
            path.append(in_turn(graph, path[-1]))
        closed = path[path.index(path[-1]) : -1]
        if closed and closed not in rounds and len(rounds) < _MOST_CYCLES:
            rounds.append(closed)
    if with_lone_switches:
        pairs = [[switch.source, switch.target] for switch in graph.switches]
        rounds += [pair for pair in pairs if not any(pair == each[:2] for each in rounds)][:_MOST_LONE_SWITCHES]

    cycles: list[Cycle] = [(Stay(mode, 1),) for mode in graph.lasting_modes]
    for modes in rounds:
        lengths = [[graph.longest[m] or round(graph.shortest(m) * stretch) for m in modes] for stretch in stretches]
        lengths.append([graph.shortest(m) for m in modes])
        cycles += dict.fromkeys(tuple(map(Stay, modes, own)) for own in lengths)
    return cycles


class Nodes:
    """All nodes, numbered. Those of one mode whose dwell time has run out are alike, and count as one."""

    def __init__(self, graph: SwitchingGraph) -> None:
        self._last = [graph.entry(mode) - 1 for mode in graph.modes]
        self.nodes = [Node(mode, elapsed) for mode in graph.modes for elapsed in range(graph.entry(mode))]
        self._first = [self.nodes.index(Node(mode)) for mode in graph.modes]
        self.modes = [node.mode for node in self.nodes]
        self.after = [[self.number(later.mode, later.elapsed) for later in graph.after(node)] for node in self.nodes]

    def number(self, mode: int, elapsed: int) -> int:
        return self._first[mode] + min(elapsed, self._last[mode])

    def largest_tree(self, depth: int) -> int:
        """Return the nodes of the largest tree of futures, counted only until they pass the limit."""
        sizes = [1] * len(self.after)
        for _ in range(depth - 1):
            sizes = [1 + sum(sizes[later] for later in after) for after in self.after]
            if max(sizes) > limits.TREE_NODES:
                break
        return max(sizes)
