"""A polyhedron worked out in exact arithmetic: whether it is empty, flat or unbounded, each with its witness."""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..errors import ComplexityError
from .exact import Corners, Optimum, Tableau, fractions, whole
from .scale import axis_scale

_ROUNDING = Fraction(tolerances.ROUNDING)
_ROUNDINGS_OF_A_REPEAT = 4


class Outline(NamedTuple):
    """A centre, and a basis of the set's directions in which it is about round, both as fractions."""

    centre: np.ndarray
    basis: np.ndarray
    is_bounded: bool


class ExactSet:
    """A set that is not empty. ``equalities`` are independent rows that hold with equality, and ``rows`` the rest."""

    def __init__(self, flat: Tableau, deep: Tableau, inside: np.ndarray, equalities: list[int], unit: Array) -> None:
        self.rows, self.equalities, self._flat, self._inside = sorted(flat.loose), equalities, flat, inside
        self.unit = unit
        # A depth of zero or more leaves just the set itself.
        self._tableau = deep.with_row(whole([0.0] * deep.size + [-1.0]))

    @classmethod
    def of(cls, A: Array, b: Array) -> ExactSet | None:
        """None if the set is empty. No row may be zero.

        The deepest point decides. If it lies inside by more than rounding, it shows that the set has an interior.
        Otherwise the multipliers add some rows up to ``0 ≤ depth``. That shows the set empty if the depth is below
        zero by more than rounding, and else those rows to be equalities.
        """
        rows = np.array([whole(row) for row in np.column_stack([b, A]).tolist()], dtype=object)
        flat: Tableau | None = Tableau(rows.reshape(len(b), A.shape[1] + 1))
        depth_of = whole([0.0] * A.shape[1] + [1.0])
        # In mixed units, depth would lie along one axis alone, and the others would pass for rounding.
        scale = np.exp2(np.round(np.log2(axis_scale(A, b))))
        unit = whole(scale.tolist())
        equalities: list[int] = []
        while flat is not None:
            (point, ray), deep = flat.with_depth(unit).maximize(depth_of)
            if ray is not None:
                # Go out along the ray until the point is as deep inside as it is far from the origin.
                far = max(*np.abs(point[:-1] / unit), abs(point[-1])) or Fraction(1, unit.max())
                deep = deep.with_row(whole([2 * far, *depth_of]))
                (point, _), deep = deep.maximize(depth_of)
                return cls(flat, deep, point[:-1], equalities, scale)
            size = np.concatenate([[1], np.abs(point[:-1]), [0]])
            weights = deep.multipliers(depth_of)
            noise = _ROUNDING * sum(abs(weight) * np.abs(deep.rows[row]).dot(size) for row, weight in weights.items())
            if point[-1] > noise:
                return cls(flat, deep, point[:-1], equalities, scale)
            if point[-1] < -noise:
                return None
            row = max(
                weights.keys() - equalities,
                key=lambda row: (weights[row] * np.abs(deep.rows[row]).dot(size), weights[row] * deep.rows[row, -1]),
            )
            # One row alone in the way all but repeats the equalities. Solving for it would blow its rounding up.
            if equalities and weights[row] * deep.rows[row, -1] > 1 - tolerances.CONSTRAINT:
                if _follows_from_the_rest(deep, row, noise / weights[row]):
                    flat = flat.without_row(row)
                    continue
                if point[-1]:
                    return cls(flat, deep, point[:-1], equalities, scale) if point[-1] > 0 else None
            equalities.append(row)
            flat = flat.on_row(row)
        return None

    def farthest(self, direction: np.ndarray) -> Optimum:
        (point, ray), _ = self._tableau.maximize(whole([*direction, 0.0]))
        return Optimum(point[:-1], None if ray is None else ray[:-1])

    def support(self, direction: Array) -> float:
        point, ray = self.farthest(direction)
        return np.inf if ray is not None else float(fractions(direction.tolist()).dot(point))

    def corners(self, most: int) -> Corners | None:
        """None if the walk along all edges takes more than ``most`` stops."""
        _, shallow = self._tableau.maximize(whole([0.0] * self._flat.size + [-1.0]))
        found = shallow.corners(len(shallow.rows) - 1, most)
        return found and Corners(*(part[:, :-1] for part in found))

    def needed_rows(self) -> list[int]:
        tableau, needed = self._tableau, []
        for row in reversed(self.rows):
            rest, (bound, *normal) = tableau.without_row(row), self._flat.rows[row]
            (point, ray), _ = rest.maximize(np.array([*normal, 0], dtype=object))
            terms = point[:-1] * normal
            if ray is not None or terms.sum() - bound > _ROUNDING * (np.abs(terms).sum() + abs(bound)):
                needed.append(row)
            else:
                tableau = rest
        return needed[::-1]

    def outline(self) -> Outline:
        """Each direction is the set's longest chord across those before it."""
        size = self._flat.size
        across = [fractions(np.eye(size)[axis].tolist()) for axis in self._flat.free_coordinates()]
        points, chords, is_bounded = [self._inside], [], True
        while across:
            measure, *across = across
            ends = [self.farthest(measure), self.farthest(-measure)]
            is_bounded &= all(end.ray is None for end in ends)
            span = (
                max(abs(measure.dot(end.point - self._inside)) for end in ends)
                or abs(measure).dot(np.abs(self._inside))
                or 1
            )
            high, low = (
                point if ray is None else point + ray * (2 * span / abs(measure.dot(ray))) for point, ray in ends
            )
            if not (width := measure.dot(high - low)):
                raise ComplexityError("a set is too near the border between flat and not flat to be worked on")
            across = [other - measure * (other.dot(high - low) / width) for other in across]
            points += [high, low]
            chords.append((high - low) / 2)
        return Outline(
            np.sum(points, axis=0) / len(points), np.array(chords, dtype=object).reshape(-1, size).T, is_bounded
        )

    def rows_about(self, outline: Outline) -> Array:
        """``H`` with ``Hy ≤ 1`` for ``x = centre + basis @ y``, rounded only at the end."""
        rows = self._flat.rows[self.rows]
        common = whole([1.0, *outline.centre.tolist(), *outline.basis.ravel().tolist()])
        centre, basis = (
            common[1 : 1 + len(outline.centre)],
            common[1 + len(outline.centre) :].reshape(outline.basis.shape),
        )
        slack = rows[:, 0] * common[0] - rows[:, 1:].dot(centre)
        if (slack <= 0).any():
            raise ComplexityError("a set is too near the border between bounded and unbounded to be worked on")
        return (rows[:, 1:].dot(basis) / slack[:, None]).astype(float).reshape(len(rows), len(basis.T))


def _follows_from_the_rest(deep: Tableau, row: int, noise: Fraction) -> bool:
    """Whether no point that meets the other rows breaks this one by much more than its rounding."""
    bound, *normal, _ = deep.rows[row]
    no_shallower = whole([-min(deep.point[-1], 0), *[0] * len(normal), -1])
    (point, ray), _ = deep.without_row(row).with_row(no_shallower).maximize(np.array([*normal, 0], dtype=object))
    return ray is None and point[:-1].dot(normal) - bound <= _ROUNDINGS_OF_A_REPEAT * noise
