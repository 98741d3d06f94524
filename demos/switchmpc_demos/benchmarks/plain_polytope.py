"""Algorithm 1 written plainly on the polytope package, as the peer of the benchmark."""

from time import perf_counter
from typing import Any

import numpy as np
import polytope as pc

from switchmpc import Mode

from ..plants import PAPER_PLANTS

_STOP = 1e-7


def _polytope(given: Any) -> Any:
    return pc.Polytope(np.array(given.A), np.array(given.b))


def _inside(inner: Any, outer: Any) -> bool:
    """By LP, since the package's own test compares random volumes and would stop the loop early."""
    reach = [-pc.solvers.lpsolve(-row, inner.A, inner.b)["fun"] for row in outer.A]
    return bool((reach <= (1 + _STOP) * outer.b).all())


def _pre(mode: Mode, target: Any, within: Any) -> Any:
    states = len(mode.A)
    rows = np.block([[target.A @ mode.A, target.A @ mode.B], [np.zeros((len(mode.U.A), states)), mode.U.A]])
    lifted = pc.Polytope(rows, np.concatenate([target.b, mode.U.b]))
    return pc.projection(lifted, list(range(1, states + 1))).intersect(within)


def _lqr_set(mode: Mode, safe: Any) -> Any:
    current = safe.intersect(pc.Polytope(mode.U.A @ mode.K, np.array(mode.U.b)))
    while not _inside(current, earlier := pc.Polytope(current.A @ (mode.A + mode.B @ mode.K), current.b)):
        current = current.intersect(earlier)
    return current


def switching_set(plant: str, n_min: int = 5, n_max: int = 7, contraction: float = 0.99) -> tuple[float, Any, Any]:
    """Return the seconds taken, and the set's rows."""
    system = PAPER_PLANTS[plant]()
    start = perf_counter()
    current = _polytope(system.modes[0].X)
    for mode, dwell in zip(system.modes, system.dwell, strict=True):
        lasting = _polytope(mode.X)
        for _ in range(dwell - 1):
            lasting = _pre(mode, lasting, _polytope(mode.X))
        current = current.intersect(lasting)
    while True:
        safe, new = pc.Polytope(current.A, current.b * contraction / (1 + _STOP)), current
        for mode in system.modes:
            target = _lqr_set(mode, safe)
            for step in reversed(range(n_max)):
                target = _pre(mode, target, safe if step >= n_max - n_min else _polytope(mode.X))
            new = new.intersect(target)
        if _inside(current, new):
            return perf_counter() - start, new.A, new.b
        current = new
