"""The explicit law of one condensed QP."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from switchmpc_solvers.nearest import nearest_point

from .. import limits, tolerances
from ..arrays import Array
from ..errors import ComplexityError, DesignError
from ..geometry.body import Body, stacked
from ..geometry.conversion import unit_rows
from ..geometry.shape import Shape
from ..geometry.simplify import Simplifier
from ..progress import Progress
from ..sets.predecessor import pre
from .condensed import CondensedQP
from .prediction import PAIR_AT, Scale
from .qp import QP

_GAP_SAMPLES = (2000, 20_000, 100_000)


class Law(NamedTuple):
    """``v = gains[r] @ z + offsets[r]`` for ``z`` in ``regions[r]``, in the standard form."""

    regions: list[Shape]
    gains: Array
    offsets: Array
    domain: Shape


class Cells:
    """The rows of many regions in one array."""

    def __init__(self, dim: int) -> None:
        self._rows, self._used = np.empty((64, dim + 1)), 0
        self._starts: list[int] = []

    def add(self, A: Array, b: Array) -> None:
        if self._used + len(b) > len(self._rows):
            self._rows = np.resize(self._rows, (2 * (self._used + len(b)), self._rows.shape[1]))
        self._rows[self._used : self._used + len(b)] = np.column_stack([A, -b])
        self._starts.append(self._used)
        self._used += len(b)

    def distances(self, point: Array) -> Array:
        return np.maximum.reduceat(self._rows[: self._used] @ np.append(point, 1.0), self._starts)


class _Piece(NamedTuple):
    region: Shape
    moves: Array  # w = moves @ [y, 1]


class _Explorer:
    """Finds the regions of ``min |w|²`` subject to ``Gw ≤ bounds @ [y, 1]``, by stepping over facets."""

    def __init__(self, G: Array, bounds: Array, domain: Body) -> None:
        self._G, self._bounds, self._domain = G, bounds, domain
        self._tried: set[tuple[int, ...]] = set()
        self._cells = Cells(domain.dim)
        self.pieces: list[_Piece] = []

    def explore(self, probes: list[Array], progress: Progress) -> None:
        while probes:
            point = probes.pop()
            if self._domain.gauge(point) >= 1 or (self.pieces and self._cells.distances(point).min() <= 0):
                continue
            piece = self._piece_at(point)
            if piece is None:
                continue
            if len(self.pieces) == limits.REGIONS:
                raise ComplexityError(f"the explicit law has more than the limit of {limits.REGIONS} regions")
            self.pieces.append(piece)
            A, b, vertices = piece.region.A, piece.region.b, piece.region.vertices
            self._cells.add(A, b)
            for row, on_facet in zip(A, b[:, None] - tolerances.INCLUSION < A @ vertices.T, strict=True):
                corners = vertices[on_facet]
                if len(corners):
                    # More than one region can lie behind a facet, so look near its corners too.
                    middle = corners.mean(axis=0)
                    probes += list(np.vstack([0.98 * corners + 0.02 * middle, middle]) + tolerances.REGION_STEP * row)
            progress.tick()

    def _piece_at(self, point: Array) -> _Piece | None:
        G, bounds = self._G, self._bounds
        _, basis = nearest_point(G, bounds @ np.append(point, 1.0))
        inverse = np.linalg.pinv(G[basis], rcond=tolerances.FLAT)
        moves = inverse @ bounds[basis]
        slack = bounds - G @ moves
        size = np.abs(bounds).max(axis=1) + np.abs(G) @ np.abs(moves).max(axis=1)
        active = np.abs(slack).max(axis=1) <= tolerances.RANK * size
        active[basis] = True
        key = tuple(np.flatnonzero(active).tolist())
        if key in self._tried:
            return None
        self._tried.add(key)
        multipliers = -inverse.T @ moves
        if active.sum() > len(basis) > 0:
            multipliers = _cone_facets(G[active] @ inverse) @ multipliers
        rows = np.vstack([slack[~active], multipliers])
        rows = rows[np.abs(rows[:, :-1]).max(axis=1) > tolerances.FLAT * np.abs(rows[:, -1])]
        A, b = unit_rows(
            np.vstack([-rows[:, :-1], self._domain.H]), np.append(rows[:, -1], np.ones(len(self._domain.H)))
        )
        cutting = np.abs(A).sum(axis=1) >= b - tolerances.INCLUSION  # the domain lies in the unit box
        region = Shape(A[cutting], b[cutting])
        if not region.is_full_dimensional:
            return None
        region = region.minimal()
        return _Piece(region, moves) if len(region.vertices) > region.dim else None


def _cone_facets(generators: Array) -> Array:
    """Rows ``F`` with ``Fv ≥ 0`` on the cone of the generators: for more active rows than are independent."""
    units, _ = unit_rows(generators, np.zeros(len(generators)))
    hull = Shape.hull_of(np.vstack([units, np.zeros(units.shape[1])]))
    return -hull.A[hull.b <= tolerances.INCLUSION]


def explicit_law(qp: CondensedQP, level: float, domain: Body | None = None) -> Law:
    """``domain`` is the part of the feasible set to cover, if that is not to be all of it."""
    domain = domain or _feasible_set(qp.qp, level)
    unit = domain.extent
    bounds = np.column_stack([qp.on_state * unit, level * qp.on_set_scale + qp.on_limit_scale])
    scaled = Body(domain.H * unit)
    whole = Shape.from_body(scaled)
    root = np.sqrt(qp.weights / qp.weights.max())
    explorer = _Explorer(qp.G / root, bounds, scaled)
    with Progress("explicit law", "region") as progress:
        explorer.explore([np.zeros(len(unit))], progress)
        for samples in (*_GAP_SAMPLES, 0):
            cover = sum(piece.region.volume for piece in explorer.pieces) / whole.volume
            if abs(cover - 1) <= tolerances.REGION_COVER:
                break
            if cover > 1 or not samples:
                raise DesignError(
                    f"the explicit law's regions add up to {cover:.9f} of the feasible set, as the QP is too degenerate"
                )
            explorer.explore(list(whole.sample(samples, np.random.default_rng(samples))), progress)
    _, gain, factor, _ = qp.qp.prediction.stages[0]
    laws = np.array([factor / root[: len(gain)] @ piece.moves[: len(gain)] for piece in explorer.pieces])
    regions = [piece.region.preimage(np.diag(1 / unit)) for piece in explorer.pieces]
    return Law(regions, gain + laws[:, :, :-1] / unit, laws[:, :, -1], Shape.from_body(domain))


def _feasible_set(qp: QP, level: float) -> Body:
    mode, steps = qp.mode, len(qp.prediction.stages)
    simplify = Simplifier(len(mode.A), limits.FACETS)
    stages: list[list[Body]] = [[mode.X], *([] for _ in range(steps))]
    # The first block holds the limits on the inputs, which Pre knows.
    for block in qp.blocks[1:]:
        H = block.constraint.rows.H
        for step in range(block.first, block.stop) if H.shape[1] > PAIR_AT else ():
            stages[step].append(Body(H[:, PAIR_AT:] / -(level * H[:, [Scale.SETS]] + H[:, [Scale.LIMITS]])))
    feasible = simplify(stacked(stages.pop()))
    for stage in reversed(stages):
        feasible = pre(mode, feasible, stacked(stage), simplify)
    return feasible
