"""A nonlinear stirred-tank reactor, controlled from its thermometer alone."""

import numpy as np
from scipy.integrate import solve_ivp

from switchmpc import ClosedLoop, Mode, OutputFeedbackMPC, Polyhedron, Run, SwitchedSystem

from ..studio import Studio

# In minutes, mol/l and K.
SAMPLE, DWELL = 0.05, 20
FEED_CONCENTRATION, FEED_TEMPERATURE, DILUTION = 1.0, 350.0, 1.0
RATE_FACTOR, ACTIVATION, HEAT, COOLING = 7.2e10, 8750.0, 209.2, 2.092
OPERATING_POINTS = {"cool": 350.0, "warm": 365.0}
NOISE, FEED_STEP = 0.1, 5.0
LOAD_AT, REFERENCE_AT, RAMP_STEPS, STEPS = 40, 100, 60, 240

OUR_CHOICES = f"""\
The reactor is that of the bundled plant 'reactor', by its differential equations. Both operating points are unstable.
Our own: two linearisations as modes, a thermometer with noise of {NOISE} K, and a feed {FEED_STEP:g} K warmer.
The plant is nonlinear, so the design is not certified. Its time is in minutes.
"""


def slopes(x: np.ndarray, coolant: float, feed_offset: float) -> np.ndarray:
    concentration, temperature = x
    reaction = RATE_FACTOR * np.exp(-ACTIVATION / temperature) * concentration
    warming = DILUTION * (FEED_TEMPERATURE + feed_offset - temperature) + COOLING * (coolant - temperature)
    return np.array([DILUTION * (FEED_CONCENTRATION - concentration) - reaction, warming + HEAT * reaction])


def reactor(x: np.ndarray, u: np.ndarray, mode: int, load: np.ndarray) -> np.ndarray:
    """The true plant knows of no modes."""
    return solve_ivp(lambda _, state: slopes(state, u[0], load[0]), (0, SAMPLE), x, rtol=1e-8).y[:, -1]


def linearised(name: str) -> Mode:
    temperature = OPERATING_POINTS[name]
    rate = RATE_FACTOR * np.exp(-ACTIVATION / temperature)
    x = np.array([DILUTION * FEED_CONCENTRATION / (DILUTION + rate), temperature])
    by_temperature = rate * x[0] * ACTIVATION / temperature**2
    A = [[-DILUTION - rate, -by_temperature], [HEAT * rate, HEAT * by_temperature - DILUTION - COOLING]]
    return Mode.from_continuous(
        A,
        [0, COOLING],
        SAMPLE,
        x_trim=x,
        u_trim=-slopes(x, 0.0, 0.0)[1] / COOLING,
        X=Polyhedron.box([0, 320], [1, 380]),
        U=Polyhedron.box([270], [330]),
        dU=Polyhedron.box([-10], [10]),
        Q=[0, 1],
        R=0,
        R_rate=0.1,
        sensors=[[0, 1]],
        noise=NOISE,
        E=[0, DILUTION],
        name=name,
    )


def controller(solver: str | None = None) -> OutputFeedbackMPC:
    system = SwitchedSystem(
        map(linearised, OPERATING_POINTS),
        DWELL,
        state_names=["concentration", "temperature"],
        state_units=["mol/l", "K"],
        input_names=["coolant"],
        input_units=["K"],
        load_names=["warmer feed"],
        load_units=["K"],
        time_unit="min",
    )
    return OutputFeedbackMPC(system, certified=False, load_pole=0.8, solver=solver)


def production(mpc: OutputFeedbackMPC) -> Run:
    """The reference is a ramp, as a jump of this size would ignite the reactor. The mode changes half way up."""
    steps, cool = np.arange(STEPS), mpc.system.modes[0]
    signal = np.where(steps < REFERENCE_AT + RAMP_STEPS / 2, "cool", "warm").tolist()
    temperatures = np.interp(steps, [REFERENCE_AT, REFERENCE_AT + RAMP_STEPS], list(OPERATING_POINTS.values()))
    references = [[0, temperature] for temperature in temperatures]
    loads = FEED_STEP * (steps >= LOAD_AT)
    return ClosedLoop(mpc, reactor).simulate(
        cool.x_trim, signal, reference=references, last_input=cool.u_trim, load=loads
    )


def main(studio: Studio) -> None:
    mpc = controller(studio.solver)
    run = production(mpc)
    studio.say(f"{OUR_CHOICES}\n{mpc}\n\n{run}")
    studio.picture("stirred_tank", run.plot())
    run.to_csv(studio.out / "stirred_tank.csv")
