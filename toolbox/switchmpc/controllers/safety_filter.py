"""A guard in front of the plant, for a controller that knows nothing of the switching."""

from __future__ import annotations

from dataclasses import replace
from os import PathLike
from pathlib import Path

from ..display import Summarised
from ..errors import ModelError
from ..firmware.export import write_c
from ..firmware.fmu import write_fmu
from ..online.engine import Engine
from ..online.stepping import EngineStepper
from ..sets.artificial import Loads
from .base import Controller
from .compiled import CompiledFilter
from .stepping import Filtering, stepper_of


class SafetyFilter(Filtering, Summarised):
    """A guard between your own controller and the plant. It changes an input only if that is not safe.

    At each step it solves this problem, in which each input counts over its own range::

        minimise    |u - wanted|²
        subject to  u within its limits and rates
                    the next state in the widest set from which the design survives every allowed switch

    **Guarantee.** From the controller's domain the limits hold for ever, whatever is wanted. On a :class:`RobustMPC`
    they do under every disturbance in ``W``. Nothing is promised about convergence.

    The filter has counters of its own. On a certified :class:`OutputFeedbackMPC` it takes measurements in place of
    states. Give :meth:`reset` an estimate unless the plant starts at rest.

    Parameters
    ----------
    controller : Controller
        The design whose sets are used. The filter takes its solver, ``on_early_switch`` and ``on_infeasible`` as they
        are now.

    Raises
    ------
    ModelError
        If the controller's sets are safe only under its own inputs, or it has sensors and no certificate, or measured
        loads.

    Examples
    --------
    >>> from switchmpc import MaximalDomainMPC, SafetyFilter
    >>> from switchmpc_demos.plants import cart
    >>> guard = SafetyFilter(MaximalDomainMPC(cart()))
    >>> guard.step([0, 0], "empty", wanted=[40]).round(3), guard.changed
    (array([20.]), True)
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
        """Write the filter as C99. The wanted input takes the place of the reference in ``NAME_step``.

        Parameters
        ----------
        folder, name, precision, budget
            As for :meth:`FunnelController.to_c`.

        Returns
        -------
        list of Path
            The header, the source and the example.

        Raises
        ------
        ModelError, DesignError
            As for :meth:`FunnelController.to_c`.

        Examples
        --------
        >>> from switchmpc import MaximalDomainMPC, SafetyFilter
        >>> from switchmpc_demos.plants import cart
        >>> [path.name for path in SafetyFilter(MaximalDomainMPC(cart())).to_c("generated")]
        ['filter.h', 'filter.c', 'filter_example.c']
        """
        return write_c(self._stepper.engine, folder, name, precision, budget)

    def to_fmu(
        self,
        path: str | PathLike[str],
        name: str | None = None,
        *,
        precision: str = "double",
        budget: int | None = None,
    ) -> Path:
        """Write the filter as an FMU. Its input ``reference`` takes the wanted input.

        Parameters
        ----------
        path, name, precision, budget
            As for :meth:`FunnelController.to_fmu`.

        Returns
        -------
        Path
            The file.

        Raises
        ------
        ModelError, DesignError, SolverError
            As for :meth:`FunnelController.to_fmu`.

        Examples
        --------
        >>> from switchmpc import MaximalDomainMPC, SafetyFilter
        >>> from switchmpc_demos.plants import cart
        >>> SafetyFilter(MaximalDomainMPC(cart())).to_fmu("guard.fmu").name
        'guard.fmu'
        """
        return write_fmu(self._stepper.engine, path, name, precision, budget)

    def compile(self, *, precision: str = "double", budget: int | None = None) -> CompiledFilter:
        """Build the code of :meth:`to_c` with this machine's C compiler, and return it as an object.

        Parameters
        ----------
        precision : {"double", "single"}
            Whether the code computes in ``double`` or in ``float``.
        budget : int, optional
            The most instructions that a step may take on a Cortex-M7, but for the first step after a reset. Where the
            work runs out, the step follows the last complete plan, which is safe.

        Returns
        -------
        CompiledFilter
            It steps and simulates like this filter, but in C.

        Raises
        ------
        SolverError, DesignError
            As for :meth:`FunnelController.compile`.

        Examples
        --------
        >>> from switchmpc import MaximalDomainMPC, SafetyFilter
        >>> from switchmpc_demos.plants import cart
        >>> SafetyFilter(MaximalDomainMPC(cart())).compile().step([0, 0], "empty", wanted=[5])
        array([5.])
        """
        return CompiledFilter(self._controller, self._stepper.engine, precision, budget)

    def __repr__(self) -> str:
        return f"SafetyFilter on the sets of {self._controller!r}"
