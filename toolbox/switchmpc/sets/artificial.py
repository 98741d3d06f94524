"""Artificial references: the steady states that a plan may head for, each with the share of the sets that fits there.

This is tracking with an artificial reference, after Limon, Alvarado, Alamo and Camacho. A convex combination of a
funnel and a safe steady state is again a funnel, so the QP may choose both the steady state and the share.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from .. import tolerances
from ..arrays import Array
from ..form.loads import load_response
from ..form.standard import ModeForm
from ..form.steady import resting_directions
from ..geometry.body import Body, tightened_rows
from ..geometry.lifted import Lifted
from ..geometry.lp import column_scale, farthest_with_witness
from .disturbance import FILLED, rows_before
from .funnel import Funnel
from .implicit import TUBE_STEPS
from .join import Join
from .plans import Plans


class Loads(Enum):
    """How the sets stand to a steady load, which the predictions know of."""

    NONE = "there is none"
    # The sets are those of a robust design, and see each next state as it would be without the load.
    COVERED = "the sets make room for it"
    # The sets move with the steady states, and widen by the share of the inputs' range that the load takes.
    UNCOVERED = "the sets know nothing of it"


class Places(NamedTuple):
    """Where each group lies among the coordinates.

    The first three are the *shape* of the steady state: the mode's ``own`` part, the ``share`` of the sets that this
    part spends, and a part that all modes share. The ``witness`` shows the own part safe. The rest are parameters.
    """

    own: slice
    share: slice
    shared: slice
    witness: slice
    drift: slice
    widening: slice

    @classmethod
    def of(cls, **counts: int) -> Places:
        ends = np.cumsum([0, *(counts[name] for name in cls._fields)]).tolist()
        return cls(*map(slice, ends, ends[1:]))

    @property
    def shape(self) -> int:
        return self.shared.stop

    @property
    def total(self) -> int:
        return self.widening.stop


@dataclass(frozen=True, eq=False)
class SteadyStates:
    """Linear maps of the coordinates ``s`` of an artificial reference.

    It is the steady ``[z, v] = steady @ s``, which leaves the sets the share ``1 - spent @ s``. It is safe if
    ``rows @ s ≤ bounds``, and, where it ``needs_resting_set``, if ``own @ s`` lies in ``own_share @ s`` times that set.
    """

    places: Places
    steady: Array
    spent: Array
    rows: Array
    bounds: Array
    needs_resting_set: bool
    own: Array
    own_share: Array
    # The join's variables, and the auxiliary variables that show the steady state to be in the resting set.
    joined: Array
    witness: Array
    # What the load adds to z in a step.
    drift: Array
    # The [z, v] by which exact sets and ranges slide, the one from which the sets are seen, and how much they widen.
    sliding: Array
    origin: Array
    widening: Array

    @classmethod
    def of_moves(cls, size: int, inputs: int) -> SteadyStates:
        """Return coordinates that stand for a ``v`` alone, as a safety filter's wanted move does."""
        places = Places.of(own=0, share=0, shared=0, witness=0, drift=0, widening=inputs)
        none, zeros, nowhere = np.empty((0, inputs)), np.zeros(inputs), np.zeros((size + inputs, inputs))
        steady = np.eye(size + inputs, inputs, -size)
        return cls(
            places,
            steady,
            zeros,
            none,
            zeros[:0],
            False,
            nowhere,
            zeros,
            none,
            none,
            nowhere[:size],
            nowhere,
            nowhere,
            zeros,
        )

    def limits(self, least_share: float) -> tuple[Array, Array]:
        return np.vstack([self.rows, self.spent]), np.append(self.bounds, 1 - least_share)


def resting_set(funnel: Funnel) -> Lifted:
    """Return the set in which a steady state is safe."""
    if funnel.disturbance is None:
        return Lifted.of(funnel.safe)
    return funnel.eroded(Lifted.of(funnel.sets[funnel.holding_step]))


def _limits_at_rest(mode: ModeForm, funnel: Funnel) -> Array:
    """Return those on a steady ``[z, v]`` for exact sets. No wrong model may take the state out of the holding set."""
    if funnel.disturbance is None or not funnel.disturbance.wrong_steps(mode):
        return mode.step_rows
    holding = funnel.bodies[funnel.holding_step]
    return np.vstack([mode.step_rows, tightened_rows(*rows_before(mode, holding.H, funnel.disturbance), FILLED)])


class _Own(NamedTuple):
    """A mode's own steady states ``basis @ θ``, with ``rows @ θ`` at most their share and ``signs @ θ ≤ 0``.

    ``witness`` is the map from ``θ`` to the auxiliary variables, or None if the rows do not settle safety.
    """

    basis: Array
    rows: Array
    signs: Array
    witness: Array | None


def steady_states_of(mode: ModeForm, funnel: Funnel, endless: Array, loads: Loads) -> SteadyStates:
    """``endless`` is a basis of the steady states along which exact sets may slide, as no limit sees them."""
    plans = funnel.sets if isinstance(funnel.sets, Plans) else None
    size, states, resting = len(mode.A), len(mode.source.model.A), resting_set(funnel)
    limits = _limits_at_rest(mode, funnel) if plans is None else plans.tightened_limits(TUBE_STEPS)
    shared = endless if plans is None else plans.join.steady(plans.number)
    basis = _own_directions(mode, plans, loads)
    own = _own_steady_states(basis, resting, limits, is_on_line=loads is not Loads.COVERED)

    places = Places.of(
        own=own.basis.shape[1],
        share=int(bool(basis.size) or loads is not Loads.NONE or not shared.size),
        shared=shared.shape[1],
        witness=resting.G.shape[1] if own.witness is None else 0,
        drift=0 if loads is Loads.NONE else states,
        widening=int(loads is Loads.UNCOVERED),
    )
    axes = np.eye(places.total)
    share, widening = axes[places.share].sum(axis=0), axes[places.widening].sum(axis=0)
    unloaded = own.basis @ axes[places.own]
    drift = np.eye(len(mode.unit), len(axes[places.drift])) @ axes[places.drift]
    offset = 0 * drift if loads is Loads.NONE else load_response(mode) @ axes[places.drift]

    sliding = shared @ axes[places.shared] if plans is None else 0 * drift

    # Rows with a bound of zero come first.
    rows = [own.signs @ axes[places.own], -axes[places.share]]
    if loads is Loads.COVERED:
        rows.append(limits @ (unloaded + offset) - share)
    else:
        rows.append(own.rows @ axes[places.own] - share - widening)
    if loads is Loads.UNCOVERED:
        rows.append(mode.stated @ (unloaded + offset) - share)
    bounds, spent, joined = np.zeros(sum(map(len, rows))), share, axes[:0]
    if plans is not None:
        joined = axes[places.shared]
        on_join, join_bounds = _join_rows(plans.join)
        rows.append(on_join @ joined + np.outer(join_bounds, share))
        bounds, spent = np.append(bounds, join_bounds), share + plans.join.share @ joined

    return SteadyStates(
        places=places,
        steady=unloaded + offset + shared @ axes[places.shared],
        spent=spent,
        rows=np.vstack(rows),
        bounds=bounds,
        needs_resting_set=own.witness is None,
        own=unloaded + offset - drift if loads is Loads.COVERED else unloaded,
        own_share=share + widening,
        joined=joined,
        witness=axes[places.witness] if own.witness is None else own.witness @ axes[places.own],
        drift=drift[:size],
        sliding=sliding,
        origin=sliding + (drift if loads is Loads.COVERED else offset),
        widening=widening,
    )


def _own_directions(mode: ModeForm, plans: Plans | None, loads: Loads) -> Array:
    """Return a basis of the steady states that the shared ones do not already reach in full."""
    basis, unit = resting_directions(mode.A, mode.B, mode.unit).basis, mode.unit[:, None]
    if plans is None or not plans.join.width:
        return basis
    join, steady = plans.join, plans.join.steady(plans.number)
    # A direction that only moves an input which another mode has lost is none of this mode's.
    spans_all = np.linalg.matrix_rank(steady / unit, rtol=tolerances.RANK) == basis.shape[1]
    # With a notice, a steady state may be safe that is not within the next mode's limits, and so is not shared.
    has_notice = any(each.plans.number == plans.number for each in plans.exits)
    if spans_all and join.scalable and loads is Loads.NONE and not has_notice:
        return basis[:, :0]
    endless = steady[:, : join.directions] @ join.endless()
    return basis @ null_space((endless / unit).T @ (basis / unit), tolerances.RANK) if endless.size else basis


def _own_steady_states(basis: Array, resting: Lifted, limits: Array, is_on_line: bool) -> _Own:
    """Without a load that moves them off it, the two ends of a line of steady states stand for all its rows."""
    count, size = basis.shape[1], resting.H.shape[1]
    on_limits, no_signs = limits @ basis, np.empty((0, count))
    H = np.vstack([resting.H @ basis[:size], on_limits])
    if is_on_line and not count:
        return _Own(basis, no_signs, no_signs, np.empty((resting.G.shape[1], 0)))
    if is_on_line and not resting.G.size:
        H = Body(H).reduced().H
        scale = np.minimum(column_scale(H), 1.0)
        return _Own(basis * scale, H * scale, no_signs, np.empty((0, count)))
    if is_on_line and count == 1:
        G, b = np.pad(resting.G, ((0, len(limits)), (0, 0))), np.append(resting.b, np.ones(len(limits)))
        ends = [farthest_with_witness(sign * H[:, 0], G, b, tolerances.LOOSEST_BOUND) for sign in (1, -1)]
        lengths = np.maximum([length for length, _ in ends], tolerances.FLAT)
        scale = np.minimum(lengths, 1.0)
        witness = np.column_stack([each for _, each in ends]) * scale / lengths
        return _Own(basis * [1, -1] * scale, (scale / lengths)[None], -np.eye(2), witness)
    scale = np.minimum(column_scale(H), 1.0)
    return _Own(basis * scale, on_limits * scale, no_signs, None)


def _join_rows(join: Join) -> tuple[Array, Array]:
    """Return the rows that keep a joined steady state safe. The cap on ``κ`` follows from that on the whole share."""
    rows, bounds = join.own_rows
    return (rows[:-1], bounds[:-1]) if join.scalable else (rows, bounds)
