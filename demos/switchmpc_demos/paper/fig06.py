"""Figure 6: states and inputs over time, from mode 1."""

from ..studio import Studio
from .designs import proposed
from .pictures import trajectories


def main(studio: Studio) -> None:
    studio.picture("fig06_runs_from_mode_1", trajectories(proposed(solver=studio.solver), [(0, (1, 1)), (0, (-1, 1))]))
