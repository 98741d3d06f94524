"""Slips that newcomers make in files, and the ways of stating a plant that they try first."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.io import savemat

from support import ROOT
from switchmpc import (
    DesignWarning,
    DwellTimeError,
    Mode,
    ModelError,
    OutputFeedbackMPC,
    SwitchedSystem,
    SwitchingSignal,
    load,
    load_system,
)
from switchmpc_demos import process
from switchmpc_demos.command.main import main

SAMPLES = ROOT / "docs" / "examples"
LAG = "dt = 1\ngain = 1\ntime_constant = 9\n"
CART = "A = [[1, 0.1], [0, 1]]\nB = [0, 0.1]\nx_max = 2\n"


@pytest.fixture
def file(tmp_path):
    def written(text, name="plant.toml"):
        (tmp_path / name).write_text(
            text + ("\n[[modes]]\n" if name.endswith("toml") and "[[modes" not in text else "")
        )
        return tmp_path / name

    return written


def check(*words):
    return CliRunner().invoke(main, ["check", *map(str, words)], catch_exceptions=False)


@pytest.mark.parametrize(
    ("text", "warning", "mended"),
    [
        ("num = [2]\nden = [10, 1]", "continuous = true", "continuous = false"),
        (CART + "C = [[1, 0]]\nnoise = 0.01", "every state counts as measured", "sensors = [[1, 0]]"),
        ("dt = 1\ngain = 1\ntime_constant = 9\ny_trim = 5\ny_max = 11", "y_min is minus y_max", "y_min = 0"),
        (f"{LAG}dwell = 9\n[[modes]]\nu_trim = 5\n[[modes]]", "u_trim is taken to be 0 in 'mode 1'", "u_trim = 0"),
        (CART + "u_max = 100", "down to -100.*u_min = 0", "u_min = -100"),
        (CART + 'u_max = 1\ninput_names = ["Steam valve"]', "down to -1", "u_min = 0.1\nf = [0, -0.05]"),
        (CART + 'u_max = 80\ninput_units = ["%"]', "down to -80", "u_min = -80"),
    ],
)
def test_a_likely_slip_gets_a_warning_that_its_remedy_ends(text, warning, mended, file):
    with pytest.warns(DesignWarning, match=warning):
        load_system(file(text))
    assert load_system(file(f"{text}\n{mended}")).n_inputs == 1


def test_indices_in_place_of_sensors_are_noticed(file):
    for indices in ("[0, 1]", "[1, 2]"):
        with pytest.warns(DesignWarning, match="not as indices"):
            load_system(file(f"{CART}sensors = {indices}"))
    with pytest.raises(ModelError, match=r"no list of indices: \[\[1, 0\]\]"):
        load_system(file(f"{CART}sensors = [0]"))
    for row in ("[[0, 1]]", "[1, 0]"):
        assert len(load_system(file(f"{CART}sensors = {row}")).modes[0].sensors) == 1


def test_the_summary_shows_the_plant_as_it_was_read(file):
    more = "u_min = -1\nu_max = 3\ndu_max = 0.5\ndelay = 2\n"
    more += "sensors = [[1, -2]]\nnoise = 0.01\nE = [0, 1]\nload_max = 0.2\n"
    modes = "[[modes]]\nname = 'a'\n[[modes]]\nname = 'b'\nx_min = [-1, -inf]\nX = {A = [[1, 1]], b = [3]}"
    shown = " ".join(str(load_system(file(f"{CART}dwell = 3\n{more}{modes}"))).split())
    for part in (
        "x1 a: from -2 to 2 | b: from -1 to 2",
        "x2 a: from -2 to 2 | b: at most 2",
        "from -1 to 3, change in a step from -0.5 to 0.5, acts 2 steps late",
        "measures x1 - 2 x2, noise up to 0.01",
        "within a sample moves x2, not measured, from -0.2 to 0.2",
        "b: 1 row of X",
    ):
        assert part in shown


def test_the_summary_gives_each_step_response():
    rows = [" ".join(line.split()) for line in str(load_system(process.FILES["wood_berry"])).splitlines()]
    # The dead time is 7 min and the time constant 10.9 min, and samples are a minute apart.
    assert "u1 y2 nominal 6.6 8 min 18 min" in rows and "feed y1 strong 3.8 9 min 23 min" in rows
    assert "does not settle" in str(SwitchedSystem([Mode.from_transfer_function([1], [1, 0], dt=1)]))


@pytest.mark.parametrize(
    ("lags", "polynomials"),
    [
        ("gain = 2\ntime_constant = 10", "num = [2]\nden = [10, 1]"),
        (
            "gain = [[2, 0], [0, 3]]\ntime_constant = 5\nload_gain = [1, 4]\nload_time_constant = [6, 7]",
            "num = [[[2], [0]], [[0], [3]]]\nden = [5, 1]\nload_num = [[[1]], [[4]]]\nload_den = [[[6, 1]], [[7, 1]]]",
        ),
        ("gain = 2\ntime_constant = [10, 3]", "num = [2]\nden = [30, 13, 1]"),
        ("gain = [2, 3]\ntime_constant = [10, 0]", "num = [[[2], [3]]]\nden = [[[10, 1], [1]]]"),
        ('gain = "[2 0; 1 4]"\ntime_constant = 5', "num = [[[2], [0]], [[1], [4]]]\nden = [5, 1]"),
        (
            "gain = 2\ntime_constant = 10\nload_gain = 1\nload_time_constant = 4",
            "num = [2]\nden = [10, 1]\nload_num = [1]\nload_den = [4, 1]",
        ),
    ],
)
def test_gains_and_time_constants_are_the_same_plant_as_their_polynomials(lags, polynomials, file):
    first, second = (
        load_system(file(f"dt = 1\ndead_time = 1.5\n{text}")).modes[0]
        for text in (lags, f"continuous = true\n{polynomials}")
    )
    assert all(getattr(first, key) == pytest.approx(getattr(second, key)) for key in "ABCE")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gain = 2\ntime_constant = 10", "needs the sampling time dt"),
        ("dt = 1\ngain = 2", "need each other"),
        ("dt = 1\ngain = 2\ntime_constant = -1", "must not be negative"),
        ("dt = 1\ngain = 2\ntime_constant = 1\nden = [1, 1]", "keep one pair"),
        ("dt = 1\ngain = [1, 2]\ntime_constant = [1, 2, 3]", r"shape \(1, 2\)"),
        ("dt = 1\ngain = 2\ntime_constant = 1\ncontinuous = false", "in continuous time"),
        ("dt = 1\ngain = 2\ntime_constant = 1\ntime_unit = 'weeks'", "time_unit must be one of"),
        (f"{LAG}[[modes]]\ndelay = 3", "belongs at the top.*dead_time"),
        (f"{LAG}u_trim = 1\ny_min = 4\ny_max = 9\noutput_names = ['moisture']", "y1 .'moisture'."),
        ("InputDelay = 2", "did you mean 'dead_time'"),
        ("tau = 2", "did you mean 'time_constant'"),
        ("Ts = 2", "did you mean 'dt'"),
    ],
)
def test_refusals_name_the_remedy(text, message, file):
    with pytest.raises(ModelError, match=message):
        load_system(file(text))


def test_a_workspace_has_gains_only_if_it_has_no_other_plant(tmp_path):
    lags, path = {"gain": 2.0, "time_constant": 10.0}, tmp_path / "plant.mat"
    savemat(path, {"Ts": 1.0, "time_unit": "min", **lags})
    assert load_system(path).time_unit == "min" and load_system(path).modes[0].A == pytest.approx(np.exp(-0.1))
    for plant in ({"A": 0.5, "B": 1.0}, {"num": 1.0, "den": [1, -0.5], "continuous": 0}):
        savemat(path, plant | lags)
        with pytest.warns(DesignWarning, match="gain, time_constant"):
            assert load_system(path).modes[0].A == pytest.approx(0.5)


def test_the_unit_of_time_reaches_logs_runs_plots_saved_designs_and_c(file, tmp_path):
    load(SAMPLES / "transfer_functions.toml").save(tmp_path / "design.npz")
    mpc = load(tmp_path / "design.npz")
    for heading, gap in (("time [min]", 0.5), ("time", 0.5), ("time [s]", 30)):
        log = file(f"{heading}, mode\n" + "".join(f"{gap * step}, low flow\n" for step in range(6)), "log.csv")
        assert SwitchingSignal.from_csv(mpc, log) == [0] * 6
    log = file("time,mode\n06:00,low flow\n07:15,high flow", "log.csv")
    assert SwitchingSignal.from_csv(mpc, log).intervals == [(0, 150), (1, 40)]
    with pytest.raises(ModelError, match="time_unit"):
        SwitchingSignal.from_csv(mpc, file("time [s],mode\n0,0\n0.5,0\n1,0\n", "log.csv"))
    run = mpc.simulate(None, [0] * 6, reference=75, load=1)
    run.to_csv(tmp_path / "run.csv")
    heading = (tmp_path / "run.csv").read_text(encoding="utf-8-sig")
    assert heading.startswith("step,time [min],mode") and "load inlet cooling [K]" in heading
    assert SwitchingSignal.from_csv(mpc, tmp_path / "run.csv") == [0] * 6
    assert run.plot()[-1].get_xlabel() == "time [min]"
    assert "mpc_SAMPLING_TIME 30" in mpc.to_c(tmp_path)[0].read_text()


def test_a_log_may_list_the_switches_alone(file):
    system = SwitchedSystem([Mode(0.5, 1, name=name, dt=5) for name in "ab"], dwell=24)

    def stays(text, **options):
        return SwitchingSignal.from_csv(system, file(text, "log.csv"), **options).intervals

    events = "time [s],mode\n0,a\n600,b\n1500,a\n"
    assert stays(events) == stays("time (min);mode\n2;a\n12;b\n27;a") == [(0, 120), (1, 180), (0, 24)]
    assert stays(events + "2000,a\n") == stays(events, steps=400) == [(0, 120), (1, 180), (0, 100)]
    assert stays(events, steps=130) == [(0, 120), (1, 10)]
    assert stays("time,mode\n0,a\n600,b\n900,b\n1500,a") == stays(events)
    assert stays("step,mode\n0,b\n30,a") == [(1, 30), (0, 24)]
    assert stays("time,mode\n08:00:00,a\n08:10:01,b") == [(0, 121), (1, 24)]
    with pytest.raises(ModelError, match="line 3: an event needs a number"):
        stays(events.replace("600", "n/a"))
    with pytest.raises(DwellTimeError):
        stays("time,mode\n0,a\n600,b\n650,a")
    with pytest.raises(ModelError, match="line 5: each event must come"):
        stays(events + "1400,b\n")
    with pytest.raises(ModelError, match="longer than the limit"):
        stays("time,mode\n0,a\n1e12,b")


def test_check_gives_one_verdict_first_and_the_search_only_when_asked():
    sample = SAMPLES / "transfer_functions.toml"
    shown = check(sample).stdout
    assert shown.startswith("Verdict: usable, but not certified.") and "from 0 to 100" in shown
    assert "conditions hold" not in shown and "Candidates" not in shown
    assert "Candidates" in check(sample, "--candidates").stdout
    assert check(SAMPLES / "plant.toml").stdout.startswith("Verdict: certified.")


def test_a_slip_in_all_modes_is_reported_once(file):
    result = check(file(f"{CART}u_max = 1\nC = [[1, 0]]\nnoise = 0.001\ndwell = 2\n[[modes]]\n[[modes]]"), "--json")
    assert len(json.loads(result.stdout)["warnings"]) == 1


@pytest.mark.slow
def test_the_sample_with_sensors_is_certified_and_reaches_its_reference():
    mpc = load(SAMPLES / "sensors.toml")
    run = mpc.simulate([-1, 0], [1] * 300, reference=[1, 0], load=0.8)
    assert isinstance(mpc, OutputFeedbackMPC) and mpc.certified and mpc.verify().ok
    assert run.x[-1, 0] == pytest.approx(1, abs=0.01)


def test_a_log_in_days_is_held_against_dt_only_if_the_plant_states_its_unit(file):
    log, mode = file("time [d],mode\n0,a\n1,a\n2,a\n", "log.csv"), Mode(0.5, 1, name="a", dt=1)
    with pytest.warns(DesignWarning, match="rate is not checked"):
        assert SwitchingSignal.from_csv(SwitchedSystem([mode]), log) == [0] * 3
    assert SwitchingSignal.from_csv(SwitchedSystem([mode], time_unit="d"), log) == [0] * 3
    with pytest.raises(ModelError, match="a row every"):
        SwitchingSignal.from_csv(SwitchedSystem([mode], time_unit="h"), log)
