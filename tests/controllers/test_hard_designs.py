"""Plants on which a design could be wrong without a word."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from click.testing import CliRunner

from support import DATA, design, real, scalar_mode, scenario_run, worst_breach
from switchmpc import (
    DesignError,
    DesignWarning,
    MaximalDomainMPC,
    Mode,
    ModelError,
    Polyhedron,
    SwitchedSystem,
    load,
)
from switchmpc_demos.command.main import main
from switchmpc_demos.plants import centred_box
from switchmpc_demos.real import FILES

pytestmark = pytest.mark.slow

box = Polyhedron.box


def test_a_lost_actuator_leaves_the_target_of_the_sound_mode():
    A, limits = [[0.8, 0], [0.1, 0.8]], {"U": centred_box([1, 1])}
    system = SwitchedSystem([Mode(A, 0.2 * np.eye(2), **limits), Mode(A, np.diag([0.2, 0]), **limits)], 10)
    mpc = MaximalDomainMPC(system, sets="implicit")
    for each in (mpc, mpc.compile()):
        assert each.simulate([0, 0], [0] * 100, reference=[0.3, -0.15]).x[-1] == pytest.approx([0.3, -0.15], abs=1e-6)


def test_an_aircraft_that_can_lose_an_input_reaches_its_reference():
    mpc = load(DATA / "plants" / "aircraft.toml")
    case = mpc.scenario
    for each in (mpc, mpc.compile()):
        run = each.simulate(case["x0"], [0] * 600, reference=case["reference"])
        assert run.x[-1] == pytest.approx(case["reference"], abs=0.02) and not run.reference_limited.any()


@pytest.mark.parametrize("links", [1, 7, 10, 40])
def test_a_chain_of_delays(links):
    A, B = np.eye(links + 1, k=1), np.eye(links + 1)[-1]
    A[0, :2] = np.exp(-0.1), 2 * (1 - np.exp(-0.1))
    first = np.eye(links + 1)[0]
    mpc = MaximalDomainMPC(SwitchedSystem([Mode(A, B, U=centred_box([5]), Q=first, R=0, R_rate=0.1)]))
    run = mpc.simulate(0 * first, [0] * (links + 60), reference=5 * first)
    assert run.x[-1, 0] == pytest.approx(5, abs=1e-3) and not run.reference_limited.any()


def test_a_slow_aircraft_with_long_dwell_times():
    mpc = load(DATA / "plants" / "gripen.toml")
    assert mpc.verify().ok and worst_breach(scenario_run(mpc)) < 1e-6


@pytest.mark.parametrize("sets", ["exact", "implicit"])
def test_what_cover_accepts_is_reached(sets):
    limit = box([0], [1e6])
    system = SwitchedSystem([Mode(a, 1, limit, limit) for a in (0.5, 0.9)], 2)
    mpc = MaximalDomainMPC(system, sets=sets, cover=[[2], [8]])
    for mode in (0, 1):
        run = mpc.simulate([2], [mode] * 300, reference=[8])
        assert run.x[-1] == pytest.approx([8], rel=1e-6) and not run.reference_limited.any()


@pytest.mark.parametrize("sets", ["exact", "implicit"])
def test_a_slow_motion_that_no_input_reaches_sets_the_contraction(sets):
    modes = [Mode(np.diag([a, 0.9995]), [1, 0], centred_box([1, 1]), centred_box([1])) for a in (0.5, 0.8)]
    mpc = MaximalDomainMPC(SwitchedSystem(modes, 1), sets=sets)
    assert mpc.verify().ok and 0.9995 <= mpc.settings["contraction"] < 1 and mpc.domain(0).volume > 3.9


def test_a_cart_that_cannot_reverse():
    with pytest.warns(DesignWarning, match=r"lower limit of x2.*moved out by 0.1%"):
        eased = Mode.from_continuous([[0, 1], [0, 0]], [0, 1], 0.1, X=box([-10, 0], [10, 1]), U=centred_box([1]))
    given = Mode.from_continuous([[0, 1], [0, 0]], [0, 1], 0.1, X=box([-10, -0.05], [10, 1]), U=centred_box([1]))
    for mode, least_speed in ((eased, -0.001), (given, -0.05)):
        run = MaximalDomainMPC(SwitchedSystem([mode])).simulate([0, 0], [0] * 250, reference=[5, 0])
        assert run.x[-1] == pytest.approx([5, 0], abs=0.02) and run.x[:, 1].min() >= least_speed - 1e-9


def test_a_scenario_that_starts_outside_its_limits_softens_its_way_in(tmp_path):
    text = FILES["hoist"].read_text().replace("x0 = [1, 0]", "x0 = [1, 3.5]")
    (tmp_path / "strict.toml").write_text(text)
    with pytest.raises(DesignError, match="upper limit of x2"):
        load(tmp_path / "strict.toml")
    (tmp_path / "soft.toml").write_text(text + '[controller]\non_infeasible = "soften"\n')
    with pytest.warns(DesignWarning, match="upper limit of x2"):
        run = scenario_run(load(tmp_path / "soft.toml"))
    assert run.softened[0] and not run.softened[10:].any() and run.x[-1] == pytest.approx([9, 0], abs=1e-3)


def edited(path, change):
    arrays = dict(np.load(path))
    manifest = json.loads(str(arrays["manifest"]))
    change(manifest["design"], arrays)
    np.savez(path, **arrays | {"manifest": json.dumps(manifest)})
    return path


def is_rejected(path):
    try:
        return not load(path).verify().ok
    except ModelError:
        return True


def test_edited_tails_and_ranges_are_noticed(tmp_path):
    design("implicit").save(path := tmp_path / "design.npz")
    assert is_rejected(edited(path, lambda table, _: table["cores"].update(tails=[8, 1])))
    for name in ("cartpole", "helicopter"):
        real(name).save(path)
        assert not is_rejected(path)
        assert is_rejected(edited(path, lambda _, arrays: arrays["form_ranges"][:, -1].__imul__(0.3)))


def test_coverage_says_when_working_ranges_cap_it(tmp_path):
    assert MaximalDomainMPC(SwitchedSystem([Mode(0.5, 1, U=centred_box([1]))])).coverage()[0].capped
    assert not MaximalDomainMPC(SwitchedSystem([scalar_mode(0.5)])).coverage()[0].capped
    (path := tmp_path / "free.toml").write_text("u_max = 1\n[[modes]]\nA = 0.5\nB = 1\n")
    assert "within the working ranges" in CliRunner().invoke(main, ["check", str(path)]).stdout
    assert json.loads(CliRunner().invoke(main, ["check", str(path), "--json"]).stdout)["modes"][0]["coverage"]["capped"]


def test_an_endless_domain_has_its_box_and_answers_threads_as_it_does_in_turn():
    low, high = real("servo").domain(0).bounding_box()
    assert np.isinf(high[[0, 2]]).all() and np.isfinite(high[[1, 3]]).all() and low == pytest.approx(-high)
    domain, directions = design("implicit").domain(0), np.random.default_rng(0).normal(size=(200, 2))
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(domain.support, directions)) == pytest.approx(domain.support(directions))


def test_too_many_outputs_are_refused_at_once():
    with pytest.raises(ModelError, match="number of outputs"):
        Mode(0.5, 1, C=np.ones((20_001, 1)))
