"""Certificates. Nothing here calls the code that built the sets: it sees their rows alone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh
from scipy.spatial import HalfspaceIntersection, QhullError

from .. import tolerances
from ..arrays import Array
from ..display import Summarised, short_vector, text_table
from ..errors import ComplexityError
from ..geometry.lp import column_scale, least_violation, maximize
from ..model.mode import Mode
from ..progress import Progress


@dataclass(frozen=True, eq=False)
class Condition:
    """One statement that a guarantee rests on.

    ``margin`` is the room left, as a share of the outer set's size; many are tight by construction.
    ``witness`` is the state with the least room, which shows the fault if the condition fails.
    """

    name: str
    margin: float
    witness: Array | None = None

    @property
    def ok(self) -> bool:
        """Whether the margin is above -1e-7."""
        return self.margin >= -tolerances.CERTIFICATE


@dataclass(frozen=True, repr=False, eq=False)
class Certificate(Summarised):
    """The answer of ``verify()``. Printing it lists each of its ``conditions`` with its margin."""

    guarantee: str
    conditions: tuple[Condition, ...]

    @property
    def ok(self) -> bool:
        """Whether every condition holds."""
        return not self.failures

    @property
    def failures(self) -> list[Condition]:
        """The conditions that do not hold."""
        return [condition for condition in self.conditions if not condition.ok]

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        rows = [("", "margin", "condition")]
        for each in self.conditions:
            shown = "" if each.ok or each.witness is None else f"; fails at x = {short_vector(each.witness)}"
            rows.append(("ok" if each.ok else "FAILED", f"{each.margin:+.2e}", each.name + shown))
        total = len(self.conditions)
        verdict = (
            f"all {total} conditions hold, so {self.guarantee}"
            if self.ok
            else f"{len(self.failures)} of {total} conditions FAIL"
        )
        return f"{text_table(rows)}\nCertificate: {verdict}"


class Checker(Progress):
    """Collects conditions on sets ``{x : Hx ≤ 1}``, each given by its ``H``."""

    def __init__(self, unit: Array) -> None:
        super().__init__("verify", "condition")
        self.conditions: list[Condition] = []
        self._unit = unit
        self._known: dict[bytes, Array | None] = {}

    def note(self, name: str, margin: float, witness: Array | None = None) -> None:
        self.conditions.append(Condition(name, float(margin) + 0.0, witness))
        self.tick()

    def inside(
        self, name: str, inner: Array, outer: Array, push: Array | None = None, via: Array | None = None
    ) -> None:
        """``via @ x + w`` lies in ``outer`` for all ``x`` in ``inner`` and ``w`` in ``push``.

        Columns of ``inner`` past the state's are hidden variables.
        """
        size = len(self._unit)
        scale = column_scale(inner)
        rows, unit = inner * scale, scale[:size]
        objectives = np.zeros((len(outer), inner.shape[1]))
        objectives[:, :size] = (outer if via is None else outer @ via) * unit
        worst, witness = -np.inf, None
        for objective, extra in zip(objectives, _largest_push(outer, push), strict=True):
            answer = maximize(objective, rows, np.ones(len(rows)))
            if answer.value + extra > worst:
                worst, witness = answer.value + extra, answer.x[:size] * unit if answer.x.size else None
        self.note(name, 1 - worst, witness)

    def corners_inside(self, name: str, inner: Array, outer: Array) -> None:
        """The same by vertices, for sets whose vertices :meth:`steps_into` needs anyway."""
        corners = self._corners(inner)
        if corners is None:
            return self.note(name, -np.inf)
        use = np.array([(outer @ corner).max() for corner in corners])
        return self.note(name, 1 - use.max(), corners[use.argmax()])

    def steps_into(self, name: str, inner: Array, mode: Mode, target: Array, push: Array | None = None) -> None:
        """Each vertex of ``inner`` lies in ``X`` and has an input in ``U`` that reaches ``target``.

        An LP finds the input, and the margin is then read off the rows, so it rests on no solver.
        """
        corners = self._corners(inner)
        if corners is None:
            return self.note(name, -np.inf)
        X, U = limit_rows(mode)
        moves = np.vstack([target @ mode.B, U])
        moves = moves / np.abs(moves).max(axis=0)
        drift = np.vstack([target @ mode.A, np.zeros((len(U), len(mode.A)))])
        room = np.concatenate([1 - _largest_push(target, push), np.ones(len(U))])
        worst, witness, move = -np.inf, None, np.zeros(moves.shape[1])
        for corner in corners:
            slack = room - drift @ corner
            excess = (moves @ move - slack).max()
            if excess > max(worst, (X @ corner).max() - 1):
                move = least_violation(moves, slack).x
                excess = (moves @ move - slack).max()
            excess = max(excess, (X @ corner).max() - 1)
            if excess > worst:
                worst, witness = excess, corner
        return self.note(name, -worst, witness)

    def invariant_under(
        self, name: str, inner: Array, mode: Mode, gain: Array, target: Array, push: Array | None = None
    ) -> None:
        X, U = limit_rows(mode)
        self.inside(f"{name} keeps the limits under its gain", inner, np.vstack([X, U @ gain]))
        self.inside(f"{name} is invariant under its gain", inner, target, push, mode.A + mode.B @ gain)

    def cost_falls(self, name: str, mode: Mode, gain: Array, weight: Array, after: Array | None = None) -> None:
        """``x' weight x`` falls by the stage cost in a step of ``u = gain @ x``, ``after`` being the next weight."""
        after = weight if after is None else after
        closed, units = mode.A + mode.B @ gain, np.outer(self._unit, self._unit)
        gap = weight - closed.T @ after @ closed - mode.Q - gain.T @ mode.R @ gain
        size = np.abs(closed).T @ np.abs(after) @ np.abs(closed) + np.abs(weight)
        rounding = tolerances.FLAT * (size * units).max() * np.eye(len(gap))
        try:
            values, vectors = eigh(gap * units + rounding, weight * units + rounding)
        except np.linalg.LinAlgError:
            return self.note(name, -np.inf)
        return self.note(name, values[0], vectors[:, 0] * self._unit)

    def _corners(self, H: Array) -> Array | None:
        """The vertices, or None if the set is unbounded."""
        key = H.tobytes()
        if key not in self._known:
            unit = column_scale(H)
            axes, rows, ones = np.eye(H.shape[1]), H * unit, np.ones(len(H))
            ends = [maximize(axis, rows, ones) for axis in (*axes, *-axes)]
            bounded = all(np.isfinite(end.value) for end in ends)
            self._known[key] = _vertices(rows, [end.x for end in ends]) * unit if bounded else None
        return self._known[key]


def limit_rows(mode: Mode) -> tuple[Array, Array]:
    """The rows of ``X`` and ``U`` as the user gave them."""
    X, U = (each.A[each.b > 0] / each.b[each.b > 0, None] for each in (mode.X, mode.U))
    return X, U


def _largest_push(rows: Array, push: Array | None) -> Array:
    return np.zeros(len(rows)) if push is None else (rows @ push.T).max(axis=1)


def _vertices(rows: Array, known: Sequence[Array]) -> Array:
    if rows.shape[1] == 1:
        return np.array(known)
    factor = np.linalg.qr(rows).R
    halfspaces = np.column_stack([np.linalg.solve(factor.T, rows.T).T, -np.ones(len(rows))])
    for options in ("Qt", "QJ"):
        try:
            found = HalfspaceIntersection(halfspaces, np.zeros(rows.shape[1]), qhull_options=options)
        except QhullError:
            continue
        return np.vstack([np.linalg.solve(factor, np.unique(found.intersections, axis=0).T).T, *known])
    raise ComplexityError("a set is too degenerate for its vertices to be found, so it cannot be verified")
