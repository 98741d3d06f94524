"""What a design asks of its sets."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import ceil

from .. import limits, tolerances
from ..form.motion import steps_to_stop
from ..form.plant import Cover
from ..form.standard import Form
from .budget import Budget
from .disturbance import Disturbance

USUAL_CONTRACTION = 0.999
LEAST_HORIZON = 5
# The best way to stop is gentler than the quickest one, and takes about this much longer.
_UNHURRIED = 1.4


@dataclass(frozen=True)
class Request:
    """With ``any_will_do``, the first sets that exist are taken.

    With ``needs_targets``, a wide domain is not enough: targets have to reach far, and not only to ``cover``.
    """

    form: Form
    kind: str = "auto"
    contraction: float = USUAL_CONTRACTION
    max_facets: int | None = None
    cover: Cover = field(default_factory=Cover)
    disturbances: Sequence[Disturbance] = ()
    gap: float = tolerances.FUNNEL_GAP
    any_will_do: bool = False
    needs_targets: bool = False
    budget: Budget = field(default_factory=Budget)

    @cached_property
    def stopping_steps(self) -> int:
        if self.any_will_do:
            return LEAST_HORIZON
        return steps_to_stop(self.form, int(LEAST_HORIZON / _UNHURRIED), limits.HORIZON // 2)

    @property
    def horizon(self) -> int:
        """The default one: long enough to stop, as far as the moves of such a plan fit the target's size."""
        fitting = self.budget.size.variables // self.form.n_inputs - 3
        return max(min(ceil(_UNHURRIED * self.stopping_steps), fitting), LEAST_HORIZON)
