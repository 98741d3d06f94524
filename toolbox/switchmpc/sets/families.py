"""The funnels of all modes for one contraction, exact or implicit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from .. import limits, tolerances
from ..form.standard import Form
from ..geometry.simplify import Simplifier
from .centring import on_safe_centres
from .disturbance import Disturbance
from .funnel import AnySet, Funnel
from .implicit import Cores, implicit_funnels
from .join import shared_join
from .maximal import maximal_funnels, with_whole_domain

_MUCH_WIDER = 1.1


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
    def holds_little(self) -> bool:
        """Whether disturbances leave targets only a small set. Simplified sets are not nested, so that can happen."""
        exact = [each for each in self.funnels if self.cores is None and each.disturbance is not None]
        return any(each.bodies[each.holding_step].gauge_of(each.bodies[each.entry]) > _MUCH_WIDER for each in exact)

    @property
    def is_cut_short(self) -> bool:
        """Whether an exact funnel was still growing at its greatest length."""
        return self.cores is None and any(each.arrival - each.entry >= limits.FUNNEL for each in self.funnels)


def outermost(form: Form, funnels: tuple[Funnel, ...], joined: tuple[Funnel, ...]) -> tuple[Funnel, ...]:
    """The funnels that give the domain.

    Joined funnels do not contract. For a plant of the paper's kind the domain promises that, so there they only
    serve references.
    """
    return joined if joined and not (form.is_classic and joined[0].disturbance is None) else funnels


def exact_sets(
    form: Form,
    contraction: float,
    simplify: Simplifier,
    disturbances: Sequence[Disturbance] = (),
    gap: float = tolerances.FUNNEL_GAP,
) -> Sets:
    def work(centred: Form) -> tuple[Funnel, ...]:
        return tuple(maximal_funnels(centred, possible_contraction(centred, contraction), simplify, disturbances, gap))

    form, funnels = on_safe_centres(form, work, disturbances)
    if simplify.error:
        funnels = tuple(map(with_whole_domain, form.modes, funnels))
    return Sets(form, funnels, possible_contraction(form, contraction), simplify.error)


def from_cores(form: Form, cores: Cores, contraction: float, disturbances: Sequence[Disturbance] = ()) -> Sets:
    join = shared_join(form, bool(disturbances))
    funnels = implicit_funnels(form, cores, contraction, disturbances=disturbances)
    joined = implicit_funnels(form, cores, 1.0, join, disturbances) if join.width else ()
    return Sets(form, funnels, contraction, 0.0, cores, joined)


def possible_contraction(form: Form, contraction: float) -> float:
    return contraction if form.shares_centre else 1.0
