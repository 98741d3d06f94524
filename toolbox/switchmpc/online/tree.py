"""The tree of mode sequences, and its min-max cone program."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from switchmpc_solvers import QPAnswer, QPSolver, Status
from switchmpc_solvers.cone import ConeProgram

from .. import tolerances
from ..arrays import Array
from ..form.lqr import weight_root
from ..form.standard import Form
from ..form.walks import Nodes
from ..geometry.body import Body
from .memory import Memory, Situation
from .plan import OPTIMAL, Plan, in_users_terms, plan_without_input
from .store import QPStore
from .targets import TargetBook


class _Node(NamedTuple):
    phase: int
    depth: int
    parent: int


class TreeProgram:
    """Each node has the input ``K x + unit * v``, and a bound on the root of the worst cost from its siblings on.

    Roots of costs are homogeneous of degree one, so the program is solved for a state scaled to size 1.
    """

    def __init__(
        self,
        form: Form,
        phases: Nodes,
        root: int,
        horizon: int,
        terminal: list[Body],
        domain: Body,
        weights: Sequence[Array],
    ) -> None:
        nodes = [_Node(root, 0, -1)]
        for index, node in enumerate(nodes):
            if node.depth + 1 < horizon:
                nodes += [_Node(later, node.depth + 1, index) for later in phases.after[node.phase]]
        self._nodes, self._modes = nodes, [form.modes[phases.modes[node.phase]] for node in nodes]
        # Bodies made anew from their rows give the same bits after a design is saved and loaded.
        self.mode, self._domain = self._modes[0], Body(domain.H)
        self._weights = weights or [form.modes[mode].P for mode in phases.modes]
        states, inputs = form.size, form.n_inputs
        moves = states + inputs * len(nodes)
        # One bound for the root, and one for the children of each inner node.
        width = moves + 1 + sum(node.depth + 1 < horizon for node in nodes)
        cost_unit = np.sqrt(np.diag(self.mode.P) @ self._domain.extent**2) or 1.0
        ends = [Body(np.vstack([terminal[later].H for later in after])).reduced() for after in phases.after]
        reached: list[Array] = []
        rows, cones = [], []
        for index, (node, mode) in enumerate(zip(nodes, self._modes, strict=True)):
            x = reached[node.parent] if index else np.eye(states, width)
            u = mode.K @ x + mode.U.extent[:, None] * np.eye(inputs, width, states + index * inputs)
            reached.append(mode.A @ x + mode.B @ u)
            pair = np.vstack([x, u])
            rows += [mode.step_rows @ pair, mode.X.H @ x] if index else [mode.step_rows @ pair]
            if node.depth + 1 < horizon:
                rest = np.eye(1, width, moves + 1 + index)
            else:
                rows.append(ends[node.phase].H @ reached[-1])
                rest = weight_root(self._weights[node.phase]) @ reached[-1] / cost_unit
            bound = np.eye(1, width, moves + 1 + node.parent)
            cones.append(np.vstack([bound, weight_root(mode.weight) @ pair / cost_unit, rest]))
        linear, conic = np.vstack(rows), np.vstack(cones)
        self._linear, self._conic = linear[:, :states].copy(), conic[:, :states].copy()
        objective = np.eye(1, width, moves)[0, states:]
        self._program = ConeProgram(
            objective, linear[:, states:moves].copy(), conic[:, states:], [len(cone) for cone in cones]
        )

    def solve(self, x: Array) -> QPAnswer:
        size = min(self._domain.gauge(x), 1.0)
        if size < tolerances.LEAST_LEVEL:
            return QPAnswer(Status.OPTIMAL, np.zeros(self.mode.B.shape[1] * len(self._nodes)))
        h = min(1 / size, tolerances.LOOSEST_CONE_BOUND) - self._linear @ x / size
        if h.min() < -(tolerances.LOOSEST_BOUND**2):
            return QPAnswer(Status.INFEASIBLE, None)
        answer = self._program.solve(h, self._conic @ x / size)
        return answer if answer.x is None else answer._replace(x=answer.x * size)

    def first_input(self, x: Array, moves: Array) -> Array:
        return self.mode.K @ x + self.mode.U.extent * moves[: self.mode.B.shape[1]]

    def forecast(self, z: Array, moves: Array | None, target: Array | None) -> tuple[Array, Array, float]:
        shifts = np.zeros(len(self._nodes)) if moves is None else moves.reshape(len(self._nodes), -1)
        states, inputs, last = [z], [], -1
        reached: list[tuple[Array, float]] = []
        worst = 0.0
        for index, (node, mode) in enumerate(zip(self._nodes, self._modes, strict=True)):
            state, cost = reached[node.parent] if index else (z, 0.0)
            u = mode.K @ state + mode.U.extent * shifts[index]
            following = mode.A @ state + mode.B @ u
            pair = np.concatenate([state, u])
            reached.append((following, cost + float(pair @ mode.weight @ pair)))
            if node.depth == self._nodes[-1].depth:
                worst = max(worst, reached[-1][1] + float(following @ self._weights[node.phase] @ following))
            if node.parent == last:
                states.append(following)
                inputs.append(u)
                last = index
        return np.array(states), np.array(inputs), worst


class TreePolicy:
    """The online side of min-max MPC. ``layers[k][phase]`` reaches the terminal sets in ``k`` steps, whatever comes."""

    def __init__(self, store: QPStore, solver: QPSolver) -> None:
        self._design = design = store.design
        self.phases, self._targets = Nodes(design.form.graph), TargetBook(store)
        self.layers = [design.named_sets[f"layer_{depth}"] for depth in range(design.n_max[0] + 1)]
        self._programs: dict[int, TreeProgram] = {}

    def program(self, phase: int) -> TreeProgram:
        if phase not in self._programs:
            design, layers = self._design, self.layers
            self._programs[phase] = TreeProgram(
                design.form, self.phases, phase, len(layers) - 1, layers[0], layers[-1][phase], design.terminal_weights
            )
        return self._programs[phase]

    def forget(self) -> None:
        """There are no warm starts."""

    def decide(self, z: list[float], now: Memory, reference: None, cold: bool) -> tuple[Plan, Situation]:
        program, state = self.program(self.phases.number(now.mode, now.elapsed)), np.array(z)
        _, moves, relaxation, error = program.solve(state)
        if moves is None:
            return plan_without_input(1.0, z, program, error), now.situation
        plan = Plan(OPTIMAL, program.first_input(state, moves), 1.0, z, program, moves)
        plan.relaxation = relaxation
        return in_users_terms(plan, self._targets.nearest(now.mode, None), self._design.form.is_linear), now.situation
