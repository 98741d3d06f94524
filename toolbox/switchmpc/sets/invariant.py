"""The largest sets that given linear maps take into one another."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .. import limits, tolerances
from ..arrays import Array
from ..errors import CollapseError, ComplexityError
from ..form.standard import ModeForm
from ..geometry.body import HULL_DIMENSIONS, Body
from ..geometry.lp import needed_rows
from ..progress import Progress
from .disturbance import Disturbance

_USUAL_FACETS = 4000


class Edge(NamedTuple):
    """Asks that ``matrix @ x + w`` lie in set ``target`` for ``x`` in set ``source`` and ``w`` in ``disturbance``."""

    source: int
    matrix: Array
    target: int
    disturbance: Disturbance | None = None


def invariant_subset(body: Body, matrix: Array, disturbance: Disturbance | None = None) -> Body:
    return invariant_family([body], [Edge(0, matrix, 0, disturbance)])[0]


@lru_cache(maxsize=limits.MODES)
def lqr_set(mode: ModeForm) -> Body:
    """The largest set on which the LQR keeps the limits for ever."""
    return invariant_subset(mode.admissible(mode.K), mode.closed)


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
            for source, matrix, target, disturbance in edges:
                rows = (
                    fresh[target]
                    if disturbance is None or not len(fresh[target])
                    else disturbance.eroded_rows(fresh[target])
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
