"""A controller on a plant that may differ from its model."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, as_array, as_generator, as_vector
from ..controllers.base import START, Controller
from ..errors import ModelError, SwitchMPCError
from ..geometry.polyhedron import is_set
from ..model.disturbance import disturbance_sets
from ..model.mode import Mode, as_dynamics
from ..model.signal import as_modes
from ..model.system import SwitchedSystem
from .run import Run


class ClosedLoop:
    """A controller, a plant and an additive disturbance.

    Parameters
    ----------
    controller : Controller
    plant : optional
        A :class:`SwitchedSystem`, a list with a :class:`Mode` or a pair ``(A, B)`` for each mode, or a
        function ``(x, u, mode)`` that returns the next state. Left out, it is the controller's model.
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
        if not isinstance(controller, Controller):
            raise ModelError(f"expected a controller; got {type(controller).__name__}")
        self._controller, self._system = controller, controller.system
        self._plant = plant if callable(plant) else None
        self._dynamics = self._read_dynamics(self._system if plant is None or callable(plant) else plant)
        if is_set(disturbance) or (isinstance(disturbance, list | tuple) and any(map(is_set, disturbance))):
            disturbance = disturbance_sets(self._system, disturbance)
        elif disturbance is not None and not callable(disturbance):
            disturbance = as_array(disturbance, "the disturbance")
            if disturbance.ndim != 2 or disturbance.shape[1] != self._system.n_states:
                raise ModelError(
                    f"the disturbance needs a row a step and {self._system.n_states} columns; "
                    f"got shape {disturbance.shape}"
                )
        self._disturbance = disturbance

    def _read_dynamics(self, plant: Any) -> list[tuple[Array, Array]]:
        parts = plant.modes if isinstance(plant, SwitchedSystem) else plant
        if not isinstance(parts, list | tuple) or not all(
            isinstance(part, Mode) or (isinstance(part, list | tuple) and len(part) == 2) for part in parts
        ):
            raise ModelError("the plant must be a SwitchedSystem, a list of modes or of (A, B) pairs, or a function")
        dynamics = [(part.A, part.B) if isinstance(part, Mode) else as_dynamics(*part) for part in parts]
        if [B.shape for _, B in dynamics] != [mode.B.shape for mode in self._system.modes]:
            raise ModelError("the plant must have as many modes, states and inputs as the controller's model")
        return dynamics

    def simulate(self, x0: ArrayLike, signal: Iterable[int | str], seed: Any = 0) -> Run:
        """Run one step for each mode of ``signal``. ``seed`` drives a disturbance that is drawn from a set.

        A failure raises, with the run so far in the error's ``run``.
        """
        controller, system = self._controller, self._system
        modes = as_modes(controller._rules, signal)
        steps, size = len(modes), system.n_states
        disturb = self._source(modes, seed)
        x, u = np.empty((steps + 1, size)), np.empty((steps, system.n_inputs))
        levels, flags = np.ones(steps), np.zeros((2, steps), dtype=bool)
        x[0] = state = as_vector(x0, "the start x0", size)

        def run(length: int) -> Run:
            return Run(
                system,
                x[: length + 1],
                u[:length],
                np.array(modes[:length], dtype=int),
                levels[:length],
                *flags[:, :length],
            )

        controller._forget()
        clock = START
        for step, mode in enumerate(modes):
            try:
                plan, clock = controller._advance(clock, state, mode)
                u[step], levels[step] = plan.u, plan.level
                if plan.level_raised or plan.early_switch:
                    flags[:, step] = plan.level_raised, plan.early_switch
                if self._plant is None:
                    A, B = self._dynamics[mode]
                    following = A.dot(state) + B.dot(u[step])
                else:
                    following = as_vector(
                        self._plant(state.copy(), u[step].copy(), mode), "the plant's next state", size
                    )
                if disturb is not None:
                    following += disturb(step, state, u[step], mode)
            except SwitchMPCError as error:
                error.step, error.state, error.mode, error.run = step, state, mode, run(step)
                raise
            x[step + 1] = state = following
        return run(steps)

    def _source(self, modes: list[int], seed: Any) -> Callable[[int, Array, Array, int], Array] | None:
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
