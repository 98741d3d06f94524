"""Sets that fixed feedback gains keep invariant under dwell-time switching."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import CollapseError, ComplexityError
from ..geometry.body import Body, stacked
from ..model.rules import Successors
from ..model.system import SwitchedSystem
from .invariant import Edge, invariant_family


def powers(matrix: Array, count: int) -> list[Array]:
    result = [np.eye(len(matrix))]
    while len(result) < count:
        result.append(matrix @ result[-1])
    return result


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


def terminal_sets(system: SwitchedSystem) -> list[Body]:
    """The paper's ``T∞``, as seen from each mode."""
    modes, successors = system.modes, system._rules.successors
    starts = []
    for index, mode in enumerate(modes):
        base = stacked([modes[other]._lqr_body for other in (index, *successors[index])])
        starts.append(Body(np.vstack([base.H @ power for power in powers(mode._closed, system.dwell[index])])))
    try:
        return block_invariant_sets(starts, [mode._closed for mode in modes], system.dwell, successors, 1.0)
    except (CollapseError, ComplexityError) as error:
        raise type(error)(f"there is no dwell-time terminal set: {error}. {unstable_advice(system)}") from None


def settled_sets(system: SwitchedSystem, gains: Sequence[Array], factor: float, **caps: Any) -> list[Body]:
    """For each mode whose dwell time has run out, the states from which ``u = gain @ x`` keeps the limits.

    Each set is invariant in its mode. A switch to mode ``n`` takes it into ``factor`` times the set of ``n``.
    """
    maps = [mode.A + mode.B @ gain for mode, gain in zip(system.modes, gains, strict=True)]
    allowed = [mode._admissible(gain) for mode, gain in zip(system.modes, gains, strict=True)]
    stays = [powers(matrix, time + 1) for matrix, time in zip(maps, system.dwell, strict=True)]
    starts, edges = [], []
    for mode, later in enumerate(system._rules.successors):
        rows = [allowed[n].H @ power / factor for n in later for power in stays[n][:-1]]
        starts.append(Body(np.vstack([allowed[mode].H, *rows])))
        edges += [Edge(mode, maps[mode], mode), *(Edge(mode, stays[n][-1] / factor, n) for n in later)]
    return invariant_family(starts, edges, **caps)


def unstable_advice(system: SwitchedSystem) -> str:
    return (
        f"The modes' LQR loops are probably not stable under the dwell times {system.dwell}; see "
        "system.is_stable(), and lengthen the dwell times or change Q and R"
    )
