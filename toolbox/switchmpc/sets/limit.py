"""Switch-RCI sets (Danielson, Bridgeman and Di Cairano), and the limit that they give."""

from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..errors import CollapseError, warn
from ..form.standard import Form, ModeForm
from ..geometry.body import Body, stacked
from ..geometry.simplify import Simplifier
from .disturbance import Disturbance
from .fixed_point import Stop, shrink
from .predecessor import pre, pre_chain

_PLAIN_ROUNDS = 200
Disturbances = Sequence[Disturbance | None]


class SwitchInvariant(NamedTuple):
    """``sets[m]`` is ``C_m``, and ``chains[m][j]`` reaches it in ``τ_m - j`` steps."""

    sets: list[Body]
    chains: list[list[Body]]


def safe_set(form: Form, mode: int, domains: Sequence[Body], factor: float) -> Body:
    """The states of a mode's ``X`` that lie in ``factor`` times the domain of each mode that may follow."""
    later = [domain.scaled(factor).moved(-shift) for domain, shift in next_domains(form, mode, domains)]
    return stacked([form.modes[mode].X, *later])


def next_domains(form: Form, mode: int, domains: Sequence[Body]) -> list[tuple[Body, Array]]:
    """Return the domain of each mode that may follow, and what the switch to it adds to the state."""
    return [(domains[switch.target], form.shift(mode, switch.target)) for switch in form.graph.exits(mode)]


def approach(form: Form, mode: int, target: Body, simplify: Simplifier, W: Disturbance | None = None) -> list[Body]:
    """Return the sets that lead from the start of a stay to ``target`` by the first chance of a switch."""
    return pre_chain(form.modes[mode], target, form.graph.entry(mode), simplify, W)


def switch_invariant(
    form: Form,
    simplify: Simplifier,
    contraction: float = 1.0,
    disturbances: Disturbances | None = None,
    *,
    outer: bool = False,
) -> SwitchInvariant:
    """From inside, the result is proved switch-invariant. With ``outer`` it contains every such set."""
    modes = form.modes
    W, rounds = disturbances or [None] * len(modes), count()

    def advance(sets: list[Body], factor: float) -> tuple[list[Body], list[list[Body]]]:
        single_steps = max(sum(map(form.graph.entry, form.graph.modes)) - len(modes), next(rounds) // 10)
        targets = sets if outer else [body.scaled(factor) for body in sets]
        chains = [approach(form, m, target, simplify, W[m]) for m, target in enumerate(targets)]
        domains = [chain[0] for chain in chains]
        new = []
        for m, chain in enumerate(chains):
            safe = safe_set(form, m, domains, contraction)
            body = simplify(chain[-2] & safe)
            # A slow mode needs many single steps, which are cheap beside a round with its long chains.
            before = sets[m]
            for _ in range(single_steps):
                if body.gauge_of(before) * factor <= 1 + simplify.error:
                    break
                target = body if outer else body.scaled(factor)
                before, body = body, pre(modes[m], target, body, simplify, W[m])
            new.append(body)
        return new, chains

    stop = (
        Stop(tolerances.LIMIT, tolerances.FINEST) if outer else Stop(tolerances.INVARIANCE, 10 * tolerances.INVARIANCE)
    )
    try:
        sets, chains = shrink("set of safe states", modes, [mode.X for mode in modes], advance, simplify, stop)
    except CollapseError as error:
        if not form.shares_centre:
            raise
        # Only the iteration from outside proves anything about all controllers.
        verdict = "no controller can" if outer else "no set was found in which a controller can"
        raise CollapseError(
            f"{error}: {verdict} hold the plant under all switching{' and this disturbance' * bool(disturbances)} with "
            f"{form.graph.timing_text}"
            + f" and contract it by {contraction:.4g} at each switch"
            * (contraction <= 0.99)
        ) from None
    return SwitchInvariant(sets, chains)


def safe_limit(form: Form, disturbances: Disturbances | None) -> list[Body]:
    simplify = Simplifier(form.size, outward=True)
    chains = switch_invariant(form, simplify, disturbances=disturbances, outer=True).chains
    if simplify.error > tolerances.WIDEST_STOP:
        warn(
            f"the largest safe set has more than {simplify.max_facets} facets, so this is an outer bound of it, "
            f"simplified by up to {simplify.error:.1%} at each step"
        )
    return [chain[0] for chain in chains]


def control_invariant(mode: ModeForm) -> Body:
    simplify = Simplifier(len(mode.A))
    # If the plain iteration ends, its result is the largest set itself.
    outer = mode.X
    for _ in range(_PLAIN_ROUNDS):
        smaller = pre(mode, outer, mode.X, simplify)
        if simplify.error or smaller.gauge_of(mode.X) * tolerances.COLLAPSE > 1:
            break
        change = smaller.gauge_of(outer) - 1
        if change <= tolerances.FLAT:
            return smaller
        if change <= tolerances.INVARIANCE:  # it only approaches its end
            break
        outer = smaller

    def advance(sets: list[Body], factor: float) -> tuple[list[Body], None]:
        return [pre(mode, sets[0].scaled(factor), mode.X, simplify)], None

    return shrink("control invariant set", (mode,), [mode.X], advance, simplify, Stop(tolerances.INVARIANCE))[0][0]


def warn_of_ranges(form: Form, bodies: Sequence[Body]) -> None:
    """Name the working ranges that cut off sets which are meant to be the largest of their kind."""
    reached = np.zeros_like(form.placement.ranges.is_working)
    for mode, body in zip(form.modes, bodies if form.placement.ranges.is_working.any() else (), strict=False):
        axes, signs = np.eye(form.n_states, form.size), np.array([[1.0], [-1.0]])
        slack = (form.placement.ranges.bounds - signs * mode.centre_pair)[:, : form.n_states]
        reached[:, : form.n_states] |= np.array([body.support(axes), body.support(-axes)]) > 0.99 * slack
    if ranges := form.range_text(reached):
        warn(
            f"the set is cut off at a working range of {ranges}, which the toolbox chose as the limits alone leave "
            "it unbounded or vast"
        )
