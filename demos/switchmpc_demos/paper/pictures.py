"""The kinds of picture that the paper repeats."""

from typing import Any

import numpy as np

from switchmpc import Controller, FunnelController, Polyhedron

from ..drawing import BLUE, GREEN, PURPLE, RED, legend_below, panels
from .designs import OUR_STARTS, edge_run, proposed, standard_domains

XI = r"$\Xi_\infty^\lambda$"


def label_states(axes: Any) -> None:
    for ax in np.ravel(axes):
        ax.set(xlabel="$x_1$", ylabel="$x_2$")
        ax.label_outer()


def switching_set_and_standard_domains(n_min: int) -> Any:
    horizons = (n_min + 2, n_min)
    axes = panels([f"(a) maximum horizon, $n = {horizons[0]}$", f"(b) minimum horizon, $n = {horizons[1]}$"])
    for ax, steps in zip(axes, horizons, strict=True):
        proposed(n_min).switching_set.plot(ax, color=GREEN, alpha=0.3, label=XI)
        for mode, colour, dash in ((0, BLUE, "--"), (1, RED, "-.")):
            standard_domains(steps)[mode].plot(
                ax, color=colour, alpha=0, linestyle=dash, linewidth=1.5, label=rf"$\mathcal{{S}}_{mode + 1}^n$"
            )
    label_states(axes)
    legend_below(axes)
    return axes


def domains_side_by_side(ours: Controller, our_label: str, theirs: Controller, their_label: str) -> Any:
    axes = panels(["mode $m = 1$", "mode $m = 2$"])
    for mode, ax in enumerate(axes):
        ours.domain(mode).plot(ax, color=BLUE, label=our_label)
        theirs.domain(mode).plot(ax, color=RED, alpha=0, linestyle="--", linewidth=1.5, label=their_label)
    label_states(axes)
    legend_below(axes)
    return axes


def trajectories(controller: Controller, starts: list[tuple[int, tuple[float, float]]]) -> Any:
    """Two runs, each given by its first mode and the direction of its start."""
    axes: Any = None
    for seed, (colour, dash, (mode, direction)) in enumerate(zip((BLUE, RED), ("-", "--"), starts, strict=True)):
        run = edge_run(controller, mode, direction, seed)
        axes = run.plot(axes, color=colour, linestyle=dash, label=f"from ({run.x[0, 0]:.2f}, {run.x[0, 1]:.2f})")
    for ax, name in zip(np.ravel(axes), ("$x_1$", "$x_2$", "$u$", r"mode $\sigma$"), strict=True):
        ax.set_ylabel(name)
    ax.set_yticks([0, 1], ["1", "2"])
    ax.figure.suptitle(f"{OUR_STARTS} Limits are dotted.", fontsize=9)
    legend_below(axes)
    return axes


def predictions(mpc: FunnelController, times: list[int], direction: tuple[float, float]) -> Any:
    """The plan at several times after a switch, over the sets that it has to meet."""
    vertices = mpc.domain(0).vertices
    run = mpc.simulate(0.995 * vertices[np.argmax(vertices @ direction)], [0] * (max(times) + 1))
    horizons, funnel = mpc.schedule(0).horizons, mpc.funnel(0)
    axes = panels([f"$k_s{f' + {time}' if time else ''}$: horizon {horizons[time]}" for time in times])
    for ax, time in zip(axes, times, strict=True):
        limit: Polyhedron = mpc.system.modes[0].X
        limit.plot(ax, color="0.55", alpha=0.15, label=r"state limits $\mathbb{X}_m$")
        mpc.safe_set(0).plot(ax, color=BLUE, alpha=0.2, label=r"switching set $\Theta$")
        if time + horizons[time] < len(funnel) - 1:
            label = r"predecessor set $\mathcal{R}$ at the horizon's end"
            funnel[time + horizons[time]].plot(ax, color=PURPLE, alpha=0.35, linestyle="--", label=label)
        mpc.terminal_set(0).plot(ax, color=RED, alpha=0.4, label=r"terminal set $\mathcal{T}_\infty$")
        ax.plot(*run.x[: time + 1].T, ":", color="0.25", marker="x", label="past states")
        states = np.asarray(mpc.evaluate(run.x[time], 0, elapsed=time).states)
        ax.plot(*states.T, "k-o", markersize=11, markerfacecolor="w", linewidth=1, label="prediction, by step")
        for step, state in enumerate(states):
            ax.text(*state, str(step), ha="center", va="center_baseline", fontsize=8)
    label_states(axes)
    legend_below(axes, columns=3)
    return axes
