"""Timing of designs and steps."""

from collections.abc import Callable, Iterable, Sequence
from time import perf_counter
from typing import TypeVar

import numpy as np

from switchmpc import Controller

Result = TypeVar("Result")


def timed(work: Callable[[], Result]) -> tuple[Result, float]:
    start = perf_counter()
    result = work()
    return result, perf_counter() - start


def step_seconds(controller: Controller, runs: Iterable[tuple[np.ndarray, Sequence[int]]]) -> list[float]:
    """The time of each call of ``step`` in the closed loops from these starts under these signals."""
    controller.prepare()
    modes, seconds = controller.system.modes, []
    for x, signal in runs:
        controller.reset()
        for mode in signal:
            start = perf_counter()
            u = controller.step(x, mode)
            seconds.append(perf_counter() - start)
            x = modes[mode].A @ x + modes[mode].B @ u
    return seconds
