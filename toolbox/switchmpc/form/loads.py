"""What a steady load does to a mode's steady states."""

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..geometry.shape import Shape
from .lqr import weight_root
from .rows import Kind, LimitRows
from .standard import ModeForm
from .steady import resting_directions

# A load moves a limited or weighted state only if it has to.
_RELUCTANCE = 1e4


def load_response(mode: ModeForm) -> Array:
    """Return the map from a steady drift of the plant's state to one ``[z, v]`` that is at rest under it."""
    size, states, unit = len(mode.A), len(mode.source.model.A), mode.unit
    balance = np.hstack([np.eye(size) - mode.A, -mode.B]) * unit / unit[:size, None]
    valued = np.vstack([mode.state_limits[:, :states], weight_root(mode.source.model.Q)]) * unit[:states]
    valued = valued[valued.any(axis=1)]
    valued = np.pad(valued / np.linalg.norm(valued, axis=1)[:, None], ((0, 0), (0, len(unit) - states)))
    metric = np.linalg.inv(np.linalg.qr(np.vstack([_RELUCTANCE * valued, np.eye(len(unit))]), mode="r"))
    response = metric @ np.linalg.pinv(balance @ metric)[:, :states]
    response[np.abs(response) < tolerances.ROUNDING * np.abs(response).max(axis=0)] = 0.0
    return unit[:, None] * response / unit[:states]


def input_rows(mode: ModeForm) -> Array:
    """Return the limits and ranges of the inputs, on ``[z, v]``."""
    return LimitRows.stacked([mode.limits, mode.ranges]).only(Kind.INPUT, Kind.INPUT_RANGE).matrix


def input_shortfall(mode: ModeForm) -> float:
    """Return by what share the inputs' range would have to grow, for every state within its limits to be held."""
    basis = resting_directions(mode.A, mode.B, mode.unit).basis
    on_states = LimitRows.stacked([mode.limits, mode.ranges]).only(Kind.STATE, Kind.STATE_RANGE).matrix @ basis
    needed = Shape(on_states, np.ones(len(on_states))).support(input_rows(mode) @ basis).max(initial=0.0)
    return float(np.clip(needed - 1, 0.0, tolerances.LOOSEST_BOUND))
