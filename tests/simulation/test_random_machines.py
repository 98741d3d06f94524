"""A quick share of ``make soak-loops``."""

import pytest

from machines import is_hopeless, machine
from soak_loops import drawn, judged


# The later ones have a load under a tight budget, or cruise on a limit with a late mode.
@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(6), 92, 120, 212, 424, 450])
def test_a_random_machine_keeps_its_limits_and_arrives_also_when_saved_and_in_c(seed):
    outcome, cost = judged(machine(seed, is_exact=True), seed)
    assert outcome == "clean" and cost > 0.999


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 8, 15, 19, 24])
def test_so_does_one_whose_model_is_wrong(seed):
    outcome, cost = judged(machine(seed), seed)
    assert machine(seed).is_uncertain and outcome == "clean" and cost > 0.999


# They have no rest, a blind mode, a wrong model, a fixed cycle, and implicit sets. The last is starved on an edge.
@pytest.mark.slow
@pytest.mark.parametrize("seed", [4, 19, 35, 48, 60, 64, 320])
def test_so_does_one_with_longest_stays_or_a_notice(seed):
    assert judged(drawn(seed), seed)[0] == "clean"


def test_the_lp_tells_a_hopeless_machine():
    plant = machine(0, is_exact=True)
    assert not is_hopeless(plant)
    plant.w_max, plant.x_max = 3 * plant.x_size, plant.x_size
    assert is_hopeless(plant)
