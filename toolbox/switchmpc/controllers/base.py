"""The interface that all controllers share."""

from __future__ import annotations

import sys
from abc import ABC, abstractmethod
from collections.abc import Iterable
from concurrent.futures import Executor
from copy import deepcopy
from dataclasses import replace
from math import hypot
from os import PathLike
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from switchmpc_solvers import BackendError, QPSolver, get_solver

from .. import tolerances
from ..arrays import Array, as_choice, as_count, as_vector
from ..display import Summarised, short_vector, text_table
from ..errors import DwellTimeError, InfeasibleError, ModelError, SolverError, SwitchMPCError, warn
from ..geometry.body import HULL_DIMENSIONS
from ..geometry.polyhedron import Polyhedron
from ..model.system import SwitchedSystem, as_system
from ..sets.certificate import Certificate, Checker
from .design import Design
from .plan import SOLVER_FAILURE, Plan, plan_without_input
from .schedule import Schedule

if TYPE_CHECKING:
    from ..simulation.run import Run
    from ..simulation.stress import StressReport

# The steps taken, the mode of the last one, the steps and switches since, and the level.
Clock = tuple[int, int, int, int, float]
START: Clock = (0, -1, 0, 0, 1.0)

_FLOAT = np.dtype(float)
_HUGE = 1e150
_NOTABLE_SIMPLIFICATION = 0.02


class Controller(Summarised, ABC):
    """What every controller offers. A mode is an index from 0, or a name.

    All constructors take ``solver``, a name or a solver object, and ``on_early_switch``. Both can be
    changed afterwards. One controller serves one thread; ``copy.copy`` gives another on the same sets.
    """

    kind: ClassVar[str]

    def __init__(self, system: SwitchedSystem, solver: str | QPSolver | None, on_early_switch: str) -> None:
        self._system = as_system(system)
        self._shape, self._modes = (system.n_states,), len(system.modes)
        self._problems: dict[tuple[int, int, bool], Any] = {}
        self._workspaces: dict[tuple[int, int, bool], Any] = {}
        self.solver = solver
        self.on_early_switch = on_early_switch
        self.reset()

    def _adopt(self, design: Design) -> None:
        self._design = design
        self._rules = replace(self._system._rules, stages=design.stages)
        self._contraction = design.contraction
        if design.simplification > _NOTABLE_SIMPLIFICATION:
            warn(
                f"sets were simplified from inside by up to {design.simplification:.0%} each. The design is "
                "valid, but a larger max_facets gives a larger domain"
            )

    @property
    def system(self) -> SwitchedSystem:
        """The plant that the design is for."""
        return self._system

    @property
    def settings(self) -> dict[str, Any]:
        """The design's settings, with defaults filled in."""
        return deepcopy(self._design.settings)

    @property
    def solver(self) -> str:
        """The name of the solver. Assign a name or a solver object to swap it; no set is recomputed."""
        return self._solver.name

    @solver.setter
    def solver(self, solver: str | QPSolver | None) -> None:
        self._solver = self._resolve(solver)
        self._workspaces = {}

    def _resolve(self, solver: str | QPSolver | None) -> QPSolver:
        try:
            return get_solver(solver)
        except BackendError as error:
            raise (ModelError if isinstance(error, ValueError) else SolverError)(str(error)) from error

    @property
    def on_early_switch(self) -> str:
        """What an early or forbidden switch does: "raise" a :class:`DwellTimeError`, or "continue".

        To continue is to carry on while the QP stays feasible, with the plan and the run flagged.
        """
        return self._on_early_switch

    @on_early_switch.setter
    def on_early_switch(self, choice: str) -> None:
        self._on_early_switch = as_choice(choice, "on_early_switch", ("raise", "continue"))

    @property
    def elapsed(self) -> int:
        """The steps that :meth:`step` has taken in the current mode."""
        return self._clock[2]

    @property
    def switches(self) -> int:
        """The switches that :meth:`step` has seen."""
        return self._clock[3]

    @property
    def last_plan(self) -> Plan | None:
        """The plan behind the last input from :meth:`step`, with its flags."""
        return self._last_plan

    def dwell_time(self, mode: int | str, switches: int = 0) -> int:
        """Return the least stay in ``mode``, after that many switches, that the guarantee needs."""
        return self._rules.dwell(self._rules.index(mode), as_count(switches, "switches", least=0))

    def reset(self) -> None:
        """Make the next :meth:`step` the first of a new run."""
        self._clock = START
        self._last_plan: Plan | None = None
        self._forget()

    def step(self, x: ArrayLike, mode: int | str) -> Array:
        """Return the input for this state and mode, and count the step.

        Raises :class:`InfeasibleError`, :class:`DwellTimeError` or :class:`SolverError`. The counters
        are then as they were before the call.
        """
        plan, self._clock = self._advance(self._clock, x, mode)
        self._last_plan = plan
        return plan.u  # type: ignore[return-value]

    def evaluate(self, x: ArrayLike, mode: int | str, elapsed: int = 0, switches: int = 0) -> Plan:
        """Return the plan at ``elapsed`` steps after switch number ``switches``, and count nothing.

        Infeasibility and solver failure are reported in the plan, not raised.
        """
        if type(elapsed) is not int or type(switches) is not int or elapsed < 0 or switches < 0:
            elapsed, switches = as_count(elapsed, "elapsed", least=0), as_count(switches, "switches", least=0)
        if type(mode) is not int or not 0 <= mode < self._modes:
            mode = self._rules.index(mode)
        level = max(self._contraction ** (switches - 1), tolerances.LEAST_LEVEL) if switches > 1 else 1.0
        return self._checked_start(self._plan(self._read(x), mode, elapsed, switches, level, True), elapsed + switches)

    def simulate(self, x0: ArrayLike, signal: Iterable[int | str]) -> Run:
        """Run the model in closed loop for each step of ``signal``. :meth:`step`'s counters are left alone."""
        from ..simulation.closed_loop import ClosedLoop

        return ClosedLoop(self).simulate(x0, signal)

    def verify(self) -> Certificate:
        """Recheck by LP, apart from the code that built the sets, each inclusion that the guarantee needs."""
        with Checker(self._system._unit) as checker:
            guarantee = self._check(checker)
        return Certificate(guarantee, tuple(checker.conditions))

    def stress(
        self,
        depth: int | None = None,
        *,
        steps: int | None = None,
        random_runs: int = 2,
        max_starts: int | None = None,
        seed: int = 0,
        executor: Executor | None = None,
    ) -> StressReport:
        """Run closed loops from the vertices of every domain, under hard switching.

        Parameters
        ----------
        depth : int, optional
            Every admissible mode sequence of this many steps is run. Left out, it is the greatest depth
            with at most 8 sequences from each mode, but deep enough for one switch.
        steps : int, optional
            The length of each run; each sequence goes on at random. Left out, it is ``depth + 20``.
        random_runs : int
            More runs from each start, under switching that is random throughout.
        max_starts : int, optional
            The most vertices for each mode, chosen at random where there are more. Left out, it is 100,
            or 8 for an implicit domain.
        seed : int
            The same seed gives the same report on any executor.
        executor : concurrent.futures.Executor, optional
            Where to run. Left out, it is this process.
        """
        from ..simulation.stress import stress

        return stress(self, depth, steps, random_runs, max_starts, seed, executor)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the design to one ``.npz`` file, atomically, for :func:`switchmpc.load`."""
        from ..files.design_file import save_design

        save_design(self, path)

    def to_mat(self, path: str | PathLike[str]) -> None:
        """Write the design's sets to a MATLAB file, each as a struct with the ``A`` and ``b`` of MPT3."""
        from ..files.export import write_controller_mat

        write_controller_mat(path, self)

    @abstractmethod
    def domain(self, mode: int | str) -> Any:
        """Return the starts in ``mode`` for which the guarantee holds, as a :class:`Polyhedron`.

        An implicit design gives an :class:`ImplicitSet`.
        """

    @abstractmethod
    def schedule(self, mode: int | str, switches: int = 0) -> Schedule:
        """Return the table of horizons and state constraints, which prints as the paper's Table 1."""

    @abstractmethod
    def prepare(self) -> None:
        """Build every QP now, and not on its first use. Call this before a real-time loop."""

    @abstractmethod
    def _plan(self, x: list[float], mode: int, elapsed: int, switches: int, level: float, cold: bool) -> Plan: ...

    @abstractmethod
    def _check(self, checker: Checker) -> str:
        """Check the conditions, and return what they guarantee."""

    def _forget(self) -> None:
        """Drop warm starts, so that a run does not depend on those before it."""

    def _read(self, x: Any) -> list[float]:
        if type(x) is np.ndarray and x.shape == self._shape and x.dtype is _FLOAT:
            values = x.tolist()
            if hypot(*values) < _HUGE:
                return values
        return as_vector(x, "the state", self._shape[0], most=sys.float_info.max).clip(-_HUGE, _HUGE).tolist()

    def _advance(self, clock: Clock, x: ArrayLike, mode: Any) -> tuple[Plan, Clock]:
        steps, last, elapsed, switches, level = clock
        if type(mode) is not int or not 0 <= mode < self._modes:
            mode = self._rules.index(mode)
        state = self._read(x)
        objection = None
        if mode != last and steps:
            objection = self._rules.objection(last, mode, elapsed, switches)
            if objection and self._on_early_switch == "raise":
                raise _located(DwellTimeError(f"at step {steps}, {objection}"), steps, state, mode)
            if switches and level > tolerances.LEAST_LEVEL:
                level *= self._contraction
            elapsed, switches = 0, switches + 1
        plan = self._plan(state, mode, elapsed, switches, level, False)
        if not steps:
            plan = self._checked_start(plan, 0)
        if plan.u is None:
            raise _located(self._failure(plan, steps, state, mode), steps, state, mode) from plan._error
        if objection:
            plan.early_switch = True
        return plan, (steps + 1, mode, elapsed + 1, switches, plan.level)

    @staticmethod
    def _checked_start(plan: Plan, steps: int) -> Plan:
        if steps or plan.state_within_limits:
            return plan
        return plan_without_input(plan.level, *plan._solution[:2])

    def _failure(self, plan: Plan, steps: int, state: list[float], mode: int) -> SwitchMPCError:
        where = f"x = {short_vector(state)}"
        if plan.status == SOLVER_FAILURE:
            return SolverError(f"at step {steps}, in {self._rules.describe(mode)} at {where}, {plan._error}")
        if not steps:
            return InfeasibleError(f"the start {where} is outside the domain of {self._rules.describe(mode)}")
        return InfeasibleError(f"at step {steps}, the problem of {self._rules.describe(mode)} is infeasible at {where}")

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_workspaces": {}}

    def __repr__(self) -> str:
        settings = ", ".join(f"{key}={value!r}" for key, value in self._design.settings.items() if value is not None)
        rows = [("mode", "dwell", "domain")]
        for mode, name in enumerate(self._system.mode_names):
            domain = self.domain(mode)
            size = "implicit"
            if isinstance(domain, Polyhedron):
                size = f"{len(domain.b)} facets" + (
                    f", volume {domain.volume:.6g}" if domain.dim <= HULL_DIMENSIONS else ""
                )
            rows.append((name, ", then ".join(str(stage[mode]) for stage in self._design.stages), size))
        loss = self._design.simplification
        note = f"\n  sets simplified from inside by up to {loss:.1e}" if loss else ""
        return f"{type(self).__name__}({settings}, solver={self.solver!r})\n{text_table(rows, '  ')}{note}"


def _located(error: SwitchMPCError, step: int, state: list[float], mode: int) -> SwitchMPCError:
    error.step, error.state, error.mode = step, np.array(state), mode
    return error
