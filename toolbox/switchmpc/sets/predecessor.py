"""``Pre``: a Minkowski sum with ``-BU`` and then a preimage, which needs no inverse of ``A``."""

import numpy as np

from .. import limits
from ..arrays import Array
from ..geometry.body import HULL_DIMENSIONS, Body
from ..geometry.polyhedron import Polyhedron
from ..geometry.simplify import Simplifier
from ..model.mode import Mode


def pre_rows(mode: Mode, target: Body, simplify: Simplifier) -> Array:
    """The rows of the states, inside ``X`` or not, from which some input of ``U`` reaches ``target``."""
    segments = mode._input_segments
    if segments is None:
        pushes = mode._U.vertices @ -mode.B.T
        # The facets of the points' hull are the vertices of its polar set.
        H = Body((target.vertices[:, None] + pushes).reshape(-1, target.dim)).vertices
    else:
        for segment in segments[:-1]:
            target = simplify(Body(target.swept_rows(*segment)), allowance=5)
        H = target.swept_rows(*segments[-1]) if segments else target.H
    return H.dot(mode.A)


def pre(mode: Mode, target: Body, within: Body, simplify: Simplifier) -> Body:
    return simplify(Body(np.concatenate([pre_rows(mode, target, simplify), within.H])))


def pre_chain(mode: Mode, target: Body, steps: int, simplify: Simplifier, push: Array | None = None) -> list[Body]:
    """``[Pre^steps(target), ..., Pre(target), target]`` within ``X``, against the disturbances ``push``."""
    chain = [target]
    for _ in range(steps):
        chain.append(pre(mode, chain[-1].eroded(push), mode._X, simplify))
    return chain[::-1]


def pre_of_polyhedron(mode: Mode, target: Polyhedron) -> Polyhedron:
    """The exact ``Pre`` of any polyhedron."""
    body = target._body if target.dim <= HULL_DIMENSIONS else None
    if body is not None and body.hull is not None:
        exact = Simplifier(target.dim, limits.FACETS)
        result = pre(mode, body, mode._X, exact)
        if exact.error == 0:
            return Polyhedron._from_body(result)
    return (((target + -mode.B @ mode.U) @ mode.A) & mode.X).minimal()
