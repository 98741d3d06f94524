from itertools import product

import numpy as np
import pytest
from numpy.linalg import eigvals, matrix_power

from support import REFERENCE, autonomous, plant
from switchmpc import DesignError, DesignWarning
from switchmpc.sets import stability

cases = pytest.mark.parametrize("case", REFERENCE["minimal_dwell"])


@cases
def test_the_least_dwell_time_and_its_evidence(case):
    system, dwell, matrices = autonomous(case["A"]), case["dwell"], np.array(case["A"])
    assert system.minimal_dwell() == dwell

    yes = system.is_stable(dwell)
    assert yes and yes.contraction < 1
    for A, steps in product(matrices, range(dwell, 5 * dwell)):
        assert matrix_power(A, steps) @ yes.contractive_set <= yes.contraction * yes.contractive_set

    no = system.is_stable(dwell - 1)
    assert not no and no.verdict == "unstable"
    one_round = np.eye(2)
    for mode, steps in no.cycle:
        assert steps >= dwell - 1
        one_round = matrix_power(matrices[mode], steps) @ one_round
    assert np.abs(eigvals(one_round)).max() == pytest.approx(no.spectral_radius)
    assert no.spectral_radius >= 1


@pytest.mark.parametrize(
    "system", [*(autonomous(case["A"]) for case in REFERENCE["minimal_dwell"]), plant("large_scale_bounds")]
)
def test_minimal_vectors_agree_with_a_grid(system):
    vectors = system.minimal_dwell_vectors()
    for dwell in product(range(1, 9), repeat=2):
        assert bool(system.is_stable(dwell)) == any(np.greater_equal(dwell, least).all() for least in vectors)
    for least, step in product(vectors, np.eye(2, dtype=int)):
        assert min(least - step) == 0 or not system.is_stable(least - step)


def test_a_marginal_cycle_is_not_stable():
    assert autonomous([[[0, 1], [0, 0]], [[0, 0], [1, 0]]]).is_stable(1).verdict == "unstable"


def test_a_case_too_close_to_call_says_so():
    system = autonomous([[[0, 1 - 1e-9], [0, 0]], [[0, 0], [1, 0]]])
    with pytest.warns(DesignWarning, match="undecided"):
        answer = system.is_stable(1)
    assert answer.verdict == "undecided" and not answer and answer.contractive_set is None
    with pytest.raises(DesignError, match="undecided"):
        system.minimal_dwell()


def test_a_missed_cycle_never_becomes_a_yes(monkeypatch):
    monkeypatch.setattr(stability, "worst_cycle", lambda *_: ((), 0.0))
    with pytest.warns(DesignWarning):
        assert not autonomous(REFERENCE["minimal_dwell"][1]["A"]).is_stable(5)
