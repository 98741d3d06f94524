"""How far the true plant may lie from a mode's model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.optimize import nnls

from .. import tolerances
from ..arrays import Array

ARRAYS = ("deviations", "gain_error", "spread", "origin", "remainder")


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The true next state is the model's plus an error, which depends on the *point* ``[x, u, d, 1]``.

    The error has these parts, each of which may change at every step:

    - One in the hull of zero and the ``deviations[k] @ point``. Those are the vertices less the model.
    - What a gain that is off by up to ``gain_error`` adds, for each input.
    - One whose entries are at most ``spread @ |point - origin|``. It is proved, and holds what lies between the
      vertices of a plant in continuous time.
    - One of the form ``remainder @ w`` with ``|w| ≤ 1``. It is estimated from samples of a function.

    ``causes`` serves messages alone. It holds the deviations that each parameter of such a function makes by itself.
    """

    deviations: Array
    gain_error: Array
    spread: Array
    origin: Array
    remainder: Array
    causes: Mapping[str, Array] = field(default_factory=dict)
    # Whether that function gives the next state, which a simulation of it has to know.
    is_of_next_state: bool = False

    @classmethod
    def none(cls, states: int, inputs: int, loads: int) -> Uncertainty:
        width = states + inputs + loads + 1
        return cls(
            deviations=np.empty((0, states, width)),
            gain_error=np.zeros(inputs),
            spread=np.zeros((states, width)),
            origin=np.zeros(width),
            remainder=np.empty((states, 0)),
        )

    @cached_property
    def corners(self) -> Array:
        """The deviations, and zero unless their hull holds that anyway. A wrong gain acts on each of these."""
        zero = np.zeros((1, *self.spread.shape))
        if not self.deviations.any():
            return zero
        entries = self.deviations.reshape(len(self.deviations), -1).T
        entries = entries[entries.any(axis=1)]
        equations = np.vstack([entries / np.abs(entries).max(axis=1)[:, None], np.ones(len(self.deviations))])
        holds_zero = nnls(equations, np.eye(1, len(equations), len(entries))[0])[1] <= tolerances.FLAT
        return self.deviations if holds_zero else np.concatenate([self.deviations, zero])

    @property
    def is_estimated(self) -> bool:
        return bool(self.remainder.size)

    @property
    def has_models(self) -> bool:
        """Whether there are other linear models than the mode's own."""
        return bool(self.deviations.any() or self.gain_error.any())

    @property
    def is_zero(self) -> bool:
        return not self.has_models and not self.remainder.any()

    @property
    def depends_on(self) -> np.ndarray:
        """For each of ``(x, u)``, whether the error grows with it."""
        states, inputs = len(self.spread), len(self.gain_error)
        used = np.asarray(self.deviations.any(axis=(0, 1)) | self.spread.any(axis=0))[: states + inputs]
        used[states:] |= self.gain_error > 0
        return used

    @property
    def text(self) -> str:
        """Such as "4 vertices, a gain error of 10%"."""
        parts: list[str] = []
        if self.causes:
            parts += self.causes
        elif len(self.deviations):
            parts.append(f"{len(self.deviations)} {'vertex' if len(self.deviations) == 1 else 'vertices'}")
        if self.gain_error.any():
            shares = self.gain_error if np.ptp(self.gain_error) else self.gain_error[:1]
            parts.append(f"a gain error of {', '.join(f'{100 * share:.3g}%' for share in shares)}")
        if self.remainder.any():
            parts.append("an estimated remainder")
        return ", ".join(parts) or "none"
