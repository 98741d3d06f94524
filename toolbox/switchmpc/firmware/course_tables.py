"""The sets and costs of plans along a course, as the tables of ``c/types.c``. The C puts each plan together itself."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .. import tolerances
from ..form.course import Place, course_from
from ..online.blocks import Block
from ..online.course_costs import CourseStage
from ..online.course_sets import ModeSets, Tick
from ..online.engine import Engine
from ..online.qp import QP, LqrPlan
from ..online.safety import one_step
from . import work
from .constraint_tables import ConstraintTables
from .needs import Needs, Task
from .pool import NULL, Fields, Pool
from .problem_tables import ProblemTables


class CourseTables:
    """A filter's plans have one step, and need only the sets."""

    def __init__(
        self,
        engine: Engine,
        pool: Pool,
        constraints: ConstraintTables,
        problems: ProblemTables,
        needs: Needs,
        preview: int,
    ) -> None:
        self._engine, self._book, self._form = engine, engine.store.courses, engine.form
        self._pool, self._constraints, self._problems, self._needs = pool, constraints, problems, needs
        self._is_filter, self._aim_work = engine.options.is_filter, 0
        self._steps = 1 if self._is_filter else self._book.steps
        if not self._is_filter:
            known = 1 + self._form.plant.mode_delay + preview + engine.design.observer.load_lags
            needs.reserve(PLACES=max(2 * self._steps, known) + 1)

    @property
    def counts(self) -> dict[str, int]:
        counts = {
            "NOTICE_IN_SETS": self._form.graph.notice,
            "SETS_NEED_COURSES": self._form.graph.has_clocks,
            "COURSE_STEPS": self._steps,
            "COURSE_SIGHT": self._book.sight,
        }
        return counts | {"PLACE_WORK": self._place_work, "AIM_WORK": self._aim_work}

    @property
    def _place_work(self) -> int:
        return 4 * work.CALL

    def clock_sets(self, sets: ModeSets, mode: int, hard_blocks: int, has_backups: bool) -> str:
        graph, pool = self._form.graph, self._pool
        by_age = [Tick(None, age) for age in range(1, sets.last_age + 1)]
        if self._is_filter and not graph.is_brief(mode):
            by_age = []
        countdowns = {later: [Tick(later, left) for left in range(sets.notice)] for later in graph.followers(mode)}
        states = sets.state_limits if self._book.needs_state_limits and not self._is_filter else None
        for tick in (*by_age, *(each for ticks in countdowns.values() for each in ticks)):
            self._reserve(sets, tick, hard_blocks, has_backups)
        return pool.struct(
            "clock_sets",
            start=pool.structs("aged", [self._problems.written(self._start(mode)).fields]),
            move_limits=self._constraints.written(sets.move_limits).name,
            state_limits=NULL if states is None or not len(states.rows.H) else self._constraints.written(states).name,
            by_age=self._ticks(sets, by_age),
            countdowns=pool.structs(
                "countdown", [{"ticks": self._ticks(sets, countdowns.get(n, ()))} for n in graph.modes]
            ),
            notice=sets.notice,
            last_age=sets.last_age,
        )

    def _start(self, mode: int) -> QP:
        if self._is_filter:
            prediction, blocks = one_step(self._form.modes[mode]), []
        else:
            prediction = self._book.prediction(course_from(self._form.graph, Place(mode, 0, None), 1))
            blocks = [self._book.margin_cap]
        return QP(prediction, blocks, LqrPlan(prediction))

    def _ticks(self, sets: ModeSets, ticks: Sequence[Tick]) -> str:
        entries: list[Fields] = []
        for tick in ticks:
            first = [self._problems.block(block) for block in sets.first_blocks(tick)]
            later = None if self._is_filter else sets.for_a_later_step(tick)
            name = NULL if later is None else self._constraints.written(later).name
            entries.append({"first": self._pool.structs("block", first), "first_count": len(first), "later": name})
        return self._pool.structs("tick", entries)

    def _reserve(self, sets: ModeSets, tick: Tick, hard_blocks: int, has_backups: bool) -> None:
        """Tell the needs of a plan that starts with this set. Each later step has at most three blocks of its own."""
        needs, steps, dimensions = self._needs, self._steps, self._needs.dimensions
        first: list[Block] = sets.first_blocks(tick)
        written = [self._constraints.written(block.constraint) for block in first]
        hidden, parts = sum(block.variables for block in first), sum(each.parts for each in written)
        head = 1 + steps * dimensions.inputs
        needs.reserve(HEAD=head, VARIABLES=head + hidden, STEPS=steps, KNOTS=len(first[0].knots))
        needs.reserve(BLOCKS=1 + 3 * steps + len(first) + hard_blocks, SUSPECTS=steps + parts)
        if has_backups:
            needs.reserve(BACKUP_STEPS=2)
            needs.takes(Task.KEEPING_A_BACKUP, 4 * dimensions.step_work + 8 * work.CALL)
        if has_backups and self._form.graph.has_clocks:
            scan = sum(
                each.work + dimensions.point_work for each in (*written, self._constraints.written(sets.move_limits))
            )
            finding = scan + 2 * dimensions.point_work + 8 * (dimensions.step_work + work.CALL)
            path = 0 if self._is_filter else (steps + 2) * (self._place_work + self._aim_work)
            needs.reserve(SPARE=1 + dimensions.inputs)
            needs.takes(Task.SHORTEST_PLAN, 2 * path + work.of_solve(1 + dimensions.inputs, finding))
            needs.takes(Task.EASY_PLAN, 3 * path + steps * (scan + dimensions.step_work) + 20 * work.CALL)

    def costs(self, index: int, with_outputs: bool) -> str:
        pool, costs, graph = self._pool, self._book.costs, self._form.graph
        before = {later: costs.before(index, later, self._steps) for later in graph.followers(index)}
        staying = [] if graph.is_brief(index) else [costs.at(Place(index, 0, None))]
        return pool.struct(
            "course_table",
            staying=self._stages(staying),
            approaches=pool.structs(
                "approach_table", [{"stages": self._stages(before.get(n, ()))} for n in graph.modes]
            ),
            state_aim=self._aim(index, False),
            output_aim=self._aim(index, True) if with_outputs else NULL,
            drift=pool.reals(self._form.modes[index].drift),
            default_reference=pool.reals(self._book.default_references[index]),
            farthest_drift=pool.reals(pool.tolerance("FARTHEST_WANTED") * self._form.unit),
        )

    def _stages(self, stages: Sequence[CourseStage]) -> str:
        pool, dearest, entries = self._pool, self._book.costs.dearest, list[Fields]()
        for stage, after, _, answer in stages:
            scales = np.sqrt(dearest / np.maximum(stage.weights, tolerances.LEAST_WEIGHT * dearest))
            own = pool.struct(
                "stage", gain=pool.reals(stage.gain), factor=pool.reals(stage.factor), scales=pool.reals(scales)
            )
            entries.append({"own": own, "after": pool.reals(after), "answer": pool.reals(answer)})
        return pool.structs("course_stage", entries)

    def _aim(self, index: int, of_outputs: bool) -> str:
        pool, aim, needs = self._pool, self._book.aim(index, of_outputs), self._needs
        dimensions, parameters = needs.dimensions, needs.sizes["PARAMETERS"]
        of_aim = work.of_product(aim.matrix) + 2 * work.of_product(aim.reads) + 8 * work.CALL
        of_aim += work.ENTRY * (8 * dimensions.pair + 6 * len(aim.reads))
        of_aim += work.of_matrix(2 * dimensions.size + 2 * parameters, (dimensions.size + 1) * parameters) * (
            parameters > 1
        )
        of_pass = 2 * dimensions.step_work + work.of_dense(dimensions.pair + dimensions.inputs, dimensions.size)
        self._aim_work = max(self._aim_work, of_aim + of_pass)
        needs.takes(Task.AIM, of_aim + of_pass)
        farthest, largest = pool.tolerance("FARTHEST_WANTED") * aim.sizes, np.finfo(np.float32).max
        return pool.struct(
            "aim_table",
            matrix=pool.sparse(aim.matrix),
            reads=pool.sparse(aim.reads),
            centre=pool.reals(aim.centre),
            lowest=pool.reals(np.maximum(aim.ends[0], -farthest)),
            highest=pool.reals(np.minimum(aim.ends[1], farthest)),
            allowed=pool.reals(np.where(aim.is_seen, pool.tolerance("CONSTRAINT") * aim.sizes, largest)),
        )
