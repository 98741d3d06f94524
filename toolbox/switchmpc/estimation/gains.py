"""The first stage's gains: steady Kalman gains for a few covariances, ranked by what they cost of the limits."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_discrete_are

from .. import tolerances
from ..arrays import Array
from ..errors import ModelError
from ..form.error_bound import error_bound
from ..form.lqr import discount, rescaled, undetected_motion
from ..form.standard import Form, ModeForm
from .error_runs import ModeError, slowest_error, unmeasured, watched_limits, worst_in_runs

# Without bounds, loads are taken to be this share of an input's range, and noise this share of a sensor's.
_USUAL_LOAD, _USUAL_NOISE = 0.05, 0.002
# Factors on the loads' covariance, and on one for all states that is as large as the sensors'. The usual ones first.
_ON_LOADS, _ON_STATES = (0.3, 3.0, 30.0, 0.03), (1e-6, 1e-3, 0.1, 10.0)
# An e-fold slower observer has to save this share of a limit for each state, as its error set needs more rows.
_PRICE_OF_SLOWNESS = 0.03
_LONGEST_SUM = 600


class Tuning(NamedTuple):
    """What the user gave of an observer, each with an entry a mode."""

    process_covariance: Sequence[Array] | None = None
    sensor_covariance: Sequence[Array] | None = None
    gains: Sequence[Array] | None = None


def sensor_sizes(form: Form) -> Array:
    sizes = np.max([np.abs(model.M) @ form.usual_sizes[: form.n_states] for model in form.plant.models], axis=0)
    return np.where(sizes > 0, sizes, 1.0)


def noise_sizes(form: Form, mode: int) -> Array:
    """Their bounds, or else a small share of each sensor's range."""
    noise = form.plant.models[mode].noise
    return _USUAL_NOISE * sensor_sizes(form) if noise is None else noise


def load_sizes(form: Form) -> Array:
    """Their bounds, or else sizes at which they act about as a small share of an input does."""
    mode, states = form.modes[0], form.n_states
    model, unit = mode.source.model, mode.given_unit
    of_inputs = np.linalg.norm(rescaled(model.B, unit[:states], unit[states:]), axis=0).max()
    effects = np.max(
        [np.linalg.norm(each.load_taps.sum(axis=0) / unit[:states, None], axis=0) for each in form.plant.models], axis=0
    )
    bounds = np.max([form.plant.load_radii(index)[0] for index in form.graph.modes], axis=0)
    return np.where(bounds > 0, bounds, _USUAL_LOAD * (of_inputs or 1.0) / np.where(effects > 0, effects, 1.0))


def ranked_gains(form: Form, tuning: Tuning, certified: bool) -> list[Sequence[Array]]:
    """Those that are stable under switching. With a certificate the best come first, and else the usual ones."""
    found, worst = [], []
    for mode in form.graph.lasting_modes:
        model, unit, names = form.plant.models[mode], form.unit[: form.n_states], form.plant.states.names
        seen = rescaled(model.M, sensor_sizes(form), unit)
        if unseen := undetected_motion(rescaled(model.A, unit, unit), seen.T @ seen, names):
            raise ModelError(
                f"{form.graph.describe(mode)}: no sensor sees a motion of {unseen} that does not die out by itself"
            )
    is_given = tuning.gains is not None or tuning.process_covariance is not None
    for on_states, on_loads in [(0.0, 0.0)] if is_given else product(_ON_STATES, _ON_LOADS):
        with suppress(np.linalg.LinAlgError, ValueError):
            gains = tuning.gains or [
                _kalman(form, index, tuning, on_loads, on_states, certified) for index in range(len(form.modes))
            ]
            # Products round by the layout in memory, which a loaded design has to share.
            gains = list(map(np.ascontiguousarray, gains))
            errors = ModeError.of_modes(form.plant, gains)
            worst.append(slowest := slowest_error(form, errors))
            if slowest[0] < 1 - tolerances.MARGINAL:
                if not certified:
                    return [gains]
                loss = max(map(_loss, form.modes, errors, worst_in_runs(form.graph, errors, slowest[0], 2)))
                found.append((loss - _PRICE_OF_SLOWNESS * min(form.n_states, 6) * np.log(1 - slowest[0]), gains))
    if not found:
        which = (
            "the observer that was given is not stable"
            if is_given
            else "no gain was found that makes the observer stable"
        )
        cause = (
            f"its error grows by {min(worst)[0]:.4g} a step {min(worst)[1]}"
            if worst
            else "its Riccati equation has no solution"
        )
        raise ModelError(f"{which}: {cause}. More sensors or longer dwell times help")
    return [gains for _, gains in sorted(found, key=lambda each: each[0])]


def _kalman(form: Form, index: int, tuning: Tuning, on_loads: float, on_states: float, certified: bool) -> Array:
    model, states = form.plant.models[index], form.n_states
    x_unit, y_unit, loads = form.usual_sizes[:states], sensor_sizes(form), unmeasured(form.plant)
    noise = np.maximum(noise_sizes(form, index) / y_unit, tolerances.BARELY_SEEN)
    drive = (model.load_taps.sum(axis=0) * load_sizes(form))[:, loads]
    # A model that is somewhat wrong acts like a load on the inputs.
    if not (certified and loads):
        drive = np.hstack([drive, _USUAL_LOAD * model.B * form.modes[index].given_unit[states:]])
    if form.plant.covers_its_error:
        stack = error_bound(form.plant, index, with_loads=True).whole
        drive = np.hstack([drive, *stack / np.sqrt(len(stack))])
    drive = drive / x_unit[:, None]
    process, sensing = (
        on_loads * drive @ drive.T + on_states * np.median(noise) ** 2 * np.eye(states),
        np.diag(noise**2),
    )
    if tuning.process_covariance is not None:
        process = tuning.process_covariance[index] / np.outer(x_unit, x_unit)
    if tuning.sensor_covariance is not None:
        sensing = tuning.sensor_covariance[index] / np.outer(y_unit, y_unit)
    A, M, size = rescaled(model.A, x_unit, x_unit), rescaled(model.M, y_unit, x_unit), sensing.max()
    if form.graph.is_brief(index):  # it may have no working sensor
        A = A * discount(A.T, M.T)
    P = solve_discrete_are(A.T, M.T, process / size, sensing / size)
    return rescaled(np.linalg.solve(M @ P @ M.T + sensing / size, M @ P).T, 1 / x_unit, 1 / y_unit)


def _loss(mode: ModeForm, error: ModeError, worst: Array) -> float:
    """About the largest share of a limit that the error takes, together with the LQR's answer to the corrections."""
    model, (states, sensors) = error.model, error.gain.shape
    limits = watched_limits(model)
    slack = limits.b - limits.A @ mode.centre_pair
    tightening = error.losses(worst) / slack
    echoes, matrix = np.pad(error.corrections(worst), ((0, len(mode.A) - states), (0, 0))), mode.closed
    while echoes.shape[1] < _LONGEST_SUM * sensors and not mode.is_brief:
        echoes, matrix = np.hstack([echoes, matrix @ echoes]), matrix @ matrix
    answer = np.abs(mode.all_rows @ np.vstack([echoes, mode.K @ echoes])).sum(axis=1)
    return float(tightening.max(initial=0.0) + answer.max())
