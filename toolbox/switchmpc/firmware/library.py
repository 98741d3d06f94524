"""The generated code as a stepper, in a shared library that the machine's compiler has built."""

from __future__ import annotations

import ctypes
from typing import Any

import numpy as np

from ..arrays import Array
from ..display import short_vector
from ..errors import DwellTimeError, InfeasibleError, ModelError, SolverError, SwitchMPCError
from ..form.graph import Upcoming
from ..online.memory import Start
from ..online.stepping import report_type
from ..online.target import Preview, Reference
from .building import built_library
from .sources import Sources

# These mirror the errors in c/header.h, and the flags for given arguments in c/bridge.c.
_ERRORS: dict[int, tuple[type[SwitchMPCError], str]] = {
    -1: (ModelError, "a number is too large for the precision, or not finite"),
    -3: (
        DwellTimeError,
        "the switch comes too early, or the sample breaks another rule of switching or an announcement",
    ),
    -4: (InfeasibleError, "the problem is infeasible, as the state is outside the domain"),
    -5: (SolverError, "the solver reached its cap on iterations"),
}
_HAS_LAST_INPUT, _HAS_LOADS, _HAS_REFERENCE, _IS_OF_OUTPUTS, _HAS_ESTIMATE, _HAS_STATE = (1 << bit for bit in range(6))


class Library:
    """The built code, which any number of runs may share."""

    def __init__(self, sources: Sources) -> None:
        self.sources, self.c = sources, built_library(sources)
        pointer, integer = ctypes.c_void_p, ctypes.c_int
        self.c.bridge_size.restype = self.c.mpc_work.restype = ctypes.c_long
        self.c.mpc_work.argtypes = [pointer]
        self.c.mpc_set_upcoming.argtypes = [pointer, integer, ctypes.c_long]
        self.c.bridge_reset.argtypes = [pointer, pointer, integer]
        self.c.bridge_step.argtypes = self.c.bridge_skip.argtypes = [pointer, pointer, integer, integer]
        if sources.sizes["PREVIEW"]:
            self.c.bridge_preview.argtypes = [pointer, pointer, integer, integer, integer]
        self.c.bridge_report.argtypes, self.c.bridge_report.restype = [pointer, integer, pointer], None

    def __reduce__(self) -> Any:
        raise ModelError("compiled code cannot be copied or sent to another process; call compile() again")

    @property
    def ram(self) -> int:
        return int(self.c.bridge_size())


class CompiledStepper:
    """One run of the generated code. ``result`` is what its last step returned."""

    counts_work = True

    def __init__(self, library: Library) -> None:
        self.library, self.engine, self._c = library, library.sources.engine, library.c
        plant, sizes = self.engine.form.plant, library.sources.sizes
        self.report_type, self._has_sensors = report_type(plant), self.engine.design.parts.has_sensors
        # A reference of transfer functions is given in outputs.
        self._shows_references = plant.hides_states and not self.engine.options.is_filter
        # The fields of the arguments in c/bridge.c.
        counts = [sizes[name] for name in ("SENSORS", "REFERENCE", "INPUTS", "LOADS", "OBSERVED", "INPUTS")]
        self._arguments = np.zeros(sum(counts))
        parts = np.split(self._arguments, np.cumsum(counts[:-1]))
        self._x, self._reference, self._last_input, self._loads, self._estimate, self._u = parts
        self._state, self._report = np.zeros(library.ram // 8 + 1), np.zeros(1, self.report_type)
        self._addresses = self._state.ctypes.data, self._arguments.ctypes.data
        self._report_address = self._report.ctypes.data
        self._written_reference: Reference | None = None
        self.reset(Start())

    def __copy__(self) -> Any:
        return self.library.__reduce__()

    @property
    def work(self) -> int:
        return int(self._c.mpc_work(self._addresses[0]))

    def reset(self, start: Start) -> None:
        given = self._told(start.last_input, start.last_load)
        for flag, values in ((_HAS_ESTIMATE, start.estimate), (_HAS_STATE, start.state)):
            if values is not None:
                self._estimate[: len(values)] = values
                given |= flag
        if self._c.bridge_reset(*self._addresses, given) < 0:
            raise ModelError("the estimate or the last load is too large for the precision")
        self._steps = self.result = 0

    def _told(self, last_input: Array | None, loads: Array | None) -> int:
        given = 0
        if last_input is not None:
            self._last_input[:] = last_input
            given |= _HAS_LAST_INPUT
        if loads is not None:
            self._loads[: len(loads)] = loads
            given |= _HAS_LOADS
        return given

    def step(
        self,
        x: Any,
        mode: Any,
        reference: Reference | None,
        loads: Any,
        last_input: Array | None,
        preview: Preview | None = None,
        upcoming: Upcoming | None = None,
    ) -> Array:
        engine, estimator = self.engine, self.engine.estimator
        if self._has_sensors and estimator is not None:
            self._x[:], loads = estimator.read(x), estimator.read_loads(loads)
        else:
            self._x[:] = engine.read_state(x)
        mode, given = engine.read_mode(mode), 0
        if last_input is not None or loads is not None:
            given = self._told(last_input, loads)
        if reference is not None:
            if reference is not self._written_reference:
                self._write_reference(reference)
            given |= _HAS_REFERENCE | (_IS_OF_OUTPUTS if reference.of_outputs else 0)
        if preview is not None:
            self._show(preview, given & _IS_OF_OUTPUTS)
        if upcoming is not None:
            self._c.mpc_set_upcoming(self._addresses[0], *upcoming)
        self._count(self._c.bridge_step(*self._addresses, given, mode), mode, self._x)
        return self._u.copy()

    def _write_reference(self, reference: Reference) -> None:
        values = self.engine.form.plant.shown(reference.values) if self._shows_references else reference.values
        self._reference[: len(values)], self._written_reference = values, reference

    def _show(self, preview: Preview, kind: int) -> None:
        references, room = preview.references, self.library.sources.sizes["PREVIEW"]
        if references is not None and self._shows_references:
            references = self.engine.form.plant.shown(references)
        tables = [(rows, flag) for rows, flag in ((references, kind), (preview.loads, _HAS_LOADS)) if rows is not None]
        for rows, _ in tables:
            if len(rows) > room:
                raise ModelError(f"this code has room for a preview of {room} rows; use compile(preview={len(rows)})")
            if np.abs(rows).max() > np.finfo(np.float32 if self.library.sources.pool.single else float).max:
                raise ModelError("a number of the preview is too large for the precision")
        for rows, flag in tables:
            numbers = np.ascontiguousarray(rows, dtype=float)
            self._c.bridge_preview(self._addresses[0], numbers.ctypes.data, *numbers.shape, flag)

    def skip(self, mode: Any, last_input: Array | None, upcoming: Upcoming | None = None) -> None:
        mode = self.engine.read_mode(mode)
        if upcoming is not None:
            self._c.mpc_set_upcoming(self._addresses[0], *upcoming)
        self._count(self._c.bridge_skip(*self._addresses, self._told(last_input, None), mode), mode, None)

    def _count(self, result: int, mode: int, x: Array | None) -> None:
        if result < 0:
            kind, cause = _ERRORS[result]
            where = "" if x is None else f" at x = {short_vector(x)}"
            error = kind(f"at step {self._steps}, in {self.engine.graph.describe(mode)}{where}, {cause}")
            error.step, error.state, error.mode = self._steps, None if x is None else x.copy(), mode
            raise error
        self._steps += 1
        self.result = result

    def report(self) -> Any:
        self._c.bridge_report(self._addresses[0], self.result, self._report_address)
        return self._report[0]

    def estimates(self) -> tuple[Array, Array] | None:
        report = self.report()
        return None if np.isnan(report["estimate"][0]) else (report["estimate"].copy(), report["load_estimate"].copy())

    def another(self) -> CompiledStepper:
        return CompiledStepper(self.library)
