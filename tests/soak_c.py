"""The long run behind ``make soak-c``: generated C on the paper's plants and the real ones, from the domains' edges."""

import argparse
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from support import PAPER, design, jumping_references, least_budget, real, worst_breach
from switchmpc import SwitchingSignal, SwitchMPCError
from switchmpc_demos.real import FILES

LENGTH, COMPARED, LONGEST_RUN = 500, 20, 1_000_000
# A step on implicit sets takes much longer.
STEPS = {"exact": 800_000, "implicit": 60_000}
ALLOWED = 1e-6
# At a corner of the domain, rounding can move the one feasible input by more than that. So inputs are compared here.
INSIDE = 1 - 1e-4


def measured(precision, share, name, tightness=None):
    """``tightness`` is the budget over the least one."""
    warnings.simplefilter("ignore")
    mpc = real(name) if name in FILES else design("maximal", name)
    budget = tightness and int(tightness * least_budget(mpc, precision))
    compiled, domain = mpc.compile(precision=precision, budget=budget), mpc.domain(0)
    edges = domain.edge_points(18, seed=0) if hasattr(domain, "edge_points") else domain.vertices
    middle, spread = edges.mean(axis=0), np.ptp(edges, axis=0)
    signals = [SwitchingSignal.fastest(mpc, LENGTH)]
    signals += [SwitchingSignal.random(mpc, LENGTH, seed, start=0, probability=0.5) for seed in range(6)]
    ranges = np.ptp(mpc.system.modes[0].U.bounding_box(), axis=0)
    steps, failures, ran_out, breach, difference = 0, 0, 0, 0.0, 0.0
    for seed in range(int(share * STEPS[mpc.settings["sets"]]) // LENGTH):
        start, signal = edges[seed % len(edges)], signals[seed % len(signals)]
        references = jumping_references(middle, spread, LENGTH, seed)[np.arange(LENGTH) // 10] if seed % 2 else None
        try:
            run = compiled.simulate(start, signal, reference=references)
        except SwitchMPCError as error:
            run, failures = error.run, failures + 1
        steps, breach = steps + len(run), max(breach, worst_breach(run))
        if budget:
            ran_out += run.out_of_budget.sum()
            failures += run.softened.any() or run.work[1:].max(initial=0) > budget
        elif seed < 4 and len(run) >= COMPARED:
            near = middle + INSIDE * (start - middle)
            ours, own = (each.simulate(near, signal[:COMPARED], reference=references).u for each in (compiled, mpc))
            sizes = np.where(np.isfinite(ranges), ranges, np.ptp(run.u, axis=0))
            difference = max(difference, (np.abs(ours - own) / sizes).max())
    last = f"budget {budget}, which ran out in {ran_out} steps" if budget else f"difference {difference:.0e}"
    print(f"{name}: {steps} steps, {failures} failed runs, breach {breach:.0e}, {last}", flush=True)
    return steps, failures == 0 and max(breach, difference) <= ALLOWED


def without_a_reset(precision, share, name):
    """One run keeps the solver's factors for as long as they last, in which time they may drift."""
    warnings.simplefilter("ignore")
    mpc, steps = real(name), int(share * LONGEST_RUN)
    compiled = mpc.compile(precision=precision)
    start, far = (np.array(mpc.scenario[key], float) for key in ("x0", "reference"))
    references = jumping_references(start, 3 * np.abs(far - start), steps, 0)[np.arange(steps) // 10]
    run = compiled.simulate(start, SwitchingSignal.random(mpc, steps, 0, probability=0.01), reference=references)
    print(f"{name}: one run of {steps} steps, breach {worst_breach(run):.0e}", flush=True)
    return steps, worst_breach(run) <= ALLOWED


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--precision", default="double", help="single only reports, and never fails")
    parser.add_argument("--share", type=float, default=1.0, help="of the usual number of steps")
    options = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        results = []
        for tightness, share in ((None, 1), (1, 0.25), (2, 0.25)):
            own = partial(measured, options.precision, share * options.share, tightness=tightness)
            results += pool.map(own, [*FILES, *PAPER])
        results += pool.map(partial(without_a_reset, options.precision, options.share), ["hoist", "pendulum"])
    print(f"{sum(steps for steps, _ in results)} steps in all")
    return options.precision == "double" and not all(passed for _, passed in results)


if __name__ == "__main__":
    sys.exit(main())
