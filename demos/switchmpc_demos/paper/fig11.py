"""Figure 11: states and inputs over time under the short-horizon MPC."""

from ..studio import Studio
from .designs import longer_first
from .pictures import trajectories


def main(studio: Studio) -> None:
    studio.picture("fig11_short_horizon_runs", trajectories(longer_first(studio.solver), [(0, (1, 1)), (1, (-1, 1))]))
