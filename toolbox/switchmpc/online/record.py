"""What happened in one closed loop, in the user's coordinates."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..form.standard import Form


class Record(NamedTuple):
    """The fields of the public :class:`Run`, with the form in place of the system."""

    form: Form
    x: Array
    u: Array
    modes: np.ndarray
    levels: Array
    level_raised: np.ndarray
    early_switch: np.ndarray
    targets: Array
    target_inputs: Array
    reference_limited: np.ndarray
    references: Array | None
    last_input: Array
    softened: np.ndarray

    @property
    def time(self) -> Array:
        return np.arange(len(self.x), dtype=np.float64) * (self.form.plant.dt or 1.0)

    @property
    def has_targets(self) -> bool:
        """Whether the run heads for anything but the origin."""
        return self.references is not None or bool(self.targets.any() or self.target_inputs.any())

    @property
    def rates(self) -> Array:
        return np.diff(self.u, axis=0, prepend=self.last_input[None])

    @property
    def stage_costs(self) -> Array:
        costs = np.zeros(len(self.u))
        terms = (self.x[:-1] - self.targets, self.u - self.target_inputs, self.rates)
        for index, model in enumerate(self.form.plant.models):
            own = self.modes == index
            for values, weight in zip(terms, (model.Q, model.R, model.R_rate), strict=True):
                costs[own] += (values[own] @ weight * values[own]).sum(axis=1)
        return costs

    @property
    def constraint_use(self) -> float:
        if not len(self.u):
            return 0.0
        rated, use = self.form.rated, 0.0
        states = np.hstack([self.x, np.vstack([self.last_input, self.u])[:, rated]])
        inputs = self.u.copy()
        inputs[:, rated] = self.rates[:, rated]
        for index, mode in enumerate(self.form.modes):
            own = self.modes == index
            pairs = np.hstack([states[:-1][own] - mode.centre, inputs[own] - mode.rest])
            use = max(use, float((pairs @ mode.stated.T).max(initial=0.0)))
        last = self.form.modes[self.modes[-1]]
        return max(use, float((last.state_limits @ (states[-1] - last.centre)).max(initial=0.0)))
