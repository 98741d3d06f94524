"""Funnels against a disturbance, and how large a disturbance they can take."""

from collections.abc import Sequence
from math import floor, log10

from .. import tolerances
from ..errors import ComplexityError, DesignError, DisturbanceTooLargeError, TimeLimitError
from ..form.plant import Cover
from ..form.standard import Form
from ..progress import Progress
from .choice import Choice, chosen_sets
from .disturbance import Disturbance

_PRECISION = 1.02


def robust_sets(
    form: Form, kind: str, disturbances: Sequence[Disturbance], max_facets: int | None, cover: Cover
) -> Choice:
    def design(multiple: float) -> Choice:
        return chosen_sets(
            form, kind, 1.0, max_facets, cover, [disturbance.scaled(multiple) for disturbance in disturbances]
        )

    def works(multiple: float) -> bool:
        try:
            design(multiple)
        except TimeLimitError:
            raise
        except DesignError:
            return False
        return True

    try:
        return design(1.0)
    except (TimeLimitError, ComplexityError):
        raise
    except DesignError as error:
        cause = error
    with Progress("largest disturbance", "design") as progress:
        low, high = 0.25, 1.0
        while not works(low):
            if high == 1:
                design(0.0)  # if this fails too, the disturbance is not the cause
            if low < tolerances.FLAT:
                raise cause
            low, high = _three_digits(low / 4), low
            progress.tick()
        while high > _PRECISION * low:
            middle = _three_digits((low * high) ** 0.5)
            if middle <= low:
                break
            low, high = (middle, high) if works(middle) else (low, middle)
            progress.tick(f"between {low:g} and {high:g}")
    refusal = DisturbanceTooLargeError(
        f"W is too large: the largest multiple of it that works is {low:g}, found to within 2%. Linear "
        "feedback must hold the disturbed state inside the safe sets, so other weights Q and R may allow more"
    )
    refusal.largest_multiple = low
    raise refusal from cause


def _three_digits(value: float) -> float:
    """Round, so that the multiple which the message prints is the one that was tried."""
    return round(value, 2 - floor(log10(value)))
