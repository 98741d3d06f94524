"""From a reference to the safe steady state nearest to it."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from switchmpc_solvers import CheckedQP

from .. import tolerances
from ..arrays import Array
from ..errors import SolverError
from ..form.lqr import weight_root
from ..form.standard import Form, ModeForm
from ..form.steady import resting_directions
from ..sets.artificial import SteadyStates
from .design import Design

PROXIMAL_WEIGHT = 1e-4
MOST_ROUNDS = 40
# References beyond these many units are cut off there: at all, and once they are known not to be safe.
FARTHEST, FARTHEST_UNSAFE = 1e6, 1e3
# Among inputs that are equally near the trim, the state nearest the centre wins.
_LAST_SAY = 1e-4

Goal = tuple[float, ...]


class Reference(NamedTuple):
    """A state, or with ``of_outputs`` a value of ``C x + D u``. ``parameters`` are an observer's."""

    values: Array
    of_outputs: bool = False
    parameters: Array | None = None


class Target(NamedTuple):
    """A steady ``x`` and ``u`` in the user's coordinates. ``aim`` is the same as an artificial steady state, and
    ``goal`` its ``z``. Both are None for the centre.

    It is ``limited`` if it falls short of the reference. ``ranges`` names the working ranges that are to blame.
    """

    x: Array
    u: Array
    aim: Array | None = None
    goal: Goal | None = None
    limited: bool = False
    ranges: str = ""


def centre_of(mode: ModeForm, limited: bool = False) -> Target:
    x, u = np.split(mode.held, [len(mode.source.model.A)])
    return Target(x, u, limited=limited)


class TargetBook:
    """The targets of all modes. Each is the same object for as long as its reference stays."""

    def __init__(self, design: Design, steady_states: Callable[[int], SteadyStates]) -> None:
        self._design, self._form, self._steady_states = design, design.form, steady_states
        self._centres = [centre_of(mode, design.is_off_trim) for mode in design.form.modes]
        self._seeks_trim = design.tracks and design.is_off_trim
        self._finders: dict[tuple[int, bool], Targets] = {}
        self._latest: dict[int, tuple[tuple[bytes, bool], Target]] = {}

    def finder(self, mode: int, of_outputs: bool) -> Targets:
        if (mode, of_outputs) not in self._finders:
            self._finders[mode, of_outputs] = Targets(self._form, mode, self._steady_states(mode), of_outputs)
        return self._finders[mode, of_outputs]

    def nearest(self, mode: int, reference: Reference | None) -> Target:
        if reference is None and not self._seeks_trim:
            return self._centres[mode]
        values, of_outputs, parameters = reference or Reference(self._form.plant.models[mode].home)
        if parameters is not None:
            return self._under_loads(mode, values, of_outputs, parameters)
        if mode not in self._latest or self._latest[mode][0] != (values.tobytes(), of_outputs):
            self._latest[mode] = (values.tobytes(), of_outputs), self.finder(mode, of_outputs).nearest(values)
        return self._latest[mode][1]

    def _under_loads(self, mode: int, values: Array, of_outputs: bool, parameters: Array) -> Target:
        """The target is limited first. Then loads move the whole plan, or else the steady state that the cost sees."""
        finder, steady, design = self.finder(mode, of_outputs), self._steady_states(mode), self._design
        moved, states = design.offsets[mode].given @ parameters, self._form.n_states
        target = finder.nearest(values - finder.reads @ moved, parameters if design.predicts_loads else None)
        aim = np.zeros(len(steady.spent)) if target.aim is None else target.aim.copy()
        if design.predicts_loads:
            aim[-steady.fixed :] = parameters
        else:
            aim += self.cost_shifts[mode] @ parameters
        offset = finder.moved @ aim
        target = target._replace(x=target.x + moved[:states], u=target.u + moved[states:], aim=aim)
        is_centre = (np.abs(offset) <= tolerances.REACHED * self._form.modes[mode].given_unit).all()
        return target._replace(goal=None if is_centre else tuple((steady.steady[: self._form.size] @ aim).tolist()))

    @cached_property
    def cost_shifts(self) -> list[Array]:
        """From the parameters to the change of the aim about which the LQR holds the loaded plant at its target."""
        shifts = []
        for index, (mode, offsets) in enumerate(zip(self._form.modes, self._design.offsets, strict=True)):
            departure = np.hstack([-mode.K, np.eye(len(mode.K))]) / mode.U.extent[:, None]
            inverse = np.linalg.pinv(departure @ self._steady_states(index).steady, tolerances.RANK)
            shifts.append(inverse @ departure @ offsets.pair)
        return shifts

    def agree(self, first: Goal | None, second: Goal | None) -> bool:
        if first is None or second is None:
            return first is second
        return bool((np.abs(np.subtract(first, second)) <= tolerances.REACHED * self._form.unit).all())

    @cached_property
    def holding_gains(self) -> list[Array]:
        """For each mode, the map from a ``z`` that it can hold to the least ``v`` that does."""
        unit = self._form.unit[:, None]
        inverses = [np.linalg.pinv(mode.B * mode.U.extent / unit, tolerances.RANK) for mode in self._form.modes]
        return [
            mode.U.extent[:, None] * inverse @ ((np.eye(len(unit)) - mode.A) / unit)
            for mode, inverse in zip(self._form.modes, inverses, strict=True)
        ]

    def at_rest(self, mode: int, goal: Goal) -> Array:
        return np.concatenate([goal, self.holding_gains[mode] @ goal])

    def shared_room(self, target: Target) -> float:
        """The share of the limits that the rungs would have about this target, or 0 if they cannot lie there."""
        if target.goal is None or not self._design.moves_its_ladder:
            return float(target.goal is None)
        use = 0.0
        for index, mode in enumerate(self._form.modes):
            pair = self.at_rest(index, target.goal)
            if not self.agree(tuple(np.hstack([mode.A, mode.B]) @ pair), target.goal):
                return 0.0
            use = max(use, (mode.all_rows @ pair).max())
        return 1 - use if 1 - use >= tolerances.LEAST_SHARE else 0.0


class Targets:
    """For one mode and one kind of reference.

    An artificial steady state is split into ``[seen, tied, rest]``: the part that the reference decides, in units of
    its distance; the part that the trim decides; and the variables that only show the steady state safe.
    """

    def __init__(self, form: Form, index: int, steady_states: SteadyStates, of_outputs: bool) -> None:
        self._form, self._index, self._steady = form, index, steady_states
        mode, states = form.modes[index], form.n_states
        model, given = mode.source.model, mode.source.given
        unit = mode.given_unit
        self.reads = np.hstack([model.C, model.D]) if of_outputs else np.eye(states, len(unit))  # type: ignore[list-item]
        self.size = np.maximum(np.abs(self.reads) @ unit, np.finfo(float).tiny)
        metric = np.diag(1 / self.size) if of_outputs else weight_root(model.Q)
        self.metric = metric / (np.abs(metric * self.size).max(initial=0.0) or 1.0)
        basis = given @ resting_directions(mode.A, mode.B, mode.unit).basis
        left, spread, axes = np.linalg.svd(self.metric @ self.reads @ basis)
        rank = int((spread > tolerances.RANK).sum())
        seen, tied = basis @ axes[:rank].T / spread[:rank], basis @ axes[rank:].T
        # Ties go to the input nearest the trim.
        nearness = np.where(np.arange(len(unit)) < states, _LAST_SAY, 1.0) / unit
        directions, triangle = np.linalg.qr(tied * nearness[:, None])
        tied, project = tied @ np.linalg.inv(triangle), directions.T * nearness
        seen = seen - tied @ (project @ seen)
        trim = np.zeros(len(unit))
        trim[states:] = 0.0 if model.u_trim is None else model.u_trim - mode.held[states:]
        scale = spread[0] if rank else 1.0
        self.decides, self.tie = left[:, :rank].T @ self.metric / scale, project @ trim
        self.moved = given @ steady_states.steady
        free = self.moved.shape[1] - steady_states.fixed
        scaled = self.moved[:, :free] / unit[:, None]
        steady = np.linalg.pinv(scaled, tolerances.RANK) @ (np.hstack([seen * scale, tied]) / unit[:, None])
        self.split = np.eye(self.moved.shape[1], free) @ np.hstack([steady, null_space(scaled, tolerances.RANK)])
        rows, self.bounds = steady_states.limits(tolerances.TARGET_SHARE)
        self.rows, self.on_parameters, self._room = rows @ self.split, rows[:, free:], self.bounds
        self._programs: dict[tuple[int, int], CheckedQP] = {}

    def nearest(self, reference: Array, parameters: Array | None = None) -> Target:
        self._room = self.bounds if parameters is None else self.bounds - self.on_parameters @ parameters
        mode, states = self._form.modes[self._index], self._form.n_states
        wish = reference - self.reads @ mode.held
        ideal = np.append(self.decides @ wish.clip(-FARTHEST * self.size, FARTHEST * self.size), self.tie)
        found = self._completed(ideal)
        if found is None:
            found = self._nearest_safe(
                self.decides @ wish.clip(-FARTHEST_UNSAFE * self.size, FARTHEST_UNSAFE * self.size)
            )
        aim = self.split @ found
        offset = self.moved @ aim
        is_centre = (np.abs(offset) <= tolerances.REACHED * mode.given_unit).all()
        point = mode.held + (0.0 if is_centre else offset)
        point[np.abs(point) < tolerances.ROUNDING * (np.abs(offset) / mode.given_unit).max() * mode.given_unit] = 0.0
        gap = np.abs(self.metric @ (self.reads @ offset - wish))
        limited = bool(
            (
                gap
                > tolerances.CONSTRAINT
                * (np.abs(self.metric) @ np.minimum(self.size, np.abs(wish) + tolerances.WELL_INSIDE * self.size))
            ).any()
        )
        ranges = ""
        if limited:
            wanted = mode.held + self.moved @ self.split[:, : len(ideal)] @ ideal
            short = np.abs(wanted - point) > tolerances.WELL_INSIDE * mode.given_unit
            ranges = self._form.ranges_near(np.where(short, point, mode.held), self._index, 0.5)
            ranges = ranges or self._form.ranges_near(np.where(short, wanted, mode.held), self._index, 1.0) * (
                not self._steady.joined.size and not self._at_a_limit(offset)
            )
        if is_centre:
            return Target(point[:states], point[states:], None, None, limited, ranges)
        goal = tuple((self._steady.steady[: self._form.size] @ aim).tolist())
        return Target(point[:states], point[states:], aim, goal, limited, ranges)

    def _at_a_limit(self, offset: Array) -> bool:
        mode, states = self._form.modes[self._index], self._form.n_states
        return bool((mode.stated @ mode.source.point(offset[:states], offset[states:])).max(initial=0.0) > 0.9)

    def curvature(self, fixed: int, steered: int) -> Array:
        """The Hessian for the entries after the ``fixed`` ones. If none is steered, it favours a large share."""
        weights = np.where(np.arange(self.rows.shape[1] - fixed) < steered, 1.0, PROXIMAL_WEIGHT)
        spent = (self._steady.spent @ self.split)[fixed:] * (not steered)
        return np.diag(weights) + np.outer(spent, spent)

    def _program(self, fixed: int, steered: int) -> CheckedQP:
        if (fixed, steered) not in self._programs:
            self._programs[fixed, steered] = CheckedQP(self.curvature(fixed, steered), self.rows[:, fixed:].copy())
        self._programs[fixed, steered].forget()
        return self._programs[fixed, steered]

    def _completed(self, steady: Array) -> Array | None:
        """This steady state with the hidden variables that leave the largest share, or None if it is not safe."""
        room, rest = self._room - self.rows[:, : len(steady)] @ steady, self.rows.shape[1] - len(steady)
        if room.min() >= 0:
            return np.pad(steady, (0, rest))
        found = self._program(len(steady), 0).solve(np.zeros(rest), room).x if rest else None
        return None if found is None else np.append(steady, found)

    def _nearest_safe(self, seen: Array) -> Array:
        found = self._approach(np.zeros(self.rows.shape[1]), 0, seen)
        found = self._approach(found * (1 - tolerances.REACHED), len(seen), self.tie)
        steady = found[: len(seen) + len(self.tie)]
        completed = self._completed(steady)
        return found if completed is None else completed

    def _approach(self, start: Array, fixed: int, goal: Array) -> Array:
        """Bring the entries after the ``fixed`` ones nearest to ``goal``. The rest move freely, by proximal steps."""
        if not len(goal):
            return start
        program, point = self._program(fixed, len(goal)), start[fixed:]
        room = self._room - self.rows[:, :fixed] @ start[:fixed]
        for round_ in range(MOST_ROUNDS):
            answer = program.solve(-np.append(goal, PROXIMAL_WEIGHT * point[len(goal) :]), room)
            if answer.x is None and not (fixed or round_):
                raise SolverError(f"no safe steady state was found for the reference: {answer.error or answer.status}")
            if answer.x is None:
                break
            change, point = np.abs(answer.x - point)[: len(goal)].max(), answer.x
            if round_ and change <= tolerances.REACHED:
                break
        return np.append(start[:fixed], point)
