"""What controllers, safety filters and their compiled forms share: how they are reset, stepped and simulated."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from copy import copy
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..arrays import Array, as_count
from ..errors import ModelError
from ..form.plant import Plant
from ..model.references import (
    as_last_input,
    as_loads,
    as_noise,
    as_preview,
    as_reference,
    as_start,
    as_state,
    as_upcoming,
    as_wanted,
)
from ..model.run import Run
from ..model.signal import as_modes
from ..model.system import SwitchedSystem, plant_of
from ..online.stepping import Stepper
from ..online.target import Reference
from ..simulation.loop import Trial, World, run_loop

Wanted = ArrayLike | Callable[[int, Array, int], ArrayLike]
Announcement = tuple[int | str, int]

_PLAIN_NUMBERS = frozenset((float, int))
_NEEDS_SENSORS = "need a controller with sensors, which is OutputFeedbackMPC"


class Conditions(NamedTuple):
    """The keywords that all simulations take, as the user gave them."""

    last_input: Any
    load: Any
    noise: Any
    estimate: Any
    last_load: Any
    seed: Any


class Steppable:
    """Something that gives an input at each sample."""

    _system: SwitchedSystem
    _stepper: Stepper
    # The name of the design's class, for messages.
    _design_name: str

    @property
    def system(self) -> SwitchedSystem:
        """The plant that the design is for."""
        return self._system

    @property
    def _plant(self) -> Plant:
        return self._stepper.engine.form.plant

    @property
    def _has_sensors(self) -> bool:
        return self._stepper.engine.design.parts.has_sensors

    @property
    def estimate(self) -> Array | None:
        """An observer's estimate of the state at the last step, or ``mode_delay`` steps before it.

        It is free of the bias of steady loads. It is None before the first step, and without sensors.
        """
        estimates = self._stepper.estimates()
        return None if estimates is None else estimates[0]

    @property
    def load_estimate(self) -> Array | None:
        """The loads at the time of :attr:`estimate`: the measured ones as given, and the others as estimated."""
        estimates = self._stepper.estimates()
        return None if estimates is None else estimates[1]

    def reset(
        self,
        last_input: ArrayLike | None = None,
        estimate: ArrayLike | None = None,
        *,
        last_load: ArrayLike | None = None,
    ) -> None:
        """Make the next step the first of a new run.

        Parameters
        ----------
        last_input : array_like, optional
            The input that is applied now. Rates count from it. Left out, it is the steady input that the design is
            built about, or with sensors the one that fits the first measurement.
        estimate : array_like, optional
            With sensors: the first state, or the outputs of transfer functions. Left out, the plant is taken to be at
            rest, at the steady state and load that fit the first measurement and ``last_input`` best.
        last_load : array_like, optional
            With sensors: the steady value that each load has had so far. Transfer functions need it to start at rest
            under a load. Left out, the measured loads are taken to have had their first value, and the others none.

        Raises
        ------
        ModelError
            If an argument has the wrong size, or needs sensors that the design does not have.

        Examples
        --------
        >>> from switchmpc import MaximalDomainMPC
        >>> from switchmpc_demos.plants import cart
        >>> mpc = MaximalDomainMPC(cart())
        >>> mpc.reset(last_input=[3])
        >>> mpc.last_input
        array([3.])
        """
        if not self._has_sensors and (estimate is not None or last_load is not None):
            raise ModelError(f"an estimate and last_load {_NEEDS_SENSORS}")
        self._stepper.reset(as_start(self._plant, last_input, estimate, last_load))

    def skip(
        self, mode: int | str, *, last_input: ArrayLike | None = None, upcoming: Announcement | None = None
    ) -> None:
        """Count a sample that went by with no step, such as one whose measurement was lost.

        The dwell time counts it, and the last input is taken to have stayed. The guarantee goes on if the next step
        is feasible.

        Parameters
        ----------
        mode : int or str
            The mode of that sample.
        last_input : array_like, optional
            What was really applied at the sample before, if that was not the input that was returned for it.
        upcoming : tuple, optional
            As for :meth:`Controller.step`.

        Raises
        ------
        DwellTimeError
            If the mode is a switch that is not allowed.

        Examples
        --------
        >>> from switchmpc import MaximalDomainMPC
        >>> from switchmpc_demos.plants import cart
        >>> mpc = MaximalDomainMPC(cart())
        >>> u = mpc.step([0, 0], "empty")
        >>> mpc.skip("empty")
        >>> mpc.elapsed
        2
        """
        self._stepper.skip(mode, as_last_input(self._plant, last_input), as_upcoming(self._plant, upcoming))

    def _simulated(self, trial: Trial, world: World | None = None) -> Run:
        record = partial(Run, system=self._system)
        return run_loop(self._stepper.another(), trial, world or World(plant_of(self._system)), record)

    def _trial(self, x0: object, signal: object, conditions: Conditions, world: World | None = None) -> Trial:
        """Return one with no references yet. ``world`` is the true plant, if that is not the model."""
        plant, modes = self._plant, as_modes(self._stepper.engine.graph, signal)
        truth, mode = world or World(plant), modes[0] if modes else 0
        start = as_start(plant, conditions.last_input, conditions.estimate, None)
        loads = as_loads(truth.plant, conditions.load, len(modes))
        if not self._has_sensors:
            if start.has_estimate or conditions.last_load is not None or not np.array_equal(conditions.noise, 1.0):
                raise ModelError(f"noise, estimate and last_load {_NEEDS_SENSORS}")
            return Trial(as_state(truth.plant, mode, x0, "the start x0", start), modes, None, start, loads)

        start = start._replace(last_load=self._last_load(conditions, truth.plant, mode))
        if plant.hides_states and start.last_input is None:
            start = start._replace(last_input=plant.models[mode].trim_input)
        x = truth.own_start(x0) if truth.outputs else as_state(truth.plant, mode, x0, "the start x0", start)
        # With neither, transfer functions start at rest, which the observer finds by itself.
        if not start.has_estimate and x0 is not None:
            start = start._replace(estimate=truth.shown(x))
        return Trial(x, modes, None, start, loads, as_noise(plant, conditions.noise, modes, conditions.seed))

    def _last_load(self, conditions: Conditions, truth: Plant, mode: int) -> Array | None:
        """Left out, there was no load, or for a certified design the least one within the bounds."""
        if conditions.last_load is not None:
            return as_start(self._plant, None, None, conditions.last_load).last_load
        if truth.n_loads != self._plant.n_loads:
            return None
        sensing, none = self._stepper.engine.design.sensing, np.zeros(truth.n_loads)
        if conditions.load is None or sensing is None or sensing.errors is None:
            return none
        return none.clip(*self._plant.models[mode].load_box)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_stepper": copy(self._stepper)}


class Steering(Steppable):
    """A controller, in Python or compiled."""

    _last_reference: tuple[list[float], Reference | None] = [], None

    def step(
        self,
        x: ArrayLike,
        mode: int | str | None = None,
        reference: ArrayLike | None = None,
        *,
        output_reference: ArrayLike | None = None,
        last_input: ArrayLike | None = None,
        load: ArrayLike | None = None,
        next_references: ArrayLike | None = None,
        next_loads: ArrayLike | None = None,
        upcoming: Announcement | None = None,
    ) -> Array:
        """Return the input for this sample, and count the step.

        Parameters
        ----------
        x : array_like
            The state, or with sensors the measurement. A measurement that is NaN counts as missing.
        mode : int or str
            The present mode, or with ``mode_delay`` the mode of that many steps ago. A plant with one mode needs none.
        reference : array_like, optional
            The state to head for, of which only what ``Q`` weighs counts. For transfer functions it is the outputs.
            Left out, it is the mode's trim, or the origin. It may change at any step, and never makes a step
            infeasible. If it is no safe steady state, the controller heads for the nearest that is. The paper's
            controllers take no reference.
        output_reference : array_like, optional
            In place of ``reference``, a value of ``C x + D u``.
        last_input : array_like, optional
            What was really applied at the last sample, if that was not what this method returned.
        load : array_like, optional
            The measured loads. Left out, they are as before. One that is NaN counts as missing.
        next_references, next_loads : array_like, optional
            A *preview*: a row for each coming sample, from the next one on, of the same kind as this step's reference
            or measured loads. The last row is taken to stay. The plan then acts ahead of time. A preview serves this
            step alone, and a wrong one never costs safety.
        upcoming : tuple, optional
            An announced switch: the next mode, and the number of samples from now at which it starts. The plan then
            prepares for that mode. It has to come as early as the system's ``notice``, and may come earlier. An
            announcement stands until its switch, so one that changes is an error.

        Returns
        -------
        ndarray
            The input to apply.

        Raises
        ------
        InfeasibleError
            If the state is outside the domain, unless ``on_infeasible`` is "soften".
        DwellTimeError
            If the mode or ``upcoming`` breaks the rules of switching, unless ``on_early_switch`` is "continue".
        SolverError
            If the solver fails. After any of these errors the counters are as they were before the call.

        Examples
        --------
        >>> from switchmpc import MaximalDomainMPC
        >>> from switchmpc_demos.plants import cart
        >>> mpc = MaximalDomainMPC(cart())
        >>> mpc.step([0, 0], "empty", reference=[0.5, 0]).round(2)
        array([13.95])
        """
        given = None
        if output_reference is not None:
            given = self._reference(reference, output_reference)
        elif reference is not None:
            given = self._usual_reference(reference)
        if load is not None and not (self._has_sensors and self._plant.measured_loads):
            raise ModelError(
                "step takes only the measured loads of an OutputFeedbackMPC, and there are no measured_loads"
            )
        last = None if last_input is None else as_last_input(self._plant, last_input)
        told = None if upcoming is None else as_upcoming(self._plant, upcoming)
        if next_references is None and next_loads is None:
            return self._stepper.step(x, mode, given, load, last, None, told)
        if next_loads is not None and not self._has_sensors:
            raise ModelError(f"next_loads {_NEEDS_SENSORS.replace('need', 'needs')}")
        return self._stepper.step(
            x, mode, given, load, last, as_preview(self._plant, given, next_references, next_loads), told
        )

    def simulate(
        self,
        x0: ArrayLike | None,
        signal: Iterable[int | str] | int,
        *,
        reference: ArrayLike | None = None,
        output_reference: ArrayLike | None = None,
        last_input: ArrayLike | None = None,
        load: ArrayLike | None = None,
        noise: ArrayLike = 1.0,
        estimate: ArrayLike | None = None,
        last_load: ArrayLike | None = None,
        seed: Any = 0,
        preview: int = 0,
    ) -> Run:
        """Run the model in closed loop. The counters of :meth:`step` are left alone.

        Parameters
        ----------
        x0 : array_like or None
            The first state. For transfer functions it is the first outputs, or None for the rest that ``last_input``
            and ``last_load`` hold.
        signal : SwitchingSignal or list
            The true mode at each step. If the system has a ``notice``, each switch is announced that far ahead.
        reference, output_reference : array_like, optional
            As for :meth:`step`: one for all steps, or a row a step.
        last_input : array_like, optional
            The input before the first step.
        load : array_like, optional
            The true loads: one value of each for all steps, or a row a step.
        noise : float or array_like
            With sensors: the share of its bounds within which noise is drawn, or a row a step. NaN loses a measurement.
        estimate : array_like, optional
            With sensors: the first estimate. Left out, it is ``x0``.
        last_load : array_like, optional
            With sensors: the steady loads before the first step. Left out, there were none, or for a certified design
            the least within the bounds.
        seed : int
            For the noise.
        preview : int
            Each step is shown so many coming rows of the reference, and of the measured loads.

        Returns
        -------
        Run
            The states, inputs and flags at each step.

        Raises
        ------
        SwitchMPCError
            Any error of :meth:`step`, with the run so far in its ``run``.

        Examples
        --------
        >>> from switchmpc import MaximalDomainMPC, SwitchingSignal
        >>> from switchmpc_demos.plants import cart
        >>> mpc = MaximalDomainMPC(cart())
        >>> run = mpc.simulate([0, 0], SwitchingSignal.random(mpc, 200, seed=1), reference=[1, 0])
        >>> run.x[-1, :1].round(2)
        array([1.])
        """
        trial = self._trial(x0, signal, Conditions(last_input, load, noise, estimate, last_load, seed))
        trial = self._asking(trial, reference, output_reference, None)
        return self._simulated(trial._replace(preview=as_count(preview, "preview", 0, limits.PREVIEW)))

    def _asking(self, trial: Trial, reference: object, output_reference: object, wanted: object) -> Trial:
        if wanted is not None:
            raise ModelError("wanted is for a SafetyFilter; a controller takes a reference")
        if reference is None and output_reference is None:
            return trial
        return trial._replace(references=self._reference(reference, output_reference, len(trial.modes)))

    def _usual_reference(self, reference: object) -> Reference:
        """A reference mostly stays as it was, or keeps its kind. A full check takes longer than a step of the C."""
        numbers = reference.tolist() if type(reference) is np.ndarray else reference
        last_numbers, checked = self._last_reference
        if type(numbers) is not list or not _PLAIN_NUMBERS.issuperset(map(type, numbers)):
            return self._reference(reference, None)
        if checked is not None and numbers == last_numbers:
            return checked
        is_alike = checked is not None and len(numbers) == len(last_numbers) and not self._plant.hides_states
        if is_alike and all(abs(number) <= limits.MAGNITUDE for number in numbers):
            checked = Reference(np.array(numbers, dtype=float))
        else:
            checked = self._reference(reference, None)
        self._last_reference = numbers.copy(), checked
        return checked

    def _reference(self, reference: object, output_reference: object, steps: int | None = None) -> Reference:
        design = self._stepper.engine.design
        if not design.tracks:
            raise ModelError(f"{self._design_name} follows no reference; MaximalDomainMPC and RobustMPC do")
        plant = design.form.plant
        given = as_reference(plant, reference, output_reference, steps)
        if given.of_outputs and self._has_sensors and plant.n_outputs > plant.n_inputs:
            raise ModelError(
                f"output_reference asks to hold {plant.n_outputs} outputs, which is more than the inputs can: there "
                f"are {plant.n_inputs}"
            )
        return given


class Filtering(Steppable):
    """A safety filter, in Python or compiled."""

    # The last step's wanted input and the one that it gave.
    _last_step: tuple[Array, Array] | None = None

    def _flag(self, name: str) -> bool:
        return self._last_step is not None and bool(np.array(self._stepper.report(), self._stepper.report_type)[name])

    @property
    def changed(self) -> bool:
        """Whether the last :meth:`step` gave another input than the wanted one."""
        return self._last_step is not None and not np.array_equal(*self._last_step)

    @property
    def softened(self) -> bool:
        """Whether the last :meth:`step` had no safe input to give, and ``on_infeasible="soften"`` acted."""
        return self._flag("softened")

    @property
    def unexplained(self) -> bool:
        """Whether the bounds on noise and loads cannot explain the last measurement, which voids the guarantee."""
        return self._flag("unexplained")

    @property
    def measurement_missing(self) -> bool:
        """Whether the last measurement was NaN, which voids the guarantee."""
        return self._flag("measurement_missing")

    def reset(
        self,
        last_input: ArrayLike | None = None,
        estimate: ArrayLike | None = None,
        *,
        last_load: ArrayLike | None = None,
    ) -> None:
        super().reset(last_input, estimate, last_load=last_load)
        self._last_step = None

    def step(
        self,
        x: ArrayLike,
        mode: int | str,
        wanted: ArrayLike,
        *,
        last_input: ArrayLike | None = None,
        upcoming: Announcement | None = None,
    ) -> Array:
        """Return the wanted input if it is safe, and else the nearest that is. Count the step.

        Parameters
        ----------
        x, mode, last_input, upcoming
            As for :meth:`Controller.step`.
        wanted : array_like
            The input that another controller, or a person, asks for.

        Returns
        -------
        ndarray
            The input to apply.

        Raises
        ------
        InfeasibleError, DwellTimeError, SolverError
            As for :meth:`Controller.step`.

        Examples
        --------
        >>> from switchmpc import MaximalDomainMPC, SafetyFilter
        >>> from switchmpc_demos.plants import cart
        >>> guard = SafetyFilter(MaximalDomainMPC(cart()))
        >>> guard.step([0, 0], "empty", wanted=[5]), guard.changed
        (array([5.]), False)
        """
        asked = as_wanted(self._plant, wanted)
        last, told = as_last_input(self._plant, last_input), as_upcoming(self._plant, upcoming)
        u = self._stepper.step(x, mode, Reference(asked), None, last, None, told)
        self._last_step = asked, u.copy()
        return u

    def simulate(
        self,
        x0: ArrayLike | None,
        signal: Iterable[int | str] | int,
        wanted: Wanted,
        *,
        last_input: ArrayLike | None = None,
        load: ArrayLike | None = None,
        noise: ArrayLike = 1.0,
        estimate: ArrayLike | None = None,
        last_load: ArrayLike | None = None,
        seed: Any = 0,
    ) -> Run:
        """Run the model in closed loop. The counters of :meth:`step` are left alone.

        Parameters
        ----------
        x0, signal, last_input, load, noise, estimate, last_load, seed
            As for :meth:`Controller.simulate`.
        wanted : array_like or callable
            One input for all steps, a row a step, or a function ``(step, x, mode)``.

        Returns
        -------
        Run
            The states, inputs and flags at each step.

        Raises
        ------
        SwitchMPCError
            Any error of :meth:`step`, with the run so far in its ``run``.

        Examples
        --------
        >>> from switchmpc import MaximalDomainMPC, SafetyFilter
        >>> from switchmpc_demos.plants import cart
        >>> run = SafetyFilter(MaximalDomainMPC(cart())).simulate([0, 0], ["empty"] * 60, wanted=[20])
        >>> bool(run.x[:, 0].max() <= 2.000001)
        True
        """
        trial = self._trial(x0, signal, Conditions(last_input, load, noise, estimate, last_load, seed))
        return self._simulated(self._asking(trial, None, None, wanted))

    def _asking(self, trial: Trial, reference: object, output_reference: object, wanted: object) -> Trial:
        if reference is not None or output_reference is not None or wanted is None:
            raise ModelError("a SafetyFilter takes no reference, but needs the wanted input: give it as wanted=")
        plant = self._plant
        if not callable(wanted):
            return trial._replace(references=Reference(as_wanted(plant, wanted, len(trial.modes))))
        return trial._replace(
            references=lambda step, x, mode: Reference(as_wanted(plant, wanted(step, x.copy(), mode)))
        )


# The ways to the private parts, which keep them out of the public names.


def stepper_of(subject: object) -> Stepper:
    if not isinstance(subject, Steppable):
        raise ModelError(f"expected a controller or a safety filter; got {type(subject).__name__}")
    return subject._stepper  # noqa: SLF001


def trial_of(
    subject: Steering | Filtering,
    x0: object,
    signal: object,
    asked: tuple[Any, Any, Any],
    given: Conditions,
    world: World,
) -> Trial:
    """``asked`` holds the reference, the output reference and the wanted input."""
    return subject._asking(subject._trial(x0, signal, given, world), *asked)  # noqa: SLF001


def simulated(subject: Steppable, trial: Trial, world: World) -> Run:
    return subject._simulated(trial, world)  # noqa: SLF001
