"""Sequences of modes that keep to the dwell times."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import cycle
from numbers import Real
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


class SwitchingSignal(Summarised, Sequence[int]):
    """The mode at each step, checked against the dwell times and transitions.

    ``system`` is a :class:`SwitchedSystem`, or a controller whose own dwell rules are to hold.
    ``modes`` lists indices or names. The last interval may be cut short by the end of the signal.
    A controller that is set to continue after early switches takes any list.

    Examples
    --------
    >>> from switchmpc_demos.plants import two_mode
    >>> list(SwitchingSignal.fastest(two_mode(), steps=7, start=1))
    [1, 1, 0, 0, 1, 1, 0]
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
        """Go round the modes in ``order``, each for its ``lengths`` (one number, or one a mode).

        Left out, the order is that of :meth:`fastest`, and each length is the longest dwell time that the
        mode ever has.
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
        """Switch as soon as allowed, each time to the next allowed mode by index."""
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
        """Once a dwell time has run out, switch with this ``probability`` at each step to any allowed mode.

        With ``start=None`` the first mode is random too.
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
    ) -> SwitchingSignal:
        """Read a log with one row a step. ``first_mode`` (0 or 1) says where its mode numbers start."""
        dt = getattr(system, "system", system).dt
        return cls(system, read_mode_log(path, graph_of(system), dt, first_mode, encoding))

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
