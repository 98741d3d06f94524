"""A quick estimate of how much of the limits a disturbance takes. It orders searches and explains refusals."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..form.lqr import spectral_radius
from ..form.rows import LimitRows
from ..form.standard import Form, ModeForm
from .disturbance import Disturbance
from .gains import plain_gains
from .tuning import Tuner

_TIME_CONSTANTS, _MOST_STEPS = 4, 2000


class Strain(NamedTuple):
    """Under linear feedback, the disturbance takes this ``share`` of the ``limit`` of a ``mode``.

    ``echoes`` holds that limit as it sees the disturbance of each earlier step. ``peaks`` says how far the disturbance
    takes each of ``(x, u)``, and its negative.
    """

    share: float
    mode: int
    limit: LimitRows
    echoes: Array
    peaks: Array

    def limit_name(self, form: Form) -> str:
        return self.limit.text(form.modes[self.mode].given_unit, (*form.plant.states.names, *form.plant.inputs.names))

    def shares_of(self, parts: Mapping[str, Disturbance]) -> dict[str, float]:
        return {name: float(part.support(self.echoes).sum()) for name, part in parts.items()}


def strain(form: Form, disturbances: Sequence[Disturbance]) -> Strain:
    """Return that of the worst mode with no switch, under the best of some gains. It is linear in the disturbances."""
    plain = plain_strain(form, disturbances)
    if not plain.share:
        return plain
    tuned = Tuner(form, [W.scaled(1 / plain.share) for W in disturbances]).tuned(1.0, _MOST_STEPS)[0]
    return min(plain, _under(form, tuned, disturbances), key=lambda each: each.share)


def plain_strain(form: Form, disturbances: Sequence[Disturbance]) -> Strain:
    """The same with no tuning, which is quicker."""
    return min((_under(form, gains, disturbances) for _, gains in plain_gains(form)), key=lambda each: each.share)


def _under(form: Form, gains: list[Array], disturbances: Sequence[Disturbance]) -> Strain:
    by_mode = list(map(_in_mode, form.graph.modes, form.modes, gains, disturbances, form.graph.longest))
    peaks = np.max([each.peaks for each in by_mode], axis=0)
    return max(by_mode, key=lambda each: each.share)._replace(peaks=peaks)


def _in_mode(index: int, mode: ModeForm, gain: Array, W: Disturbance, longest: int | None) -> Strain:
    limits, closed = LimitRows.stacked([mode.limits, mode.ranges]), mode.A + mode.B @ gain
    rows = np.vstack([limits.matrix, mode.source.given, -mode.source.given])
    steps = len(closed) + _TIME_CONSTANTS / max(1 - spectral_radius(closed), _TIME_CONSTANTS / _MOST_STEPS)
    echoes = (rows @ np.vstack([np.eye(len(closed)), gain]))[None]
    while len(echoes) < (longest or steps):
        echoes, closed = np.concatenate([echoes, echoes @ closed]), closed @ closed
    echoes = echoes[:longest]
    shares, peaks = np.split(
        W.support(echoes.reshape(-1, len(closed))).reshape(len(echoes), -1).sum(axis=0), [len(limits)]
    )
    worst = shares.argmax()
    return Strain(float(shares[worst]), index, limits[np.array([worst])], echoes[:, worst], peaks.reshape(2, -1))
