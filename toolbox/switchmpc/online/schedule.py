"""Which set each predicted state must lie in, at each time since the last switch."""

from dataclasses import dataclass

from ..display import Summarised, text_table
from ..sets.funnel import Funnel
from .layouts import ExactLayout


@dataclass(frozen=True, repr=False)
class Schedule(Summarised):
    """The table of horizons and state constraints, as in the paper's Table 1.

    ``columns[D][i - 1]`` names the set for predicted step ``i`` at ``D`` steps after a switch. The last
    column holds from then on. "X" is the state limit, "Theta" the safe set and "T" the terminal set.
    "R^k(Xi,T)" reaches T in k steps within the safe set, and "R^k(X,S)" reaches S in k steps within X.

    Examples
    --------
    >>> from switchmpc import VariableHorizonMPC
    >>> from switchmpc_demos.plants import two_mode
    >>> VariableHorizonMPC(two_mode(), n_min=5, n_max=7).schedule(0).horizons
    [7, 6, 5]
    """

    columns: tuple[tuple[str, ...], ...]

    @property
    def horizons(self) -> list[int]:
        """The horizon in each column."""
        return [len(column) for column in self.columns]

    @property
    def rows(self) -> list[list[str]]:
        """The table as text, with its headings."""
        times = [f"k_s+{elapsed}" if elapsed else "k_s" for elapsed in range(len(self.columns))]
        steps = [
            [f"Step {step + 1}", *(column[step] if step < len(column) else "N/A" for column in self.columns)]
            for step in range(max(self.horizons))
        ]
        return [["", *times[:-1], f"{times[-1]} on"], ["Horizon", *map(str, self.horizons)], *steps]

    def __repr__(self) -> str:
        return text_table(self.rows)


def funnel_schedule(layout: ExactLayout) -> Schedule:
    funnel, columns = layout.funnel, []
    for age in range((layout.last_age if layout.period == 1 else funnel.entry) + 1):
        horizon = layout.horizon(age)
        names = ["X" if age + step < funnel.entry else "Theta" for step in range(1, horizon)]
        names.append(_set_name(funnel, min(age + horizon, funnel.arrival)))
        if funnel.disturbance is not None:
            names[0] += f" & {_set_name(funnel, min(age + 1, funnel.holding_step))} - W"
        columns.append(tuple(names))
    return Schedule(tuple(columns))


def _set_name(funnel: Funnel, index: int) -> str:
    within_safe = funnel.arrival - max(index, funnel.entry)
    name = f"R^{within_safe}(Xi,T)" if within_safe else "T"
    return f"R^{funnel.entry - index}(X,{name})" if index < funnel.entry else name
