"""What happened in one closed loop, in the user's coordinates."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..form.plant import Plant
from ..form.surface import Surface
from ..online.plan import Plan


class Sensing(NamedTuple):
    """What an observer saw and made of it, with a row a step. A sample whose mode was never told has NaN."""

    measurements: Array
    estimates: Array
    load_estimates: Array
    measurement_missing: np.ndarray
    unexplained: np.ndarray

    @classmethod
    def blank(cls, steps: int, plant: Plant) -> "Sensing":
        widths = (plant.n_sensors, plant.n_shown, plant.n_loads)
        measurements, estimates, loads = (np.full((steps, width), np.nan) for width in widths)
        return cls(measurements, estimates, loads, np.zeros(steps, dtype=bool), np.zeros(steps, dtype=bool))

    def note(self, step: int, estimate: Array, load_estimate: Array, plan: Plan) -> None:
        self.estimates[step], self.load_estimates[step] = estimate, load_estimate
        self.measurement_missing[step], self.unexplained[step] = plan.measurement_missing, plan.unexplained

    def first(self, steps: int) -> "Sensing":
        return Sensing(*(part[:steps] for part in self))


class Record(NamedTuple):
    """The fields of the public :class:`Run`, with the surface in place of the system."""

    form: Surface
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
    loads: Array | None = None
    work: np.ndarray | None = None
    out_of_budget: np.ndarray | None = None
    sensing: Sensing | None = None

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
        plant, use, steps = self.form.plant, 0.0, np.arange(len(self.u))
        given, delays = np.vstack([self.last_input, self.u]), np.array(plant.input_delays)
        acting = given[np.maximum(steps[:, None] + 1 - delays, 0), np.arange(len(delays))]
        for index, (model, centre) in enumerate(zip(plant.models, self.form.centres, strict=True)):
            own, (x, u) = self.modes == index, np.split(centre, [self.form.plant.n_states])
            checks = [(model.X, self.x[np.append(own, own[-1])], x), (model.dU, self.rates[own], 0 * u)]
            checks += [(model.U, self.u[own], u), (model.U, acting[own], u)]
            for limit, values, middle in [*checks, (model.feedthrough, np.hstack([self.x[:-1], acting])[own], centre)]:
                rows = limit.A.any(axis=1)
                shares = (values - middle) @ limit.A[rows].T / (limit.b - limit.A @ middle)[rows]
                use = max(use, float(shares.max(initial=0.0)))
        return use
