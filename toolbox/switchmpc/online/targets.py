"""From a reference to the safe steady state nearest to it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from switchmpc_solvers import CheckedQP

from .. import tolerances
from ..arrays import Array
from ..errors import SolverError
from ..form.lqr import weight_root
from ..form.standard import Form
from ..form.steady import resting_directions
from ..sets.anchors import Anchors

PROXIMAL_WEIGHT = 1e-4
MOST_ROUNDS = 40
# References beyond these many units are cut off there: at all, and once they are known not to be safe.
FARTHEST, FARTHEST_UNSAFE = 1e6, 1e3
# Among inputs that are equally near the trim, the state nearest the centre wins.
_LAST_SAY = 1e-4


class Reference(NamedTuple):
    """A state, or with ``of_outputs`` a value of ``C x + D u``."""

    values: Array
    of_outputs: bool = False


class Target(NamedTuple):
    """A steady ``x`` and ``u`` in the user's coordinates, and as an anchor, which is None for the centre.

    It is ``limited`` if it falls short of the reference. ``ranges`` names the working ranges that are to blame.
    """

    x: Array
    u: Array
    anchor: Array | None
    limited: bool = False
    ranges: str = ""


class Targets:
    """For one mode and one kind of reference.

    An anchor is split into ``[seen, tied, rest]``: the part that the reference decides, in units of its distance;
    the part that the trim decides; and the variables that only show the steady state safe.
    """

    def __init__(self, form: Form, index: int, anchors: Anchors, of_outputs: bool) -> None:
        self._form, self._index, self._anchors = form, index, anchors
        mode, states = form.modes[index], form.n_states
        model, given = mode.source.model, mode.source.given
        unit = mode.given_unit
        self._reads = np.hstack([model.C, model.D]) if of_outputs else np.eye(states, len(unit))  # type: ignore[list-item]
        self.size = np.maximum(np.abs(self._reads) @ unit, np.finfo(float).tiny)
        metric = np.diag(1 / self.size) if of_outputs else weight_root(model.Q)
        self.metric = metric / (np.abs(metric * self.size).max(initial=0.0) or 1.0)
        basis = given @ resting_directions(mode.A, mode.B, mode.unit).basis
        left, spread, axes = np.linalg.svd(self.metric @ self._reads @ basis)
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
        self.moved = given @ anchors.steady
        scaled = self.moved / unit[:, None]
        steady = np.linalg.pinv(scaled, tolerances.RANK) @ (np.hstack([seen * scale, tied]) / unit[:, None])
        self.split = np.hstack([steady, null_space(scaled, tolerances.RANK)])
        rows, self.bounds = anchors.limits(tolerances.TARGET_SHARE)
        self.rows = rows @ self.split
        self._programs: dict[tuple[int, int], CheckedQP] = {}

    def nearest(self, reference: Array) -> Target:
        mode, states = self._form.modes[self._index], self._form.n_states
        wish = reference - self._reads @ mode.held
        ideal = np.append(self.decides @ wish.clip(-FARTHEST * self.size, FARTHEST * self.size), self.tie)
        found = self._completed(ideal)
        if found is None:
            found = self._nearest_safe(
                self.decides @ wish.clip(-FARTHEST_UNSAFE * self.size, FARTHEST_UNSAFE * self.size)
            )
        anchor = self.split @ found
        offset = self.moved @ anchor
        is_centre = (np.abs(offset) <= tolerances.REACHED * mode.given_unit).all()
        point = mode.held + (0.0 if is_centre else offset)
        point[np.abs(point) < tolerances.ROUNDING * (np.abs(offset) / mode.given_unit).max() * mode.given_unit] = 0.0
        gap = np.abs(self.metric @ (self._reads @ offset - wish))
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
                not self._anchors.joined.size and not self._at_a_limit(offset)
            )
        return Target(point[:states], point[states:], None if is_centre else anchor, limited, ranges)

    def _at_a_limit(self, offset: Array) -> bool:
        mode, states = self._form.modes[self._index], self._form.n_states
        return bool((mode.stated @ mode.source.point(offset[:states], offset[states:])).max(initial=0.0) > 0.9)

    def curvature(self, fixed: int, steered: int) -> Array:
        """The Hessian for the entries after the ``fixed`` ones. If none is steered, it favours a large share."""
        weights = np.where(np.arange(self.rows.shape[1] - fixed) < steered, 1.0, PROXIMAL_WEIGHT)
        spent = (self._anchors.spent @ self.split)[fixed:] * (not steered)
        return np.diag(weights) + np.outer(spent, spent)

    def _program(self, fixed: int, steered: int) -> CheckedQP:
        if (fixed, steered) not in self._programs:
            self._programs[fixed, steered] = CheckedQP(self.curvature(fixed, steered), self.rows[:, fixed:].copy())
        self._programs[fixed, steered].forget()
        return self._programs[fixed, steered]

    def _completed(self, steady: Array) -> Array | None:
        """The anchor of this steady state that leaves the largest share, or None if it is not safe."""
        room, rest = self.bounds - self.rows[:, : len(steady)] @ steady, self.rows.shape[1] - len(steady)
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
        room = self.bounds - self.rows[:, :fixed] @ start[:fixed]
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
