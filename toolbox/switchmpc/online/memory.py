"""What a run remembers from one sample to the next."""

from typing import NamedTuple

from ..arrays import Array
from ..form.course import Place
from ..form.graph import Upcoming
from .store import Phase
from .target import SetPoint


class Start(NamedTuple):
    """What is known before the first step: the last input, an ``estimate`` as users give it, and the last load.

    The toolbox's own tests of transfer functions give the whole ``state`` in place of the estimate.
    """

    last_input: Array | None = None
    estimate: Array | None = None
    last_load: Array | None = None
    state: Array | None = None

    @property
    def has_estimate(self) -> bool:
        return self.estimate is not None or self.state is not None


class Situation(NamedTuple):
    """Which QP serves the run. The funnel's clock is ``lag`` steps behind the dwell clock.

    ``set_point`` is the target's ``z``, or None for the centre. A rung's sets lie about it, scaled by the ``level``,
    and then have ``share`` of the limits to themselves.
    """

    phase: Phase = Phase.START
    rung: int = 0
    lag: int = 0
    level: float = 1.0
    set_point: SetPoint | None = None
    share: float = 1.0


class Sample(NamedTuple):
    """NaN stands for what is not known. A measured load that is missing has its last value, and the flag."""

    measurement: Array
    loads: Array
    load_is_missing: bool


class Belief(NamedTuple):
    """The first stage's ``estimate`` at one sample, its ``gap``, the ``bias``, and the measured loads, latest first.

    ``missed`` has two rows: what the corrections that were missed would have added to the estimate, and to the gap.
    """

    estimate: Array
    gap: Array
    bias: Array
    loads: Array
    missed: Array


class Sensed(NamedTuple):
    """An observer's memory: the samples whose mode is yet to be told, and its belief at the one before."""

    start: Start
    latest_loads: Array
    waiting: tuple[Sample, ...] = ()
    belief: Belief | None = None


class Memory(NamedTuple):
    """The samples so far, the mode of the latest, the samples in that stay, and the switches before it.

    ``earlier`` holds the inputs before the last, if any are on their way. ``upcoming`` is the switch that has been
    announced, as counted from the sample that the memory is for.
    """

    steps: int = 0
    mode: int = -1
    elapsed: int = 0
    switches: int = 0
    last_input: Array | None = None
    situation: Situation = Situation()
    earlier: Array | None = None
    sensed: Sensed | None = None
    upcoming: Upcoming | None = None

    @property
    def place(self) -> Place:
        return Place(self.mode, self.elapsed, self.upcoming)
