"""A design as the tables that ``c/types.c`` declares. The fields here are in the order of the structs there."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..geometry.body import Body
from ..online.engine import Engine
from ..online.problem import Problem, Rows
from ..online.problems import OPENING, TRACKING, Key
from ..online.safety import FilterEngine
from ..online.soft import InputLimits
from ..sets.implicit import Plans
from .factors import segments
from .pool import NULL, Pool, array_text, struct_text

_PAIR_AT = 2


class Tables:
    """``text`` is the C, and ``sizes`` what the workspace must have room for."""

    def __init__(self, engine: Engine, pool: Pool) -> None:
        self._engine, self._pool, form = engine, pool, engine.form
        modes = range(len(form.modes))
        counts = [len(engine.problems.anchors(mode).spent) for mode in modes if engine.tracks]
        self._choices = form.n_inputs if isinstance(engine, FilterEngine) else max(counts, default=1)
        self._anchor_at = _PAIR_AT + form.size + form.n_inputs
        self.sizes = {"SIZE": form.size, "CHOICES": max(self._choices, 1), "VARIABLES": max(self._choices, 1)}
        self._hidden_at = self._anchor_at + self.sizes["CHOICES"]
        self.sizes |= {"STEPS": 1, "POINT": self._hidden_at, "SUSPECTS": 1}
        self._cores = [self._set(core.H) for rung in engine.design.rungs if rung.cores for core in rung.cores.sets]
        # The rows are kept so that their ids stay theirs.
        self._sets: dict[int, tuple[Rows, str, int]] = {}
        lines = [struct_text(self._mode(mode)) for mode in modes]
        sources = [*range(form.n_states), *(form.n_states + index for index in form.rated)]
        parts = [pool.text(), array_text("plant_mode", "plant_modes", lines)]
        parts.append("/* Where each entry of z is found in [x, u]. */")
        parts.append(array_text("int", "source_of", map(str, sources)))
        if not isinstance(engine, FilterEngine):
            parts.append(array_text("real", "state_unit", map(pool.number, form.unit)))
        self.text = "\n".join(parts)

    def _needs(self, name: str, size: int) -> None:
        self.sizes[name] = max(self.sizes[name], size)

    def _set(self, H: Array) -> Array:
        """``H z ≤ room``, as rows on the point."""
        return np.column_stack([-np.ones(len(H)), np.zeros(len(H)), H])

    def _segments(self, rows: Rows) -> tuple[str, int]:
        if id(rows) not in self._sets:
            (H, G, J), pool, size = rows, self._pool, self._engine.form.size
            matrix = np.zeros((len(J), self._hidden_at + G.shape[1]))
            matrix[:, :_PAIR_AT], matrix[:, _PAIR_AT : _PAIR_AT + H.shape[1]] = J[:, -2:], H
            matrix[:, self._anchor_at : self._anchor_at + J.shape[1] - 2], matrix[:, self._hidden_at :] = J[:, :-2], G
            self._needs("POINT", matrix.shape[1])
            parts = [
                (
                    pool.rows_on_point(part.rows, size),
                    NULL if part.through is None else pool.sparse(part.through),
                    NULL if part.scales is None else pool.reals(part.scales),
                )
                for part in segments(matrix, matrix[:, : _PAIR_AT + size], self._cores)
            ]
            self._sets[id(rows)] = (rows, pool.structs("segment", parts), len(parts))
        return self._sets[id(rows)][1:]

    def _problem(self, problem: Problem, finds_level_exactly: bool = False) -> Sequence[object]:
        pool, prediction = self._pool, problem.prediction
        blocks, first, steps = [], prediction.variables, len(prediction.steps)
        suspects = 2 * steps
        for block in problem.blocks:
            name, count = self._segments(block.rows)
            blocks.append((name, count, block.rows.G.shape[1], block.first, block.stop, first))
            first, suspects = first + block.hidden, suspects + count * (block.stop - block.first)
        for name, size in (("VARIABLES", first), ("STEPS", steps), ("SUSPECTS", suspects)):
            self._needs(name, size)
        scales = np.sqrt(prediction.weights.max() / prediction.weights)
        detour = prediction.common[:-2, steps * self._engine.form.n_inputs : prediction.variables]
        unforced_first = bool(problem.hidden.any()) and prediction.is_lqr
        return (
            pool.structs("stage", [(pool.reals(step.gain), pool.reals(step.factor)) for step in prediction.steps]),
            pool.structs("block", blocks),
            NULL if prediction.anchors is None else pool.reals(prediction.anchors.steady),
            pool.reals(detour),
            pool.reals(scales),
            pool.reals(scales * prediction.hidden) if unforced_first else NULL,
            pool.number(np.sqrt(prediction.weights.max() / prediction.hidden_weight)),
            *(steps, len(blocks), *detour.shape, first, unforced_first, finds_level_exactly),
        )

    def _funnel(self, mode: int, rung: int) -> Sequence[object]:
        engine, pool, problems = self._engine, self._pool, self._engine.problems
        if (rung == OPENING and engine.pilot.shared) or (rung == TRACKING and not engine.tracks):
            return (NULL, NULL, NULL, *[0] * 8)
        funnel, last, plans = problems.funnel(mode, rung), problems.last_age(mode, rung), problems.plans(mode, rung)
        patience, is_robust = engine.pilot.patience(mode, rung), funnel.push is not None
        holds = is_robust and rung == TRACKING and plans is None

        def table(fallback: bool) -> str:
            keys = [Key(mode, age, rung, fallback) for age in range(last + 1)]
            rows = [self._problem(problems.problem(key), problems.is_small(key)) for key in keys]
            return pool.structs("problem", rows)

        gauged = funnel.sets.core if isinstance(funnel.sets, Plans) else funnel.sets[0]
        assert isinstance(gauged, Body)
        return (
            table(False),
            table(True) if patience or holds else NULL,
            pool.rows_on_point(self._set(gauged.H), engine.form.size),
            *(funnel.entry, last, problems.holding_step(mode) if holds else 0, patience),
            *(not isinstance(funnel.sets, Plans), plans is not None, is_robust),
            pool.number(engine.design.rungs[max(rung, 0)].contraction),
        )

    def _filter_funnel(self, engine: FilterEngine, mode: int, switches: int) -> Sequence[object]:
        last = max(engine.hold(engine.funnel(mode, switches)) - 1, 0)
        rows = [self._problem(engine.workspace(mode, age, switches).problem) for age in range(last + 1)]
        return (self._pool.structs("problem", rows), NULL, NULL, 0, last, *[0] * 6)

    def _targets(self, mode: int) -> str:
        engine, pool = self._engine, self._pool
        if not engine.tracks:
            return NULL
        finder, own = engine.pilot.finder(mode, False), engine.form.modes[mode]
        steady = len(finder.decides) + len(finder.tie)
        completion = np.linalg.inv(np.linalg.cholesky(finder.curvature(steady, 0))).T
        arrays = (finder.size, finder.metric, finder.decides, finder.tie, finder.split, finder.moved)
        fields = (
            pool.sparse(np.column_stack([-finder.bounds, finder.rows])),
            *map(pool.reals, (*arrays, own.given_unit, completion)),
            pool.reals(own.source.model.home) if engine.design.homeless else NULL,
            *(len(finder.metric), len(finder.decides), len(finder.tie), *finder.split.shape[::-1]),
        )
        return pool.structs("steady_states", [fields])

    def _mode(self, index: int) -> Sequence[object]:
        engine, pool = self._engine, self._pool
        mode, rules = engine.form.modes[index], engine.rules
        if isinstance(engine, FilterEngine):
            funnels = [self._filter_funnel(engine, index, switches) for switches in (0, 1)]
            input_extent = engine.predictions[index].unit
        else:
            funnels = [self._funnel(index, rung) for rung in range(OPENING, len(engine.design.rungs))]
            input_extent = np.empty(0)
        input_map = mode.source.given[engine.form.n_states :]
        hard = (np.column_stack([np.zeros(len(H)), -np.ones(len(H)), H]) for H in InputLimits.of(mode))
        return (
            *map(pool.reals, (mode.A, mode.B, mode.centre, mode.held, input_map, mode.X.extent, input_extent)),
            *(pool.sparse(self._set(H)) for H in (mode.X.H, mode.state_limits)),
            *(pool.structs("segment", [(pool.sparse(rows), NULL, NULL)]) for rows in hard),
            pool.integers("int", (stage[index] for stage in rules.stages)),
            pool.integers("int", (other in rules.successors[index] for other in range(len(rules.names)))),
            pool.structs("funnel", funnels),
            self._targets(index),
        )
