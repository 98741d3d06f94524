"""What the weights, the horizon and the observer's pole do to the cart of the guide."""

from switchmpc import MaximalDomainMPC, OutputFeedbackMPC, Run, Table, plot_run

from .plants import cart
from .studio import Studio

START, REFERENCE, STEPS = [0, 0], [0.3, 0], 50
SENSING = {"sensors": [[1, 0]], "noise": 0.005}
LOAD, LOAD_AT = 3.0, 20


def step_response(solver: str | None, **weights: object) -> Run:
    return MaximalDomainMPC(cart(**weights), solver=solver).simulate(START, ["empty"] * STEPS, reference=REFERENCE)


def long_move(solver: str | None, horizon: int | None) -> Run:
    mpc = MaximalDomainMPC(cart(), horizon, solver=solver)
    return mpc.simulate([-1.8, 0], ["loaded"] * 120, reference=[1.5, 0])


def load_step(solver: str | None, pole: float) -> Run:
    mpc = OutputFeedbackMPC(cart(**SENSING), certified=False, load_pole=pole, solver=solver)
    loads = [0.0] * LOAD_AT + [LOAD] * (200 - LOAD_AT)
    return mpc.simulate(START, ["empty"] * len(loads), reference=START, load=loads)


def studies(solver: str | None = None) -> dict[str, dict[str, Run]]:
    return {
        "speed": {f"R = {R:g}": step_response(solver, R=R) for R in (0.001, 0.01, 0.1)},
        "damping": {f"Q = [10, {weight:g}]": step_response(solver, Q=[10, weight], R=0.001) for weight in (0, 1, 5)},
        "moves": {f"R_rate = {rate:g}": step_response(solver, R=0.001, R_rate=rate) for rate in (0, 0.01, 0.1)},
        "horizon": {f"horizon {steps or 'left out'}": long_move(solver, steps) for steps in (3, 10, None)},
        "observer": {f"load_pole = {pole:g}": load_step(solver, pole) for pole in (0.8, 0.95, 0.98)},
    }


def figures(runs: dict[str, Run]) -> Table:
    rows = [["run", "overshoot", "settling time [s]", "input travel [N]"]]
    for name, run in runs.items():
        overshoot = f"{run.overshoot[0]:.0%}" if run.overshoot[0] >= 0 else ""
        rows.append([name, overshoot, f"{run.settling_time(0.05)[0]:.1f}", f"{run.input_travel[0]:.0f}"])
    return Table(rows)


def main(studio: Studio) -> None:
    for name, runs in studies(studio.solver).items():
        studio.picture(f"tuning_{name}", plot_run(runs))
        studio.table(f"tuning_{name}", figures(runs))
