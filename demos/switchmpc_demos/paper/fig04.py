"""Figure 4: the switching set and the domains of standard MPC, for horizons 7 and 9."""

from ..studio import Studio
from .pictures import switching_set_and_standard_domains


def main(studio: Studio) -> None:
    studio.picture("fig04_sets_7_9", switching_set_and_standard_domains(n_min=7))
