"""The simplex method in whole numbers, for the questions that floating point cannot settle.

Every float is a fraction, so nothing here is rounded. The rows themselves may carry rounding, though. So a rate that
is no more than what is left when they cancel, to ``ROUNDING``, counts as zero.
"""

# A tableau works on copies of itself.
# ruff: noqa: SLF001
from __future__ import annotations

from collections.abc import Iterable, Sequence
from copy import copy
from fractions import Fraction
from math import lcm
from typing import NamedTuple

import numpy as np

from .. import limits, tolerances
from ..arrays import Array
from ..errors import ComplexityError
from ..progress import check_time

_SHARP, _BLUNT = round(1 / tolerances.ROUNDING), round(1 / tolerances.FLAT)
_FREE = -1
_PIVOTS_A_ROW = 50


def whole(values: Iterable[float | Fraction]) -> np.ndarray:
    """The same numbers times one positive factor that makes them whole."""
    ratios = [value.as_integer_ratio() for value in values]
    common = lcm(*(below for _, below in ratios))
    return np.array([above * (common // below) for above, below in ratios], dtype=object)


def fractions(values: Iterable[float]) -> np.ndarray:
    return np.array(list(map(Fraction, values)), dtype=object)


class Optimum(NamedTuple):
    """Where the method stopped, and the ray along which the objective grows for ever, if there is one."""

    point: np.ndarray
    ray: np.ndarray | None


class Corners(NamedTuple):
    """A set as the hull of ``points``, plus the cone of ``rays``, plus the span of ``lines``. There may be repeats."""

    points: Array
    rays: Array
    lines: Array


class Tableau:
    """The rows ``A x ≤ b``, given as ``[b, A]`` in whole numbers, at a point ``x``.

    Each line holds a row's slack, or at the end a coordinate of ``x``: its value, and its rate along each edge, over
    one denominator. An edge frees one row that is tight, or else moves a coordinate that no row holds yet.
    """

    def __init__(self, rows: np.ndarray) -> None:
        count, size = len(rows), rows.shape[1] - 1
        self.rows, self.size = rows, size
        coordinates = np.eye(size, size + 1, 1, dtype=int).astype(object)
        self._table = np.vstack([np.hstack([rows[:, :1], -rows[:, 1:]]), coordinates])
        self._denominator, self._equalities = 1, frozenset[int]()
        self.loose, self.tight = list(range(count)), [_FREE] * size

    def _copy(self) -> Tableau:
        other = copy(self)
        other.loose, other.tight = list(self.loose), list(self.tight)
        return other

    def _vector(self, column: int) -> np.ndarray:
        return self._table[len(self.loose) :, column]

    @property
    def point(self) -> np.ndarray:
        return self._vector(0) * Fraction(1, self._denominator)

    def _pivot(self, line: int, column: int) -> None:
        """Bareiss's rule, in which every division is exact. The arrays are replaced, so copies stay as they are."""
        check_time()
        old, pivot = self._table, self._table[line, column]
        if old.size * pivot.bit_length() > limits.EXACT_BITS:
            raise ComplexityError(
                f"a set of {len(self.rows)} rows in {self.size} dimensions is too nearly flat, empty or unbounded "
                "for floating point, and too large for exact arithmetic"
            )
        table = (old * pivot - np.outer(old[:, column], old[line])) // self._denominator
        table[:, column], table[line] = old[:, column], -old[line]
        table[line, column] = self._denominator
        self._table, self._denominator = (table, pivot) if pivot > 0 else (-table, -pivot)
        self.loose[line], self.tight[column - 1] = self.tight[column - 1], self.loose[line]
        if self.loose[line] == _FREE:
            self._drop([line])

    def _drop(self, lines: Sequence[int]) -> None:
        self._table = np.delete(self._table, lines, axis=0)
        self.loose = [row for line, row in enumerate(self.loose) if line not in lines]

    @property
    def _columns(self) -> list[int]:
        """Those of the edges that may be taken."""
        return [column for column, row in enumerate(self.tight, 1) if row not in self._equalities]

    def _is_slight(self, line: np.ndarray, own: np.ndarray, column: int) -> bool:
        size = np.abs(own[1:]).max() * np.abs(self._vector(column)).max()
        return bool(abs(line[column]) * _BLUNT <= size + (0 if column else abs(own[0]) * self._denominator))

    def _runs_along(self, line: int, column: int) -> bool:
        """But for rounding. A row that was passed that way could only end the edge far behind its start."""
        own = self._table[line], self.rows[self.loose[line]], column
        return self._is_slight(*own) if self._table[line, 0] < 0 else self._cancels(*own)

    def _cancels(self, line: np.ndarray, own: np.ndarray, column: int) -> bool:
        """Whether an entry in the line of the row ``own`` could be rounding, in that row or in the tight ones."""
        # Tight rows that nearly agree take huge weights, behind which any entry would pass for rounding.
        if not self._is_slight(line, own, column):
            return False
        terms = np.abs(own) * self._denominator
        for row, weight in zip(self.tight, line[1:], strict=True):
            if row != _FREE:
                terms = terms + abs(weight) * np.abs(self.rows[row])
        size = terms[1:].dot(np.abs(self._vector(column))) + (0 if column else terms[0] * self._denominator)
        return bool(abs(line[column]) * self._denominator * _SHARP <= size)

    def _is_rounding(self, line: int, column: int) -> bool:
        return self._cancels(self._table[line], self.rows[self.loose[line]], column)

    def on_row(self, row: int) -> Tableau | None:
        """The same rows where this one holds with equality, less those that are then constant. None if one fails."""
        result, line = self._copy(), self.loose.index(row)
        # Solve for the coordinate with the largest part in the row.
        result._pivot(
            line,
            max(
                self._columns, key=lambda column: (not self._is_rounding(line, column), abs(self._table[line, column]))
            ),
        )
        result._equalities |= {row}
        columns, lines = result._columns, range(len(result.loose))
        constant = [each for each in lines if all(result._is_rounding(each, column) for column in columns)]
        if any(result._table[each, 0] < 0 and not result._is_rounding(each, 0) for each in constant):
            return None
        result._drop(constant)
        return result

    def free_coordinates(self) -> list[int]:
        """Those that the edges move, while only equalities are tight."""
        return [column - 1 for column in self._columns]

    def with_depth(self, unit: np.ndarray) -> Tableau:
        """With one more coordinate ``t``, which each loose row has to clear, at a point that meets them all.

        ``unit`` is each axis's scale, in whole numbers.
        """
        weights = np.zeros(len(self.rows), dtype=object)
        weights[self.loose] = (np.abs(self.rows[self.loose, 1:]) * unit).max(axis=1, initial=0)
        result = self._copy()
        result.rows, result.size = np.column_stack([self.rows, weights]), self.size + 1
        on_depth = np.concatenate([-weights[self.loose], np.zeros(self.size, dtype=object), [1]]) * self._denominator
        result._table = np.column_stack([np.vstack([self._table, 0 * self._table[:1]]), on_depth])
        result.tight.append(_FREE)
        if self.loose:
            lines = range(len(self.loose))
            result._pivot(
                min(lines, key=lambda line: Fraction(self._table[line, 0], weights[self.loose[line]])),
                len(result.tight),
            )
        return result

    def with_row(self, row: np.ndarray) -> Tableau:
        """One more row ``[b, a]``, which the point must meet."""
        result, count = self._copy(), len(self.loose)
        line = -row[1:].dot(self._table[count:])
        line[0] += row[0] * self._denominator
        result.rows, result._table = np.vstack([self.rows, row]), np.insert(self._table, count, line, axis=0)
        result.loose.append(len(self.rows))
        return result

    def without_row(self, row: int) -> Tableau:
        result = self._copy()
        if row in result.tight:
            result.tight[result.tight.index(row)] = _FREE
        else:
            result._drop([result.loose.index(row)])
        return result

    def maximize(self, objective: np.ndarray) -> tuple[Optimum, Tableau]:
        """By Bland's rule. The tableau that is returned stands at the optimum."""
        at = self._copy()
        for _ in range(_PIVOTS_A_ROW * (len(self.rows) + self.size)):
            if (edge := at._rising_edge(objective)) is None:
                return Optimum(at.point, None), at
            if not (first := at._first_met(*edge)):
                return Optimum(at.point, at._vector(edge[0]) * Fraction(edge[1])), at
            at._pivot(min(first, key=at.loose.__getitem__), edge[0])
        raise ComplexityError("a set's rows agree so nearly that rounding in them decides its shape")

    def _first_met(self, column: int, sign: int) -> list[int]:
        """The lines of the rows that end an edge. There are none if it is a ray."""
        values, rates = self._table[: len(self.loose), 0], self._table[: len(self.loose), column] * sign
        blocking = np.flatnonzero(rates < 0).tolist()
        while blocking:
            first = blocking[:1]
            for line in blocking[1:]:
                lead = values[line] * rates[first[0]] - values[first[0]] * rates[line]
                first = [line] if lead > 0 else [*first, line] if lead == 0 else first
            if real := [line for line in first if not self._runs_along(line, column)]:
                return real
            blocking = [line for line in blocking if line not in first]
        return []

    def corners(self, row: int, most: int) -> Corners | None:
        """Walk all edges of the face of a row that the point lies on. None if that takes more than ``most`` stops."""
        start, lines = self._copy(), []
        if row in start.loose:
            line = start.loose.index(row)
            start._pivot(line, next(column for column in start._columns if start._table[line, column]))
        start._equalities |= {row}
        while _FREE in start.tight:
            column = 1 + start.tight.index(_FREE)
            if first := start._first_met(column, 1) or start._first_met(column, -1):
                start._pivot(first[0], column)
            else:
                lines.append(start._vector(column))
                start._table = np.delete(start._table, column, axis=1)
                del start.tight[column - 1]
        points, rays, waiting, seen = [], [], [start], {frozenset(start.tight)}
        while waiting:
            at = waiting.pop()
            points.append(at._vector(0) / at._denominator)
            for column in at._columns:
                if not (first := at._first_met(column, 1)):
                    rays.append(at._vector(column))
                for line in first:
                    if (stop := frozenset(at.tight) - {at.tight[column - 1]} | {at.loose[line]}) not in seen:
                        seen.add(stop)
                        waiting.append(at._copy())
                        waiting[-1]._pivot(line, column)
            if len(seen) > most:
                return None
        directions = ([each / np.abs(each).max() for each in part] for part in (rays, lines))
        return Corners(*(np.array(part, dtype=float).reshape(-1, self.size) for part in (points, *directions)))

    def multipliers(self, objective: np.ndarray) -> dict[int, Fraction]:
        """At an optimum, the weights with which the tight rows add up to the objective. An equality's has any sign."""
        rates = objective.dot(self._table[len(self.loose) :, 1:])
        return {
            row: Fraction(-rate, self._denominator)
            for row, rate in zip(self.tight, rates, strict=True)
            if row != _FREE and rate
        }

    def _rising_edge(self, objective: np.ndarray) -> tuple[int, int] | None:
        rates, own = objective.dot(self._table[len(self.loose) :]), np.append(0, objective)
        for row, column in sorted((self.tight[column - 1], column) for column in self._columns):
            rises = rates[column] > 0 or (row == _FREE and rates[column])
            if rises and not self._cancels(rates, own, column):
                return column, 1 if rates[column] > 0 else -1
        return None
