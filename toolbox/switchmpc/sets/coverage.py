"""How much of the possible reach a domain has, along seeded rays from each mode's centre."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..errors import CollapseError, ComplexityError
from ..form.plant import Plant
from ..form.standard import Form
from ..form.walks import longest_dwell
from ..form.wrong_models import corner_plants
from ..geometry.body import Body, stacked
from ..geometry.lifted import Lifted
from ..geometry.lp import farthest_along
from ..geometry.shape import Shape
from ..geometry.simplify import Simplifier
from ..progress import Progress
from .bound import TreeBound
from .funnel import AnySet
from .limit import switch_invariant
from .model_error import corner_models_alone

_VARIABLES, _QUICK_VARIABLES = 2400, 500
_LONGEST_DWELL_FOR_LIMIT = 50
# The rays that a design is measured along while it is made.
FEW_RAYS = 8
_MOST_TRUTHS = 4


class _Shares(NamedTuple):
    least: float
    median: float


class Coverage(_Shares):
    """How far one mode's domain reaches, as a share of the most that any controller could.

    Attributes
    ----------
    least, median : float
        The least and the median share over the directions that were tried, from 0 to 1.
    capped : bool
        Whether :attr:`Controller.ranges` counted as limits in both. More may then be possible beyond them.
    """

    capped = False

    def __repr__(self) -> str:
        return f"Coverage(least={self.least!r}, median={self.median!r})" + " within the working ranges" * self.capped


def tree_bound(
    form: Form, mode: int, variables: int = _VARIABLES, in_ranges: bool = False, truth: Plant | None = None
) -> TreeBound:
    ranges, own = form.placement.ranges, form.modes[mode]
    high, negative_low = np.where(ranges.is_working & in_ranges, ranges.bounds, np.inf)
    within = Shape.box(-negative_low, high)
    return TreeBound(truth or form.plant, mode, own.centre_pair, own.given_unit, within, variables)


def reach(given: AnySet, ray: Array, most: float = np.inf) -> float:
    """How many times ``ray`` fits between the origin and the boundary, up to ``most``."""
    H, G, b = Lifted.of(given)
    along = H @ ray
    # This much fits with all auxiliary variables at zero.
    sure = float(1 / along.max()) if along.max(initial=0.0) > 0 else np.inf
    if not G.size or sure >= most:
        return min(sure, most)
    return sure * farthest_along(along * sure, G, b, min(most / sure, tolerances.LOOSEST_BOUND))


class Yardstick:
    """Rays from each mode's centre, and how far any controller could reach along them within the working ranges.

    ``limits`` are outer bounds of the limit itself, if they are known. A ``quick`` bound is a looser one. A controller
    has to serve each of the ``truths`` too.
    """

    def __init__(
        self,
        form: Form,
        rays: int,
        seed: int = 0,
        limits: Sequence[Body] = (),
        quick: bool = False,
        truths: Sequence[Plant] = (),
    ) -> None:
        self._truths = [form.plant, *truths]
        self._form, self._variables = form, _QUICK_VARIABLES if quick else _VARIABLES
        directions = np.random.default_rng(seed).normal(size=(rays, form.n_states))
        directions = np.pad(directions, ((0, 0), (0, form.size - form.n_states))) * form.usual_sizes[: form.size]
        walls = [stacked([mode.X, *limits[index : index + 1]]) for index, mode in enumerate(form.modes)]
        self._rays = [[ray * reach(wall, ray) for ray in directions] for wall in walls]
        self._bounds: dict[int, list[TreeBound]] = {}
        self._possible: dict[tuple[int, int], float] = {}

    def _possible_share(self, mode: int, number: int) -> float:
        if mode not in self._bounds:
            self._bounds[mode] = [tree_bound(self._form, mode, self._variables, True, each) for each in self._truths]
        if (mode, number) not in self._possible:
            ray = self._rays[mode][number][: self._form.n_states]
            self._possible[mode, number] = min(1.0, *(bound.reach(ray) for bound in self._bounds[mode]))
        return self._possible[mode, number]

    def reaches(self, domains: Sequence[AnySet], most: float = 1.0) -> Array:
        """For each mode, a row with its domain's reach along each ray, where 1 is the limit or range that it meets."""
        found = np.ones((len(domains), len(self._rays[0])))
        with Progress("reach", "ray", found.size) as progress:
            for mode, number in np.ndindex(found.shape):
                found[mode, number] = reach(domains[mode], self._rays[mode][number], most)
                progress.tick()
        return found

    def shares_of(self, reaches: Array) -> Array:
        """Of the possible reach. A domain that meets the limit needs no bound."""
        shares = np.ones(reaches.shape)
        with Progress("coverage", "ray") as progress:
            for mode, number in np.argwhere(reaches < 1 - tolerances.CONSTRAINT).tolist():
                shares[mode, number] = min(reaches[mode, number] / self._possible_share(mode, number), 1.0)
                progress.tick()
        return shares

    def shares(self, domains: Sequence[AnySet]) -> Array:
        return self.shares_of(self.reaches(domains))


def coverage(form: Form, domains: Sequence[AnySet], rays: int, seed: int, covers_error: bool) -> list[Coverage]:
    """If the design ``covers_error``, so must the bound. ``form`` has no ranges for the error, as those cost reach."""
    limits: Sequence[Body] = ()
    # In the plane the limit itself is quick to find.
    if form.size <= 2 and longest_dwell(form.graph) <= _LONGEST_DWELL_FOR_LIMIT:
        errors = corner_models_alone(form) if covers_error else None
        with suppress(CollapseError, ComplexityError):
            found_limit = switch_invariant(form, Simplifier(2, outward=True), disturbances=errors, outer=True)
            limits = [chain[0] for chain in found_limit.chains]
    truths = corner_plants(form.plant, _MOST_TRUTHS) if covers_error and not limits else []
    shares = Yardstick(form, rays, seed, limits, truths=truths).shares(domains)
    found = [Coverage(float(own.min()), float(np.median(own))) for own in shares]
    for each in found:
        each.capped = bool(form.placement.ranges.is_working.any())
    return found
