"""Keeping the number of facets in check."""

from collections.abc import Callable

import numpy as np

from .. import limits, tolerances
from ..arrays import Array, as_count
from ..errors import CollapseError, ComplexityError
from .body import Body
from .hull import Hull, largest_products, polar_hull

_USUAL_FACETS = {1: 500, 2: 500, 3: 800, 4: 600, 5: 300}
_USUAL_FACETS_ABOVE = 200
_ADVICE = "use MaximalDomainMPC with sets='implicit' for many states"


class Simplifier:
    """Removes redundant rows, and rows that barely matter once a set has more than ``max_facets``.

    The result then lies inside the given set, or around it with ``outward``. Either is checked on the
    result's vertices. ``error`` is the largest share of a set's radius that has been given up. ``count_work`` is
    told the number of rows of each set.
    """

    def __init__(
        self,
        dim: int,
        max_facets: int | None = None,
        *,
        outward: bool = False,
        count_work: Callable[[int], None] | None = None,
    ) -> None:
        usual = _USUAL_FACETS.get(dim, _USUAL_FACETS_ABOVE)
        self.max_facets = usual if max_facets is None else as_count(max_facets, "max_facets", 2, limits.FACETS)
        self.chosen_facets = None if max_facets is None else self.max_facets
        self.error = 0.0
        self._outward = outward
        self._coarseness = 0.0
        self._count_work = count_work

    def __call__(self, body: Body, allowance: int = 1) -> Body:
        """A set that is only a step on the way may have ``allowance`` times as many facets."""
        if self._count_work is not None:
            self._count_work(len(body.H))
        most = allowance * self.max_facets
        coarseness = self._coarseness if len(body.H) > self.max_facets else 0.0
        while True:
            try:
                hull = _coarse_hull(body.H, coarseness) if coarseness else body.hull
            except ComplexityError as error:
                raise ComplexityError(f"{error}; {_ADVICE}") from None
            if hull is None:
                raise CollapseError("a set has become flat")
            surplus = len(hull.rows) / most
            if surplus <= 1 and hull.excess <= 1 + tolerances.COARSEST:
                break
            if surplus <= 1 or coarseness >= tolerances.COARSEST / 2:
                raise ComplexityError(
                    f"a set in {body.dim} dimensions outgrows the limit of {self.max_facets} facets, even when "
                    f"simplified by {tolerances.COARSEST:.0%}; raise max_facets, or {_ADVICE}"
                )
            least = tolerances.FINEST * 25 ** min(body.dim - 2, 2)
            coarseness = self._coarseness = min(max(coarseness * max(2, surplus**2), least), tolerances.COARSEST / 2)
        self.error = max(self.error, hull.excess - 1)
        return Body.from_hull(body.H, hull, 1.0 if self._outward else 1 / max(hull.excess, 1.0))


def _coarse_hull(H: Array, coarseness: float) -> Hull | None:
    hull = polar_hull(H, coarseness)
    if hull is None:
        return polar_hull(H)
    if hull.excess <= 1 + 2 * coarseness:
        return hull
    # Qhull judges a row against the hull so far, and so may drop one that matters in the end.
    chosen = np.union1d(hull.rows, np.flatnonzero(largest_products(H, hull.vertices) > 1 + 1.5 * coarseness))
    mended = polar_hull(H[chosen])
    if mended is None:
        return hull
    return mended._replace(rows=chosen[mended.rows], excess=float(largest_products(H, mended.vertices).max()))
