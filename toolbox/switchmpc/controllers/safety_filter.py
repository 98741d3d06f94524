"""A guard in front of the plant, for a controller that knows nothing of the switching."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..display import Summarised
from ..errors import ModelError
from ..estimation.engine import engine_for
from ..firmware.export import write_c
from ..model.references import as_last_input, as_wanted
from ..model.run import Run, run_of
from ..model.system import SwitchedSystem, plant_of
from ..online.targets import Reference
from ..simulation.loop import World, run_loop
from .base import Controller, engine_of, told, trial_of
from .compiled import CompiledFilter


class SafetyFilter(Summarised):
    """Passes a wanted input unchanged if the design shows it safe under all switching, and else the nearest that is.

    From the controller's domain, the limits then hold for ever, whatever is wanted; for a :class:`RobustMPC`, under
    every disturbance in ``W``. Distance counts each input over its own range. The filter has counters of its own,
    and takes the controller's solver, ``on_early_switch`` and ``on_infeasible`` as they are when it is made. On an
    :class:`OutputFeedbackMPC` it takes measurements in place of states, and starts at the steady state that fits them.

    Examples
    --------
    >>> from switchmpc import MaximalDomainMPC
    >>> from switchmpc_demos.plants import two_mode
    >>> guard = SafetyFilter(MaximalDomainMPC(two_mode()))
    >>> guard.step([0, 0], 0, [0.3]).tolist(), guard.changed
    ([0.3], False)
    >>> guard.step([0, 0], 0, [40]).round(6).tolist(), guard.changed
    ([1.5], True)
    """

    def __init__(self, controller: Controller) -> None:
        source = engine_of(controller)
        if controller.kind in ("min-max", "stage-dwell") or controller.settings.get("terminal") == "dwell-time":
            raise ModelError(
                f"the sets of this {type(controller).__name__} are safe only under its own inputs, or end in a set "
                "that is not invariant; build the filter on MaximalDomainMPC or RobustMPC"
            )
        if source.design.predicts_loads or (source.design.offsets and controller.system.measured_loads):
            raise ModelError("a filter behind an observer needs a certified design with no measured loads")
        self._controller, self._engine = controller, engine_for(source.design, source.solver, filters=True)
        self._engine.raises_on_early_switch, self._engine.softens = source.raises_on_early_switch, source.softens
        self.reset()

    @property
    def system(self) -> SwitchedSystem:
        """The plant that the design is for."""
        return self._controller.system

    @property
    def changed(self) -> bool:
        """Whether the last :meth:`step` gave another input than the wanted one."""
        return self._changed

    @property
    def softened(self) -> bool:
        """Whether the last :meth:`step` had no safe input to give, and ``on_infeasible="soften"`` acted."""
        return self._softened

    def reset(self, last_input: ArrayLike | None = None) -> None:
        """Make the next :meth:`step` the first of a new run, as :meth:`Controller.reset` does."""
        self._memory = self._engine.start(as_last_input(self._engine.form.plant, last_input))
        self._changed = self._softened = False

    def step(self, x: ArrayLike, mode: int | str, wanted: ArrayLike, *, last_input: ArrayLike | None = None) -> Array:
        """Return the input to apply, and count the step. ``last_input`` and the errors are those of
        :meth:`Controller.step`."""
        wish = as_wanted(self._engine.form.plant, wanted)
        plan, self._memory = self._engine.step(told(self._engine, self._memory, last_input), x, mode, Reference(wish))
        assert plan.u is not None
        self._changed, self._softened = not np.array_equal(plan.u, wish), plan.softened
        return plan.u

    def skip(self, mode: int | str, *, last_input: ArrayLike | None = None) -> None:
        """Count a sample that went by with no :meth:`step`, as :meth:`Controller.skip` does."""
        self._memory = self._engine.skip(told(self._engine, self._memory, last_input), mode)

    def simulate(
        self,
        x0: ArrayLike,
        signal: Iterable[int | str],
        wanted: ArrayLike | Callable[[int, Array, int], ArrayLike],
        *,
        last_input: ArrayLike | None = None,
    ) -> Run:
        """Run the model in closed loop. ``wanted`` is one input, a row a step, or a function ``(step, x, mode)``."""
        plant, trial = self._engine.form.plant, trial_of(self._controller, x0, signal, None, None, last_input)
        if callable(wanted):
            trial = trial._replace(
                wishes=lambda step, x, mode: Reference(as_wanted(plant, wanted(step, x.copy(), mode)))
            )
        else:
            steps = len(trial.modes)
            rows = np.broadcast_to(as_wanted(plant, wanted, steps), (steps, self.system.n_inputs))
            trial = trial._replace(wishes=lambda step, *_: Reference(rows[step]))
        return run_loop(self._engine, trial, World(plant_of(self.system)), partial(run_of, self.system))

    def to_c(
        self, folder: str | PathLike[str], name: str = "filter", *, precision: str = "double", budget: int | None = None
    ) -> list[Path]:
        """As :meth:`FunnelController.to_c`. The wanted input takes the place of the reference in ``NAME_step``."""
        return write_c(self._engine, folder, name, precision, budget)

    def compile(self, *, precision: str = "double", budget: int | None = None) -> CompiledFilter:
        """Build the code of :meth:`to_c` with the machine's C compiler, and return it as an object."""
        return CompiledFilter(self._controller, precision, self._engine, budget)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_engine": self._engine.renewed()}

    def __repr__(self) -> str:
        return f"SafetyFilter on the sets of {self._controller!r}"
