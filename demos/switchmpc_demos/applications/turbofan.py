"""A turbofan whose trim moves with the thrust setting."""

import numpy as np

from switchmpc import MaximalDomainMPC, Mode, Polyhedron, SwitchedSystem

from ..studio import Studio
from .plain import plain_run, show_contest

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

SAMPLE, DWELL = 0.05, 12
# How far each shaft may lie beyond the trims of a setting and its neighbours.
SPEED_MARGIN = np.array([0.05, 0.02])
FUEL_RATE = 3.0

OUR_CHOICES = f"""\
The matrices and trims are NASA's (TTECTrA, 150PAX_VAFN), with units read as rpm, lbm/s and lbf.
Our own choices: a sample of {SAMPLE} s; a dwell time of {DWELL * SAMPLE:g} s; switches between neighbouring settings
only; shaft speeds within 5% and 2% of the span of a setting's trim and its neighbours'; fuel flow from 0.2 to
2.6 lbm/s, changing by at most {FUEL_RATE:g} lbm/s a second; a nozzle area from 0.25 to 0.8; the weights.
"""


def turbofan() -> SwitchedSystem:
    U = Polyhedron.box([0.2, 0.25], [2.6, 0.8])
    dU = Polyhedron.box([-FUEL_RATE * SAMPLE, -np.inf], [FUEL_RATE * SAMPLE, np.inf])
    modes = []
    for index, (thrust, A, B, speeds, inputs) in enumerate(POINTS):
        nearby = np.array([point[3] for point in POINTS[max(index - 1, 0) : index + 2]])
        X = Polyhedron.box(nearby.min(axis=0) * (1 - SPEED_MARGIN), nearby.max(axis=0) * (1 + SPEED_MARGIN))
        # The weights spare the fuel valve, so that a mode on its own takes its time.
        weights = {"Q": [1e-6, 1e-6], "R": [1, 10], "R_rate": [200, 0]}
        trim = {"x_trim": speeds, "u_trim": inputs}
        modes.append(Mode.from_continuous(A, B, SAMPLE, X=X, U=U, dU=dU, name=f"{thrust} lbf", **weights, **trim))
    return SwitchedSystem(
        modes,
        dwell=DWELL,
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
    ours = controller(studio.solver)
    # Plain MPC has each mode's own largest domain here, as a move of the trim is far outside any short horizon.
    plain = [MaximalDomainMPC(SwitchedSystem([mode]), solver=studio.solver) for mode in ours.system.modes]
    slam = [0] * DWELL + [1] * DWELL + [2] * 3 * DWELL + [1] * DWELL + [0] * 3 * DWELL
    show_contest(studio, "turbofan", ours, plain_run(plain, np.array(POINTS[0][3]), slam))
