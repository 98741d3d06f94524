"""Implicit sets, as the blocks that they are made of.

Such a set holds the states that have a *leg*: a plan that keeps a mode's limits and ends in its core. The leg's moves
are auxiliary variables. At each step at which a switch may come, a leg may branch into legs of the next modes.
All legs of a mode share its limits and its core. Each adds only the room that it leaves of their rows.
A leg through a brief mode, or through the steps of a notice, may end in a switch in place of a core.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .. import limits, tolerances
from ..arrays import Array
from ..errors import CollapseError, ComplexityError
from ..form.lqr import feedback_cost, powers, weight_under
from ..form.rows import Kind
from ..form.standard import ModeForm
from ..geometry.body import Body, tightened_rows
from ..geometry.lifted import Lifted
from .disturbance import FILLED, Disturbance
from .funnel import AnySet
from .join import Join
from .transfers import Path, path_from

_KEPT_SETS = 64


class Tube(NamedTuple):
    """What earlier steps may have added to a state: an ``offset``, and disturbances, each through a stack of maps."""

    offset: Array
    echoes: tuple[tuple[Disturbance, Array], ...] = ()

    @property
    def is_empty(self) -> bool:
        return not self.echoes and not self.offset.any()

    def scaled(self, factor: float) -> Tube:
        return Tube(self.offset * factor, tuple((W, maps * factor) for W, maps in self.echoes))

    def width(self, rows: Array) -> Array:
        """Return the most that the disturbances add to each row."""
        total = np.zeros(len(rows))
        for W, maps in self.echoes if len(rows) else ():
            for matrix in maps:
                total += W.support(rows @ matrix)
        return total


class Exit(NamedTuple):
    """A switch to the ``plans`` of another mode, which adds ``shift`` to the state.

    ``feedforward`` carries the old centre over, with a row for each of the first steps, or with none. With a notice,
    the exit is to plans of the same mode, which lead through the notice and then take the switch.
    """

    plans: Plans
    shift: Array
    feedforward: Array


@dataclass(frozen=True, eq=False)
class Leg:
    """The plan from step ``first`` of a stay into the core.

    ``limit_bounds`` has the bound of each limit at each step, and ``core_bounds`` that of each row of the core. They
    are 1, less what disturbances take, and less the ``offsets``. Those are what a move of the centre adds to ``[z, v]``
    at each step, and to the end. ``branches`` has a tree for each step from the entry on. The variables are a change
    of the joined steady state, the moves, and then those of each tree.
    """

    plans: Plans
    first: int
    limit_bounds: Array
    core_bounds: Array
    offsets: Array
    branches: tuple[Tree, ...]

    @cached_property
    def lifted(self) -> Lifted:
        """All its rows as one matrix, on the state and the joined steady state."""
        plans, join = self.plans, self.plans.join
        (size, inputs), own = plans.mode.B.shape, plans.own_variables(self.first)
        known = size + join.width
        rows = len(self.core_bounds) + len(join.own_rows[1]) + self.limit_bounds.size
        rows += sum(len(tree.lifted.b) for tree in self.branches)
        columns = known + plans.variables(self.first)
        if rows * columns > limits.QP_ENTRIES:
            raise ComplexityError(
                f"implicit sets need {rows * columns} entries, above the limit of {limits.QP_ENTRIES}; allow fewer "
                "transitions, or use a longer sampling time"
            )

        axes = np.eye(known + own)
        state, joined, moves = axes[:size], axes[size:known] + axes[known:][: join.width], axes[known + join.width :]
        matrix, bounds, row, column = np.zeros((rows, columns)), np.ones(rows), 0, len(axes)

        def append(block: Array) -> slice:
            nonlocal row
            place, row = slice(row, row + len(block)), row + len(block)
            matrix[place, : len(axes)] = block
            return place

        trees = dict(zip(reversed(range(plans.entry + plans.forks)), reversed(self.branches), strict=False))

        def branch_at(step: int) -> None:
            nonlocal column
            if step in trees:
                H, G, b = trees[step].lifted
                place = append(H @ np.vstack([state, joined]))
                matrix[place, column : column + G.shape[1]], bounds[place] = G, b
                column += G.shape[1]

        for step, limit_bounds in enumerate(self.limit_bounds, self.first):
            move = moves[inputs * (plans.slots[step] - plans.slots[self.first]) :][:inputs]
            v = plans.gain @ state + plans.joined_gain @ joined + plans.mode.U.extent[:, None] * move
            append(plans.limits @ np.vstack([state, v]) / limit_bounds[:, None])
            branch_at(step)
            state = plans.mode.A @ state + plans.mode.B @ v
        branch_at(plans.arrival)
        append(plans.core_rows @ np.vstack([state, joined]) / self.core_bounds[:, None])
        bounds[append(join.own_rows[0] @ joined)] = join.own_rows[1]
        return Lifted(matrix[:, :known].copy(), matrix[:, known:].copy(), bounds)


class PlacedLeg(NamedTuple):
    """A leg within a tree. It branches off the leg with the index ``parent``, or -1, ``fork`` steps after its entry."""

    leg: Leg
    ratio: float
    parent: int
    fork: int
    depth: int
    variables_at: int


@dataclass(frozen=True, eq=False)
class Tree:
    """The states that, times ``ratio``, have each of these legs. They may do so for whatever an ``erosion`` adds."""

    legs: tuple[Leg, ...]
    ratio: float = 1.0
    erosion: Disturbance | None = None

    @property
    def variables(self) -> int:
        return sum(leg.plans.variables(leg.first) for leg in self.legs)

    def flattened(self) -> list[PlacedLeg]:
        """Return all legs in the order of their variables, which has each one before those that branch off it."""
        placed: list[PlacedLeg] = []

        def place(tree: Tree, parent: int, fork: int, depth: int, at: int) -> int:
            for leg in tree.legs:
                index, forks = len(placed), range(leg.plans.forks - len(leg.branches), leg.plans.forks)
                placed.append(PlacedLeg(leg, tree.ratio, parent, fork, depth, at))
                at += leg.plans.own_variables(leg.first)
                for own_fork, branch in zip(forks, leg.branches, strict=True):
                    at = place(branch, index, own_fork, depth + 1, at)
            return at

        place(self, -1, 0, 0, 0)
        return placed

    @cached_property
    def lifted(self) -> Lifted:
        parts = [leg.lifted.scaled(1 / self.ratio) for leg in self.legs]
        return parts[0] if len(parts) == 1 else Lifted.intersection(parts)


@dataclass(frozen=True, eq=False)
class Plans(Sequence[AnySet]):
    """The sets ``G[j]`` of the mode with this ``number``, built when they are asked for.

    A move is the input's departure from the gain about the joined steady state, so zero is a plan inside the core.
    Up to the ``entry`` each move is held for ``blocking`` steps. The ``tail`` has the steps after it, at which a leg
    branches along each of the ``exits``. With a join, the states' ranges do not hold.

    Plans that ``end_in_a_switch`` branch after their last step too, and need no core. The sets of a brief mode lie
    about its own ``way``.
    """

    number: int
    mode: ModeForm
    gain: Array
    core: Body
    join: Join
    entry: int
    tail: int
    blocking: int = 1
    disturbance: Disturbance | None = None
    exits: Sequence[Exit] = ()
    contraction: float = 1.0
    end_in_a_switch: bool = False
    way: Path | None = None
    _trees: dict[tuple[int, bool], Tree] = field(default_factory=dict)

    @property
    def arrival(self) -> int:
        return self.entry + self.tail

    @property
    def forks(self) -> int:
        """The number of steps at which a leg branches."""
        return self.tail + self.end_in_a_switch

    def centre(self, step: int) -> Array:
        """Return the ``z`` about which the set of this step is given."""
        return np.zeros(len(self.mode.A)) if self.way is None else np.asarray(self.way.states[step])

    def __len__(self) -> int:
        return self.arrival + 1

    def __getitem__(self, step: Any) -> Any:
        if isinstance(step, slice):
            return [self[each] for each in range(len(self))[step]]
        step = range(len(self))[step]
        return self.core if step == self.arrival and not self.end_in_a_switch else self._on_state(self.tree(step))

    @cached_property
    def safe(self) -> Lifted:
        """The states within the limits that have a leg for each mode that may follow."""
        if self.mode.is_brief:
            return self._on_state(self.tree(0))
        later = [self._on_state(self.branches)] if self.exits else []
        return Lifted.intersection([Body(self.state_rows), *later])

    def _on_state(self, tree: Tree) -> Lifted:
        return tree.lifted._replace(H=tree.lifted.H[:, : len(self.mode.A)])

    @cached_property
    def state_rows(self) -> Array:
        return self.mode.state_limits if self.join.width else self.mode.X.H

    @cached_property
    def step_rows(self) -> Array:
        """With a join, an input keeps its range unless a joined steady state needs it.

        With no bound on an input, a plan could put all its work off to the last step, and grow at each switch.
        """
        mode, size = self.mode, len(self.mode.A)
        if not self.join.width:
            return mode.step_rows
        ranges = mode.ranges.only(Kind.INPUT_RANGE)
        is_rated = ranges.normals[:, len(mode.source.model.A) :][:, list(mode.source.rated)].any(axis=1)
        is_needed = (np.abs(ranges.matrix[:, size:] @ self.join.inputs[self.number]) > tolerances.FLAT).any(axis=1)
        return np.vstack([mode.move_limits, ranges.matrix[~is_rated & ~is_needed]])

    @cached_property
    def limits(self) -> Array:
        """All the rows of one step, on ``[z, v]``."""
        return np.vstack([np.pad(self.state_rows, ((0, 0), (0, len(self.gain)))), self.step_rows])

    @cached_property
    def joined_gain(self) -> Array:
        """What the joined steady state adds to ``v = gain @ z``."""
        return self.join.padded(self.join.inputs[self.number] - self.gain @ self.join.states)

    @cached_property
    def core_rows(self) -> Array:
        """The core about a joined steady state, on the state and that steady state."""
        rows = self.join.core_rows(self.number, self.core)
        return rows[:0] if self.end_in_a_switch else rows

    @cached_property
    def closed(self) -> Array:
        return self.mode.A + self.mode.B @ self.gain

    @cached_property
    def core_cost(self) -> Array:
        """The user's cost of running the core's gain for ever."""
        return feedback_cost(self.closed, weight_under(self.mode.weight, self.gain), self.mode.X.extent)

    @cached_property
    def slots(self) -> list[int]:
        """Which of the plan's moves each step takes."""
        held = [step // self.blocking for step in range(self.entry)]
        return held + [held[-1] + 1 + step for step in range(self.tail)]

    def own_variables(self, first: int) -> int:
        return self.join.width + len(self.gain) * (self.slots[-1] - self.slots[first] + 1)

    def variables(self, first: int) -> int:
        """Return the number of those of the leg from this step, with its branches."""
        return self.own_variables(first) + (self.forks - max(first - self.entry, 0)) * self.branch_variables

    @cached_property
    def branch_variables(self) -> int:
        return sum(each.plans.variables(0) for each in self.exits)

    def tightened_limits(self, steps: int) -> Array:
        """Return the limits less what the disturbances of some steps take of them under the core's gain."""
        return tightened_rows(self.limits, self._own_losses(self._limits_under_gain, steps)[-1], FILLED)

    def tree(self, step: int, eroded: bool = False) -> Tree:
        """Return ``G[step]`` about its :meth:`centre`, or the ``eroded`` set that no disturbance leads out of it."""
        if (step, eroded) not in self._trees:
            size = len(self.mode.A)
            built = [each.lifted.G.size for each in self._trees.values() if "lifted" in vars(each)]
            if len(built) >= _KEPT_SETS or sum(built) > limits.KEPT_ENTRIES:
                self._trees.clear()
            echoes = ((self.disturbance, np.eye(size)[None]),) if eroded and self.disturbance else ()
            tube, added = Tube(self.centre(step), echoes), np.empty((0, len(self.gain)))
            if self.way is not None:
                added = self.way.feedforward(self.gain)[step:]
            tree = self._branches_within(tube) if step == self.arrival else Tree((self._leg(step, tube, added),))
            self._trees[step, eroded] = replace(tree, erosion=self.disturbance if eroded else None)
        return self._trees[step, eroded]

    @cached_property
    def branches(self) -> Tree:
        """The legs that show a state to be ready for a switch."""
        return self._branches_within(Tube(np.zeros(len(self.mode.A))))

    def _branches_within(self, tube: Tube) -> Tree:
        tube = tube.scaled(1 / self.contraction)
        legs = [plans._leg(0, tube._replace(offset=tube.offset + shift), ahead) for plans, shift, ahead in self.exits]  # noqa: SLF001
        return Tree(tuple(legs), 1 / self.contraction)

    def _leg(self, first: int, tube: Tube, feedforward: Array) -> Leg:
        steps, size = self.arrival - first, len(self.mode.A)
        path = path_from(self.mode, tube.offset, steps, self.gain, feedforward)
        core = self.core_rows[:, :size]
        end = path.states[-1] - self.centre(self.arrival)
        limit_losses = path.pairs @ self.limits.T
        core_losses = core @ end
        if max(limit_losses.max(initial=0.0), core_losses.max(initial=0.0)) >= 1 - tolerances.COLLAPSE:
            raise CollapseError("a switch takes a mode's steady state out of a safe set")

        if self.disturbance is not None:
            ahead = self._limits_under_gain @ self._powers[:steps]
            limit_losses += self._limit_losses[:steps] + tube.width(ahead.reshape(-1, size)).reshape(steps, -1)
            core_losses += self._core_losses[steps] + tube.width(core @ self._powers[steps])
        if max(limit_losses.max(initial=0.0), core_losses.max(initial=0.0)) >= 1 - tolerances.COLLAPSE:
            raise CollapseError(FILLED)

        later = range(max(self.entry - first, 0), steps + self.end_in_a_switch) if self.exits else ()
        tubes = [self._tube_after(tube, step, path.states[step]) for step in later]
        branches = tuple(self.branches if each.is_empty else self._branches_within(each) for each in tubes)
        offsets = np.vstack([path.pairs, np.pad(end, (0, len(self.gain)))])
        return Leg(self, first, 1 - limit_losses, 1 - core_losses, offsets, branches)

    def _tube_after(self, tube: Tube, steps: int, offset: Array) -> Tube:
        if self.disturbance is None:
            return Tube(offset)
        earlier = tuple((W, self._powers[steps] @ maps) for W, maps in tube.echoes)
        return Tube(offset, (*earlier, (self.disturbance, self._powers[:steps])) if steps else earlier)

    @cached_property
    def _powers(self) -> Array:
        return np.array(powers(self.closed, len(self)))

    @cached_property
    def _limits_under_gain(self) -> Array:
        return self.limits @ np.vstack([np.eye(len(self.mode.A)), self.gain])

    @cached_property
    def _limit_losses(self) -> Array:
        return self._own_losses(self._limits_under_gain, self.arrival)

    @cached_property
    def _core_losses(self) -> Array:
        return self._own_losses(self.core_rows[:, : len(self.mode.A)], self.arrival)

    def _own_losses(self, rows: Array, steps: int) -> Array:
        """Return what the disturbances of 0 to ``steps`` steps add to each row, as the gain answers them."""
        losses = np.zeros((steps + 1, len(rows)))
        for step in range(steps if self.disturbance and len(rows) else 0):
            assert self.disturbance is not None
            losses[step + 1] = losses[step] + self.disturbance.support(rows)
            rows = rows @ self.closed
        return losses
