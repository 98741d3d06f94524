"""Warnings for files that are valid, but most likely do not say what their author meant."""

import re
from typing import Any

import numpy as np

from ..errors import warn
from ..model.system import SwitchedSystem

_ONE_SIDED = re.compile(r"%|percent|valve|heater|pump|duty|throttle", re.IGNORECASE)


def warn_of_slips(system: SwitchedSystem, entries: list[dict[str, Any]]) -> None:
    """``entries`` holds each mode's keys, with the defaults filled in."""
    _warn_of_negative_valves(system, entries)
    if not system.has_transfer_functions:
        return
    if any({"y_max", "y_trim"} <= entry.keys() and not entry.keys() & {"y_min", "Y"} for entry in entries):
        warn("y_min is minus y_max unless it is given, and both are absolute values. State y_min, or -inf for none")
    for key in ("u_trim", "y_trim"):
        lacking = [name for name, entry in zip(system.mode_names, entries, strict=True) if key not in entry]
        if 0 < len(lacking) < len(entries):
            warn(f"{key} is taken to be 0 in {lacking[0]!r}, though other modes give it. State it in every mode")


def _warn_of_negative_valves(system: SwitchedSystem, entries: list[dict[str, Any]]) -> None:
    """A lower limit that is left out mirrors the upper one, which is a slip for a valve or a percentage."""
    mirrored = [
        mode
        for mode, entry in zip(system.modes, entries, strict=True)
        if "u_max" in entry and not entry.keys() & {"u_min", "U"}
    ]
    for mode in mirrored[:1]:
        for name, unit, high in zip(system.input_names, system.input_units, mode.U.bounding_box()[1], strict=True):
            if np.isfinite(high) and (np.isclose(high, 100) or _ONE_SIDED.search(f"{name} {unit}")):
                warn(
                    f"the input {name!r} may go down to {-high:g}, as u_min is minus u_max unless it is given. If it "
                    "cannot be negative, add u_min = 0. If it can, state u_min to end this warning"
                )
