"""Sets of additive disturbances."""

from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array
from ..errors import ModelError
from ..geometry.polyhedron import Polyhedron, as_polyhedron

if TYPE_CHECKING:
    from .system import SwitchedSystem


def disturbance_sets(system: "SwitchedSystem", W: object) -> tuple[Polyhedron, ...]:
    """Take one set, or one a mode."""
    given = list(W) if isinstance(W, list | tuple) else [W] * len(system.modes)
    if len(given) != len(system.modes):
        raise ModelError(f"W must be one set, or one for each of {len(system.modes)} modes; got {len(given)}")
    sets = []
    for index, entry in enumerate(given):
        what = f"{system._rules.describe(index)}: W"
        polyhedron = as_polyhedron(entry, what)
        if polyhedron.dim != system.n_states:
            raise ModelError(f"{what} must have dimension {system.n_states}; got {polyhedron.dim}")
        if polyhedron.is_empty or not polyhedron.is_bounded:
            raise ModelError(f"{what} is {'empty' if polyhedron.is_empty else 'unbounded'}")
        sets.append(polyhedron)
    return tuple(sets)


def disturbance_points(system: "SwitchedSystem", W: object) -> list[Array]:
    """The vertices of each mode's ``W``, and the origin, since predictions assume no disturbance."""
    return [np.vstack([each.vertices, np.zeros(system.n_states)]) for each in disturbance_sets(system, W)]
