"""What the two controllers with the largest domains share."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .. import limits
from ..arrays import Array, as_choice
from ..display import short_vector
from ..errors import DesignError, TimeLimitError, warn
from ..files.table import Table
from ..form.standard import centred_near
from ..geometry.body import HULL_DIMENSIONS
from ..geometry.simplify import Simplifier
from ..model.system import PerMode
from ..online.design import Design
from ..online.problems import Problems
from ..online.targets import Reference, TargetBook
from ..sets.choice import Choice, Request, stronger_sets
from ..sets.covering import covered_targets, missed
from ..sets.implicit import USUAL_HORIZON
from ..simulation.trials import tried_out
from .funnel_controller import FunnelController

Chooser = Callable[[Request], Choice]
Finisher = Callable[[Design], Design]

KINDS_OF_SETS = ("auto", "exact", "implicit")
# A covered state is missed noticeably by this share of the covered states' size.
_NOTICEABLE = 0.05


class ReachingController(FunnelController):
    """A controller with a safe set for each mode, exact or implicit, that follows references."""

    _follows_references = True
    _advice = "other sets or a larger max_facets may reach farther"

    def _request(self, sets: str, contraction: float, max_facets: int | None) -> Request:
        facets = Simplifier(self._system.n_states, max_facets).chosen_facets
        kind = as_choice(sets, "sets", KINDS_OF_SETS)
        # Behind an observer, loads move the target even if there is no reference.
        return Request(self._form(), kind, contraction, facets, self._cover, needs_targets=not self._needs_states)

    def _build(
        self, request: Request, choose: Chooser, horizon: PerMode | None, finish: Finisher = lambda each: each
    ) -> None:
        horizons = self._rules.per_mode(USUAL_HORIZON if horizon is None else horizon, "horizon", limits.HORIZON)

        def designed(asked: Request) -> tuple[Design, Choice]:
            choice = choose(asked)
            return finish(self._design_on(choice, request, horizons)), choice

        try:
            design, choice = self._reaching_its_cover(request, designed)
            self._accept(design, np.ones((1, 1)) if choice.sets.is_cut_short else choice.shares)  # one warning a cause
            self._adopt(tried_out(design, horizon is None, partial(stronger_sets, request, choice.sets)))
        except np.linalg.LinAlgError as error:
            raise DesignError(
                f"the design failed numerically ({error}); weights or limits that lie closer together may help"
            ) from error
        if choice.sets.cores is not None and self._needs_states and design.form.is_classic and choice.obstacle:
            warn(
                f"using implicit sets, whose domain is an ImplicitSet and no Polyhedron, as exact ones fail: "
                f"{choice.obstacle}. Choose with sets='implicit' or sets='exact'"
            )
        if choice.sets.is_cut_short:
            warn(
                f"the domain was still growing at the limit of {limits.FUNNEL} steps to the terminal set, so it is "
                "valid but short of the limit; a longer sampling time would cover more"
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
        shown = design.form.plant.shown
        size = np.ptp(shown(np.array([*self._cover.references, np.zeros(design.form.n_states)])), axis=0)
        for mode, x, target in short:
            if (np.abs(shown(target - x)) > _NOTICEABLE * size)[size > 0].any():
                warn(
                    f"as a reference in {self._rules.describe(mode)}, the covered state {short_vector(shown(x))} is "
                    f"not reached; the nearest target that the design shows safe is {short_vector(shown(target))}"
                )
                break
        return design, choice

    def _design_on(self, choice: Choice, request: Request, horizons: tuple[int, ...]) -> Design:
        sets = choice.sets
        settings: dict[str, Any] = {"horizon": horizons, "sets": sets.kind}
        if not request.disturbances:
            settings["contraction"] = sets.contraction if sets.contraction < 1 else request.contraction
        settings["max_facets"] = request.max_facets
        # Scripts for plants of the paper's kind expect polyhedra in up to four dimensions.
        small = self._needs_states and sets.form.is_classic and sets.form.size <= HULL_DIMENSIONS
        endless = sets.joined and request.disturbances
        shown = request.kind == "auto" and sets.cores is not None and small and not choice.obstacle and not endless
        more = {"cover": self._cover, "shown_explicitly": shown, "tracks": True, "record": tuple(choice.record)}
        return Design.on(sets, settings, horizons, **more)

    @property
    def sets(self) -> str:
        """The kind of sets in use: "exact" or "implicit"."""
        return "exact" if self._design.cores is None else "implicit"

    @property
    def arrival(self) -> tuple[int, ...]:
        """For each mode, the step after a switch by which the plan reaches the terminal set."""
        return tuple(funnel.arrival for funnel in self._design.later)

    @property
    def candidates(self) -> Table:
        """The sets and horizons that the design tried, and why it took its own. Older saved designs list none."""
        heading = ("candidate", "reach", "extra variables", "verdict")
        return Table(
            [heading, *self._design.record], "Candidates: the smallest QP wins among those that reach about as far"
        )


def _unreached(design: Design) -> list[tuple[int, Array, Array]]:
    """The covered steady states inside the limits whose target falls short, each with its mode and that target."""
    targets = TargetBook(design, Problems(design).steady_states)
    covered = covered_targets(design.form, design.cover)
    found = ((mode, x, targets.nearest(mode, Reference(x))) for mode, x, _ in covered)
    return [(mode, x, target.x) for mode, x, target in found if target.limited]
