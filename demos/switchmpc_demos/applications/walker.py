"""A walker that has no state of rest, beside an MPC that knows only the foot that it stands on."""

import matplotlib.pyplot as plt
import numpy as np

from switchmpc import MaximalDomainMPC, SwitchedSystem, SwitchingSignal, load_system

from ..drawing import BLUE, RED, legend_below, shade_mode
from ..studio import Studio
from ..switching import FILES

START, STEPS, MOST_SWAY, PLAIN_HORIZON = [0, 0.2], 100, 0.3, 30


def plain_run(system: SwitchedSystem, signal: SwitchingSignal, solver: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the states and inputs under each foot's own MPC, until the walker has fallen."""
    plain = [MaximalDomainMPC(mode, PLAIN_HORIZON, solver=solver, on_infeasible="soften") for mode in system.modes]
    states, inputs = [np.array(START)], []
    for index in signal:
        if abs(states[-1][0]) < 1.2 * MOST_SWAY:
            inputs.append(plain[index].step(states[-1]))
            states.append(system.modes[index].A @ states[-1] + system.modes[index].B @ inputs[-1])
    return np.array(states), np.array(inputs)


def runs(solver: str | None = None) -> tuple[SwitchingSignal, dict[str, tuple[np.ndarray, np.ndarray]]]:
    system = load_system(FILES["walker"])
    signal = SwitchingSignal.random(system, STEPS, seed=0)
    ours = MaximalDomainMPC(system, solver=solver).simulate(START, signal)
    return signal, {"plain MPC": plain_run(system, signal, solver), "switchmpc": (ours.x, ours.u)}


def main(studio: Studio) -> None:
    (signal, found), time = runs(studio.solver), 0.05 * np.arange(STEPS + 1)
    figure, axes = plt.subplots(2, sharex=True, figsize=(8, 5), layout="constrained")
    for (name, (states, inputs)), colour, dashes in zip(found.items(), (RED, BLUE), ("--", "-"), strict=True):
        studio.say(f"{name}: largest sway {np.abs(states[:, 0]).max():.3f} m, with a limit of {MOST_SWAY:g} m")
        axes[0].plot(time[: len(states)], states[:, 0], dashes, color=colour, label=name)
        axes[1].stairs(inputs[:, 0], time[: len(states)], baseline=None, color=colour, linestyle=dashes, linewidth=1.5)
    axes[0].axhline(MOST_SWAY, color="0.3", linestyle=":", label="limit")
    shade_mode(axes, time, signal, 0, "on the left foot")
    axes[0].set(ylabel="sway of the body [m]")
    axes[1].set(xlabel="time [s]", ylabel="centre of pressure [m]", xlim=(0, time[-1]))
    legend_below(axes)
    studio.picture("walker", figure)
