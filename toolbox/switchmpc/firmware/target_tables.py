"""The search for a mode's targets as the tables of ``c/types.c``."""

from __future__ import annotations

import numpy as np

from ..online.preview import Gains, inverse_curvature
from ..online.target_search import TargetSearch
from . import work
from .needs import Needs, Task
from .pool import Pool
from .problem_tables import ProblemTables

# A search with more variables than this shares the factors of the plan, as its own would take too much RAM.
_MOST_SPARE_VARIABLES = 32


def target_table(search: TargetSearch, pool: Pool, problems: ProblemTables, needs: Needs, preview: str) -> str:
    written, shape, dimensions = problems.written(search.qp), len(search.split), needs.dimensions
    maps = {"reads": search.reads, "metric": search.metric, "moved": search.moved}
    # That of any one of the steps between two solves.
    between = sum(map(work.of_product, (*maps.values(), search.qp.prediction.steady)))
    between += work.of_dense(shape + 3 * len(search.unsplit), shape) + work.of_dense(*search.decides.shape)
    between += work.ENTRY * (4 * dimensions.coordinates + 4 * dimensions.pair + 3 * len(search.reads)) + 4 * work.CALL
    between += 2 * work.of_product(search.qp.mode.all_rows)
    if written.variables <= _MOST_SPARE_VARIABLES:
        needs.reserve(SPARE=written.variables)
    needs.takes(Task.EASY_TARGET, 4 * between + work.of_solve(len(search.unsplit), written.scan_work))
    return pool.struct(
        "target_table",
        search=pool.structs("aged", [written.fields]),
        **{name: pool.sparse(matrix) for name, matrix in maps.items()},
        preview=preview,
        size=pool.reals(search.size),
        decides=pool.reals(search.decides),
        tie=pool.reals(search.tie),
        unsplit=pool.reals(search.unsplit),
        scales=pool.reals(np.array(search.weights)[:, :shape] ** -0.5),
        noise_gap=pool.reals(search.noise_gap),
        seen=len(search.decides),
        tied=len(search.tie),
        work=between,
        widest=search.widest,
    )


def preview_table(search: TargetSearch, lead: int, pool: Pool, needs: Needs) -> str:
    mode, gains, dimensions = search.qp.mode, Gains.of(search), needs.dimensions
    farthest = pool.tolerance("FARTHEST_WANTED")
    # A bound for one step of any of the passes over the preview.
    step_work = sum(map(work.of_product, (*gains, mode.stated, mode.stated))) + dimensions.step_work + 8 * work.CALL
    step_work += work.of_dense(dimensions.pair + dimensions.size + 2 * dimensions.inputs, dimensions.pair)
    step_work += work.ENTRY * (10 * dimensions.pair + 5 * len(search.reads) + len(mode.stated))
    if (parameters := needs.sizes["PARAMETERS"]) > 1:
        step_work += work.of_matrix(2 * dimensions.size + 2 * parameters, (dimensions.size + 1) * parameters)
    return pool.struct(
        "preview_table",
        weight=pool.reals(mode.weight),
        cost_to_go=pool.reals(mode.P),
        gain=pool.reals(mode.K),
        inverse_curvature=pool.reals(inverse_curvature(mode)),
        farthest=pool.reals(farthest * mode.unit),
        of_gap=pool.sparse(gains.of_gap),
        of_drift=pool.sparse(gains.of_drift),
        lead=lead,
        step_work=step_work,
    )
