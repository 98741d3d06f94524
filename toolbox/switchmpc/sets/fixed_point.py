"""The one loop that shrinks sets until a sound stop."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

from .. import limits, tolerances
from ..errors import CollapseError, NotConvergedError
from ..form.standard import ModeForm
from ..geometry.body import Body, stacked
from ..geometry.simplify import Simplifier
from ..progress import Progress

Extra = TypeVar("Extra")
_PATIENCE = 60
_STEADY_ROUNDS = 12


class Stop(NamedTuple):
    """The ε to start with, how far slow convergence may widen it, and the most rounds."""

    first: float
    widest: float = tolerances.WIDEST_STOP
    rounds: int = limits.ROUNDS


def shrink(
    title: str,
    modes: tuple[ModeForm, ...],
    sets: list[Body],
    advance: Callable[[list[Body], float], tuple[list[Body], Extra]],
    simplify: Simplifier,
    stop: Stop,
) -> tuple[list[Body], Extra]:
    """Repeat ``advance(sets, 1 / (1 + ε))`` until the old sets, times that factor, lie in the new ones.

    Whatever ``advance`` built on the shrunken old sets then holds for the new sets, converged or not.
    """
    # Inside this set no limit binds the LQR, so a steady shrinking there goes on for ever.
    unconstrained = stacked([mode.admissible(mode.K) for mode in modes])
    slack, changes = stop.first, []
    with Progress(title) as progress:
        for round_ in range(stop.rounds):
            new, extra = advance(sets, 1 / (1 + slack))
            changes.append(max(inner.gauge_of(outer) for inner, outer in zip(new, sets, strict=True)) - 1)
            if changes[-1] <= slack:
                return new, extra
            smallness = max(body.gauge_of(unconstrained) for body in new)
            recent = changes[-_STEADY_ROUNDS:]
            steady = round_ > _STEADY_ROUNDS and max(recent) - min(recent) <= tolerances.STOP * max(recent)
            if smallness * tolerances.COLLAPSE > 1 or (steady and smallness > 10):
                raise CollapseError(f"the {title} collapses to the origin, by {1 - 1 / (1 + changes[-1]):.2%} a round")
            if round_ >= _PATIENCE:
                slack = max(slack, min(slack * 1.05, stop.widest))
            # Simplified sets jitter from round to round, and the stop must be wider than that.
            if round_ and changes[-1] < 4 * simplify.error:
                slack = max(slack, min(1.2 * changes[-1], 4 * simplify.error))
            sets = new
            progress.tick(f"{max(len(body.H) for body in sets)} facets, change {changes[-1]:.1e}")
    raise NotConvergedError(
        f"the {title} still shrinks by {changes[-1]:.2g} a round after {stop.rounds} rounds; the plant is at the "
        "edge of what its dwell times allow, or too slow for the contraction"
    )
