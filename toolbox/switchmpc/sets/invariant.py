"""The largest sets that given linear maps take into one another."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .. import limits, tolerances
from ..arrays import Array
from ..errors import CollapseError, ComplexityError
from ..form.standard import ModeForm
from ..geometry.body import HULL_DIMENSIONS, Body, tightened_rows
from ..geometry.lp import needed_rows
from ..progress import Progress
from .disturbance import FILLED, Disturbance, possible_steps

_USUAL_FACETS = 4000


class Edge(NamedTuple):
    """Asks that ``matrix @ x + offset + w`` lie in set ``target``, for ``x`` in ``source`` and any disturbance."""

    source: int
    matrix: Array
    target: int
    disturbance: Disturbance | None = None
    offset: Array | None = None


def invariant_under_the_lqr(body: Body, mode: ModeForm, disturbance: Disturbance | None = None) -> Body:
    if disturbance is None:
        return invariant_family([body], [Edge(0, mode.closed, 0)])[0]
    under_lqr = np.vstack([np.eye(len(mode.A)), mode.K])
    steps = possible_steps(mode, disturbance)
    return invariant_family(
        [body], [Edge(0, step.dynamics @ under_lqr, 0, disturbance, step.offset) for step in steps]
    )[0]


@lru_cache(maxsize=limits.MODES)
def lqr_set(mode: ModeForm) -> Body:
    """The largest set on which the LQR keeps the limits for ever."""
    return invariant_under_the_lqr(mode.admissible(mode.K), mode)


def invariant_family(
    bodies: Sequence[Body],
    edges: Sequence[Edge],
    max_facets: int = _USUAL_FACETS,
    rounds: int = limits.ROUNDS,
) -> list[Body]:
    """The largest subsets of the bounded ``bodies`` that meet every edge. The result is exact.

    Only the rows that the last round added are mapped again.
    """
    sets = [body.reduced() for body in bodies]
    by_lp = sets[0].dim > HULL_DIMENSIONS
    boxes = [body.extent for body in sets]
    steepest = max(float(np.abs(body.H * box).max()) for body, box in zip(sets, boxes, strict=True))
    fresh = [body.H for body in sets]
    with Progress("invariant set") as progress:
        for round_ in range(rounds):
            asked: list[list[Array]] = [[body.H[:0]] for body in sets]
            for source, matrix, target, disturbance, offset in edges:
                rows = fresh[target]
                if disturbance is not None and len(rows):
                    rows = tightened_rows(
                        rows, disturbance.support(rows) + (0.0 if offset is None else rows @ offset), FILLED
                    )
                asked[source].append(rows.dot(matrix))
            for node, parts in enumerate(asked):
                sets[node], fresh[node] = _cut(sets[node], np.concatenate(parts), boxes[node])
                if np.abs(fresh[node] * boxes[node]).max(initial=0) * tolerances.COLLAPSE > steepest:
                    raise CollapseError("an invariant set shrinks to the origin")
            if not any(map(len, fresh)):
                return [body.reduced() for body in sets] if by_lp else sets
            if by_lp and round_ % 4 == 1:
                boxes = [body.extent for body in sets]
            facets = max(len(body.H) for body in sets)
            if facets > max_facets:
                raise ComplexityError(f"an invariant set outgrows the limit of {max_facets} facets")
            progress.tick(f"{facets} facets")
    raise ComplexityError(f"an invariant set has not settled in {rounds} rounds, as the loop decays too slowly")


def _cut(body: Body, rows: Array, box: Array) -> tuple[Body, Array]:
    """Add those ``rows`` that matter to a set that lies in ``±box``, and return them too."""
    rows = rows[np.abs(rows).dot(box) > 1]
    if len(rows):
        rows = rows[body.support(rows) > 1 + tolerances.RANK]
    if not len(rows):
        return body, rows
    both, old = body & Body(rows), len(body.H)
    hull = both.handy_hull
    kept = needed_rows(both.H, first=old) if hull is None else hull.rows
    return Body(both.H[kept]) if hull is None else both.reduced(), both.H[kept[kept >= old]]
