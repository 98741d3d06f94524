"""Table 4: the schedule of the short-horizon MPC, with n_max above the dwell time."""

from ..studio import Studio
from .tables import schedule_table


def main(studio: Studio) -> None:
    studio.table("table4", schedule_table(4, "n_star = 7, n_star_min = 4, n_max = 5, n_min = 2"))
