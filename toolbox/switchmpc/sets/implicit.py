"""Funnels that need no projection and no vertices.

The safe set holds the states that have, for each mode that may follow, a plan into that mode's core. Those plans
stay in the QP as hidden variables. Where the QP can bear it, each plan has plans of its own for the switch after that.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import ceil
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from .. import limits, tolerances
from ..arrays import Array
from ..errors import ComplexityError
from ..form.lqr import feedback_cost, weight_under
from ..form.standard import Form, ModeForm
from ..geometry.body import Body, tightened_rows
from ..geometry.lifted import Lifted
from .disturbance import FILLED, Disturbance, worst_effect
from .funnel import AnySet, Funnel
from .join import Join
from .transfers import Transfers, way

USUAL_HORIZON = 5
# The solver of the generated C needs about 250 kB for a QP of this many variables.
FITTING_VARIABLES = 138
_KEPT_SETS = 64
# A robust plan makes room for the disturbances of up to this many steps.
TUBE_STEPS = 10


class Cores(NamedTuple):
    """What an implicit design is built from.

    ``tails`` has an entry for each switch ahead at which the plans branch, the farthest first: the steps that they
    have after the dwell time to reach their core. A plan for a later switch has at most ``most_moves`` moves in its
    dwell time, each held for some steps.
    """

    gains: list[Array]
    sets: list[Body]
    tails: tuple[int, ...]
    most_moves: int = limits.DWELL
    transfers: Transfers | None = None


@dataclass(frozen=True, eq=False)
class Plans(Sequence[AnySet]):
    """The sets ``G[j]`` of one mode, built when they are asked for.

    A hidden move is the input's departure from the gain about the steady state ``θ``, so zero is a plan inside the
    joined core. ``safe`` is a set on ``(z, θ, κ)``. With a join, the states' ranges do not hold. Its hidden
    variables are those of the ``later`` plans, for each mode that may follow.
    """

    mode: ModeForm
    gain: Array
    core: Body
    join: Join
    resting_input: Array
    safe: Lifted | None
    entry: int
    tail: int
    blocking: int = 1
    disturbance: Disturbance | None = None
    later: Sequence[Plans] = ()
    _built: dict[int, Lifted] = field(default_factory=dict)

    @cached_property
    def state_rows(self) -> Array:
        return self.mode.state_limits if self.join.width else self.mode.X.H

    @cached_property
    def step_rows(self) -> Array:
        if not self.join.width:
            return self.mode.step_rows
        stated = self.mode.stated
        return np.vstack([stated[stated[:, len(self.mode.A) :].any(axis=1)], self.kept_ranges])

    @cached_property
    def kept_ranges(self) -> Array:
        """The working ranges of the inputs that no joined steady state needs, as rows on ``[z, v]``.

        With no bound on an input, a plan could put all its work off to the last step, and grow at each switch.
        """
        mode, size = self.mode, len(self.mode.A)
        rows = np.pad(mode.U.H, ((0, 0), (size, 0)))
        is_stated = (rows[:, None] == mode.stated).all(axis=2).any(axis=1)
        is_rate = mode.U.H[:, list(mode.source.rated)].any(axis=1)
        is_needed = (np.abs(mode.U.H @ self.resting_input) > tolerances.FLAT).any(axis=1)
        return rows[~(is_stated | is_rate | is_needed)]

    def tightened_limits(self, steps: int) -> Array:
        """All limits on ``[z, v]``, less what the disturbances of some steps take of them under the core's gain."""
        mode, inputs = self.mode, self.mode.B.shape[1]
        rows = np.vstack([np.pad(self.state_rows, ((0, 0), (0, inputs))), self.step_rows])
        echo, loss = rows @ np.vstack([np.eye(len(mode.A)), self.gain]), np.zeros(len(rows))
        for _ in range(steps if self.disturbance else 0):
            loss, echo = loss + worst_effect(echo, self.disturbance), echo @ (mode.A + mode.B @ self.gain)
        return tightened_rows(rows, loss, FILLED)

    @cached_property
    def core_cost(self) -> Array:
        """The user's cost of running the core's gain for ever."""
        mode = self.mode
        return feedback_cost(mode.A + mode.B @ self.gain, weight_under(mode.weight, self.gain), mode.X.extent)

    def __len__(self) -> int:
        return self.entry + self.tail + 1

    def __getitem__(self, step: Any) -> Any:
        if isinstance(step, slice):
            return [self[each] for each in range(len(self))[step]]
        step = range(len(self))[step]
        return self.core if step == len(self) - 1 else on_state(self.joined(step), len(self.mode.A))

    def joined(self, step: int) -> Lifted:
        """``G[step]`` on ``(z, θ, κ)``, where ``θ`` and ``κ`` only say which plan is zero."""
        if step not in self._built:
            if (
                len(self._built) >= _KEPT_SETS
                or sum(each.G.size for each in self._built.values()) > limits.KEPT_ENTRIES
            ):
                self._built.clear()
            self._built[step] = self._build(step)
        return self._built[step]

    def entered(self, shift: Array, inputs: Array | None) -> Lifted:
        """``G[0]`` as seen from a centre that lies at ``shift``. Moves of zero follow that centre's own way."""
        return self._build(0, shift, self.feedforward(shift, inputs)) if shift.any() else self.joined(0)

    def feedforward(self, shift: Array, inputs: Array | None) -> Array:
        pairs, _ = way(self.mode, shift, self.entry, self.gain, inputs)
        return pairs[:, len(shift) :] - pairs[:, : len(shift)] @ self.gain.T

    @cached_property
    def slots(self) -> list[int]:
        """Which of the plan's moves each step takes."""
        return [min(step, self.entry) // self.blocking + max(step - self.entry, 0) for step in range(len(self) - 1)]

    def _build(self, first: int, shift: Array | float = 0.0, feedforward: Sequence[Array] | Array = ()) -> Lifted:
        """The last column of the maps is for what ``shift`` and the planned ``feedforward`` add."""
        A, B, join = self.mode.A, self.mode.B, self.join
        (size, inputs), arrival, slots = B.shape, len(self) - 1, self.slots
        dim = size + join.width
        feedback = np.hstack(
            [self.gain, self.resting_input - self.gain @ join.states, np.zeros((inputs, int(join.scalable)))]
        )
        drive = np.pad(B, ((0, join.width), (0, 0)))
        closed = block_diag(A, np.eye(join.width)) + drive @ feedback
        width = dim + inputs * (slots[-1] - slots[first] + 1) + 1
        unit = self.mode.U.extent[:, None]
        on_input = self.step_rows[:, size:]
        stepping = self._stage(
            Body(np.pad(self.step_rows[:, :size], ((0, 0), (0, join.width))) + on_input @ feedback), closed
        )
        within = self._stage(Body(np.pad(self.state_rows, ((0, 0), (0, join.width)))), closed)
        safe = within if self.safe is None else self._stage(self.safe, closed)
        state, parts = np.eye(dim, width), []
        state[:size, -1] = shift
        for step in range(first, arrival):
            move = unit * np.eye(inputs, width, dim + inputs * (slots[step] - slots[first]))
            move[:, -1] = feedforward[step] if step < len(feedforward) else 0.0
            parts.append((within if step < self.entry else safe).after(step - first, state))
            parts.append(stepping.after(step - first, state, on_input @ move))
            state = closed @ state + drive @ move
        parts.append(self._stage(join.around(self.core), closed).after(arrival - first, state))
        entries = sum(len(part.b) for part in parts) * (width + sum(part.G.shape[1] for part in parts))
        if entries > limits.QP_ENTRIES:
            raise ComplexityError(
                f"implicit sets need {entries} entries, above the limit of {limits.QP_ENTRIES}; allow fewer "
                "transitions, or use a longer sampling time"
            )
        H, G, b = Lifted.intersection(parts)
        whole = Lifted(H[:, :dim], np.hstack([H[:, size:-1], G]), b)
        return whole.tightened(H[:, -1], "a switch takes the centre out of a set") if H[:, -1].any() else whole

    def _stage(self, rows: AnySet, closed: Array) -> _Stage:
        return _Stage(Lifted.of(rows), closed, self.disturbance)


class _Stage:
    """A set for a step ahead. The gain answers the disturbances until then, and the set makes room for the rest."""

    def __init__(self, rows: Lifted, closed: Array, disturbance: Disturbance | None) -> None:
        self._rows, self._closed, self._disturbance = rows, closed, disturbance
        self._steps, self._echo, self._loss = 0, rows.H, np.zeros(len(rows.b))

    def after(self, steps: int, state: Array, direct: Array | float = 0.0) -> Lifted:
        """The rows on the variables of ``state``. ``steps`` must not fall from call to call."""
        rows = self._rows._replace(H=self._rows.H @ state + direct)
        if self._disturbance is None:
            return rows
        while self._steps < steps:
            self._loss += self._disturbance.support(self._echo)
            self._steps, self._echo = self._steps + 1, self._echo @ self._closed
        return rows.tightened(self._loss, FILLED)


def on_state(joined: Lifted, size: int) -> Lifted:
    return joined._replace(H=joined.H[:, :size])


def implicit_funnels(
    form: Form, cores: Cores, contraction: float, join: Join | None = None, disturbances: Sequence[Disturbance] = ()
) -> tuple[Funnel, ...]:
    """Joined funnels do not contract, as a steady state need not."""
    join, modes = join or Join.none(form), range(len(form.modes))

    def plans(m: int, later: list[Plans], tail: int, hidden: bool) -> Plans:
        blocking = ceil(form.entries[m] / cores.most_moves) if hidden else 1
        W = disturbances[m] if disturbances else None
        parts = form.modes[m], cores.gains[m], cores.sets[m], join, join.inputs[m]
        return Plans(*parts, safe_set(m, later) if later else None, form.entries[m], tail, blocking, W, later)

    def safe_set(m: int, later: list[Plans]) -> Lifted:
        parts = [Lifted.of(Body(np.pad(later[m].state_rows, ((0, 0), (0, join.width)))))]
        for n in form.successors[m]:
            domain = later[n].entered(form.shift(m, n), (cores.transfers or {}).get((m, n)))
            parts.append(domain.scaled(1.0 if join.width else contraction))
        return Lifted.intersection(parts)

    level = [plans(m, [], 0, True) for m in modes]
    for depth, tail in enumerate(cores.tails, 1):
        level = [plans(m, level, tail, depth < len(cores.tails)) for m in modes]
    return tuple(
        Funnel(on_state(each.safe or each.joined(0), form.size), each, each.entry, each.disturbance) for each in level
    )


def implicit_size(form: Form, cores: Cores) -> tuple[int, int]:
    """At most the rows and the variables of the largest QP at the usual horizon, without building it."""
    steps = [np.array([len(mode.X.H) + len(mode.step_rows), form.n_inputs]) for mode in form.modes]
    # Each plan has a steady state of its own, with a share.
    ends = [np.array([len(core.H), form.n_inputs + 1]) for core in cores.sets]
    moves = [ceil(time / ceil(time / cores.most_moves)) for time in form.entries]
    held = [step * [time, count] + end for step, time, count, end in zip(steps, form.entries, moves, ends, strict=True)]
    sizes = held
    for tail in cores.tails:
        waits = [step + sum(sizes[n] for n in later) for step, later in zip(steps, form.successors, strict=True)]
        sizes = [own + tail * wait for own, wait in zip(held, waits, strict=True)]
    ways = [
        np.maximum(time * step + tail * wait, step + (USUAL_HORIZON - 1) * wait) + end + [0, 1]
        for time, step, wait, end in zip(form.entries, steps, waits, ends, strict=True)
    ]
    rows, variables = np.max(ways, axis=0).tolist()
    return rows, variables
