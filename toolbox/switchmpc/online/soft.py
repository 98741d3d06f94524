"""The answer outside the domain: the least level above 1 at which the QP is feasible.

That level scales the funnel and every limit on states and outputs, but never the inputs' own limits.
"""

from collections.abc import Callable
from functools import partial
from math import ceil, log
from typing import NamedTuple

import numpy as np

from switchmpc_solvers import QPSolver

from .. import tolerances
from ..arrays import Array
from ..form.standard import ModeForm
from .lazy import LazyWorkspace
from .plan import Plan, at_soft_level
from .problem import Block, Problem, Rows

# The levels that are tried are the powers of tolerances.LEVEL_STEP up to this one.
MOST_POWER = ceil(log(tolerances.HOPELESS, tolerances.LEVEL_STEP))
NEARER, NEARER_TRIES = 1e-2, 6


class InputLimits(NamedTuple):
    """The user's rows on ``[z, v]`` that no state enters."""

    values: Array
    rates: Array

    @classmethod
    def of(cls, mode: ModeForm) -> "InputLimits":
        states, size = len(mode.source.model.A), len(mode.A)
        rows = mode.stated[~mode.stated[:, :states].any(axis=1)]
        # A rated input is the last one plus its move, so a row on its value weighs both alike.
        on_values = (rows[:, states:size] == rows[:, size:][:, list(mode.source.rated)]).all(axis=1)
        return cls(rows[on_values], rows[~on_values])


def soft_plan(problem: Problem, solver: QPSolver, z: list[float], aim: Array | None) -> Plan:
    """A state so far out that no level in reach serves it is taken as nearer, in the same direction.

    If the last input lies so far out that its limit and its rate clash, the first step's rate gives way.
    """
    farthest, limits = tolerances.FARTHEST_SOFT * problem.mode.X.extent, InputLimits.of(problem.mode)
    for first_rate in (0, 1) if len(limits.rates) else (0,):
        workspace, near = LazyWorkspace(_softened(problem, limits, first_rate), solver), np.clip(z, -farthest, farthest)
        for _ in range(NEARER_TRIES):
            plan, power = _least_power(partial(_at_power, workspace, near.tolist(), aim))
            if plan.feasible:
                return at_soft_level(plan, _level(power))
            near[: len(problem.mode.source.model.A)] *= NEARER
    return plan


def _at_power(workspace: LazyWorkspace, z: list[float], aim: Array | None, power: int) -> Plan:
    return workspace.solve(z, 1.0, aim, room=_level(power))


def _level(power: int) -> float:
    return tolerances.LEVEL_STEP**power


def _softened(problem: Problem, limits: InputLimits, first_rate: int) -> Problem:
    blocks, steps = [], len(problem.prediction.steps)
    for block in problem.blocks:
        J = block.rows.J.copy()
        J[:, -2], J[:, -1] = J[:, -2] + J[:, -1], 0.0
        blocks.append(block._replace(rows=block.rows._replace(J=J)))
    values, rates = (Rows.limits(rows, problem.prediction.anchors) for rows in limits)
    return Problem(problem.prediction, [*blocks, Block(values, 0, steps), Block(rates, first_rate, steps)])


def _least_power(attempt: Callable[[int], Plan]) -> tuple[Plan, int]:
    """Raise the power fourfold until there is a plan, and then halve the gap."""
    low, high = -1, 0
    while not (plan := attempt(high)).feasible:
        if high == MOST_POWER:
            return plan, high
        low, high = high, min(max(4 * high, 16), MOST_POWER)
    while high - low > 1:
        middle = (low + high) // 2
        if (found := attempt(middle)).feasible:
            plan, high = found, middle
        else:
            low = middle
    return plan, high
