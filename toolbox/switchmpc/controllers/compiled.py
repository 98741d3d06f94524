"""The generated C, built and called from Python."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import ModelError
from ..firmware.library import Library
from ..model.references import as_last_input, as_reference, as_wanted
from ..model.run import Run, run_of
from ..model.system import SwitchedSystem
from ..online.engine import Engine
from .base import Controller, engine_of, trial_of


class _Compiled:
    def __init__(self, controller: Controller, precision: str, engine: Engine | None = None) -> None:
        self._controller, self._engine = controller, engine or engine_of(controller)
        self._plant, self._library = self._engine.form.plant, Library(self._engine, precision)
        self.reset()

    @property
    def system(self) -> SwitchedSystem:
        """The plant that the design is for."""
        return self._controller.system

    @property
    def last_result(self) -> int:
        """What ``NAME_step`` returned at the last :meth:`step`: 0 for a guaranteed input, or the sum of its flags."""
        return self._last_result

    def reset(self, last_input: ArrayLike | None = None) -> None:
        """Make the next :meth:`step` the first of a new run."""
        self._library.reset(as_last_input(self._plant, last_input))
        self._last_result = 0

    def skip(self, mode: int | str, *, last_input: ArrayLike | None = None) -> None:
        """Count a sample that went by with no :meth:`step`."""
        self._library.skip(self._engine.rules.index(mode), as_last_input(self._plant, last_input))

    def _step(self, x: ArrayLike, mode: int | str, given: Array | None, last_input: ArrayLike | None) -> Array:
        state, index = self._engine.read(x), self._engine.rules.index(mode)
        u, self._last_result = self._library.step(state, index, given, as_last_input(self._plant, last_input))
        return u


class CompiledController(_Compiled):
    """What :meth:`FunnelController.compile` returns. Arguments and errors are those of :class:`Controller`."""

    def step(
        self, x: ArrayLike, mode: int | str, reference: ArrayLike | None = None, *, last_input: ArrayLike | None = None
    ) -> Array:
        """Return the input for this state and mode, and count the step."""
        if reference is not None and not self._engine.tracks:
            raise ModelError(f"{type(self._controller).__name__} follows no reference")
        given = None if reference is None else as_reference(self._plant, reference, None).values
        return self._step(x, mode, given, last_input)

    def simulate(
        self,
        x0: ArrayLike,
        signal: Iterable[int | str],
        *,
        reference: ArrayLike | None = None,
        last_input: ArrayLike | None = None,
    ) -> Run:
        """Run the model in closed loop, all of it in C. :meth:`step`'s counters are left alone."""
        trial = trial_of(self._controller, x0, signal, reference, None, last_input)
        given = None if trial.references is None else trial.references.values
        return self._library.simulate(trial, given, partial(run_of, self.system))


class CompiledFilter(_Compiled):
    """What :meth:`SafetyFilter.compile` returns. Arguments and errors are those of :class:`SafetyFilter`."""

    def step(self, x: ArrayLike, mode: int | str, wanted: ArrayLike, *, last_input: ArrayLike | None = None) -> Array:
        """Return the input to apply, and count the step."""
        return self._step(x, mode, as_wanted(self._plant, wanted), last_input)

    def simulate(
        self, x0: ArrayLike, signal: Iterable[int | str], wanted: ArrayLike, *, last_input: ArrayLike | None = None
    ) -> Run:
        """Run the model in closed loop, all of it in C. ``wanted`` is one input, or has a row a step."""
        trial = trial_of(self._controller, x0, signal, None, None, last_input)
        given = np.asarray(as_wanted(self._plant, wanted, len(trial.modes)))
        return self._library.simulate(trial, given, partial(run_of, self.system))
