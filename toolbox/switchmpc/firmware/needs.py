"""The most room and work that any part of a design's tables asks for."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..online.engine import Engine
from ..online.prediction import Prediction
from ..online.problem import Block
from ..online.targets import Targets
from . import work
from .backups import Route
from .observer_tables import observer_sizes
from .rows import Written

# Of the tables that read a reference, in a step that looks for a target under loads twice.
_MOST_READINGS = 6


class Reserves(NamedTuple):
    """The work of what any step does, of the shortest plan, of clipping an input, and of a step that meets no limit."""

    fixed: int
    shortest: int
    clipping: int
    easy: int


def slack_of(prediction: Prediction) -> int:
    """Its place among the variables."""
    return len(prediction.cost.steps) * prediction.mode.B.shape[1] + prediction.detour.shape[1]


class Needs:
    """It is told of each part as that is written. ``sizes`` are those of the workspace's arrays."""

    def __init__(self, engine: Engine, outputs: int) -> None:
        self._engine, form = engine, engine.form
        counts = [len(engine.problems.steady_states(mode).spent) for mode in range(len(form.modes)) if engine.tracks]
        choices = max(form.n_inputs if engine.filters else max(counts, default=1), 1)
        self.sizes = {"SIZE": form.size, "CHOICES": choices, "VARIABLES": max(choices, form.n_inputs)}
        self.sizes |= {"STEPS": 1, "POINT": 1, "SUSPECTS": self.sizes["VARIABLES"], "HIDDEN_PLANS": 1, "BACKUP": 1}
        self.sizes |= {"WISH": max(form.n_states, outputs)} | observer_sizes(engine)
        self._work = dict.fromkeys(
            ("keeping", "turning", "tables", "reading", "shortest", "clipping", "scan", "target"), 0
        )

    @property
    def reserves(self) -> Reserves:
        sizes, found = self.sizes, self._work
        memory = sizes["DEPTH"] * self._engine.form.n_inputs + sizes["QUEUE"] + sizes["PARAMETERS"]
        memory += 2 * sizes["OBSERVED"]
        remembering = 2 * work.CALL * sizes["VARIABLES"]
        keeping = found["keeping"] * (1 + self._engine.filters)
        matrices = (found["tables"], _MOST_READINGS * found["reading"], found["turning"], keeping, remembering)
        fixed = work.of_any_step(self._engine, sizes["CHOICES"], sizes["WISH"], memory, matrices)
        return Reserves(fixed, found["shortest"], found["clipping"], found["scan"] + found["target"])

    def room(self, **sizes: int) -> None:
        for name, size in sizes.items():
            self.sizes[name] = max(self.sizes[name], size)

    def _takes(self, name: str, instructions: int) -> None:
        self._work[name] = max(self._work[name], instructions)

    def of_problem(self, prediction: Prediction, blocks: Sequence[tuple[Block, Written]], is_shortest: bool) -> None:
        steps = len(prediction.cost.steps)
        # The slack has its place in every problem, as the least level needs it.
        variables = slack_of(prediction) + 1 + sum(block.hidden for block, _ in blocks)
        plans, suspects, finding = 0, 2 * steps, 3 * work.of_run(prediction)
        for block, written in blocks:
            length = block.stop - block.first
            plans += length * bool(block.hidden)
            suspects += length * written.count
            finding += length * (written.work + 4 * work.CALL * written.count)
        self.room(VARIABLES=variables, STEPS=steps, SUSPECTS=max(suspects, variables), HIDDEN_PLANS=plans)
        self._takes("scan", finding)
        self._takes("shortest", work.of_solve(variables, finding) * is_shortest)

    def of_backup(self, prediction: Prediction, keeping: Array, unfolding: Array | None) -> None:
        kept = len(prediction.cost.steps) + 1 if unfolding is None else 1
        later = np.empty((0, 1)) if unfolding is None else np.vstack(list(unfolding))
        numbers, points = kept * len(keeping) + len(later), (kept + 1) * max(keeping.shape[1], later.shape[1])
        entries = kept * np.count_nonzero(keeping) + np.count_nonzero(later) + numbers + 4 * points
        self.room(BACKUP=numbers, POINT=keeping.shape[1])
        self._takes("keeping", work.of_matrix(numbers + 20 * kept, entries) + work.of_run(prediction))

    def of_route(self, route: Route) -> None:
        for turn in filter(None, route.turns):
            self.room(BACKUP=len(turn.lines), POINT=turn.lines.shape[1])
            self._takes("turning", work.of_matrix(len(turn.lines), np.count_nonzero(turn.lines) + route.width))

    def of_targets(self, finder: Targets) -> int:
        """Return the work of finding a broken row."""
        rows, count = len(finder.rows) * (1 + self._engine.design.predicts_loads), finder.split.shape[1]
        entries = sum(map(np.count_nonzero, (finder.bounds, finder.rows, finder.on_parameters)))
        finding = work.of_matrix(rows + 10 * count + 20, entries + 2 * count**2)
        self._takes("target", work.of_solve(len(finder.decides) + len(finder.tie), finding))
        self._takes(
            "reading", sum(work.of_matrix(len(each), np.count_nonzero(each)) for each in (finder.reads, finder.metric))
        )
        return finding

    def of_mode(self, index: int, input_limits: Sequence[Written], products: int) -> None:
        """``products`` is the work of one product with each table that a step may use without asking."""
        form = self._engine.form
        finding = sum(each.work for each in input_limits) + 12 * work.CALL
        gauging = (len(form.modes[index].state_limits) + 2 * form.size) * work.of_row(form.size)
        self._takes("clipping", 2 * work.of_solve(form.n_inputs, finding))
        self._takes("tables", 2 * (products + gauging))
