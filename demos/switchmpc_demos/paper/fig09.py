"""Figure 9: the switching set against the switch-RCI sets, for two pairs of dwell times."""

from switchmpc import SwitchRCIMPC

from ..drawing import BLUE, GREEN, RED, legend_below, panels
from ..studio import Studio
from .designs import common, proposed
from .pictures import XI, label_states


def main(studio: Studio) -> None:
    axes = panels([r"(a) $\tau_1 = \tau_2 = 2$", r"(b) $\tau_1 = 4,\ \tau_2 = 5$"])
    for ax, dwell in zip(axes, ((2, 2), (4, 5)), strict=True):
        mpc = proposed(dwell=dwell)
        rci = SwitchRCIMPC(mpc.system)
        mpc.switching_set.plot(ax, color=GREEN, alpha=0.3, label=XI)
        for mode, colour, dash in ((0, BLUE, "--"), (1, RED, "-.")):
            rci.safe_set(mode).plot(
                ax, color=colour, alpha=0, linestyle=dash, linewidth=1.5, label=rf"$C_\infty^{mode + 1}$"
            )
        limit = common(mpc.system.safe_limit())
        limit.plot(ax, color="k", alpha=0, linestyle=":", label=r"the limit $L_1 \cap L_2$ (not in the paper)")
    label_states(axes)
    legend_below(axes)
    studio.picture("fig09_against_switch_rci", axes)
