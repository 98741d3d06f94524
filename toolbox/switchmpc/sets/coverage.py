"""How much of the possible reach a domain has, along seeded rays from each mode's centre."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import CollapseError, ComplexityError
from ..form.standard import Form
from ..geometry.body import Body
from ..geometry.lifted import Lifted
from ..geometry.lp import maximize_by_parts
from ..geometry.shape import Shape
from ..geometry.simplify import Simplifier
from ..progress import Progress
from .bound import TreeBound
from .funnel import AnySet
from .limit import switch_invariant

_VARIABLES, _QUICK_VARIABLES = 2400, 500
_LONGEST_DWELL_FOR_LIMIT = 50
# The rays that a design is measured along while it is made.
FEW_RAYS = 8


class Coverage(NamedTuple):
    """The ``least`` and the ``median`` share of the possible reach that one mode's domain has, from 0 to 1."""

    least: float
    median: float


def tree_bound(form: Form, mode: int, variables: int = _VARIABLES, in_ranges: bool = False) -> TreeBound:
    ranges, own = form.placement.ranges, form.modes[mode]
    within = Shape(*ranges.rows(np.eye(len(own.held)), ranges.ours & in_ranges))
    return TreeBound(form.plant, mode, own.held, own.given_unit, within, variables)


def reach(given: AnySet, ray: Array) -> float:
    """How many times ``ray`` fits between the origin and the boundary."""
    H, G, b = Lifted.of(given)
    along = H @ ray
    if not G.size:
        return float(1 / along.max()) if along.max() > 0 else np.inf
    size = np.abs(along).max()
    if size == 0:
        return np.inf
    rows = np.column_stack([along / size, G])
    return float(maximize_by_parts(np.eye(rows.shape[1])[0], rows, b).value / size)


class Yardstick:
    """Rays from each mode's centre, each as long as the bound on any controller's reach within the working ranges.

    ``limits`` are outer bounds of the limit itself, if they are known. A ``quick`` bound is a looser one.
    """

    def __init__(self, form: Form, rays: int, seed: int = 0, limits: Sequence[Body] = (), quick: bool = False) -> None:
        self._form, self._count, self._seed, self._limits, self._quick = form, rays, seed, limits, quick

    @cached_property
    def rays(self) -> list[Array]:
        form, rays = self._form, []
        directions = np.random.default_rng(self._seed).normal(size=(self._count, form.n_states))
        directions = np.pad(directions, ((0, 0), (0, len(form.rated)))) * form.usual_sizes[: form.size]
        with Progress("coverage", "ray", len(form.modes) * self._count) as progress:
            for mode in range(len(form.modes)):
                bound = tree_bound(form, mode, _QUICK_VARIABLES if self._quick else _VARIABLES, in_ranges=True)
                walls, lengths = [form.modes[mode].X, *self._limits[mode : mode + 1]], []
                for ray in directions:
                    lengths.append([min(bound.reach(ray[: form.n_states]), *(reach(wall, ray) for wall in walls))])
                    progress.tick()
                rays.append(directions * lengths)
        return rays

    def shares(self, domains: Sequence[AnySet]) -> Array:
        """For each mode, a row with the share of each ray that its domain holds."""
        found = [[reach(domain, ray) for ray in rays] for domain, rays in zip(domains, self.rays, strict=True)]
        return np.minimum(found, 1.0)


def coverage(form: Form, domains: Sequence[AnySet], rays: int, seed: int) -> list[Coverage]:
    limits: Sequence[Body] = ()
    # In the plane the limit itself is quick to find.
    if form.size <= 2 and max(form.entries) <= _LONGEST_DWELL_FOR_LIMIT:
        with suppress(CollapseError, ComplexityError):
            limits = [chain[0] for chain in switch_invariant(form, Simplifier(2, outward=True), outer=True).chains]
    shares = Yardstick(form, rays, seed, limits).shares(domains)
    return [Coverage(float(own.min()), float(np.median(own))) for own in shares]
