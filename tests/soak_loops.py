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
from switchmpc import DesignError, MaximalDomainMPC, Mode, Polyhedron, RobustMPC, SwitchedSystem, load

HARD_STEPS, MOST_STEPS = 60, 4000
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
    double mode, seen[mpc_STATES], reference[mpc_STATES], last[mpc_INPUTS], u[mpc_INPUTS];
    mpc_reset(&state, NULL);
    while (take(&mode, 1) && take(seen, mpc_STATES) && take(reference, mpc_STATES) && take(last, mpc_INPUTS)) {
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
    modes = [
        Mode(A, B, x_trim=plant.x_trim, u_trim=plant.u_trim - force, **shared)
        for (A, B), force in zip(plant.modes, plant.forces, strict=True)
    ]
    system = SwitchedSystem(modes, plant.dwell)
    if plant.w_max.any():
        return RobustMPC(system, around(0, plant.w_max), **plant.settings)
    return MaximalDomainMPC(system, **plant.settings)


def start_near_the_edge(mpc, plant, generator):
    domain, ray = mpc.domain(0, plant.u_trim), generator.normal(size=len(plant.x_size)) * plant.x_size
    ray /= np.abs(ray / plant.x_size).max()
    return plant.x_trim + 0.97 * ray * next(
        share for share in 0.9 ** np.arange(99) if plant.x_trim + share * ray in domain
    )


def closed_loop(mpc, plant, generator):
    """Hard switching, disturbances and references at first, and then calm. Returns the calls and their inputs."""
    x, last, mode, stay, calls, inputs = start_near_the_edge(mpc, plant, generator), plant.u_trim, 0, 0, [], []
    mpc.reset()
    for step in range(MOST_STEPS):
        if step <= HARD_STEPS and stay >= plant.dwell and generator.random() < 0.7:
            mode, stay = int(mode + generator.integers(1, max(len(plant.modes), 2))) % len(plant.modes), 0
        if step == HARD_STEPS:
            reference = plant.steady_state(mode, generator)
        elif step < HARD_STEPS and not step % 20:
            reference = plant.x_trim + plant.x_size * generator.uniform(-1.2, 1.2, len(x)) * generator.integers(2)
        calls.append((x.astype(np.float32).astype(float), mode, reference, last))
        inputs.append(u := mpc.step(*calls[-1][:3], last_input=last))
        assert plant.breach(x, u, last) <= ALLOWED, (
            f"a limit is broken by {plant.breach(x, u, last):.1e} at step {step}"
        )
        before, last, stay = x, u, stay + 1
        x = plant.following(x, u, mode) + plant.w_max * generator.choice([-1, 1], len(x)) * (step < HARD_STEPS)
        goal = mpc.last_plan.target if mpc.last_plan.reference_limited else reference
        gaps = np.abs([(x - goal) * (plant.Q > 0), x - before]) / plant.x_size
        if step > HARD_STEPS and gaps.max() < ARRIVED:
            return calls, np.array(inputs)
    raise AssertionError(f"the state is still {gaps.max():.1e} off its target")


def compare_copies(mpc, plant, calls, inputs):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        mpc.save(folder / "design.npz")
        again = load(folder / "design.npz")
        saved = [again.step(*call[:3], last_input=call[3]) for call in calls]
        assert (np.abs(saved - inputs) <= 2 * AGREED * plant.u_max).all(), "the saved design gives other inputs"
        mpc.to_c(folder)
        (folder / "replay.c").write_text(REPLAY)
        subprocess.run([*SANITIZED, "mpc.c", "replay.c", "-lm", "-o", "run"], cwd=folder, check=True)
        given = np.array([np.hstack([mode, x, reference, last]) for x, mode, reference, last in calls])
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
        compare_copies(mpc, plant, *closed_loop(mpc, plant, np.random.default_rng([seed, 3])))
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
