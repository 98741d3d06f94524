"""A design as the tables that ``c/types.c`` declares. The fields here are in the order of the structs there."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..online.engine import Engine
from ..online.layouts import ExactLayout
from ..online.prediction import PAIR_AT, ROOM
from ..online.problem import Block, Problem, Rows
from ..online.problems import Phase
from ..online.safety import half_ranges
from ..online.soft import InputLimits
from ..sets.disturbance import worst_effect
from ..sets.implicit import Plans
from . import work
from .backups import Backups, unfolds
from .factors import Places, cores_in_plan, cores_in_safe_set
from .needs import Needs, slack_of
from .observer_tables import observer_table, surface_text
from .pool import NULL, Pool, array_text, struct_text
from .rows import RowTables


class Tables:
    """``text`` is the C, and ``needs`` the room and the work that it asks for.

    A budget needs ``with_backups``. With ``every_set``, the shortest plans have one step, at the price of more sets.
    """

    def __init__(self, engine: Engine, single: bool, with_backups: bool, every_set: bool) -> None:
        self._engine, self._every_set, form, pool = engine, every_set, engine.form, Pool(single)
        self.pool, self.outputs = pool, form.plant.n_outputs * engine.tracks
        self.needs = Needs(engine, self.outputs)
        steady_at = PAIR_AT + form.size + form.n_inputs
        hidden_at = steady_at + self.needs.sizes["CHOICES"]
        self._rows = RowTables(pool, form.size, steady_at, hidden_at)
        self._backups = Backups(engine, steady_at, hidden_at) if with_backups else None
        lines = [struct_text(self._mode(mode)) for mode in range(len(form.modes))]
        surface, routes = surface_text(engine, pool), self._routes()
        inputs, ages = form.modes[0].source.stored
        places = [*range(form.n_states), *(form.n_states + inputs + (ages - 1) * form.n_inputs)]
        parts = [pool.text(), *surface, routes, array_text("plant_mode", "plant_modes", lines)]
        parts.append("/* Where each entry of z is found among the state and the past inputs, and in [x, u]. */")
        parts.append(array_text("int", "place_of", map(str, places)))
        if not engine.filters:
            parts.append(array_text("int", "source_of", map(str, form.modes[0].source.origins[: form.size])))
            contractions = (pool.number(rung.contraction) for rung in engine.design.rungs)
            parts.append(array_text("real", "contractions", contractions))
            parts.append(array_text("real", "state_unit", map(pool.number, form.unit)))
        self.text = "\n".join(parts)
        self.needs.room(POINT=self._rows.widest)

    def _prediction(self, problem: Problem) -> str:
        pool, prediction, lqr = self.pool, problem.prediction, problem.lqr
        assert lqr is not None
        paid = int((~prediction.hidden[: slack_of(prediction)]).sum())
        dearest, steady = prediction.weights[:paid].max(), prediction.steady_states
        scales = np.sqrt(dearest / prediction.weights)
        stages = [(pool.reals(step.gain), pool.reals(step.factor)) for step in prediction.cost.steps]
        stages = stages[:1] if len(set(stages)) == 1 else stages
        fields = (
            pool.structs("stage", stages),
            *map(pool.reals, (prediction.steady, np.empty(0) if steady is None else steady.spent, prediction.detour)),
            pool.reals(prediction.lean) if prediction.lean.any() else NULL,
            *map(pool.reals, (scales[:paid], lqr.prediction.cost.steps[0].gain, lqr.region)),
            *map(pool.number, (np.sqrt(dearest / prediction.hidden_weight), scales[-1], prediction.margin)),
            *(len(stages), len(prediction.cost.steps), *prediction.detour.shape, paid, work.of_run(prediction)),
        )
        return pool.structs("prediction", [fields])

    def _aged(self, problem: Problem, cores: Places, unfolding: Array | None, is_shortest: bool) -> Sequence[object]:
        pool, steps = self.pool, len(problem.prediction.cost.steps)
        end = next(block for block in reversed(problem.blocks) if block.first == steps)
        blocks: list[Block] = [*(block for block in problem.blocks if block is not end), end]
        written = [self._rows.written(block.rows, cores if block.hidden else []) for block in blocks]
        self.needs.of_problem(problem.prediction, list(zip(blocks, written, strict=True)), is_shortest)
        fields, plans = [], 0
        for (rows, first, stop), own in zip(blocks, written, strict=True):
            fields.append((own.name, own.count, rows.G.shape[1], first, stop, plans))
            plans += (stop - first) * bool(rows.G.size)
        witness = next((index for index, block in enumerate(blocks) if block.hidden), -1)
        unfolded = (0, NULL) if unfolding is None else (len(unfolding) - 1, pool.sparse(np.vstack(list(unfolding))))
        head = self._prediction(problem), pool.structs("block", fields[:-1]), len(fields) - 1
        task = (*head, plans, problem.hidden.any(), witness, *unfolded)
        return pool.structs("problem", [task]), pool.structs("block", fields[-1:])

    def _cores_in(self, layout: ExactLayout, age: int) -> Places:
        """Those of the set that has hidden variables."""
        form, plans = self._engine.form, layout.funnel.sets
        if not isinstance(plans, Plans):
            return []
        mode = next(index for index, own in enumerate(form.modes) if own is layout.mode)
        if unfolds(self._engine, layout):
            return cores_in_plan(form, mode, plans, min(age + 1, layout.funnel.holding_step))[0]
        return cores_in_safe_set(form, mode, plans)[0]

    def _funnel(
        self, layout: ExactLayout, problem: Callable[[int], Problem], last_age: int, is_shortest: bool
    ) -> tuple[str, str]:
        """Its problems, and the map that keeps a plan as a backup."""
        backups, rows = self._backups, []
        keeping = None if backups is None else backups.keeping(layout)
        for age in range(last_age + 1):
            own = problem(age)
            unfolding = backups.unfolding(layout, age) if backups and unfolds(self._engine, layout) else None
            rows.append(self._aged(own, self._cores_in(layout, age), unfolding, is_shortest))
            if keeping is not None:
                self.needs.of_backup(own.prediction, keeping, unfolding)
        return self.pool.structs("aged", rows), NULL if keeping is None else self.pool.sparse(keeping)

    def _route(self, layout: ExactLayout, rung: int, mode: int) -> int:
        return self._backups.route(layout, mode, self._engine.design.rungs[rung].contraction) if self._backups else 0

    def _controller_funnel(self, phase: Phase, rung: int, mode: int, is_shortest: bool = False) -> Sequence[object]:
        design, layout = self._engine.design, self._engine.problems.layout(phase, rung, mode)
        # A terminal set that is not invariant needs the design's own least horizon.
        if is_shortest and design.settings.get("terminal") != "dwell-time":
            layout = layout.shortest(1 if self._every_set else layout.stride)
        # From its holding step on, a set holds all later ones.
        last_age = (
            min(layout.last_age, layout.funnel.holding_step) if is_shortest and self._every_set else layout.last_age
        )
        problems, keeping = self._funnel(layout, layout.problem, last_age, is_shortest)
        by_domain = phase is Phase.REGULATING and design.cores is None
        gauged = self._rows.polytope((layout.funnel.bodies[0] if by_domain else layout.funnel.terminal).H)
        shortest = NULL
        if self._backups and design.cores is None and not is_shortest:
            shortest = self.pool.structs("funnel", [self._controller_funnel(phase, rung, mode, True)])
        return problems, gauged, layout.wound_back_age, last_age, shortest, keeping, self._route(layout, rung, mode)

    def _filter_funnel(self, mode: int, switches: int) -> Sequence[object]:
        policy, is_exact = self._engine.policy, self._engine.design.cores is None
        layout = policy.layouts[switches][mode]
        last = max(layout.funnel.holding_step - 1, 0)
        problems, keeping = self._funnel(
            layout, lambda age: policy.workspace(mode, age, switches).problem, last, is_exact
        )
        return problems, NULL, 0, last, NULL, keeping, self._route(layout, 0, mode)

    def _funnels(self, mode: int) -> list[list[Sequence[object]]]:
        """Those of the first interval, of the rungs, and for references."""
        engine, design = self._engine, self._engine.design
        if engine.filters:
            return [[self._filter_funnel(mode, 0)], [self._filter_funnel(mode, 1)], []]
        counts = {
            Phase.OPENING: design.has_opening,
            Phase.REGULATING: design.rungs_in_use,
            Phase.TRACKING: engine.tracks,
        }
        return [
            [self._controller_funnel(phase, rung, mode) for rung in range(count)] for phase, count in counts.items()
        ]

    def _routes(self) -> str:
        pool, rows = self.pool, []
        for route in self._backups.routes if self._backups else ():
            turns = [(NULL, 0, 0) if turn is None else (pool.sparse(turn.lines), *turn[1:]) for turn in route.turns]
            rows.append((pool.reals(route.gain), route.width, pool.structs("turn", turns)))
            self.needs.of_route(route)
        return array_text("route", "routes", map(struct_text, rows or [(NULL, 0, NULL)]))

    def _targets(self, mode: int, of_outputs: bool) -> str:
        engine, pool = self._engine, self.pool
        if not engine.tracks or (of_outputs and (engine.form.plant.hides_states or not self.outputs)):
            return NULL
        finder, own = engine.policy.targets.finder(mode, of_outputs), engine.form.modes[mode]
        steady, count = len(finder.decides) + len(finder.tie), finder.split.shape[1]
        completion = np.linalg.inv(np.linalg.cholesky(finder.curvature(steady, 0))).T
        rows, predicts = np.column_stack([-finder.bounds, finder.rows]), engine.design.predicts_loads
        fields = (
            pool.sparse(rows),
            pool.sparse(finder.on_parameters) if predicts else NULL,
            *map(pool.sparse, (finder.reads, finder.metric)),
            *map(pool.reals, (finder.size, finder.decides, finder.tie, finder.split, finder.moved)),
            *map(pool.reals, (own.given_unit, completion, own.source.model.home)),
            *(len(finder.decides), len(finder.tie), count, len(finder.split), self.needs.of_targets(finder)),
        )
        return pool.structs("steady_states", [fields])

    def _surprise(self, mode: int) -> Array:
        form, W = self._engine.form, self._engine.design.later[mode].disturbance
        rounding = tolerances.IN_SINGLE_PRECISION["CONSTRAINT"] if self.pool.single else tolerances.CONSTRAINT
        axes = np.eye(form.size)
        return np.maximum(worst_effect(axes, W), worst_effect(-axes, W)) + rounding * form.unit

    def _mode(self, index: int) -> Sequence[object]:
        engine, pool = self._engine, self.pool
        mode, rules = engine.form.modes[index], engine.rules
        input_map, moves = mode.source.given[engine.form.n_states :], engine.tracks and engine.design.moves_its_ladder
        steady = engine.problems.steady_states(index) if engine.tracks else None
        hard = [self._rows.as_they_are(Rows.limits(H, steady)) for H in InputLimits.of(mode)]
        limits = mode.all_rows if moves else mode.stated[: len(mode.stated) * engine.design.predicts_loads]
        funnels = [pool.structs("funnel", each) for each in self._funnels(index)]
        targets, before = [self._targets(index, of_outputs) for of_outputs in (False, True)], pool.product_work
        watcher, all_limits = observer_table(engine, pool, index), pool.sparse(Rows.of(limits, ROOM, 1.0).H)
        self.needs.of_mode(index, hard, pool.product_work - before)
        dynamics = np.hstack([mode.A, mode.B])
        return (
            *map(pool.reals, (dynamics, mode.centre, mode.held, input_map, mode.X.extent, half_ranges(mode))),
            pool.reals(self._surprise(index)) if self._backups else NULL,
            pool.reals(engine.policy.targets.holding_gains[index]) if moves else NULL,
            *map(self._rows.polytope, (mode.X.H, mode.state_limits)),
            all_limits,
            *(each.name for each in hard),
            pool.integers("int", (stage[index] for stage in rules.stages)),
            pool.integers("int", (other in rules.successors[index] for other in range(len(rules.names)))),
            *funnels,
            struct_text(targets),
            watcher,
        )
