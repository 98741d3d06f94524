"""One mode of a switched plant."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm

from .. import limits, tolerances
from ..arrays import Array, as_array, as_count, as_matrix, as_positive, frozen
from ..display import Summarised, counted
from ..errors import ModelError
from ..geometry.body import Body
from ..geometry.polyhedron import Polyhedron, as_polyhedron
from .labels import is_text
from .lqr import regulator, spectral_radius


class Mode(Summarised):
    """The immutable mode ``x+ = A x + B u`` with ``x ∈ X``, ``u ∈ U`` and stage cost ``x'Qx + u'Ru``.

    Parameters
    ----------
    A, B : array_like
        The discrete-time dynamics. A flat ``B`` is one input.
    X, U : Polyhedron
        The limits. Each must be bounded, with the origin inside.
    Q, R : array_like
        Positive definite weights. A number means that times the identity, and a vector a diagonal.
    name : str, optional
        Usable in place of the mode's index.
    C, Y : array_like and Polyhedron, optional
        Output limits ``C x ∈ Y``. They become part of ``.X``, and only the two together must be bounded.
    dt : float, optional
        The sampling time, which only labels time axes.

    Attributes
    ----------
    K, P : ndarray
        The LQR gain, with ``u = K x``, and the solution of the Riccati equation.

    Examples
    --------
    >>> mode = Mode([[2]], [[1]], X=Polyhedron.box([-5], [5]), U=Polyhedron.box([-1], [1]))
    >>> mode.pre(Polyhedron.box([-1], [1])).vertices.ravel()
    array([-1.,  1.])
    """

    A: Array
    B: Array
    X: Polyhedron
    U: Polyhedron
    Q: Array
    R: Array
    K: Array
    P: Array
    name: str | None
    dt: float | None
    _X: Body
    _U: Body
    _signal_names: tuple[list[str] | None, list[str] | None] = (None, None)

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        X: Any = None,
        U: Any = None,
        Q: ArrayLike = 1.0,
        R: ArrayLike = 1.0,
        name: str | None = None,
        *,
        C: ArrayLike | None = None,
        Y: Any = None,
        dt: float | None = None,
    ) -> None:
        with _naming(name):
            if name is not None and (not is_text(name) or not name.strip()):
                raise ModelError("the name must be text that is not blank, with no control characters")
            A, B = as_dynamics(A, B)
            states, inputs = B.shape
            X, U = _with_outputs(X, C, Y, states), _sized(U, "U", inputs)
            x_body, u_body = _limit_body(X, "X"), _limit_body(U, "U")
            Q, R = _weight(Q, "Q", states), _weight(R, "R", inputs)
            K, P = regulator(A, B, Q, R, x_body.extent, u_body.extent)
            dt = None if dt is None else as_positive(dt, "dt")
        matrices = {"A": A, "B": B, "Q": Q, "R": R, "K": K, "P": P}
        vars(self).update({key: frozen(np.ascontiguousarray(value)) for key, value in matrices.items()})
        vars(self).update(X=X, U=U, _X=x_body, _U=u_body, name=name, dt=dt)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Mode cannot be changed, since designs rest on it; build a new one")

    @classmethod
    def from_continuous(cls, A: ArrayLike, B: ArrayLike, dt: float, **settings: Any) -> Mode:
        """Sample ``dx/dt = A x + B u`` with a zero-order hold. ``settings`` are those of :class:`Mode`.

        The limits and weights apply at the sampling instants.
        """
        with _naming(settings.get("name")):
            A, B = as_dynamics(A, B)
            states, inputs = B.shape
            generator = np.vstack([np.hstack([A, B]), np.zeros((inputs, states + inputs))])
            with np.errstate(all="ignore"):
                held = expm(generator * as_positive(dt, "dt"))[:states]
            if not np.isfinite(held).all():
                raise ModelError(f"the plant overflows within one sample of dt = {dt}")
        return cls(held[:, :states], held[:, states:], dt=dt, **settings)

    @classmethod
    def from_state_space(cls, model: Any, dt: float | None = None, **settings: Any) -> Mode:
        """Take a python-control or SciPy state-space object. ``settings`` are those of :class:`Mode`.

        A continuous-time model needs ``dt``. Output limits ``Y`` apply to the model's ``C x``.
        """
        with _naming(settings.get("name")):
            if not all(hasattr(model, part) for part in ("A", "B", "C", "D", "dt")):
                raise ModelError(f"expected a state-space object; got {type(model).__name__}. Convert it first")
            if settings.get("Y") is not None and settings.get("C") is None:
                if np.any(model.D):
                    raise ModelError("output limits need D = 0, as they apply to C x alone")
                settings["C"] = model.C
            from_control = hasattr(model, "state_labels")
            if from_control and model.dt is None:
                raise ModelError("the model's time base is unspecified (dt=None); give it dt=0 or a sampling time")
            if not model.dt and dt is None:
                raise ModelError("the model is in continuous time, so it needs a sampling time dt")
            if model.dt and model.dt is not True:
                if dt is not None and not np.isclose(dt, model.dt, rtol=tolerances.INCLUSION, atol=0):
                    raise ModelError(f"the model is already sampled at {model.dt}, not at dt = {dt}")
                dt = model.dt
        build: Any = cls if model.dt else cls.from_continuous
        mode = build(model.A, model.B, dt=dt, **settings)
        if from_control:
            vars(mode)["_signal_names"] = (_chosen(model.state_labels, "x"), _chosen(model.input_labels, "u"))
        return mode

    def pre(self, S: Any, steps: int = 1) -> Polyhedron:
        """Return the states of ``X`` from which inputs in ``U`` reach ``S`` in ``steps`` steps, within ``X``."""
        from ..sets.predecessor import pre_of_polyhedron

        target = _sized(S, "S", len(self.A))
        for _ in range(as_count(steps, "steps", 0, limits.HORIZON)):
            target = pre_of_polyhedron(self, target)
        return target

    def reach(self, S: Any) -> Polyhedron:
        """Return ``A S + B U``: where the plant can be one step after ``S``, inside ``X`` or not."""
        return self.A @ _sized(S, "S", len(self.A)) + self.B @ self.U

    def lqr_set(self) -> Polyhedron:
        """Return the largest set on which ``u = K x`` keeps the limits for ever."""
        return Polyhedron._from_body(self._lqr_body)

    def control_invariant_set(self) -> Polyhedron:
        """Return the states that some input keeps within the limits for ever.

        The result is proved invariant. It is the largest set that contracts by about 1e-5 a step.
        """
        from ..sets.limit import control_invariant

        return Polyhedron._from_body(control_invariant(self))

    @cached_property
    def _closed(self) -> Array:
        return self.A + self.B @ self.K

    def _admissible(self, gain: Array) -> Body:
        """The states of ``X`` at which ``u = gain @ x`` lies in ``U``."""
        return self._X & Body(self._U.H @ gain)

    @cached_property
    def _lqr_body(self) -> Body:
        from ..sets.invariant import invariant_subset

        return invariant_subset(self._admissible(self.K), self._closed)

    @cached_property
    def _input_segments(self) -> list[tuple[Array, float, float]] | None:
        """``-B U`` as a sum of segments, if ``U`` is a box."""
        H = self._U.H
        if (np.count_nonzero(H, axis=1) != 1).any():
            return None
        ends = zip(-self.B.T, 1 / H.min(axis=0), 1 / H.max(axis=0), strict=True)
        return [(direction, low, high) for direction, low, high in ends if direction.any()]

    def __repr__(self) -> str:
        states, inputs = self.B.shape
        return (
            f"Mode{'' if self.name is None else ' ' + repr(self.name)}: {counted(states, 'state')}, "
            f"{counted(inputs, 'input')}, spectral radius {spectral_radius(self.A):.4g} "
            f"({spectral_radius(self._closed):.4g} under LQR)"
        )


@contextmanager
def _naming(name: object) -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        raise ModelError(f"{'mode' if name is None else f'mode {name!r}'}: {error}") from error.__cause__


def as_dynamics(A: object, B: object) -> tuple[Array, Array]:
    square, inputs = as_matrix(A, "A"), as_array(B, "B")
    if square.shape[0] != square.shape[1] or not square.size:
        raise ModelError(f"A must be square; got shape {square.shape}")
    if inputs.ndim < 2:
        inputs = inputs.reshape((1, -1) if len(square) == 1 else (-1, 1))
    if inputs.ndim != 2 or len(inputs) != len(square) or not inputs.size:
        raise ModelError(f"B must have {len(square)} rows like A, and a column an input; got shape {inputs.shape}")
    as_count(len(square), "the number of states", most=limits.STATES)
    as_count(inputs.shape[1], "the number of inputs", most=limits.INPUTS)
    return square, inputs


def _sized(value: object, what: str, dim: int) -> Polyhedron:
    if value is None:
        raise ModelError(f"the set {what} is missing")
    polyhedron = as_polyhedron(value, what)
    if polyhedron.dim != dim:
        raise ModelError(f"{what} must have dimension {dim}; got {polyhedron.dim}")
    return polyhedron


def _with_outputs(X: object, C: object, Y: object, states: int) -> Polyhedron:
    if C is None and Y is None:
        return _sized(X, "X", states)
    if C is None or Y is None:
        raise ModelError("output limits need both C and Y")
    outputs = as_matrix(C, "C")
    if outputs.shape[1] != states:
        raise ModelError(f"C must have {states} columns; got shape {outputs.shape}")
    allowed = _sized(Y, "Y", len(outputs)) @ outputs
    return allowed if X is None else _sized(X, "X", states) & allowed


def _limit_body(limit: Polyhedron, what: str) -> Body:
    as_count(len(limit.b), f"the number of rows of {what}", 0, limits.FACETS)
    if limit.is_empty:
        raise ModelError(f"{what} is empty")
    if not limit.is_bounded:
        raise ModelError(f"{what} is unbounded; every coordinate needs a limit on both sides")
    if limit._body is None:
        raise ModelError(f"{what} must have the origin strictly inside; use deviations from an operating point")
    return limit._body.reduced()


def _weight(value: object, what: str, size: int) -> Array:
    weight = as_array(value, what)
    if weight.size == 1:
        weight = np.eye(size) * weight.item()
    elif weight.size == size == max(weight.shape):
        weight = np.diag(weight.ravel())
    if weight.shape != (size, size):
        raise ModelError(f"{what} must be a number, a diagonal, or of shape {(size, size)}; got {weight.shape}")
    if (np.diag(weight) > 0).all():
        root = np.sqrt(np.diag(weight))
        unit = weight / np.outer(root, root)
        if np.abs(unit - unit.T).max() > tolerances.INCLUSION:
            raise ModelError(f"{what} must be symmetric and positive definite, but is not symmetric")
        if np.linalg.eigvalsh(unit)[0] > tolerances.FLAT:
            return (weight + weight.T) / 2
    raise ModelError(f"{what} must be positive definite")


def _chosen(labels: list[str], letter: str) -> list[str] | None:
    """python-control's labels, unless they are its defaults."""
    return None if labels == [f"{letter}[{i}]" for i in range(len(labels))] else list(labels)
