"""Cores: invariant sets from which fixed gains keep the limits under all switching. They take LPs alone.

A core is the intersection of the limits, each passed back along every walk of the graph. Rows wait in a queue, the
earliest first. Those of a batch that cut the set are added, the deepest first, and passed further back.
"""

from collections.abc import Callable
from functools import partial
from heapq import heappop, heappush
from itertools import count
from typing import NamedTuple

import numpy as np

from .. import limits, tolerances
from ..arrays import Array
from ..errors import CollapseError, ComplexityError
from ..form.graph import Switch
from ..form.lqr import rescaled, through_powers
from ..geometry.body import Body, tightened_rows
from ..geometry.mirror import is_mirrored, one_half
from ..progress import Progress
from .budget import Budget
from .cutting import Core
from .disturbance import FILLED, worst_effect
from .loops import SwitchedLoop, Way

_BATCH = 48
_FEW_ROWS = 300
# A core may take in this many times as many rows as it may keep.
_TURNOVER = 4
_PAST_THE_PEAK = 0.85
_LOOSE = 4.0


class Room(NamedTuple):
    """The rows that a core may have until the end of its search is in sight.

    Most rows that wait will be added. A search that ``counts_waiting`` ones gives up the sooner, the faster it grows.
    """

    rows: int
    counts_waiting: bool = False


def core_sets(loop: SwitchedLoop, contraction: float, tightening: float, room: Room, budget: Budget) -> list[Body]:
    """Return for each mode that has reached its entry states from which the loop keeps its limits.

    The set of a lasting mode is invariant. That of a brief one is for its entry, and keeps the limits from there. A
    switch to mode ``n``, after any wait that the graph allows, takes the set over ``contraction`` into that of ``n`` by
    its entry. A row that is added is tightened by ``tightening`` a step, which makes its near twins
    redundant.
    """
    return _Search(loop, contraction, tightening).run(room, budget)


class _Waiting(NamedTuple):
    """A row that is a limit ``time`` steps ahead, of which ``steps`` have passed since its parent was tightened."""

    time: int
    order: int
    steps: int
    row: Array


class _Search:
    """All rows are in the loop's units."""

    def __init__(self, loop: SwitchedLoop, contraction: float, tightening: float) -> None:
        self._loop, self._contraction, self._tightening = loop, contraction, tightening
        self._unit = unit = loop.unit
        self._moving = np.arange(len(unit)) < len(unit) - loop.constants
        self._maps = [rescaled(matrix, unit, unit) for matrix in loop.maps]
        self._limits = [rows * unit for rows in loop.rows]
        mirrored = not (loop.ways or loop.own_use) and all(map(is_mirrored, self._limits))
        mirrored = mirrored and all(W.is_mirrored for W in loop.disturbances)
        if mirrored:
            self._limits = list(map(one_half, self._limits))
        self._cores = [Core(rows, box / unit, mirrored) for rows, box in zip(self._limits, loop.boxes, strict=True)]
        # At its entry a brief mode may be over, so its limits need not hold. Its core starts from a loose box instead.
        box = _LOOSE * np.max(loop.boxes, axis=0) / unit
        for mode in loop.graph.brief_modes:
            self._cores[mode] = Core(
                np.vstack([np.diag(sign / box) for sign in (1, -1)[: 2 - mirrored]]), box, mirrored
            )
        self._arrivals = [[each for each in loop.graph.switches if each.target == mode] for mode in loop.graph.modes]
        self._queues: list[list[_Waiting]] = [[] for _ in loop.maps]
        self._order = count()

    def run(self, room: Room, budget: Budget) -> list[Body]:
        for mode, core in enumerate(self._cores):
            self._pass_back(core.rows, mode, np.zeros(len(core.rows), dtype=int))
            self._keep_limits_while_dwelling(mode)
            self._keep_limits_while_waiting(mode)
        steepest = max(np.abs(rows).max() for rows in self._limits) / tolerances.COLLAPSE
        total = busiest = 0
        with Progress("cores", "batch") as progress:
            while any(self._queues):
                # The earliest rows come first, as they cut the most.
                mode = min((own[0].time, index) for index, own in enumerate(self._queues) if own)[1]
                core = self._cores[mode]
                added, times = self._cut_with_a_batch(mode, budget)
                total += len(added)
                # Once fewer and fewer rows are waiting, the end is in sight, and worth more rows.
                backlog = sum(map(len, self._queues))
                busiest = max(busiest, backlog)
                is_ending = backlog < _PAST_THE_PEAK * busiest and room.rows > 2 * _FEW_ROWS
                most = limits.CORE_ROWS if is_ending else room.rows
                rows = len(core.rows)
                if room.counts_waiting and not is_ending:
                    # Long dwell times start with a long queue of mostly redundant rows, so only so many count.
                    rows += min(len(self._queues[mode]), rows // 2)
                if rows > most or total > _TURNOVER * most * len(self._cores):
                    raise ComplexityError(f"an invariant set of linear feedback outgrows the limit of {most} rows")
                if len(added):
                    if np.abs(added).max() > steepest:
                        raise CollapseError("an invariant set of linear feedback shrinks to a point")
                    self._pass_back(added, mode, times)
                progress.tick(f"{len(core.rows)} rows")
        return [Body(core.needed_rows() / self._unit) for core in self._cores]

    def _cut_with_a_batch(self, mode: int, budget: Budget) -> tuple[Array, np.ndarray]:
        """Return the rows that were added, and their times."""
        queue, core = self._queues[mode], self._cores[mode]
        batch = [heappop(queue) for _ in range(min(len(queue), _BATCH))]
        rows = np.array([each.row for each in batch])
        budget.spend_on_cores(len(batch), *core.rows.shape)
        tightened = self._tightened(rows, np.array([each.steps for each in batch]))
        added, undecided = core.cut(rows, tightened)
        for index in undecided:
            heappush(queue, batch[index])
        times = np.array([batch[index].time for index in added], dtype=int)
        if self._loop.constants and added:
            self._keep_constants_clear(mode, tightened[added], times)
        return tightened[added], times

    def _tightened(self, rows: Array, steps: np.ndarray) -> Array:
        """A new row on the constants alone, which has come no step, gets a little room to spare instead."""
        tightened = rows * np.where(self._moving, self._tightening ** steps[:, None], 1.0)
        tightened[steps == 0] /= 1 - tolerances.STEADY_CLEARANCE
        return tightened

    def _keep_constants_clear(self, mode: int, rows: Array, times: np.ndarray) -> None:
        """The constants must leave each row some room, or the search would not end, nor tightening be sound."""
        on_constants = np.where(self._moving, 0.0, rows) / (1 - tolerances.STEADY_CLEARANCE)
        is_needed = rows[:, self._moving].any(axis=1) & on_constants.any(axis=1)
        self._offer(on_constants[is_needed], np.ones(is_needed.sum()), mode, times[is_needed], 0)

    def _offer(self, rows: Array, bounds: Array, mode: int, times: np.ndarray, steps: int) -> None:
        cause = (
            "linear feedback breaks a limit on the way from one mode's steady state to the next one's"
            if self._loop.ways
            else FILLED
        )
        for row, time in zip(tightened_rows(rows, 1 - bounds, cause), times.tolist(), strict=True):
            heappush(self._queues[mode], _Waiting(time, next(self._order), steps, row))

    def _offer_before(
        self, switch: Switch, rows: Array, bounds: Array, times: np.ndarray, steps: int, taken: Callable[[Way], Array]
    ) -> None:
        """Offer rows that have to hold at a switch, after each wait. ``taken`` is what the centre's way takes of them.

        The contraction acts on the state's distance from the steady state, and not on the constants.
        """
        rows, bounds = rows * np.where(self._moving, 1.0, self._contraction), self._contraction * bounds
        waits = self._loop.graph.waits(switch.source)
        for wait in range(waits[-1] + 1):
            if wait in waits:
                way = self._loop.ways.get((switch, wait))
                self._offer(
                    rows, bounds - (0.0 if way is None else taken(way)), switch.source, times + wait, steps + wait
                )
            if wait < waits[-1]:
                rows, bounds = self._a_step_back(rows, bounds, switch.source)

    def _a_step_back(self, rows: Array, bounds: Array, mode: int) -> tuple[Array, Array]:
        """From ``rows @ e ≤ bounds`` after a step to the same before it."""
        return rows @ self._maps[mode], bounds - worst_effect(rows / self._unit, self._loop.disturbance(mode))

    def _a_stay_back(self, rows: Array, mode: int, steps: int) -> tuple[Array, Array]:
        if not self._loop.disturbances:
            return rows @ np.linalg.matrix_power(self._maps[mode], steps), np.ones(len(rows))
        seen = through_powers(rows, self._maps[mode], steps + 1)
        losses = worst_effect(seen[:-1].reshape(-1, len(self._unit)) / self._unit, self._loop.disturbance(mode))
        return seen[-1], 1 - losses.reshape(steps, len(rows)).sum(axis=0)

    def _pass_back(self, rows: Array, mode: int, times: np.ndarray) -> None:
        """Offer new rows of a core to the core itself a step earlier, and to those that may come before it."""
        if not self._loop.graph.is_brief(mode):
            self._offer(*self._a_step_back(rows, np.ones(len(rows)), mode), mode, times + 1, 1)
        if not self._arrivals[mode]:
            return
        stay = self._arrivals[mode][0].stay
        before, bounds = self._a_stay_back(rows, mode, stay)
        for switch in self._arrivals[mode]:
            self._offer_before(switch, before, bounds, times + stay, stay, lambda way: rows @ (way.end / self._unit))

    def _keep_limits_while_dwelling(self, mode: int) -> None:
        rows, bounds = self._limits[mode], np.ones(len(self._limits[mode]))
        for time in range(max((switch.stay for switch in self._arrivals[mode]), default=0)):
            for switch in self._arrivals[mode]:
                self._offer_before(switch, rows, bounds, np.full(len(rows), time), 1, partial(Way.use_at, step=time))
            rows, bounds = self._a_step_back(rows, bounds, mode)

    def _keep_limits_while_waiting(self, mode: int) -> None:
        """For a brief mode, from its entry to its longest stay."""
        rows, bounds = self._limits[mode], np.ones(len(self._limits[mode]))
        for wait in self._loop.graph.waits(mode)[:-1] if self._loop.graph.is_brief(mode) else ():
            self._offer(rows, bounds - self._loop.use_after_entry(mode, wait), mode, np.full(len(rows), wait), 1)
            rows, bounds = self._a_step_back(rows, bounds, mode)
