"""The steady states that all modes share. They are safe under any switching, and so can be joined to a core."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space, orth

from .. import tolerances
from ..arrays import Array
from ..form.rows import LimitRows
from ..form.standard import Form
from ..form.steady import shared_steady_states
from ..geometry.body import Body
from ..geometry.lp import maximize
from .disturbance import Disturbance
from .loops import SwitchedLoop
from .transfers import Transfers


class JoinedCores(NamedTuple):
    """Cores on ``(e, θ)``, where ``e`` is the state's distance from the steady ``[z, v] = steady[m] @ θ``."""

    steady: list[Array]
    sets: list[Body]


@dataclass(frozen=True, eq=False)
class Join:
    """Mode ``m`` rests at ``z = states @ θ`` with ``v = inputs[m] @ θ``. The join's variables are ``θ`` and ``κ``.

    A core scaled by ``1 - κ`` about that point keeps the user's limits if ``rows @ θ - use * κ ≤ 1 - use``, where
    ``use`` is the share of each limit that a core can take.

    A core that has to absorb disturbances or moves of the centre is not ``scalable``, and there is no ``κ``. Then the
    first entries of ``θ`` may have ``cores`` that were made for them. The others are those that no limit opposes.
    """

    states: Array
    inputs: list[Array]
    rows: Array
    use: Array
    scalable: bool = False
    cores: Sequence[Body] = ()

    @classmethod
    def none(cls, form: Form) -> Join:
        inputs = [np.empty((form.n_inputs, 0))] * len(form.modes)
        return cls(np.empty((form.size, 0)), inputs, np.empty((0, 0)), np.empty(0))

    @property
    def directions(self) -> int:
        return self.states.shape[1]

    @property
    def in_cores(self) -> int:
        """The number of entries of ``θ`` that the cores have columns for."""
        return self.cores[0].dim - len(self.states) if self.cores else 0

    @property
    def width(self) -> int:
        """The number of variables."""
        return self.directions + int(self.scalable)

    def padded(self, on_directions: Array) -> Array:
        """Return a matrix on the first entries of ``θ`` as one on all variables."""
        return np.pad(on_directions, ((0, 0), (0, self.width - on_directions.shape[1])))

    def steady(self, mode: int) -> Array:
        """Return the map from the variables to the mode's steady ``[z, v]``."""
        return self.padded(np.vstack([self.states, self.inputs[mode]]))

    @property
    def share(self) -> Array:
        """The row that picks ``κ``, or zeros."""
        return (np.arange(self.width) >= self.directions).astype(float)

    @cached_property
    def own_rows(self) -> tuple[Array, Array]:
        """The conditions on the variables alone, with their bounds. The cap on ``κ`` comes last."""
        if self.cores:
            # A steady state on the edge of a core could not move on toward its target.
            on_steady = np.vstack([core.H[:, len(self.states) :] for core in self.cores])
            clear = self.padded(Body(on_steady / (1 - tolerances.STEADY_CLEARANCE)).reduced().H)
            return np.vstack([self.rows, clear]), np.append(1 - self.use, np.ones(len(clear)))
        if not self.scalable:
            return self.rows, 1 - self.use
        on_limits = np.column_stack([self.rows, -self.use])
        rows = np.vstack([on_limits, -self.share, self.share / (1 - tolerances.LEAST_SHARE)])
        return rows, np.append(1 - self.use, [0.0, 1.0])

    def core_rows(self, mode: int, core: Body) -> Array:
        """Return the joined core as rows with a bound of 1, on the state and the variables."""
        on_distance, on_steady = np.split((self.cores[mode] if self.cores else core).H, [core.dim], axis=1)
        on_variables = self.padded(on_steady) - on_distance @ self.padded(self.states) + self.share
        return np.hstack([on_distance, on_variables])

    def endless(self) -> Array:
        """Return a basis of the ``θ`` that nothing bounds."""
        bounding = np.vstack([self.rows, np.eye(self.in_cores, self.directions)])
        return null_space(bounding, tolerances.RANK) if bounding.size else np.eye(self.directions)


class _Shared(NamedTuple):
    """The shared steady states: each mode's ``[z, v]``, all limits on them, and what a core can take of each limit."""

    steady: list[Array]
    rows: Array
    use: Array
    rounding: Array

    @classmethod
    def of(cls, form: Form) -> _Shared | None:
        unit = np.max([mode.unit for mode in form.modes], axis=0)
        found = shared_steady_states([(mode.A, mode.B, np.zeros(form.size)) for mode in form.modes], unit)
        if found is None or not found.basis.size:
            return None
        basis = found.basis
        if form.graph.brief_modes:
            # Each input that a brief mode has lost would add a direction that moves no state.
            _, spread, axes = np.linalg.svd(basis[: form.size] / unit[: form.size, None], full_matrices=False)
            if not (basis := basis @ axes[spread > tolerances.BARELY_SEEN].T).size:
                return None
        steady = np.split(basis, len(form.modes))
        # The cores stay within the ranges, and so take next to nothing of a limit that is beyond reach.
        reach = np.concatenate([np.abs(mode.stated) @ unit for mode in form.modes])
        use = np.where(reach * tolerances.BEYOND_REACH**0.5 < 1, reach, 1.0)
        return cls(steady, np.empty(0), use, tolerances.RANK * reach[:, None]).along(form, steady)

    def along(self, form: Form, steady: list[Array]) -> _Shared:
        rows = np.vstack([mode.stated @ own for mode, own in zip(form.modes, steady, strict=True)])
        return self._replace(steady=steady, rows=np.where(np.abs(rows) < self.rounding, 0.0, rows))

    def within(self, form: Form, basis: Array) -> _Shared:
        return self.along(form, [own @ basis for own in self.steady])

    @property
    def near_rows(self) -> Array:
        return self.rows[self.use == 1]


def shared_join(form: Form, disturbed: bool, cores: JoinedCores | None = None) -> Join:
    if (shared := _Shared.of(form)) is None:
        return Join.none(form)
    scalable = form.shares_centre and not disturbed
    counts = np.ones(len(shared.use), dtype=bool)
    if cores is not None:
        unseen = shared.within(form, null_space(shared.near_rows, tolerances.RANK)).steady
        shared = shared.along(form, list(map(np.hstack, zip(cores.steady, unseen, strict=True))))
        counts = shared.use < 1
    elif not scalable:
        if not (free := _unopposed(shared.near_rows)).size:
            return Join.none(form)
        shared = shared.within(form, free)
    table = np.unique(np.column_stack([shared.rows, shared.use])[counts & shared.rows.any(axis=1)], axis=0)
    return Join(
        states=shared.steady[0][: form.size],
        inputs=[own[form.size :] for own in shared.steady],
        rows=table[:, :-1],
        use=table[:, -1],
        scalable=scalable and bool(len(table)),
        cores=cores.sets if cores else (),
    )


def unseen_steady_states(form: Form) -> list[Array]:
    """Return for each mode a basis of the shared steady ``[z, v]`` that no limit sees, such as a free position."""
    if (shared := _Shared.of(form)) is None:
        return [np.empty((len(mode.unit), 0)) for mode in form.modes]
    rows = shared.rows[shared.rows.any(axis=1)]
    rows = rows / np.linalg.norm(rows, axis=1)[:, None]
    basis = null_space(rows, tolerances.RANK) if len(rows) else np.eye(rows.shape[1])
    # One that moves no state only shares the work out among the inputs.
    states = shared.steady[0][: form.size] @ basis / form.unit[:, None]
    _, spread, axes = np.linalg.svd(states, full_matrices=False)
    return shared.within(form, basis @ axes[spread > tolerances.BARELY_SEEN].T).steady


def limited_steady_states(form: Form) -> list[Array] | None:
    """Return for each mode a basis of the shared steady ``[z, v]`` that a limit sees, if there are any."""
    shared = _Shared.of(form)
    if shared is None or not shared.near_rows.any():
        return None
    return shared.within(form, orth(shared.near_rows.T, tolerances.RANK)).steady


def loop_about(
    form: Form,
    steady: Sequence[Array],
    gains: Sequence[Array],
    disturbances: Sequence[Disturbance],
    transfers: Transfers | None,
) -> SwitchedLoop:
    """Return the loop about the steady states ``steady[m] @ θ``. The ranges bound the distance from them, and them."""
    rows = [LimitRows.stacked([mode.limits, mode.ranges]).matrix for mode in form.modes]
    on_steady = [own @ basis for own, basis in zip(rows, steady, strict=True)]
    for own, matrix, mode in zip(on_steady, rows, form.modes, strict=True):
        own[np.abs(own) < tolerances.RANK * (np.abs(matrix) @ mode.unit)[:, None]] = 0.0
    allowed = Body(np.vstack(on_steady) / (1 - 2 * tolerances.STEADY_CLEARANCE)).reduced()
    columns = [
        np.pad(own[: len(mode.limits)], ((0, len(mode.ranges)), (0, 0)))
        for own, mode in zip(on_steady, form.modes, strict=True)
    ]
    loop = SwitchedLoop.under_gains(form, gains, rows, disturbances, transfers)
    return loop.with_constants(columns, allowed.H, allowed.extent)


def _unopposed(rows: Array) -> Array:
    """A basis of the span of the cone ``rows @ θ ≤ 0``."""
    rows = rows[rows.any(axis=1)]
    rows = rows / np.linalg.norm(rows, axis=1)[:, None]
    both, bounds = np.vstack([rows, -rows]), np.repeat([0.0, 1.0], len(rows))
    pinned = np.array([maximize(-row, both, bounds).value < tolerances.CONSTRAINT for row in rows], dtype=bool)
    return null_space(rows[pinned], tolerances.RANK) if pinned.any() else np.eye(rows.shape[1])
