"""A guard in front of the plant, for a controller that knows nothing of the switching."""

from __future__ import annotations

from dataclasses import replace
from os import PathLike
from pathlib import Path

from ..display import Summarised
from ..errors import ModelError
from ..firmware.export import write_c
from ..online.engine import Engine
from ..online.stepping import EngineStepper
from ..sets.artificial import Loads
from .base import Controller
from .compiled import CompiledFilter
from .stepping import Filtering, stepper_of


class SafetyFilter(Filtering, Summarised):
    """Passes a wanted input unchanged if the design shows it safe under all switching, and else the nearest that is.

    From the controller's domain, the limits then hold for ever, whatever is wanted; for a :class:`RobustMPC`, under
    every disturbance in ``W``. Distance counts each input over its own range. The filter has counters of its own,
    and takes the controller's solver, ``on_early_switch`` and ``on_infeasible`` as they are when it is made. On an
    :class:`OutputFeedbackMPC` it takes measurements in place of states. Give :meth:`reset` an estimate
    unless the plant starts at rest.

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
        if not isinstance(controller, Controller):
            raise ModelError(f"expected a controller; got {type(controller).__name__}")
        source = stepper_of(controller).engine
        if controller.kind in ("min-max", "stage-dwell") or controller.settings.get("terminal") == "dwell-time":
            raise ModelError(
                f"the sets of this {type(controller).__name__} are safe only under its own inputs, or end in a set "
                "that is not invariant; build the filter on MaximalDomainMPC or RobustMPC"
            )
        parts = source.design.parts
        if parts.loads is Loads.UNCOVERED or (parts.has_sensors and controller.system.measured_loads):
            raise ModelError("a filter behind an observer needs a certified design with no measured loads")
        self._controller, self._system = controller, controller.system
        self._stepper = EngineStepper(Engine(source.design, source.solver, replace(source.options, is_filter=True)))

    def to_c(
        self, folder: str | PathLike[str], name: str = "filter", *, precision: str = "double", budget: int | None = None
    ) -> list[Path]:
        """As :meth:`FunnelController.to_c`. The wanted input takes the place of the reference in ``NAME_step``."""
        return write_c(self._stepper.engine, folder, name, precision, budget)

    def compile(self, *, precision: str = "double", budget: int | None = None) -> CompiledFilter:
        """Build the code of :meth:`to_c` with the machine's C compiler, and return it as an object."""
        return CompiledFilter(self._controller, self._stepper.engine, precision, budget)

    def __repr__(self) -> str:
        return f"SafetyFilter on the sets of {self._controller!r}"
