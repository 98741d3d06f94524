import warnings

import numpy as np
import pytest

from support import BUILDERS, PAPER, autonomous, design, plant, scalar_mode
from switchmpc import (
    DesignError,
    DesignWarning,
    DwellTimeError,
    ImplicitSet,
    MaximalDomainMPC,
    ModelError,
    SwitchedSystem,
    VariableHorizonMPC,
)
from switchmpc_demos.plants import random_plant


def least_share(mpc, limits):
    return min(mpc.domain(mode).volume / limit.volume for mode, limit in enumerate(limits))


@pytest.mark.parametrize(("name", "share"), [*((name, 0.99) for name in PAPER), *((seed, 0.97) for seed in range(20))])
def test_the_domain_is_nearly_the_limit(name, share):
    limits = plant(name).safe_limit()
    for horizon in (1, 5) if name in PAPER else [(1, 5)[name // 4 % 2]]:
        mpc = MaximalDomainMPC(plant(name), horizon)
        assert share <= least_share(mpc, limits) <= 1
        assert mpc.stress(max_starts=4, random_runs=1).ok
    assert mpc.verify().ok  # its conditions do not depend on the horizon


@pytest.mark.slow
@pytest.mark.parametrize("name", PAPER)
def test_implicit_sets_cover_half_the_limit(name):
    mpc = design("implicit", name)
    assert least_share(mpc, plant(name).safe_limit()) >= 0.5
    assert mpc.stress(max_starts=4).ok


@pytest.mark.slow
def test_twelve_states_turn_to_implicit_sets():
    with pytest.warns(DesignWarning, match="using implicit sets"):
        mpc = MaximalDomainMPC(random_plant(0, states=12, inputs=3))
    domain = mpc.domain(0)
    assert (mpc.sets, type(domain)) == ("implicit", ImplicitSet)
    assert mpc.verify().ok
    assert mpc.stress(max_starts=3).ok
    edge = domain.edge_points(1, seed=0)[0]
    assert edge in domain and 1.001 * edge not in domain
    assert domain.support(edge) >= edge @ edge * (1 - 1e-9)
    for vertex in domain.slice(range(1, 12)).vertices:
        x = np.append(vertex, np.zeros(11))
        assert mpc.evaluate(x, 0).feasible and not mpc.evaluate(1.001 * x, 0).feasible
    assert domain.slice(range(2, 12), [99] * 10).is_empty
    with pytest.raises(ModelError, match="three dimensions"):
        _ = domain.volume


def test_a_slow_plant_reaches_its_limit_or_says_why_not(monkeypatch):
    system = SwitchedSystem([scalar_mode(1.004, x_max=1000)])
    assert MaximalDomainMPC(system).domain(0).volume == pytest.approx(2 / 0.004, rel=0.03)
    monkeypatch.setattr("switchmpc.limits.FUNNEL", 50)
    with pytest.warns(DesignWarning, match="still growing"):
        assert MaximalDomainMPC(system, sets="exact").verify().ok


def test_auto_falls_back_when_exact_sets_outgrow_their_limit():
    with pytest.warns(DesignWarning, match="limit of 8 facets"):
        assert MaximalDomainMPC(plant("three_state"), max_facets=8).sets == "implicit"


@pytest.mark.slow
@pytest.mark.parametrize(("states", "seed"), [(4, 3), (4, 8), (5, 0), (5, 2), (6, 0)])
def test_exact_sets_in_more_dimensions_are_valid_or_refused(states, seed):
    system = random_plant(seed, states)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DesignWarning)
        try:
            mpc = MaximalDomainMPC(system, sets="exact")
        except DesignError as refusal:
            assert states > 4 and "implicit" in str(refusal)
            return
    assert mpc.verify().ok
    assert mpc.stress(max_starts=10).ok


@pytest.mark.slow
@pytest.mark.parametrize("kind", BUILDERS)
def test_fewer_transitions_never_shrink_a_domain(kind):
    modes, wider = plant("four_mode").modes, design(kind, "four_mode")
    for transitions in ({0: [1, 2], 1: [0, 3], 2: [3], 3: [0]}, {0: 1, 1: 0, 2: 3}, []):
        mpc = BUILDERS[kind](SwitchedSystem(modes, 2, transitions))
        for mode in range(4):
            assert mpc.domain(mode).volume >= wider.domain(mode).volume * (1 - 1e-3)
        with pytest.raises(DwellTimeError, match="do not let"):
            mpc.simulate([0, 0], [0] * 10 + [3])
        wider = mpc


def test_transitions_can_rescue_an_unstable_plant():
    matrices = [[[0.5, 2], [0, 0.5]], [[0.5, 0], [2, 0.5]]]
    free, one_way = autonomous(matrices, 1), autonomous(matrices, 1, [(0, 1)])
    assert not free.is_stable() and one_way.is_stable()
    with pytest.raises(DesignError):
        MaximalDomainMPC(free)
    with pytest.raises(DesignError, match="no implicit design"):
        MaximalDomainMPC(free, sets="implicit")
    assert VariableHorizonMPC(one_way, 8, 9).verify().ok
    assert least_share(MaximalDomainMPC(one_way), one_way.safe_limit()) > 0.99
