"""A plant that jumps between modes."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import limits, tolerances
from ..arrays import as_count, as_vector
from ..display import Summarised
from ..errors import ModelError
from ..files.keys import LABEL_KEYS, LATE_KEYS, LOAD_LABEL_KEYS
from ..form.bands import Bands
from ..form.error_ranges import ErrorRanges, is_uncertain
from ..form.graph import HasGraph, SwitchingGraph
from ..form.labels import Labels, as_labels
from ..form.lqr import norm_test
from ..form.plant import Cover, Model, Plant
from ..form.standard import Form, extended_modes, standard_form
from ..form.steady import require_lasting
from ..form.time_units import as_time_unit
from ..form.views import users_shape
from ..geometry.body import Body, stacked
from ..geometry.shape import Shape
from ..sets import stability
from ..sets.centring import on_safe_centres
from ..sets.dwell_invariant import terminal_sets
from ..sets.limit import safe_limit, warn_of_ranges
from ..sets.model_error import with_model_errors
from .description import description
from .disturbance import as_disturbances
from .from_function import as_bands, models_of_function
from .mode import Mode, mode_of, private_parts, realised_with, statement_of
from .polyhedron import Polyhedron, polyhedron_of
from .references import as_last_input
from .stability import Stability
from .transfer_functions import common_slots
from .transitions import as_transitions

PerMode = int | Sequence[int]
_OWN_SETTINGS = (*LABEL_KEYS, *LOAD_LABEL_KEYS, *LATE_KEYS, "time_unit")


class SwitchedSystem(Summarised, HasGraph):
    """A plant: its modes, how long each may last, and which mode may follow which.

    Print it to see the plant as it was read: its limits, sensors, loads and delays.

    Parameters
    ----------
    modes : list of Mode
        The modes. They share their states and inputs. One mode is allowed, and gives plain MPC.
    dwell : int or list of int, optional
        The least number of steps that each mode lasts, the first mode included. Give what you know of the real plant.
        Left out, it is :meth:`norm_test_dwell`, or 1 for a single mode. One that fails that test is not refused, as the
        design decides whether it can be kept safe.
    transitions : optional
        ``(from, to)`` pairs, a mapping ``{from: [to, ...]}``, or a matrix of booleans with a row for each "from". Left
        out, any mode may follow any other. Staying in a mode is always allowed.
    max_dwell : int or list, optional
        The most steps that each mode lasts, with None for no limit. Such a mode needs no input, no steady state and no
        working sensor. If it equals ``dwell`` in all modes, they follow a fixed cycle.
    notice : int
        Each switch is announced at least this many samples ahead, by ``upcoming`` in :meth:`Controller.step`. A stay
        that is shorter than that is announced from its first sample on.
    state_names, state_units : list of str, optional
        For plots, tables and messages. For transfer functions they are those of the outputs.
    input_names, input_units, load_names, load_units : list of str, optional
        The same for the inputs and the loads.
    delay : int or list of int
        The steps until an input acts, for all inputs or for each. Controllers remember the inputs that are on their
        way. At a reset, those are ``last_input``.
    mode_delay : int
        ``step`` is told the mode of this many steps ago, and at first the initial one. It holds the last input for its
        first so many steps. ``simulate`` takes the true signal.
    measured_loads : list of int
        The indices of the loads that :meth:`Controller.step` is given. The others are estimated.
    time_unit : {"s", "min", "h", "d", "ms", "us", "ns"}
        The unit of the modes' ``dt`` and dead times. Plots, logs and the generated C follow it.

    Raises
    ------
    ModelError
        If the modes differ in size or in sampling time, if one with no ``max_dwell`` cannot be stabilised or has no
        steady state within its limits, or if another argument is not valid.

    Examples
    --------
    >>> from switchmpc import Mode, Polyhedron, SwitchedSystem
    >>> X, U = Polyhedron.box([-5], [5]), Polyhedron.box([-1], [1])
    >>> system = SwitchedSystem([Mode(1.1, 1, X, U, name="light"), Mode(1.1, 0.5, X, U, name="heavy")], dwell=3)
    >>> system.dwell, system.transitions
    ((3, 3), ((0, 1), (1, 0)))
    """

    _bands: Bands | None = None

    def __init__(
        self,
        modes: Iterable[Mode],
        dwell: PerMode | None = None,
        transitions: Any = None,
        *,
        max_dwell: int | Sequence[int | None] | None = None,
        notice: int = 0,
        state_names: Sequence[str] | None = None,
        state_units: Sequence[str] | None = None,
        input_names: Sequence[str] | None = None,
        input_units: Sequence[str] | None = None,
        delay: int | Sequence[int] = 0,
        mode_delay: int = 0,
        measured_loads: Sequence[int] = (),
        load_names: Sequence[str] | None = None,
        load_units: Sequence[str] | None = None,
        time_unit: str = "s",
    ) -> None:
        self._modes = tuple(modes) if isinstance(modes, Iterable) else (modes,)
        as_count(len(self._modes), "the number of modes", most=limits.MODES)
        for index, mode in enumerate(self._modes):
            if not isinstance(mode, Mode):
                raise ModelError(
                    f"mode {index} must be a Mode, such as Mode(A, B, X, U) or Mode.from_state_space(model); "
                    f"got {type(mode).__name__}"
                )
        names = tuple(mode.name for mode in self._modes)
        self._graph = graph = SwitchingGraph.complete(names)
        self._share_states()
        self._require_matching_modes()
        self._delay, self._mode_delay = (
            as_delays(delay, self.n_inputs),
            as_count(mode_delay, "mode_delay", 0, limits.DELAY),
        )
        loads = self._models[0].load_taps.shape[2]
        self._measured_loads = _as_indices(measured_loads, loads)
        self._loads = as_labels(load_names, load_units, "load", loads)
        self._time_unit = as_time_unit(time_unit)
        own_states, own_inputs = self._own_names()
        kind = "state" if self._models[0].transfer is None else "output"
        self._states = as_labels(own_states if state_names is None else state_names, state_units, kind, self.n_states)
        self._inputs = as_labels(
            own_inputs if input_names is None else input_names, input_units, "input", self.n_inputs
        )
        graph = graph.with_switches(as_transitions(graph, transitions)).with_longest(max_dwell, limits.DWELL)
        self._graph = graph.with_notice(as_count(notice, "notice", 0, limits.NOTICE) if graph.can_switch else 0)
        if self.notice and self._mode_delay:
            raise ModelError("notice and mode_delay do not go together: a switch is either told ahead or told late")
        self._require_lasting_modes()
        self._extended = extended_modes(self._plant, [private_parts(mode)[0] for mode in self._modes])
        if dwell is not None or len(names) > 1:
            self._take_dwell(self.norm_test_dwell() if dwell is None else graph.per_mode(dwell, "dwell", limits.DWELL))

    def _require_lasting_modes(self) -> None:
        for index in self._graph.lasting_modes:
            try:
                require_lasting(private_parts(self._modes[index])[0])
            except ModelError as error:
                advice = (
                    ". If it lasts only for some steps, give it a max_dwell" if self._graph.can_leave(index) else ""
                )
                raise ModelError(f"{self._graph.describe(index)}: {error}{advice}") from error.__cause__

    def _take_dwell(self, times: tuple[int, ...]) -> None:
        for index, (least, most) in enumerate(zip(times, self.max_dwell, strict=True)):
            if most is not None and most < least:
                raise ModelError(f"{self._graph.describe(index)}: max_dwell is {most}, below its dwell of {least}")
        self._graph = self._graph.with_dwell(times)
        form = vars(self).pop("_form", None)
        if form is not None and not self._graph.brief_modes:
            self._form = form.with_graph(self._graph)

    @classmethod
    def from_function(
        cls,
        f: Callable[..., ArrayLike],
        dt: float | None = None,
        *,
        schedule: Mapping[str, ArrayLike] | None = None,
        rates: Mapping[str, float] | None = None,
        parameters: Mapping[str, ArrayLike] | None = None,
        continuous: bool = True,
        dwell: int | None = None,
        **settings: Any,
    ) -> SwitchedSystem:
        """Make a mode for each band of a measured parameter, as :meth:`Mode.from_function` makes one.

        Neighbouring bands overlap, and each mode's error is bounded over its widened band. So a parameter that keeps to
        its rate cannot make an early switch, if :meth:`mode_for` picks the mode.

        Parameters
        ----------
        f, dt, parameters, continuous
            As for :meth:`Mode.from_function`. The function gets the scheduled parameter by its name too.
        schedule : dict, optional
            The name of the measured parameter, and the rising edges of its bands. Left out, there is one mode.
        rates : dict, optional
            The largest change of that parameter in a unit of time, or without ``dt`` in a step.
        dwell : int, optional
            The least stay in a band, in steps. The bands overlap by as far as the parameter can drift in that time.
            Left out, that is about a sixth of the narrowest band, and from 1 to 10 steps.
        **settings
            The other arguments of :class:`Mode`, for all modes, and those of :class:`SwitchedSystem` but
            ``transitions``.

        Returns
        -------
        SwitchedSystem
            The modes, their dwell times and their transitions.

        Raises
        ------
        ModelError
            As for :meth:`Mode.from_function`, or if the schedule or its rate is not valid.

        Examples
        --------
        >>> from switchmpc import Polyhedron, SwitchedSystem
        >>> def heater(x, u, flow):
        ...     return u - flow * x
        >>> X, U = Polyhedron.box([0], [4]), Polyhedron.box([0], [9])
        >>> bands = {"schedule": {"flow": [1, 2, 3]}, "rates": {"flow": 0.5}}
        >>> system = SwitchedSystem.from_function(heater, 0.1, **bands, X=X, U=U)
        >>> system.mode_names, system.dwell
        (('flow 1 to 2', 'flow 2 to 3'), (3, 3))
        """
        own = {key: settings.pop(key) for key in _OWN_SETTINGS if key in settings}
        bands = as_bands(schedule, rates, dt, dwell)
        models = models_of_function(f, dt, bool(continuous), parameters, bands, settings)
        if bands is None:
            return cls([mode_of(models[0], None, dt)], dwell, **own)
        modes = [mode_of(model, name, dt) for model, name in zip(models, bands.mode_names, strict=True)]
        return with_bands(cls(modes, bands.least_stay, bands.switches, **own), bands)

    def mode_for(self, value: float, previous: int | str | None = None) -> int:
        """Return the mode for the present value of the scheduled parameter.

        The previous mode stays until the parameter has left its widened band. Call this at each sample.

        Parameters
        ----------
        value : float
            The measured parameter.
        previous : int or str, optional
            What this returned at the last sample, or None at the first.

        Returns
        -------
        int
            The mode to give the controller.

        Raises
        ------
        ModelError
            If the system has no schedule, or the value lies outside all its bands.

        Examples
        --------
        >>> from switchmpc import Polyhedron, SwitchedSystem
        >>> X, U = Polyhedron.box([0], [4]), Polyhedron.box([0], [9])
        >>> bands = {"schedule": {"flow": [1, 2, 3]}, "rates": {"flow": 0.5}}
        >>> system = SwitchedSystem.from_function(lambda x, u, flow: u - flow * x, 0.1, **bands, X=X, U=U)
        >>> system.mode_for(2.1), system.mode_for(2.1, previous=0), system.mode_for(2.2, previous=0)
        (1, 0, 1)
        """
        if self._bands is None:
            raise ModelError("mode_for needs a system that from_function has made with a schedule")
        number = as_vector(value, self._bands.name, 1).item()
        return self._bands.mode_for(number, None if previous is None else self._graph.index(previous))

    @property
    def _models(self) -> tuple[Model, ...]:
        return tuple(private_parts(mode)[0].model for mode in self._modes)

    def _share_states(self) -> None:
        """Transfer functions are realised again, in one arrangement of states."""
        kinds = [model.transfer is not None for model in self._models]
        if len(set(kinds)) > 1:
            who = self._graph.describe(kinds.index(not kinds[0]))
            raise ModelError(f"{who} and mode 0 must both be transfer functions, or both have states")
        statements = [statement for mode in self._modes if (statement := statement_of(mode))]
        if len(statements) < len(self._modes):
            return
        sizes = [(len(each.channels), each.inputs, len(each.channels[0]) - each.inputs) for each in statements]
        for index, size in enumerate(sizes):
            if size != sizes[0]:
                raise ModelError(
                    f"{self._graph.describe(index)} has {size} outputs, inputs and loads, but mode 0 has {sizes[0]}"
                )
        slots = common_slots(statements)
        self._modes = tuple(
            mode if common_slots([own]) == slots else realised_with(own, slots, mode.name, mode.dt)
            for mode, own in zip(self._modes, statements, strict=True)
        )

    def _own_names(self) -> list[list[str] | None]:
        """The names of the states and of the inputs that the modes came with, which must agree."""
        agreed: list[list[str] | None] = []
        for kind, given in zip(
            ("states", "inputs"), zip(*(private_parts(mode)[1] for mode in self._modes), strict=True), strict=True
        ):
            named = [(index, names) for index, names in enumerate(given) if names]
            for index, names in named[1:]:
                # Other names may be the same quantities, but the same name in another place cannot be.
                if any(name in named[0][1] and name != first for name, first in zip(names, named[0][1], strict=True)):
                    raise ModelError(
                        f"{self._graph.describe(index)} has the {kind} {names}, but "
                        f"{self._graph.describe(named[0][0])} has {named[0][1]}; put them in one order"
                    )
            agreed.append(named[0][1] if named else None)
        return agreed

    def _require_matching_modes(self) -> None:
        for index, mode in enumerate(self._modes):
            who = self._graph.describe(index)
            if mode.B.shape != self._modes[0].B.shape:
                raise ModelError(
                    f"{who} has {mode.B.shape[0]} states and {mode.B.shape[1]} inputs, but mode 0 has "
                    f"{len(self._modes[0].A)} and {self.n_inputs}"
                )
            counts = [(len(model.M), model.load_taps.shape[2]) for model in (self._models[index], self._models[0])]
            if counts[0] != counts[1]:
                raise ModelError(
                    f"{who} has {counts[0]} sensors and loads, but mode 0 has {counts[1]}; a sensor that a mode lacks "
                    "is a row of zeros, and a load a column"
                )
            if mode.name is not None and mode.name in self._graph.names[:index]:
                raise ModelError(f"{who} has the same name as an earlier mode")
            if mode.dt and self.dt and abs(mode.dt / self.dt - 1) > tolerances.INCLUSION:
                raise ModelError(f"{who} has the sampling time {mode.dt}, but an earlier mode has {self.dt}")

    @property
    def modes(self) -> tuple[Mode, ...]:
        """The modes, in the order given."""
        return self._modes

    @property
    def dwell(self) -> tuple[int, ...]:
        """Each mode's least dwell time, in steps."""
        return self._graph.dwell

    @property
    def max_dwell(self) -> tuple[int | None, ...]:
        """The most steps that each mode lasts, or None where it may stay for ever."""
        return self._graph.longest

    @property
    def notice(self) -> int:
        """The samples by which each switch is announced ahead."""
        return self._graph.notice

    @property
    def transitions(self) -> tuple[tuple[int, int], ...]:
        """The allowed switches, as ``(from, to)`` pairs of indices."""
        return tuple((switch.source, switch.target) for switch in self._graph.switches)

    @property
    def n_states(self) -> int:
        """The number of states, or of outputs for transfer functions."""
        transfer = self._models[0].transfer
        return len(self._modes[0].A if transfer is None else transfer.weight)

    @property
    def n_inputs(self) -> int:
        """The number of inputs."""
        return self._modes[0].B.shape[1]

    @property
    def has_transfer_functions(self) -> bool:
        """Whether the outputs stand for the states."""
        return self._models[0].transfer is not None

    @property
    def delay(self) -> tuple[int, ...]:
        """For each input, the steps until it acts."""
        return self._delay

    @property
    def mode_delay(self) -> int:
        """The steps by which a controller is told the mode late."""
        return self._mode_delay

    @property
    def measured_loads(self) -> tuple[int, ...]:
        """The indices of the loads that are measured."""
        return self._measured_loads

    @property
    def dt(self) -> float | None:
        """The modes' sampling time, if they have one."""
        return next((mode.dt for mode in self._modes if mode.dt), None)

    @property
    def time_unit(self) -> str:
        """The unit of :attr:`dt`, of dead times, and of the time in plots and logs."""
        return self._time_unit

    @property
    def dt_in_seconds(self) -> float | None:
        """The sampling time in seconds, if there is one."""
        return self._plant.dt_in_seconds

    @property
    def mode_names(self) -> tuple[str, ...]:
        """Each mode's name, or "mode 0" and so on."""
        return self._graph.labels

    @property
    def state_names(self) -> tuple[str, ...]:
        """The states' names, or "x1" and so on."""
        return self._states.names

    @property
    def state_units(self) -> tuple[str, ...]:
        """The states' units, empty where there is none."""
        return self._states.units

    @property
    def input_names(self) -> tuple[str, ...]:
        """The inputs' names, or "u1" and so on."""
        return self._inputs.names

    @property
    def input_units(self) -> tuple[str, ...]:
        """The inputs' units, empty where there is none."""
        return self._inputs.units

    @property
    def load_names(self) -> tuple[str, ...]:
        """The loads' names, or "d1" and so on."""
        return self._loads.names

    @property
    def load_units(self) -> tuple[str, ...]:
        """The loads' units, empty where there is none."""
        return self._loads.units

    def mode_index(self, mode: int | str) -> int:
        """Return the index of a mode.

        Parameters
        ----------
        mode : int or str
            Its index from 0, or its name.

        Returns
        -------
        int
            Its index.

        Raises
        ------
        ModelError
            If there is no such mode.

        Examples
        --------
        >>> from switchmpc_demos.plants import cart
        >>> cart().mode_index("loaded")
        1
        """
        return self._graph.index(mode)

    @property
    def _plant(self) -> Plant:
        models = self._models
        plant = Plant(
            models,
            self._graph,
            self._states,
            self._inputs,
            dt=self.dt,
            delay=self._delay,
            mode_delay=self._mode_delay,
            measured_loads=self._measured_loads,
            time_unit=self._time_unit,
            loads=self._loads,
            bands=self._bands,
        )
        if models[0].transfer is None:
            return plant
        owners = models[0].outputs_of_states
        internal = Labels(*(tuple(texts[owner] for owner in owners) for texts in self._states))
        return plant._replace(states=internal, outputs=self._states)

    @cached_property
    def _form(self) -> Form:
        return standard_form(self._plant, self._extended, Cover())

    def _form_under_lqrs(self, who: str) -> Form:
        """The LQRs make no use of a notice."""
        if self._graph.brief_modes:
            raise ModelError(f"{who} is about LQR loops that may each stay for ever, so it takes no max_dwell")
        return self._form.with_graph(self._graph.without_clocks()) if self.notice else self._form

    def _public(self, form: Form, mode: int, body: Body, last_input: object) -> Polyhedron:
        if form.plant.hides_states:
            raise ModelError("this needs a plant with states of its own, and transfer functions have none")
        shape = users_shape(form.modes[mode], body, as_last_input(form.plant, last_input))
        return polyhedron_of(shape, self._states.captions)

    def norm_test_dwell(self) -> tuple[int, ...]:
        """Return dwell times at which the modes' LQR loops are sure to be stable under switching.

        Each is the least ``τ`` with ``‖(A + BK)^t‖ < 1`` for all ``t ≥ τ``. The states are first scaled by their
        bounds, so units do not matter. The test is sufficient only, and :meth:`is_stable` is sharper. A mode
        with a ``max_dwell`` gets 1.

        Returns
        -------
        tuple of int
            A dwell time for each mode, in steps.

        Raises
        ------
        ModelError
            If a mode would need more than 1,000 steps.

        Examples
        --------
        >>> from switchmpc_demos.plants import two_mode
        >>> two_mode().norm_test_dwell()
        (2, 2)
        """
        times = []
        for index, mode in enumerate(self._form.modes):
            dwell = 1 if mode.is_brief else norm_test(mode.closed, self._form.unit)
            if dwell is None:
                raise ModelError(
                    f"{self._graph.describe(index)}: the norm test needs a dwell time above the limit of "
                    f"{limits.DWELL}; give dwell yourself, or use a longer sampling time"
                )
            times.append(dwell)
        return tuple(times)

    def terminal_set(self, last_input: ArrayLike | None = None) -> Polyhedron:
        """Return the paper's ``T∞``: the states from which the modes' LQRs keep the limits under all allowed switching.

        Parameters
        ----------
        last_input : array_like, optional
            With limits or weights on rates, or with delays, the set depends on the input before the start. Left out,
            that is the steady input that the design is built about.

        Returns
        -------
        Polyhedron
            The set.

        Raises
        ------
        SwitchMPCError
            If the modes share no steady state, or their LQR loops are not stable at these dwell times.

        Examples
        --------
        >>> from switchmpc_demos.plants import two_mode
        >>> round(two_mode().terminal_set().volume, 2)
        4.68
        """
        form = self._form_under_lqrs("terminal_set()")
        form.require_shared_centre("terminal_set()")
        body = stacked(terminal_sets(form)).reduced()
        warn_of_ranges(form, [body])
        return self._public(form, 0, body, last_input)

    def safe_limit(self, W: Any = None, last_input: ArrayLike | None = None) -> list[Polyhedron]:
        """Return for each mode the largest set of starts that any controller could keep within the limits.

        The sets are computed from outside, so they never understate what is possible. To be safe, use a controller's
        domain. A state with no limit gets a range of the toolbox's choice, and a warning says so if that cuts a set
        off. Under ``vertices`` or a ``gain_error``, one input has to serve all of the models.

        Parameters
        ----------
        W : Polyhedron or list of Polyhedron, optional
            A bounded disturbance that is added to the next state: one set, or one a mode.
        last_input : array_like, optional
            With limits or weights on rates, or with delays, the set depends on the input before the start. Left out,
            that is the steady input that the design is built about.

        Returns
        -------
        list of Polyhedron
            A set for each mode.

        Raises
        ------
        DesignError
            If no controller can keep the limits, or the sets are too complex, as above about four states.

        Examples
        --------
        >>> from switchmpc_demos.plants import two_mode
        >>> [round(each.volume, 2) for each in two_mode().safe_limit()]
        [48.08, 59.53]
        """
        form, disturbances = self._form, None if W is None else as_disturbances(self._form, W)
        if is_uncertain(form.plant):
            form = ErrorRanges(form, Cover()).form(1.0)
            disturbances = [each.for_exact_sets for each in with_model_errors(form, as_disturbances(form, W))]
        form, bodies = on_safe_centres(form, lambda centred: safe_limit(centred, disturbances), disturbances)
        warn_of_ranges(form, bodies)
        return [self._public(form, mode, body, last_input) for mode, body in enumerate(bodies)]

    def is_stable(self, dwell: PerMode | None = None) -> Stability:
        """Decide whether the modes' LQR loops are stable under all switching with some dwell times.

        This is about the LQRs alone. A predictive controller can succeed at dwell times that fail it.

        Parameters
        ----------
        dwell : int or list of int, optional
            The dwell times to test. Left out, they are the system's own.

        Returns
        -------
        Stability
            The verdict with its evidence. It counts as true only if stability is proved.

        Examples
        --------
        >>> from switchmpc_demos.plants import two_mode
        >>> two_mode().is_stable().verdict
        'stable'
        """
        times = self.dwell if dwell is None else self._graph.per_mode(dwell, "dwell", limits.DWELL)
        found = stability.checked_stability(self._form_under_lqrs("is_stable()"), times)
        sets = tuple(polyhedron_of(Shape.from_body(body)) for body in found.sets)
        return Stability(found.verdict, times, found.cycle, found.spectral_radius, sets, found.contraction, str(found))

    def minimal_dwell(self) -> int:
        """Return the least common dwell time at which the modes' LQR loops are stable.

        Returns
        -------
        int
            The dwell time, in steps.

        Raises
        ------
        DesignError
            If :meth:`is_stable` leaves a smaller one undecided.

        Examples
        --------
        >>> from switchmpc_demos.plants import two_mode
        >>> two_mode().minimal_dwell()
        2
        """
        return stability.minimal_common_dwell(self._form_under_lqrs("minimal_dwell()"))

    def minimal_dwell_vectors(self) -> list[tuple[int, ...]]:
        """Return the stable choices of a dwell time for each mode in which none can be lowered.

        Returns
        -------
        list of tuple of int
            Each choice has a dwell time for each mode, in steps.

        Raises
        ------
        DesignError
            If :meth:`is_stable` leaves a smaller choice undecided.

        Examples
        --------
        >>> from switchmpc_demos.plants import two_mode
        >>> two_mode().minimal_dwell_vectors()
        [(1, 2), (2, 1)]
        """
        return stability.minimal_dwell_vectors(self._form_under_lqrs("minimal_dwell_vectors()"))

    def __repr__(self) -> str:
        return description(self._plant, [None if mode.is_brief else mode.lqr_radius for mode in self._extended])


def as_delays(value: object, inputs: int) -> tuple[int, ...]:
    delays = as_vector(value, "delay")
    if len(delays) not in (1, inputs):
        raise ModelError(f"delay must be one number, or one for each of {inputs} inputs; got {len(delays)}")
    return tuple(as_count(each, "delay", 0, limits.DELAY) for each in np.broadcast_to(delays, inputs).tolist())


def _as_indices(value: object, loads: int) -> tuple[int, ...]:
    indices = tuple(
        as_count(each, "a measured load's index", 0) for each in as_vector(value, "measured_loads").tolist()
    )
    if len(set(indices)) < len(indices) or max(indices, default=0) >= loads:
        raise ModelError(f"measured_loads must be distinct indices from 0 to {loads - 1}; got {list(indices)!r:.80}")
    return indices


def as_system(value: object) -> SwitchedSystem:
    if isinstance(value, Mode):
        return SwitchedSystem([value])
    if not isinstance(value, SwitchedSystem):
        raise ModelError(
            f"expected a SwitchedSystem, as in SwitchedSystem([mode1, mode2], dwell=5); got {type(value).__name__}"
        )
    return value


# The ways down to the standard form, which keep it out of the class's public names.
def plant_of(system: SwitchedSystem) -> Plant:
    return system._plant  # noqa: SLF001


def with_bands(system: SwitchedSystem, bands: Bands) -> SwitchedSystem:
    system._bands = bands  # noqa: SLF001
    vars(system).pop("_form", None)
    return system


def form_of(system: SwitchedSystem, cover: Cover | None = None, graph: SwitchingGraph | None = None) -> Form:
    """A design may be made for another ``graph``, which allows more switching than the system's."""
    plant, extended = plant_of(system), system._extended  # noqa: SLF001
    if graph is not None and graph != plant.graph:
        plant = plant._replace(graph=graph)
        return standard_form(plant, extended_modes(plant, extended), cover or Cover())
    if cover is not None and (cover.starts or cover.references):
        return standard_form(plant, extended, cover)
    return system._form  # noqa: SLF001
