"""A QP's rows in one list, with the buffers that let a few products check them all."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from switchmpc_solvers.tolerances import RESIDUAL

from ..arrays import Array
from .blocks import Block, Constraint
from .prediction import PAIR_AT
from .qp import QP

# A row that any QP can look for among its own: a constraint, a step of the plan, and a row of that constraint.
NamedRow = tuple[Constraint, int, int]

# Up to this many entries, all rows are written out at once.
_LARGEST_WRITTEN_OUT = 8000
# Beyond this many, in a stacked QP and in the sets that it reads, the products take longer than the calls.
_LARGEST_STACKED = 200_000
_LARGEST_SETS = 400_000


class _Part(NamedTuple):
    """One block. Its rows begin at ``start``, and each step has those of the ``matrix``, on the values it ``reads``."""

    block: Block
    start: int
    matrix: Array
    reads: np.ndarray


class StackedQP:
    """Rows are counted block by block, and in a block step by step. Each NumPy call counts here, more than its size.

    One product takes the ``variables`` and the parameters to the plan's *values*: its points, its artificial
    ``reference``, and the auxiliary variables of each step. Each step of a block then reads a line of those.
    """

    def __init__(self, qp: QP) -> None:
        self._maps = _maps_to_values(qp)
        self._given = np.zeros(self._maps.shape[1])
        self.variables = self._given[: len(qp.weights)]
        self._parameters = self._given[len(qp.weights) :]
        self._values = np.empty(len(self._maps))
        steps, width, _ = qp.prediction.points.shape
        self._pairs = self._values[: steps * width].reshape(steps, width)[:, PAIR_AT:]
        self._path: Array | None = None
        self.first_move = self._values[PAIR_AT + len(qp.mode.A) : width]
        self.reference = self._values[steps * width : len(qp.prediction.all_maps)]

        self._starts = list(accumulate((block.size for block in qp.blocks), initial=0))
        self._parts = [
            _Part(block, start, block.constraint.side_by_side[:, : reads.shape[1]], reads)
            for block, start, reads in zip(qp.blocks, self._starts, _places_read(qp), strict=False)
        ]
        self._places = {
            block.constraint: (block.first, block.stop, start, len(matrix)) for block, start, matrix, _ in self._parts
        }
        self._all_reads = np.concatenate([part.reads.ravel() for part in self._parts])
        self._lines = np.empty(len(self._all_reads))
        self._excess = np.empty(self._starts[-1])
        self._products = list(self._views_for_products())
        self._whole: Array | None = None
        if len(self._excess) * len(self._given) <= _LARGEST_WRITTEN_OUT:
            self._whole = self.rows(list(range(len(self._excess))))

    def _views_for_products(self) -> Iterator[tuple[Array, Array, Array]]:
        """Yield for each block the two factors, and the place of their product."""
        at = 0
        for block, start, matrix, reads in self._parts:
            lines = self._lines[at : at + reads.size].reshape(reads.shape)
            yield lines, matrix.T, self._excess[start : start + block.size].reshape(len(reads), -1)
            at += reads.size

    def unforced_excess(self, parameters: Array, path: Array | None = None) -> Array:
        """Start a solve, with variables of zero. A ``path`` is added to the ``[z, v]`` of each step."""
        self._path = path
        self.variables.fill(0.0)
        self._parameters[:] = parameters
        return self.excess()

    def excess(self) -> Array:
        """Run the plan, and return by how much each row is broken. The next call writes over all that it gives."""
        self._maps.dot(self._given, self._values)
        if self._path is not None:
            self._pairs += self._path
        elif self._whole is not None:
            self._whole.dot(self._given, self._excess)
            return self._excess
        # In any other mode, NumPy takes the way through a buffer.
        self._values.take(self._all_reads, None, self._lines, "clip")
        for lines, rows, excess in self._products:
            lines.dot(rows, excess)
        return self._excess

    def worst_of_each_step(self, broken: np.ndarray) -> list[int]:
        """Return a row for each step of each block among the ``broken`` rows of the latest plan."""
        picked = []
        firsts = broken.searchsorted(self._starts).tolist()
        for index, (_, _, excess) in enumerate(self._products):
            if firsts[index] < firsts[index + 1]:
                worst = excess.argmax(1) + np.arange(self._starts[index], self._starts[index + 1], excess.shape[1])
                picked += worst[self._excess[worst] > RESIDUAL].tolist()
        return picked

    def row(self, picked: int) -> Array:
        """Return it on the variables and then the parameters. Its bound is 0."""
        if self._whole is not None:
            return np.asarray(self._whole[picked])
        _, start, matrix, reads = self._part_of(picked)
        step, own = divmod(picked - start, len(matrix))
        return np.asarray(matrix[own].dot(self._maps.take(reads[step], 0)))

    def rows(self, picked: list[int]) -> Array:
        """The same for several, which are given in rising order."""
        if self._whole is not None:
            return self._whole.take(picked, 0)
        rows = np.empty((len(picked), 1, len(self._given)))
        first = 0
        while first < len(picked):
            block, start, matrix, reads = self._part_of(picked[first])
            stop = bisect_left(picked, start + block.size, first)
            count = len(matrix)
            steps = [(row - start) // count for row in picked[first:stop]]
            own = [(row - start) % count for row in picked[first:stop]]
            maps = self._maps.take(reads.take(steps, 0), 0)
            np.matmul(matrix[own][:, None], maps, rows[first:stop])
            first = stop
        return rows[:, 0]

    def _part_of(self, row: int) -> _Part:
        return self._parts[bisect_right(self._starts, row) - 1]

    def named(self, picked: list[int]) -> list[NamedRow]:
        names = []
        for row in picked:
            block, start, matrix, _ = self._part_of(row)
            step, own = divmod(row - start, len(matrix))
            names.append((block.constraint, block.first + step, own))
        return names

    def likely(self, names: list[NamedRow]) -> list[int]:
        """Return those of the rows that this QP has, and the same rows a step earlier, where they will be next."""
        picked = []
        for constraint, step, own in names:
            if (place := self._places.get(constraint)) is not None:
                first, stop, start, count = place
                row = start + (step - first) * count + own
                if first <= step < stop:
                    picked.append(row)
                if first < step <= stop:
                    picked.append(row - count)
        return picked


def is_worth_stacking(qp: QP, room: int) -> bool:
    """Whether the calls take a good part of a solve's time, and the stacked QP needs no more entries than the room."""
    in_sets = sum(part.size for block in qp.blocks for part in block.constraint.rows)
    return 0 < in_sets <= _LARGEST_SETS and _entries(qp) <= min(room, _LARGEST_STACKED)


def _entries(qp: QP) -> int:
    """Return about how many numbers the stacked QP holds, with a search on it."""
    prediction, rows = qp.prediction, sum(block.size for block in qp.blocks)
    values = (len(prediction.stages) + 1) * (PAIR_AT + len(qp.mode.unit)) + prediction.steady.shape[1]
    values += sum((block.stop - block.first) * block.constraint.rows.G.shape[1] for block in qp.blocks)
    parameters = prediction.columns.total - prediction.columns.variables
    return values * (len(qp.weights) + parameters) + len(qp.weights) ** 2 + rows


def _maps_to_values(qp: QP) -> Array:
    shared, own = qp.prediction.all_maps, qp.prediction.columns.variables
    spreads = [_spread(block) for block in qp.blocks if block.variables]
    if not spreads:
        return shared
    maps = np.zeros((len(shared) + sum(map(len, spreads)), shared.shape[1] + len(qp.weights) - own))
    maps[: len(shared), :own], maps[: len(shared), len(qp.weights) :] = shared[:, :own], shared[:, own:]
    row, column = len(shared), own
    for spread in spreads:
        maps[row : row + len(spread), column : column + spread.shape[1]] = spread
        row, column = row + len(spread), column + spread.shape[1]
    return maps


def _spread(block: Block) -> Array:
    """Return the map from a block's variables to the auxiliary variables of each of its steps."""
    return np.asarray(np.kron(block.interpolation, np.eye(block.constraint.rows.G.shape[1])), dtype=float)


def _places_read(qp: QP) -> list[np.ndarray]:
    """Return for each block which values its rows multiply, with a line a step."""
    steps, width, _ = qp.prediction.points.shape
    points = np.arange(steps * width).reshape(steps, width)
    reference = np.arange(points.size, len(qp.prediction.all_maps))
    reads, at = [], len(qp.prediction.all_maps)
    for block in qp.blocks:
        H, G, J = block.constraint.rows
        reference_at, auxiliary_at = H.shape[1], H.shape[1] + J.shape[1]
        # With no variables of its own, a block's auxiliary ones are zero.
        places = np.empty((block.stop - block.first, auxiliary_at + G.shape[1] * bool(block.variables)), dtype=np.intp)
        places[:, :reference_at] = points[block.first : block.stop, :reference_at]
        places[:, reference_at:auxiliary_at] = reference[: J.shape[1]]
        if block.variables:
            count = len(places) * G.shape[1]
            places[:, auxiliary_at:] = np.arange(at, at + count).reshape(len(places), -1)
            at += count
        reads.append(places)
    return reads
