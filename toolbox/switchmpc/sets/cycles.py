"""The search for a cycle of stays that makes the switched loop grow."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..form.lqr import powers, rescaled
from ..form.rules import Successors
from ..progress import check_time

Cycle = tuple[tuple[int, int], ...]

_LONGER_STAYS = 12
_DEPTH, _ROUGH_DEPTH = 16, 4
_PRODUCTS_A_ROUND = 2000


def worst_cycle(
    maps: Sequence[Array], dwell: Sequence[int], successors: Successors, unit: Array, rough: bool = False
) -> tuple[Cycle, float]:
    """A beam search over products of stays, which keeps those that grow fastest per step.

    It returns at the shortest length that has an unstable cycle, and otherwise with the cycle of the
    slowest decay per step. A ``rough`` search leaves out most lengths of long stays.
    """
    stays, blocks = [], []
    for mode, (matrix, time) in enumerate(zip(maps, dwell, strict=True)):
        stop = max(2 * time, time + _LONGER_STAYS)
        stride = -(-time // _LONGER_STAYS) if rough else 1
        stays += [(mode, steps) for steps in range(time, stop, stride)]
        blocks += powers(rescaled(matrix, unit, unit), stop)[time::stride]
    block, (mode_of, steps_of) = np.array(blocks), np.array(stays).T
    switch = np.array([[n in later for n in range(len(maps))] for later in successors])
    follows = switch | np.eye(len(maps), dtype=bool)
    width = max(8, _PRODUCTS_A_ROUND // len(stays))
    paths, products = np.arange(len(stays))[:, None], block
    best: tuple[float, Cycle, float] = (-1.0, (), 0.0)
    for _ in range(_ROUGH_DEPTH if rough else _DEPTH):
        check_time()
        growth = np.linalg.norm(products, axis=(1, 2)) ** (1 / steps_of[paths].sum(axis=1))
        leading = np.argsort(-growth, kind="stable")[: width if paths.shape[1] > 1 else _PRODUCTS_A_ROUND // 8]
        old, new = np.nonzero(follows[mode_of[paths[leading, -1]]][:, mode_of])
        paths, products = np.column_stack([paths[leading[old]], new]), block[new] @ products[leading[old]]
        closed = np.flatnonzero(switch[mode_of[paths[:, -1]], mode_of[paths[:, 0]]])
        if not len(closed):
            continue
        radii = np.abs(np.linalg.eigvals(products[closed])).max(axis=1)
        rates = radii ** (1 / steps_of[paths[closed]].sum(axis=1))
        worst = int(rates.argmax())
        if rates[worst] > best[0] + tolerances.FLAT:
            runs = groupby((stays[index] for index in paths[closed[worst]]), key=lambda stay: stay[0])
            cycle = tuple((mode, sum(steps for _, steps in run)) for mode, run in runs)
            best = (float(rates[worst]), cycle, float(radii[worst]))
        if best[2] >= 1 - tolerances.FLAT:
            break
    return best[1], best[2]
