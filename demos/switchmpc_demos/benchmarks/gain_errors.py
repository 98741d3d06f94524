"""The real plants with limits on their inputs, whose gains may be off by 10%. Each is designed with no option."""

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any

import numpy as np

import switchmpc
from switchmpc import ClosedLoop, Controller, DesignError, DisturbanceTooLargeError, SwitchingSignal, Table

from ..real import FILES
from ..sensed import KEYS, write_problem

GAIN_ERROR = 0.1
_RAYS, _HALVINGS = 16, 10
# Long enough for the slowest motion of these plants to die out, which is no offset.
_STEPS_TO_REST = 2000


def limited_plants() -> list[str]:
    return [name for name, file in FILES.items() if switchmpc.load_system(file).modes[0].U.is_bounded]


def reach_ratio(mpc: Controller, nominal: Any) -> float:
    """Return the worst mode's median reach over the nominal one's, along rays within the limits and working ranges."""
    ratios = []
    for index, mode in enumerate(nominal.system.modes):
        middle = nominal.terminal_set(index).chebyshev_ball()[0]
        ends = np.array([*mode.X.bounding_box(), *nominal.ranges])
        size = np.minimum(np.abs(ends - middle).min(axis=0), np.ptp(nominal.domain(index).bounding_box(), axis=0) / 2)
        rays = np.random.default_rng(0).normal(size=(_RAYS, len(middle)))
        rays *= size / np.abs(rays).max(axis=1, keepdims=True)
        ours, theirs = ([_reach(each.domain(index), middle, ray) for ray in rays] for each in (mpc, nominal))
        ratios.append(float(np.median(np.divide(ours, theirs))))
    return min(ratios)


def _reach(domain: Any, middle: np.ndarray, ray: np.ndarray) -> float:
    if middle + ray in domain:
        return 1.0
    inside = 0.0
    for step in 0.5 ** np.arange(1, _HALVINGS + 1):
        inside += step * (middle + (inside + step) * ray in domain)
    return inside + 0.5**_HALVINGS


def wrong_gains(steps: int, inputs: int) -> list[Any]:
    """Return both extremes, and gains that jump between them."""
    sides = np.random.default_rng(0).choice([-1, 1], (-(-steps // 3), inputs)).repeat(3, axis=0)
    return [1 - GAIN_ERROR, 1 + GAIN_ERROR, 1 + GAIN_ERROR * sides]


def _measured(name: str, folder: Path, sensed: bool) -> list[object]:
    keys, start = KEYS[name] if sensed else {}, perf_counter()
    try:
        mpc = switchmpc.load(write_problem(name, folder, gain_error=GAIN_ERROR, **keys))
    except DisturbanceTooLargeError as refusal:
        return [round(perf_counter() - start, 1), f"for {refusal.largest_multiple:.0%} of its bounds", "", "", "", ""]
    except DesignError as refusal:
        return [round(perf_counter() - start, 1), str(refusal).partition(" (")[0], "", "", "", ""]
    seconds, case, system = perf_counter() - start, mpc.scenario, mpc.system
    asked: dict[str, Any] = {"reference": case.get("reference"), "last_input": case.get("u0")}
    signal = SwitchingSignal.fastest(mpc, case["steps"])
    loops = [ClosedLoop(mpc, gain=gain) for gain in wrong_gains(len(signal), system.n_inputs)]
    use = max(loop.simulate(case["x0"], signal, **asked).constraint_use for loop in loops)
    quiet: dict[str, Any] = {"noise": 0} if sensed else {}
    rest = loops[0].simulate(case["x0"], [0] * _STEPS_TO_REST, **asked, **quiet)
    first, last = (np.sqrt(off @ system.modes[0].Q @ off) for off in rest.x[[0, -1]] - case.get("reference", 0))
    nominal = switchmpc.load(write_problem(name, folder, **keys))
    ours, theirs = (each.simulate(case["x0"], signal, **asked, **quiet).cost for each in (mpc, nominal))
    ratio = reach_ratio(mpc, nominal)
    return [
        round(seconds, 1),
        "yes" if mpc.verify().ok else "FAILED",
        f"{ratio:.0%}",
        round(ours / theirs, 2),
        round(use, 4),
        f"{last / first:.2%}",
    ]


def _table(sensed: bool, quick: bool) -> Table:
    rows: list[list[object]] = [["plant", "design [s]", "certified", "reach", "cost", "worst use of a limit", "offset"]]
    names = [name for name in limited_plants() if not sensed or name in KEYS]
    with TemporaryDirectory() as folder:
        rows += [[name, *_measured(name, Path(folder), sensed)] for name in (["masses"] if quick else names)]
    note = (
        "The reach is the worst mode's median, and the cost the scenario's under the fastest switching, both over "
        "those of the design for exact gains. The use of a limit is that run's, with either extreme gain and with "
        "gains that jump. The offset is what the weakest gain leaves of the first error."
    )
    return Table(rows, f"Gains that are off by 10%, {'from sensors' if sensed else 'with the state measured'}", note)


with_the_state, from_sensors = partial(_table, False), partial(_table, True)
