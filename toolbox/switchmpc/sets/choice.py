"""Exact or implicit sets, by measured reach. Budgets count work and not seconds, so designs repeat."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from .. import limits, tolerances
from ..arrays import Array
from ..errors import CollapseError, ComplexityError, DesignError, NotConvergedError
from ..form.plant import Cover
from ..form.standard import Form
from ..geometry.body import HULL_DIMENSIONS
from ..geometry.simplify import Simplifier
from .centring import no_safe_steady_state, on_safe_centres
from .coverage import FEW_RAYS, Yardstick, tree_bound
from .covering import missed, starts_of
from .disturbance import Disturbance
from .funnel import AnySet, Funnel
from .implicit import Cores, implicit_funnels
from .implicit_design import best_cores
from .join import Join, shared_join
from .maximal import maximal_funnels, with_whole_domain

# The rows that exact sets may handle in all, by dimension, before "auto" turns to implicit ones.
_BUDGETS = {1: 40_000_000, 2: 40_000_000, 3: 2_000_000, 4: 800_000}
# With a working range, implicit sets are no second best, and get their turn sooner.
_SHARE_WITH_RANGES = 0.3
# Sets with this median share of the possible reach are kept without trying the other kind.
_GOOD_ENOUGH = {"exact": 0.93, "implicit": 0.85}
_MOST_STATES_MEASURED = 16
_WORTH_A_LARGER_QP = 0.02
_LONG_TAILS = (16, 40)


@dataclass(frozen=True)
class Sets:
    """The funnels of a design. ``joined`` are those of an implicit one that has steady states to join."""

    form: Form
    funnels: tuple[Funnel, ...]
    contraction: float
    simplification: float = 0.0
    cores: Cores | None = None
    joined: tuple[Funnel, ...] = ()

    @property
    def kind(self) -> str:
        return "exact" if self.cores is None else "implicit"

    @property
    def domains(self) -> list[AnySet]:
        return [funnel.sets[0] for funnel in outermost(self.form, self.funnels, self.joined)]

    @property
    def is_whole(self) -> bool:
        """Whether these are exact sets that lost next to nothing, so that there is nothing to measure."""
        grown = all(funnel.arrival - funnel.entry < limits.FUNNEL for funnel in self.funnels)
        return self.cores is None and grown and self.simplification <= tolerances.HARMLESS_SIMPLIFICATION


def outermost(form: Form, funnels: tuple[Funnel, ...], joined: tuple[Funnel, ...]) -> tuple[Funnel, ...]:
    """The funnels that give the domain.

    Joined funnels do not contract. For a plant of the paper's kind the domain promises that, so there they only
    serve references.
    """
    return joined if joined and not (form.is_classic and joined[0].disturbance is None) else funnels


def exact_sets(form: Form, contraction: float, simplify: Simplifier, disturbances: Sequence[Disturbance] = ()) -> Sets:
    def work(centred: Form) -> tuple[Funnel, ...]:
        return tuple(maximal_funnels(centred, _possible(centred, contraction), simplify, disturbances))

    form, funnels = on_safe_centres(form, work, disturbances)
    if simplify.error:
        funnels = tuple(map(with_whole_domain, form.modes, funnels))
    return Sets(form, funnels, _possible(form, contraction), simplify.error)


def implicit_sets(form: Form, contraction: float, cover: Cover, disturbances: Sequence[Disturbance] = ()) -> Sets:
    contraction, join = _possible(form, contraction), shared_join(form, bool(disturbances))
    try:
        cores = best_cores(form, contraction, join, disturbances, starts_of(form, 0, cover))
    except CollapseError:
        for mode in range(0 if form.shares_centre else len(form.modes)):
            if not tree_bound(form, mode).allows(None):
                raise no_safe_steady_state(form, mode, "the distance between the modes' steady states") from None
        raise
    sets = from_cores(form, cores, contraction, disturbances)
    # A longer way into the core costs a larger QP, so it is taken only for what the design must hold.
    for tail in _LONG_TAILS:
        if not missed(form, sets.domains, cover):
            break
        with suppress(ComplexityError):
            longer = from_cores(form, cores._replace(tails=(tail,)), contraction, disturbances)
            if not missed(form, longer.domains, cover):
                return longer
    return sets


def stronger_sets(sets: Sets, max_facets: int | None, contraction: float) -> Sets:
    """A rung of the ladder: sets of the same kind, for a stronger contraction."""
    form = sets.form
    if sets.cores is None:
        return exact_sets(form, contraction, Simplifier(form.size, max_facets, budget=_BUDGETS.get(form.size, np.inf)))
    cores = best_cores(form, contraction, Join.none(form))
    return Sets(form, implicit_funnels(form, cores, contraction), contraction, 0.0, cores)


def from_cores(form: Form, cores: Cores, contraction: float, disturbances: Sequence[Disturbance] = ()) -> Sets:
    join = shared_join(form, bool(disturbances))
    funnels = implicit_funnels(form, cores, contraction, disturbances=disturbances)
    joined = implicit_funnels(form, cores, 1.0, join, disturbances) if join.width else ()
    return Sets(form, funnels, contraction, 0.0, cores, joined)


def _possible(form: Form, contraction: float) -> float:
    return contraction if form.shares_centre else 1.0


@dataclass(frozen=True)
class Choice:
    """``shares`` is what :meth:`Yardstick.shares` gave, unless nothing needed measuring."""

    sets: Sets
    shares: Array | None = None
    obstacle: str = ""


def chosen_sets(
    form: Form,
    kind: str,
    contraction: float,
    max_facets: int | None,
    cover: Cover,
    disturbances: Sequence[Disturbance] = (),
) -> Choice:
    def build(own_kind: str) -> Sets:
        if own_kind == "implicit":
            return implicit_sets(form, contraction, cover, disturbances)
        budget = _BUDGETS.get(form.size, np.inf) if kind == "auto" and max_facets is None else np.inf
        budget *= _SHARE_WITH_RANGES if form.placement.ranges.ours.any() else 1.0
        return exact_sets(form, contraction, Simplifier(form.size, max_facets, budget=budget), disturbances)

    if kind != "auto":
        kinds = [kind]
    elif disturbances and form.is_classic and form.size == HULL_DIMENSIONS + 1:
        kinds = ["exact", "implicit"]  # robust designs of five states are polyhedra wherever they can be
    elif form.size > HULL_DIMENSIONS:
        kinds = ["implicit"]
    else:
        # In four dimensions exact sets are slow, and slowest on the long way in from a range.
        has_ranges = np.isfinite(form.placement.ranges.bounds).any()
        kinds = ["implicit", "exact"] if form.size == HULL_DIMENSIONS and has_ranges else ["exact", "implicit"]
    found: list[tuple[tuple[bool, float], Choice]] = []
    failures: list[DesignError] = []
    yardsticks: dict[Form, Yardstick] = {}
    for own_kind in kinds:
        try:
            sets = build(own_kind)
        except (ComplexityError, CollapseError, NotConvergedError) as error:
            failures.append(error)
            continue
        # Whoever asks for implicit sets where exact ones are at hand knows that they are smaller.
        as_asked = kind == "implicit" and form.size < HULL_DIMENSIONS
        if sets.is_whole or as_asked or form.size > _MOST_STATES_MEASURED:
            found = [((True, 1.0), Choice(sets))]
            break
        yardstick = yardsticks.setdefault(sets.form, Yardstick(sets.form, FEW_RAYS, quick=True))
        shares = yardstick.shares(sets.domains)
        if sets.cores is not None and _median(shares) < _GOOD_ENOUGH[own_kind]:
            sets, shares = _with_longer_tail(sets, sets.cores, shares, yardstick, disturbances)
        share, covers = _median(shares), not missed(sets.form, sets.domains, cover)
        # Exact sets make the smaller QP, so implicit ones have to be clearly better.
        found.append(((covers, share + _WORTH_A_LARGER_QP * (own_kind == "exact")), Choice(sets, shares)))
        if covers and (share >= _GOOD_ENOUGH[own_kind] or form.size > HULL_DIMENSIONS):
            break
    if not found:
        raise next((error for error in failures if isinstance(error, CollapseError)), failures[-1])
    best = max(found, key=lambda each: each[0])[1]
    obstacle = f"they are too costly for {form.size} states" if kind == "auto" and form.size > HULL_DIMENSIONS else ""
    if failures and max_facets is not None:
        obstacle = str(failures[0]).partition(";")[0]
    return Choice(best.sets, best.shares, obstacle)


def _median(shares: Array) -> float:
    return float(np.median(shares, axis=1).min())


def _with_longer_tail(
    sets: Sets, cores: Cores, shares: Array, yardstick: Yardstick, disturbances: Sequence[Disturbance]
) -> tuple[Sets, Array]:
    """Twice the steps into the core make twice the QP, so they have to win some reach."""
    with suppress(ComplexityError):
        if cores.tails[-1] < _LONG_TAILS[0]:
            longer = from_cores(sets.form, cores._replace(tails=(2 * cores.tails[-1],)), sets.contraction, disturbances)
            if _median(its_shares := yardstick.shares(longer.domains)) > _median(shares) + _WORTH_A_LARGER_QP:
                return longer, its_shares
    return sets, shares
