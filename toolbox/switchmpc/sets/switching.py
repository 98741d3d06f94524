"""Algorithms 1 and 2 of the paper: the switching set Ξ, and the feasible regions on it.

The paper has one Ξ. With restricted transitions there is one for each *group*: a mode and those that may follow it.
"""

from collections.abc import Sequence
from typing import NamedTuple

from .. import tolerances
from ..errors import CollapseError, ModelError
from ..form.graph import SwitchingGraph
from ..form.standard import Form
from ..form.walks import mode_groups
from ..geometry.body import Body, stacked
from ..geometry.simplify import Simplifier
from .dwell_invariant import terminal_sets
from .fixed_point import Stop, shrink
from .funnel import Funnel, Timing, build_funnel, lqr_terminal
from .predecessor import pre_chain

_ROUNDS = 600


class Scheme(NamedTuple):
    """What both algorithms work with. ``terminal`` is the paper's T∞ for each mode, or None for Φ of the safe set."""

    form: Form
    terminal: list[Body] | None
    simplify: Simplifier


class SwitchingDesign(NamedTuple):
    """The switching set, and each mode's funnel for the first interval and for the later ones."""

    switching_set: Body
    first: list[Funnel]
    later: list[Funnel]


def checked_timing(graph: SwitchingGraph, arrival: Sequence[int], tail: Sequence[int], what: str) -> list[Timing]:
    """The state must be back in the switching set ``tail`` steps before its ``arrival``, and before any switch."""
    for mode, dwell in enumerate(graph.dwell):
        entry = arrival[mode] - tail[mode]
        if entry < 0 or (graph.can_leave(mode) and not 1 <= entry <= dwell):
            raise ModelError(
                f"{graph.describe(mode)}: the horizon range {what} is {entry}, but must be at least 1 and at "
                f"most the dwell time, {dwell}"
            )
    return [Timing(last - steps, last) for last, steps in zip(arrival, tail, strict=True)]


def latest_arrivals(graph: SwitchingGraph, tail: Sequence[int]) -> list[int]:
    """Return the arrival steps that use the whole dwell time."""
    return [dwell + steps for dwell, steps in zip(graph.dwell, tail, strict=True)]


def algorithm_1(scheme: Scheme, timing: Sequence[Timing], contraction: float) -> tuple[list[Body], list[Funnel]]:
    """Return Ξ for each group, and the funnels on λΞ that prove it."""
    form, _, simplify = scheme
    groups, _ = mode_groups(form.graph)
    funnels: list[Funnel] = []

    def common(sets: Sequence[Body]) -> list[Body]:
        return [simplify(stacked([sets[mode] for mode in group])) for group in groups]

    # Start: Ξ = ∩_m Pre_m^(τ_m - 1)(X_m), from which every mode can last its dwell time.
    start = common([pre_chain(mode, mode.X, form.graph.entry(m) - 1, simplify)[0] for m, mode in enumerate(form.modes)])

    # Repeat: Ξ ← ∩_m G_m[0], the states from which every mode gets back into λΞ in time.
    def next_round(sets: list[Body], factor: float) -> tuple[list[Body], list[Funnel]]:
        funnels[:] = algorithm_2(scheme, [body.scaled(contraction * factor) for body in sets], timing, funnels)
        return common([funnel.bodies[0] for funnel in funnels]), funnels

    # Until Ξ stops shrinking.
    return shrink("switching set", form.modes, start, next_round, simplify, Stop(tolerances.STOP, rounds=_ROUNDS))


def algorithm_2(
    scheme: Scheme, sets: Sequence[Body], timing: Sequence[Timing], wider: Sequence[Funnel] = ()
) -> list[Funnel]:
    """Return each mode's funnel on its group's set. On Ξ, its ``G[0]`` is the paper's feasible region F_m.

    ``wider`` holds funnels on larger sets, whose parts are kept where they still fit.
    """
    form, fixed, simplify = scheme
    _, place = mode_groups(form.graph)
    funnels = []
    for m, mode in enumerate(form.modes):
        # A mode that is never left has no switch to prepare for.
        safe = sets[place[m]] if form.graph.can_leave(m) else mode.X
        old = wider[m] if wider else None
        if fixed is not None:
            terminal = fixed[m] if safe.holds(fixed[m]) else (fixed[m] & safe).reduced()
        elif old is not None and safe.holds(old.bodies[-1]):
            terminal = old.bodies[-1]
        else:
            terminal = lqr_terminal(mode, safe)
        funnels.append(build_funnel(mode, safe, terminal, timing[m], simplify, old))
    return funnels


def switching_design(
    form: Form,
    first_timing: Sequence[Timing],
    timing: Sequence[Timing],
    contraction: float,
    dwell_time_terminal: bool,
    simplify: Simplifier,
) -> SwitchingDesign:
    scheme = Scheme(form, terminal_sets(form) if dwell_time_terminal else None, simplify)
    try:
        sets, later = algorithm_1(scheme, timing, contraction)
    except CollapseError as error:
        entries = tuple(each.entry for each in timing)
        raise CollapseError(
            f"{error}: {entries} steps after a switch are too few to bring every mode back into {contraction:g} "
            f"times the set. Widen the horizon range (at most to {form.graph.timing_text}), lengthen the "
            "dwell times, raise the contraction toward 1, or use MaximalDomainMPC"
        ) from None
    first = algorithm_2(scheme, sets, first_timing)
    # Funnels are simplified one by one, so a first domain can then miss a sliver of the set.
    parts = [*sets, *(funnel.bodies[0] for funnel in first if simplify.error)]
    return SwitchingDesign(stacked(parts).reduced() if len(parts) > 1 else parts[0], first, later)
