"""Layout that the demos share."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from switchmpc import COLOURS

BLUE, RED, GREEN, PURPLE, ORANGE = COLOURS[:5]


def panels(titles: Sequence[str], columns: int | None = None) -> Any:
    """A flat array of axes on one scale, each with its title."""
    columns = columns or len(titles)
    rows = -(-len(titles) // columns)
    size = (1.2 + 4 * columns, 0.7 + 3.8 * rows)
    _, axes = plt.subplots(rows, columns, figsize=size, sharex=True, sharey=True, layout="constrained", squeeze=False)
    for ax, title in zip(axes.flat, titles, strict=False):
        ax.set_title(title, fontsize=11)
    return axes.ravel()


def legend_below(axes: Any, columns: int = 4) -> None:
    """Gather the legends of all axes into one below them, where it hides nothing."""
    entries: dict[str, Any] = {}
    for ax in np.ravel(axes):
        handles, labels = ax.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
        if ax.get_legend():
            ax.get_legend().remove()
    for legend in list(ax.figure.legends):
        legend.remove()
    ax.figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False)


def shade_mode(axes: Any, time: np.ndarray, signal: Sequence[int], mode: int, label: str) -> None:
    """Put a grey band behind each stay in the mode. ``time`` has an entry more than the signal."""
    edges = np.flatnonzero(np.diff(np.array([-1, *signal, -1]) == mode))
    for ax in axes:
        for start, stop in edges.reshape(-1, 2):
            ax.axvspan(time[start], time[stop], color="0.92", zorder=0, linewidth=0, label=label)
