"""Which sets each step of a plan must lie in, and what its end costs, for each kind of funnel."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..form.lqr import feedback_cost
from ..form.standard import Form, ModeForm
from ..geometry.body import Body
from ..sets.artificial import Loads, SteadyStates
from ..sets.disturbance import Step, worst_effect
from ..sets.funnel import Ending, Funnel
from ..sets.implicit import FUNNEL_STEPS, TUBE_STEPS, knot_spacing, knots, plan_length
from ..sets.plans import Plans, Tree
from .blocks import Block, Constraint, Limits, Polytope, View, margin_cap
from .input_limits import InputRows, input_rows_ahead, own_input_rows
from .prediction import Cost, Offset, Prediction, Scale, Slack, Stage
from .qp import QP, LqrPlan

# From a name, and a way to build a part of a QP, to that part.
Keeper = Callable[[tuple[Any, ...], Callable[[], Any]], Any]


class _KeepsAll(dict[tuple[Any, ...], Any]):
    def __call__(self, name: tuple[Any, ...], build: Callable[[], Any]) -> Any:
        if name not in self:
            self[name] = build()
        return self[name]


@dataclass(frozen=True, eq=False)
class ExactLayout:
    """The QPs of one mode's funnel, by the age of its clock. They end in the set that the clock has reached by then.

    Without ``steady`` they lead to the centre. With a ``stride``, a plan goes on to the next of every so many sets.
    """

    form: Form
    index: int
    funnel: Funnel
    n_min: int
    n_max: int
    steady: SteadyStates | None = None
    loads: Loads = Loads.NONE
    slack: Slack = Slack.NOTHING
    stride: int = 1
    funnel_steps: int = FUNNEL_STEPS
    keep: Keeper = field(default_factory=_KeepsAll)

    @property
    def mode(self) -> ModeForm:
        return self.form.modes[self.index]

    @cached_property
    def last_age(self) -> int:
        """The last age that has a QP of its own."""
        return max(self.funnel.arrival - self.n_min, self.wound_back_age - 1, 0)

    @property
    def period(self) -> int:
        """After the last age, the QPs of so many ages repeat."""
        return 1

    def clock(self, age: int) -> int:
        """Return the first age that has the QP of this one."""
        return age if age <= self.last_age else self.last_age - (self.last_age - age) % self.period

    @property
    def wound_back_age(self) -> int:
        """The age of the widest QP that keeps the state ready for a switch."""
        return self.funnel.entry if self.funnel.disturbance is None else self.funnel.holding_step

    @property
    def least_steps(self) -> int:
        """The steps of a plan late in a stay."""
        return self.n_min

    def horizon(self, age: int) -> int:
        steps = min(self.n_max, max(self.funnel.arrival - age, self.n_min))
        return steps + max(self.funnel.arrival - age - steps, 0) % self.stride

    def shortest(self, stride: int) -> ExactLayout:
        """Return the same funnel, with plans of the fewest steps."""
        return replace(self, n_min=1, n_max=1, stride=stride, keep=_KeepsAll())

    def forget(self) -> None:
        """Drop the parts that this layout keeps by itself."""
        if isinstance(self.keep, _KeepsAll):
            self.keep.clear()

    def qp(self, age: int) -> QP:
        prediction = self._prediction(age)
        steps = len(prediction.stages)
        blocks = [self.move_limits(steps), *self._on_the_way(age, steps), *self._end(age, steps)]
        if self.loads is Loads.UNCOVERED:
            blocks += self._input_blocks(self._rows_ahead, age, steps)
        if self.steady is not None:
            blocks += self.steady_blocks(self._least_share(age + steps), self._shows_its_reference_safe)
        if self.slack is Slack.MARGIN:
            blocks.append(self._kept("margin", partial(margin_cap, self.form.size)))
        return QP(prediction, blocks, self._lqr_plan(prediction))

    def move_limits(self, steps: int) -> Block:
        rows = self.mode.move_limits if self.loads is Loads.UNCOVERED else self._limits.step_rows
        return Block(self._limit("moves", rows), 0, steps)

    def hard_blocks(self, age: int, steps: int, first_rate: int) -> list[Block]:
        """Return the blocks that a soft answer does not widen. The rates hold from the step ``first_rate`` on."""
        return self._input_blocks(self.input_rows, age, steps, first_rate)

    @cached_property
    def input_rows(self) -> list[InputRows]:
        return own_input_rows(self.form, self.index) + self._rows_ahead

    @cached_property
    def _rows_ahead(self) -> list[InputRows]:
        return input_rows_ahead(self.form, self.index)

    def input_constraint(self, rows: InputRows) -> Constraint:
        limits = Limits(rows.rows, rows.bounds)
        return self._kept(id(rows), lambda: Constraint(self.form.size, limits, Scale.INPUTS))

    def _input_blocks(self, rows: list[InputRows], age: int, steps: int, first_rate: int = 0) -> list[Block]:
        firsts = [max(each.age - age, first_rate if each.serves_a_rate else 0) for each in rows]
        return [Block(self.input_constraint(each), first, steps) for each, first in zip(rows, firsts, strict=True)]

    def steady_blocks(self, least_share: float, with_resting_set: bool) -> list[Block]:
        """Return what keeps the artificial reference safe."""
        steady, size = self.steady, self.form.size
        assert steady is not None
        rows, bounds = steady.limits(least_share)
        own = self._kept(
            ("share", least_share), lambda: Constraint(size, Limits(rows[:, :0], bounds, rows), Scale.SETS)
        )
        blocks = [Block(own, 0, 1)]
        if with_resting_set and steady.needs_resting_set:
            view = View(origin=-steady.own, share=-steady.own_share, witness=steady.witness)
            blocks.append(Block(self._kept("resting", lambda: Constraint(size, self._resting_set(), None, view)), 0, 1))
        return blocks

    def ready_blocks(self, age: int, step: int, stop: int) -> list[Block]:
        """Return the widest set from which no disturbance leads out of the funnel, for this step of a plan on.

        If the model may be wrong, the step before has to reach that set under each of the corner models.
        """
        clock, W = min(age + step, self.funnel.holding_step), self.funnel.disturbance
        if W is None or not (models := W.wrong_steps(self.mode)):
            return [Block(self._within(("ready", clock), partial(self._eroded, clock)), step, stop)]
        parts = (self._kept(("ready", clock, k), partial(self._reached, clock, each)) for k, each in enumerate(models))
        return [Block(constraint, step - 1, stop - 1) for constraint in parts]

    def _reached(self, clock: int, model: Step) -> Constraint:
        H = self.funnel.bodies[clock].H
        shape = Polytope(H, 1 - worst_effect(H, self.funnel.disturbance) - H @ model.offset)
        view = View(None if self.steady is None else self.steady.origin, dynamics=model.dynamics)
        return Constraint(self.form.size, shape, Scale.SETS, view)

    @property
    def _shows_its_reference_safe(self) -> bool:
        return True

    def _least_share(self, end: int) -> float:
        """A share of the hull about any steady state is a smaller share of the terminal set."""
        is_past_the_hull = self.funnel.ending is Ending.ANY_STEADY_STATE and end >= self.funnel.arrival
        return tolerances.LEAST_SHARE * (tolerances.HULL_SHARE if is_past_the_hull else 1.0)

    def _on_the_way(self, age: int, steps: int) -> list[Block]:
        if self.funnel.disturbance is not None:
            holding = min(max(self.funnel.holding_step - age, 1), steps + 1)
            blocks = [block for step in range(1, holding) for block in self.ready_blocks(age, step, step + 1)]
            return blocks + self.ready_blocks(age, holding, steps + 1)
        entry = min(max(self.funnel.entry - age, 1), steps)
        if self.loads is not Loads.UNCOVERED:
            return [Block(self._limit("states", self._limits.state_rows), 1, entry), *self._safe(age, entry, steps)]
        # Such a load moves the sets, so they no longer imply the limits.
        limits = Block(self._limit("states", self.mode.state_limits), 1, steps + 1)
        return [limits, *self._safe(age, entry, steps)] if self.form.graph.can_leave(self.index) else [limits]

    def _safe(self, age: int, first: int, stop: int) -> list[Block]:
        return [Block(self._within("safe", lambda: self._polytope(self.funnel.safe)), first, stop)]

    def _end(self, age: int, steps: int) -> list[Block]:
        clock = min(age + steps, self.funnel.arrival)
        return [Block(self._ending_in(clock, partial(self._eroded, clock)), steps, steps + 1)]

    def _resting_set(self) -> Polytope | Tree:
        funnel = self.funnel
        return self._polytope(funnel.safe) if funnel.disturbance is None else self._eroded(funnel.holding_step)

    def _eroded(self, clock: int) -> Polytope | Tree:
        H = self.funnel.bodies[clock].H
        return Polytope(H, 1 - worst_effect(H, self.funnel.disturbance))

    @staticmethod
    def _polytope(body: object) -> Polytope:
        assert isinstance(body, Body)
        return Polytope(body.H, np.ones(len(body.H)))

    @property
    def _limits(self) -> ModeForm | Plans:
        return self.mode

    def _limit(self, name: object, rows: Array) -> Constraint:
        """Ranges slide along with the sets, but no load moves a limit."""
        view = View() if self.steady is None else View(self.steady.sliding)
        return self._kept(name, lambda: Constraint(self.form.size, Limits.of(rows), Scale.LIMITS, view))

    def _within(self, name: object, shape: Callable[[], Polytope | Tree], with_witness: bool = False) -> Constraint:
        view = View()
        if (steady := self.steady) is not None:
            view = View(steady.origin, -steady.widening, steady.joined, steady.witness if with_witness else None)
        return self._kept(name, lambda: Constraint(self.form.size, shape(), Scale.SETS, view))

    def _ending_in(self, clock: int, shape: Callable[[], Polytope | Tree]) -> Constraint:
        """Return the artificial reference's share of a set, about that reference."""
        view = View() if self.steady is None else View(self.steady.steady, self.steady.spent, self.steady.joined)
        return self._kept(("end", clock), lambda: Constraint(self.form.size, shape(), Scale.SETS, view))

    def _prediction(self, age: int) -> Prediction:
        steps = self.horizon(age)
        return self._kept(("lqr", steps), lambda: self._predicting(Cost.of_lqr(self.mode, steps)))

    def _lqr_plan(self, prediction: Prediction) -> LqrPlan:
        return LqrPlan(prediction)

    def _predicting(self, cost: Cost, unpaid: tuple[Stage, ...] = ()) -> Prediction:
        offset = Offset.none(self.form.size)
        if self.steady is not None:
            offset = Offset.cheapest(cost, self.steady, varies_witness=self._shows_its_reference_safe)
        return Prediction(self.mode, cost, min(len(cost.stages), self.n_max), offset, self.steady, unpaid, self.slack)

    def _kept(self, name: object, build: Callable[[], Any]) -> Any:
        return self.keep((self, name), build)


class ImplicitLayout(ExactLayout):
    """These plans have one length at all ages, and pay for all of it. At its end they pay the cost of the core's gain.

    While the core is farther off than that, a nominal plan goes on with unpaid steps. Each of its steps from the entry
    on has branches. A robust plan has a ready set on its first step instead, which holds a whole leg into the core.
    """

    @cached_property
    def plans(self) -> Plans:
        assert isinstance(self.funnel.sets, Plans)
        return self.funnel.sets

    @cached_property
    def length(self) -> int:
        return plan_length(self.plans, self.n_max, self.funnel_steps)

    @cached_property
    def period(self) -> int:
        return knot_spacing(self.plans, self.length) if self.funnel.disturbance is None else 1

    @cached_property
    def last_age(self) -> int:
        return self.funnel.entry if self.period == 1 else self.funnel.arrival + self.period - 2

    @property
    def least_steps(self) -> int:
        return self.length

    def horizon(self, age: int) -> int:
        return self.n_max

    def ready_blocks(self, age: int, step: int, stop: int) -> list[Block]:
        clock = min(age + step, self.funnel.entry)
        # The target's witness is one for the widest ready set, which the last age has.
        with_witness = clock == self.funnel.entry and self.funnel.disturbance is not None
        constraint = self._within(("ready", clock), partial(self._eroded, clock), with_witness)
        return [Block(constraint, step, stop, knots=(step, stop))]

    @property
    def _shows_its_reference_safe(self) -> bool:
        """The artificial reference of a robust plan serves its cost alone."""
        return self.funnel.disturbance is None

    def _on_the_way(self, age: int, steps: int) -> list[Block]:
        if self.funnel.disturbance is None:
            return super()._on_the_way(age, steps)
        # The later steps leave the room that the ready set's leg needs, or each disturbance would be undone at once.
        blocks = self.ready_blocks(age, 1, 2)
        for step, rows in enumerate(self._tube[: steps - 1], 1):
            blocks.append(Block(self._limit(("tube", step), rows), step, step + 1 if step < TUBE_STEPS else steps))
        return blocks

    @cached_property
    def _tube(self) -> list[Array]:
        return [self.plans.tightened_limits(step) for step in range(1, TUBE_STEPS + 1)]

    def _safe(self, age: int, first: int, stop: int) -> list[Block]:
        plans, blocks = self.plans, []
        if self.loads is Loads.NONE:
            limits = Limits.of(plans.state_rows)
            blocks.append(
                Block(self._kept("safe", partial(Constraint, self.form.size, limits, Scale.SETS)), first, stop)
            )
        if plans.exits:
            branches = self._within("branches", lambda: plans.branches, with_witness=True)
            blocks.append(Block(branches, first, stop, tuple(knots(plans, age, stop, self.period))))
        return blocks

    def _end(self, age: int, steps: int) -> list[Block]:
        if age + steps < self.funnel.arrival:
            return []
        cores = self.plans.join.cores
        core = cores[self.index] if cores else self.plans.core
        return [Block(self._ending_in(self.funnel.arrival, partial(self._polytope, core)), steps, steps + 1)]

    def _resting_set(self) -> Tree:
        return self.plans.branches if self.funnel.disturbance is None else self._eroded(self.funnel.entry)

    def _eroded(self, clock: int) -> Tree:
        return self.plans.tree(clock, eroded=True)

    @property
    def _limits(self) -> Plans:
        return self.plans

    def _unpaid(self, age: int) -> tuple[Stage, ...]:
        steps = self.funnel.arrival - age - self.length if self.funnel.disturbance is None else 0
        return (Stage.auxiliary(self.mode, self.plans.gain),) * max(steps, 0)

    def _prediction(self, age: int) -> Prediction:
        unpaid = self._unpaid(age)
        return self._kept(("all", len(unpaid)), lambda: self._predicting(self._cost, unpaid))

    @cached_property
    def _cost(self) -> Cost:
        return Cost.ending_in(self.plans.core_cost, [self.mode] * self.length)

    def _lqr_plan(self, prediction: Prediction) -> LqrPlan:
        def build() -> Prediction:
            return self._predicting(Cost.of_lqr(self.mode, self.length), tuple(prediction.unpaid))

        return LqrPlan(self._kept(("lqr", len(prediction.unpaid)), build), self._lqr_region)

    @cached_property
    def _lqr_region(self) -> Array:
        """An ellipsoid in the core that the LQR never leaves, and in which it keeps the limits."""
        mode, rows = self.mode, np.vstack([self.plans.core.H, self.mode.admissible(self.mode.K).H])
        unit = mode.X.extent
        shape = feedback_cost(mode.closed, rows.T @ rows, unit) * np.outer(unit, unit)
        root = np.linalg.cholesky(shape + tolerances.ROUNDING * np.diag(np.diag(shape))).T
        return root / unit * np.linalg.norm(np.linalg.solve(root.T, (rows * unit).T), axis=0).max()


def layout_of(form: Form, index: int, funnel: Funnel, n_min: int, n_max: int, **more: Any) -> ExactLayout:
    kind = ImplicitLayout if isinstance(funnel.sets, Plans) else ExactLayout
    return kind(form, index, funnel, n_min, n_max, **more)
