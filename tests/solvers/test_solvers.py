from copy import copy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import design, lp_support
from switchmpc import InfeasibleError, ModelError, SolverError
from switchmpc_solvers import Status, available_solvers, get_solver, lp, solve_qp

every_solver = pytest.mark.parametrize("solver", available_solvers())


@every_solver
def test_integer_data(solver):
    G, h = [[1, 1], [-2, -3], [1, 0], [0, 1], [-1, 0], [0, -1]], [2400, -1100, 1200, 1500, -300, 0]
    assert solve_qp([[4, 5], [5, 8]], [-3, 2], G, h, solver).x == pytest.approx([300, 500 / 3], rel=1e-6)


@every_solver
def test_infeasible_is_told_from_a_single_point(solver):
    assert solve_qp([[1]], [0], [[1], [-1]], [1, -1.001], solver).status == Status.INFEASIBLE
    assert solve_qp([[1]], [0], [[1], [-1]], [1, -1 - 1e-15], solver).x == pytest.approx([1])


@every_solver
def test_each_back_end_gives_the_same_run(solver):
    mpc = copy(design("variable-horizon"))
    expected = mpc.simulate([3, -2], [0, 0, 1, 1] * 3).u
    mpc.solver = solver
    assert mpc.solver == solver
    assert mpc.simulate([3, -2], [0, 0, 1, 1] * 3).u == pytest.approx(expected, abs=1e-5)


@every_solver
def test_each_back_end_starts_where_the_qp_has_one_feasible_point(solver):
    mpc = copy(design("variable-horizon", "four_mode"))
    mpc.solver = solver
    assert mpc.stress(1, steps=4, random_runs=0, max_starts=6).ok


@given(st.integers(0, 10**6))
def test_lps_agree_with_highs(seed):
    generator = np.random.default_rng(seed)
    A, b, c = generator.integers(-2, 3, (6, 3)), generator.integers(-1, 4, 6), generator.normal(size=3)
    assert lp.maximize(c, A, b).value == pytest.approx(lp_support(A, b, c))


class Scripted:
    """A plugin that answers as it is told to."""

    name = "scripted"

    def __init__(self, answer):
        self.answer, self.prepared = answer, 0

    def prepare(self, P, G):
        self.prepared += 1
        inner, answer = get_solver().prepare(P, G), self.answer
        return type("Prepared", (), {"solve": staticmethod(lambda q, h: answer(inner, q, h))})


def crash(*_):
    raise RuntimeError("no licence")


@pytest.mark.parametrize(
    "answer",
    [
        lambda inner, q, h: (Status.INFEASIBLE, None),
        lambda inner, q, h: (Status.OPTIMAL, np.zeros(len(q))),
        lambda inner, q, h: (Status.OPTIMAL, np.full(len(q), np.nan)),
        lambda inner, q, h: (Status.OPTIMAL, np.zeros(1)),
        lambda inner, q, h: None,
        crash,
    ],
)
def test_a_failing_solver_is_not_called_infeasibility(answer):
    mpc = copy(design("variable-horizon"))
    mpc.solver = Scripted(answer)
    assert mpc.evaluate([3, -2], 0).status == "solver-failure"
    assert mpc.evaluate([5, 5], 0).status == "infeasible"
    with pytest.raises(SolverError, match="scripted"):
        mpc.simulate([3, -2], [0])
    with pytest.raises(InfeasibleError):
        mpc.simulate([5, 5], [0])


def test_widenings_do_not_snowball_along_the_boundary():
    def needs_room(inner, q, h):
        return inner.solve(q, h) if inner.solve(q, h - 5e-9)[1] is not None else (Status.INFEASIBLE, None)

    mpc = copy(design("variable-horizon"))
    mpc.solver = Scripted(needs_room)
    for vertex in mpc.domain(0).vertices:
        assert mpc.simulate(vertex, [0] * 8).constraint_use <= 1 + 1e-6


def test_swapping_keeps_the_sets_and_each_qp_is_prepared_once():
    mpc = copy(design("variable-horizon"))
    sets = mpc._design
    mpc.solver = plugin = Scripted(lambda inner, q, h: inner.solve(q, h))
    mpc.simulate([3, -2], [0, 0, 0, 0, 1, 1, 1, 1] * 20)
    assert mpc._design is sets
    assert plugin.prepared == 3 + 2 * 3


def test_an_unknown_solver_changes_nothing():
    mpc = copy(design("variable-horizon"))
    with pytest.raises(ModelError, match=r"unknown solver 'gurobbi'.*daqp"):
        mpc.solver = "gurobbi"
    assert mpc.solver == "daqp"


def test_plugins_come_through_the_entry_point_group(tmp_path, monkeypatch):
    (tmp_path / "my_plugin.py").write_text(
        "from switchmpc_solvers import get_solver\n"
        "class Mine:\n    name = 'mine'\n    def prepare(self, P, G): return get_solver().prepare(P, G)\n"
    )
    (info := tmp_path / "my_plugin-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: my-plugin\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[switchmpc.solvers]\nmine = my_plugin:Mine\nbroken = my_plugin:Gone\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert "mine" in available_solvers()
    mpc = copy(design("variable-horizon"))
    mpc.solver = "mine"
    assert mpc.evaluate([3, -2], 0).u == pytest.approx([-1.5])
    with pytest.raises(SolverError, match="failed to load"):
        mpc.solver = "broken"
