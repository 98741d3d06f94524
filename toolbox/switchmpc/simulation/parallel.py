"""Independent tasks, here or on any executor."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any, TypeVar

from ..errors import ModelError
from ..progress import Progress

Result = TypeVar("Result")


def run_all(
    title: str, function: Callable[..., Result], tasks: Sequence[tuple[Any, ...]], executor: Executor | None
) -> list[Result]:
    """The results come in the order of the tasks, wherever they ran."""
    if executor is not None and not isinstance(executor, Executor):
        raise ModelError(
            f"executor must be a concurrent.futures.Executor; got {type(executor).__name__}. "
            "For Dask, pass client.get_executor()"
        )
    futures = [] if executor is None else [executor.submit(function, *task) for task in tasks]
    results = []
    try:
        with Progress(title, "task", len(tasks)) as progress:
            for index, task in enumerate(tasks):
                results.append(futures[index].result() if futures else function(*task))
                progress.tick()
    finally:
        for future in futures[len(results) :]:
            future.cancel()
    return results
