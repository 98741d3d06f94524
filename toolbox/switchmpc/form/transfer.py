"""Tables of transfer functions with dead times, as sampled states whose first entries add up to the outputs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from scipy.linalg import block_diag, expm, solve_triangular, toeplitz

from .. import tolerances
from ..arrays import Array


class Channel(NamedTuple):
    """A strictly proper ``num / den`` plus a ``direct`` gain, ``lag`` samples late.

    ``den`` is monic. Its variable is ``s dt``, or ``z - 1`` if the channel ``is_sampled``.
    """

    num: Array
    den: Array
    direct: float
    lag: float
    is_sampled: bool

    @classmethod
    def of(cls, num: Array, den: Array, lag: float, dt: float | None) -> Channel:
        """For a proper function of ``s``, or of ``z`` if there is no ``dt`` to sample it at."""
        num = np.pad(num, (len(den) - len(num), 0))
        if dt is None:
            # Poles at zero are dead time, which takes no state of its own.
            while len(den) > 2 and not (den[-1] or num[:2].any()):
                num, den, lag = num[1:], den[:-1], lag + 1
            num, den = (_about_one(each) for each in (num, den))
        else:
            num, den = (each * dt ** np.arange(len(den)) for each in (num, den))
        num, den = num / den[0], den / den[0]
        channel = cls((num - num[0] * den)[1:], den, float(num[0]), lag, dt is None)
        return channel if channel.num.any() or channel.dies_out else channel._replace(num=np.empty(0), den=np.ones(1))

    @property
    def dies_out(self) -> bool:
        poles = np.roots(self.den)
        return bool(((np.abs(1 + poles) - 1 if self.is_sampled else poles.real) < -tolerances.MARGINAL).all())


# A row an output, and a column for each input and then each load.
Channels = Sequence[Sequence[Channel]]


class Slot(NamedTuple):
    """The states that some channels of one output share. With no ``order``, it is one that holds their direct gains."""

    output: int
    columns: tuple[int, ...]
    order: int


def _about_one(coefficients: Array) -> Array:
    shifted = Polynomial(coefficients[::-1])(Polynomial([1.0, 1.0])).coef[::-1]
    return np.pad(shifted, (len(coefficients) - len(shifted), 0))


def slots_for(tables: Sequence[Channels]) -> list[Slot]:
    """One arrangement for all modes, so that no output jumps at a switch.

    Each channel has states of its own, unless the output could not tell them apart: where denominators are equal
    in every mode, or do not die out.
    """
    slots = []
    for output, rows in enumerate(zip(*tables, strict=True)):
        groups: dict[object, list[int]] = {}
        for column, channels in enumerate(zip(*rows, strict=True)):
            if any(each.num.any() for each in channels):
                dens = tuple(each.den.round(12).tobytes() for each in channels)
                groups.setdefault(dens if all(each.dies_out for each in channels) else None, []).append(column)
        for columns in groups.values():
            order = max(len(_common_multiple([row[column].den for column in columns])) - 1 for row in rows)
            slots.append(Slot(output, tuple(columns), order))
        if not groups or any(each.direct for row in rows for each in row):
            slots.append(Slot(output, tuple(range(len(rows[0]))), 0))
    return slots


def _common_multiple(dens: Sequence[Array]) -> Array:
    common = dens[0]
    for den in dens[1:]:
        spare = list(np.roots(common))
        for pole in np.roots(den):
            twins = [each for each in spare if abs(each - pole) <= tolerances.SAME_POLE * abs(pole) + tolerances.FLAT]
            if twins:
                spare.remove(twins[0])
            else:
                common = np.polymul(common, [1.0, -pole])
    return np.real(common)


def realised(table: Channels, slots: Sequence[Slot]) -> tuple[Array, Array, Array]:
    """``A``, ``C``, and a matrix like ``B`` for each number of samples by which a column is late."""
    lags = 2 + int(max(each.lag for row in table for each in row))
    blocks, taps, outputs = [], [], []
    for output, columns, order in slots:
        size, channels = max(order, 1), {column: table[output][column] for column in columns}
        A, own = np.zeros((size, size)), np.zeros((lags, size, len(table[0])))
        if order:
            _write_dynamics(channels, A, own)
        for column, channel in () if order else channels.items():
            # A sample is taken before the input changes, so a direct gain shows one sample later at the earliest.
            own[max(int(np.ceil(channel.lag)), 1) - 1, 0, column] = channel.direct
        blocks.append(A)
        taps.append(own)
        outputs.append(np.outer(np.eye(len(table))[output], np.eye(size)[0]))
    return block_diag(*blocks), np.hstack(outputs), np.concatenate(taps, axis=1)


def _write_dynamics(channels: dict[int, Channel], A: Array, taps: Array) -> None:
    """The states are the output and its derivatives, less what the inputs add to those directly."""
    den = _common_multiple([each.den for each in channels.values()])
    if not (order := len(den) - 1):
        return
    motion = np.vstack([np.eye(order - 1, order, 1), -den[:0:-1]])
    for column, channel in channels.items():
        num = np.polymul(channel.num, np.polydiv(den, channel.den)[0]) if channel.num.any() else np.zeros(1)
        drive = solve_triangular(toeplitz(den[:-1], np.zeros(order)), np.pad(num, (order - len(num), 0)), lower=True)
        whole, part = int(channel.lag), channel.lag % 1
        if channel.is_sampled:
            A[:order, :order], taps[whole, :order, column] = np.eye(order) + motion, drive
            continue
        generator = np.vstack([np.column_stack([motion, drive]), np.zeros(order + 1)])
        sample, early = expm(generator)[:order], expm(generator * (1 - part))[:order, -1]
        A[:order, :order] = sample[:, :-1]
        taps[whole, :order, column], taps[whole + 1, :order, column] = early, sample[:, -1] - early
