"""Bounds on the first stage's error under all switching, and the plant that its estimate then is."""

from __future__ import annotations

from collections.abc import Sequence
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
from .error_runs import error_generators, error_map, limit_rows, load_bounds, slowest_error, watched_rows, worst_in_runs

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
    gains: Sequence[Array]
    bounds: Sequence[Array]
    sets: Sequence[Body] = ()
    share: float = 1.0

    @cached_property
    def form(self) -> Form:
        """The error as a plant, with an input that does nothing."""
        models, one = [], np.ones((1, 1))
        for model, gain, bounds in zip(self.plant.models, self.gains, self.bounds, strict=True):
            rows, states = watched_rows(model, gain), len(gain)
            X, weight = Shape(np.vstack([rows, -rows]), np.tile(bounds, 2)), np.diag(bounds[-states:] ** -2.0)
            limits = X, Shape.box(-one[0], one[0]), Shape.everything(1)
            models.append(
                Model(error_map(model, gain), np.zeros((states, 1)), np.zeros(states), weight, one, 0 * one, *limits)
            )
        plant = Plant(tuple(models), self.plant.rules, self.plant.states, Labels(("nothing",), ("",)))
        width = len(self.gains[0]) + 1
        return placed(plant, extended_modes(plant), Placement([np.zeros(width)] * len(models), Ranges.none(width)))

    @property
    def drivers(self) -> list[Zonotopes]:
        """Of the error."""
        pairs = zip(self.plant.models, self.gains, strict=True)
        return [Zonotopes(error_generators(self.plant, model, gain)[None]) for model, gain in pairs]

    @property
    def innovations(self) -> list[Array]:
        """The largest size of each, by mode."""
        return [
            self.share * (bounds[: len(model.M)] + model.noise_bounds)
            for model, bounds in zip(self.plant.models, self.bounds, strict=True)
        ]

    @property
    def losses(self) -> list[Array]:
        """For each of a mode's :func:`limit_rows`, by how much the state can pass its estimate."""
        parts = zip(self.plant.models, self.gains, self.bounds, strict=True)
        return [
            self.share * (bounds[len(model.M) : -len(gain)] + np.abs(limit_rows(model) @ gain) @ model.noise_bounds)
            for model, gain, bounds in parts
        ]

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
        plant, own = self.plant, [gain * bound for gain, bound in zip(self.gains, self.innovations, strict=True)]
        sets = []
        for mode, model in enumerate(plant.models):
            loads = (self.share * model.load_taps * load_bounds(model))[..., list(plant.measured_loads)]
            sets.append(
                Zonotopes(np.array([np.hstack([own[n], *loads]) for n in (mode, *plant.rules.successors[mode])]))
            )
        return sets


def error_bounds(form: Form, gains: Sequence[Array]) -> ErrorBounds:
    """Runs bound the error from below. An invariant set within a little more than that is the proof."""
    decay, _ = slowest_error(form, gains)
    seen, states = worst_in_runs(form, gains, decay, _RANDOM_RUNS), form.n_states
    for factor in _FACTORS:
        bounds = []
        for model, gain, worst in zip(form.plant.models, gains, seen, strict=True):
            size = np.abs(watched_rows(model, gain)) @ form.usual_sizes[:states]
            bounds.append(factor * np.maximum(worst, tolerances.BARELY_SEEN * np.where(size > 0, size, 1.0)))
            bounds[-1][-states:] *= _FOR_STATES
        trial = ErrorBounds(form.plant, gains, bounds)
        # A little of the room goes into making near twins of the rows redundant.
        tightening, idle = (
            decay ** (0.3 * (1 / factor - 1)) if decay > 0.5 else 1.0,
            [np.zeros((1, states))] * len(gains),
        )
        try:
            return replace(
                trial,
                sets=core_sets(
                    trial.form, idle, 1.0, trial.drivers, tightening, _FEW_ROWS if factor < _FACTORS[2] else _MOST_ROWS
                ),
            )
        except (CollapseError, ComplexityError) as error:
            cause = error
    raise type(cause)(
        f"no invariant set was found for the observer's error, which decays by {decay:.5g} a step: {cause}"
    )
