"""Progress of long computations, and a limit on their time."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Self

from .arrays import as_positive
from .errors import TimeLimitError

_QUIET_SECONDS = 1.0
_deadline: ContextVar[tuple[float, float] | None] = ContextVar("deadline", default=None)


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Limit the time of the designs and set computations in a ``with`` block.

    The clock is read between set operations, so the error can come one operation late.

    Parameters
    ----------
    seconds : float
        The time allowed.

    Returns
    -------
    context manager
        To be used in a ``with`` statement.

    Raises
    ------
    TimeLimitError
        From a computation that is still running after that time.

    Examples
    --------
    >>> from switchmpc import MaximalDomainMPC, time_limit
    >>> from switchmpc_demos.plants import two_mode
    >>> with time_limit(600):
    ...     mpc = MaximalDomainMPC(two_mode())
    """
    deadline = (time.monotonic() + as_positive(seconds, "the time limit"), seconds)
    token = _deadline.set(min(deadline, _deadline.get() or deadline))
    try:
        yield
    finally:
        _deadline.reset(token)


def check_time() -> None:
    deadline = _deadline.get()
    if deadline is not None and time.monotonic() > deadline[0]:
        raise TimeLimitError(f"the computation had not finished within its time limit of {deadline[1]:g} s")


def seconds_left() -> float:
    deadline = _deadline.get()
    return float("inf") if deadline is None else max(deadline[0] - time.monotonic(), 0.0)


class Progress:
    """A counter that appears on a terminal once the work has taken a second, and nowhere else."""

    def __init__(self, title: str, unit: str = "round", total: int | None = None) -> None:
        self._options = {"desc": title, "unit": f" {unit}", "total": total, "leave": False}
        self._start = time.monotonic()
        self._count = 0
        self._bar: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def tick(self, note: str = "") -> None:
        check_time()
        self._count += 1
        if self._bar is not None:
            self._bar.set_postfix_str(note, refresh=False)
            self._bar.update()
        elif time.monotonic() - self._start >= _QUIET_SECONDS and sys.stderr and sys.stderr.isatty():
            from tqdm import tqdm

            self._bar = tqdm(initial=self._count, **self._options)
