"""How far a state can lie if one mode is to keep its limits for some steps more."""

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..errors import SolverError
from ..geometry.lp import SparseLP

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
    )
    values = []
    for direction in directions * unit:
        length = np.linalg.norm(direction)
        try:
            values.append(length * abs(program.maximize(np.pad(direction / length, (0, width * (steps - 1)))).value))
        except SolverError:  # nearly unbounded LPs end so, and no bound at all is always true
            values.append(np.inf)
    return np.array(values)
