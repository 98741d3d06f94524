"""From a reference to its target: the safe steady state that is nearest to it, under the present load."""

from __future__ import annotations

from functools import cached_property, lru_cache
from operator import sub

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..form.standard import ModeForm
from .aims import as_target
from .store import Phase, QPStore
from .target import Load, Reference, Rest, SetPoint, Target, centre_of, is_within
from .target_search import TargetSearch

# A reference that a preview has shown is asked for again when its time has come.
_MOST_KEPT = 200


class TargetBook:
    """The targets of all modes. Each is the same object for as long as its reference stays and no load acts."""

    def __init__(self, store: QPStore) -> None:
        self._store, self._design, self._form = store, store.design, store.design.form
        self._centres = [centre_of(mode, self._design.is_off_trim) for mode in self._form.modes]
        self._searches: dict[tuple[int, bool], TargetSearch] = {}
        self._latest: list[dict[tuple[bytes, bool], Target]] = [{} for _ in self._form.modes]
        self._is_brief = [mode.is_brief for mode in self._form.modes]
        self._reached = (tolerances.REACHED * self._form.unit).tolist()
        # Each step about a set point asks for these again.
        self.at_rest = lru_cache(_MOST_KEPT)(self._at_rest)
        self._share_about = lru_cache(_MOST_KEPT)(self._share_left)

    def search(self, mode: int, of_outputs: bool) -> TargetSearch:
        if (mode, of_outputs) not in self._searches:
            layout = self._store.layout(Phase.TRACKING, 0, mode)
            observer = self._design.observer.modes[mode] if self._design.parts.has_sensors else None
            self._searches[mode, of_outputs] = TargetSearch(layout, of_outputs, observer)
        return self._searches[mode, of_outputs]

    def nearest(self, mode: int, reference: Reference | None) -> Target:
        if self._is_brief[mode]:
            return self._aim_of_brief_mode(mode, reference)
        if reference is None:
            if not self._design.parts.seeks_its_trim:
                return self._centres[mode]
            reference = Reference(self._form.plant.models[mode].trim_state)
        if reference.load is not None:
            return self.search(mode, reference.of_outputs).nearest(reference.values, reference.load)
        asked = reference.values.tobytes(), reference.of_outputs
        kept = self._latest[mode]
        if (target := kept.get(asked)) is None:
            if len(kept) > _MOST_KEPT:
                del kept[next(iter(kept))]
            target = kept[asked] = self.search(mode, reference.of_outputs).nearest(reference.values, None)
        return target

    def _aim_of_brief_mode(self, mode: int, reference: Reference | None) -> Target:
        courses, states = self._store.courses, self._form.n_states
        given = reference or Reference(courses.default_references[mode])
        aim = courses.aim(mode, given.of_outputs)
        drift, rest_offset = given.load or Load(np.zeros(states), np.zeros(states))
        values = given.values - aim.reads[:, :states] @ rest_offset
        return as_target(self._form.modes[mode], aim.pair(values, drift), rest_offset, aim.is_cut_off(values))

    def agree(self, first: SetPoint | None, second: SetPoint | None) -> bool:
        if first is second or first is None or second is None:
            return first is second
        return first == second or is_within(map(sub, first, second), self._reached)

    @cached_property
    def holding_gains(self) -> list[Array]:
        return [holding_gain(mode, self._form.unit) for mode in self._form.modes]

    def _at_rest(self, mode: int, set_point: SetPoint) -> Rest:
        pair = np.concatenate([set_point, self.holding_gains[mode] @ set_point])
        return Rest(pair, (self._form.modes[mode].source.given @ pair)[self._form.n_states :])

    def shared_share(self, target: Target) -> float:
        """Return the share of the limits that the rungs would have about this target, or 0 if they cannot lie there."""
        if target.set_point is None:
            return 1.0
        return self._share_about(target.set_point) if self._design.parts.moves_its_ladder else 0.0

    def _share_left(self, set_point: SetPoint) -> float:
        use = 0.0
        for index, mode in enumerate(self._form.modes):
            pair = self.at_rest(index, set_point).pair
            if not self.agree(tuple(np.hstack([mode.A, mode.B]) @ pair), set_point):
                return 0.0
            use = max(use, (mode.all_rows @ pair).max())
        return 1 - use if 1 - use >= tolerances.LEAST_SHARE else 0.0


def holding_gain(mode: ModeForm, unit: Array) -> Array:
    """Return the map from a ``z`` that the mode can hold to the least ``v`` that does."""
    inverse = np.linalg.pinv(mode.B * mode.U.extent / unit[:, None], tolerances.RANK)
    return mode.U.extent[:, None] * inverse @ ((np.eye(len(unit)) - mode.A) / unit[:, None])
