"""Sets of the standard form, in the user's coordinates."""

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..geometry.body import Body
from ..geometry.conversion import unit_rows
from ..geometry.lifted import Lifted
from ..geometry.shadow import Shadow
from ..geometry.shape import Shape
from .standard import ModeForm


def users_set(mode: ModeForm, given: Body | Lifted, last_input: Array | None = None) -> Shape | Shadow:
    if isinstance(given, Body):
        return users_shape(mode, given, last_input)
    states = len(mode.source.model.A)
    H, slack, used = _for_last_input(mode, given.H, given.b, last_input, np.asarray(given.G.any(axis=1)))
    window = None
    if not mode.source.model.X.is_bounded or mode.X.extent[:states].max() < np.abs(mode.source.own_limits).max():
        high, low = mode.X.support(np.eye(states, mode.X.dim)), -mode.X.support(-np.eye(states, mode.X.dim))
        window = Shape.box(low + mode.centre[:states], high + mode.centre[:states])
    return Shadow(H, given.G[used], slack, mode.centre[:states], window)


def users_shape(mode: ModeForm, body: Body, last_input: Array | None = None) -> Shape:
    """On a plant with rates, these are the states that go with the last input, or with that of the centre."""
    centre = mode.centre[: len(mode.source.model.A)]
    if len(centre) == body.dim:
        return Shape.from_body(body, centre)
    H, slack, _ = _for_last_input(mode, body.H, np.ones(len(body.H)), last_input, False)
    if slack.min() > tolerances.WELL_INSIDE:
        return Shape.from_body(Body(H / slack[:, None]).reduced(), centre)
    return Shape(*unit_rows(H, slack + H @ centre)).minimal()


def _for_last_input(
    mode: ModeForm, H: Array, b: Array, last_input: Array | None, keep: np.ndarray | bool
) -> tuple[Array, Array, np.ndarray]:
    """The rows on the user's state, their bounds, and which they are. A last input may lie on its limit."""
    states = len(mode.source.model.A)
    slack = b - H @ mode.deviation(mode.centre[:states], last_input)
    on_state = (np.abs(H[:, :states]) * mode.X.extent[:states]).max(axis=1) > tolerances.ROUNDING
    used = np.asarray(keep | on_state | (slack < -tolerances.INCLUSION))
    return H[used, :states] * on_state[used, None], slack[used], used
