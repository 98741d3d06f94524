"""A quadcopter that carries a parcel between way points, in gusty wind."""

import numpy as np

from switchmpc import ClosedLoop, Mode, Polyhedron, RobustMPC, Run, SwitchedSystem, plot_inputs, plot_modes, plot_states

from ..drawing import BLUE, RED
from ..plants import centred_box
from ..studio import Studio

GRAVITY = 9.81
MASSES = {"empty": 1.0, "with parcel": 1.3}
INERTIAS = {"empty": (0.01, 0.01, 0.02), "with parcel": (0.012, 0.012, 0.022)}
ARM, YAW_LEVER, DRAG = 0.2, 0.02, 0.1
SAMPLE, DWELL = 0.1, 10
MOST_THRUST, MOST_TILT, MOST_SPEED = 5.5, 0.35, 3.0
GUST = np.array([0.4, 0.4, 0.2])

# Where to be, for how many steps, and in which mode: fetch the parcel, carry it over, and drop it.
WAY_POINTS = [
    ((0, 0, 2), 30, "empty"),
    ((4, 0, 0.4), 50, "empty"),
    ((4, 0, 2.5), 30, "with parcel"),
    ((-2, 5, 2.5), 60, "with parcel"),
    ((-2, 5, 0.4), 40, "with parcel"),
    ((0, 0, 2), 60, "empty"),
]

OUR_CHOICES = f"""\
All numbers are our own: a quadcopter of 1 kg linearised about hover, with a parcel of 0.3 kg; a sample of {SAMPLE} s;
a dwell time of {DWELL * SAMPLE:g} s; up to {MOST_THRUST} N a rotor, {MOST_TILT} rad of tilt and {MOST_SPEED:g} m/s; the
ground at height 0; gusts of up to {GUST.tolist()} m/s² along the three axes. Nothing limits where it may fly.
"""


def mode(name: str) -> Mode:
    """The states are the position, the angles, and the rates of both. The inputs are the rotors' thrusts."""
    A, B = np.eye(12, k=6), np.zeros((12, 4))
    A[6:9, 6:9] = -DRAG * np.eye(3)
    A[6, 4], A[7, 3] = GRAVITY, -GRAVITY
    B[8] = 1 / MASSES[name]
    torques = [[0, ARM, 0, -ARM], [-ARM, 0, ARM, 0], YAW_LEVER * np.array([1, -1, 1, -1])]
    B[9:] = np.array(torques) / np.array(INERTIAS[name])[:, None]
    upper = np.array([*[np.inf] * 3, MOST_TILT, MOST_TILT, np.inf, *[MOST_SPEED] * 3, *[np.inf] * 3])
    lower = np.where(np.arange(12) == 2, 0.0, -upper)
    limits = {"X": Polyhedron.box(lower, upper), "U": Polyhedron.box([0] * 4, [MOST_THRUST] * 4)}
    weights = {"Q": [5, 5, 8, 1, 1, 2, 1, 1, 1, 5, 5, 0.1], "R": 1}
    return Mode.from_continuous(A, B, SAMPLE, f=-GRAVITY * np.eye(12)[8], name=name, **limits, **weights)


def quadcopter() -> SwitchedSystem:
    axes, angles = ["east", "north", "height"], ["roll", "pitch", "yaw"]
    return SwitchedSystem(
        [mode(name) for name in MASSES],
        dwell=DWELL,
        state_names=[*axes, *angles, *(f"{name} rate" for name in (*axes, *angles))],
        state_units=[*["m"] * 3, *["rad"] * 3, *["m/s"] * 3, *["rad/s"] * 3],
        input_names=[f"rotor {number}" for number in range(1, 5)],
        input_units=["N"] * 4,
    )


def wind() -> Polyhedron:
    """What one sample of the strongest gusts adds to the position and the speed."""
    return centred_box([*GUST * SAMPLE**2 / 2, 0, 0, 0, *GUST * SAMPLE, 0, 0, 0])


def at(place: tuple[float, float, float]) -> np.ndarray:
    return np.pad(np.array(place, dtype=float), (0, 9))


def controller(solver: str | None = None) -> RobustMPC:
    return RobustMPC(quadcopter(), wind(), horizon=20, cover=[at(place) for place, *_ in WAY_POINTS], solver=solver)


def delivery(mpc: RobustMPC) -> Run:
    """Under gusts of full strength, which turn every second."""
    references = [at(place) for place, steps, _ in WAY_POINTS for _ in range(steps)]
    signal = [name for _, steps, name in WAY_POINTS for _ in range(steps)]
    signs = np.random.default_rng(0).choice([-1.0, 1.0], size=(len(signal) // DWELL, 3))
    gusts = np.repeat(np.tile(signs, 4), DWELL, axis=0) * wind().bounding_box()[1]
    return ClosedLoop(mpc, disturbance=gusts).simulate(references[0], signal, reference=references)


def main(studio: Studio) -> None:
    import matplotlib.pyplot as plt

    mpc = controller(studio.solver)
    run = delivery(mpc)
    verdict = str(mpc.verify()).splitlines()[-1]
    # Steps from the domain's edge are slow at this size, so the stress test is a short one.
    report = mpc.stress(depth=1, steps=15, random_runs=0, max_starts=1, references=False)
    studio.say(f"{OUR_CHOICES}\n{mpc}\n\n{verdict}\n{report}\n\n{run}")
    figure = plt.figure(figsize=(11, 7), layout="constrained")
    panels = figure.subplot_mosaic([["path", name] for name in ("place", "tilt", "speed", "thrust", "mode")])
    for name, dims in (("place", [0, 1, 2]), ("tilt", [3, 4]), ("speed", [6, 7, 8])):
        plot_states(run, panels[name], dims=dims).set(xlabel="", ylabel=name)
    plot_inputs(run, panels["thrust"]).set(xlabel="", ylabel="thrust")
    plot_modes(run, panels["mode"])
    loaded = np.append(run.modes, 0) == 1
    path = panels["path"]
    path.plot(*run.x[:, :2].T, color=BLUE, label="empty")
    path.plot(*np.where(loaded[:, None], run.x[:, :2], np.nan).T, color=RED, linewidth=2.5, label="with parcel")
    path.plot(*np.array([place[:2] for place, *_ in WAY_POINTS]).T, "k*", markersize=11, label="way points")
    path.set(xlabel="east [m]", ylabel="north [m]", aspect="equal", title="From above")
    path.legend(frameon=False)
    studio.picture("quadcopter", figure)
    run.to_csv(studio.out / "quadcopter.csv")
