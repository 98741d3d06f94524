"""Switch-RCI sets (Danielson, Bridgeman and Di Cairano), and the limit that they give."""

from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

from .. import tolerances
from ..arrays import Array
from ..errors import CollapseError, warn
from ..geometry.body import Body, stacked
from ..geometry.simplify import Simplifier
from ..model.mode import Mode
from ..model.system import SwitchedSystem
from .fixed_point import Stop, shrink
from .predecessor import pre, pre_chain

Pushes = Sequence[Array | None]


class SwitchInvariant(NamedTuple):
    """``sets[m]`` is ``C_m``, and ``chains[m][j]`` reaches it in ``τ_m - j`` steps."""

    sets: list[Body]
    chains: list[list[Body]]


def safe_set(system: SwitchedSystem, mode: int, domains: Sequence[Body], factor: float) -> Body:
    """The states of a mode's ``X`` that lie in ``factor`` times the domain of each mode that may follow."""
    later = [domains[n].scaled(factor) for n in system._rules.successors[mode]]
    return stacked([system.modes[mode]._X, *later])


def switch_invariant(
    system: SwitchedSystem,
    simplify: Simplifier,
    contraction: float = 1.0,
    pushes: Pushes | None = None,
    *,
    outer: bool = False,
) -> SwitchInvariant:
    """From inside, the result is proved switch-invariant. With ``outer`` it contains every such set."""
    modes = system.modes
    push, rounds = pushes or [None] * len(modes), count()

    def advance(sets: list[Body], factor: float) -> tuple[list[Body], list[list[Body]]]:
        single_steps = max(sum(system.dwell) - len(modes), next(rounds) // 10)
        targets = sets if outer else [body.scaled(factor) for body in sets]
        chains = [pre_chain(mode, targets[m], system.dwell[m], simplify, push[m]) for m, mode in enumerate(modes)]
        domains = [chain[0] for chain in chains]
        new = []
        for m, chain in enumerate(chains):
            safe = safe_set(system, m, domains, contraction)
            body = simplify(chain[-2] & safe)
            # A slow mode needs many single steps, which are cheap beside a round with its long chains.
            before = sets[m]
            for _ in range(single_steps):
                if body.gauge_of(before) * factor <= 1 + simplify.error:
                    break
                target = body if outer else body.scaled(factor)
                before, body = body, pre(modes[m], target.eroded(push[m]), body, simplify)
            new.append(body)
        return new, chains

    stop = (
        Stop(tolerances.LIMIT, tolerances.FINEST) if outer else Stop(tolerances.INVARIANCE, 10 * tolerances.INVARIANCE)
    )
    try:
        sets, chains = shrink("set of safe states", modes, [mode._X for mode in modes], advance, simplify, stop)
    except CollapseError as error:
        cause = "switching" if pushes is None else "switching and this disturbance"
        raise CollapseError(
            f"{error}: no controller can hold the plant under all {cause} with the dwell times {system.dwell}"
            + ("" if contraction > 0.99 else f" and contract it by {contraction:.4g} at each switch")
        ) from None
    return SwitchInvariant(sets, chains)


def safe_limit(system: SwitchedSystem, pushes: Pushes | None) -> list[Body]:
    simplify = Simplifier(system.n_states, outward=True)
    chains = switch_invariant(system, simplify, pushes=pushes, outer=True).chains
    if simplify.error > tolerances.WIDEST_STOP:
        warn(
            f"the limit has more than {simplify.max_facets} facets, so this is an outer bound of it, simplified "
            f"by up to {simplify.error:.1%} at each step"
        )
    return [chain[0] for chain in chains]


def control_invariant(mode: Mode) -> Body:
    simplify = Simplifier(len(mode.A))

    def advance(sets: list[Body], factor: float) -> tuple[list[Body], None]:
        return [pre(mode, sets[0].scaled(factor), mode._X, simplify)], None

    return shrink("control invariant set", (mode,), [mode._X], advance, simplify, Stop(tolerances.INVARIANCE))[0][0]
