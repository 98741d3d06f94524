"""Measurements in a process of their own, which can be stopped and whose memory can be read."""

import multiprocessing
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any


def isolated(work: Callable[..., Any], *arguments: Any, cap: float) -> tuple[Any, float | None]:
    """Return the result and the peak memory in MB. The result is None if ``cap`` seconds did not suffice."""
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_child, args=(sender, work, arguments))
    process.start()
    sender.close()
    try:
        receiver.recv()  # the clock starts once the imports are done
        return receiver.recv() if receiver.poll(cap) else (None, None)
    except EOFError:
        raise ChildProcessError(f"the benchmark {work.__name__}{arguments} ended without a result") from None
    finally:
        process.kill()
        process.join()


def _child(sender: Any, work: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
    sender.send("ready")
    result = work(*arguments)
    sender.send((result, _peak_megabytes()))


def _peak_megabytes() -> float | None:
    if sys.platform == "linux":
        # getrusage would count what the parent held before this process began.
        return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1e3
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return None
