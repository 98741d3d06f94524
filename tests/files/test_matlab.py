import struct
import zlib

import numpy as np
import pytest
from scipy.io import loadmat, savemat
from scipy.sparse import csc_matrix
from test_problem_files import assert_the_usual_design

from support import design, plant
from switchmpc import DesignWarning, ModelError, Polyhedron, load, load_system

MODES = plant("two_mode").modes


def cell(*entries):
    array = np.empty(len(entries), dtype=object)
    for index, entry in enumerate(entries):
        array[index] = entry
    return array


SETTINGS = {"x_max": 5, "dwell": [2, 2], "controller": {"kind": "variable-horizon", "n_min": 5.0, "n_max": 7.0}}
CELLS = {"A": cell(*(mode.A for mode in MODES)), "B": cell(*(mode.B for mode in MODES))}
STRUCTS = [{"A": mode.A, "B": mode.B, "u_max": mode.U.b[0]} for mode in MODES]
FORMS = {
    "cells": CELLS | {"u_max": cell(1.5, 1), "names": cell("cruise", "climb")},
    "3-D": {
        "a": np.dstack([mode.A for mode in MODES]),
        "b": np.dstack([mode.B for mode in MODES]),
        "U_max": cell(1.5, 1),
    },
    "struct array": {
        "modes": np.array([tuple(each.values()) for each in STRUCTS], dtype=[(key, object) for key in STRUCTS[0]])
    },
    "cell of structs": {"plant": cell(*STRUCTS), "transitions": np.ones((2, 2), dtype=bool)},
    "sparse": CELLS | {"A": cell(*(csc_matrix(mode.A) for mode in MODES)), "u_max": cell(1.5, 1)},
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "plant.mat"


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_design(path, form, compressed):
    savemat(path, FORMS[form] | SETTINGS, do_compression=compressed)
    assert_the_usual_design(load(path))


def test_limits_can_come_from_python_or_from_a_problem_file(path):
    savemat(path, CELLS)
    assert load_system(path, x_max=5, U=Polyhedron.box([-1], [2])).modes[1].U.volume == pytest.approx(3)
    problem = path.with_suffix(".toml")
    problem.write_text(
        'matrices = "plant.mat"\nx_max = 5\ncontroller = {kind = "variable-horizon", n_min = 5, n_max = 7}\n'
        "[[modes]]\nu_max = 1.5\n[[modes]]\nu_max = 1\n"
    )
    assert_the_usual_design(load(problem))
    with pytest.raises(ModelError, match="two places"):
        load_system(problem, u_max=3)


def test_other_variables_are_passed_over_with_a_warning(path):
    savemat(path, FORMS["cells"] | SETTINGS | {"results": np.ones(3)})
    with pytest.warns(DesignWarning, match="not used: results"):
        assert_the_usual_design(load(path))


def nested(depth):
    return cell(nested(depth - 1)) if depth else 1.0


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"x_max": 5}, "needs the variables A and B"),
        (FORMS["cells"] | {"dwel": 2}, "did you mean 'dwell'"),
        (FORMS["cells"] | {"B": np.ones((2, 2))}, "B is ambiguous"),
        (FORMS["cells"] | {"u_max": cell(1, 2, 3)}, "3 entries, but there are 2 modes"),
        (FORMS["cells"] | {"A": np.ones((3, 2, 2))}, "states by states by modes"),
        (FORMS["cells"] | {"transitions": [[1, 2], [2, 1]]}, "from 0 or from 1"),
        ({"A": nested(30)}, "nesting"),
    ],
)
def test_refusals(path, variables, message):
    savemat(path, variables)
    with pytest.raises(ModelError, match=message):
        load(path)


def test_version_7_3_and_other_files_are_refused_with_advice(path):
    for content, message in [
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM", "v7.3"),
        (b"# Created by Octave", "not a MAT"),
    ]:
        path.write_bytes(content)
        with pytest.raises(ModelError, match=f"plant.mat: .*{message}.*-v7"):
            load(path)


def test_a_file_that_unpacks_past_the_limit(path):
    savemat(path, {})
    packed = zlib.compress(struct.pack("<II", 14, 2**31) + bytes(1000))
    path.write_bytes(path.read_bytes() + struct.pack("<II", 15, len(packed)) + packed)
    with pytest.raises(ModelError, match="unpacked content is larger"):
        load(path)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("form", ["struct array", "sparse"])
def test_damage_anywhere_gives_a_plant_or_a_model_error(path, form):
    savemat(path, FORMS[form] | SETTINGS)
    whole, refused = path.read_bytes(), 0
    for at in range(128, len(whole), 4):
        for content in (
            whole[:at],
            *(whole[:at] + junk + whole[at + len(junk) :] for junk in (b"\x0e", b"\xff\xff\xff\x7f")),
        ):
            path.write_bytes(content)
            try:
                load_system(path)
            except ModelError:
                refused += 1
    assert refused > len(whole) / 4


def test_sets_go_out_as_mpt3_takes_them(path):
    mpc = design("variable-horizon")
    mpc.switching_set.to_mat(path)
    saved = loadmat(path)
    assert saved["b"].shape == (len(saved["A"]), 1)
    assert Polyhedron(saved["A"], saved["b"]) == mpc.switching_set
    mpc.to_mat(path)
    domain = loadmat(path, simplify_cells=True)["domain"][1]
    assert Polyhedron(domain["A"], domain["b"]) == mpc.domain(1)
    design("implicit").to_mat(path)
    assert "A" not in loadmat(path, simplify_cells=True)["domain"][0]
