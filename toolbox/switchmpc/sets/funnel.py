"""The funnel that every controller steers along."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from ..arrays import Array
from ..geometry.body import Body
from ..geometry.lifted import Lifted
from ..geometry.simplify import Simplifier
from ..model.mode import Mode
from .invariant import invariant_subset
from .predecessor import pre

AnySet = Body | Lifted


class Timing(NamedTuple):
    """The steps after a switch by which the state is in the safe set, and in the terminal set."""

    entry: int
    arrival: int


@dataclass(frozen=True)
class Funnel:
    """``sets[j]`` is ``G[j]``: from it an input reaches ``G[j + 1]``, and from ``entry`` on it lies in ``safe``.

    Against disturbances ``push``, the next state is held in ``G[hold]`` once the funnel has been run
    down that far. ``weight`` is the terminal cost where that is not the mode's ``P``.
    """

    safe: AnySet
    sets: tuple[AnySet, ...]
    entry: int
    push: Array | None = None
    hold: int = 0
    weight: Array | None = None

    @property
    def arrival(self) -> int:
        return len(self.sets) - 1

    @property
    def bodies(self) -> list[Body]:
        """The sets of a funnel that is explicit."""
        return [each for each in self.sets if isinstance(each, Body)]


def lqr_terminal(mode: Mode, safe: Body, push: Array | None = None) -> Body:
    """``Φ(safe)``."""
    if push is None and safe.holds(mode._lqr_body):
        return mode._lqr_body
    return invariant_subset(mode._lqr_body & safe, mode._closed, push)


def build_funnel(
    mode: Mode, safe: Body, terminal: Body, timing: Timing, simplify: Simplifier, wider: Funnel | None = None
) -> Funnel:
    """Sets of ``wider``, a funnel on a larger safe set, are reused for as long as ``safe`` leaves them whole."""
    known = [] if wider is None else wider.bodies
    sets = [terminal]
    for step in reversed(range(timing.arrival)):
        within = safe if step >= timing.entry else mode._X
        reusable = known and known[step + 1] is sets[-1] and (within is mode._X or within.holds(known[step]))
        sets.append(known[step] if reusable else pre(mode, sets[-1], within, simplify))
    return Funnel(safe, tuple(sets[::-1]), timing.entry)
