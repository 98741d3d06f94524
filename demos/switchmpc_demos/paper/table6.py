"""Table 6: stage dwell times against ours, on the four-mode plant."""

from ..studio import Studio
from .tables import dwell_table


def main(studio: Studio) -> None:
    studio.table("table6", dwell_table(6, "four_mode"))
