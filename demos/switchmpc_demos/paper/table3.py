"""Table 3: offline and online time of four methods on three plants, on this machine."""

from collections.abc import Callable
from functools import cache, partial
from statistics import mean
from typing import NamedTuple

from switchmpc import (
    Controller,
    MinMaxMPC,
    StageDwellMPC,
    SwitchedSystem,
    SwitchingSignal,
    SwitchRCIMPC,
    Table,
    TimeLimitError,
    VariableHorizonMPC,
    time_limit,
)

from ..plants import PAPER_PLANTS
from ..studio import Studio
from ..timing import step_seconds, timed
from . import printed
from .designs import common

METHODS: dict[str, Callable[[SwitchedSystem], Controller]] = {
    "proposed": partial(VariableHorizonMPC, n_min=5, n_max=7),
    "min-max (Ong)": MinMaxMPC,
    "stage dwell (Zhang)": StageDwellMPC,
    "switch-RCI (Danielson)": SwitchRCIMPC,
}


class Times(NamedTuple):
    """Mean seconds, or None if the design outran the time limit."""

    offline: float | None
    online: float | None


@cache
def measure(plant: str, repeats: int, seconds: float, solver: str | None) -> list[Times]:
    built: dict[str, Controller] = {}
    offline: dict[str, float] = {}
    for name, build in METHODS.items():
        times = []
        try:
            for _ in range(repeats):
                system = PAPER_PLANTS[plant]()  # a new one, as a plant remembers some of its sets
                with time_limit(seconds):
                    controller, spent = timed(partial(build, system))
                times.append(spent)
        except TimeLimitError:
            continue
        built[name], offline[name] = controller, mean(times)
        if not isinstance(controller, MinMaxMPC):
            controller.solver = solver
    online = {}
    if built:
        strictest = built.get("stage dwell (Zhang)", system)
        starts = common([each.domain(0) for each in built.values()]).sample(3 * repeats, seed=1)
        runs = [(x, SwitchingSignal.random(strictest, 20, seed, start=0)) for seed, x in enumerate(starts)]
        online = {name: mean(step_seconds(each, runs)) for name, each in built.items()}
    return [Times(offline.get(name), online.get(name)) for name in METHODS]


def shown(seconds: float | None, missing: str) -> str:
    return missing if seconds is None else f"{seconds:.3g}"


def main(studio: Studio) -> None:
    rows: list[list[object]] = [["plant", "method", "offline [s]", "online [s]", "printed offline", "printed online"]]
    for plant in PAPER_PLANTS:
        ours = measure(plant, studio.repeats, studio.time_limit, studio.solver)
        for name, (offline, online), paper in zip(METHODS, ours, printed.TIMES[plant], strict=True):
            mine = shown(offline, f"NC ({studio.time_limit:g} s)"), shown(online, "N/A")
            rows.append([plant, name, *mine, paper[0] or "NC (500 s)", paper[1] or "N/A"])
    note = (
        f"Offline: the mean design, of {studio.repeats}. Online: the mean step of {3 * studio.repeats} runs "
        "of 20 steps, from shared starts and signals. The baselines are reconstructions with horizon 5. "
        "NC: not converged in time."
    )
    studio.table("table3", Table(rows, "Table 3: computation times", note))
