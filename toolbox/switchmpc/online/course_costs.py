"""The gains and costs along a course, from a Riccati recursion along the graph."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..form.course import Place, expected_switch, likeliest_successor
from ..form.graph import Upcoming
from ..form.lqr import best_gain, weight_under, with_a_floor
from ..form.standard import Form
from .prediction import AUXILIARY_WEIGHT, Stage

# Round a cycle of brief modes the recursion is repeated at most so often. No guarantee rests on where it ends.
_MOST_ROUNDS = 200


class CourseStage(NamedTuple):
    """A stage, the cost to go ``after`` and ``before`` it, and the map from a slope of the first to the best move."""

    stage: Stage
    after: Array
    before: Array
    answer: Array


class CourseCosts:
    """A stage depends on its mode and on the switch ahead, which counts as at most ``sight`` steps off."""

    def __init__(self, form: Form, sight: int) -> None:
        self._form, self.sight = form, sight
        self._weights = [with_a_floor(mode.weight, mode.unit) if mode.is_brief else mode.weight for mode in form.modes]
        self._at_the_start = [mode.P for mode in form.modes]
        self._stages: dict[tuple[int, int | None], list[CourseStage]] = {}
        for _ in range(_MOST_ROUNDS):
            if self._settle_brief_modes() <= tolerances.WELL_INSIDE:
                break
        # All courses share these, so that the generated C can keep each stage once.
        weights = np.concatenate(
            [self.at(Place(m, 0, expected_switch(form.graph, m, 0))).stage.weights for m in form.graph.modes]
        )
        self.dearest = float(weights.max())
        self.auxiliary = max(AUXILIARY_WEIGHT * float(weights.min()), tolerances.LEAST_WEIGHT * self.dearest)

    def _settle_brief_modes(self) -> float:
        """Run the recursion through one stay of each. Return the largest share by which a cost has changed."""
        change, units = 0.0, np.outer(self._form.unit, self._form.unit)
        for mode in self._form.graph.brief_modes:
            cost = self.at(Place(mode, 0, self._costed_stay(mode))).before
            size = np.abs(cost * units).max()
            change = max(change, np.abs((cost - self._at_the_start[mode]) * units).max() / (size or 1.0))
            self._at_the_start[mode] = cost
            self._stages.clear()
        return change

    def _costed_stay(self, mode: int) -> Upcoming | None:
        """Gains for the usual stays would let a mode that no gain stabilises run away in the harshest ones."""
        graph, weak = self._form.graph, self._form.weak_modes
        if not weak:
            return expected_switch(graph, mode, 0)
        return Upcoming(likeliest_successor(graph, mode), graph.stays(mode)[-1 if mode in weak else 0])

    def at(self, place: Place) -> CourseStage:
        later, left = (None, 1) if place.upcoming is None else place.upcoming
        stages = self._stages.setdefault((place.mode, later), [])
        while len(stages) < min(left, self.sight):
            after = stages[-1].before if stages else self._at_the_start[place.mode if later is None else later]
            stages.append(self._stage(place.mode, after))
        return stages[min(left, self.sight) - 1]

    def before(self, mode: int, later: int, steps: int) -> list[CourseStage]:
        """Return the stages for 1 to so many steps before a switch."""
        return [self.at(Place(mode, 0, Upcoming(later, left))) for left in range(1, min(steps, self.sight) + 1)]

    def _stage(self, index: int, after: Array) -> CourseStage:
        mode, size = self._form.modes[index], self._form.size
        weight = self._weights[index]
        if not np.linalg.eigvalsh(weight[size:, size:] + mode.B.T @ after @ mode.B)[0] > 0:
            weight = with_a_floor(weight, mode.unit)  # the next mode does not see a move that has no weight of its own
        gain = best_gain(mode.A, mode.B, weight, after)
        closed = mode.A + mode.B @ gain
        before = weight_under(weight, gain) + closed.T @ after @ closed
        answer = -np.linalg.solve(weight[size:, size:] + mode.B.T @ after @ mode.B, mode.B.T).astype(float)
        return CourseStage(Stage.paid(mode, gain, after, weight), after, (before + before.T) / 2, answer)
