"""Designs that earlier versions saved. The fixtures are never regenerated."""

import json

import numpy as np
import pytest

from support import DATA, worst_breach
from switchmpc import load

FOLDER = DATA / "format_2"
RECORDED = json.loads((FOLDER / "inputs.json").read_text())
# The supports of each domain in the version that saved it, with null for none.
DOMAINS = json.loads((DATA / "saved_domains.json").read_text())


@pytest.mark.parametrize("name", DOMAINS)
def test_a_saved_design_keeps_its_domains(name):
    mpc = load(DATA / f"{name}.npz")
    size = mpc.system.n_states
    directions = np.vstack([np.cos(np.outer(np.arange(1, 7), np.arange(1, size + 1))), np.eye(size)])
    for mode, supports in enumerate(DOMAINS[name]):
        expected = [np.inf if value is None else value for value in supports]
        assert mpc.domain(mode).support(directions) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("name", RECORDED)
def test_a_saved_design_opens_whole_and_saves_again(name, tmp_path):
    case, stored = RECORDED[name], load(FOLDER / f"{name}.npz")
    stored.save(tmp_path / "again.npz")
    again = load(tmp_path / "again.npz")
    first, second = (mpc.simulate(case["x0"], case["signal"], reference=case["reference"]) for mpc in (stored, again))
    assert worst_breach(first) < 1e-6 and first.cost < 1.1 * recorded_cost(first, np.array(case["u"]))
    assert np.array_equal(first.u, second.u) and repr(again) == repr(stored) and again.verify().ok
    assert again.on_infeasible == case["on_infeasible"]


def recorded_cost(run, inputs):
    """That of other inputs from the same start, toward the same targets."""
    x, last, cost = run.x[0], run.last_input, 0.0
    for index, u, target, rest in zip(run.modes, inputs, run.targets, run.target_inputs, strict=True):
        mode = run.system.modes[index]
        cost += sum(
            off @ weight @ off for off, weight in ((x - target, mode.Q), (u - rest, mode.R), (u - last, mode.R_rate))
        )
        x, last = mode.A @ x + mode.B @ u + mode.f, u
    return cost


def test_the_scenario_and_the_trims_are_kept():
    assert set(load(FOLDER / "scenario.npz").scenario) >= {"x0", "reference", "steps"}
    assert load(FOLDER / "trims.npz").system.modes[1].x_trim.tolist() == [1.2, 1]


SENSED = json.loads((DATA / "format_3" / "runs.json").read_text())


@pytest.mark.parametrize("name", SENSED)
def test_a_saved_design_keeps_its_observer_and_its_delays(name, tmp_path):
    case, stored = SENSED[name], load(DATA / "format_3" / f"{name}.npz")
    stored.save(tmp_path / "again.npz")
    first, second = (mpc.simulate(**case["call"]) for mpc in (stored, load(tmp_path / "again.npz")))
    assert [list(stored.system.delay), stored.system.mode_delay] == case["delays"]
    assert getattr(stored, "certified", None) == case["certified"] and stored.verify().ok
    assert first.cost < 1.1 * case["cost"] and first.x[-1] == pytest.approx(case["end"], abs=0.1)
    assert np.array_equal(first.u, second.u)


FOURTH = json.loads((DATA / "format_4" / "runs.json").read_text())


@pytest.mark.parametrize("name", FOURTH)
def test_a_saved_design_keeps_its_kind_of_sets_its_usual_load_and_its_unit_of_time(name):
    case, stored = FOURTH[name], load(DATA / "format_4" / f"{name}.npz")
    run = stored.simulate(**case["call"])
    assert stored.verify().ok and [stored.system.time_unit, list(stored.system.load_names)] == case["labels"]
    assert run.cost < 1.1 * case["cost"] and run.x[-1] == pytest.approx(case["end"], abs=0.1)
    assert np.array(stored.domain(0).bounding_box()) == pytest.approx(np.array(case["domain"]), rel=1e-6, abs=1e-9)


SIXTH = json.loads((DATA / "format_6" / "runs.json").read_text())


@pytest.mark.parametrize("name", SIXTH)
def test_a_saved_design_keeps_its_longest_stays_and_its_notice(name):
    case, stored = SIXTH[name], load(DATA / "format_6" / f"{name}.npz")
    run = stored.simulate(**case["call"])
    assert stored.verify().ok and [list(stored.system.max_dwell), stored.system.notice] == case["clocks"]
    assert run.cost < 1.1 * case["cost"] and run.x[-1] == pytest.approx(case["end"], abs=0.1)
    assert np.array(stored.domain(0).bounding_box()) == pytest.approx(np.array(case["domain"]), rel=1e-6, abs=1e-9)
