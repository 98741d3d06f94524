"""Bounds on the instructions that the parts of a step take on a Cortex-M7 at ``-O2``. ``make firmware`` checks them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import SupportsInt

from ..online.engine import Engine
from ..online.prediction import Prediction

# For each entry of a long vector, of a rotation and of a sparse matrix, for each row of that, and for a call.
PRODUCT, ROTATION, ENTRY, SPARSE_ROW, CALL = 6, 14, 9, 24, 80
# A solve that has to finish gets the work of this many rows for each variable, as if no group could be left out.
_ROWS_A_VARIABLE = 2


def constants(size: int, inputs: int) -> dict[str, int]:
    pair = size + inputs
    return {
        "PRODUCT_WORK": PRODUCT,
        "ROTATION_WORK": ROTATION,
        "ENTRY_WORK": ENTRY,
        "SPARSE_ROW_WORK": SPARSE_ROW,
        "CALL_WORK": CALL,
        "ROW_WORK": of_row(size),
        "POINT_WORK": 2 * CALL + 4 * pair,
        "ATTEMPT_WORK": 8 * CALL + (80 + 2 * PRODUCT * size) * pair,
    }


def of_row(size: int) -> int:
    return 4 * size + 16


def of_matrix(rows: int, entries: SupportsInt) -> int:
    return SPARSE_ROW * rows + ENTRY * int(entries)


def of_run(prediction: Prediction) -> int:
    """Of a plan, from its variables to its path."""
    (size, inputs), (choices, detours) = prediction.mode.B.shape, prediction.detour.shape
    pair = size + inputs
    of_step = 4 * pair**2 + 16 * pair + 20 * inputs + CALL // 2
    of_steady = (PRODUCT * choices + CALL // 2) * (2 * size + pair + detours + 2) if choices else 0
    return len(prediction.cost.steps) * of_step + of_steady + ENTRY * 4 * pair + 3 * CALL


def of_solve(variables: int, finding: int) -> int:
    """``finding`` is the work of finding a broken row."""
    taking = (variables + 6) * ((5 * PRODUCT + ROTATION) * variables + 4 * CALL)
    return _ROWS_A_VARIABLE * (variables + 4) * (finding + taking)


def of_any_step(engine: Engine, choices: int, wish: int, memory: int, matrices: Iterable[int]) -> int:
    """All that a step does without asking. ``memory`` counts the numbers that it keeps, and ``matrices`` holds the
    work of each product with a table that it may need.
    """
    form = engine.form
    width = form.size + form.n_states + form.n_inputs
    around_targets = 2 * (PRODUCT * choices + CALL // 2) * (2 * width + choices + wish) * engine.tracks
    attempts = (engine.design.rungs_in_use + 8) * (2 * CALL + 4 * ENTRY * form.size)
    inputs = (4 * form.n_inputs + form.size) * (PRODUCT * width + CALL // 2)
    return (
        12 * CALL
        + 16 * ENTRY * (width + wish)
        + 6 * ENTRY * memory
        + around_targets
        + attempts
        + inputs
        + sum(matrices)
    )
