"""The generated code as a shared library, built with the machine's compiler."""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from ..display import short_vector
from ..errors import DwellTimeError, InfeasibleError, ModelError, SolverError, SwitchMPCError
from ..estimation.engine import has_sensors
from ..estimation.record import Record, Sensing
from ..online.engine import Engine
from ..online.targets import Reference
from ..simulation.loop import Trial, World, first_input, shown_references
from .building import built_library
from .sources import Sources

# These mirror the results in c/header.h.
_SOFTENED, _EARLY_SWITCH, _MISSING, _UNEXPLAINED, _OUT_OF_BUDGET = 1, 2, 8, 16, 32
_ERRORS: dict[int, tuple[type[SwitchMPCError], str]] = {
    -1: (ModelError, "a number is too large for the precision, or not finite"),
    -3: (DwellTimeError, "the switch comes too early, or the transitions do not allow it"),
    -4: (InfeasibleError, "the problem is infeasible, as the state is outside the domain"),
    -5: (SolverError, "the solver reached its cap on iterations"),
}


def _address(array: np.ndarray | None) -> int | None:
    return None if array is None else array.ctypes.data


class Library:
    """Holds the state of one run. Each simulation has another."""

    def __init__(self, engine: Engine, sources: Sources) -> None:
        self._engine, self._c, self.sources = engine, built_library(sources), sources
        self._real = np.float32 if sources.pool.single else np.float64
        pointer, long = ctypes.c_void_p, ctypes.c_long
        self._c.mpc_reset.argtypes, self._c.mpc_reset.restype = [pointer] * 2, None
        self._c.bridge_step.argtypes = [pointer, pointer, ctypes.c_int, pointer, ctypes.c_int, pointer]
        self._c.mpc_work.argtypes, self._c.mpc_work.restype = [pointer], long
        self._c.mpc_skip.argtypes, self._c.mpc_set_last_input.argtypes = [pointer, ctypes.c_int], [pointer] * 2
        self._c.bridge_run.argtypes = [pointer, long, *[pointer] * 3, ctypes.c_int, long, *[pointer] * 3]
        self._c.bridge_run.restype = self._c.bridge_size.restype = long
        self._c.bridge_note.argtypes, self._c.bridge_note.restype = [pointer] * 2, None
        for name in ("mpc_set_estimate", "mpc_set_loads") if has_sensors(engine) else ():
            getattr(self._c, name).argtypes = [pointer] * 2
        seen = engine.form.plant.n_sensors if has_sensors(engine) else engine.form.n_states
        self._x, self._u = np.zeros(seen, self._real), np.zeros(engine.form.n_inputs, self._real)
        self._state, self._steps = np.zeros(self._c.bridge_size() // 8 + 1), 0
        self._addresses = [_address(each) for each in (self._state, self._x, self._u)]

    def __reduce__(self) -> Any:
        raise ModelError("compiled code cannot be copied or sent to another process; call compile() again")

    @property
    def ram(self) -> int:
        return int(self._c.bridge_size())

    @property
    def work(self) -> int:
        return int(self._c.mpc_work(self._addresses[0]))

    def _reals(self, values: Any) -> Any:
        with np.errstate(over="ignore"):
            return None if values is None else np.ascontiguousarray(values, self._real)

    def _wished(self, given: Reference | None) -> Any:
        """The code takes a reference as users give it, which for transfer functions is in outputs."""
        if given is None:
            return None
        return self._reals(given.values if self._engine.filters else self._engine.form.plant.shown(given.values))

    def reset(self, last_input: Array | None, estimate: Array | None = None) -> None:
        self._start(self._addresses[0], last_input, estimate)
        self._steps = 0

    def _start(self, state: int | None, last_input: Array | None, estimate: Array | None) -> None:
        last, guess = self._reals(last_input), self._reals(estimate)
        self._c.mpc_reset(state, _address(last))
        if guess is not None and self._c.mpc_set_estimate(state, _address(guess)) < 0:
            raise ModelError("the estimate is too large for the precision")

    def step(
        self, x: list[float], mode: int, given: Reference | None, last_input: Array | None, loads: Array | None = None
    ) -> tuple[Array, int]:
        self._x[:] = x if self._real is np.float64 else self._reals(x)
        (_, x_at, u_at), values = self._addresses, self._wished(given)
        arguments = (x_at, mode, _address(values), bool(given and given.of_outputs), u_at)
        result = self._counted(self._c.bridge_step, arguments, (last_input, loads), x, mode)
        return self._u.astype(float), result

    def skip(self, mode: int, last_input: Array | None) -> int:
        return self._counted(self._c.mpc_skip, (mode,), (last_input, None), [], mode)

    def _counted(
        self,
        function: Any,
        arguments: tuple[Any, ...],
        told: tuple[Array | None, Array | None],
        x: list[float],
        mode: int,
    ) -> int:
        """``told`` is the last input and the loads. An error leaves the run as it was, those too."""
        state, before, result = self._addresses[0], None, 0
        for name, values in zip(("mpc_set_last_input", "mpc_set_loads"), told, strict=True):
            if values is not None:
                before, values = self._state.copy() if before is None else before, self._reals(values)
                result |= getattr(self._c, name)(state, _address(values))
        if result >= 0:
            result = own if (own := function(state, *arguments)) < 0 else own | result
        if result < 0:
            if before is not None:
                self._state[:] = before
            raise self._error(result, self._steps, np.array(x), mode)
        self._steps += 1
        return result

    def estimates(self) -> list[Array]:
        """Of the state and of the loads."""
        line = np.zeros(self._line_ends[-1])
        self._c.bridge_note(self._addresses[0], _address(line))
        return np.split(line, self._line_ends[:-1])[-2:]

    @property
    def _line_ends(self) -> np.ndarray:
        """Of the parts of a line of the log."""
        plant = self._engine.form.plant
        return np.cumsum([5, plant.n_shown, plant.n_inputs, plant.n_shown, plant.n_loads])

    def _error(self, result: int, step: int, x: Array, mode: int) -> SwitchMPCError:
        kind, cause = _ERRORS[result]
        where = f" at x = {short_vector(x)}" if len(x) else ""
        error = kind(f"at step {step}, in {self._engine.rules.describe(mode)}{where}, {cause}")
        error.step, error.state, error.mode = step, x if len(x) else None, mode
        return error

    def simulate(self, trial: Trial, given: Reference | None, publish: Callable[[Record], Any]) -> Any:
        """``given`` holds the references or the wanted inputs: one for all steps, or a row a step."""
        engine, steps = self._engine, len(trial.modes)
        plant, modes = engine.design.stated.plant, np.array(trial.modes, dtype=np.intc)
        x, u = np.empty((steps + 1, engine.form.n_states)), np.empty((steps, engine.form.n_inputs))
        log, state, values = np.empty((steps, self._line_ends[-1])), np.zeros(len(self._state)), self._wished(given)
        kind = bool(given and given.of_outputs)
        x[0], stride, seen = trial.start, values.shape[1] if values is not None and values.ndim == 2 else 0, None
        self._start(_address(state), trial.last_input, None if trial.guess is None else plant.shown(trial.guess))
        if has_sensors(engine) or any(plant.history.delays) or trial.loads is not None or trial.noise is not None:
            done, seen = self._run_by_steps(_address(state), trial, values, kind, (x, u, log))
        else:
            plants = np.array([np.column_stack([model.A, model.B, model.f]) for model in plant.models], order="C")
            arrays = (*map(_address, (modes, plants, values)), kind, stride, *map(_address, (x, u, log)))
            done = self._c.bridge_run(_address(state), steps, *arrays)
        head, targets, inputs, estimates, loads = np.split(log[:done], self._line_ends[:-1], axis=1)
        results, levels, raised, limited, work = head.T
        early, softened, missing, unexplained, ran_out = (
            (results.astype(int) & flag) > 0
            for flag in (_EARLY_SWITCH, _SOFTENED, _MISSING, _UNEXPLAINED, _OUT_OF_BUDGET)
        )
        sensing = None
        if seen is not None and has_sensors(engine):
            sensing, late = Sensing.blank(done, plant)._replace(measurements=seen[:done]), plant.mode_delay
            for part, own in zip(sensing[1:], (estimates, loads, missing, unexplained), strict=True):
                part[: max(done - late, 0)] = own[late:]
        path = (plant.shown(x[: done + 1]), u[:done], modes[:done].astype(int))
        parts: tuple[Any, ...] = (
            levels,
            raised > 0,
            early,
            targets,
            inputs,
            limited > 0,
            shown_references(plant, trial, done),
        )
        more: tuple[Any, ...] = (
            first_input(engine, trial),
            softened,
            None if trial.loads is None else trial.loads[:done],
            work.astype(int),
            ran_out,
            sensing,
        )
        run = publish(Record(engine.design.surface, *path, *parts, *more))
        if done < steps:
            error = self._error(int(log[done, 0]), done, plant.shown(x[done]), int(modes[done]))
            error.run = run
            raise error
        return run

    def _run_by_steps(
        self, state: int | None, trial: Trial, given: Any, kind: bool, arrays: tuple[Array, ...]
    ) -> tuple[int, Array]:
        """With the plant in Python. Returns the steps that were done, and the measurements."""
        (x, u, log), plant, senses = arrays, self._engine.design.stated.plant, has_sensors(self._engine)
        following = World(plant).stepper(first_input(self._engine, trial), trial.loads)
        seen, answer = np.empty((len(u), len(self._x))), np.zeros_like(self._u)
        for step, mode in enumerate(trial.modes):
            seen[step] = plant.models[mode].M @ x[step] if senses else x[step]
            seen[step] += 0.0 if trial.noise is None else trial.noise[step]
            if senses and trial.loads is not None and plant.measured_loads:
                measured = self._reals(trial.loads[step, list(plant.measured_loads)])
                self._c.mpc_set_loads(state, _address(measured))
            y, wish = self._reals(seen[step]), given[step] if given is not None and given.ndim == 2 else given
            told = trial.modes[max(step - plant.mode_delay, 0)]
            log[step, 0] = self._c.bridge_step(state, _address(y), told, _address(wish), kind, _address(answer))
            if log[step, 0] < 0:
                return step, seen
            self._c.bridge_note(state, _address(log[step]))
            u[step] = answer
            x[step + 1] = following(step, x[step], u[step], mode)
        return len(u), seen
