"""Lane keeping at two speeds on a winding road."""

import numpy as np
from scipy.signal import cont2discrete

from switchmpc import Mode, Polyhedron, RobustMPC, SwitchedSystem

from ..plants import centred_box
from ..studio import Studio
from .plain import find_breakdown, plain_controllers, show_contest

# The linear bicycle model, with the parameters and state limits of the cis2m repository's example.
FRONT_STIFFNESS, REAR_STIFFNESS = 133_000, 98_800
MASS, INERTIA = 1650, 2315
TO_FRONT, TO_REAR = 1.11, 1.59
SAMPLE = 0.1
STATE_LIMITS = np.array([0.9, 1.2, 0.05, 0.3])

SPEEDS = (15, 30)
STEERING_LIMITS = (0.06, 0.02)
LEAST_RADIUS = 3000
HORIZON = 10
# A smooth ride counts for more than the middle of the lane.
COMFORT = np.array([0.01, 1, 0.01, 1])

OUR_CHOICES = f"""\
The car, the state limits, the sample of {SAMPLE} s and the speed of 30 m/s are those of the cis2m repository.
Our own choices: the speed of 15 m/s; steering within {STEERING_LIMITS} rad at the two speeds;
bends with a radius of {LEAST_RADIUS} m or more; the weights; a dwell time of 0.3 s; a horizon of 1 s.
"""


def dynamics(v: float) -> tuple[np.ndarray, np.ndarray]:
    front, rear, a, b = FRONT_STIFFNESS, REAR_STIFFNESS, TO_FRONT, TO_REAR
    A = [
        [0, 1, v, 0],
        [0, -(front + rear) / (MASS * v), 0, (b * rear - a * front) / (MASS * v) - v],
        [0, 0, 0, 1],
        [0, (b * rear - a * front) / (INERTIA * v), 0, -(a**2 * front + b**2 * rear) / (INERTIA * v)],
    ]
    return np.array(A), np.array([0, front / MASS, 0, a * front / INERTIA])


def tightest_bend(v: float) -> np.ndarray:
    """What one sample of the tightest bend adds to the state: the road turns away under the heading."""
    turning = np.array([[0], [0], [-v / LEAST_RADIUS], [0]])
    return cont2discrete((dynamics(v)[0], turning, np.eye(4), np.zeros((4, 1))), SAMPLE)[1].ravel()


def car() -> SwitchedSystem:
    modes = []
    for v, steering in zip(SPEEDS, STEERING_LIMITS, strict=True):
        X, U = centred_box(STATE_LIMITS), centred_box([steering])
        modes.append(
            Mode.from_continuous(
                *dynamics(v), SAMPLE, X=X, U=U, Q=COMFORT / STATE_LIMITS**2, R=steering**-2, name=f"{v} m/s"
            )
        )
    return SwitchedSystem(
        modes,
        dwell=3,
        state_names=["offset", "lateral speed", "heading", "yaw rate"],
        state_units=["m", "m/s", "rad", "rad/s"],
        input_names=["steering"],
        input_units=["rad"],
    )


def controller(solver: str | None = None) -> RobustMPC:
    bends = [Polyhedron.from_vertices([tightest_bend(v), -tightest_bend(v)]) for v in SPEEDS]
    return RobustMPC(car(), bends, horizon=HORIZON, solver=solver)


def main(studio: Studio) -> None:
    def road(step: int, x: np.ndarray, u: np.ndarray, mode: int) -> np.ndarray:
        return tightest_bend(SPEEDS[mode]) * (0, 1, 1, -1, -1, 0)[step // 10]

    studio.say(OUR_CHOICES)
    ours = controller(studio.solver)
    failed = find_breakdown(ours, plain_controllers(ours.system, HORIZON, studio.solver), steps=60)
    show_contest(studio, "lane_keeping", ours, failed, disturbance=road)
