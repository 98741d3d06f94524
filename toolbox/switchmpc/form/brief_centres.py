"""The point about which a brief mode's sets are taken. It need not be at rest: it is where a stay usually starts."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from switchmpc_solvers.nearest import nearest_point

from .. import tolerances
from ..arrays import Array
from ..errors import ModelError
from .extended import Extended
from .graph import SwitchingGraph
from .steady import deepest, held_points

# A centre keeps this share of the room that the deepest point within the limits has.
_ROOM = 0.2
# The weights in the search for ways, where a gap at a switch has 1: on the dynamics, on the inputs and on the states.
_ON_DYNAMICS, _ON_INPUTS, _ON_STATES = 1e3, 0.1, 0.02


def with_brief_centres(graph: SwitchingGraph, modes: Sequence[Extended], lasting: Mapping[int, Array]) -> list[Array]:
    """Return each mode's centre, given those of the ``lasting`` modes."""
    starts = {later: centre for mode, centre in reversed(list(lasting.items())) for later in graph.followers(mode)}
    if any(mode not in starts for mode in graph.brief_modes):
        starts = _starts_of_gentle_ways(graph, modes, lasting) | starts
    centres = dict(lasting)
    for index in graph.brief_modes:
        try:
            centres[index] = _held_inside(
                modes[index], starts[index], any(index in graph.followers(m) for m in lasting)
            )
        except ModelError as error:
            raise ModelError(f"{graph.describe(index)}: {error}") from None
    return [centres[index] for index in graph.modes]


def _held_inside(mode: Extended, start: Array, seeks_rest: bool) -> Array:
    """Return the state of ``start`` under an input that stays, drawn inside the limits."""
    states, size, flat = len(mode.model.A), len(mode.A), held_points(mode)
    point = mode.point(*np.split(mode.users_pair(start), [states]))
    if seeks_rest:
        moves = flat.basis[:, states:]
        dynamics = np.hstack([mode.A - np.eye(size), mode.B]) / mode.unit[:size, None]
        drift = dynamics @ point + mode.f / mode.unit[:size]
        point = point - moves @ np.linalg.lstsq(dynamics @ moves, drift, tolerances.RANK)[0]
    depth = deepest(flat, mode.rows, mode.bounds, mode.unit).depth
    if depth <= tolerances.STRICTLY_INSIDE:
        raise ModelError(
            "its limits leave no room for a state under an input that stays. With a delay or a mode_delay, an input "
            "has to suit each mode in which it may act, so state a lost input by a B of zero, and not by its U"
        )
    slack = mode.bounds - mode.rows @ point - _ROOM * depth * np.linalg.norm(mode.rows * mode.unit, axis=1)
    return point if (slack >= 0).all() else point + flat.basis @ nearest_point(mode.rows @ flat.basis, slack)[0]


def _middle(mode: Extended) -> Array:
    """Return the ``[s, v]`` in the middle of the limits, or nearest to the trim where they have none."""
    low, high = mode.own_limits
    pair = np.concatenate([mode.model.trim_state, mode.model.trim_input]).clip(low, high)
    is_bounded = high - low < tolerances.HUGE_BOUND
    pair[is_bounded] = (low[is_bounded] + high[is_bounded]) / 2
    return mode.point(*np.split(pair, [len(mode.model.A)]))


def _starts_of_gentle_ways(
    graph: SwitchingGraph, modes: Sequence[Extended], lasting: Mapping[int, Array]
) -> dict[int, Array]:
    """Each brief mode gets a way through its longest stay that passes near the next modes' starts, by least squares.

    The unknowns are the ``[s, v]`` of each age, in units.
    """
    size, unit = len(modes[0].A), np.min([mode.unit for mode in modes], axis=0)
    width, ages = len(unit), {mode: graph.stays(mode)[-1] + 1 for mode in graph.brief_modes}
    firsts = dict(zip(ages, np.cumsum([0, *ages.values()]).tolist(), strict=False))
    axes = sparse.eye(width * sum(ages.values()), format="csr")
    weights = np.where(np.arange(width) < size, _ON_STATES, _ON_INPUTS)

    def pair(mode: int, age: int) -> sparse.csr_matrix:
        return axes[width * (firsts[mode] + age) :][:width]

    rows, sides = [], []
    for index in graph.brief_modes:
        mode, middle = modes[index], _middle(modes[index]) / unit
        dynamics = sparse.csr_matrix(np.hstack([mode.A, mode.B]) * unit / unit[:size, None])
        for age in range(ages[index]):
            rows.append(sparse.diags(weights) @ pair(index, age))
            sides.append(weights * middle)
            if age:
                rows.append(_ON_DYNAMICS * (pair(index, age)[:size] - dynamics @ pair(index, age - 1)))
                sides.append(_ON_DYNAMICS * mode.f / unit[:size])
            for later in graph.followers(index) if age in graph.stays(index) else ():
                rows.append(pair(index, age)[:size] - (0 if later in lasting else pair(later, 0)[:size]))
                sides.append((lasting[later] / unit)[:size] if later in lasting else np.zeros(size))
    matrix = sparse.vstack(rows).tocsc()
    solution = spsolve(matrix.T @ matrix, matrix.T @ np.concatenate(sides))
    return {index: unit * (pair(index, 0) @ solution) for index in graph.brief_modes}
