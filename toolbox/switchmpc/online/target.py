"""What a step is asked to head for, and what it then heads for."""

from __future__ import annotations

from collections.abc import Iterable
from operator import le
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..form.standard import ModeForm

# A steady z.
SetPoint = tuple[float, ...]


class Load(NamedTuple):
    """What an observer makes of steady loads.

    They add ``drift`` to the controller's state in each step. At rest, the true state lies ``rest_offset`` beyond it.
    """

    drift: Array
    rest_offset: Array


class Reference(NamedTuple):
    """A state, or with ``of_outputs`` a value of ``C x + D u``. For a filter it is the wanted input.

    ``next_values`` has those of the coming samples. ``next_drifts`` has a row for each step of a plan, with what the
    coming loads add to the state beyond the present ones. A reference that ``is_default`` stands for each mode's trim.
    """

    values: Array
    of_outputs: bool = False
    load: Load | None = None
    next_values: Array | None = None
    next_drifts: Array | None = None
    is_default: bool = False

    @property
    def is_going_to_change(self) -> bool:
        moves = self.next_values is not None and bool((self.next_values != self.values).any())
        return moves or (self.next_drifts is not None and bool(self.next_drifts.any()))


class Preview(NamedTuple):
    """A row for each coming sample, from the next one on. The last row stays."""

    references: Array | None = None
    loads: Array | None = None


class Target(NamedTuple):
    """A steady ``x`` and ``u`` in the user's terms, its ``coordinates`` as an artificial reference, and its ``z``.

    The last two are None for the centre. It is ``limited`` if it falls short of the reference, and ``ranges`` names the
    working ranges that are to blame. If nothing but ranges are, ``beyond_ranges`` is the reference itself.
    """

    x: Array
    u: Array
    coordinates: Array | None = None
    set_point: SetPoint | None = None
    limited: bool = False
    ranges: str = ""
    beyond_ranges: Target | None = None


class Rest(NamedTuple):
    """A steady ``[z, v]``, and what it adds to the user's input."""

    pair: Array
    added_input: Array


def is_within(values: Iterable[float], most: list[float]) -> bool:
    """Whether the size of each is at most its own bound. For a few numbers, this is quicker than NumPy."""
    return all(map(le, map(abs, values), most))


def centre_of(mode: ModeForm, limited: bool = False) -> Target:
    x, u = np.split(mode.centre_pair, [len(mode.source.model.A)])
    return Target(x, u, limited=limited)
