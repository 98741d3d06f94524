"""The funnels of all modes for one contraction, exact or implicit."""

from collections.abc import Sequence
from dataclasses import dataclass

from .. import limits
from ..form.standard import Form
from .centring import on_safe_centres, require_room_for_the_lqr
from .disturbance import Disturbance
from .funnel import AnySet, Ending, Funnel
from .implicit import Cores, implicit_funnels
from .join import shared_join
from .maximal import Growth, maximal_funnels, with_whole_domain
from .plans import Plans

_MUCH_WIDER = 1.1


@dataclass(frozen=True)
class Sets:
    """The funnels of a design. ``joined`` are those of an implicit one that has steady states to join.

    ``simplification`` is the largest share of its radius that any one set gave up, and ``fill`` the least share of
    the sets for an endless funnel that an exact domain has.
    """

    form: Form
    funnels: tuple[Funnel, ...]
    contraction: float = 1.0
    simplification: float = 0.0
    cores: Cores | None = None
    joined: tuple[Funnel, ...] = ()
    fill: float = 1.0

    @property
    def is_exact(self) -> bool:
        return self.cores is None

    @property
    def kind(self) -> str:
        return "exact" if self.is_exact else "implicit"

    @property
    def is_of_linear_feedback(self) -> bool:
        """Whether the sets are written out, but reach only as far as fixed gains do."""
        return any(funnel.gain is not None for funnel in self.funnels)

    @property
    def is_robust(self) -> bool:
        return any(funnel.disturbance is not None for funnel in self.funnels)

    @property
    def disturbances(self) -> list[Disturbance]:
        """Each mode's, as a search for sets is given them, or none."""
        return [funnel.disturbance.as_one_set for funnel in self.funnels if funnel.disturbance is not None]

    @property
    def ending(self) -> Ending:
        """That of the lasting modes, if there are any."""
        endings = [funnel.ending for funnel in self.funnels] or [Ending.CENTRE]
        return next((ending for ending in endings if ending is not Ending.SWITCH), Ending.SWITCH)

    @property
    def has_joined_domain(self) -> bool:
        """Whether the domain leads to any safe steady state, and so promises no contraction at a switch.

        For a plant of the paper's kind, implicit sets keep that promise. Their joined funnels only serve references.
        """
        if self.is_exact:
            return self.ending is Ending.ANY_STEADY_STATE
        return bool(self.joined) and (self.is_robust or not self.form.is_classic)

    @property
    def joins_without_bound(self) -> bool:
        """Whether steady states are joined that have no cores of their own to bound them."""
        plans = [funnel.sets for funnel in self.joined if isinstance(funnel.sets, Plans)]
        return any(each.join.directions > each.join.in_cores for each in plans)

    @property
    def for_references(self) -> tuple[Funnel, ...]:
        return self.joined or self.funnels

    @property
    def outermost(self) -> tuple[Funnel, ...]:
        """The funnels that give the domain."""
        return self.for_references if self.has_joined_domain else self.funnels

    @property
    def domains(self) -> list[AnySet]:
        return [funnel.sets[0] for funnel in self.outermost]

    @property
    def holds_little(self) -> bool:
        """Whether disturbances leave targets only a small set. Simplified sets are not nested, so that can happen."""
        exact = self.funnels if self.is_exact and self.is_robust else ()
        return any(each.bodies[each.holding_step].gauge_of(each.bodies[each.entry]) > _MUCH_WIDER for each in exact)

    @property
    def is_cut_short(self) -> bool:
        """Whether an exact funnel was still growing at its greatest length."""
        return self.is_exact and any(each.arrival - each.entry >= limits.FUNNEL for each in self.funnels)


def exact_sets(form: Form, growth: Growth, disturbances: Sequence[Disturbance] = ()) -> Sets:
    disturbances = [each.for_exact_sets for each in disturbances]

    def contraction_on(centred: Form) -> float:
        return 1.0 if growth.ending is Ending.ANY_STEADY_STATE else possible_contraction(centred, growth.contraction)

    def work(centred: Form) -> tuple[list[Funnel], float]:
        return maximal_funnels(centred, growth._replace(contraction=contraction_on(centred)), disturbances)

    if growth.ending is not Ending.SAFE_SET and not form.shares_centre:
        require_room_for_the_lqr(form, disturbances)
    # Under several models each step is dear, so the search for safe centres has to keep to the budget too.
    budget = growth.budget if form.plant.covers_its_error else None
    form, (funnels, fill) = on_safe_centres(form, work, disturbances, budget)
    if growth.simplify.error:
        funnels = list(map(with_whole_domain, form.modes, funnels))
    return Sets(form, tuple(funnels), contraction_on(form), growth.simplify.error, fill=fill)


def from_cores(form: Form, cores: Cores, contraction: float, disturbances: Sequence[Disturbance] = ()) -> Sets:
    join = shared_join(form, bool(disturbances), cores.joined)
    funnels = implicit_funnels(form, cores, contraction, disturbances=disturbances)
    joined = implicit_funnels(form, cores, 1.0, join, disturbances) if join.width else ()
    return Sets(form, funnels, contraction, cores=cores, joined=joined)


def possible_contraction(form: Form, contraction: float) -> float:
    return contraction if form.shares_centre else 1.0
