"""Table 1: the schedule of the variable-horizon MPC."""

from ..studio import Studio
from .tables import schedule_table


def main(studio: Studio) -> None:
    studio.table("table1", schedule_table(1, "n_max = 5, n_min = 2"))
