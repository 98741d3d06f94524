"""Sets that fixed feedback gains keep invariant under dwell-time switching."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import CollapseError, ComplexityError
from ..form.graph import SwitchingGraph
from ..form.lqr import powers
from ..form.standard import Form
from ..form.walks import mode_groups, next_modes, stay_blocks
from ..geometry.body import Body, stacked
from .invariant import Edge, invariant_family, lqr_set


def block_invariant_sets(
    starts: Sequence[Body],
    maps: Sequence[Array],
    graph: SwitchingGraph,
    factor: float,
    **caps: Any,
) -> list[Body]:
    """For each mode, a set that a whole stay in any mode of its group maps into ``factor`` times that mode's.

    Every stay is a sum of blocks of ``τ`` to ``2τ - 1`` steps, so only those are tested.
    """
    groups, place = mode_groups(graph)
    lengths = [stay_blocks(graph, mode) for mode in graph.modes]
    blocks = [powers(matrix, own.stop)[own.start :] for matrix, own in zip(maps, lengths, strict=True)]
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
    modes, graph = form.modes, form.graph
    starts = []
    for index, mode in enumerate(modes):
        base = stacked([lqr_set(modes[other]) for other in next_modes(graph, index)])
        before_a_block = powers(mode.closed, stay_blocks(graph, index).start)
        starts.append(Body(np.vstack([base.H @ power for power in before_a_block])))
    try:
        return block_invariant_sets(starts, [mode.closed for mode in modes], graph, 1.0)
    except (CollapseError, ComplexityError) as error:
        raise type(error)(f"there is no dwell-time terminal set: {error}. {unstable_advice(form)}") from None


def unstable_advice(form: Form) -> str:
    return (
        f"The modes' LQR loops are probably not stable under {form.graph.timing_text}; see "
        "system.is_stable(), and lengthen the dwell times or change Q and R"
    )
