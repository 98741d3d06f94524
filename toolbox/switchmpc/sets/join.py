"""The steady states that all modes share. They are safe under any switching, and so can be joined to a core."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from .. import tolerances
from ..arrays import Array
from ..form.standard import Form
from ..form.steady import shared_steady_states
from ..geometry.body import Body
from ..geometry.lifted import Lifted
from ..geometry.lp import maximize


class Join(NamedTuple):
    """Mode ``m`` rests at ``z = states @ θ`` with ``v = inputs[m] @ θ``.

    A core scaled by ``1 - κ`` about that point keeps the user's limits if ``rows @ θ - use * κ ≤ 1 - use``, where
    ``use`` is the share of each limit that a core can take. A core that has to absorb disturbances or moves of the
    centre cannot be scaled. Then ``κ`` is 0 and no variable, which leaves the directions that no limit opposes.
    """

    states: Array
    inputs: list[Array]
    rows: Array
    use: Array
    scalable: bool

    @classmethod
    def none(cls, form: Form) -> Join:
        return cls(
            np.empty((form.size, 0)),
            [np.empty((form.n_inputs, 0))] * len(form.modes),
            np.empty((0, 0)),
            np.empty(0),
            False,
        )

    @property
    def directions(self) -> int:
        return self.states.shape[1]

    @property
    def width(self) -> int:
        """The number of variables, ``θ`` and ``κ``."""
        return self.directions + self.scalable

    def own_rows(self) -> tuple[Array, Array]:
        """The conditions on ``(θ, κ)``."""
        if not self.scalable:
            return self.rows, 1 - self.use
        share = np.eye(self.width)[-1:]
        rows = np.vstack([np.column_stack([self.rows, -self.use]), -share, share / (1 - tolerances.LEAST_SHARE)])
        return rows, np.append(1 - self.use, [0.0, 1.0])

    def around(self, core: Body) -> Lifted:
        """The joined core, on ``(z, θ, κ)``."""
        rows, bounds = self.own_rows()
        on_core = np.hstack([core.H, -core.H @ self.states, np.ones((len(core.H), int(self.scalable)))])
        H = np.vstack([on_core, np.pad(rows, ((0, 0), (core.dim, 0)))])
        return Lifted(H, np.empty((len(H), 0)), np.append(np.ones(len(core.H)), bounds))


def shared_join(form: Form, disturbed: bool) -> Join:
    unit, size = np.max([mode.unit for mode in form.modes], axis=0), form.size
    found = shared_steady_states([(mode.A, mode.B, np.zeros(size)) for mode in form.modes], unit)
    if found is None or not found.basis.size:
        return Join.none(form)
    bases = np.split(found.basis, len(form.modes))
    rows = np.vstack([mode.stated @ basis for mode, basis in zip(form.modes, bases, strict=True)])
    # The cores stay within the ranges, and so take next to nothing of a limit that is beyond reach.
    reach = np.concatenate([np.abs(mode.stated) @ unit for mode in form.modes])
    use = np.where(reach * tolerances.BEYOND_REACH**0.5 < 1, reach, 1.0)
    scalable = form.shares_centre and not disturbed
    rows[np.abs(rows) < tolerances.RANK * reach[:, None]] = 0.0
    free = np.eye(rows.shape[1]) if scalable else _unopposed(rows[use == 1])
    if not free.size:
        return Join.none(form)
    rows = rows @ free
    rows[np.abs(rows) < tolerances.RANK * reach[:, None]] = 0.0
    table = np.unique(np.column_stack([rows, use])[rows.any(axis=1)], axis=0)
    inputs = [basis[size:] @ free for basis in bases]
    return Join(bases[0][:size] @ free, inputs, table[:, :-1], table[:, -1], scalable and bool(len(table)))


def _unopposed(rows: Array) -> Array:
    """A basis of the span of the cone ``rows @ θ ≤ 0``."""
    rows = rows[rows.any(axis=1)]
    rows = rows / np.linalg.norm(rows, axis=1)[:, None]
    both, bounds = np.vstack([rows, -rows]), np.repeat([0.0, 1.0], len(rows))
    pinned = np.array([maximize(-row, both, bounds).value < tolerances.CONSTRAINT for row in rows], dtype=bool)
    return null_space(rows[pinned], tolerances.RANK) if pinned.any() else np.eye(rows.shape[1])
