"""Plain per-mode MPC, which knows nothing of switches, against one of ours."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from switchmpc import ClosedLoop, Controller, DesignError, Run, SwitchedSystem, VariableHorizonMPC

from ..drawing import BLUE, PURPLE, RED, legend_below
from ..studio import Studio


class Breakdown(NamedTuple):
    """Plain MPC's states and inputs, up to the switch at which its QP is infeasible."""

    signal: list[int]
    x: np.ndarray
    u: np.ndarray


def plain_controllers(system: SwitchedSystem, horizon: int, solver: str | None) -> list[Controller]:
    """Standard MPC for each mode alone, with the same weights and the mode's LQR set at the end."""
    return [
        VariableHorizonMPC(SwitchedSystem([mode], dwell=1), horizon, horizon, solver=solver) for mode in system.modes
    ]


def plain_run(plain: Sequence[Controller], x0: np.ndarray, signal: list[int]) -> Breakdown:
    states, inputs = [x0], list[np.ndarray]()
    for mode in signal:
        u = plain[mode].evaluate(states[-1], 0, elapsed=1, last_input=inputs[-1] if inputs else None).u
        if u is None:
            break
        model = plain[mode].system.modes[0]
        states.append(model.A @ states[-1] + model.B @ u + model.f)
        inputs.append(u)
    return Breakdown(signal, np.array(states), np.array(inputs))


def find_breakdown(ours: Controller, plain: Sequence[Controller], steps: int) -> Breakdown:
    """Search the edge of the states from which both can start, for the failure that differs most from our run."""
    system, found = ours.system, []
    for first, second in system.transitions:
        stay = system.dwell[first]
        signal = [first] * stay + [second] * (steps - stay)
        for vertex in (ours.domain(first) & plain[first].domain(0)).vertices:
            run = plain_run(plain, 0.95 * vertex, signal[: stay + 1])
            if len(run.u) == stay:
                gap = (ours.simulate(run.x[0], signal[:stay]).x - run.x) / system.modes[second].X.bounding_box()[1]
                found.append((np.abs(gap).max(), run._replace(signal=signal)))
    if not found:
        raise DesignError("plain MPC came through every switch that was tried")
    return max(found, key=lambda each: each[0])[1]


def show_contest(studio: Studio, name: str, ours: Controller, failed: Breakdown, disturbance: object = None) -> Run:
    """Certify our controller, and run it from a start at which plain MPC fails even without disturbance."""
    system = ours.system
    studio.say(f"{system}\n\n{ours}\n\n{str(ours.verify()).splitlines()[-1]}\n{ours.stress(max_starts=30)}\n")
    if len(failed.u) == len(failed.signal):
        raise DesignError("plain MPC came through every switch")
    run = ClosedLoop(ours, disturbance=disturbance).simulate(failed.x[0], failed.signal)
    stop, start = len(failed.u), zip(system.state_names, failed.x[0], system.state_units, strict=True)
    studio.say(
        f"From {', '.join(f'{state} = {value:.4g} {unit}' for state, value, unit in start)}:\n"
        f"plain MPC is infeasible at step {stop}, the switch from {system.mode_names[failed.signal[stop - 1]]} to "
        f"{system.mode_names[failed.signal[stop]]}.\n{type(ours).__name__}: {run}"
    )
    axes = run.plot(color=BLUE, label=type(ours).__name__)
    time, look = run.time[: stop + 1], {"color": RED, "linestyle": "--"}
    for ax, values in zip(axes, failed.x.T, strict=False):
        ax.plot(time, values, label="plain MPC", **look)
        ax.plot(time[-1], values[-1], "X", color=RED, markersize=8, label="plain MPC is infeasible")
    for ax, values in zip(axes[system.n_states :], failed.u.T, strict=False):
        ax.plot(time, [*values, values[-1]], drawstyle="steps-post", **look)
    axes[0].plot([], [], ":", color="0.3", label="limits")
    if run.targets.any():
        axes[0].plot([], [], "-.", color=PURPLE, linewidth=1, label="trim")
    legend_below(axes)
    studio.picture(name, axes)
    run.to_csv(studio.out / f"{name}.csv")
    return run
