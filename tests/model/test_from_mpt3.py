"""What an MPT3 user types first either works, or gets an error that shows the call that does."""

import copy
import inspect

import numpy as np
import pytest

import switchmpc
from support import DATA, design, plant, scalar_mode
from switchmpc import (
    MaximalDomainMPC,
    MinMaxMPC,
    Mode,
    ModelError,
    OutputFeedbackMPC,
    Polyhedron,
    StageDwellMPC,
    SwitchingSignal,
    SwitchRCIMPC,
    errors,
    plot_set,
)
from switchmpc_demos.plants import centred_box

SQUARE = centred_box([1, 1])


@pytest.mark.parametrize(
    ("call", "shown"),
    [
        (lambda: Polyhedron([[0, 0], [1, 0], [0, 1]]), r"from_vertices\(V\)"),
        (lambda: Polyhedron(V=[[0, 0]]), r"from_vertices\(V\)"),
        (lambda: Polyhedron("lb", [0], "ub", [1]), r"box\(lower, upper\)"),
        (lambda: Polyhedron(lb=[0], ub=[1]), r"box\(lower, upper\)"),
        (lambda: np.eye(2) * SQUARE, "M @ P"),
        (lambda: Mode(1, 1, X=[-5, 5]), r"Polyhedron.box"),
        (lambda: MaximalDomainMPC([scalar_mode(1)] * 2), r"SwitchedSystem\(\[mode1, mode2\], dwell"),
        (lambda: design("maximal").simulate([1, 1], 30), r"\[0\] \* 30.*SwitchingSignal.random\(system, 30\)"),
        (lambda: design("maximal").evaluate([1, 1]), "say which one"),
        (lambda: SwitchingSignal.from_csv("log.csv", plant("two_mode")), r"from_csv\(system, path\)"),
    ],
)
def test_the_error_shows_the_call_that_works(call, shown):
    with pytest.raises(ModelError, match=shown):
        call()


def test_a_name_of_mpt3_is_answered_with_ours():
    mpc = design("maximal")
    cases = [(SQUARE, "V", "vertices"), (scalar_mode(1), "LQRSet", "lqr_set"), (mpc, "toExplicit", "to_explicit")]
    for subject, name, ours in [*cases, (mpc.simulate([1, 1], [0]), "X", "run.x"), (SQUARE, "zzz", "no attribute")]:
        with pytest.raises(AttributeError, match=ours):
            getattr(subject, name)


@pytest.mark.parametrize("kind", [MaximalDomainMPC, SwitchRCIMPC, StageDwellMPC, MinMaxMPC, OutputFeedbackMPC])
def test_one_mode_needs_no_system_no_signal_and_no_index(kind):
    mpc = kind(Mode([[1, 1], [0, 1]], [0.5, 1], centred_box([5, 5]), centred_box([1])))
    run = mpc.simulate([2, 0], 30)
    assert len(run) == 30 and np.abs(run.x[-1]).max() < 1e-3 and [2, 0] in mpc.domain()
    assert mpc.evaluate([2, 0]).u == pytest.approx(run.u[0]) and mpc.step([0, 0]) == pytest.approx([0])


def test_the_product_of_sets_is_cartesian():
    assert SQUARE * Polyhedron.box([0], [3]) == Polyhedron.box([-1, -1, 0], [1, 1, 3])
    assert (SQUARE * Polyhedron.empty(1)).is_empty and 2 * SQUARE == SQUARE * 2 == centred_box([2, 2])


def test_a_list_of_sets_is_drawn_on_one_axes():
    ax = plot_set([SQUARE, 2 * SQUARE], label=["small", "large"])
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["small", "large"]
    assert len({patch.get_edgecolor() for patch in ax.patches}) == 2
    assert len(plot_set({"one": SQUARE, "two": design("implicit").domain(0)}).patches) == 2


def test_every_error_can_be_caught_by_its_name():
    assert {name for name, _ in inspect.getmembers(errors, inspect.isclass) if hasattr(switchmpc, name)} == {
        name for name, own in vars(errors).items() if inspect.isclass(own) and issubclass(own, Exception)
    }
    with pytest.raises(switchmpc.MissingFileError):
        switchmpc.load("no such file.toml")


@pytest.mark.slow
def test_a_polyhedron_that_stands_for_an_implicit_set_is_drawn_before_its_rows_are_found():
    domain = switchmpc.load(DATA / "plants" / "crane.toml").domain(0)
    drawn = Polyhedron.from_vertices(domain.plot().patches[0].get_xy())
    assert isinstance(domain, Polyhedron) and "_shape" not in vars(domain)
    again = copy.deepcopy(domain)
    assert again == domain and drawn.volume == pytest.approx(domain.project([0, 1]).volume, rel=0.02)
