"""The exact sets that a clock counts through: the steps that are left to an announced switch, and a brief stay's age.

Both lead back from the domains of the next modes, with one ``Pre`` a step.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..errors import CollapseError
from ..form.standard import Form, ModeForm
from ..form.steady import Flat, analytic_centre, deepest
from ..geometry.body import Body, stacked
from ..geometry.located import Located
from ..geometry.simplify import Simplifier
from .disturbance import Disturbance, rows_before
from .predecessor import pre

# A set stays about the origin if that clears each of its rows by this much.
_CLEAR = 0.25


class NoWayError(CollapseError):
    """A set is empty, wherever its centre is put."""


class Clocks(NamedTuple):
    """``countdowns[n][k]`` holds the states that can reach the domain of mode ``n`` in exactly ``k`` steps.

    The last is for the whole notice. A brief mode has a set ``by_age``, for as long as its end may be unannounced.
    It holds the states that are safe at that age, whatever the sample brings.
    """

    countdowns: Mapping[int, Sequence[Located]]
    by_age: Sequence[Located] = ()

    def at_full_notice(self) -> list[Located]:
        return [chain[-1] for chain in self.countdowns.values()]

    def within(self, lefts: Sequence[int]) -> list[Located]:
        return [chain[left] for chain in self.countdowns.values() for left in lefts]


@dataclass(frozen=True)
class ClockBuilder:
    """With ``keeps_room``, each step keeps a margin, so that an unstable mode cannot blow up rounding errors."""

    form: Form
    simplify: Simplifier
    disturbances: Sequence[Disturbance | None] | None
    keeps_room: bool

    def of(self, mode: int, domains: Sequence[Body], factor: float) -> Clocks:
        """Each switch leads into ``factor`` times the next domain."""
        graph, countdowns = self.form.graph, {}
        for later in graph.followers(mode):
            chain = [Located(domains[later].scaled(factor), -self.form.shift(mode, later))]
            for _ in range(min(graph.notice, graph.longest[mode] or graph.notice)):
                chain.append(self._a_step_before(mode, chain[-1]))
            countdowns[later] = chain
        clocks = Clocks(countdowns)
        return clocks._replace(by_age=self._by_age(mode, clocks)) if graph.is_brief(mode) else clocks

    def _by_age(self, mode: int, clocks: Clocks) -> list[Located]:
        graph, sets = self.form.graph, list[Located]()
        stays = graph.stays(mode)
        for age in range(max(stays[-1] - graph.notice, 0), -1, -1):
            parts = [self._a_step_before(mode, sets[-1])] if sets else []
            if age + graph.notice >= stays[0]:
                parts += clocks.within([graph.notice] if age else graph.told_at_once(mode))
            sets.append(self._intersection(parts))
        return sets[::-1]

    def _intersection(self, parts: Sequence[Located]) -> Located:
        if len(parts) == 1:
            return parts[0]
        rows, bounds = np.vstack([each.body.H for each in parts]), np.concatenate([each.bounds for each in parts])
        centre = self._point_inside(rows, bounds, self.form.unit)
        return Located(self.simplify(stacked([each.about(centre) for each in parts])), centre)

    def _a_step_before(self, index: int, target: Located) -> Located:
        """``Pre`` needs the origin inside all its sets. So the step is taken about a pair that reaches the target."""
        mode, W = self.form.modes[index], self.disturbances[index] if self.disturbances else None
        if self.keeps_room:
            target = target._replace(body=target.body.scaled(1 - tolerances.FUNNEL_MARGIN))
        pair = self._point_inside(*_reaching(mode, target, W), mode.unit)
        z, v = np.split(pair, [self.form.size])
        local = mode.about(pair) if pair.any() or mode.drift.any() else mode
        return Located(pre(local, target.about(mode.A @ z + mode.B @ v + mode.drift), local.X, self.simplify, W), z)

    def _point_inside(self, rows: Array, bounds: Array, unit: Array) -> Array:
        """Sets about a shared centre stay about it, as they are scaled toward it."""
        if bounds.min() >= (tolerances.COLLAPSE if self.form.shares_centre else _CLEAR):
            return np.zeros(len(unit))
        used = np.abs(rows * unit).max(axis=1) > tolerances.ROUNDING
        flat = Flat(np.zeros(len(unit)), np.diag(unit))
        found = deepest(flat, rows[used], bounds[used], unit)
        if found.depth <= tolerances.COLLAPSE or bounds[~used].min(initial=1.0) <= 0:
            raise NoWayError("a set that the state has to pass through is empty")
        if self.form.shares_centre:
            raise CollapseError("the centre is not safe")
        return analytic_centre(flat, rows[used], bounds[used], found.point, rows[:0], bounds[:0])


def _reaching(mode: ModeForm, target: Located, disturbance: Disturbance | None) -> tuple[Array, Array]:
    """Return the rows and bounds of the ``[z, v]`` that keep the limits and reach the target."""
    rows, losses = rows_before(mode, target.body.H, disturbance)
    bounds = np.resize(target.bounds, len(losses)) - losses
    return np.vstack([rows, mode.all_rows]), np.append(bounds, np.ones(len(mode.all_rows)))


def within_the_limits(mode: ModeForm, sets: Sequence[Located]) -> Body:
    return stacked([mode.X, *(each.about_the_origin() for each in sets)])
