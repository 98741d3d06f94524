"""When a step in Python may skip its rows: near to rest, within the ellipsoid of ``calm.py``."""

from math import hypot

import numpy as np

from ..arrays import Array
from .store import Phase, QPStore

# The ellipsoid costs as much as thousands of steps, so a controller that is not prepared waits for so many at rest.
_PATIENCE = 50


class NearRest:
    """For one mode's plans toward references. It only ever saves a check that would pass, so no input depends on it."""

    def __init__(self, store: QPStore, mode: int) -> None:
        self._store, self._mode = store, mode
        self._safe_steps = 0
        # The ellipsoid as a map of a QP's parameters, and the share of it that a target spends.
        self._region: Array | None = None
        self._spent = np.empty(0)
        self._whole_share = 0.0
        # The latest target with which all rows were checked, and the size of the ellipsoid about it.
        self._target: Array | None = None
        self._radius = -1.0

    def prepare(self) -> None:
        if self._region is not None or (region := self._store.calm(self._mode)) is None:
            return
        layout = self._store.layout(Phase.TRACKING, 0, self._mode)
        assert layout.steady is not None
        self._spent = layout.steady.spent
        self._whole_share = 1 - layout.qp(layout.last_age).prediction.margin
        on_target = -region @ layout.steady.steady[: len(region)]
        on_scales = np.zeros((len(region), 2))
        self._region = np.hstack([region, on_target, on_scales])

    def holds(self, parameters: Array, target: Array | None) -> bool:
        """Whether the LQR's plan is sure to keep all rows."""
        if self._region is None or target is not self._target:
            return False
        return hypot(*self._region.dot(parameters).tolist()) <= self._radius

    def note_safe(self, target: Array | None) -> None:
        """The LQR's plan to this target has kept all rows, among them those that see the target alone."""
        self._safe_steps += 1
        if self._safe_steps == _PATIENCE:
            self.prepare()
        if self._region is not None:
            self._target = target
            self._radius = self._whole_share - (0.0 if target is None else float(self._spent.dot(target)))
