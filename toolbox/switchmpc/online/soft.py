"""The least level at which a QP has a plan. Above 1 it gives the answer outside the domain.

Every row is linear in the level, so one solve finds it, and one more the plan.
"""

from math import ceil, log
from typing import NamedTuple

import numpy as np

from switchmpc_solvers import QPSolver, get_solver

from .. import tolerances
from ..arrays import Array
from ..form.standard import ModeForm
from .lazy import LazyWorkspace
from .plan import Plan, as_soft, plan_without_input
from .prediction import LOOSENESS, ROOM
from .problem import Block, Problem, Rows

NEARER, NEARER_TRIES = 1e-2, 4


class InputLimits(NamedTuple):
    """The user's rows on ``[z, v]`` that no state enters."""

    values: Array
    rates: Array

    @classmethod
    def of(cls, mode: ModeForm) -> "InputLimits":
        states, size = len(mode.source.model.A), len(mode.A)
        rows = mode.stated[~mode.stated[:, :states].any(axis=1) & mode.stated[:, size:].any(axis=1)]
        rated = list(mode.source.rated)
        # A rated input is the last one plus its move, so a row on its value weighs both alike.
        on_values = (rows[:, states : states + len(rated)] == rows[:, size:][:, rated]).all(axis=1)
        return cls(rows[on_values], rows[~on_values])


def least_level(
    problem: Problem, z: list[float], aim: Array | None = None, least_size: float = tolerances.LEAST_LEVEL
) -> float:
    """The least factor on the QP's sets that leaves it a plan, or inf."""
    finder = Problem(problem.prediction.without_margin(finds_level=True), problem.blocks)
    size, steady = max(problem.mode.X.gauge(z), least_size), problem.prediction.steady_states
    return size * LazyWorkspace(finder, get_solver()).least_room(
        z, size, aim if steady and steady.offset is not None else None
    )


def soft_plan(problem: Problem, solver: QPSolver, z: list[float], aim: Array | None) -> Plan:
    """The level scales the funnel and every limit on states and outputs, but never the inputs' own limits.

    A state so far out that no level in reach serves it is taken as nearer, in the same direction. If the last input
    lies so far out that its limit and its rate clash, the first step's rate gives way.
    """
    farthest, limits = tolerances.FARTHEST_SOFT * problem.mode.X.extent, InputLimits.of(problem.mode)
    for first_rate in (0, 1) if len(limits.rates) else (0,):
        softened, near = _softened(problem, limits, first_rate), np.clip(z, -farthest, farthest)
        for _ in range(NEARER_TRIES):
            if (least := least_level(softened, near.tolist(), aim, 1.0)) < tolerances.HOPELESS:
                # The next power leaves the second solve some room.
                power = ceil(log(max(least * (1 - tolerances.CERTIFICATE), 1.0), tolerances.LEVEL_STEP))
                level = tolerances.LEVEL_STEP**power
                plan = LazyWorkspace(softened, solver).solve(near.tolist(), 1.0, aim=aim, room=level)
                if plan.feasible:
                    return as_soft(plan, level)
            near[: len(problem.mode.source.model.A)] *= NEARER
    return plan_without_input(1.0, z, problem.prediction)


def _softened(problem: Problem, limits: InputLimits, first_rate: int) -> Problem:
    blocks, steps = [], len(problem.prediction.cost.steps)
    for block in problem.blocks:
        H = block.rows.H.copy()
        H[:, ROOM], H[:, LOOSENESS] = H[:, ROOM] + H[:, LOOSENESS], 0.0
        blocks.append(block._replace(rows=block.rows._replace(H=H)))
    values, rates = (Rows.limits(rows, problem.prediction.steady_states) for rows in limits)
    blocks += [Block(values, 0, steps), Block(rates, first_rate, steps)]
    return Problem(problem.prediction.without_margin(), blocks)
