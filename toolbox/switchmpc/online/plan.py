"""What one solve gives."""

from __future__ import annotations

from functools import cached_property
from typing import Protocol

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..display import Summarised, short_vector
from ..form.standard import ModeForm
from .target import Rest, Target, centre_of

OPTIMAL = "optimal"
INFEASIBLE = "infeasible"
SOLVER_FAILURE = "solver-failure"


class Predictor(Protocol):
    """One whose plan passes through several modes has them in ``modes``, with one for each state."""

    @property
    def mode(self) -> ModeForm: ...

    def forecast(self, z: Array, moves: Array | None, target: Array | None) -> tuple[Array, Array, float]:
        """The states, inputs and cost of a solution, in the standard form. No ``moves`` means the LQR's plan."""


class Plan(Summarised):
    """The outcome of one solve. Without a solution, ``u``, ``inputs`` and ``states`` are None.

    Attributes
    ----------
    status : str
        "optimal", "infeasible" or "solver-failure". A start outside ``X`` is infeasible.
    u : ndarray or None
        The input to apply.
    softened : bool
        Whether the step would have been infeasible, and ``on_infeasible="soften"`` gave this input in its place.
    early_switch : bool
        Whether this step breaks the rules of switching, on its stays or its announcements, which
        voids the guarantee.
    measurement_missing, unexplained : bool
        With sensors: whether a measurement was NaN, and whether the bounds on noise and loads cannot explain it. Either
        voids the guarantee.
    level : float
        The factor by which the safe and terminal sets are scaled. It falls from switch to switch, which makes the state
        converge. In a softened plan it is above 1, and is the factor by which the limits on the state had to grow.
    level_raised : bool
        Whether the state forced that factor up again, as noise does.
    relaxation : float
        The share by which the constraints were widened to get past rounding. It is at most 5e-7.

    Examples
    --------
    >>> from switchmpc import MaximalDomainMPC
    >>> from switchmpc_demos.plants import cart
    >>> plan = MaximalDomainMPC(cart()).evaluate([0, 0], "empty", reference=[5, 0])
    >>> plan.feasible, plan.reference_limited, plan.target.round(2)
    (True, True, array([1.98, 0.  ]))
    """

    level_raised = False
    early_switch = False
    softened = False
    measurement_missing = False
    unexplained = False
    relaxation = 0.0
    _error: Exception | None = None
    _target: Target | None = None
    _about: Array | None = None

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
        return bool(predictor.mode.state_limits.dot(x).max(initial=0.0) <= 1 + tolerances.CONSTRAINT)

    @property
    def target(self) -> Array:
        """The steady state that the controller heads for: the safe one that is nearest to the reference."""
        return self._solution[1].mode.source.model.shown(target_of(self).x).copy()

    @property
    def target_input(self) -> Array:
        """The input that holds the plant at the target."""
        return target_of(self).u.copy()

    @property
    def reference_limited(self) -> bool:
        """Whether the target falls short of the reference, in anything that ``Q`` weighs."""
        return target_of(self).limited

    @property
    def constrained(self) -> bool:
        """Whether a constraint bends the plan away from the unconstrained optimum."""
        return self._solution[2] is not None

    @cached_property
    def _forecast(self) -> tuple[Array | None, Array | None, float]:
        x, predictor, moves = self._solution
        if not self.feasible:
            return None, None, np.inf
        about = np.zeros(sum(predictor.mode.B.shape)) if self._about is None else self._about
        states, inputs, cost = predictor.forecast(x - about[: len(x)], moves, target_of(self).coordinates)
        states, inputs = states + about[: len(x)], inputs + about[len(x) :]
        model, modes = predictor.mode.source.model, getattr(predictor, "modes", [predictor.mode] * len(states))
        given = [mode.absolute_input(z, v) for mode, z, v in zip(modes, states, inputs, strict=False)]
        return model.shown((states + [mode.centre for mode in modes])[:, : len(model.A)]), np.array(given), cost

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
        """The predicted cost from the target, with its terminal term, or inf."""
        return self._forecast[2]

    def __repr__(self) -> str:
        if self.u is None or self.inputs is None:
            return f"Plan: {self.status}"
        flags = {
            "softened": self.softened,
            "safe sets enlarged again": self.level_raised,
            "early switch": self.early_switch,
            "measurement missing": self.measurement_missing,
            "measurement unexplained": self.unexplained,
            "state outside its limits": not self.state_within_limits,
        }
        notes = "".join(f", {flag}" for flag, raised in flags.items() if raised)
        figures = f"horizon {len(self.inputs)}, cost {self.cost:.6g}"
        if self.level != 1:
            figures += f", safe sets scaled by {self.level:.4g}"
        target = target_of(self)
        if target.limited or target.x.any():
            notes += f", target {short_vector(self.target)}" + " (short of the reference)" * target.limited
        if target.ranges:
            notes += f", held back by the working range of {target.ranges}"
        return f"Plan: u = {short_vector(self.u)}, {figures}{notes}"


def plan_without_input(level: float, x: list[float], predictor: Predictor, error: Exception | None = None) -> Plan:
    """The problem is infeasible, unless there is a solver's ``error``."""
    plan = Plan(INFEASIBLE if error is None else SOLVER_FAILURE, None, level, x, predictor, None)
    plan._error = error  # noqa: SLF001
    return plan


# The ways to a plan's private parts, which keep them out of its public names.
def error_of(plan: Plan) -> Exception | None:
    return plan._error  # noqa: SLF001


def target_of(plan: Plan) -> Target:
    return plan._target or centre_of(plan._solution[1].mode)  # noqa: SLF001


def in_users_terms(plan: Plan, target: Target, is_linear: bool) -> Plan:
    """Note the target, and turn the input from the standard form's into the user's."""
    plan._target = target  # noqa: SLF001
    if plan.u is not None and not is_linear:
        z, predictor, _ = plan._solution  # noqa: SLF001
        plan.u = predictor.mode.absolute_input(np.asarray(z), plan.u)
    return plan


def moved_by(plan: Plan, z: list[float], rest: Rest) -> Plan:
    """A plan that was made about the centre, taken about another steady state. It then starts at ``z``."""
    _, predictor, moves = plan._solution  # noqa: SLF001
    plan._about, plan._solution = rest.pair, (z, predictor, moves)  # noqa: SLF001
    plan.u = None if plan.u is None else plan.u + rest.added_input
    return plan


def predicted_by(plan: Plan, predictor: Predictor) -> Plan:
    z, _, moves = plan._solution  # noqa: SLF001
    plan._solution = z, predictor, moves  # noqa: SLF001
    return plan


def as_soft(plan: Plan, level: float) -> Plan:
    plan.softened, plan.level = True, level
    return plan


def holding(plan: Plan, u: Array) -> Plan:
    """Return the plan of a step that can only hold the last input, whatever its QP gave."""
    plan.status, plan.u = OPTIMAL, u
    return plan


def as_start(plan: Plan) -> Plan:
    """A start outside the limits is infeasible, though the state is no row of the QP."""
    if plan.state_within_limits:
        return plan
    refusal = plan_without_input(plan.level, *plan._solution[:2])  # noqa: SLF001
    refusal._target = plan._target  # noqa: SLF001
    return refusal
