"""One mode of a switched plant."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import limits, tolerances
from ..arrays import Array, as_array, as_count, as_positive, as_vector, frozen
from ..display import Hinting, Summarised, counted
from ..errors import ModelError, in_mode, warn
from ..form.easing import eased
from ..form.extended import Extended, extend
from ..form.graph import SwitchingGraph
from ..form.labels import as_labels, is_text
from ..form.lqr import spectral_radius, weight_root
from ..form.plant import Cover, History, Model, Plant
from ..form.standard import Form, standard_form
from ..form.steady import require_trim_within_limits
from ..form.transfer import Slot
from ..form.views import users_shape
from ..form.wrong_models import deviating
from ..geometry.body import Body
from ..geometry.shape import Shape
from ..sets.invariant import lqr_set
from ..sets.limit import control_invariant, warn_of_ranges
from ..sets.one_step import backward, forward
from . import mpt3_names
from .from_function import models_of_function
from .polyhedron import Polyhedron, as_shape, polyhedron_of
from .references import as_last_input
from .statement import as_columns, as_dynamics, as_model, sized, warn_of_indices, zero_order_hold
from .transfer_functions import Statement, as_channels, as_table_of_numerators, common_slots, model_of
from .uncertain import no_uncertainty, with_sampled_vertices, with_uncertainty

SignalNames = tuple[list[str] | None, list[str] | None]


class Mode(Summarised, Hinting):
    """One mode of a plant: the model ``x+ = A x + B u + f``, with its limits and its cost. It cannot be changed.

    Use your own units and absolute values. The cost of a step is ``x'Qx + u'Ru + du' R_rate du``. Here ``x`` and ``u``
    are measured from the steady state that the controller heads for, and ``du`` is the change of the input since the
    last step.

    Parameters
    ----------
    A, B : array_like
        The discrete-time dynamics. A flat ``B`` is one input.
    X, U : Polyhedron, optional
        The limits on the state and on the input. They may be left out, one-sided or unbounded, and need not hold the
        origin. Some steady state must lie within them, unless the system gives the mode a ``max_dwell``.
        A limit on a state that leaves none strictly inside is eased by
        0.1% of its range, with a warning. An input whose two limits are equal is a constant.
    Q, R : array_like
        Positive semidefinite weights. A number means that times the identity, and a vector a diagonal. The cost must
        see every motion that does not die out by itself.
    name : str, optional
        A name that can be used in place of the mode's index.
    C, D : array_like, optional
        The outputs ``C x + D u``, for limits and references. They are not what is measured: ``sensors`` says that.
    Y : Polyhedron, optional
        The limits on the outputs. Without ``D``, they become part of ``X``.
    dt : float, optional
        The sampling time. It labels time axes, and is checked against logs.
    f : array_like, optional
        A constant term, such as gravity.
    x_trim, u_trim : array_like, optional
        In place of ``f``, the steady state about which ``A`` and ``B`` were linearised. It is the default reference.
    dU : Polyhedron, optional
        The limits on the change of the input in one step. In a mode with a ``max_dwell``, the single point 0 says that
        the actuator keeps its last value.
    R_rate : array_like, optional
        The weight on that change.
    sensors : array_like, optional
        For :class:`OutputFeedbackMPC`: a matrix with a row for each sensor. The measurements are ``sensors @ x``. Left
        out, each state is measured. A failed sensor is a row of zeros.
    noise : array_like, optional
        A bound on the error of each sensor, or one for all.
    E : array_like, optional
        Loads, which are unknown or measured disturbances ``d``, add ``E d`` to the next state. Left out, ``E`` is
        ``B``.
    load : Polyhedron, optional
        The bounds on the loads.
    vertices : list, optional
        Other models that the true plant may be, each as ``(A, B)`` or ``(A, B, f)``. The plant lies in the hull of
        these and the mode's own, and may move within it at each step. A part that is None is the mode's own. With a
        trim, a vertex that has no ``f`` shares that trim.
    gain_error : array_like, optional
        The share by which the effect of an input may be wrong, such as 0.1: one number, or one an input. It counts
        from ``u_trim``, or from 0. :class:`RobustMPC` and a certified :class:`OutputFeedbackMPC` cover both kinds of
        error.

    Attributes
    ----------
    K, P : ndarray
        The LQR gain, with ``u = K x`` in deviations from a steady state, and the solution of the Riccati equation. With
        rates, ``x`` is followed by the last value of each input that has a rate. Each parameter is an attribute too.

    Raises
    ------
    ModelError
        If the shapes do not fit, or the weights do not suit the mode.

    Examples
    --------
    >>> from switchmpc import Mode, Polyhedron
    >>> X, U = Polyhedron.box([-5, -2], [5, 2]), Polyhedron.box([-1], [1])
    >>> Mode([[1, 1], [0, 1]], [0.5, 1], X, U, Q=[1, 0.1], R=1, name="light")
    Mode 'light': 2 states, 1 input, spectral radius 1 (0.4919 under LQR)
    """

    A: Array
    B: Array
    f: Array
    X: Polyhedron
    U: Polyhedron
    dU: Polyhedron
    Q: Array
    R: Array
    R_rate: Array
    C: Array | None
    D: Array | None
    Y: Polyhedron | None
    x_trim: Array | None
    u_trim: Array | None
    sensors: Array
    noise: Array | None
    E: Array
    load: Polyhedron | None
    vertices: tuple[tuple[Array, Array, Array], ...]
    gain_error: Array
    name: str | None
    dt: float | None
    _extended: Extended
    _signal_names: SignalNames = (None, None)
    _statement: Statement | None = None
    _mpt3_names = mpt3_names.OF_MODES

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
        D: ArrayLike | None = None,
        Y: Any = None,
        dt: float | None = None,
        f: ArrayLike | None = None,
        x_trim: ArrayLike | None = None,
        u_trim: ArrayLike | None = None,
        dU: Any = None,
        R_rate: ArrayLike | None = None,
        sensors: ArrayLike | None = None,
        noise: ArrayLike | None = None,
        E: ArrayLike | None = None,
        load: Any = None,
        vertices: Any = None,
        gain_error: ArrayLike | None = None,
    ) -> None:
        sets = {"X": X, "U": U, "dU": dU, "Y": Y, "load": load}
        arrays = {"Q": Q, "R": R, "R_rate": R_rate, "C": C, "D": D, "f": f, "x_trim": x_trim, "u_trim": u_trim}
        with _naming(name):
            model = as_model(A, B, sets | arrays | {"sensors": sensors, "noise": noise, "E": E})
            self._take(with_uncertainty(model, vertices, gain_error), name, dt)
        _warn_of_doubtful_sensors(self, sensors)

    def _take(self, model: Model, name: str | None, dt: float | None) -> None:
        if name is not None and (not is_text(name) or not name.strip()):
            raise ModelError("the name must be text that is not blank, with no control characters")
        extended = extend(model, History.of([model], [0] * model.B.shape[1]))
        if model.transfer is not None:
            _require_enough_inputs(model.transfer.weight, model.B.shape[1])
        # Whether a mode has to be able to last is up to its system. Weights that do not suit it can be told at once.
        if extended.can_be_stabilised and model.B.any(axis=0).all():
            _ = extended.lqr
        require_trim_within_limits(extended)
        if extended.can_be_stabilised:
            extended = _eased(extended, name)
        model = extended.model
        parts = {key: part for key, part in vars(model).items() if key in Mode.__annotations__}
        vars(self).update(
            {key: polyhedron_of(part) if isinstance(part, Shape) else part for key, part in parts.items()}
        )
        vars(self).update(sensors=frozen(model.M), E=model.B if model.E is None else model.E)
        vars(self).update({} if model.transfer is None else {"Q": frozen(model.transfer.weight)})
        error = model.uncertainty or no_uncertainty(model)
        corners = (deviating(model, deviation) for deviation in error.deviations)
        vertices = tuple((each.A, each.B, each.f) for each in corners)
        vars(self).update(vertices=vertices, gain_error=frozen(error.gain_error))
        dt = None if dt is None else as_positive(dt, "dt")
        vars(self).update(name=name, dt=dt, _extended=extended)

    @cached_property
    def K(self) -> Array:
        """The LQR's gain, with ``u = K x``. A mode that no feedback can stabilise has none."""
        gain = self._extended.lqr[0]
        return frozen(gain + self._extended.given[len(self.A) :, : gain.shape[1]])

    @cached_property
    def P(self) -> Array:
        """The matrix of the LQR's cost."""
        return frozen(self._extended.lqr[1].copy())

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Mode cannot be changed, since designs rest on it; build a new one")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __setstate__(self, state: dict[str, object]) -> None:
        # Arrays come back writable from another process.
        vars(self).update({key: frozen(part) if isinstance(part, np.ndarray) else part for key, part in state.items()})

    @classmethod
    def from_continuous(cls, A: ArrayLike, B: ArrayLike, dt: float, **settings: Any) -> Mode:
        """Sample ``dx/dt = A x + B u + E d + f`` with a zero-order hold.

        The limits and weights apply at the sampling instants, and ``dU`` to the change in one sample.

        Parameters
        ----------
        A, B : array_like
            The continuous-time dynamics.
        dt : float
            The sampling time, in the unit of time of ``A`` and ``B``.
        **settings
            The other arguments of :class:`Mode`. ``f``, ``E`` and ``vertices`` are in continuous time too. Each vertex
            is sampled by itself, and a proved bound covers what lies between them.

        Returns
        -------
        Mode
            The sampled mode.

        Raises
        ------
        ModelError
            As for :class:`Mode`, or if the plant overflows within one sample.

        Examples
        --------
        >>> from switchmpc import Mode
        >>> Mode.from_continuous([[0, 1], [0, 0]], [0, 1], dt=0.1).B.ravel().round(6)
        array([0.005, 0.1  ])
        """
        with _naming(settings.get("name")):
            A, B = as_dynamics(A, B)
            vertices, f, E = settings.pop("vertices", None), np.zeros(len(A)), None
            if settings.get("f") is not None:
                f = as_vector(settings["f"], "f", len(A))
                settings["f"] = zero_order_hold(A, f[:, None], dt)[1]
            if settings.get("E") is not None:
                E = as_columns(settings["E"], "E", len(A), "a load")
                settings["E"] = zero_order_hold(A, E, dt)[1]
            dynamics = zero_order_hold(A, B, dt)
        mode = cls(*dynamics, dt=dt, **settings)
        if vertices is not None:
            model = mode._extended.model
            if model.x_trim is not None:
                f = -A @ model.x_trim - B @ model.trim_input
            with _naming(mode.name):
                mode._take(
                    with_sampled_vertices(model, replace(model, A=A, B=B, E=E, f=f), vertices, dt), mode.name, dt
                )
        return mode

    @classmethod
    def from_function(
        cls,
        f: Callable[..., ArrayLike],
        dt: float | None = None,
        *,
        parameters: Mapping[str, ArrayLike] | None = None,
        continuous: bool = True,
        name: str | None = None,
        **settings: Any,
    ) -> Mode:
        """Linearise a function at its trim, and bound the error that this makes within the limits.

        The bound consists of ``vertices`` and a remainder. It comes from samples, a local search and a margin, so it is
        an estimate and no proof. :class:`RobustMPC` and a certified :class:`OutputFeedbackMPC` cover it, and their
        certificates say that it was estimated.

        Parameters
        ----------
        f : callable
            ``f(x, u, **parameters)`` returns ``dx/dt``. Both ``x`` and ``u`` are arrays, in absolute values.
        dt : float
            The sampling time. The input is held in between.
        parameters : dict, optional
            By name, a value or a range ``(least, largest)``. Within its range, a parameter may change from one sample
            to the next. The linear model is that of the middle.
        continuous : bool
            If false, ``f`` returns the next state, and ``dt`` may be left out.
        name : str, optional
            As for :class:`Mode`.
        **settings
            The other arguments of :class:`Mode`, with ``X`` and ``U`` among them. If the error grows with a state or an
            input that has no limit, that gets one, with a warning. What is left out of ``x_trim`` and ``u_trim`` is
            found: the steady state nearest to zero, or to the middle of limits that do not hold zero.

        Returns
        -------
        Mode
            The sampled linear model, with the bound on its error.

        Raises
        ------
        ModelError
            As for :class:`Mode`, or if the function fails, returns NaN or the wrong shape, or has no trim.

        Examples
        --------
        >>> import numpy as np
        >>> from switchmpc import Mode, Polyhedron
        >>> def pendulum(x, u, length):
        ...     return [x[1], 9.81 / length * np.sin(x[0]) + u[0] / length**2]
        >>> X, U = Polyhedron.box([-0.6, -2], [0.6, 2]), Polyhedron.box([-6], [6])
        >>> Mode.from_function(pendulum, 0.05, parameters={"length": (0.9, 1.1)}, X=X, U=U).A.round(3)
        array([[1.012, 0.05 ],
               [0.493, 1.012]])
        """
        with _naming(name):
            [model] = models_of_function(f, dt, bool(continuous), parameters, None, settings)
        return mode_of(model, name, dt)

    @classmethod
    def from_state_space(cls, model: Any, dt: float | None = None, **settings: Any) -> Mode:
        """Take a state-space object of python-control or SciPy.

        Parameters
        ----------
        model : StateSpace
            The model, in continuous or in discrete time. Its ``C`` and ``D`` define the outputs, unless ``C`` is given.
        dt : float, optional
            The sampling time. A model in continuous time needs it.
        **settings
            The other arguments of :class:`Mode`.

        Returns
        -------
        Mode
            The mode, sampled with a zero-order hold if need be.

        Raises
        ------
        ModelError
            As for :class:`Mode`, or if ``dt`` is missing or contradicts the model's.

        Examples
        --------
        >>> from switchmpc import Mode
        >>> from scipy.signal import StateSpace
        >>> Mode.from_state_space(StateSpace([[-1]], [[1]], [[1]], [[0]]), dt=0.1).A.round(4)
        array([[0.9048]])
        """
        with _naming(settings.get("name")):
            dt = sampling_time(model, dt)
            if settings.get("C") is None and np.size(model.C):
                settings["C"] = model.C
                settings["D"] = model.D if settings.get("D") is None else settings["D"]
        build: Any = cls if model.dt else cls.from_continuous
        mode = build(model.A, model.B, dt=dt, **settings)
        vars(mode)["_signal_names"] = chosen_names(model)
        return mode

    @classmethod
    def from_transfer_function(
        cls,
        num: Any,
        den: Any = None,
        dt: float | None = None,
        *,
        dead_time: ArrayLike | None = None,
        continuous: bool = True,
        load_num: Any = None,
        load_den: Any = None,
        load_dead_time: ArrayLike | None = None,
        y_trim: ArrayLike | None = None,
        u_trim: ArrayLike | None = None,
        Y: Any = None,
        U: Any = None,
        dU: Any = None,
        Q: ArrayLike = 1.0,
        R: ArrayLike = 1.0,
        R_rate: ArrayLike | None = None,
        sensors: ArrayLike | None = None,
        noise: ArrayLike | None = None,
        load: Any = None,
        name: str | None = None,
        gain_error: ArrayLike | None = None,
    ) -> Mode:
        """Take transfer functions with dead times, for :class:`OutputFeedbackMPC`.

        The outputs stand for the states in limits, weights, references, runs and plots. The mode's ``A``, ``B`` and
        ``C`` are a realisation without the dead times.

        Parameters
        ----------
        num, den : array_like
            Tables of polynomials with a row for each output and a column for each input. A polynomial starts at its
            highest power, so a gain ``K`` with a time constant ``T`` is ``[K], [T, 1]``. A single polynomial may stand
            alone, and a single denominator serves all entries. ``num`` may be a python-control or SciPy object instead,
            with no ``den``.
        dt : float
            The sampling time, in the unit of the time constants.
        dead_time : array_like, optional
            One number, or a table like ``num``, in the unit of ``dt``. It need not be whole samples.
        continuous : bool
            Whether the polynomials are in ``s``. They are then sampled exactly, with a zero-order hold. Otherwise they
            are in ``z``.
        load_num, load_den, load_dead_time : array_like, optional
            The same from the loads to the outputs, with a column for each load. Left out, loads add to the inputs.
        y_trim, u_trim : array_like, optional
            The operating point: the transfer functions map ``u - u_trim`` to ``y - y_trim``. Limits and references are
            absolute values all the same.
        Y, U, dU : Polyhedron, optional
            The limits on the outputs, on the inputs, and on the change of the inputs in one step.
        Q, R, R_rate : array_like
            The weights on the outputs, on the inputs, and on their changes. ``Q`` may weigh at most as many outputs as
            there are inputs.
        sensors : array_like, optional
            A matrix on the outputs, with a row for each sensor. Left out, each output is measured.
        noise, load, name, gain_error : optional
            As for :class:`Mode`.

        Returns
        -------
        Mode
            The sampled mode.

        Raises
        ------
        ModelError
            If the tables do not fit together, a function is improper, or a sampled one has a direct gain and no dead
            time.

        Examples
        --------
        >>> from switchmpc import Mode
        >>> Mode.from_transfer_function([2], [10, 1], dt=1, dead_time=2.5, R=0, R_rate=0.1)
        Mode: 1 output, 1 input, spectral radius 0.9048 (0.5727 under LQR)
        """
        given = {"y_trim": y_trim, "u_trim": u_trim, "Y": Y, "U": U, "dU": dU, "Q": Q, "R": R, "R_rate": R_rate}
        given |= {"sensors": sensors, "noise": noise, "load": load, "gain_error": gain_error}
        with _naming(name):
            num = as_table_of_numerators(num, den, _stated_inputs(given))
            channels, dt = as_channels(num, den, dead_time, dt, bool(continuous))
            inputs = len(channels[0])
            if load_num is not None:
                load_num = as_table_of_numerators(
                    load_num, load_den, None if load is None else as_shape(load, "load").dim
                )
                loads, _ = as_channels(load_num, load_den, load_dead_time, dt, not channels[0][0].is_sampled, "load_")
                if len(loads) != len(channels) or loads[0][0].is_sampled != channels[0][0].is_sampled:
                    raise ModelError(
                        f"the loads' table needs a row for each of {len(channels)} outputs, and the time base of num"
                    )
                channels = [own + more for own, more in zip(channels, loads, strict=True)]
            elif load_den is not None or load_dead_time is not None:
                raise ModelError("load_den and load_dead_time need load_num")
        statement = Statement(channels, inputs, deepcopy(given))
        warn_of_indices(sensors)
        return realised_with(statement, common_slots([statement]), name, dt)

    def pre(self, S: Any, steps: int = 1) -> Polyhedron:
        """Return the states from which admissible inputs reach a set, without leaving ``X`` on the way.

        Parameters
        ----------
        S : Polyhedron
            The set to reach.
        steps : int
            The number of steps in which to reach it.

        Returns
        -------
        Polyhedron
            The backward reachable set, within ``X``.

        Raises
        ------
        ModelError
            If the mode has limits on rates, or is a transfer function.

        Examples
        --------
        >>> from switchmpc import Mode, Polyhedron
        >>> mode = Mode([[2]], [[1]], X=Polyhedron.box([-5], [5]), U=Polyhedron.box([-1], [1]))
        >>> mode.pre(Polyhedron.box([-1], [1])).vertices.ravel()
        array([-1.,  1.])
        """
        target = sized(S, "S", len(self.A))
        for _ in range(as_count(steps, "steps", 0, limits.HORIZON)):
            target = backward(self._without_rate_limits("pre"), target)
        return polyhedron_of(target)

    def reach(self, S: Any) -> Polyhedron:
        """Return where the plant can be one step later: ``A S + B U + f``, inside ``X`` or not.

        Parameters
        ----------
        S : Polyhedron
            The states to start from.

        Returns
        -------
        Polyhedron
            The forward reachable set.

        Raises
        ------
        ModelError
            If the mode has limits on rates, or is a transfer function.

        Examples
        --------
        >>> from switchmpc import Mode, Polyhedron
        >>> mode = Mode([[2]], [[1]], X=Polyhedron.box([-5], [5]), U=Polyhedron.box([-1], [1]))
        >>> mode.reach(Polyhedron.box([-1], [1])).vertices.ravel()
        array([-3.,  3.])
        """
        return polyhedron_of(
            forward(self._without_rate_limits("reach").modes[0].source.model, sized(S, "S", len(self.A)))
        )

    def lqr_set(self, last_input: ArrayLike | None = None) -> Polyhedron:
        """Return the largest set on which the mode's LQR keeps the limits for ever.

        The LQR regulates to the trim or the origin. If that is not well inside the limits, it regulates to the steady
        state in the middle of them.

        Parameters
        ----------
        last_input : array_like, optional
            With limits or weights on rates, or with delays, the set depends on the input before the start. Left out,
            that is the steady input that the design is built about.

        Returns
        -------
        Polyhedron
            The maximal positively invariant set.

        Raises
        ------
        DesignError
            If the set is too complex to compute.

        Examples
        --------
        >>> from switchmpc import Mode, Polyhedron
        >>> mode = Mode([[2]], [[1]], X=Polyhedron.box([-5], [5]), U=Polyhedron.box([-1], [1]))
        >>> mode.lqr_set().vertices.ravel().round(3)
        array([-0.618,  0.618])
        """
        return self._public(lqr_set(self._form.modes[0]), last_input)

    def control_invariant_set(self, last_input: ArrayLike | None = None) -> Polyhedron:
        """Return the states that some input keeps within the limits for ever, with no switch.

        The result is proved invariant. It is the largest such set if the iteration ends, and otherwise the largest that
        contracts by about 1e-5 a step.

        Parameters
        ----------
        last_input : array_like, optional
            With limits or weights on rates, or with delays, the set depends on the input before the start. Left out,
            that is the steady input that the design is built about.

        Returns
        -------
        Polyhedron
            The control invariant set.

        Raises
        ------
        DesignError
            If the set is too complex to compute.

        Examples
        --------
        >>> from switchmpc import Mode, Polyhedron
        >>> mode = Mode([[2]], [[1]], X=Polyhedron.box([-5], [5]), U=Polyhedron.box([-1], [1]))
        >>> mode.control_invariant_set().vertices.ravel().round(3)
        array([-1.,  1.])
        """
        return self._public(control_invariant(self._form.modes[0]), last_input)

    @cached_property
    def _form(self) -> Form:
        if self._extended.model.transfer is not None:
            raise ModelError("this needs a mode with states of its own, and a transfer function has none")
        (states, inputs), graph = self.B.shape, SwitchingGraph.complete([self.name])
        labels = as_labels(None, None, "state", states), as_labels(None, None, "input", inputs)
        _ = self._extended.lqr
        return standard_form(Plant((self._extended.model,), graph, *labels), [self._extended], Cover())

    def _public(self, body: Body, last_input: object) -> Polyhedron:
        warn_of_ranges(self._form, [body])
        return polyhedron_of(users_shape(self._form.modes[0], body, as_last_input(self._form.plant, last_input)))

    def _without_rate_limits(self, method: str) -> Form:
        if np.isfinite(self.dU.b).any():
            raise ModelError(f"{method}() takes sets of states, but with dU a step depends on the last input too")
        return self._form

    def __repr__(self) -> str:
        (states, inputs), kind = self.B.shape, "state"
        if self._extended.model.transfer is not None:
            states, kind = len(self._extended.model.transfer.weight), "output"
        try:
            regulated = f"{self._extended.lqr_radius:.4g} under LQR"
        except ModelError:
            regulated = "no LQR"
        return (
            f"Mode{'' if self.name is None else ' ' + repr(self.name)}: {counted(states, kind)}, "
            f"{counted(inputs, 'input')}, spectral radius {spectral_radius(self.A):.4g} ({regulated})"
        )


def _eased(mode: Extended, name: str | None) -> Extended:
    mode, names = eased(mode)
    if names:
        warn(
            f"{_who(name)}: all steady states lie on {names}, but a design needs room around one. So that limit is "
            f"moved out by {tolerances.EASING:.1%} of its range. Move it yourself to choose the amount"
        )
    return mode


def _warn_of_doubtful_sensors(mode: Mode, sensors: ArrayLike | None) -> None:
    if sensors is None and mode.noise is not None and mode.C is not None and len(mode.C) < len(mode.A):
        warn(
            "noise is given without sensors, so every state counts as measured: C only defines outputs for limits and "
            "references. If those outputs are what is measured, give the same matrix as sensors. If all states are, "
            "give the identity"
        )
    warn_of_indices(sensors)


def _stated_inputs(given: dict[str, Any]) -> int | None:
    """Return the number of inputs, if the limits, the trim or a weight tell it."""
    for key in ("U", "dU"):
        if given[key] is not None:
            return as_shape(given[key], key).dim
    if given["u_trim"] is not None:
        return len(as_vector(given["u_trim"], "u_trim"))
    for key in ("R", "R_rate"):
        if given[key] is not None and (weight := as_array(given[key], key)).size > 1:
            return max(weight.shape)
    return None


def _require_enough_inputs(weight: Array, inputs: int) -> None:
    if (count := len(weight_root(weight))) > inputs:
        raise ModelError(
            f"Q asks to hold {count} outputs, which {counted(inputs, 'input')} cannot; give the others a weight of 0"
        )


def mode_of(model: Model, name: str | None, dt: float | None) -> Mode:
    mode = Mode.__new__(Mode)
    with _naming(name):
        mode._take(model, name, dt)  # noqa: SLF001
    return mode


def realised_with(statement: Statement, slots: list[Slot], name: str | None, dt: float | None) -> Mode:
    with _naming(name):
        model = model_of(statement, slots)
    mode = mode_of(model, name, dt)
    vars(mode)["_statement"] = statement
    return mode


def statement_of(mode: Mode) -> Statement | None:
    return mode._statement  # noqa: SLF001


def private_parts(mode: Mode) -> tuple[Extended, SignalNames]:
    return mode._extended, mode._signal_names  # noqa: SLF001


def is_state_space(model: object) -> bool:
    return all(hasattr(model, part) for part in ("A", "B", "C", "D", "dt")) and not isinstance(model, Mode)


def sampling_time(model: Any, dt: float | None) -> float | None:
    """That of a state-space object, or the one that it is to be sampled at."""
    if not is_state_space(model):
        raise ModelError(
            f"expected a state-space object; got {type(model).__name__}. Convert it, or use from_transfer_function"
        )
    if hasattr(model, "state_labels") and model.dt is None:
        raise ModelError("the model's time base is unspecified (dt=None); give it dt=0 or a sampling time")
    if not model.dt and dt is None:
        raise ModelError("the model is in continuous time, so it needs a sampling time dt")
    if not model.dt or model.dt is True:
        return dt
    if dt is not None and not np.isclose(dt, model.dt, rtol=tolerances.INCLUSION, atol=0):
        raise ModelError(f"the model is already sampled at {model.dt}, not at dt = {dt}")
    return model.dt


def chosen_names(model: Any) -> SignalNames:
    """python-control's labels of the states and of the inputs, unless they are its defaults."""
    if not hasattr(model, "state_labels"):
        return None, None
    states, inputs = (
        None if labels == [f"{letter}[{i}]" for i in range(len(labels))] else list(labels)
        for labels, letter in ((model.state_labels, "x"), (model.input_labels, "u"))
    )
    return states, inputs


def _who(name: object) -> str:
    return "mode" if name is None else f"mode {name!r}"


@contextmanager
def _naming(name: object) -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        raise in_mode(error, _who(name)) from error.__cause__
