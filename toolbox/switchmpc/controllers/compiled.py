"""The generated C, built and called from Python."""

import numpy as np

from ..arrays import Array
from ..firmware.footprint import Footprint, footprint_of
from ..firmware.library import CompiledStepper, Library
from ..firmware.sources import c_sources
from ..online.engine import Engine
from .base import Controller, starts_of
from .stepping import Filtering, Steering, Steppable


class _Compiled(Steppable):
    _stepper: CompiledStepper

    def __init__(
        self, controller: Controller, engine: Engine, precision: str, budget: int | None, preview: int = 0
    ) -> None:
        self._controller, self._system, self._design_name = controller, controller.system, type(controller).__name__
        self._stepper = CompiledStepper(Library(c_sources(engine, precision, budget, preview)))

    @property
    def last_result(self) -> int:
        """What ``NAME_step`` returned at the last step: 0 for a guaranteed input, or the sum of its flags."""
        return self._stepper.result

    @property
    def last_work(self) -> int:
        """A bound on the instructions that the last step would take on a Cortex-M7."""
        return self._stepper.work

    @property
    def estimate(self) -> Array:
        """As :attr:`OutputFeedbackMPC.estimate`, and zeros where that is None."""
        return (self._stepper.estimates() or self._zeros())[0]

    @property
    def load_estimate(self) -> Array:
        """As :attr:`OutputFeedbackMPC.load_estimate`, and zeros where that is None."""
        return (self._stepper.estimates() or self._zeros())[1]

    def _zeros(self) -> tuple[Array, Array]:
        return np.zeros(self._plant.n_shown), np.zeros(self._plant.n_loads)

    def footprint(self) -> Footprint:
        """Measure what the code needs of a microcontroller.

        Returns
        -------
        Footprint
            The flash and RAM, and the work of the steps in runs from the domain's edge.

        Examples
        --------
        >>> from switchmpc import MaximalDomainMPC
        >>> from switchmpc_demos.plants import cart
        >>> MaximalDomainMPC(cart()).compile().footprint().ram < 64_000
        True
        """
        return footprint_of(self._stepper, starts_of(self._controller))


class CompiledController(_Compiled, Steering):
    """What :meth:`FunnelController.compile` returns. Each of its steps runs in the generated C."""


class CompiledFilter(_Compiled, Filtering):
    """What :meth:`SafetyFilter.compile` returns. Each of its steps runs in the generated C."""
