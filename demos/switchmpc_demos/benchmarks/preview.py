"""Moving references on the real plants, with a preview and without."""

from functools import partial
from typing import Any

import numpy as np

import switchmpc
from switchmpc import SwitchingSignal, Table

from ..real import FILES
from ..timing import timed
from .best_cost import best_cost

_STEPS, _PREVIEW, _SHARE = 120, 20, 0.7
_SHIFTS = np.array([0.001, 0.002, 0.003])
_SHAPES = {"wave": (1 - np.cos(np.arange(_STEPS) / 8)) / 2, "jumps": np.arange(_STEPS) // 40 % 2}


def _measured(name: str) -> list[object]:
    mpc: Any = switchmpc.load(FILES[name])
    start, signal = np.array(mpc.scenario["x0"], dtype=float), SwitchingSignal.random(mpc, _STEPS, seed=0)
    far, near = (
        mpc.simulate(start, [0], reference=each, last_input=mpc.scenario.get("u0"))
        for each in (start, mpc.scenario.get("reference", 0 * start))
    )
    simulate = partial(mpc.simulate, near.targets[0], signal, last_input=near.target_inputs[0])
    row: list[object] = []
    for shape in _SHAPES.values():
        way = _SHARE * np.outer(shape, far.targets[0] - near.targets[0])
        blind, ahead = (simulate(reference=near.targets[0] + way, preview=steps) for steps in (0, _PREVIEW))
        # Those runs have built the QPs. The timed ones have other references, whose targets are not known yet.
        seconds = [
            min(timed(partial(simulate, reference=near.targets[0] + each * way, preview=steps))[1] for each in shares)
            for shares, steps in ((1 - _SHIFTS, 0), (1 + _SHIFTS, _PREVIEW))
        ]
        best = best_cost(blind)
        row += [round(blind.cost / best, 2), round(ahead.cost / best, 2), round(seconds[1] / seconds[0], 1)]
    return row


def previews(quick: bool) -> Table:
    headings = [f"{shape}: {what}" for shape in _SHAPES for what in ("cost without", "cost with", "time")]
    rows: list[list[object]] = [["plant", *headings]]
    rows += [[name, *_measured(name)] for name in (["hoist"] if quick else FILES)]
    note = (
        "Each cost is over that of one long QP that knows the references and the signal. The time is that of a run "
        "with the preview over that of one without."
    )
    return Table(rows, f"A preview of {_PREVIEW} steps", note)
