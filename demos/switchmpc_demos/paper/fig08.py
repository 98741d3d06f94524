"""Figure 8: the domains against those of min-max MPC."""

from ..studio import Studio
from .designs import min_max, proposed
from .pictures import domains_side_by_side


def main(studio: Studio) -> None:
    ours, theirs = r"$\mathcal{F}_m$: variable horizon", r"$\mathcal{F}_m^{2016}$: min-max, $N = 5$ (reconstruction)"
    studio.picture("fig08_against_min_max", domains_side_by_side(proposed(), ours, min_max(), theirs))
