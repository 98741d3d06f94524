"""A QP's constraints as the tables of ``c/types.c``. A shared set is stored once, and each use adds its bounds."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..online.blocks import Constraint, Limits, Polytope
from ..online.prediction import FIRST_MARGIN, PAIR_AT, Scale
from ..sets.plans import Leg, Plans, Tree
from . import work
from .intervals import interval_table
from .polytopes import grouped, is_mirrored
from .pool import NULL, Fields, Pool


class Written(NamedTuple):
    """A constraint's name in C, the parts that it has, and the work of looking at all its rows."""

    name: str
    parts: int
    work: int


class ConstraintTables:
    """``leg_depth``, ``leg_steps`` and ``variables`` are the most that any tree so far needs room for."""

    def __init__(self, pool: Pool, dimensions: work.Dimensions) -> None:
        self._pool, self._dimensions = pool, dimensions
        self._reference_at = PAIR_AT + dimensions.pair
        self._written: dict[Constraint, Written] = {}
        self._plans: dict[Plans, tuple[str, int]] = {}
        self._roles: dict[object, int] = {}
        self._polytopes: dict[tuple[bytes, bool], tuple[str, np.ndarray]] = {}
        self.leg_depth = self.leg_steps = self.variables = 1

    def written(self, constraint: Constraint) -> Written:
        if constraint not in self._written:
            shape = constraint.shape
            if isinstance(shape, Limits):
                fields, cost = self._rows(constraint)
            elif isinstance(shape, Polytope):
                fields, cost = self._seen_polytope(constraint, shape)
            else:
                fields, cost = self._tree(constraint, shape)
            name = self._pool.struct("constraint", **fields, is_hard=constraint.is_hard)
            self._written[constraint] = Written(name, fields.get("leg_count", 1), cost)  # type: ignore[arg-type]
        return self._written[constraint]

    def polytope(self, H: Array) -> str:
        """Return one to take gauges in."""
        return self._polytope(H if len(H) else np.zeros((1, H.shape[1])), is_mirrored(H))[0]

    def _on_point(self, on_front: Array | None, on_reference: Array | None, rows: int) -> Array:
        matrix = np.zeros((rows, self._reference_at + self._dimensions.coordinates))
        if on_front is not None:
            matrix[: len(on_front), : on_front.shape[1]] = on_front
        if on_reference is not None:
            matrix[: len(on_reference), self._reference_at :][:, : on_reference.shape[1]] = on_reference
        return matrix

    def _rows(self, constraint: Constraint) -> tuple[Fields, int]:
        H, _, J = constraint.rows
        matrix = self._on_point(H, J, len(H))
        scale, on_pair = constraint.scale, matrix[:, PAIR_AT : self._reference_at]
        fields = {"rows": self._pool.sparse(matrix), "role": self._role((len(H), np.sign(on_pair + 0.0).tobytes()))}
        cost = work.CALL + work.of_product(matrix)
        if scale is None or scale is Scale.MARGIN or not on_pair.any(axis=1).all():
            return fields, cost
        bounds = -H[:, scale]
        if np.delete(H[:, :PAIR_AT], scale, axis=1).any() or (bounds < 0).any():
            return fields, cost
        sliding = self._on_point(None, J, len(H)) if J.any() else None
        fields["as_intervals"], cost_of_a_step = interval_table(self._pool, on_pair, bounds, scale, sliding)
        return fields, max(cost, cost_of_a_step)

    def _role(self, meaning: object) -> int:
        return self._roles.setdefault(meaning, len(self._roles))

    def _view(self, constraint: Constraint) -> tuple[Fields, int]:
        """Return the map from the point to ``[scale, z, joined]``, and the work of a product with it."""
        size, (origin, share, joined, _, dynamics, shift) = self._dimensions.size, constraint.view
        is_own = constraint.scale is Scale.SETS
        sees_the_state = is_own and dynamics is None and shift is None
        seen = np.eye(size, self._dimensions.pair) if dynamics is None else dynamics
        parts = [
            self._on_point(None, None if share is None else -share[None], 1),
            self._on_point(None, None if origin is None else -seen @ origin, size),
            self._on_point(None, joined, self._dimensions.joined),
        ]
        view = np.vstack(parts)
        if is_own and not sees_the_state:
            view[0, Scale.SETS], view[1 : 1 + size, PAIR_AT : self._reference_at] = 1.0, seen
        if dynamics is not None:
            view[0, Scale.MARGIN] = -FIRST_MARGIN
        if shift is not None:
            view[1 : 1 + size, Scale.INPUTS] = shift
        stored = view if view.any() else None
        cost = work.of_product(stored) + work.ENTRY * len(view)
        return {"view": self._pool.sparse(stored), "sees_the_state": sees_the_state}, cost

    def _seen_polytope(self, constraint: Constraint, shape: Polytope) -> tuple[Fields, int]:
        (view, view_cost), (name, cost) = self._view(constraint), self._tightened(*shape)
        return {"set": name, "role": self._role((Polytope, view["sees_the_state"])), **view}, cost + view_cost

    def _tightened(self, H: Array, bounds: Array) -> tuple[str, int]:
        halves = np.array_split(bounds, 2)
        mirrored = is_mirrored(H) and bool((np.abs(halves[0] - halves[1]) <= tolerances.REDUNDANT).all())
        shape, order = self._polytope(H, mirrored)
        factors = 1 / bounds[order]
        stored = NULL if (factors == 1).all() else self._pool.reals(factors)
        name = self._pool.struct("tightened", shape=shape, factors=stored, largest_factor=factors.max())
        return name, work.CALL + len(order) * self._dimensions.row_work

    def _polytope(self, H: Array, mirrored: bool) -> tuple[str, np.ndarray]:
        if (key := ((H + 0.0).tobytes(), mirrored)) not in self._polytopes:
            pool, found = self._pool, grouped(np.pad(H, ((0, 0), (0, self._dimensions.width - H.shape[1]))), mirrored)
            name = pool.struct(
                "polytope",
                rows=len(found.rows),
                is_mirrored=mirrored,
                values=pool.reals(found.rows),
                whitening=pool.reals(found.whitening),
                groups=pool.reals(found.groups),
                reach=found.reach,
            )
            self._polytopes[key] = name, found.order
        return self._polytopes[key]

    def _tree(self, constraint: Constraint, tree: Tree) -> tuple[Fields, int]:
        (view, cost), witness = self._view(constraint), constraint.view.witness
        witness = self._on_point(None, witness, len(witness)) if witness is not None and witness.any() else None
        legs = list[Fields]()
        cost += work.of_product(witness) + 3 * work.ENTRY * tree.variables + 2 * work.CALL
        for placed in tree.flattened():
            fields, own_cost = self._leg(placed.leg)
            place = {"parent": placed.parent, "fork": placed.fork, "depth": placed.depth}
            legs.append({**fields, **place, "variables_at": placed.variables_at, "ratio": placed.ratio})
            self.leg_depth = max(self.leg_depth, placed.depth + 1)
            cost += own_cost
        self.variables = max(self.variables, tree.variables)
        pool = self._pool
        maps = {**view, "witness": pool.sparse(witness), "role": self._role((Tree, view["sees_the_state"]))}
        return {"legs": pool.structs("leg", legs), "leg_count": len(legs), "variables": tree.variables, **maps}, cost

    def _leg(self, leg: Leg) -> tuple[Fields, int]:
        plans, dimensions = leg.plans, self._dimensions
        core = plans.join.cores[plans.number] if plans.join.cores else plans.core
        tightened, cost = (NULL, 0) if plans.end_in_a_switch else self._tightened(core.H, leg.core_bounds)
        factors = NULL if (leg.limit_bounds == 1).all() else self._pool.reals(1 / leg.limit_bounds)
        shared, cost_of_a_step = self._written_plans(plans)
        cost += dimensions.leg_work + len(plans.join.own_rows[1]) * dimensions.join_row_work
        cost += len(leg.limit_bounds) * (dimensions.step_work + cost_of_a_step) + work.CALL * (len(plans.limits) + 1)
        self.leg_steps = max(self.leg_steps, len(leg.limit_bounds))
        limits = {"limit_factors": factors, "largest_limit_factor": 1 / leg.limit_bounds.min(initial=1.0)}
        return {"shared": shared, "core": tightened, "first": leg.first, **limits}, cost

    def plans(self, plans: Plans) -> str:
        return self._written_plans(plans)[0]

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
