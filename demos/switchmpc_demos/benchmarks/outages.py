"""Real plants that lose all their inputs for a few steps."""

from functools import partial
from typing import Any

import numpy as np

from switchmpc import MaximalDomainMPC, Mode, SwitchedSystem, Table, load_system

from ..real import FILES
from ..timing import timed

_PLANTS = ("masses", "pendulum", "quadcopter", "cartpole", "helicopter", "hoist", "servo", "springs")
_LONGEST, _LINKED = 3, 10


def with_outages(name: str) -> SwitchedSystem:
    """Return the first mode of a real plant, and the same with no input."""
    mode = load_system(FILES[name]).modes[0]
    same: dict[str, Any] = {key: getattr(mode, key) for key in ("Q", "R", "dt", "f", "dU", "R_rate", "C", "D", "Y")}
    linked, cut_off = (Mode(mode.A, B, mode.X, mode.U, **same) for B in (mode.B, 0 * mode.B))
    return SwitchedSystem([linked, cut_off], dwell=[_LINKED, 1], max_dwell=[None, _LONGEST])


def outages(quick: bool) -> Table:
    rows: list[list[object]] = [["plant", "states", "sets", "design [s]", "median reach", "least reach"]]
    for name in ["hoist"] if quick else _PLANTS:
        mpc, seconds = timed(partial(MaximalDomainMPC, with_outages(name)))
        median, least = np.min([(each.median, each.least) for each in mpc.coverage()], axis=0)
        rows.append([name, mpc.system.n_states, mpc.sets, round(seconds, 1), f"{median:.0%}", f"{least:.0%}"])
    return Table(rows, f"A loss of all inputs for up to {_LONGEST} steps", "Each reach is that of the worse mode.")
