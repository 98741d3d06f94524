"""Time and memory as each size grows tenfold."""

import gc
import tracemalloc
from functools import partial

import numpy as np

from switchmpc import MaximalDomainMPC, SwitchingSignal, Table

from ..plants import random_plant, two_mode
from ..timing import step_seconds, timed
from .isolation import isolated

_CAP = 600.0


def _sized(states: int, modes: int, horizon: int, sets: str) -> list[float]:
    system = random_plant(0, states, max(1, states // 4), modes)
    mpc, design = timed(partial(MaximalDomainMPC, system, horizon, sets))
    _, preparation = timed(mpc.prepare)
    domain = mpc.domain(0)
    starts = 0.98 * (domain.edge_points(4, seed=0) if sets == "implicit" else domain.vertices[:4])
    seconds = step_seconds(mpc, [(x, SwitchingSignal.fastest(system, 20)) for x in starts])
    return [round(design, 2), round(preparation, 2), round(1e6 * float(np.mean(seconds)))]


def sizes(quick: bool) -> Table:
    cases = [
        (2, 2, 5, "exact"),
        (2, 20, 5, "exact"),
        (2, 2, 50, "exact"),
        (2, 2, 5, "implicit"),
        (20, 2, 5, "implicit"),
    ]
    rows: list[list[object]] = [
        ["states", "modes", "horizon", "sets", "design [s]", "prepare [s]", "mean step [us]", "peak [MB]"]
    ]
    for case in cases[: 1 if quick else None]:
        result, peak = isolated(_sized, *case, cap=_CAP)
        rows.append([*case, *(result or [f"over {_CAP:g}", "", ""]), round(peak) if peak else ""])
    return Table(
        rows, "States, modes and horizon", "MaximalDomainMPC on random_plant(0). The peak is the whole process's."
    )


def _long_run(steps: int) -> list[float]:
    system = two_mode()
    mpc, signal = MaximalDomainMPC(system), SwitchingSignal.random(system, steps, seed=0)
    noise = np.random.default_rng(0).uniform(-0.01, 0.01, (steps, 2))
    mpc.prepare()

    def loop() -> None:
        x = np.array([3.0, -2.0])
        mpc.reset()
        for mode, w in zip(signal, noise, strict=True):
            x = system.modes[mode].A @ x + system.modes[mode].B @ mpc.step(x, mode) + w

    _, seconds = timed(loop)
    tracemalloc.start()
    loop()
    gc.collect()
    return [round(seconds, 3), round(1e6 * seconds / steps, 1), round(tracemalloc.get_traced_memory()[0] / 1e3, 1)]


def run_length(quick: bool) -> Table:
    rows: list[list[object]] = [["steps", "time [s]", "a step, with the plant [us]", "memory kept [kB]", "peak [MB]"]]
    for steps in (1000,) if quick else (10_000, 100_000, 1_000_000):
        result, peak = isolated(_long_run, steps, cap=_CAP)
        rows.append([steps, *(result or [f"over {_CAP:g}", "", ""]), round(peak) if peak else ""])
    note = "MaximalDomainMPC.step on the two-mode plant with noise. The peak includes the stored signal and noise."
    return Table(rows, "Run length", note)
