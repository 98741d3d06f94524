"""What the two controllers with the largest domains share."""

from typing import Any

import numpy as np

from .. import limits
from ..errors import warn
from ..geometry.body import HULL_DIMENSIONS
from ..model.system import PerMode
from ..online.design import Design
from ..sets.choice import Choice
from ..simulation.trials import USUAL_HORIZON
from .funnel_controller import FunnelController

KINDS_OF_SETS = ("auto", "exact", "implicit")


class ReachingController(FunnelController):
    """A controller with a safe set for each mode, exact or implicit, that follows references."""

    _follows_references = True
    _advice = "other sets or a larger max_facets may reach farther"

    def _horizons(self, horizon: PerMode | None) -> tuple[int, ...]:
        return self._rules.per_mode(USUAL_HORIZON if horizon is None else horizon, "horizon", limits.HORIZON)

    def _first_design(self, choice: Choice, asked: str, settings: dict[str, Any]) -> Design:
        sets = choice.sets
        # Scripts for plants of the paper's kind expect polyhedra in up to four dimensions.
        small = sets.form.is_classic and sets.form.size <= HULL_DIMENSIONS
        endless = sets.joined and sets.funnels[0].disturbance is not None
        shown = asked == "auto" and sets.cores is not None and small and not choice.obstacle and not endless
        return Design.on(sets, settings, settings["horizon"], cover=self._cover, shown_explicitly=shown, tracks=True)

    def _take(self, design: Design, choice: Choice) -> None:
        sets = choice.sets
        is_cut_short = sets.cores is None and any(each.arrival - each.entry >= limits.FUNNEL for each in sets.funnels)
        self._accept(design, np.ones((1, 1)) if is_cut_short else choice.shares)  # one warning for one cause
        if sets.cores is not None and sets.form.is_classic and choice.obstacle:
            warn(
                f"using implicit sets, whose domain is an ImplicitSet and no Polyhedron, as exact ones fail: "
                f"{choice.obstacle}. Choose with sets='implicit' or sets='exact'"
            )
        if is_cut_short:
            warn(
                f"the domain was still growing at the limit of {limits.FUNNEL} steps to the terminal set, so it is "
                "valid but short of the limit; a longer sampling time would cover more"
            )

    @property
    def sets(self) -> str:
        """The kind of sets in use: "exact" or "implicit"."""
        return "exact" if self._design.cores is None else "implicit"

    @property
    def arrival(self) -> tuple[int, ...]:
        """For each mode, the step after a switch by which the plan reaches the terminal set."""
        return tuple(funnel.arrival for funnel in self._design.later)
