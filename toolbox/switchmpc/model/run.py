"""The record of one closed loop."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from ..arrays import Array
from ..display import Summarised, counted, short_vector
from ..errors import ModelError
from ..estimation.record import Record, Sensing
from ..files.export import write_run_csv
from ..form.surface import Surface
from ..plotting import runs
from .system import SwitchedSystem


@dataclass(frozen=True, repr=False, eq=False)
class Run(Summarised):
    """A closed-loop run. Time runs down the rows, and ``x`` has one row more than the rest.

    Attributes
    ----------
    system : SwitchedSystem
        The controller's model, which gives the weights, limits and names.
    x, u, modes : ndarray
        The states, inputs and mode indices. For transfer functions, the outputs stand for the states throughout.
    levels, level_raised, early_switch, softened, targets, target_inputs, reference_limited : ndarray
        What each step's :class:`Plan` reported.
    references : ndarray or None
        The reference at each step, if one was given for the states.
    last_input : ndarray
        The input before the first step.
    loads : ndarray or None
        The true loads, if any were given.
    measurements, estimates, load_estimates, measurement_missing, unexplained : ndarray or None
        Behind an observer: what it saw at each step, what it made of that, and its flags.
    work, out_of_budget : ndarray or None
        Of compiled code: each step's bound on its instructions, and whether its input was the backup plan's.
    """

    system: SwitchedSystem
    x: Array
    u: Array
    modes: np.ndarray
    levels: Array
    level_raised: np.ndarray
    early_switch: np.ndarray
    targets: Array
    target_inputs: Array
    reference_limited: np.ndarray
    references: Array | None
    last_input: Array
    softened: np.ndarray
    _form: Surface
    loads: Array | None = None
    measurements: Array | None = None
    estimates: Array | None = None
    load_estimates: Array | None = None
    measurement_missing: np.ndarray | None = None
    unexplained: np.ndarray | None = None
    work: np.ndarray | None = None
    out_of_budget: np.ndarray | None = None

    @property
    def time(self) -> Array:
        """The time of each row of ``x``: in seconds if the modes have a sampling time, else in steps."""
        return record_of(self).time

    @property
    def stage_costs(self) -> Array:
        """``x'Qx + u'Ru`` at each step, both measured from the target, plus the cost of the input's rate."""
        return record_of(self).stage_costs

    @property
    def cost(self) -> float:
        """The sum of the stage costs."""
        return float(self.stage_costs.sum())

    @property
    def constraint_use(self) -> float:
        """The largest share of the way from a mode's centre to a limit that was taken; above 1, a limit was broken."""
        return record_of(self).constraint_use

    def plot(self, ax: Any = None, **style: Any) -> Any:
        """Draw states, inputs and modes over time. See :func:`switchmpc.plot_run`."""
        return runs.draw_run(record_of(self), ax, **style)

    def plot_phase(self, ax: Any = None, *, dims: Sequence[int] | None = None, **style: Any) -> Any:
        """Draw the path in the state space. See :func:`switchmpc.plot_phase`."""
        return runs.draw_phase(record_of(self), ax, dims=dims, **style)

    def to_csv(self, path: str | PathLike[str]) -> None:
        """Write one row a step, atomically. The last row holds the final state alone."""
        write_run_csv(path, record_of(self))

    def __len__(self) -> int:
        return len(self.u)

    def __repr__(self) -> str:
        early, limited = int(self.early_switch.sum()), int(self.reference_limited.sum())
        aim = f"\n  last target: {short_vector(self.targets[-1])}" if len(self) and record_of(self).has_targets else ""
        if limited:
            aim += f"; the target fell short of the reference in {counted(limited, 'step')}"
        if self.softened.any():
            aim += f"\n  softened in {counted(int(self.softened.sum()), 'step')}, with no guarantee"
        if self.out_of_budget is not None and self.out_of_budget.any():
            aim += f"\n  the budget ran out in {counted(int(self.out_of_budget.sum()), 'step')}"
        for flags, text in (
            (self.measurement_missing, "missing"),
            (self.unexplained, "beyond the bounds on noise and loads"),
        ):
            if flags is not None and flags.any():
                aim += f"\n  measurements were {text} in {counted(int(flags.sum()), 'step')}"
        return (
            f"Run of {counted(len(self), 'step')} from {short_vector(self.x[0])} to {short_vector(self.x[-1])}\n"
            f"  switches: {np.count_nonzero(np.diff(self.modes))}{f' ({early} against the rules)' if early else ''}, "
            f"cost: {self.cost:.6g}, largest use of a limit: {self.constraint_use:.2%}{aim}"
        )


def run_of(system: SwitchedSystem, record: Record) -> Run:
    fields = record._asdict()
    sensing = fields.pop("sensing")
    return Run(system, _form=fields.pop("form"), **fields, **sensing._asdict() if sensing else {})


def record_of(run: object) -> Record:
    if not isinstance(run, Run):
        raise ModelError(f"expected a Run; got {type(run).__name__}")
    sensing = None if run.measurements is None else Sensing(*(getattr(run, name) for name in Sensing._fields))
    fields = [getattr(run, name) for name in Record._fields[1:-1]]
    return Record._make([run._form, *fields, sensing])  # noqa: SLF001
