"""Funnels against a disturbance, and how large a disturbance they can take."""

from math import floor, log10

from .. import tolerances
from ..arrays import Array
from ..errors import ComplexityError, DesignError, DisturbanceTooLargeError, TimeLimitError
from ..geometry.simplify import Simplifier
from ..model.system import SwitchedSystem
from ..progress import Progress
from .funnel import Funnel, lqr_terminal
from .maximal import maximal_funnels

_PRECISION = 1.02


def robust_funnels(system: SwitchedSystem, pushes: list[Array], max_facets: int | None) -> tuple[list[Funnel], float]:
    """Return the funnels, and how much their sets were simplified."""

    def design(multiple: float) -> tuple[list[Funnel], float]:
        scaled = [multiple * push for push in pushes]
        for mode, push in zip(system.modes, scaled, strict=True):
            lqr_terminal(mode, mode._X, push)  # a quick test that the rest depends on
        simplify = Simplifier(system.n_states, max_facets)
        return maximal_funnels(system, 1.0, simplify, scaled), simplify.error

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
        f"W is too large: the largest multiple of it that works is {low:g}, found to within 2%. The modes' LQR "
        "loops must hold the disturbed state inside the safe sets, so other weights Q and R may allow more"
    )
    refusal.largest_multiple = low
    raise refusal from cause


def _three_digits(value: float) -> float:
    """Round, so that the multiple which the message prints is the one that was tried."""
    return round(value, 2 - floor(log10(value)))
