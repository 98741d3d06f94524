"""A set that is cut by more and more rows. Each of its LPs starts where the most similar one so far has ended."""

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..geometry.lp import supports

_FEW_ROWS = 300
_MOST_STATES_TIDIED = 8
_CLEAR_OF_THE_SET = 1.01
# This share of a batch's LPs, the slowest, may go on with the next batch.
_LEFT_OPEN = 0.2


class Core:
    """One mode's set while it is being cut, in units. With ``mirrored``, each row stands for its negative too."""

    def __init__(self, rows: Array, box: Array, mirrored: bool) -> None:
        self.rows = rows
        self._box = 2 * box
        self._mirrored = mirrored
        # Where the LPs ended that were along each row, and along those of the last batch. The set only shrinks, so it
        # keeps the rows of all these bases.
        self._bases = [np.diag(1 / self._box)] * len(rows)
        self._last_rows = rows[:0]
        self._last_bases: list[Array] = []
        self._measure()

    def cut(self, rows: Array, tightened: Array) -> tuple[list[int], list[int]]:
        """Add the rows that cut the set, each in its tightened form. Return them, and those that need another look."""
        starts = self._starts_for(rows)
        found = supports(self.rows, self._box, rows, 1.0, mirrored=self._mirrored, starts=starts, may_leave=_LEFT_OPEN)
        self._last_rows = rows
        self._last_bases = list(found.bases)
        use = self._folded(tightened @ found.points.T)
        cutting = np.flatnonzero(found.values > 1 + tolerances.RANK)
        # A deep cut often makes shallow ones redundant, and seldom the other way round.
        deepest_first = cutting[np.argsort(-use[cutting, cutting], kind="stable")]
        added: list[int] = []
        undecided: list[int] = []
        # The point that showed a row to be needed may be gone, if another row was added. An open LP has none yet.
        is_gone = np.isinf(found.values)
        for index in deepest_first.tolist():
            if is_gone[index]:
                undecided.append(index)
            else:
                added.append(index)
                is_gone |= use[index] > 1
        if len(self.rows) > 2 * self._measured_at:
            # Early rows are often redundant by now. In many dimensions, finding them costs more than it saves.
            if len(self.rows) > _FEW_ROWS and len(self._box) <= _MOST_STATES_TIDIED:
                self.prune()
            self._measure()
        self.rows = np.vstack([self.rows, tightened[added]])
        self._bases.extend(found.bases[added])
        return added, undecided

    def prune(self) -> None:
        """Rows that the others keep clear of can all go at once."""
        rows = self.rows
        clear = 1 - tolerances.INCLUSION
        own = np.arange(len(rows))
        starts = np.array(self._bases)
        found = supports(rows, self._box, rows, clear, mirrored=self._mirrored, without=own, starts=starts)
        is_needed = found.values > clear
        self.rows = rows[is_needed]
        self._bases = list(found.bases[is_needed])

    def needed_rows(self) -> Array:
        self.prune()
        return np.vstack([self.rows, -self.rows]) if self._mirrored else self.rows

    def _measure(self) -> None:
        """Shrink the box, which must never touch the set, and find coordinates in which the set is about round."""
        axes = np.eye(len(self._box))
        ends = supports(self.rows, self._box, np.vstack([axes, -axes]), mirrored=self._mirrored).values
        self._box = _CLEAR_OF_THE_SET * np.maximum(*np.split(ends, 2))
        self._measured_at = len(self.rows)
        spread = np.linalg.qr(np.vstack([self.rows * self._box, axes]), mode="r")
        self._rounding = self._box[:, None] * np.linalg.inv(spread)

    def _starts_for(self, rows: Array) -> Array:
        """Return for each row the basis of the LP whose direction was nearest."""
        known = np.vstack([self._last_rows, self.rows]) @ self._rounding
        lengths = np.sqrt(np.einsum("ij,ij->i", known, known))
        directions = known / np.where(lengths > 0, lengths, 1.0)[:, None]
        nearest = self._folded(rows @ self._rounding @ directions.T).argmax(axis=1)
        bases = self._last_bases + self._bases
        return np.array([bases[index] for index in nearest.tolist()])

    def _folded(self, products: Array) -> Array:
        return np.abs(products) if self._mirrored else products
