"""A design as the tables that ``c/types.c`` declares. The fields here are in the order of the structs there."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..online.engine import Engine
from ..online.prediction import PAIR_AT, ROOM
from ..online.problem import Problem, Rows
from ..online.problems import Phase
from ..online.safety import half_ranges
from ..online.soft import InputLimits
from .factors import segments
from .observer_tables import observer_sizes, observer_table, surface_text
from .pool import NULL, Pool, array_text, struct_text


class Tables:
    """``text`` is the C, and ``sizes`` what the workspace must have room for."""

    def __init__(self, engine: Engine, pool: Pool) -> None:
        self._engine, self._pool, form = engine, pool, engine.form
        modes = range(len(form.modes))
        counts = [len(engine.problems.steady_states(mode).spent) for mode in modes if engine.tracks]
        self._choices = form.n_inputs if engine.filters else max(counts, default=1)
        self._steady_at = PAIR_AT + form.size + form.n_inputs
        self.sizes = {"SIZE": form.size, "CHOICES": max(self._choices, 1), "VARIABLES": max(self._choices, 1)}
        self._hidden_at = self._steady_at + self.sizes["CHOICES"]
        self.sizes |= {"STEPS": 1, "POINT": self._hidden_at, "SUSPECTS": 1} | observer_sizes(engine)
        self._cores = [self._set(core.H) for rung in engine.design.rungs if rung.cores for core in rung.cores.sets]
        # The rows are kept so that their ids stay theirs.
        self._sets: dict[int, tuple[Rows, str, int]] = {}
        lines = [struct_text(self._mode(mode)) for mode in modes]
        surface, (inputs, ages) = surface_text(engine, pool), form.modes[0].source.stored
        places = [*range(form.n_states), *(form.n_states + inputs + (ages - 1) * form.n_inputs)]
        parts = [pool.text(), *surface, array_text("plant_mode", "plant_modes", lines)]
        parts.append("/* Where each entry of z is found among the state and the past inputs, and in [x, u]. */")
        parts.append(array_text("int", "place_of", map(str, places)))
        if not engine.filters:
            parts.append(array_text("int", "source_of", map(str, form.modes[0].source.origins[: form.size])))
            parts.append(
                array_text("real", "contractions", (pool.number(rung.contraction) for rung in engine.design.rungs))
            )
            parts.append(array_text("real", "state_unit", map(pool.number, form.unit)))
        self.text = "\n".join(parts)

    def _needs(self, name: str, size: int) -> None:
        self.sizes[name] = max(self.sizes[name], size)

    def _set(self, H: Array) -> Array:
        """``H z ≤ room``, as rows on the point."""
        return Rows.of(H, ROOM, 1.0).H

    def _on_point(self, rows: Rows) -> Array:
        H, G, J = rows
        matrix = np.zeros((len(H), self._hidden_at + G.shape[1]))
        matrix[:, : H.shape[1]], matrix[:, self._hidden_at :] = H, G
        matrix[:, self._steady_at : self._steady_at + J.shape[1]] = J
        return matrix

    def _segments(self, rows: Rows) -> tuple[str, int]:
        if id(rows) not in self._sets:
            matrix, pool, size = self._on_point(rows), self._pool, self._engine.form.size
            self._needs("POINT", matrix.shape[1])
            parts = [
                (
                    pool.rows_on_point(part.rows, size),
                    NULL if part.through is None else pool.sparse(part.through),
                    NULL if part.scales is None else pool.reals(part.scales),
                )
                for part in segments(matrix, matrix[:, : PAIR_AT + size], self._cores)
            ]
            self._sets[id(rows)] = (rows, pool.structs("segment", parts), len(parts))
        return self._sets[id(rows)][1:]

    def _problem(self, problem: Problem) -> Sequence[object]:
        pool, prediction, lqr = self._pool, problem.prediction, problem.lqr
        assert lqr is not None
        steps, (choices, detours) = len(prediction.cost.steps), prediction.detour.shape
        # The slack has its place in every problem, as the least level needs it.
        blocks, slack = [], steps * self._engine.form.n_inputs + detours
        first, paid = slack + 1, int((~prediction.hidden[:slack]).sum())
        suspects = 2 * steps
        for block in problem.blocks:
            name, count = self._segments(block.rows)
            blocks.append((name, count, block.rows.G.shape[1], block.first, block.stop, first))
            first, suspects = first + block.hidden, suspects + count * (block.stop - block.first)
        for name, size in (("VARIABLES", first), ("STEPS", steps), ("SUSPECTS", suspects)):
            self._needs(name, size)
        dearest, steady = prediction.weights[:paid].max(), prediction.steady_states
        scales = np.sqrt(dearest / prediction.weights)
        return (
            pool.structs("stage", [(pool.reals(step.gain), pool.reals(step.factor)) for step in prediction.cost.steps]),
            pool.structs("block", blocks),
            *map(pool.reals, (prediction.steady, np.empty(0) if steady is None else steady.spent, prediction.detour)),
            pool.reals(prediction.lean) if prediction.lean.any() else NULL,
            *map(pool.reals, (scales[:paid], lqr.prediction.cost.steps[0].gain, lqr.region)),
            *map(pool.number, (np.sqrt(dearest / prediction.hidden_weight), scales[-1], prediction.margin)),
            *(steps, len(blocks), choices, detours, paid, first, problem.hidden.any()),
        )

    def _funnel(self, phase: Phase, rung: int, mode: int) -> Sequence[object]:
        pool, layout = self._pool, self._engine.problems.layout(phase, rung, mode)
        rows = [self._problem(layout.problem(age)) for age in range(layout.last_age + 1)]
        by_domain = phase is Phase.REGULATING and self._engine.design.cores is None
        gauged = layout.funnel.bodies[0] if by_domain else layout.funnel.terminal
        shown = pool.rows_on_point(self._set(gauged.H), self._engine.form.size)
        return pool.structs("problem", rows), shown, layout.wound_back_age, layout.last_age

    def _filter_funnel(self, mode: int, switches: int) -> Sequence[object]:
        policy = self._engine.policy
        last = max(policy.layouts[switches][mode].funnel.holding_step - 1, 0)
        rows = [self._problem(policy.workspace(mode, age, switches).problem) for age in range(last + 1)]
        return self._pool.structs("problem", rows), NULL, 0, last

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
        return [[self._funnel(phase, rung, mode) for rung in range(count)] for phase, count in counts.items()]

    def _targets(self, mode: int) -> str:
        engine, pool = self._engine, self._pool
        if not engine.tracks:
            return NULL
        finder, own = engine.policy.targets.finder(mode, False), engine.form.modes[mode]
        steady = len(finder.decides) + len(finder.tie)
        completion = np.linalg.inv(np.linalg.cholesky(finder.curvature(steady, 0))).T
        arrays = (finder.size, finder.metric, finder.decides, finder.tie, finder.split, finder.moved)
        fields = (
            pool.sparse(np.column_stack([-finder.bounds, finder.rows])),
            pool.sparse(finder.on_parameters) if engine.design.predicts_loads else NULL,
            *map(pool.reals, (*arrays, own.given_unit, completion)),
            pool.reals(own.source.model.home),
            *(len(finder.metric), len(finder.decides), len(finder.tie), *finder.split.shape[::-1]),
        )
        return pool.structs("steady_states", [fields])

    def _mode(self, index: int) -> Sequence[object]:
        engine, pool = self._engine, self._pool
        mode, rules = engine.form.modes[index], engine.rules
        input_map, moves = mode.source.given[engine.form.n_states :], engine.tracks and engine.design.moves_its_ladder
        steady = engine.problems.steady_states(index) if engine.tracks else None
        hard = (self._on_point(Rows.limits(H, steady)) for H in InputLimits.of(mode))
        limits = mode.all_rows if moves else mode.stated[: len(mode.stated) * engine.design.predicts_loads]
        return (
            *map(pool.reals, (mode.A, mode.B, mode.centre, mode.held, input_map, mode.X.extent, half_ranges(mode))),
            pool.reals(engine.policy.targets.holding_gains[index]) if moves else NULL,
            *(pool.sparse(self._set(H)) for H in (mode.X.H, mode.state_limits)),
            pool.sparse(self._set(limits)),
            *(pool.structs("segment", [(pool.sparse(rows), NULL, NULL)]) for rows in hard),
            pool.integers("int", (stage[index] for stage in rules.stages)),
            pool.integers("int", (other in rules.successors[index] for other in range(len(rules.names)))),
            *(pool.structs("funnel", funnels) for funnels in self._funnels(index)),
            self._targets(index),
            observer_table(engine, pool, index),
        )
