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
    """One design of a :func:`sweep`.

    Attributes
    ----------
    parameters : dict
        The values that it was built with.
    controller : Controller or None
        The design, unless building it failed.
    value : object
        What ``measure`` returned for it, or None.
    error : SwitchMPCError or None
        Why it failed, if it did.
    """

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
    """Build one design for each combination of some parameters. A design that fails does not end the sweep.

    Parameters
    ----------
    build : callable
        It is called as ``build(**parameters)``, and returns a controller.
    grid : dict
        A list of values for each parameter. The last key varies fastest.
    measure : callable, optional
        It is applied to each controller, in the process that built it.
    executor : concurrent.futures.Executor, optional
        Where to run. For a pool of processes, both functions must be importable.

    Returns
    -------
    list of SweepPoint
        A result for each combination, in order.

    Raises
    ------
    ModelError
        If the grid does not map names to lists.

    Examples
    --------
    >>> from switchmpc import VariableHorizonMPC, sweep
    >>> from switchmpc_demos.plants import two_mode
    >>> from functools import partial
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
