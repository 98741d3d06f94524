"""One design for each combination of parameters."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from itertools import product
from typing import Any, NamedTuple

from ..controllers.base import Controller
from ..errors import ModelError, SwitchMPCError
from ..simulation.parallel import run_all


class SweepPoint(NamedTuple):
    """The ``parameters`` of one design, with its ``controller`` and measured ``value``, or its ``error``."""

    parameters: dict[str, Any]
    controller: Controller | None
    value: Any
    error: SwitchMPCError | None


def sweep(
    build: Callable[..., Controller],
    grid: Mapping[str, Iterable[Any]],
    measure: Callable[[Controller], Any] | None = None,
    *,
    executor: Executor | None = None,
) -> list[SweepPoint]:
    """Call ``build(**parameters)`` for each combination in ``grid``, the last key varying fastest.

    ``measure`` is applied to each controller where it was built. A design that fails gives a point with
    its error, and the sweep goes on. For a process pool, both functions must be importable.

    Examples
    --------
    >>> from functools import partial
    >>> from switchmpc import VariableHorizonMPC
    >>> from switchmpc_demos.plants import two_mode
    >>> points = sweep(partial(VariableHorizonMPC, two_mode(), 5), {"n_max": [7, 8]})
    >>> [point.error is None for point in points]
    [True, False]
    """
    if not isinstance(grid, Mapping) or any(
        isinstance(values, str) or not isinstance(values, Iterable) for values in grid.values()
    ):
        raise ModelError("the grid must map each parameter's name to a list of values")
    tasks = [(build, dict(zip(grid, values, strict=True)), measure) for values in product(*grid.values())]
    return run_all("sweep", _one_point, tasks, executor)


def _one_point(
    build: Callable[..., Controller], parameters: dict[str, Any], measure: Callable[[Controller], Any] | None
) -> SweepPoint:
    controller = None
    try:
        controller = build(**parameters)
        return SweepPoint(parameters, controller, None if measure is None else measure(controller), None)
    except SwitchMPCError as error:
        return SweepPoint(parameters, controller, None, error)
