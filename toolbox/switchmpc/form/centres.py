"""The steady state about which each mode's sets are taken."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.linalg import block_diag

from switchmpc_solvers.nearest import nearest_point

from .. import tolerances
from ..arrays import Array
from .extended import Extended
from .ranges import Survey, size_of
from .steady import analytic_centre, deepest, shared_steady_states, side_by_side, steady_states

# Centres that the modes share let the state contract at each switch, which is worth this loss of depth.
_WORTH_SHARING = 0.1
_WORTH_CLOSING = 2.0


def _trim_point(mode: Extended) -> Array:
    model = mode.model
    return mode.point(model.trim_state, model.trim_input)


def drift_at(mode: Extended, point: Array) -> Array:
    """Return what a step adds to the state of ``[s, v]``. It is zero if it is rounding alone."""
    size = len(mode.A)
    drift = mode.A @ point[:size] + mode.B @ point[size:] + mode.f - point[:size]
    is_rounding = np.abs(drift) <= tolerances.FLAT * (mode.unit + np.abs(point))[:size]
    return 0 * drift if is_rounding.all() else drift


def resting_homes(modes: Sequence[Extended]) -> list[Array] | None:
    """Each mode's trim, or the origin, if all of them can be held well inside the limits."""
    trims = []
    for mode in modes:
        trim, size = _trim_point(mode), len(mode.A)
        is_steady = mode.model.x_trim is not None and mode.model.usual_load is None and not mode.model.pinned
        if mode.f.any() and not is_steady:
            flat = steady_states(mode, mode.unit)
            states, unit = len(mode.model.A), mode.unit
            gap = (mode.model.trim_state - flat.point[:states]) / unit[:states]
            trim = flat.point + flat.basis @ np.linalg.lstsq(flat.basis[:states] / unit[:states, None], gap)[0]
            if np.abs((trim[:states] - mode.model.trim_state) / unit[:states]).max() > tolerances.FLAT:
                return None
            if mode.is_brief and drift_at(mode, trim).any():
                return None
            trim[:states] = mode.model.trim_state
            trim[size:][list(mode.rated)] = 0.0
        # The origin of a linear plant needs no clearance, as its room is exact.
        clearance = tolerances.WELL_INSIDE * trim.any() * np.minimum(np.abs(mode.rows) @ mode.unit, np.abs(mode.bounds))
        if (mode.bounds - mode.rows @ trim <= clearance).any():
            return None
        trims.append(trim)
    return trims


def rests_at_trim(mode: Extended, pair: Array) -> bool:
    """Whether the steady ``(x, u)`` is the one to head for when no reference is given."""
    model, states = mode.model, len(mode.model.A)
    trim = np.concatenate([model.trim_state, pair[states:] if model.u_trim is None else model.u_trim])
    return bool((np.abs(pair - trim) <= tolerances.REACHED * (np.abs(mode.given) @ mode.unit)).all())


def nearest_rest(mode: Extended) -> Array:
    """The steady state within the limits that lies nearest to the trim or the origin."""
    flat, unit = steady_states(mode, mode.unit), mode.unit
    ideal = (
        flat.point
        + flat.basis @ np.linalg.lstsq(flat.basis / unit[:, None], (_trim_point(mode) - flat.point) / unit)[0]
    )
    slack = mode.bounds - mode.rows @ ideal
    if (slack >= 0).all():
        return ideal
    return ideal + flat.basis @ nearest_point(mode.rows @ flat.basis, slack)[0]


def deep_centres(modes: Sequence[Extended], rests: Sequence[Array], found: Survey | None) -> list[Array]:
    """The middle of the steady states that all modes share, or else of each mode's own, kept close together.

    A coordinate with a working range has no middle, so it stays about one peak from ``rests``.
    """
    unit = np.min([mode.unit for mode in modes], axis=0)
    limits = [(mode.rows, mode.bounds) for mode in modes]
    pull = np.empty((0, len(unit)))
    if found is not None:
        free = found.ranges.is_working.any(axis=0)
        unit = np.where(size_of(modes[0], free.astype(float)) > 0, size_of(modes[0], found.peak), unit)
        pull = (modes[0].given / found.peak[:, None])[free]
        working = found.ranges.rows(modes[0], found.ranges.is_working)
        limits = [
            (np.vstack([rows[near], working.matrix]), np.append(bounds[near], working.bounds))
            for (rows, bounds), near in zip(limits, found.near, strict=True)
        ]
    rows, bounds = block_diag(*(rows for rows, _ in limits)), np.concatenate([bounds for _, bounds in limits])
    units, pulls = np.tile(unit, len(modes)), block_diag(*[pull] * len(modes))
    flat = side_by_side([steady_states(mode, unit) for mode in modes])
    start = deepest(flat, rows, bounds, units)
    shared = shared_steady_states([(mode.A, mode.B, mode.f) for mode in modes], unit)
    if shared is not None and (common := deepest(shared, rows, bounds, units)).depth > _WORTH_SHARING * start.depth:
        flat, start = shared, common
    size = len(modes[0].A)
    states = [part[:size] / unit[:size, None] for part in np.split(np.eye(len(units)), len(modes))]
    gaps = np.vstack([pulls[:0], *(first - second for first, second in pairwise(states))])
    pulled_to = pulls @ np.concatenate(rests)
    centre = analytic_centre(flat, rows, bounds, start.point, pulls, pulled_to)
    if flat is not shared and (apart := np.linalg.norm(gaps @ centre)) > tolerances.FLAT:
        # Closing the gaps altogether is worth as much as a few times more room, and no more.
        gaps = gaps * _WORTH_CLOSING / max(apart, 1.0)
        centre = analytic_centre(
            flat, rows, bounds, centre, np.vstack([pulls, gaps]), np.pad(pulled_to, (0, len(gaps)))
        )
    centre[np.abs(centre) < tolerances.ROUNDING * units] = 0.0
    return np.split(centre, len(modes))
