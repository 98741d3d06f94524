"""Figure 5: the domains of attraction, and runs from four starts."""

from ..drawing import BLUE, GREEN, RED, legend_below, panels
from ..studio import Studio
from .designs import OUR_STARTS, edge_run, proposed
from .pictures import XI, label_states


def main(studio: Studio) -> None:
    mpc = proposed(solver=studio.solver)
    axes = panels(["starts in mode 1", "starts in mode 2"])
    for mode, (ax, colour) in enumerate(zip(axes, (BLUE, RED), strict=True)):
        mpc.domain(mode).plot(ax, color=colour, alpha=0.15, label=rf"$\mathcal{{F}}_{mode + 1}$")
        mpc.switching_set.plot(ax, color=GREEN, alpha=0, linestyle="-.", linewidth=1.5, label=XI)
        edge_run(mpc, mode, (1, 1), seed=0).plot_phase(ax, label="first run")
        edge_run(mpc, mode, (-1, 1)).plot_phase(ax, color="0.4", linestyle="--", marker="x", label="second run")
    label_states(axes)
    legend_below(axes, columns=5)
    axes[0].figure.suptitle(OUR_STARTS, fontsize=9)
    studio.picture("fig05_domains_and_runs", axes)
