"""Steps within a budget. Where the work runs out, closed loops show that the limits still hold."""

import copy

import numpy as np
import pytest

from board import measure
from support import DATA, design, hoist, jumping_references, least_budget, plant, random_affine, real, worst_breach
from switchmpc import (
    DesignError,
    MaximalDomainMPC,
    ModelError,
    RobustMPC,
    SafetyFilter,
    SwitchingSignal,
    VariableHorizonMPC,
    load,
)
from switchmpc_demos import switching
from switchmpc_demos.plants import centred_box

pytestmark = pytest.mark.slow

SOFTENED, OUT_OF_BUDGET = 1, 32
STEPS = 120


def saved(name):
    return lambda: load(DATA / f"{name}.npz")


DESIGNS = {
    "exact": lambda: real("hoist"),
    "exact, with few sets stored": lambda: real("reactor"),
    "a ladder": saved("format_2/ladder"),
    "plans within plans": saved("format_2/implicit"),
    "joined steady states": lambda: real("afti16"),
    "steady states of a mode's own": lambda: real("masses"),
    "moving centres": lambda: MaximalDomainMPC(random_affine(1), sets="implicit"),
    "four modes": lambda: design("implicit", "four_mode"),
    "a late mode": saved("format_3/late"),
}


def edge(mpc, count):
    domain = mpc.domain(0)
    return domain.edge_points(count, seed=0) if hasattr(domain, "edge_points") else domain.vertices[:count]


def signals(mpc):
    return [SwitchingSignal.fastest(mpc, STEPS), SwitchingSignal.random(mpc, STEPS, 1, start=0, probability=0.2)]


def assert_safe_within(runs, budget):
    assert max(run.work[1:].max() for run in runs) <= budget
    assert sum(run.out_of_budget.sum() for run in runs) > 10
    assert not any(run.softened.any() for run in runs)
    assert max(map(worst_breach, runs)) <= 1e-6


@pytest.mark.parametrize("name", DESIGNS)
def test_the_least_budget_keeps_the_limits_from_the_edge_with_jumping_references(name):
    mpc = DESIGNS[name]()
    compiled, starts, runs = mpc.compile(budget=(budget := least_budget(mpc))), edge(mpc, 6), []
    for seed, start in enumerate(starts):
        references = jumping_references(starts.mean(axis=0), np.ptp(starts, axis=0), STEPS, seed) if seed % 3 else None
        runs += [compiled.simulate(start, signal, reference=references) for signal in signals(mpc)]
    assert_safe_within(runs, budget)


@pytest.mark.parametrize("sets", ["exact", "implicit"])
def test_a_backup_absorbs_corner_disturbances(sets):
    mpc, generator = RobustMPC(hoist(), centred_box([0.002, 0.01]), sets=sets), np.random.default_rng(0)
    compiled, ran_out = mpc.compile(budget=(budget := least_budget(mpc))), 0
    for seed, x in enumerate(edge(mpc, 6)):
        compiled.reset()
        wishes = jumping_references(np.array([5.0, 0]), 7, STEPS, seed)
        for step, mode in enumerate(signals(mpc)[seed % 2]):
            u, own = compiled.step(x, mode, wishes[step]), mpc.system.modes[mode]
            x = own.A @ x + own.B @ u + own.f + generator.choice([-1, 1], 2) * [0.002, 0.01]
            assert (np.abs(np.append(x, u) - [5, 0, 9]) <= np.array([5, 3, 9]) * (1 + 1e-6)).all()
            assert compiled.last_result in (0, OUT_OF_BUDGET) and (not step or compiled.last_work <= budget)
            ran_out += compiled.last_result == OUT_OF_BUDGET
    assert ran_out > 10


@pytest.mark.parametrize("name", ["certified", "certified-implicit"])
def test_a_backup_keeps_the_certificate_of_an_observer(name):
    mpc = load(DATA / "format_3" / f"{name}.npz")
    compiled, starts, runs = mpc.compile(budget=(budget := least_budget(mpc))), edge(mpc, 6), []
    for seed, start in enumerate(starts):
        sides, mode = np.random.default_rng(seed).choice([-1, 1], (2, STEPS, 1)), mpc.system.modes[0]
        wishes = jumping_references(starts.mean(axis=0), np.ptp(starts, axis=0), STEPS, seed)
        corners = {"noise": sides[0] * mode.noise, "load": sides[1] * mode.load.bounding_box()[1]}
        runs += [compiled.simulate(start, signal, reference=wishes, **corners) for signal in signals(mpc)]
    assert_safe_within(runs, budget)


@pytest.mark.parametrize("name", ["afti16", "masses"])
def test_a_filter_within_a_budget_holds_off_a_wild_input(name):
    mpc = real(name)
    guard, size = SafetyFilter(mpc), mpc.system.modes[0].U.bounding_box()[1]
    compiled = guard.compile(budget=(budget := least_budget(guard)))
    wanted = jumping_references(0 * size, 3 * size, STEPS, 0)
    assert_safe_within([compiled.simulate(x, signal, wanted) for x in edge(mpc, 6) for signal in signals(mpc)], budget)


@pytest.mark.parametrize(
    "build",
    [
        lambda: design("first-dwell"),
        lambda: design("stage-dwell"),
        lambda: design("switch-rci"),
        lambda: VariableHorizonMPC(plant("two_mode"), 5, 7, terminal="dwell-time"),
    ],
)
def test_the_paper_s_controllers_take_a_budget(build):
    mpc = build()
    compiled = mpc.compile(budget=(budget := least_budget(mpc)))
    runs = [compiled.simulate(x, signal) for x in mpc.domain(0).vertices for signal in signals(mpc)]
    assert max(run.work[1:].max() for run in runs) <= budget
    assert max(map(worst_breach, runs)) <= 1e-6 and not any(run.softened.any() for run in runs)


@pytest.mark.parametrize("name", ["hoist", "pendulum"])
def test_outside_the_domain_a_step_keeps_its_budget_and_the_inputs_limits_and_says_so(name):
    mpc = copy.copy(real(name))
    mpc.on_infeasible, starts = "soften", edge(mpc, 4)
    compiled = mpc.compile(budget=(budget := least_budget(mpc)))
    for start in starts.mean(axis=0) + 1.5 * (starts - starts.mean(axis=0)):
        run = compiled.simulate(start, SwitchingSignal.fastest(mpc, 30))
        assert run.work[1:].max() <= budget and run.softened[0]
        for limit, values in ((mpc.system.modes[0].U, run.u), (mpc.system.modes[0].dU, np.diff(run.u, axis=0))):
            assert limit is None or (values @ limit.A.T <= limit.b + 1e-5).all()
        is_outside = (run.x[1:] @ mpc.system.modes[0].X.A.T > mpc.system.modes[0].X.b + 1e-5).any(axis=1)
        assert run.softened[is_outside].all()


@pytest.mark.parametrize("event", ["nothing", "a kick", "another input", "a skip"])
def test_a_backup_is_only_called_safe_while_the_plant_has_followed_it(event):
    mpc = real("afti16")
    compiled, mode, x = mpc.compile(budget=least_budget(mpc)), mpc.system.modes[0], 0.9 * edge(mpc, 1)[0]
    u = compiled.step(x, 0) * (0.99 if event == "another input" else 1)
    if event == "a skip":
        compiled.skip(0)
    compiled.step(mode.A @ x + mode.B @ u + [0, 0.001 * (event == "a kick"), 0, 0], 0, last_input=u)
    assert compiled.last_result == OUT_OF_BUDGET + SOFTENED * (event != "nothing")


def test_unfinished_work_is_kept_so_that_a_tight_budget_still_arrives():
    mpc = real("afti16")
    wishes = np.repeat([[0, 0, 0, 0], [0, 0, 0, 10]], [5, 595], axis=0)
    free, held = (
        mpc.compile(budget=each).simulate([0] * 4, [0] * 600, reference=wishes) for each in (None, least_budget(mpc))
    )
    assert held.out_of_budget[5:15].all() and held.cost < 1.1 * free.cost and held.x[-1, 3] > 0.8 * free.x[-1, 3]


def test_an_ample_budget_changes_no_input():
    mpc = real("servo")
    start, signal = edge(mpc, 1)[0], SwitchingSignal.fastest(mpc, STEPS)
    free, held = (mpc.compile(budget=budget).simulate(start, signal) for budget in (None, 14_400_000_000))
    assert np.array_equal(free.u, held.u) and not held.out_of_budget.any()


def test_a_larger_budget_does_not_starve_the_steps_to_save_a_little_flash():
    mpc = real("oscillators")
    least = least_budget(mpc)
    ran_out = [mpc.compile(budget=int(times * least)).footprint().out_of_budget for times in (1.45, 1.6)]
    assert ran_out[1] <= ran_out[0]


def test_a_budget_that_is_too_small_is_refused_with_the_least_that_works(tmp_path):
    mpc = real("hoist")
    least = least_budget(mpc)
    with pytest.raises(DesignError, match=f"the least that works is {least}"):
        mpc.to_c(tmp_path / "out", budget=least - 1)
    assert not list(tmp_path.iterdir())
    assert f"#define mpc_BUDGET {least} " in mpc.to_c(tmp_path, budget=float(least))[0].read_text()


@pytest.mark.parametrize("budget", [0, -5, 1.5, float("nan"), float("inf"), "many", True])
def test_a_budget_that_is_no_count_is_refused(budget):
    with pytest.raises(ModelError, match="the budget"):
        real("hoist").compile(budget=budget)


@pytest.mark.skipif(bool(measure.missing_tools()), reason="needs the cross tools")
@pytest.mark.parametrize("name", ["hoist", "servo"])
def test_qemu_counts_no_more_instructions_than_the_code_does(name, tmp_path):
    budget = least_budget(real(name))
    assert not measure.faults_of(measure.counted(real(name), tmp_path, budget=budget, starts=2), budget)


@pytest.mark.slow
@pytest.mark.skipif(bool(measure.missing_tools()), reason="needs the cross tools")
@pytest.mark.parametrize("multiple", [2, 1000])
def test_the_count_holds_with_a_preview_too(multiple, tmp_path):
    budget = multiple * least_budget(real("hoist"))
    assert not measure.faults_of(measure.counted(real("hoist"), tmp_path, budget=budget, starts=2, preview=20), budget)


@pytest.mark.slow
@pytest.mark.skipif(bool(measure.missing_tools()), reason="needs the cross tools")
@pytest.mark.parametrize("name", switching.FILES)
def test_the_count_holds_with_longest_stays_and_a_notice(name, tmp_path):
    mpc = load(switching.FILES[name])
    budget = 3 * least_budget(mpc)
    assert not measure.faults_of(measure.counted(mpc, tmp_path, budget=budget, starts=2), budget)


def test_single_precision_refuses_no_start_inside_the_domain_and_takes_little_more_work():
    """It always needs an orthonormal basis, which about doubles the work of taking a row."""
    mpc = real("helicopter")
    signal, starts = SwitchingSignal.fastest(mpc, 20), 0.99 * mpc.domain(0).edge_points(12, 0)
    double, single = (
        max(compiled.simulate(start, signal).work.max() for start in starts)
        for compiled in (mpc.compile(), mpc.compile(precision="single"))
    )
    assert single < 2.5 * double


def test_short_plans_along_the_edge_do_not_add_up_their_rounding():
    mpc = real("truck")
    compiled, starts = mpc.compile(budget=2 * least_budget(mpc)), mpc.domain(0).vertices
    wishes = jumping_references(starts.mean(axis=0), np.ptp(starts, axis=0), 10, 1)
    runs = [
        compiled.simulate(start, [0] * 10, reference=reference) for start in starts[::3] for reference in (None, wishes)
    ]
    assert max(map(worst_breach, runs)) < 1e-8
