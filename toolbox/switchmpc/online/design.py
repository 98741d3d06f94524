"""Everything that a controller computed offline."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from ..arrays import Array
from ..form.centres import rests_at_home
from ..form.plant import Cover
from ..form.standard import Form
from ..form.surface import Surface
from ..geometry.body import Body
from ..geometry.shadow import Shadow
from ..geometry.shape import Shape
from ..sets.contest import Verdict
from ..sets.families import Sets, outermost
from ..sets.funnel import Funnel
from ..sets.implicit import Cores

# With the code, this many numbers take about 240 kB of flash. Each step of a funnel takes a few, whatever the stride.
_FITTING_NUMBERS, _NUMBERS_A_STEP, _LONGEST_STRIDE = 23_000, 10, 20


class Offsets(NamedTuple):
    """Maps from an observer's parameters to what loads add: to a steady ``[z, v]``, to a target, and to ``z``."""

    pair: Array
    given: Array
    seen: Array


@dataclass(frozen=True)
class Design:
    """``first`` holds each mode's funnel before the first switch, and ``later`` those after it.

    ``stages`` is the table of dwell times that the guarantee needs, and ``settings`` what the user asked
    for. ``simplification`` is the largest share of its radius that any one set gave up. ``ladder`` holds sets
    for ever stronger contractions. With ``shown_explicitly``, implicit sets are handed out as polyhedra.
    The paper's controllers have no ``tracks``: they follow no reference, and keep its rules. Loads move a plan
    by their ``offsets`` if the design ``predicts_loads``, and else only its cost.
    """

    form: Form
    settings: dict[str, Any]
    stages: tuple[tuple[int, ...], ...]
    n_min: tuple[int, ...]
    n_max: tuple[int, ...]
    first: tuple[Funnel, ...] = ()
    later: tuple[Funnel, ...] = ()
    contraction: float = 1.0
    simplification: float = 0.0
    named_sets: dict[str, list[Body]] = field(default_factory=dict)
    cores: Cores | None = None
    terminal_weights: Sequence[Array] = ()
    joined: tuple[Funnel, ...] = ()
    ladder: tuple[Sets, ...] = ()
    cover: Cover = field(default_factory=Cover)
    shown_explicitly: bool = False
    tracks: bool = False
    record: tuple[Verdict, ...] = ()
    offsets: tuple[Offsets, ...] = ()
    predicts_loads: bool = False
    _views: dict[tuple[bytes, ...], Shape] = field(default_factory=dict, init=False)

    @classmethod
    def on(cls, sets: Sets, settings: dict[str, Any], horizons: tuple[int, ...], **more: Any) -> "Design":
        parts = (sets.funnels, sets.funnels, sets.contraction, sets.simplification)
        return cls(
            sets.form,
            settings,
            sets.form.rules.stages,
            horizons,
            horizons,
            *parts,
            {},
            sets.cores,
            (),
            sets.joined,
            **more,
        )

    @cached_property
    def rungs(self) -> tuple[Sets, ...]:
        """The sets that steer to the centre, the widest first."""
        return (Sets(self.form, self.later, self.contraction, self.simplification, self.cores), *self.ladder)

    @property
    def outermost(self) -> tuple[Funnel, ...]:
        """The funnels whose first sets are the domains."""
        return outermost(self.form, self.first, self.joined)

    @cached_property
    def has_joined_domain(self) -> bool:
        return bool(self.joined) and self.outermost is self.joined

    @cached_property
    def has_opening(self) -> bool:
        """Whether the first interval has funnels of its own."""
        return any(first is not later for first, later in zip(self.first, self.later, strict=True))

    @cached_property
    def tracks_the_centre(self) -> bool:
        """Whether the QP for references is also the widest one toward the centre."""
        return self.has_joined_domain or self.predicts_loads

    @cached_property
    def rungs_in_use(self) -> int:
        """A joined domain promises no contraction, so it needs no regulator unless there is a ladder."""
        return 0 if self.tracks_the_centre and not self.ladder else len(self.rungs)

    @cached_property
    def stride(self) -> int:
        """Plans end in only every so many sets of long exact funnels, so that those in use fit a microcontroller."""
        if not self.tracks or self.cores is not None:
            return 1
        funnels = [funnel.bodies for rung in self.rungs for funnel in rung.funnels]
        # The safe set and the domain are always in use.
        fixed = sum(2 * sets[0].H.size + _NUMBERS_A_STEP * len(sets) for sets in funnels)
        for stride in range(1, _LONGEST_STRIDE):
            if fixed + sum(each.H.size for sets in funnels for each in sets[::-stride]) <= _FITTING_NUMBERS:
                return stride
        return _LONGEST_STRIDE

    @property
    def stated(self) -> Form:
        """With the limits of the true plant."""
        return self.form

    @cached_property
    def surface(self) -> Surface:
        return Surface.of(self.stated)

    @property
    def moves_its_ladder(self) -> bool:
        """Whether the rungs serve other targets than the centre. Scaled down, they would not absorb a disturbance."""
        return bool(self.ladder) and self.later[0].disturbance is None

    @property
    def is_sure_to_settle(self) -> bool:
        """Once the mode stays and no disturbance acts. A robust implicit plan need not be feasible when shifted."""
        return self.cores is None or self.later[0].disturbance is None

    def explicit_view(self, shown: Shape | Shadow) -> Shape | Shadow:
        """What users get in place of a set in their coordinates."""
        if isinstance(shown, Shape) or not self.shown_explicitly:
            return shown
        name = (shown.A.tobytes(), shown.b.tobytes())
        if name not in self._views:
            self._views[name] = shown.explicit()
        return self._views[name]

    @cached_property
    def is_off_trim(self) -> bool:
        """Whether some mode's centre is not its trim, or the origin."""
        return not all(rests_at_home(mode.source, mode.held) for mode in self.form.modes)
