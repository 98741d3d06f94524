"""The least level at which a QP has a plan. Above 1 it gives the answer outside the domain.

Every row is linear in the level, so one solve finds it, and one more the plan.
"""

from dataclasses import replace
from itertools import takewhile
from math import ceil, log

import numpy as np

from switchmpc_solvers import QPSolver, get_solver

from .. import tolerances
from ..arrays import Array
from .layouts import ExactLayout
from .lazy import LazyWorkspace
from .plan import Plan, as_soft, plan_without_input
from .prediction import Slack
from .qp import QP

NEARER, NEARER_TRIES = 1e-2, 4


def least_level(
    qp: QP,
    z: list[float],
    target: Array | None = None,
    least_size: float = tolerances.LEAST_LEVEL,
    path: Array | None = None,
) -> float:
    """Return the least factor on the QP's sets that leaves it a plan, or inf. Of the target, only its load counts."""
    finder = QP(replace(qp.prediction, slack=Slack.LEVEL), qp.blocks)
    size, steady = max(qp.mode.X.gauge(z), least_size), qp.prediction.steady_states
    load = None
    if target is not None and steady is not None:
        load = np.where(np.arange(len(target)) >= steady.places.drift.start, target, 0.0)
    return size * LazyWorkspace(finder, get_solver(), path=path).least_scale(z, size, load)


def soft_plan(
    qp: QP,
    layout: ExactLayout,
    age: int,
    solver: QPSolver,
    z: list[float],
    target: Array | None,
    path: Array | None = None,
) -> Plan:
    """The level scales the funnel and every limit on states and outputs, but never those of the inputs.

    A state so far out that no level in reach serves it is taken as nearer, in the same direction. If the last input
    lies so far out that its limit and its rate clash, the first step's rate gives way. The ``path`` is that of a
    course, whose later modes have their inputs' limits widened too.
    """
    prediction = replace(qp.prediction, slack=Slack.NOTHING, is_soft=True)
    widened = [block for block in qp.blocks if not block.constraint.is_hard]
    own_steps = len(list(takewhile(lambda stage: stage.mode is layout.mode, prediction.stages)))
    farthest, states = tolerances.FARTHEST_SOFT * qp.mode.X.extent, layout.form.n_states
    for first_rate in (0, 1) if any(rows.serves_a_rate for rows in layout.input_rows) else (0,):
        softened = QP(prediction, widened + layout.hard_blocks(age, own_steps, first_rate))
        near = np.clip(z, -farthest, farthest)
        for _ in range(NEARER_TRIES):
            if (least := least_level(softened, near.tolist(), target, 1.0, path)) < tolerances.HOPELESS:
                # The next power leaves the second solve some room.
                power = ceil(log(max(least * (1 - tolerances.CERTIFICATE), 1.0), tolerances.LEVEL_STEP))
                level = tolerances.LEVEL_STEP**power
                plan = LazyWorkspace(softened, solver, path=path).solve(
                    near.tolist(), 1.0, target=target, set_scale=level
                )
                if plan.feasible:
                    return as_soft(plan, level)
            near[:states] *= NEARER
    return plan_without_input(1.0, z, qp.prediction)
