"""Designs saved in format version 2. The fixtures are never regenerated."""

import json

import numpy as np
import pytest

from support import DATA
from switchmpc import load

FOLDER = DATA / "format_2"
RECORDED = json.loads((FOLDER / "inputs.json").read_text())


@pytest.mark.parametrize("name", RECORDED)
def test_a_saved_design_opens_whole_and_saves_again(name, tmp_path):
    case, stored = RECORDED[name], load(FOLDER / f"{name}.npz")
    stored.save(tmp_path / "again.npz")
    again = load(tmp_path / "again.npz")
    first, second = (mpc.simulate(case["x0"], case["signal"], reference=case["reference"]) for mpc in (stored, again))
    assert first.u == pytest.approx(np.array(case["u"]), abs=1e-6 * np.abs(case["u"]).max())
    assert np.array_equal(first.u, second.u) and repr(again) == repr(stored) and again.verify().ok
    assert again.on_infeasible == case["on_infeasible"]


def test_the_scenario_and_the_trims_are_kept():
    assert set(load(FOLDER / "scenario.npz").scenario) >= {"x0", "reference", "steps"}
    assert load(FOLDER / "trims.npz").system.modes[1].x_trim.tolist() == [1.2, 1]
