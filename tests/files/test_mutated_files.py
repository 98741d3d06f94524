"""A quick share of what ``make soak`` runs."""

import pytest

import mutations


@pytest.mark.parametrize("kind", range(4))
def test_damaged_files_are_read_or_refused(kind):
    assert {mutations.judge(seed) for seed in range(kind, 400, 4)} == {"read", "refused"}


@pytest.mark.parametrize("seed", [3515, 5271, 8423, 9651, 11039, 15439])
def test_a_design_whose_parts_do_not_fit_is_refused_before_its_first_step(seed):
    assert mutations.judge(seed, versions="[12]") == "refused"
