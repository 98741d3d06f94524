"""The checks behind a certificate. Nothing here calls the code that built the sets: it sees their rows alone."""

from __future__ import annotations

from itertools import product

import numpy as np
from scipy.linalg import eigh
from scipy.spatial import HalfspaceIntersection, QhullError

from .. import tolerances
from ..arrays import Array
from ..errors import ComplexityError
from ..form.standard import ModeForm
from ..form.steady import resting_directions
from ..geometry.lp import column_scale, least_violation, maximize_by_parts, supports
from ..progress import Progress
from .certificate import Condition
from .disturbance import Disturbance, rows_before

_MOST_INPUTS_SEARCHED = 3
_MOST_SETS_KEPT = 64
_STEEP = tolerances.CERTIFICATE


class Checker(Progress):
    """Collects conditions on sets ``{z : Hz ≤ 1}``, each given by its ``H``, about the centre of ``mode``."""

    def __init__(self, unit: Array, mode: ModeForm) -> None:
        super().__init__("verify", "condition")
        self.conditions: list[Condition] = []
        self.mode = mode
        # Whether the sets at hand hold states of the plant, so that a witness means something to the user.
        self.has_states = True
        self._unit = unit
        self._known: dict[bytes, Array | None] = {}

    def note(self, name: str, margin: float, witness: Array | None = None) -> None:
        states = len(self.mode.source.model.A)
        if witness is not None:
            witness = witness[:states] + self.mode.centre[:states] if self.has_states else None
        self.conditions.append(Condition(name, float(margin) + 0.0, witness))
        self.tick()

    def inside(self, name: str, inner: Array, outer: Array, extra: Array | float = 0.0) -> None:
        """``outer @ z + extra ≤ 1`` for all ``z`` in ``inner``, whose further columns are auxiliary variables."""
        size = outer.shape[1]
        scale = column_scale(inner)
        rows, unit = inner * scale, scale[:size]
        objectives = np.zeros((len(outer), inner.shape[1]))
        objectives[:, :size] = outer * unit
        extras = np.broadcast_to(extra, len(outer))
        if not len(outer):
            return self.note(name, 1.0)
        axes, ones = np.eye(rows.shape[1]), np.ones(len(rows))
        ends = np.array([maximize_by_parts(axis, rows, ones).value for axis in (*axes, *-axes)])
        if np.isinf(ends).any():
            return self.note(name, -np.inf)
        # Each value comes with multipliers that prove it. Most rows need no more than a bound below the worst so far.
        box, worst, witness = 1.01 * np.maximum(*np.split(ends, 2)), -np.inf, None
        order = _distinct(objectives, extras, rows)
        for part in np.split(order, [16]) if len(order) > 16 else [order]:
            values, points, _ = supports(rows, box, objectives[part], worst - extras[part])
            use = values + extras[part]
            if use.max() > worst:
                worst, witness = use.max(), points[use.argmax(), :size] * unit
        return self.note(name, 1 - worst, witness)

    def corners_inside(self, name: str, inner: Array, outer: Array, extra: Array | float = 0.0) -> None:
        """The same by vertices, for sets whose vertices :meth:`steps_into` needs anyway."""
        corners = self._corners(inner)
        if corners is None:
            return self.note(name, -np.inf)
        use = np.concatenate([(part @ outer.T + extra).max(axis=1, initial=0.0) for part in _blocks(corners, outer)])
        return self.note(name, 1 - use.max(), corners[use.argmax()])

    def steps_into(
        self,
        name: str,
        inner: Array,
        target: Array,
        disturbance: Disturbance | None = None,
        centres: tuple[Array, Array] | None = None,
    ) -> None:
        """Each vertex of ``inner`` keeps the limits, with an input that keeps them too and reaches ``target``.

        The margin is read off the rows for the input that was found, so it rests on no solver. The two sets may
        lie about ``centres`` of their own.
        """
        corners, mode = self._corners(inner), self.mode
        if corners is None:
            return self.note(name, -np.inf)
        size = len(mode.A)
        reaching, losses = rows_before(mode, target, disturbance)
        if centres is not None:
            corners, losses = corners + centres[0], losses - np.resize(target @ centres[1], len(losses))
        rows = np.vstack([reaching, limits_of(mode)])
        slack = 1 - np.pad(losses, (0, len(rows) - len(losses)))
        table = np.column_stack([rows[:, :size], -slack, rows[:, size:] * mode.U.extent])
        excess = np.concatenate([_least_excess(table, part) for part in _blocks(corners, rows)])
        return self.note(name, -excess.max(), corners[excess.argmax()])

    def invariant_under(
        self, name: str, inner: Array, gain: Array, target: Array, disturbance: Disturbance | None = None
    ) -> None:
        mode = self.mode
        self.inside(f"{name} keeps the limits under its gain", inner, limits_under(mode, gain))
        reaching, losses = rows_before(mode, target, disturbance)
        following = reaching @ np.vstack([np.eye(len(mode.A)), gain])
        claim = "is invariant" if target is inner else "reaches the next set"
        self.inside(f"{name} {claim} under its gain", inner, following, losses)

    def about_steady_states(self, name: str, inner: Array, terminal: Array, safe: Array, share: float) -> None:
        """Each vertex of ``inner`` lies in at least this share of ``terminal`` about a steady state that leaves it."""
        corners, mode = self._corners(inner), self.mode
        if corners is None:
            return self.note(name, -np.inf)
        size = len(mode.A)
        steady = resting_directions(mode.A, mode.B, mode.unit).basis
        at_rest = np.vstack([safe @ steady[:size], limits_of(mode) @ steady])
        # The unknowns are the steady state and the share.
        rows = np.block(
            [
                [-terminal @ steady[:size], -np.ones((len(terminal), 1))],
                [at_rest, np.ones((len(at_rest), 1))],
                [np.zeros(steady.shape[1]), -1.0],
            ]
        )
        bounds = (np.concatenate([-terminal @ corner, np.ones(len(at_rest)), [-share]]) for corner in corners)
        excess = np.array([(rows @ least_violation(rows, own).x - own).max() for own in bounds])
        return self.note(name, -excess.max(), corners[excess.argmax()])

    def cost_falls(self, name: str, mode: ModeForm, gain: Array, weight: Array, after: Array | None = None) -> None:
        """``z' weight z`` falls by the stage cost in a step of ``v = gain @ z``, ``after`` being the next weight."""
        after = weight if after is None else after
        closed, units = mode.A + mode.B @ gain, np.outer(self._unit, self._unit)
        both = np.vstack([np.eye(len(closed)), gain])
        gap = weight - closed.T @ after @ closed - both.T @ mode.weight @ both
        size = np.abs(closed).T @ np.abs(after) @ np.abs(closed) + np.abs(weight)
        rounding = tolerances.FLAT * ((size * units).max() or 1.0) * np.eye(len(gap))
        try:
            values, vectors = eigh(gap * units + rounding, weight * units + rounding)
        except np.linalg.LinAlgError:
            return self.note(name, -np.inf)
        return self.note(name, values[0], vectors[:, 0] * self._unit)

    def at_rest(self, name: str, x: Array, u: Array, f: Array | float) -> None:
        """The user's own model holds each column of ``x`` still with that of ``u``."""
        model, unit = self.mode.source.model, self._unit[: len(x), None]
        drift = np.abs(model.A @ x + model.B @ u + f - x)
        rounding = tolerances.ROUNDING * (np.abs(model.A) @ np.abs(x) + np.abs(model.B) @ np.abs(u))
        self.note(name, -(np.maximum(drift - rounding, 0.0) / unit).max())

    def _corners(self, H: Array) -> Array | None:
        """The vertices, or None if the set is unbounded."""
        key = H.tobytes()
        if key not in self._known:
            if len(self._known) >= _MOST_SETS_KEPT:
                self._known.clear()
            unit = column_scale(H)
            corners = _vertices(H * unit)
            self._known[key] = None if corners is None else corners * unit
        return self._known[key]


def limits_of(mode: ModeForm) -> Array:
    """On ``[z, v]``: the user's own, and the working ranges, which a QP keeps too."""
    return np.unique(np.vstack([mode.stated, mode.all_rows]), axis=0)


def limits_under(mode: ModeForm, gain: Array) -> Array:
    """As rows on the state under ``v = gain @ z``."""
    return limits_of(mode) @ np.vstack([np.eye(len(mode.A)), gain])


def _blocks(points: Array, rows: Array) -> list[Array]:
    return np.array_split(points, min(len(points), 1 + len(points) * len(rows) // 100_000))


def _distinct(objectives: Array, extras: Array, rows: Array) -> np.ndarray:
    """The objectives that need an LP. On a set that is its own mirror image, one of each opposite pair does."""
    table = np.column_stack([objectives, extras])
    if len(np.unique(np.vstack([rows, -rows]) + 0.0, axis=0)) == len(np.unique(rows + 0.0, axis=0)):
        leading = objectives[np.arange(len(table)), np.abs(objectives).argmax(axis=1)]
        table[:, :-1] *= np.sign(leading)[:, None]
    return np.sort(np.unique(table + 0.0, axis=0, return_index=True)[1])


def _least_excess(table: Array, corners: Array) -> Array:
    """For each corner ``z``, the largest entry of ``table @ [z, 1, v]`` for a good ``v``, which is in units.

    One input at a time is put in the middle of the interval that the rows leave it, with the others at their ends.
    That settles most corners at once, and an LP takes the rest.
    """
    fixed = corners.shape[1] + 1
    count = table.shape[1] - fixed
    best = np.full(len(corners), np.inf)
    points = np.column_stack([corners, np.ones(len(corners)), np.zeros((len(corners), count))])
    alone = (np.count_nonzero(table, axis=1) == 2) & (table[:, fixed - 1] == -1)
    own = np.vstack([table[alone, fixed:], np.eye(count), -np.eye(count)])
    ends = list(zip(1 / own.min(axis=0), 1 / own.max(axis=0), strict=True))
    for free in range(count if count <= _MOST_INPUTS_SEARCHED else 0):
        slope = table[:, fixed + free]
        upper, lower = (-(table[side] / slope[side, None]).T for side in (slope > _STEEP, slope < -_STEEP))
        for others in product(*ends[:free], (0.0,), *ends[free + 1 :]):
            open_ = np.flatnonzero(best > tolerances.INCLUSION)
            trial = points[open_]
            trial[:, fixed:] = others
            trial[:, fixed + free] = (
                (trial @ upper).min(axis=1, initial=1.0) + (trial @ lower).max(axis=1, initial=-1.0)
            ) / 2
            best[open_] = np.minimum(best[open_], (trial @ table.T).max(axis=1))
    moves, move = table[:, fixed:], np.zeros(count)
    for index in np.flatnonzero(best > tolerances.INCLUSION):
        slack = -table @ points[index]
        if (moves @ move - slack).max() > tolerances.INCLUSION:
            move = least_violation(moves, slack).x
        best[index] = (moves @ move - slack).max()
    return best


def _vertices(rows: Array) -> Array | None:
    """Those of ``rows @ z ≤ 1``, or None if it is unbounded."""
    count, size = rows.shape
    if size == 1:
        return 1 / np.array([rows.min(axis=0), rows.max(axis=0)]) if rows.min() < 0 < rows.max() else None
    if size == 2 and (corners := _corners_in_turn(rows)) is not None:
        return corners
    axes = np.eye(size)
    ends = [maximize_by_parts(axis, rows, np.ones(count)) for axis in (*axes, *-axes)]
    if not all(np.isfinite(end.value) for end in ends):
        return None
    factor = np.linalg.qr(rows).R
    halfspaces = np.column_stack([np.linalg.solve(factor.T, rows.T).T, -np.ones(count)])
    for options in ("Qt", "QJ"):
        try:
            found = HalfspaceIntersection(halfspaces, np.zeros(size), qhull_options=options)
        except QhullError:
            continue
        return np.vstack(
            [np.linalg.solve(factor, np.unique(found.intersections, axis=0).T).T, *(end.x for end in ends)]
        )
    raise ComplexityError("a set is too degenerate for its vertices to be found, so it cannot be verified")


def _corners_in_turn(rows: Array) -> Array | None:
    """In the plane, neighbours by angle meet in the vertices, if the ring of rows turns the same way throughout."""
    ring = rows[np.argsort(np.arctan2(rows[:, 1], rows[:, 0]))]
    edges = np.roll(ring, -1, axis=0) - ring
    following = np.roll(edges, -1, axis=0)
    area = ring[:, 0] * edges[:, 1] - ring[:, 1] * edges[:, 0]
    if area.min() <= 0 or (edges[:, 0] * following[:, 1] < edges[:, 1] * following[:, 0]).any():
        return None
    return np.column_stack([edges[:, 1], -edges[:, 0]]) / area[:, None]
