"""Artificial steady states: those that a plan may head for, each with the share of the funnel that fits around it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, null_space

from .. import tolerances
from ..arrays import Array
from ..form.standard import ModeForm
from ..form.steady import resting_directions
from ..geometry.body import Body
from ..geometry.lifted import Lifted
from ..geometry.lp import column_scale, farthest_with_witness
from .funnel import Funnel
from .implicit import TUBE_STEPS, Plans


class SteadyStates(NamedTuple):
    """Each ``s`` with ``rows @ s ≤ bounds`` is a steady ``[z, v] = steady @ s``, with the share ``1 - spent @ s``.

    ``s`` has two parts. One is a steady state of the safe set scaled by its own share, with the hidden variables
    ``hidden @ s`` that show it safe. The other is ``joined @ s``, the ``(θ, κ)`` of a join. A plan takes no detour
    in the last ``fixed`` entries. Under loads these are an observer's parameters, and the plant is
    ``offset @ s`` off the plan.
    """

    rows: Array
    bounds: Array
    steady: Array
    spent: Array
    joined: Array
    hidden: Array
    fixed: int = 0
    offset: Array | None = None

    def limits(self, least_share: float) -> tuple[Array, Array]:
        return np.vstack([self.rows, self.spent]), np.append(self.bounds, 1 - least_share)

    def under_loads(self, stated: Array, pair: Array) -> SteadyStates:
        """With the ``stated`` limits kept where the parameters move each steady state by ``pair``."""
        count, moved = pair.shape[1], stated[(stated @ pair).any(axis=1)]
        rows, steady, spent, joined, hidden = (
            np.concatenate([part, np.zeros((*part.shape[:-1], count))], axis=-1)
            for part in (self.rows, self.steady, self.spent, self.joined, self.hidden)
        )
        offset = np.hstack([0 * self.steady, pair])
        rows, bounds = np.vstack([rows, moved @ (steady + offset) - spent]), np.pad(self.bounds, (0, len(moved)))
        return SteadyStates(rows, bounds, steady, spent, joined, hidden, count, offset)


def steady_states_of(mode: ModeForm, funnel: Funnel, needs_share: bool = False) -> SteadyStates:
    plans = funnel.sets if isinstance(funnel.sets, Plans) else None
    limits = mode.step_rows if plans is None else plans.tightened_limits(TUBE_STEPS)
    basis = resting_directions(mode.A, mode.B, mode.unit).basis
    if plans is None or not plans.join.width:
        return _own(mode, funnel, limits, basis)
    join, inputs = plans.join, mode.B.shape[1]
    rows, bounds = join.own_rows()
    steady = np.pad(np.vstack([join.states, plans.resting_input]), ((0, 0), (0, int(join.scalable))))
    spent = np.eye(join.width)[-1] * join.scalable
    if join.scalable:
        rows, bounds = rows[:-1], bounds[:-1]  # the cap on κ follows from that on the whole share
    # A direction that only moves an input which another mode has lost is none of this mode's.
    spans_all = np.linalg.matrix_rank(steady / mode.unit[:, None], rtol=tolerances.RANK) == inputs
    if spans_all and (join.scalable or not (len(rows) or needs_share)):
        hidden = np.zeros((Lifted.of(resting_set(funnel)).G.shape[1], join.width))
        return SteadyStates(rows, bounds, steady, spent, np.eye(join.width), hidden)
    # Along a direction that no limit sees, the join reaches every steady state by itself.
    endless = steady[:, : join.directions] @ null_space(join.rows, tolerances.RANK) / mode.unit[:, None]
    others = basis @ null_space(endless.T @ (basis / mode.unit[:, None]), tolerances.RANK)
    own = _own(mode, funnel, limits, others)
    both = block_diag(own.rows, rows)
    both[len(own.rows) :, : len(own.spent)] = np.outer(bounds, own.spent)
    return SteadyStates(
        both,
        np.append(own.bounds, bounds),
        np.hstack([own.steady, steady]),
        np.append(own.spent, spent),
        np.eye(both.shape[1])[len(own.spent) :],
        np.pad(own.hidden, ((0, 0), (0, join.width))),
    )


def resting_set(funnel: Funnel) -> Lifted:
    """The set in which a steady state is safe."""
    if funnel.disturbance is None:
        return Lifted.of(funnel.safe)
    return funnel.eroded(Lifted.of(funnel.sets[funnel.holding_step]))


def _own(mode: ModeForm, funnel: Funnel, limits: Array, basis: Array) -> SteadyStates:
    """``s`` is the steady state's coordinates in the basis, the hidden variables, and its share."""
    resting, share = resting_set(funnel), np.eye(1)
    if not basis.size:
        nowhere, no_witness = np.zeros((len(basis), 1)), np.zeros((resting.G.shape[1], 1))
        return SteadyStates(-share, np.zeros(1), nowhere, share[0], share[:0], no_witness)
    H = np.vstack([resting.H @ basis[: len(mode.A)], limits @ basis])
    G, b = np.pad(resting.G, ((0, len(limits)), (0, 0))), np.append(resting.b, np.ones(len(limits)))
    if G.size and basis.shape[1] == 1:
        return _between_ends(basis, Lifted(H, G, b))
    if not G.size and isinstance(funnel.safe, Body):
        H = Body(H).reduced().H
        G, b = G[: len(H)], b[: len(H)]
    scale = np.minimum(column_scale(H), 1.0)
    rows = np.column_stack([H * scale, G, -b])
    axes = np.eye(rows.shape[1])
    own, hidden = axes[: len(scale)], axes[len(scale) : -1]
    return SteadyStates(
        np.vstack([rows, -axes[-1]]), np.zeros(len(rows) + 1), basis * scale @ own, axes[-1], axes[:0], hidden
    )


def _between_ends(direction: Array, safe: Lifted) -> SteadyStates:
    """On a line, the two ends and their witnesses stand for all rows. ``s`` is how far it goes toward each."""
    ends = [farthest_with_witness(sign * safe.H[:, 0], safe.G, safe.b, tolerances.LOOSEST_BOUND) for sign in (1, -1)]
    lengths = np.maximum([length for length, _ in ends], tolerances.FLAT)
    scale, axes = np.minimum(lengths, 1.0), np.eye(2)
    hidden = np.column_stack([witness for _, witness in ends]) * scale / lengths
    return SteadyStates(-axes, np.zeros(2), direction * [1, -1] * scale, scale / lengths, axes[:0], hidden)
