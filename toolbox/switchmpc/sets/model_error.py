"""A model's error and an additive ``W`` together, as one disturbance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..form.error_bound import error_bound
from ..form.extended import Extended, extend
from ..form.standard import Form, ModeForm
from ..form.wrong_models import corner_models, count_of_corners
from .disturbance import Disturbance, Hull, Step, Zonotopes

# With more corner models than this, exact sets take the error's bound too.
_MOST_CORNERS = 32


@dataclass(frozen=True, eq=False)
class WithModelError(Disturbance):
    """``W`` and the ``whole`` bound on the error, or ``by_corners`` the corner models and the ``additive`` rest.

    ``deviations`` holds each corner model less the mode's own, as a matrix on ``[s, v, 1]``.
    """

    W: Disturbance
    whole: Array
    additive: Array
    deviations: Array
    by_corners: bool = False

    @cached_property
    def is_mirrored(self) -> bool:
        return self.W.is_mirrored

    @property
    def for_exact_sets(self) -> Disturbance:
        return replace(self, by_corners=bool(len(self.deviations)))

    @property
    def as_one_set(self) -> Disturbance:
        return replace(self, by_corners=False)

    @property
    def stated(self) -> Disturbance:
        return self.W

    def scaled(self, factor: float) -> Disturbance:
        parts = (factor * part for part in (self.whole, self.additive, self.deviations))
        return WithModelError(self.W.scaled(factor), *parts, self.by_corners)  # type: ignore[call-arg, arg-type]

    def support(self, rows: Array) -> Array:
        return self.W.support(rows) + self._error.support(rows)

    @property
    def hulls(self) -> list[Hull]:
        return self.W.hulls + self._error.hulls

    @property
    def _error(self) -> Zonotopes:
        return Zonotopes(self.additive if self.by_corners else self.whole)

    def wrong_steps(self, mode: ModeForm) -> list[Step]:
        own, centre = np.hstack([mode.A, mode.B]), np.concatenate([mode.centre, mode.rest, [1.0]])
        return [Step(own + each[:, :-1], each @ centre + mode.drift) for each in self.deviations if self.by_corners]


def with_model_errors(form: Form, disturbances: Sequence[Disturbance]) -> list[Disturbance]:
    """Return each mode's ``W`` with its error, if the form has ranges for that."""
    if not form.plant.covers_its_error:
        return list(disturbances)
    found: list[Disturbance] = []
    for index, W in enumerate(disturbances):
        bound = error_bound(form.plant, index, with_loads=False)
        found.append(WithModelError(W.stated, bound.whole, bound.additive, _deviations(form.modes[index].source)))
    return found


def corner_models_alone(form: Form) -> list[Disturbance]:
    """Return for exact sets only what the true plant surely may do, and none of what our bounds add to that."""
    nothing = np.empty((1, form.n_states, 0))
    return [
        WithModelError(Disturbance.none(form), nothing, nothing, _deviations(mode.source)).for_exact_sets
        for mode in form.modes
    ]


def _deviations(mode: Extended) -> Array:
    own = np.column_stack([mode.A, mode.B, mode.f])
    error = mode.model.uncertainty
    if error is None or not error.has_models or count_of_corners(mode.model) > _MOST_CORNERS:
        return np.empty((0, *own.shape))
    corners = (extend(model, mode.history) for model in corner_models(mode.model, _MOST_CORNERS))
    return np.array([np.column_stack([each.A, each.B, each.f]) - own for each in corners])
