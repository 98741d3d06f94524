"""Figure 12: predictions of the short-horizon MPC, whose first plans end in a predecessor set."""

from switchmpc import ShortHorizonMPC

from ..plants import two_mode
from ..studio import Studio
from .designs import as_in_paper
from .pictures import predictions


def main(studio: Studio) -> None:
    mpc = as_in_paper(ShortHorizonMPC, two_mode((3, 3)), 2, 5, n_star=7, n_star_min=4, solver=studio.solver)
    studio.picture("fig12_short_horizon", predictions(mpc, [0, 2, 5], (1, 0.3)))
