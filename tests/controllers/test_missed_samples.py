"""Samples with no step, and inputs that were overridden, in every form of a controller."""

import copy
from functools import cache, partial

import numpy as np
import pytest

from support import BUILDERS, design, hoist
from switchmpc import DwellTimeError, MaximalDomainMPC, ModelError, SafetyFilter
from switchmpc_demos.plants import centred_box


@cache
def rated():
    return MaximalDomainMPC(hoist(dU=centred_box([3])))


@pytest.fixture(params=["controller", "compiled controller", "filter", "compiled filter"])
def loop(request):
    """Something to step, and a step of it that asks for full force."""
    own = SafetyFilter(rated()) if "filter" in request.param else copy.copy(rated())
    own = own.compile() if "compiled" in request.param else own
    own.reset([9])
    return own, partial(own.step, **({"wanted": [18]} if "filter" in request.param else {"reference": [9, 0]}))


def test_a_lost_sample_counts_for_the_dwell_time(loop):
    own, step = loop
    for _ in range(4):
        step([3, 0], 0)
    with pytest.raises(ModelError):
        step([np.nan, 0], 0)
    with pytest.raises(DwellTimeError):
        own.skip(1)
    own.skip(0)
    assert 0 <= step([3, 0], 1)[0] <= 18 + 1e-6


def test_rates_count_from_the_input_that_was_applied(loop):
    own, step = loop
    assert step([3, 0], 0) == pytest.approx([12])
    assert step([3, 0], 0, last_input=[7]) == pytest.approx([10])
    own.skip(0, last_input=[8])
    with pytest.raises(DwellTimeError):
        step([3, 0], 1, last_input=[0])
    with pytest.raises(ModelError, match="last_input"):
        step([3, 0], 0, last_input=[np.nan])
    assert step([3, 0], 0) == pytest.approx([11])
    step([3, 0], 0)
    step([3, 0], 1)


def test_the_last_input_can_be_assigned():
    mpc = copy.copy(rated())
    mpc.reset([9])
    assert mpc.step([3, 0], 0, [9, 0]) == pytest.approx(mpc.last_input)
    mpc.last_input = [7]
    assert mpc.step([3, 0], 0, [9, 0]) == pytest.approx([10]) and mpc.elapsed == 2


@pytest.mark.parametrize("kind", BUILDERS)
def test_whole_stays_may_be_skipped(kind):
    mpc = copy.copy(design(kind))
    mpc.reset()
    for mode in (0, 1, 0):
        for _ in range(10):
            mpc.skip(mode)
    assert (mpc.elapsed, mpc.switches) == (10, 2)
    assert mpc.step([0.1, 0.1], 1) == pytest.approx(mpc.evaluate([0.1, 0.1], 1, 0, 3).u, abs=1e-7)
