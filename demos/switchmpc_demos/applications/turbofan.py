"""A turbofan across three operating points, in deviations from trim."""

import numpy as np

from switchmpc import MaximalDomainMPC, Mode, Polyhedron, SwitchedSystem

from ..studio import Studio
from .plain import show_contest

# NASA TTECTrA, 150PAX_VAFN linear models at sea-level static: thrust, A, B, trim speeds and trim inputs.
POINTS = [
    (
        6600,
        [[-3.93451, 2.40822], [1.33625, -6.694]],
        [[5277.72, -90.4444], [14961, -138.264]],
        [2362.01, 11879.4],
        [0.404745, 0.708703],
    ),
    (
        21800,
        [[-6.89836, 3.93515], [5.40857, -15.6917]],
        [[4317.82, 1654.99], [12450.1, -1625.65]],
        [3927.53, 13356.8],
        [1.18788, 0.428947],
    ),
    (
        37000,
        [[-7.95228, 3.54064], [5.42974, -19.8851]],
        [[3636, 3925.72], [11276.8, -3230.82]],
        [4977.75, 14370.1],
        [2.24553, 0.307662],
    ),
]

OUR_CHOICES = """\
The matrices and trims are NASA's (TTECTrA, 150PAX_VAFN), with units read as rpm, lbm/s and lbf.
Our own choices: speeds within 10% and 4% of trim, and at most 1% above those of full thrust; inputs
within 10% of trim; the weights; a sample of 0.02 s; a dwell time of 0.1 s; switches between neighbouring
points only. The deviation is taken to carry over at a switch, as if the trim schedule were followed.
"""


def turbofan() -> SwitchedSystem:
    redline = 1.01 * np.array(POINTS[-1][3])
    modes = []
    for thrust, A, B, speeds, inputs in POINTS:
        band, authority = np.array([0.10, 0.04]) * speeds, 0.1 * np.array(inputs)
        X = Polyhedron.box(-band, np.minimum(band, redline - speeds))
        U = Polyhedron.box(-authority, authority)
        modes.append(
            Mode.from_continuous(A, B, dt=0.02, X=X, U=U, Q=band**-2, R=10 * authority**-2, name=f"{thrust} lbf")
        )
    return SwitchedSystem(
        modes,
        dwell=5,
        transitions={0: [1], 1: [0, 2], 2: [1]},
        state_names=["LP shaft speed", "HP shaft speed"],
        state_units=["rpm", "rpm"],
        input_names=["fuel flow", "nozzle area"],
        input_units=["lbm/s", ""],
    )


def controller(solver: str | None = None) -> MaximalDomainMPC:
    return MaximalDomainMPC(turbofan(), solver=solver)


def main(studio: Studio) -> None:
    studio.say(OUR_CHOICES)
    show_contest(studio, "turbofan", controller(studio.solver), steps=40)
