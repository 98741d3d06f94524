"""The QPs of a design, and which of them are kept."""

from collections.abc import Callable
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple

from .. import limits
from ..arrays import Array
from ..sets.artificial import Loads, steady_states_of
from ..sets.funnel import Funnel
from .blocks import Constraint
from .calm import calm_region
from .condensed import CondensedQP
from .courses import CourseBook
from .design import Design
from .layouts import ExactLayout, layout_of
from .prediction import Prediction, Slack
from .qp import QP

# Pruning takes an LP a row, which pays only where a few QPs serve every step.
_MOST_QPS_PRUNED = 40
_LARGEST_WHOLE_QP = 100_000
_MOST_CALM_AGES = 256
# A robust plan has a large set for each age. They come round in turn, so one too many costs each step a rebuild.
_MOST_ENTRIES_KEPT = 4 * limits.KEPT_ENTRIES


class Phase(IntEnum):
    """Which funnels serve a run: none yet, those of the paper's first interval, a rung's, or those for references."""

    START, OPENING, REGULATING, TRACKING = range(4)


class Key(NamedTuple):
    """``age`` is the funnel's clock."""

    phase: Phase
    rung: int
    mode: int
    age: int


class QPStore:
    """Builds each QP on demand. What is kept for later is capped, so memory does not grow with the funnels."""

    def __init__(self, design: Design, writes_out: bool = True) -> None:
        """Writing small QPs out as whole matrices pays off over many steps, but not in a short trial."""
        self.design, self._writes_out = design, writes_out
        self._kept: dict[tuple[Any, ...], Any] = {}
        self._entries, self._let_go = 0, False
        self.courses = CourseBook(design)
        self.condensed: dict[Key, CondensedQP] = {}
        self._calm: dict[int, Array | None] = {}
        self._layouts: dict[tuple[Phase, int, int], ExactLayout] = {}

    def funnels(self, phase: Phase, rung: int) -> tuple[Funnel, ...]:
        if phase is Phase.TRACKING:
            return self.design.sets.for_references
        return self.design.opening if phase is Phase.OPENING else self.design.rungs[rung].funnels

    def layout(self, phase: Phase, rung: int, mode: int) -> ExactLayout:
        if (layout := self._layouts.get((phase, rung, mode))) is None:
            layout = self._layouts[phase, rung, mode] = self._new_layout(phase, rung, mode)
        return layout

    def _new_layout(self, phase: Phase, rung: int, mode: int) -> ExactLayout:
        design, steady, loads = self.design, None, Loads.NONE
        funnel = self.funnels(phase, rung)[mode]
        if phase is Phase.TRACKING and not design.form.modes[mode].is_brief:
            loads = design.parts.loads
            steady = steady_states_of(design.form.modes[mode], funnel, design.endless[mode], loads)
        # The paper's controllers ride their limits.
        slack = Slack.MARGIN if design.parts.follows_references else Slack.NOTHING
        options: dict[str, Any] = {"steady": steady, "loads": loads, "slack": slack, "keep": self._keep}
        options |= {"stride": design.stride, "funnel_steps": design.funnel_steps}
        return layout_of(design.form, mode, funnel, design.n_min[mode], design.n_max[mode], **options)

    def key(self, phase: Phase, rung: int, mode: int, age: int) -> Key:
        return Key(phase, rung, mode, self.layout(phase, rung, mode).clock(age))

    def qp(self, key: Key) -> QP:
        return self.layout(key.phase, key.rung, key.mode).qp(key.age)

    @cached_property
    def regulator_keys(self) -> list[Key]:
        parts = self.design.parts
        funnels = [(Phase.OPENING, 0)] if parts.has_opening else []
        funnels += [(Phase.REGULATING, rung) for rung in range(parts.rungs)]
        return [
            Key(phase, rung, mode, age)
            for phase, rung in funnels
            for mode in self.design.form.graph.lasting_modes
            for age in range(self.layout(phase, rung, mode).last_age + 1)
        ]

    def whole(self, key: Key) -> CondensedQP | None:
        if self._writes_out and key not in self.condensed and self._is_small(key):
            self.condensed[key] = CondensedQP(self.qp(key), len(self.regulator_keys) <= _MOST_QPS_PRUNED)
        return self.condensed.get(key)

    def _is_small(self, key: Key) -> bool:
        """Whether the QP is quicker as whole matrices, and small enough to be kept so."""
        design = self.design
        if key.phase is Phase.TRACKING or not design.parts.has_exact_sets:
            return False
        is_last = key.age == self.layout(key.phase, key.rung, key.mode).last_age
        sharers = len(design.graph.modes) * len(design.rungs) if is_last else len(self.regulator_keys)
        return self.qp(key).entries <= min(_LARGEST_WHOLE_QP, limits.KEPT_ENTRIES // (2 * sharers))

    def calm(self, mode: int) -> Array | None:
        """Return the ellipsoid of ``calm.py`` for a mode's plans toward references, if it has one that is cheap."""
        if mode not in self._calm:
            layout = self.layout(Phase.TRACKING, 0, mode)
            self._calm[mode] = calm_region(layout) if self._writes_out and _has_few_rows(layout) else None
        return self._calm[mode]

    def _keep(self, name: tuple[Any, ...], build: Callable[[], Any]) -> Any:
        if (found := self._kept.get(name)) is None:
            found = build()
            if self._entries > _MOST_ENTRIES_KEPT:
                self._kept, self._entries, self._let_go = {}, 0, True
            self._kept[name] = found
            if isinstance(found, Prediction):
                self._entries += 2 * len(found.stages) * len(found.mode.unit) * found.columns.total
            elif isinstance(found, Constraint):
                self._entries += sum(part.size for part in found.rows)
        return found

    def has_let_go(self) -> bool:
        """Whether parts were dropped since the last call. Whoever holds QPs should then drop them too."""
        answer, self._let_go = self._let_go, False
        return answer


def _has_few_rows(layout: ExactLayout) -> bool:
    """The ellipsoid is fitted to the rows of all ages at once."""
    ages = layout.last_age + 1
    if ages > _MOST_CALM_AGES:
        return False
    ends = layout.qp(0), layout.qp(layout.last_age)
    rows = max(sum(block.size for block in qp.blocks) for qp in ends)
    return max(ages * rows * layout.form.size, ends[0].entries) <= limits.KEPT_ENTRIES
