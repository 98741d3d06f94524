"""Bounds on the instructions that the parts of a step take on a Cortex-M7 at ``-O2``. ``make firmware`` checks them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..online.prediction import Prediction

# For each entry of a long vector, of a rotation and of a sparse matrix, for each row of that, and for a call.
PRODUCT, ROTATION, ENTRY, SPARSE_ROW, CALL = 6, 14, 9, 24, 80
# For a step of a plan that comes near a limit.
NEAR = 60
# A solve that has to finish gets the work of this many rows for each variable, as if no group could be left out.
_ROWS_A_VARIABLE = 2


class Dimensions(NamedTuple):
    """The sizes in the C: of ``z``, of ``v``, of an artificial reference and of a joined steady state.

    The cores have columns for some entries of the last. A step multiplies so many ``entries`` of the dynamics.
    """

    size: int
    inputs: int
    coordinates: int
    joined: int
    joined_in_cores: int
    entries: int

    @property
    def pair(self) -> int:
        return self.size + self.inputs

    @property
    def width(self) -> int:
        """That of a polytope."""
        return self.size + self.joined_in_cores

    @property
    def row_work(self) -> int:
        """That of a row of a polytope."""
        return 4 * self.width + 16

    @property
    def step_work(self) -> int:
        """That of a step of a plan or of a leg."""
        return 4 * (self.entries + self.inputs * self.pair) + 10 * self.pair + CALL // 2

    @property
    def join_row_work(self) -> int:
        return 3 * self.joined + 20

    @property
    def leg_work(self) -> int:
        """That of a leg's start and end."""
        return (PRODUCT * self.joined + CALL // 2) * (self.pair + 2) + 4 * ENTRY * (self.pair + self.joined) + 3 * CALL

    @property
    def point_work(self) -> int:
        return CALL + 4 * (self.pair + self.joined)

    def attempt_work(self, blocks: int) -> int:
        """Return that of setting a QP up, and of taking its answer."""
        vectors = (80 + 2 * PRODUCT * self.size) * self.pair + 2 * ENTRY * self.coordinates
        return 8 * CALL + vectors + blocks * CALL // 2


def of_product(matrix: Array | None) -> int:
    """Return that of a product with a sparse matrix."""
    return 0 if matrix is None else of_matrix(len(matrix), int(np.count_nonzero(matrix)))


def of_matrix(rows: int, entries: int) -> int:
    return SPARSE_ROW * rows + ENTRY * entries


def of_dense(rows: int, columns: int) -> int:
    return (PRODUCT * columns + CALL // 2) * rows if columns else 0


def of_start(prediction: Prediction, dimensions: Dimensions) -> int:
    """Return that of finding a plan's artificial reference from its variables."""
    offset = prediction.offset
    dense = of_dense(*offset.basis.shape) + of_dense(*offset.gain.shape)
    vectors = dimensions.coordinates + 2 * len(offset.weights) + 2 * offset.witnesses + 4 * dimensions.pair
    return 2 * of_product(prediction.steady) + dense + ENTRY * vectors + 3 * CALL


def of_taking(variables: int) -> int:
    """Return that of making a row active."""
    return (variables + 6) * ((5 * PRODUCT + ROTATION) * variables + 4 * CALL)


def of_solve(variables: int, finding: int) -> int:
    """``finding`` is the work of finding a broken row."""
    return _ROWS_A_VARIABLE * (variables + 4) * (finding + of_taking(variables))
