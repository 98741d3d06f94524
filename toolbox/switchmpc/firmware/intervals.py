"""Limits as intervals of quantities, which is the form in which the C checks many steps quickest."""

from __future__ import annotations

import numpy as np

from .. import tolerances
from ..arrays import Array
from . import work
from .pool import NULL, Pool

_NO_ROW = -1


def interval_table(pool: Pool, rows: Array, bounds: Array, scale_at: int, sliding: Array | None) -> tuple[str, int]:
    """Return the name of the ``intervals`` of ``c/types.c``, and the work of a step that comes near each of them.

    A row on ``[z, v]`` with no entry is left out. ``sliding`` has what the point adds to the rows.
    """
    quantities, entries = list[Array](), list[dict[str, float]]()
    for index, (row, bound) in enumerate(zip(rows, bounds, strict=True)):
        columns = np.flatnonzero(row)
        if not len(columns):
            continue
        factor = row[columns[0]]
        quantity = row / factor
        side = {"above": index, "up": factor, "upper": bound}
        if factor < 0:
            side = {"below": index, "down": -factor, "lower": bound}
        for known, entry in zip(quantities, entries, strict=True):
            if not side.keys() & entry.keys() and np.allclose(known, quantity, rtol=tolerances.ROUNDING, atol=0):
                entry.update(side)
                break
        else:
            quantities.append(quantity)
            entries.append({"column": columns[0] if len(columns) == 1 else _NO_ROW, **side})
    if not entries:
        return NULL, 0
    name = pool.struct(
        "intervals",
        each=pool.structs("interval", [{"above": _NO_ROW, "below": _NO_ROW, **entry} for entry in entries]),
        quantities=pool.sparse(np.array(quantities)),
        sliding=pool.sparse(sliding),
        count=len(entries),
        scale_at=scale_at,
    )
    return name, work.NEAR * len(entries) + work.ENTRY * (int(np.count_nonzero(quantities)) + len(entries))
