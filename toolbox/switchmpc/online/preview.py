"""References and measured loads that are known ahead. They change a plan's cost alone.

One backward pass of the Riccati recursion gives the path that would be best with no limits. A plan then pays for its
departure from that path, and keeps the same rows as ever.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import limits, tolerances
from ..arrays import Array, rows_held
from ..form.standard import ModeForm
from .prediction import Prediction
from .store import Phase, QPStore
from .target import Reference, Target
from .target_search import TargetSearch
from .targets import TargetBook


class Gains(NamedTuple):
    """From a reference's gap to the steady ``[z, v]`` that closes it, and from a drift to the one that bears it."""

    of_gap: Array
    of_drift: Array

    @classmethod
    def of(cls, search: TargetSearch) -> Gains:
        steady = search.qp.prediction.steady_states
        assert steady is not None
        of_gap = steady.steady[:, : len(search.split)] @ search.split[:, : len(search.decides)] @ search.decides
        drift = steady.places.drift
        return cls(of_gap, steady.steady[:, drift] - of_gap @ search.reads @ search.moved[:, drift])


def inverse_curvature(mode: ModeForm) -> Array:
    size = len(mode.A)
    return np.asarray(np.linalg.inv(mode.weight[size:, size:] + mode.B.T @ mode.P @ mode.B), dtype=float)


def _best_path_map(mode: ModeForm, known: int, steps: int, with_drifts: bool) -> Array:
    """Return the map to the LQR's ``[z, v]`` at each step, from its first ``z`` and a row for each known step.

    A row is the ``[z, v]`` to aim at, and then any drift. The last row stays.
    """
    (size, inputs), dynamics = mode.B.shape, np.hstack([mode.A, mode.B])
    width = size + inputs + size * with_drifts
    total = size + known * width

    def row(step: int) -> tuple[Array, Array]:
        picks = np.eye(width, total, size + min(step, known - 1) * width)
        return picks[: size + inputs], picks[size + inputs :] if with_drifts else np.zeros((size, total))

    # The cost to go is z' P z - 2 z' pull, and a constant.
    pull, feedforwards, inverse = mode.P @ row(known)[0][:size], {}, inverse_curvature(mode)
    for step in reversed(range(max(known, steps))):
        aim, drift = row(step)
        on_state, on_move = np.split(mode.weight @ aim + dynamics.T @ (pull - mode.P @ drift), [size])
        pull = on_state + mode.K.T @ on_move
        if step < steps:
            feedforwards[step] = inverse @ on_move
    state, path = np.eye(size, total), []
    for step in range(steps):
        path.append(np.vstack([state, mode.K @ state + feedforwards[step]]))
        state = dynamics @ path[-1] + row(step)[1]
    return np.vstack([*path, state, np.zeros((inputs, total))])


class Outlook(NamedTuple):
    """What lies ahead, as seen from the ``base``, which is the steady ``[z, v]`` that the plan ends about.

    ``target`` is that one as a target. ``rows`` has the aim and any drift of each step, less those of the base.
    """

    target: Target
    base: Array
    rows: Array


class Previewed(NamedTuple):
    """A prediction that is made from the base, and to each step of which the best ``path`` is added."""

    prediction: Prediction
    outlook: Outlook
    path: Array

    @property
    def mode(self) -> ModeForm:
        return self.prediction.mode

    @property
    def start(self) -> list[float]:
        return self.outlook.base[: len(self.mode.A)].tolist()

    def forecast(self, z: Array, moves: Array | None, target: Array | None) -> tuple[Array, Array, float]:
        """The cost is measured from each step's own aim."""
        (target_ahead, base, rows), size, mode = self.outlook, len(z), self.mode
        states, inputs, _ = self.prediction.forecast(base[:size], moves, target_ahead.coordinates)
        states, inputs = states + self.path[: len(states), :size], inputs + self.path[: len(inputs), size:]
        aims = base + rows_held(rows, 0, len(states))[:, : len(base)]
        off, last = np.hstack([states[:-1], inputs]) - aims[:-1], states[-1] - aims[-1, :size]
        return states, inputs, float((off @ mode.weight * off).sum() + last @ mode.P @ last)


class _Aims:
    """Turns the coming references of one mode into steady ``[z, v]``, with no search for their targets."""

    def __init__(self, search: TargetSearch) -> None:
        mode = search.qp.mode
        self.gains, self._reads, self._steady = Gains.of(search), search.reads, search.qp.prediction.steady
        self.centre = np.zeros(self._steady.shape[1])
        # A move keeps the limits, and is not absurdly long, wherever it starts.
        lengths = np.diag(1 / (tolerances.FARTHEST_WANTED * mode.unit))
        self._use_of_a_move = np.vstack([mode.stated, lengths, -lengths]).T.copy()
        self._use_of_a_start = np.vstack([mode.stated, 0 * lengths, 0 * lengths])

    def pair_of(self, target: Target) -> Array:
        return np.asarray(self._steady.dot(self.centre if target.coordinates is None else target.coordinates))

    def moves(self, coming: Array, present: Target, start: Array) -> Array:
        """Return the way from the present target, whose pair is ``start``, to each reference or to a limit."""
        gaps = coming - self._reads.dot(np.concatenate([present.x, present.u]))
        moves = gaps.dot(self.gains.of_gap.T)
        room = np.maximum(1 - self._use_of_a_start.dot(start), tolerances.WELL_INSIDE)
        uses = moves.dot(self._use_of_a_move) / room
        return np.asarray(moves if uses.item(uses.argmax()) <= 1 else moves / uses.max(1, initial=1.0)[:, None])


class PreviewBook:
    """Holds matrices, and no state of a run."""

    def __init__(self, store: QPStore, targets: TargetBook) -> None:
        self._store, self._targets, self._form = store, targets, store.design.form
        self._aims: dict[tuple[int, bool], _Aims] = {}
        self._maps: dict[tuple[int, ...], Array] = {}

    def lead(self, mode: int) -> int:
        """Return the step whose reference a plan ends about."""
        return self._store.layout(Phase.TRACKING, 0, mode).least_steps

    def outlook(self, index: int, reference: Reference, present: Target) -> Outlook | None:
        """Return None if nothing is going to change."""
        values, drifts = reference.values.tolist(), reference.next_drifts
        coming = reference.values[None] if reference.next_values is None else reference.next_values
        # For so few numbers, lists are quicker to compare than arrays.
        listed = coming.tolist()
        unchanged = listed.count(values)
        if unchanged == len(listed) and (drifts is None or not np.count_nonzero(drifts)):
            return None
        if (key := (index, reference.of_outputs)) not in self._aims:
            self._aims[key] = _Aims(self._targets.search(*key))
        aims = self._aims[key]

        # A mode that is told late goes with an older state, for which the present reference still lies ahead.
        waiting = 1 + self._form.plant.mode_delay
        row = min(self.lead(index) - waiting, len(coming) - 1)
        last, ahead = values if row < 0 else listed[row], present
        if last != values:
            ahead = self._targets.nearest(index, Reference(coming[row], reference.of_outputs, reference.load))
        now, base = aims.pair_of(present), aims.pair_of(ahead)
        if ahead.coordinates is None:
            ahead = ahead._replace(coordinates=aims.centre, set_point=(0.0,) * self._form.size)

        # Those two references have their own targets. Any other is reached from the present one.
        rows = np.empty((waiting + len(coming), len(now)))
        rows[:] = now - base
        if others := [step for step, each in enumerate(listed) if each != values and each != last]:
            rows[waiting:][others] += aims.moves(coming.take(others, 0), present, now)
        rows[[step for step, each in enumerate(listed, waiting) if each == last]] = 0.0
        return Outlook(ahead, base, rows if drifts is None else self._with_drifts(index, aims.gains, rows, drifts))

    def _with_drifts(self, index: int, gains: Gains, rows: Array, drifts: Array) -> Array:
        farthest = tolerances.FARTHEST_WANTED * self._form.modes[index].unit[: drifts.shape[1]]
        drifts, count = drifts.clip(-farthest, farthest), max(len(rows), len(drifts))
        rows, drifts = (rows_held(each, 0, count) for each in (rows, drifts))
        on_past_inputs = np.zeros((count, self._form.size - drifts.shape[1]))
        return np.hstack([rows + drifts @ gains.of_drift.T, drifts, on_past_inputs])

    def previewed(self, index: int, prediction: Prediction, outlook: Outlook, z: list[float]) -> Previewed:
        mode, steps = prediction.mode, len(prediction.stages)
        if (key := (index, steps, *outlook.rows.shape)) not in self._maps:
            if sum(each.size for each in self._maps.values()) > limits.KEPT_ENTRIES:
                self._maps.clear()
            self._maps[key] = _best_path_map(mode, len(outlook.rows), steps, outlook.rows.shape[1] > len(mode.unit))
        path = self._maps[key].dot(np.concatenate([z - outlook.base[: len(z)], outlook.rows.ravel()]))
        return Previewed(prediction, outlook, path.reshape(steps + 1, -1))
