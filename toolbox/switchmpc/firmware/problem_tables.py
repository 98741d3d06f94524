"""A QP's prediction and blocks as the tables of ``c/types.c``."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..online.blocks import Block
from ..online.prediction import Prediction, Slack
from ..online.qp import QP, LqrPlan
from . import work
from .constraint_tables import ConstraintTables
from .needs import Needs
from .pool import NULL, Fields, Pool


class WrittenQP(NamedTuple):
    """The fields of its ``aged``, its variables, and the work of running its plan and looking at all its rows."""

    fields: Fields
    variables: int
    scan_work: int


class ProblemTables:
    """It tells ``needs`` of the room that each QP takes."""

    def __init__(self, pool: Pool, constraints: ConstraintTables, needs: Needs) -> None:
        self._pool, self._constraints, self._needs = pool, constraints, needs

    def written(self, qp: QP, more_blocks: int = 0) -> WrittenQP:
        """A soft answer, or the clipping of an input, adds up to ``more_blocks``."""
        pool, prediction, dimensions = self._pool, qp.prediction, self._needs.dimensions
        steps = len(prediction.stages)
        # The block of the plan's end is often the only one that changes with the age.
        last = next((block for block in reversed(qp.blocks) if block.first == steps), None)
        others = [self.block(block) for block in qp.blocks if block is not last]
        task = pool.struct(
            "problem",
            model=self._prediction(qp),
            blocks=pool.structs("block", others),
            block_count=len(others),
            steps=steps,
            paid_steps=len(prediction.cost.stages),
        )
        fields = {"task": task, "last": NULL if last is None else pool.structs("block", [self.block(last)])}

        # The slack has its place in every problem, as the least level needs it.
        variables = len(qp.weights) + int(prediction.slack is Slack.NOTHING)
        suspects = 0
        scan_work = work.of_start(prediction, dimensions) + steps * dimensions.step_work
        for block in qp.blocks:
            written, length = self._constraints.written(block.constraint), block.stop - block.first
            suspects += written.parts * (1 if block.knots else length)
            scan_work += length * (written.work + dimensions.point_work)
            self._needs.reserve(KNOTS=len(block.knots))
        self._needs.reserve(VARIABLES=variables, STEPS=steps, BLOCKS=len(qp.blocks) + more_blocks)
        self._needs.reserve(SUSPECTS=suspects, HEAD=variables - sum(block.variables for block in qp.blocks))
        return WrittenQP(fields, variables, scan_work)

    def block(self, block: Block) -> Fields:
        return {
            "set": self._constraints.written(block.constraint).name,
            "knots": self._pool.integers("int16_t", block.knots),
            "first": block.first,
            "stop": block.stop,
            "knot_count": len(block.knots),
        }

    def _prediction(self, qp: QP) -> str:
        pool, prediction = self._pool, qp.prediction
        columns, offset, steady_states = prediction.columns, prediction.offset, prediction.steady_states
        paid, inputs = len(prediction.cost.stages), prediction.mode.B.shape[1]
        dearest = prediction.dearest or prediction.weights[: paid * inputs].max(initial=0.0) or 1.0
        scales = np.sqrt(dearest / prediction.weights)
        stages = [
            {"gain": pool.reals(stage.gain), "factor": pool.reals(stage.factor), "scales": pool.reals(own)}
            for stage, own in zip(prediction.cost.stages, scales[: paid * inputs].reshape(paid, inputs), strict=True)
        ]
        if all(stage == stages[0] for stage in stages):
            stages = stages[:1]
        paid_offsets = int(np.count_nonzero(offset.weights))
        fields = {
            "dynamics": pool.reals(np.hstack([prediction.mode.A, prediction.mode.B])),
            "stages": pool.structs("stage", stages),
            "stage_count": len(stages),
            "offset_basis": pool.reals(offset.basis),
            "offset_gain": pool.reals(offset.gain) if offset.gain.any() else NULL,
            "offset_scales": pool.reals(scales[columns.offset][:paid_offsets]),
            "shape": len(offset.basis),
            "paid_offsets": paid_offsets,
            "offsets": len(offset.weights),
            "witnesses": offset.witnesses,
            "start_work": work.of_start(prediction, self._needs.dimensions),
            "auxiliary_scale": np.sqrt(dearest / prediction.auxiliary_weight),
            "slack_scale": scales[columns.slack].sum(),
            "margin": prediction.margin,
            "dead_steps": prediction.mode.source.dead_steps,
            **self._unpaid(prediction),
        }
        if qp.lqr is not None:
            fields["lqr_gain"] = pool.reals(qp.lqr.prediction.cost.stages[0].gain)
            fields["region"] = pool.reals(_region_on_the_start(qp.lqr))
        if steady_states is not None:
            places = steady_states.places
            fields["steady"] = pool.sparse(steady_states.steady)
            fields["spent"] = pool.reals(steady_states.spent[: places.shape])
            fields["loads_at"] = places.drift.start
            fields["has_drift"] = places.drift.stop > places.drift.start
        return pool.struct("prediction", **fields)

    def _unpaid(self, prediction: Prediction) -> Fields:
        if not prediction.unpaid:
            return {}
        pool, stage = self._pool, prediction.unpaid[0]
        return {"unpaid": pool.struct("stage", gain=pool.reals(stage.gain), factor=pool.reals(stage.factor))}


def _region_on_the_start(lqr: LqrPlan) -> Array | None:
    """Return the region of the plan's end as a triangle on the start's distance from the target."""
    if lqr.region is None:
        return None
    size = len(lqr.region)
    return np.asarray(np.linalg.qr(lqr.region @ lqr.prediction.miss_at_the_end[:size, :size], "r"))
