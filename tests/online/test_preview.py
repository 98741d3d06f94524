"""References and loads that are known ahead."""

import subprocess
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support import least_budget
from switchmpc import (
    ClosedLoop,
    MaximalDomainMPC,
    Mode,
    ModelError,
    OutputFeedbackMPC,
    Polyhedron,
    RobustMPC,
    SafetyFilter,
    SwitchedSystem,
    SwitchingSignal,
)
from switchmpc_demos.plants import cart
from tiers import slow
from yardstick import Course, best_run, replayed

STEPS = 80
WAVE = 1 - np.cos(np.arange(STEPS) / 7)
PATHS = {"wave": np.outer(WAVE, [0.6, 0]), "jumps": np.outer(np.arange(STEPS) // 25 % 2, [0.5, 0])}
W = Polyhedron.box([-0.001, -0.01], [0.001, 0.01])


@cache
def controller(kind):
    return RobustMPC(cart(), W) if kind == "robust" else MaximalDomainMPC(cart(), sets=kind)


@cache
def heating(mode_delay=0, certified=True):
    limits = Polyhedron.box([-3, -15], [3, 15]), Polyhedron.box([-5], [5])
    rest = {"Q": [1, 0], "R": 0.001, "load": Polyhedron.box([-6], [6]), "sensors": [[1, 0]], "noise": 0.02}
    modes = [
        Mode([[0.85 - e, 0.15], [0.05, 0.93]], [0, 0.1], *limits, E=[e, 0], C=[[1, 0]], **rest) for e in (0.05, 0.07)
    ]
    system = SwitchedSystem(modes, dwell=8, measured_loads=[0], mode_delay=mode_delay)
    return OutputFeedbackMPC(system, certified=certified, on_infeasible="raise")


@cache
def exchanger():
    bounds = {"Y": Polyhedron.box([-5], [5]), "U": Polyhedron.box([-4], [4]), "load": Polyhedron.box([-1], [1])}
    loads = {"load_num": [1], "load_den": [6, 1], "load_dead_time": 3}
    mode = Mode.from_transfer_function([2], [8, 1], 1.0, dead_time=2, noise=0.01, R=0.01, **bounds, **loads)
    return OutputFeedbackMPC(SwitchedSystem([mode], dwell=1, measured_loads=[0]))


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("kind", ["exact", *slow("implicit", "robust")])
def test_a_preview_comes_close_to_a_long_qp_that_knows_the_whole_future(kind, path):
    mpc = controller(kind)
    blind, ahead = (mpc.simulate([0, 0], [0] * STEPS, reference=PATHS[path], preview=rows) for rows in (0, 20))
    course = Course.of(blind)
    best = best_run(course).cost
    assert replayed(course, ahead.u).cost < 1.1 * best
    assert replayed(course, blind.u).cost > 1.5 * best
    assert ahead.targets == pytest.approx(blind.targets)


def test_a_preview_that_shows_no_change_changes_no_input():
    mpc, signal = controller("exact"), SwitchingSignal.fastest(cart(), 30)
    blind, ahead = (mpc.simulate([1, 0], signal, reference=np.tile([-1, 0], (30, 1)), preview=n) for n in (0, 10))
    assert (blind.u == ahead.u).all()


@pytest.mark.parametrize("kind", ["exact", *slow("implicit", "robust")])
@settings(max_examples=5, deadline=None, derandomize=True)
@given(seed=st.integers(0, 1000), size=st.sampled_from([1, 3, 1e3, 1e40]))
def test_a_wrong_preview_breaks_no_limit_and_the_run_still_arrives(kind, seed, size):
    mpc, generator = controller(kind), np.random.default_rng(seed)
    modes, signal = mpc.system.modes, list(SwitchingSignal.fastest(mpc, 40)) + [1] * 100
    x = 0.999 * generator.choice(mpc.domain(0).vertices) if kind == "exact" else np.array([1.2, 0.3])
    mpc.reset()
    for step, mode in enumerate(signal):
        lies = size * generator.normal(size=(generator.integers(30), 2)) if step < 40 else None
        u = mpc.step(x, mode, [0.5, 0], next_references=lies)
        x = modes[mode].A @ x + modes[mode].B @ u
        if kind == "robust" and step < 40:
            x += generator.choice([-1, 1], 2) * [0.001, 0.01]
        assert np.abs([*x, *u] / np.array([2, 1.5, 20])).max() <= 1 + 1e-6
    assert x == pytest.approx([0.5, 0], abs=0.01)


@pytest.mark.parametrize("kind", ["exact", *slow("implicit", "robust")])
def test_the_c_gives_the_same_inputs(kind):
    mpc, signal = controller(kind), SwitchingSignal.fastest(cart(), STEPS)
    fast = mpc.compile(preview=20)
    for path in (PATHS["wave"], 5 * PATHS["jumps"]):
        for rows in (1, 20):
            ours, theirs = (each.simulate([-1, 0], signal, reference=path, preview=rows) for each in (mpc, fast))
            assert theirs.u == pytest.approx(ours.u, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("mode_delay", [0, 2])
@pytest.mark.parametrize("certified", [True, False])
def test_a_forecast_halves_the_error_in_python_and_in_c(mode_delay, certified):
    mpc, weather = heating(mode_delay, certified), 5 * np.sin(np.arange(STEPS) / 6)[:, None]
    signal, fast = SwitchingSignal.fastest(mpc, STEPS), mpc.compile(preview=15)
    blind, ahead = (mpc.simulate([0, 0], signal, load=weather, preview=rows) for rows in (0, 15))
    assert np.abs(ahead.x[:, 0]).mean() < 0.6 * np.abs(blind.x[:, 0]).mean()
    assert fast.simulate([0, 0], signal, load=weather, preview=15).u == pytest.approx(ahead.u, abs=1e-5)
    both = {"load": weather, "output_reference": WAVE[:, None], "preview": 15}
    assert fast.simulate([0, 0], signal, **both).u == pytest.approx(mpc.simulate([0, 0], signal, **both).u, abs=1e-5)


@pytest.mark.slow
def test_a_wrong_forecast_breaks_no_limit():
    mpc, generator, x = heating(), np.random.default_rng(0), np.zeros(2)
    mpc.reset(estimate=x)
    for step, index in enumerate(SwitchingSignal.fastest(mpc, 200)):
        mode, load = mpc.system.modes[index], 6.0 * (-1) ** (step // 15)
        lie = np.full((10, 1), -load * generator.choice([1, 10, 1e9]))
        seen = x[:1] + generator.choice([-0.02, 0.02])
        u = mpc.step(seen, index, output_reference=[3 * (-1) ** (step // 50)], load=[load], next_loads=lie)
        x = mode.A @ x + mode.B @ u + mode.E @ [load]
        assert np.abs([*x, *u] / np.array([3, 15, 5])).max() <= 1 + 1e-6


@pytest.mark.slow
def test_transfer_functions_with_dead_times_use_both_previews():
    mpc, path = exchanger(), 2 * WAVE[:, None]
    asked = {"reference": path, "load": np.sign(np.sin(np.arange(STEPS) / 5))[:, None], "noise": 0}
    blind, ahead = (mpc.simulate([0], [0] * STEPS, preview=rows, **asked) for rows in (0, 15))
    assert np.abs(ahead.x[:-1] - path).mean() < 0.3 * np.abs(blind.x[:-1] - path).mean()
    in_c = mpc.compile(preview=15).simulate([0], [0] * STEPS, preview=15, **asked)
    assert in_c.u == pytest.approx(ahead.u, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["exact", "implicit", "robust"])
@pytest.mark.parametrize("share", [1, 2])
def test_a_tight_budget_holds_with_a_preview(kind, share):
    mpc, path = controller(kind), np.vstack([3 * PATHS["wave"], np.tile([1, 0], (200, 1))])
    budget, signal = share * least_budget(mpc, preview=20), list(SwitchingSignal.fastest(mpc, STEPS)) + [1] * 200
    run = mpc.compile(budget=budget, preview=20).simulate([-1, 0], signal, reference=path, preview=20)
    assert run.constraint_use <= 1 + 1e-6
    assert run.work[1:].max() <= budget
    assert run.x[-1] == pytest.approx([1, 0], abs=0.01)


def test_bad_previews_are_named_and_leave_the_run_alone():
    mpc = controller("exact")
    mpc.reset()
    for keys, cause in [
        ({"next_references": [[1, 0]]}, "needs this step's reference"),
        ({"reference": [0, 0], "next_references": [[1, 0, 0]]}, "a row for each coming sample, of 2 entries"),
        ({"reference": [0, 0], "next_references": [[1, 0], [np.nan, 0]]}, "NaN"),
        ({"reference": [0, 0], "next_references": np.zeros((501, 2))}, "500"),
        ({"next_loads": [[1]]}, "next_loads needs"),
    ]:
        with pytest.raises(ModelError, match=cause):
            mpc.step([0, 0], 0, **keys)
    assert mpc.last_plan is None
    with pytest.raises(ModelError, match="takes no preview"):
        ClosedLoop(SafetyFilter(mpc)).simulate([0, 0], [0], wanted=[1], preview=3)
    with pytest.raises(ModelError, match=r"compile\(preview=21\)"):
        mpc.compile(preview=20).step([0, 0], 0, [0, 0], next_references=np.ones((21, 2)))


PROGRAM = r"""
#include "mpc.h"
#include <math.h>
#include <stdio.h>
static mpc_state loop;
int main(void)
{
    mpc_real x[2] = {0, 0}, rows[4] = {1, 0, 1, 0}, wild[2] = {NAN, 0}, u[1];
    printf("%d ", mpc_set_next_references(&loop, rows, 2));
    mpc_reset(&loop, NULL);
    printf("%d %d ", mpc_set_next_references(&loop, rows, 3), mpc_set_next_references(&loop, wild, 1));
    printf("%d ", mpc_set_next_references(&loop, NULL, 1));
    mpc_set_next_references(&loop, rows, 2);
    printf("%d ", mpc_step(&loop, x, 0, NULL, u));
    mpc_set_next_references(&loop, rows, 2);
    rows[0] = rows[2] = -1;
    for (int step = 0; step < 2; step++) {
        int result = mpc_step(&loop, x, 0, x, u);
        printf("%d %d ", result, u[0] > 1 ? 1 : u[0] < -1 ? -1 : 0);
    }
    return 0;
}
"""


@pytest.mark.slow
@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize("compiler", [["cc", "-std=c99"], ["c++", "-x", "c++"]])
def test_the_c_checks_copies_and_uses_up_its_rows(tmp_path, precision, compiler):
    controller("exact").to_c(tmp_path, precision=precision, preview=2)
    (tmp_path / "main.c").write_text(PROGRAM)
    strict = ["-O1", "-Wall", "-Wextra", "-Werror", "-pedantic", "-fsanitize=address,undefined"]
    subprocess.run([*compiler, *strict, "mpc.c", "main.c", "-lm", "-o", "run"], cwd=tmp_path, check=True)
    done = subprocess.run(tmp_path / "run", capture_output=True, text=True, env={"ASAN_OPTIONS": "detect_leaks=0"})
    assert (done.stdout.split(), done.stderr) == (["-1"] * 5 + ["0", "1", "0", "0"], "")
