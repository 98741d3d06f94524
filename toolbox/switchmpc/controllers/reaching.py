"""What the two controllers with the largest domains share."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from itertools import product
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from .. import limits, tolerances
from ..arrays import Array, as_choice
from ..display import short_vector
from ..errors import DesignError, TimeLimitError, warn
from ..files.table import Table
from ..form.graph import SwitchingGraph
from ..form.standard import Form, centred_near, why_it_cannot_last
from ..geometry.body import HULL_DIMENSIONS
from ..geometry.simplify import Simplifier
from ..model.system import PerMode, form_of, plant_of
from ..online.design import Design, Sensing
from ..online.store import QPStore
from ..online.target import Reference
from ..online.targets import TargetBook
from ..sets.choice import Choice, stronger_sets
from ..sets.covering import missed
from ..sets.obstacles import obstacle_text
from ..sets.request import LEAST_HORIZON, Request
from ..simulation.trials import long_enough_to_stop, tried_out
from .funnel_controller import FunnelController

Chooser = Callable[[Request], Choice]
# From the form of a design to its observer.
Sensor = Callable[[Form], Sensing]

KINDS_OF_SETS = ("auto", "exact", "implicit")
_MOST_LENGTHS = 12
# A covered reference is missed noticeably by this share of the covered states' size, or of the way to a limit.
_OF_THE_COVER, _OF_THE_RANGE = 0.05, 1.5 * tolerances.TARGET_SHARE


class _Unreached(NamedTuple):
    """A covered reference that is the ``steady`` ``[z, v]`` of a mode within its limits, and the nearest target."""

    mode: int
    reference: Array
    steady: Array
    target: Array


class ReachingController(FunnelController):
    """A controller with a safe set for each mode, exact or implicit, that follows references."""

    _follows_references = True
    _advice = "other sets or a larger max_facets may reach farther"
    # Those that a subclass adds to :attr:`settings`.
    _own_settings: Mapping[str, Any] = MappingProxyType({})

    def _request(self, sets: str, contraction: float, max_facets: int | None) -> Request:
        facets = Simplifier(self._system.n_states, max_facets).chosen_facets
        kind = as_choice(sets, "sets", KINDS_OF_SETS)
        # Behind an observer, loads move the target even if there is no reference.
        form = self._form_on(self._graph_for(kind))
        return Request(form, kind, contraction, facets, self._cover, needs_targets=not self._needs_states)

    def _form_on(self, graph: SwitchingGraph) -> Form:
        return form_of(self._system, self._cover, graph)

    def _graph_for(self, kind: str) -> SwitchingGraph:
        """Implicit sets have a plan for each length of a brief stay. With too many, a mode lasts if it can."""
        graph, plant = self._graph, plant_of(self._system)
        size = plant.n_states + len(plant.history.stored)
        if kind == "exact" or (kind == "auto" and size < HULL_DIMENSIONS):
            return graph
        varied = [mode for mode in graph.brief_modes if len(graph.stays(mode)) > _MOST_LENGTHS]
        return graph.with_lasting(m for m in varied if not why_it_cannot_last(plant.models[m], plant.history))

    def _build(self, request: Request, choose: Chooser, horizon: PerMode | None, sensor: Sensor | None = None) -> None:
        horizons = None if horizon is None else self._graph.per_mode(horizon, "horizon", limits.HORIZON)

        def designed(asked: Request) -> tuple[Design, Choice]:
            choice = choose(asked)
            design = self._design_on(choice, request, horizons or (LEAST_HORIZON,) * len(self._graph.modes))
            return replace(design, sensing=sensor and sensor(design.form)), choice

        try:
            design, choice = self._reaching_its_cover(request, designed)
            self._accept(design, np.ones((1, 1)) if choice.sets.is_cut_short else choice.shares)  # one warning a cause
            if horizon is None:
                design = long_enough_to_stop(design, replace(request, form=design.form))
            self._adopt(tried_out(design, horizon is None, partial(stronger_sets, request, choice.sets)))
        except np.linalg.LinAlgError as error:
            raise DesignError(
                f"the design failed numerically ({error}); weights or limits that lie closer together may help"
            ) from error
        if not choice.sets.is_exact and self._needs_states and design.form.is_classic and choice.obstacle:
            warn(
                f"using implicit sets, whose domain is an ImplicitSet and no Polyhedron, as exact ones fail: "
                f"{choice.obstacle}. Choose with sets='implicit' or sets='exact'"
            )
        _warn_of_unused_notice(design)
        if choice.sets.is_cut_short:
            warn(
                f"the domain was still growing at the limit of {limits.FUNNEL} steps to the terminal set, so it is "
                "valid but smaller than it could be; a longer sampling time would enlarge it"
            )

    def _reaching_its_cover(
        self, request: Request, designed: Callable[[Request], tuple[Design, Choice]]
    ) -> tuple[Design, Choice]:
        """Targets keep a share of their way from the centre clear, so one near a limit needs a centre near it."""
        design, choice = designed(request)
        if (short := _unreached(design)) and (nearer := centred_near(design.form, self._cover)):
            try:
                other, second = designed(replace(request, form=nearer))
                if not _unreached(other) and not missed(other.form, second.sets.domains, self._cover):
                    return other, second
            except TimeLimitError:
                raise
            except DesignError:
                pass  # the first design stands, with a warning
        if noticeable := [each for each in short if self._is_noticeable(design.form, each)]:
            mode, reference, steady, target = noticeable[0]
            shown = design.form.plant.shown
            warn(
                f"as a reference in {self._graph.describe(mode)}, the state {short_vector(shown(reference))} of the "
                f"scenario or of cover= is not reached; the nearest steady state that the design shows safe is "
                f"{short_vector(shown(target))}. {obstacle_text(design.stated, mode, steady)}"
            )
        return design, choice

    def _is_noticeable(self, form: Form, miss: _Unreached) -> bool:
        shown, mode = form.plant.shown, form.modes[miss.mode]
        gap = np.abs(shown(miss.target - mode.centre_pair[: form.n_states] - miss.steady[: form.n_states]))
        size = np.ptp(shown(np.array([*self._cover.references, np.zeros(form.n_states)])), axis=0)
        allowed = np.minimum(_OF_THE_COVER * size, _OF_THE_RANGE * shown(mode.given_unit[: form.n_states]))
        return bool((gap > allowed)[size > 0].any())

    def _design_on(self, choice: Choice, request: Request, horizons: tuple[int, ...]) -> Design:
        sets = choice.sets
        settings: dict[str, Any] = {"horizon": horizons, "sets": sets.kind}
        if self._needs_states and not request.disturbances:
            settings["contraction"] = sets.contraction if sets.contraction < 1 else request.contraction
        settings["max_facets"] = request.max_facets
        settings |= self._own_settings
        # Scripts for plants of the paper's kind expect polyhedra in up to four dimensions.
        is_small = self._needs_states and sets.form.is_classic and sets.form.size <= HULL_DIMENSIONS
        is_endless = sets.has_joined_domain and sets.joins_without_bound
        shown = request.kind == "auto" and not sets.is_exact and is_small and not choice.obstacle and not is_endless
        record = tuple(choice.record)
        design = Design.on(
            sets, settings, horizons, cover=self._cover, shown_explicitly=shown, tracks=True, record=record
        )
        return replace(design, graph=self._graph)

    @property
    def sets(self) -> str:
        """The kind of sets in use: "exact" or "implicit"."""
        return self._design.sets.kind

    @property
    def arrival(self) -> tuple[int, ...]:
        """For each mode, the step after a switch by which the plan reaches the terminal set, or a brief mode ends."""
        design = self._design
        return tuple(
            most or own.arrival for most, own in zip(design.form.graph.longest, design.sets.funnels, strict=True)
        )

    @property
    def candidates(self) -> Table:
        """The sets and horizons that the design tried, and why it took its own. Older saved designs list none."""
        heading = ("candidate", "reach", "extra variables", "verdict")
        return Table(
            [heading, *self._design.record],
            "Candidates: the smallest QP wins among those that reach about as far",
            "The extra variables are those that the sets add to the QP. Trial runs are the design's own simulations.",
        )


def _unreached(design: Design) -> list[_Unreached]:
    targets, found = TargetBook(QPStore(design)), []
    for mode, reference in product(design.form.graph.lasting_modes, design.cover.references):
        steady = targets.search(mode, False).steady_state_at(reference)
        if steady is not None and (target := targets.nearest(mode, Reference(reference))).limited:
            found.append(_Unreached(mode, reference, steady, target.x))
    return found


def _warn_of_unused_notice(design: Design) -> None:
    """Where the modes have the same limits on the state, a notice does little for the targets."""
    first, *others = (np.array(model.X.bounding_box()) for model in design.stated.plant.models)
    if design.used_notice < design.graph.notice and not all(np.array_equal(first, box) for box in others):
        warn(
            f"the design's implicit sets count on {design.used_notice} of the {design.graph.notice} steps of notice, "
            "so its safe starts and targets may be fewer than the notice allows. They can use less than the dwell "
            "time, so give the longest dwell times that you can promise, or try sets='exact'"
        )
