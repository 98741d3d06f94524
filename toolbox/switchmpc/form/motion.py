"""Steady motions, such as a cruise at a speed limit: how fast they can be, and how long they take to stop.

In a steady motion each step adds the same multiple of a steady state to the state and the input.
"""

from math import ceil
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .. import tolerances
from ..arrays import Array
from ..errors import SolverError
from ..geometry.lp import SparseLP, maximize
from ..geometry.mirror import is_mirrored
from .ranges import RANGE_OVER_PEAK
from .rows import Kind
from .standard import Form, ModeForm
from .steady import resting_directions

_MOST_DIRECTIONS = 3
# The lengths that are tried grow by this factor.
_GROWTH = 2**0.5
# A plan is long enough if it stops this share of the speed that the longest plan stops.
_ENOUGH = 0.9
# Near a limit, a plan has to end in about this share of the set in which the LQR keeps the limits.
_END_SHARE = 0.02
# The LQR's run after a stop is looked at in so many steps, which are spread over three of its time constants.
_LOOKS = 24


class Stop(NamedTuple):
    """The ``steps`` that a ``mode`` needs to stop its fastest steady motion. ``direction`` moves all that it can."""

    steps: int
    mode: int = 0
    direction: Array | None = None


def longest_stop(form: Form, least: int, most: int) -> Stop:
    """Return the stop that takes longest. It has no direction if none takes more than ``least`` steps."""
    longest = Stop(least)
    for index, mode in enumerate(form.modes):
        for direction in _directions(mode):
            if (steps := _steps_along(mode, direction, longest.steps, most)) > longest.steps:
                longest = Stop(steps, index, _with_all_axes(mode, direction))
    return longest


def steps_to_the_centre(form: Form) -> float:
    """Return the longest time in which the fastest steady motion leads from a steady state to the mode's centre."""
    longest = 0.0
    for mode in form.modes:
        for direction in _directions(mode):
            distance = 1 / max((mode.all_rows @ -direction).max(), tolerances.FLAT)
            speed = _top_speed(mode, direction, mode.all_rows)
            longest = max(longest, distance / max(speed, tolerances.FLAT))
    return longest


def _axes_of_motion(mode: ModeForm) -> list[Array]:
    """Return some steady ``[z, v]`` that move the state. A brief mode has none."""
    if mode.is_brief:
        return []
    basis = resting_directions(mode.A, mode.B, mode.unit).basis
    size = len(mode.A)
    # Among directions that move the state equally far, such as those of integrators, rounding must not choose.
    weights = 1 - tolerances.TIE_BREAK * np.arange(size)
    _, spread, axes = np.linalg.svd(basis[:size] * (weights / mode.unit[:size])[:, None], full_matrices=False)
    return [*(axes[spread > tolerances.BARELY_SEEN] @ basis.T)[:_MOST_DIRECTIONS]]


def _with_all_axes(mode: ModeForm, direction: Array) -> Array:
    """A longer plan may pay along any axis, and not only along the one that takes longest to stop."""
    others = [axis for axis in _axes_of_motion(mode) if not np.array_equal(np.abs(axis), np.abs(direction))]
    return np.asarray(direction + sum(others))


def _directions(mode: ModeForm) -> list[Array]:
    """Return those axes, and their negatives unless the limits are mirrored."""
    axes = _axes_of_motion(mode)
    if not axes or is_mirrored(mode.all_rows * mode.unit, tolerances.NEARLY_MIRRORED):
        return axes
    return [*axes, *(-axis for axis in axes)]


def _usual_rows(mode: ModeForm) -> Array:
    """Return the limits with each range drawn in to the peak that it was made from."""
    made_wider = mode.ranges.are(Kind.STATE_RANGE, Kind.INPUT_RANGE)
    return np.vstack([mode.stated, mode.ranges.matrix * np.where(made_wider, RANGE_OVER_PEAK, 1.0)[:, None]])


def _motion(mode: ModeForm, direction: Array) -> Array:
    """Return the equations of a steady motion, on ``[z, v]`` in units and the speed."""
    size = len(mode.A)
    change = np.hstack([mode.A - np.eye(size), mode.B]) * mode.unit
    return np.column_stack([change, -direction[:size]]) / mode.unit[:size, None]


def _top_speed(mode: ModeForm, direction: Array, rows: Array) -> float:
    motion, limits = _motion(mode, direction), np.pad(rows * mode.unit, ((0, 0), (0, 1)))
    bounds = np.append(np.ones(len(limits)), np.zeros(2 * len(motion)))
    return maximize(np.eye(limits.shape[1])[-1], np.vstack([limits, motion, -motion]), bounds).value


def _steps_along(mode: ModeForm, direction: Array, steps: int, most: int) -> int:
    try:
        speed = _speed_stopped_in(mode, direction, steps)
        if speed >= _ENOUGH * _top_speed(mode, direction, _usual_rows(mode)):
            return steps
        wanted = _ENOUGH * _speed_stopped_in(mode, direction, most)
        while steps < most and speed < wanted:
            steps = ceil(_GROWTH * steps)
            speed = _speed_stopped_in(mode, direction, steps)
    except SolverError:  # the length is a matter of cost, never of safety
        pass
    return min(steps, most)


def _speed_stopped_in(mode: ModeForm, direction: Array, steps: int) -> float:
    """The variables are the motion's ``[z, v]`` and speed, the later ``[z, v]``, and the steady state to stop at."""
    size, unit = len(mode.A), mode.unit
    width, basis = len(unit), resting_directions(mode.A, mode.B, unit).basis
    axes = sparse.eye(width + 1 + steps * width + basis.shape[1], format="csr")
    motion, path, steady = axes[: width + 1], axes[width + 1 : -basis.shape[1]], axes[-basis.shape[1] :]
    now = np.hstack([mode.A, mode.B]) * unit / unit[:size, None]
    following = np.eye(size, width)
    pairs = sparse.vstack([motion[:width], path])
    dynamics = sparse.kron(sparse.eye(steps, steps + 1), now) - sparse.kron(sparse.eye(steps, steps + 1, 1), following)
    equations = sparse.vstack([sparse.csr_matrix(_motion(mode, direction)) @ motion, dynamics @ pairs])

    rows, under_lqr = mode.all_rows, _under_the_lqr(mode) / _END_SHARE
    at_rest = np.tile(rows @ basis, (len(under_lqr) // len(rows), 1)) - under_lqr @ basis[:size]
    limits = sparse.vstack(
        [
            sparse.csr_matrix(_usual_rows(mode) * unit) @ motion[:width],
            sparse.kron(sparse.eye(steps), rows * unit) @ path,
            sparse.csr_matrix(under_lqr * unit[:size]) @ path[-width:][:size] + sparse.csr_matrix(at_rest) @ steady,
        ]
    )
    exact = np.zeros(equations.shape[0])
    lower = np.append(np.full(limits.shape[0], -np.inf), exact)
    upper = np.append(np.ones(limits.shape[0]), exact)
    program = SparseLP(sparse.vstack([limits, equations]), lower, upper, is_feasible=True)
    return program.maximize(motion[-1].toarray()[0]).value


def _under_the_lqr(mode: ModeForm) -> Array:
    """Return the limits at some steps of the LQR's run, as rows on its first state."""
    rows = mode.all_rows @ np.vstack([np.eye(len(mode.A)), mode.K])
    steps = 3 / max(1 - mode.source.lqr_radius, tolerances.WELL_INSIDE) + len(mode.A)
    looks = np.unique(np.geomspace(1, steps, _LOOKS).astype(int)) - 1
    return np.vstack([*(rows @ np.linalg.matrix_power(mode.closed, step) for step in looks), 0 * rows])
