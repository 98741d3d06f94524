"""An observer in two stages, as matrices. The first follows the state, and the second its bias under steady loads.

The *bias* holds the estimates of the loads that are not measured, less their usual values, and then what they leave
of the innovation. With the measured loads' past and a 1 after it, it gives the *parameters*, from which all offsets
follow linearly. With *smoothing*, each correction reaches the controller only by and by. The *gap* is what it has yet
to get. A mode that has lost a sensor makes none of the corrections that a steady bias would. The *missed* ones are kept
apart, as a certificate rests on the first stage alone.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..form.lqr import spectral_radius
from ..form.plant import Model, Plant
from ..form.standard import Form
from ..form.walks import harshest, longest_dwell
from .error_runs import unmeasured
from .error_sets import ErrorBounds
from .gains import load_sizes, noise_sizes, sensor_sizes

# Noise alone can make an innovation of about this many times its bound.
_INNOVATION_OF_NOISE = 3.0
# With a mode that has lost a sensor, these low passes are tried, over so many rounds of all modes.
_SHARES_OF_THE_SPEED, _CYCLES, _DIVERGED = [0.7**power for power in range(12)], 4, 1e100


class ModeObserver(NamedTuple):
    """All that one mode's observer does. A sensor whose row is zero does not work, and what it gives is passed over."""

    sensors: Array
    gain: Array
    # The next state, from [estimate, past inputs, past measured loads, 1].
    prediction: Array
    # The first prediction, from [measurement, last input, measured loads, 1].
    start: Array
    # The last input if none is given, from [measurement, measured loads, 1].
    start_input: Array
    # What stands in for a first measurement, and for measured loads, that are missing.
    usual_measurement: Array
    usual_loads: Array
    # The bias from a steady innovation, and that innovation from the bias.
    fit: Array
    expected_innovation: Array
    largest_innovation: Array
    # The pole of the low pass on the bias. It is 1 in a mode that cannot tell the bias, which then stays as it is.
    pole: float
    # From the bias: the correction that this mode misses in each step.
    missed_correction: Array
    # What is left of the gap after a step, and the first gap from the bias.
    gap_carry: Array
    first_gap: Array
    # From the bias: what it adds to the estimate that users get, and to the state that the controller gets.
    correction: Array
    state_offset: Array
    # From the bias: by how much the true state at rest passes the controller's.
    rest_offset: Array
    # From the parameters: what is added to the controller's state in each step, and the loads.
    drift: Array
    loads: Array
    # A column for each sensor: the drift and the rest's offset that its noise alone can cause.
    noise_drift: Array
    noise_offset: Array

    def read(self, measurement: Array) -> Array:
        return np.where(self.sensors.any(axis=1), measurement, 0.0)


@dataclass(frozen=True)
class Observer:
    """The bias follows its fit through a low pass with this ``pole``."""

    modes: Sequence[ModeObserver]
    pole: float = 0.0
    load_lags: int = 1
    smoothing: float = 0.0

    @classmethod
    def of(cls, form: Form, gains: Sequence[Array], pole: float, errors: ErrorBounds | None) -> Observer:
        lags = max(len(model.load_taps) for model in form.plant.models) if form.plant.measured_loads else 1
        modes = [_mode_observer(form, index, gains, lags, pole, errors) for index in form.graph.modes]
        return cls(_slow_enough(form, modes), pole, lags, errors.smoothing if errors else 0.0)

    @classmethod
    def of_states(cls, form: Form) -> Observer:
        """Return one that takes each state as it is, and predicts only those that are lost."""
        return cls([_taking_states(form, index) for index in form.graph.modes])

    @property
    def n_sensors(self) -> int:
        return len(self.modes[0].sensors)

    @cached_property
    def misses_corrections(self) -> bool:
        return any(own.missed_correction.any() for own in self.modes)

    @property
    def n_biases(self) -> int:
        return len(self.modes[0].fit)

    @property
    def n_measured_loads(self) -> int:
        return len(self.modes[0].usual_loads)


def _slow_enough(form: Form, modes: list[ModeObserver]) -> list[ModeObserver]:
    """Through the missed corrections the bias acts on itself, so it may settle sooner behind a slower low pass."""
    blind = [index for index, own in enumerate(modes) if own.missed_correction.any()]
    if not blind:
        return modes
    steps = len(modes) * longest_dwell(form.graph) * _CYCLES
    walk = harshest(form.graph, blind[0], steps, blind)
    slower = ([own._replace(pole=1 - (1 - own.pole) * share) for own in modes] for share in _SHARES_OF_THE_SPEED)
    return min(slower, key=lambda each: _bias_left(each, walk))


def _bias_left(modes: Sequence[ModeObserver], walk: Sequence[int]) -> float:
    """Return the factor by which a wrong bias shrinks along the walk."""
    product = np.eye(sum(modes[0].missed_correction.shape))
    for index, stay in groupby(walk):
        with np.errstate(over="ignore", invalid="ignore"):
            product = np.linalg.matrix_power(_bias_step(modes[index]), len(list(stay))) @ product
        if not np.abs(product).max() <= _DIVERGED:
            return np.inf
    return spectral_radius(product)


def _bias_step(own: ModeObserver) -> Array:
    """Return what one step makes of the missed corrections, and of a wrong bias after them."""
    states, biases = own.missed_correction.shape
    missed, bias = np.split(np.eye(states + biases), [states])
    innovation = -own.sensors @ missed
    next_missed = own.prediction[:, :states] @ (missed + own.gain @ innovation + own.missed_correction @ bias)
    next_bias = own.pole * bias + (1 - own.pole) * (own.fit @ innovation)
    return np.vstack([next_missed, next_bias])


def _side_by_side(taps: Array, count: int) -> Array:
    return np.hstack([*np.pad(taps[:count], ((0, max(count - len(taps), 0)), (0, 0), (0, 0)))])


def _of_past_inputs(plant: Plant, model: Model) -> Array:
    return _side_by_side(model.input_taps(plant.history.delays), max(plant.history.depths) + 1)


def _inverse(matrix: Array, row_unit: Array, column_unit: Array) -> Array:
    """Return the map to the least squares of least size, in units."""
    inverse = np.linalg.pinv(matrix * column_unit / row_unit[:, None], tolerances.BARELY_SEEN)
    return column_unit[:, None] * inverse / row_unit


def _taking_states(form: Form, index: int) -> ModeObserver:
    mode, states = form.modes[index], form.n_states
    model, axes = mode.source.model, np.eye(states)
    x, u = np.split(mode.centre_pair, [states])
    no_bias = np.empty((states, 0))
    return ModeObserver(
        sensors=axes,
        gain=axes,
        prediction=np.column_stack([model.A, _of_past_inputs(form.plant, model), model.f]),
        start=np.eye(states, len(mode.centre_pair) + 1),
        start_input=np.column_stack([np.zeros((len(u), states)), u]),
        usual_measurement=x,
        usual_loads=np.empty(0),
        fit=no_bias.T,
        expected_innovation=no_bias,
        largest_innovation=np.full(states, np.inf),
        pole=0.0,
        missed_correction=no_bias,
        gap_carry=0 * axes,
        first_gap=no_bias,
        correction=no_bias,
        state_offset=no_bias,
        rest_offset=no_bias,
        drift=np.zeros((states, 1)),
        loads=np.empty((0, 1)),
        noise_drift=no_bias,
        noise_offset=no_bias,
    )


class _Steady(NamedTuple):
    """The first stage's steady ``response`` to what drives it, and the parts of :class:`ModeObserver` that follow."""

    response: Array
    fit: Array
    expected: Array
    correction: Array


def _settles(form: Form, index: int, L: Array) -> bool:
    """Whether the mode's own sensors would bring the first stage to a steady state. Those of a lasting mode do."""
    model = form.plant.models[index]
    decays = spectral_radius(model.A - model.A @ L @ model.M) < 1 - tolerances.MARGINAL
    return not form.graph.is_brief(index) or (decays and bool(model.M.any(axis=1).all()))


def _steady(form: Form, index: int, L: Array) -> _Steady:
    model, states, estimated = form.plant.models[index], form.n_states, unmeasured(form.plant)
    A, M, E = model.A, model.M, model.load_taps.sum(axis=0)
    x_unit, y_unit = form.modes[index].given_unit[:states], sensor_sizes(form)
    kept, response = np.eye(states) - L @ M, np.zeros((states, states))
    if _settles(form, index, L):
        response = x_unit[:, None] * np.linalg.inv(np.eye(states) - A @ kept * x_unit / x_unit[:, None]) / x_unit
    error = response @ E[:, estimated]
    load_fit = _inverse(M @ error, y_unit, load_sizes(form)[estimated])
    return _Steady(
        response,
        fit=np.vstack([load_fit, np.eye(len(M)) - M @ error @ load_fit]),
        expected=np.hstack([M @ error, np.eye(len(M))]),
        correction=np.hstack([kept @ error, _inverse(M, y_unit, x_unit) @ (np.eye(len(M)) - M @ L)]),
    )


def _mode_observer(
    form: Form, index: int, gains: Sequence[Array], lags: int, pole: float, errors: ErrorBounds | None
) -> ModeObserver:
    plant, mode, states, L = form.plant, form.modes[index], form.n_states, gains[index]
    model, measured, estimated = mode.source.model, list(plant.measured_loads), unmeasured(plant)
    A, M, E = model.A, model.M, model.load_taps.sum(axis=0)
    usual = np.zeros(plant.n_loads) if model.usual_load is None else model.usual_load
    constant = model.f + E[:, estimated] @ usual[estimated]
    of_measured = _side_by_side(model.load_taps[..., measured], lags)

    # A mode that cannot tell the bias keeps it, and reads it as the first mode does that can.
    teller = next((each for each in (index, *form.graph.modes) if _settles(form, each, gains[each])), index)
    response, fit, expected, correction = _steady(form, teller, gains[teller])
    start = response @ np.column_stack([A @ L, model.B, E[:, measured], constant])
    if not _settles(form, index, L):
        centre, seen = mode.centre_pair[:states], _inverse(M, sensor_sizes(form), mode.given_unit[:states])
        start = np.column_stack([seen, 0 * start[:, len(M) : -1], centre - seen @ M @ centre])
        fit, pole = 0 * fit, 1.0
    smoothing = errors.smoothing if errors else 0.0
    gap = np.linalg.solve(np.eye(states) - smoothing * A, smoothing * gains[teller] @ expected)

    # A certificate is about the first stage alone. Without one, the controller gets the corrected estimate.
    state_offset = correction if errors is None else 0 * correction
    rest_offset = correction + gap - state_offset
    bias_drift = gains[teller] @ expected + (np.eye(states) - A) @ (state_offset - gap)
    loads = np.zeros((plant.n_loads, len(fit) + of_measured.shape[1] + 1))
    loads[estimated, range(len(estimated))] = 1.0
    loads[measured, range(len(fit), len(fit) + len(measured))] = 1.0
    loads[estimated, -1] = usual[estimated]
    noise_bias = fit * _INNOVATION_OF_NOISE * noise_sizes(form, index)
    return ModeObserver(
        sensors=M,
        gain=L,
        prediction=np.column_stack([A, _of_past_inputs(plant, model), of_measured, constant]),
        start=start,
        start_input=_start_input(form, index, start),
        usual_measurement=M @ mode.centre_pair[:states],
        usual_loads=usual[measured],
        fit=fit,
        expected_innovation=expected,
        largest_innovation=errors.innovations[index] if errors else np.full(len(M), np.inf),
        pole=pole,
        missed_correction=(gains[teller] - L * M.any(axis=1)) @ expected,
        gap_carry=smoothing * A,
        first_gap=smoothing * A @ gap,
        correction=correction,
        state_offset=state_offset,
        rest_offset=rest_offset,
        drift=np.column_stack([bias_drift, of_measured, -E[:, measured] @ usual[measured]]),
        loads=loads,
        noise_drift=bias_drift @ noise_bias,
        noise_offset=rest_offset @ noise_bias,
    )


def _start_input(form: Form, index: int, start: Array) -> Array:
    """The input that leaves the least innovation is found from the centre's."""
    mode, states = form.modes[index], form.n_states
    M, u = mode.source.model.M, mode.centre_pair[states:]
    innovation, of_input = np.eye(len(M), start.shape[1]) - M @ start, slice(len(M), len(M) + len(u))
    at_centre = np.delete(innovation, of_input, axis=1)
    at_centre[:, -1] += innovation[:, of_input] @ u
    start_input = -_inverse(innovation[:, of_input], sensor_sizes(form), mode.given_unit[states:]) @ at_centre
    start_input[:, -1] += u
    return start_input
