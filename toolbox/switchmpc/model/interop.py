"""The bridge to the polytope package."""

import logging
import sys
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np

from ..geometry.body import HULL_DIMENSIONS
from ..geometry.conversion import unit_rows
from ..geometry.shape import Shape


@cache
def _polytope() -> ModuleType:
    # Without cvxopt it logs warnings on import, about LPs that we never ask of it.
    logger = logging.getLogger("polytope.solvers")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        import polytope
    finally:
        logger.disabled = was_disabled
    return polytope


def is_polytope(value: object) -> bool:
    return "polytope" in sys.modules and isinstance(value, _polytope().Polytope)


def is_region(value: object) -> bool:
    return "polytope" in sys.modules and isinstance(value, _polytope().Region)


def to_polytope(shape: Shape) -> Any:
    if shape.is_empty:
        axis = np.eye(shape.dim)[:1]
        A, b = np.vstack([axis, -axis]), -np.ones(2)
    else:
        used = shape.A.any(axis=1) & (shape.b < np.inf)
        A, b = unit_rows(shape.A[used], shape.b[used])
    volume = shape.volume if shape.is_empty or shape.dim <= HULL_DIMENSIONS else None
    # The package's own scaling would drop small rows.
    return _polytope().Polytope(A, b, normalize=False, volume=volume)


def to_region(pieces: list[Shape]) -> Any:
    polytopes = list(map(to_polytope, pieces))
    region = _polytope().Region(polytopes) if polytopes else _polytope().Region()
    # Its constructor drops small pieces, and its own volume is a random estimate.
    region.list_poly, region._volume = polytopes, sum(piece.volume for piece in pieces)  # noqa: SLF001
    return region
