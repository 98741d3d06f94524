"""Funnels against a disturbance, and how large a disturbance they can take."""

from collections.abc import Callable
from dataclasses import replace
from math import floor, log10

from .. import tolerances
from ..errors import ComplexityError, DesignError, DisturbanceTooLargeError, TimeLimitError
from ..progress import Progress
from .choice import Choice, chosen_sets
from .request import Request

_PRECISION = 1.02


def robust_sets(request: Request) -> Choice:
    def design(multiple: float) -> Choice:
        scaled = [W.scaled(multiple) for W in request.disturbances]
        return chosen_sets(replace(request, disturbances=scaled, any_will_do=True))

    try:
        return chosen_sets(request)
    except (TimeLimitError, ComplexityError):
        raise
    except DesignError as error:
        raise too_large(
            design,
            error,
            "W is too large: the largest multiple of it that works is {:g}, found to within 2%. Linear feedback must "
            "hold the disturbed state inside the safe sets, so other weights Q and R may allow more",
        ) from error


def too_large(design: Callable[[float], object], cause: DesignError, message: str) -> DesignError:
    """The refusal of a disturbance, with the largest multiple of it for which ``design`` succeeds."""

    def works(multiple: float) -> bool:
        try:
            design(multiple)
        except TimeLimitError:
            raise
        except DesignError:
            return False
        return True

    with Progress("largest disturbance", "design") as progress:
        low, high = 0.25, 1.0
        while not works(low):
            if high == 1:
                design(0.0)  # if this fails too, the disturbance is not the cause
            if low < tolerances.FLAT:
                raise cause
            low, high = _three_digits(low / 4), low
            progress.tick()
        while high > _PRECISION * low and (middle := _three_digits((low * high) ** 0.5)) > low:
            low, high = (middle, high) if works(middle) else (low, middle)
            progress.tick(f"between {low:g} and {high:g}")
    refusal = DisturbanceTooLargeError(message.format(low))
    refusal.largest_multiple = low
    return refusal


def _three_digits(value: float) -> float:
    """Round, so that the multiple which the message prints is the one that was tried."""
    return round(value, 2 - floor(log10(value)))
