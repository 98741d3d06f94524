"""The QPs of a design, and which of them are kept."""

from __future__ import annotations

from collections.abc import Callable
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple

from .. import limits, tolerances
from ..sets.artificial import SteadyStates, steady_states_of
from .condensed import CondensedQP
from .design import Design
from .layouts import ExactLayout, layout_of
from .prediction import Prediction
from .problem import Problem

# Pruning takes an LP a row, which pays only where a few QPs serve every step.
_MOST_QPS_PRUNED = 40
_LARGEST_WHOLE_QP = 100_000


class Phase(IntEnum):
    """Which funnels serve a run: none yet, those of the paper's first interval, a rung's, or those for references."""

    START, OPENING, REGULATING, TRACKING = range(4)


class Key(NamedTuple):
    """``age`` is the funnel's clock."""

    phase: Phase
    rung: int
    mode: int
    age: int


class Problems:
    """Builds each QP on demand. What is kept for later is capped, so memory does not grow with the funnels."""

    def __init__(self, design: Design, writes_out: bool = True) -> None:
        """Writing small QPs out as whole matrices pays off over many steps, but not in a short trial."""
        self.design, self._writes_out = design, writes_out
        self._kept: dict[tuple[Any, ...], Any] = {}
        self._entries, self._let_go = 0, False
        self.condensed: dict[Key, CondensedQP] = {}
        self._layouts: dict[tuple[Phase, int, int], ExactLayout] = {}

    def layout(self, phase: Phase, rung: int, mode: int) -> ExactLayout:
        if (phase, rung, mode) not in self._layouts:
            design, own = self.design, self.design.form.modes[mode]
            others = {Phase.OPENING: design.first, Phase.TRACKING: design.joined or design.later}
            funnel = others.get(phase, design.rungs[rung].funnels)[mode]
            steady = steady_states_of(own, funnel, design.predicts_loads) if phase is Phase.TRACKING else None
            if steady is not None and design.predicts_loads:
                steady = steady.under_loads(own.stated, design.offsets[mode].pair)
            # The paper's controllers ride their limits.
            margin = tolerances.MARGIN if design.tracks else 0.0
            horizons = design.n_min[mode], design.n_max[mode]
            self._layouts[phase, rung, mode] = layout_of(
                own, funnel, horizons, steady, margin, self._keep, stride=design.stride
            )
        return self._layouts[phase, rung, mode]

    def steady_states(self, mode: int) -> SteadyStates:
        found = self.layout(Phase.TRACKING, 0, mode).steady
        assert found is not None
        return found

    def problem(self, key: Key) -> Problem:
        return self.layout(*key[:3]).problem(key.age)

    @cached_property
    def regulator_keys(self) -> list[Key]:
        design = self.design
        rungs = [(Phase.REGULATING, rung) for rung in range(design.rungs_in_use)]
        return [
            Key(phase, rung, mode, age)
            for phase, rung in [(Phase.OPENING, 0)] * design.has_opening + rungs
            for mode in range(len(design.later))
            for age in range(self.layout(phase, rung, mode).last_age + 1)
        ]

    def whole(self, key: Key) -> CondensedQP | None:
        if self._writes_out and key not in self.condensed and self._is_small(key):
            self.condensed[key] = CondensedQP(self.problem(key), len(self.regulator_keys) <= _MOST_QPS_PRUNED)
        return self.condensed.get(key)

    def _is_small(self, key: Key) -> bool:
        """Whether the QP is quicker as whole matrices, and small enough to be kept so."""
        if key.phase is Phase.TRACKING or self.design.cores is not None:
            return False
        is_last = key.age == self.layout(*key[:3]).last_age
        sharers = len(self.design.later) * len(self.design.rungs) if is_last else len(self.regulator_keys)
        return self.problem(key).entries <= min(_LARGEST_WHOLE_QP, limits.KEPT_ENTRIES // (2 * sharers))

    def _keep(self, key: tuple[Any, ...], build: Callable[[], Any]) -> Any:
        if (found := self._kept.get(key)) is None:
            found = build()
            if self._entries > 2 * limits.KEPT_ENTRIES:
                self._kept, self._entries, self._let_go = {}, 0, True
            self._kept[key] = found
            self._entries += found.points.size if isinstance(found, Prediction) else sum(part.size for part in found)
        return found

    def has_let_go(self) -> bool:
        """Whether parts were dropped since the last call. Whoever holds QPs should then drop them too."""
        answer, self._let_go = self._let_go, False
        return answer
