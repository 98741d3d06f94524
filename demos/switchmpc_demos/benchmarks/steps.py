"""Online time: a whole step against the bare solver call, and against CVXPY, on the same QPs."""

from collections import defaultdict
from collections.abc import Callable
from importlib.util import find_spec
from time import perf_counter
from typing import Any

import numpy as np

from switchmpc import Controller, SwitchingSignal, Table, VariableHorizonMPC
from switchmpc_solvers import get_solver

from ..plants import two_mode
from .sets import NO_PEERS

Call = Callable[[np.ndarray, bool], object]
_BACK_ENDS = ("daqp", "quadprog", "clarabel")
_ONE_IN = 10


class _Recorder:
    """A solver plugin that notes the problem of the latest solve."""

    name = "recorder"

    def __init__(self) -> None:
        self.latest: tuple[_Recorded, np.ndarray] | None = None

    def prepare(self, P: np.ndarray, G: np.ndarray) -> "_Recorded":
        return _Recorded(self, P, G)


class _Recorded:
    def __init__(self, recorder: _Recorder, P: np.ndarray, G: np.ndarray) -> None:
        self.P, self.G, self._recorder, self._inner = P, G, recorder, get_solver().prepare(P, G)

    def solve(self, q: np.ndarray, h: np.ndarray) -> Any:
        self._recorder.latest = (self, h.copy())
        return self._inner.solve(q, h)


def _daqp_kept(P: np.ndarray, G: np.ndarray) -> Call:
    import daqp

    model, q, inactive = daqp.Model(), np.zeros(len(P)), np.zeros(len(G), dtype=np.intc)
    model.setup(P, q, G, np.ones(len(G)), np.full(len(G), -1e30))

    def call(h: np.ndarray, cold: bool) -> object:
        model.update(None, q, None, h, None, inactive.copy() if cold else None)
        return model.solve()

    return call


def _daqp_once(P: np.ndarray, G: np.ndarray) -> Call:
    import daqp

    q, lower, inactive = np.zeros(len(P)), np.full(len(G), -1e30), np.zeros(len(G), dtype=np.intc)
    return lambda h, _: daqp.solve(P, q, G, h, lower, inactive)


def _quadprog(P: np.ndarray, G: np.ndarray) -> Call:
    import quadprog

    q, columns = np.zeros(len(P)), np.ascontiguousarray(-G.T)
    return lambda h, _: quadprog.solve_qp(P, q, columns, -h)


def _clarabel(P: np.ndarray, G: np.ndarray) -> Call:
    import clarabel
    from scipy.sparse import csc_matrix

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    cost, q, rows, cones = csc_matrix(P), np.zeros(len(P)), csc_matrix(G), [clarabel.NonnegativeConeT(len(G))]
    return lambda h, _: clarabel.DefaultSolver(cost, q, rows, h, cones, settings).solve()


def cvxpy_peer(solver: str) -> Callable[[np.ndarray, np.ndarray], Call]:
    import cvxpy

    def prepare(P: np.ndarray, G: np.ndarray) -> Call:
        w, bounds = cvxpy.Variable(len(P)), cvxpy.Parameter(len(G))
        problem = cvxpy.Problem(cvxpy.Minimize(cvxpy.quad_form(w, P) / 2), [G @ w <= bounds])

        def call(h: np.ndarray, _: bool) -> object:
            bounds.value = h
            return problem.solve(solver=solver)

        call(np.ones(len(G)), True)  # compiling is offline work
        return call

    return prepare


def closed_loops(mpc: Controller, rounds: int) -> list[list[tuple[np.ndarray, int, Any]]]:
    """Runs from near each vertex, as the state, the mode and the recorded QP of each step."""
    mpc.solver = recorder = _Recorder()
    runs = []
    for seed, x in enumerate(np.tile(0.98 * mpc.domain(0).vertices, (rounds, 1))):
        mpc.reset()
        run = []
        for mode in SwitchingSignal.random(mpc, 16, seed, start=0):
            recorder.latest = None
            u = mpc.step(x, mode)
            run.append((x, mode, recorder.latest))
            x = mpc.system.modes[mode].A @ x + mpc.system.modes[mode].B @ u
        runs.append(run)
    return runs


def _time(
    mpc: Controller, runs: list[list[tuple[np.ndarray, int, Any]]], peers: dict[str, Any]
) -> dict[str, list[float]]:
    """Each run is timed for us and then for each peer, so that a drift in the machine's speed hits all alike."""
    problems = {recorded[0] for run in runs for *_, recorded in run if recorded}
    calls = {name: {each: prepare(each.P, each.G) for each in problems} for name, prepare in peers.items()}
    seconds = defaultdict(list)
    mpc.prepare()
    for run in runs:
        mpc.reset()
        for x, mode, recorded in run:
            start = perf_counter()
            mpc.step(x, mode)
            spent = perf_counter() - start
            seconds["step, constraints active" if recorded else "step, constraints inactive"].append(spent)
        for name, own in calls.items():
            used = set()
            for problem, h in (recorded for *_, recorded in run if recorded):
                call, cold = own[problem], problem not in used
                start = perf_counter()
                call(h, cold)
                seconds[name].append(perf_counter() - start)
                used.add(problem)
    return seconds


def steps(quick: bool) -> Table:
    mpc = VariableHorizonMPC(two_mode(), 5, 7)
    runs = closed_loops(mpc, 2 if quick else 40)
    floors = {
        "daqp": {"bare call, kept workspace": _daqp_kept, "bare call": _daqp_once},
        "quadprog": {"bare call": _quadprog},
        "clarabel": {"bare call": _clarabel},
    }
    rows: list[list[object]] = [
        ["back end", "what", "median [us]", "99% [us]", "worst [us]", "median over our active step's"]
    ]
    for back_end in _BACK_ENDS:
        mpc.solver = back_end
        seconds = _time(mpc, runs, floors[back_end])
        if back_end != "quadprog" and find_spec("cvxpy"):
            seconds["CVXPY"] = _time(mpc, runs[: len(runs) // _ONE_IN], {"CVXPY": cvxpy_peer(back_end.upper())})[
                "CVXPY"
            ]
        ours = np.median(seconds["step, constraints active"])
        for name, values in seconds.items():
            figures = (1e6 * np.percentile(values, [50, 99, 100])).round(1).tolist()
            rows.append([back_end, name, *figures, round(float(np.median(values) / ours), 2)])
    note = f"VariableHorizonMPC on the two-mode plant, in {len(runs)} runs of 16 steps from near the "
    note += "domain's vertices. Peers solve the QPs of the active steps."
    return Table(rows, "One step", note + ("" if find_spec("cvxpy") else f" CVXPY {NO_PEERS}."))
