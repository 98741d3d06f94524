"""The one score by which sets are chosen: the smallest QP wins among those that reach about as far as any."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import SwitchMPCError
from ..form.standard import Form
from ..form.steady import resting_directions
from .artificial import resting_set
from .coverage import FEW_RAYS, Yardstick, reach
from .covering import covered_targets, missed
from .families import Sets
from .implicit import implicit_size
from .request import LEAST_HORIZON, Request

_RAYS, _STEADY_RAYS = 12, 4
_ABOUT_AS_FAR = 0.005
# A candidate is lopsided if it has less than this share of the best reach along some ray.
_LOPSIDED = 0.8
# Reach beyond the working ranges counts for this share, up to so many times the range.
_SAY_BEYOND_RANGES, _FARTHEST = 0.25, 8.0


class Entry(NamedTuple):
    """A line of the search's record: what was tried, its reach as a share of the best, its QP, and the outcome."""

    candidate: str
    reach: str = ""
    variables: str = ""
    outcome: str = ""


class Failure(NamedTuple):
    label: str
    error: SwitchMPCError


class Candidate:
    def __init__(self, label: str, sets: Sets, contest: Contest) -> None:
        self.label, self.sets, self._contest = label, sets, contest

    @cached_property
    def size(self) -> int:
        """The variables of its QP. Exact sets add none to the plan's own, and count as 0."""
        sets = self.sets
        if sets.cores is None:
            return 0
        return implicit_size(sets.form, sets.cores, LEAST_HORIZON, sets.is_robust).variables

    @cached_property
    def covers(self) -> bool:
        return not missed(self.sets.form, self.sets.domains, self._contest.request.cover)

    @cached_property
    def holds_covered_targets(self) -> bool:
        covered = covered_targets(self.sets.form, self._contest.request.cover)
        return all(reach(resting_set(self.sets.for_references[mode]), z, 1.0) >= 1 for mode, _, z in covered)

    @cached_property
    def reaches(self) -> Array:
        return self._contest.yardstick(self.sets.form).reaches(self.sets.domains, _FARTHEST)

    @cached_property
    def target_reaches(self) -> Array:
        """For each mode, how far its targets get along some rays of steady states, where 1 is a limit."""
        form, rows = self._contest.common_form or self.sets.form, []
        for mode, funnel in zip(form.modes, self.sets.for_references, strict=True):
            if mode.is_brief:
                rows.append([1.0] * _STEADY_RAYS)
                continue
            basis = resting_directions(mode.A, mode.B, mode.unit).basis
            pairs = np.random.default_rng(0).normal(size=(_STEADY_RAYS // 2, basis.shape[1])) @ basis.T
            rays = [pair[: form.size] / (mode.all_rows @ pair).max() for pair in (*pairs, *-pairs)]
            resting = resting_set(funnel)
            rows.append([reach(resting, ray, 1.0) for ray in rays])
        return np.array(rows)

    @cached_property
    def score(self) -> Array:
        """For each mode, the mean logarithm of how far its domain reaches, and of how far its targets do."""
        logs = np.log(np.hstack([self.reaches, self.target_reaches]))
        return np.minimum(logs, _SAY_BEYOND_RANGES * logs).mean(axis=1)

    @cached_property
    def shares(self) -> Array:
        """Of a quick bound on the reach of any controller."""
        return self._contest.yardstick(self.sets.form).shares_of(self.reaches[:, :FEW_RAYS])


class Contest:
    """Nothing is measured until there is a rival. The target's size counts only where the kind of sets is left open."""

    def __init__(self, request: Request, common_form: Form | None = None) -> None:
        """Candidates with different ranges are measured on a ``common_form``."""
        self.request, self.common_form = request, common_form
        self.candidates: list[Candidate] = []
        self.failures: list[Failure] = []
        self._price = request.budget.size.price if request.kind == "auto" else 0.0
        self._yardsticks: dict[Form, Yardstick] = {}

    def yardstick(self, form: Form) -> Yardstick:
        form = self.common_form or form
        if form not in self._yardsticks:
            self._yardsticks[form] = Yardstick(form, _RAYS, quick=True)
        return self._yardsticks[form]

    def enter(self, label: str, sets: Sets) -> None:
        self.candidates.append(Candidate(label, sets, self))

    def note_failure(self, label: str, error: SwitchMPCError) -> None:
        self.failures.append(Failure(label, error))

    def _loss(self, candidate: Candidate, rivals: list[Candidate]) -> float:
        """In the mode in which it falls farthest behind the best."""
        return float((np.max([each.score for each in rivals], axis=0) - candidate.score).max())

    def _surcharge(self, candidate: Candidate, rivals: list[Candidate]) -> float:
        """The target's size is worth a little of the mean reach, but not much of the reach in any one direction."""
        farthest = np.max([each.reaches for each in rivals], axis=0).clip(max=1.0)
        is_lopsided = bool((candidate.reaches < _LOPSIDED * farthest).any())
        is_large = candidate.size > self.request.budget.size.variables
        return self._price * sum((is_large, is_lopsided))

    @property
    def winner(self) -> Candidate:
        rivals = self.candidates
        if len(rivals) > 1:
            rivals = [each for each in rivals if each.covers] or rivals
        if len(rivals) == 1:
            return rivals[0]
        losses = {each: self._loss(each, rivals) + self._surcharge(each, rivals) for each in rivals}
        near = [each for each in rivals if losses[each] <= min(losses.values()) + _ABOUT_AS_FAR]
        return min(near, key=lambda each: (each.size, losses[each]))

    @property
    def spread(self) -> float:
        """The share of its reach by which the worst candidate falls behind."""
        return max(self._loss(each, self.candidates) for each in self.candidates)

    def record(self) -> list[Entry]:
        winner, entries = self.winner, []
        for each in self.candidates:
            share = f"{np.exp(-self._loss(each, self.candidates)):.1%}" if len(self.candidates) > 1 else ""
            if each is winner:
                outcome = "taken"
            elif winner.covers and not each.covers:
                outcome = "does not hold cover"
            elif each.size > winner.size:
                outcome = "a larger QP for little more reach"
            else:
                outcome = "reaches less far"
            entries.append(Entry(each.label, share, str(each.size), outcome))
        return entries + [Entry(label, outcome=error.headline) for label, error in self.failures]
