import ast
import csv

import numpy as np
import pytest
from click.testing import CliRunner

import switchmpc
from support import ROOT, assert_keeps_limits, worst_breach
from switchmpc_demos import cart, catalogue
from switchmpc_demos.applications import building, lane_keeping, outages, quadcopter, turbofan, walker
from switchmpc_demos.command.main import main
from switchmpc_demos.paper import table3

pytestmark = pytest.mark.slow


def demo(*words):
    result = CliRunner().invoke(main, ["demo", *map(str, words)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def test_the_list_names_every_demo():
    assert [line.split()[0] for line in demo("list").splitlines()] == [*catalogue.NAMES, "all"]


def test_the_whole_paper_and_its_page_in_the_docs(tmp_path):
    demo("all", "--out", tmp_path)
    assert sorted(path.name[:5] for path in tmp_path.glob("*.png")) == [f"fig{number:02}" for number in range(1, 13)]
    assert len(list(tmp_path.glob("table?.md"))) == len(list(tmp_path.glob("table?.csv"))) == 6
    claims = list(csv.DictReader((tmp_path / "claims.csv").read_text().splitlines()))
    assert all(row["what we found"] for row in claims if row["agrees"] == "no")
    page = (ROOT / "docs" / "claims.md").read_text(encoding="utf-8")
    for line in (tmp_path / "claims.md").read_text().splitlines():
        if line.startswith("|") and "Table 3" not in line and "online time" not in line:
            claim, printed, _, agrees, _ = line[2:-2].split(" | ")
            assert any(
                row.startswith(f"| {claim} | {printed} |") and f"| {agrees} |" in row for row in page.splitlines()
            ), line


def test_a_design_past_the_time_limit_is_reported_as_nc(tmp_path):
    assert demo("table3", "--out", tmp_path, "--time-limit", 1e-9).count("NC (1e-09 s)") == 3 * len(table3.METHODS)


@pytest.mark.parametrize(
    ("name", "options", "file", "text"),
    [
        ("quickstart", ["--solver", "quadprog"], "quickstart_sets.png", "39.4145"),
        ("fig06", ["--format", "pdf"], "fig06_runs_from_mode_1.pdf", "Wrote"),
        ("compare", ["--format", "svg"], "compare.svg", "MinMaxMPC"),
        ("turbofan", [], "turbofan.png", "plain MPC is infeasible"),
        ("lane-keeping", [], "lane_keeping.png", "Our own choices"),
        ("wrong-model", [], "wrong_model.png", "240.6107"),
        ("outages", [], "outages.png", "plain MPC"),
        ("walker", [], "walker.png", "plain MPC"),
        pytest.param("building", [], "building.png", "kWh", marks=pytest.mark.slow),
    ],
)
def test_other_demos(tmp_path, name, options, file, text):
    assert text in demo(name, "--out", tmp_path, *options)
    assert (tmp_path / file).stat().st_size > 10_000


def test_the_turbofan_follows_its_trims():
    mpc = turbofan.controller()
    assert mpc.verify().ok and mpc.stress().ok
    run = mpc.simulate(turbofan.POINTS[0][3], [0] * 12 + [1] * 12 + [2] * 100)
    assert worst_breach(run) < 1e-6
    assert [*run.x[-1], *run.u[-1]] == pytest.approx([*turbofan.POINTS[2][3], *turbofan.POINTS[2][4]], rel=1e-4)


def test_the_quadcopter_makes_each_way_point_in_the_wind_and_its_thrusts_do_not_chatter():
    run = quadcopter.delivery(mpc := quadcopter.controller())
    assert mpc.stress(1, steps=4, random_runs=0, max_starts=1, references=False).ok
    ends = np.cumsum([steps for _, steps, _ in quadcopter.WAY_POINTS])
    assert run.x[ends, :3] == pytest.approx(np.array([place for place, *_ in quadcopter.WAY_POINTS]), abs=0.25)
    assert worst_breach(run) < 1e-6
    changes = np.diff(run.u, axis=0)
    turns = (changes[1:] * changes[:-1] < 0) & (np.minimum(np.abs(changes[1:]), np.abs(changes[:-1])) > 0.2)
    # A new way point calls for one doublet, which tilts the craft and stops it turning.
    turns[ends[:-1] - 1] = False
    assert not (turns[2:] & turns[1:-1] & turns[:-2]).any()


def test_lane_keeping():
    mpc = lane_keeping.controller()
    assert mpc.verify().ok and mpc.stress(max_starts=4).ok
    start, mass = lane_keeping.START, lane_keeping.MASSES[1]
    run, (states, _) = lane_keeping.our_run(mpc, start, mass), lane_keeping.plain_run(mpc.system, start, mass)
    assert start in mpc.domain(run.modes[0]) and states[:, 0].max() > 1.001 * lane_keeping.STATE_LIMITS[0]
    assert_keeps_limits(run)
    assert (np.abs(run.x[-1]) < 0.01 * np.abs(run.x).max(axis=0)).all()


def test_plain_mpc_loses_the_pendulum_and_the_walker_and_ours_does_not():
    angles, sways = outages.runs(), walker.runs()[1]
    assert angles["switchmpc"][:, 0].max() < outages.MOST_ANGLE < angles["plain MPC"][:, 0].max()
    assert np.abs(sways["switchmpc"][0][:, 0]).max() < walker.MOST_SWAY < np.abs(sways["plain MPC"][0][:, 0]).max()


@pytest.mark.slow
def test_the_building_stays_comfortable_on_less_energy_with_what_is_known_ahead():
    blind, ahead = building.runs().values()
    assert max(worst_breach(blind), worst_breach(ahead)) < 1e-6 and ahead.u.sum() < 0.9 * blind.u.sum()


def imports(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((alias.name, []) for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield node.module, [alias.name for alias in node.names]


def test_imports_run_downward_and_demos_use_the_public_names():
    assert not any(module.split(".")[0] in ("switchmpc", "switchmpc_demos") for module, _ in imports("solvers"))
    assert not any(module.startswith("switchmpc_demos") for module, _ in imports("toolbox"))
    for module, names in imports("demos"):
        assert not module.startswith(("switchmpc.", "switchmpc_solvers."))
        assert module != "switchmpc" or set(names) <= {*switchmpc.__all__, "__version__"}


def test_the_cart_stays_on_its_track_where_plain_mpc_does_not():
    farthest = {name: states[:, 0].max() for name, states in cart.runs().items()}
    assert farthest["switchmpc"] <= cart.TRACK_END < 1.2 * cart.TRACK_END < farthest["plain MPC"]


def test_the_page_on_tuning_has_the_demo_s_figures(tmp_path):
    demo("tuning", "--out", tmp_path)
    page, tables = (ROOT / "docs" / "tuning.md").read_text(encoding="utf-8"), list(tmp_path.glob("*.md"))
    assert len(tables) == 5 and all(table.read_text() in page for table in tables)
