"""Polyhedra that fixed gains keep invariant under each corner model. They take LPs alone.

A bound on the error is as large at the centre as at the limits, so it can fill the sets of a plant that its corner
models leave room for. These sets take the models themselves, in more dimensions than a projection can. They reach
only as far as linear feedback does, but the QP is free to choose any input that stays within them.
"""

from collections.abc import Iterator

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..errors import CollapseError, ComplexityError
from ..form.lqr import rescaled, spectral_radius
from ..form.standard import Form
from ..geometry.body import Body, tightened_rows
from ..progress import Progress
from .budget import Budget
from .cutting import Core
from .disturbance import FILLED, possible_steps, worst_effect
from .families import Sets
from .funnel import Ending, Funnel
from .gains import plain_gains
from .invariant import Edge
from .request import Request
from .strain import plain_strain
from .tuning import Tuner

MOST_STATES = 8
_BATCH, _MOST_ROWS = 96, 800
# The share of the loops' decay that is spent on making near twins of the rows redundant.
_THRIFT, _QUICKEST_DECAY = 0.3, 0.9
# Gains are tuned against the error's bound, scaled until it takes about these shares of the limits.
_TUNED_STRAINS = (0.3, 0.7, 0.0, 1.1)
_SLOWEST = 300.0
# A set that has shrunk by this factor is of no use.
_STEEPEST = 1e3


def gains_to_try(request: Request) -> Iterator[tuple[str, list[Array]]]:
    """A request for which any sets will do gets only the two likeliest."""
    form, taken = request.form, plain_strain(request.form, request.disturbances).share
    for number, share in enumerate(_TUNED_STRAINS[: 2 if request.any_will_do else None], 1):
        scaled = [W.scaled(share / (taken or 1.0)) for W in request.disturbances]
        yield f"tuned gains {number}", Tuner(form, scaled).tuned(1.0, _SLOWEST)[0]
    if not request.any_will_do:
        yield from plain_gains(form)


def corner_cores(request: Request, gains: list[Array]) -> Sets:
    """Return funnels with a set for each step of the dwell time. The last one is the safe set."""
    form, disturbances = request.form, [W.for_exact_sets for W in request.disturbances]
    firsts = np.cumsum([0, *(form.graph.entry(mode) + 1 for mode in form.graph.modes)]).tolist()
    limits, edges = [], list[Edge]()
    for index, (mode, W) in enumerate(zip(form.modes, disturbances, strict=True)):
        under_gain, last = np.vstack([np.eye(form.size), gains[index]]), firsts[index + 1] - 1
        for node in range(firsts[index], last + 1):
            limits.append(mode.all_rows @ under_gain)
            steps, following = possible_steps(mode, W), min(node + 1, last)
            edges += [Edge(node, each.dynamics @ under_gain, following, W, each.offset) for each in steps]
        for _, later, _ in form.graph.exits(index):
            edges.append(Edge(last, np.eye(form.size), firsts[later], None, form.shift(index, later)))
    sets = _invariant_sets(form, limits, edges, request.budget)
    funnels = []
    for index, W in enumerate(disturbances):
        own = tuple(sets[firsts[index] : firsts[index + 1]])
        funnels.append(Funnel(own[-1], own, len(own) - 1, W, Ending.SAFE_SET, gains[index]))
    return Sets(form, tuple(funnels))


def _invariant_sets(form: Form, limits: list[Array], edges: list[Edge], budget: Budget) -> list[Body]:
    """Each row that a set gains is passed back along the edges that lead to it."""
    unit, box = form.unit, np.max([mode.X.extent for mode in form.modes], axis=0) / form.unit
    decay = max(spectral_radius(edge.matrix) for edge in edges if edge.disturbance is not None)
    if decay >= 1:
        raise CollapseError("the gains that were tried are unstable for one of the corner models")
    tightening = max(decay, _QUICKEST_DECAY) ** -_THRIFT
    cores = [Core(rows * unit, box, mirrored=False) for rows in limits]
    fresh = [core.rows for core in cores]
    steepest = _STEEPEST * max(np.abs(rows).max() for rows in fresh)
    with Progress("invariant sets", "round") as progress:
        while any(map(len, fresh)):
            # Going back in time, a row passes through a whole stay in one round.
            for node in reversed(range(len(cores))):
                rows, fresh[node] = fresh[node], fresh[node][:0]
                arriving = [edge for edge in edges if edge.target == node] if len(rows) else []
                for source in sorted({edge.source for edge in arriving}):
                    own = [edge for edge in arriving if edge.source == source]
                    asked = np.vstack([_before(rows, edge, unit) for edge in own])
                    factor = 1.0 if own[0].disturbance is None else tightening
                    fresh[source] = _cut(cores[source], asked, factor, fresh[source], budget)
                    if np.abs(fresh[source]).max(initial=0.0) > steepest:
                        raise CollapseError("an invariant set of linear feedback shrinks to a point")
                progress.tick()
    return [Body(core.needed_rows() / unit) for core in cores]


def _before(rows: Array, edge: Edge, unit: Array) -> Array:
    assert edge.offset is not None
    losses = worst_effect(rows / unit, edge.disturbance) + rows @ (edge.offset / unit)
    return tightened_rows(rows @ rescaled(edge.matrix, unit, unit), losses + tolerances.FUNNEL_MARGIN, FILLED)


def _cut(core: Core, asked: Array, tightening: float, waiting: Array, budget: Budget) -> Array:
    """Add the rows that cut the set. Return those of them, and of the ``waiting`` ones, that it still needs."""
    found = [waiting]
    while len(asked):
        batch, asked = asked[:_BATCH], asked[_BATCH:]
        budget.spend_on_a_batch(len(batch), *core.rows.shape)
        added, undecided = core.cut(batch, tightening * batch)
        found.append(tightening * batch[added])
        asked = np.vstack([batch[undecided], asked])
    fresh = np.vstack(found)
    if len(fresh) == len(waiting):
        return waiting
    core.prune()
    if len(core.rows) > _MOST_ROWS:
        raise ComplexityError(f"an invariant set of linear feedback outgrows the limit of {_MOST_ROWS} rows")
    kept = {row.tobytes() for row in core.rows}
    return fresh[[row.tobytes() in kept for row in fresh]]
