"""The plants from public MPC examples, each designed from its file with no option."""

from functools import partial

import numpy as np

import switchmpc
from switchmpc import Controller, Polyhedron, SwitchingSignal, Table

from ..real import FILES
from ..timing import timed
from .best_cost import best_cost
from .isolation import isolated

_CAP, _RAYS = 300.0, 24


def _reach(inner: Polyhedron, centre: np.ndarray, rays: np.ndarray) -> np.ndarray:
    return 1 / (rays @ inner.A.T / (inner.b - inner.A @ centre)).max(axis=1)


def _against_the_limit(mpc: Controller) -> float | None:
    """The median reach over the exact limit's, for the plants whose limit is quick to find."""
    system = mpc.system
    if system.n_states > 2 or any(len(mode.dU.b) or mode.R_rate.any() for mode in system.modes):
        return None
    shares = []
    for mode, limit in enumerate(system.safe_limit()):
        corners = mpc.domain(mode).vertices
        rays = np.random.default_rng(0).normal(size=(_RAYS, 2)) * np.ptp(corners, axis=0)
        own, best = (_reach(each, corners.mean(axis=0), rays) for each in (mpc.domain(mode), limit))
        shares.append(float(np.median(own / best)))
    return min(shares)


def _measured(name: str) -> list[object]:
    mpc, design = timed(partial(switchmpc.load, FILES[name]))
    (certificate, checking), (_, preparing) = timed(mpc.verify), timed(mpc.prepare)
    coverage = _against_the_limit(mpc) or min(each.median for each in mpc.coverage(_RAYS))
    scenario, steps = mpc.scenario, mpc.scenario["steps"]
    signals = (SwitchingSignal.fastest(mpc, steps), SwitchingSignal.random(mpc, steps, seed=0), [0] * steps)
    simulate = partial(mpc.simulate, scenario["x0"], reference=scenario.get("reference"), last_input=scenario.get("u0"))
    runs, seconds = zip(*(timed(partial(simulate, signal)) for signal in signals), strict=True)
    return [
        *(mpc.system.n_states, mpc.settings["sets"], round(design, 1)),
        round(checking, 1) if certificate.ok else "FAILED",
        *(round(preparing, 1), f"{coverage:.0%}"),
        *(round(run.cost / best_cost(run), 2) for run in runs),
        round(1e6 * sum(seconds) / (len(runs) * steps)),
    ]


def real_plants(quick: bool) -> Table:
    costs = [f"cost, {kind}" for kind in ("fastest", "random", "none")]
    times = ["design [s]", "verify [s]", "prepare [s]"]
    rows: list[list[object]] = [["plant", "states", "sets", *times, "coverage", *costs, "mean step [us]", "peak [MB]"]]
    for name in ["hoist"] if quick else FILES:
        result, peak = isolated(_measured, name, cap=_CAP)
        rows.append([name, *(result or ["", "", f"over {_CAP:g}", *[""] * 7]), round(peak) if peak else ""])
    note = (
        "Coverage is the worst mode's median reach, over the exact limit's for two states without rates, and else "
        "over an upper bound. Each cost is the scenario's under that switching, over that of one long QP that knows "
        "the signal."
    )
    return Table(rows, "Real plants", note)
