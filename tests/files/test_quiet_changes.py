"""No reader drops a row, takes a stray variable or skips a check without saying so."""

import os
import struct
import tracemalloc
import warnings
import zlib

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import sparse
from scipy.io import loadmat, savemat
from test_matlab import FORMS, cell

from support import ROOT, hoist, scalar_mode
from switchmpc import (
    DesignWarning,
    MaximalDomainMPC,
    ModelError,
    SwitchedSystem,
    SwitchingSignal,
    Table,
    limits,
    load,
    load_system,
)
from switchmpc_demos.command.main import main

CART = load_system(ROOT / "docs" / "examples" / "plant.toml")
WORKSPACE = FORMS["cells"] | {"x_max": 5, "dwell": 2}
STEPS = ["empty"] * 5 + ["loaded"] * 5


@pytest.fixture
def read(tmp_path):
    def from_lines(*lines):
        (tmp_path / "log.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
        return SwitchingSignal.from_csv(CART, tmp_path / "log.csv")

    return from_lines


def timed(heading, spacing):
    return [f"{heading},mode", *(f"{step * spacing:.10g},{mode}" for step, mode in enumerate(STEPS))]


@pytest.mark.parametrize(
    "stray",
    [
        {"r": 7.0},
        {"q": [3.0, 4.0]},
        {"f": 50.0},
        {"f": [[1.0], [2.0]]},
        {"x": np.ones((2, 30))},
        {"X": np.ones((2, 30))},
        {"u": np.ones(9), "w": 0.1, "y": np.ones(4), "d": 2.0, "D": np.ones((3, 3)), "C": "text"},
        {"model": "cart", "mode": 1.0, "x_mean": 0.2, "controller": "mine"},
        {"big": sparse.eye(10_000, format="csc")},
    ],
    ids=lambda stray: ",".join(stray),
)
def test_leftovers_in_a_workspace_are_passed_over(tmp_path, stray):
    savemat(tmp_path / "plant.mat", WORKSPACE | stray, do_compression=True)
    with pytest.warns(DesignWarning, match="not used") as caught:
        mode = load_system(tmp_path / "plant.mat").modes[0]
    assert all(name in str(caught[0].message) for name in stray)
    assert (mode.Q.tolist(), mode.R.tolist(), mode.f.tolist()) == ([[1, 0], [0, 1]], [[1]], [0, 0])


def test_a_real_plant_through_a_mat_file(tmp_path):
    plant = {"A": cell(*[np.array([[0.0, 1], [0, 0]])] * 2), "B": cell([[0.0], [1]], [[0], [2 / 3]]), "dwell": 5}
    plant |= {"continuous": True, "dt": 0.1, "x_min": [0, -np.inf], "x_max": [10, 3], "u_min": 0, "u_max": 18}
    plant |= {"du_max": 3, "R_rate": 0.1, "scenario": {"x0": [1, 0], "reference": [9, 0], "steps": 30}}
    for f in ([0, -9.81], cell([0, -9.81], [0, -9.81])):
        savemat(tmp_path / "plant.mat", plant | {"f": f})
        mpc = load(tmp_path / "plant.mat")
        assert mpc.system.modes[1].f == pytest.approx(hoist().modes[1].f)
        assert (mpc.scenario["steps"], mpc.system.modes[1].dU.volume) == pytest.approx((30, 6))


def test_a_plain_f_is_decided_once_all_limits_are_known(tmp_path):
    bare = {key: value for key, value in FORMS["cells"].items() if key in ("A", "B")}
    savemat(tmp_path / "plant.mat", bare | {"f": [0, -0.5]})
    (tmp_path / "plant.toml").write_text('matrices = "plant.mat"\nx_max = 5\nu_max = 1\ndwell = 2\n')
    for path, keys in (("plant.toml", {}), ("plant.mat", {"x_max": 5, "u_max": 1, "dwell": 2})):
        with pytest.warns(DesignWarning, match="not used: f"):
            assert not load_system(tmp_path / path, **keys).modes[0].f.any()
    assert load_system(tmp_path / "plant.mat", u_max=1, dwell=2).modes[0].f.tolist() == [0, -0.5]
    savemat(tmp_path / "plant.mat", bare | {"f": cell([], [0, -0.5])})
    assert [mode.f.tolist() for mode in load_system(tmp_path / "plant.toml").modes] == [[0, 0], [0, -0.5]]


def test_check_shows_the_weights_and_the_coverage(tmp_path):
    savemat(tmp_path / "plant.mat", WORKSPACE | {"Q": sparse.diags([2.0, 3.0], format="csc"), "R": 7})
    shown = CliRunner().invoke(main, ["check", str(tmp_path / "plant.mat"), "--candidates"]).stdout
    assert all(text in shown for text in ("[2, 3]  [7]", "Candidates", "taken", "Coverage", "99."))


def test_a_matrix_of_letters_as_octave_writes_it(tmp_path):
    savemat(tmp_path / "plant.mat", WORKSPACE)
    parts = struct.pack("<8I", 6, 8, 4, 0, 5, 8, 2, 2) + struct.pack("<II16s", 1, 11, b"state_names")
    parts += struct.pack("<HH4s", 16, 4, b"xx12")
    packed = zlib.compress(struct.pack("<II", 14, len(parts) + 4) + parts)
    with open(tmp_path / "plant.mat", "ab") as file:
        file.write(struct.pack("<II", 15, len(packed)) + packed)
    assert load_system(tmp_path / "plant.mat").state_names == ("x1", "x2")


def test_names_go_out_in_a_form_that_octave_reads_whole(tmp_path):
    names = ["Rückwärts", "Δp", "😀"]
    MaximalDomainMPC(SwitchedSystem([scalar_mode(0.5, name=name) for name in names], 2)).to_mat(tmp_path / "sets.mat")
    assert loadmat(tmp_path / "sets.mat", simplify_cells=True)["mode_names"].tolist() == names
    assert "Rückwärts".encode("utf-16-le") in (tmp_path / "sets.mat").read_bytes()


def test_an_unknown_first_mode_is_no_title(read):
    with pytest.raises(ModelError, match="line 1: unknown mode 'idle'"):
        read(*["idle"] * 5, *STEPS)
    with pytest.warns(DesignWarning, match="'idle', is no mode"):
        assert len(read("idle", *STEPS)) == 10
    with pytest.warns(DesignWarning, match="line 12 of the log has no mode"):
        assert len(read(*timed("time", 0.1), "1.0,")) == 10


@pytest.mark.parametrize(
    ("heading", "unit"),
    [
        *((heading, 1) for heading in ("time", "t", "time_s", "Time (sec)", "T [s]", "time/s", "seconds", "timestamp")),
        *((heading, 1e-3) for heading in ("time_ms", "t [ms]", "Time in ms", "elapsed_ms", "millis", "timestamp")),
        ("time [µs]", 1e-6),
        ("time (min)", 60),
    ],
)
def test_the_logs_rate_is_checked_in_any_spelling_and_unit(read, heading, unit):
    assert len(read(*timed(heading, 0.1 / unit))) == 10
    for spacing, rate in ((0.01, "100 Hz"), (0.08, "12.5 Hz")):
        with pytest.raises(ModelError, match=f"{rate}.*10 Hz"):
            read(*timed(heading, spacing / unit))


def test_odd_times_do_not_switch_the_check_off(read):
    lines = timed("time", 0.01)
    lines[3] = ",empty"
    with pytest.raises(ModelError, match="100 Hz"):
        read(*lines)
    with pytest.raises(ModelError, match=r"\(1 Hz"):
        read("time,mode", *(f"12:00:0{step},{mode}" for step, mode in enumerate(STEPS)))
    with pytest.warns(DesignWarning, match="not checked"):
        read(*timed("time [ticks]", 3))
    jittery = [f"{0.1 * step + 0.01 * (-1) ** step},{mode}" for step, mode in enumerate(STEPS)]
    assert len(read("time,mode", *jittery)) == 10


@pytest.mark.parametrize("heading", ["T", "T [K]", "T_min", "Ts"])
def test_a_temperature_is_no_clock(read, heading):
    assert len(read(f"mode,{heading}", *(f"{mode},{20 + step % 3}" for step, mode in enumerate(STEPS)))) == 10


@pytest.mark.parametrize("names", [("T", "t"), ("mode", "time"), ("step", "k"), ("a;b;c;d;e;f;g;mode", "two\nlines")])
def test_every_run_reads_back(tmp_path, names):
    mpc = MaximalDomainMPC(SwitchedSystem(CART.modes, 5, state_names=names, input_names=["sample"]))
    mpc.simulate([1, 0], STEPS, reference=[0.5, 0]).to_csv(tmp_path / "run.csv")
    assert SwitchingSignal.from_csv(mpc, tmp_path / "run.csv") == [0] * 5 + [1] * 5


def test_long_logs(read, tmp_path, monkeypatch):
    (tmp_path / "long.csv").write_text("time,mode\n" + "".join(f"{step / 10},empty\n" for step in range(100_000)))
    tracemalloc.start()
    assert len(SwitchingSignal.from_csv(CART, tmp_path / "long.csv")) == 100_000
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 80e6  # most of it is the buffer for the largest log that is allowed
    monkeypatch.setattr(limits, "STEPS", 10)
    assert len(read("mode", *STEPS, "", "")) == len(read(*STEPS)) == 10
    monkeypatch.setattr("switchmpc.files.mode_log._Column.add", lambda *_: pytest.fail("the log was read"))
    for heading in (["mode"], []):
        with pytest.raises(ModelError, match="longer than the limit"):
            read(*heading, *STEPS, "loaded")


def test_a_read_only_file_is_left_alone(tmp_path):
    (tmp_path / "design.npz").write_text("mine")
    os.chmod(tmp_path / "design.npz", 0o444)
    result = CliRunner().invoke(
        main, ["design", str(ROOT / "docs/examples/plant.toml"), "-o", str(tmp_path / "design.npz")]
    )
    assert result.exit_code == 1 and "read-only" in result.output
    assert (tmp_path / "design.npz").read_text() == "mine"


def test_names_stay_text_in_markdown():
    assert r"| \~\~x\~\~ | \&amp; |" in Table([["a", "b"], ["~~x~~", "&amp;"]]).to_markdown()


def test_reading_a_mat_file_leaves_the_warning_filters_alone(tmp_path, monkeypatch):
    savemat(tmp_path / "plant.mat", WORKSPACE)
    monkeypatch.setattr(warnings, "simplefilter", lambda *_: pytest.fail("a filter was set"))
    assert load_system(tmp_path / "plant.mat").dwell == (2, 2)
