"""Quadratic bounds on the cost of the LQRs under all allowed switching."""

from collections.abc import Sequence

import numpy as np

from switchmpc_solvers.cone import solve_semidefinite

from .. import tolerances
from ..arrays import Array
from ..form.lqr import is_definite, weight_under
from ..form.standard import ModeForm


def cost_bounds(modes: Sequence[ModeForm], after: Sequence[Sequence[int]]) -> list[Array]:
    """Matrices with ``W[v] ⪰ Q + K'RK + Ā'W[n]Ā`` for the mode of each ``n`` in ``after[v]``, of least trace.

    The list is empty if there are none, as can be with dwell times that fail the norm test.
    """
    # In these coordinates the modes' mean Riccati matrix is the identity.
    mean = np.mean([mode.P for mode in modes], axis=0)
    if not is_definite(mean):
        return []
    root = np.linalg.cholesky(mean).T
    inverse, size = np.linalg.inv(root), len(root)
    loops = [root @ mode.closed @ inverse for mode in modes]
    stages = [inverse.T @ weight_under(mode.weight, mode.K) @ inverse for mode in modes]
    axes = np.eye(size)
    basis = np.array(
        [np.outer(axes[i], axes[j]) + np.outer(axes[j], axes[i]) for i in range(size) for j in range(i + 1)]
    )
    edges = [(phase, later) for phase, own in enumerate(after) for later in own]
    blocks = []
    for phase, later in edges:
        terms = {phase * len(basis) + index: part for index, part in enumerate(basis)}
        for index, part in enumerate(basis, later * len(basis)):
            terms[index] = terms.get(index, 0) - loops[later].T @ part @ loops[later]
        blocks.append((-stages[later] - tolerances.LYAPUNOV_MARGIN * axes, terms))
    found = solve_semidefinite(np.tile(np.trace(basis, axis1=1, axis2=2), len(modes)), blocks)
    if found is None:
        return []
    bounds = np.tensordot(found.reshape(len(modes), -1), basis, axes=1)
    gaps = [bounds[phase] - stages[later] - loops[later].T @ bounds[later] @ loops[later] for phase, later in edges]
    return [root.T @ bound @ root for bound in bounds] if np.linalg.eigvalsh(gaps).min() >= 0 else []
