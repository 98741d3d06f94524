"""Keeping the number of facets in check."""

from .. import limits, tolerances
from ..arrays import as_count
from ..errors import CollapseError, ComplexityError
from .body import Body
from .hull import polar_hull

_USUAL_FACETS = {1: 500, 2: 500, 3: 1500, 4: 600, 5: 300}
_USUAL_FACETS_ABOVE = 200


class Simplifier:
    """Removes redundant rows, and rows that barely matter once a set has more than ``max_facets``.

    The result then lies inside the given set, or around it with ``outward``. Either is checked on the
    result's vertices. ``error`` is the largest share of a set's radius that has been given up.
    """

    def __init__(self, dim: int, max_facets: int | None = None, *, outward: bool = False) -> None:
        usual = _USUAL_FACETS.get(dim, _USUAL_FACETS_ABOVE)
        self.max_facets = usual if max_facets is None else as_count(max_facets, "max_facets", 2, limits.FACETS)
        self.error = 0.0
        self._outward = outward
        self._coarseness = 0.0

    def __call__(self, body: Body) -> Body:
        coarseness = self._coarseness if len(body.H) > self.max_facets else 0.0
        while True:
            hull = polar_hull(body.H, coarseness) if coarseness else body.hull
            if hull is None:
                raise CollapseError("a set has become flat")
            surplus = len(hull.rows) / self.max_facets
            if surplus <= 1:
                break
            # The facets of a round set grow as coarseness to the power (1 - dim) / 2.
            least = tolerances.FINEST * 10 ** (body.dim - 2)
            coarseness = self._coarseness = max(coarseness * max(1.5, surplus), least)
            if coarseness > tolerances.COARSEST:
                raise ComplexityError(
                    f"a set in {body.dim} dimensions outgrows the limit of {self.max_facets} facets, even when "
                    f"simplified by {tolerances.COARSEST:.0%}; raise max_facets, shorten the horizons, or use "
                    "MaximalDomainMPC with sets='implicit'"
                )
        self.error = max(self.error, hull.excess - 1)
        return Body.from_hull(body.H, hull, 1.0 if self._outward else 1 / max(hull.excess, 1.0))
