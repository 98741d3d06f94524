"""The refusal of a disturbance or an error that is too large: how much of it works, and what costs most."""

from collections.abc import Callable
from dataclasses import replace
from math import ceil, floor, log10

import numpy as np

from .. import tolerances
from ..errors import DesignError, DisturbanceTooLargeError, SwitchMPCError, TimeLimitError
from ..form.error_bound import named_parts
from ..form.standard import Form
from ..progress import Progress
from .budget import Budget
from .disturbance import Disturbance, Zonotopes
from .request import Request
from .strain import Strain

_PRECISION = 1.02
# Sets of linear feedback get this many times less work than in a design.
_HURRY = 3
# The search for the largest multiple ends once it has spent this much. Besides its sets, a try costs so much times
# the square of the states.
_WORK_OF_A_SEARCH, _WORK_OF_A_TRY = 4e9, 6e7
# With no success after this much work, times the square of the states, it gives up.
_LONGEST_SEARCH = 1.5e9
# A try may take this many times the work of the dearest one that succeeded, and this much more.
_PATIENCE, _LEAST_PATIENCE = 4.0, 6e8


def too_large(
    design: Callable[[float, Budget], object],
    request: Request,
    cause: SwitchMPCError,
    opening: str,
    advice: str,
    strain: float,
) -> DesignError:
    """Return the refusal, with the largest multiple for which ``design`` succeeds. ``strain`` gives a first guess."""
    search, states = _Search(design, request), request.form.size
    with Progress("largest disturbance", "design") as progress:
        low, high = _three_digits(0.5 / max(strain, 1.0)), 1.0
        while not search.works(low):
            if high == 1:
                design(0.0, Budget())  # if this fails too, the disturbance is not the cause
            if low < tolerances.FLAT or search.spent > _LONGEST_SEARCH * states**2:
                raise cause
            low, high = _three_digits(low / 3), low
            progress.tick()
        # The guess is more often near than far, so the first steps up are short.
        while high > _PRECISION * low and (middle := _three_digits(min((low * high) ** 0.5, 2 * low))) > low:
            if search.spent > _WORK_OF_A_SEARCH and high <= 2 * low:
                break
            low, high = (middle, high) if search.works(middle) else (low, middle)
            progress.tick(f"between {low:g} and {high:g}")
    within = max(ceil(100 * (high / low - 1)), round(100 * (_PRECISION - 1)))
    refusal = DisturbanceTooLargeError(f"{opening} {low:g}, found to within {within}%. {advice}")
    refusal.largest_multiple = low
    return refusal


class _Search:
    def __init__(self, design: Callable[[float, Budget], object], request: Request) -> None:
        self._design, self._states, self._budget = design, request.form.size, request.budget
        self._dearest_success: float | None = None
        self.spent = 0.0

    def works(self, multiple: float) -> bool:
        budget, dearest = replace(self._budget, spent=0.0, wasted=0.0), self._dearest_success
        budget.for_a_gain /= _HURRY
        try:
            with budget.allowing(np.inf if dearest is None else _PATIENCE * dearest + _LEAST_PATIENCE):
                self._design(multiple, budget)
        except TimeLimitError:
            raise
        except DesignError:
            return False
        finally:
            self.spent += budget.spent + _WORK_OF_A_TRY * self._states**2
        self._dearest_success = max(dearest or 0.0, budget.spent)
        return True


def cause_text(form: Form, strain: Strain, other: Disturbance, name: str, with_loads: bool = False) -> str:
    """Name the limit that is strained most, and the part of the disturbance that does the most to it.

    ``other`` is what disturbs the plant besides the model's error, and ``name`` what the user calls that.
    """
    limit = f"{strain.limit_name(form)} in {form.graph.describe(strain.mode)}"
    parts: dict[str, Disturbance] = {
        cause: Zonotopes(part) for cause, part in named_parts(form.plant, strain.mode, with_loads).items()
    }
    if not parts:
        return (
            f"It strains {limit} most. Feedback must hold the disturbed state, so other weights Q and R may allow more"
        )
    shares = strain.shares_of(parts | {name: other})
    worst = max(shares, key=shares.__getitem__)
    return f"The error strains {limit} most, and {shares[worst] / sum(shares.values()):.0%} of that comes from {worst}"


def _three_digits(value: float) -> float:
    """Round, so that the multiple which the message prints is the one that was tried."""
    return round(value, 2 - floor(log10(value)))
