"""A design as the tables that ``c/types.c`` declares."""

from __future__ import annotations

from collections.abc import Callable
from enum import Enum, auto
from functools import partial
from math import lcm

import numpy as np

from ..arrays import Array
from ..form.course import likeliest_successor
from ..form.loads import input_rows, load_response
from ..form.walks import switch_matrix
from ..online.calm import calm_region
from ..online.engine import Engine
from ..online.layouts import ExactLayout
from ..online.qp import QP
from ..online.safety import farthest_wanted, one_step
from ..online.store import Phase
from ..online.targets import holding_gain
from ..sets.artificial import Loads
from ..sets.disturbance import worst_effect
from ..sets.funnel import Funnel
from ..sets.plans import Plans
from . import work
from .constraint_tables import ConstraintTables
from .course_tables import CourseTables
from .dynamics import Pattern
from .needs import Needs, Task
from .observer_tables import observer_table
from .pool import NULL, Fields, Pool, array_text
from .problem_tables import ProblemTables
from .target_tables import preview_table, target_table


class Backups(Enum):
    """What a step falls back on when its budget has run out."""

    NONE = auto()
    # On exact sets, the shortest plans end in the sets that are stored anyway.
    STORED_SETS = auto()
    # They have one step, at the price of more sets.
    EVERY_SET = auto()


class Tables:
    """``text`` is the C, and ``needs`` the room and the work that it asks for."""

    def __init__(self, engine: Engine, single: bool, backups: Backups, preview: int) -> None:
        self._engine, self._design, self._backups, self.preview = engine, engine.design, backups, preview
        self.follows_references = engine.design.parts.follows_references and not engine.options.is_filter
        self.outputs = engine.form.plant.n_outputs if self.follows_references else 0
        self.pattern = Pattern.of(engine.form)
        self.pool, self.needs = Pool(single), Needs(engine, self._dimensions())
        self._constraints = ConstraintTables(self.pool, self.needs)
        self._problems = ProblemTables(self.pool, self._constraints, self.needs)
        # With no clocks, courses only serve early announcements. They then come with the room for a preview.
        has_no_backup = backups is not Backups.NONE and not engine.design.parts.has_exact_sets
        looks_ahead = engine.graph.has_clocks or (bool(preview) and engine.graph.can_switch)
        self.has_clocks = engine.form.graph.has_clocks or (
            self.follows_references and looks_ahead and not has_no_backup
        )
        self.has_courses = self.has_clocks and self.follows_references
        if self.has_clocks:
            self.courses = CourseTables(engine, self.pool, self._constraints, self._problems, self.needs, preview)
        # A multiple of the periods with which the funnels' problems repeat.
        self.common_period = 1
        self.dwell_rows = len(engine.graph.dwell_table)
        self.text = self._text()
        # A guess at the active rows takes the place of the suspects.
        self.needs.reserve(SUSPECTS=self.needs.sizes["VARIABLES"])

    def _dimensions(self) -> work.Dimensions:
        engine, form = self._engine, self._design.form
        coordinates = [form.n_inputs]
        for mode in form.graph.modes if self.follows_references else ():
            steady = engine.store.layout(Phase.TRACKING, 0, mode).steady
            coordinates.append(0 if steady is None else steady.places.total)
        funnels = (*self._design.sets.for_references, *self._design.sets.outermost)
        joins = [funnel.sets.join for funnel in funnels if isinstance(funnel.sets, Plans)]
        joined = max([1, *(join.width for join in joins)])
        in_cores = max([0, *(join.in_cores for join in joins)])
        return work.Dimensions(form.size, form.n_inputs, max(coordinates), joined, in_cores, self.pattern.entries)

    def _text(self) -> str:
        pool, form, plant = self.pool, self._design.form, self._design.form.plant
        # The costs come first, as the work that the sets reserve includes theirs.
        self._costs = [self._course_costs(mode) for mode in form.graph.modes]
        families = self._filter_families() if self._engine.options.is_filter else self._controller_families()
        pointers = {
            "plant_mode *const plant_modes": pool.structs("plant_mode", list(map(self._mode, form.graph.modes)))
        }
        inputs, ages = form.modes[0].source.stored
        # Where each entry of z is found among the state and the past inputs.
        places = [*range(form.n_states), *(form.n_states + inputs + (ages - 1) * form.n_inputs)]
        pointers["int *const place_of"] = pool.integers("int", places)
        if self._design.parts.has_observer:
            pointers["int *const measured_loads"] = pool.integers("int", plant.measured_loads or [0])

        # For transfer functions, the outputs stand for the states.
        showing, unshowing = plant.shown(np.eye(form.n_states)).T, plant.unshown(np.eye(plant.n_shown)).T
        pointers["sparse *const showing"] = pool.sparse(showing) if plant.hides_states else NULL
        if not self._engine.options.is_filter:
            pointers["sparse *const unshowing"] = pool.sparse(unshowing) if plant.hides_states else NULL
            pointers["real *const contractions"] = pool.reals(
                np.array([rung.contraction for rung in self._design.rungs])
            )
            pointers["real *const state_unit"] = pool.reals(form.unit)
        lines = [f"static const {declared} = {value};" for declared, value in pointers.items()]
        return "\n".join([pool.text(), *lines, array_text("funnel *const", "families", families)])

    def _course_costs(self, mode: int) -> str:
        with_outputs = bool(self.outputs) and not self._design.form.plant.hides_states
        return self.courses.costs(mode, with_outputs) if self.has_courses else NULL

    def _clock_sets(self, funnels: tuple[Funnel, ...], layout: ExactLayout) -> str:
        if not self.has_clocks:
            return NULL
        sets, has_backups = self._engine.store.courses.sets(funnels)[layout.index], self._backups is not Backups.NONE
        return self.courses.clock_sets(sets, layout.index, len(layout.input_rows), has_backups)

    def _controller_families(self) -> list[str]:
        """Return the funnels of the first interval, those for references, and those of each rung."""
        parts, modes = self._design.parts, self._design.graph.modes

        def family(phase: Phase, rung: int = 0) -> str:
            return self.pool.structs("funnel", [self._controller_funnel(phase, rung, mode) for mode in modes])

        opening = family(Phase.OPENING) if parts.has_opening else NULL
        tracking = family(Phase.TRACKING) if parts.follows_references else NULL
        # The code names the first rung even where it never gets there.
        rungs = [family(Phase.REGULATING, rung) for rung in range(parts.rungs)] or [NULL]
        return [opening, tracking, *rungs]

    def _filter_families(self) -> list[str]:
        policy, families = self._engine.policy, []
        for switches in (0, 1):
            layouts = [policy.layout(mode, switches) for mode in self._design.graph.modes]
            is_shortest = self._design.parts.has_exact_sets
            funnels = [self._funnel(own, partial(policy.qp, own), policy.last_age(own), is_shortest) for own in layouts]
            clocks = [{"clocks": self._clock_sets(self._design.outermost(1), own)} for own in layouts]
            families.append(
                self.pool.structs("funnel", [{**own, **more} for own, more in zip(funnels, clocks, strict=True)])
            )
        return [families[0], NULL, families[1]]

    def _controller_funnel(self, phase: Phase, rung: int, mode: int) -> Fields:
        design, layout = self._design, self._engine.store.layout(phase, rung, mode)
        own = design.rungs[rung].funnels[mode]
        is_by_domain = phase is Phase.REGULATING and design.parts.has_exact_sets
        fields = dict(self._funnel(layout, layout.qp, layout.last_age, False), period=layout.period)
        fields["gauged"] = self._constraints.polytopes.gauged((own.bodies[0] if is_by_domain else own.terminal).H)
        fields["clocks"] = self._clock_sets(self._engine.store.funnels(phase, rung), layout)
        fields["calm"] = self.pool.reals(calm_region(layout))
        self.common_period = lcm(self.common_period, layout.period)
        if self._backups is not Backups.NONE and design.parts.has_exact_sets and not layout.mode.is_brief:
            fields["shortest"] = self.pool.structs("funnel", [self._shortest_funnel(layout)])
        return fields

    def _shortest_funnel(self, layout: ExactLayout) -> Fields:
        # A terminal set that is not invariant needs the design's own least horizon.
        if self._design.settings.get("terminal") != "dwell-time":
            layout = layout.shortest(1 if self._backups is Backups.EVERY_SET else layout.stride)
        last_age = layout.last_age
        if self._backups is Backups.EVERY_SET:
            # From its holding step on, a set holds all later ones.
            last_age = min(last_age, layout.funnel.holding_step)
        return self._funnel(layout, layout.qp, last_age, True)

    def _funnel(self, layout: ExactLayout, qp_at: Callable[[int], QP], last_age: int, is_shortest: bool) -> Fields:
        problems, needs = [], self.needs
        for age in () if layout.mode.is_brief else range(last_age + 1):
            qp = qp_at(age)
            written = self._problems.written(qp, len(layout.input_rows))
            problems.append(written.fields)
            needs.takes(Task.EASY_PLAN, written.scan_work + 4 * work.ENTRY * written.variables + 20 * work.CALL)
            if self._backups is Backups.NONE:
                continue
            self._note_backup(qp)
            if is_shortest:
                needs.reserve(SPARE=written.variables)
                finding = written.scan_work + 2 * len(qp.prediction.stages) * needs.dimensions.step_work
                needs.takes(Task.SHORTEST_PLAN, work.of_solve(written.variables, finding))
        fields = {"problems": self.pool.structs("aged", problems), "wound_back_age": layout.wound_back_age}
        fields |= {"last_age": last_age, "period": 1}
        return fields if self._backups is Backups.NONE else {**fields, **self._for_backups(layout)}

    def _note_backup(self, qp: QP) -> None:
        prediction, dimensions, needs = qp.prediction, self.needs.dimensions, self.needs
        steps, trees = len(prediction.stages) + 1, [block for block in qp.blocks if block.knots]
        numbers = sum(len(block.knots) * block.constraint.rows.G.shape[1] for block in trees)
        views = sum(
            work.of_product(part)
            for block in trees
            for part in (block.constraint.view.joined, block.constraint.view.witness)
        )
        needs.reserve(BACKUP_STEPS=steps, BACKUP_VARIABLES=numbers)
        of_steps = steps * (work.of_dense(dimensions.inputs, dimensions.size) + 3 * work.ENTRY * dimensions.pair)
        of_trees = views + 3 * work.ENTRY * numbers + work.CALL * sum(len(block.knots) for block in trees)
        needs.takes(Task.KEEPING_A_BACKUP, work.of_start(prediction, dimensions) + of_steps + of_trees)
        legs = sum(self._constraints.written(block.constraint).parts for block in trees)
        variables = (2 * dimensions.joined + dimensions.inputs) * (2 * work.CALL + work.ENTRY * needs.sizes["KNOTS"])
        needs.takes(Task.FOLLOWING_A_BACKUP, work.CALL * legs // 2 + variables + 2 * dimensions.step_work)

    def _for_backups(self, layout: ExactLayout) -> Fields:
        pool, plans = self.pool, layout.funnel.sets
        if not isinstance(plans, Plans):
            return {"gain": pool.reals(layout.mode.K)}
        exits: list[Fields] = [{} for _ in self._design.graph.modes]
        for later, _, moves in plans.exits:
            exits[later.number] = {"moves": pool.reals(moves), "steps": len(moves)}
        shared = self._constraints.legs.plans(plans)
        return {"gain": pool.reals(plans.gain), "shared": shared, "exits": pool.structs("feedforward", exits)}

    def _mode(self, index: int) -> Fields:
        pool, design, parts = self.pool, self._design, self._design.parts
        form, mode = design.form, design.form.modes[index]
        model, has_backups = mode.source.model, self._backups is not Backups.NONE
        vectors = {
            "dynamics": np.hstack([mode.A, mode.B]),
            "centre": mode.centre,
            "centre_pair": mode.centre_pair,
            "trim": np.concatenate([model.trim_state, model.trim_input]),
            "input_map": mode.source.given[form.n_states :],
            "unit": mode.unit,
            "pair_unit": mode.given_unit,
            "farthest_move": farthest_wanted(mode, pool.tolerance("FARTHEST_WANTED")),
        }
        matrices: dict[str, Array] = {}
        if has_backups:
            vectors["deviation"] = self._deviation(index)
        if parts.moves_its_ladder or (has_backups and parts.has_exact_sets):
            vectors["holding_gain"] = holding_gain(mode, form.unit)
        if self.follows_references:
            matrices = {"limits": mode.stated, "ranges": mode.ranges.matrix}
        if parts.moves_its_ladder:
            matrices["all_limits"] = mode.all_rows
        if parts.loads is Loads.UNCOVERED:
            matrices["input_rows"] = input_rows(mode)
            if has_backups and not parts.has_exact_sets:
                matrices["load_response"] = load_response(mode)

        fields: dict[str, object] = {name: pool.reals(values) for name, values in vectors.items()}
        fields |= {name: pool.sparse(matrix) for name, matrix in matrices.items()}
        fields["X"], fields["state_limits"] = map(self._constraints.polytopes.gauged, (mode.X.H, mode.state_limits))
        fields["dwell"] = pool.integers("int", (row[index] for row in design.graph.dwell_table))
        fields["may_follow"] = pool.integers("int", switch_matrix(design.graph)[index])
        fields |= {"longest": design.graph.longest[index] or 0, "longest_in_sets": form.graph.longest[index] or 0}
        fields |= {"likeliest_next": likeliest_successor(form.graph, index), "course": self._costs[index]}
        unasked = (len(mode.state_limits) + 2 * form.size) * (self.needs.dimensions.row_work + work.CALL)
        unasked += work.of_product(matrices.get("load_response"))
        if form.plant.hides_states:
            unasked += 2 * work.of_product(model.C)
        if parts.has_observer:
            fields["watcher"], products = observer_table(design, pool, index)
            unasked += products
        self.needs.takes(Task.TABLES, unasked)
        return {**fields, **self._input_limits(index), **self._targets(index)}

    def _deviation(self, mode: int) -> Array:
        form, W = self._design.form, self._design.sets.funnels[mode].disturbance
        W = None if W is None else W.as_one_set
        rounding = self.pool.tolerance("CONSTRAINT")
        axes = np.eye(form.size)
        return np.maximum(worst_effect(axes, W), worst_effect(-axes, W)) + rounding * form.unit

    def _input_limits(self, mode: int) -> Fields:
        """Return them, and for a backup the problem that clips an input to them."""
        layout, pool, needs = self._engine.store.layout(Phase.REGULATING, 0, mode), self.pool, self.needs
        written = [self._constraints.written(layout.input_constraint(rows)) for rows in layout.input_rows]
        limits = [
            {"set": own.name, "age": rows.age, "serves_a_rate": rows.serves_a_rate}
            for rows, own in zip(layout.input_rows, written, strict=True)
        ]
        fields = {"input_limits": pool.structs("input_limit", limits), "input_limit_count": len(limits)}
        if self._backups is Backups.NONE:
            return fields
        clipping = self._problems.written(QP(one_step(layout.mode), []), len(limits))
        finding = 3 * clipping.scan_work + sum(own.work + 2 * needs.dimensions.point_work for own in written)
        needs.reserve(SPARE=clipping.variables)
        # Each of the two tries takes a row for each input at most, and then looks at all rows once more.
        inputs = needs.dimensions.inputs
        needs.takes(Task.CLIPPING, 2 * (2 * inputs + 2) * (finding + work.of_taking(clipping.variables)))
        return fields | {"clipping": pool.structs("aged", [clipping.fields])}

    def _targets(self, mode: int) -> Fields:
        if not self.follows_references or self._design.form.modes[mode].is_brief:
            return {}
        fields = {"state_targets": self._target_table(mode, False)}
        if self.outputs and not self._design.form.plant.hides_states:
            fields["output_targets"] = self._target_table(mode, True)
        return fields

    def _target_table(self, mode: int, of_outputs: bool) -> str:
        policy = self._engine.policy
        search = policy.targets.search(mode, of_outputs)
        preview = preview_table(search, policy.previews.lead(mode), self.pool, self.needs) if self.preview else NULL
        return target_table(search, self.pool, self._problems, self.needs, preview)
