"""The record of one closed loop."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from ..arrays import Array
from ..display import Summarised, counted, short_vector
from ..model.system import SwitchedSystem


@dataclass(frozen=True, repr=False, eq=False)
class Run(Summarised):
    """A closed-loop run. Time runs down the rows, and ``x`` has one row more than the rest.

    Attributes
    ----------
    system : SwitchedSystem
        The controller's model, which gives the weights, limits and names.
    x, u, modes : ndarray
        The states, inputs and mode indices.
    levels, level_raised, early_switch : ndarray
        What each step's :class:`Plan` reported.
    """

    system: SwitchedSystem
    x: Array
    u: Array
    modes: np.ndarray
    levels: Array
    level_raised: np.ndarray
    early_switch: np.ndarray

    @property
    def time(self) -> Array:
        """The time of each row of ``x``: in seconds if the modes have a sampling time, else in steps."""
        return np.arange(len(self.x), dtype=np.float64) * (self.system.dt or 1.0)

    @property
    def stage_costs(self) -> Array:
        """``x'Qx + u'Ru`` at each step."""
        costs = np.zeros(len(self))
        for index, mode in enumerate(self.system.modes):
            x, u = self.x[:-1][self.modes == index], self.u[self.modes == index]
            costs[self.modes == index] = (x @ mode.Q * x).sum(axis=1) + (u @ mode.R * u).sum(axis=1)
        return costs

    @property
    def cost(self) -> float:
        """The sum of the stage costs."""
        return float(self.stage_costs.sum())

    @property
    def constraint_use(self) -> float:
        """The largest share of a limit that any state or input took; above 1, a limit was broken."""
        use, state_modes = 0.0, np.append(self.modes, self.modes[-1:] if len(self) else -1)
        for index, mode in enumerate(self.system.modes):
            for values, limit in (
                (self.x[state_modes == index], mode._X),
                (self.u[self.modes == index], mode._U),
            ):
                use = max(use, float((values @ limit.H.T).max(initial=0.0)))
        return use

    def plot(self, ax: Any = None, **style: Any) -> Any:
        """Draw states, inputs and modes over time. See :func:`switchmpc.plot_run`."""
        from ..plotting.runs import plot_run

        return plot_run(self, ax, **style)

    def plot_phase(self, ax: Any = None, *, dims: Sequence[int] | None = None, **style: Any) -> Any:
        """Draw the path in the state space. See :func:`switchmpc.plot_phase`."""
        from ..plotting.runs import plot_phase

        return plot_phase(self, ax, dims=dims, **style)

    def to_csv(self, path: str | PathLike[str]) -> None:
        """Write one row a step, atomically. The last row holds the final state alone."""
        from ..files.export import write_run_csv

        write_run_csv(path, self)

    def __len__(self) -> int:
        return len(self.u)

    def __repr__(self) -> str:
        early = int(self.early_switch.sum())
        return (
            f"Run of {counted(len(self), 'step')} from {short_vector(self.x[0])} to {short_vector(self.x[-1])}\n"
            f"  switches: {np.count_nonzero(np.diff(self.modes))}{f' ({early} against the rules)' if early else ''}, "
            f"cost: {self.cost:.6g}, largest use of a limit: {self.constraint_use:.2%}"
        )
