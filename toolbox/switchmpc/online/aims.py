"""The ``[z, v]`` from which a step of a course counts its cost. It need be neither safe nor at rest."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from .. import tolerances
from ..arrays import Array
from ..form.course import likeliest_successor
from ..form.lqr import weight_root
from ..form.standard import Form, ModeForm
from ..form.steady import balance, held_points
from .target import Target


def reading(mode: ModeForm, of_outputs: bool) -> Array:
    """Return what a reference is of, as rows on ``(x, u)``."""
    model = mode.source.model
    if of_outputs and model.C is not None and model.D is not None:
        return np.hstack([model.C, model.D])
    return np.eye(len(model.A), len(mode.given_unit))


class Aim(NamedTuple):
    """The aim is ``matrix @ [gap, drift, 1]``. The gap is the reference less that of the ``centre``.

    Each entry of the gap is cut off at the ``ends`` that the limits leave it, as one beyond them only pushes the plan
    against its sets. ``sizes`` are the entries' usual ones.
    """

    matrix: Array
    reads: Array
    centre: Array
    ends: Array
    sizes: Array

    @classmethod
    def of(cls, mode: ModeForm, of_outputs: bool) -> Aim:
        """A lasting mode has to be at rest first, and then to meet the reference. A brief one meets it first."""
        model, states, size = mode.source.model, len(mode.source.model.A), len(mode.A)
        reads = reading(mode, of_outputs)
        sizes = np.maximum(np.abs(reads) @ mode.given_unit, np.finfo(float).tiny)
        metric = np.diag(1 / sizes) if of_outputs else weight_root(model.Q)
        metric = metric / (np.abs(metric * sizes).max(initial=0.0) or 1.0)
        gap, drift, one = np.split(np.eye(len(reads) + states + 1), [len(reads), -1])

        pushes = np.eye(size, states) @ drift + np.outer(mode.drift, one)
        at_rest = balance(mode.A, mode.B, mode.unit), -pushes / mode.unit[:size, None]
        meets = metric @ reads @ mode.source.given, metric @ gap
        trim = 0 * model.trim_input if model.u_trim is None else model.u_trim - mode.centre_pair[states:]
        near_trim = (
            (mode.source.given / mode.given_unit[:, None])[states:],
            np.outer(trim / mode.given_unit[states:], one),
        )
        wishes = [meets, at_rest, near_trim] if mode.is_brief else [at_rest, meets, near_trim]
        basis = held_points(mode.source).basis
        basis = basis / np.abs(basis / mode.unit[:, None]).max(axis=0)
        on_states = np.where(reads[:, states:].any(axis=1, keepdims=True), 0.0, reads[:, :states])
        ends = np.array([-model.X.support(-on_states), model.X.support(on_states)]) - reads @ mode.centre_pair
        ends[:, ~on_states.any(axis=1)] = [[-np.inf], [np.inf]]
        farthest = tolerances.FARTHEST_WANTED * sizes
        return cls(_met_in_turn(basis, wishes), reads, reads @ mode.centre_pair, ends.clip(-farthest, farthest), sizes)

    def pair(self, reference: Array, drift: Array) -> Array:
        return self.matrix.dot(np.concatenate([(reference - self.centre).clip(*self.ends), drift, [1.0]]))

    @property
    def is_seen(self) -> np.ndarray:
        """For each entry of a reference, whether it counts."""
        return np.asarray(self.matrix[:, : len(self.reads)].any(axis=0))

    def is_cut_off(self, reference: Array) -> bool:
        gap = reference - self.centre
        return bool((self.is_seen & (np.abs(gap - gap.clip(*self.ends)) > tolerances.CONSTRAINT * self.sizes)).any())


def _met_in_turn(basis: Array, wishes: Sequence[tuple[Array, Array]]) -> Array:
    """Each wish asks for ``rows @ point = sides``. It is met by least squares, within what the earlier ones leave."""
    point = np.zeros((len(basis), wishes[0][1].shape[1]))
    for rows, sides in wishes:
        if basis.size and len(rows):
            seen = rows @ basis
            seen[np.abs(seen) < tolerances.ROUNDING] = 0.0
            point = point + basis @ np.linalg.pinv(seen, tolerances.RANK) @ (sides - rows @ point)
            basis = basis @ null_space(seen, tolerances.RANK)
    return np.where(np.abs(point) > tolerances.ROUNDING * np.abs(point).max(axis=1)[:, None], point, 0.0)


def default_references(form: Form) -> list[Array]:
    """Return each mode's trim. A brief mode that has none takes that of the mode which is likeliest to follow."""
    models, graph = form.plant.models, form.graph
    return [
        models[likeliest_successor(graph, m) if graph.is_brief(m) and model.x_trim is None else m].trim_state
        for m, model in enumerate(models)
    ]


def as_target(mode: ModeForm, pair: Array, rest_offset: Array, is_limited: bool) -> Target:
    """Return what a brief mode reports as its target."""
    states, z = len(mode.source.model.A), pair[: len(mode.A)]
    x, u = np.split(mode.centre_pair + mode.source.given @ pair, [states])
    is_centre = (np.abs(pair) <= tolerances.REACHED * mode.unit).all()
    return Target(x + rest_offset, u, None, None if is_centre else tuple(z.tolist()), is_limited)
