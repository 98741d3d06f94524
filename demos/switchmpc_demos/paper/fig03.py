"""Figure 3: the switching set and the domains of standard MPC, for horizons 5 and 7."""

from ..studio import Studio
from .pictures import switching_set_and_standard_domains


def main(studio: Studio) -> None:
    studio.picture("fig03_sets_5_7", switching_set_and_standard_domains(n_min=5))
