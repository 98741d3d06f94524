"""The search for a certified design: an observer, the bounds on its error, and sets for its estimate."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from ..arrays import Array
from ..errors import CollapseError, ComplexityError, ModelError, NotConvergedError, SwitchMPCError
from ..form.standard import extended_modes, standard_form
from ..geometry.body import HULL_DIMENSIONS
from ..sets.budget import Budget
from ..sets.choice import Choice, chosen_sets
from ..sets.disturbance import Disturbance, Zonotopes
from ..sets.refusal import cause_text, too_large
from ..sets.request import Request
from ..sets.robust import RangeContest, RangeLadder, ranges_label
from ..sets.strain import strain
from .error_runs import ModeError, slowest_error, worst_in_runs
from .error_sets import ErrorBounds, error_bounds
from .gains import Tuning, ranked_gains

# So many of the best observers get a design, before the bounds count as too large.
_OBSERVERS_TRIED = 3
# The best one then gets another, in which noise averages out before a weak input has to answer it. Its error has twice
# the states, so that is only tried for a few.
_SMOOTHINGS, _MOST_STATES_SMOOTHED = (0.85, 0.6), 4
# The strain is an estimate, so a design gets its try up to a little more than all of a limit.
_HOPELESS_STRAIN = 1.3


class Certified(NamedTuple):
    """The bounds on an observer's error, the request for the plant that its estimate is, and the sets for that."""

    errors: ErrorBounds
    request: Request
    choice: Choice


class _Candidate(NamedTuple):
    label: str
    request: Request
    gains: Sequence[Array]
    smoothing: float = 0.0


def for_estimate(request: Request, errors: ErrorBounds) -> Request:
    """Return the request for the plant that the estimate is."""
    plant = errors.tightened
    try:
        if any(model.X.is_empty for model in plant.models):
            raise ModelError("no state is left")
        form = standard_form(plant, extended_modes(plant), request.cover)
    except ModelError as error:
        raise CollapseError(f"the observer's error leaves too little of the limits: {error}") from error
    return replace(request, form=form, disturbances=errors.corrections)


def certified_sets(request: Request, tuning: Tuning) -> Certified:
    """A design that works, but falls short of what it has to cover, is tried on narrower ranges too."""
    search = _Search(request, tuning)
    contest = RangeContest(search.ladder)
    found: list[Certified] = []

    def design(candidate: _Candidate) -> Choice:
        search.require_some_hope(candidate)
        errors = search.bounds(candidate)
        asked = for_estimate(candidate.request, errors)
        choice = chosen_sets(asked)
        found.append(Certified(errors, replace(request, form=asked.form, disturbances=asked.disturbances), choice))
        return choice

    for candidate in search.candidates():
        if contest.has_a_design and candidate.smoothing:
            break
        contest.run(candidate.label, partial(design, candidate))
        if contest.is_decided:
            break
    if not contest.has_a_design:
        raise search.refusal(contest.failures)
    place, choice = contest.best()
    return found[place]._replace(choice=choice)


class _Search:
    def __init__(self, request: Request, tuning: Tuning) -> None:
        nothing = [Disturbance.none(request.form)] * len(request.form.modes)
        self.ladder = RangeLadder(replace(request, disturbances=nothing))
        self._observers = ranked_gains(self.ladder.widest.form, tuning, certified=True)
        self._covers_errors = self.ladder.widest.form.plant.covers_its_error
        # By their smoothing, the bounds of the best observer on the last ranges that were tried.
        self._found: dict[float, tuple[Request, ErrorBounds]] = {}

    def candidates(self) -> Iterator[_Candidate]:
        """A model's error gains more from narrower ranges and from smoothing than from another observer."""
        best, *others = self._observers
        last = self.ladder.widest
        yield _Candidate("observer 1", last, best)
        for last in self.ladder.narrower():
            yield _Candidate(f"observer 1, within {ranges_label(last)}", last, best)
        ranked = enumerate(others[: _OBSERVERS_TRIED - 1], 2)
        more = [_Candidate(f"observer {rank}", last, gains) for rank, gains in ranked if not self._covers_errors]
        if last.form.n_states <= _MOST_STATES_SMOOTHED:
            shares = _SMOOTHINGS if self._covers_errors else _SMOOTHINGS[:1]
            more += [_Candidate("observer 1, smoothed", last, best, share) for share in shares]
        yield from more

    def bounds(self, candidate: _Candidate) -> ErrorBounds:
        _, request, gains, smoothing = candidate
        if gains is self._observers[0] and self._found.get(smoothing, (None,))[0] is request:
            return self._found[smoothing][1]
        errors = error_bounds(request.form, ModeError.of_modes(request.form.plant, gains, smoothing), request.budget)
        if smoothing not in self._found or self._found[smoothing][0] is not request:
            self._found[smoothing] = request, errors
        return errors

    def require_some_hope(self, candidate: _Candidate) -> None:
        """Spare a plant of many states a long search, if the errors of some runs already overstrain its limits."""
        form = candidate.request.form
        if not self._covers_errors or form.size < HULL_DIMENSIONS:
            return
        errors = ModeError.of_modes(form.plant, candidate.gains, candidate.smoothing)
        decay = slowest_error(form, errors)[0]
        if decay < 1:
            least = ErrorBounds(form.plant, errors, worst_in_runs(form.graph, errors, decay, random_runs=0))
            if strain(form, least.corrections).share > _HOPELESS_STRAIN:
                raise CollapseError("the observer's corrections would overstrain a limit")

    def refusal(self, failures: list[SwitchMPCError]) -> SwitchMPCError:
        if self._covers_errors:
            narrowest = [self.ladder.widest, *self.ladder.narrower()][-1]
            with suppress(CollapseError, ComplexityError):
                self.bounds(_Candidate("", narrowest, self._observers[0]))
        is_too_complex = all(isinstance(error, ComplexityError) for error in failures) and not self._covers_errors
        if not self._found or is_too_complex:
            return type(failures[0])(f"no certificate was found: {failures[0]}. certified=False needs none")
        (request, plain), *smoothed = (self._found[key] for key in sorted(self._found, key=bool))

        def design(share: float, budget: Budget) -> Choice:
            quick = replace(request, any_will_do=True, budget=budget)
            for _, errors in smoothed[:1]:
                with suppress(CollapseError, ComplexityError, NotConvergedError):
                    return chosen_sets(for_estimate(quick, replace(errors, share=share)))
            return chosen_sets(for_estimate(quick, replace(plain, share=share)))

        form, what, advice = request.form, "noise and loads", "certified=False needs no bounds"
        found = strain(form, plain.corrections)
        if self._covers_errors:
            loads = Zonotopes(plain.modes[found.mode].unmeasured_loads[None])
            what = "noise, loads and the model's error"
            advice = f"{cause_text(form, found, loads, 'the loads', with_loads=True)}. {advice}"
        opening = f"the bounds on {what} are too large for a certificate: the largest share of them that works is"
        return too_large(design, request, failures[0], opening, advice, found.share)
