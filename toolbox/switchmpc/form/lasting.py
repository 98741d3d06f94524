"""How far a state can lie if one mode is to keep its limits for some steps more."""

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..errors import SolverError
from ..geometry.lp import SparseLP
from ..geometry.mirror import is_mirrored

_LEAST_STEPS = 30


def lasting_support(A: Array, B: Array, rows: Array, slack: Array, unit: Array, directions: Array) -> Array:
    """The support, on the first ``[z, v]``, of the runs of ``z+ = A z + B v`` with ``rows @ [z, v] ≤ slack``."""
    size, width = len(A), len(unit)
    steps = max(_LEAST_STEPS, size + 2)
    norms = np.linalg.norm(rows * unit, axis=1)
    limits = sparse.kron(sparse.eye(steps), rows * unit / norms[:, None])
    now, following = np.hstack([A, B]) * unit / unit[:size, None], np.eye(size, width)
    dynamics = sparse.kron(sparse.eye(steps - 1, steps), now) - sparse.kron(sparse.eye(steps - 1, steps, 1), following)
    exact = np.zeros(dynamics.shape[0])
    program = SparseLP(
        sparse.vstack([limits, dynamics]),
        np.concatenate([np.full(limits.shape[0], -np.inf), exact]),
        np.concatenate([np.tile(slack / norms, steps), exact]),
        is_feasible=True,
    )
    # Limits that are their own mirror image get bounds that are too, and exactly so.
    mirrored = slack.min() > 0 and is_mirrored(rows * unit / slack[:, None])
    known: dict[tuple[float, ...], float] = {}
    values = []
    for direction in directions * unit:
        value = known.get(tuple(direction))
        if value is None:
            value = _support(program, direction, width * steps)
        known[tuple(-direction if mirrored else direction)] = value
        values.append(value)
    return np.array(values)


def _support(program: SparseLP, direction: Array, variables: int) -> float:
    length = float(np.linalg.norm(direction))
    try:
        return length * abs(program.maximize(np.pad(direction / length, (0, variables - len(direction)))).value)
    except SolverError:  # nearly unbounded LPs end so, and no bound at all is always true
        return np.inf
