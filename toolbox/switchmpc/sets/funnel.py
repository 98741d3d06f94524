"""The funnel that every controller steers along."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple

from .. import tolerances
from ..arrays import Array
from ..form.standard import ModeForm
from ..geometry.body import Body
from ..geometry.lifted import Lifted
from ..geometry.simplify import Simplifier
from .clocks import Clocks
from .disturbance import Disturbance
from .invariant import invariant_under_the_lqr, lqr_set
from .predecessor import pre

AnySet = Body | Lifted


class Timing(NamedTuple):
    """The steps after a switch by which the state is in the safe set, and in the terminal set."""

    entry: int
    arrival: int


class Ending(StrEnum):
    """Where an exact funnel leads."""

    # To the terminal set about the centre.
    CENTRE = "centre"
    # To a copy of that set about any safe steady state. The set before the last is the hull of all those copies.
    ANY_STEADY_STATE = "any steady state"
    # Nowhere: its last set is the safe set, in which the state can be kept under every disturbance.
    SAFE_SET = "safe set"
    # To the next mode, as this one is brief.
    SWITCH = "switch"


@dataclass(frozen=True)
class Funnel:
    """``sets[j]`` is ``G[j]``: from it an input reaches ``G[j + 1]``, and from ``entry`` on it lies in ``safe``.

    With a ``disturbance``, that holds for each of its values. With a ``gain``, its feedback is such an input.
    Exact sets have ``clocks`` if the graph has. The only set of a brief mode's funnel is then its domain.
    """

    safe: AnySet
    sets: Sequence[AnySet]
    entry: int
    disturbance: Disturbance | None = None
    ending: Ending = Ending.CENTRE
    gain: Array | None = None
    clocks: Clocks | None = None

    @classmethod
    def of_brief_mode(cls, clocks: Clocks, disturbance: Disturbance | None) -> Funnel:
        domain = clocks.by_age[0].about_the_origin()
        return cls(domain, (domain,), 0, disturbance, Ending.SWITCH, clocks=clocks)

    @property
    def arrival(self) -> int:
        return len(self.sets) - 1

    @cached_property
    def bodies(self) -> list[Body]:
        """The sets of a funnel that is explicit."""
        return [each for each in self.sets if isinstance(each, Body)]

    @property
    def terminal(self) -> Body:
        last = getattr(self.sets, "core", None) or self.sets[-1]
        assert isinstance(last, Body)
        return last

    @cached_property
    def holding_step(self) -> int:
        """The first step from the entry on whose set holds all later ones, so that the state can be held in it."""
        if not isinstance(self.sets, tuple):
            return self.entry
        sets, step = self.bodies, self.entry
        while any(sets[step].gauge_of(later) > 1 + tolerances.FUNNEL_MARGIN / 2 for later in sets[step + 1 :]):
            step += 1
        return step

    def eroded(self, given: Lifted) -> Lifted:
        """The states that no disturbance takes out of a set."""
        return given if self.disturbance is None else self.disturbance.eroded(given)


def lqr_terminal(mode: ModeForm, safe: Body, disturbance: Disturbance | None = None) -> Body:
    """``Φ(safe)``."""
    if disturbance is None and safe.holds(lqr_set(mode)):
        return lqr_set(mode)
    return invariant_under_the_lqr(lqr_set(mode) & safe, mode, disturbance)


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
