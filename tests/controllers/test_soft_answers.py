"""What a controller does outside its domain, if it is asked to soften."""

import copy

import numpy as np
import pytest

from support import BUILDERS, design, hoist, plant, real, scalar_mode
from switchmpc import (
    ClosedLoop,
    InfeasibleError,
    MaximalDomainMPC,
    MinMaxMPC,
    Mode,
    ModelError,
    SwitchedSystem,
    SwitchingSignal,
    load,
)
from switchmpc_demos.plants import centred_box


def softening(mpc):
    mpc = copy.copy(mpc)
    mpc.on_infeasible = "soften"
    return mpc


@pytest.mark.parametrize("kind", ["variable-horizon", "first-dwell", "maximal", "implicit", "robust", "switch-rci"])
def test_the_guarantee_resumes_after_a_kick(kind, tmp_path):
    # The paper's plant is too unstable for its inputs to bring it back from outside its limits.
    calmer = SwitchedSystem([Mode(0.8 * m.A, m.B, m.X, m.U) for m in plant("two_mode").modes], 2)
    strict, kicks = BUILDERS[kind](calmer), np.zeros((120, 2))
    kicks[7], signal = [9, -8], SwitchingSignal.random(strict, 120, 3, probability=0.1)
    with pytest.raises(InfeasibleError):
        ClosedLoop(strict, disturbance=kicks).simulate([1, 1], signal)
    run = ClosedLoop(softening(strict), disturbance=kicks).simulate([1, 1], signal)
    assert run.softened[8] and run.levels[8] > 1 and not run.softened[:8].any() and not run.softened[60:].any()
    assert (np.abs(run.u[:, 0]) <= np.array([1.5, 1])[run.modes] + 1e-6).all() and np.abs(run.x[60:]).max() <= 5
    run.to_csv(tmp_path / "run.csv")
    assert "softened" in repr(run) and "softened" in (tmp_path / "run.csv").read_text()


def test_the_level_is_the_least_in_closed_form():
    mpc = MaximalDomainMPC(SwitchedSystem([scalar_mode(0.5, x_max=5, u_max=1)]), on_infeasible="soften")
    plan = mpc.evaluate([40], 0)
    assert plan.softened and 1 <= plan.level / ((0.5 * 40 - 1) / 5) <= 1.01 and plan.u == pytest.approx([-1])
    assert not mpc.evaluate([4], 0).softened and mpc.evaluate([5.5], 0).softened


@pytest.mark.parametrize("size", [3.0, 1e6, 1e300])
@pytest.mark.parametrize("name", ["hoist", "reactor", "afti16"])
def test_any_finite_state_gets_an_input_within_its_limits_and_rates(name, size):
    mpc = softening(real(name))
    mode, last = mpc.system.modes[0], mpc.simulate(mpc.scenario["x0"], [0]).last_input
    u = mpc.step(size * 50 * (-1.0) ** np.arange(mpc.system.n_states), 0)
    assert mpc.last_plan.softened and not mpc.last_plan.state_within_limits
    assert (mode.U.A @ u <= mode.U.b + 1e-5).all() and (mode.dU.A @ (u - last) <= mode.dU.b + 1e-5).all()


def test_the_rate_gives_way_to_the_limit_if_the_last_input_is_far_out():
    mpc = MaximalDomainMPC(hoist(dU=centred_box([4])), on_infeasible="soften")
    mpc.reset(last_input=[40])
    assert 0 <= mpc.step([5, 0], 0)[0] <= 18 + 1e-6 and mpc.last_plan.softened


def test_the_choice_is_saved_and_checked(tmp_path):
    softening(design("maximal")).save(tmp_path / "soft.npz")
    assert load(tmp_path / "soft.npz").on_infeasible == "soften" and design("maximal").on_infeasible == "raise"
    with pytest.raises(ModelError, match="MinMaxMPC"):
        MinMaxMPC(plant("two_mode"), on_infeasible="soften")
    with pytest.raises(ModelError, match="on_infeasible"):
        MaximalDomainMPC(plant("two_mode"), on_infeasible="ignore")
