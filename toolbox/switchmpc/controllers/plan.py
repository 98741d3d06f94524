"""What one solve gives."""

from __future__ import annotations

from functools import cached_property
from typing import Protocol

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..display import Summarised, short_vector
from ..model.mode import Mode

OPTIMAL = "optimal"
INFEASIBLE = "infeasible"
SOLVER_FAILURE = "solver-failure"


class Predictor(Protocol):
    mode: Mode

    def forecast(self, x: Array, moves: Array | None, level: float) -> tuple[Array, Array, float]:
        """The states, inputs and cost of a solution. No ``moves`` means the unconstrained optimum."""


class Plan(Summarised):
    """The outcome of one solve. Without a solution, ``u``, ``inputs`` and ``states`` are None.

    Attributes
    ----------
    status : str
        "optimal", "infeasible" or "solver-failure". A start outside ``X`` is infeasible.
    u : ndarray or None
        The input to apply.
    level : float
        The factor ``c`` on the safe and terminal sets.
    level_raised : bool
        Whether the state forced the level above its course, as noise does.
    relaxation : float
        The share by which the constraints were widened to get past rounding; at most 5e-7.
    early_switch : bool
        Whether this step follows a switch that broke the rules, which voids the guarantee.
    """

    level_raised = False
    early_switch = False
    relaxation = 0.0
    _error: Exception | None = None

    def __init__(
        self,
        status: str,
        u: Array | None,
        level: float,
        x: list[float],
        predictor: Predictor,
        moves: Array | None,
    ) -> None:
        self.status = status
        self.u = u
        self.level = level
        self._solution = (x, predictor, moves)

    @property
    def feasible(self) -> bool:
        """Whether there is an input to apply."""
        return self.u is not None

    @property
    def state_within_limits(self) -> bool:
        """Whether the measured state lies in ``X``. It is no row of the QP, as no input can change it."""
        x, predictor, _ = self._solution
        return predictor.mode._X.gauge(x) <= 1 + tolerances.CONSTRAINT

    @property
    def constrained(self) -> bool:
        """Whether the plan needed the solver. It does not if the unconstrained optimum is feasible."""
        return self._solution[2] is not None

    @cached_property
    def _forecast(self) -> tuple[Array | None, Array | None, float]:
        x, predictor, moves = self._solution
        return predictor.forecast(np.array(x), moves, self.level) if self.feasible else (None, None, np.inf)

    @property
    def states(self) -> Array | None:
        """The predicted states, one a row, from the measured one on."""
        return self._forecast[0]

    @property
    def inputs(self) -> Array | None:
        """The planned inputs, one a row."""
        return self._forecast[1]

    @property
    def cost(self) -> float:
        """The predicted cost with its terminal term, or inf."""
        return self._forecast[2]

    def __repr__(self) -> str:
        if self.u is None or self.inputs is None:
            return f"Plan: {self.status}"
        flags = {
            "level raised": self.level_raised,
            "early switch": self.early_switch,
            "state outside its limits": not self.state_within_limits,
        }
        notes = "".join(f", {flag}" for flag, raised in flags.items() if raised)
        figures = f"horizon {len(self.inputs)}, cost {self.cost:.6g}, level {self.level:.4g}"
        return f"Plan: u = {short_vector(self.u)}, {figures}{notes}"


def plan_without_input(level: float, x: list[float], predictor: Predictor, error: Exception | None = None) -> Plan:
    """The problem is infeasible, unless there is a solver's ``error``."""
    plan = Plan(INFEASIBLE if error is None else SOLVER_FAILURE, None, level, x, predictor, None)
    plan._error = error
    return plan
