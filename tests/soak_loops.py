"""The long run behind ``make soak-loops``: random machines in closed loop, judged without the toolbox."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from machines import is_hopeless, machine
from support import least_budget
from switchmpc import (
    DesignError,
    MaximalDomainMPC,
    Mode,
    OutputFeedbackMPC,
    Polyhedron,
    RobustMPC,
    SwitchedSystem,
    load,
)

HARD_STEPS, MOST_STEPS = 60, 4000
# One machine in so many also runs on its least budget.
WITH_A_BUDGET = 5
# The sensor's rounding is a few millionths of a limit that lies far from zero.
ALLOWED, ARRIVED, AGREED = 2e-5, 1e-3, 1e-6
SANITIZED = ["cc", "-std=c99", "-O1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
REPLAY = r"""
#include "mpc.h"
#include <stdio.h>
static mpc_state state;
static int take(double *values, int count) { return fread(values, sizeof *values, count, stdin) == (size_t)count; }
int main(void)
{
    double mode, first[mpc_STATES], seen[mpc_SENSORS], reference[mpc_STATES], last[mpc_INPUTS], u[mpc_INPUTS];
    if (!take(first, mpc_STATES) || !take(last, mpc_INPUTS)) return 1;
    mpc_reset(&state, last);
#ifdef WITH_ESTIMATE
    mpc_set_estimate(&state, first);
#endif
    while (take(&mode, 1) && take(seen, mpc_SENSORS) && take(reference, mpc_STATES) && take(last, mpc_INPUTS)) {
        mpc_set_last_input(&state, last);
        if (mpc_step(&state, seen, (int)mode, reference, u) < 0) return 1;
        fwrite(u, sizeof *u, mpc_INPUTS, stdout);
    }
    return 0;
}
"""


def around(middle, size):
    return Polyhedron.box(middle - size, middle + size)


def designed(plant):
    shared = {"X": around(plant.x_trim, plant.x_max), "U": around(plant.u_trim, plant.u_max)}
    shared |= {"dU": around(0, plant.du_max), "Q": plant.Q, "R": plant.R, "R_rate": plant.R_rate}
    if plant.sensors is not None:
        shared |= {"sensors": plant.sensors, "noise": plant.noise, "load": around(0, plant.load_max)}
    modes = [
        Mode(A, B, x_trim=plant.x_trim, u_trim=plant.u_trim - force, **shared)
        for (A, B), force in zip(plant.modes, plant.forces, strict=True)
    ]
    system = SwitchedSystem(modes, plant.dwell, delay=plant.delay, mode_delay=plant.mode_delay)
    if plant.sensors is not None:
        return OutputFeedbackMPC(system, on_infeasible="raise", **plant.settings)
    if plant.w_max.any():
        return RobustMPC(system, around(0, plant.w_max), **plant.settings)
    return MaximalDomainMPC(system, **plant.settings)


def start_near_the_edge(mpc, plant, generator):
    domain, ray = mpc.domain(0, plant.u_trim), generator.normal(size=len(plant.x_size)) * plant.x_size
    ray /= np.abs(ray / plant.x_size).max()
    return plant.x_trim + 0.97 * ray * next(
        share for share in 0.9 ** np.arange(99) if plant.x_trim + share * ray in domain
    )


def restart(mpc, plant, start):
    mpc.reset(plant.u_trim, **{} if plant.sensors is None else {"estimate": start})


def corner(bound, generator):
    return bound * generator.choice([-1, 1], np.shape(bound))


def closed_loop(mpc, plant, start, generator, budget=None):
    """Hard switching, noise, loads and references at first, and then calm. Returns the calls and their inputs.

    Compiled code with a ``budget`` has to keep that and the limits, but need not arrive.
    """
    x, mode, stay, calls, push = start, 0, 0, [], 0.0
    inputs, modes = [plant.u_trim] * (plant.delay + 1), [0] * plant.mode_delay
    restart(mpc, plant, start)
    for step in range(MOST_STEPS):
        is_hard = step < HARD_STEPS
        if step <= HARD_STEPS and stay >= plant.dwell and generator.random() < 0.7:
            mode, stay = int(mode + generator.integers(1, max(len(plant.modes), 2))) % len(plant.modes), 0
        if step == HARD_STEPS:
            reference = plant.steady_state(mode, generator)
        elif is_hard and not step % 20:
            reference = plant.x_trim + plant.x_size * generator.uniform(-1.2, 1.2, len(x)) * generator.integers(2)
        if is_hard and generator.random() < 0.3:
            push = corner(plant.load_max, generator)
        # The sensor's rounding counts as noise too.
        seen = x if plant.sensors is None else plant.sensors @ x + 0.99 * corner(plant.noise, generator) * is_hard
        modes.append(mode)
        calls.append((seen.astype(np.float32).astype(float), modes[step], reference, inputs[-1]))
        inputs.append(mpc.step(*calls[-1][:3], last_input=inputs[-1]))
        breach = plant.breach(x, inputs[-1], inputs[-2])
        assert breach <= ALLOWED, f"a limit is broken by {breach:.1e} at step {step}"
        before, stay = x, stay + 1
        x = plant.following(x, inputs[-1 - plant.delay] + push, mode) + corner(plant.w_max, generator) * is_hard
        if budget:
            assert not step or mpc.last_work <= budget, f"step {step} passes the budget"
            if step > 2 * HARD_STEPS:
                return calls, np.array(inputs[-len(calls) :])
            continue
        assert not mpc.last_plan.unexplained, f"step {step} is flagged as unexplained"
        # A load that pushes the plant away from a target on the edge of the safe ones leaves it short of that too.
        goal = (x if np.any(push) else mpc.last_plan.target) if mpc.last_plan.reference_limited else reference
        gaps = np.abs([(x - goal) * (plant.Q > 0), x - before]) / plant.x_size
        if step > HARD_STEPS and gaps.max() < ARRIVED:
            return calls, np.array(inputs[-len(calls) :])
    raise AssertionError(f"the state is still {gaps.max():.1e} off its target")


def compare_saved(mpc, plant, start, calls, inputs):
    with tempfile.TemporaryDirectory() as name:
        mpc.save(Path(name, "design.npz"))
        again = load(Path(name, "design.npz"))
    restart(again, plant, start)
    saved = [again.step(*call[:3], last_input=call[3]) for call in calls]
    assert (np.abs(saved - inputs) <= 2 * AGREED * plant.u_max).all(), "the saved design gives other inputs"


def compare_c(mpc, plant, start, calls, inputs, budget=None):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        mpc.to_c(folder, budget=budget)
        (folder / "replay.c").write_text(REPLAY)
        options = [*SANITIZED, *["-DWITH_ESTIMATE"] * (plant.sensors is not None)]
        subprocess.run([*options, "mpc.c", "replay.c", "-lm", "-o", "run"], cwd=folder, check=True)
        given = np.hstack([start, plant.u_trim, *(np.hstack([mode, x, wish, last]) for x, mode, wish, last in calls)])
        done = subprocess.run(
            folder / "run", input=given.tobytes(), capture_output=True, env={"ASAN_OPTIONS": "detect_leaks=0"}
        )
    in_c = np.frombuffer(done.stdout).reshape(-1, inputs.shape[1])
    assert not done.returncode, f"the C fails at step {len(in_c)}: {done.stderr[:300]}"
    gaps = (np.abs(in_c - inputs) / (2 * plant.u_max)).max(axis=1)
    assert gaps.max() <= AGREED, f"the C differs by {gaps.max():.1e} at step {gaps.argmax()}"


def judged(seed):
    """What became of a machine. A fault raises."""
    plant = machine(seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("error", RuntimeWarning)
        try:
            mpc = designed(plant)
        except DesignError:
            return "refused, as an LP confirms" if is_hopeless(plant) else "refused"
        assert mpc.verify().ok, mpc.verify().failures[0]
        generator = np.random.default_rng([seed, 3])
        start = start_near_the_edge(mpc, plant, generator)
        run = closed_loop(mpc, plant, start, generator)
        compare_saved(mpc, plant, start, *run)
        compare_c(mpc, plant, start, *run)
        if seed % WITH_A_BUDGET == 0:
            budget = least_budget(mpc)
            compare_c(
                mpc, plant, start, *closed_loop(mpc.compile(budget=budget), plant, start, generator, budget), budget
            )
    return "clean, with a warning that it swings" if any("swing" in str(each.message) for each in caught) else "clean"


def reported(seed):
    start, detail = time.monotonic(), ""
    try:
        outcome = judged(seed)
    except Exception:
        outcome, detail = "FAULT", traceback.format_exc(limit=-1)
    print(
        f"{seed}: {outcome} in {time.monotonic() - start:.0f} s ({', '.join(machine(seed).features)}) {detail}",
        flush=True,
    )
    return outcome


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--plants", type=int, default=500)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    with ProcessPoolExecutor(options.workers) as pool:
        outcomes = Counter(pool.map(reported, range(options.first, options.first + options.plants)))
    print(dict(outcomes))
    return "FAULT" in outcomes


if __name__ == "__main__":
    sys.exit(main())
