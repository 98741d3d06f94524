"""A reconstruction of the baseline of Ong, Wang and Dehghan (2016)."""

from __future__ import annotations

import numpy as np

from switchmpc_solvers import QPSolver

from .. import limits
from ..arrays import as_count
from ..errors import CollapseError, ComplexityError, ModelError
from ..geometry.body import Body, stacked
from ..geometry.polyhedron import Polyhedron
from ..geometry.simplify import Simplifier
from ..model.system import PerMode, SwitchedSystem
from ..sets.certificate import Checker
from ..sets.dwell_invariant import unstable_advice
from ..sets.invariant import Edge, invariant_family
from ..sets.lyapunov import cost_bounds
from ..sets.predecessor import pre
from .base import Controller
from .conditions import CONVERGES, KEEPS
from .design import Design
from .plan import OPTIMAL, Plan, plan_without_input
from .schedule import Schedule
from .tree import Phases, TreeProgram


class MinMaxMPC(Controller):
    """Minimises the worst cost over the tree of all mode sequences that the dwell times allow.

    Each step is a second-order cone program, so the solver is always Clarabel. A plan's ``cost`` is the
    worst case, and its ``states`` and ``inputs`` follow the branch with no switch. The horizon is the
    same in all modes, since a tree that is cut short at a switch would not stay feasible.

    The terminal cost bounds that of the LQRs under all switching, which proves convergence. Where no
    quadratic bound exists it is the last mode's ``P``, and the certificate claims the constraints alone.

    Examples
    --------
    >>> from switchmpc_demos.plants import two_mode
    >>> MinMaxMPC(two_mode(), horizon=3).evaluate([1, 0], 0).feasible
    True
    """

    kind = "min-max"

    def __init__(
        self,
        system: SwitchedSystem,
        horizon: PerMode = 5,
        *,
        max_facets: int | None = None,
        solver: str | QPSolver | None = None,
        on_early_switch: str = "raise",
    ) -> None:
        super().__init__(system, solver, on_early_switch)
        horizons = system._rules.per_mode(horizon, "horizon", limits.HORIZON)
        if len(set(horizons)) > 1:
            raise ModelError(f"MinMaxMPC needs the same horizon in all modes; got {horizons}")
        phases, simplify = Phases(system), Simplifier(system.n_states, max_facets)
        if (nodes := phases.largest_tree(horizons[0])) > limits.TREE_NODES:
            raise ComplexityError(
                f"the tree has {nodes} nodes or more, above the limit of {limits.TREE_NODES}; shorten the horizon"
            )
        modes = [system.modes[mode] for mode in phases.modes]
        edges = [
            Edge(phase, modes[phase]._closed, later) for phase, after in enumerate(phases.after) for later in after
        ]
        try:
            layers = [invariant_family([mode._admissible(mode.K) for mode in modes], edges)]
        except (CollapseError, ComplexityError) as error:
            raise type(error)(f"the tree has no terminal sets: {error}. {unstable_advice(system)}") from None
        for _ in range(horizons[0]):
            targets = [stacked([layers[-1][later] for later in after]) for after in phases.after]
            layers.append([pre(mode, target, mode._X, simplify) for mode, target in zip(modes, targets, strict=True)])
        weights = cost_bounds(modes, phases.after)
        named = {f"layer_{depth}": layer for depth, layer in enumerate(layers)}
        settings = {"horizon": horizons, "max_facets": simplify.chosen_facets}
        self._adopt(
            Design(
                settings,
                system._rules.stages,
                horizons,
                horizons,
                simplification=simplify.error,
                named_sets=named,
                terminal_weights=weights,
            )
        )

    def _adopt(self, design: Design) -> None:
        super()._adopt(design)
        self._phases, self._horizon = Phases(self._system), design.n_max[0]
        # layers[k][phase] holds the states that can reach the terminal sets in k steps, whatever comes.
        self._layers: list[list[Body]] = [design.named_sets[f"layer_{depth}"] for depth in range(self._horizon + 1)]

    def _resolve(self, solver: str | QPSolver | None) -> QPSolver:
        resolved = super()._resolve("clarabel" if solver is None else solver)
        if resolved.name != "clarabel":
            raise ModelError(f"MinMaxMPC solves cone programs, so its solver is 'clarabel', not {resolved.name!r}")
        return resolved

    def domain(self, mode: int | str) -> Polyhedron:
        return self._system._public(self._layers[-1][self._phases.of(self._rules.index(mode), 0)])

    def schedule(self, mode: int | str, switches: int = 0) -> Schedule:
        as_count(switches, "switches", least=0)
        return Schedule((("X",) * (self._horizon - 1) + ("T",),) * self._system.dwell[self._rules.index(mode)])

    def prepare(self) -> None:
        for phase in range(len(self._phases.modes)):
            self._program(phase)

    def _program(self, phase: int) -> TreeProgram:
        key = (phase, 0, False)
        if key not in self._problems:
            self._problems[key] = TreeProgram(
                self._system,
                self._phases,
                phase,
                self._horizon,
                self._layers[0],
                self._layers[-1][phase],
                self._design.terminal_weights,
            )
        return self._problems[key]

    def _plan(self, x: list[float], mode: int, elapsed: int, switches: int, level: float, cold: bool) -> Plan:
        program, state = self._program(self._phases.of(mode, elapsed)), np.array(x)
        _, moves, relaxation, error = program.solve(state)
        if moves is None:
            return plan_without_input(level, x, program, error)
        plan = Plan(OPTIMAL, program.first_input(state, moves), level, x, program, moves)
        plan.relaxation = relaxation
        return plan

    def _check(self, checker: Checker) -> str:
        weights = self._design.terminal_weights
        for phase, after in enumerate(self._phases.after):
            index = self._phases.modes[phase]
            mode, who = (
                self._system.modes[index],
                f"{self._rules.describe(index)} after {phase - self._phases.of(index, 0)}",
            )
            targets = [np.vstack([layer[later].H for later in after]) for layer in self._layers]
            checker.invariant_under(f"{who}: the terminal family", self._layers[0][phase].H, mode, mode.K, targets[0])
            for depth in range(1, self._horizon + 1):
                name = f"{who}: F[{depth}] in Pre(F[{depth - 1}] of all that may follow)"
                checker.steps_into(name, self._layers[depth][phase].H, mode, targets[depth - 1])
            for later in after if weights else ():
                following = self._system.modes[self._phases.modes[later]]
                name = f"{who}: the terminal cost falls by the stage cost of mode {self._phases.modes[later]}"
                checker.cost_falls(name, following, following.K, weights[phase], weights[later])
        return CONVERGES if weights else KEEPS
