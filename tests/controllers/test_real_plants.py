"""The bundled real plants, as their files state them."""

import numpy as np
import pytest

from support import PAPER, design, plant, real, worst_breach
from switchmpc import MaximalDomainMPC, Mode, Polyhedron, RobustMPC, SwitchedSystem, SwitchingSignal, load_system
from switchmpc_demos.benchmarks.best_cost import best_cost
from switchmpc_demos.plants import centred_box, random_plant
from switchmpc_demos.real import FILES

pytestmark = pytest.mark.slow

# Under fastest switching these two lose by not knowing the next switch, with no limit active.
FORESIGHT = {"reactor": 1.33, "buck": 1.38}
# The horizon that would do better gives a QP that does not fit a microcontroller.
WITH_NO_SWITCH = {"helicopter": 1.06}


@pytest.mark.parametrize("name", FILES)
def test_each_scenario(name):
    mpc = real(name)
    scenario, steps = mpc.scenario, mpc.scenario["steps"]
    assert mpc.verify().ok
    assert scenario["x0"] in mpc.domain(0, scenario.get("u0"))
    assert min(each.median for each in mpc.coverage(8)) >= (0.7 if name == "springs" else 0.85)
    signals = (SwitchingSignal.fastest(mpc, steps), SwitchingSignal.random(mpc, steps, 1, probability=0.1), [0] * steps)
    for signal, allowed in zip(signals, (FORESIGHT.get(name, 1.3), 1.3, WITH_NO_SWITCH.get(name, 1.05)), strict=True):
        run = mpc.simulate(scenario["x0"], signal, reference=scenario.get("reference"), last_input=scenario.get("u0"))
        assert worst_breach(run) < 1e-6
        assert name == "oscillators" or 1 - 1e-6 <= run.cost / best_cost(run) <= allowed
    assert run.stage_costs[-1] < 1e-3 * run.stage_costs.max()
    assert mpc.stress(1, steps=12, max_starts=1, random_runs=1).ok


def test_the_ladder_settles_the_oscillators():
    mpc = real("oscillators")
    signal = SwitchingSignal.fastest(mpc, 1500)
    near, far = mpc.simulate([1, 0], signal), mpc.simulate([3, 0], signal)
    assert near.cost < 100 and np.abs(near.x[500:]).max() < 1e-3 and far.cost < 2500
    assert mpc.simulate([1e-3, 0], signal).cost < 1e-4
    for mode, limit in enumerate(mpc.system.safe_limit()):
        assert mpc.domain(mode).volume > 0.85 * limit.volume


@pytest.mark.parametrize("name", PAPER)
def test_the_papers_plants_need_no_ladder(name):
    assert not design("maximal", name)._design.ladder


@pytest.mark.parametrize("name", PAPER)
def test_implicit_sets_keep_the_users_tuning(name):
    """From the paper's T-infinity the LQRs are safe for ever."""
    mpc = design("implicit", name)
    for x in 0.9 * plant(name).terminal_set().vertices[:12]:
        run = mpc.simulate(x, SwitchingSignal.random(mpc, 20, 0))
        expected = [mpc.system.modes[mode].K @ state for mode, state in zip(run.modes, run.x, strict=False)]
        assert run.u == pytest.approx(np.array(expected), abs=1e-9)


def test_a_slow_plant_of_four_states_gets_implicit_sets_and_keeps_its_polyhedra():
    stated = load_system(FILES["masses"]).modes[0]
    mpc = MaximalDomainMPC(SwitchedSystem([Mode(stated.A, stated.B, stated.X, stated.U, R=1e-4)]))
    domain = mpc.domain(0)
    assert mpc.sets == "implicit" and type(domain) is Polyhedron and type(mpc.safe_set(0)) is Polyhedron
    assert domain.volume > 4000 and [1.034, -0.072, 1.953, -2.811] in domain
    assert all(mpc.evaluate(vertex, 0).feasible for vertex in domain.vertices[::10])


def test_coverage_agrees_with_the_exact_limit():
    mpc, limits = design("variable-horizon", "three_state"), plant("three_state").safe_limit()
    for mode, (least, median) in enumerate(mpc.coverage(60)):
        ratio = (mpc.domain(mode).volume / limits[mode].volume) ** (1 / 3)
        assert least < ratio < 1 and median == pytest.approx(ratio, abs=0.08)
    assert min(each.least for each in design("maximal").coverage()) > 0.99
    assert mpc.coverage(3, seed=1) == mpc.coverage(3, seed=1) != mpc.coverage(3, seed=2)


def test_a_measured_loss_of_domain_is_a_warning():
    stated = load_system(FILES["masses"]).modes[0]
    with pytest.warns(match=r"reaches \d\d% as far as our bound"):
        MaximalDomainMPC(SwitchedSystem([Mode(stated.A, stated.B, stated.X, stated.U, R=1e-4)]), sets="exact")


def test_disturbances_on_twelve_states():
    with pytest.warns(match="using implicit sets"):
        mpc = RobustMPC(random_plant(0, 12, 3), centred_box([0.01] * 12))
    assert mpc.verify().ok and mpc.stress(1, max_starts=2).ok


def test_a_free_position_makes_the_domain_endless():
    mpc = real("quadcopter")
    far = np.array([0, 0, 0, 5000, -3000, 800, 0, 0, 0, 0, 0, 0.0])
    assert far in mpc.domain(0) and mpc.domain(0).support(np.eye(12)[3]) == np.inf
    run = mpc.simulate(far, SwitchingSignal.fastest(mpc, 60), reference=far + np.eye(12)[3])
    assert run.x[-1] == pytest.approx(far + np.eye(12)[3], abs=1e-2)
