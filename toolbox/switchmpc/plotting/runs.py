"""Closed-loop runs, over time and in the state space."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import ModelError
from ..geometry.body import Body
from ..geometry.coordinates import as_dims
from ..model.labels import Labels
from ..simulation.run import Run
from .style import COLOURS, DASHES, axes_for, legend_beside, name_axes, plain, usual_dims

_MOST_PANELS = 8


def plot_run(run: Run, ax: Any = None, **style: Any) -> Any:
    """Draw the states, inputs and modes over time, with the limits dotted, and return an array of axes.

    ``ax`` holds one axes for each state and input and one for the modes, or three: states, inputs, modes.
    """
    states, inputs = run.system.n_states, run.system.n_inputs
    apart = states + inputs + 1
    if ax is None:
        import matplotlib.pyplot as plt

        panels = apart if apart <= _MOST_PANELS else 3
        size = (7, 1.2 + 1.3 * panels + 2 * (panels < apart))
        ax = plt.subplots(panels, sharex=True, figsize=size, layout="constrained")[1]
    axes = np.ravel(np.asarray(ax, dtype=object))
    if len(axes) == apart:
        for dim in range(states):
            plot_states(run, axes[dim], dims=[dim], **style)
        for dim in range(inputs):
            plot_inputs(run, axes[states + dim], dims=[dim], **style)
    elif len(axes) == 3:
        plot_states(run, axes[0], **style)
        plot_inputs(run, axes[1], **style)
    else:
        raise ModelError(f"a run needs 3 or {apart} axes; got {len(axes)}. For one, use plot_states or plot_inputs")
    plot_modes(run, axes[-1], **style)
    for upper in axes[:-1]:
        upper.set_xlabel("")
    if style.get("label"):
        legend_beside(axes[0])
    axes[0].figure.align_ylabels(axes)
    return axes


def plot_states(run: Run, ax: Any = None, *, dims: Sequence[int] | None = None, **style: Any) -> Any:
    """Draw the states ``dims`` over time, each with its range in the current mode's ``X``."""
    limits = [mode._X for mode in run.system.modes]
    return _traces(run, run.x, limits, run.system._states, "states", ax, dims, style)


def plot_inputs(run: Run, ax: Any = None, *, dims: Sequence[int] | None = None, **style: Any) -> Any:
    """Draw the inputs ``dims`` over time, each with its range in the current mode's ``U``."""
    limits = [mode._U for mode in run.system.modes]
    return _traces(
        run,
        _held(run.u),
        limits,
        run.system._inputs,
        "inputs",
        ax,
        dims,
        {"drawstyle": "steps-post", **style},
    )


def plot_modes(run: Run, ax: Any = None, **style: Any) -> Any:
    """Draw the mode over time."""
    ax, names, modes = _time_axes(run, ax), run.system.mode_names, _held(run.modes)
    ax.plot(run.time[: len(modes)], modes, **{"color": "0.2", "drawstyle": "steps-post", **style})
    ax.set_yticks(range(len(names)), [plain(name) for name in names])
    ax.set(ylim=(-0.4, len(names) - 0.6), ylabel="mode")
    return ax


def plot_phase(run: Run, ax: Any = None, *, dims: Sequence[int] | None = None, **style: Any) -> Any:
    """Draw the path through the coordinates ``dims``, with a ring at the start, and return the axes."""
    size = run.system.n_states
    chosen = as_dims(usual_dims(ax, size) if dims is None else dims, size)
    if len(chosen) == 1:
        return plot_states(run, ax, dims=chosen, **style)
    if len(chosen) > 3:
        raise ModelError(f"at most three coordinates can be drawn; got dims {chosen}")
    ax = axes_for(ax, len(chosen))
    (line,) = ax.plot(*run.x[:, chosen].T, **{"color": "k", "marker": ".", "linewidth": 1, **style})
    ax.plot(*run.x[:1, chosen].T, marker="o", markersize=9, markerfacecolor="none", color=line.get_color())
    name_axes(ax, run.system._states.captions, chosen)
    if style.get("label"):
        legend_beside(ax)
    return ax


def _held(values: np.ndarray) -> np.ndarray:
    """Repeat the last row, so that a staircase covers the last step."""
    return np.concatenate([values, values[-1:]])


def _time_axes(run: Run, ax: Any) -> Any:
    ax = axes_for(ax)
    ax.set_xlabel("time [s]" if run.system.dt else "step")
    if not run.system.dt:
        ax.locator_params(axis="x", integer=True)
    return ax


def _traces(
    run: Run,
    values: Array,
    limits: list[Body],
    labels: Labels,
    kind: str,
    ax: Any,
    dims: Sequence[int] | None,
    style: dict[str, Any],
) -> Any:
    size = values.shape[1]
    chosen = as_dims(range(size) if dims is None else dims, size)
    ax, modes, alone = _time_axes(run, ax), _held(run.modes), len(chosen) == 1
    for order, dim in enumerate(chosen):
        look = {"color": COLOURS[order % len(COLOURS)], "linestyle": DASHES[order % len(DASHES)], **style}
        if not alone:
            look["label"] = plain(labels.captions[dim])
        ax.plot(run.time[: len(values)], values[:, dim], **look)
        for sign in (1.0, -1.0):
            ends = np.array([sign * limit.support(sign * np.eye(size)[dim : dim + 1])[0] for limit in limits])
            colour = style.get("color", "0.3") if alone else look["color"]
            ax.plot(run.time[: len(modes)], ends[modes], ":", color=colour, linewidth=1, drawstyle="steps-post")
    ax.set_ylabel(plain(labels.captions[chosen[0]]).replace(" [", "\n[") if alone else kind)
    if not alone:
        legend_beside(ax)
    return ax
