"""Sets that fixed feedback gains keep invariant under dwell-time switching."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import CollapseError, ComplexityError
from ..form.lqr import powers
from ..form.rules import Successors
from ..form.standard import Form
from ..geometry.body import Body, stacked
from .invariant import Edge, invariant_family, lqr_set


def mode_groups(successors: Successors) -> tuple[list[tuple[int, ...]], list[int]]:
    """The distinct groups "a mode and those that may follow it", and each mode's place among them.

    The paper's common sets become one set a group. Without restricted transitions there is one group.
    """
    own = [tuple(sorted({mode, *later})) for mode, later in enumerate(successors)]
    groups = list(dict.fromkeys(own))
    return groups, [groups.index(group) for group in own]


def block_invariant_sets(
    starts: Sequence[Body],
    maps: Sequence[Array],
    dwell: Sequence[int],
    successors: Successors,
    factor: float,
    **caps: Any,
) -> list[Body]:
    """For each mode, a set that a whole stay in any mode of its group maps into ``factor`` times that mode's.

    Every stay is a sum of blocks of ``τ`` to ``2τ - 1`` steps, so only those are tested.
    """
    groups, place = mode_groups(successors)
    blocks = [powers(matrix, 2 * time)[time:] for matrix, time in zip(maps, dwell, strict=True)]
    edges = [
        Edge(node, block / factor, place[mode])
        for node, group in enumerate(groups)
        for mode in group
        for block in blocks[mode]
    ]
    sets = invariant_family([stacked([starts[mode] for mode in group]) for group in groups], edges, **caps)
    return [sets[node] for node in place]


def terminal_sets(form: Form) -> list[Body]:
    """The paper's ``T∞``, as seen from each mode."""
    modes, successors = form.modes, form.successors
    starts = []
    for index, mode in enumerate(modes):
        base = stacked([lqr_set(modes[other]) for other in (index, *successors[index])])
        starts.append(Body(np.vstack([base.H @ power for power in powers(mode.closed, form.entries[index])])))
    try:
        return block_invariant_sets(starts, [mode.closed for mode in modes], form.entries, successors, 1.0)
    except (CollapseError, ComplexityError) as error:
        raise type(error)(f"there is no dwell-time terminal set: {error}. {unstable_advice(form)}") from None


def unstable_advice(form: Form) -> str:
    return (
        f"The modes' LQR loops are probably not stable under the dwell times {form.dwell}; see "
        "system.is_stable(), and lengthen the dwell times or change Q and R"
    )
