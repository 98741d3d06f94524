"""Figure 2: predictions of the variable-horizon MPC at a switch, and three steps later."""

from ..studio import Studio
from .designs import proposed
from .pictures import predictions


def main(studio: Studio) -> None:
    mpc = proposed(n_min=2, dwell=(3, 3), solver=studio.solver)
    studio.picture("fig02_variable_horizon", predictions(mpc, [0, 3], (1, 0.3)))
