"""A controller on a plant that may differ from its model."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, as_array, as_generator, as_vector
from ..errors import ModelError
from ..model.disturbance import disturbance_sets
from ..model.mode import Mode, chosen_names, is_state_space, sampling_time
from ..model.polyhedron import is_set
from ..model.run import Run
from ..model.statement import as_dynamics, held
from ..model.system import SwitchedSystem
from ..simulation.loop import Plant, linear_plant
from .base import Controller, engine_of, run_trial, trial_of

_PLANTS = (
    "the plant must be a SwitchedSystem, a list of modes, of state-space objects or of (A, B) pairs, or a function"
)


class ClosedLoop:
    """A controller, a plant and an additive disturbance.

    Parameters
    ----------
    controller : Controller
    plant : optional
        A :class:`SwitchedSystem`, a list with a :class:`Mode`, a state-space object, ``(A, B)`` or ``(A, B, f)``
        for each mode, one state-space object for all modes, or a function ``(x, u, mode)`` that returns the next
        state. Left out, it is the controller's model.
    disturbance : optional
        What is added to the next state: an array with a row a step, a set (or one a mode) to draw from
        uniformly, or a function ``(step, x, u, mode)``.

    Examples
    --------
    >>> from switchmpc import MaximalDomainMPC, Polyhedron
    >>> from switchmpc_demos.plants import two_mode
    >>> noise = Polyhedron.box([-0.01, -0.01], [0.01, 0.01])
    >>> ClosedLoop(MaximalDomainMPC(two_mode()), disturbance=noise).simulate([1, 1], [0, 0, 1, 1]).x.shape
    (5, 2)
    """

    def __init__(self, controller: Controller, plant: Any = None, disturbance: Any = None) -> None:
        form = engine_of(controller).form
        self._controller, self._system = controller, controller.system
        self._plant = self._read_plant(self._system if plant is None else plant)
        if is_set(disturbance) or (isinstance(disturbance, list | tuple) and any(map(is_set, disturbance))):
            disturbance = disturbance_sets(form, disturbance)
        elif disturbance is not None and not callable(disturbance):
            disturbance = as_array(disturbance, "the disturbance")
            if disturbance.ndim != 2 or disturbance.shape[1] != self._system.n_states:
                raise ModelError(
                    f"the disturbance needs a row a step and {self._system.n_states} columns; "
                    f"got shape {disturbance.shape}"
                )
        self._disturbance = disturbance

    def _read_plant(self, plant: Any) -> Plant:
        size = self._system.n_states
        if is_state_space(plant):
            plant = [plant] * len(self._system.modes)
        if callable(plant):
            return lambda step, x, u, mode: as_vector(plant(x.copy(), u.copy(), mode), "the plant's next state", size)
        parts = plant.modes if isinstance(plant, SwitchedSystem) else plant
        if not isinstance(parts, list | tuple):
            raise ModelError(_PLANTS)
        dynamics = list(map(self._dynamics, parts))
        if [B.shape for _, B, _ in dynamics] != [mode.B.shape for mode in self._system.modes]:
            raise ModelError("the plant must have as many modes, states and inputs as the controller's model")
        return linear_plant(dynamics)

    def _dynamics(self, part: Any) -> tuple[Array, Array, Array]:
        if isinstance(part, Mode):
            return part.A, part.B, part.f
        if is_state_space(part):
            A, B = as_dynamics(part.A, part.B)
            dt, names = sampling_time(part, self._system.dt), self._system
            for own, models in zip(chosen_names(part), (names.state_names, names.input_names), strict=True):
                if own and set(own) == set(models) and tuple(own) != models:
                    raise ModelError(f"the plant has {own}, but the controller's model has {list(models)}")
            part = (A, B) if part.dt else held(A, B, dt)
        if not isinstance(part, list | tuple) or len(part) not in (2, 3):
            raise ModelError(_PLANTS)
        A, B = as_dynamics(*part[:2])
        if len(part) == 2 and any(mode.f.any() for mode in self._system.modes):
            raise ModelError("the model has a constant term or a trim, so the plant needs one too: a Mode or (A, B, f)")
        return A, B, as_vector(part[2], "f", len(A)) if len(part) == 3 else np.zeros(len(A))

    def simulate(
        self,
        x0: ArrayLike,
        signal: Iterable[int | str],
        seed: Any = 0,
        *,
        reference: ArrayLike | None = None,
        output_reference: ArrayLike | None = None,
        last_input: ArrayLike | None = None,
    ) -> Run:
        """Run one step for each mode of ``signal``. ``seed`` drives a disturbance that is drawn from a set.

        The keywords are those of :meth:`Controller.simulate`. A failure raises, with the run so far in the
        error's ``run``.
        """
        trial = trial_of(self._controller, x0, signal, reference, output_reference, last_input)
        plant, disturb = self._plant, self._source(trial.modes, seed)
        if disturb is None:
            return run_trial(self._controller, trial, plant)
        return run_trial(self._controller, trial, lambda *now: plant(*now) + disturb(*now))

    def _source(self, modes: Sequence[int], seed: Any) -> Plant | None:
        given, size = self._disturbance, self._system.n_states
        if given is None:
            return None
        if callable(given):
            return lambda step, x, u, mode: as_vector(given(step, x.copy(), u.copy(), mode), "the disturbance", size)
        rows = given
        if isinstance(given, tuple):
            generator, rows = as_generator(seed), np.empty((len(modes), size))
            for index, W in enumerate(given):
                steps = np.flatnonzero(np.array(modes) == index)
                rows[steps] = W.sample(len(steps), generator)
        if len(rows) < len(modes):
            raise ModelError(f"the disturbance has {len(rows)} rows, but the signal has {len(modes)} steps")
        return lambda step, *_: rows[step]
