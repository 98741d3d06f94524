"""The safety filter, against closed forms and hostile inputs."""

import copy

import numpy as np
import pytest

from support import design, hoist, real, worst_breach
from switchmpc import DwellTimeError, InfeasibleError, ModelError, RobustMPC, SafetyFilter, SwitchingSignal
from switchmpc_demos.applications import safety_filter
from switchmpc_demos.plants import centred_box


def hostile(mpc, steps, seed):
    """Beyond either limit, for stretches of random length."""
    low, high = np.clip(mpc.system.modes[0].U.bounding_box(), -1e3, 1e3)
    generator = np.random.default_rng(seed)
    values = low + (high - low) * generator.uniform(-1, 2, (steps, len(low)))
    return values[np.cumsum(generator.random(steps) < 0.05)]


@pytest.mark.parametrize("seed", range(5))
def test_it_clips_to_the_interval_of_inputs_that_reach_the_next_set(seed):
    mpc, generator = design("maximal"), np.random.default_rng(seed)
    guard, mode, following = SafetyFilter(mpc), mpc.system.modes[0], mpc.funnel(0)[1]
    for x in mpc.domain(0).sample(30, generator):
        wanted, slopes = generator.uniform(-2, 2, 1), (following.A @ mode.B)[:, 0]
        ends = (following.b - following.A @ mode.A @ x) / slopes
        expected = np.clip(wanted, ends[slopes < 0].max(initial=-1.5), ends[slopes > 0].min(initial=1.5))
        guard.reset()
        u = guard.step(x, 0, wanted)
        assert u == pytest.approx(expected, abs=1e-5)
        assert guard.changed == (expected != wanted).item() == (u != wanted).item()


@pytest.mark.parametrize("kind", ["variable-horizon", "first-dwell", "maximal", "implicit", "switch-rci"])
def test_hostile_inputs_from_the_edge_break_no_limit(kind):
    mpc = design(kind)
    guard, domain = SafetyFilter(mpc), mpc.domain(0)
    edges = domain.edge_points(2, seed=0) if kind == "implicit" else domain.vertices[:2]
    for seed, start in enumerate(edges):
        signal, wanted = SwitchingSignal.random(mpc, 150, seed, start=0), hostile(mpc, 150, seed)
        run = guard.simulate(start, signal, wanted)
        assert worst_breach(run) <= 1e-6 and run.constraint_use > 0.99


@pytest.mark.slow
@pytest.mark.parametrize(("name", "steps"), [("hoist", 100_000), ("reactor", 100_000), ("afti16", 1000)])
def test_long_runs_of_the_compiled_filter(name, steps):
    mpc = real(name)
    guard, start = SafetyFilter(mpc), mpc.scenario["x0"]
    signal, wanted = SwitchingSignal.random(mpc, steps, 0), hostile(mpc, steps, 0)
    run = guard.compile().simulate(start, signal, wanted)
    assert worst_breach(run) <= 1e-6
    assert (
        np.abs(guard.simulate(start, signal[:40], wanted).u - run.u[:40]) <= 1e-6 * np.ptp(wanted, axis=0) / 3
    ).all()


@pytest.mark.parametrize("sets", ["exact", "implicit"])
def test_a_robust_filter_keeps_the_limits_under_the_worst_disturbances(sets):
    mpc = RobustMPC(hoist(), centred_box([0.002, 0.01]), sets=sets)
    guard, x, heights = SafetyFilter(mpc), np.array([5.0, 0]), []
    for step, index in enumerate(SwitchingSignal.random(mpc, 300, 0)):
        mode, way = mpc.system.modes[index], (-1) ** (step // 75)
        x = mode.A @ x + mode.B @ guard.step(x, index, [100 * way]) + mode.f + way * np.array([0.002, 0.01])
        assert (mode.X.A @ x <= mode.X.b + 1e-6).all()
        heights.append(x[0])
    assert np.ptp(heights) > 8


def test_the_controller_s_own_inputs_pass():
    mpc = copy.copy(design("maximal"))
    mpc.reset()
    signal = SwitchingSignal.fastest(mpc, 30)
    run = SafetyFilter(mpc).simulate([3, -2], signal, lambda step, x, mode: mpc.step(x, mode))
    assert run.u == pytest.approx(mpc.simulate([3, -2], signal).u, abs=1e-6)


def test_bad_calls_count_nothing_and_a_soft_filter_always_answers():
    mpc = copy.copy(design("maximal"))
    guard = SafetyFilter(mpc)
    guard.step([0, 0], 0, 0.1)
    for error, call in (
        (ModelError, ([0, 0], 0, [np.nan])),
        (ModelError, ([0, 0], 0, [1, 1])),
        (InfeasibleError, ([40, 0], 0, [0])),
        (DwellTimeError, ([0, 0], 1, [0])),
    ):
        with pytest.raises(error):
            guard.step(*call)
    mpc.on_infeasible = "soften"
    guard = SafetyFilter(mpc)
    assert abs(guard.step([40, 0], 0, [1e40])[0]) <= 1.5 + 1e-6 and guard.softened


@pytest.mark.parametrize("kind", ["stage-dwell", "min-max"])
def test_sets_that_are_safe_only_under_their_own_controller_are_refused(kind):
    with pytest.raises(ModelError, match="MaximalDomainMPC or RobustMPC"):
        SafetyFilter(design(kind))


def test_the_demo_s_pid_leaves_the_track_only_at_a_switch_and_without_the_filter():
    farthest = [rows[:, 0].max() for rows in safety_filter.runs().values()]
    assert [each > safety_filter.TRACK_END for each in farthest] == [False, True, False]
