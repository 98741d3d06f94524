"""Figure 7: states and inputs over time, from mode 2."""

from ..studio import Studio
from .designs import proposed
from .pictures import trajectories


def main(studio: Studio) -> None:
    studio.picture("fig07_runs_from_mode_2", trajectories(proposed(solver=studio.solver), [(1, (1, 1)), (1, (-1, 1))]))
