"""The generated code as a shared library, built with the machine's compiler."""

from __future__ import annotations

import ctypes
import os
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..display import short_vector
from ..errors import DwellTimeError, InfeasibleError, ModelError, SolverError, SwitchMPCError
from ..estimation.record import Record
from ..online.engine import Engine
from ..simulation.loop import Trial
from .sources import c_sources, filled, pool_for

# These mirror the results in c/header.h.
_SOFTENED, _EARLY_SWITCH = 1, 2
_ERRORS: dict[int, tuple[type[SwitchMPCError], str]] = {
    -1: (ModelError, "a number is too large for the precision, or not finite"),
    -3: (DwellTimeError, "the switch comes too early, or the transitions do not allow it"),
    -4: (InfeasibleError, "the problem is infeasible, as the state is outside the domain"),
    -5: (SolverError, "the solver reached its cap on iterations"),
}


def compiler() -> list[str]:
    named = shlex.split(os.environ.get("CC", ""))
    for command in [named] if named else [["cc"], ["gcc"], ["clang"]]:
        if shutil.which(command[0]):
            return command
    missing = f"CC names {named[0]!r}, which was not found" if named else "none of cc, gcc and clang was found"
    raise SolverError(f"compile() needs a C compiler, and {missing}; install one, or name it in the variable CC")


def _built(engine: Engine, precision: str) -> Any:
    pool, command = pool_for(precision), compiler()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        for name, text in (c_sources(engine, "mpc", pool) | {"bridge.c": filled("bridge.c", "mpc")}).items():
            Path(folder, name).write_text(text)
        library = os.path.join(folder, "mpc.dll" if os.name == "nt" else "mpc.so")
        options = ["-std=c99", "-O2", "-shared", "-fPIC", "-o", library, os.path.join(folder, "bridge.c"), "-lm"]
        done = subprocess.run([*command, *options], capture_output=True, text=True, errors="replace", check=False)
        if done.returncode:
            raise SolverError(f"{command[0]} could not build the generated code:\n{done.stderr[-2000:]}")
        return ctypes.CDLL(library)


def _address(array: np.ndarray | None) -> int | None:
    return None if array is None else array.ctypes.data


class Library:
    """Holds the state of one run. Each simulation has another."""

    def __init__(self, engine: Engine, precision: str) -> None:
        self._engine, self._c = engine, _built(engine, precision)
        self._real = np.float32 if precision == "single" else np.float64
        pointer, long = ctypes.c_void_p, ctypes.c_long
        self._c.mpc_reset.argtypes, self._c.mpc_reset.restype = [pointer] * 2, None
        self._c.mpc_step.argtypes = [pointer, pointer, ctypes.c_int, pointer, pointer]
        self._c.mpc_skip.argtypes, self._c.mpc_set_last_input.argtypes = [pointer, ctypes.c_int], [pointer] * 2
        self._c.bridge_run.argtypes = [pointer, long, pointer, pointer, pointer, long, pointer, pointer, pointer]
        self._c.bridge_run.restype = self._c.bridge_size.restype = long
        self._x, self._u = np.zeros(engine.form.n_states, self._real), np.zeros(engine.form.n_inputs, self._real)
        self._state, self._steps = self._fresh(None), 0
        self._addresses = [_address(each) for each in (self._state, self._x, self._u)]

    def __reduce__(self) -> Any:
        raise ModelError("compiled code cannot be copied or sent to another process; call compile() again")

    def _reals(self, values: Any) -> Any:
        with np.errstate(over="ignore"):
            return None if values is None else np.ascontiguousarray(values, self._real)

    def _fresh(self, last_input: Array | None) -> Array:
        state, last = np.zeros(self._c.bridge_size() // 8 + 1), self._reals(last_input)
        self._c.mpc_reset(_address(state), _address(last))
        return state

    def reset(self, last_input: Array | None) -> None:
        last, self._steps = self._reals(last_input), 0
        self._c.mpc_reset(self._addresses[0], _address(last))

    def step(self, x: list[float], mode: int, given: Array | None, last_input: Array | None) -> tuple[Array, int]:
        self._x[:] = x if self._real is np.float64 else self._reals(x)
        (_, x_at, u_at), values = self._addresses, None if given is None else self._reals(given)
        result = self._counted(self._c.mpc_step, (x_at, mode, _address(values), u_at), last_input, x, mode)
        return self._u.astype(float), result

    def skip(self, mode: int, last_input: Array | None) -> int:
        return self._counted(self._c.mpc_skip, (mode,), last_input, [], mode)

    def _counted(
        self, function: Any, arguments: tuple[Any, ...], last_input: Array | None, x: list[float], mode: int
    ) -> int:
        """An error leaves the run as it was, its last input too."""
        before, result = None, 0
        if last_input is not None:
            before, applied = self._state.copy(), self._reals(last_input)
            result = self._c.mpc_set_last_input(self._addresses[0], _address(applied))
        if (result := result or function(self._addresses[0], *arguments)) < 0:
            if before is not None:
                self._state[:] = before
            raise self._error(result, self._steps, np.array(x), mode)
        self._steps += 1
        return result

    def _error(self, result: int, step: int, x: Array, mode: int) -> SwitchMPCError:
        kind, cause = _ERRORS[result]
        where = f" at x = {short_vector(x)}" if len(x) else ""
        error = kind(f"at step {step}, in {self._engine.rules.describe(mode)}{where}, {cause}")
        error.step, error.state, error.mode = step, x if len(x) else None, mode
        return error

    def simulate(self, trial: Trial, given: Array | None, publish: Callable[[Record], Any]) -> Any:
        """``given`` holds the references or the wanted inputs: one for all steps, or a row a step."""
        form, modes = self._engine.form, np.array(trial.modes, dtype=np.intc)
        steps, states, values = len(modes), form.n_states, self._reals(given)
        plants = np.array([np.column_stack([model.A, model.B, model.f]) for model in form.plant.models], order="C")
        x, u = np.empty((steps + 1, states)), np.empty((steps, form.n_inputs))
        log, state = np.empty((steps, 4 + states + form.n_inputs)), self._fresh(trial.last_input)
        x[0], stride = trial.start, values.shape[1] if values is not None and values.ndim == 2 else 0
        done = self._c.bridge_run(
            _address(state), steps, *map(_address, (modes, plants, values)), stride, *map(_address, (x, u, log))
        )
        results, levels, raised, limited = log[:done, :4].T
        early, softened = ((results.astype(int) & flag) > 0 for flag in (_EARLY_SWITCH, _SOFTENED))
        shown = trial.references and np.broadcast_to(trial.references.values, (steps, states))[:done]
        last = form.modes[modes[0] if steps else 0].held[states:] if trial.last_input is None else trial.last_input
        path = (x[: done + 1], u[:done], modes[:done].astype(int))
        targets = np.split(log[:done, 4:], [states], axis=1)
        run = publish(
            Record(
                self._engine.design.surface,
                *path,
                levels,
                raised > 0,
                early,
                targets[0],
                targets[1],
                limited > 0,
                shown,
                last,
                softened,
            )
        )
        if done < steps:
            error = self._error(int(log[done, 0]), done, x[done], int(modes[done]))
            error.run = run
            raise error
        return run
