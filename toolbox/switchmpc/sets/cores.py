"""Cores: the sets from which fixed gains keep the limits under all switching. They take LPs alone."""

from collections.abc import Sequence
from heapq import heappop, heappush
from itertools import count

import numpy as np
from scipy.spatial import cKDTree

from .. import limits, tolerances
from ..arrays import Array
from ..errors import CollapseError, ComplexityError
from ..form.lqr import rescaled, spectral_radius
from ..form.standard import Form
from ..geometry.body import Body, tightened_rows
from ..geometry.lp import supports
from ..progress import Progress
from .cycles import worst_cycle
from .disturbance import FILLED, Disturbance
from .transfers import Transfers, way

_BATCH = 48
_FEW_ROWS = 300
# A core may take in this many times as many rows as it may keep.
_TURNOVER = 4
_PAST_THE_PEAK = 0.85
_MOST_STATES_TIDIED = 8
_CLEAR_OF_THE_SET = 1.01


def slowest_decay(form: Form, gains: Sequence[Array], contraction: float) -> float:
    """The worst factor a step that was found for the loops, with each switch charged its contraction."""
    maps = [mode.A + mode.B @ gain for mode, gain in zip(form.modes, gains, strict=True)]
    decay = max(map(spectral_radius, maps))
    if not any(form.successors):
        return decay
    cycle, radius = worst_cycle(maps, form.entries, form.successors, form.unit, rough=True)
    if not cycle:
        return decay
    return max(decay, (radius / contraction ** len(cycle)) ** (1 / sum(steps for _, steps in cycle)))


class _Core:
    """One mode's set while it is being cut, in units. With ``mirrored``, each row stands for its negative too."""

    def __init__(self, rows: Array, box: Array, mirrored: bool) -> None:
        self.rows, self._box, self._mirrored = rows, 2 * box, mirrored
        self._measure()

    def _measure(self) -> None:
        """Shrink the box, which must never touch the set."""
        axes = np.eye(len(self._box))
        ends = supports(self.rows, self._box, np.vstack([axes, -axes]), mirrored=self._mirrored).values
        self._box, self._measured_at = _CLEAR_OF_THE_SET * np.maximum(*np.split(ends, 2)), len(self.rows)

    def cut(self, rows: Array, factors: Array) -> tuple[list[int], list[int]]:
        """Add the rows that cut the set, each times its factor. Return them, and those that need another look."""
        values, points = supports(self.rows, self._box, rows, 1.0, mirrored=self._mirrored)
        tightened = rows * factors[:, None]
        use = np.abs(points @ tightened.T) if self._mirrored else points @ tightened.T
        added: list[int] = []
        undecided: list[int] = []
        for index in np.flatnonzero(values > 1 + tolerances.RANK).tolist():
            # The point that showed this row to be needed may be gone, if a row before it was added.
            (undecided if added and use[index, added].max() > 1 else added).append(index)
        if len(self.rows) > 2 * self._measured_at:
            # Early rows are often redundant by now. In many dimensions, finding them costs more than it saves.
            if len(self.rows) > _FEW_ROWS and len(self._box) <= _MOST_STATES_TIDIED:
                self._prune()
            self._measure()
        self.rows = np.vstack([self.rows, tightened[added]])
        return added, undecided

    def _prune(self) -> None:
        """Rows that the others keep clear of can all go at once."""
        rows, clear = self.rows, 1 - tolerances.INCLUSION
        own = np.arange(len(rows))
        self.rows = rows[supports(rows, self._box, rows, clear, mirrored=self._mirrored, without=own).values > clear]

    def needed_rows(self) -> Array:
        self._prune()
        return np.vstack([self.rows, -self.rows]) if self._mirrored else self.rows


def core_sets(
    form: Form,
    gains: Sequence[Array],
    contraction: float,
    disturbances: Sequence[Disturbance] = (),
    tightening: float = 1.0,
    most_rows: int = limits.CORE_ROWS,
    transfers: Transfers | None = None,
) -> list[Body]:
    """For each mode whose dwell time has run out, states from which ``v = gain @ z`` keeps the limits.

    Each set is invariant in its mode. A switch to mode ``n`` and its dwell time take the set over ``contraction``
    into that of ``n``. A row that is added is tightened by ``tightening`` a step, which makes its near twins
    redundant.
    """
    unit, modes = form.unit, range(len(form.modes))
    maps = [rescaled(mode.A + mode.B @ gain, unit, unit) for mode, gain in zip(form.modes, gains, strict=True)]
    allowed = [mode.admissible(gain).H * unit for mode, gain in zip(form.modes, gains, strict=True)]
    mirrored = form.shares_centre and all(map(_is_mirrored, allowed)) and all(W.is_mirrored for W in disturbances)
    if mirrored:
        allowed = [rows[rows @ np.exp(np.cos(np.arange(len(unit)))) >= 0] for rows in allowed]
    sources = [[m for m in modes if n in form.successors[m]] for n in modes]
    stays = [np.linalg.matrix_power(maps[n], form.entries[n]) for n in modes]
    steepest = max(np.abs(rows).max() for rows in allowed) / tolerances.COLLAPSE

    def a_step_back(rows: Array, room: Array, mode: int) -> tuple[Array, Array]:
        """From ``rows @ z ≤ room`` after a step to the same before it."""
        return rows @ maps[mode], room - (disturbances[mode].support(rows / unit) if disturbances else 0.0)

    def a_stay_back(rows: Array, mode: int) -> tuple[Array, Array]:
        room = np.ones(len(rows))
        if not disturbances:
            return rows @ stays[mode], room
        for _ in range(form.entries[mode]):
            rows, room = a_step_back(rows, room, mode)
        return rows, room

    # After each switch, the centre's own way: the use of the limits at each step, and where it ends.
    ways = {
        (m, n): _way_of_the_centre(form, m, n, gains[n], (transfers or {}).get((m, n)))
        for n in modes
        for m in sources[n]
        if form.shift(m, n).any()
    }
    cause = "the gains break a limit as the centre moves" if ways else FILLED

    waiting: list[list[tuple[int, int, int, Array]]] = [[] for _ in modes]
    order = count()

    def offer(rows: Array, room: Array, mode: int, times: np.ndarray, steps: int) -> None:
        for row, time in zip(tightened_rows(rows, 1 - room, cause), times.tolist(), strict=True):
            heappush(waiting[mode], (time, next(order), steps, row))

    def pass_on(rows: Array, mode: int, times: np.ndarray) -> None:
        offer(*a_step_back(rows, np.ones(len(rows)), mode), mode, times + 1, 1)
        before, room = a_stay_back(rows, mode) if sources[mode] else (rows, times)
        for source in sources[mode]:
            taken = rows @ (ways[source, mode][1] / unit) if (source, mode) in ways else 0.0
            offer(before, contraction * room - taken, source, times + form.entries[mode], form.entries[mode])

    cores = [_Core(rows, mode.X.extent / unit, mirrored) for rows, mode in zip(allowed, form.modes, strict=True)]
    for mode, rows in enumerate(allowed):
        pass_on(rows, mode, np.zeros(len(rows), dtype=int))
        room = np.ones(len(rows))
        for time in range(form.entries[mode] if sources[mode] else 0):
            for source in sources[mode]:
                taken = ways[source, mode][0][time] if (source, mode) in ways else 0.0
                offer(rows, contraction * room - taken, source, np.full(len(rows), time), 1)
            rows, room = a_step_back(rows, room, mode)
    total = busiest = 0
    with Progress("cores", "batch") as progress:
        while any(waiting):
            # The earliest rows come first, as they cut the most.
            mode = min((own[0][0], index) for index, own in enumerate(waiting) if own)[1]
            batch = [heappop(waiting[mode]) for _ in range(min(len(waiting[mode]), _BATCH))]
            times, _, steps, rows = map(np.array, zip(*batch, strict=True))
            added, undecided = cores[mode].cut(rows, tightening**steps)
            for index in undecided:
                heappush(waiting[mode], batch[index])
            total += len(added)
            # Once fewer and fewer rows are waiting, the end is in sight, and worth more rows.
            busiest = max(busiest, backlog := sum(map(len, waiting)))
            most = limits.CORE_ROWS if backlog < _PAST_THE_PEAK * busiest and most_rows > 2 * _FEW_ROWS else most_rows
            if len(cores[mode].rows) > most or total > _TURNOVER * most * len(cores):
                raise ComplexityError(f"a core outgrows the limit of {most} rows")
            if added:
                if np.abs(rows[added]).max() > steepest:
                    raise CollapseError("a core shrinks to its centre")
                pass_on(cores[mode].rows[-len(added) :], mode, times[added])
            progress.tick(f"{len(cores[mode].rows)} rows")
    return [Body(core.needed_rows() / unit) for core in cores]


def _way_of_the_centre(form: Form, source: int, mode: int, gain: Array, inputs: Array | None) -> tuple[Array, Array]:
    own = form.modes[mode]
    pairs, end = way(own, form.shift(source, mode), form.entries[mode], gain, inputs)
    return pairs @ own.all_rows.T, end


def _is_mirrored(rows: Array) -> bool:
    """Whether each row has its negative. The halves that are kept then differ from the others by rounding alone."""
    return bool(cKDTree(rows).query(-rows)[0].max() <= tolerances.ROUNDING * np.abs(rows).max())
