"""The unconstrained regulator of a mode, computed in units in which all bounds are near 1."""

import warnings

import numpy as np
from scipy import linalg

from .. import limits, tolerances
from ..arrays import Array
from ..errors import ModelError


def rescaled(M: Array, row_unit: Array, column_unit: Array) -> Array:
    return M * column_unit / row_unit[:, None]


def spectral_radius(M: Array) -> float:
    return float(np.abs(np.linalg.eigvals(M)).max())


def regulator(A: Array, B: Array, Q: Array, R: Array, x_unit: Array, u_unit: Array) -> tuple[Array, Array]:
    """Return the gain ``K`` and the solution ``P`` of the DARE."""
    A, B = rescaled(A, x_unit, x_unit), rescaled(B, x_unit, u_unit)
    Q, R = Q * np.outer(x_unit, x_unit), R * np.outer(u_unit, u_unit)
    size = np.sqrt(Q.max()) * np.sqrt(R.max())
    _require_stabilisable(A, B)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            Q, R = Q / size, R / size
            P = linalg.solve_discrete_are(A, B, Q, R)
            # Newton steps bring the residual down to rounding; the QPs lean on it being zero.
            for _ in range(3):
                K = -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
                if spectral_radius(A + B @ K) >= 1:
                    raise ValueError("its gain is not stabilising")
                P = feedback_cost(A + B @ K, Q + K.T @ R @ K, np.ones(len(A)))
    except (ValueError, np.linalg.LinAlgError) as error:
        raise ModelError(
            f"the Riccati equation cannot be solved, as (A, B) is barely stabilisable or the weights and "
            f"limits are extreme: {error}"
        ) from error
    K = -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
    return rescaled(K, 1 / u_unit, 1 / x_unit), P * size / np.outer(x_unit, x_unit)


def feedback_cost(closed: Array, weight: Array, x_unit: Array) -> Array:
    """The matrix of the summed cost ``x' weight x`` along ``x+ = closed @ x``."""
    units = np.outer(x_unit, x_unit)
    P = linalg.solve_discrete_lyapunov(rescaled(closed, x_unit, x_unit).T, weight * units)
    return (P + P.T) / 2 / units


def _require_stabilisable(A: Array, B: Array) -> None:
    lengths = np.linalg.norm(B, axis=0)
    directions = B / np.where(lengths > 0, lengths, 1.0)
    A, (unit, _) = linalg.matrix_balance(A, permute=False, separate=True)
    for value in np.linalg.eigvals(A):
        if abs(value) >= 1 - tolerances.FLAT:
            pencil = np.hstack([A - value * np.eye(len(A)), directions / unit[:, None]])
            spread = np.linalg.svd(pencil, compute_uv=False)
            if spread[-1] <= tolerances.FLAT * max(spread[0], 1.0):
                shown = value.real if value.imag == 0 else value
                raise ModelError(f"(A, B) cannot be stabilised: no input reaches the eigenvalue {shown:.6g}")


def norm_test(closed: Array, x_unit: Array) -> int | None:
    """The least ``τ`` with ``‖closed^t‖ < 1`` for all ``t ≥ τ``, or None if that is past the limit."""
    step = rescaled(closed, x_unit, x_unit)
    power, dwell = np.eye(len(step)), 1
    for t in range(1, 2 * limits.DWELL):
        power = step @ power
        if np.linalg.norm(power, 2) >= 1 - tolerances.FLAT:
            dwell = t + 1
        elif t >= 2 * dwell - 1:  # every later power is a product of those from dwell to here
            return dwell
    return None
