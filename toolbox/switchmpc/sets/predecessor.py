"""``Pre``: a Minkowski sum with ``-BU`` and then a preimage, which needs no inverse of ``A``."""

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..form.standard import ModeForm
from ..geometry.body import Body, tightened_rows
from ..geometry.simplify import Simplifier
from .disturbance import FILLED, Disturbance, eroded, rows_before


def pre_rows(mode: ModeForm, target: Body, simplify: Simplifier) -> Array:
    """The rows of the states, inside ``X`` or not, from which some input of ``U`` reaches ``target``."""
    segments = mode.input_segments
    if segments is None:
        shifts = mode.U.vertices @ -mode.B.T
        # The facets of the points' hull are the vertices of its polar set.
        H = Body((target.vertices[:, None] + shifts).reshape(-1, target.dim)).vertices
    else:
        for segment in segments[:-1]:
            target = simplify(Body(target.swept_rows(*segment)), allowance=5)
        H = target.swept_rows(*segments[-1]) if segments else target.H
    return H.dot(mode.A)


def pre(
    mode: ModeForm, target: Body, within: Body, simplify: Simplifier, disturbance: Disturbance | None = None
) -> Body:
    """Return the states of ``within`` from which one input reaches ``target``, under any model and disturbance."""
    if len(mode.coupled) or (disturbance is not None and disturbance.wrong_steps(mode)):
        reaching = tightened_rows(*rows_before(mode, target.H, disturbance), FILLED)
        return _pre_by_projection(mode, reaching, within, simplify)
    target = eroded(target, disturbance)
    if len(mode.arrival) and target.support(mode.arrival).max() > 1 + tolerances.REDUNDANT:
        target = simplify(target & Body(mode.arrival), allowance=5)
    return simplify(Body(np.concatenate([pre_rows(mode, target, simplify), within.H])))


def _pre_by_projection(mode: ModeForm, reaching: Array, within: Body, simplify: Simplifier) -> Body:
    """Limits on state and input together, and several models, need the set of pairs, and its shadow."""
    inputs = mode.B.shape[1]
    on_state = np.pad(within.H, ((0, 0), (0, inputs)))
    rows = np.vstack([reaching, mode.step_rows, on_state])
    for _ in range(inputs):
        rows = simplify(Body(rows), allowance=5).shadow_rows()
    return simplify(Body(rows))


def pre_chain(
    mode: ModeForm, target: Body, steps: int, simplify: Simplifier, disturbance: Disturbance | None = None
) -> list[Body]:
    """``[Pre^steps(target), ..., Pre(target), target]`` within ``X``, against the disturbances ``disturbance``."""
    chain = [target]
    for _ in range(steps):
        chain.append(pre(mode, chain[-1], mode.X, simplify, disturbance))
    return chain[::-1]
