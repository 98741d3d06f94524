"""The real plants behind noisy sensors and under loads, each designed from its file with no option."""

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import switchmpc
from switchmpc import DisturbanceTooLargeError, OutputFeedbackMPC, SwitchingSignal, Table

from ..real import FILES
from ..sensed import KEYS, write_problem
from ..timing import timed

# Long enough for the slowest motion of these plants to die out, which is no offset.
_LEAST_STEPS = 2000


def _shares(mpc: OutputFeedbackMPC) -> str:
    """For each limited quantity, the largest share over its sides and the modes."""
    worst: dict[str, float] = {}
    for _, limit, _, share in mpc.margins.rows[1:]:
        name = str(limit).partition("limit of ")[2]
        worst[name] = max(worst.get(name, 0.0), float(str(share).rstrip("%")))
    return ", ".join(f"{name} {share:g}%" for name, share in worst.items()) or "no limit on states"


def _measured(name: str, folder: Path) -> list[object]:
    try:
        mpc, seconds = timed(partial(switchmpc.load, write_problem(name, folder, **KEYS[name])))
    except DisturbanceTooLargeError as refusal:
        return ["", f"for {refusal.largest_multiple:.0%} of its bounds", "", "", ""]
    assert isinstance(mpc, OutputFeedbackMPC)
    case, mode = mpc.scenario, mpc.system.modes[0]
    assert mode.load is not None
    start = case["x0"]
    asked: dict[str, Any] = {"reference": case.get("reference"), "last_input": case.get("u0")}
    loaded = mpc.simulate(
        start, [0] * max(case["steps"], _LEAST_STEPS), load=mode.load.bounding_box()[1], noise=0, **asked
    )
    first, last = (np.sqrt(off @ mode.Q @ off) for off in loaded.x[[0, -1]] - case.get("reference", 0))
    signal = SwitchingSignal.fastest(mpc, case["steps"])
    cost = (
        mpc.simulate(start, signal, noise=0, **asked).cost
        / switchmpc.load(FILES[name]).simulate(start, signal, **asked).cost
    )
    return [
        round(seconds, 1),
        "yes" if mpc.verify().ok else "FAILED",
        _shares(mpc),
        f"{last / first:.2%}",
        round(cost, 2),
    ]


def sensed_plants(quick: bool) -> Table:
    rows: list[list[object]] = [["plant", "design [s]", "certified", "share of each limit given up", "offset", "cost"]]
    with TemporaryDirectory() as folder:
        rows += [[name, *_measured(name, Path(folder))] for name in (["hoist"] if quick else sorted(KEYS))]
    note = (
        "The offset is what the largest steady load leaves of the first error. The cost is the scenario's under the "
        "fastest switching with no noise and no load, over that of state feedback."
    )
    return Table(rows, "From sensors", note)
