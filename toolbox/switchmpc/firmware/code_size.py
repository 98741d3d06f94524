"""A bound on the bytes of the runtime on a Cortex-M7 at ``-O2``. ``make firmware`` checks it."""

from ..online.engine import Engine
from .tables import Tables

_ALWAYS, _FOR_LEGS, _FOR_TIGHTENING, _FOR_AN_OBSERVER = 36_000, 4500, 3500, 3000
_FOR_PREVIEW, _FOR_COURSES = 10_000, 12_000
# Loops over [z, v] are unrolled up to some length. So are products with a gain, and the dynamics are written out.
_AN_ENTRY, _AN_ENTRY_OF_A_LEG, _MOST_UNROLLED = 900, 400, 32
_A_PRODUCT = 24


def code_size(engine: Engine, tables: Tables) -> int:
    parts, dimensions = engine.design.parts, tables.needs.dimensions
    unrolled = min(dimensions.pair, _MOST_UNROLLED)
    size = _ALWAYS + _AN_ENTRY * unrolled
    if tables.pattern.is_written_out:
        size += _A_PRODUCT * dimensions.entries
    if not parts.has_exact_sets:
        size += _FOR_LEGS + _AN_ENTRY_OF_A_LEG * unrolled
    if tables.needs.tightens_legs:
        size += _FOR_TIGHTENING
    if parts.has_observer:
        size += _FOR_AN_OBSERVER
    if tables.preview:
        size += _FOR_PREVIEW
    if tables.has_clocks:
        size += _FOR_COURSES
    return size
