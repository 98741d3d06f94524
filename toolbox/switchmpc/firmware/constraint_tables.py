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
from .polytopes import grouped, is_mirrored
from .pool import NULL, Fields, Pool


class Written(NamedTuple):
    """A constraint's name in C, the parts that it has, and the work of looking at all its rows."""

    name: str
    parts: int
    work: int


class ConstraintTables:
    """``leg_depth``, ``forks`` and ``variables`` are the most that any tree so far needs room for."""

    def __init__(self, pool: Pool, dimensions: work.Dimensions) -> None:
        self._pool, self._dimensions = pool, dimensions
        self._reference_at = PAIR_AT + dimensions.pair
        self._written: dict[Constraint, Written] = {}
        self._plans: dict[Plans, str] = {}
        self._polytopes: dict[tuple[bytes, bool], tuple[str, np.ndarray]] = {}
        self.leg_depth = self.forks = self.variables = 1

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
        return {"rows": self._pool.sparse(matrix)}, work.CALL + work.of_product(matrix)

    def _view(self, constraint: Constraint) -> Array | None:
        """Return the map from the point to ``[scale, z, joined]``, unless that is the point's own ``z`` and scale."""
        size, (origin, share, joined, _, dynamics, shift) = self._dimensions.size, constraint.view
        is_own = constraint.scale is Scale.SETS
        if is_own and not any(part is not None and part.any() for part in (origin, share, joined, dynamics)):
            return None
        seen = np.eye(size, self._dimensions.pair) if dynamics is None else dynamics
        parts = [
            self._on_point(None, None if share is None else -share[None], 1),
            self._on_point(None, None if origin is None else -seen @ origin, size),
            self._on_point(None, joined, self._dimensions.joined),
        ]
        view = np.vstack(parts)
        if is_own:
            view[0, Scale.SETS], view[1 : 1 + size, PAIR_AT : self._reference_at] = 1.0, seen
        if dynamics is not None:
            view[0, Scale.MARGIN] = -FIRST_MARGIN
        if shift is not None:
            view[1 : 1 + size, Scale.INPUTS] = shift
        return view

    def _seen_polytope(self, constraint: Constraint, shape: Polytope) -> tuple[Fields, int]:
        view, (name, cost) = self._view(constraint), self._tightened(*shape)
        return {"set": name, "view": self._pool.sparse(view)}, cost + work.of_product(view)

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
        view, witness = self._view(constraint), constraint.view.witness
        witness = self._on_point(None, witness, len(witness)) if witness is not None and witness.any() else None
        legs, cost = list[Fields](), work.of_product(view) + work.of_product(witness) + 3 * work.ENTRY * tree.variables
        for placed in tree.flattened():
            fields, own_cost = self._leg(placed.leg)
            place = {"parent": placed.parent, "fork": placed.fork, "depth": placed.depth}
            legs.append({**fields, **place, "variables_at": placed.variables_at, "ratio": placed.ratio})
            self.leg_depth = max(self.leg_depth, placed.depth + 1)
            cost += own_cost
        self.variables = max(self.variables, tree.variables)
        pool = self._pool
        maps = {"view": pool.sparse(view), "witness": pool.sparse(witness)}
        return {"legs": pool.structs("leg", legs), "leg_count": len(legs), "variables": tree.variables, **maps}, cost

    def _leg(self, leg: Leg) -> tuple[Fields, int]:
        plans, dimensions = leg.plans, self._dimensions
        core = plans.join.cores[plans.number] if plans.join.cores else plans.core
        tightened, cost = (NULL, 0) if plans.end_in_a_switch else self._tightened(core.H, leg.core_bounds)
        factors = NULL if (leg.limit_bounds == 1).all() else self._pool.reals(1 / leg.limit_bounds)
        cost += dimensions.leg_work + work.of_product(_join_rows(plans))
        cost += len(leg.limit_bounds) * (dimensions.step_work + work.of_product(plans.limits))
        self.forks = max(self.forks, plans.tail + 1)
        return {"shared": self.plans(plans), "limit_factors": factors, "core": tightened, "first": leg.first}, cost

    def plans(self, plans: Plans) -> str:
        if plans not in self._plans:
            pool, mode, join = self._pool, plans.mode, plans.join
            self._plans[plans] = pool.struct(
                "plans",
                dynamics=pool.reals(np.hstack([mode.A, mode.B])),
                gain=pool.reals(plans.gain),
                joined_gain=pool.reals(plans.joined_gain),
                joined_states=pool.reals(join.padded(join.states)),
                move_unit=pool.reals(mode.U.extent),
                limits=pool.sparse(plans.limits),
                join_rows=pool.sparse(_join_rows(plans)),
                mode=plans.number,
                entry=plans.entry,
                arrival=plans.arrival,
                blocking=plans.blocking,
                joined=join.width,
                is_scalable=join.scalable,
            )
        return self._plans[plans]


def _join_rows(plans: Plans) -> Array:
    """Return them on ``[scale, joined]``."""
    rows, bounds = plans.join.own_rows
    return np.column_stack([-bounds, rows])
