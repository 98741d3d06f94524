"""By how much a function differs from its linear model, within the limits and the ranges of its parameters.

Secant models at the corners take up the most of it, and become the mode's vertices. What they leave is bounded from
seeded points, the corners and a local search, and gets a margin. That bound is an estimate, and no proof.
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.integrate import odeint
from scipy.optimize import nnls

from .. import tolerances
from ..arrays import Array
from ..display import short_vector
from ..errors import ModelError
from ..form.plant import Model
from ..form.uncertainty import Uncertainty
from ..progress import Progress, check_time
from .equations import Equations, NotFiniteError
from .uncertain import no_uncertainty, whole_matrix

_CORNERS, _INNER_POINTS = 160, 240
_MOST_VERTICES, _CANDIDATES, _CASES_JUDGING = 16, 6, 30
_WORTH_A_VERTEX = 0.985
# Vertices are added until the remainder is this share of the whole error.
_SMALL_REMAINDER = 0.01
_MARGIN = 1.25
_SEARCH_STEPS, _SEARCH_STARTS, _MOST_SWEEPS = (0.4, 0.1, 0.02), 2, 3
# A state with no limit is probed at these multiples of its usual range.
_PROBES = np.outer((1, 3, 10, 100, 1000), (1, -1)).ravel()
_FIXED_STEPS, _MOST_ADAPTIVE_STEPS = 200, 400


class Band(NamedTuple):
    """A mode's ``ranges`` of the parameters, their ``usual`` values, and the most that each ``drifts`` in a sample."""

    ranges: Mapping[str, tuple[float, float]]
    usual: Mapping[str, float]
    drifts: Mapping[str, float]


class SampledFunction:
    """The true next state. A *case* is ``[x, u, d, parameters, their changes within the sample]``.

    ``linear`` is the model's ``[A B E]`` in the function's own time, and ``box`` bounds ``(x, u)``.
    """

    def __init__(self, equations: Equations, dt: float, model: Model, linear: Array, band: Band, box: Array) -> None:
        self._equations, self._dt, self._linear, self._band = equations, dt, linear, band
        self.model, self.states, self.width = model, len(model.A), linear.shape[1]
        self._pair, self._own = sum(model.B.shape), whole_matrix(model)
        loads = model.load_box
        drifts = np.array([band.drifts.get(name, 0.0) for name in band.ranges])
        ranges = np.array(list(band.ranges.values())).reshape(-1, 2).T
        self.usual = np.concatenate(
            [model.trim_state, model.trim_input, loads.mean(axis=0), list(band.usual.values()), 0 * drifts]
        )
        self.box = np.hstack([box, loads, ranges, [-drifts, drifts]])
        self._parameters = slice(self.width, self.width + len(drifts))
        # A wrong gain takes the input that acts beyond its limits.
        inputs = slice(self.states, self._pair)
        gain_error = (model.uncertainty or no_uncertainty(model)).gain_error
        self.box[:, inputs] += np.array([[-1], [1]]) * gain_error * np.abs(self.box[:, inputs] - self.usual[inputs])
        self.unit = np.ptp(box[:, : self.states], axis=0) / 2

    def value(self, case: Array, share_of_sample: float = 0.0, x: Array | None = None) -> Array:
        """Return that of the function, with the loads."""
        states, pair, place = self.states, self._pair, self._parameters
        x, u, loads = case[:states] if x is None else x, case[states:pair], case[pair : self.width]
        values = (case[place] + share_of_sample * case[place.stop :]).clip(*self.box[:, place])
        named = dict(zip(self._band.ranges, values.tolist(), strict=True))
        if self.model.E is None:
            return self._equations(x, u + loads, named)
        return self._equations(x, u, named) + self._linear[:, pair:] @ loads

    def error(self, case: Array) -> Array:
        """Return the true next state less the model's, in units."""
        check_time()
        following = self._integrated(case) if self._equations.is_continuous else self.value(case)
        return (following - self._own @ np.append(case[: self.width], 1.0)) / self.unit

    def _integrated(self, case: Array) -> Array:
        def rate(x: Array, time: float) -> Array:
            try:
                return self.value(case, time / self._dt, x)
            except NotFiniteError:  # between two samples the state may pass a limit, such as an empty tank's
                return self.value(case, time / self._dt, x.clip(*self.box[:, : self.states]))

        start, accuracy = case[: self.states], tolerances.INTEGRATION
        rate(start, 0.0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            path, report = odeint(
                rate,
                start,
                [0, self._dt],
                rtol=accuracy,
                atol=accuracy * self.unit,
                mxstep=_MOST_ADAPTIVE_STEPS,
                full_output=True,
            )
        if report["tcur"][0] >= self._dt * (1 - accuracy) and "successful" in report["message"]:
            x = path[-1]
        else:
            # A step in the function makes an adaptive method chatter, but not one with fixed steps.
            x, step = start, self._dt / _FIXED_STEPS
            for time in step * np.arange(_FIXED_STEPS):
                x = x + step * rate(x + step / 2 * rate(x, time), time + step / 2)
        if not (np.abs(x - start) < tolerances.BEYOND_REACH * self.unit).all():
            raise ModelError(
                f"the function runs away within one sample from x = {short_vector(start)}; narrow the limits, or "
                "sample more often"
            )
        return np.asarray(x)

    def secant(self, case: Array) -> Array:
        """Return the deviation of the linear model that meets the function at the trim, and at this case."""
        point = np.append(self.usual[: self.width], case[self.width :])
        deviation = np.zeros((self.states, self.width + 1))
        error = deviation[:, -1] = _without_rounding(self.error(point))
        # The inputs come after the states. So a product of the two counts as an error of the input's gain.
        for index in np.flatnonzero(case != point):
            point[index], before = case[index], error
            error = self.error(point)
            deviation[:, index] = _without_rounding(error - before) / (case[index] - self.usual[index])
        if self.model.E is None:
            deviation[:, self._pair : self.width] = deviation[:, self.states : self._pair]
        deviation[:, -1] -= deviation[:, :-1] @ self.usual[: self.width]
        return self.unit[:, None] * deviation

    def corner_toward(self, case: Array) -> Array:
        """Return the case with each state, input and load at the end of its range."""
        ends = np.where(case >= self.usual, self.box[1], self.box[0])
        return self.within_limits(np.append(ends[: self.width], case[self.width :]))

    def within_limits(self, case: Array) -> Array:
        """Draw the case toward the trim until it keeps the box and the slanted limits."""
        case, states = case.clip(*self.box), self.states
        X, trim = self.model.X, self.usual[:states]
        use = (X.A @ (case[:states] - trim) / np.maximum(X.b - X.A @ trim, np.finfo(float).tiny)).max(initial=1.0)
        return np.append(trim + (case[:states] - trim) / use, case[states:])

    def random_cases(self, count: int, generator: np.random.Generator, at_corners: bool = False) -> Array:
        shares = generator.random((count, len(self.usual)))
        # Half of the other entries lie at an end too, where most errors are largest.
        shares = np.where(at_corners | (generator.random(shares.shape) < 0.5), shares.round(), shares)
        return np.array([self.within_limits(self.box[0] + own * np.ptp(self.box, axis=0)) for own in shares])

    def depends_on(self, index: int) -> bool:
        """Whether the error does, on a state or an input that has no limit."""
        generator = np.random.default_rng(index)
        for case, stretch in zip(self.random_cases(len(_PROBES), generator), _PROBES, strict=True):
            near, far = case.copy(), case.copy()
            near[index] = self.usual[index]
            far[index] = near[index] + stretch * np.ptp(self.box[:, index]) / 2
            try:
                if np.abs(self.error(far) - self.error(near)).max() > abs(stretch) * tolerances.NEGLIGIBLE_ERROR:
                    return True
            except ModelError:
                return True
        return False


def _without_rounding(error: Array) -> Array:
    """What is rounding alone must not make the error depend on a state, nor move the trim."""
    return np.where(np.abs(error) < tolerances.NEGLIGIBLE_ERROR, 0.0, error)


class _Hull:
    """The errors that some deviations, and none, can make."""

    def __init__(self, function: SampledFunction, deviations: list[Array]) -> None:
        self.function, self.deviations = function, deviations
        stack = np.array([np.zeros((function.states, function.width + 1)), *deviations])
        self._in_units = stack / function.unit[:, None]

    def remainder(self, case: Array, error: Array) -> Array:
        """Return the error less the nearest that the hull has for this case."""
        offsets = error[:, None] - (self._in_units @ np.append(case[: self.function.width], 1.0)).T
        size = np.abs(offsets).max() or 1.0
        weights = nnls(np.vstack([offsets / size, np.ones(offsets.shape[1])]), np.eye(len(error) + 1)[-1])[0]
        return offsets @ weights / weights.sum()

    def remainders(self, cases: Array, errors: Array) -> Array:
        return np.array(list(map(self.remainder, cases, errors)))


def estimated_uncertainty(function: SampledFunction, names: Mapping[str, str]) -> Uncertainty:
    """``names`` says what messages call the range of each parameter."""
    generator = np.random.default_rng(0)
    corners = np.unique(function.random_cases(_CORNERS, generator, at_corners=True), axis=0)
    cases = np.vstack([corners, function.random_cases(_INNER_POINTS, generator)])
    with Progress("the function's error", "point", len(cases)) as progress:
        errors = np.empty((len(cases), function.states))
        for index, case in enumerate(cases):
            errors[index] = function.error(case)
            progress.tick()
    own = function.model.uncertainty or no_uncertainty(function.model)
    if np.abs(errors).max() <= tolerances.NEGLIGIBLE_ERROR:
        return replace(own, remainder=np.zeros((function.states, 1)))
    hull = _fitting_hull(function, cases, errors)
    deviations = np.array(hull.deviations).reshape(-1, *own.spread.shape)
    remainder = function.unit[:, None] * _remainder_bound(hull, cases, hull.remainders(cases, errors))
    return replace(own, deviations=deviations, remainder=remainder, causes=_causes(function, names))


def _fitting_hull(function: SampledFunction, cases: Array, errors: Array) -> _Hull:
    """Add secant models one by one. Each is the one that leaves the least, of a few for the cases farthest outside."""
    hull, distances = _Hull(function, []), np.linalg.norm(errors, axis=1)
    small = _SMALL_REMAINDER * distances.max()
    while len(hull.deviations) < _MOST_VERTICES and distances.max() > small:
        farthest = np.argsort(-distances)[:_CASES_JUDGING]
        secants = (function.secant(function.corner_toward(cases[each])) for each in farthest[:_CANDIDATES])
        wider = min(
            (_Hull(function, [*hull.deviations, secant]) for secant in secants),
            key=lambda each: np.square(each.remainders(cases[farthest], errors[farthest])).sum(),
        )
        left = np.linalg.norm(wider.remainders(cases, errors), axis=1)
        if np.linalg.norm(left[farthest]) > _WORTH_A_VERTEX * np.linalg.norm(distances[farthest]):
            break
        hull, distances = wider, left
    return hull


def _remainder_bound(hull: _Hull, cases: Array, remainders: Array) -> Array:
    """Return the generators of a box about the remainders: along the states, or along their own principal axes."""

    def log_volume(axes: Array) -> float:
        return float(np.log(np.abs(remainders @ axes).max(axis=0) + tolerances.NEGLIGIBLE_ERROR).sum())

    axes = min(np.eye(remainders.shape[1]), np.linalg.svd(remainders, full_matrices=False)[2].T, key=log_volume)
    widths = []
    for axis in axes.T:
        sizes = np.abs(remainders @ axis)
        width = sizes.max()
        for start in np.argsort(-sizes)[: _SEARCH_STARTS if width > tolerances.NEGLIGIBLE_ERROR else 0]:
            width = max(width, _climbed(hull, axis, cases[start], sizes[start]))
        widths.append(_MARGIN * width + tolerances.NEGLIGIBLE_ERROR)
    return axes * widths


def _climbed(hull: _Hull, axis: Array, case: Array, height: float) -> float:
    """Return the largest remainder along the axis that a search finds from this case, one entry at a time."""
    function = hull.function
    moves = np.diag(np.ptp(function.box, axis=0))
    moves = moves[moves.any(axis=1)]
    for step in _SEARCH_STEPS:
        for _ in range(_MOST_SWEEPS):
            before = height
            for move in step * np.vstack([moves, -moves]):
                trial = function.within_limits(case + move)
                if (trial != case).any() and (
                    value := abs(float(axis @ hull.remainder(trial, function.error(trial))))
                ) > height:
                    case, height = trial, value
            if height <= before * (1 + _SMALL_REMAINDER):
                break
    return height


def _causes(function: SampledFunction, names: Mapping[str, str]) -> dict[str, Array]:
    """Return the deviations that the function's curvature makes alone, and what each parameter adds to them."""
    ends = (np.append(each[: function.width], function.usual[function.width :]) for each in function.box)
    corners = list(map(function.within_limits, ends))
    curved = [function.secant(corner) for corner in corners]
    causes = {"the function's curvature": np.array(curved)}
    for index, name in enumerate(names.values(), function.width):
        cases = (np.where(np.arange(len(function.usual)) == index, end, corners[1]) for end in function.box[:, index])
        causes[name] = np.array([function.secant(case) - curved[1] for case in cases])
    return {name: deviations for name, deviations in causes.items() if deviations.any()}
