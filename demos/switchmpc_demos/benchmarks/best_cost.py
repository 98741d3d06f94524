"""The least cost that a run could have had: one long QP that knows the signal in advance."""

import numpy as np
from scipy import sparse

from switchmpc import Run, SolverError


def best_cost(run: Run) -> float:
    """From the same start, under the same signal and limits, and measured from the same targets."""
    import clarabel

    system, steps = run.system, len(run)
    states, inputs = system.n_states, system.n_inputs
    # The variables are each step's departures from the run, in units of the run's own range.
    points = np.hstack([run.x, np.vstack([run.last_input, run.u])])
    unit = np.where(np.ptp(points, axis=0) > 0, np.ptp(points, axis=0), 1.0)
    unit = np.maximum(unit, 1e-6 * unit.max())
    width = states + inputs
    x, last, following, u = np.split(np.eye(2 * width), [states, width, width + states])
    cost, gradient, exact, rows, room = [], [], [], [], []
    for step, mode in enumerate(system.modes[index] for index in run.modes):
        place = sparse.eye(2 * width, steps * width, (step - 1) * width).multiply(np.tile(unit, steps)).tocsr()
        now = points[step : step + 2].ravel()
        terms = ((x, run.targets[step], mode.Q), (u, run.target_inputs[step], mode.R), (u - last, 0, mode.R_rate))
        cost.append(place.T @ sparse.csr_matrix(sum(2 * pick.T @ W @ pick for pick, _, W in terms)) @ place)
        gradient.append(place.T @ sum(2 * pick.T @ W @ (pick @ now - set_point) for pick, set_point, W in terms))
        exact.append(sparse.csr_matrix((following - mode.A @ x - mode.B @ u) / unit[:states, None]) @ place)
        limits = [(mode.X, x), (mode.U, u), (mode.dU, u - last)]
        if mode.Y is not None and mode.C is not None and mode.D is not None:
            limits.append((mode.Y, mode.C @ x + mode.D @ u))
        for limit, pick in limits:
            size = np.abs(limit.A @ pick) @ np.tile(unit, 2)
            slack = np.maximum(limit.b - limit.A @ pick @ now, 0.0) / size
            rows.append(sparse.csr_matrix((limit.A @ pick / size[:, None])[slack < 1e4]) @ place)
            room.append(slack[slack < 1e4])
    bounds = np.concatenate([np.zeros(steps * states), *room])
    cones = [clarabel.ZeroConeT(steps * states), clarabel.NonnegativeConeT(len(bounds) - steps * states)]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    size = run.cost or 1.0
    data = (sparse.triu(sum(cost) / size, format="csc"), sum(gradient) / size, sparse.vstack(exact + rows, "csc"))
    result = clarabel.DefaultSolver(*data, bounds, cones, settings).solve()
    if str(result.status) not in ("Solved", "AlmostSolved"):
        raise SolverError(f"the long QP ended as {result.status}")
    return run.cost + size * result.obj_val
