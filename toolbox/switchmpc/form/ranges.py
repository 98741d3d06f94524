"""Bounds for the states and inputs that have no limit, since every set of a design must be bounded."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..geometry.shape import Shape
from .extended import Extended
from .lasting import lasting_support
from .plant import Cover, Model
from .rows import Kind, LimitRows
from .steady import steady_states

# A working range is this many times the peak of the LQR's runs.
RANGE_OVER_PEAK = 10.0
# A bound that the limits imply costs no domain, so it is preferred up to this many working ranges.
_WORTH_IMPLYING = 100.0
# The steady states count for this share of a peak, so that a range holds them all with room to spare.
_STEADY_PEAK = 0.3
_CLEARANCE = 1.05
_MOST_STEPS = 3000


class Ranges(NamedTuple):
    """Bounds on ``(x, u)``, as the rows of an array: those of ``(x, u)`` and those of its negative.

    ``bounds`` is inf where the limits need none. ``is_working`` marks the working ranges: those that we chose, and
    that can cost domain. The others follow from the limits.
    """

    bounds: Array
    is_working: np.ndarray

    @classmethod
    def none(cls, size: int) -> Ranges:
        return cls(np.full((2, size), np.inf), np.zeros((2, size), dtype=bool))

    def with_those_of(self, models: Sequence[Model]) -> Ranges:
        """Add the ranges of the models' errors, so that messages and summaries name them as working ranges."""
        own = [model.error_ranges for model in models if model.error_ranges is not None]
        widest = np.max(own, axis=0) if own else np.inf
        return Ranges(np.minimum(self.bounds, widest), self.is_working | np.isfinite(widest))

    def rows(self, mode: Extended, only: np.ndarray | None = None) -> LimitRows:
        """Return all the bounds, or ``only`` some, on the mode's ``[s, v]``."""
        axes = np.eye(len(mode.given))
        normals = np.vstack([axes, -axes])
        is_state = np.tile(np.arange(len(axes)) < len(mode.model.A), 2)
        rows = LimitRows(
            matrix=normals @ mode.given,
            bounds=self.bounds.ravel() - normals @ mode.given_constant,
            kinds=np.where(is_state, Kind.STATE_RANGE, Kind.INPUT_RANGE),
            normals=normals,
            sources=np.arange(len(normals)),
        )
        return rows[(np.isfinite(self.bounds) if only is None else only).ravel() & rows.matrix.any(axis=1)]


class Survey(NamedTuple):
    """The ``ranges``, the usual size of each of ``(x, u)``, and for each mode the rows that are within reach."""

    ranges: Ranges
    peak: Array
    near: list[np.ndarray]


def needs_ranges(modes: Sequence[Extended]) -> bool:
    return any(np.abs(mode.own_limits).max() >= tolerances.HUGE_BOUND for mode in modes)


def survey(modes: Sequence[Extended], rests: Sequence[Array], cover: Cover) -> Survey:
    """``rests`` holds an ``[s, v]`` within each mode's limits, which is steady unless the mode is brief."""
    slacks = [np.maximum(mode.bounds - mode.rows @ rest, 0.0) for mode, rest in zip(modes, rests, strict=True)]
    huge = [
        slack >= tolerances.HUGE_BOUND * np.linalg.norm(mode.rows, axis=1)
        for mode, slack in zip(modes, slacks, strict=True)
    ]
    # If every limit is huge and nothing else gives a scale, they may just as well be meant.
    if all(each.all() for each in huge) and not (cover.starts or cover.references):
        huge = [~each for each in huge]
    # The runs of a brief mode's regulator say little, so they count only if no mode lasts.
    surveyed = [index for index, mode in enumerate(modes) if not mode.is_brief] or range(len(modes))
    peak = np.max([_peak(modes[index], rests[index], ~huge[index], rests, cover) for index in surveyed], axis=0)
    near = [
        ~own | (slack < tolerances.BEYOND_REACH * (np.abs(mode.rows) @ size_of(mode, peak)))
        for mode, slack, own in zip(modes, slacks, huge, strict=True)
    ]
    states, signs = len(modes[0].model.A), np.array([[1.0], [-1.0]])
    places = np.array([signs * mode.users_pair(rest) for mode, rest in zip(modes, rests, strict=True)])
    open_sides = np.any([_open_sides(mode, own) for mode, own in zip(modes, near, strict=True)], axis=0)
    ranges = Ranges.none(len(peak))
    # The states come first, as their ranges imply bounds on most inputs.
    for group in (np.arange(len(peak)) < states, np.arange(len(peak)) >= states):
        wanted = open_sides & group
        if not wanted.any():
            continue
        implied = np.max([_implied(*each, ranges, wanted, peak) for each in zip(modes, rests, near, strict=True)], 0)
        working = places.max(axis=0) + RANGE_OVER_PEAK * peak
        is_working = implied > working + _WORTH_IMPLYING * RANGE_OVER_PEAK * peak
        ranges.bounds[wanted] = np.where(is_working, working, implied)[wanted]
        ranges.is_working[wanted] = is_working[wanted]
    return Survey(ranges, peak, near)


def size_of(mode: Extended, sizes: Array) -> Array:
    """Sizes of ``(x, u)`` as those of ``[s, v]``."""
    return sizes[mode.origins]


def _open_sides(mode: Extended, near: np.ndarray) -> np.ndarray:
    low, high = mode.own_limits
    if not near.all():
        boxes = []
        for limit, kind in ((mode.model.X, Kind.STATE), (mode.model.U, Kind.INPUT)):
            far = mode.limits.sources[mode.limits.are(kind) & ~near]
            boxes.append(Shape(np.delete(limit.A, far, axis=0), np.delete(limit.b, far)).bounding_box())
        low, high = map(np.concatenate, zip(*boxes, strict=True))
    return np.isinf([high, low])


def _implied(mode: Extended, rest: Array, near: np.ndarray, known: Ranges, wanted: np.ndarray, peak: Array) -> Array:
    """Bounds that hold wherever the mode can keep its limits, in the shape of :attr:`Ranges.bounds`."""
    limits = LimitRows.stacked([mode.limits[near], known.rows(mode)])
    directions = np.vstack([mode.given, -mode.given])[wanted.ravel()]
    implied = np.full(wanted.shape, np.inf)
    if len(limits) and not mode.is_brief:
        slack = np.maximum(limits.slack(rest), 0.0)
        reach = lasting_support(mode.A, mode.B, limits.matrix, slack, size_of(mode, peak), directions)
        implied[wanted] = directions @ rest + _CLEARANCE * reach + (_CLEARANCE - 1) * np.tile(peak, (2, 1))[wanted]
    return implied


def _peak(mode: Extended, rest: Array, near: np.ndarray, rests: Sequence[Array], cover: Cover) -> Array:
    """The largest departure of ``(x, u)`` from ``rest`` in the LQR's runs."""
    states, size = len(mode.model.A), len(mode.A)
    at_rest = mode.users_pair(rest)[states:]
    ends = [rest, *(_steady_for(mode, rest, reference) for reference in cover.references)]
    starts = [*ends, *rests, *(mode.point(x, at_rest if u is None else u) for x, u in cover.starts)]
    # A run between any two of these points is the difference of two runs to the rest.
    offsets = np.column_stack([point[:size] - rest[:size] for point in starts])
    rows = mode.rows[near]
    peaks = _run_peaks(mode, np.hstack([np.eye(size, states), offsets]), np.vstack([mode.given, rows]))
    (by_axis, by_start), (row_use, _) = (
        np.split(part, [states], axis=1) for part in np.split(peaks, [len(mode.given)])
    )
    # Each state alone is moved until the LQR meets a limit, or else until it costs as much as the dearest start.
    slack = np.maximum(mode.bounds[near] - rows @ rest, tolerances.WELL_INSIDE * (np.abs(rows) @ mode.unit))
    slack = np.maximum(slack, _half_widths(rows, slack))
    use = (row_use / slack[:, None]).max(axis=0, initial=0.0)
    P = mode.lqr[1]
    dearest, own_cost = (offsets * (P @ offsets)).sum(axis=0).max(), np.diag(P)[:states]
    by_cost = np.sqrt(dearest / np.where(own_cost > 0, own_cost, np.inf))
    seen = use * mode.unit[:states] > tolerances.RANK
    moves = np.where(seen, 1 / np.where(seen, use, 1.0), by_cost)
    if dearest > 0:
        moves = np.where(by_cost > 0, np.minimum(moves, _WORTH_IMPLYING * by_cost), moves)
    steady = np.abs(mode.given @ (np.array(ends) - rest).T).max(axis=1)
    peak = np.maximum((by_axis * moves).max(axis=1), by_start.max(axis=1) + steady)
    # A reference may ask for any steady state, so those count too, unless they dwarf the runs to be covered.
    extent = _STEADY_PEAK * _steady_extent(mode, rows, mode.bounds[near] - rows @ rest)
    covered = by_start.max(axis=1)
    dwarfs = (covered > tolerances.WELL_INSIDE * extent) & (extent > RANGE_OVER_PEAK * covered)
    peak = np.maximum(peak, np.where(dwarfs, 0.0, extent))
    rough = np.concatenate([mode.unit[:states], mode.unit[size:]])
    return np.where(peak > tolerances.RANK * rough, peak, rough)


def _steady_extent(mode: Extended, rows: Array, slack: Array) -> Array:
    """How far each of ``(x, u)`` can be held from the rest, where the limits bound that, and else 0."""
    basis = steady_states(mode, mode.unit).basis
    at_rest, moved = rows @ basis, mode.given @ basis
    at_rest[np.abs(at_rest) < tolerances.RANK * (np.abs(rows) @ mode.unit)[:, None]] = 0.0
    ends = Shape(at_rest, np.maximum(slack, 0.0)).support(np.vstack([moved, -moved])).reshape(2, -1)
    # Rounding can put an end to a direction that no limit sees, but only very far off.
    return np.where(ends < tolerances.HUGE_BOUND * (np.abs(mode.given) @ mode.unit), ends, 0.0).max(axis=0)


def _half_widths(rows: Array, slack: Array) -> Array:
    """Half the distance between each row and its opposite, or 0: the rest may lie on a limit."""
    opposite = (rows[:, None] == -rows).all(axis=2) if len(rows) <= 500 else np.zeros((len(rows),) * 2, dtype=bool)
    return np.where(opposite, slack[:, None] + slack, 0.0).max(axis=1, initial=0.0) / 2


def _steady_for(mode: Extended, rest: Array, reference: Array) -> Array:
    """The steady ``[s, v]`` nearest to the reference in ``Q``, whatever the limits."""
    states, Q = len(reference), mode.model.Q
    basis = steady_states(mode, mode.unit).basis
    seen = basis[:states]
    share = np.linalg.lstsq(seen.T @ Q @ seen, seen.T @ Q @ (reference - rest[:states]), rcond=tolerances.FLAT)[0]
    return rest + basis @ share


def _run_peaks(mode: Extended, starts: Array, rows: Array) -> Array:
    """For each row on ``[z, v]`` and each start, a column, the largest size along the LQR's run."""
    K = mode.lqr[0]
    closed, outputs = mode.A + mode.B @ K, rows @ np.vstack([np.eye(len(mode.A)), K])
    steps = len(closed) + int(3 / max(abs(1 - mode.lqr_radius), 3 / _MOST_STEPS))
    peaks = np.zeros((len(rows), starts.shape[1]))
    for _ in range(steps):
        peaks, starts = np.maximum(peaks, np.abs(outputs @ starts)), closed @ starts
    return peaks
