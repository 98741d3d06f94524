"""A reconstruction of the baseline of Ong, Wang and Dehghan (2016)."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from switchmpc_solvers import QPSolver

from .. import limits
from ..arrays import as_count
from ..errors import CollapseError, ComplexityError, ModelError
from ..form.lqr import is_definite
from ..form.walks import Nodes
from ..geometry.body import stacked
from ..geometry.simplify import Simplifier
from ..model.mode import Mode
from ..model.system import PerMode, SwitchedSystem
from ..online.conditions import KEEPS, converges
from ..online.design import Design
from ..online.schedule import Schedule
from ..sets.checker import Checker
from ..sets.dwell_invariant import unstable_advice
from ..sets.families import Sets
from ..sets.funnel import AnySet
from ..sets.invariant import Edge, invariant_family
from ..sets.lyapunov import cost_bounds
from ..sets.predecessor import pre
from .base import Controller


class MinMaxMPC(Controller):
    """A baseline, reconstructed after Ong, Wang and Dehghan (2016). It plans over a tree of mode sequences.

    At each step it solves this second-order cone program::

        minimise    the worst cost over all mode sequences that the dwell times allow
        subject to  the model and the limits along each sequence, with the same inputs until two sequences part
                    each last state in a set that the LQRs keep invariant under switching

    A plan's ``cost`` is the worst case, and its ``states`` and ``inputs`` follow the branch with no switch.

    **Guarantee.** From a start in :meth:`domain`, the limits hold for ever under all switching that keeps the dwell
    times. The state converges if a quadratic terminal cost bounds that of the LQRs under all switching. Where none
    exists, it is the last mode's ``P``, and the certificate claims the limits alone.

    Parameters
    ----------
    system : SwitchedSystem or Mode
        The plant.
    horizon : int or list of int
        The depth of the tree. It is the same in all modes, since a tree that is cut short at a switch would not stay
        feasible.
    max_facets : int, optional
        Sets with more inequalities are replaced by slightly smaller ones with fewer.
    cover, on_early_switch
        As for :class:`MaximalDomainMPC`.
    solver : str, optional
        It can only be "clarabel".
    on_infeasible : {"raise"}
        This controller cannot soften its limits.

    Raises
    ------
    ModelError
        If the plant or a setting does not suit this controller.
    DesignError
        If no safe sets are found, or they do not hold ``cover``.

    Examples
    --------
    >>> from switchmpc import MinMaxMPC
    >>> from switchmpc_demos.plants import two_mode
    >>> MinMaxMPC(two_mode(), horizon=3).evaluate([1, 0], 0).feasible
    True
    """

    kind = "min-max"

    def __init__(
        self,
        system: SwitchedSystem | Mode,
        horizon: PerMode = 5,
        *,
        max_facets: int | None = None,
        cover: ArrayLike | None = None,
        solver: str | QPSolver | None = None,
        on_early_switch: str = "raise",
        on_infeasible: str = "raise",
    ) -> None:
        super().__init__(system, solver, on_early_switch, on_infeasible, cover)
        horizons = self._graph.per_mode(horizon, "horizon", limits.HORIZON)
        if len(set(horizons)) > 1:
            raise ModelError(f"MinMaxMPC needs the same horizon in all modes; got {horizons}")
        form = self._form(shared=True)
        phases, simplify = Nodes(form.graph), Simplifier(form.size, max_facets)
        if (nodes := phases.largest_tree(horizons[0])) > limits.TREE_NODES:
            raise ComplexityError(
                f"the tree has {nodes} nodes or more, above the limit of {limits.TREE_NODES}; shorten the horizon"
            )
        modes = [form.modes[mode] for mode in phases.modes]
        edges = [Edge(phase, modes[phase].closed, later) for phase, after in enumerate(phases.after) for later in after]
        try:
            layers = [invariant_family([mode.admissible(mode.K) for mode in modes], edges)]
        except (CollapseError, ComplexityError) as error:
            raise type(error)(f"the tree has no terminal sets: {error}. {unstable_advice(form)}") from None
        for _ in range(horizons[0]):
            targets = [stacked([layers[-1][later] for later in after]) for after in phases.after]
            layers.append([pre(mode, target, mode.X, simplify) for mode, target in zip(modes, targets, strict=True)])
        weights = cost_bounds(modes, phases.after)
        named = {f"layer_{depth}": layer for depth, layer in enumerate(layers)}
        settings = {"horizon": horizons, "max_facets": simplify.chosen_facets}
        sets = Sets(form, (), simplification=simplify.error)
        self._accept(Design.on(sets, settings, horizons, named_sets=named, terminal_weights=weights, cover=self._cover))

    def _resolve(self, solver: str | QPSolver | None) -> QPSolver:
        resolved = super()._resolve("clarabel" if solver is None else solver)
        if resolved.name != "clarabel":
            raise ModelError(f"MinMaxMPC solves cone programs, so its solver is 'clarabel', not {resolved.name!r}")
        return resolved

    def _domains(self) -> list[AnySet]:
        policy = self._engine.policy
        return [policy.layers[-1][policy.phases.number(mode, 0)] for mode in range(len(self._system.modes))]

    def schedule(self, mode: int | str, switches: int = 0) -> Schedule:
        as_count(switches, "switches", least=0)
        column = ("X",) * (self._design.n_max[0] - 1) + ("T",)
        return Schedule((column,) * self._engine.policy.phases.modes.count(self._graph.index(mode)))

    def prepare(self) -> None:
        for phase in range(len(self._engine.policy.phases.modes)):
            self._engine.policy.program(phase)

    def _check(self, checker: Checker) -> str:
        weights, form = self._design.terminal_weights, self._design.form
        phases, layers = self._engine.policy.phases, self._engine.policy.layers
        for phase, after in enumerate(phases.after):
            index = phases.modes[phase]
            checker.mode = mode = form.modes[index]
            who = f"{self._graph.describe(index)} after {phase - phases.number(index, 0)}"
            targets = [np.vstack([layer[later].H for later in after]) for layer in layers]
            checker.invariant_under(f"{who}: the terminal family", layers[0][phase].H, mode.K, targets[0])
            for depth in range(1, len(layers)):
                name = f"{who}: F[{depth}] in Pre(F[{depth - 1}] of all that may follow)"
                checker.steps_into(name, layers[depth][phase].H, targets[depth - 1])
            for later in after if weights else ():
                following = form.modes[phases.modes[later]]
                name = f"{who}: the terminal cost falls by the stage cost of mode {phases.modes[later]}"
                checker.cost_falls(name, following, following.K, weights[phase], weights[later])
        # With a weight of zero, a falling cost need not mean a falling state.
        return converges(self._design) if weights and all(is_definite(mode.weight) for mode in form.modes) else KEEPS
