"""The exact test of stability under dwell times, and the least dwell times that pass it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from heapq import heappop, heappush

import numpy as np

from .. import limits, tolerances
from ..arrays import Array
from ..display import Summarised
from ..errors import CollapseError, ComplexityError, DesignError, warn
from ..geometry.body import Body
from ..geometry.polyhedron import Polyhedron
from ..model.system import SwitchedSystem
from ..progress import Progress
from .cycles import Cycle, worst_cycle
from .dwell_invariant import block_invariant_sets

_CAPS = {"max_facets": 3000, "rounds": 400}
_MOST_VECTORS = 5000


@dataclass(frozen=True, repr=False, eq=False)
class Stability(Summarised):
    """The answer of :meth:`SwitchedSystem.is_stable`. It is true only if ``verdict`` is "stable".

    Attributes
    ----------
    verdict : str
        "stable", "unstable" or "undecided".
    dwell : tuple of int
        The dwell times that were tested.
    contractive_sets : tuple of Polyhedron
        If stable, one a mode. A whole stay in mode ``n`` maps the set of ``n``, and of each mode that ``n``
        may follow, into ``contraction`` times the set of ``n``.
    contraction : float or None
        That factor, below 1.
    cycle : tuple of (mode, steps)
        If unstable, the stays to repeat. Otherwise the worst cycle that was found, if there is any.
    spectral_radius : float
        That of one round of ``cycle``.
    """

    verdict: str
    dwell: tuple[int, ...]
    cycle: Cycle
    spectral_radius: float
    contractive_sets: tuple[Polyhedron, ...] = ()
    contraction: float | None = None

    @property
    def contractive_set(self) -> Polyhedron | None:
        """The set of mode 0, which all modes share unless transitions are restricted."""
        return self.contractive_sets[0] if self.contractive_sets else None

    def __bool__(self) -> bool:
        return self.verdict == "stable"

    def __repr__(self) -> str:
        stays = ", ".join(f"mode {mode} for {steps}" for mode, steps in self.cycle)
        if self:
            facets = max(len(each.b) for each in self.contractive_sets)
            evidence = f"a set of {facets} facets contracts by {self.contraction} in each stay"
        elif self.verdict == "unstable":
            evidence = f"the cycle ({stays}) has spectral radius {self.spectral_radius:.6g}"
        else:
            evidence = (
                f"no contractive set was found, and the worst cycle has spectral radius {self.spectral_radius:.9g}"
            )
        return f"{self.verdict} with dwell times {self.dwell}: {evidence}"


def stability(system: SwitchedSystem, dwell: tuple[int, ...]) -> Stability:
    maps: Sequence[Array] = [mode._closed for mode in system.modes]
    successors = system._rules.successors
    cycle, radius = worst_cycle(maps, dwell, successors, system._unit)
    if radius >= 1 - tolerances.FLAT:
        return Stability("unstable", dwell, cycle, radius)
    axes = np.diag(1 / system._unit)
    box = Body(np.vstack([axes, -axes]))
    for factor in tolerances.STABILITY_FACTORS:
        try:
            sets = block_invariant_sets([box] * len(maps), maps, dwell, successors, factor, **_CAPS)
        except (CollapseError, ComplexityError):
            continue
        return Stability("stable", dwell, cycle, radius, tuple(map(Polyhedron._from_body, sets)), factor)
    return Stability("undecided", dwell, cycle, radius)


def checked_stability(system: SwitchedSystem, dwell: tuple[int, ...]) -> Stability:
    result = stability(system, dwell)
    if result.verdict == "undecided":
        warn(f"stability is {result}")
    return result


def _decided(system: SwitchedSystem, dwell: tuple[int, ...]) -> Stability:
    if max(dwell) > limits.DWELL:
        raise DesignError(f"the least stable dwell times are above the limit of {limits.DWELL}")
    result = stability(system, dwell)
    if result.verdict == "undecided":
        raise DesignError(f"the least dwell times cannot be told, as stability is {result}")
    return result


def minimal_common_dwell(system: SwitchedSystem) -> int:
    dwell = 1
    with Progress("least dwell time", "test") as progress:
        while not (result := _decided(system, (dwell,) * len(system.modes))):
            dwell = min(steps for _, steps in result.cycle) + 1
            progress.tick()
    return dwell


def minimal_dwell_vectors(system: SwitchedSystem) -> list[tuple[int, ...]]:
    """Search upward. A stable vector must forbid some stay of each unstable cycle, so branch on those."""
    start = (1,) * len(system.modes)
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
                result = _decided(system, dwell)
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
