"""The one score by which sets are chosen: the smallest QP wins among those that reach about as far as any."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..arrays import Array
from ..errors import SwitchMPCError
from ..form.plant import Cover
from ..form.standard import Form
from ..form.steady import resting_directions
from .artificial import resting_set
from .coverage import FEW_RAYS, Yardstick, reach
from .covering import missed
from .families import Sets
from .implicit import FITTING_VARIABLES, implicit_size

# What a candidate was, its reach as a share of the best, its QP's variables, and what became of it.
Verdict = tuple[str, str, str, str]

_RAYS, _STEADY_RAYS = 12, 4
_ABOUT_AS_FAR = 0.005
# A candidate has to reach this much farther for each of its burdens.
_PRICE_OF_SIZE = 0.02
# Reach beyond the working ranges counts for this share, up to so many times the range.
_SAY_BEYOND_RANGES, _FARTHEST = 0.25, 8.0


class Candidate:
    def __init__(self, label: str, sets: Sets, contest: Contest) -> None:
        self.label, self.sets, self._contest = label, sets, contest
        # Exact sets add no variable to a QP.
        self.size = 0 if sets.cores is None else implicit_size(sets.form, sets.cores)[1]

    @property
    def burdens(self) -> int:
        """For a microcontroller: a large QP, and a robust design's tail, which its tables hold once for each age."""
        cores, is_robust = self.sets.cores, self.sets.funnels[0].disturbance is not None
        return (self.size > FITTING_VARIABLES) + (is_robust and cores is not None and cores.tails != (1,))

    @cached_property
    def covers(self) -> bool:
        return not missed(self.sets.form, self.sets.domains, self._contest.cover)

    @cached_property
    def reaches(self) -> Array:
        return self._contest.yardstick(self.sets.form).reaches(self.sets.domains, _FARTHEST)

    @cached_property
    def score(self) -> Array:
        """For each mode, the mean logarithm of how far its domain reaches, and of how far its targets do."""
        sets, scores = self.sets, []
        for mode, funnel, reaches in zip(sets.form.modes, sets.joined or sets.funnels, self.reaches, strict=True):
            basis = resting_directions(mode.A, mode.B, mode.unit).basis
            pairs = np.random.default_rng(0).normal(size=(_STEADY_RAYS // 2, basis.shape[1])) @ basis.T
            rays = [pair[: sets.form.size] / (mode.all_rows @ pair).max() for pair in (*pairs, *-pairs)]
            resting = resting_set(funnel)
            logs = np.log([*reaches, *(reach(resting, ray, 1.0) for ray in rays)])
            scores.append(np.minimum(logs, _SAY_BEYOND_RANGES * logs).mean())
        return np.array(scores)

    @cached_property
    def shares(self) -> Array:
        """Of a quick bound on the reach of any controller."""
        return self._contest.yardstick(self.sets.form).shares_of(self.reaches[:, :FEW_RAYS])


class Contest:
    """Nothing is measured until there is a rival."""

    def __init__(self, cover: Cover, counts_size: bool = False) -> None:
        self.cover, self._price = cover, _PRICE_OF_SIZE * counts_size
        self.candidates: list[Candidate] = []
        self.failures: list[tuple[str, SwitchMPCError]] = []
        self._yardsticks: dict[Form, Yardstick] = {}

    def yardstick(self, form: Form) -> Yardstick:
        if form not in self._yardsticks:
            self._yardsticks[form] = Yardstick(form, _RAYS, quick=True)
        return self._yardsticks[form]

    def enter(self, label: str, sets: Sets) -> Candidate:
        self.candidates.append(Candidate(label, sets, self))
        return self.candidates[-1]

    def _loss(self, candidate: Candidate, rivals: list[Candidate]) -> float:
        """In the mode in which it falls farthest behind the best."""
        return float((np.max([each.score for each in rivals], axis=0) - candidate.score).max())

    @property
    def winner(self) -> Candidate:
        rivals = self.candidates
        rivals = rivals if len(rivals) == 1 else [each for each in rivals if each.covers] or rivals
        if len(rivals) == 1:
            return rivals[0]
        losses = {each: self._loss(each, rivals) + self._price * each.burdens for each in rivals}
        near = [each for each in rivals if losses[each] <= min(losses.values()) + _ABOUT_AS_FAR]
        return min(near, key=lambda each: (each.size, losses[each]))

    @property
    def spread(self) -> float:
        """The share of its reach by which the worst candidate falls behind."""
        return max(self._loss(each, self.candidates) for each in self.candidates)

    def record(self) -> list[Verdict]:
        winner, rows = self.winner, []
        for each in self.candidates:
            share = np.exp(-self._loss(each, self.candidates)) if len(self.candidates) > 1 else None
            if each is winner:
                verdict = "taken"
            elif winner.covers and not each.covers:
                verdict = "does not hold cover"
            else:
                verdict = "a larger QP for little more reach" if each.size > winner.size else "reaches less far"
            rows.append((each.label, "" if share is None else f"{share:.1%}", str(each.size), verdict))
        return rows + [(label, "", "", str(error).partition(";")[0]) for label, error in self.failures]
