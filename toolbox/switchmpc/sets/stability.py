"""The exact test of stability under dwell times, and the least dwell times that pass it."""

from __future__ import annotations

from collections.abc import Sequence
from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np

from .. import limits, tolerances
from ..arrays import Array
from ..errors import CollapseError, ComplexityError, DesignError, warn
from ..form.standard import Form
from ..form.walks import Cycle
from ..geometry.body import Body
from ..progress import Progress
from .cycles import worst_cycle
from .dwell_invariant import block_invariant_sets

_CAPS = {"max_facets": 3000, "rounds": 400}
_MOST_VECTORS = 5000


class StabilityTest(NamedTuple):
    """The fields of the public :class:`Stability`."""

    verdict: str
    dwell: tuple[int, ...]
    cycle: Cycle
    spectral_radius: float
    sets: Sequence[Body] = ()
    contraction: float | None = None

    def __bool__(self) -> bool:
        return self.verdict == "stable"

    def __str__(self) -> str:
        if self:
            facets = max(len(each.H) for each in self.sets)
            evidence = f"a set of {facets} facets contracts by {self.contraction} from each switch to the next"
        elif self.verdict == "unstable":
            stays = ", ".join(f"mode {mode} for {steps}" for mode, steps in self.cycle)
            evidence = f"the cycle ({stays}) has spectral radius {self.spectral_radius:.6g}"
        else:
            evidence = (
                f"no contractive set was found, and the worst cycle has spectral radius {self.spectral_radius:.9g}"
            )
        return f"{self.verdict} with dwell times {self.dwell}: {evidence}"


def stability(form: Form, dwell: tuple[int, ...]) -> StabilityTest:
    maps: Sequence[Array] = [mode.closed for mode in form.modes]
    graph = form.graph.with_dwell(dwell)
    cycle, radius = worst_cycle(maps, graph, form.unit)
    if radius >= 1 - tolerances.FLAT:
        return StabilityTest("unstable", dwell, cycle, radius)
    axes = np.diag(1 / form.unit)
    box = Body(np.vstack([axes, -axes]))
    for factor in tolerances.STABILITY_FACTORS:
        try:
            sets = block_invariant_sets([box] * len(maps), maps, graph, factor, **_CAPS)
        except (CollapseError, ComplexityError):
            continue
        return StabilityTest("stable", dwell, cycle, radius, sets, factor)
    return StabilityTest("undecided", dwell, cycle, radius)


def checked_stability(form: Form, dwell: tuple[int, ...]) -> StabilityTest:
    result = stability(form, dwell)
    if result.verdict == "undecided":
        warn(f"stability is {result}")
    return result


def _decided(form: Form, dwell: tuple[int, ...]) -> StabilityTest:
    if max(dwell) > limits.DWELL:
        raise DesignError(f"the least stable dwell times are above the limit of {limits.DWELL}")
    result = stability(form, dwell)
    if result.verdict == "undecided":
        raise DesignError(f"the least dwell times cannot be told, as stability is {result}")
    return result


def minimal_common_dwell(form: Form) -> int:
    dwell = 1
    with Progress("least dwell time", "test") as progress:
        while not (result := _decided(form, (dwell,) * len(form.modes))):
            dwell = min(steps for _, steps in result.cycle) + 1
            progress.tick()
    return dwell


def minimal_dwell_vectors(form: Form) -> list[tuple[int, ...]]:
    """Search upward. A stable vector must forbid some stay of each unstable cycle, so branch on those."""
    start = (1,) * len(form.modes)
    waiting, seen = [(sum(start), start)], {start}
    minimal: list[tuple[int, ...]] = []
    cycles: list[Cycle] = []
    with Progress("least dwell times", "test") as progress:
        while waiting:
            _, dwell = heappop(waiting)
            if any(all(own >= least for own, least in zip(dwell, found, strict=True)) for found in minimal):
                continue
            cycle = next((c for c in cycles if all(steps >= dwell[mode] for mode, steps in c)), None)
            if cycle is None:
                result = _decided(form, dwell)
                if result:
                    minimal.append(dwell)
                    continue
                cycles.append(cycle := result.cycle)
            for mode, steps in cycle:
                raised = (*dwell[:mode], steps + 1, *dwell[mode + 1 :])
                if raised not in seen:
                    seen.add(raised)
                    heappush(waiting, (sum(raised), raised))
            if len(seen) > _MOST_VECTORS:
                raise ComplexityError(f"the search passed the limit of {_MOST_VECTORS} dwell vectors")
            progress.tick()
    return sorted(minimal)
