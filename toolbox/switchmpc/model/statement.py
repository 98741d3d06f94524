"""The checks that turn the arguments of a :class:`Mode` into arrays."""

from typing import Any

import numpy as np
from scipy.linalg import expm

from .. import limits, tolerances
from ..arrays import Array, as_array, as_count, as_matrix, as_positive, as_vector
from ..display import short_vector
from ..errors import ModelError, warn
from ..form.plant import Model
from ..geometry.shape import Shape
from .polyhedron import as_shape


def as_dynamics(A: object, B: object) -> tuple[Array, Array]:
    square = as_matrix(A, "A")
    if square.shape[0] != square.shape[1] or not square.size:
        raise ModelError(f"A must be square; got shape {square.shape}")
    as_count(len(square), "the number of states", most=limits.STATES)
    return square, as_columns(B, "B", len(square), "an input")


def as_columns(value: object, what: str, states: int, each: str) -> Array:
    columns = as_array(value, what)
    if columns.ndim < 2:
        columns = columns.reshape((1, -1) if states == 1 else (-1, 1))
    if columns.ndim != 2 or len(columns) != states or not columns.size:
        raise ModelError(f"{what} must have {states} rows like A, and a column {each}; got shape {columns.shape}")
    as_count(columns.shape[1], f"the number of {each.split()[1]}s", most=limits.INPUTS)
    return columns


def zero_order_hold(A: Array, columns: Array, dt: object) -> tuple[Array, Array]:
    """Sample ``dx/dt = A x + columns @ w`` with a zero-order hold on ``w``."""
    states, width = columns.shape
    # Columns of a size near 1 keep a large one from costing the others their digits.
    size = np.abs(columns).max(axis=0) / max(np.abs(A).max(), 1 / as_positive(dt, "dt"))
    size = np.exp2(np.round(np.log2(np.where(size > tolerances.LOOSEST_BOUND, size, 1.0))))
    generator = np.vstack([np.hstack([A, columns / size]), np.zeros((width, states + width))])
    with np.errstate(all="ignore"):
        sampled = expm(generator * as_positive(dt, "dt"))[:states]
    if not np.isfinite(sampled).all():
        raise ModelError(f"the plant overflows within one sample of dt = {dt}")
    return sampled[:, :states], sampled[:, states:] * size


def as_model(A: object, B: object, given: dict[str, Any]) -> Model:
    """``given`` holds the other arguments by name, with None for those that were left out."""
    square, columns = as_dynamics(A, B)
    states, inputs = columns.shape
    X, U, dU = (_limit(given[key], key, size) for key, size in (("X", states), ("U", inputs), ("dU", inputs)))
    C, D, Y = _outputs(given["C"], given["D"], given["Y"], states, inputs)
    if Y is not None and C is not None and D is not None and not D.any():
        X = X & Y.preimage(C)
    for what, limit in (("X", X), ("U", U), ("dU", dU), ("Y", Y)):
        if limit is not None:
            as_count(len(limit.b), f"the number of rows of {what}", 0, limits.FACETS)
            if limit.is_empty:
                raise ModelError(f"{what} is empty")
    x_trim = u_trim = None
    if given["x_trim"] is None and given["u_trim"] is None:
        f = _vector(given["f"], "f", states)
    elif given["f"] is not None:
        raise ModelError("both f and a trim are given, but a trim sets the constant term; keep one")
    else:
        x_trim, u_trim = _vector(given["x_trim"], "x_trim", states), _vector(given["u_trim"], "u_trim", inputs)
        f = (np.eye(states) - square) @ x_trim - columns @ u_trim
    weights = (as_weight(given[key], key, size) for key, size in (("Q", states), ("R", inputs), ("R_rate", inputs)))
    Q, R, R_rate = weights
    return Model(square, columns, f, Q, R, R_rate, X, U, dU, C, D, Y, x_trim, u_trim, **_sensing(given, states, inputs))


def _sensing(given: dict[str, Any], states: int, inputs: int) -> dict[str, Any]:
    sensors = noise = E = load = None
    if given["sensors"] is not None:
        sensors = as_matrix(given["sensors"], "sensors")
        if sensors.shape[1] != states or not len(sensors):
            raise ModelError(
                f"sensors must have a row a sensor, and {states} columns; got shape {sensors.shape}. It is a matrix, "
                f"and no list of indices: [{short_vector(np.eye(states)[0])}] measures the first state"
            )
        as_count(len(sensors), "the number of sensors", most=limits.STATES)
    if given["noise"] is not None:
        count, bounds = states if sensors is None else len(sensors), as_vector(given["noise"], "noise")
        if len(bounds) not in (1, count) or (bounds < 0).any():
            raise ModelError(
                f"noise must be 0 or more, for all sensors or for each of {count}; got {bounds.tolist()!r:.80}"
            )
        noise = np.broadcast_to(bounds, count).copy()
    if given["E"] is not None:
        E = as_columns(given["E"], "E", states, "a load")
    if given["load"] is not None:
        load = sized(given["load"], "load", inputs if E is None else E.shape[1])
        if load.is_empty or not load.is_bounded:
            raise ModelError(f"load is {'empty' if load.is_empty else 'unbounded; leave it out if it has no bound'}")
    return {"sensors": sensors, "noise": noise, "E": E, "load": load}


def warn_of_indices(sensors: object) -> None:
    """A flat list that counts up from 0 or from 1 was most likely meant as indices."""
    row = np.empty(0) if sensors is None else as_array(sensors, "sensors")
    if row.ndim == 1 and len(row) > 1 and row[0] in (0, 1) and (np.diff(row) == 1).all():
        warn(
            f"sensors = {short_vector(row)} is read as the row of one sensor, and not as indices. If each is measured "
            f"by itself, give the identity matrix. If one sensor is meant, write it as [{short_vector(row)}]"
        )


def sized(value: object, what: str, dim: int) -> Shape:
    shape = as_shape(value, what)
    if shape.dim != dim:
        raise ModelError(f"{what} must have dimension {dim}; got {shape.dim}")
    return shape


def _limit(value: object, what: str, dim: int) -> Shape:
    return Shape.everything(dim) if value is None else sized(value, what, dim)


def _vector(value: object, what: str, size: int) -> Array:
    return np.zeros(size) if value is None else as_vector(value, what, size)


def _outputs(
    C: object, D: object, Y: object, states: int, inputs: int
) -> tuple[Array | None, Array | None, Shape | None]:
    if C is None:
        if Y is not None or D is not None:
            raise ModelError("output limits need both C and Y" if D is None else "D needs the matrix C")
        return None, None, None
    outputs = as_matrix(C, "C")
    if outputs.shape[1] != states:
        raise ModelError(f"C must have {states} columns; got shape {outputs.shape}")
    shape = (as_count(len(outputs), "the number of outputs", 0, limits.OUTPUTS), inputs)
    direct = as_array(0 if D is None else D, "D")
    if direct.size == 1 and not direct.any():
        direct = np.zeros(shape)
    elif direct.ndim < 2 and direct.size == max(shape) and min(shape) == 1:
        direct = direct.reshape(shape)
    if direct.shape != shape:
        raise ModelError(f"D must have a row an output and a column an input, {shape}; got shape {direct.shape}")
    return outputs, direct, None if Y is None else sized(Y, "Y", len(outputs))


def as_weight(value: object, what: str, size: int) -> Array:
    weight = as_array(0 if value is None and what == "R_rate" else value, what)
    if weight.size == 1:
        weight = np.eye(size) * weight.item()
    elif weight.size == size == max(weight.shape):
        weight = np.diag(weight.ravel())
    if weight.shape != (size, size):
        raise ModelError(f"{what} must be a number, a diagonal, or of shape {(size, size)}; got {weight.shape}")
    demand, diagonal = f"{what} must be positive definite or semidefinite", np.diag(weight)
    if (diagonal < 0).any():
        name = f"{'x' if what == 'Q' else 'u'}{diagonal.argmin() + 1}"
        raise ModelError(f"{demand}, but its weight on {name} is negative")
    root = np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max() * tolerances.FLAT or 1.0))
    unit = weight / np.outer(root, root)
    if np.abs(unit - unit.T).max() > tolerances.INCLUSION:
        raise ModelError(f"{demand}, but is not symmetric")
    if np.linalg.eigvalsh(unit)[0] < -tolerances.INCLUSION:
        raise ModelError(f"{demand}, but has a negative eigenvalue")
    return (weight + weight.T) / 2 * np.outer(diagonal > 0, diagonal > 0)
