import json
import shutil

import numpy as np
import pytest
from click.testing import CliRunner

from support import DATA
from switchmpc_demos.command.main import main


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(DATA / "two_mode.toml", "plant.toml")
    return lambda line: CliRunner().invoke(main, line.split(), catch_exceptions=False)


def test_from_a_file_to_a_plot(run, tmp_path):
    check = run("check plant.toml")
    assert check.exit_code == 0
    assert all(text in check.stdout for text in ("montée", "Höhe [m]", "45.3763", "conditions hold"))
    assert run("design plant.toml -o designs/mine.npz").exit_code == 0
    (tmp_path / "log.csv").write_text("mode\n" + "1\n1\n2\n2\n" * 5)
    result = json.loads(run("simulate designs/mine.npz --x0 3,-2 --signal log.csv --out here --json").stdout)
    assert result["cost"] == pytest.approx(68.263316)
    assert sorted(path.name for path in (tmp_path / "here").iterdir()) == ["phase.png", "run.csv", "run.png"]


def test_the_true_gain_may_be_wrong(run, tmp_path):
    (tmp_path / "lag.toml").write_text("x_max = 5\nu_max = 1\ngain_error = 0.2\n[[modes]]\nA = 1\nB = 1\n")
    for gain in (0.8, 1.2):
        result = json.loads(run(f"simulate lag.toml --x0 4 --steps 1 --gain {gain} --json").stdout)
        assert result["final_state"] == pytest.approx([4 - gain])
    assert "--gain must be 1 numbers" in run("simulate lag.toml --x0 4 --gain 1,2").output


@pytest.mark.parametrize("start", ["-3,2", "-3 2", "[-3, 2]", "[-3;2]"])
def test_ways_to_type_the_start(run, tmp_path, start):
    result = json.loads(run(f"simulate plant.toml --x0 {start} --steps 3 --start montée --json").stdout)
    assert result["modes"][0] == 1
    assert "-3.0,2.0" in (tmp_path / "out" / "run.csv").read_text(encoding="utf-8")


def test_a_failed_certificate_gives_a_failing_status(run, tmp_path):
    text = (tmp_path / "plant.toml").read_text(encoding="utf-8")
    text = text.replace("n_min = 5\nn_max = 7", 'n_min = 2\nn_max = 4\nterminal = "dwell-time"')
    (tmp_path / "plant.toml").write_text(text, encoding="utf-8")
    check = run("check plant.toml --json")
    report = json.loads(check.stdout)
    assert (check.exit_code, report["ok"], len(report["warnings"])) == (1, False, 1)
    assert any(condition["witness"] for condition in report["certificate"]["conditions"])
    assert run("design plant.toml -o d.npz").exit_code == 1 and not (tmp_path / "d.npz").exists()
    assert run("design plant.toml -o d.npz --force").exit_code == 0
    (tmp_path / "log.csv").write_text("montée\n" * 9, encoding="utf-8")
    failed = run("simulate d.npz --x0 -3.08,1.46 --signal log.csv")
    assert failed.exit_code == 1 and "at step 3" in failed.stderr
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["failed_run.csv"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("check gone.toml", "no such file"),
        ("check .", "cannot be read"),
        ("design plant.toml -o plant.toml", "overwrite"),
        ("design plant.toml -o plant.toml/d.npz", "plant.toml"),
        ("simulate plant.toml --x0 1", "2 numbers"),
        ("simulate plant.toml --x0 1,5 2,5", "decimal points"),
        ("simulate plant.toml --x0 nan,0", "NaN"),
        ("simulate plant.toml --x0 5,5", "outside the domain"),
        ("simulate plant.toml --x0 0,0 --signal gone.csv", "no such file"),
        ("simulate plant.toml --x0 0,0 --signal plant.toml", "plant.toml"),
        ("simulate plant.toml --x0 0,0 --start 7", "unknown mode"),
        ("simulate plant.toml --x0 0,0 --steps 99999999999", "limit"),
        ("simulate plant.toml --x0 0,0 --solver nope", "unknown solver"),
        ("demo quickstrat", "did you mean 'quickstart'"),
        ("demo quickstart --solver nope", "unknown solver"),
        ("demo quickstart --out plant.toml", "is a file"),
    ],
)
def test_bad_input_gives_a_message_and_no_traceback(run, line, message):
    result = run(line)
    assert result.exit_code != 0
    assert message in result.stderr


def test_errors_and_solvers_as_json(run):
    assert json.loads(run("check gone.toml --json").stdout)["error"]["type"] == "ModelError"
    assert {"daqp", "quadprog", "clarabel"} <= set(json.loads(run("solvers --json").stdout)["solvers"])
    assert "daqp (default)" in run("solvers").stdout


@pytest.mark.slow
def test_the_benchmark_runs(run):
    report = json.loads(run("bench --quick --json").stdout)
    assert {"step, constraints active", "bare call", "CVXPY"} <= {row["what"] for row in report["steps"]}
    assert [row["verified"] for row in report["exact"]] == [2, 2]
    assert report["implicit"][0]["stress"] == "clean"
    assert np.isfinite(report["length"][0]["time [s]"])


def test_the_benchmarks_peer_computes_the_same_set():
    from switchmpc import Polyhedron
    from switchmpc_demos.benchmarks.plain_polytope import switching_set

    assert Polyhedron(*switching_set("two_mode")[1:]).volume == pytest.approx(39.4145, rel=1e-4)
