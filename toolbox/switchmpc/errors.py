"""The exceptions and the warning of the toolbox."""

from __future__ import annotations

import inspect
import warnings
from types import FrameType
from typing import Any

import numpy as np


class SwitchMPCError(Exception):
    """The base of every error that the toolbox raises.

    Attributes
    ----------
    step, state, mode
        Where an error from ``step`` or ``simulate`` arose. Elsewhere they are None.
    run : Run or None
        For an error from ``simulate``, the run up to there.
    """

    step: int | None = None
    state: np.ndarray | None = None
    mode: int | None = None
    run: Any = None

    @property
    def headline(self) -> str:
        """The message without the advice that follows it, for a table."""
        return str(self).partition(";")[0]


class ModelError(SwitchMPCError, ValueError):
    """A plant, a setting, an argument or a file is not valid."""

    # Of an error in a mode: the message without the mode's name, so that a file's reader can name it better.
    _fault = ""


class MissingFileError(ModelError, FileNotFoundError):
    """A file to read does not exist."""


class DesignError(SwitchMPCError):
    """The sets do not exist, or cannot be computed within the stated limits."""


class InfeasibleError(SwitchMPCError):
    """No input sequence meets the constraints from this state."""


class DwellTimeError(SwitchMPCError):
    """A switch came too early, or led to a mode that may not follow."""


class SolverError(SwitchMPCError):
    """A solver failed on a problem that has a solution."""


class TimeLimitError(DesignError):
    """A computation outran :func:`time_limit`."""


class DisturbanceTooLargeError(DesignError):
    """No robust design exists for ``W``. ``largest_multiple`` times ``W`` has one."""

    largest_multiple: float = 0.0


class ComplexityError(DesignError):
    """A set has too many facets or vertices."""


class OutOfWorkError(ComplexityError):
    """A computation of sets has used up the work that it was allowed."""


class CollapseError(DesignError):
    """An iteration shrinks a set to nothing, so no safe set was found at these dwell times."""


class NotConvergedError(DesignError):
    """An iteration has run out of rounds before its set was proved valid."""


class DesignWarning(UserWarning):
    """A result exists, but with a caveat."""


def warn(message: str) -> None:
    """Warn at the user's own line."""
    level = 1
    frame: FrameType | None = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "switchmpc":
        level, frame = level + 1, frame.f_back
    warnings.warn(message, DesignWarning, stacklevel=level)


def in_mode(error: ModelError, who: str) -> ModelError:
    named = ModelError(f"{who}: {error}")
    named._fault = str(error)  # noqa: SLF001
    return named


def without_mode(error: ModelError) -> str:
    return error._fault or str(error)  # noqa: SLF001
