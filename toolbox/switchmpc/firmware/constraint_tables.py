"""A QP's constraints as the tables of ``c/types.c``. A shared set is stored once, and each use adds its bounds."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..online.blocks import Constraint, Limits, Polytope
from ..online.prediction import FIRST_MARGIN, PAIR_AT, Scale
from ..sets.plans import Tree
from . import work
from .intervals import interval_table
from .leg_tables import LegTables
from .needs import Needs
from .polytopes import PolytopeTables
from .pool import Fields, Pool


class Written(NamedTuple):
    """A constraint's name in C, the suspects that a step of it may leave, and the work of looking at all its rows."""

    name: str
    parts: int
    work: int


class ConstraintTables:
    def __init__(self, pool: Pool, needs: Needs) -> None:
        self._pool, self._dimensions = pool, needs.dimensions
        self._reference_at = PAIR_AT + needs.dimensions.pair
        self._written: dict[Constraint, Written] = {}
        self._roles: dict[object, int] = {}
        self.polytopes = PolytopeTables(pool, needs.dimensions)
        self.legs = LegTables(pool, self.polytopes, needs)

    def written(self, constraint: Constraint) -> Written:
        if constraint not in self._written:
            shape = constraint.shape
            if isinstance(shape, Limits):
                (fields, cost), parts = self._rows(constraint), 0
            elif isinstance(shape, Polytope):
                (fields, cost), parts = self._seen_polytope(constraint, shape), 1
            else:
                (fields, cost), parts = self._tree(constraint, shape), len(shape.flattened())
            name = self._pool.struct("constraint", **fields, is_hard=constraint.is_hard)
            self._written[constraint] = Written(name, parts, cost)
        return self._written[constraint]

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
        view, view_cost = self._view(constraint)
        # Corner models share a set, and each adds its factors. Any other has its room divided into its rows.
        if constraint.view.dynamics is None:
            shape = Polytope(shape.H / shape.bounds[:, None], np.ones(len(shape.H)))
        name, cost = self.polytopes.tightened(*shape)
        return {"set": name, "role": self._role((Polytope, view["sees_the_state"])), **view}, cost + view_cost

    def _tree(self, constraint: Constraint, tree: Tree) -> tuple[Fields, int]:
        (view, cost), witness = self._view(constraint), constraint.view.witness
        witness = self._on_point(None, witness, len(witness)) if witness is not None and witness.any() else None
        legs, of_legs = self.legs.written(tree)
        cost += of_legs + work.of_product(witness) + 3 * work.ENTRY * tree.variables + 2 * work.CALL
        role = self._role((Tree, view["sees_the_state"]))
        return {**legs, **view, "witness": self._pool.sparse(witness), "role": role}, cost
