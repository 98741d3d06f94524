"""Figure 10: the domains with first dwell times (6, 5), against those of fixed-horizon MPC."""

from ..studio import Studio
from .designs import longer_first, stage_dwell
from .pictures import domains_side_by_side


def main(studio: Studio) -> None:
    ours = r"$\tilde{\mathcal{F}}_m$: short horizon, $\mathcal{N}^* = (11, 10)$"
    theirs = r"$\hat{\mathcal{F}}_m$: stage dwell times, $N = 7$ (reconstruction)"
    studio.picture(
        "fig10_short_horizon_domains", domains_side_by_side(longer_first(), ours, stage_dwell(horizon=7), theirs)
    )
