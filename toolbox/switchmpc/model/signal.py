"""Sequences of modes that keep to the dwell times."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import cycle
from numbers import Integral, Real
from os import PathLike
from typing import Any, overload

import numpy as np

from .. import limits
from ..arrays import as_count, as_generator
from ..display import Summarised, counted
from ..errors import DwellTimeError, ModelError
from ..files.mode_log import read_mode_log
from ..form import walks
from ..form.graph import SwitchingGraph, graph_of
from .system import plant_of


class SwitchingSignal(Summarised, Sequence[int]):
    """The mode at each step, checked against the dwell times and transitions.

    The last mode may be cut short by the end of the signal. A controller that is set to continue after early switches
    takes any list.

    Parameters
    ----------
    system : SwitchedSystem or Controller
        It gives the dwell times and the transitions. A controller gives its own, which may be longer.
    modes : list of int or str
        The mode at each step, by index or by name.

    Raises
    ------
    DwellTimeError
        If a switch comes too early or is not among the transitions, or a stay passes its ``max_dwell``.

    Examples
    --------
    >>> from switchmpc import SwitchingSignal
    >>> from switchmpc_demos.plants import cart
    >>> SwitchingSignal(cart(), ["empty"] * 5 + ["loaded"] * 8)
    SwitchingSignal of 13 steps: empty for 5, loaded for 8
    """

    def __init__(self, system: Any, modes: Iterable[int | str]) -> None:
        self._graph = graph = graph_of(system)
        self._modes = tuple(as_modes(graph, modes))
        if getattr(system, "on_early_switch", None) == "continue":
            return
        if breach := walks.first_breach(graph, self._modes):
            step, objection = breach
            error = DwellTimeError(f"at step {step}, {objection}")
            error.step, error.mode = step, self._modes[step]
            raise error

    @classmethod
    def periodic(
        cls, system: Any, steps: int, *, order: Sequence[int | str] | None = None, lengths: Any = None
    ) -> SwitchingSignal:
        """Return a signal that goes round the modes.

        Parameters
        ----------
        system : SwitchedSystem or Controller
            It gives the dwell times and the transitions. A controller gives its own, which may be longer.
        steps : int
            The length of the signal.
        order : list of int or str, optional
            The modes of one round. Left out, the order is that of :meth:`fastest`.
        lengths : int or list of int, optional
            The steps that each mode lasts: one number, or one a mode. Left out, each is the longest dwell time that the
            mode ever has.

        Returns
        -------
        SwitchingSignal
            The signal.

        Raises
        ------
        DwellTimeError
            If the lengths or the order break the rules.

        Examples
        --------
        >>> from switchmpc import SwitchingSignal
        >>> from switchmpc_demos.plants import cart
        >>> SwitchingSignal.periodic(cart(), 30, lengths=[10, 15])
        SwitchingSignal of 30 steps: empty for 10, loaded for 15, empty for 5
        """
        graph = graph_of(system)
        steps = _as_steps(steps)
        stays = walks.periodic_stays(graph) if lengths is None else graph.per_mode(lengths, "lengths", limits.STEPS)
        if order is None:
            return cls(system, walks.walk(0, steps, lambda mode, _: stays[mode], partial(walks.in_turn, graph)))
        turn = cycle(as_modes(graph, order))
        first = next(turn, None)
        if first is None:
            raise ModelError("the order must name at least one mode")
        return cls(system, walks.walk(first, steps, lambda mode, _: stays[mode], lambda _: next(turn)))

    @classmethod
    def fastest(cls, system: Any, steps: int, *, start: int | str = 0) -> SwitchingSignal:
        """Return the signal that switches as soon as allowed, each time to the next allowed mode by index.

        Parameters
        ----------
        system : SwitchedSystem or Controller
            It gives the dwell times and the transitions. A controller gives its own, which may be longer.
        steps : int
            The length of the signal.
        start : int or str
            The first mode.

        Returns
        -------
        SwitchingSignal
            The signal.

        Examples
        --------
        >>> from switchmpc import SwitchingSignal
        >>> from switchmpc_demos.plants import two_mode
        >>> list(SwitchingSignal.fastest(two_mode(), steps=7, start=1))
        [1, 1, 0, 0, 1, 1, 0]
        """
        graph = graph_of(system)
        return cls(system, walks.fastest(graph, graph.index(start), _as_steps(steps)))

    @classmethod
    def random(
        cls,
        system: Any,
        steps: int,
        seed: Any = None,
        *,
        start: int | str | None = 0,
        probability: float = 0.5,
    ) -> SwitchingSignal:
        """Return a signal that switches at random, within the rules.

        Parameters
        ----------
        system : SwitchedSystem or Controller
            It gives the dwell times and the transitions. A controller gives its own, which may be longer.
        steps : int
            The length of the signal.
        seed : int or numpy.random.Generator, optional
            The same seed gives the same signal.
        start : int, str or None
            The first mode. With None it is random too.
        probability : float
            Once a dwell time has run out, the chance of a switch at each step. A mode with a ``max_dwell`` takes each
            allowed length alike. The next mode is any allowed one.

        Returns
        -------
        SwitchingSignal
            The signal.

        Raises
        ------
        ModelError
            If the probability is not in (0, 1].

        Examples
        --------
        >>> from switchmpc import SwitchingSignal
        >>> from switchmpc_demos.plants import cart
        >>> len(SwitchingSignal.random(cart(), steps=100, seed=1))
        100
        """
        graph, generator = graph_of(system), as_generator(seed)
        if not isinstance(probability, Real) or not 0 < probability <= 1:
            raise ModelError(f"probability must be in (0, 1]; got {probability!r}")
        first = int(generator.integers(len(graph.names))) if start is None else graph.index(start)

        return cls(system, walks.at_random(graph, first, _as_steps(steps), float(probability), generator))

    @classmethod
    def from_csv(
        cls,
        system: Any,
        path: str | PathLike[str],
        *,
        first_mode: int | None = None,
        encoding: str | None = None,
        steps: int | None = None,
    ) -> SwitchingSignal:
        """Read a log of modes, with one row for each step, or one for each switch and its time.

        Parameters
        ----------
        system : SwitchedSystem or Controller
            It gives the dwell times and the transitions. A controller gives its own, which may be longer.
        path : str or path
            The CSV file. It is a single column, or has a column headed ``mode``. Modes are names or numbers.
        first_mode : {0, 1}, optional
            Where the log's mode numbers start, if the numbers themselves do not tell.
        encoding : str, optional
            Needed only if it is none of UTF-8, UTF-16 and Windows-1252.
        steps : int, optional
            Where the signal ends. Left out, it is the end of the log. The last mode in a list of switches then lasts
            for its dwell time, unless a last row repeats that mode to mark the end.

        Returns
        -------
        SwitchingSignal
            The signal.

        Raises
        ------
        ModelError
            If the file cannot be read, or its times do not fit the sampling time.
        DwellTimeError
            If the log breaks the dwell times or the transitions.

        Examples
        --------
        >>> from switchmpc import SwitchingSignal, Table
        >>> from switchmpc_demos.plants import cart
        >>> Table([["time [s]", "mode"], [0, "empty"], [2, "loaded"], [3.5, "empty"]]).save("log.csv")
        >>> SwitchingSignal.from_csv(cart(), "log.csv", steps=50)
        SwitchingSignal of 50 steps: empty for 20, loaded for 15, empty for 15
        """
        if isinstance(system, str | PathLike):
            raise ModelError("the system comes first: SwitchingSignal.from_csv(system, path)")
        graph, plant = graph_of(system), plant_of(getattr(system, "system", system))
        length = None if steps is None else _as_steps(steps)
        return cls(system, read_mode_log(path, graph, plant, first_mode, encoding, length))

    @property
    def modes(self) -> np.ndarray:
        """The mode index at each step."""
        return np.array(self._modes, dtype=int)

    @property
    def intervals(self) -> list[tuple[int, int]]:
        """Each stay, as ``(mode, length)``."""
        return [(mode, steps) for mode, steps in walks.stays_of(self._modes)]

    @overload
    def __getitem__(self, index: int) -> int: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[int]: ...
    def __getitem__(self, index: int | slice) -> int | Sequence[int]:
        return self._modes[index]

    def __len__(self) -> int:
        return len(self._modes)

    def __iter__(self) -> Iterator[int]:
        return iter(self._modes)

    def __eq__(self, other: object) -> bool:
        return self._modes == tuple(other) if isinstance(other, SwitchingSignal | list | tuple) else NotImplemented

    def __repr__(self) -> str:
        intervals = self.intervals
        stays = [f"{self._graph.label(mode)} for {length}" for mode, length in intervals[:6]]
        return f"SwitchingSignal of {counted(len(self), 'step')}: {', '.join(stays + ['...'] * (len(intervals) > 6))}"


def _as_steps(steps: object) -> int:
    return as_count(steps, "steps", 0, limits.STEPS)


def as_modes(graph: SwitchingGraph, modes: object) -> list[int]:
    if isinstance(modes, Integral) and not isinstance(modes, bool):
        if len(graph.names) > 1:
            raise ModelError(
                f"a plant with several modes needs the mode at each step, and not only a number of steps: give "
                f"[0] * {modes} to stay in mode 0, or SwitchingSignal.random(system, {modes})"
            )
        return [0] * _as_steps(modes)
    if callable(modes):
        raise ModelError("a function that chooses the mode is for ClosedLoop(controller).simulate(x0, it, steps=...)")
    if isinstance(modes, np.ndarray):
        modes = modes.ravel().tolist() if modes.size == max(modes.shape, default=0) else None
    if isinstance(modes, str) or not isinstance(modes, Iterable):
        raise ModelError(f"a switching signal must be a flat list of modes, one a step; got {modes!r:.80}")
    indices, count = [], len(graph.names)
    for mode in modes:
        indices.append(mode if type(mode) is int and 0 <= mode < count else graph.index(mode))
        if len(indices) > limits.STEPS:
            raise ModelError(f"the signal is longer than the limit of {limits.STEPS} steps")
    return indices
