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
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from machines import is_hopeless, machine, with_clocks
from support import least_budget
from switchmpc import (
    DesignError,
    InfeasibleError,
    MaximalDomainMPC,
    Mode,
    OutputFeedbackMPC,
    Polyhedron,
    RobustMPC,
    SwitchedSystem,
    load,
)
from yardstick import Course, Stage, best_run, replayed

HARD_STEPS, MOST_STEPS, MOST_COSTED_STEPS = 60, 4000, 400
# One machine in so many also runs on its least budget, or on up to twice that.
WITH_A_BUDGET = 4
# One in so many is also shown previews of up to so many steps.
WITH_A_PREVIEW, PREVIEW = 3, 24
# Under a load, the reference is this share of the way to the target that the plant reached without it.
WELL_INSIDE = 0.8
DEAR = 1.15
# The sensor's rounding is a few millionths of a limit that lies far from zero.
ALLOWED, ARRIVED, AGREED = 2e-5, 1e-3, 1e-6
SANITIZED = ["cc", "-std=c99", "-O0", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
REPLAY = r"""
#include "mpc.h"
#include <stdio.h>
static mpc_state state;
static int take(double *values, int count) { return fread(values, sizeof *values, count, stdin) == (size_t)count; }
int main(void)
{
    double mode, first[mpc_STATES], seen[mpc_SENSORS], reference[mpc_STATES], last[mpc_INPUTS], u[mpc_INPUTS];
    double load[mpc_INPUTS], upcoming[2];
    if (!take(first, mpc_STATES) || !take(last, mpc_INPUTS) || !take(load, mpc_INPUTS)) return 1;
    mpc_reset(&state, last);
#ifdef WITH_ESTIMATE
    mpc_set_estimate(&state, first);
#endif
#ifdef WITH_LAST_LOAD
    mpc_set_last_load(&state, load);
#endif
    while (take(&mode, 1) && take(seen, mpc_SENSORS) && take(reference, mpc_STATES) && take(last, mpc_INPUTS)) {
        mpc_set_last_input(&state, last);
        if (take(upcoming, 2) && upcoming[1] > 0) mpc_set_upcoming(&state, (int)upcoming[0], (long)upcoming[1]);
        if (mpc_step(&state, seen, (int)mode, reference, u) < 0) return 1;
        fwrite(u, sizeof *u, mpc_INPUTS, stdout);
    }
    return 0;
}
"""


def around(middle, size):
    return Polyhedron.box(middle - size, middle + size)


def stated_mode(plant, index):
    x_max, u_max = plant.limits(index)
    shared = {"U": around(plant.u_trim, u_max), "dU": around(0, plant.du_max), "R": plant.R, "R_rate": plant.R_rate}
    shared["gain_error"] = plant.gain_error
    if plant.vertices is not None:
        shared["vertices"] = plant.vertices[index]
    if plant.sensors is not None:
        shared |= {"noise": plant.noise, "load": around(plant.load_middle, plant.load_max)}
    if plant.functions is not None:
        num, den, dt, input_lag, load_lag = plant.functions[index]
        loads = {"load_num": num, "load_den": den, "load_dead_time": load_lag * dt}
        output = {"Y": around(plant.x_trim[:1], x_max[:1]), "y_trim": plant.x_trim[:1], "Q": plant.Q[0]}
        return Mode.from_transfer_function(
            num, den, dt, dead_time=input_lag * dt, u_trim=plant.u_trim, **loads, **output, **shared
        )
    A, B = plant.modes[index]
    trim = {"x_trim": plant.x_trim, "u_trim": plant.u_trim - plant.forces[index]}
    if np.any(plant.load_middle):
        trim = {"f": plant.x_trim - A @ plant.x_trim - B @ (trim["u_trim"] + plant.load_middle)}
    return Mode(A, B, around(plant.x_trim, x_max), Q=plant.Q, sensors=plant.sensors_in(index), **trim, **shared)


def designed(plant):
    modes = [stated_mode(plant, index) for index in range(len(plant.modes))]
    dwell, longest = zip(*plant.stays, strict=True) if plant.stays else (plant.dwell, None)
    late = {"delay": plant.delay, "mode_delay": plant.mode_delay}
    system = SwitchedSystem(modes, dwell, max_dwell=longest, notice=plant.notice, **late)
    if plant.sensors is not None:
        return OutputFeedbackMPC(system, certified=True, on_infeasible="raise", **plant.settings)
    if plant.w_max.any() or plant.is_uncertain:
        return RobustMPC(system, around(0, plant.w_max), **plant.settings)
    return MaximalDomainMPC(system, **plant.settings)


class Start(NamedTuple):
    """The state, with the input and the load that the plant has had so far."""

    x: np.ndarray
    u: np.ndarray
    load: np.ndarray


def start_near_the_edge(mpc, plant, generator):
    domain, ray = mpc.domain(plant.first_mode, plant.u_trim), generator.normal(size=len(plant.x_size)) * plant.x_size
    ray /= np.abs(ray / plant.x_size).max()
    share = next(share for share in 0.9 ** np.arange(99) if plant.x_trim + share * ray in domain)
    return Start(plant.x_trim + 0.97 * share * ray, plant.u_trim, 0 * plant.u_max)


def start_at_rest(mpc, plant, generator):
    """Under a steady load, as far out as the first step accepts."""
    x, change = plant.steady_state(plant.first_mode, generator)
    push = corner(plant.load_max, generator)
    for share in 2 * 0.8 ** np.arange(20):
        start = Start(plant.x_trim + share * (x - plant.x_trim), plant.u_trim + share * change - push, push)
        restart(mpc, plant, start)
        try:
            mpc.step(start.x[:1], plant.first_mode, upcoming=plant.stays and plant.schedule(1, generator)[0][1])
        except InfeasibleError:
            continue
        if plant.breach(start.x, [start.u] * 2, plant.first_mode) < 0:
            return start
    raise AssertionError("no start at rest is accepted")


def restart(mpc, plant, start):
    told = {} if plant.sensors is None else {"estimate": plant.shown(start.x)}
    if plant.functions is not None:
        told["last_load"] = start.load
    mpc.reset(start.u, **told)


def corner(bound, generator):
    return bound * generator.choice([-1, 1], np.shape(bound))


class Loop:
    """The machine under a controller. Each step checks the limits, and is noted for a replay."""

    def __init__(self, mpc, plant, start, budget=None):
        self.mpc, self.plant, self.x, self.mode = mpc, plant, start.x, plant.first_mode
        past = 1 + max(max(plant.lags(mode)) for mode in range(len(plant.modes)))
        self.inputs, self.loads, self.modes = [start.u] * past, [start.load] * past, [self.mode] * plant.mode_delay
        self.calls, self.previews, self.announced, self.budget = [], [], [], budget
        self.vertex, self.gains = None, 1.0
        restart(mpc, plant, start)

    @property
    def given(self):
        return np.array(self.inputs[-len(self.calls) :])

    def step(self, reference, push=0.0, noise=0.0, disturbance=0.0, coming=None, upcoming=None):
        plant, step = self.plant, len(self.calls)
        seen = self.x if plant.sensors is None else plant.sensors_in(self.mode) @ self.x + noise
        self.modes.append(self.mode)
        self.loads.append(push)
        told = (seen.astype(np.float32).astype(float), self.modes[step], plant.shown(reference))
        self.calls.append((*told, self.inputs[-1]))
        self.previews.append(None if coming is None else [plant.shown(row) for row in coming])
        self.announced.append(upcoming)
        known_ahead = {"next_references": self.previews[-1], "upcoming": upcoming}
        self.inputs.append(self.mpc.step(*told, last_input=self.inputs[-1], **known_ahead))
        breach = plant.breach(self.x, self.inputs, self.mode)
        assert breach <= ALLOWED, f"a limit is broken by {breach:.1e} at step {step}"
        if self.budget:
            assert not step or self.mpc.last_work <= self.budget, f"step {step} passes the budget"
        else:
            assert not self.mpc.last_plan.unexplained, f"step {step} is flagged as unexplained"
        input_lag, load_lag = plant.lags(self.mode)
        acting = self.inputs[-1 - input_lag] + self.loads[-1 - load_lag]
        self.x = plant.following(self.x, acting, self.mode, self.vertex, self.gains) + disturbance

    def be_hard(self, generator, is_previewed=False):
        """Fast switching and jumping references, with noise, loads, disturbances and the model at their bounds."""
        plant, stay, push = self.plant, 0, self.loads[-1]
        is_scheduled = plant.stays or (is_previewed and len(plant.modes) > 1)
        schedule, upcoming = plant.schedule(HARD_STEPS, generator) if is_scheduled else [None] * HARD_STEPS, None
        for step, planned in enumerate(schedule):
            if planned:
                self.mode, upcoming = planned
            elif stay >= plant.dwell and generator.random() < 0.7:
                self.mode, stay = int(self.mode + generator.integers(1, max(len(plant.modes), 2))) % len(plant.modes), 0
            if not step % 20:
                reference = plant.x_size * generator.uniform(-1.2, 1.2, len(self.x)) * generator.integers(2)
            if generator.random() < 0.3:
                push = corner(plant.load_max, generator)
            if plant.is_uncertain and (not step or generator.random() < 0.3):
                self.gains = 1 + corner(np.full(len(plant.u_max), plant.gain_error), generator)
                self.vertex = plant.vertices and generator.integers(len(plant.vertices[0]))
            # The sensor's rounding counts as noise too.
            noise = 0.99 * corner(plant.noise, generator)
            coming = None
            if is_previewed:
                size = generator.choice([0, 0.1, 1, 1, 100])
                rows = generator.normal(size=(2, len(self.x))).repeat(generator.integers(1, PREVIEW // 2), axis=0)
                coming = plant.x_trim + reference + size * plant.x_size * rows
            self.step(plant.x_trim + reference, push, noise, corner(plant.w_max, generator), coming, upcoming)
            stay += 1

    def come_to_rest(self, reference, push=0.0, at=None):
        """Step until the plant rests ``at`` a state, or else on the target that the controller names. Returns that."""
        plant, calm = self.plant, 0
        for _ in range(MOST_STEPS):
            before = self.x
            self.step(reference, push)
            target = self._target(reference) if at is None else at
            gap = (np.abs([(self.x - target) * (plant.Q > 0), self.x - before]) / plant.x_size).max()
            calm = calm + 1 if gap < ARRIVED else 0
            if calm > max(plant.lags(self.mode)) + 1:
                return target
        raise AssertionError(f"the state is still {gap:.1e} off its target at step {len(self.calls)}")

    def _target(self, reference):
        plan, target = self.mpc.last_plan, reference.copy()
        if plan.reference_limited:
            target[: len(plan.target)] = plan.target
        return target


def closed_loop(mpc, plant, start, seed, target=None, budget=None):
    """A hard time, then calm, and then a steady load and wrong gain. Returns the loop, and the target of the calm."""
    loop, generator = Loop(mpc, plant, start, budget), np.random.default_rng([seed, 6])
    loop.be_hard(generator)
    if not plant.lasting_modes:
        return loop, None
    wrong_gains, loop.vertex, loop.gains = loop.gains, None, 1.0
    target = loop.come_to_rest(plant.steady_state(loop.mode, generator)[0], at=target)
    if plant.sensors is not None:
        loop.gains = wrong_gains
        inside = plant.x_trim + WELL_INSIDE * (target - plant.x_trim)
        loop.come_to_rest(inside, corner(plant.load_max, generator), at=inside)
    return loop, target


def with_a_preview(mpc, plant, start, seed):
    """The hard time again, with previews that are unchanged, wrong or absurd by turns. Then it has to arrive."""
    loop, generator = Loop(mpc, plant, start), np.random.default_rng([seed, 8])
    loop.be_hard(generator, is_previewed=True)
    loop.vertex, loop.gains = None, 1.0
    if plant.lasting_modes:
        loop.come_to_rest(plant.steady_state(loop.mode, generator)[0])
    return loop


def compare_previewed_c(loop, start):
    fast = loop.mpc.compile(preview=PREVIEW)
    restart(fast, loop.plant, start)
    steps = zip(loop.calls, loop.previews, loop.announced, strict=True)
    in_c = [fast.step(*call[:3], last_input=call[3], next_references=rows, upcoming=told) for call, rows, told in steps]
    gaps = (np.abs(in_c - loop.given) / (2 * loop.plant.u_max)).max(axis=1)
    assert gaps.max() <= AGREED, f"with a preview, the C differs by {gaps.max():.1e} at step {gaps.argmax()}"


def cost_over_the_best(mpc, plant, start, generator):
    """With no switch, noise or load. The best run knows that none will come."""
    if plant.functions is not None:
        start = Start(start.x, start.u + start.load, 0 * start.load)
    loop, mode = Loop(mpc, plant, start), plant.first_mode
    target = loop.come_to_rest(plant.steady_state(mode, generator)[0])
    (A, B), (x_max, u_max) = plant.modes[mode], plant.limits(mode)
    f = plant.following(0 * target, 0 * u_max, mode)
    gap = (target - A @ target - f - B @ loop.inputs[-1]) / plant.x_size
    u_target = loop.inputs[-1] + u_max * np.linalg.lstsq(B * u_max / plant.x_size[:, None], gap, rcond=1e-9)[0]
    limits = (rows_around(plant.x_trim, x_max), rows_around(plant.u_trim, u_max), rows_around(0, plant.du_max))
    stage = Stage(A, B, f, *limits, *map(np.diag, (plant.Q, plant.R, plant.R_rate)), target, u_target)
    inputs = loop.given[:MOST_COSTED_STEPS]
    course = Course([stage] * len(inputs), start.x, start.u, np.append(plant.x_size, u_max), plant.lags(mode)[0])
    best = best_run(course)
    assert best is not None, "the yardstick finds no run, though the controller has one"
    return replayed(course, inputs).cost / best.cost


def rows_around(middle, size):
    rows = np.vstack([np.eye(len(size)), -np.eye(len(size))])
    bounds = np.concatenate([middle + size, size - middle])
    return rows[np.isfinite(bounds)], bounds[np.isfinite(bounds)]


def compare_saved(loop, start):
    with tempfile.TemporaryDirectory() as name:
        loop.mpc.save(Path(name, "design.npz"))
        again = load(Path(name, "design.npz"))
    restart(again, loop.plant, start)
    steps = zip(loop.calls, loop.announced, strict=True)
    saved = [again.step(*call[:3], last_input=call[3], upcoming=told) for call, told in steps]
    assert (np.abs(saved - loop.given) <= 2 * AGREED * loop.plant.u_max).all(), "the saved design gives other inputs"


def compare_c(mpc, loop, start, budget=None):
    plant = loop.plant
    options = list(SANITIZED)
    if plant.sensors is not None:
        options.append("-DWITH_ESTIMATE")
    if plant.functions is not None:
        options.append("-DWITH_LAST_LOAD")
    steps = zip(loop.calls, loop.announced, strict=True)
    calls = [np.hstack([mode, seen, reference, last, told or (0, 0)]) for (seen, mode, reference, last), told in steps]
    given = np.hstack([plant.shown(start.x), start.u, start.load, *calls])
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        mpc.to_c(folder, budget=budget)
        (folder / "replay.c").write_text(REPLAY)
        subprocess.run([*options, "mpc.c", "replay.c", "-lm", "-o", "run"], cwd=folder, check=True)
        done = subprocess.run(
            folder / "run", input=given.tobytes(), capture_output=True, env={"ASAN_OPTIONS": "detect_leaks=0"}
        )
    in_c = np.frombuffer(done.stdout).reshape(-1, len(start.u))
    assert not done.returncode, f"the C fails at step {len(in_c)}: {done.stderr[:300]}"
    gaps = (np.abs(in_c - loop.given) / (2 * plant.u_max)).max(axis=1)
    assert gaps.max() <= AGREED, f"the C differs by {gaps.max():.1e} at step {gaps.argmax()}"


class Verdict(NamedTuple):
    outcome: str
    cost: float = np.nan


def judged(plant, seed):
    """What became of a machine, and its cost over the best. A fault raises."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("error", RuntimeWarning)
        try:
            mpc = designed(plant)
        except DesignError:
            return Verdict("refused, as an LP confirms" if not plant.stays and is_hopeless(plant) else "refused")
        certificate = mpc.verify()
        assert certificate.ok, certificate.failures[0]
        generator = np.random.default_rng([seed, 3])
        start = (start_near_the_edge if plant.functions is None else start_at_rest)(mpc, plant, generator)
        loop, target = closed_loop(mpc, plant, start, seed)
        compare_saved(loop, start)
        compare_c(mpc, loop, start)
        cost = cost_over_the_best(mpc, plant, start, generator) if plant.first_mode in plant.lasting_modes else np.nan
        if seed % WITH_A_PREVIEW == 0:
            compare_previewed_c(with_a_preview(mpc, plant, start, seed), start)
        if seed % WITH_A_BUDGET == 0 and (mpc.sets == "exact" or not plant.stays):
            budget = int(least_budget(mpc) * generator.choice([1, generator.uniform(1, 2)]))
            loop, _ = closed_loop(mpc.compile(budget=budget), plant, start, seed, target, budget)
            compare_c(mpc, loop, start, budget)
    swings = any("swing" in str(each.message) for each in caught)
    return Verdict("clean, with a warning that it swings" if swings else "clean", cost)


def drawn(seed):
    return with_clocks(machine(seed), seed)


def reported(seed):
    start, detail = time.monotonic(), ""
    try:
        verdict = judged(drawn(seed), seed)
    except Exception:
        verdict, detail = Verdict("FAULT"), traceback.format_exc(limit=-2)
    figures = f"in {time.monotonic() - start:.0f} s, cost {verdict.cost:.3f}"
    print(f"{seed}: {verdict.outcome} {figures} ({', '.join(drawn(seed).features)}) {detail}", flush=True)
    return verdict


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--plants", type=int, default=500)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--feature", nargs="+", default=[""], help="take only machines that have one of these")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.plants)
    seeds = [seed for seed in seeds if any(each in " ".join(drawn(seed).features) for each in options.feature)]
    with ProcessPoolExecutor(options.workers) as pool:
        verdicts = dict(zip(seeds, pool.map(reported, seeds), strict=True))
    outcomes = Counter(verdict.outcome for verdict in verdicts.values())
    print(dict(outcomes))
    if costs := {seed: verdict.cost for seed, verdict in verdicts.items() if np.isfinite(verdict.cost)}:
        ratios = np.array(list(costs.values()))
        dearest = {seed: round(float(costs[seed]), 2) for seed in sorted(costs, key=costs.get)[:-4:-1]}
        print(f"cost over the best: median {np.median(ratios):.3f}, {np.mean(ratios > DEAR):.1%} above {DEAR}")
        print(f"the dearest, by seed: {dearest}")
    return "FAULT" in outcomes


if __name__ == "__main__":
    sys.exit(main())
