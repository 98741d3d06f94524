"""The legs of implicit sets as the tables of ``c/types.c``. They share their limits and cores."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..online.prediction import Scale
from ..sets.disturbance import Disturbance
from ..sets.plans import Leg, Plans, Tree
from . import work
from .intervals import interval_table
from .needs import Needs
from .polytopes import PolytopeTables
from .pool import NULL, Fields, Pool

# The C keeps so many exact factors of rows, once it has worked them out.
_KEPT_FACTORS = 128
_LEVELS = 255
# Levels that were made for other factors serve if they leave no more than this share of a factor in doubt.
_SHARED_DOUBT = 0.01


class _Fit(NamedTuple):
    """Each factor lies at most the ``width`` below ``least + step * levels``."""

    levels: Array
    least: float
    step: float
    width: float

    @classmethod
    def of(cls, factors: Array, levels: Array) -> _Fit:
        used = levels[: len(factors)]
        spread = used - used.mean()
        step = float(spread @ factors / (spread @ spread or 1.0))
        rest = factors - step * used
        rounding = tolerances.IN_SINGLE_PRECISION["REACHED"] * factors.max()
        return cls(levels, rest.max() + rounding, step, np.ptp(rest) + 2 * rounding)


class LegTables:
    """It tells ``needs`` of the room that each tree takes."""

    def __init__(self, pool: Pool, polytopes: PolytopeTables, needs: Needs) -> None:
        self._pool, self._polytopes, self._needs, self._dimensions = pool, polytopes, needs, needs.dimensions
        self._plans: dict[Plans, tuple[str, int]] = {}
        self._levels: dict[object, list[Array]] = {}

    def written(self, tree: Tree) -> tuple[Fields, int]:
        """Return the fields of its constraint, and the work of looking at all its rows."""
        legs, cost = list[Fields](), 0
        for placed in tree.flattened():
            fields, own_cost = self._leg(placed.leg)
            place = {"parent": placed.parent, "fork": placed.fork, "depth": placed.depth, "ratio": placed.ratio}
            erosion = self._disturbance(tree.erosion if placed.parent < 0 else None)
            legs.append({**fields, **place, "variables_at": placed.variables_at, "erosion": erosion})
            self._needs.reserve(LEG_DEPTH=placed.depth + 1, LEG_STEPS=len(placed.leg.limit_bounds))
            cost += own_cost
        self._needs.reserve(AUXILIARY=tree.variables)
        return {"legs": self._pool.structs("leg", legs), "leg_count": len(legs), "variables": tree.variables}, cost

    def plans(self, plans: Plans) -> str:
        return self._written_plans(plans)[0]

    def _leg(self, leg: Leg) -> tuple[Fields, int]:
        plans, dimensions = leg.plans, self._dimensions
        shared, cost_of_a_step = self._written_plans(plans)
        limits = self._rounded(1 / leg.limit_bounds.ravel(), plans.limits.tobytes())
        fields = {"shared": shared, "first": leg.first, "limit_factors": limits}
        fields["offsets"] = self._pool.reals(leg.offsets) if leg.offsets.any() else NULL
        cost = dimensions.leg_work + len(plans.join.own_rows[1]) * dimensions.join_row_work
        cost += len(leg.limit_bounds) * (dimensions.step_work + cost_of_a_step) + work.CALL * (len(plans.limits) + 1)
        if plans.end_in_a_switch:
            return fields, cost
        core = plans.join.cores[plans.number] if plans.join.cores else plans.core
        fields["core"], order = self._polytopes.written(core.H, leg.core_bounds)
        fields["core_factors"] = self._rounded(1 / leg.core_bounds[order], fields["core"])
        return fields, cost + work.CALL + len(order) * dimensions.row_work

    def _rounded(self, factors: Array, of_rows: object) -> str:
        """Factors of the same rows share their levels, where those leave little doubt of them."""
        if (factors == 1).all():
            return NULL
        self._needs.reserve(TIGHTENINGS=_KEPT_FACTORS)
        known = self._levels.setdefault(of_rows, [])
        fits = [_Fit.of(factors, levels) for levels in known if len(levels) >= len(factors)]
        fit = min(fits, key=lambda each: each.width, default=None)
        if fit is None or fit.width > _SHARED_DOUBT * factors.min():
            known.append(np.round(_LEVELS * (factors - factors.min()) / (np.ptp(factors) or 1.0)))
            fit = _Fit.of(factors, known[-1])
        levels = self._pool.integers("uint8_t", fit.levels)
        return self._pool.struct(
            "rounded", levels=levels, least=fit.least, step=fit.step, width=fit.width, largest=factors.max()
        )

    def _disturbance(self, W: Disturbance | None) -> str:
        if W is None:
            return NULL
        hulls, cost = list[Fields](), work.CALL
        for centres, generators in W.hulls:
            used = generators[:, :, generators.any(axis=(0, 1))]
            rows = np.concatenate([centres[:, :, None], used], axis=2).transpose(0, 2, 1).reshape(-1, centres.shape[1])
            hulls.append({"rows": self._pool.sparse(rows), "generators": used.shape[2]})
            cost += work.of_product(rows) + work.CALL // 2 * (len(centres) + 1)
        return self._pool.struct("disturbance", hulls=self._pool.structs("hull", hulls), count=len(hulls), work=cost)

    def _written_plans(self, plans: Plans) -> tuple[str, int]:
        """Return their name, and the work of the limits of one step."""
        if plans not in self._plans:
            pool, mode, join = self._pool, plans.mode, plans.join
            join_rows, join_bounds = join.own_rows
            as_intervals, cost = interval_table(pool, plans.limits, np.ones(len(plans.limits)), Scale.SETS, None)
            name = pool.struct(
                "plans",
                dynamics=pool.reals(np.hstack([mode.A, mode.B])),
                gain=pool.reals(plans.gain),
                joined_gain=pool.reals(self._on_joined(plans.joined_gain)),
                joined_states=pool.reals(self._on_joined(join.states)),
                move_unit=pool.reals(mode.U.extent),
                join_rows=pool.reals(np.column_stack([-join_bounds, self._on_joined(join_rows)])),
                limits=pool.sparse(plans.limits),
                as_intervals=as_intervals,
                disturbed_by=self._disturbance(plans.disturbance),
                mode=plans.number,
                entry=plans.entry,
                arrival=plans.arrival,
                blocking=plans.blocking,
                joined=join.width,
                join_row_count=len(join_bounds),
                is_scalable=join.scalable,
            )
            self._plans[plans] = name, cost
        return self._plans[plans]

    def _on_joined(self, matrix: Array) -> Array:
        return np.pad(matrix, ((0, 0), (0, self._dimensions.joined - matrix.shape[1])))
