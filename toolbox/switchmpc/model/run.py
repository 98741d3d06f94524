"""The record of one closed loop."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from ..display import Summarised, counted, short_vector
from ..errors import ModelError
from ..files.export import write_run_csv
from ..online.record import Record, has_targets
from ..plotting import runs
from .system import SwitchedSystem


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Run(Record, Summarised):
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

    def plot(self, ax: Any = None, **style: Any) -> Any:
        """Draw states, inputs and modes over time. See :func:`switchmpc.plot_run`."""
        return runs.draw_run(self, ax, **style)

    def plot_phase(self, ax: Any = None, *, dims: Sequence[int] | None = None, **style: Any) -> Any:
        """Draw the path in the state space. See :func:`switchmpc.plot_phase`."""
        return runs.draw_phase(self, ax, dims=dims, **style)

    def to_csv(self, path: str | PathLike[str]) -> None:
        """Write one row a step, atomically. The last row holds the final state alone."""
        write_run_csv(path, self)

    def __len__(self) -> int:
        return len(self.u)

    def __repr__(self) -> str:
        early, limited = int(self.early_switch.sum()), int(self.reference_limited.sum())
        notes = f"\n  last target: {short_vector(self.targets[-1])}" if len(self) and has_targets(self) else ""
        if limited:
            notes += f"; the target fell short of the reference in {counted(limited, 'step')}"
        if self.softened.any():
            notes += f"\n  softened in {counted(int(self.softened.sum()), 'step')}, with no guarantee"
        if self.out_of_budget is not None and self.out_of_budget.any():
            notes += f"\n  the budget ran out in {counted(int(self.out_of_budget.sum()), 'step')}"
        for flags, text in (
            (self.measurement_missing, "missing"),
            (self.unexplained, "beyond the bounds on noise and loads"),
        ):
            if flags is not None and flags.any():
                notes += f"\n  measurements were {text} in {counted(int(flags.sum()), 'step')}"
        return (
            f"Run of {counted(len(self), 'step')} from {short_vector(self.x[0])} to {short_vector(self.x[-1])}\n"
            f"  switches: {np.count_nonzero(np.diff(self.modes))}{f' ({early} against the rules)' if early else ''}, "
            f"cost: {self.cost:.6g}, largest use of a limit: {self.constraint_use:.2%}{notes}"
        )


def as_run(value: object) -> Run:
    if not isinstance(value, Run):
        raise ModelError(f"expected a Run; got {type(value).__name__}")
    return value
