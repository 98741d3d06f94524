"""The LPs that designs solve many of, against SciPy's."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from switchmpc_solvers import Status
from switchmpc_solvers.batch_lp import supports
from switchmpc_solvers.kept_lp import SparseLP

BOX = np.array([3.0, 0.02, 500.0, 1.0, 7.0])
either_kind = pytest.mark.parametrize("mirrored", [False, True])


def drawn(count, seed):
    return np.random.default_rng(seed).normal(size=(count, len(BOX))) / BOX


def by_scipy(H, box, objectives, mirrored):
    rows = np.vstack([H, -H]) if mirrored else H
    return np.array([-linprog(-c * box, rows * box, np.ones(len(rows)), bounds=(-1, 1)).fun for c in objectives])


@either_kind
def test_any_basis_of_a_larger_set_is_a_sound_start(mirrored):
    H, objectives = drawn(120, 0), drawn(30, 1)
    earlier = supports(H[:10], 2 * BOX, drawn(30, 2), mirrored=mirrored)
    found = supports(H, BOX, objectives, mirrored=mirrored, starts=earlier.bases)
    assert found.values == pytest.approx(by_scipy(H, BOX, objectives, mirrored), rel=1e-7)
    assert (objectives * found.points).sum(axis=1) == pytest.approx(found.values)


@either_kind
def test_a_singular_start_does_no_harm(mirrored):
    H, objectives = drawn(60, 0), drawn(5, 1)
    found = supports(H, BOX, objectives, mirrored=mirrored, starts=np.tile(H[0], (5, 5, 1)))
    assert found.values == pytest.approx(by_scipy(H, BOX, objectives, mirrored), rel=1e-7)


@either_kind
def test_the_slowest_lps_are_left_open_and_go_on_from_their_bases(mirrored):
    H, objectives = drawn(300, 0), drawn(40, 1)
    true = by_scipy(H, BOX, objectives, mirrored)
    first = supports(H, BOX, objectives, mirrored=mirrored, may_leave=0.25)
    is_open = np.isinf(first.values)
    assert 0 < is_open.sum() <= 10
    assert first.values[~is_open] == pytest.approx(true[~is_open], rel=1e-7)
    second = supports(H, BOX, objectives[is_open], mirrored=mirrored, starts=first.bases[is_open])
    assert second.values == pytest.approx(true[is_open], rel=1e-7)


@pytest.mark.parametrize("is_feasible", [False, True])
def test_a_sparse_lp_tells_endless_directions_from_bounded_ones(is_feasible):
    rows = sparse.csr_matrix([[1.0, 0, 0], [1.0, -2.0, 0], [0, 1.0, -1.0]])
    program = SparseLP(rows, np.array([-np.inf, 0, -np.inf]), np.array([4.0, 0, 1]), is_feasible=is_feasible)
    x, y, z = np.eye(3)
    assert program.maximize(z).status is Status.UNBOUNDED
    assert program.maximize(y).value == pytest.approx(2)
    assert program.maximize(-x).status is Status.UNBOUNDED
    assert program.maximize(x - z).value == pytest.approx(3)
