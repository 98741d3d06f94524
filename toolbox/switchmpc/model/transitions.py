"""The allowed switches, as users give them."""

from collections.abc import Iterable, Mapping
from itertools import product
from numbers import Real
from typing import Any

import numpy as np

from ..errors import ModelError
from ..form.graph import SwitchingGraph

Pairs = set[tuple[int, int]]

_FORMS = "transitions must be (from, to) pairs, a mapping {from: [to, ...]} or a square matrix of booleans"


def as_transitions(graph: SwitchingGraph, transitions: object) -> Pairs:
    """Take pairs, a mapping from a mode to those that may follow it, or a square matrix of booleans."""
    if transitions is None:
        return set(product(graph.modes, graph.modes))
    if not isinstance(transitions, Mapping):
        return _pairs_of_table(graph, transitions)
    pairs: Pairs = set()
    for mode, later in transitions.items():
        source = graph.index(mode)
        pairs.update((source, graph.index(target)) for target in _as_list(later))
    return pairs


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _pairs_of_table(graph: SwitchingGraph, table: object) -> Pairs:
    given = _as_list(table)
    if any(isinstance(row, str) or not isinstance(row, Iterable) for row in given):
        raise ModelError(f"{_FORMS}; got {table!r:.80}")
    rows = [list(row) for row in given]
    entries = [entry for row in rows for entry in row]

    readings = []
    has_booleans = any(isinstance(entry, bool | np.bool_) for entry in entries)
    if all(len(row) == 2 for row in rows) and not has_booleans:
        readings.append({(graph.index(m), graph.index(n)) for m, n in rows})
    is_square = len(rows) == len(graph.modes) and all(len(row) == len(rows) for row in rows)
    are_flags = all(isinstance(entry, Real | np.bool_) and entry in (0, 1) for entry in entries)
    are_surely_pairs = bool(readings) and all(isinstance(row, tuple) for row in given)
    if is_square and are_flags and not are_surely_pairs:
        readings.append({(m, n) for m, n in product(graph.modes, graph.modes) if rows[m][n]})

    if not readings:
        raise ModelError(f"{_FORMS}; got {table!r:.80}")
    if any(m != n for m, n in readings[0] ^ readings[-1]):
        raise ModelError(f"transitions {rows} could be pairs or a matrix; use a mapping, names or booleans")
    return readings[0]
