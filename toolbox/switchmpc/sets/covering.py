"""Whether a design holds what it was asked to cover, and if not, whether any controller could."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..display import short_vector
from ..errors import DesignError, warn
from ..form.plant import Cover
from ..form.standard import NEAR_A_TARGET, Form, inner_steady_state_at, steady_state_at
from ..form.wrong_models import corner_plants
from ..geometry.lifted import Lifted
from ..geometry.shadow import has_room
from .coverage import FEW_RAYS, Yardstick, tree_bound
from .funnel import AnySet

_POOR_COVERAGE = 0.5


class Miss(NamedTuple):
    """A start that the domain of ``mode`` lacks. Where it is not ``required``, that is only a warning."""

    mode: int
    x: Array
    last_input: Array | None
    required: bool


def starts_of(form: Form, mode: int, cover: Cover) -> list[Array]:
    return [form.modes[mode].deviation(x, last_input) for x, last_input in cover.starts]


def missed(form: Form, domains: Sequence[AnySet], cover: Cover) -> list[Miss]:
    misses = []
    for mode, domain in enumerate(domains):
        # A scenario starts in mode 0. That it could not start in a brief mode too is nothing to warn of.
        starts = cover.starts[: len(cover.points)] if mode and form.modes[mode].is_brief else cover.starts
        for number, (x, last_input) in enumerate(starts):
            z, listed = form.modes[mode].deviation(x, last_input), number < len(cover.points)
            if not _holds(domain, z):
                # Left-out entries of a reference are no part of it.
                steady = steady_state_at(form.modes[mode], x) if listed else None
                if steady is None or not _holds(domain, steady[: form.size]):
                    is_near = steady is not None and _holds(domain, steady[: form.size] * (1 - NEAR_A_TARGET))
                    misses.append(Miss(mode, x, last_input, not is_near and (listed or mode == 0)))
    return misses


def covered_targets(form: Form, cover: Cover) -> list[tuple[int, Array, Array]]:
    """The references to cover that are steady states inside the limits, each between its mode and its ``z``."""
    found = (
        (index, x, inner_steady_state_at(mode, x)) for index, mode in enumerate(form.modes) for x in cover.references
    )
    return [(index, x, steady[: form.size]) for index, x, steady in found if steady is not None]


def _holds(domain: AnySet, z: Array) -> bool:
    H, G, b = Lifted.of(domain)
    return has_room(G, b - H @ z)


def require_cover(form: Form, domains: Sequence[AnySet], cover: Cover, advice: str, softens: bool) -> None:
    """A scenario may start outside the domain if the controller softens."""
    for miss in sorted(missed(form, domains, cover), key=lambda each: not each.required):
        own = form.modes[miss.mode]
        last_input = own.centre_pair[form.n_states :] if miss.last_input is None else miss.last_input
        where = f"x = {short_vector(form.plant.shown(miss.x))}" + (
            f" with the last input {short_vector(last_input)}" * (form.size > form.n_states)
        )
        broken = form.broken_limits(miss.mode, own.deviation(miss.x, last_input))
        if broken:
            verdict = f"No controller could, as it breaks {broken}"
        elif not tree_bound(form, miss.mode).allows(np.concatenate([miss.x, last_input])):
            verdict = "No controller could: from there, some admissible switching breaks a limit whatever the inputs"
        elif form.plant.covers_its_error and (touched := _limits_touched(form, miss.mode, own.deviation(miss.x))):
            verdict = f"It lies on {touched}, where our bound on the model's error needs room. Another controller might"
        else:
            verdict = f"Another controller might, as our bound on all controllers does not rule it out; {advice}"
        message = f"the design cannot hold {where} as a start in {form.graph.describe(miss.mode)}. {verdict}"
        if miss.required and not (softens and not any(miss.x is point for point in cover.points)):
            raise DesignError(message)
        warn(message)


def _limits_touched(form: Form, mode: int, z: Array) -> str:
    return form.broken_limits(mode, z * (1 + tolerances.TARGET_SHARE))


def warn_of_loss(
    form: Form, domains: Sequence[AnySet], simplification: float, shares: Array | None, advice: str
) -> None:
    """``shares`` is the coverage against a quick bound. Without it, only much simplified sets are measured."""
    doubtful = (
        simplification > tolerances.NOTABLE_SIMPLIFICATION
        if shares is None
        else np.median(shares, axis=1).min() < _POOR_COVERAGE
    )
    if not doubtful:
        return
    truths = corner_plants(form.plant, 2) if form.plant.covers_its_error else []
    shares = Yardstick(form, FEW_RAYS, truths=truths).shares(domains)
    if (medians := np.median(shares, axis=1)).min() < _POOR_COVERAGE:
        warn(
            f"the domain of {form.graph.describe(int(medians.argmin()))} reaches {medians.min():.0%} as far as our "
            f"bound on all controllers, in the median of {shares.shape[1]} directions. The design is valid; {advice}"
        )
