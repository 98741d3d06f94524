"""Longest stays and announced switches. The areas and speeds come from a separate computation of the maximal sets."""

import json
import subprocess
from functools import cache
from itertools import groupby, pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support import built_once, least_budget, worst_breach
from switchmpc import (
    DesignError,
    DesignWarning,
    DwellTimeError,
    InfeasibleError,
    MaximalDomainMPC,
    Mode,
    ModelError,
    OutputFeedbackMPC,
    Polyhedron,
    RobustMPC,
    SafetyFilter,
    SwitchedSystem,
    SwitchingSignal,
    VariableHorizonMPC,
    load,
    load_system,
)
from switchmpc_demos.benchmarks.outages import with_outages
from switchmpc_demos.plants import cart
from switchmpc_demos.switching import FILES
from tiers import slow

box = Polyhedron.box
AREAS = {
    "outage 1": ("outage", {"max_dwell": [None, 1]}, [2.6862, 2.3817]),
    "outage 3": ("outage", {"max_dwell": [None, 3]}, [2.5739, 1.7443]),
    "outage 6": ("outage", {}, [2.4675, 1.0714]),
    "outage 10": ("outage", {"max_dwell": [None, 10]}, [2.3901, 0.5516]),
    "hopper": ("hopper", {}, [10.3969, 5.0434]),
    "walker 8": ("walker", {"dwell": 8, "max_dwell": 8}, [0.1116, 0.1116]),
    "walker 7 to 9": ("walker", {}, [0.0808, 0.0808]),
}
KINDS = ["outage 6", "hopper", "walker 8", "car"]
LONGER = [*((name, "exact") for name in [*KINDS[:-1], "walker 7 to 9"]), *((name, "implicit") for name in KINDS)]
BOTH_SETS = [("car", "exact"), *(pytest.param(*case, marks=pytest.mark.slow) for case in LONGER)]


def system(name, **changes):
    file, own, _ = ("speed_zone", {}, None) if name == "car" else AREAS[name]
    given = load_system(FILES[file])
    rules = {"dwell": given.dwell, "max_dwell": given.max_dwell, "notice": given.notice}
    return SwitchedSystem(given.modes, **rules | own | changes)


@cache
def stored(name, sets):
    return built_once(f"clocks {name} {sets}", lambda: MaximalDomainMPC(system(name), sets=sets))


def designed(name, sets="exact"):
    stored(name, sets).reset()
    return stored(name, sets)


def signal_of(plant, first, pick, steps=60):
    """``pick`` chooses each stay from those that are allowed."""
    signal, mode = [], first
    while len(signal) < steps:
        least = plant.dwell[mode]
        signal += [mode] * pick(range(least, (plant.max_dwell[mode] or 2 * least) + 1))
        mode = 1 - mode
    return signal


def own_loop(stepper, plant, x, signal, wish=None, push=lambda: 0.0):
    """Return by how much a limit is passed. The last stay of the signal only serves to be announced."""
    stays, worst = [(mode, len(list(run))) for mode, run in groupby(signal)], -np.inf
    stepper.reset()
    for (index, length), (later, _) in pairwise(stays):
        mode = plant.modes[index]
        for left in range(length, 0, -1):
            u = stepper.step(x, index, wish, upcoming=(later, left) if left <= plant.notice else None)
            worst = max(worst, (mode.X.A @ x - mode.X.b).max(), (mode.U.A @ u - mode.U.b).max())
            x = mode.A @ x + mode.B @ u + mode.f + push()
    return worst


def pendulum(cut_off=None, longest=3, dwell=10, notice=0, **shared):
    arguments = {"X": box([-0.5, -2], [0.5, 2]), "U": box([-5], [5]), "Q": [10, 1], "R": 0.1, "B": [0, 1]} | shared
    own = [arguments, arguments | (cut_off or {"B": [0, 0]})]
    modes = [Mode.from_continuous([[0, 1], [9.81, 0]], dt=0.05, **each) for each in own]
    return SwitchedSystem(modes, [dwell, 1], max_dwell=[None, longest], notice=notice)


@pytest.mark.parametrize("name", AREAS)
def test_the_domains_fill_the_largest_possible_sets(name):
    mpc, areas = designed(name), np.array(AREAS[name][2])
    found = np.array([mpc.domain(mode).volume for mode in range(2)])
    assert mpc.verify().ok and (found >= 0.98 * areas).all() and (found <= areas + 5e-5).all()
    assert [each.volume for each in mpc.system.safe_limit()] == pytest.approx(areas, abs=2e-4)


@pytest.mark.parametrize(("notice", "fastest"), [(0, 14), (4, 18.527), (8, 24.501), (12, 30)])
def test_the_car_cruises_as_fast_as_its_notice_allows(notice, fastest):
    speed = MaximalDomainMPC(system("car", notice=notice)).simulate([10, 0], [0] * 120, reference=[30, 0]).x[-1, 0]
    assert 0.98 * fastest <= speed <= fastest


def test_a_walker_whose_steps_vary_too_much_is_refused():
    with pytest.raises(DesignError, match="no controller exists"):
        MaximalDomainMPC(system("walker 8", dwell=6, max_dwell=12))


@pytest.mark.parametrize(("name", "sets"), BOTH_SETS)
def test_from_the_edge_the_shortest_the_longest_and_random_stays_break_no_limit(name, sets):
    mpc, generator = designed(name, sets), np.random.default_rng(0)
    guard, angles = SafetyFilter(mpc), np.linspace(0, 2 * np.pi, 5)[:-1] + 0.5
    for first in range(2):
        corners = mpc.domain(first).vertices
        for angle in angles:
            start = corners[(corners / np.ptp(corners, axis=0) @ [np.cos(angle), np.sin(angle)]).argmax()]
            for pick in (min, max, generator.choice):
                signal = signal_of(mpc.system, first, pick, 45)
                assert own_loop(mpc, mpc.system, start, signal, generator.normal(size=2) * 20 * np.cos(angle)) < 1e-5
            assert own_loop(guard, mpc.system, start, signal, [100 * np.sin(angle)]) < 1e-5


@pytest.mark.slow
@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(1, 4), st.integers(3, 9), st.integers(0, 6), st.integers(0, 100))
def test_any_mix_of_a_longest_stay_and_a_notice_keeps_the_limits_under_a_disturbance(longest, dwell, notice, seed):
    plant, generator = pendulum(None, longest, dwell, notice), np.random.default_rng(seed)
    mpc, first = RobustMPC(plant, box([0, -0.005], [0, 0.005])), seed % 2
    start, signal = generator.choice(mpc.domain(first).vertices), signal_of(plant, first, generator.choice, 40)
    assert mpc.verify().ok
    assert (
        own_loop(mpc, plant, start, signal, [0.5, 0], lambda: np.array([0, generator.choice([-0.005, 0.005])])) < 1e-5
    )


@pytest.mark.parametrize(("name", "sets"), BOTH_SETS)
def test_the_c_and_a_saved_design_give_the_same_inputs(name, sets, tmp_path):
    mpc = designed(name, sets)
    start, signal = mpc.domain(0).vertices.mean(axis=0), SwitchingSignal.random(mpc, 120, seed=1, probability=0.1)
    path = start + np.ptp(mpc.domain(0).vertices, axis=0) * np.random.default_rng(0).normal(size=(12, 2)).repeat(10, 0)
    mpc.save(tmp_path / "design.npz")
    loaded, fast = load(tmp_path / "design.npz"), mpc.compile(preview=8)
    assert (loaded.system.max_dwell, loaded.system.notice) == (mpc.system.max_dwell, mpc.system.notice)
    for preview in (0, 8):
        own, saved, in_c = (
            each.simulate(start, signal, reference=path, preview=preview) for each in (mpc, loaded, fast)
        )
        assert np.array_equal(saved.u, own.u) and in_c.u == pytest.approx(own.u, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", KINDS)
def test_the_c_keeps_the_limits_on_its_least_budget_and_in_single_precision(name, tmp_path):
    mpc, budget = designed(name), least_budget(designed(name))
    start, signal = mpc.domain(0).vertices.mean(axis=0), SwitchingSignal.random(mpc, 400, seed=2, probability=0.1)
    path = start + np.ptp(mpc.domain(0).vertices, axis=0) * np.random.default_rng(1).normal(size=(40, 2)).repeat(10, 0)
    held = mpc.compile(budget=budget).simulate(start, signal, reference=path)
    assert worst_breach(held) < 1e-6 and held.work[1:].max() <= budget and not held.softened.any()
    assert worst_breach(mpc.compile(precision="single").simulate(start, signal, reference=path)) < 1e-3
    mpc.to_c(tmp_path, "mpc", preview=3)
    command = [
        "cc",
        "-std=c99",
        "-Wall",
        "-Wextra",
        "-Werror",
        "-fsanitize=address,undefined",
        "mpc.c",
        "mpc_example.c",
    ]
    subprocess.run([*command, "-lm"], cwd=tmp_path, check=True)
    subprocess.run(["./a.out"], cwd=tmp_path, check=True)


@cache
def car_in_c():
    return designed("car").compile()


BROKEN = {
    "was not announced": [(1, None)],
    "less than the notice": [(0, (1, 3))],
    "upcoming now has": [(0, (1, 8)), (0, (1, 9))],
    "the mode is now": [(0, (1, 8)), (1, None)],
    "the mode is still": [(0, (1, 8)), *[(0, None)] * 8],
}


@pytest.mark.parametrize("in_c", [False, True])
@pytest.mark.parametrize("text", BROKEN)
def test_a_broken_announcement_is_reported_like_an_early_switch(text, in_c):
    car, (*fine, (last, told)) = car_in_c() if in_c else designed("car"), [(0, None)] * 25 + BROKEN[text]
    car.reset()
    for mode, upcoming in fine:
        car.step([10, 0], mode, upcoming=upcoming)
    with pytest.raises(DwellTimeError, match=None if in_c else text):
        car.step([10, 0], last, upcoming=told)


def test_a_stay_that_is_too_long_is_an_error_or_a_flag():
    with pytest.raises(DwellTimeError, match="max_dwell is 6"):
        designed("outage 6").simulate([0, 0], [0] * 10 + [1] * 7)
    mpc = MaximalDomainMPC(system("outage 6"), on_early_switch="continue")
    for each in (mpc, mpc.compile()):
        assert np.flatnonzero(each.simulate([0, 0], [0] * 10 + [1] * 7).early_switch).tolist() == [16]
    with pytest.raises(InfeasibleError, match="max_dwell is 6"):
        mpc.simulate([0, 0], [0] * 60 + [1] * 12, reference=[0.5, 0])


@pytest.mark.parametrize("upcoming", [(1, 0), (1, 2.5), (5, 3), "zone", (1,), (1, 2, 3)])
def test_an_announcement_that_makes_no_sense_is_refused_and_counts_nothing(upcoming):
    car = designed("car")
    with pytest.raises(ModelError):
        car.step([10, 0], 0, upcoming=upcoming)
    assert np.array_equal(car.step([10, 0], 0), designed("car").step([10, 0], 0))


def test_an_announcement_with_no_notice_is_welcome():
    mpc, costs = MaximalDomainMPC(cart()), []
    for is_told in (False, True):
        mpc.reset()
        x, cost = np.array([-1.5, 0]), 0.0
        for step in range(80):
            mode = mpc.system.modes[index := int(step >= 12)]
            u = mpc.step(x, index, upcoming=(1, 12 - step) if is_told and step < 12 else None)
            x, cost = mode.A @ x + mode.B @ u, cost + x @ mode.Q @ x + u @ mode.R @ u
        costs.append(cost)
    assert costs[1] < costs[0]


@pytest.mark.slow
@pytest.mark.parametrize("multiple", [1, 2, 5])
def test_such_an_announcement_costs_no_safety_under_a_tight_budget(multiple):
    mpc = MaximalDomainMPC(cart())
    budget, x = multiple * least_budget(mpc, preview=3), np.array([-1.8, 0])
    fast = mpc.compile(budget=budget, preview=3)
    for step in range(200):
        mode, wish = mpc.system.modes[index := step // 9 % 2], [3 * (-1) ** (step // 50), 0]
        x = mode.A @ x + mode.B @ fast.step(x, index, wish, upcoming=(1 - index, 9 - step % 9))
        assert x in mode.X and fast.last_result in (0, 32) and (not step or fast.last_work <= budget)
    assert least_budget(mpc, preview=3) < 1.2 * least_budget(mpc)


@pytest.mark.parametrize("sets", ["exact", *slow("implicit")])
def test_an_actuator_may_keep_its_last_value(sets):
    mpc = MaximalDomainMPC(pendulum({"dU": box([0], [0])}), sets=sets)
    run = mpc.simulate([0.3, 0], ([0] * 10 + [1] * 3) * 8)
    assert mpc.verify().ok and worst_breach(run) < 1e-6 and np.abs(run.x[-1]).max() < 1e-3
    assert np.diff(run.u[:, 0])[run.modes[1:] == 1] == pytest.approx(0, abs=1e-12)


@pytest.mark.slow
def test_a_brief_mode_needs_no_working_sensor():
    plant = pendulum({"sensors": np.zeros((2, 2))}, sensors=np.eye(2), noise=[0.001, 0.005])
    mpc = OutputFeedbackMPC(plant)
    runs = [each.simulate([0.2, 0], ([0] * 10 + [1] * 3) * 12, reference=[0.1, 0]) for each in (mpc, mpc.compile())]
    assert mpc.certified and mpc.verify().ok and mpc.stress(max_starts=2).ok
    assert all(worst_breach(run) < 1e-6 and run.x[-1, 0] == pytest.approx(0.1, abs=0.01) for run in runs)


@pytest.mark.slow
@pytest.mark.parametrize("certified", [True, False])
@pytest.mark.parametrize(("dwell", "longest"), [([1, 4], [1, 4]), ([3, 1], [None, 4])])
def test_a_steady_load_leaves_no_offset_though_the_sensor_is_often_lost(certified, dwell, longest):
    tanks = {"X": box([0, 0], [2, 2]), "U": box([0], [2]), "Q": [0, 1], "R": 0.01, "noise": 0.005}
    tanks |= {"A": [[-0.05, 0], [0.05, -0.04]], "B": [0.05, 0], "dt": 2, "E": [0, -0.05], "load": box([-0.1], [0.1])}
    modes = [Mode.from_continuous(sensors=[[0, seen]], **tanks) for seen in (1, 0)]
    mpc = OutputFeedbackMPC(SwitchedSystem(modes, dwell, max_dwell=longest), certified=certified)
    signal, given = ([0] * dwell[0] + [1] * 4) * 100, {"reference": [0, 1.2], "load": [0.08], "noise": 0}
    run, in_c = (each.simulate([0.5, 0.625], signal, last_input=[0.5], **given) for each in (mpc, mpc.compile()))
    assert run.x[-10:, 1] == pytest.approx(1.2, abs=1e-3) and run.u[-10:] == pytest.approx(1.04, abs=1e-3)
    assert run.load_estimates[-1] == pytest.approx([0.08], abs=1e-3) and in_c.u == pytest.approx(run.u, abs=1e-6)


def test_a_longest_stay_in_the_working_mode_does_not_let_the_harshest_outages_win():
    mpc = MaximalDomainMPC(SwitchedSystem(pendulum().modes, [2, 1], max_dwell=[4, 6]))
    angles = mpc.simulate([0.01, 0], ([0] * 2 + [1] * 6) * 30).x[:, 0]
    assert np.abs(angles).max() < 0.02 and abs(angles[-1]) < 0.001


@pytest.mark.slow
def test_a_notice_that_the_sets_cannot_use_in_full_is_named():
    with pytest.warns(DesignWarning, match="count on [0-4] of the 8 steps of notice"):
        assert "count on only" in str(MaximalDomainMPC(system("car", dwell=5), sets="implicit"))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["masses", "pendulum", "quadcopter"])
def test_a_real_plant_survives_the_loss_of_all_its_inputs(name):
    mpc = MaximalDomainMPC(with_outages(name))
    assert mpc.verify().ok and min(each.median for each in mpc.coverage(12)) >= 0.75
    assert mpc.stress(max_starts=1, depth=3, steps=40, random_runs=1).ok


def test_the_generated_signals_keep_the_longest_stays():
    plant = system("hopper")
    for signal in (
        SwitchingSignal.fastest(plant, 200),
        *(SwitchingSignal.random(plant, 200, seed) for seed in range(5)),
    ):
        stays = [(mode, len(list(run))) for mode, run in groupby(signal)][:-1]
        assert len(stays) > 4 and all(4 <= steps <= 6 if mode else steps >= 8 for mode, steps in stays)


def test_a_json_file_has_null_for_no_longest_stay(tmp_path):
    table = {"A": [[1.1]], "x_max": 1, "u_max": 1, "dwell": [5, 1], "max_dwell": [None, 2], "notice": 1}
    (tmp_path / "plant.json").write_text(json.dumps(table | {"modes": [{"B": [[1]]}, {"B": [[0]]}]}))
    mpc = load(tmp_path / "plant.json")
    assert (mpc.system.max_dwell, mpc.system.notice) == ((None, 2), 1)
    assert mpc.domain(1).bounding_box()[1] == pytest.approx([1 / 1.1**2], rel=0.01)


REFUSALS = {
    "give it a max_dwell": lambda: system("outage 6", max_dwell=None),
    "max_dwell.*dwell": lambda: system("hopper", max_dwell=[None, 3]),
    "no other mode may follow": lambda: system("outage 6", transitions=[(0, 1)]),
    "mode_delay": lambda: system("car", mode_delay=1),
    "dU of zero.*delay": lambda: MaximalDomainMPC(
        SwitchedSystem(pendulum({"dU": box([0], [0])}).modes, [10, 1], max_dwell=[None, 3], delay=1)
    ),
    "VariableHorizonMPC": lambda: VariableHorizonMPC(system("outage 6"), 2, 5),
    "max_dwell": lambda: designed("outage 6").terminal_set(1),
}


@pytest.mark.parametrize("text", REFUSALS)
def test_what_cannot_be_certified_is_refused_by_name(text):
    with pytest.raises((ModelError, DesignError), match=text):
        REFUSALS[text]()
