"""An observer at work. A mode that is told late goes with the sample of its own time, so the newer ones wait."""

from __future__ import annotations

from math import hypot, isnan
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .. import limits, tolerances
from ..arrays import Array, as_vector
from ..estimation.observer import ModeObserver, Observer
from ..form.rows import Kind
from ..form.standard import ModeForm
from ..sets.artificial import Loads
from .design import Design
from .memory import Belief, Sample, Sensed, Start
from .target import Load


class Reading(NamedTuple):
    """What the observer makes of the oldest sample: the controller's ``state``, the ``load``, and two flags."""

    state: Array
    load: Load | None
    is_missing: bool
    is_unexplained: bool


class Estimator:
    """Holds no state of a run."""

    def __init__(self, design: Design) -> None:
        self._form, self._plant, self._observer = design.form, design.form.plant, design.observer
        self._is_certified = design.parts.loads is Loads.COVERED

    def start(self, start: Start) -> Sensed:
        loads = np.full(self._observer.n_measured_loads, np.nan)
        if start.last_load is not None:
            loads = start.last_load[list(self._plant.measured_loads)]
        return Sensed(start, loads)

    def read(self, measurement: Any) -> Array:
        """None is a sample that was lost."""
        count = self._observer.n_sensors
        return np.full(count, np.nan) if measurement is None else _with_gaps(measurement, "the measurement", count)

    def read_loads(self, loads: Any) -> Array | None:
        return None if loads is None else _with_gaps(loads, "the measured load", self._observer.n_measured_loads)

    def queued(self, sensed: Sensed, measurement: Array, loads: Array | None) -> Sensed:
        latest = sensed.latest_loads if loads is None else _filled(loads, sensed.latest_loads)
        sample = Sample(measurement, latest, loads is not None and _has_gaps(loads))
        return sensed._replace(latest_loads=latest, waiting=(*sensed.waiting, sample))

    def resting_input(self, sensed: Sensed, mode: int) -> Array:
        """Return the input before the first step, where the user gave none."""
        own, model, sample = self._observer.modes[mode], self._plant.models[mode], sensed.waiting[0]
        if sensed.start.estimate is not None and self._plant.hides_states:
            return model.trim_input
        if sensed.start.has_estimate:
            return self._form.modes[mode].centre_pair[len(model.A) :]
        seen, loads = (
            _filled(own.read(sample.measurement), own.usual_measurement),
            _filled(sample.loads, own.usual_loads),
        )
        return self.within_limits(own.start_input @ np.concatenate([seen, loads, [1.0]]), mode)

    def within_limits(self, u: Array, mode: int) -> Array:
        """Clip each input, and then draw all of them toward the centre's until they keep their joint limits too."""
        own, states = self._form.modes[mode], self._form.n_states
        centre, (low, high) = own.centre_pair[states:], own.source.own_limits
        off = np.clip(u, low[states:], high[states:]) - centre
        factor = (input_use(own) @ off).max(initial=1.0)
        return np.clip(u, low[states:], high[states:]) if factor <= 1 + tolerances.FLAT else centre + off / factor

    def updated(self, sensed: Sensed, last_mode: int, mode: int, past_inputs: Array) -> tuple[Sensed, Reading]:
        """Bring the belief to the oldest sample that waits. ``past_inputs`` has a row each, the latest first."""
        own, sample = self._observer.modes[mode], sensed.waiting[0]
        loads = _filled(sample.loads, own.usual_loads)
        if sensed.belief is None:
            belief = self._first(sensed, mode, loads, past_inputs[len(sensed.waiting) - 1])
        else:
            belief = _predicted(self._observer.modes[last_mode], sensed.belief, past_inputs, loads)

        # A measurement that is missing is taken to be as expected.
        measured = own.read(sample.measurement) - own.sensors @ belief.estimate
        unseen = own.sensors @ belief.missed[0]
        innovation = _filled(measured, own.expected_innovation @ belief.bias + unseen)
        change, pole, smoothing = own.gain @ innovation, own.pole, self._observer.smoothing
        missed = belief.missed
        if self._observer.misses_corrections:
            missed = missed + np.outer([1, smoothing], own.missed_correction @ belief.bias - own.gain @ unseen)
        belief = Belief(
            estimate=belief.estimate + change,
            gap=belief.gap + smoothing * change,
            bias=pole * belief.bias + (1 - pole) * (own.fit @ (innovation - unseen)),
            loads=belief.loads,
            missed=missed,
        )
        state = belief.estimate - belief.gap + own.state_offset @ belief.bias
        load = Load(own.drift @ _parameters(belief), own.rest_offset @ belief.bias)
        if self._observer.misses_corrections:
            state, load = self._making_up(missed[0] - missed[1], mode, state, load)
        return sensed._replace(belief=belief), Reading(
            state=state,
            load=load if np.count_nonzero(load.drift) or np.count_nonzero(load.rest_offset) else None,
            is_missing=sample.load_is_missing or _has_gaps(measured),
            is_unexplained=any((np.abs(measured) > own.largest_innovation * (1 + tolerances.CONSTRAINT)).tolist()),
        )

    def _making_up(self, missed: Array, mode: int, state: Array, load: Load) -> tuple[Array, Load]:
        """A certified state may not move, so the steady states move the other way, which gives the same input."""
        if not self._is_certified:
            return state + missed, load
        return state, Load(load.drift + self._plant.models[mode].A @ missed - missed, load.rest_offset + missed)

    def _first(self, sensed: Sensed, mode: int, loads: Array, last_input: Array) -> Belief:
        """Return a prediction for the first sample. Without an estimate, it is where that would lead if it lasted."""
        own, plant, (_, estimate, last_load, x) = self._observer.modes[mode], self._plant, sensed.start
        measured = list(plant.measured_loads)[: len(loads)]
        if last_load is None:
            last_load = np.zeros(plant.n_loads)
            last_load[measured] = loads
        history = np.vstack([loads, np.tile(last_load[measured], (self._observer.load_lags - 1, 1))])
        if estimate is not None:
            x = plant.models[mode].at_rest_for(last_input, estimate, last_load) if plant.hides_states else estimate
        if x is not None:
            return Belief(x, np.zeros(len(x)), np.zeros(len(own.fit)), history, np.zeros((2, len(x))))
        seen = _filled(own.read(sensed.waiting[0].measurement), own.usual_measurement)
        x = own.start @ np.concatenate([seen, last_input, last_load[measured], [1.0]])
        bias = own.fit @ (seen - own.sensors @ x)
        return Belief(x, own.first_gap @ bias, bias, history, np.zeros((2, len(x))))

    def next_drifts(self, sensed: Sensed, mode: int, next_loads: Array) -> Array:
        """Return for each step of a plan what the coming loads add to the state, beyond what the present ones do."""
        assert sensed.belief is not None
        past, lags = sensed.belief.loads, self._observer.load_lags
        waiting, after = [past[0]] * self._plant.mode_delay, [next_loads[-1]] * (lags - 1)
        in_time = np.vstack([past[::-1], *waiting, next_loads, *after])
        histories = sliding_window_view(in_time, lags, axis=0)[:, :, ::-1].swapaxes(1, 2)
        return (histories - past).reshape(len(histories), -1) @ measured_drift(self._observer, mode).T

    def is_due(self, sensed: Sensed) -> bool:
        """Whether the mode that was told is that of the oldest sample. At the start it may be one from before."""
        return len(sensed.waiting) > self._plant.mode_delay

    def estimate(self, belief: Belief, mode: int) -> Array:
        return self._plant.shown(
            belief.estimate + belief.missed[0] + self._observer.modes[mode].correction @ belief.bias
        )

    def load_estimate(self, belief: Belief, mode: int) -> Array:
        return self._observer.modes[mode].loads @ _parameters(belief)


def measured_drift(observer: Observer, mode: int) -> Array:
    """Return the map from the measured loads' past, the latest first, to what they add to the state."""
    return observer.modes[mode].drift[:, observer.n_biases : -1]


def input_use(mode: ModeForm) -> Array:
    """Return the map from an input less the centre's to the share that it takes of the way to each of its limits."""
    limits = mode.source.limits.only(Kind.INPUT)
    slack = limits.slack(np.concatenate([mode.centre, mode.rest]))
    return limits.normals[:, len(mode.source.model.A) :] / slack[:, None]


def _predicted(own: ModeObserver, belief: Belief, past_inputs: Array, loads: Array) -> Belief:
    x = own.prediction @ np.concatenate([belief.estimate, past_inputs.ravel(), belief.loads.ravel(), [1.0]])
    missed = belief.missed
    if np.count_nonzero(missed):
        missed = np.array([own.prediction[:, : len(x)] @ missed[0], own.gap_carry @ missed[1]])
    return Belief(x, own.gap_carry @ belief.gap, belief.bias, np.concatenate([loads[None], belief.loads[:-1]]), missed)


def _parameters(belief: Belief) -> Array:
    return np.concatenate([belief.bias, belief.loads.ravel(), [1.0]])


def _filled(values: Array, usual: Array) -> Array:
    return np.where(np.isnan(values), usual, values) if _has_gaps(values) else values


def _has_gaps(values: Array) -> bool:
    return any(map(isnan, values.tolist()))


def _with_gaps(value: object, what: str, size: int) -> Array:
    try:
        numbers = np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        return as_vector(value, what, size)
    if numbers.shape == (size,) and hypot(*numbers.tolist()) <= limits.MAGNITUDE:
        return numbers
    checked = as_vector(np.nan_to_num(numbers, posinf=np.inf, neginf=-np.inf), what, size)
    return np.where(np.isnan(numbers).ravel(), np.nan, checked)
