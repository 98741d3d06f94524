"""The ``vertices`` and the ``gain_error`` of a mode, as users give them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import expm

from .. import limits, tolerances
from ..arrays import Array, as_array, as_count, as_vector
from ..errors import ModelError
from ..form.plant import Model
from ..form.uncertainty import Uncertainty
from .statement import as_columns, zero_order_hold

_PARTS = ("A", "B", "f")


def with_uncertainty(model: Model, vertices: object, gain_error: object) -> Model:
    """Return the model with these, which are in discrete time."""
    error = replace(no_uncertainty(model), gain_error=as_gain_error(gain_error, model.B.shape[1]))
    if vertices is not None:
        own = whole_matrix(model)
        error = replace(error, deviations=_differences(_as_vertices(vertices, model), own))
    return replace(model, uncertainty=None if error.is_zero else error)


def with_sampled_vertices(model: Model, continuous: Model, vertices: object, dt: float) -> Model:
    """Return the sampled ``model`` with vertices that are stated for the ``continuous`` one."""
    own = whole_matrix(continuous)
    corners = _as_vertices(vertices, continuous, is_continuous=True)
    deviations = _differences(np.array([sampled(each, dt) for each in corners]), sampled(own, dt))
    if not deviations.any():
        return model
    origin = _usual_point(model)
    spread = _sticking_out(np.array([own, *corners]), origin, dt)
    error = replace(model.uncertainty or no_uncertainty(model), deviations=deviations, spread=spread, origin=origin)
    return replace(model, uncertainty=error)


def no_uncertainty(model: Model) -> Uncertainty:
    states, inputs = model.B.shape
    return Uncertainty.none(states, inputs, model.load_taps.shape[2])


def as_gain_error(value: object, inputs: int) -> Array:
    shares = as_vector(0 if value is None else value, "gain_error")
    if len(shares) not in (1, inputs):
        raise ModelError(f"gain_error must be one number, or one for each of {inputs} inputs; got {len(shares)}")
    if ((shares < 0) | (shares > 1)).any():
        raise ModelError(f"gain_error is a share from 0 to 1, such as 0.1 for 10%; got {shares.tolist()!r:.80}")
    return np.broadcast_to(shares, inputs).copy()


def whole_matrix(model: Model) -> Array:
    """Return ``[A B E f]``, which takes ``[x, u, d, 1]`` to the next state."""
    return np.column_stack([model.A, model.B, model.load_taps[0], model.f])


def sampled(matrix: Array, dt: float) -> Array:
    """Return the ``[A B E f]`` of one in continuous time, under a zero-order hold."""
    return np.hstack(zero_order_hold(matrix[:, : len(matrix)], matrix[:, len(matrix) :], dt))


def _differences(corners: Array, own: Array) -> Array:
    """What is rounding alone must not make the error depend on a state."""
    differences = corners - own
    return np.where(np.abs(differences) <= tolerances.ROUNDING * np.abs(own), 0.0, differences)


def _as_vertices(value: Any, model: Model, is_continuous: bool = False) -> Array:
    """Return each one's ``[A B E f]``."""
    if not isinstance(value, list | tuple | np.ndarray):
        raise ModelError(f"vertices must be a list such as [(A1, B1), (A2, B2, f2)]; got {value!r:.80}")
    as_count(len(value), "the number of vertices", 0, limits.MODEL_VERTICES)
    matrices = []
    for number, vertex in enumerate(value, 1):
        try:
            matrices.append(_as_vertex(vertex, model, is_continuous))
        except ModelError as error:
            raise ModelError(f"vertex {number}: {error}") from None
    return np.array(matrices).reshape(-1, *whole_matrix(model).shape)


def _as_vertex(vertex: Any, model: Model, is_continuous: bool) -> Array:
    if isinstance(vertex, list | tuple) and 1 <= len(vertex) <= len(_PARTS):
        vertex = dict(zip(_PARTS, vertex, strict=False))
        if vertex.get("f") is not None and as_array(vertex["f"], "f").shape[1:] not in ((), (1,)):
            raise ModelError("its third part is the constant term f, and no matrix C; give f as a flat list")
    if not isinstance(vertex, Mapping) or not vertex.keys() <= set(_PARTS):
        raise ModelError(f"expected (A, B) or (A, B, f), in which None is the mode's own; got {vertex!r:.80}")
    A, B, f, states = model.A, model.B, model.f, len(model.A)
    if vertex.get("A") is not None:
        A = as_array(vertex["A"], "A")
        A = A.reshape(1, 1) if A.size == 1 else A
    if vertex.get("B") is not None:
        B = as_columns(vertex["B"], "B", states, "an input")
    for name, matrix, own in (("A", A, model.A), ("B", B, model.B)):
        if matrix.shape != own.shape:
            raise ModelError(
                f"{name} must have the shape of the mode's own, {own.shape}; got {matrix.shape}. "
                "vertices is a list such as [(A1, B1), (A2, B2)]"
            )
    if vertex.get("f") is not None:
        f = as_vector(vertex["f"], "f", states)
    elif model.x_trim is not None:
        f = (0.0 if is_continuous else model.x_trim) - A @ model.x_trim - B @ model.trim_input
    return np.column_stack([A, B, B if model.E is None else model.E, f])


def _usual_point(model: Model) -> Array:
    """Return the ``[x, u, d, 0]`` of the trim, or else of the middle of the limits."""
    if model.x_trim is not None:
        pair = np.concatenate([model.x_trim, model.trim_input])
    else:
        box = model.kept_box
        is_bounded = (np.abs(box) < tolerances.HUGE_BOUND).all(axis=0)
        pair = np.subtract(*np.where(is_bounded, box, 0.0)) / 2
    return np.concatenate([pair, model.load_box.mean(axis=0), [0.0]])


def _sticking_out(corners: Array, origin: Array, dt: float) -> Array:
    """Bound by how much a sampled model from within the hull differs from the same mixture of the sampled corners.

    The difference is of second order in the distance from the corners. Its series is dominated term by term by that
    of matrices with no negative entry off the diagonal, and a variance is at most the square of half the range.
    """
    _, states, width = corners.shape
    about_origin = corners.copy()
    about_origin[:, :, -1] += corners @ origin
    largest, half_range = np.zeros((2, width, width))
    largest[:states] = np.abs(about_origin).max(axis=0)
    largest[range(states), range(states)] = about_origin[:, range(states), range(states)].max(axis=0)
    half_range[:states] = np.ptp(about_origin, axis=0) / 2
    if not half_range[:, :states].any():
        return np.zeros((states, width))
    generator = np.kron(np.eye(3), largest) + np.kron(np.eye(3, k=1), half_range)
    with np.errstate(all="ignore"):
        bound = np.abs(expm(generator * dt)[:states, 2 * width :])
    if not np.isfinite(bound).all():
        raise ModelError(f"what lies between the vertices overflows within one sample of dt = {dt}")
    # Entries that no chain of couplings reaches are rounding.
    reaches = np.linalg.matrix_power((np.eye(3 * width) + np.abs(generator)).astype(bool), 3 * width)
    return np.where(reaches[:states, 2 * width :], bound, 0.0)
