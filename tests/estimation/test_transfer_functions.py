"""Plants that are given as transfer functions with dead times."""

import json
import tomllib
from functools import cache

import control
import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal as scipy_signal
from scipy.io import savemat
from test_matlab import FORMS, cell

from switchmpc import (
    ClosedLoop,
    DesignWarning,
    MaximalDomainMPC,
    Mode,
    ModelError,
    OutputFeedbackMPC,
    SwitchedSystem,
    load,
    load_system,
)
from switchmpc.model.system import plant_of
from switchmpc.simulation.loop import Trial, World
from switchmpc_demos.command.main import main
from switchmpc_demos.process import FILES

tf = Mode.from_transfer_function


@cache
def process(name):
    return load(FILES[name])


def step_response(*modes, steps=25):
    """Of the last mode, to its first input."""
    plant = plant_of(SwitchedSystem(modes, 5))
    inputs, xs = np.eye(modes[0].B.shape[1]), [np.zeros(len(plant.states.names))]
    following = World(plant).dynamics(0 * inputs[0], Trial(xs[0], []))
    for step in range(steps):
        xs.append(following(step, xs[-1], inputs[0], len(modes) - 1))
    return plant.shown(np.array(xs))


def true_response(num, den, dead_time, dt, steps=25):
    A, B, C, D = scipy_signal.tf2ss(num, den)
    times = dt * np.arange(steps + 1) - dead_time
    held = [scipy_signal.cont2discrete((A, B, C, D), time)[1] if time > 1e-9 else None for time in times]
    return [0.0 if each is None else (C @ each + D).item() for each in held]


@given(
    st.floats(0, 6),
    st.sampled_from([([2], [10, 1]), ([-3, 1], [2, 1, 1]), ([1], [4, 1, 0]), ([1, 2, 0.5], [3, 4, 3, 1])]),
)
def test_any_dead_time_is_sampled_exactly_also_beside_a_mode_of_another_order(dead_time, function):
    modes = tf([1], [5, 2, 1], 0.7), tf(*function, 0.7, dead_time=dead_time)
    assert step_response(*modes)[:, 0] == pytest.approx(true_response(*function, dead_time, 0.7), abs=1e-6)


def test_direct_gains_sampled_functions_and_objects():
    assert step_response(tf([2, 1], [1, 1], 1, dead_time=2.5))[:, 0] == pytest.approx(
        true_response([2, 1], [1, 1], 2.5, 1)
    )
    sampled = control.tf([0.3, 0.1], [1, -1.2, 0.5, 0, 0], 0.5)
    assert step_response(tf(sampled))[:, 0] == pytest.approx(control.step_response(sampled, 12.5).outputs)
    expected = true_response([2], [10, 1], 0, 1)
    for model in (control.tf([2], [10, 1]), scipy_signal.lti([2], [10, 1]), scipy_signal.lti([], [-0.1], 0.2)):
        assert step_response(tf(model, dt=1))[:, 0] == pytest.approx(expected)
    table = control.tf([[[2], [1]], [[0], [3]]], [[[10, 1], [1, 1]], [[1], [2, 1]]])
    assert step_response(tf(table, dt=1)) == pytest.approx(np.column_stack([expected, np.zeros(26)]))


def test_integrators_from_several_inputs_share_their_state():
    level = tf([[[1], [-0.5]]], [[[1, 0], [2, 1, 0]]], 0.5, dead_time=[[0, 1]], U=None, R=0.1, R_rate=0.1)
    run = OutputFeedbackMPC(SwitchedSystem([level])).simulate(None, [0] * 200, reference=1, load=[0.1, 0])
    assert run.x[-1] == pytest.approx([1], abs=1e-3)


def changed(name, folder, change):
    problem = tomllib.loads(FILES[name].read_text())
    change(problem)
    (folder / "changed.json").write_text(json.dumps(problem).replace("-Infinity", "null").replace("Infinity", "null"))
    return folder / "changed.json"


@pytest.mark.parametrize(("name", "push"), [("long_delay", [0.3]), ("mixing_tank", [0, -20]), ("wood_berry", [-0.25])])
@pytest.mark.parametrize("factor", [0.85, 1.15])
def test_wrong_gains_and_a_load_leave_no_offset(name, push, factor, tmp_path):
    def scale(problem):
        for mode in problem["modes"]:
            mode["num"] = (factor * np.array(mode["num"])).tolist()

    mpc, truth = process(name), load_system(changed(name, tmp_path, scale))
    case, mode = mpc.scenario, mpc.system.modes[0]
    wish = {
        "output_reference": case["output_reference"],
        "last_input": case["u0"],
        "load": np.outer(np.arange(260) >= 60, push),
    }
    run = ClosedLoop(mpc, truth).simulate(None, [0] * 260, **wish)
    first, last = (np.abs(np.diag(mode.Q) * (y - case["output_reference"])).max() for y in run.x[[0, -1]])
    assert last < 0.01 * first and (run.u @ mode.U.A.T <= mode.U.b + 1e-6).all()
    if factor > 1:
        ours, theirs = (each.simulate(None, [0] * 60 + [1] * 200, **wish) for each in (mpc, mpc.compile()))
        assert (np.abs(ours.u - theirs.u) <= 1e-6 * np.ptp(ours.u, axis=0)).all() and ours.x == pytest.approx(
            theirs.x, abs=1e-5
        )


def test_the_mixing_tank_keeps_its_level_under_a_load():
    mpc = process("mixing_tank")
    back, low = (mpc.simulate(None, [0] * 200, reference=wish, load=[0, -20]) for wish in ([54, 30], [40, 30]))
    assert back.x[-1] == pytest.approx([54, 30], abs=0.01) and 48 <= low.x[-1, 0] < 48.3 and low.reference_limited[-1]


def test_measuring_the_feed_lowers_the_peak_error(tmp_path):
    blind = load(changed("wood_berry", tmp_path, lambda problem: problem.pop("measured_loads")))
    feed = -0.25 * (np.arange(100) >= 5)
    fed, unfed = (np.abs(mpc.simulate(None, [0] * 100, load=feed).x).max() for mpc in (process("wood_berry"), blind))
    assert fed < 0.8 * unfed


def test_a_start_that_is_given_is_the_first_estimate_and_no_sign_of_a_load():
    for each in (process("mixing_tank"), process("mixing_tank").compile()):
        run = each.simulate([70, 130], [0] * 40, noise=0)
        assert run.estimates == pytest.approx(run.x[:-1]) and run.x[:, 0].min() >= 48


def test_the_user_never_sees_a_made_up_state(tmp_path):
    options = ["simulate", str(FILES["mixing_tank"]), "--out", str(tmp_path), "--load", "0,-20", "--load-step", "50"]
    texts = [
        CliRunner().invoke(main, words, catch_exceptions=False).stdout for words in (options, ["check", options[1]])
    ]
    heading = (tmp_path / "run.csv").read_text().splitlines()[0]
    assert "estimated load d2" in heading and "y2" in heading and "x1" not in heading + "".join(texts)
    process("long_delay").save(tmp_path / "saved.npz")
    mpc = load(tmp_path / "saved.npz")
    assert mpc.step([1, 5], 0, [5, 0]) == pytest.approx(
        process("long_delay").compile().step([1, 5], 0, [5, 0]), abs=1e-6
    )
    assert mpc.estimate == pytest.approx([1, 5]) and mpc.last_plan.target[0] == pytest.approx(5)
    assert mpc.last_plan.states.shape[1] == mpc.domain(0).dim == 2 and set(mpc.scenario) == {
        "u0",
        "output_reference",
        "steps",
    }
    with pytest.raises(ModelError, match="use OutputFeedbackMPC"):
        MaximalDomainMPC(mpc.system)


def column(*entries):
    return cell(*entries)[:, None]


def test_mat_files_hold_tables_as_matlab_does(tmp_path):
    shared = {
        "den": column([10, 1], [4, 1]),
        "dead_time": [[20], [0]],
        "Q": [1, 0],
        "continuous": True,
        "dt": 1,
        "dwell": 30,
    }
    modes = np.array([(column([2], [10]),), (column([1.5], [7.5]),)], dtype=[("num", object)])
    for own in ({"num": cell(column([2], [10]), column([1.5], [7.5]))}, {"modes": modes}):
        savemat(tmp_path / "plant.mat", shared | own)
        assert step_response(*load_system(tmp_path / "plant.mat").modes) == pytest.approx(
            step_response(*load_system(FILES["long_delay"]).modes)
        )
    savemat(tmp_path / "plant.mat", {"num": [1, 2], "den": [1, 3, 2], "continuous": True, "dt": 1, "delay": 2})
    assert load_system(tmp_path / "plant.mat").delay == (2,)


def test_leftovers_of_the_new_names_leave_a_workspace_as_it_was(tmp_path):
    workspace = FORMS["cells"] | {"x_max": 5, "dwell": 2}
    leftovers = {"E": np.eye(2), "num": [1, 2], "den": [1, 2, 3], "noise": 0.01, "delay": 1, "load": 3, "y_trim": 1}
    savemat(tmp_path / "plant.mat", workspace | leftovers)
    with pytest.warns(DesignWarning, match="not used: E, num, den, noise, delay"):
        mpc = load(tmp_path / "plant.mat")
    assert type(mpc) is MaximalDomainMPC and mpc.system.delay == (0,)
    savemat(tmp_path / "plant.mat", workspace | {"sensors": [[1, 0]], "noise": 0.01, "E": np.eye(2), "delay": 1})
    system = load_system(tmp_path / "plant.mat")
    assert (system.delay, system.modes[1].noise.tolist(), system.modes[1].E.shape) == ((1,), [0.01], (2, 2))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (
            lambda: tf([1, 0, 0], [1, 1], 1, name="a"),
            "mode 'a': the transfer function from input 1 to output 1 is improper",
        ),
        (lambda: tf([1], [1, 1], 1, dead_time=-1), "dead_time must not be negative"),
        (lambda: tf([1], [1, 1], 1, dead_time=1e9), "above the limit of 100"),
        (lambda: tf([1], [1] * 12, 1), "order of den is 11, above the limit of 10"),
        (lambda: tf([1], [0], 1), "denominator .* is zero"),
        (lambda: tf([1], [1, 1]), "needs a sampling time"),
        (lambda: tf([1], [1, -0.5], 1, continuous=False, dead_time=0.5), "whole samples"),
        (
            lambda: tf([[[1], [1]]], [[[1, 1]], [[1, 1]]], 1),
            r"num has \(1, 2\) outputs and columns, but den has \(2, 1\)",
        ),
        (lambda: tf([[[1]], [[2]]], [3, 1], 1), "hold 2 outputs, which 1 input cannot"),
        (lambda: SwitchedSystem([tf([1], [1, 1], 1), tf([[[1], [1]]], [1, 1], 1)], 2), "mode 1 has .* but mode 0 has"),
        (lambda: SwitchedSystem([tf([1], [1, 1], 1), Mode(0.5, 1)], 2), "both be transfer functions"),
    ],
)
def test_bad_transfer_functions(build, message):
    with pytest.raises(ModelError, match=message):
        build()
