"""Certificates and stress tests must be able to fail."""

from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from copy import copy
from dataclasses import replace
from functools import partial
from itertools import product
from multiprocessing import get_context

import numpy as np
import pytest

import switchmpc
from support import BUILDERS, design, plant
from switchmpc import (
    DwellTimeError,
    MaximalDomainMPC,
    ModelError,
    RobustMPC,
    SwitchingSignal,
    VariableHorizonMPC,
    sweep,
)
from switchmpc.form.walks import all_paths
from switchmpc.geometry import hull
from switchmpc_demos.plants import centred_box


def with_each_set_enlarged(mpc, folder, factor):
    """Through the saved file, which holds each set of a design once."""
    mpc.save(folder / "design.npz")
    arrays = dict(np.load(folder / "design.npz"))
    for name in (name for name in arrays if name.startswith("set")):
        np.savez(folder / "changed.npz", **arrays | {name: arrays[name] / factor})
        yield name, switchmpc.load(folder / "changed.npz")


@pytest.mark.slow
@pytest.mark.parametrize("kind", BUILDERS)
def test_any_one_enlarged_set_is_rejected(kind, tmp_path):
    mpc = BUILDERS[kind](plant("two_mode")) if kind != "stage-dwell" else switchmpc.StageDwellMPC(plant("two_mode"), 2)
    verdicts = {
        name: changed.verify()
        for name, changed in with_each_set_enlarged(mpc, tmp_path, 1.6 if kind == "stage-dwell" else 1.01)
    }
    assert len(verdicts) >= 2
    assert [name for name, certificate in verdicts.items() if certificate.ok] == []
    for certificate in verdicts.values():
        assert "FAILED" in str(certificate) and certificate.failures[0].witness.shape == (2,)


def test_the_witness_shows_the_fault():
    mpc = copy(design("variable-horizon"))
    funnel, other = mpc._design.opening
    wider = replace(funnel, sets=(funnel.sets[0].scaled(1 + 1e-5), *funnel.sets[1:]))
    mpc._adopt(replace(mpc._design, opening=(wider, other)))
    (failure,) = mpc.verify().failures
    assert failure.witness in mpc.domain(0)
    assert not mpc.evaluate(failure.witness, 0).feasible
    assert not mpc.stress().ok


@pytest.mark.parametrize("kind", ["variable-horizon", "maximal", "stage-dwell"])
def test_shorter_dwell_times_are_rejected(kind):
    mpc = copy(design(kind))
    rows = ((1, 1),) if kind != "stage-dwell" else ((4, 4), *mpc.stage_dwell[1:])
    mpc._adopt(replace(mpc._design, graph=mpc._design.graph.with_dwell(*rows)))
    assert not mpc.verify().ok


def test_a_larger_disturbance_is_rejected():
    mpc = RobustMPC(plant("two_mode"), centred_box([0.05, 0.05]))
    funnels = tuple(replace(funnel, disturbance=funnel.disturbance.scaled(3)) for funnel in mpc._design.sets.funnels)
    mpc._adopt(replace(mpc._design, sets=replace(mpc._design.sets, funnels=funnels)))
    assert not mpc.verify().ok


def test_verify_does_not_use_the_hull_that_built_the_sets(monkeypatch):
    mpc = design("maximal", "three_state")
    monkeypatch.setattr(hull, "check_time", lambda: pytest.fail("the builder's hull was called"))
    assert mpc.verify().ok


@pytest.mark.slow
def test_stress_runs_every_admissible_sequence():
    mpc = design("first-dwell", "four_mode")

    def admissible(modes):
        try:
            return bool(SwitchingSignal(mpc, modes))
        except DwellTimeError:
            return False

    candidates = ((0,) * 4 + tail for tail in product(range(4), repeat=5))
    assert {path.signal for path in all_paths(mpc._graph, 9)[0]} == set(filter(admissible, candidates))
    report = design("variable-horizon").stress(4, steps=10, random_runs=1)
    assert (report.starts, report.runs, report.steps) == (48, 48 * 4, 48 * 40)
    assert report.worst_constraint_use == pytest.approx(1)
    with pytest.raises(ModelError, match="limit"):
        mpc.stress(100)


def domain_volume(mpc):
    return mpc.domain(0).volume


def results_on(executor):
    report = design("robust").stress(seed=3, max_starts=10, executor=executor)
    grid = {"n_max": [6, 7, 8], "contraction": [0.9, 0.99]}
    points = sweep(partial(VariableHorizonMPC, plant("two_mode"), 5), grid, domain_volume, executor=executor)
    return vars(report), [(point.parameters, point.value, repr(point.error)) for point in points]


@pytest.mark.slow
@pytest.mark.parametrize("where", ["threads", "processes", "dask"])
def test_the_same_results_on_any_executor(where):
    expected = results_on(None)
    assert expected[1][3] == ({"n_max": 7, "contraction": 0.99}, pytest.approx(45.3763, rel=1e-4), "None")
    assert "horizon range" in expected[1][4][2]
    if where == "dask":
        from dask.distributed import Client, LocalCluster

        with (
            LocalCluster(
                n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
            ) as cluster,
            Client(cluster) as client,
        ):
            assert results_on(client.get_executor()) == expected
    else:
        with ThreadPoolExecutor(2) if where == "threads" else ProcessPoolExecutor(2, get_context("spawn")) as executor:
            assert results_on(executor) == expected


def test_the_seed_matters_and_the_executor_is_checked():
    mpc = MaximalDomainMPC(plant("two_mode"))
    assert mpc.stress(2, seed=0, max_starts=2).worst_cost != mpc.stress(2, seed=1, max_starts=2).worst_cost
    with pytest.raises(ModelError, match="get_executor"):
        mpc.stress(executor=4)
