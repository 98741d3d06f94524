"""An office whose comfort band and weather are known ahead, beside the same controller without that knowledge."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from switchmpc import Mode, OutputFeedbackMPC, Polyhedron, Run, SwitchedSystem

from ..drawing import BLUE, RED, legend_below, shade_mode
from ..studio import Studio

SAMPLE, STEPS_A_DAY, DAYS, NOTICE, PREVIEW = 0.5, 48, 3, 12, 24
EMPTY, OCCUPIED = 0, 1
BANDS = {"empty": (15, 26), "occupied": (20, 24)}
WANTED = np.array([[16.0, 0.0], [21.0, 0.0]])
MOST_POWER = 14.0

OUR_CHOICES = f"""\
All numbers are our own. A heater of {MOST_POWER:g} kW warms the air of an office, which loses heat to its walls and to
the outside. From 8 to 18 o'clock the air has to lie between 20 and 24 °C, and otherwise above 15 °C. The wish is 21 °C
by day and 16 °C at night. One controller knows of each change {NOTICE * SAMPLE:g} hours ahead. It also has a
forecast of the weather and the wishes for {PREVIEW * SAMPLE:g} hours. The other knows neither.
"""


def office(notice: int) -> SwitchedSystem:
    """The states are the temperatures of the air and the walls, and the load is that outside."""
    A, B, E = [[-0.75, 0.6], [0.12, -0.14]], [0.5, 0], [0.15, 0.02]
    shared: dict[str, Any] = {"U": Polyhedron.box([0], [MOST_POWER]), "Q": [1, 0], "R": 0.02}
    shared |= {"E": E, "load": Polyhedron.box([-2], [8]), "sensors": [[1, 0]], "noise": 0.02}
    modes = [
        Mode.from_continuous(A, B, SAMPLE, X=Polyhedron.box([low, 5], [high, 30]), name=name, **shared)
        for name, (low, high) in BANDS.items()
    ]
    return SwitchedSystem(modes, dwell=16, notice=notice, measured_loads=[0], time_unit="h")


def days() -> tuple[np.ndarray, list[int], np.ndarray]:
    """Return the time of each sample and of the end, the modes, and the temperature outside."""
    time = SAMPLE * np.arange(DAYS * STEPS_A_DAY + 1)
    hour = time[:-1] % 24
    return (
        time,
        np.where((hour >= 8) & (hour < 18), OCCUPIED, EMPTY).tolist(),
        3 - 4.5 * np.cos((hour - 3) * np.pi / 12),
    )


def runs(solver: str | None = None) -> dict[str, Run]:
    _, signal, outside = days()
    conditions: dict[str, Any] = {"reference": WANTED[signal], "load": outside, "last_load": outside[0]}
    return {
        name: OutputFeedbackMPC(office(notice), solver=solver).simulate([21, 18], signal, preview=rows, **conditions)
        for name, notice, rows in (("nothing known ahead", 0, 0), ("with notice and forecast", NOTICE, PREVIEW))
    }


def main(studio: Studio) -> None:
    time, signal, outside = days()
    studio.say(OUR_CHOICES)
    figure, axes = plt.subplots(3, sharex=True, figsize=(8, 6), height_ratios=[3, 2, 1], layout="constrained")
    for (name, run), colour, dashes in zip(runs(studio.solver).items(), (RED, BLUE), ("--", "-"), strict=True):
        studio.say(f"{name}: {SAMPLE * run.u.sum():.0f} kWh in {DAYS} days")
        axes[0].plot(time, run.x[:, 0], dashes, color=colour, label=name)
        axes[1].stairs(run.u[:, 0], time, baseline=None, color=colour, linestyle=dashes, linewidth=1.5)
    for ends in np.array(list(BANDS.values()))[signal].T:
        axes[0].stairs(ends, time, baseline=None, color="0.3", linestyle=":", label="comfort band")
    axes[2].plot(time[:-1], outside, color="0.3")
    shade_mode(axes, time, signal, OCCUPIED, "occupied")
    for ax, label in zip(axes, ("air [°C]", "heating [kW]", "outside [°C]"), strict=True):
        ax.set(ylabel=label)
    axes[2].set(xlabel="time [h]", xlim=(0, time[-1]), xticks=time[:: STEPS_A_DAY // 2])
    legend_below(axes)
    studio.picture("building", figure)
