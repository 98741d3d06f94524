"""An inverted pendulum whose link to its motor drops out, with and without the knowledge of that."""

import matplotlib.pyplot as plt
import numpy as np

from switchmpc import MaximalDomainMPC, SwitchedSystem, load_system

from ..drawing import BLUE, PURPLE, RED, legend_below, shade_mode
from ..studio import Studio
from ..switching import FILES

LINKED, CUT_OFF = 0, 1
SIGNAL = [LINKED] * 30 + [CUT_OFF] * 2 + [LINKED] * 18 + [CUT_OFF] * 6 + [LINKED] * 44
REFERENCE, MOST_ANGLE, PLAIN_HORIZON = [0.3, 0], 0.5, 30


def plain_run(system: SwitchedSystem, solver: str | None) -> np.ndarray:
    """Return the states under an MPC that takes the link to be sound, until the pendulum has fallen."""
    plain = MaximalDomainMPC(system.modes[LINKED], PLAIN_HORIZON, solver=solver, on_infeasible="soften")
    states = [np.zeros(2)]
    for mode in (system.modes[index] for index in SIGNAL):
        if abs(states[-1][0]) < 2 * MOST_ANGLE:
            states.append(mode.A @ states[-1] + mode.B @ plain.step(states[-1], reference=REFERENCE))
    return np.array(states)


def runs(solver: str | None = None) -> dict[str, np.ndarray]:
    system = load_system(FILES["outage"])
    ours = MaximalDomainMPC(system, solver=solver).simulate([0, 0], SIGNAL, reference=REFERENCE)
    return {"plain MPC": plain_run(system, solver), "switchmpc": ours.x}


def main(studio: Studio) -> None:
    time = 0.05 * np.arange(len(SIGNAL) + 1)
    figure, axes = plt.subplots(2, sharex=True, figsize=(8, 5), layout="constrained")
    for (name, states), colour, dashes in zip(runs(studio.solver).items(), (RED, BLUE), ("--", "-"), strict=True):
        studio.say(f"{name}: largest angle {states[:, 0].max():.3f} rad, with a limit of {MOST_ANGLE:g} rad")
        for ax, values in zip(axes, states.T, strict=True):
            ax.plot(time[: len(values)], values, dashes, color=colour, label=name)
    axes[0].axhline(REFERENCE[0], color=PURPLE, linestyle="-.", linewidth=1, label="reference")
    axes[0].axhline(MOST_ANGLE, color="0.3", linestyle=":", label="limit")
    shade_mode(axes, time, SIGNAL, CUT_OFF, "no link")
    axes[0].set(ylabel="angle [rad]", ylim=(-0.05, 0.7))
    axes[1].set(xlabel="time [s]", ylabel="angular speed [rad/s]", xlim=(0, time[-1]), ylim=(-0.6, 1.2))
    legend_below(axes, columns=5)
    studio.picture("outages", figure)
