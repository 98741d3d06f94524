"""Which sets each step of a plan must lie in, and what its end costs, for each kind of funnel."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..form.lqr import feedback_cost
from ..form.standard import ModeForm
from ..geometry.lifted import Lifted
from ..sets.artificial import SteadyStates
from ..sets.funnel import Funnel
from ..sets.implicit import TUBE_STEPS, Plans
from .prediction import Cost, Prediction
from .problem import NO_OVERDRAFT, Block, Lqr, Problem, Rows

# From a name, and a way to build a part of a QP, to that part.
Store = Callable[[tuple[Any, ...], Callable[[], Any]], Any]


class ExactLayout:
    """The QPs of one mode's funnel, by its clock. They end in the set that the clock has reached by then."""

    def __init__(
        self,
        mode: ModeForm,
        funnel: Funnel,
        horizons: tuple[int, int],
        steady: SteadyStates | None = None,
        margin: float = 0.0,
        store: Store = lambda _, build: build(),
        *,
        stride: int = 1,
    ) -> None:
        self.mode, self.funnel, self.steady, self._margin, self._store = mode, funnel, steady, margin, store
        (self._n_min, self._n_max), self.stride = horizons, stride

    @cached_property
    def last_age(self) -> int:
        """The age from which the QP no longer changes."""
        return max(self.funnel.arrival - self._n_min, self.wound_back_age - 1, 0)

    @property
    def wound_back_age(self) -> int:
        """The age of the widest QP that keeps the state ready for a switch."""
        return self.funnel.entry if self.funnel.disturbance is None else self.funnel.holding_step

    def horizon(self, age: int) -> int:
        """A plan goes on to the next set that is in use."""
        steps = min(self._n_max, max(self.funnel.arrival - age, self._n_min))
        return steps + max(self.funnel.arrival - age - steps, 0) % self.stride

    def shortest(self, stride: int) -> ExactLayout:
        """The same funnel, with plans of the fewest steps."""
        return ExactLayout(self.mode, self.funnel, (1, 1), self.steady, self._margin, stride=stride)

    def problem(self, age: int) -> Problem:
        prediction = self._prediction(age)
        steps = len(prediction.cost.steps)
        blocks = [self.input_limits(steps), *self._on_the_way(age, steps), Block(self._end(age), steps, steps + 1)]
        if (steady := self.steady) is not None:
            rows = self._kept("steady", lambda: Rows.on_steady_state(*steady.limits(tolerances.LEAST_SHARE)))
            blocks.append(Block(rows, 0, 1))
        return Problem(prediction, blocks + [Block(NO_OVERDRAFT, 0, 1)] * bool(self._margin), self._lqr(prediction))

    def input_limits(self, steps: int) -> Block:
        stated = self.mode.stated
        rows = stated[stated[:, len(self.mode.A) :].any(axis=1)] if self._has_offsets else self._limits.step_rows
        return Block(self._kept("inputs", lambda: Rows.limits(rows, self.steady)), 0, steps)

    @property
    def _has_offsets(self) -> bool:
        """Then the sets no longer imply the limits, and working ranges would only be in the way."""
        return self.steady is not None and self.steady.offset is not None

    def ready_set(self, step: int) -> Rows:
        """The widest set from which no disturbance leads out of the funnel at this step of a stay."""
        step = min(step, self.funnel.holding_step)
        holds_them = step == self.funnel.holding_step and self.funnel.disturbance is not None
        return self._within(step, lambda: self.funnel.eroded(self._lifted(step)), holds_them)

    def _on_the_way(self, age: int, steps: int) -> list[Block]:
        if self.funnel.disturbance is not None:
            return self._against_disturbances(age, steps)
        entry = min(max(self.funnel.entry - age, 1), steps)
        return [
            self._state_limits(steps + 1 if self._has_offsets else entry),
            Block(self._within("safe", self._safe, True), entry, steps),
        ]

    def _against_disturbances(self, age: int, steps: int) -> list[Block]:
        held = min(max(self.funnel.holding_step - age, 1), steps + 1)
        blocks = [Block(self.ready_set(age + step), step, step + 1) for step in range(1, held)]
        return [*blocks, Block(self.ready_set(age + held), held, steps + 1)]

    def _state_limits(self, stop: int) -> Block:
        rows = self.mode.state_limits if self._has_offsets else self._limits.state_rows
        return Block(self._kept("states", lambda: Rows.limits(rows, self.steady)), 1, stop)

    def _end(self, age: int) -> Rows:
        step = min(age + self.horizon(age), self.funnel.arrival)
        return self._ending_in(step, lambda: self.funnel.eroded(self._lifted(step)))

    def _ending_in(self, step: int, build: Callable[[], Lifted]) -> Rows:
        if (steady := self.steady) is None:
            return self._within(step, build, False)
        return self._kept(("end", step), lambda: Rows.around(build(), steady))

    @property
    def _limits(self) -> ModeForm | Plans:
        return self.mode

    def _safe(self) -> Lifted:
        return Lifted.of(self.funnel.safe)

    def _lifted(self, step: int) -> Lifted:
        return Lifted.of(self.funnel.sets[step])

    def _prediction(self, age: int) -> Prediction:
        steps = self.horizon(age)
        shown = min(steps, self._n_max)
        return self._kept(("lqr", steps), lambda: self._predicting(Cost.of_lqr(self.mode, steps), shown))

    def _lqr(self, prediction: Prediction) -> Lqr:
        return Lqr(prediction, self.mode.A[:0])

    def _predicting(self, cost: Cost, horizon: int) -> Prediction:
        return Prediction(self.mode, cost, horizon, self.steady, self._margin)

    def _within(self, name: object, build: Callable[[], Lifted], holds_them: bool) -> Rows:
        return self._kept(name, lambda: Rows.within(build(), len(self.mode.A), self.steady, holds_them=holds_them))

    def _kept(self, name: object, build: Callable[[], Any]) -> Any:
        return self._store((self, name), build)


class ImplicitLayout(ExactLayout):
    """These QPs write the whole way into the core out, and pay for it. There they pay the cost of the core's gain."""

    @property
    def last_age(self) -> int:
        return self.funnel.entry

    def horizon(self, age: int) -> int:
        return self._n_max

    @property
    def _limits(self) -> Plans:
        assert isinstance(self.funnel.sets, Plans)
        return self.funnel.sets

    def _safe(self) -> Lifted:
        return self._limits.safe or super()._safe()

    def _lifted(self, step: int) -> Lifted:
        return self._limits.joined(step)

    def _against_disturbances(self, age: int, steps: int) -> list[Block]:
        """A ready set holds a whole plan, so only the step that is applied gets one. The later steps leave the room
        that such a plan needs, or each disturbance would have to be undone at once.
        """
        blocks = [Block(self.ready_set(age + 1), 1, 2)]
        for step in range(1, min(steps, TUBE_STEPS + 1)):
            rows = self._kept(("tube", step), partial(self._tube, step))
            blocks.append(Block(rows, step, step + 1 if step < TUBE_STEPS else steps))
        return blocks

    def _tube(self, step: int) -> Rows:
        return Rows.limits(self._limits.tightened_limits(step))

    def _end(self, age: int) -> Rows:
        return self._ending_in(self.funnel.arrival, lambda: Lifted.of(self._limits.core))

    def _prediction(self, age: int) -> Prediction:
        steps = max(self._n_max, self.funnel.arrival - age)
        return self._kept(("all", steps), lambda: self._predicting(self._costs[steps], self._n_max))

    @cached_property
    def _costs(self) -> list[Cost]:
        """By their number of steps."""
        costs = [Cost([], self._limits.core_cost, self._limits.core_cost)]
        while len(costs) <= max(self._n_max, self.funnel.arrival):
            costs.append(costs[-1].one_longer(self.mode))
        return costs

    def _lqr(self, prediction: Prediction) -> Lqr:
        steps = len(prediction.cost.steps)
        own = self._kept(("lqr", steps), lambda: self._predicting(Cost.of_lqr(self.mode, steps), self._n_max))
        return Lqr(own, self._lqr_region)

    @cached_property
    def _lqr_region(self) -> Array:
        """An ellipsoid in the core that the LQR never leaves, and in which it keeps the limits."""
        mode, rows = self.mode, np.vstack([self._limits.core.H, self.mode.admissible(self.mode.K).H])
        unit = mode.X.extent
        shape = feedback_cost(mode.closed, rows.T @ rows, unit) * np.outer(unit, unit)
        root = np.linalg.cholesky(shape + tolerances.ROUNDING * np.diag(np.diag(shape))).T
        return root / unit * np.linalg.norm(np.linalg.solve(root.T, (rows * unit).T), axis=0).max()


def layout_of(mode: ModeForm, funnel: Funnel, horizons: tuple[int, int], *more: Any, stride: int = 1) -> ExactLayout:
    return (ImplicitLayout if isinstance(funnel.sets, Plans) else ExactLayout)(
        mode, funnel, horizons, *more, stride=stride
    )
