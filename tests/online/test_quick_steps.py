"""The quick ways to a plan give what the careful search gives, whatever the back end and the runs before."""

from copy import copy

import numpy as np
import pytest

from support import hoist, jumping_references, real, robust_twin, worst_breach
from switchmpc import MaximalDomainMPC, ModelError, SolverError, SwitchingSignal
from switchmpc.controllers.stepping import stepper_of
from switchmpc.online import lazy, policy
from switchmpc.online.qp import QP
from switchmpc.online.quick_search import QuickSearch
from switchmpc.online.rest import NearRest
from switchmpc.online.stacked import StackedQP
from switchmpc.online.store import Phase
from switchmpc.online.target import Reference
from switchmpc_demos.real import FILES
from switchmpc_solvers import Status, get_solver
from switchmpc_solvers.unchecked import try_qp
from tiers import slow

pytestmark = pytest.mark.filterwarnings("ignore:the reference is held back")

QUICK = ["hoist", "servo"]
PLANTS = [*QUICK, *slow(*sorted(FILES.keys() - QUICK))]


def lively_run(mpc, steps=150):
    """Toward references that jump, of which some are out of reach."""
    case, form = mpc.scenario, stepper_of(mpc).engine.form
    centre, spread = form.modes[0].centre[: form.n_states], form.unit[: form.n_states]
    references = jumping_references(centre, 0.8 * spread, steps, 1)
    signal = SwitchingSignal.random(mpc, steps, seed=2)
    return mpc.simulate(case["x0"], signal, reference=references, last_input=case.get("u0"))


def counted(monkeypatch, owner, name):
    """Return the list that will hold what each call returns."""
    results, method = [], getattr(owner, name)

    def counting(*arguments, **keywords):
        results.append(method(*arguments, **keywords))
        return results[-1]

    monkeypatch.setattr(owner, name, counting)
    return results


@pytest.mark.parametrize("name", PLANTS)
def test_stacked_rows_are_those_of_the_blocks(name):
    generator = np.random.default_rng(0)
    layout = stepper_of(real(name)).engine.store.layout(Phase.TRACKING, 0, 0)
    for age in range(0, layout.last_age + 1, 3):
        qp = layout.qp(age)
        stacked, columns = StackedQP(qp), qp.prediction.columns
        parameters = generator.normal(size=columns.total - columns.variables)
        stacked.unforced_excess(parameters)
        stacked.variables[:] = variables = generator.normal(size=len(qp.weights))
        _, reference, by_block = qp.excess(parameters, variables)
        expected = np.concatenate([values.ravel() for values in by_block])
        rounding = 1e-10 * np.abs(expected).max()
        assert np.abs(stacked.excess() - expected).max() <= rounding
        assert stacked.reference == pytest.approx(reference)
        picked = np.unique(generator.integers(len(expected), size=40)).tolist()
        given = np.concatenate([variables, parameters])
        assert stacked.rows(picked) @ given == pytest.approx(expected[picked], abs=rounding)
        assert [stacked.row(row) @ given for row in picked] == pytest.approx(expected[picked], abs=rounding)
        assert set(picked) <= set(stacked.likely(stacked.named(picked)))


def assert_is_as_the_careful_search_has_it(mpc, run_of, monkeypatch):
    careful_solves = counted(monkeypatch, lazy.LazyWorkspace, "solve")
    quick = run_of(copy(mpc))
    assert len(careful_solves) < len(quick.u) / 5
    monkeypatch.setattr(policy, "is_worth_stacking", lambda *_: False)
    monkeypatch.setattr(QuickSearch, "solve", lambda *_: None)
    careful = run_of(copy(mpc))
    assert (np.abs(quick.u - careful.u) <= 1e-6 * np.abs(careful.u).max(axis=0)).all()
    assert np.abs(quick.targets - careful.targets).max() <= 1e-7 * np.abs(careful.targets).max()
    assert np.array_equal(quick.reference_limited, careful.reference_limited)
    assert worst_breach(quick) <= 1e-6


@pytest.mark.parametrize("name", PLANTS)
def test_a_run_is_as_the_careful_search_has_it(name, monkeypatch):
    assert_is_as_the_careful_search_has_it(real(name), lively_run, monkeypatch)


@pytest.mark.slow
def test_so_is_a_robust_run_whose_targets_need_witnesses(monkeypatch):
    def run_of(mpc):
        references = jumping_references(np.zeros(4), np.array([5, 0, 100, 0]), 100, 1)
        return mpc.simulate(np.zeros(4), SwitchingSignal.fastest(mpc, 100), reference=references)

    assert_is_as_the_careful_search_has_it(robust_twin("servo", 0.5), run_of, monkeypatch)


@pytest.mark.parametrize("name", PLANTS)
def test_no_input_depends_on_preparing_or_on_earlier_runs(name):
    fresh, prepared = copy(real(name)), copy(real(name))
    prepared.prepare()
    first = lively_run(fresh)
    assert np.array_equal(first.u, lively_run(fresh).u)
    assert np.array_equal(first.u, lively_run(prepared).u)


@pytest.mark.parametrize("name", ["hoist", "servo", *slow("pendulum", "helicopter", "truck")])
def test_rows_are_skipped_near_rest_and_only_where_they_all_hold(name, monkeypatch):
    mpc, generator = copy(real(name)), np.random.default_rng(0)
    mpc.prepare()
    engine, wish = stepper_of(mpc).engine, np.array(mpc.scenario["reference"], dtype=float)
    target = engine.policy.targets.nearest(0, Reference(wish))
    qp = engine.store.layout(Phase.TRACKING, 0, 0).qp(0)
    assert not mpc.evaluate(target.x, 0, reference=wish, last_input=target.u).constrained
    skips, unit = counted(monkeypatch, NearRest, "holds"), engine.form.unit[: len(wish)]
    for size in np.geomspace(1e-6, 0.3, 100):
        x = target.x + size * unit * generator.normal(size=len(wish))
        asked = len(skips)
        plan = mpc.evaluate(x, 0, reference=wish, last_input=target.u)
        if any(skips[asked:]):
            z = engine.form.modes[0].deviation(x, target.u).tolist()
            parameters = qp.prediction.parameters(z, target.coordinates, 1.0, 1.0)
            assert max(values.max() for values in QP(qp.lqr.prediction, qp.blocks).excess(parameters, None)[2]) <= 1e-9
            assert plan.states[0] == pytest.approx(x) and plan.inputs[0] == pytest.approx(plan.u)
    assert any(skips) and not all(skips)


@pytest.mark.parametrize("solver", ["quadprog", *slow("clarabel")])
def test_other_back_ends_give_the_same_run(solver):
    mpc = copy(real("hoist"))
    expected = lively_run(mpc, 60).u
    mpc.solver = solver
    assert lively_run(mpc, 60).u == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("x", [0.0, 1e3, np.nan, None])
def test_a_wrong_answer_of_a_back_end_is_an_error_that_leaves_the_run_as_it_was(x):
    class Wrong:
        name = "wrong"

        def prepare(self, P, G):
            return self

        def solve(self, q, h):
            return Status.OPTIMAL, np.full(len(q), x + 0.0)

    mpc = copy(real("hoist"))
    mpc.solver = Wrong()
    mpc.reset()
    u = mpc.step([1, 0], 0, [1, 0])
    with pytest.raises(SolverError, match="wrong"):
        mpc.step([1, 0], 0, [9, 0])
    assert mpc.elapsed == 1 and np.array_equal(mpc.last_input, u)


@pytest.mark.parametrize("solver", ["daqp", "quadprog"])
def test_one_try_at_a_qp_gives_its_answer_and_its_active_rows(solver):
    P, G = np.diag([1.0, 4.0]), np.array([[1.0, 0.0], [-1.0, -1.0]])
    for guess in ([], [0], [1]):
        x, active = try_qp(get_solver(solver), P, G, np.array([9.0, -5.0]), guess, False)
        assert x == pytest.approx([4, 1]) and active == [1]
    for insists in (False, True):
        assert try_qp(get_solver(solver), P, np.vstack([G, -G]), -np.ones(4), [], insists) == (None, [])


@pytest.mark.parametrize("wrong", [[np.nan, 0], [np.inf, 0], [1e60, 0], [10**400, 0], [1, 0, 0]])
def test_a_reference_is_checked_though_the_last_one_was_good(wrong):
    mpc = MaximalDomainMPC(hoist(), 3)
    mpc.step([1, 0], 0, [2, 0])
    with pytest.raises(ModelError, match="reference"):
        mpc.step([1, 0], 0, wrong)
    mpc.step([1, 0], 0, [3, 0])
    assert mpc.last_plan.target == pytest.approx([3, 0])
