"""The search for a certified design: an observer, the bounds on its error, and sets for its estimate."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from ..arrays import Array
from ..errors import CollapseError, ComplexityError, DesignError, ModelError, NotConvergedError, TimeLimitError
from ..form.extended import extend
from ..form.standard import standard_form
from ..sets.budget import Budget
from ..sets.choice import Choice, chosen_sets
from ..sets.contest import Entry
from ..sets.disturbance import Disturbance
from ..sets.refusal import cause_text, too_large
from ..sets.request import Request
from ..sets.robust import RangeLadder, ranges_label
from ..sets.strain import strain
from .error_runs import ModeError
from .error_sets import ErrorBounds, error_bounds
from .gains import Tuning, ranked_gains

# So many of the best observers get a design, before the bounds count as too large.
_OBSERVERS_TRIED = 3
# The best one then gets another, in which noise averages out before a weak input has to answer it. Its error has twice
# the states, so that is only tried for a few.
_SMOOTHING, _MOST_STATES_SMOOTHED = 0.85, 4


class _Candidate(NamedTuple):
    label: str
    request: Request
    gains: Sequence[Array]
    smoothing: float = 0.0


def for_estimate(request: Request, errors: ErrorBounds) -> Request:
    """Return the request for the plant that the estimate is."""
    plant = errors.tightened
    try:
        modes = [extend(model, plant.history) for model in plant.models]
        if any(mode.model.X.is_empty for mode in modes):
            raise ModelError("no state is left")
        form = standard_form(plant, modes, request.cover)
    except ModelError as error:
        raise CollapseError(f"the observer's error leaves too little of the limits: {error}") from error
    return replace(request, form=form, disturbances=errors.corrections)


def certified_sets(request: Request, tuning: Tuning) -> tuple[ErrorBounds, Choice]:
    """Return the first candidate that works."""
    found: dict[float, ErrorBounds] = {}
    failures: list[DesignError] = []
    record: list[Entry] = []
    ladder = RangeLadder(replace(request, disturbances=[Disturbance.none(request.form)] * len(request.form.modes)))
    bounded = ladder.widest
    for label, asked, gains, smoothing in _candidates(ladder, tuning):
        try:
            errors = error_bounds(asked.form, ModeError.of_modes(asked.form.plant, gains, smoothing), asked.budget)
            # A refusal starts from the best observer on the narrowest ranges.
            if asked is not bounded or smoothing not in found:
                found[smoothing], bounded = errors, asked
            choice = chosen_sets(for_estimate(asked, errors))
            return errors, replace(choice, record=[*record, Entry(label, outcome="taken"), *choice.record])
        except TimeLimitError:
            raise
        except DesignError as error:
            failures.append(error)
            record.append(Entry(label, outcome=error.headline))
    if not found or all(isinstance(error, ComplexityError) for error in failures):
        raise type(failures[0])(f"no certificate was found: {failures[0]}. certified=False needs none")
    raise _refusal(bounded, list(found.values()), failures[0])


def _candidates(ladder: RangeLadder, tuning: Tuning) -> Iterator[_Candidate]:
    last = ladder.widest
    best, *others = ranked_gains(last.form, tuning, certified=True)
    yield _Candidate("observer 1", last, best)
    for last in ladder.narrower():
        yield _Candidate(f"observer 1, within {ranges_label(last)}", last, best)
    for rank, gains in enumerate(others[: _OBSERVERS_TRIED - 1], 2):
        yield _Candidate(f"observer {rank}", last, gains)
    if last.form.n_states <= _MOST_STATES_SMOOTHED:
        yield _Candidate("observer 1, smoothed", last, best, _SMOOTHING)


def _refusal(request: Request, found: list[ErrorBounds], cause: DesignError) -> DesignError:
    """``found`` holds the bounds of an observer without smoothing, or with it, or both."""

    def design(share: float, budget: Budget) -> Choice:
        quick = replace(request, any_will_do=True, budget=budget)
        for errors in found[1:]:
            with suppress(CollapseError, ComplexityError, NotConvergedError):
                return chosen_sets(for_estimate(quick, replace(errors, share=share)))
        return chosen_sets(for_estimate(quick, replace(found[0], share=share)))

    form, what, advice = request.form, "noise and loads", "certified=False needs no bounds"
    if form.plant.covers_its_error:
        of_the_model = strain(form, request.disturbances)
        cause_of_the_model = cause_text(form, of_the_model, request.disturbances[of_the_model.mode], with_loads=True)
        what, advice = "noise, loads and the model's error", f"{cause_of_the_model}. {advice}"
    opening = f"the bounds on {what} are too large for a certificate: the largest share of them that works is"
    return too_large(design, cause, opening, advice, form.size, strain(form, found[0].corrections).share)
