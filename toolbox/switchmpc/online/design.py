"""Everything that a controller computed offline, and the one statement of what its steps have to do."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from ..arrays import Array
from ..estimation.error_sets import ErrorBounds
from ..estimation.observer import Observer
from ..form.centres import rests_at_trim
from ..form.graph import SwitchingGraph
from ..form.plant import Cover
from ..form.standard import Form, extended_modes, placed
from ..form.surface import Surface
from ..geometry.body import Body
from ..geometry.shadow import Shadow
from ..geometry.shape import Shape
from ..sets.artificial import Loads
from ..sets.budget import TargetSize
from ..sets.contest import Entry
from ..sets.families import Sets
from ..sets.funnel import Ending, Funnel
from ..sets.implicit import FUNNEL_STEPS
from ..sets.join import unseen_steady_states

_LONGEST_STRIDE = 20


class Sensing(NamedTuple):
    """The observer of a design from sensors. With bounds on its ``errors``, the design is certified."""

    observer: Observer
    errors: ErrorBounds | None


class Parts(NamedTuple):
    """What a design consists of. The toolbox's engine and the generated C both follow this, and nothing else."""

    follows_references: bool
    has_exact_sets: bool
    is_robust: bool
    # An observer runs for sensors, and for a mode that is told late.
    has_observer: bool
    has_sensors: bool
    loads: Loads
    # The number of rungs that have a QP toward the centre, and whether that of the first interval is another.
    rungs: int
    has_opening: bool
    # Whether the rungs also serve targets that all modes share. Scaled down, they would not absorb a disturbance.
    moves_its_ladder: bool
    # Whether the QP for references holds more states than that toward the centre.
    tracking_is_widest: bool
    # Whether the default reference is not the centre, and so needs a target of its own.
    seeks_its_trim: bool


@dataclass(frozen=True)
class Design:
    """``graph`` has the rules that the switching is held to, and ``settings`` what the user asked for.

    The graph of the sets' form may allow more than that.

    ``opening`` holds each mode's funnel before the first switch, if that is another. ``ladder`` holds sets for ever
    stronger contractions. With ``shown_explicitly``, implicit sets are handed out as polyhedra. The paper's
    controllers have no ``tracks``: they follow no reference, and keep the paper's rules.
    """

    sets: Sets
    settings: dict[str, Any]
    graph: SwitchingGraph
    n_min: tuple[int, ...]
    n_max: tuple[int, ...]
    opening: tuple[Funnel, ...] = ()
    ladder: tuple[Sets, ...] = ()
    named_sets: dict[str, list[Body]] = field(default_factory=dict)
    terminal_weights: Sequence[Array] = ()
    cover: Cover = field(default_factory=Cover)
    shown_explicitly: bool = False
    tracks: bool = False
    record: tuple[Entry, ...] = ()
    sensing: Sensing | None = None
    # A plan on implicit sets pays for each step of its funnel, up to this many, even beyond its horizon.
    funnel_steps: int = FUNNEL_STEPS
    _views: dict[tuple[bytes, ...], Shape] = field(default_factory=dict, init=False)

    @classmethod
    def on(cls, sets: Sets, settings: dict[str, Any], horizons: tuple[int, ...], **more: Any) -> Design:
        return cls(sets, settings, sets.form.graph, horizons, horizons, **more)

    @property
    def form(self) -> Form:
        """For a certified design, its limits are those that the estimate has to keep."""
        return self.sets.form

    @cached_property
    def stated(self) -> Form:
        """The form with the limits of the true plant."""
        if self.sensing is None or self.sensing.errors is None:
            return self.form
        plant = self.sensing.errors.plant
        return placed(plant, extended_modes(plant), self.form.placement)

    @cached_property
    def surface(self) -> Surface:
        return Surface.of(self.stated)

    @cached_property
    def parts(self) -> Parts:
        sets, sensing = self.sets, self.sensing
        loads = Loads.NONE
        if sensing is not None:
            loads = Loads.UNCOVERED if sensing.errors is None else Loads.COVERED
        # A joined domain promises no contraction, so it needs no QP toward the centre unless there is a ladder.
        only_tracks = sets.has_joined_domain or loads is Loads.UNCOVERED
        return Parts(
            follows_references=self.tracks,
            has_exact_sets=sets.is_exact,
            is_robust=sets.is_robust,
            has_observer=sensing is not None or self.form.plant.mode_delay > 0,
            has_sensors=sensing is not None,
            loads=loads,
            rungs=0 if only_tracks and not self.ladder else len(self.rungs),
            has_opening=bool(self.opening),
            moves_its_ladder=bool(self.ladder) and not sets.is_robust,
            tracking_is_widest=only_tracks or any(basis.size for basis in self.endless),
            seeks_its_trim=self.tracks and self.is_off_trim,
        )

    @cached_property
    def observer(self) -> Observer:
        return Observer.of_states(self.form) if self.sensing is None else self.sensing.observer

    @property
    def rungs(self) -> tuple[Sets, ...]:
        """The widest sets, and then those of the ladder."""
        return (self.sets, *self.ladder)

    def outermost(self, switches: int = 0) -> tuple[Funnel, ...]:
        """Return the widest funnels after so many switches. The first sets of those at the start are the domains."""
        return self.opening if self.opening and not switches else self.sets.outermost

    @cached_property
    def endless(self) -> list[Array]:
        """For each mode, the steady states along which exact sets may slide. Implicit sets join them instead.

        The sets of a brief stay or of a notice do not slide, so then none do.
        """
        bases = unseen_steady_states(self.form)
        slides = self.tracks and self.sets.is_exact and not self.form.graph.has_clocks
        return bases if slides else [basis[:, :0] for basis in bases]

    @cached_property
    def stride(self) -> int:
        """Plans end in only every so many sets of long exact funnels, so that those in use fit the target's size."""
        if not self.tracks or not self.sets.is_exact:
            return 1
        size, funnels = TargetSize(), [funnel for rung in self.rungs for funnel in rung.funnels]
        # The safe set and the domain are always in use, and so are a robust design's sets up to its holding step.
        chains = [funnel.bodies for funnel in funnels]
        a_step = size.numbers_a_robust_step if self.parts.is_robust else size.numbers_a_step
        fixed = sum(2 * sets[0].H.size + a_step * len(sets) for sets in chains)
        for funnel in funnels if self.parts.is_robust else ():
            fixed += sum(each.H.size for each in funnel.bodies[1 : funnel.holding_step])
        for stride in range(1, _LONGEST_STRIDE):
            if fixed + sum(each.H.size for sets in chains for each in sets[::-stride]) <= size.numbers:
                return stride
        return _LONGEST_STRIDE

    @property
    def used_notice(self) -> int:
        """The steps of notice that the sets count on in each mode that may last and be left."""
        graph = self.form.graph
        if self.sets.is_exact:
            return graph.notice
        return min((graph.waits(mode)[0] for mode in graph.lasting_modes if graph.can_leave(mode)), default=0)

    @property
    def is_sure_to_settle(self) -> bool:
        """Once the mode stays and no disturbance acts. A robust implicit plan need not be feasible when shifted."""
        if self.sets.ending in (Ending.SAFE_SET, Ending.SWITCH):
            return False
        return self.sets.is_exact or not self.sets.is_robust

    @cached_property
    def is_off_trim(self) -> bool:
        """Whether some lasting mode's centre is not its trim, or the origin."""
        return not all(rests_at_trim(mode.source, mode.centre_pair) for mode in self.form.lasting_modes)

    def explicit_view(self, shown: Shape | Shadow) -> Shape | Shadow:
        """Return what users get in place of a set in their coordinates."""
        if isinstance(shown, Shape) or not self.shown_explicitly:
            return shown
        name = (shown.A.tobytes(), shown.b.tobytes())
        if name not in self._views:
            self._views[name] = shown.explicit()
        return self._views[name]
