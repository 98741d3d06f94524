"""An observer in two stages. The first follows the state, and the second its bias under steady loads.

The *bias* holds the estimates of the loads that are not measured, and then what they leave of the innovation. With the
measured loads' past after it, it gives the *parameters* from which all offsets follow linearly.

With *smoothing*, each correction reaches the controller only by and by. The *gap* is what it has yet to get.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..form.lqr import weight_root
from ..form.plant import Model, Plant
from ..form.standard import Form, ModeForm
from ..online.design import Offsets
from .error_runs import unmeasured
from .gains import load_sizes, sensor_sizes

# An offset moves a limited or weighted state only if it has to.
_RELUCTANCE = 1e4


class Belief(NamedTuple):
    """The first stage's ``estimate`` at the latest sample, its ``gap``, the ``bias``, and the measured ``loads``,
    latest first.
    """

    estimate: Array
    gap: Array
    bias: Array
    loads: Array

    @property
    def parameters(self) -> Array:
        return np.append(self.bias, self.loads)


class ModeObserver(NamedTuple):
    """All that one mode's observer does, as matrices."""

    sensors: Array
    gain: Array
    ahead: Array  # the next state, from [estimate, past inputs, past loads, 1]
    start: Array  # the first prediction, from [measurement, last input, loads, 1]
    start_input: Array  # the last input if none is given, from [measurement, loads, 1]
    input_box: Array
    centre: Array  # the measurement there
    fit: Array  # the bias, from a steady innovation
    expected: Array  # that innovation, from the bias
    correction: Array  # what the bias adds to the estimate
    carry: Array  # what is left of the gap after a step
    steady_gap: Array  # from the bias
    explained: Array  # the largest innovation that the bounds allow


@dataclass(frozen=True)
class Observer:
    """The bias follows its fit through a low pass with this ``pole``."""

    modes: Sequence[ModeObserver]
    pole: float
    load_lags: int
    smoothing: float = 0.0

    @classmethod
    def of(
        cls, form: Form, gains: Sequence[Array], pole: float, explained: Sequence[Array], smoothing: float
    ) -> Observer:
        lags = max(len(model.load_taps) for model in form.plant.models) if form.plant.measured_loads else 1
        bounds = explained or [np.full(gain.shape[1], np.inf) for gain in gains]
        modes = [_mode_observer(form, index, gain, lags, bounds[index], smoothing) for index, gain in enumerate(gains)]
        return cls(modes, pole, lags, smoothing)

    @classmethod
    def of_states(cls, form: Form) -> Observer:
        """One that takes each state as it is, and predicts only those that are lost."""
        axes, modes = np.eye(form.n_states), []
        for mode in form.modes:
            (x, u), none = np.split(mode.held, [form.n_states]), axes[:0]
            start_input, box = np.column_stack([np.zeros((len(u), len(x))), u]), np.array([u, u])
            maps = (
                _ahead(form.plant._replace(measured_loads=()), mode.source.model, 1),
                np.eye(len(x), len(mode.held) + 1),
            )
            no_bias, no_gap = (none, none.T, none.T), (0 * axes, none.T)
            modes.append(
                ModeObserver(axes, axes, *maps, start_input, box, x, *no_bias, *no_gap, np.full(len(x), np.inf))
            )
        return cls(modes, 0.0, 1)

    def resting_input(self, mode: int, y: Array, loads: Array) -> Array:
        own = self.modes[mode]
        return np.clip(own.start_input @ np.concatenate([_filled(y, own.centre), loads, [1.0]]), *own.input_box)

    def first(self, mode: int, y: Array, loads: Array, last_input: Array, guess: Array | None) -> Belief:
        """A prediction for the first sample. Without a guess, it is where this sample would lead if it lasted."""
        own, history = self.modes[mode], np.tile(loads, (self.load_lags, 1))
        if guess is not None:
            return Belief(guess, np.zeros(len(guess)), np.zeros(len(own.fit)), history)
        seen = _filled(y, own.centre)
        x = own.start @ np.concatenate([seen, last_input, loads, [1.0]])
        bias = own.fit @ (seen - own.sensors @ x)
        return Belief(x, own.carry @ own.steady_gap @ bias, bias, history)

    def predicted(self, belief: Belief, mode: int, inputs: Array, loads: Array) -> Belief:
        """A sample on, after a step in ``mode``."""
        own = self.modes[mode]
        x = own.ahead @ np.concatenate([belief.estimate, inputs.ravel(), belief.loads.ravel(), [1.0]])
        return Belief(x, own.carry @ belief.gap, belief.bias, np.vstack([loads, belief.loads[:-1]]))

    def corrected(self, belief: Belief, mode: int, y: Array) -> tuple[Belief, bool]:
        """And whether the bounds fail to explain the measurement. A missing one is taken to be as expected."""
        own = self.modes[mode]
        surprise = y - own.sensors @ belief.estimate
        innovation = _filled(surprise, own.expected @ belief.bias)
        bias = self.pole * belief.bias + (1 - self.pole) * (own.fit @ innovation)
        is_unexplained = bool((np.abs(surprise) > own.explained * (1 + tolerances.CONSTRAINT)).any())
        change = own.gain @ innovation
        return Belief(
            belief.estimate + change, belief.gap + self.smoothing * change, bias, belief.loads
        ), is_unexplained

    def offsets(self, form: Form, in_predictions: bool) -> tuple[Offsets, ...]:
        return tuple(
            _offsets(form, mode, own, self.load_lags, in_predictions)
            for mode, own in zip(form.modes, self.modes, strict=True)
        )


def _filled(values: Array, usual: Array) -> Array:
    return np.where(np.isnan(values), usual, values)


def _side_by_side(taps: Array, count: int) -> Array:
    return np.hstack([*np.pad(taps[:count], ((0, max(count - len(taps), 0)), (0, 0), (0, 0)))])


def _measured(plant: Plant, model: Model, lags: int) -> Array:
    """What the measured loads' past adds to the next state."""
    return _side_by_side(model.load_taps[..., list(plant.measured_loads)], lags)


def _ahead(plant: Plant, model: Model, lags: int) -> Array:
    history = plant.history
    inputs = _side_by_side(model.input_taps(history.delays), max(history.depths) + 1)
    return np.column_stack([model.A, inputs, _measured(plant, model, lags), model.f])


def _inverse(matrix: Array, row_unit: Array, column_unit: Array) -> Array:
    """The least squares of least size, in units."""
    return (
        column_unit[:, None]
        * np.linalg.pinv(matrix * column_unit / row_unit[:, None], tolerances.BARELY_SEEN)
        / row_unit
    )


def _mode_observer(form: Form, index: int, L: Array, lags: int, explained: Array, smoothing: float) -> ModeObserver:
    plant, mode = form.plant, form.modes[index]
    model, (x_unit, u_unit), (x, u) = (
        mode.source.model,
        *(np.split(each, [form.n_states]) for each in (mode.given_unit, mode.held)),
    )
    A, M, E, y_unit = model.A, model.M, model.load_taps.sum(axis=0), sensor_sizes(form)
    kept, left = np.eye(len(A)) - L @ M, np.eye(len(M)) - M @ L
    # The first stage's steady response to what drives it.
    response = x_unit[:, None] * np.linalg.inv(np.eye(len(A)) - A @ kept * x_unit / x_unit[:, None]) / x_unit
    error = response @ E[:, unmeasured(plant)]
    fit = _inverse(M @ error, y_unit, load_sizes(form)[unmeasured(plant)])
    start = response @ np.column_stack([A @ L, model.B, E[:, list(plant.measured_loads)], model.f])
    # The input that leaves the least innovation is found from the centre's.
    innovation, on_input = np.eye(len(M), start.shape[1]) - M @ start, slice(len(M), len(M) + len(u))
    at_centre = np.delete(innovation, on_input, axis=1)
    at_centre[:, -1] += innovation[:, on_input] @ u
    start_input = -_inverse(innovation[:, on_input], y_unit, u_unit) @ at_centre
    start_input[:, -1] += u
    expected, carry = np.hstack([M @ error, np.eye(len(M))]), smoothing * A
    steady_gap: Array = np.linalg.inv(np.eye(len(A)) - carry) @ (smoothing * L @ expected)
    return ModeObserver(
        *(M, L, _ahead(plant, model, lags), start, start_input, np.array(model.U.bounding_box()), M @ x),
        np.vstack([fit, np.eye(len(M)) - M @ error @ fit]),
        expected,
        np.hstack([kept @ error, _inverse(M, y_unit, x_unit) @ left]),
        carry,
        steady_gap,
        explained,
    )


def _offsets(form: Form, mode: ModeForm, own: ModeObserver, lags: int, in_predictions: bool) -> Offsets:
    """A steady drift of the estimate is the same as an offset of every steady state.

    Predictions that know of it start from the corrected estimate. A certificate is about the first stage alone.
    """
    model, states, size = mode.source.model, form.n_states, form.size
    measured = _measured(form.plant, model, lags)
    correction, gap = (np.pad(each, ((0, 0), (0, measured.shape[1]))) for each in (own.correction, own.steady_gap))
    beyond_estimate = correction if in_predictions else -gap
    drift = np.hstack([own.gain @ own.expected, measured]) + (np.eye(states) - model.A) @ beyond_estimate
    balance = np.hstack([np.eye(size) - mode.A, -mode.B]) * mode.unit / mode.unit[:size, None]
    valued = np.vstack([mode.state_limits[:, :states], weight_root(model.Q)]) * mode.unit[:states]
    valued = valued[valued.any(axis=1)]
    valued = np.pad(valued / np.linalg.norm(valued, axis=1)[:, None], ((0, 0), (0, len(mode.unit) - states)))
    metric = np.linalg.inv(np.linalg.qr(np.vstack([_RELUCTANCE * valued, np.eye(len(mode.unit))]), mode="r"))
    pair = (
        mode.unit[:, None] * metric @ np.linalg.pinv(balance @ metric)[:, :states] @ (drift / mode.unit[:states, None])
    )
    pair[np.abs(pair) < tolerances.BARELY_SEEN * np.abs(pair / mode.unit[:, None]).max(axis=0) * mode.unit[:, None]] = (
        0.0
    )
    given, seen = mode.source.given @ pair, np.zeros((size, drift.shape[1]))
    if in_predictions:
        seen[:states] = correction
        return Offsets(pair, given, seen - pair[:size])
    given[:states] += correction + gap
    return Offsets(pair, given, seen)
