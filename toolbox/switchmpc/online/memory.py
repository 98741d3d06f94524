"""What a run remembers from one sample to the next."""

from typing import Any, NamedTuple

from ..arrays import Array
from .problems import Phase
from .targets import Goal


class Situation(NamedTuple):
    """Which QP serves the run. The funnel's clock is ``lag`` steps behind the dwell clock.

    ``goal`` is the target's ``z``, or None for the centre. A rung's sets lie about it, scaled by the ``level``, and
    then have ``share`` of the limits to themselves.
    """

    phase: Phase = Phase.START
    rung: int = 0
    lag: int = 0
    level: float = 1.0
    goal: Goal | None = None
    share: float = 1.0


class Memory(NamedTuple):
    """The samples so far, the mode of the latest, the samples in that stay, and the switches before it.

    ``earlier`` holds the inputs before the last, if any are on their way. ``sensed`` is an observer's.
    """

    steps: int = 0
    mode: int = -1
    elapsed: int = 0
    switches: int = 0
    last_input: Array | None = None
    situation: Situation = Situation()
    earlier: Array | None = None
    sensed: Any = None
