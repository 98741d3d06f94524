"""Funnels against a disturbance and a model's error, and the ranges within which that error is bounded."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..arrays import Array
from ..errors import ComplexityError, DesignError, SwitchMPCError, TimeLimitError
from ..form.error_ranges import ErrorRanges, is_uncertain
from ..form.standard import Form
from . import corner_cores
from .budget import Budget
from .choice import Choice, chosen_sets
from .contest import Candidate, Contest, Entry
from .model_error import with_model_errors
from .refusal import cause_text, too_large
from .request import Request
from .strain import Strain, strain

_NARROWINGS, _MOST_NARROWER_TRIES = 5, 3
# Narrower ranges get a try if the estimated strain is below this, and this share of that of the last try.
_HOPEFUL_STRAIN, _NOTABLY_LESS = 0.9, 0.92
# Sets of linear feedback end the search if they have this median share of the possible reach.
_GOOD_ENOUGH = 0.85
# Other sets with less than this only just bear the error, so narrower ranges may reach farther.
_ONLY_JUST = 0.75
# Invariant sets about any steady state are a gain, and no need. With an error they often fail, and slowly.
_WORK_FOR_JOINED_CORES = 8e8
# Near the largest error that works, cores grow without end. A refusal with the share that works serves better then.
_WORK_FOR_FAILURES = 3e9


class RangeLadder:
    """The requests for one plant whose model may be wrong, with ever narrower ranges.

    There is only one if the model is exact, or if the ranges have been chosen already.
    """

    def __init__(self, request: Request) -> None:
        form, self._request = request.form, request
        is_open = is_uncertain(form.plant) and not form.plant.covers_its_error
        self._ranges = ErrorRanges(form, request.cover) if is_open else None
        self.widest = self._on(form if self._ranges is None else self._ranges.form(1.0))

    def _on(self, form: Form) -> Request:
        if not form.plant.covers_its_error:
            return self._request
        disturbances = with_model_errors(form, self._request.disturbances)
        budget = Budget(
            for_failures=_WORK_FOR_FAILURES, for_joined_cores=_WORK_FOR_JOINED_CORES, for_cores=_WORK_FOR_FAILURES
        )
        return replace(self._request, form=form, disturbances=disturbances, budget=budget)

    @cached_property
    def _rungs(self) -> list[tuple[Request, Strain]]:
        rungs = [(self.widest, strain(self.widest.form, self.widest.disturbances))]
        shares: Array | float = 1.0
        while self._ranges is not None and len(rungs) <= _NARROWINGS and (last := rungs[-1][1]).share:
            shares = self._ranges.narrowed(shares, last.peaks, last.share)
            request = replace(self._on(self._ranges.form(shares)), is_narrowed=True)
            rungs.append((request, strain(request.form, request.disturbances)))
        return rungs

    @property
    def widest_strain(self) -> Strain:
        return self._rungs[0][1]

    def narrower(self, factor: float = 1.0) -> list[Request]:
        """Return those that promise more than the widest, if the disturbances were so many times as large."""
        if self._ranges is None:
            return []
        found, last = [], self.widest_strain.share
        for request, own in self._rungs[1:]:
            if factor * own.share <= _HOPEFUL_STRAIN and own.share <= _NOTABLY_LESS * last:
                found.append(request)
                last = own.share
        return found if len(found) <= _MOST_NARROWER_TRIES else [*found[: _MOST_NARROWER_TRIES - 1], found[-1]]

    def __iter__(self) -> Iterator[Request]:
        yield self.widest
        yield from self.narrower()


def ranges_label(request: Request) -> str:
    return f"the working ranges {request.form.range_text()}" if request.form.range_text() else "the limits alone"


class RangeContest:
    """The designs on the rungs of a ladder. The first that leaves nothing to wish for is taken, or else the best."""

    def __init__(self, ladder: RangeLadder, least_share: float = 0.0) -> None:
        """A design whose own search found a median share of the possible reach below the least one decides nothing."""
        self._contest, self._least_share = Contest(ladder.widest, common_form=ladder.widest.form), least_share
        self._choices: list[Choice] = []
        self.is_decided = False

    def run(self, label: str, design: Callable[[], Choice]) -> None:
        contest = self._contest
        try:
            choice = design()
        except TimeLimitError:
            raise
        except DesignError as error:
            contest.note_failure(label, error)
            return
        self._choices.append(choice)
        contest.enter(label, choice.sets)
        is_short = choice.shares is not None and np.median(choice.shares, axis=1).min() < self._least_share
        is_exact_model = not choice.sets.form.plant.covers_its_error
        self.is_decided = is_exact_model or (not is_short and _is_satisfying(contest.candidates[-1]))

    @property
    def failures(self) -> list[SwitchMPCError]:
        return [each.error for each in self._contest.failures]

    @property
    def has_a_design(self) -> bool:
        return bool(self._choices)

    def best(self) -> tuple[int, Choice]:
        """Return its place among those that succeeded, and itself with the record of all."""
        candidates = self._contest.candidates
        winner = candidates[-1] if self.is_decided else self._contest.winner
        record = [Entry(label, outcome=error.headline) for label, error in self._contest.failures]
        record += [Entry(each.label, outcome="taken" if each is winner else "reaches less far") for each in candidates]
        choice = self._choices[place := candidates.index(winner)]
        return place, replace(choice, record=[*(entry for entry in record if entry.candidate), *choice.record])


def _is_satisfying(found: Candidate) -> bool:
    is_wide = not found.sets.is_of_linear_feedback or np.median(found.shares, axis=1).min() >= _GOOD_ENOUGH
    return is_wide and found.covers and found.holds_covered_targets


def robust_sets(request: Request) -> Choice:
    ladder = RangeLadder(request)
    contest = RangeContest(ladder, _ONLY_JUST)
    for asked in ladder:
        label = f"the error within {ranges_label(asked)}" if asked.form.plant.covers_its_error else ""
        contest.run(label, partial(chosen_sets, asked))
        if contest.is_decided:
            break
    if not contest.has_a_design:
        raise _refusal(request, ladder, contest.failures)
    return contest.best()[1]


def _refusal(request: Request, ladder: RangeLadder, failures: list[SwitchMPCError]) -> SwitchMPCError:
    if all(isinstance(error, ComplexityError) for error in failures) and not is_uncertain(request.form.plant):
        return failures[0]
    found = ladder.widest_strain
    if not is_uncertain(request.form.plant):
        opening = "W is too large: the largest multiple of it that works is"
    elif any(W.points.any() for W in request.disturbances):
        opening = "W and the model's error are too large: the largest share of both that works is"
    else:
        opening = "the model's error is too large: the largest share of it that works is"
    advice = cause_text(ladder.widest.form, found, request.disturbances[found.mode].stated, "W")
    return too_large(partial(_quick_design, ladder), ladder.widest, failures[0], opening, advice, found.share)


def _quick_design(ladder: RangeLadder, multiple: float, budget: Budget) -> Choice:
    """Make the one try that is likeliest to succeed. The whole search makes it too."""
    asked = ladder.widest
    if not asked.has_corner_models or asked.kind == "implicit" or asked.form.size > corner_cores.MOST_STATES:
        asked = [asked, *ladder.narrower(multiple)][-1]
    scaled = [W.scaled(multiple) for W in asked.disturbances]
    return chosen_sets(replace(asked, disturbances=scaled, any_will_do=True, budget=budget))
