"""A design as the tables that ``c/types.c`` declares. The fields here are in the order of the structs there."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..online.engine import Engine
from ..online.layouts import ExactLayout
from ..online.prediction import PAIR_AT, ROOM, Prediction
from ..online.problem import Block, Problem, Rows
from ..online.problems import Phase
from ..online.safety import half_ranges
from ..online.soft import InputLimits
from ..sets.disturbance import worst_effect
from ..sets.implicit import Plans
from . import work
from .backups import Backups, unfolds
from .factors import Places, cores_in_plan, cores_in_safe_set
from .observer_tables import observer_sizes, observer_table, surface_text
from .pool import NULL, Pool, array_text, struct_text
from .rows import RowTables


class Reserves(NamedTuple):
    """The work of what any step does, of the shortest plan, of clipping an input, and of a step that meets no limit."""

    fixed: int
    shortest: int
    clipping: int
    easy: int


class Tables:
    """``text`` is the C, and ``sizes`` what the workspace must have room for.

    A budget needs ``with_backups``. With ``every_set``, the shortest plans have one step, at the price of more sets.
    """

    def __init__(self, engine: Engine, pool: Pool, with_backups: bool, every_set: bool = False) -> None:
        self._engine, self._pool, self._every_set, form = engine, pool, every_set, engine.form
        modes = range(len(form.modes))
        counts = [len(engine.problems.steady_states(mode).spent) for mode in modes if engine.tracks]
        choices = max(form.n_inputs if engine.filters else max(counts, default=1), 1)
        self.outputs = _outputs(engine)
        self.sizes = {"SIZE": form.size, "CHOICES": choices, "VARIABLES": max(choices, form.n_inputs)}
        self.sizes |= dict.fromkeys(("STEPS", "POINT", "SUSPECTS", "HIDDEN_PLANS", "BACKUP"), 1)
        self.sizes |= {"WISH": max(form.n_states, self.outputs)} | observer_sizes(engine)
        steady_at = PAIR_AT + form.size + form.n_inputs
        self._rows = RowTables(pool, form.size, steady_at, steady_at + choices)
        self._backups = Backups(engine, steady_at, steady_at + choices) if with_backups else None
        self._work = dict.fromkeys(("keeping", "turning", "tables", "shortest", "clipping", "scan", "target"), 0)
        lines = [struct_text(self._mode(mode)) for mode in modes]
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
        self._needs("POINT", self._rows.widest)
        self._needs("SUSPECTS", self.sizes["VARIABLES"])

    @property
    def reserves(self) -> Reserves:
        sizes, found = self.sizes, self._work
        memory = sizes["DEPTH"] * self._engine.form.n_inputs + sizes["QUEUE"] + sizes["OBSERVED"] + sizes["PARAMETERS"]
        remembering = 2 * work.CALL * sizes["VARIABLES"]
        matrices = (found["tables"], found["turning"], found["keeping"] * (1 + self._engine.filters), remembering)
        fixed = work.of_any_step(self._engine, sizes["CHOICES"], sizes["WISH"], memory, matrices)
        return Reserves(fixed, found["shortest"], found["clipping"], found["scan"] + found["target"])

    def _needs(self, name: str, size: int) -> None:
        self.sizes[name] = max(self.sizes[name], size)

    def _takes(self, name: str, instructions: int) -> None:
        self._work[name] = max(self._work[name], instructions)

    def _prediction(self, problem: Problem) -> str:
        pool, prediction, lqr = self._pool, problem.prediction, problem.lqr
        assert lqr is not None
        paid = int((~prediction.hidden[: _slack(prediction)]).sum())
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
        pool, steps = self._pool, len(problem.prediction.cost.steps)
        end = next(block for block in reversed(problem.blocks) if block.first == steps)
        blocks: list[Block] = [*(block for block in problem.blocks if block is not end), end]
        fields, plans, suspects, finding = [], 0, 2 * steps, 3 * work.of_run(problem.prediction)
        for rows, first, stop in blocks:
            written, hidden = self._rows.written(rows, cores if rows.G.size else []), rows.G.shape[1]
            fields.append((written.name, written.count, hidden, first, stop, plans))
            plans, suspects = plans + (stop - first) * bool(hidden), suspects + written.count * (stop - first)
            finding += (stop - first) * (written.work + 4 * work.CALL * written.count)
        # The slack has its place in every problem, as the least level needs it.
        variables = _slack(problem.prediction) + 1 + sum(block.hidden for block in blocks)
        for name, size in (("VARIABLES", variables), ("STEPS", steps), ("SUSPECTS", suspects), ("HIDDEN_PLANS", plans)):
            self._needs(name, size)
        self._takes("scan", finding)
        self._takes("shortest", work.of_solve(variables, finding) * is_shortest)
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
                kept = len(own.prediction.cost.steps) + 1 if unfolding is None else 1
                later = np.empty((0, 1)) if unfolding is None else np.vstack(list(unfolding))
                numbers, points = kept * len(keeping) + len(later), (kept + 1) * max(keeping.shape[1], later.shape[1])
                entries = kept * np.count_nonzero(keeping) + np.count_nonzero(later) + numbers + 4 * points
                self._needs("BACKUP", numbers)
                self._needs("POINT", keeping.shape[1])
                self._takes("keeping", work.of_matrix(numbers + 20 * kept, entries) + work.of_run(own.prediction))
        return self._pool.structs("aged", rows), NULL if keeping is None else self._pool.sparse(keeping)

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
            shortest = self._pool.structs("funnel", [self._controller_funnel(phase, rung, mode, True)])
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
        pool, rows = self._pool, []
        for route in self._backups.routes if self._backups else ():
            turns = [(NULL, 0, 0) if turn is None else (pool.sparse(turn.lines), *turn[1:]) for turn in route.turns]
            rows.append((pool.reals(route.gain), route.width, pool.structs("turn", turns)))
            for turn in filter(None, route.turns):
                self._needs("BACKUP", len(turn.lines))
                self._needs("POINT", turn.lines.shape[1])
                self._takes("turning", work.of_matrix(len(turn.lines), np.count_nonzero(turn.lines) + route.width))
        return array_text("route", "routes", map(struct_text, rows or [(NULL, 0, NULL)]))

    def _targets(self, mode: int, of_outputs: bool) -> str:
        engine, pool = self._engine, self._pool
        if not engine.tracks or (of_outputs and (engine.form.plant.hides_states or not self.outputs)):
            return NULL
        finder, own = engine.policy.targets.finder(mode, of_outputs), engine.form.modes[mode]
        steady, count = len(finder.decides) + len(finder.tie), finder.split.shape[1]
        completion = np.linalg.inv(np.linalg.cholesky(finder.curvature(steady, 0))).T
        rows, predicts = np.column_stack([-finder.bounds, finder.rows]), engine.design.predicts_loads
        entries = np.count_nonzero(rows) + np.count_nonzero(finder.on_parameters)
        finding = work.of_matrix((1 + predicts) * len(rows) + 10 * count + 20, entries + 2 * count**2)
        self._takes("target", work.of_solve(steady, finding))
        fields = (
            pool.sparse(rows),
            pool.sparse(finder.on_parameters) if predicts else NULL,
            *map(pool.sparse, (finder.reads, finder.metric)),
            *map(pool.reals, (finder.size, finder.decides, finder.tie, finder.split, finder.moved)),
            *map(pool.reals, (own.given_unit, completion, own.source.model.home)),
            *(len(finder.decides), len(finder.tie), count, len(finder.split), finding),
        )
        return pool.structs("steady_states", [fields])

    def _surprise(self, mode: int) -> Array:
        form, W = self._engine.form, self._engine.design.later[mode].disturbance
        rounding = tolerances.IN_SINGLE_PRECISION["CONSTRAINT"] if self._pool.single else tolerances.CONSTRAINT
        axes = np.eye(form.size)
        return np.maximum(worst_effect(axes, W), worst_effect(-axes, W)) + rounding * form.unit

    def _mode(self, index: int) -> Sequence[object]:
        engine, pool = self._engine, self._pool
        mode, rules = engine.form.modes[index], engine.rules
        input_map, moves = mode.source.given[engine.form.n_states :], engine.tracks and engine.design.moves_its_ladder
        steady = engine.problems.steady_states(index) if engine.tracks else None
        hard = [self._rows.as_they_are(Rows.limits(H, steady)) for H in InputLimits.of(mode)]
        limits = mode.all_rows if moves else mode.stated[: len(mode.stated) * engine.design.predicts_loads]
        self._takes("clipping", 2 * work.of_solve(len(input_map), sum(each.work for each in hard) + 12 * work.CALL))
        funnels, before = [pool.structs("funnel", each) for each in self._funnels(index)], pool.product_work
        targets = [self._targets(index, of_outputs) for of_outputs in (False, True)]
        watcher, all_limits = observer_table(engine, pool, index), pool.sparse(Rows.of(limits, ROOM, 1.0).H)
        gauging = (len(mode.state_limits) + 2 * engine.form.size) * work.of_row(engine.form.size)
        self._takes("tables", 2 * (pool.product_work - before) + 2 * gauging)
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


def _slack(prediction: Prediction) -> int:
    """Its place among the variables."""
    return len(prediction.cost.steps) * prediction.mode.B.shape[1] + prediction.detour.shape[1]


def _outputs(engine: Engine) -> int:
    """The size of an output reference, or 0 if the design takes none."""
    counts = {0 if model.C is None else len(model.C) for model in engine.form.plant.models}
    return counts.pop() if engine.tracks and len(counts) == 1 else 0
