"""The paper's algorithms against reference values."""

import warnings

import numpy as np
import pytest

from support import PAPER, REFERENCE, assert_keeps_limits, autonomous, computed, design, plant, scalar_mode
from switchmpc import (
    DesignError,
    DesignWarning,
    InfeasibleError,
    ModelError,
    ShortHorizonMPC,
    StageDwellMPC,
    SwitchedSystem,
    TimeLimitError,
    VariableHorizonMPC,
    time_limit,
)
from switchmpc_demos.paper import printed
from switchmpc_demos.paper.tables import schedule
from switchmpc_demos.plants import two_mode


def near(expected):
    return pytest.approx(expected, rel=1e-3)


def volumes(sets_of, system):
    return [sets_of(mode).volume for mode in range(len(system.modes))]


@pytest.mark.parametrize("name", PAPER)
@pytest.mark.parametrize("terminal", ["invariant", "dwell-time"])
def test_volumes(name, terminal):
    system, expected = plant(name), computed(name)[f"terminal_{terminal.replace('-', '_')}"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DesignWarning)
        mpc = VariableHorizonMPC(system, 5, 7, terminal=terminal)
    assert mpc.switching_set.volume == near(expected["switching_set"])
    assert volumes(mpc.domain, system) == near(expected["domains"])
    assert system.terminal_set().volume == near(computed(name)["terminal_dwell_time"]["terminal_set"])


@pytest.mark.parametrize("name", PAPER)
def test_switch_rci_sets_and_limits(name):
    assert [limit.volume for limit in plant(name).safe_limit()] == near(computed(name)["safe_limit"])
    assert volumes(design("switch-rci", name).safe_set, plant(name)) == near(computed(name)["switch_rci_sets"])


def test_the_reference_run():
    run, expected = design("variable-horizon").simulate([3, -2], [0, 0, 1, 1] * 5), computed("two_mode")["run"]
    assert run.u[:8, 0] == pytest.approx(expected["first_inputs"], abs=1e-6)
    assert run.cost == pytest.approx(expected["sum_of_stage_costs"], abs=1e-5)
    assert (run.x.shape, run.u.shape, run.modes.shape) == ((21, 2), (20, 1), (20,))


@pytest.mark.parametrize("table", [1, 4, 5])
def test_schedules_cell_for_cell(table):
    assert schedule(table).columns == printed.SCHEDULES[table]


def test_the_schedule_prints_as_table_1():
    assert [line.split() for line in str(schedule(1)).splitlines()[1:4]] == [
        ["Horizon", "5", "4", "3", "2"],
        ["Step", "1", "X", "X", "Theta", "Theta"],
        ["Step", "2", "X", "Theta", "Theta", "T"],
    ]


def test_a_longer_first_interval():
    system, expected = plant("two_mode"), computed("two_mode")
    mpc = ShortHorizonMPC(system, 5, 7, first_dwell=[6, 5], terminal="dwell-time")
    assert volumes(mpc.domain, system) == near(expected["terminal_dwell_time"]["domains_with_first_dwell_6_5"])
    assert (mpc.dwell_time(0), mpc.dwell_time(0, switches=1)) == (6, 2)
    assert mpc.schedule(0, switches=1) == design("variable-horizon").schedule(0)


def test_a_short_horizon_keeps_the_domain_of_the_long_one():
    short = ShortHorizonMPC(plant("two_mode"), 1, 1, n_star=7, n_star_min=5)
    assert short.domain(1) == design("variable-horizon").domain(1)
    assert len(short.evaluate([3, -2], 0).inputs) == 1


def test_stage_dwell_times():
    system, paper = plant("two_mode"), printed.STAGE_DWELL["two_mode"]
    assert list(design("stage-dwell").stage_dwell) == [*paper[:6], (2, 2), (2, 2)]
    strict = StageDwellMPC(system, terminal_shortcut=False)
    assert list(strict.stage_dwell) == paper
    assert strict.verify().ok
    longer = StageDwellMPC(system, horizon=7)
    assert longer.stage_dwell[0] == (6, 5)
    assert volumes(longer.domain, system) == near(computed("two_mode")["fixed_horizon_7_domains"])


@pytest.mark.slow
@pytest.mark.parametrize("case", REFERENCE["counterexamples"])
def test_counterexamples_to_the_papers_terminal_set(case):
    arguments, signal = (plant(case["plant"]), case["n_min"], case["n_max"]), [case["mode"]] * 40
    with pytest.warns(DesignWarning, match=f"not assured in.*mode {case['mode']}") as caught:
        papers = VariableHorizonMPC(*arguments, terminal="dwell-time")
    assert caught[0].filename == __file__
    assert case["x0"] in papers.domain(case["mode"])
    with pytest.raises(InfeasibleError) as failure:
        papers.simulate(case["x0"], signal)
    assert (failure.value.step, len(failure.value.run)) == (3, 3)
    assert "T is not invariant" in papers.verify().failures[0].name
    report = papers.stress()
    assert report.infeasible_steps == len(report.failures) > 0
    with pytest.raises(InfeasibleError):
        papers.simulate(report.failures[0].run.x[0], report.failures[0].signal)

    run = VariableHorizonMPC(*arguments).simulate(case["x0"], signal)
    assert_keeps_limits(run)
    assert np.abs(run.x[-1]).max() < 1e-6


def test_a_round_switching_set_ends_valid():
    mpc = VariableHorizonMPC(plant("three_state"), 5, 7, contraction=0.7)
    assert mpc.switching_set.volume == pytest.approx(407, rel=0.01)
    assert mpc.verify().ok


def test_a_facet_limit_simplifies_from_inside_or_refuses():
    coarse = VariableHorizonMPC(plant("three_state"), 5, 7, max_facets=100)
    assert coarse.switching_set <= design("variable-horizon", "three_state").switching_set
    assert len(coarse.switching_set.b) <= 100
    assert coarse.verify().ok
    with pytest.raises(DesignError, match="limit of 8 facets"):
        VariableHorizonMPC(plant("three_state"), 5, 7, max_facets=8)


def test_a_collapse_says_what_to_change():
    system = autonomous(REFERENCE["minimal_dwell"][1]["A"], dwell=2)
    with pytest.raises(DesignError, match=r"collapses.*horizon range"):
        VariableHorizonMPC(system, 5, 7)
    with pytest.raises(DesignError, match="not stable under the dwell times"):
        system.terminal_set()
    with pytest.raises(DesignError, match="no controller can"):
        system.safe_limit()


def test_a_dwell_time_below_the_norm_test_is_left_to_the_design():
    assert VariableHorizonMPC(two_mode((1, 2)), 5, [6, 7]).verify().ok


def test_one_mode_gives_plain_mpc():
    mode = scalar_mode(2)
    assert VariableHorizonMPC(SwitchedSystem([mode]), 4, 4).domain(0) == mode.pre(mode.lqr_set(), 4)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"n_max": [7, 5]}, "mode 1: the horizon range .* is 0"),
        ({"n_max": [8, 7]}, "mode 0: the horizon range .* is 3.*dwell time, 2"),
        ({"n_max": 4}, "negative"),
        ({"n_min": 0}, "n_min must be at least 1"),
        ({"n_max": 10**9}, "limit of 500"),
        ({"contraction": 1}, r"contraction.*\(0, 1\)"),
        ({"contraction": np.nan}, "contraction"),
        ({"terminal": "lqr"}, "terminal must be one of"),
        ({"solver": "cplexx"}, "unknown solver"),
        ({"system": None}, "SwitchedSystem"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ModelError, match=message):
        VariableHorizonMPC(**{"system": plant("two_mode"), "n_min": 5, "n_max": 7} | settings)


def test_the_time_limit_stops_a_design():
    with pytest.raises(TimeLimitError), time_limit(1e-9):
        VariableHorizonMPC(plant("three_state"), 5, 7)
