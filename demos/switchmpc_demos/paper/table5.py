"""Table 5: the schedule of the short-horizon MPC, with n_max at most the dwell time."""

from ..studio import Studio
from .tables import schedule_table


def main(studio: Studio) -> None:
    studio.table("table5", schedule_table(5, "n_star = 8, n_star_min = 3, n_max = 4, n_min = 2"))
