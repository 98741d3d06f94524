"""What step, evaluate, simulate and ClosedLoop promise."""

import subprocess
import sys
from copy import copy

import cvxpy as cp
import numpy as np
import pytest

import switchmpc
from support import BUILDERS, design, plant
from switchmpc import ClosedLoop, DwellTimeError, InfeasibleError, ModelError, VariableHorizonMPC, progress


@pytest.fixture
def mpc():
    own = copy(design("variable-horizon"))
    own.reset()
    return own


@pytest.mark.parametrize("kind", BUILDERS)
def test_step_simulate_and_evaluate_agree(kind):
    mpc = copy(design(kind))
    signal = switchmpc.SwitchingSignal.fastest(mpc, 14)
    run = mpc.simulate(0.9 * mpc.domain(0).vertices[0], signal)
    mpc.reset()
    for x, mode, u in zip(run.x, signal, run.u, strict=False):
        assert np.array_equal(mpc.step(x, mode), u)
        plan = mpc.evaluate(x, mode, mpc.elapsed - 1, mpc.switches)
        assert plan.u == pytest.approx(u, abs=1e-8)
        assert mpc.last_plan.level == pytest.approx(plan.level)
        assert plan.inputs[0] == pytest.approx(u, abs=1e-8)
        model = mpc.system.modes[mode]
        assert plan.states[1:] == pytest.approx(plan.states[:-1] @ model.A.T + plan.inputs @ model.B.T)
    assert mpc.schedule(0).horizons[0] == len(mpc.evaluate([0, 0], 0).inputs)
    assert type(mpc).__name__ in repr(mpc)


@pytest.mark.parametrize(("elapsed", "switches"), [(0, 0), (1, 0), (0, 1), (0, 30), (4, 30)])
def test_the_qp_is_the_one_in_the_method(mpc, elapsed, switches):
    """The same problem, not condensed, in CVXPY."""
    mode, level, horizon = mpc.system.modes[1], 0.99 ** max(switches - 1, 0), max(7 - elapsed, 5)
    safe, terminal = level * mpc.safe_set(1, switches), level * mpc.terminal_set(1, switches)
    for start in 0.99 * level * mpc.funnel(1, switches)[min(elapsed, 2)].vertices[::5]:
        x, u = cp.Variable((horizon + 1, 2)), cp.Variable((horizon, 1))
        rows = [x[0] == start, x[1:] == x[:-1] @ mode.A.T + u @ mode.B.T, u <= 1, u >= -1]
        for step in range(1, horizon + 1):
            within = terminal if step == horizon else mode.X if elapsed + step < 2 else safe
            rows.append(within.A @ x[step] <= within.b)
        cost = cp.sum_squares(x[:-1]) + cp.sum_squares(u) + cp.quad_form(x[-1], mode.P)
        best = cp.Problem(cp.Minimize(cost), rows).solve(solver="CLARABEL")
        plan = mpc.evaluate(start, 1, elapsed, switches)
        assert plan.cost == pytest.approx(best, rel=1e-6)
        assert plan.inputs == pytest.approx(u.value, abs=1e-4)


def test_min_max_minimises_the_worst_cost():
    system = plant("two_mode")
    mpc, start = switchmpc.MinMaxMPC(system, horizon=2), np.array([0.3, 0.2])
    first, weights = cp.Variable(1), mpc._design.terminal_weights
    middle = system.modes[0].A @ start + system.modes[0].B @ first
    branches = []
    for mode, weight in zip(system.modes, weights[1:3], strict=True):  # no limit binds this near the origin
        second = cp.Variable(1)
        end = cp.quad_form(mode.A @ middle + mode.B @ second, (weight + weight.T) / 2)
        branches.append(cp.sum_squares(middle) + cp.sum_squares(second) + end)
    worst = cp.maximum(*branches)
    best = cp.Problem(cp.Minimize(start @ start + cp.sum_squares(first) + worst)).solve(solver="CLARABEL")
    plan = mpc.evaluate(start, 0, elapsed=1)
    assert (plan.cost, plan.u[0]) == pytest.approx((best, first.value[0]), rel=1e-3)
    assert "origin" in mpc.verify().guarantee
    with pytest.raises(ModelError, match="clarabel"):
        mpc.solver = "daqp"
    with pytest.raises(switchmpc.DesignError, match="nodes"):
        switchmpc.MinMaxMPC(system, horizon=400)


@pytest.mark.parametrize("kind", ["variable-horizon", "short-horizon", "maximal", "implicit", "stage-dwell", "min-max"])
def test_the_domain_is_where_a_start_is_feasible(kind):
    mpc = design(kind)
    for vertex in mpc.domain(1).vertices:
        assert mpc.evaluate(vertex, 1).feasible
        plan = mpc.evaluate(1.002 * vertex, 1)
        assert (plan.feasible, plan.status, plan.u, plan.inputs, plan.cost) == (False, "infeasible", None, None, np.inf)


def test_errors_leave_the_counters_alone(mpc):
    with pytest.raises(InfeasibleError, match="outside the domain of mode 0"):
        mpc.step([5, 5], 0)
    mpc.step([3, -2], 0)
    with pytest.raises(DwellTimeError) as early:
        mpc.step([1, 1], 1)
    assert (early.value.step, early.value.mode, early.value.state.tolist()) == (1, 1, [1, 1])
    mpc.step([1, 1], 0)
    for x, mode, error in [
        ([1e300, 0], 1, InfeasibleError),
        (np.array([np.nan, 0]), 1, ModelError),
        ([1], 1, ModelError),
        ([0, 0], 2, ModelError),
    ]:
        with pytest.raises(error):
            mpc.step(x, mode)
        assert (mpc.elapsed, mpc.switches) == (2, 0)
    mpc.simulate([1, 1], [1, 1, 0])
    mpc.step(np.array([[1], [1]]), np.int64(1))
    assert (mpc.elapsed, mpc.switches) == (1, 1)


def test_an_early_switch_can_be_let_through(mpc):
    with pytest.raises(DwellTimeError) as early:
        mpc.simulate([1, 1], [0, 0, 1, 0])
    assert early.value.run.modes.tolist() == [0, 0, 1]
    mpc.on_early_switch = "continue"
    assert mpc.simulate([1, 1], [0, 0, 1, 0]).early_switch.tolist() == [False, False, False, True]


def test_the_measured_state_is_reported_and_is_no_row_of_the_qp():
    mode = switchmpc.Mode([[0.1]], [[1]], *[switchmpc.Polyhedron.box([-1], [1])] * 2)
    mpc = VariableHorizonMPC(switchmpc.SwitchedSystem([mode]), 2, 2)
    later = mpc.evaluate([1.5], 0, elapsed=3)
    assert later.feasible and not later.state_within_limits
    assert not mpc.evaluate([1.5], 0).feasible


def test_the_level_rises_to_the_gauge_at_a_switch(mpc):
    plan = mpc.evaluate(0.5 * mpc.funnel(0, switches=1)[0].vertices[0], 0, switches=500)
    assert plan.level_raised and plan.level == pytest.approx(0.5)
    assert not mpc.evaluate([1e-4, 0], 0, switches=500).constrained


def test_a_plant_that_differs_from_the_model(mpc):
    pairs = [(0.9 * mode.A, mode.B) for mode in mpc.system.modes]
    noise = np.full((4, 2), 0.01)
    run = ClosedLoop(mpc, pairs, noise).simulate([1, 1], [0, 0, 1, 1])
    assert run.x[1] == pytest.approx(pairs[0][0] @ [1, 1] + pairs[0][1] @ run.u[0] + 0.01)
    loop = ClosedLoop(mpc, lambda x, u, mode: pairs[mode][0] @ x + pairs[mode][1] @ u, lambda *_: [0.01, 0.01])
    assert loop.simulate([1, 1], [0, 0, 1, 1]).x == pytest.approx(run.x)
    with pytest.raises(ModelError, match="4 rows"):
        ClosedLoop(mpc, disturbance=noise).simulate([1, 1], [0] * 5)
    with pytest.raises(ModelError, match="as many modes"):
        ClosedLoop(mpc, plant("four_mode"))
    with pytest.raises(ModelError, match="NaN") as failure:
        ClosedLoop(mpc, lambda *_: [np.nan, 0]).simulate([1, 1], [0])
    assert failure.value.step == 0


def test_memory_does_not_grow_with_a_run(mpc):
    mpc.prepare()
    problems = dict(mpc._engine.store.condensed)
    for mode in switchmpc.SwitchingSignal.random(mpc, 3000, 0, probability=0.1):
        mpc.step([0.1, 0.1], mode)
    assert mpc._engine.store.condensed == problems
    assert len(mpc._engine.policy._whole) == len(problems)


def test_import_is_silent_and_light():
    script = (
        "import sys; sys.modules['cvxopt'] = None; import switchmpc\n"
        "switchmpc.Polyhedron.box([0], [1]).polytope\n"
        "assert not {'matplotlib', 'control'} & set(sys.modules)"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_on_a_terminal_alone(terminal, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    VariableHorizonMPC(plant("two_mode"), 5, 7)
    shown = capsys.readouterr()
    assert (shown.out, "switching set" in shown.err, bool(shown.err)) == ("", terminal, terminal)
