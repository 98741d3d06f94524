"""The designs that several figures share, each computed once."""

import warnings
from functools import cache, reduce
from operator import and_
from typing import Any

import numpy as np

from switchmpc import (
    Controller,
    DesignWarning,
    MinMaxMPC,
    Polyhedron,
    Run,
    ShortHorizonMPC,
    StageDwellMPC,
    SwitchingSignal,
    VariableHorizonMPC,
)

from ..plants import PAPER_PLANTS, two_mode

OUR_STARTS = "The paper gives no starts or signals; ours lie near the edge of the domain."


def as_in_paper(kind: Any, *arguments: Any, **settings: Any) -> Any:
    """A design on the paper's terminal set. The claims table reports where that loses feasibility."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DesignWarning)
        return kind(*arguments, terminal="dwell-time", **settings)


@cache
def proposed(n_min: int = 5, dwell: tuple[int, int] = (2, 2), solver: str | None = None) -> VariableHorizonMPC:
    """The paper's controller on its two-mode plant, with the horizon range at the dwell time."""
    return as_in_paper(VariableHorizonMPC, two_mode(dwell), n_min, [n_min + time for time in dwell], solver=solver)


@cache
def longer_first(solver: str | None = None) -> ShortHorizonMPC:
    return as_in_paper(ShortHorizonMPC, two_mode(), 5, 7, first_dwell=[6, 5], solver=solver)


@cache
def stage_dwell(plant: str = "two_mode", horizon: int = 5, shortcut: bool = True) -> StageDwellMPC:
    return StageDwellMPC(PAPER_PLANTS[plant](), horizon, terminal_shortcut=shortcut)


@cache
def min_max() -> MinMaxMPC:
    return MinMaxMPC(two_mode(), horizon=5)


@cache
def standard_domains(steps: int) -> list[Polyhedron]:
    """The paper's ``S_m^n``: where standard MPC with the terminal set ``T∞`` is feasible."""
    system = two_mode()
    return [mode.pre(system.terminal_set(), steps) for mode in system.modes]


def common(sets: list[Polyhedron]) -> Polyhedron:
    return reduce(and_, sets)


def edge_run(controller: Controller, mode: int, direction: tuple[float, float], seed: int = 1) -> Run:
    """Twenty steps from just inside the vertex of the domain that lies farthest in the direction."""
    vertices = controller.domain(mode).vertices
    start = 0.99 * vertices[np.argmax(vertices @ direction)]
    return controller.simulate(start, SwitchingSignal.random(controller, 20, seed, start=mode, probability=0.7))
