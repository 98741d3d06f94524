"""Which switches are allowed, and when."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from ..arrays import as_count
from ..display import counted
from ..errors import ModelError

Successors = tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class SwitchingRules:
    """``stages[s]`` holds the dwell times after ``s`` switches; the last row holds from then on."""

    names: tuple[str | None, ...]
    successors: Successors
    stages: tuple[tuple[int, ...], ...]

    def dwell(self, mode: int, switches: int) -> int:
        return self.stages[switches if switches < len(self.stages) else -1][mode]

    def unrestricted(self) -> SwitchingRules:
        return replace(self, successors=self.read_transitions(None))

    def index(self, mode: object) -> int:
        if isinstance(mode, np.ndarray) and mode.size == 1:
            mode = mode.item()
        if isinstance(mode, str):
            if mode in self.names:
                return self.names.index(mode)
        elif isinstance(mode, Real) and not isinstance(mode, bool) and mode in range(len(self.names)):
            return int(float(mode))
        known = ", ".join(map(self.describe, range(len(self.names))))
        raise ModelError(f"unknown mode {mode!r:.80}; there are: {known}")

    def describe(self, mode: int) -> str:
        name = self.names[mode]
        return f"mode {mode}" if name is None else f"mode {mode} ({name!r})"

    def label(self, mode: int) -> str:
        return self.names[mode] or f"mode {mode}"

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(map(self.label, range(len(self.names))))

    def in_turn(self, mode: int) -> int:
        """The next mode by index that may follow, or the same if none may."""
        return min(self.successors[mode], key=lambda n: (n - mode) % len(self.names), default=mode)

    def fastest(self, mode: int, steps: int) -> tuple[int, ...]:
        modes: list[int] = []
        switches = 0
        while len(modes) < steps:
            modes += [mode] * min(self.dwell(mode, switches), steps - len(modes))
            mode, switches = self.in_turn(mode), switches + 1
        return tuple(modes)

    def objection(self, mode: int, following: int, spent: int, switches: int) -> str | None:
        """What forbids leaving ``mode`` for ``following`` after ``spent`` steps, if anything does."""
        if following not in self.successors[mode]:
            return f"the transitions do not let {self.describe(following)} follow {self.describe(mode)}"
        dwell = self.dwell(mode, switches)
        if spent < dwell:
            return (
                f"the switch to {self.describe(following)} comes too early: {self.describe(mode)} has run for "
                f"{counted(spent, 'step')}, and its dwell time is {dwell}"
            )
        return None

    def per_mode(self, value: object, what: str, most: int, least: int = 1) -> tuple[int, ...]:
        """One integer, one a mode, or a mapping from modes to integers."""
        modes = range(len(self.names))
        if isinstance(value, np.ndarray):
            value = value.ravel().tolist() if value.ndim else value.item()
        if isinstance(value, Mapping):
            by_index = {self.index(mode): entry for mode, entry in value.items()}
            entries = [by_index[mode] for mode in sorted(by_index)]
        elif isinstance(value, Iterable) and not isinstance(value, str):
            entries = list(value)
        else:
            entries = [value for _ in modes]
        if len(entries) != len(modes):
            raise ModelError(f"{what} must be one integer, or one for each of {len(modes)} modes; got {value!r:.80}")
        return tuple(as_count(entries[mode], f"{self.describe(mode)}: {what}", least, most) for mode in modes)

    def read_transitions(self, transitions: object) -> Successors:
        """Take pairs, a mapping from a mode to its successors, or a square matrix of booleans."""
        modes = range(len(self.names))
        if transitions is None:
            pairs = {(m, n) for m in modes for n in modes}
        elif isinstance(transitions, Mapping):
            pairs = set()
            for mode, later in transitions.items():
                many = isinstance(later, Iterable) and not isinstance(later, str)
                source = self.index(mode)
                pairs.update((source, self.index(n)) for n in (later if many else [later]))
        else:
            pairs = self._pairs_of_table(transitions)
        return tuple(tuple(n for n in modes if n != m and (m, n) in pairs) for m in modes)

    def _pairs_of_table(self, table: object) -> set[tuple[int, int]]:
        advice = "transitions must be (from, to) pairs, a mapping {from: [to, ...]} or a square matrix of booleans"
        given: list[Any] = list(table) if isinstance(table, Iterable) and not isinstance(table, str) else [table]
        if any(isinstance(row, str) or not isinstance(row, Iterable) for row in given):
            raise ModelError(f"{advice}; got {table!r:.80}")
        rows, count = [list(row) for row in given], len(self.names)
        entries = [entry for row in rows for entry in row]
        booleans = any(isinstance(entry, bool | np.bool_) for entry in entries)
        readings = []
        if all(len(row) == 2 for row in rows) and not booleans:
            readings.append({(self.index(m), self.index(n)) for m, n in rows})
        square = len(rows) == count and all(len(row) == count for row in rows)
        flags = all(isinstance(entry, Real | np.bool_) and entry in (0, 1) for entry in entries)
        if square and flags and not (readings and all(isinstance(row, tuple) for row in given)):
            readings.append({(m, n) for m in range(count) for n in range(count) if rows[m][n]})
        if not readings:
            raise ModelError(f"{advice}; got {table!r:.80}")
        if any(m != n for m, n in readings[0] ^ readings[-1]):
            raise ModelError(f"transitions {rows} could be pairs or a matrix; use a mapping, names or booleans")
        return readings[0]


class Ruled:
    """A system or a controller: something that switching signals can be held to."""

    _rules: SwitchingRules


def rules_of(holder: object) -> SwitchingRules:
    if not isinstance(holder, Ruled):
        raise ModelError(f"the first argument must be a SwitchedSystem or a controller; got {type(holder).__name__}")
    return holder._rules  # noqa: SLF001
