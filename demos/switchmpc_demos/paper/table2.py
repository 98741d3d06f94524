"""Table 2: stage dwell times against ours, on the two-mode plant."""

from ..studio import Studio
from .tables import dwell_table


def main(studio: Studio) -> None:
    studio.table("table2", dwell_table(2, "two_mode"))
