"""A function's trim, and its linear model there."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import least_squares

from .. import tolerances
from ..arrays import Array
from ..display import short_vector
from ..errors import ModelError
from ..form.plant import Model
from .equations import NotFiniteError

# From ``(x, u)`` to ``dx/dt``, or to the state's change in a step.
Change = Callable[[Array], Array]

# A trim is sought at first with this share of each range to spare, and then with less.
_CLEARANCES = (0.1, 0.01, 1e-4)
_STARTS, _NEWTON_STEPS = 12, 8
# Against the balance, a trim's distance from the preferred state counts this much, and from the preferred input this.
_STATE_PULL, _INPUT_PULL = 1e-3, 3e-5
# A trim that the user gives may leave this share of the change that the limits allow.
_ROUGH_TRIM = 0.02


def finite_box(model: Model) -> Array:
    """Return the least and the largest ``(x, u)``, with -inf and inf where the limits are huge too."""
    box = model.kept_box
    high, negative_low = np.where(box < tolerances.HUGE_BOUND, box, np.inf)
    return np.array([-negative_low, high])


def preferred_point(box: Array) -> Array:
    """Return zero where that lies inside the limits, and else their middle."""
    point = []
    for low, high in box.T.tolist():
        if low < 0 < high:
            point.append(0.0)
        elif np.isinf(low) or np.isinf(high):
            point.append(low + max(abs(low), 1.0) if np.isinf(high) else high - max(abs(high), 1.0))
        else:
            point.append((low + high) / 2)
    return np.array(point)


def sizes_of(box: Array, point: Array) -> Array:
    half = (box[1] - box[0]) / 2
    return np.where((half > 0) & (half < np.inf), half, np.maximum(np.abs(point), 1.0))


def slopes(change: Change, point: Array, box: Array) -> Array:
    """Return the Jacobian by central differences, which stay within the box."""
    columns = []
    for step, (low, high) in zip(np.diag(tolerances.DIFFERENCE * sizes_of(box, point)), box.T, strict=True):
        ahead, behind = point + step, point - step
        if low < high:
            ahead, behind = ahead.clip(*box), behind.clip(*box)
        columns.append((change(ahead) - change(behind)) / (ahead - behind).sum())
    return np.column_stack(columns)


def linear_model(change: Change, trim: Array, box: Array) -> Array:
    """Return the Jacobian. An entry that would be more than twice too steep at the limits is their secant instead.

    That happens at a step, such as that of dry friction.
    """
    jacobian, size = slopes(change, trim, box), sizes_of(box, trim)
    for index in np.flatnonzero(np.isfinite(box).all(axis=0) & (box[0] < box[1])):
        low, high = (change(np.where(np.arange(len(trim)) == index, ends, trim)) for ends in box)
        secant, tangent = (high - low) / (2 * size[index]), jacobian[:, index]
        moves = np.maximum(np.abs(high - change(trim)), np.abs(low - change(trim)))
        jacobian[:, index] = np.where(np.abs(tangent) * size[index] > 2 * moves, secant, tangent)
    effects = np.abs(jacobian) * size
    return np.where(effects > tolerances.RANK * effects.max(axis=1, keepdims=True), jacobian, 0.0)


def find_trim(change: Change, limits: Model, x_trim: Array | None, u_trim: Array | None, near: Array | None) -> Array:
    """Return a steady ``(x, u)`` that has the given parts. It lies near the state ``near``, zero, or the middle."""
    box, states = finite_box(limits), len(limits.A)
    wanted, is_state = preferred_point(box), np.arange(box.shape[1]) < states
    is_free = box[0] < box[1]
    for given, part in ((near, is_state), (x_trim, is_state), (u_trim, ~is_state)):
        if given is not None:
            wanted[part] = given
            is_free &= ~part | (given is near)
    size = sizes_of(box, wanted)
    scale = np.abs(linear_model(change, wanted, box)) @ size + np.abs(change(wanted))
    scale = np.where(scale > 0, scale, 1.0)
    search = _TrimSearch(lambda point: change(point) / scale, wanted, box, size, is_state)
    if not is_free.any():
        if np.abs(change(wanted) / scale).max() <= _ROUGH_TRIM:
            return wanted
        raise ModelError(
            f"x_trim and u_trim are no steady state: there the state changes by {short_vector(change(wanted))}; "
            "leave out one of them, or both, to have it found"
        )
    generator = np.random.default_rng(0)
    starts = [wanted, *(wanted + size * generator.uniform(-1, 1, len(size)) for _ in range(_STARTS))]
    for clearance in _CLEARANCES:
        # Holding the preferred state exactly lets the modes of a schedule share it.
        for free, start in [(is_free & ~is_state, wanted), *((is_free, start) for start in starts)]:
            point = search.steady_from(start, free, clearance)
            if point is not None and limits.X.contains(point[:states]) and limits.U.contains(point[states:]):
                return point
    given_part = "" if x_trim is None and u_trim is None else f" with this {'u' if x_trim is None else 'x'}_trim"
    raise ModelError(
        f"the function has no trim: no steady state{given_part} was found inside the limits. The nearest to one is "
        f"x = {short_vector(search.best[:states])}, u = {short_vector(search.best[states:])}, where the state still "
        f"changes by {short_vector(change(search.best))}; widen the limits, or give x_trim and u_trim"
    )


class _TrimSearch:
    """``best`` is the point that has come nearest to rest."""

    def __init__(self, change: Change, wanted: Array, box: Array, size: Array, is_state: np.ndarray) -> None:
        self._change, self._wanted, self._box, self._size = change, wanted, box, size
        self._pull = np.where(is_state, _STATE_PULL, _INPUT_PULL)
        self.best = wanted

    def _imbalance(self, point: Array) -> float:
        return float(np.abs(self._change(point)).max())

    def steady_from(self, start: Array, free: np.ndarray, clearance: float) -> Array | None:
        wanted, size = self._wanted, self._size
        if self._imbalance(wanted) <= tolerances.FLAT:
            return wanted
        if not free.any():
            return None
        axes = np.diag(size)[:, free]
        low, high = ((self._box - wanted) / size)[:, free] + [[clearance], [-clearance]]

        def residual(shift: Array) -> Array:
            return np.concatenate([self._change(wanted + axes @ shift), self._pull[free] * shift])

        first = ((start - wanted) / size)[free].clip(low + clearance / 2, high - clearance / 2)
        try:
            point = wanted + axes @ least_squares(residual, first, bounds=(low, high), gtol=tolerances.FLAT).x
            self.best = min(self.best, point, key=self._imbalance)
            # Newton's steps take away what the pull has left.
            for _ in range(_NEWTON_STEPS):
                shift = np.linalg.lstsq(
                    slopes(self._change, point, self._box) @ axes, self._change(point), tolerances.RANK
                )[0]
                point = (point - axes @ shift).clip(*self._box)
        except NotFiniteError:  # a side with no limit may leave the function's domain
            return None
        shift = ((point - wanted) / size)[free]
        is_clear = ((low - clearance / 2 <= shift) & (shift <= high + clearance / 2)).all()
        if not is_clear or self._imbalance(point) > tolerances.RANK:
            return None
        return np.where(np.abs(point - wanted) < tolerances.FLAT * size, wanted, point)
