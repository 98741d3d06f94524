"""Steady states: those of one mode, those that all modes share, and the deepest within given limits."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, null_space

from .. import tolerances
from ..arrays import Array
from ..errors import ModelError
from ..geometry.lp import least_violation
from .extended import Extended, extend

_NEWTON_STEPS = 100


class Flat(NamedTuple):
    """The points ``point + basis @ θ``. A ``θ`` of size 1 moves them by about one unit."""

    point: Array
    basis: Array


def solutions(equations: Array, right: Array, unit: Array, count: int | None = None) -> Flat | None:
    """Those of ``equations @ y = right``, or None. ``count`` is their dimension, where it is known."""
    scaled = equations * unit
    norms = np.linalg.norm(scaled, axis=1)
    # A row that is rounding alone, as that of an integrator without input, says nothing.
    norms = np.maximum(norms, tolerances.ROUNDING / tolerances.RANK * norms.max(initial=0.0))
    norms[norms == 0] = 1.0
    scaled, right = scaled / norms[:, None], right / norms
    left, spread, axes = np.linalg.svd(scaled)
    rank = int((spread > tolerances.RANK).sum()) if count is None else len(unit) - count
    inverse = axes[:rank].T / spread[:rank] @ left[:, :rank].T
    point = inverse @ right
    point += inverse @ (right - scaled @ point)
    if np.abs(scaled @ point - right).max(initial=0.0) > tolerances.RANK * max(1.0, np.abs(point).max()):
        return None
    basis = axes[rank:].T
    return Flat(point * unit, np.where(np.abs(basis) > tolerances.ROUNDING, basis, 0.0) * unit[:, None])


def balance(A: Array, B: Array, unit: Array) -> Array:
    """The matrix that takes a state and an input to the state's change, in units."""
    return np.hstack([A - np.eye(len(A)), B]) / unit[: len(A), None]


def steady_states(mode: Extended, unit: Array) -> Flat:
    """A mode that can be stabilised has a direction of them for each input. A brief one gets those nearest to rest."""
    if mode.is_brief:
        equations = balance(mode.A, mode.B, unit) * unit
        point = np.linalg.lstsq(equations, -mode.f / unit[: len(mode.A)], tolerances.RANK)[0]
        return Flat(point * unit, null_space(equations, tolerances.RANK) * unit[:, None])
    found = solutions(balance(mode.A, mode.B, unit), -mode.f / unit[: len(mode.A)], unit, mode.B.shape[1])
    if found is None:
        raise ModelError("it has no steady state, as no input can offset the constant term")
    return found


def held_points(mode: Extended) -> Flat:
    """The ``[s, v]`` of any state under an input that stays, whether or not the state does."""
    states, inputs = mode.model.B.shape
    pinned = np.zeros(inputs)
    pinned[list(mode.model.pinned)] = list(mode.model.pinned.values())
    axes = np.delete(np.eye(states + inputs), [states + index for index in mode.model.pinned], axis=0)
    basis = np.column_stack([mode.point(axis[:states], axis[states:]) for axis in axes])
    return Flat(mode.point(np.zeros(states), pinned), basis * (basis * mode.unit[:, None]).max(axis=0))


def resting_directions(A: Array, B: Array, unit: Array) -> Flat:
    """The steady ``[z, v]`` of ``z+ = A z + B v``."""
    found = solutions(balance(A, B, unit), np.zeros(len(A)), unit, B.shape[1])
    if found is None:
        raise ModelError("a linear mode has no steady state, not even its origin")
    return found


def shared_steady_states(dynamics: Sequence[tuple[Array, Array, Array]], unit: Array) -> Flat | None:
    """The states that each ``(A, B, f)`` can hold at rest. Each point is ``[s, v]`` for one mode after another."""
    size, inputs = dynamics[0][1].shape
    axes = np.eye(size + inputs * len(dynamics))
    pickers = [
        np.vstack([axes[:size], axes[size + inputs * index : size + inputs * (index + 1)]])
        for index in range(len(dynamics))
    ]
    equations = np.vstack([balance(A, B, unit) @ picker for (A, B, _), picker in zip(dynamics, pickers, strict=True)])
    right = np.concatenate([-f / unit[:size] for *_, f in dynamics])
    found = solutions(equations, right, np.concatenate([unit[:size], *[unit[size:]] * len(dynamics)]))
    spread = np.vstack(pickers)
    return None if found is None else Flat(spread @ found.point, spread @ found.basis)


def side_by_side(flats: Sequence[Flat]) -> Flat:
    return Flat(np.concatenate([flat.point for flat in flats]), block_diag(*(flat.basis for flat in flats)))


class Deepest(NamedTuple):
    """A point of a flat, the room that it leaves in units, and the rows that keep it from leaving more."""

    point: Array
    depth: float
    tight: np.ndarray


def deepest(flat: Flat, rows: Array, bounds: Array, unit: Array) -> Deepest:
    """The depth is capped at one unit."""
    norms = np.linalg.norm(rows * unit, axis=1)
    slack = (bounds - rows @ flat.point) / norms
    size = max(1.0, -slack.min(initial=0.0))
    near = slack < tolerances.LOOSEST_BOUND * size
    if not near.any():
        return Deepest(flat.point, 1.0, np.flatnonzero(near))
    answer = least_violation(rows[near] @ flat.basis / norms[near, None], slack[near])
    tight = np.flatnonzero(near)[answer.duals > tolerances.CERTIFICATE]
    return Deepest(flat.point + flat.basis @ answer.x, -answer.value, tight)


def analytic_centre(flat: Flat, rows: Array, bounds: Array, start: Array, pull: Array, pulled_to: Array) -> Array:
    """Minimise ``|pull @ y - pulled_to|² / 2`` less the logarithms of the slacks, from a point strictly inside."""
    point = start
    for _ in range(_NEWTON_STEPS):
        barrier = rows @ flat.basis / (bounds - rows @ point)[:, None]
        system = np.vstack([barrier, pull @ flat.basis])
        step = np.linalg.lstsq(system, np.concatenate([-np.ones(len(rows)), pulled_to - pull @ point]))[0]
        point = point + flat.basis @ step / (1 + max((barrier @ step).max(initial=0.0), 0.0))
        if np.linalg.norm(system @ step) < tolerances.FLAT:
            break
    return point


def require_trim_within_limits(mode: Extended) -> None:
    model = mode.model
    if model.x_trim is None or model.u_trim is None:
        return
    rounding = tolerances.INCLUSION * (np.abs(mode.rows) @ mode.unit) + tolerances.ROUNDING * np.abs(mode.bounds)
    broken = mode.limits.slack(mode.point(model.x_trim, model.u_trim)) < -rounding
    if broken.any():
        raise ModelError(
            f"the trim lies outside its limits: it breaks {mode.limit_names(broken)}. "
            "Limits are in absolute terms, not deviations from the trim"
        )


def deepest_steady_state(mode: Extended) -> Deepest:
    if not mode.f.any() and (mode.bounds > 0).all():
        return Deepest(np.zeros(len(mode.unit)), 1.0, np.empty(0, dtype=int))
    return deepest(steady_states(mode, mode.unit), mode.rows, mode.bounds, mode.unit)


def require_lasting(mode: Extended) -> None:
    """Refuse a mode that cannot stay for ever. A steady state under the middle of its loads will do."""
    _ = mode.lqr
    if deepest_steady_state(mode).depth <= tolerances.STRICTLY_INSIDE:
        require_steady_state(extend(mode.model.about_its_middle_load(), mode.history))


def require_steady_state(mode: Extended) -> None:
    """Refuse limits that leave no steady state strictly inside."""
    found = deepest_steady_state(mode)
    if found.depth > tolerances.STRICTLY_INSIDE:
        return
    names = mode.limit_names(found.tight)
    if found.depth < -tolerances.STRICTLY_INSIDE:
        raise ModelError(f"it has no steady state within its limits: none clears {names}")
    raise ModelError(
        f"it has no steady state strictly inside its limits: none clears {names}. "
        "Move such a limit out a little, by what you can tolerate"
    )
