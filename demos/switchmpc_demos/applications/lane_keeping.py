"""Lane keeping while the speed drifts from 15 to 30 m/s, with an uncertain mass."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import block_diag

from switchmpc import ClosedLoop, Mode, RobustMPC, Run, SwitchedSystem
from switchmpc_solvers import solve_qp

from ..drawing import BLUE, RED, legend_below
from ..plants import centred_box
from ..studio import Studio

# The single-track model, with the parameters and state limits of the cis2m repository's example.
FRONT_STIFFNESS, REAR_STIFFNESS = 133_000, 98_800
INERTIA, TO_FRONT, TO_REAR = 2315, 1.11, 1.59
SAMPLE = 0.1
STATE_LIMITS = np.array([0.9, 1.2, 0.05, 0.3])

BANDS, ACCELERATION, MASSES = (15, 21, 30), 3, (1500, 1800)
STEERING_LIMIT = 0.06
# A smooth ride counts for more than the middle of the lane.
Q, R = np.array([0.01, 1, 0.01, 1]) / STATE_LIMITS**2, STEERING_LIMIT**-2
HORIZON, STEPS = 10, 100
START = np.array([0.4, 0, 0.045, 0])

OUR_CHOICES = f"""\
The car, the state limits and the sample of {SAMPLE} s are those of the cis2m repository.
Our own choices: speeds from {BANDS[0]} to {BANDS[-1]} m/s, changing by up to {ACCELERATION} m/s a second; a mass
from {MASSES[0]} to {MASSES[1]} kg; steering within {STEERING_LIMIT} rad; the weights; a horizon of 1 s.
"""


def car(x: np.ndarray, u: np.ndarray, speed: float, mass: float) -> list[float]:
    _, sideways, heading, yaw_rate = x
    front = FRONT_STIFFNESS * (u[0] - (sideways + TO_FRONT * yaw_rate) / speed)
    rear = -REAR_STIFFNESS * (sideways - TO_REAR * yaw_rate) / speed
    return [
        sideways * np.cos(heading) + speed * np.sin(heading),
        (front + rear) / mass - speed * yaw_rate,
        yaw_rate,
        (TO_FRONT * front - TO_REAR * rear) / INERTIA,
    ]


def system() -> SwitchedSystem:
    return SwitchedSystem.from_function(
        car,
        SAMPLE,
        schedule={"speed": BANDS},
        rates={"speed": ACCELERATION},
        parameters={"mass": MASSES},
        X=centred_box(STATE_LIMITS),
        U=centred_box([STEERING_LIMIT]),
        Q=Q,
        R=R,
        state_names=["offset", "lateral speed", "heading", "yaw rate"],
        state_units=["m", "m/s", "rad", "rad/s"],
        input_names=["steering"],
        input_units=["rad"],
    )


def controller(solver: str | None = None) -> RobustMPC:
    return RobustMPC(system(), horizon=HORIZON, solver=solver)


def speed_at(time: float) -> float:
    """The car brakes from its highest speed to its lowest, and speeds up again."""
    return min(BANDS[0] + abs(BANDS[-1] - BANDS[0] - ACCELERATION * time), BANDS[-1])


def plain_input(model: Mode, x: np.ndarray) -> np.ndarray | None:
    """Plain gain-scheduled MPC takes the linear model of the present band to be exact. Its end cost is the LQR's."""
    # Each predicted state, as a map of the inputs and then of 1.
    path = [np.column_stack([np.zeros((4, HORIZON)), x])]
    for pick in np.eye(HORIZON, HORIZON + 1):
        path.append(model.A @ path[-1] + model.B * pick)
    values = np.vstack([*path[1:], np.eye(HORIZON, HORIZON + 1)])
    cost = values.T @ block_diag(*[model.Q] * (HORIZON - 1), model.P, R * np.eye(HORIZON)) @ values
    uses = values / np.append(np.tile(STATE_LIMITS, HORIZON), np.full(HORIZON, STEERING_LIMIT))[:, None]
    uses = np.vstack([uses, -uses])
    plan = solve_qp(cost[:-1, :-1], cost[:-1, -1], uses[:, :-1], 1 - uses[:, -1]).x
    return None if plan is None else plan[:1]


def plain_run(bands: SwitchedSystem, x0: np.ndarray, mass: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the states and inputs on the true car, up to any step that is infeasible."""

    def rate(time: float, x: np.ndarray, u: np.ndarray) -> list[float]:
        return car(x, u, speed_at(time), mass)

    states, inputs, mode = [x0], [], None
    for time in SAMPLE * np.arange(STEPS):
        mode = bands.mode_for(speed_at(time), mode)
        if (u := plain_input(bands.modes[mode], states[-1])) is None:
            break
        states.append(solve_ivp(rate, (time, time + SAMPLE), states[-1], args=(u,), rtol=1e-9, atol=1e-12).y[:, -1])
        inputs.append(u)
    return np.array(states), np.array(inputs)


def our_run(mpc: RobustMPC, x0: np.ndarray, mass: float) -> Run:
    """The speed picks the modes."""
    return ClosedLoop(mpc, car, parameters={"speed": speed_at, "mass": mass}).simulate(x0, STEPS)


def main(studio: Studio) -> None:
    studio.say(OUR_CHOICES)
    mpc = controller(studio.solver)
    studio.say(f"{mpc.system}\n\n{mpc}\n\n{str(mpc.verify()).splitlines()[-1]}\n{mpc.stress(max_starts=6)}\n")
    run, (states, inputs) = our_run(mpc, START, MASSES[1]), plain_run(mpc.system, START, MASSES[1])
    ending = "runs to the end" if len(inputs) == STEPS else f"is infeasible at step {len(inputs)}"
    studio.say(
        f"With {MASSES[1]} kg, braking from {BANDS[-1]} to {BANDS[0]} m/s and speeding up again:\n"
        f"plain gain-scheduled MPC reaches an offset of {states[:, 0].max():.4f} m, and {ending}.\n"
        f"RobustMPC: {run}"
    )
    studio.picture("lane_keeping", _picture(run, states, inputs))
    run.to_csv(studio.out / "lane_keeping.csv")


def _picture(run: Run, states: np.ndarray, inputs: np.ndarray) -> Any:
    layout: Any = [["offset", "edge"], ["steering", "edge"], ["speed", "edge"]]
    figure, axes = plt.subplot_mosaic(layout, figsize=(10, 5.5), width_ratios=[2, 1], layout="constrained")
    time = run.time[: len(states)]
    for ax, marker in ((axes["offset"], ""), (axes["edge"], ".")):
        ax.plot(run.time, run.x[:, 0], color=BLUE, marker=marker, label="RobustMPC")
        ax.plot(time, states[:, 0], "--", color=RED, marker=marker, label="plain gain-scheduled MPC")
        ax.axhline(STATE_LIMITS[0], label="edge of the lane", color="0.3", linestyle=":")
    axes["offset"].set(ylabel="offset [m]")
    axes["edge"].set(title="At the edge", xlabel="time [s]", ylabel="offset [m]", xlim=(0.2, 1.3), ylim=(0.82, 0.91))
    axes["steering"].step(run.time[:-1], run.u, color=BLUE, where="post")
    axes["steering"].step(time[:-1], inputs, "--", color=RED, where="post")
    axes["steering"].set(ylabel="steering [rad]")
    axes["speed"].plot(run.time, list(map(speed_at, run.time)), color="black")
    low, high = np.take(BANDS, run.modes), np.take(BANDS, run.modes + 1)
    axes["speed"].fill_between(run.time[:-1], low, high, step="post", color="0.88", label="band of the mode")
    axes["speed"].set(xlabel="time [s]", ylabel="speed [m/s]")
    legend_below(list(axes.values()))
    return figure
