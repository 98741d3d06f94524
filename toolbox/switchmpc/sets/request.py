"""What a design asks of its sets."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

from .. import limits, tolerances
from ..form.motion import Stop, longest_stop
from ..form.plant import Cover
from ..form.standard import Form
from .budget import Budget
from .disturbance import Disturbance

USUAL_CONTRACTION = 0.999
LEAST_HORIZON = 5
# The best way to stop is gentler than the quickest one, and takes up to this many times as long.
_UNHURRIED = 2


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
    # Whether the ranges of the model's error were narrowed, which only its bound gains from.
    is_narrowed: bool = False
    budget: Budget = field(default_factory=Budget)

    @property
    def has_corner_models(self) -> bool:
        """Whether exact sets would have to serve several models with one input."""
        pairs = zip(self.form.modes, self.disturbances, strict=False)
        return any(W.for_exact_sets.wrong_steps(mode) for mode, W in pairs)

    @cached_property
    def stop(self) -> Stop:
        least = LEAST_HORIZON // _UNHURRIED
        return (
            Stop(least)
            if self.any_will_do
            else longest_stop(self.form, least, min(2 * self._fitting_horizon, limits.HORIZON // 2))
        )

    @property
    def stopping_horizon(self) -> int:
        """One that is long enough to stop, as far as the target's size allows."""
        return min(_UNHURRIED * self.stop.steps, self._fitting_horizon)

    @property
    def _fitting_horizon(self) -> int:
        """The longest whose moves fit the target's size, beside those of the artificial reference."""
        return max(self.budget.size.variables // self.form.n_inputs - 3, LEAST_HORIZON)
