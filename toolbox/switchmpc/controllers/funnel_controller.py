"""What every controller that steers along a funnel offers."""

from os import PathLike
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from .. import tolerances
from ..arrays import as_count
from ..errors import ModelError
from ..firmware.export import write_c
from ..firmware.fmu import write_fmu
from ..geometry.shape import Shape
from ..model.explicit_law import ExplicitLaw
from ..online.condensed import CondensedQP
from ..online.conditions import check_design
from ..online.explicit import Law, explicit_law
from ..online.layouts import layout_of
from ..online.schedule import Schedule, funnel_schedule
from ..online.store import Phase
from ..sets.checker import Checker
from ..sets.funnel import AnySet, Funnel
from .base import Controller
from .compiled import CompiledController


class FunnelController(Controller):
    """What all controllers but :class:`MinMaxMPC` offer on top of :class:`Controller`.

    Each of them steers along a *funnel*. That is a chain of sets in which each set can reach the next in one step. It
    leads from the domain to a terminal set. By the end of the dwell time it has entered the *safe set*, from which a
    switch to any allowed mode can be survived.

    Examples
    --------
    >>> from switchmpc import FunnelController, MaximalDomainMPC
    >>> from switchmpc_demos.plants import cart
    >>> isinstance(MaximalDomainMPC(cart()), FunnelController)
    True
    """

    # How the terminal set is known to be invariant: under "lqr", by some "input", or "not" at all.
    _terminal_invariance = "lqr"
    _can_soften = True

    def _lasting(self, mode: int | str) -> int:
        index = self._graph.index(mode)
        if self._design.form.modes[index].is_brief:
            raise ModelError(
                f"{self._graph.describe(index)} has a max_dwell, so its plans lead to the next mode and along no "
                "funnel; domain() gives its safe starts, and evaluate() its plans"
            )
        return index

    def _funnel(self, mode: int | str, switches: int) -> tuple[int, Funnel]:
        index = self._lasting(mode)
        return index, self._design.outermost(as_count(switches, "switches", least=0))[index]

    def _domains(self) -> list[AnySet]:
        return [funnel.sets[0] for funnel in self._design.outermost()]

    def safe_set(self, mode: int | str, switches: int = 0, *, last_input: ArrayLike | None = None) -> Any:
        """Return the set that holds the state whenever a mode may be left. It lies in the domain of each next mode.

        With a notice, it holds the states that can reach each such domain within the notice.

        Parameters
        ----------
        mode : int or str
            The mode, by its index from 0 or by its name.
        switches : int
            The number of switches so far. It matters only for the paper's controllers and the baselines.
        last_input : array_like, optional
            As for :meth:`Controller.domain`.

        Returns
        -------
        Polyhedron or ImplicitSet
            The set, before any scaling by :attr:`Plan.level`.

        Examples
        --------
        >>> from switchmpc import MaximalDomainMPC
        >>> from switchmpc_demos.plants import cart
        >>> mpc = MaximalDomainMPC(cart())
        >>> mpc.safe_set("empty") <= mpc.domain("loaded")
        True
        """
        index, funnel = self._funnel(mode, switches)
        return self._public(index, funnel.safe, last_input)

    def terminal_set(self, mode: int | str, switches: int = 0, *, last_input: ArrayLike | None = None) -> Any:
        """Return the invariant set that a mode's plans lead to.

        Parameters
        ----------
        mode : int or str
            The mode, by its index from 0 or by its name.
        switches : int
            The number of switches so far. It matters only for the paper's controllers and the baselines.
        last_input : array_like, optional
            As for :meth:`Controller.domain`.

        Returns
        -------
        Polyhedron
            The set, before any scaling by :attr:`Plan.level`.

        Examples
        --------
        >>> from switchmpc import MaximalDomainMPC
        >>> from switchmpc_demos.plants import cart
        >>> mpc = MaximalDomainMPC(cart())
        >>> mpc.terminal_set("empty") <= mpc.domain("empty")
        True
        """
        index, funnel = self._funnel(mode, switches)
        return self._public(index, funnel.sets[-1], last_input)

    def funnel(self, mode: int | str, switches: int = 0, *, last_input: ArrayLike | None = None) -> list[Any]:
        """Return the chain of sets from the domain to the terminal set. Each can reach the next in one step.

        Parameters
        ----------
        mode : int or str
            The mode, by its index from 0 or by its name.
        switches : int
            The number of switches so far. It matters only for the paper's controllers and the baselines.
        last_input : array_like, optional
            As for :meth:`Controller.domain`.

        Returns
        -------
        list of Polyhedron or ImplicitSet
            The sets, before any scaling by :attr:`Plan.level`.

        Examples
        --------
        >>> from switchmpc import MaximalDomainMPC
        >>> from switchmpc_demos.plants import cart
        >>> mpc = MaximalDomainMPC(cart())
        >>> mpc.funnel("empty")[0] == mpc.domain("empty")
        True
        """
        index, funnel = self._funnel(mode, switches)
        return [self._public(index, each, last_input) for each in funnel.sets]

    def schedule(self, mode: int | str, switches: int = 0) -> Schedule:
        index, funnel = self._funnel(mode, switches)
        horizons = self._design.n_min[index], self._design.n_max[index]
        return funnel_schedule(layout_of(self._design.form, index, funnel, *horizons, stride=self._design.stride))

    def to_explicit(self, mode: int | str = 0, elapsed: int = 0, switches: int = 0) -> ExplicitLaw:
        """Return the piecewise affine law of one QP, for no reference.

        It is the law of :meth:`evaluate` for these arguments, on the widest sets. Unlike :meth:`step`, it never scales
        the sets up again after noise.

        Parameters
        ----------
        mode : int or str
            The mode, by its index from 0 or by its name.
        elapsed : int
            The steps since the last switch.
        switches : int
            The number of switches so far. It matters only for the paper's controllers and the baselines.

        Returns
        -------
        ExplicitLaw
            The regions, and a gain and an offset for each.

        Raises
        ------
        ModelError
            If the design has implicit sets.
        ComplexityError
            If the law has more than 20,000 regions.

        Examples
        --------
        >>> from switchmpc import VariableHorizonMPC
        >>> from switchmpc_demos.plants import two_mode
        >>> VariableHorizonMPC(two_mode(), 5, 7).to_explicit(mode=0)([3, -2]).round(6)
        array([-1.5])
        """
        index = self._lasting(mode)
        elapsed, switches = as_count(elapsed, "elapsed", least=0), as_count(switches, "switches", least=0)
        return ExplicitLaw(self._law(index, elapsed, switches), self._design.form, index)

    def _law(self, mode: int, elapsed: int = 0, switches: int = 0) -> Law:
        design, store = self._design, self._engine.store
        sets, funnel = design.sets, design.sets.funnels[mode]
        if not sets.is_exact and not design.shown_explicitly:
            raise ModelError("an explicit law needs exact sets, and this design has implicit ones")
        level = max(sets.contraction ** max(switches - 1, 0), 1 / tolerances.LOOSEST_BOUND)
        phase = Phase.OPENING if design.opening and not switches else Phase.REGULATING
        key, domain = store.key(phase, 0, mode, elapsed), None
        if not sets.is_exact:
            shown = self._shown(mode, funnel.sets[min(elapsed, funnel.entry)])
            domain = shown.body.scaled(level) if isinstance(shown, Shape) and shown.body is not None else None
        elif funnel.disturbance is not None and funnel.disturbance.wrong_steps(design.form.modes[mode]):
            domain = funnel.bodies[min(elapsed, funnel.arrival)].scaled(level)
        return explicit_law(store.whole(key) or CondensedQP(store.qp(key), False), level, domain)

    def to_c(
        self,
        folder: str | PathLike[str],
        name: str = "mpc",
        *,
        precision: str = "double",
        budget: int | None = None,
        preview: int = 0,
    ) -> list[Path]:
        """Write the controller as C99, with no heap and no library but libm.

        The code keeps ``on_early_switch`` and ``on_infeasible`` as they are now. This call does not run :meth:`verify`.

        Parameters
        ----------
        folder : str or path
            Where to write. Only files that switchmpc generated are replaced.
        name : str
            A C identifier, for the files and the functions.
        precision : {"double", "single"}
            Whether the code computes in ``double`` or in ``float``.
        budget : int, optional
            The most instructions that a step may take on a Cortex-M7, but for the first step after a reset. Where the
            work runs out, the step follows the last complete plan, which is safe.
        preview : int
            The code has room for so many coming rows of the reference, and of the measured loads.

        Returns
        -------
        list of Path
            ``NAME.h``, ``NAME.c``, and ``NAME_example.c``, which checks itself against a run in Python.

        Raises
        ------
        ModelError
            If the name is no C identifier.
        DesignError
            If the budget is too small. The message gives the least that works.

        Examples
        --------
        >>> from switchmpc import MaximalDomainMPC
        >>> from switchmpc_demos.plants import cart
        >>> [path.name for path in MaximalDomainMPC(cart()).to_c("generated", "cart")]
        ['cart.h', 'cart.c', 'cart_example.c']
        """
        return write_c(self._engine, folder, name, precision, budget, preview)

    def to_fmu(
        self,
        path: str | PathLike[str],
        name: str | None = None,
        *,
        precision: str = "double",
        budget: int | None = None,
    ) -> Path:
        """Write the code of :meth:`to_c` as an FMU of FMI 2.0, for Simulink, Modelica and other simulators.

        It holds its sources and a binary for this machine, and serves Model Exchange and Co-Simulation. Building it
        needs a C compiler and the package ``fmpy``.

        Parameters
        ----------
        path : str or path
            The file, whose name ends in ``.fmu``.
        name : str, optional
            The model's identifier. Left out, it is made from the file's name.
        precision, budget
            As for :meth:`to_c`.

        Returns
        -------
        Path
            The file.

        Raises
        ------
        ModelError, DesignError
            As for :meth:`to_c`.
        SolverError
            If no C compiler is found, or ``fmpy`` is not installed.

        Examples
        --------
        >>> from switchmpc import MaximalDomainMPC
        >>> from switchmpc_demos.plants import cart
        >>> MaximalDomainMPC(cart()).to_fmu("cart.fmu").name
        'cart.fmu'
        """
        return write_fmu(self._engine, path, name, precision, budget)

    def compile(self, *, precision: str = "double", budget: int | None = None, preview: int = 0) -> CompiledController:
        """Build the code of :meth:`to_c` with this machine's C compiler, and return it as an object.

        Parameters
        ----------
        precision : {"double", "single"}
            Whether the code computes in ``double`` or in ``float``.
        budget : int, optional
            The most instructions that a step may take on a Cortex-M7, but for the first step after a reset. Where the
            work runs out, the step follows the last complete plan, which is safe.
        preview : int
            The code has room for so many coming rows of the reference, and of the measured loads.

        Returns
        -------
        CompiledController
            It steps and simulates like this controller, but in C.

        Raises
        ------
        SolverError
            If there is no C compiler. The variable ``CC`` can name one.
        DesignError
            If the budget is too small. The message gives the least that works.

        Examples
        --------
        >>> from switchmpc import MaximalDomainMPC
        >>> from switchmpc_demos.plants import cart
        >>> fast = MaximalDomainMPC(cart()).compile()
        >>> fast.step([0, 0], "empty", reference=[0.5, 0]).round(2), fast.last_result
        (array([13.95]), 0)
        """
        return CompiledController(self, self._engine, precision, budget, preview)

    def prepare(self) -> None:
        self._engine.policy.prepare()

    def _check(self, checker: Checker) -> str:
        return check_design(checker, self._design, self._terminal_invariance)

    def _exported_sets(self) -> dict[str, Any]:
        funnels = list(enumerate(self._design.outermost()))
        if self._design.form.graph.brief_modes:
            return super()._exported_sets()
        return super()._exported_sets() | {
            "safe_set": [self._shown(mode, funnel.safe) for mode, funnel in funnels],
            "terminal_set": [self._shown(mode, funnel.sets[-1]) for mode, funnel in funnels],
        }
