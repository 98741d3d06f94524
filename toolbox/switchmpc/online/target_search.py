"""The search for one mode's target. It is a QP with no steps, whose only variables are the artificial reference's."""

from __future__ import annotations

from collections.abc import Iterator
from enum import IntEnum
from functools import cached_property

import numpy as np
from scipy.linalg import null_space

from switchmpc_solvers import QPAnswer, Status, get_solver

from .. import tolerances
from ..arrays import Array
from ..errors import SolverError
from ..estimation.observer import ModeObserver
from ..form.loads import input_rows, input_shortfall
from ..form.lqr import weight_root
from ..form.steady import resting_directions
from ..sets.artificial import Loads
from .aims import reading
from .layouts import ExactLayout
from .prediction import Cost, Offset, Prediction
from .qp import QP
from .quick_search import QuickSearch
from .row_search import RowSearch
from .stacked import StackedQP
from .target import Load, Target, is_within

PROXIMAL_WEIGHT = 1e-4
MOST_ROUNDS = 40
# References beyond these many units are cut off there: at all, and once they are known not to be safe.
FARTHEST, FARTHEST_UNSAFE = 1e6, 1e3
# A load that leaves no safe steady state is taken to be as large as uses this share of a limit, and failing that none.
BEARABLE = 0.9
# Among inputs that are equally near the trim, the state nearest the centre wins.
_LAST_SAY = 1e-4
_SOLVED = QPAnswer(Status.OPTIMAL, None)
_INFEASIBLE = QPAnswer(Status.INFEASIBLE, None)


class Task(IntEnum):
    """What a solve may move."""

    # All, to bring the seen part nearest to the reference.
    SEEN = 0
    # All but the seen part, to bring the tied part nearest to the trim.
    TIED = 1
    # Only what shows the steady state safe, so as to leave the largest share.
    SAFETY = 2


class TargetSearch:
    """For one mode and one kind of reference.

    The shape of an artificial reference is ``split @ [seen, tied, rest]``: the part that the reference decides, in
    units of its distance, the part that the trim decides, and what only shows the steady state safe.
    """

    def __init__(self, layout: ExactLayout, of_outputs: bool, observer: ModeObserver | None) -> None:
        assert layout.steady is not None
        self._form, self._index, self._mode = layout.form, layout.index, layout.mode
        self._steady, self._loads, self._observer = layout.steady, layout.loads, observer
        model, unit = self._mode.source.model, self._mode.given_unit
        # What a reference is of, as rows on (x, u), and how distances between references count.
        self.reads = reading(self._mode, of_outputs)
        self.size = np.maximum(np.abs(self.reads) @ unit, np.finfo(float).tiny)
        metric = np.diag(1 / self.size) if of_outputs else weight_root(model.Q)
        self.metric = metric / (np.abs(metric * self.size).max(initial=0.0) or 1.0)
        # From the coordinates to (x, u), less the centre's.
        self.moved = self._mode.source.given @ self._steady.steady
        self._split_the_shape()
        # From the coordinates to what a reference is of.
        self._read = self.reads @ self.moved
        self._reached = (tolerances.REACHED * self._mode.unit).tolist()
        # A gap below this is none, whatever the reference.
        self._least_gap = (tolerances.CONSTRAINT * tolerances.WELL_INSIDE * np.abs(self.metric) @ self.size).tolist()

        places = self._steady.places
        witnesses = places.witness.stop - places.witness.start
        offset = Offset(self.split, np.zeros((places.shape, self._form.size)), np.ones(places.shape), witnesses)
        nothing = Cost([], self._mode.P, self._mode.P)
        prediction = Prediction(self._mode, nothing, 0, offset, self._steady, auxiliary_cost=PROXIMAL_WEIGHT)
        self.qp = QP(prediction, layout.steady_blocks(tolerances.TARGET_SHARE, with_resting_set=True))

    def _split_the_shape(self) -> None:
        mode, states, shape = self._mode, self._form.n_states, self._steady.places.shape
        given, trim_input = mode.source.given, mode.source.model.u_trim
        basis = resting_directions(mode.A, mode.B, mode.unit).basis
        left, spread, axes = np.linalg.svd(self.metric @ self.reads @ given @ basis)
        rank = int((spread > tolerances.RANK).sum())
        scale = spread[0] if rank else 1.0
        seen, tied = basis @ axes[:rank].T * scale / spread[:rank], basis @ axes[rank:].T
        self.decides = left[:, :rank].T @ self.metric / scale

        # Ties go to the input nearest the trim.
        nearness = np.vstack([given[states:] / mode.given_unit[states:, None], np.diag(_LAST_SAY / mode.unit)])
        trim = np.zeros(len(nearness))
        if trim_input is not None:
            trim[: len(trim_input)] = (trim_input - mode.centre_pair[states:]) / mode.given_unit[states:]
        directions, triangle = np.linalg.qr(nearness @ tied)
        tied = tied @ np.linalg.inv(triangle)
        seen = seen - tied @ (directions.T @ nearness @ seen)
        self.tie = directions.T @ trim

        steady = self._steady.steady[:, :shape] / mode.unit[:, None]
        rest = null_space(steady, tolerances.RANK)
        # The first of the rest is the one direction that spends a share.
        rest = rest @ np.linalg.svd((self._steady.spent[:shape] @ rest)[None])[2].T if rest.size else rest
        moving = np.linalg.pinv(steady, tolerances.RANK) @ (np.hstack([seen, tied]) / mode.unit[:, None])
        self.split = np.hstack([moving, rest])
        self.unsplit = np.linalg.inv(self.split)[: moving.shape[1]]

    @cached_property
    def weights(self) -> list[Array]:
        """For each task. A weight of inf holds its variable."""
        seen, steady = len(self.decides), len(self.unsplit)
        weights = [np.full(len(self.qp.weights), PROXIMAL_WEIGHT) for _ in Task]
        weights[Task.SEEN][:seen] = weights[Task.TIED][seen:steady] = 1.0
        weights[Task.TIED][:seen] = weights[Task.SAFETY][:steady] = np.inf
        weights[Task.SAFETY][steady : len(self.split)] += (self._steady.spent[: len(self.split)] @ self.split)[
            steady:
        ] ** 2
        return weights

    @cached_property
    def load_use(self) -> Array:
        """From the drift to what it takes of each limit at rest."""
        return self._mode.stated @ self._steady.steady[:, self._steady.places.drift]

    @cached_property
    def input_use(self) -> Array:
        """From the drift to by how much the inputs of the unloaded plant would have to pass each of their limits."""
        return -input_rows(self._mode) @ self._steady.steady[:, self._steady.places.drift]

    @cached_property
    def widest(self) -> float:
        """The most that the sets widen."""
        return input_shortfall(self._mode) if self._loads is Loads.UNCOVERED else 0.0

    @cached_property
    def noise_gap(self) -> Array:
        """How far noise alone can move a target off a steady reference, along each row of the metric."""
        if self._observer is None:
            return np.zeros(len(self.metric))
        moved = self.reads @ self.moved[:, self._steady.places.drift] @ self._observer.noise_drift
        moved += self.reads[:, : self._form.n_states] @ self._observer.noise_offset
        undone = (
            self.reads @ self.moved[:, : len(self.split)] @ self.split[:, : len(self.decides)] @ self.decides @ moved
        )
        return np.abs(self.metric @ (moved - undone)).sum(axis=1)

    def nearest(self, reference: Array, load: Load | None) -> Target:
        origin = self._mode.centre_pair
        if load is not None:
            origin = origin.copy()
            origin[: self._form.n_states] += load.rest_offset
        distance = reference - self.reads.dot(origin)
        for drift in self._drifts_to_try(load):
            base = self._with_drift(drift)
            ideal = self._ideal(distance, base)
            if (found := self._solved(ideal, Task.SAFETY)[0]) is not None:
                return self._target(found, origin, self._falls_short(found, distance, self.noise_gap))
            found, answer = self._nearest_safe(base, self._seen(distance, base, FARTHEST_UNSAFE))
            if found is not None:
                return self._limited_target(found, ideal, origin, distance)
        raise SolverError(f"no safe steady state was found for the reference: {answer.error or answer.status}")

    def steady_state_at(self, reference: Array) -> Array | None:
        """Return the steady ``[z, v]`` that meets the reference strictly inside the limits, safe or not."""
        distance = reference - self.reads @ self._mode.centre_pair
        ideal = self._ideal(distance, self._with_drift(None))
        pair = self._steady.steady @ ideal
        is_inside = (self._mode.stated @ pair < 1 - tolerances.STRICTLY_INSIDE).all()
        is_met = not self._falls_short(ideal, distance, tolerances.WELL_INSIDE * np.abs(self.metric) @ self.size)
        return pair if is_inside and is_met else None

    def _drifts_to_try(self, load: Load | None) -> Iterator[Array | None]:
        if load is not None:
            offset = self._steady.steady[:, self._steady.places.drift].dot(load.drift)
            if not is_within(offset.tolist(), self._reached):
                yield load.drift
                yield load.drift * BEARABLE / (self.load_use @ load.drift).max(initial=BEARABLE)
        yield None

    def _with_drift(self, drift: Array | None) -> Array:
        places = self._steady.places
        coordinates = np.zeros(places.total)
        if drift is not None:
            coordinates[places.drift] = drift
        if drift is not None and self.widest:
            coordinates[places.widening] = min((self.input_use @ drift).max(initial=0.0), self.widest)
        return coordinates

    def _seen(self, distance: Array, base: Array, farthest: float) -> Array:
        way, most = distance - self._read.dot(base), farthest * self.size
        return self.decides.dot(np.maximum(np.minimum(way, most), -most))

    def _ideal(self, distance: Array, base: Array) -> Array:
        """Return the coordinates that meet the reference and the trim, safe or not. The ``base`` has no shape yet."""
        from_seen, tied = self._placing
        return base + tied + from_seen.dot(self._seen(distance, base, FARTHEST))

    @cached_property
    def _placing(self) -> tuple[Array, Array]:
        """The map from the seen part to the coordinates, and those of the tied part at the trim."""
        split = np.pad(self.split, ((0, self._steady.places.total - len(self.split)), (0, 0)))
        seen, steady = len(self.decides), len(self.unsplit)
        return split[:, :seen].copy(), split[:, seen:steady] @ self.tie

    def _placed(self, coordinates: Array, seen: Array | None, tied: Array | None) -> Array:
        """Return the coordinates with another seen or tied part."""
        shape, placed = len(self.split), coordinates.copy()
        parts = self.unsplit @ coordinates[:shape]
        own_seen, own_tied = parts[: len(self.decides)], parts[len(self.decides) :]
        wanted = np.concatenate([own_seen if seen is None else seen, own_tied if tied is None else tied])
        placed[:shape] += self.split[:, : len(parts)] @ (wanted - parts)
        return placed

    def _solved(self, start: Array, task: Task) -> tuple[Array | None, QPAnswer]:
        """No solve starts from the rows of another, so a target depends on its reference alone."""
        parameters = self.qp.prediction.parameters([0.0] * self._form.size, start, 1.0, 1.0)
        if self.qp.blocks:
            quick = self._quick_searches[task]
            if quick.solve(quick.stacked.unforced_excess(parameters), []) is not None:
                return quick.stacked.reference.copy(), _SOLVED
            # A reference that is no safe steady state is common, and the careful search is slow to say so.
            if task is Task.SAFETY and quick.is_infeasible(parameters):
                return None, _INFEASIBLE
        search = RowSearch(self.qp, get_solver(), parameters)
        answer = search.solve(self.weights[task])
        return None if answer.x is None else search.reference, answer

    @cached_property
    def _quick_searches(self) -> list[QuickSearch]:
        stacked = StackedQP(self.qp)
        return [QuickSearch(stacked, weights, get_solver(), insists=False) for weights in self.weights]

    def _nearest_safe(self, base: Array, seen: Array) -> tuple[Array | None, QPAnswer]:
        found, answer = self._approached(base, Task.SEEN, seen, None)
        if found is None:
            return None, answer
        # Should either of the next two fail, the coordinates are safe as they stand.
        found = base + (found - base) * (1 - tolerances.REACHED)
        if len(self.tie) and (tied := self._approached(found, Task.TIED, None, self.tie)[0]) is not None:
            found = tied
        seen, tied = np.split(self.unsplit @ found[: len(self.split)], [len(self.decides)])
        roomiest = self._solved(self._placed(base, seen, tied), Task.SAFETY)[0]
        return found if roomiest is None else roomiest, answer

    def _approached(
        self, start: Array, task: Task, seen: Array | None, tied: Array | None
    ) -> tuple[Array | None, QPAnswer]:
        """Bring one part nearest to its set point. The others move freely, by proximal steps."""
        found, first = self._solved(self._placed(start, seen, tied), task)
        steered = self.unsplit[: len(self.decides)] if task is Task.SEEN else self.unsplit[len(self.decides) :]
        for _ in range(MOST_ROUNDS - 1):
            if found is None or (nearer := self._solved(self._placed(found, seen, tied), task)[0]) is None:
                break
            change, found = steered @ (nearer - found)[: len(self.split)], nearer
            if np.abs(change).max(initial=0.0) <= tolerances.REACHED:
                break
        return found, first

    def _falls_short(self, coordinates: Array, distance: Array, allowed: Array | float = 0.0) -> bool:
        gap = self.metric.dot(self._read.dot(coordinates) - distance)
        if is_within(gap.tolist(), self._least_gap):
            return False
        size = np.abs(self.metric) @ np.minimum(self.size, np.abs(distance) + tolerances.WELL_INSIDE * self.size)
        return bool((np.abs(gap) > tolerances.CONSTRAINT * size + allowed).any())

    def _target(self, coordinates: Array, origin: Array, limited: bool) -> Target:
        unit, states, offset = self._mode.given_unit, self._form.n_states, self.moved.dot(coordinates)
        farthest = max(map(abs, (offset / unit).tolist()))
        if farthest <= tolerances.REACHED and not coordinates[self._steady.places.drift].any():
            return Target(origin[:states], origin[states:], limited=limited)
        point = origin + offset
        point[np.abs(point) < tolerances.ROUNDING * farthest * unit] = 0.0
        set_point = tuple(self._steady.steady[: self._form.size].dot(coordinates).tolist())
        return Target(point[:states], point[states:], coordinates, set_point, limited)

    def _limited_target(self, found: Array, ideal: Array, origin: Array, distance: Array) -> Target:
        target, mode = self._target(found, origin, self._falls_short(found, distance)), self._mode
        if not target.limited:
            return target
        pair = self._steady.steady @ ideal
        if (mode.stated @ pair).max(initial=0.0) < 1 < (mode.ranges.matrix @ pair).max(initial=0.0):
            beyond = self._target(ideal, origin, self._falls_short(ideal, distance, self.noise_gap))
            target = target._replace(beyond_ranges=beyond)
        return target._replace(ranges=self._ranges_to_blame(found, ideal))

    def _ranges_to_blame(self, found: Array, ideal: Array) -> str:
        form, mode = self._form, self._mode
        reached, wanted = mode.centre_pair + self.moved @ found, mode.centre_pair + self.moved @ ideal
        is_short = np.abs(wanted - reached) > tolerances.WELL_INSIDE * mode.given_unit
        if names := form.ranges_near(np.where(is_short, reached, mode.centre_pair), self._index, 0.5):
            return names
        is_at_a_limit = (mode.stated @ self._steady.steady @ found).max(initial=0.0) > 0.9
        if is_at_a_limit or self._steady.joined.size:
            return ""
        return form.ranges_near(np.where(is_short, wanted, mode.centre_pair), self._index, 1.0)
