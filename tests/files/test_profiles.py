"""Moving references and loads, as people save them."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

from switchmpc import MaximalDomainMPC, ModelError, load_profile
from switchmpc_demos.command.main import main
from switchmpc_demos.plants import cart

ROWS = [[0, 0], [0.5, -0.25], [1.5, 0]]


def read(tmp_path, content, **keys):
    (tmp_path / "path.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_profile(cart(), tmp_path / "path.csv", **keys).tolist()


@pytest.mark.parametrize(
    "content",
    [
        "0,0\n0.5,-0.25\n1.5,0\n",
        "0;0\r\n0,5;-0,25\r\n1,5;0\r\n;\r\n",
        "   0.0e+00   0\n   5.0e-01  -0.25\n   1.5   0\n",
        "speed,position\n0,0\n-0.25,0.5\n0,1.5",
        "a,b\n0,0\n0.5,-0.25\n\n1.5,0",
        'position,speed\n"0","0"\n"0,5","\u22120,25"\n"1,5",0',
        "sep=;\nTrial of 3 May\nTime;Speed;note;Position\n[s];[m/s];;[m]\n0;0;go;0\n0,1;-0,25;;0,5\n0,2;0;;1,5\n",
        "time [ms]\tposition [m]\tspeed [m/s]\n1000\t0\t0\n1110\t0.5\t-0.25\n1195\t1.5\t0\n".encode("utf-16"),
        "# step,mode,r1,r2\n1,empty,0,0\n2,empty,0.5,-0.25\n3,loaded,1.5,0\n",
        "time,position,speed\n10:00:00.0,0,0\n10:00:00.1,0.5,-0.25\n10:00:00.2,1.5,0\n",
        "time,position,speed\n0,0,0\n0.05,9,9\n0.1,0.5,-0.25\n0.15,9,9\n0.2,1.5,0\n",
    ],
)
def test_each_spelling_gives_the_same_rows(tmp_path, content):
    assert read(tmp_path, content) == ROWS


def test_a_row_holds_from_the_first_sample_at_or_after_its_time(tmp_path):
    rows = read(tmp_path, "t,position,speed\n0,1,0\n0.3,2,0\n0.45,3,0\n", steps=7)
    assert [row[0] for row in rows] == [1, 1, 1, 2, 2, 3, 3]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("position,speed\n", "no row of numbers"),
        ("position,speed\nx,0.5\n1,0\n", "neither a heading nor"),
        ("time,position\n0,1\n", "no column is headed 'speed'"),
        ("0,1,2\n1,1,2\n", "just 2 columns"),
        ("position,speed\n1,0\n,0\n", "line 3 has an empty cell"),
        ("position,speed\n,0\n1,0\n", "line 2"),
        ("position,speed\nNaN,0\n1,0\n", "line 2"),
        ("position,speed\n1,0\n#N/A,0\n", "line 3 has '#N/A'"),
        ("position,speed\n0,5,0,25\n", "decimal commas"),
        ('position,speed\n"1,250",0\n', "thousands"),
        ("position,position,speed\n1,2,3\n", "more than one column"),
        ("time,position,speed\n1,0,0\n0,1,0\n", "line 3 goes back"),
        ("time,position,speed\n0,0,0\n1e9,1,0\n", "limit"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, content, cause):
    with pytest.raises(ModelError, match=cause):
        read(tmp_path, content)


def test_another_unit_is_not_passed_over(tmp_path):
    with pytest.warns(UserWarning, match="is in 'mm'"):
        read(tmp_path, "position [mm],speed\n1,0\n")


def test_the_command_follows_a_file_and_its_own_run_reads_back(tmp_path):
    mpc = MaximalDomainMPC(cart())
    mpc.save(tmp_path / "cart.npz")
    (tmp_path / "path.csv").write_text("time;position;speed\n0;0;0\n1;0,5;0\n")
    words = f"simulate {tmp_path}/cart.npz --x0 0,0 --reference {tmp_path}/path.csv --preview 8 --out {tmp_path} --json"
    found = json.loads(CliRunner().invoke(main, words.split()).stdout)
    path = np.outer(np.arange(61) >= 10, [0.5, 0])
    assert found["cost"] == pytest.approx(mpc.simulate([0, 0], found["modes"], reference=path, preview=8).cost)
    assert load_profile(cart(), tmp_path / "run.csv").tolist() == path.tolist()
