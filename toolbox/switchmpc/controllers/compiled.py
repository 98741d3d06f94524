"""The generated C, built and called from Python."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial

from numpy.typing import ArrayLike

from ..arrays import Array, as_vector
from ..errors import ModelError
from ..estimation.engine import SensingEngine, has_sensors
from ..firmware.footprint import Footprint, footprint_of
from ..firmware.library import Library
from ..firmware.sources import c_sources
from ..model.references import as_last_input, as_reference, as_wanted
from ..model.run import Run, run_of
from ..model.system import SwitchedSystem
from ..online.engine import Engine
from ..online.targets import Reference
from .base import Controller, engine_of, starts_of, trial_of


class _Compiled:
    def __init__(
        self, controller: Controller, precision: str, engine: Engine | None = None, budget: int | None = None
    ) -> None:
        self._controller, self._engine = controller, engine or engine_of(controller)
        self._plant = self._engine.form.plant
        self._library = Library(self._engine, c_sources(self._engine, precision, budget))
        self.reset()

    @property
    def system(self) -> SwitchedSystem:
        """The plant that the design is for."""
        return self._controller.system

    @property
    def last_result(self) -> int:
        """What ``NAME_step`` returned at the last :meth:`step`: 0 for a guaranteed input, or the sum of its flags."""
        return self._last_result

    @property
    def last_work(self) -> int:
        """A bound on the instructions that the last :meth:`step` would take on a Cortex-M7."""
        return self._library.work

    def footprint(self) -> Footprint:
        """Return the flash and RAM that the code needs, and the work of its steps in runs from the domain's edge."""
        return footprint_of(self._engine, self._library, starts_of(self._controller))

    @property
    def estimate(self) -> Array:
        """As :attr:`OutputFeedbackMPC.estimate`, and zeros where there is no observer."""
        return self._library.estimates()[0]

    @property
    def load_estimate(self) -> Array:
        """As :attr:`OutputFeedbackMPC.load_estimate`, and zeros where there is no observer."""
        return self._library.estimates()[1]

    def reset(self, last_input: ArrayLike | None = None, estimate: ArrayLike | None = None) -> None:
        """Make the next :meth:`step` the first of a new run. ``estimate`` is as for :meth:`OutputFeedbackMPC.reset`."""
        if estimate is not None and not has_sensors(self._engine):
            raise ModelError("an estimate needs a controller with sensors, which is OutputFeedbackMPC")
        guess = None if estimate is None else as_vector(estimate, "the estimate", self.system.n_states)
        self._library.reset(as_last_input(self._plant, last_input), guess)
        self._last_result = 0

    def skip(self, mode: int | str, *, last_input: ArrayLike | None = None) -> None:
        """Count a sample that went by with no :meth:`step`."""
        self._library.skip(self._engine.rules.index(mode), as_last_input(self._plant, last_input))

    def _step(
        self,
        x: ArrayLike,
        mode: int | str,
        given: Reference | None,
        last_input: ArrayLike | None,
        load: ArrayLike | None = None,
    ) -> Array:
        if load is not None and not (has_sensors(self._engine) and self._plant.measured_loads):
            raise ModelError("step takes only the measured loads of an OutputFeedbackMPC, and there are none")
        loads = self._engine.read_loads(load) if load is not None and isinstance(self._engine, SensingEngine) else None
        state, index = self._engine.read(x), self._engine.rules.index(mode)
        u, self._last_result = self._library.step(state, index, given, as_last_input(self._plant, last_input), loads)
        return u


class CompiledController(_Compiled):
    """What :meth:`FunnelController.compile` returns. Arguments and errors are those of the controller."""

    def step(
        self,
        x: ArrayLike,
        mode: int | str,
        reference: ArrayLike | None = None,
        *,
        output_reference: ArrayLike | None = None,
        last_input: ArrayLike | None = None,
        load: ArrayLike | None = None,
    ) -> Array:
        """Return the input for this state or measurement and this mode, and count the step."""
        if reference is None and output_reference is None:
            return self._step(x, mode, None, last_input, load)
        if not self._engine.tracks:
            raise ModelError(f"{type(self._controller).__name__} follows no reference")
        return self._step(x, mode, as_reference(self._plant, reference, output_reference), last_input, load)

    def simulate(
        self,
        x0: ArrayLike | None,
        signal: Iterable[int | str],
        *,
        reference: ArrayLike | None = None,
        output_reference: ArrayLike | None = None,
        last_input: ArrayLike | None = None,
        load: ArrayLike | None = None,
        noise: ArrayLike = 1.0,
        estimate: ArrayLike | None = None,
        seed: int = 0,
    ) -> Run:
        """Run the model in closed loop, with each step in C. :meth:`step`'s counters are left alone."""
        trial = trial_of(
            self._controller, x0, signal, reference, output_reference, last_input, load, noise, estimate, seed
        )
        return self._library.simulate(trial, trial.references, partial(run_of, self.system))


class CompiledFilter(_Compiled):
    """What :meth:`SafetyFilter.compile` returns. Arguments and errors are those of :class:`SafetyFilter`."""

    def step(self, x: ArrayLike, mode: int | str, wanted: ArrayLike, *, last_input: ArrayLike | None = None) -> Array:
        """Return the input to apply, and count the step."""
        return self._step(x, mode, Reference(as_wanted(self._plant, wanted)), last_input)

    def simulate(
        self, x0: ArrayLike, signal: Iterable[int | str], wanted: ArrayLike, *, last_input: ArrayLike | None = None
    ) -> Run:
        """Run the model in closed loop, all of it in C. ``wanted`` is one input, or has a row a step."""
        trial = trial_of(self._controller, x0, signal, None, None, last_input)
        given = Reference(as_wanted(self._plant, wanted, len(trial.modes)))
        return self._library.simulate(trial, given, partial(run_of, self.system))
