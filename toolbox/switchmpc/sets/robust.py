"""Funnels against a disturbance, and how large a disturbance they can take."""

from dataclasses import replace
from math import floor, log10

from .. import tolerances
from ..errors import ComplexityError, DesignError, DisturbanceTooLargeError, TimeLimitError
from ..progress import Progress
from .choice import Choice, Request, chosen_sets

_PRECISION = 1.02


def robust_sets(request: Request) -> Choice:
    def design(multiple: float) -> Choice:
        return chosen_sets(
            replace(request, disturbances=[W.scaled(multiple) for W in request.disturbances], any_will_do=True)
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
        return chosen_sets(request)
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
