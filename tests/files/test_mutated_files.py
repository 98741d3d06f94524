"""A quick share of what ``make soak`` runs."""

import pytest

import mutations


@pytest.mark.parametrize("kind", range(4))
def test_damaged_files_are_read_or_refused(kind):
    assert {mutations.judge(seed) for seed in range(kind, 400, 4)} == {"read", "refused"}
