"""Bounds on the first stage's error under all switching, and the plant that its estimate then is."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..errors import CollapseError, ComplexityError
from ..form.plant import Plant
from ..form.standard import Form
from ..form.walks import next_modes
from ..geometry.body import Body, tightened_rows
from ..geometry.shape import Shape
from ..sets.budget import Budget
from ..sets.cores import Room, core_sets
from ..sets.disturbance import FILLED, Zonotopes
from ..sets.loops import SwitchedLoop
from .error_runs import ModeError, error_units, slowest_error, worst_in_runs

# The bounds that are tried, as multiples of the worst that some runs show.
_FACTORS = (1.05, 1.2, 1.5, 2.0, 4.0)
# The states only need bounds at all, so theirs are wider.
_FOR_STATES = 3.0
_RANDOM_RUNS = 8
# Narrow bounds need many rows, so they get only so many.
_FEW_ROWS, _MOST_ROWS = 600, 3000


@dataclass(frozen=True)
class ErrorBounds:
    """From ``sets[m]``, the error keeps ``|watched_rows @ error| ≤ bounds`` for ever, if the plant keeps its bounds."""

    plant: Plant
    modes: Sequence[ModeError]
    bounds: Sequence[Array]
    sets: Sequence[Body] = ()
    share: float = 1.0

    @cached_property
    def loop(self) -> SwitchedLoop:
        """The error within its bounds, driven by noise and loads."""
        rows = [error.watched_rows / bounds[:, None] for error, bounds in zip(self.modes, self.bounds, strict=True)]
        allowed = [Body(np.vstack([own, -own])[np.tile(own.any(axis=1), 2)]).reduced() for own in rows]
        return SwitchedLoop(
            graph=self.plant.graph.with_notice(0),
            maps=[error.matrix for error in self.modes],
            rows=[each.H for each in allowed],
            boxes=[each.extent for each in allowed],
            disturbances=[Zonotopes(error.generators) for error in self.modes],
        )

    def first_errors(self, mode: int) -> Body:
        """Return those that are allowed at the start of a stay. A brief mode's own set is for its entry."""
        loop, rows = self.loop, self.sets[mode].H
        for _ in range(loop.graph.entry(mode) if loop.graph.is_brief(mode) else 0):
            before = tightened_rows(rows, loop.disturbances[mode].support(rows), FILLED) @ loop.maps[mode]
            rows = Body(np.vstack([loop.rows[mode], before])).reduced().H
        return Body(rows)

    @property
    def smoothing(self) -> float:
        return self.modes[0].smoothing

    @property
    def innovations(self) -> list[Array]:
        return self._by_mode(ModeError.innovations)

    @property
    def losses(self) -> list[Array]:
        return self._by_mode(ModeError.losses)

    def _by_mode(self, part: Callable[[ModeError, Array], Array]) -> list[Array]:
        return [self.share * part(error, bounds) for error, bounds in zip(self.modes, self.bounds, strict=True)]

    @property
    def tightened(self) -> Plant:
        """The limits that the estimate has to keep."""
        models = []
        for model, losses in zip(self.plant.models, self.losses, strict=True):
            on_states, on_outputs, on_ranges = np.split(losses, np.cumsum([len(model.X.b), len(model.feedthrough.b)]))
            ranges = None if model.error_ranges is None else model.error_ranges.copy()
            if ranges is not None:
                of_states = ranges[:, : len(model.A)]
                of_states[of_states < np.inf] -= on_ranges
            Y = Shape(model.Y.A, model.Y.b - on_outputs) if model.Y is not None and len(on_outputs) else model.Y
            models.append(replace(model, X=Shape(model.X.A, model.X.b - on_states), Y=Y, error_ranges=ranges))
        return self.plant._replace(models=tuple(models))

    @property
    def corrections(self) -> list[Zonotopes]:
        """What disturbs the estimate in a step: the measured loads, and the correction of whichever mode is next."""
        corrections, sets = self._by_mode(ModeError.corrections), []
        for mode, error in enumerate(self.modes):
            loads = self.share * error.measured_loads
            later = next_modes(self.plant.graph, mode)
            sets.append(Zonotopes(np.array([np.hstack([corrections[each], loads]) for each in later])))
        return sets


def error_bounds(form: Form, errors: Sequence[ModeError], budget: Budget) -> ErrorBounds:
    """Runs bound the error from below. An invariant set within a little more than that is the proof."""
    decay, where = slowest_error(form, errors)
    if decay >= 1 - tolerances.MARGINAL:
        raise CollapseError(f"the observer's error does not decay {where}")
    unit = error_units(form, errors[0], form.usual_sizes)
    least = []
    for error, worst in zip(errors, worst_in_runs(form.graph, errors, decay, _RANDOM_RUNS), strict=True):
        size = np.abs(error.watched_rows) @ unit
        own = error.split(np.maximum(worst, tolerances.BARELY_SEEN * np.where(size > 0, size, 1.0)))
        least.append(np.concatenate(own._replace(states=_FOR_STATES * own.states)))
    for factor in _FACTORS:
        trial = ErrorBounds(form.plant, errors, [factor * bounds for bounds in least])
        # A little of the room goes into making near twins of the rows redundant.
        tightening = decay ** (0.3 * (1 / factor - 1)) if decay > 0.5 else 1.0
        most_rows = _FEW_ROWS if factor < _FACTORS[2] else _MOST_ROWS
        try:
            found = replace(trial, sets=core_sets(trial.loop, 1.0, tightening, Room(most_rows), budget))
            for mode in form.graph.brief_modes:
                found.first_errors(mode)  # this fails if not even an exact first estimate would do
            return found
        except (CollapseError, ComplexityError) as error:
            cause = error
    raise type(cause)(
        f"no invariant set was found for the observer's error, which decays by {decay:.5g} a step: {cause}"
    )
