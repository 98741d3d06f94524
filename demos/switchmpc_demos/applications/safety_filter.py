"""A PID controller that breaks a limit at a switch, and the same controller behind the safety filter."""

from typing import Any

import numpy as np

from switchmpc import MaximalDomainMPC, Mode, Polyhedron, SafetyFilter, SwitchedSystem

from ..drawing import BLUE, RED
from ..studio import Studio

SAMPLE, DWELL, STEPS = 0.1, 10, 80
TRACK_END, GOAL, MOST_SPEED, MOST_FORCE = 10.0, 9.5, 5.0, 3.0
MASSES = {"empty": 1.0, "loaded": 2.5}
PROPORTIONAL, INTEGRAL, DERIVATIVE = 1.6, 0.02, 2.6
LOADED_AT = 16

OUR_CHOICES = f"""\
All numbers are our own. A trolley of 1 t runs to {GOAL} m on a track that ends at {TRACK_END:g} m, with
{MOST_FORCE:g} kN of force. Its PID controller is tuned for the empty trolley. On the way it takes on 1.5 t.
"""


def trolley() -> SwitchedSystem:
    limits = {
        "X": Polyhedron.box([-1, -MOST_SPEED], [TRACK_END, MOST_SPEED]),
        "U": Polyhedron.box([-MOST_FORCE], [MOST_FORCE]),
    }
    modes = [
        Mode.from_continuous([[0, 1], [0, 0]], [0, 1 / mass], SAMPLE, name=name, **limits)
        for name, mass in MASSES.items()
    ]
    labels: dict[str, Any] = {"state_names": ["position", "speed"], "state_units": ["m", "m/s"]}
    return SwitchedSystem(modes, DWELL, input_names=["force"], input_units=["kN"], **labels)


def pid_run(system: SwitchedSystem, signal: list[int], guard: SafetyFilter | None = None) -> np.ndarray:
    """The position, the speed, the wanted force and the applied force, with a row a step."""
    x, summed, rows = np.zeros(2), 0.0, []
    for mode in signal:
        summed += (GOAL - x[0]) * SAMPLE
        asked = PROPORTIONAL * (GOAL - x[0]) + INTEGRAL * summed - DERIVATIVE * x[1]
        wanted = np.clip([asked], -MOST_FORCE, MOST_FORCE)
        u = wanted if guard is None else guard.step(x, mode, wanted)
        rows.append([*x, *wanted, *u])
        x = system.modes[mode].A @ x + system.modes[mode].B @ u
    return np.array(rows)


def runs(solver: str | None = None) -> dict[str, np.ndarray]:
    system, signal = trolley(), [0] * LOADED_AT + [1] * (STEPS - LOADED_AT)
    guard = SafetyFilter(MaximalDomainMPC(system, solver=solver))
    return {
        "PID, never loaded": pid_run(system, [0] * STEPS),
        "PID": pid_run(system, signal),
        "PID behind the filter": pid_run(system, signal, guard),
    }


def main(studio: Studio) -> None:
    import matplotlib.pyplot as plt

    found, time = runs(studio.solver), SAMPLE * np.arange(STEPS)
    studio.say(OUR_CHOICES)
    figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(8, 5.5), layout="constrained")
    for (name, rows), colour, dashes in zip(found.items(), ("0.55", RED, BLUE), (":", "--", "-"), strict=True):
        changed = np.count_nonzero(rows[:, 2] != rows[:, 3])
        studio.say(f"{name}: farthest position {rows[:, 0].max():.3f} m; inputs changed: {changed}")
        top.plot(time, rows[:, 0], dashes, color=colour, label=name)
        bottom.step(time, rows[:, 3], dashes, color=colour, where="post")
    top.axhline(TRACK_END, color="k", linewidth=1, label="end of the track")
    for panel in (top, bottom):
        panel.axvspan(LOADED_AT * SAMPLE, time[-1], color="0.94", zorder=0)
    top.text(LOADED_AT * SAMPLE + 0.1, 0, "loaded from here on", color="0.35")
    top.set(ylabel="position [m]")
    top.legend(frameon=False, loc="lower right")
    bottom.set(xlabel="time [s]", ylabel="force [kN]", xlim=(0, time[-1]))
    studio.picture("safety_filter", figure)
