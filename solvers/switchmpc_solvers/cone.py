"""Second-order cone and semidefinite programs, by Clarabel."""

from collections.abc import Sequence

import numpy as np

from .checked import QPAnswer, settle
from .protocol import Array, Status
from .tolerances import ITERATIVE


class ConeProgram:
    """``min c'x`` subject to ``Gx ≤ h`` and ``Fx + g`` in a product of second-order cones.

    ``sizes`` gives the cones' lengths. The cones must be satisfiable wherever ``Gx ≤ h`` holds, as
    epigraphs are, since an LP on those rows alone settles feasibility. ``G`` covers the first
    variables only, and those are what a solve returns.
    """

    def __init__(self, c: Array, G: Array, F: Array, sizes: Sequence[int]) -> None:
        from scipy.sparse import csc_matrix, vstack

        self._c, self._G, self._sizes = c, G, sizes
        linear = csc_matrix(G)
        linear.resize(len(G), len(c))
        self._A = csc_matrix(vstack([linear, csc_matrix(-F)]))
        self._no_quadratic = csc_matrix((len(c), len(c)))

    def solve(self, h: Array, g: Array) -> QPAnswer:
        return settle(lambda wider: self._attempt(wider, g), self._G, h, "clarabel")

    def _attempt(self, h: Array, g: Array) -> tuple[Status, Array | None]:
        import clarabel

        cones = [clarabel.NonnegativeConeT(len(h)), *map(clarabel.SecondOrderConeT, self._sizes)]
        data = (self._no_quadratic, self._c, self._A, np.concatenate([h, g]), cones)
        for equilibrate in (True, False):
            settings = clarabel.DefaultSettings()
            settings.verbose, settings.equilibrate_enable = False, equilibrate
            settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = ITERATIVE
            result = clarabel.DefaultSolver(*data, settings).solve()
            if str(result.status) in ("Solved", "AlmostSolved"):
                return Status.OPTIMAL, np.array(result.x)[: self._G.shape[1]]
            if "PrimalInfeasible" in str(result.status):
                return Status.INFEASIBLE, None
        return Status.FAILED, None


def solve_semidefinite(c: Array, blocks: Sequence[tuple[Array, dict[int, Array]]]) -> Array | None:
    """Minimise ``c'x`` with ``F + Σ x[i] * terms[i]`` positive semidefinite for each ``(F, terms)`` of one size.

    Return None if no solution was found. The caller should check the one that it gets.
    """
    import clarabel
    from scipy.sparse import csc_matrix, lil_matrix

    size = len(blocks[0][0])
    rows, columns = np.tril_indices(size)
    weights = np.where(rows == columns, 1.0, np.sqrt(2))
    A = lil_matrix((len(blocks) * len(rows), len(c)))
    for block, (_, terms) in enumerate(blocks):
        for index, term in terms.items():
            A[block * len(rows) : (block + 1) * len(rows), index] = -(term[rows, columns] * weights)[:, None]
    b = np.concatenate([constant[rows, columns] * weights for constant, _ in blocks])
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    cones = [clarabel.PSDTriangleConeT(size) for _ in blocks]
    result = clarabel.DefaultSolver(csc_matrix((len(c), len(c))), c, csc_matrix(A), b, cones, settings).solve()
    return np.array(result.x) if str(result.status) in ("Solved", "AlmostSolved") else None
