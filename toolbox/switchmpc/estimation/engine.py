"""An engine behind an observer: for measurements in place of states, and for modes that are told late."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from switchmpc_solvers import QPSolver

from ..arrays import Array, as_vector
from ..errors import SolverError
from ..form.standard import Form, extended_modes, placed
from ..online.design import Design
from ..online.engine import Engine
from ..online.memory import Memory, Situation
from ..online.plan import Plan, moved_by
from ..online.problems import Problems
from ..online.targets import Reference
from .error_runs import unmeasured
from .error_sets import ErrorBounds
from .observer import Belief, Observer

# A load that leaves no steady state within the limits is taken to be as large as uses this share of one.
BEARABLE = 0.9


@dataclass(frozen=True, kw_only=True)
class SensedDesign(Design):
    """A design for an observer's estimate. With ``errors`` it is certified, and its form has tightened limits."""

    observer: Observer
    errors: ErrorBounds | None

    @classmethod
    def behind(cls, design: Design, gains: Any, pole: float, errors: ErrorBounds | None) -> SensedDesign:
        certified = (errors.innovations, errors.smoothing) if errors else ((), 0.0)
        observer = Observer.of(design.form, gains, pole, *certified)
        parts = {name: getattr(design, name) for name, field in Design.__dataclass_fields__.items() if field.init}
        parts |= {"offsets": observer.offsets(design.form, errors is None), "predicts_loads": errors is None}
        return cls(**parts, observer=observer, errors=errors)

    @cached_property
    def stated(self) -> Form:
        plant = self.form.plant if self.errors is None else self.errors.plant
        return self.form if self.errors is None else placed(plant, extended_modes(plant), self.form.placement)


class Sample(NamedTuple):
    """NaN stands for what is missing."""

    y: Array
    loads: Array


class Sensed(NamedTuple):
    """The samples whose mode is yet to be told, and the belief at the one before, or else a ``guess`` of the first."""

    waiting: tuple[Sample, ...] = ()
    belief: Belief | None = None
    guess: Array | None = None


class SensingEngine(Engine):
    """A mode that is told late goes with the sample of its own time, so the newer ones wait."""

    def __init__(self, design: Design, solver: QPSolver, filters: bool = False, problems: Problems | None = None):
        super().__init__(design, solver, filters, problems)
        self.has_sensors, plant = isinstance(design, SensedDesign), self.form.plant
        self.observer = design.observer if isinstance(design, SensedDesign) else Observer.of_states(self.form)
        self.n_sensors, self.n_measured = (
            len(self.observer.modes[0].sensors),
            len(plant.measured_loads) * self.has_sensors,
        )
        # A prediction needs the input that acted at the last sample too.
        self.depth = max(plant.history.depths) + 1

    def start(self, last_input: Array | None = None, guess: Array | None = None) -> Memory:
        return super().start(last_input)._replace(sensed=Sensed(guess=guess))

    def read(self, x: Any) -> list[float]:
        return _with_gaps(x, "the measurement", self.n_sensors).tolist() if self.has_sensors else super().read(x)

    def read_loads(self, load: Any) -> Array:
        return (
            np.full(self.n_measured, np.nan) if load is None else _with_gaps(load, "the measured load", self.n_measured)
        )

    def step(
        self, memory: Memory, x: Any, mode: Any, reference: Reference | None = None, load: Any = None
    ) -> tuple[Plan, Memory]:
        y, loads = self.read(x), self.read_loads(load)
        now, is_early = self.observe(memory, mode, y)
        now, sample, is_unexplained = self._estimated(now, memory.mode, Sample(np.array(y), loads))
        plan, situation = self._decide(now, reference)
        self.require_input(plan, now, self.estimate(now).tolist())
        plan.early_switch, plan.unexplained = is_early, is_unexplained
        plan.measurement_missing = bool(np.isnan(sample.y).any() or (load is not None and np.isnan(sample.loads).any()))
        after = self._committed(memory, now, np.array(plan.u), situation)
        plan.u = np.array(after.last_input)
        return plan, after

    def skip(self, memory: Memory, mode: Any) -> Memory:
        lost = Sample(np.full(self.n_sensors, np.nan), self.read_loads(None))
        now, _, _ = self._estimated(self.observe(memory, mode, None)[0], memory.mode, lost)
        return self._committed(memory, now, now.last_input, now.situation)

    def _estimated(self, now: Memory, last_mode: int, newest: Sample) -> tuple[Memory, Sample, bool]:
        """With the belief at the oldest sample that waits. Also that sample, and whether it is unexplained."""
        observer, (waiting, belief, guess) = self.observer, now.sensed
        waiting = (*waiting, newest)
        sample = waiting[0]
        loads = np.where(np.isnan(sample.loads), 0.0 if belief is None else belief.loads[0], sample.loads)
        if now.last_input is None:
            centre = self.form.modes[now.mode].held[self.form.n_states :]
            now = now._replace(
                last_input=observer.resting_input(now.mode, sample.y, loads) if guess is None else centre
            )
        if belief is None:
            belief = observer.first(now.mode, sample.y, loads, self.past_inputs(now)[len(waiting) - 1], guess)
        else:
            belief = observer.predicted(belief, last_mode, self.past_inputs(now), loads)
        belief, is_unexplained = observer.corrected(belief, now.mode, sample.y)
        return now._replace(sensed=Sensed(waiting, belief, guess)), sample, is_unexplained

    def _committed(self, before: Memory, now: Memory, applied: Array | None, situation: Situation) -> Memory:
        """Until the first sample's mode is due, the last input stays, and the sample is only looked at."""
        waiting, belief, guess = now.sensed
        if len(waiting) > self.form.plant.mode_delay:
            return self.commit(now._replace(sensed=Sensed(waiting[1:], belief)), applied, situation)
        earlier = self.past_inputs(now)[:-1]
        return before._replace(last_input=now.last_input, earlier=earlier, sensed=Sensed(waiting, None, guess))

    def _decide(self, now: Memory, reference: Reference | None) -> tuple[Plan, Situation]:
        belief, mode = now.sensed.belief, self.form.modes[now.mode]
        z, parameters = mode.deviation(belief.estimate - belief.gap, self.past_inputs(now)), belief.parameters
        if self.filters or not parameters.any():
            return self.decide(now, z.tolist(), reference)
        offsets, wish = self.design.offsets[now.mode], reference or Reference(mode.source.model.home)
        try:
            plan, situation = self.decide(
                now, (z + offsets.seen @ parameters).tolist(), wish._replace(parameters=parameters)
            )
        except SolverError:
            parameters = parameters * BEARABLE / (mode.stated @ offsets.pair @ parameters).max(initial=BEARABLE)
            plan, situation = self.decide(
                now, (z + offsets.seen @ parameters).tolist(), wish._replace(parameters=parameters)
            )
        return moved_by(plan, offsets.pair @ parameters) if self.design.predicts_loads else plan, situation

    def estimate(self, memory: Memory) -> Array:
        belief = memory.sensed.belief
        return belief.estimate + self.observer.modes[memory.mode].correction @ belief.bias

    def load_estimate(self, memory: Memory) -> Array:
        plant, belief = self.form.plant, memory.sensed.belief
        loads = np.zeros(plant.n_loads)
        loads[unmeasured(plant)], loads[list(plant.measured_loads)] = belief.bias[: -self.n_sensors], belief.loads[0]
        return loads


def engine_for(design: Design, solver: QPSolver, filters: bool = False) -> Engine:
    needs_observer = isinstance(design, SensedDesign) or design.form.plant.mode_delay
    return (SensingEngine if needs_observer else Engine)(design, solver, filters)


def has_sensors(engine: Engine) -> bool:
    return isinstance(engine.design, SensedDesign)


def _with_gaps(value: object, what: str, size: int) -> Array:
    try:
        numbers = np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        return as_vector(value, what, size)
    checked = as_vector(np.nan_to_num(numbers, posinf=np.inf, neginf=-np.inf), what, size)
    return np.where(np.isnan(numbers).ravel(), np.nan, checked)
