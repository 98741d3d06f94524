"""The one protocol for what steps: a controller or a filter, in Python or compiled."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np

from ..arrays import Array
from ..form.graph import Upcoming
from ..form.plant import Plant
from .engine import Engine
from .memory import Start
from .plan import Plan, target_of
from .target import Preview, Reference

FLAGS = (
    "level_raised",
    "early_switch",
    "softened",
    "reference_limited",
    "measurement_missing",
    "unexplained",
    "out_of_budget",
)


def report_type(plant: Plant) -> np.dtype:
    """Return the fields of what a step reports. They are all doubles, as in the ``report`` of ``c/bridge.c``."""
    numbers = [(name, float) for name in (*FLAGS, "level", "work")]
    sizes = {"target": plant.n_shown, "target_input": plant.n_inputs}
    sizes |= {"estimate": plant.n_shown, "load_estimate": plant.n_loads}
    return np.dtype(numbers + [(name, float, (size,)) for name, size in sizes.items()])


class Stepper(Protocol):
    """One run of a design. An error leaves the run as it was."""

    engine: Engine
    counts_work: bool
    report_type: np.dtype

    def reset(self, start: Start) -> None: ...

    def step(
        self,
        x: Any,
        mode: Any,
        reference: Reference | None,
        loads: Any,
        last_input: Array | None,
        preview: Preview | None = None,
        upcoming: Upcoming | None = None,
    ) -> Array:
        """Return the input. ``last_input`` is what was really applied, if that was not the last one returned."""

    def skip(self, mode: Any, last_input: Array | None, upcoming: Upcoming | None = None) -> None: ...

    def report(self) -> Any:
        """Return what the last step did, as an entry of :func:`report_type`."""

    def estimates(self) -> tuple[Array, Array] | None:
        """Return those of the state and of the loads, once an observer has any."""

    def another(self) -> Stepper:
        """Return a stepper for a run of its own."""


class EngineStepper:
    """The engine, with the memory of one run."""

    counts_work = False

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        plant = engine.form.plant
        self.report_type = report_type(plant)
        self._no_estimates = np.full(plant.n_shown, np.nan), np.full(plant.n_loads, np.nan)
        self.reset(Start())

    def reset(self, start: Start) -> None:
        self.memory = self.engine.start(start)
        self.plan: Plan | None = None

    def step(
        self,
        x: Any,
        mode: Any,
        reference: Reference | None,
        loads: Any,
        last_input: Array | None,
        preview: Preview | None = None,
        upcoming: Upcoming | None = None,
    ) -> Array:
        memory = self.memory if last_input is None else self.memory._replace(last_input=last_input)
        plan, self.memory = self.engine.step(memory, x, mode, reference, loads, preview, upcoming)
        self.plan = plan
        return plan.u  # type: ignore[return-value]

    def skip(self, mode: Any, last_input: Array | None, upcoming: Upcoming | None = None) -> None:
        memory = self.memory if last_input is None else self.memory._replace(last_input=last_input)
        self.memory = self.engine.skip(memory, mode, upcoming)

    def report(self) -> tuple[Any, ...]:
        plan = self.plan
        assert plan is not None
        target = target_of(plan)
        return (
            plan.level_raised,
            plan.early_switch,
            plan.softened,
            target.limited,
            plan.measurement_missing,
            plan.unexplained,
            False,
            plan.level,
            0,
            self.engine.form.plant.shown(target.x),
            target.u,
            *(self.estimates() or self._no_estimates),
        )

    def estimates(self) -> tuple[Array, Array] | None:
        estimator, sensed = self.engine.estimator, self.memory.sensed
        if estimator is None or sensed is None or sensed.belief is None or not self.engine.design.parts.has_sensors:
            return None
        mode = self.memory.mode
        return estimator.estimate(sensed.belief, mode), estimator.load_estimate(sensed.belief, mode)

    def another(self) -> EngineStepper:
        return EngineStepper(self.engine)

    def __copy__(self) -> EngineStepper:
        """A copy goes on from here, with workspaces of its own."""
        copy = EngineStepper(self.engine.renewed())
        copy.memory, copy.plan = self.memory, self.plan
        return copy
