"""The graph of switching: which modes may follow which, and when.

A *node* is all that a controller knows of the switching at one sample. Its edges lead to the nodes that the next
sample may bring. The clocks are counters, so nodes are built only when they are asked for.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import NamedTuple

import numpy as np

from ..arrays import as_count
from ..display import counted
from ..errors import ModelError

PerMode = tuple[int, ...]


class Node(NamedTuple):
    """A mode, the samples of its stay before the present one, and the switches so far."""

    mode: int
    elapsed: int = 0
    switches: int = 0


class Upcoming(NamedTuple):
    """An announcement: this mode starts so many samples from now."""

    mode: int
    left: int


class Switch(NamedTuple):
    """An allowed switch, and the steps that the plant then stays in ``target`` up to its entry."""

    source: int
    target: int
    stay: int


@dataclass(frozen=True)
class SwitchingGraph:
    """``dwell_table[s]`` holds the dwell times after ``s`` switches. Its last row holds from then on.

    A *brief* mode has a ``longest`` stay. The others are *lasting*: they have None, and may stay for ever. Each switch
    is announced ``notice`` samples ahead, or from the start of a stay that is shorter than that.
    """

    names: tuple[str | None, ...]
    successors: tuple[tuple[int, ...], ...]
    dwell_table: tuple[PerMode, ...]
    longest: tuple[int | None, ...]
    notice: int = 0

    @classmethod
    def complete(cls, names: Iterable[str | None]) -> SwitchingGraph:
        """Return the graph in which any mode may follow any other at any step."""
        names = tuple(names)
        modes = range(len(names))
        successors = tuple(tuple(n for n in modes if n != m) for m in modes)
        return cls(names, successors, ((1,) * len(names),), (None,) * len(names))

    def with_switches(self, pairs: Iterable[tuple[int, int]]) -> SwitchingGraph:
        allowed = set(pairs)
        successors = tuple(tuple(n for n in self.modes if n != m and (m, n) in allowed) for m in self.modes)
        return replace(self, successors=successors)

    def with_dwell(self, *rows: PerMode) -> SwitchingGraph:
        return replace(self, dwell_table=rows)

    def with_first_dwell(self, first: PerMode) -> SwitchingGraph:
        return self.with_dwell(first, *self.dwell_table)

    def with_dwell_of(self, other: SwitchingGraph) -> SwitchingGraph:
        return self.with_dwell(*other.dwell_table)

    def with_notice(self, notice: int) -> SwitchingGraph:
        return replace(self, notice=notice)

    def with_lasting(self, modes: Iterable[int]) -> SwitchingGraph:
        """Return the graph in which these modes may stay for ever. It allows all that this one does."""
        freed = set(modes)
        return replace(self, longest=tuple(None if m in freed else most for m, most in enumerate(self.longest)))

    def without_clocks(self) -> SwitchingGraph:
        return self.with_lasting(self.modes).with_notice(0)

    def unrestricted(self) -> SwitchingGraph:
        return replace(self, successors=self.complete(self.names).successors)

    @property
    def modes(self) -> range:
        return range(len(self.names))

    @property
    def dwell(self) -> PerMode:
        """The dwell times of the first stay."""
        return self.dwell_table[0]

    def least_stay(self, mode: int, switches: int = 0) -> int:
        return self.dwell_table[min(switches, len(self.dwell_table) - 1)][mode]

    def is_brief(self, mode: int) -> bool:
        return self.longest[mode] is not None

    @cached_property
    def brief_modes(self) -> tuple[int, ...]:
        return tuple(filter(self.is_brief, self.modes))

    @cached_property
    def lasting_modes(self) -> tuple[int, ...]:
        return tuple(mode for mode in self.modes if not self.is_brief(mode))

    @cached_property
    def has_clocks(self) -> bool:
        """Whether more is known of the switching than dwell times and transitions."""
        return bool(self.brief_modes or self.notice)

    def shortest(self, mode: int) -> int:
        """Return the dwell time. For a single mode it is 1."""
        return self.dwell[mode] if len(self.names) > 1 else 1

    def stays(self, mode: int) -> range:
        """Return the lengths that a stay in a brief mode may have, and for a lasting mode the shortest."""
        return range(self.shortest(mode), (self.longest[mode] or self.shortest(mode)) + 1)

    def entry(self, mode: int) -> int:
        """Return the step of a stay by which the state must be ready for a switch, or for its announcement."""
        return self.shortest(mode) if self.is_brief(mode) else max(self.shortest(mode) - self.notice, 1)

    def waits(self, mode: int) -> list[int]:
        """Return the steps that may pass from the entry to a switch. A lasting mode may add any number to them."""
        return [stay - self.entry(mode) for stay in self.stays(mode)]

    def told_at_once(self, mode: int) -> range:
        """Return the lengths of the stays that are announced from their first sample on."""
        return range(self.shortest(mode), min(self.notice, self.longest[mode] or self.notice) + 1)

    @cached_property
    def switches(self) -> tuple[Switch, ...]:
        return tuple(Switch(m, n, self.entry(n)) for m in self.modes for n in self.successors[m])

    def followers(self, mode: int) -> tuple[int, ...]:
        """Return the modes that a switch may lead to, whenever it comes."""
        return self.successors[mode]

    def exits(self, mode: int) -> list[Switch]:
        return [switch for switch in self.switches if switch.source == mode]

    @property
    def can_switch(self) -> bool:
        return bool(self.switches)

    def can_leave(self, mode: int) -> bool:
        return bool(self.successors[mode])

    def after(self, node: Node) -> list[Node]:
        """Return the nodes that the next sample may bring. The one with no switch, if any, comes first."""
        mode, elapsed, switches = node
        nodes = [] if self.overstay(mode, elapsed + 1) else [Node(mode, elapsed + 1, switches)]
        if elapsed + 1 >= self.least_stay(mode, switches):
            nodes += [Node(later, 0, switches + 1) for later in self.successors[mode]]
        return nodes

    def objection(self, mode: int, following: int, spent: int, switches: int) -> str | None:
        """Return what forbids leaving ``mode`` for ``following`` after ``spent`` steps, if anything does."""
        if following not in self.successors[mode]:
            return f"the transitions do not let {self.describe(following)} follow {self.describe(mode)}"
        dwell = self.least_stay(mode, switches)
        if spent < dwell:
            return (
                f"the switch to {self.describe(following)} comes too early: {self.describe(mode)} has run for "
                f"{counted(spent, 'step')}, and its dwell time is {dwell}"
            )
        return None

    def overstay(self, mode: int, elapsed: int) -> str | None:
        """Return what forbids another sample in ``mode`` after ``elapsed`` of them, if anything does."""
        most = self.longest[mode]
        if most is None or elapsed < most:
            return None
        return f"{self.describe(mode)} goes on after {counted(elapsed, 'step')}, and its max_dwell is {most}"

    def as_keys(self) -> dict[str, object]:
        """Return the arguments that give a :class:`SwitchedSystem` this graph."""
        transitions = [(source, target) for source, target, _ in self.switches]
        return {"dwell": self.dwell, "transitions": transitions, "max_dwell": self.longest, "notice": self.notice}

    @property
    def timing_text(self) -> str:
        """For messages."""
        if not self.has_clocks:
            return f"the dwell times {self.dwell}"
        stays = f"stays of ({', '.join(map(self.stay_text, self.modes))}) steps"
        return f"{stays} and a notice of {self.notice}" if self.notice else stays

    def stay_text(self, mode: int) -> str:
        least, most = ", then ".join(str(row[mode]) for row in self.dwell_table), self.longest[mode]
        if most is None:
            return f"{least} or more" if self.brief_modes else least
        return f"exactly {most}" if most == self.dwell[mode] else f"{least} to {most}"

    def exits_text(self, mode: int) -> str:
        return ", ".join(map(str, self.successors[mode])) or "none"

    def index(self, mode: object) -> int:
        if isinstance(mode, np.ndarray) and mode.size == 1:
            mode = mode.item()
        if isinstance(mode, str):
            if mode in self.names:
                return self.names.index(mode)
        elif isinstance(mode, Real) and not isinstance(mode, bool) and mode in range(len(self.names)):
            return int(float(mode))
        elif mode is None and len(self.names) == 1:
            return 0
        known = ", ".join(map(self.describe, range(len(self.names))))
        if mode is None:
            raise ModelError(f"unknown mode None: the plant has several, so say which one is meant; there are: {known}")
        raise ModelError(f"unknown mode {mode!r:.80}; there are: {known}")

    def describe(self, mode: int) -> str:
        name = self.names[mode]
        return f"mode {mode}" if name is None else f"mode {mode} ({name!r})"

    def label(self, mode: int) -> str:
        return self.names[mode] or f"mode {mode}"

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(map(self.label, range(len(self.names))))

    def per_mode(self, value: object, what: str, most: int, least: int = 1) -> PerMode:
        """Read one integer, one a mode, or a mapping from modes to integers."""
        entries = self._entries(value, what)
        return tuple(as_count(entries[mode], f"{self.describe(mode)}: {what}", least, most) for mode in self.modes)

    def with_longest(self, value: object, most: int) -> SwitchingGraph:
        """Read ``max_dwell``. None and inf are no limit, and so is a mode that a mapping leaves out."""
        if isinstance(value, Mapping):
            value = dict.fromkeys(self.modes) | {self.index(mode): entry for mode, entry in value.items()}
        longest: list[int | None] = []
        for mode, entry in enumerate(self._entries(value, "max_dwell")):
            if entry is None or (isinstance(entry, Real) and entry == np.inf):
                longest.append(None)
                continue
            longest.append(as_count(entry, f"{self.describe(mode)}: max_dwell", 1, most))
            if not self.can_leave(mode):
                raise ModelError(f"{self.describe(mode)} has a max_dwell, but no other mode may follow it")
        return replace(self, longest=tuple(longest))

    def _entries(self, value: object, what: str) -> list[object]:
        if isinstance(value, np.ndarray):
            value = value.ravel().tolist() if value.ndim else value.item()
        if isinstance(value, Mapping):
            by_index = {self.index(mode): entry for mode, entry in value.items()}
            entries = [by_index[mode] for mode in sorted(by_index)]
        elif isinstance(value, Iterable) and not isinstance(value, str):
            entries = list(value)
        else:
            entries = [value for _ in self.modes]
        if len(entries) != len(self.modes):
            raise ModelError(
                f"{what} must be one integer, or one for each of {len(self.modes)} modes; got {value!r:.80}"
            )
        return entries


class HasGraph:
    """A system or a controller: something that switching signals can be held to."""

    _graph: SwitchingGraph


def graph_of(holder: object) -> SwitchingGraph:
    if not isinstance(holder, HasGraph):
        raise ModelError(f"the first argument must be a SwitchedSystem or a controller; got {type(holder).__name__}")
    return holder._graph  # noqa: SLF001
