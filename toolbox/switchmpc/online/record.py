"""What happened in one closed loop, in the user's coordinates."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..form.surface import Surface


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Record:
    """The arrays of the public :class:`Run`, which describes them."""

    _surface: Surface
    # The step at which the reference, for the states or for the outputs, last changed.
    _last_change: int = 0
    x: Array
    u: Array
    modes: np.ndarray
    levels: Array
    level_raised: np.ndarray
    early_switch: np.ndarray
    softened: np.ndarray
    targets: Array
    target_inputs: Array
    reference_limited: np.ndarray
    references: Array | None
    last_input: Array
    loads: Array | None = None
    measurements: Array | None = None
    estimates: Array | None = None
    load_estimates: Array | None = None
    measurement_missing: np.ndarray | None = None
    unexplained: np.ndarray | None = None
    work: np.ndarray | None = None
    out_of_budget: np.ndarray | None = None

    @property
    def time(self) -> Array:
        """The time of each row of ``x``: in the unit of the modes' sampling time if they have one, else in steps."""
        return np.arange(len(self.x), dtype=np.float64) * (self._surface.plant.dt or 1.0)

    @property
    def stage_costs(self) -> Array:
        """``x'Qx + u'Ru`` at each step, both measured from the target, plus the cost of the input's rate."""
        costs = np.zeros(len(self.u))
        terms = (self.x[:-1] - self.targets, self.u - self.target_inputs, rates_of(self))
        for index, model in enumerate(self._surface.plant.models):
            own = self.modes == index
            for values, weight in zip(terms, (model.Q, model.R, model.R_rate), strict=True):
                costs[own] += (values[own] @ weight * values[own]).sum(axis=1)
        return costs

    @property
    def cost(self) -> float:
        """The sum of the stage costs."""
        return float(self.stage_costs.sum())

    @property
    def constraint_use(self) -> float:
        """The largest share of the way from a mode's centre to a limit that was taken; above 1, a limit was broken."""
        if not len(self.u):
            return 0.0
        plant, use, steps = self._surface.plant, 0.0, np.arange(len(self.u))
        given, delays = np.vstack([self.last_input, self.u]), np.array(plant.input_delays)
        acting = given[np.maximum(steps[:, None] + 1 - delays, 0), np.arange(len(delays))]
        for index, (model, centre) in enumerate(zip(plant.models, self._surface.centres, strict=True)):
            own, (x, u) = self.modes == index, np.split(centre, [plant.n_states])
            checks = [
                (model.X, self.x[np.append(own, own[-1])], x),
                (model.dU, rates_of(self)[own], 0 * u),
                (model.U, self.u[own], u),
                (model.U, acting[own], u),
                (model.feedthrough, np.hstack([self.x[:-1], acting])[own], centre),
            ]
            for limit, values, middle in checks:
                # A pinned input has no way to go.
                rows = limit.A.any(axis=1) & (limit.b > limit.A @ middle)
                shares = (values - middle) @ limit.A[rows].T / (limit.b - limit.A @ middle)[rows]
                use = max(use, float(shares.max(initial=0.0)))
        return use


def surface_of(record: Record) -> Surface:
    return record._surface  # noqa: SLF001


def rates_of(record: Record) -> Array:
    return np.diff(record.u, axis=0, prepend=record.last_input[None])


def has_targets(record: Record) -> bool:
    """Whether the run heads for anything but the origin."""
    return record.references is not None or bool(record.targets.any() or record.target_inputs.any())
