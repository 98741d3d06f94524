"""The search for a cycle of stays that makes the switched loop grow."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..form.graph import SwitchingGraph
from ..form.lqr import powers, rescaled, spectral_radius
from ..form.walks import Cycle, Stay, switch_matrix, usual_stays
from ..progress import check_time

_DEPTH, _ROUGH_DEPTH = 16, 4
_PRODUCTS_A_ROUND = 2000
# The bounds on spectral radii come from ever higher powers, until only so few products are left.
_POWER_A_STAGE = 16
_STAGES = 7
_FEW_PRODUCTS = 16


def slowest_decay(
    maps: Sequence[Array], graph: SwitchingGraph, unit: Array, contraction: float = 1.0
) -> tuple[float, Cycle]:
    """Return the worst factor a step that a rough search finds, and its cycle. Each switch is charged a contraction."""
    radii = [0.0 if graph.is_brief(mode) else spectral_radius(matrix) for mode, matrix in enumerate(maps)]
    alone = max(radii), (Stay(int(np.argmax(radii)), 1),)
    if not graph.can_switch or max(radii) >= 1:
        return alone
    cycle, radius = worst_cycle(maps, graph, unit, rough=True)
    if not cycle:
        return alone
    factor = (radius / contraction ** len(cycle)) ** (1 / sum(stay.steps for stay in cycle))
    return (factor, cycle) if factor > max(radii) else alone


def worst_cycle(maps: Sequence[Array], graph: SwitchingGraph, unit: Array, rough: bool = False) -> tuple[Cycle, float]:
    """A beam search over products of stays, which keeps those that grow fastest per step.

    It returns at the shortest length that has an unstable cycle, and otherwise with the cycle of the
    slowest decay per step. A ``rough`` search leaves out most lengths of long stays.
    """
    stays = list(usual_stays(graph, rough))
    mode_of, steps_of = np.array(stays).T
    products_by_mode = [
        powers(rescaled(matrix, unit, unit), steps_of[mode_of == mode].max() + 1) for mode, matrix in enumerate(maps)
    ]
    block = np.array([products_by_mode[mode][steps] for mode, steps in stays])
    switch = switch_matrix(graph)
    follows = switch | np.diag([not graph.is_brief(mode) for mode in graph.modes])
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
        closed = closed[_contenders(products[closed], steps_of[paths[closed]].sum(axis=1), max(best[0], 0.0))]
        if not len(closed):
            continue
        radii = np.abs(np.linalg.eigvals(products[closed])).max(axis=1)
        rates = radii ** (1 / steps_of[paths[closed]].sum(axis=1))
        worst = int(rates.argmax())
        if rates[worst] > best[0] + tolerances.FLAT:
            runs = groupby((stays[index] for index in paths[closed[worst]]), key=lambda stay: stay[0])
            cycle = tuple(Stay(mode, sum(stay.steps for stay in run)) for mode, run in runs)
            best = (float(rates[worst]), cycle, float(radii[worst]))
        if best[2] >= 1 - tolerances.FLAT:
            break
    return best[1], best[2]


def _contenders(products: Array, steps: np.ndarray, known_rate: float) -> np.ndarray:
    """Return the indices of the products whose eigenvalues are worth finding, as one of them has the slowest decay.

    The root of the norm of any power bounds the spectral radius from above, and costs far less. A product is passed
    over once that bound shows it to be no slower than a known one, up to a sliver of that one's distance from 1.
    """
    left = np.arange(len(products))
    found = []
    bounds = np.ones(len(products))
    power = products
    for stage in range(_STAGES):
        norms = np.sqrt(np.einsum("kij,kij->k", power, power))
        bounds = bounds * norms ** (1 / _POWER_A_STAGE**stage)
        rates = bounds ** (1 / steps[left])
        if stage and len(left):
            found.append(left[rates.argmax()])
            known_rate = max(known_rate, spectral_radius(products[found[-1]]) ** (1 / steps[found[-1]]))
        is_open = ~(rates <= known_rate + tolerances.SAME_DECAY * abs(1 - known_rate))
        left = left[is_open]
        if len(left) <= _FEW_PRODUCTS:
            break
        bounds = bounds[is_open]
        power = np.linalg.matrix_power(power[is_open] / norms[is_open, None, None], _POWER_A_STAGE)
    return np.union1d(left, np.array(found, dtype=int))
