"""The kinds of table that the paper repeats."""

from functools import cache

from switchmpc import Schedule, ShortHorizonMPC, Table, VariableHorizonMPC

from ..plants import two_mode
from . import printed
from .designs import stage_dwell


@cache
def schedule(table: int) -> Schedule:
    """The dwell times are the least that allow each table's horizons."""
    if table == 1:
        return VariableHorizonMPC(two_mode((3, 3)), n_min=2, n_max=5).schedule(0)
    if table == 4:
        return ShortHorizonMPC(two_mode((3, 3)), n_min=2, n_max=5, n_star=7, n_star_min=4).schedule(0)
    return ShortHorizonMPC(two_mode((5, 5)), n_min=2, n_max=4, n_star=8, n_star_min=3).schedule(0)


def schedule_table(table: int, settings: str) -> Table:
    note = "X is the state limit, Theta the contracted switching set, T the terminal set, and R a predecessor set."
    return Table(schedule(table).rows, f"Table {table}: horizons and state constraints for {settings}", note)


def dwell_table(table: int, plant: str) -> Table:
    ours, strict, paper = stage_dwell(plant), stage_dwell(plant, shortcut=False), printed.STAGE_DWELL[plant]
    stages = max(len(ours.stage_dwell), len(paper))
    rows: list[list[object]] = [["stage", "printed", "ours", "ours, without the terminal shortcut", "proposed"]]
    for stage in range(stages):
        tables = (paper, ours.stage_dwell, strict.stage_dwell)
        name = f"{stage + 1}{' on' if stage + 1 == stages else ''}"
        rows.append([name, *(each[min(stage, len(each) - 1)] for each in tables), ours.system.norm_test_dwell()])
    note = "The stage dwell times are those of our reconstruction of Zhang et al. (2016), with horizon 5."
    return Table(rows, f"Table {table}: dwell times of each mode, by stage", note)
