"""The standard form: each mode as ``z+ = A z + B v`` about its centre, within bounded sets that hold the origin."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..errors import ModelError
from ..geometry.body import Body, stacked
from ..geometry.lp import needed_rows
from .brief_centres import with_brief_centres
from .centres import deep_centres, drift_at, nearest_rest, resting_homes
from .extended import Extended, extend
from .graph import Switch, SwitchingGraph
from .labels import direction_name
from .lasting import lasting_support
from .lqr import is_definite
from .plant import Cover, History, Model, Plant
from .ranges import Ranges, Survey, needs_ranges, survey
from .rows import Kind, LimitRows
from .steady import require_lasting, require_steady_state, resting_directions

_MOST_STATES_SIZED = 16
_ROOM_BEYOND_A_PIN = 0.1
# A target can be reached with ease if it leaves this share of its way from the centre to a limit.
NEAR_A_TARGET = 3 * tolerances.TARGET_SHARE


class Placement(NamedTuple):
    """All that is chosen, and not derived, in a form: each mode's centre ``[s, v]``, and the ranges."""

    centres: Sequence[Array]
    ranges: Ranges


@dataclass(frozen=True, eq=False)
class ModeForm:
    """``z`` and ``v`` are the extended state less ``centre``, and the extended input less ``rest``.

    The limits are ``z ∈ X``, ``v ∈ U``, ``arrival @ z+ ≤ 1`` and ``coupled @ [z, v] ≤ 1``, ranges included.
    That split serves the set algorithms. ``limits`` and ``ranges`` are the same rows by kind, the user's and ours.
    The centre of a brief mode need not be at rest. Each step then adds a ``drift`` to ``z+``.
    """

    source: Extended
    centre: Array
    rest: Array
    A: Array
    B: Array
    K: Array
    P: Array
    X: Body
    U: Body
    arrival: Array
    coupled: Array
    limits: LimitRows
    ranges: LimitRows
    drift: Array

    def about(self, pair: Array) -> ModeForm:
        """Return one step as seen from a ``[z, v]`` inside the limits. Its ``z+`` counts from where that pair leads."""
        z, v = np.split(pair, [len(self.A)])
        return replace(
            self,
            centre=self.centre + z,
            rest=self.rest + v,
            X=self.X.moved(-z),
            U=self.U.moved(-v),
            arrival=self.arrival / (1 - self.arrival @ (self.A @ z + self.B @ v))[:, None],
            coupled=self.coupled / (1 - self.coupled @ pair)[:, None],
            limits=self.limits.about(pair),
            ranges=self.ranges.about(pair),
            drift=0 * z,
        )

    @property
    def is_brief(self) -> bool:
        return self.source.is_brief

    @property
    def stated(self) -> Array:
        """The user's own limits, as ``stated @ [z, v] ≤ 1``."""
        return self.limits.matrix

    @property
    def weight(self) -> Array:
        """The stage cost is ``[z, v]' weight [z, v]``."""
        return self.source.weight

    @cached_property
    def closed(self) -> Array:
        return self.A + self.B @ self.K

    @property
    def state_rows(self) -> Array:
        """All limits on ``z`` alone."""
        return self.X.H

    @cached_property
    def step_rows(self) -> Array:
        """All limits that involve the input, on ``[z, v]``."""
        on_input = np.hstack([np.zeros((len(self.U.H), len(self.A))), self.U.H])
        return np.vstack([on_input, self.arrival @ np.hstack([self.A, self.B]), self.coupled])

    @property
    def all_rows(self) -> Array:
        """All limits, on ``[z, v]``."""
        return np.vstack([np.pad(self.X.H, ((0, 0), (0, self.B.shape[1]))), self.step_rows])

    @cached_property
    def unit(self) -> Array:
        return np.concatenate([self.X.extent, self.U.extent])

    @cached_property
    def given_unit(self) -> Array:
        """The size of each of the user's ``(x, u)``."""
        states, rated = len(self.source.model.A), list(self.source.rated)
        inputs = self.U.extent.copy()
        inputs[rated] = self.X.extent[states : states + len(rated)]
        return np.concatenate([self.X.extent[:states], inputs])

    @cached_property
    def state_limits(self) -> Array:
        """The user's rows on the state alone."""
        return self.stated[~self.involves_the_move, : len(self.A)]

    @cached_property
    def move_limits(self) -> Array:
        """The user's other rows, on ``[z, v]``."""
        return self.stated[self.involves_the_move]

    @cached_property
    def involves_the_move(self) -> np.ndarray:
        """For each of the user's rows."""
        return np.asarray(self.stated[:, len(self.A) :].any(axis=1))

    @cached_property
    def centre_pair(self) -> Array:
        """The user's ``(x, u)`` at the centre."""
        return self.source.users_pair(np.concatenate([self.centre, self.rest]))

    @cached_property
    def input_segments(self) -> list[tuple[Array, float, float]] | None:
        """``-B U`` as a sum of segments, if ``U`` is a box."""
        H = self.U.H
        if (np.count_nonzero(H, axis=1) != 1).any():
            return None
        ends = zip(-self.B.T, 1 / H.min(axis=0), 1 / H.max(axis=0), strict=True)
        return [(direction, low, high) for direction, low, high in ends if direction.any()]

    def deviation(self, x: Array, last_input: Array | None = None) -> Array:
        """The ``z`` of the user's state. The past inputs are the centre's, all alike, or a row each, latest first."""
        if len(x) == len(self.centre):
            return x - self.centre
        inputs, ages = self.source.stored
        if last_input is None:
            return np.concatenate([x, self.centre[len(x) :]]) - self.centre
        past = last_input[inputs] if last_input.ndim == 1 else last_input[ages - 1, inputs]
        return np.concatenate([x, past]) - self.centre

    def absolute_input(self, z: Array, v: Array) -> Array:
        """The user's ``u``."""
        states = len(self.source.model.A)
        return self.centre_pair[states:] + self.source.given[states:].dot(np.concatenate([z, v]))

    def admissible(self, gain: Array) -> Body:
        """The states of ``X`` at which ``v = gain @ z`` keeps the limits."""
        return self.X & Body(self.step_rows @ np.vstack([np.eye(len(self.A)), gain]))


@dataclass(frozen=True, eq=False)
class Form:
    plant: Plant
    placement: Placement
    modes: tuple[ModeForm, ...]

    @property
    def graph(self) -> SwitchingGraph:
        return self.plant.graph

    @property
    def lasting_modes(self) -> list[ModeForm]:
        return [mode for mode in self.modes if not mode.is_brief]

    @property
    def size(self) -> int:
        """The dimension of ``z``."""
        return len(self.modes[0].A)

    @property
    def n_states(self) -> int:
        return self.plant.n_states

    @property
    def n_inputs(self) -> int:
        return self.plant.n_inputs

    @property
    def rated(self) -> list[int]:
        return list(self.modes[0].source.rated)

    @cached_property
    def unit(self) -> Array:
        """Each state's bound in the intersection of the state limits."""
        return stacked([mode.X for mode in self.modes]).extent

    @cached_property
    def usual_sizes(self) -> Array:
        """How far each coordinate of ``[z, v]`` can go, which may be much less than its own limit."""
        if self.size > _MOST_STATES_SIZED or not self.lasting_modes:
            return np.min([mode.unit for mode in self.modes], axis=0)
        sizes, axes = [], np.eye(self.size + self.n_inputs)
        for mode in self.lasting_modes:
            rows = mode.all_rows
            ends = lasting_support(mode.A, mode.B, rows, np.ones(len(rows)), mode.unit, np.vstack([axes, -axes]))
            sizes.append(np.minimum(np.mean(np.split(ends, 2), axis=0), mode.unit))
        return np.min(sizes, axis=0)

    @cached_property
    def names(self) -> list[str]:
        """Of the coordinates of ``[z, v]``."""
        inputs = self.plant.inputs.names
        moves = [f"the rate of {name}" if j in self.rated else name for j, name in enumerate(inputs)]
        return [*self.plant.states.names, *(inputs[j] for j in self.modes[0].source.stored[0]), *moves]

    @cached_property
    def shifting_switches(self) -> list[Switch]:
        """The switches between modes whose centres differ."""
        return [switch for switch in self.graph.switches if self.shift(switch.source, switch.target).any()]

    @cached_property
    def shares_centre(self) -> bool:
        """Whether no switch shifts ``z``, and no mode drifts. Only then can anything contract at each switch."""
        return not self.shifting_switches and not any(mode.drift.any() for mode in self.modes)

    @cached_property
    def is_linear(self) -> bool:
        """Whether ``z`` and ``v`` are the user's ``x`` and ``u``."""
        return self.size == self.n_states and not any(
            mode.centre_pair.any() or mode.source.model.pinned for mode in self.modes
        )

    @cached_property
    def is_classic(self) -> bool:
        """Whether the plant is of the paper's kind: linear, with bounded limits apart and definite weights."""
        plain = all(not len(mode.coupled) and is_definite(mode.weight) for mode in self.modes)
        return (
            self.is_linear
            and plain
            and not self.graph.has_clocks
            and not self.plant.hides_states
            and np.isinf(self.placement.ranges.bounds).all().item()
        )

    @cached_property
    def weak_modes(self) -> tuple[int, ...]:
        """The brief modes that no gain stabilises."""
        return tuple(index for index in self.graph.brief_modes if not self.modes[index].source.can_be_stabilised)

    def shift(self, mode: int, following: int) -> Array:
        """What a switch adds to ``z``."""
        return self.modes[mode].centre - self.modes[following].centre

    def require_shared_centre(self, who: str) -> None:
        centres = [mode.centre for mode in self.modes]
        for index, centre in enumerate(centres):
            if (centre != centres[0]).any():
                apart = direction_name((centre - centres[0]) / self.unit, self.names)
                raise ModelError(
                    f"{who} needs a steady state that all modes share, but those of {self.graph.describe(0)} and "
                    f"{self.graph.describe(index)} differ in {apart}; MaximalDomainMPC, RobustMPC and SwitchRCIMPC "
                    "take such plants"
                )

    def broken_limits(self, mode: int, z: Array) -> str:
        """The names of the user's limits that the state breaks."""
        own = self.modes[mode]
        broken = ~own.involves_the_move & (own.stated[:, : self.size] @ z > 1 + tolerances.CONSTRAINT)
        return self.limit_names(mode, broken) if broken.any() else ""

    def limit_names(self, mode: int, picked: np.ndarray) -> str:
        own = self.modes[mode]
        return own.limits[picked].text(own.given_unit, (*self.plant.states.names, *self.plant.inputs.names))

    def range_text(self, chosen: np.ndarray | None = None) -> str:
        """Working ranges, such as "speed from -20 to 20". ``chosen`` picks some of :attr:`Ranges.is_working`."""
        (high, negative_low), own = self.placement.ranges
        upper, lower = own if chosen is None else own & chosen
        parts, first_shown = [], self.n_states * self.plant.hides_states
        if (upper | lower)[:first_shown].any():
            parts.append("the inner states of the transfer functions")
        for index, name in enumerate((*self.plant.states.names, *self.plant.inputs.names)[first_shown:], first_shown):
            start = f" {'from' if upper[index] else 'down to'} {-negative_low[index]:.4g}" if lower[index] else ""
            end = f" {'to' if lower[index] else 'up to'} {high[index]:.4g}" if upper[index] else ""
            if start or end:
                parts.append(name + start + end)
        return ", ".join(parts)

    @property
    def why_ranges(self) -> str:
        if self.plant.covers_its_error:
            return "where there is no limit, or to keep the model's error small"
        return "as you gave no limit there"

    def ranges_near(self, point: Array, mode: int, share: float) -> str:
        """The working ranges of which the user's ``(x, u)`` takes more than ``share``."""
        signs, centre = np.array([[1.0], [-1.0]]), self.modes[mode].centre_pair
        return self.range_text(signs * (point - centre) > share * (self.placement.ranges.bounds - signs * centre))

    def with_graph(self, graph: SwitchingGraph) -> Form:
        return Form(self.plant._replace(graph=graph), self.placement, self.modes)

    def recentred(self, centres: Sequence[Array]) -> Form:
        return placed(self.plant, [mode.source for mode in self.modes], self.placement._replace(centres=centres))


def extended_modes(plant: Plant, known: Sequence[Extended] = ()) -> list[Extended]:
    """All modes keep the same past inputs. Those of ``known`` that already do are used as they are."""
    modes, history = [], plant.history
    for index, model in enumerate(plant.models):
        mode = known[index] if known and known[index].history == history else extend(model, history)
        if mode.is_brief != plant.graph.is_brief(index):
            mode = replace(mode, is_brief=plant.graph.is_brief(index))
        try:
            _ = mode.lqr
        except ModelError as error:
            raise ModelError(f"{plant.graph.describe(index)}: {error}") from error.__cause__
        modes.append(mode)
    return modes


def why_it_cannot_last(model: Model, history: History) -> str | None:
    try:
        require_lasting(extend(model, history))
    except ModelError as error:
        return str(error)
    return None


def standard_form(plant: Plant, modes: Sequence[Extended], cover: Cover) -> Form:
    for index in plant.graph.lasting_modes:
        try:
            require_steady_state(modes[index])
        except ModelError as error:
            raise ModelError(f"{plant.graph.describe(index)}: {error}") from None
    centres, found = _centres(plant.graph, modes, cover)
    size = len(modes[0].A)
    # Centres that differ by rounding alone are one.
    if all((np.abs(each - centres[0]) <= tolerances.FLAT * modes[0].unit)[:size].all() for each in centres):
        centres = [np.concatenate([centres[0][:size], each[size:]]) for each in centres]
    ranges = Ranges.none(len(modes[0].given)) if found is None else found.ranges
    return placed(plant, modes, Placement(centres, ranges.with_those_of(plant.models)))


def _centres(graph: SwitchingGraph, modes: Sequence[Extended], cover: Cover) -> tuple[list[Array], Survey | None]:
    """The lasting modes choose theirs first, and the brief ones follow. The survey gives the ranges, if any."""
    lasting = [modes[index] for index in graph.lasting_modes]

    def of_all(of_lasting: Sequence[Array]) -> list[Array]:
        return with_brief_centres(graph, modes, dict(zip(graph.lasting_modes, of_lasting, strict=True)))

    homes = resting_homes(modes)
    if homes is None and graph.brief_modes and (own := resting_homes(lasting)) is not None:
        homes = of_all(own)
    rests = homes or of_all([nearest_rest(mode) for mode in lasting])
    found = survey(modes, rests, cover) if needs_ranges(modes) else None
    if homes:
        return homes, found
    of_lasting = found and found._replace(near=[found.near[index] for index in graph.lasting_modes])
    return of_all(deep_centres(lasting, [rests[index] for index in graph.lasting_modes], of_lasting)), found


def steady_state_at(mode: ModeForm, x: Array) -> Array | None:
    """The steady ``[z, v]`` that a state stands for, if any. Zeros where ``Q`` has no weight are left open."""
    if mode.is_brief:
        return None
    basis = resting_directions(mode.A, mode.B, mode.unit).basis
    stated = np.flatnonzero(mode.source.model.Q.any(axis=0) | (x != 0))
    unit, offset = mode.unit[stated], x[stated] - mode.centre[stated]
    steady = basis @ np.linalg.lstsq(basis[stated] / unit[:, None], offset / unit)[0]
    return steady if np.abs((steady[stated] - offset) / unit).max(initial=0.0) <= tolerances.WELL_INSIDE else None


def inner_steady_state_at(mode: ModeForm, x: Array) -> Array | None:
    steady = steady_state_at(mode, x)
    return steady if steady is not None and (mode.stated @ steady < 1 - tolerances.STRICTLY_INSIDE).all() else None


def centred_near(form: Form, cover: Cover) -> Form | None:
    """With centres that are moved toward the covered references, until these are no longer next to a limit.

    A trim or the origin stays the centre, and centres that the modes share stay shared.
    """
    if form.graph.brief_modes or resting_homes([mode.source for mode in form.modes]):
        return None
    moves, kept = [], 1.0
    for mode in form.modes:
        found = [steady for x in cover.references if (steady := inner_steady_state_at(mode, x)) is not None]
        if not found:
            return None
        moves.append(np.mean(found, axis=0))
        slack = 1 - mode.stated @ moves[-1]
        allowed = (1 - (mode.stated @ np.transpose(found)).max(axis=1)) / NEAR_A_TARGET
        kept = min(kept, ((allowed - slack)[slack < 1] / (1 - slack[slack < 1])).min(initial=1.0))
    size = form.size
    if form.shares_centre:
        if (np.ptp(moves, axis=0)[:size] > tolerances.REACHED * form.unit).any():
            return None
        moves = [np.concatenate([moves[0][:size], move[size:]]) for move in moves]
    if not 0 <= kept < 1:
        return None
    return form.recentred(
        [
            np.concatenate([mode.centre, mode.rest]) + (1 - kept) * move
            for mode, move in zip(form.modes, moves, strict=True)
        ]
    )


def placed(plant: Plant, modes: Sequence[Extended], placement: Placement) -> Form:
    history = _history_ranges(modes, placement.ranges)
    parts = [
        _mode_form(mode, centre, LimitRows.stacked([placement.ranges.rows(mode), history]))
        for mode, centre in zip(modes, placement.centres, strict=True)
    ]
    return Form(plant, placement, tuple(parts))


def _history_ranges(modes: Sequence[Extended], ranges: Ranges) -> LimitRows:
    """Return the bounds on each past input and on each change. A past input may have been any mode's."""
    first = modes[0]
    states, size, rated = len(first.model.A), len(first.A), np.array(first.rated, dtype=int)
    widest = np.max([[mode.own_limits[1], -mode.own_limits[0]] for mode in modes], axis=0)
    high, negative_low = np.minimum(widest, ranges.bounds)[:, first.origins[states:size]]
    # An input that is always pinned has no width of its own.
    spare = (high + negative_low == 0).astype(float)
    # One that a brief mode pins may be pinned on its limit. The next state then needs room beyond that.
    is_cut = np.isin(first.stored[0], [index for mode in modes if mode.is_brief for index in mode.model.pinned])
    spare += is_cut * _ROOM_BEYOND_A_PIN * (high + negative_low)
    width = (high + negative_low + spare)[: len(rated)]
    axes = np.eye(first.given.shape[1])
    past, change = axes[states:size], axes[size + rated]
    matrix = np.vstack([past, -past, change, -change])
    bounds = np.concatenate([high + spare, negative_low + spare, width, width])
    return LimitRows.of(Kind.HISTORY_RANGE, matrix, bounds, matrix @ np.eye(len(first.given))[first.origins])


def _mode_form(mode: Extended, centre: Array, ranges: LimitRows) -> ModeForm:
    if (mode.limits.slack(centre) <= 0).any() or (ranges.slack(centre) <= 0).any():
        raise ModelError("the steady state of a mode lies outside its limits")
    limits, ranges = mode.limits.about(centre), ranges.about(centre)
    rows, size = LimitRows.stacked([limits, ranges]), len(mode.A)
    on_state, on_move = rows.matrix[:, :size], rows.matrix[:, size:]
    has_state, has_move = on_state.any(axis=1), on_move.any(axis=1)
    arrives = _limits_the_next_state(mode, rows) & has_move
    coupled = rows.matrix[has_state & has_move & ~arrives]
    K, P = mode.lqr
    return ModeForm(
        source=mode,
        centre=centre[:size],
        rest=centre[size:],
        A=mode.A,
        B=mode.B,
        K=K,
        P=P,
        X=Body(on_state[~has_move]).reduced(),
        U=Body(on_move[~has_state]).reduced(),
        arrival=_arrival_rows(mode, on_state[arrives], ranges),
        coupled=coupled[needed_rows(coupled)] if len(coupled) else coupled,
        limits=limits,
        ranges=ranges,
        drift=drift_at(mode, centre) if mode.is_brief else np.zeros(size),
    )


def _limits_the_next_state(mode: Extended, rows: LimitRows) -> np.ndarray:
    """A limit on rated inputs alone is one on the next state, which stores them. That keeps the quick ``Pre``."""
    states = len(mode.model.A)
    stored = [states + index for index in mode.rated if index not in mode.model.idle]
    return rows.are(Kind.INPUT, Kind.INPUT_RANGE) & ~np.delete(rows.normals, stored, axis=1).any(axis=1)


def _arrival_rows(mode: Extended, rows: Array, ranges: LimitRows) -> Array:
    """Every mode's ``X`` has the same bounds on the past inputs, so a row that these imply is spare."""
    if not len(rows):
        return rows
    states, size = len(mode.model.A), len(mode.A)
    history = ranges.only(Kind.HISTORY_RANGE).matrix[:, states:size]
    rows = rows[Body(history[history.any(axis=1)]).support(rows[:, states:]) > 1 + tolerances.ROUNDING]
    return rows[needed_rows(rows)] if len(rows) else rows
