"""The polynomials of python-control's and SciPy's linear models, with no coefficient dropped for being small."""

from typing import Any

import numpy as np
from scipy.linalg import matrix_balance

from .. import tolerances
from ..arrays import Array
from .statement import as_dynamics


def is_linear_object(model: object) -> bool:
    return hasattr(model, "dt") and (hasattr(model, "den") or hasattr(model, "to_tf"))


def polynomials_of(model: Any) -> tuple[Any, Any]:
    """Return the numerators and the denominators, with a row for each output and a column for each input."""
    if hasattr(model, "A"):
        return _of_state_space(model)
    if hasattr(model, "ninputs"):
        return model.num, model.den
    # SciPy's other models have one input, and one denominator for all outputs.
    if hasattr(model, "den"):
        return [[row] for row in np.atleast_2d(model.num)], model.den
    zeros = np.atleast_2d(model.zeros)
    gains = np.broadcast_to(model.gain, len(zeros))
    numerators = [[gain * np.atleast_1d(np.poly(own))] for gain, own in zip(gains, zeros, strict=True)]
    return numerators, np.atleast_1d(np.poly(model.poles))


def _of_state_space(model: Any) -> tuple[list[list[Array]], list[list[Array]]]:
    A, B = as_dynamics(model.A, model.B)
    A, scaling = matrix_balance(A, permute=False)
    B = np.linalg.solve(scaling, B)
    C = np.atleast_2d(model.C) @ scaling
    D = np.broadcast_to(model.D, (len(C), B.shape[1]))
    numerators, denominators = [], []
    for c, direct in zip(C, D, strict=True):
        row = [_channel(A, b, c, d) for b, d in zip(B.T, direct, strict=True)]
        numerators.append([num for num, _ in row])
        denominators.append([den for _, den in row])
    return numerators, denominators


def _channel(A: Array, b: Array, c: Array, direct: float) -> tuple[Array, Array]:
    """Return one input's function to one output, without the motions that the one or the other misses."""
    reached = _krylov_basis(A, b)
    size = np.linalg.norm(c)
    A, b, c = reached.T @ A @ reached, reached.T @ b, c @ reached
    seen = _krylov_basis(A.T, c if np.linalg.norm(c) > tolerances.RANK * size else 0 * c)
    A, b, c = seen.T @ A @ seen, seen.T @ b, c @ seen
    den = np.poly(A).real if len(A) else np.ones(1)
    markov = [direct] + [c @ np.linalg.matrix_power(A, power) @ b for power in range(len(A))]
    return np.asarray(np.convolve(den, markov)[: len(den)], float), np.asarray(den, float)


def _krylov_basis(A: Array, start: Array) -> Array:
    """Return orthonormal columns that span ``start``, ``A start`` and so on."""
    basis = np.zeros((len(A), 0))
    vector, size = start, 0.0
    while basis.shape[1] < len(A) and np.linalg.norm(vector) > tolerances.RANK * size:
        basis = np.column_stack([basis, vector / np.linalg.norm(vector)])
        vector, size = A @ basis[:, -1], float(np.linalg.norm(A))
        for _ in range(2):  # the second pass removes the rounding of the first
            vector = vector - basis @ (basis.T @ vector)
    return basis
