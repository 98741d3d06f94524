"""Bounds on the first stage's error under all switching, and the plant that its estimate then is."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..errors import CollapseError, ComplexityError
from ..form.labels import Labels
from ..form.plant import Model, Plant
from ..form.ranges import Ranges
from ..form.standard import Form, Placement, extended_modes, placed
from ..geometry.body import Body
from ..geometry.shape import Shape
from ..sets.cores import core_sets
from ..sets.disturbance import Zonotopes
from .error_runs import ModeError, error_units, load_bounds, slowest_error, worst_in_runs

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
    def form(self) -> Form:
        """The error as a plant, with an input that does nothing."""
        models, one, size = [], np.ones((1, 1)), self.modes[0].size
        for error, bounds in zip(self.modes, self.bounds, strict=True):
            rows, weight = error.watched_rows, np.diag(bounds[-size:] ** -2.0)
            X = Shape(np.vstack([rows, -rows]), np.tile(bounds, 2))
            limits = X, Shape.box(-one[0], one[0]), Shape.everything(1)
            models.append(Model(error.matrix, np.zeros((size, 1)), np.zeros(size), weight, one, 0 * one, *limits))
        names = (*self.plant.states.names, *(f"the gap in {name}" for name in self.plant.states.names))[:size]
        plant = Plant(tuple(models), self.plant.rules, Labels(names, ("",) * size), Labels(("nothing",), ("",)))
        centres = [np.zeros(size + 1)] * len(models)
        return placed(plant, extended_modes(plant), Placement(centres, Ranges.none(size + 1)))

    @property
    def smoothing(self) -> float:
        return self.modes[0].smoothing

    @property
    def drivers(self) -> list[Zonotopes]:
        """Of the error."""
        return [Zonotopes(error.generators(self.plant)[None]) for error in self.modes]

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
            on_states, on_outputs = np.split(losses, [len(model.X.b)])
            Y = Shape(model.Y.A, model.Y.b - on_outputs) if model.Y is not None and len(on_outputs) else model.Y
            models.append(replace(model, X=Shape(model.X.A, model.X.b - on_states), Y=Y))
        return self.plant._replace(models=tuple(models))

    @property
    def corrections(self) -> list[Zonotopes]:
        """What disturbs the estimate in a step: the measured loads, and the correction of whichever mode is next."""
        plant, own, sets = self.plant, self._by_mode(ModeError.corrections), []
        for mode, model in enumerate(plant.models):
            loads = (self.share * model.load_taps * load_bounds(model))[..., list(plant.measured_loads)]
            sets.append(
                Zonotopes(np.array([np.hstack([own[n], *loads]) for n in (mode, *plant.rules.successors[mode])]))
            )
        return sets


def error_bounds(form: Form, errors: Sequence[ModeError]) -> ErrorBounds:
    """Runs bound the error from below. An invariant set within a little more than that is the proof."""
    decay, where = slowest_error(form, errors)
    if decay >= 1 - tolerances.MARGINAL:
        raise CollapseError(f"the observer's error does not decay {where}")
    seen, unit = worst_in_runs(form, errors, decay, _RANDOM_RUNS), error_units(form, errors[0], form.usual_sizes)
    least, idle = [], [np.zeros((1, len(unit)))] * len(errors)
    for error, worst in zip(errors, seen, strict=True):
        size = np.abs(error.watched_rows) @ unit
        own = error.split(np.maximum(worst, tolerances.BARELY_SEEN * np.where(size > 0, size, 1.0)))
        least.append(np.concatenate(own._replace(states=_FOR_STATES * own.states)))
    for factor in _FACTORS:
        trial = ErrorBounds(form.plant, errors, [factor * bounds for bounds in least])
        # A little of the room goes into making near twins of the rows redundant.
        tightening = decay ** (0.3 * (1 / factor - 1)) if decay > 0.5 else 1.0
        most_rows = _FEW_ROWS if factor < _FACTORS[2] else _MOST_ROWS
        try:
            return replace(trial, sets=core_sets(trial.form, idle, 1.0, trial.drivers, tightening, most_rows))
        except (CollapseError, ComplexityError) as error:
            cause = error
    raise type(cause)(
        f"no invariant set was found for the observer's error, which decays by {decay:.5g} a step: {cause}"
    )
