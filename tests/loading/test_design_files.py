import json
import os
import subprocess
import sys
import zipfile

import numpy as np
import pytest

from support import BUILDERS, DATA, design
from switchmpc import DesignWarning, ModelError, SwitchingSignal, limits, load, load_system
from switchmpc.sets import funnel, invariant, predecessor

VERSION_1 = DATA / "format_1"


@pytest.mark.slow
def test_each_kind_gives_identical_inputs_in_a_new_process(tmp_path):
    runs = {}
    for kind in BUILDERS:
        mpc = design(kind, "three_state")
        mpc.save(tmp_path / f"{kind}.npz")
        run = mpc.simulate(mpc.domain(0).vertices[0], SwitchingSignal.fastest(mpc, 25))
        runs[kind] = [run.x[0].tolist(), run.modes.tolist(), run.u.tolist()]
    script = (
        "import json, sys, switchmpc\n"
        "print(json.dumps({kind: [x, modes, switchmpc.load(f'{sys.argv[1]}/{kind}.npz').simulate(x, modes).u.tolist()]"
        " for kind, (x, modes, _) in json.load(sys.stdin).items()}))"
    )
    answer = subprocess.run(
        [sys.executable, "-c", script, tmp_path], input=json.dumps(runs), capture_output=True, text=True
    )
    assert json.loads(answer.stdout) == runs


@pytest.mark.parametrize("kind", BUILDERS)
def test_format_1_opens_whole_and_computes_no_set(kind, monkeypatch):
    expected = json.loads((VERSION_1 / "inputs.json").read_text())[kind]
    with monkeypatch.context() as patch:
        for module, name in ((predecessor, "pre_rows"), (invariant, "_cut"), (funnel, "pre")):
            patch.setattr(module, name, lambda *_: pytest.fail("a set was recomputed"))
        mpc = load(VERSION_1 / f"{kind}.npz")
        run = mpc.simulate(expected["x0"], expected["modes"])
    # The paper's controllers keep their inputs, and the others may get better.
    assert kind in ("maximal", "implicit", "robust") or run.u == pytest.approx(np.array(expected["u"]), abs=1e-5)
    assert run.constraint_use <= 1 + 1e-6
    assert (mpc.system.mode_names, mpc.system.state_units) == (("cruise", "montée"), ("m", "°/s"))
    assert mpc.verify().ok


def test_everything_survives_a_round_trip(tmp_path):
    mpc = load(DATA / "two_mode.toml", solver="quadprog")
    mpc.on_early_switch = "continue"
    mpc.save(tmp_path / "any name.design")
    again = load(tmp_path / "any name.design")
    assert (repr(again), repr(again.system), again.on_early_switch) == (repr(mpc), repr(mpc.system), "continue")
    assert again.switching_set == mpc.switching_set
    assert load(tmp_path / "any name.design", solver="daqp").solver == "daqp"
    assert load_system(tmp_path / "any name.design").dwell == (2, 2)


@pytest.mark.parametrize("failing", ["fsync", "replace"])
def test_a_failed_write_leaves_the_old_file_whole(tmp_path, monkeypatch, failing):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "design.npz"
    design("maximal").save(path)
    before = path.read_bytes()
    monkeypatch.setattr(os, failing, full_disk)
    with pytest.raises(OSError, match=r"No space.*design\.npz"):
        design("robust").save(path)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


def changed(path, arrays=(), **manifest):
    content = dict(np.load(VERSION_1 / "maximal.npz")) | dict(arrays)
    content["manifest"] = json.dumps(json.loads(str(content["manifest"])) | manifest)
    np.savez(path, **content)
    return path


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 7}, "version 7, from a newer switchmpc.*Upgrade"),
        ({"kind": "other"}, "corrupt.*design again"),
        ({"design": {}}, "corrupt"),
        ({"arrays": {"set0_H": np.ones((3, 5))}}, "corrupt.*wrong shape"),
        ({"arrays": {"set0_H": np.full((3, 2), np.nan)}}, "corrupt.*NaN"),
        ({"arrays": {"set0_H": np.array([print], dtype=object)}}, "corrupt.*wrong type"),
    ],
)
def test_refusals(tmp_path, change, message):
    with pytest.raises(ModelError, match=rf"bad\.npz: .*{message}"):
        load(changed(tmp_path / "bad.npz", **change))


def test_a_cut_or_damaged_file_is_never_read_wrongly(tmp_path):
    whole, path = (VERSION_1 / "switch-rci.npz").read_bytes(), tmp_path / "bad.npz"
    expected = load(VERSION_1 / "switch-rci.npz").domain(0).A
    for at in range(1, len(whole), 37):
        path.write_bytes(whole[:at])
        with pytest.raises(ModelError, match="cut short or corrupt"):
            load(path)
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x10]) + whole[at + 1 :])
        try:
            assert np.array_equal(load(path).domain(0).A, expected)
        except ModelError as error:
            assert "bad.npz" in str(error)


def test_other_archives_and_sizes_past_the_limits(tmp_path, monkeypatch):
    np.savez(tmp_path / "other.npz", x=np.ones(3))
    with pytest.raises(ModelError, match="not a switchmpc design"):
        load(tmp_path / "other.npz")
    with open(tmp_path / "large.npz", "wb") as file:
        file.truncate(limits.BINARY_FILE_BYTES + 1)
    with pytest.raises(ModelError, match="limit of 256 MiB"):
        load(tmp_path / "large.npz")
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 2**20)
    with zipfile.ZipFile(tmp_path / "packed.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("manifest.npy", bytes(2**21))
    with pytest.raises(ModelError, match="unpacked content is larger"):
        load(tmp_path / "packed.npz")


def test_a_solver_that_is_gone_gives_way_to_the_default(tmp_path):
    with pytest.warns(DesignWarning, match="'mine' is not installed"):
        assert load(changed(tmp_path / "design.npz", solver="mine")).solver == "daqp"
