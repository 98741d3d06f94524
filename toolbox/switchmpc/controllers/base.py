"""The interface that all controllers share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from copy import deepcopy
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from switchmpc_solvers import BackendError, QPSolver, get_solver

from ..arrays import Array, as_choice, as_count
from ..display import Hinting, Summarised
from ..errors import ModelError, SolverError, warn
from ..files.design_writer import write_design
from ..files.export import write_sets_mat
from ..form.error_ranges import is_uncertain, without_error_ranges
from ..form.graph import HasGraph, SwitchingGraph
from ..form.standard import Form, why_it_cannot_last
from ..form.views import users_set
from ..geometry.shadow import Shadow
from ..geometry.shape import Shape
from ..model import mpt3_names
from ..model.implicit_set import public_set
from ..model.mode import Mode
from ..model.polyhedron import deferred_polyhedron
from ..model.references import as_cover, as_last_input, as_upcoming
from ..model.run import Run
from ..model.system import SwitchedSystem, as_system, form_of, plant_of
from ..online.conditions import error_caveats
from ..online.design import Design
from ..online.engine import Engine, Options
from ..online.plan import Plan
from ..online.schedule import Schedule
from ..online.stepping import EngineStepper
from ..sets.certificate import Certificate
from ..sets.checker import Checker
from ..sets.conditions import check_centres
from ..sets.coverage import Coverage, coverage
from ..sets.covering import require_cover, warn_of_loss
from ..sets.funnel import AnySet
from ..simulation.stress import StressPlan, StressReport, edge_starts, stress
from .stepping import Announcement, Steering
from .summary import summary


class Controller(Steering, Summarised, Hinting, HasGraph, ABC):
    """What every controller offers. Build one of its subclasses, such as :class:`MaximalDomainMPC`.

    The *domain* of a mode is its set of safe starts. From there the controller keeps the limits for ever, as long as
    the plant follows its model and keeps its rules of switching.

    One controller serves one thread. ``copy.copy`` gives another on the same sets.

    Examples
    --------
    >>> from switchmpc import MaximalDomainMPC
    >>> from switchmpc_demos.plants import cart
    >>> mpc = MaximalDomainMPC(cart())
    >>> [1, 0.5] in mpc.domain("empty"), mpc.verify().ok
    (True, True)
    """

    kind: ClassVar[str]
    _follows_references: ClassVar[bool] = False
    _can_soften: ClassVar[bool] = False
    _needs_states: ClassVar[bool] = True
    _stepper: EngineStepper
    _mpt3_names = mpt3_names.OF_CONTROLLERS
    # What to change for a larger domain.
    _advice: ClassVar[str] = "MaximalDomainMPC has the largest domain"

    def __init__(
        self,
        system: SwitchedSystem | Mode,
        solver: str | QPSolver | None,
        on_early_switch: str,
        on_infeasible: str,
        cover: object = None,
    ) -> None:
        self._system, self._design_name = as_system(system), type(self).__name__
        if self._needs_states and self._system.has_transfer_functions:
            raise ModelError(
                f"{type(self).__name__} needs the state, which transfer functions hide; use OutputFeedbackMPC"
            )
        self._solver = self._resolve(solver)
        self._on_early_switch = as_choice(on_early_switch, "on_early_switch", ("raise", "continue"))
        self._on_infeasible = self._as_on_infeasible(on_infeasible)
        self._cover = as_cover(plant_of(self._system), cover)
        self._graph = plant_of(self._system).graph
        if self._graph.has_clocks and not self._follows_references:
            self._graph = self._graph_without_clocks()

    def _graph_without_clocks(self) -> SwitchingGraph:
        """The paper's controllers take each mode to last, and each switch to come unannounced. That is safe."""
        plant = plant_of(self._system)
        for mode in plant.graph.brief_modes:
            if reason := why_it_cannot_last(plant.models[mode], plant.history):
                raise ModelError(
                    f"{type(self).__name__} makes no use of max_dwell, and {plant.graph.describe(mode)} cannot last "
                    f"for ever: {reason}. MaximalDomainMPC, RobustMPC and OutputFeedbackMPC take such plants"
                )
        return plant.graph.without_clocks()

    def _form(self, shared: bool = False) -> Form:
        """With ``shared``, the controller's theory needs one centre for all modes."""
        form = form_of(self._system, self._cover, self._graph)
        if shared:
            form.require_shared_centre(type(self).__name__)
        return form

    def _adopt(self, design: Design) -> None:
        self._design = replace(design, tracks=True) if self._follows_references and not design.tracks else design
        self._graph = design.graph
        options = Options(
            raises_on_early_switch=self._on_early_switch == "raise", softens=self._on_infeasible == "soften"
        )
        self._stepper = EngineStepper(Engine(self._design, self._solver, options))

    @property
    def _engine(self) -> Engine:
        return self._stepper.engine

    def _accept(self, design: Design, shares: Array | None = None) -> None:
        """Adopt a new design, if it holds what it was asked to. ``shares`` is its coverage, if that was measured."""
        self._adopt(design)
        if is_uncertain(design.form.plant) and not design.form.plant.covers_its_error:
            warn(
                f"this {type(self).__name__} takes the model to be exact, so its guarantee does not cover the modes' "
                "vertices, gain_error or nonlinearity; RobustMPC and a certified OutputFeedbackMPC do"
            )
        require_cover(design.stated, self._domains(), design.cover, self._advice, self._engine.options.softens)
        warn_of_loss(design.form, self._domains(), design.sets.simplification, shares, self._advice)

    @property
    def settings(self) -> dict[str, Any]:
        """The design's settings, with defaults filled in."""
        return deepcopy(self._design.settings)

    @property
    def scenario(self) -> dict[str, Any]:
        """What the ``[scenario]`` of a problem file gave, by its keys."""
        scenario = self._design.cover.stated or self._design.cover.scenario
        return {
            key: deepcopy(part) for key, part in (scenario._asdict() if scenario else {}).items() if part is not None
        }

    @property
    def ranges(self) -> tuple[Array, Array]:
        """The lower and upper *working range* of each state, and -inf or inf where the design needed none.

        The sets have to be bounded, so the design chooses such a range for a state that the limits leave free. To widen
        it, design again with a state farther out in ``cover``.
        """
        form = self._design.form
        high, negative_low = np.where(form.placement.ranges.is_working, form.placement.ranges.bounds, np.inf)[
            :, : form.n_states
        ]
        if form.plant.hides_states:
            middle, half = form.modes[0].centre_pair[: form.n_states], form.modes[0].given_unit[: form.n_states]
            low, high = (form.plant.shown(middle + sign * half) for sign in (-1, 1))
            is_free = (
                form.plant.shown(form.placement.ranges.is_working[:, : form.n_states].sum(axis=0, dtype=float)) > 0
            )
            return np.where(is_free, low, -np.inf), np.where(is_free, high, np.inf)
        return -negative_low, high

    @property
    def solver(self) -> str:
        """The name of the solver. Assign a name or a solver object to swap it; no set is recomputed."""
        return self._solver.name

    @solver.setter
    def solver(self, solver: str | QPSolver | None) -> None:
        self._solver = self._resolve(solver)
        self._stepper.engine = self._engine.renewed(self._solver)

    def _resolve(self, solver: str | QPSolver | None) -> QPSolver:
        try:
            return get_solver(solver)
        except BackendError as error:
            raise (ModelError if isinstance(error, ValueError) else SolverError)(str(error)) from error

    @property
    def on_early_switch(self) -> str:
        """What an early or forbidden switch does: "raise" a :class:`DwellTimeError`, or "continue".

        A stay past ``max_dwell``, a switch with too little notice and a broken announcement count alike. To continue is
        to carry on while the QP stays feasible, with the plan and the run flagged.
        """
        return self._on_early_switch

    @on_early_switch.setter
    def on_early_switch(self, choice: str) -> None:
        self._on_early_switch = as_choice(choice, "on_early_switch", ("raise", "continue"))
        self._engine.options = replace(self._engine.options, raises_on_early_switch=choice == "raise")

    @property
    def on_infeasible(self) -> str:
        """What a step does that has no guaranteed input: "raise" an :class:`InfeasibleError`, or "soften".

        To soften is to keep the inputs' limits and rates, and to widen the other limits and the safe sets by the least
        factor that leaves a plan. The plan and the run are flagged. The guarantee resumes once that factor is 1.
        """
        return self._on_infeasible

    @on_infeasible.setter
    def on_infeasible(self, choice: str) -> None:
        self._on_infeasible = self._as_on_infeasible(choice)
        self._engine.options = replace(self._engine.options, softens=choice == "soften")

    def _as_on_infeasible(self, choice: str) -> str:
        if as_choice(choice, "on_infeasible", ("raise", "soften")) == "soften" and not self._can_soften:
            raise ModelError(f"{type(self).__name__} cannot soften its limits; the other controllers can")
        return choice

    @property
    def elapsed(self) -> int:
        """The samples that :meth:`step` and :meth:`skip` have counted in the current mode."""
        return self._stepper.memory.elapsed

    @property
    def switches(self) -> int:
        """The switches that :meth:`step` has seen."""
        return self._stepper.memory.switches

    @property
    def last_input(self) -> Array | None:
        """The input of the last sample, from which rates count. Assign to it if another one was applied."""
        last = self._stepper.memory.last_input
        return None if last is None else last.copy()

    @last_input.setter
    def last_input(self, applied: ArrayLike | None) -> None:
        if applied is not None:
            self._stepper.memory = self._stepper.memory._replace(last_input=as_last_input(self._plant, applied))

    @property
    def last_plan(self) -> Plan | None:
        """The plan behind the last input from :meth:`step`, with its flags."""
        return self._stepper.plan

    def dwell_time(self, mode: int | str, switches: int = 0) -> int:
        """Return the least number of steps that a mode has to last for the guarantee to hold.

        Parameters
        ----------
        mode : int or str
            The mode, by its index from 0 or by its name.
        switches : int
            The number of switches so far. It matters only for the paper's controllers and the baselines.

        Returns
        -------
        int
            The dwell time, in steps.

        Examples
        --------
        >>> from switchmpc import MaximalDomainMPC
        >>> from switchmpc_demos.plants import cart
        >>> MaximalDomainMPC(cart()).dwell_time("loaded")
        5
        """
        return self._graph.least_stay(self._graph.index(mode), as_count(switches, "switches", least=0))

    def evaluate(
        self,
        x: ArrayLike,
        mode: int | str | None = None,
        elapsed: int = 0,
        switches: int = 0,
        *,
        reference: ArrayLike | None = None,
        output_reference: ArrayLike | None = None,
        last_input: ArrayLike | None = None,
        upcoming: Announcement | None = None,
    ) -> Plan:
        """Solve one step's problem and return the whole plan. The counters of :meth:`step` are left alone.

        Parameters
        ----------
        x : array_like
            The state.
        mode : int or str
            The mode. A plant with one mode needs none.
        elapsed : int
            The steps since the last switch.
        switches : int
            The number of switches so far. It matters only for the paper's controllers and the baselines.
        reference, output_reference : array_like, optional
            As for :meth:`step`. A reference counts as new.
        last_input : array_like, optional
            The input at the last step, from which rates count.
        upcoming : tuple, optional
            As for :meth:`step`.

        Returns
        -------
        Plan
            The input and the prediction. Infeasibility and a solver's failure are reported in it, and not raised.

        Raises
        ------
        ModelError
            If an argument has the wrong size, or the mode is unknown.

        Examples
        --------
        >>> from switchmpc import MaximalDomainMPC
        >>> from switchmpc_demos.plants import cart
        >>> mpc = MaximalDomainMPC(cart())
        >>> mpc.evaluate([1, 0], "empty").feasible, mpc.evaluate([2, 1.5], "empty").status
        (True, 'infeasible')
        """
        if type(elapsed) is not int or type(switches) is not int or elapsed < 0 or switches < 0:
            elapsed, switches = as_count(elapsed, "elapsed", least=0), as_count(switches, "switches", least=0)
        given = None if reference is None and output_reference is None else self._reference(reference, output_reference)
        last = None if last_input is None else as_last_input(self._design.form.plant, last_input)
        return self._engine.evaluate(x, mode, elapsed, switches, given, last, as_upcoming(self._plant, upcoming))

    def verify(self) -> Certificate:
        """Check by LP each condition that the guarantee rests on. The check shares no code with the design.

        Returns
        -------
        Certificate
            The guarantee, and each condition with its margin. It counts as true if all hold.

        Examples
        --------
        >>> from switchmpc import MaximalDomainMPC
        >>> from switchmpc_demos.plants import cart
        >>> MaximalDomainMPC(cart()).verify().ok
        True
        """
        form = self._design.form
        with Checker(form.unit, form.modes[0]) as checker:
            check_centres(checker, form)
            guarantee = self._check(checker)
        return Certificate(guarantee + error_caveats(self._design), tuple(checker.conditions))

    def stress(
        self,
        depth: int | None = None,
        *,
        steps: int | None = None,
        random_runs: int = 2,
        max_starts: int | None = None,
        references: bool = True,
        seed: int = 0,
        executor: Executor | None = None,
    ) -> StressReport:
        """Run closed loops from the vertices of every domain, under the hardest switching.

        A design that covers an error of its model meets that too. In half of the runs each step takes the corner model
        that throws the state farthest out, and in the others a random or a fixed one.

        Parameters
        ----------
        depth : int, optional
            Every admissible sequence of modes of this many steps is run. Left out, it is the greatest depth with at
            most 8 sequences from each mode, but deep enough for one switch.
        steps : int, optional
            The length of each run. Each sequence goes on at random. Left out, it is ``depth + 20``.
        random_runs : int
            More runs from each start, under switching that is random throughout.
        max_starts : int, optional
            The most vertices for each mode, chosen at random where there are more. Left out, it is 100, or 8 for an
            implicit domain.
        references : bool
            Whether each start also gets that many runs, and at least one, under references that jump at random. This
            applies if the controller follows references.
        seed : int
            The same seed gives the same report on any executor.
        executor : concurrent.futures.Executor, optional
            Where to run. Left out, it is this process.

        Returns
        -------
        StressReport
            What was tried, and each run that failed. It counts as true if none did.

        Raises
        ------
        ModelError
            If the depth gives more than 100,000 sequences.

        Examples
        --------
        >>> from switchmpc import MaximalDomainMPC
        >>> from switchmpc_demos.plants import cart
        >>> MaximalDomainMPC(cart()).stress(max_starts=2).ok
        True
        """
        plan = StressPlan(depth, steps, random_runs, max_starts, bool(references), seed)
        domains = self._users_sets(self._domains())
        return stress(self._engine, domains, partial(Run, system=self._system), plan, executor)

    def coverage(self, rays: int = 24, seed: int = 0) -> list[Coverage]:
        """Measure how far each domain reaches, as a share of the most that any controller could.

        The reach is measured in random directions from a steady state of the mode. What is possible comes from an upper
        bound on all controllers, without disturbance, so the true shares can only be larger. If the design covers
        an error of the model, the bound knows the models at its corners.

        Parameters
        ----------
        rays : int
            The number of directions.
        seed : int
            The same seed gives the same directions.

        Returns
        -------
        list of Coverage
            The least and the median share, for each mode.

        Examples
        --------
        >>> from switchmpc import MaximalDomainMPC
        >>> from switchmpc_demos.plants import cart
        >>> all(each.median > 0.95 for each in MaximalDomainMPC(cart()).coverage(rays=4))
        True
        """
        rays, seed = as_count(rays, "rays", most=10_000), as_count(seed, "seed", least=0)
        design = self._design
        form = without_error_ranges(design.form, design.cover)
        return coverage(form, self._domains(), rays, seed, design.form.plant.covers_its_error)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the design to one ``.npz`` file, which :func:`switchmpc.load` opens without designing again.

        Parameters
        ----------
        path : str or path
            The file to write. It is replaced atomically.

        Raises
        ------
        OSError
            If the file cannot be written.

        Examples
        --------
        >>> from switchmpc import MaximalDomainMPC
        >>> from switchmpc_demos.plants import cart
        >>> MaximalDomainMPC(cart()).save("cart.npz")
        """
        times = [mode.dt for mode in self._system.modes]
        write_design(
            path,
            self._design,
            plant_of(self._system).graph,
            times,
            kind=self.kind,
            solver=self.solver,
            on_early_switch=self.on_early_switch,
            on_infeasible=self.on_infeasible,
        )

    def to_mat(self, path: str | PathLike[str]) -> None:
        """Write the design's sets to a MATLAB file, each as a struct with the ``A`` and ``b`` of MPT3.

        Parameters
        ----------
        path : str or path
            The file to write. It is replaced atomically.

        Raises
        ------
        OSError
            If the file cannot be written.

        Examples
        --------
        >>> from switchmpc import MaximalDomainMPC
        >>> from switchmpc_demos.plants import cart
        >>> MaximalDomainMPC(cart()).to_mat("sets.mat")
        """
        write_sets_mat(path, self._system.mode_names, self._exported_sets())

    def _exported_sets(self) -> dict[str, Any]:
        return {"domain": [self._shown(mode, domain) for mode, domain in enumerate(self._domains())]}

    def domain(self, mode: int | str | None = None, last_input: ArrayLike | None = None) -> Any:
        """Return the safe starts in a mode: those from which the guarantee holds, whatever is announced then.

        Parameters
        ----------
        mode : int or str
            The mode at the start. A plant with one mode needs none.
        last_input : array_like, optional
            With limits or weights on rates, or with delays, the safe starts depend on the input before the start. Left
            out, that is the steady input that the design is built about, which printing the controller shows.

        Returns
        -------
        Polyhedron or ImplicitSet
            The set. A design with implicit sets gives an :class:`ImplicitSet`.

        Raises
        ------
        ModelError
            If the mode is unknown.

        Examples
        --------
        >>> from switchmpc import MaximalDomainMPC
        >>> from switchmpc_demos.plants import cart
        >>> mpc = MaximalDomainMPC(cart())
        >>> [1, 0.5] in mpc.domain("loaded"), [1, 1.5] in mpc.domain("loaded")
        (True, False)
        """
        index = self._graph.index(mode)
        return self._public(index, self._domains()[index], last_input)

    def _in_users_terms(self, mode: int, given: AnySet, last_input: object = None) -> Shape | Shadow:
        form = self._design.form
        return users_set(form.modes[mode], given, as_last_input(form.plant, last_input))

    def _shown(self, mode: int, given: AnySet, last_input: object = None) -> Shape | Shadow:
        return self._design.explicit_view(self._in_users_terms(mode, given, last_input))

    def _public(self, mode: int, given: AnySet, last_input: object = None) -> Any:
        own, captions = self._in_users_terms(mode, given, last_input), self._plant.shown_labels.captions
        if isinstance(own, Shadow) and self._design.shown_explicitly:
            return deferred_polyhedron(own, partial(self._design.explicit_view, own), captions)
        return public_set(own, captions)

    def _users_sets(self, sets: Sequence[AnySet]) -> list[Shape | Shadow]:
        return [users_set(mode, each) for mode, each in zip(self._design.form.modes, sets, strict=True)]

    @abstractmethod
    def schedule(self, mode: int | str, switches: int = 0) -> Schedule:
        """Return which set each predicted state must lie in, at each step after a switch.

        Parameters
        ----------
        mode : int or str
            The mode, by its index from 0 or by its name.
        switches : int
            The number of switches so far. It matters only for the paper's controllers and the baselines.

        Returns
        -------
        Schedule
            The table of horizons and state constraints. It prints as the paper's Table 1.

        Examples
        --------
        >>> from switchmpc import VariableHorizonMPC
        >>> from switchmpc_demos.plants import two_mode
        >>> VariableHorizonMPC(two_mode(), n_min=5, n_max=7).schedule(0).horizons
        [7, 6, 5]
        """

    @abstractmethod
    def prepare(self) -> None:
        """Build the QPs now, and not on their first use. Call this before a real-time loop.

        Examples
        --------
        >>> from switchmpc import MaximalDomainMPC
        >>> from switchmpc_demos.plants import cart
        >>> MaximalDomainMPC(cart()).prepare()
        """

    @abstractmethod
    def _domains(self) -> list[AnySet]: ...

    @abstractmethod
    def _check(self, checker: Checker) -> str:
        """Check the conditions, and return what they guarantee."""

    @classmethod
    def _restored(cls, system: SwitchedSystem, design: Design, on_early_switch: str) -> Self:
        controller = cls.__new__(cls)
        Controller.__init__(controller, system, None, on_early_switch, "raise")
        controller._adopt(design)  # noqa: SLF001
        return controller

    def __repr__(self) -> str:
        return summary(type(self).__name__, self._design, self.solver, self._users_sets(self._domains()))


# The ways to a controller's private parts, which keep them out of its public names.
def restored(kind: type[Controller], system: SwitchedSystem, design: Design, on_early_switch: str) -> Controller:
    return kind._restored(system, design, on_early_switch)  # noqa: SLF001


def starts_of(controller: Controller) -> Callable[[int, int], Array]:
    """Return the map from a mode and a count to that many points on the edge of its domain."""
    domains = controller._users_sets(controller._domains())  # noqa: SLF001
    return lambda mode, count: edge_starts(domains[mode], mode, count, 0)
