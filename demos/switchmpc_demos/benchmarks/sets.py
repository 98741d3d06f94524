"""Offline time: against the polytope package, and as the states grow."""

import warnings
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from statistics import median
from typing import Any

from switchmpc import (
    Controller,
    DesignError,
    DesignWarning,
    MaximalDomainMPC,
    Polyhedron,
    RobustMPC,
    SwitchedSystem,
    Table,
    VariableHorizonMPC,
)

from ..plants import PAPER_PLANTS, random_plant
from ..timing import timed
from .isolation import isolated

_DISTURBANCE, _MANY_STATES = 0.002, 30
NO_PEERS = "needs the 'bench' extra"
_CAP_OVER_OURS = 1200


def algorithm_one(quick: bool, cap: float | None) -> Table:
    rows: list[list[object]] = [
        ["plant", "ours [ms]", "polytope with GLPK [s]", "speed-up", "our volume", "its volume"]
    ]
    for plant in ("two_mode", "three_state"):
        designs = [timed(partial(VariableHorizonMPC, PAPER_PLANTS[plant](), 5, 7)) for _ in range(3 if quick else 41)]
        ours, volume = median(seconds for _, seconds in designs), round(designs[0][0].switching_set.volume, 4)
        peer: list[object] = [NO_PEERS, ""]
        its_volume: object = ""
        if find_spec("cvxopt"):
            from .plain_polytope import switching_set

            allowed = cap or (3.0 if quick else max(30.0, _CAP_OVER_OURS * ours))
            result, _ = isolated(switching_set, plant, cap=allowed)
            if result is None:
                peer = [f"over {allowed:.0f}", f"over {allowed / ours:.0f}"]
            else:
                peer, its_volume = (
                    [round(result[0], 2), round(result[0] / ours)],
                    round(Polyhedron(*result[1:]).volume, 4),
                )
        rows.append([plant, round(1e3 * ours, 1), *peer, volume, its_volume])
    note = "Horizons 5 and 7, contraction 0.99. Ours is the median of whole designs, with Algorithm 2."
    return Table(rows, "Algorithm 1", note)


def _variable_horizon(system: SwitchedSystem) -> Controller:
    return VariableHorizonMPC(system, 5, [5 + dwell for dwell in system.dwell])


def _attempt(build: Callable[[SwitchedSystem], Controller], system: SwitchedSystem) -> Controller | None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DesignWarning)
        try:
            return build(system)
        except DesignError:
            return None


def exact_sets(quick: bool) -> Table:
    builds: dict[str, Any] = {
        "VariableHorizonMPC": _variable_horizon,
        "MaximalDomainMPC": partial(MaximalDomainMPC, sets="exact"),
    }
    rows: list[list[object]] = [
        ["states", "inputs", "controller", "median [s]", "worst [s]", "verified", "refused", "invalid"]
    ]
    for states, inputs, plants in [(3, 1, 2)] if quick else [(4, 1, 10), (4, 2, 5), (5, 1, 3), (6, 1, 3)]:
        for name, build in builds.items():
            designs, seconds = zip(
                *(timed(partial(_attempt, build, random_plant(seed, states, inputs))) for seed in range(plants)),
                strict=True,
            )
            verdicts = [None if each is None else each.verify().ok for each in designs]
            rows.append(
                [
                    states,
                    inputs,
                    name,
                    round(median(seconds), 2),
                    round(max(seconds), 2),
                    *map(verdicts.count, (True, None, False)),
                ]
            )
    return Table(
        rows, "Exact sets", "Two-mode plants from random_plant, with seeds from 0 and the dwell times of the norm test."
    )


def _implicit_design(states: int, inputs: int, seed: int, robust: bool, quick: bool) -> list[object]:
    system = random_plant(seed, states, inputs)
    kind = partial(RobustMPC, W=_DISTURBANCE * system.modes[0].X) if robust else MaximalDomainMPC
    mpc, design = timed(partial(_attempt, partial(kind, sets="implicit"), system))
    if mpc is None:
        return [system.dwell, round(design, 1), "refused", "", "", ""]
    certificate, checking = timed(mpc.verify)
    starts = 1 if quick or states >= _MANY_STATES else 4
    report, seconds = timed(partial(mpc.stress, 1 if quick else None, max_starts=starts))
    verdicts = ("ok" if certificate.ok else "FAILED", round(checking, 1), "clean" if report.ok else "FAILED")
    return [system.dwell, round(design, 1), *verdicts, round(1e3 * seconds / report.steps, 2)]


def implicit_sets(quick: bool, cap: float | None) -> Table:
    figures = ["dwell", "design [s]", "verify", "verify [s]", "stress", "mean step [ms]", "peak [MB]"]
    rows: list[list[object]] = [["states", "inputs", "seed", "robust", *figures]]
    allowed = cap or 400.0
    cases = [(12, 3, 0, False), (12, 3, 1, False), (12, 3, 0, True), (30, 8, 0, False), (50, 12, 0, False)]
    for case in [(6, 2, 0, False)] if quick else cases:
        result, peak = isolated(_implicit_design, *case, quick, cap=allowed)
        shown = [*case[:3], "yes" if case[3] else "no"]
        rows.append([*shown, *(result or ["", f"over {allowed:g}", "", "", "", ""]), round(peak) if peak else ""])
    note = f"Two-mode plants from random_plant. A robust design has W = {_DISTURBANCE:g} X. "
    return Table(rows, "Implicit sets", note + "The peak is the whole process's, with verify and stress.")


def domain_shares(quick: bool) -> Table:
    rows: list[list[object]] = [
        ["plant", "VariableHorizonMPC", "MaximalDomainMPC, exact", "MaximalDomainMPC, implicit"]
    ]
    for name, plant in list(PAPER_PLANTS.items())[: 1 if quick else None]:
        system = plant()
        limits = system.safe_limit()
        controllers = (
            VariableHorizonMPC(system, 5, 7),
            MaximalDomainMPC(system),
            MaximalDomainMPC(system, sets="implicit"),
        )
        shares = [
            [each.domain(mode).volume / limit.volume for mode, limit in enumerate(limits)] for each in controllers
        ]
        rows.append([name, *(f"{min(own):.1%} to {max(own):.1%}" for own in shares)])
    return Table(rows, "Share of the limit's volume", "The range over the modes.")
