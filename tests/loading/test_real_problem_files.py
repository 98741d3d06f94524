"""The keys of real plants in problem files, and what the command makes of them."""

import csv
import json
import subprocess
import sys

import numpy as np
import pytest
from click.testing import CliRunner

from support import DATA, real
from switchmpc import ModelError, SwitchingSignal, load, load_system
from switchmpc_demos.command.main import main
from switchmpc_demos.real import FILES

MODE = {"A": [[1, 0.1], [0, 1]], "B": [0.005, 0.1]}
PLANT = {"x_min": [0, None], "x_max": [10, "inf"], "u_min": 0, "u_max": 18, "dwell": 5, "Q": [1, 0], "R": 0.01}

PEAK = """
import re, sys, switchmpc
mpc = switchmpc.load(sys.argv[1])
mpc.simulate([1, 1], switchmpc.SwitchingSignal.fastest(mpc, 45))
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def written(folder, mode=None, **keys):
    path = folder / "plant.json"
    path.write_text(json.dumps({**PLANT, "modes": [{**MODE, "f": [-0.05, -1], **(mode or {})}], **keys}))
    return path


def test_open_limits_rates_and_feedthrough(tmp_path):
    keys = {"du_max": 2, "du_min": -1, "R_rate": 3, "C": [[0, 1]], "D": [[0.5]], "y_max": 9}
    mode = load_system(written(tmp_path, **keys)).modes[0]
    assert np.array(mode.X.bounding_box()).tolist() == [[0, -np.inf], [10, np.inf]]
    assert np.ravel(mode.dU.bounding_box()).tolist() == [-1, 2] and mode.R_rate == 3 and mode.D == 0.5


@pytest.mark.parametrize(
    ("mode", "keys", "message"),
    [
        ({"x_trim": [5, 0], "u_trim": 10}, {}, "mode 0.*f.*trim"),
        ({"f": [-0.15, -3]}, {}, "mode 0.*steady state"),
        ({}, {"scenario": {"x0": [1, 2, 3]}}, "x0"),
        ({}, {"scenario": {"x0": [1, 0], "referense": [2, 0]}}, "reference"),
    ],
)
def test_errors_name_their_place(mode, keys, message, tmp_path):
    with pytest.raises(ModelError, match=message):
        load(written(tmp_path, mode, **keys))


def test_simulate_takes_its_defaults_from_the_scenario(tmp_path):
    result = CliRunner().invoke(main, ["simulate", str(FILES["hoist"]), "--signal", "fastest", "--out", str(tmp_path)])
    assert result.exit_code == 0, result.output
    header, *rows = csv.reader((tmp_path / "run.csv").read_text("utf-8-sig").splitlines())
    scenario, column = real("hoist").scenario, next(i for i, name in enumerate(header) if name.startswith("reference"))
    assert len(rows) == scenario["steps"] + 1 and float(rows[0][column]) == scenario["reference"][0]
    assert float(rows[-1][3]) == pytest.approx(scenario["reference"][0], abs=0.05)


def test_a_plot_shows_the_reference():
    mpc = real("hoist")
    axes = mpc.simulate([5, 0], [0] * 20, reference=[7.25, 0]).plot()
    assert any(set(line.get_ydata()) == {7.25} for line in np.ravel(axes)[0].lines)


def test_a_plant_with_no_limit_stays_bounded_from_far_out():
    mpc = real("cartpole")
    start = mpc.ranges[1] * [1, -1, 1, 1]
    run = mpc.simulate(start, SwitchingSignal.fastest(mpc, 120), reference=[-15, 0, 0, 0])
    assert np.abs(run.x).max() < 10 * np.abs(start).max()


@pytest.mark.skipif(sys.platform != "linux", reason="the peak is read from /proc")
@pytest.mark.parametrize("name", ["horizon500", "dwell20_horizon200"])
def test_long_horizons_stay_within_a_gigabyte(name):
    done = subprocess.run([sys.executable, "-c", PEAK, DATA / f"{name}.json"], capture_output=True, check=True)
    assert int(done.stdout) < 1e6
