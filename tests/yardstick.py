"""The best run with foresight, and a plain long-horizon MPC, as sparse QPs. Nothing here uses the toolbox."""

from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse
from scipy.linalg import solve_discrete_are


class Stage(NamedTuple):
    """``x+ = A x + B u + f``, within limits as ``(rows, bounds)``, at a cost that counts from a steady state."""

    A: np.ndarray
    B: np.ndarray
    f: np.ndarray
    X: tuple
    U: tuple
    dU: tuple
    Q: np.ndarray
    R: np.ndarray
    R_rate: np.ndarray
    x_target: np.ndarray
    u_target: np.ndarray

    def cost(self, x, u, last):
        terms = ((x - self.x_target, self.Q), (u - self.u_target, self.R), (u - last, self.R_rate))
        return sum(off @ weight @ off for off, weight in terms)


class Course(NamedTuple):
    """A stage for each step. Each input acts ``delay`` steps late. ``unit`` is the size of each of ``(x, u)``."""

    stages: list
    x0: np.ndarray
    last_input: np.ndarray
    unit: np.ndarray
    delay: int = 0

    @classmethod
    def of(cls, run):
        """Read the numbers of one of the toolbox's runs."""
        stages = []
        for index, x, u in zip(run.modes, run.targets, run.target_inputs, strict=True):
            mode = run.system.modes[index]
            limits = ((each.A, each.b) for each in (mode.X, mode.U, mode.dU))
            stages.append(Stage(mode.A, mode.B, mode.f, *limits, mode.Q, mode.R, mode.R_rate, x, u))
        unit = np.concatenate([np.ptp(run.x, axis=0), np.ptp(run.u, axis=0)])
        return cls(stages, run.x[0], run.last_input, np.where(unit > 0, unit, 1.0))


class Outcome(NamedTuple):
    x: np.ndarray
    u: np.ndarray
    cost: float


def replayed(course, inputs):
    given, xs, cost = [course.last_input] * (course.delay + 1) + list(inputs), [course.x0], 0.0
    for step, stage in enumerate(course.stages):
        cost += stage.cost(xs[-1], given[course.delay + step + 1], given[course.delay + step])
        xs.append(stage.A @ xs[-1] + stage.B @ given[step + 1] + stage.f)
    return Outcome(np.array(xs), np.array(inputs), cost)


def best_run(course, last_weight=None):
    """Return the cheapest run that keeps the limits, or None. ``last_weight`` is on the last ``(x, u)``."""
    (states, inputs), steps = course.stages[0].B.shape, len(course.stages)
    width = states + inputs
    # The variables are each step's state and the input before it, in units and from the first target.
    origin = np.concatenate([course.stages[0].x_target, course.stages[0].u_target])
    axes = sparse.diags(np.tile(course.unit, steps + 1), format="csr")
    x = [axes[step * width : step * width + states] for step in range(steps + 1)]
    u = [axes[step * width + states : (step + 1) * width] for step in range(steps + 1)]
    x_origin, u_origin = origin[:states], origin[states:]
    equations = [(x[0], course.x0 - x_origin), (u[0], course.last_input - u_origin)]
    limits, squares = [], []
    for step, stage in enumerate(course.stages):
        acting, change = u[max(step + 1 - course.delay, 0)], u[step + 1] - u[step]
        drift = stage.A @ x_origin + stage.B @ u_origin + stage.f - x_origin
        equations.append((x[step + 1] - _times(stage.A, x[step]) - _times(stage.B, acting), drift))
        for (rows, bounds), value, shift in (
            (stage.X, x[step + 1], x_origin),
            (stage.U, u[step + 1], u_origin),
            (stage.dU, change, 0 * u_origin),
        ):
            limits.append((_times(rows, value), bounds - rows @ shift))
        squares += [
            (x[step], stage.x_target - x_origin, stage.Q),
            (u[step + 1], stage.u_target - u_origin, stage.R),
            (change, 0 * u_origin, stage.R_rate),
        ]
    if last_weight is not None:
        squares.append((axes[-width:], np.concatenate([stage.x_target, stage.u_target]) - origin, last_weight))
    solution = _least_squares(squares, equations, limits)
    if solution is None:
        return None
    path = (axes @ solution).reshape(-1, width) + origin
    steps_taken = zip(course.stages, path[:-1, :states], path[1:, states:], path[:-1, states:], strict=True)
    return Outcome(path[:, :states], path[1:, states:], sum(stage.cost(*step) for stage, *step in steps_taken))


def plain_mpc_run(course, horizon):
    """Return the run of an MPC that takes the present mode to last, or None if it meets an infeasible step."""
    x, last, inputs = course.x0, course.last_input, []
    for stage in course.stages:
        plan = best_run(Course([stage] * horizon, x, last, course.unit), _riccati_weight(stage))
        if plan is None:
            return None
        x, last = plan.x[1], plan.u[0]
        inputs.append(last)
    return replayed(course, inputs)


def _riccati_weight(stage):
    """On the state and the last input, with the input's change as the move."""
    states, inputs = stage.B.shape
    A = np.block([[stage.A, stage.B], [np.zeros((inputs, states)), np.eye(inputs)]])
    B = np.vstack([stage.B, np.eye(inputs)])
    Q = sparse.block_diag([stage.Q, stage.R]).toarray()
    return solve_discrete_are(A, B, Q, stage.R + stage.R_rate, s=np.vstack([np.zeros((states, inputs)), stage.R]))


def _times(matrix, picks):
    return sparse.csr_matrix(matrix) @ picks


def _unit_rows(parts):
    rows, bounds = sparse.vstack([rows for rows, _ in parts], "csr"), np.concatenate([bounds for _, bounds in parts])
    size = np.asarray(abs(rows).sum(axis=1)).ravel()
    kept = bounds < 1e5 * size
    return sparse.diags(1 / size[kept]) @ rows[kept], bounds[kept] / size[kept]


def _least_squares(squares, equations, limits):
    values, targets, weights = zip(*squares, strict=True)
    values, weight = sparse.vstack(values), sparse.block_diag([sparse.csr_matrix(each) for each in weights])
    hessian, gradient = values.T @ weight @ values, -values.T @ (weight @ np.concatenate(targets))
    size = hessian.diagonal().max()
    (equal, right), (rows, bounds) = _unit_rows(equations), _unit_rows(limits)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    result = clarabel.DefaultSolver(
        sparse.triu(hessian / size, format="csc"),
        gradient / size,
        sparse.vstack([equal, rows], "csc"),
        np.concatenate([right, bounds]),
        [clarabel.ZeroConeT(len(right)), clarabel.NonnegativeConeT(len(bounds))],
        settings,
    ).solve()
    return np.array(result.x) if str(result.status) in ("Solved", "AlmostSolved") else None
