import csv

import numpy as np
import pytest

from support import scalar_mode
from switchmpc import DwellTimeError, MaximalDomainMPC, ModelError, SwitchedSystem, SwitchingSignal, Table

SYSTEM = SwitchedSystem([scalar_mode(1.1, name=name, dt=0.5) for name in ("cruise", "montée", "dive")], dwell=2)
MODES = [0, 0, 1, 1, 2]


@pytest.fixture
def read(tmp_path):
    def from_text(text, saved_as="utf-8", **options):
        (tmp_path / "log.csv").write_bytes(text.encode(saved_as))
        return SwitchingSignal.from_csv(SYSTEM, tmp_path / "log.csv", **options)

    return from_text


@pytest.mark.parametrize(
    "text",
    [
        "0\n0\n1\n1\n2",
        "1\n1\n2\n2\n3\n",
        "0,0,1,1,2\n",
        "mode\n0,0\n0,0\n1,0\n1,0\n2,0\n",
        "step,mode\n0,0\n1,0\n2,1\n3,1\n4,2\n",
        "Time [s];Mode;note\n0,0;0,0;a\n0,5;0,0;\n1,0;1,0;b, c\n1,5;1,0\n2,0;2,0;d\n",
        "Flight 12, by mode\n\ntime\tMODE\n0\tcruise\n\t\n0.5\tCruise \n1\tmontée\n\n1.5\tMONTÉE\n2\tdive\n",
        'sep=;\n"mode";"t"\n"cruise";0\n"cruise";0.5\n;\n"montée";1\n"montée";1.5\n"dive";2\n',
        "t,mode\ns,-\n0,0\n0.5,0\n1,1\n1.5,1\n2,2\n",
        "Flight 12\ncruise\ncruise\nmontée\nmontée\ndive\n",
        "# step mode\n1 1.000e+00\n2 1.000e+00\n3 2.000e+00\n4 2.000e+00\n5 3.000e+00\n",
    ],
)
@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r")]
)
def test_logs_as_people_save_them(read, text, encoding, newline):
    assert read(text.replace("\n", newline), encoding) == MODES


def test_numbers_that_could_count_from_either_need_saying(read):
    with pytest.raises(ModelError, match=r"could count from 0 or from 1.*first_mode"):
        read("mode\n1\n1\n2\n")
    assert read("mode\n1\n1\n2\n", first_mode=0) == [1, 1, 2]
    assert read("mode\n1\n1\n2\n", first_mode=1) == [0, 0, 1]
    with pytest.raises(ModelError, match="do not fit"):
        read("0\n0\n", first_mode=1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mode\n", "no modes"),
        ("hello\n", "no modes"),
        ("mode\n0\n3\n", "do not fit 3 modes"),
        ("mode\n0\n0.5\n", "line 3: unknown mode '0.5'"),
        ("cruse\ncruise\n", "line 1: unknown mode 'cruse'; did you mean 'cruise'"),
        ("a,b\n0,1\n1,1\n2,1\n", "heading"),
        ("0;1\n1;1\n", "several columns"),
        ("time,mode\n0,0,1\n0,5,1\n", "decimal commas"),
        ("step,mode\n0,0\n1,\n2,0\n", "line 3: unknown mode ''"),
        ("step,mode\n0,0\n4,0\n8,0\n", "one row for every step"),
        ("time,mode\n0,0\n0.1,0\n0.2,0\n", "0.5 apart"),
        ("mode,Mode\n0,1\n", "more than one column"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(ModelError, match=rf"log\.csv: .*{message}"):
        read(text)


def test_a_log_is_held_to_the_dwell_times(read):
    with pytest.raises(DwellTimeError, match="step 1"):
        read("0\n1\n")


def test_a_runs_csv_is_exact_keeps_text_inert_and_reads_back_as_a_log(tmp_path):
    modes = [scalar_mode(1.1, name=name, dt=0.1) for name in ("=1+1", 'a;"b", é')]
    system = SwitchedSystem(modes, state_names=["@cmd"], state_units=["m"], input_names=["-u"])
    run = MaximalDomainMPC(system).simulate([-3], [0, 0, 1, 0])
    run.to_csv(tmp_path / "run.csv")
    rows = list(csv.reader((tmp_path / "run.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert rows[0] == ["step", "time [s]", "mode", "'@cmd [m]", "'-u", "stage cost"]
    assert rows[1][2] == "'=1+1"
    assert np.array_equal([float(row[3]) for row in rows[1:]], run.x[:, 0])
    assert SwitchingSignal.from_csv(system, tmp_path / "run.csv") == [0, 0, 1, 0]


def test_markup_in_a_table_stays_text():
    table = Table([["name"], ["a|<b>*"]])
    assert table.to_markdown().splitlines()[-1] == r"| a\|\<b>\* |"
    assert "&lt;b&gt;" in table._repr_html_()
