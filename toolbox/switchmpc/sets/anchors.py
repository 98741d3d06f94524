"""The steady states that a plan may head for, each with the share of the funnel that fits around it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..arrays import Array
from ..form.standard import ModeForm
from ..form.steady import resting_directions
from ..geometry.body import Body
from ..geometry.lifted import Lifted
from ..geometry.lp import column_scale
from .funnel import Funnel
from .implicit import Plans
from .maximal import first_nested


class Anchors(NamedTuple):
    """Each ``s`` with ``rows @ s ≤ bounds`` is a steady ``[z, v] = steady @ s``, with the share ``1 - spent @ s``.

    ``s`` has two parts. One is a steady state of the safe set scaled by its own share, with the hidden variables
    ``hidden @ s`` that show it safe. The other is ``joined @ s``, the ``(θ, κ)`` of a join.
    """

    rows: Array
    bounds: Array
    steady: Array
    spent: Array
    joined: Array
    hidden: Array

    def limits(self, least_share: float) -> tuple[Array, Array]:
        return np.vstack([self.rows, self.spent]), np.append(self.bounds, 1 - least_share)


def anchors_of(mode: ModeForm, funnel: Funnel) -> Anchors:
    plans = funnel.sets if isinstance(funnel.sets, Plans) else None
    if plans is None or not plans.join.width:
        return _own(mode, funnel, mode.step_rows)
    join, inputs = plans.join, mode.B.shape[1]
    rows, bounds = join.own_rows()
    steady = np.pad(np.vstack([join.states, plans.resting_input]), ((0, 0), (0, int(join.scalable))))
    spent = np.eye(join.width)[-1] * join.scalable
    if join.scalable:
        rows, bounds = rows[:-1], bounds[:-1]  # the cap on κ follows from that on the whole share
    if join.directions == inputs and (join.scalable or not len(rows)):
        hidden = np.zeros((Lifted.of(_haven(funnel)).G.shape[1], join.width))
        return Anchors(rows, bounds, steady, spent, np.eye(join.width), hidden)
    own = _own(mode, funnel, plans.step_rows)
    both = block_diag(own.rows, rows)
    both[len(own.rows) :, : len(own.spent)] = np.outer(bounds, own.spent)
    return Anchors(
        both,
        np.append(own.bounds, bounds),
        np.hstack([own.steady, steady]),
        np.append(own.spent, spent),
        np.eye(both.shape[1])[len(own.spent) :],
        np.pad(own.hidden, ((0, 0), (0, join.width))),
    )


def holding_step(funnel: Funnel) -> int:
    """The step of the widest set that a robust design can hold the state in."""
    return funnel.entry if isinstance(funnel.sets, Plans) else first_nested(funnel, funnel.entry)


def _haven(funnel: Funnel) -> Lifted:
    """The set in which a steady state is safe."""
    if funnel.push is None:
        return Lifted.of(funnel.safe)
    return funnel.push.eroded(Lifted.of(funnel.sets[holding_step(funnel)]))


def _own(mode: ModeForm, funnel: Funnel, step_rows: Array) -> Anchors:
    """``s`` is the steady state's own coordinates, the hidden variables, and its share."""
    basis, haven = resting_directions(mode.A, mode.B, mode.unit).basis, _haven(funnel)
    H = np.vstack([haven.H @ basis[: len(mode.A)], step_rows @ basis])
    G, b = np.pad(haven.G, ((0, len(step_rows)), (0, 0))), np.append(haven.b, np.ones(len(step_rows)))
    if not G.size and isinstance(funnel.safe, Body):
        H = Body(H).reduced().H
        G, b = G[: len(H)], b[: len(H)]
    scale = np.minimum(column_scale(H), 1.0)
    rows = np.column_stack([H * scale, G, -b])
    axes = np.eye(rows.shape[1])
    own, hidden = axes[: len(scale)], axes[len(scale) : -1]
    return Anchors(
        np.vstack([rows, -axes[-1]]), np.zeros(len(rows) + 1), basis * scale @ own, axes[-1], axes[:0], hidden
    )
