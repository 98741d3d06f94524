"""A cart takes on a load at speed. Plain MPC runs past the end of the track, and MaximalDomainMPC does not."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from switchmpc import MaximalDomainMPC, SwitchedSystem

from .drawing import BLUE, RED
from .plants import cart
from .studio import Studio

START, REFERENCE, TRACK_END = [-1.8, 0.0], [1.8, 0.0], 2.0
LOADED_AT, STEPS, PLAIN_HORIZON = 21, 110, 40


def plain_run(system: SwitchedSystem, signal: list[int], solver: str | None) -> np.ndarray:
    """Run an MPC that knows only the present mode. Where its QP has no solution, it breaks the limits least."""
    plain = [MaximalDomainMPC(mode, PLAIN_HORIZON, solver=solver, on_infeasible="soften") for mode in system.modes]
    states = [np.array(START)]
    for index in signal:
        u = plain[index].step(states[-1], reference=REFERENCE)
        states.append(system.modes[index].A @ states[-1] + system.modes[index].B @ u)
    return np.array(states)


def runs(solver: str | None = None) -> dict[str, np.ndarray]:
    system, signal = cart(), [0] * LOADED_AT + [1] * (STEPS - LOADED_AT)
    ours = MaximalDomainMPC(system, solver=solver).simulate(START, signal, reference=REFERENCE)
    return {"plain MPC": plain_run(system, signal, solver), "switchmpc": ours.x}


def main(studio: Studio) -> None:
    time = 0.1 * np.arange(STEPS + 1)
    figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(8, 4.4), height_ratios=[3, 2], layout="constrained")
    looks: list[dict[str, Any]] = [{"color": RED, "linestyle": "--"}, {"color": BLUE}]
    for (name, states), look in zip(runs(studio.solver).items(), looks, strict=True):
        studio.say(f"{name}: farthest position {states[:, 0].max():.2f} m, on a track that ends at {TRACK_END:g} m")
        top.plot(time, states[:, 0], label=name, linewidth=2, **look)
        bottom.plot(time, states[:, 1], linewidth=2, **look)
    top.axhline(TRACK_END, color="k", linewidth=1)
    top.text(0.1, TRACK_END + 0.1, "end of the track")
    for panel in (top, bottom):
        panel.axvspan(time[LOADED_AT], time[-1], color="0.94", zorder=0)
    top.text(time[LOADED_AT] + 0.1, START[0], "the load drops in, unannounced", color="0.35")
    top.set(ylabel="position [m]", ylim=(-2, 2.8))
    top.legend(frameon=False, loc="lower right")
    bottom.set(xlabel="time [s]", ylabel="speed [m/s]", xlim=(0, time[-1]))
    studio.picture("cart", figure)
