"""The QPs of a design: which sets each step must lie in, and which of them are kept."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

from .. import limits, tolerances
from ..geometry.lifted import Lifted
from ..sets.anchors import Anchors, anchors_of, holding_step
from ..sets.funnel import Funnel
from ..sets.implicit import Plans, core_cost
from .condensed import CondensedQP
from .design import Design
from .prediction import Prediction, riccati_steps, steady_step
from .problem import Block, Problem, Rows
from .schedule import horizon_at, steady_from

Kept = TypeVar("Kept")

# The rungs count up from 0. These two stand beside them.
TRACKING, OPENING = -1, -2
# Pruning takes an LP a row, which pays only where a few QPs serve every step.
_MOST_QPS_PRUNED = 40
_LARGEST_WHOLE_QP = 100_000


class Key(NamedTuple):
    """``age`` is the funnel's clock. With ``fallback``, an implicit design pays the core's cost for its whole plan,
    and a robust one that follows a reference keeps to its funnel.
    """

    mode: int
    age: int
    rung: int
    fallback: bool = False


class Problems:
    """Builds each QP on demand. What is kept for later is capped, so memory does not grow with the funnels."""

    def __init__(self, design: Design, writes_out: bool = True) -> None:
        """Writing small QPs out as whole matrices pays off over many steps, but not in a short trial."""
        self.design, self._writes_out = design, writes_out
        self._kept: dict[tuple[Any, ...], Any] = {}
        self._entries, self._let_go = 0, False
        self.condensed: dict[Key, CondensedQP] = {}
        self._anchors: dict[int, Anchors] = {}
        self._holds: dict[int, int] = {}

    def funnel(self, mode: int, rung: int) -> Funnel:
        design = self.design
        if rung == TRACKING:
            return (design.joined or design.later)[mode]
        return (design.first if rung == OPENING else design.rungs[rung].funnels)[mode]

    def anchors(self, mode: int) -> Anchors:
        if mode not in self._anchors:
            self._anchors[mode] = anchors_of(self.design.form.modes[mode], self.funnel(mode, TRACKING))
        return self._anchors[mode]

    def holding_step(self, mode: int) -> int:
        if mode not in self._holds:
            self._holds[mode] = holding_step(self.funnel(mode, TRACKING))
        return self._holds[mode]

    def plans(self, mode: int, rung: int) -> Plans | None:
        """The implicit sets, if the QP writes its plan out all the way into the core."""
        funnel = self.funnel(mode, rung)
        return funnel.sets if isinstance(funnel.sets, Plans) and (funnel.weight is None or rung == TRACKING) else None

    def last_age(self, mode: int, rung: int) -> int:
        """The age from which the QP no longer changes."""
        funnel = self.funnel(mode, rung)
        return funnel.entry if self.plans(mode, rung) else steady_from(funnel, self.design.n_min[mode])

    @cached_property
    def regulator_keys(self) -> list[Key]:
        design = self.design
        opening = [OPENING] * any(first is not later for first, later in zip(design.first, design.later, strict=True))
        return [
            Key(mode, age, rung)
            for rung in (*opening, *range(len(design.rungs)))
            for mode in range(len(design.later))
            for age in range(self.last_age(mode, rung) + 1)
        ]

    def is_small(self, key: Key) -> bool:
        """Whether the QP is quicker as whole matrices, and small enough to be kept so."""
        if key.rung == TRACKING or self.plans(key.mode, key.rung):
            return False
        is_last = key.age == self.last_age(key.mode, key.rung)
        sharers = len(self.design.later) * len(self.design.rungs) if is_last else len(self.regulator_keys)
        return self.problem(key).entries <= min(_LARGEST_WHOLE_QP, limits.KEPT_ENTRIES // (2 * sharers))

    def whole(self, key: Key) -> CondensedQP | None:
        if self._writes_out and key not in self.condensed and self.is_small(key):
            self.condensed[key] = CondensedQP(self.problem(key), len(self.regulator_keys) <= _MOST_QPS_PRUNED)
        return self.condensed.get(key)

    def _keep(self, key: tuple[Any, ...], build: Callable[[], Kept], entries: Callable[[Kept], int]) -> Kept:
        if (found := self._kept.get(key)) is None:
            found = build()
            if self._entries > 2 * limits.KEPT_ENTRIES:
                self._kept, self._entries, self._let_go = {}, 0, True
            self._kept[key] = found
            self._entries += entries(found)
        return found

    def has_let_go(self) -> bool:
        """Whether parts were dropped since the last call. Whoever holds QPs should then drop them too."""
        answer, self._let_go = self._let_go, False
        return answer

    def _rows(self, key: tuple[Any, ...], build: Callable[[], Rows]) -> Rows:
        return self._keep(key, build, lambda rows: sum(part.size for part in rows))

    def problem(self, key: Key) -> Problem:
        (mode, age, rung, _), design = key, self.design
        own, funnel, plans = design.form.modes[mode], self.funnel(mode, rung), self.plans(mode, rung)
        anchors, size = self.anchors(mode) if rung == TRACKING else None, len(own.A)
        horizon = design.n_max[mode] if plans else horizon_at(funnel, design.n_min[mode], design.n_max[mode], age)
        steps = max(horizon, funnel.arrival - age) if plans and funnel.push is None else horizon
        prediction = self._keep(
            ("prediction", mode, rung, horizon, steps, key.fallback),
            lambda: self._prediction(key, horizon, steps),
            lambda built: built.pairs.size,
        )
        step_rows, state_rows = (plans.step_rows, plans.state_rows) if plans else (own.step_rows, own.X.H)
        stepping = self._rows(("step", mode, rung), lambda: Rows.limits(step_rows, anchors))
        within = self._rows(("state", mode, rung), lambda: Rows.limits(state_rows, anchors))
        blocks = [Block(stepping, 0, steps)]

        def in_set(name: object, build: Callable[[], Lifted], shown_by_anchor: bool = False) -> Rows:
            return self._rows(
                (name, mode, rung), lambda: Rows.within(build(), size, anchors, shown_by_anchor=shown_by_anchor)
            )

        push, hold = funnel.push, funnel.hold
        if push is not None and rung == TRACKING and not key.fallback:
            hold = self.holding_step(mode)
        following = min(age + 1, hold)
        if push is not None and plans:
            held = in_set(following, lambda: push.eroded(plans.joined(following)), following == hold)
            return Problem(prediction, [*blocks, Block(within, 1, steps + 1), Block(held, 1, 2)])
        entry = min(max(funnel.entry - age, 1), steps)
        safe = in_set("safe", lambda: (plans and plans.safe) or Lifted.of(funnel.safe), True)
        blocks += [Block(within, 1, entry), Block(safe, entry, steps)]
        last = funnel.arrival if plans else min(age + steps, funnel.arrival)
        if push is not None:
            blocks.append(Block(in_set(-following, lambda: push.eroded(Lifted.of(funnel.sets[following]))), 1, 2))
            last = min(last, hold) if rung == TRACKING and not key.fallback else last
        if anchors is None or push is not None:
            return Problem(
                prediction, [*blocks, Block(in_set(last, lambda: Lifted.of(funnel.sets[last])), steps, steps + 1)]
            )
        end = self._rows((last, mode, rung), lambda: Rows.around(Lifted.of(funnel.sets[last]), anchors))
        choice = self._rows(("anchor", mode), lambda: Rows.on_anchor(*anchors.limits(tolerances.LEAST_SHARE)))
        return Problem(prediction, [*blocks, Block(end, steps, steps + 1), Block(choice, 0, 1)])

    def _prediction(self, key: Key, horizon: int, count: int) -> Prediction:
        mode, funnel = self.design.form.modes[key.mode], self.funnel(key.mode, key.rung)
        plans, anchors = self.plans(key.mode, key.rung), self.anchors(key.mode) if key.rung == TRACKING else None
        weight = None if plans else funnel.weight
        steps = riccati_steps(mode, weight, horizon)
        if plans and funnel.push is None:
            cost = core_cost(plans)
            by_core = [steady_step(mode, plans.gain, cost)] * count
            if key.fallback:
                return Prediction(mode, by_core, horizon, cost, anchors, pays_for_all=True)
            steps += by_core[horizon:]
        terminal = mode.P if weight is None else weight
        return Prediction(mode, steps, horizon, terminal, anchors, detours=funnel.push is None)
