"""Seeded damage to the files that users type or save. A reader must take each, or refuse it with its own error."""

import json
import random
import tempfile
import warnings
from functools import cache
from io import BytesIO
from pathlib import Path

import numpy as np
from scipy.io import savemat

import switchmpc
from support import DATA, plant

WORDS = [*b"""nan inf -inf 1e999 1e-999 -1 0 1,5 ; , [ ] " ' % ... . e + - = : T Z true""".split(), b"\n", b"\t", b"\0"]
VALUES = [None, True, -1, 0, 1, 2, 10**9, 10**30, 0.5, float("nan"), "", "x", "set0_H", [], [0], [[0, 1]], {}]
LOGS = [
    b"mode\n0\n0\n1\n1\n0\n0\n",
    b"Rig 4\ntime;mode;speed\ns;;m/s\n0,0;1;3,5\n0,1;1;3,6\n0,2;2;3,4\n0,3;2;3,0\n",
    b'time,mode\n2026-01-05T10:00:00,"0"\n2026-01-05T10:00:01,"0"\n2026-01-05T10:00:02,"1"\n2026-01-05T10:00:03,"1"\n',
]
MATRICES = [b"[0.1397 -0.9598; 1.4822 0.3995]", b"[[0.5, 1e-2], [0, -.25]]", b"[1, 0.1\n 0, 1]"]


def damaged(content, draw):
    content = bytearray(content)
    for _ in range(draw.choice([1, 1, 2, 5])):
        at, span = draw.randrange(len(content) + 1), draw.choice([1, 1, 2, 4, 30])
        edits = [b"", draw.randbytes(span), b"\xff" * span, draw.choice(WORDS), content[at : at + span] * 2]
        content[at : at + span] = draw.choice(edits)
    return bytes(content)


@cache
def mat_files():
    modes = plant("two_mode").modes
    cells = np.empty(2, dtype=object)
    cells[:] = [mode.A for mode in modes]
    forms = [
        {"A": cells, "B": modes[0].B, "x_max": 5.0, "u_max": 1.0, "dwell": 2, "state_names": ["ab", "cd"]},
        {"A": np.dstack(cells), "B": modes[0].B, "u_max": 1.0, "dwell": 2, "transitions": ~np.eye(2, dtype=bool)},
        {"modes": {"A": modes[0].A, "B": modes[0].B, "x_max": 5.0, "u_max": 1.0, "name": "one"}},
    ]
    files = []
    for form in forms:
        for packed in (False, False, True):
            savemat(buffer := BytesIO(), form, do_compression=packed)
            files.append(b"MATLAB 5.0 MAT-file".ljust(116) + buffer.getvalue()[116:])
    return files


@cache
def saved_designs(versions):
    return [path.read_bytes() for path in sorted(DATA.glob(f"format_{versions}/*.npz"))]


def damaged_design(draw, versions):
    """The archive's checksums catch most damaged bytes, so the manifest and the arrays are changed as well."""
    content = draw.choice(saved_designs(versions))
    if draw.random() < 0.2:
        return damaged(content, draw)
    arrays = dict(np.load(BytesIO(content)))
    manifest = json.loads(arrays.pop("manifest").item())
    if draw.random() < 0.6:
        places = list(places_in(manifest))
        holder, key = draw.choice(places)
        holder[key] = draw.choice(VALUES)
    else:
        name = draw.choice(sorted(arrays))
        old = arrays[name]
        arrays[name] = draw.choice([old[:-1], old.T, old.ravel(), -old, 0 * old, old + np.nan, old + 1e300, old[:0]])
    np.savez(buffer := BytesIO(), manifest=json.dumps(manifest), **arrays)
    return buffer.getvalue()


def places_in(holder):
    for key in holder if isinstance(holder, dict) else range(min(len(holder), 3)):
        yield holder, key
        if isinstance(holder[key], dict | list):
            yield from places_in(holder[key])


def read(seed, folder, versions):
    draw, kind = random.Random(seed), ("mat", "csv", "json", "npz")[seed % 4]
    path = folder / f"case.{kind}"
    if kind == "mat":
        path.write_bytes(damaged(draw.choice(mat_files()), draw))
        switchmpc.load_system(path)
    elif kind == "csv":
        path.write_bytes(damaged(draw.choice(LOGS), draw))
        switchmpc.SwitchingSignal.from_csv(plant("two_mode"), path)
    elif kind == "json":
        typed = damaged(draw.choice(MATRICES), draw).decode("latin-1")
        path.write_text(json.dumps({"modes": [{"A": typed, "B": [[0], [1]], "x_max": 5, "u_max": 1, "dwell": 2}]}))
        switchmpc.load_system(path)
    else:
        path.write_bytes(damaged_design(draw, versions))
        mpc = switchmpc.load(path)
        mpc.evaluate(np.full(mpc.system.n_states, 0.1), 0)


def judge(seed, versions="*"):
    """A seed picks among the saved designs of these format versions."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            read(seed, Path(folder), versions)
        except switchmpc.SwitchMPCError:
            return "refused"
    return "read"
