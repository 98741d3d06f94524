"""The ranges within which a design bounds its model's error, and which it then has to keep."""

from dataclasses import replace

import numpy as np

from .. import tolerances
from ..arrays import Array
from .lasting import lasting_support
from .plant import Cover, Plant
from .standard import Form, extended_modes, standard_form, steady_state_at

# A range takes the place of a limit only if it cuts off this share of the way to it.
_WORTH_A_ROW = 0.1
# A range lies this many times as far out as what it has to hold.
_CLEARANCE = 1.05
# One narrowing keeps at least this share of a range.
_LEAST_KEPT = 0.5
# An error that takes more than this share of a limit strains it.
_EASY_USE = 0.6


def is_uncertain(plant: Plant) -> bool:
    return any(model.uncertainty is not None and not model.uncertainty.is_zero for model in plant.models)


def without_error_ranges(form: Form, cover: Cover) -> Form:
    """Return the form with the limits alone, about the same centres."""
    if not form.plant.covers_its_error:
        return form
    free = _with_ranges(form.plant, None, cover)
    return free.recentred(form.placement.centres)


class ErrorRanges:
    """The error grows with the states and inputs, so narrower ranges can leave a larger domain.

    ``form`` has none yet. Its centres, and all that is to be covered, lie within each of the ranges.
    """

    def __init__(self, form: Form, cover: Cover) -> None:
        self._form, self._cover = form, cover
        errors = [model.uncertainty for model in form.plant.models if model.uncertainty is not None]
        self._is_used = np.any([error.depends_on for error in errors], axis=0)
        self._limits = np.max([model.kept_box for model in form.plant.models], axis=0)
        self._least = _box_of(np.array(self._needed_pairs()))
        self._most = np.maximum(np.minimum(self._limits, self._usable()), self._least)

    def narrowed(self, shares: Array | float, peaks: Array, worst_use: float) -> Array:
        """Return the next shares. The less of its range the error's ``peaks`` use, the more a quantity gives up.

        While a limit is strained, the ranges of what has no limit shrink further, as they were only our guess.
        """
        widths = np.maximum(shares * (self._most - self._least), np.finfo(float).tiny)
        kept = np.sqrt((peaks / worst_use).clip(max=widths) / widths).clip(min=_LEAST_KEPT)
        return shares * np.where(np.isinf(self._limits), kept * np.clip(_EASY_USE / worst_use, _LEAST_KEPT, 1), kept)

    def form(self, shares: Array | float) -> Form:
        """Return the form whose ranges reach these shares of the way from what they must hold to what can be used."""
        ranges = self._least + shares * (self._most - self._least)
        is_finite = np.isfinite(self._limits)
        cut_off = np.where(is_finite, self._limits, 0.0) - ranges
        is_needed = ~is_finite | (cut_off > _WORTH_A_ROW * (ranges + cut_off - self._least))
        is_pinned = self._limits.sum(axis=0) == 0
        return _with_ranges(
            self._form.plant, np.where(self._is_used & is_needed & ~is_pinned, ranges, np.inf), self._cover
        )

    def _needed_pairs(self) -> list[Array]:
        """Return the ``(x, u)`` of the centres, and of the starts and the references to cover."""
        pairs, states = [], self._form.n_states
        for mode in self._form.modes:
            centre = mode.centre_pair
            own = [np.concatenate([x, centre[states:] if u is None else u]) for x, u in self._cover.starts]
            for reference in self._cover.references:
                if (steady := steady_state_at(mode, reference)) is not None:
                    own.append(centre + mode.source.given @ steady)
            pairs += [centre, *(centre + _CLEARANCE * (pair - centre) for pair in own)]
        return pairs

    def _usable(self) -> Array:
        """Return bounds beyond which not even the exact model can keep its limits and working ranges."""
        boxes, wanted = [], np.tile(self._is_used, 2)
        for mode in self._form.modes:
            rows, directions = mode.all_rows, np.vstack([mode.source.given, -mode.source.given])
            reach = np.zeros(len(directions))
            reach[wanted] = lasting_support(mode.A, mode.B, rows, np.ones(len(rows)), mode.unit, directions[wanted])
            reach = np.maximum(_CLEARANCE * reach.reshape(2, -1), tolerances.WELL_INSIDE * mode.given_unit)
            boxes.append(np.minimum(_box_of(mode.centre_pair[None]) + reach, self._form.placement.ranges.bounds))
        return np.max(boxes, axis=0)


def _box_of(points: Array) -> Array:
    return np.array([points.max(axis=0), -points.min(axis=0)])


def _with_ranges(plant: Plant, ranges: Array | None, cover: Cover) -> Form:
    plant = plant._replace(models=tuple(replace(model, error_ranges=ranges) for model in plant.models))
    return standard_form(plant, extended_modes(plant), cover)
