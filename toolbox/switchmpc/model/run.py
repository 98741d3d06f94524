"""The record of one closed loop."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from .. import tolerances
from ..arrays import Array, as_positive
from ..display import Hinting, Summarised, counted, short_vector
from ..errors import ModelError
from ..files.export import write_run_csv
from ..online.record import Record, has_targets, rates_of, surface_of
from ..plotting import runs
from . import mpt3_names
from .system import SwitchedSystem

# A state has made no step if its start is nearer to its target than this share of its largest distance from it.
_NO_STEP = 0.05


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Run(Record, Summarised, Hinting):
    """A closed-loop run. Time runs down the rows, and ``x`` has one row more than the rest.

    Attributes
    ----------
    system : SwitchedSystem
        The controller's model, which gives the weights, limits and names.
    x, u, modes : ndarray
        The states, inputs and mode indices. For transfer functions, the outputs stand for the states throughout.
    references : ndarray or None
        The reference at each step, if one was given for the states.
    targets, target_inputs : ndarray
        The steady state that the controller headed for at each step, and the input that holds it.
    reference_limited : ndarray
        Whether the target fell short of the reference.
    softened : ndarray
        Whether the step had no guaranteed input, and widened the limits on the state.
    early_switch : ndarray
        Whether the step followed a switch that broke the rules.
    levels : ndarray
        Each step's :attr:`Plan.level`.
    level_raised : ndarray
        Whether the state forced that level up.
    last_input : ndarray
        The input before the first step.
    loads : ndarray or None
        The true loads, if any were given.
    measurements, estimates, load_estimates : ndarray or None
        With sensors: what the observer saw at each step, and what it made of that.
    measurement_missing : ndarray or None
        With sensors: whether a measurement was NaN.
    unexplained : ndarray or None
        With sensors: whether the bounds on noise and loads could not explain the measurement.
    work, out_of_budget : ndarray or None
        Of compiled code: a bound on each step's instructions, and whether its budget ran out.

    Examples
    --------
    >>> from switchmpc import MaximalDomainMPC
    >>> from switchmpc_demos.plants import cart
    >>> run = MaximalDomainMPC(cart()).simulate([0, 0], ["empty"] * 50, reference=[1, 0])
    >>> run.x.shape, run.u.shape, run.overshoot[:1].round(2), run.input_travel.round()
    ((51, 2), (50, 1), array([0.02]), array([50.]))
    """

    system: SwitchedSystem
    _mpt3_names = mpt3_names.OF_RUNS

    @property
    def input_travel(self) -> Array:
        """For each input, the sum of the sizes of its changes, from :attr:`last_input` on."""
        return np.abs(rates_of(self)).sum(axis=0)

    @property
    def overshoot(self) -> Array:
        """For each state, how far it passes its last target, as a share of its step toward that target.

        The step begins at the last change of the reference. The entry is NaN for a state whose step is under 5% of its
        largest distance from the target, such as a speed that starts and ends at zero.
        """
        errors, has_step = self._step_response()
        shares = -errors / np.where(has_step, errors[0], np.nan)
        return np.maximum(shares.max(axis=0), 0.0)

    def settling_time(self, band: float = 0.02) -> Array:
        """Return the time that each state takes to stay near its last target.

        It counts from the last change of the reference, so a later load or switch that moves the state counts too.

        Parameters
        ----------
        band : float
            How near, as a share of the state's step. For a state that makes no step, it is a share of its largest
            distance from the target.

        Returns
        -------
        ndarray
            A time for each state, in the unit of ``dt``, or in steps if there is none. It is inf for a state that ends
            outside the band.

        Raises
        ------
        ModelError
            If the band is not between 0 and 1, or the run has no steps.

        Examples
        --------
        >>> from switchmpc import MaximalDomainMPC
        >>> from switchmpc_demos.plants import cart
        >>> run = MaximalDomainMPC(cart()).simulate([0, 0], ["empty"] * 50, reference=[1, 0])
        >>> run.settling_time(0.05).round(1)
        array([1.9, 2.5])
        """
        errors, has_step = self._step_response()
        sizes = np.where(has_step, np.abs(errors[0]), np.abs(errors).max(axis=0))
        is_outside = np.abs(errors) > as_positive(band, "band", below=1) * sizes
        steps = (is_outside * np.arange(1, len(errors) + 1)[:, None]).max(axis=0)
        return np.where(is_outside[-1], np.inf, steps * (self.system.dt or 1.0))

    def _step_response(self) -> tuple[Array, np.ndarray]:
        """Return the distances from the last target since the reference last changed, and which states make a step."""
        if not len(self):
            raise ModelError("a run of no steps has no step response")
        errors = self.x[self._last_change :] - self.targets[-1]
        return errors, np.abs(errors[0]) > _NO_STEP * np.abs(errors).max(axis=0)

    def plot(self, ax: Any = None, **style: Any) -> Any:
        """Draw the states, inputs and modes over time.

        Parameters
        ----------
        ax, **style
            As for :func:`switchmpc.plot_run`, which also draws several runs in one figure.

        Returns
        -------
        ndarray of Matplotlib axes
            The panels, from top to bottom.

        Examples
        --------
        >>> from switchmpc import MaximalDomainMPC
        >>> from switchmpc_demos.plants import cart
        >>> run = MaximalDomainMPC(cart()).simulate([0, 0], ["empty"] * 50, reference=[1, 0])
        >>> axes = run.plot()
        """
        return runs.draw_run(self, ax, **style)

    def plot_phase(self, ax: Any = None, *, dims: Sequence[int] | None = None, **style: Any) -> Any:
        """Draw the path through the state space.

        Parameters
        ----------
        ax, dims, **style
            As for :func:`switchmpc.plot_phase`.

        Returns
        -------
        Matplotlib axes
            The axes that were drawn on.

        Examples
        --------
        >>> from switchmpc import MaximalDomainMPC
        >>> from switchmpc_demos.plants import cart
        >>> run = MaximalDomainMPC(cart()).simulate([0, 0], ["empty"] * 50, reference=[1, 0])
        >>> ax = run.plot_phase(label="run")
        """
        return runs.draw_phase(self, ax, dims=dims, **style)

    def to_csv(self, path: str | PathLike[str]) -> None:
        """Write the run as a table with one row a step. The last row holds the final state alone.

        Parameters
        ----------
        path : str or path
            The file to write. It is replaced atomically.

        Raises
        ------
        OSError
            If the file cannot be written.

        Examples
        --------
        >>> from switchmpc import MaximalDomainMPC
        >>> from switchmpc_demos.plants import cart
        >>> run = MaximalDomainMPC(cart()).simulate([0, 0], ["empty"] * 50, reference=[1, 0])
        >>> run.to_csv("run.csv")
        """
        write_run_csv(path, self)

    def _shortfall(self) -> str:
        """Say which state the target last missed by most, in the weights of the cost."""
        if self.references is None:
            return ""
        step = np.flatnonzero(self.reference_limited)[-1]
        asked, held = self.references[step], self.targets[step]
        weights = np.diag(surface_of(self).plant.models[self.modes[step]].Q)
        state = int((weights * (asked - held) ** 2).argmax())
        return (
            f"\n  at step {step}, {self.system.state_names[state]} was asked to be {asked[state]:.6g}, but is "
            f"{held[state]:.6g} in the nearest steady state that is safe"
        )

    def _first_breach(self) -> str:
        """Say where a state first left its range. A limit on several at once is not named."""
        size = self.system.n_states
        low, high = np.array(surface_of(self).boxes)[np.append(self.modes, self.modes[-1]), :, :size].transpose(1, 0, 2)
        excess = np.maximum(low - self.x, self.x - high)
        for step, state in np.argwhere(excess > tolerances.CONSTRAINT * np.ptp(self.x, axis=0))[:1]:
            return f", first at step {step}, where {self.system.state_names[state]} was {self.x[step, state]:.6g}"
        return ""

    def __len__(self) -> int:
        return len(self.u)

    def __repr__(self) -> str:
        early, limited = int(self.early_switch.sum()), int(self.reference_limited.sum())
        notes = f"\n  last target: {short_vector(self.targets[-1])}" if len(self) and has_targets(self) else ""
        if limited:
            notes += f"; the target fell short of the reference in {counted(limited, 'step')}"
            notes += self._shortfall()
        is_broken = self.constraint_use > 1 + tolerances.CONSTRAINT
        notes += f"\n  a limit was broken{self._first_breach()}" if is_broken else "\n  all limits were kept"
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
