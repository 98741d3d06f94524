"""The bridge to the polytope package."""

import logging
import sys
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np

from ..arrays import Array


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


def to_polytope(A: Array, b: Array, volume: float | None = None) -> Any:
    """Take rows of unit length. The package's own scaling would drop a zero row that makes a set empty."""
    return _polytope().Polytope(np.array(A), np.array(b), normalize=False, volume=volume)


def to_region(polytopes: list[Any], volume: float) -> Any:
    region = _polytope().Region()
    if polytopes:
        region = _polytope().Region(polytopes)
    # Its constructor drops small pieces, and its own volume is a random estimate.
    region.list_poly, region._volume = polytopes, volume
    return region
