"""The unconstrained regulator of a mode, computed in units in which all bounds are near 1."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from .. import limits, tolerances
from ..arrays import Array
from ..errors import ModelError
from .labels import direction_name

_NEWTON_STEPS = 80
_DOUBLINGS = 70
# A motion that no input reaches is discounted until it decays by this factor a step.
_DISCOUNTED_DECAY = 0.95


def rescaled(M: Array, row_unit: Array, column_unit: Array) -> Array:
    return M * column_unit / row_unit[:, None]


def spectral_radius(M: Array) -> float:
    return float(np.abs(np.linalg.eigvals(M)).max())


def powers(matrix: Array, count: int) -> list[Array]:
    result = [np.eye(len(matrix))]
    while len(result) < count:
        result.append(matrix @ result[-1])
    return result


def through_powers(rows: Array, matrix: Array, count: int) -> Array:
    """Return the rows times each of the matrix's first powers."""
    # One above the other, so that each doubling is a single product.
    products = np.empty((count * len(rows), len(matrix)))
    known = len(rows)
    products[:known] = rows
    while known < len(products):
        new = products[known : 2 * known]
        np.dot(products[: len(new)], matrix, out=new)
        matrix = matrix.dot(matrix)
        known *= 2
    return products.reshape(count, *rows.shape)


def regulator(A: Array, B: Array, weight: Array, unit: Array, names: Sequence[str]) -> tuple[Array, Array]:
    """Return the gain ``K`` and the solution ``P`` of the DARE, for the stage cost ``[x, u]' weight [x, u]``."""
    states = len(A)
    x_unit, u_unit = unit[:states], unit[states:]
    A, B, weight = rescaled(A, x_unit, x_unit), rescaled(B, x_unit, u_unit), weight * np.outer(unit, unit)
    sizes = [part.max() for part in (weight[:states, :states], weight[states:, states:]) if part.any()]
    size = np.sqrt(sizes[0]) * np.sqrt(sizes[-1]) if sizes else 1.0
    weight, definite = weight / size, is_definite(weight)
    if unreached := unreached_eigenvalues(A, B):
        shown = unreached[0].real if unreached[0].imag == 0 else unreached[0]
        raise ModelError(f"(A, B) cannot be stabilised: no input reaches the eigenvalue {shown:.6g}")
    if not definite and (motion := undetected_motion(A, weight[:states, :states], names)):
        raise _unseen(motion)
    try:
        with np.errstate(all="ignore"):
            K, P = _riccati(A, B, weight) if definite else _semidefinite_riccati(A, B, weight, names)
    except ModelError:
        raise
    except (ValueError, np.linalg.LinAlgError) as error:
        raise ModelError(
            f"the Riccati equation cannot be solved, as (A, B) is barely stabilisable or the weights and "
            f"limits are extreme: {error}"
        ) from error
    return np.ascontiguousarray(rescaled(K, 1 / u_unit, 1 / x_unit)), P * size / np.outer(x_unit, x_unit)


def discount(A: Array, B: Array) -> float:
    """Return the factor on ``A`` with which ``(A, B)`` can be stabilised. Both are in units."""
    unreached = unreached_eigenvalues(A, B)
    return _DISCOUNTED_DECAY / max(map(abs, unreached)) if unreached else 1.0


def with_a_floor(weight: Array, unit: Array) -> Array:
    """Return the weight, made definite if it is not."""
    size = (np.diag(weight) * unit**2).max() or 1.0
    return weight if is_definite(weight) else weight + np.diag(tolerances.WEIGHT_FLOOR * size / unit**2)


def brief_regulator(A: Array, B: Array, weight: Array, unit: Array, names: Sequence[str]) -> tuple[Array, Array]:
    """For a mode that does not last, and so needs no stabilising gain: the regulator of its discounted dynamics."""
    x_unit, u_unit = np.split(unit, [len(A)])
    factor = discount(rescaled(A, x_unit, x_unit), rescaled(B, x_unit, u_unit))
    return regulator(factor * A, factor * B, with_a_floor(weight, unit), unit, names)


def is_definite(weight: Array) -> bool:
    root = np.sqrt(np.abs(np.diag(weight)))
    return bool(root.all() and np.linalg.eigvalsh(weight / np.outer(root, root))[0] > tolerances.FLAT)


def weight_root(weight: Array) -> Array:
    """Rows ``L`` with ``L' L = weight``, as many as its rank."""
    size = np.sqrt(np.diag(weight))
    scale = np.where(size > 0, size, 1.0)
    values, vectors = np.linalg.eigh(weight / np.outer(scale, scale))
    used = values > tolerances.FLAT
    return (vectors[:, used] * np.sqrt(values[used])).T * size


def weight_under(weight: Array, gain: Array) -> Array:
    """The stage cost of the state under ``u = gain @ x``."""
    both = np.vstack([np.eye(gain.shape[1]), gain])
    return both.T @ weight @ both


def best_gain(A: Array, B: Array, weight: Array, P: Array) -> Array:
    """For one step that ends with the cost ``P``."""
    states = len(A)
    curvature = weight[states:, states:] + B.T @ P @ B
    return -np.asarray(np.linalg.solve(curvature, B.T @ P @ A + weight[states:, :states]), dtype=float)


def _cost_of(A: Array, B: Array, weight: Array, K: Array) -> Array:
    if spectral_radius(A + B @ K) >= 1:
        raise ValueError("its gain is not stabilising")
    return feedback_cost(A + B @ K, weight_under(weight, K), np.ones(len(A)))


def _riccati(A: Array, B: Array, weight: Array) -> tuple[Array, Array]:
    states = len(A)
    cross = weight[:states, states:]
    # SciPy 1.16.0 takes a lone s for e.
    crossed = {"e": np.eye(states), "s": cross} if cross.any() else {}
    P = linalg.solve_discrete_are(A, B, weight[:states, :states], weight[states:, states:], **crossed)
    # Newton steps bring the residual down to rounding; the QPs lean on it being zero.
    for _ in range(3):
        P = _cost_of(A, B, weight, best_gain(A, B, weight, P))
    return best_gain(A, B, weight, P), P


def _semidefinite_riccati(A: Array, B: Array, weight: Array, names: Sequence[str]) -> tuple[Array, Array]:
    """Newton's method from the gain of definite weights, which shows what has no cost where it fails."""
    states = len(A)
    K = _riccati(A, B, weight + tolerances.WEIGHT_FLOOR * max(weight.max(), 1.0) * np.eye(len(weight)))[0]
    for _ in range(_NEWTON_STEPS):
        P = _cost_of(A, B, weight, K)
        curvature = weight[states:, states:] + B.T @ P @ B
        if not is_definite(curvature):
            free = np.linalg.eigh(curvature)[1][:, 0]
            raise ModelError(
                f"the cost does not see a move of {direction_name(free, names[states:])}; give it a weight"
            )
        K, before = best_gain(A, B, weight, P), K
        values, vectors = np.linalg.eig(A + B @ K)
        if np.abs(values).max() > 1 - tolerances.MARGINAL:
            raise _unseen(direction_name(vectors[:, np.abs(values).argmax()], names))
        if np.abs(K - before).max() <= tolerances.RANK * np.abs(K).max():
            break
    P = _cost_of(A, B, weight, K)
    return best_gain(A, B, weight, P), P


def undetected_motion(A: Array, Q: Array, names: Sequence[str]) -> str:
    """The name of one that ``Q`` does not see and that does not die out, if there is any."""
    root = np.sqrt(np.diag(Q))
    unseen = linalg.null_space(Q[root > 0] / root[root > 0, None] ** 2, tolerances.FLAT) if Q.any() else np.eye(len(A))
    motion = A - np.eye(len(A))
    while unseen.size:
        _, spread, axes = np.linalg.svd(motion @ unseen - unseen @ (unseen.T @ motion @ unseen))
        staying = spread <= tolerances.FLAT * np.abs(motion).max()
        if staying.all():
            values, vectors = np.linalg.eig(unseen.T @ A @ unseen)
            if np.abs(values).max() > 1 - tolerances.MARGINAL:
                return direction_name(unseen @ vectors[:, np.abs(values).argmax()], names)
            break
        unseen = unseen @ axes[staying].T
    return ""


def _unseen(motion: str) -> ModelError:
    return ModelError(
        f"the cost does not see a motion of {motion} that does not die out by itself; give it a weight in Q or R"
    )


def feedback_cost(closed: Array, weight: Array, x_unit: Array) -> Array:
    """The matrix of the summed cost ``x' weight x`` along ``x+ = closed @ x``."""
    units = np.outer(x_unit, x_unit)
    # Smith's doubling adds only semidefinite terms, so it stays accurate on slow loops.
    power, P = rescaled(closed, x_unit, x_unit), weight * units
    for _ in range(_DOUBLINGS):
        P, power = P + power.T @ P @ power, power @ power
        if np.abs(power).max() < tolerances.ROUNDING:
            return (P + P.T) / 2 / units
    raise ValueError("its loop does not decay")


def unreached_eigenvalues(A: Array, B: Array) -> list[complex]:
    """Return those that do not decay, and that no input reaches."""
    lengths, found = np.linalg.norm(B, axis=0), []
    directions = B / np.where(lengths > 0, lengths, 1.0)
    A, (unit, _) = linalg.matrix_balance(A, permute=False, separate=True)
    for value in np.linalg.eigvals(A):
        if abs(value) >= 1 - tolerances.FLAT:
            pencil = np.hstack([A - value * np.eye(len(A)), directions / unit[:, None]])
            spread = np.linalg.svd(pencil, compute_uv=False)
            if spread[-1] <= tolerances.FLAT * max(spread[0], 1.0):
                found.append(complex(value))
    return found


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
