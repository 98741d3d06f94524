"""The funnel that every controller steers along."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from ..arrays import Array
from ..form.standard import ModeForm
from ..geometry.body import Body
from ..geometry.lifted import Lifted
from ..geometry.simplify import Simplifier
from .disturbance import Disturbance
from .invariant import invariant_subset, lqr_set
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
    sets: Sequence[AnySet]
    entry: int
    push: Disturbance | None = None
    hold: int = 0
    weight: Array | None = None

    @property
    def arrival(self) -> int:
        return len(self.sets) - 1

    @cached_property
    def bodies(self) -> list[Body]:
        """The sets of a funnel that is explicit."""
        return [each for each in self.sets if isinstance(each, Body)]


def lqr_terminal(mode: ModeForm, safe: Body, push: Disturbance | None = None) -> Body:
    """``Φ(safe)``."""
    if push is None and safe.holds(lqr_set(mode)):
        return lqr_set(mode)
    return invariant_subset(lqr_set(mode) & safe, mode.closed, push)


def build_funnel(
    mode: ModeForm, safe: Body, terminal: Body, timing: Timing, simplify: Simplifier, wider: Funnel | None = None
) -> Funnel:
    """Sets of ``wider``, a funnel on a larger safe set, are reused for as long as ``safe`` leaves them whole."""
    known = [] if wider is None else wider.bodies
    sets = [terminal]
    for step in reversed(range(timing.arrival)):
        within = safe if step >= timing.entry else mode.X
        reusable = known and known[step + 1] is sets[-1] and (within is mode.X or within.holds(known[step]))
        sets.append(known[step] if reusable else pre(mode, sets[-1], within, simplify))
    return Funnel(safe, tuple(sets[::-1]), timing.entry)
