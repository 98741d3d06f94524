"""The explicit law of one condensed QP."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from switchmpc_solvers.nearest import nearest_point

from .. import limits, tolerances
from ..arrays import Array, as_vector, frozen
from ..display import Summarised, counted, short_vector
from ..errors import ComplexityError, DesignError, InfeasibleError
from ..geometry.body import Body, stacked
from ..geometry.conversion import unit_rows
from ..geometry.polyhedron import Polyhedron
from ..geometry.simplify import Simplifier
from ..model.system import SwitchedSystem
from ..progress import Progress
from ..sets.predecessor import pre
from .condensed import CondensedQP

_GAP_SAMPLES = (2000, 20_000, 100_000)


class ExplicitLaw(Summarised):
    """``u = gains[r] @ x + offsets[r]`` for ``x`` in ``regions[r]``. Calling it is :meth:`evaluate`.

    Attributes
    ----------
    regions : tuple of Polyhedron
        They overlap only on their boundaries, and fill the ``domain``.
    gains, offsets : ndarray
        One matrix and one vector a region.
    domain : Polyhedron
        The states of ``X`` at which the QP is feasible.

    Examples
    --------
    >>> from switchmpc import VariableHorizonMPC
    >>> from switchmpc_demos.plants import two_mode
    >>> VariableHorizonMPC(two_mode(), 5, 7).to_explicit(mode=0)([3, -2]).round(6)
    array([-1.5])
    """

    def __init__(
        self,
        regions: Sequence[Polyhedron],
        gains: Array,
        offsets: Array,
        domain: Polyhedron,
        system: SwitchedSystem,
    ) -> None:
        self.regions, self.domain = tuple(regions), domain
        self.gains, self.offsets = frozen(gains), frozen(offsets)
        self._system = system
        low, high = domain.bounding_box()
        self._cells = _Cells(len(low))
        for region in regions:
            A, b = unit_rows(region.A * (high - low), region.b)
            self._cells.add(A / (high - low), b)

    def region_of(self, x: ArrayLike) -> int:
        """Return the index of the region that holds ``x``. Raises :class:`InfeasibleError` if none does."""
        point = as_vector(x, "the state", self.domain.dim)
        if point not in self.domain:
            raise InfeasibleError(f"x = {short_vector(point)} is outside the domain of the explicit law")
        return int(self._cells.distances(point).argmin())

    def evaluate(self, x: ArrayLike) -> Array:
        """Return the input at ``x``."""
        region = self.region_of(x)
        return self.gains[region] @ as_vector(x, "the state") + self.offsets[region]

    __call__ = evaluate

    def plot(self, ax: Any = None, *, dims: Sequence[int] | None = None) -> Any:
        """Draw the regions, coloured by the first input, and return the axes.

        Above two states this is the slice on the coordinates ``dims``, with the others at zero.
        """
        from ..plotting.partition import plot_partition

        return plot_partition(self, ax, dims)

    def __len__(self) -> int:
        return len(self.regions)

    def __repr__(self) -> str:
        return f"ExplicitLaw with {counted(len(self), 'region')} in {counted(self.domain.dim, 'dimension')}"


class _Cells:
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
    region: Polyhedron
    moves: Array  # w = moves @ [y, 1]


class _Explorer:
    """Finds the regions of ``min |w|²`` subject to ``Gw ≤ bounds @ [y, 1]``, by stepping over facets."""

    def __init__(self, G: Array, bounds: Array, domain: Body) -> None:
        self._G, self._bounds, self._domain = G, bounds, domain
        self._tried: set[tuple[int, ...]] = set()
        self._cells = _Cells(domain.dim)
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
        region = Polyhedron(A[cutting], b[cutting])
        if not region.is_full_dimensional:
            return None
        region = region.minimal()
        return _Piece(region, moves) if len(region.vertices) > region.dim else None


def _cone_facets(generators: Array) -> Array:
    """Rows ``F`` with ``Fv ≥ 0`` on the cone of the generators: for more active rows than are independent."""
    units, _ = unit_rows(generators, np.zeros(len(generators)))
    hull = Polyhedron.from_vertices(np.vstack([units, np.zeros(units.shape[1])]))
    return -hull.A[hull.b <= tolerances.INCLUSION]


def explicit_law(qp: CondensedQP, level: float, system: SwitchedSystem) -> ExplicitLaw:
    domain = _feasible_set(qp, level)
    unit = domain.extent
    bounds = np.column_stack([qp.bounds[:, :-2] * unit, qp.bounds[:, -2:] @ [level, 1.0]])
    scaled = Body(domain.H * unit)
    whole = Polyhedron._from_body(scaled)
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
            explorer.explore(list(whole.sample(samples, seed=samples)), progress)
    inputs = len(qp.gains[0])
    laws = np.array([qp.factors[0] / root[:inputs] @ piece.moves[:inputs] for piece in explorer.pieces])
    regions = [piece.region @ np.diag(1 / unit) for piece in explorer.pieces]
    return ExplicitLaw(regions, qp.gains[0] + laws[:, :, :-1] / unit, laws[:, :, -1], system._public(domain), system)


def _feasible_set(qp: CondensedQP, level: float) -> Body:
    simplify = Simplifier(len(qp.mode.A), limits.FACETS)
    sets = [stacked([Body(each.H / (level if scaled else 1.0)) for each, scaled in stage]) for stage in qp.stages]
    feasible = simplify(sets.pop())
    for within in (*sets[::-1], qp.mode._X):
        feasible = pre(qp.mode, feasible, within, simplify)
    return feasible
