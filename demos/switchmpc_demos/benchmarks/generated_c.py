"""The generated C against CVXPY and OSQP's generated C, on the same QPs."""

import os
import shlex
import shutil
import subprocess
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from scipy.sparse import csc_matrix

from switchmpc import SolverError, Table, VariableHorizonMPC

from ..plants import two_mode
from ..timing import timed
from .sets import NO_PEERS
from .steps import closed_loops, cvxpy_peer

_HERE = Path(__file__).parent
_TOLERANCE = 1e-6
_MOST_CVXPY_CALLS = 50


def _timed_program(folder: Path, arguments: Sequence[object], lines: Sequence[Any]) -> np.ndarray:
    """Build a driver, feed it the lines, and return the seconds that it prints."""
    compiler, program = shlex.split(os.environ.get("CC") or "cc"), folder / "timed"
    if not shutil.which(compiler[0]):
        raise SolverError(f"this benchmark needs a C compiler, and {compiler[0]!r} was not found")
    subprocess.run([*compiler, "-O2", "-o", str(program), *map(str, arguments), "-lm"], check=True, capture_output=True)
    text = "\n".join(" ".join(repr(float(value)) for value in line) for line in lines)
    done = subprocess.run([program], input=text, text=True, capture_output=True, check=True)
    return np.array(done.stdout.split(), dtype=float)


def _ours(mpc: Any, runs: Sequence[Sequence[Any]]) -> np.ndarray:
    lines = [[not step, mode, *x] for run in runs for step, (x, mode, *_) in enumerate(run)]
    with TemporaryDirectory() as name:
        folder = Path(name)
        mpc.to_c(folder)
        return _timed_program(folder, [f"-I{folder}", folder / "mpc.c", _HERE / "time_steps.c"], lines)


def _osqp(problem: Any, bounds: list[np.ndarray]) -> np.ndarray:
    """Each solve starts from the last one's answer, as OSQP does by default."""
    import osqp

    solver, rows = osqp.OSQP(), len(problem.G)
    data = csc_matrix(problem.P), np.zeros(len(problem.P)), csc_matrix(problem.G), np.full(rows, -np.inf), bounds[0]
    solver.setup(*data, eps_abs=_TOLERANCE, eps_rel=_TOLERANCE, verbose=False)
    with TemporaryDirectory() as name:
        folder = Path(name)
        solver.codegen(name, parameters="vectors", extension_name=None, force_rewrite=True)
        includes = [f"-I{folder / part}" for part in ("", "inc/public", "inc/private")]
        sources = [*folder.glob("src/*.c"), folder / "workspace.c", _HERE / "time_osqp.c"]
        return _timed_program(folder, [f"-DROWS={rows}", *includes, *sources], bounds)


def _cvxpy(problem: Any, bounds: list[np.ndarray]) -> list[float]:
    call = cvxpy_peer("DAQP")(problem.P, problem.G)
    return [timed(partial(call, h, False))[1] for h in bounds[:_MOST_CVXPY_CALLS]]


def _two_mode(quick: bool) -> dict[str, np.ndarray]:
    mpc = VariableHorizonMPC(two_mode(), 5, 7)
    runs, bounds = closed_loops(mpc, 1 if quick else 40), defaultdict(list)
    recorded = [each for run in runs for *_, each in run]
    for problem, h in filter(None, recorded):
        bounds[problem].append(h)
    mpc.solver = None
    seconds, active = _ours(mpc, runs), np.array([each is not None for each in recorded])
    found = {"our C, constraints active": seconds[active], "our C, constraints inactive": seconds[~active]}
    problems = list(bounds.items())[: 1 if quick else None]
    for name, package, peer in (("OSQP's C", "osqp", _osqp), ("CVXPY with DAQP", "cvxpy", _cvxpy)):
        if find_spec(package):
            found[name] = np.concatenate([peer(*each) for each in problems])
    return found


def generated_c(quick: bool) -> Table:
    rows: list[list[object]] = [["plant", "what", "median [us]", "99% [us]", "worst [us]", "median over ours, active"]]
    seconds = _two_mode(quick)
    ours = np.median(seconds["our C, constraints active"])
    for name, values in seconds.items():
        rows.append(["two_mode", name, *_figures(values), round(float(np.median(values) / ours), 1)])
    note = "Ours is a whole step, and the peers solve the ready QPs of the active steps, OSQP to 1e-6. Built with -O2."
    return Table(
        rows, "Generated C", note + ("" if find_spec("cvxpy") and find_spec("osqp") else f" A peer {NO_PEERS}.")
    )


def _figures(seconds: np.ndarray) -> list[float]:
    return (1e6 * np.percentile(seconds, [50, 99, 100])).round(2).tolist()
