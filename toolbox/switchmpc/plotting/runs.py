"""Closed-loop runs, over time and in the state space."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import ModelError
from ..geometry.coordinates import as_dims
from ..online.record import Record, has_targets, surface_of
from .style import COLOURS, DASHES, axes_for, legend_beside, name_axes, plain, usual_dims

_MOST_PANELS = 9
# A limit that lies this many times the trace's own range away would flatten it, and is left out.
_FAR_LIMIT = 4.0
_MEASURED = {"gid": "measured", "color": "0.65", "linestyle": "none", "marker": ".", "markersize": 3, "zorder": 1}
_ESTIMATED = {"gid": "estimated", "color": COLOURS[2], "linestyle": (0, (2, 1)), "linewidth": 1.1}


def draw_run(run: Record, ax: Any = None, **style: Any) -> Any:
    states, inputs = surface_of(run).plant.n_states, surface_of(run).plant.n_inputs
    # Axes that the user brings have no place for the loads.
    loads = int(ax is None and (run.loads is not None or run.estimates is not None))
    apart = states + inputs + 1
    if ax is None:
        import matplotlib.pyplot as plt

        panels = apart if apart <= _MOST_PANELS else 3
        size = (7, 1.2 + 1.3 * (panels + loads) + 2 * (panels < apart))
        ax = plt.subplots(panels + loads, sharex=True, figsize=size, layout="constrained")[1]
    axes = np.ravel(np.asarray(ax, dtype=object))
    if len(axes) - loads == apart:
        for dim in range(states):
            draw_states(run, axes[dim], dims=[dim], **style)
        for dim in range(inputs):
            draw_inputs(run, axes[states + dim], dims=[dim], **style)
    elif len(axes) - loads == 3:
        draw_states(run, axes[0], **style)
        draw_inputs(run, axes[1], **style)
    else:
        raise ModelError(f"a run needs 3 or {apart} axes; got {len(axes)}. For one, use plot_states or plot_inputs")
    if loads:
        _draw_loads(run, axes[-2])
    draw_modes(run, axes[-1], **style)
    for upper in axes[:-1]:
        upper.set_xlabel("")
    if style.get("label"):
        legend_beside(axes[0])
    _explain_wishes(axes)
    axes[0].figure.align_ylabels(axes)
    return axes


def draw_states(run: Record, ax: Any = None, *, dims: Sequence[int] | None = None, **style: Any) -> Any:
    return _traces(run, run.x, "states", ax, dims, style)


def draw_inputs(run: Record, ax: Any = None, *, dims: Sequence[int] | None = None, **style: Any) -> Any:
    return _traces(run, _stairs(run.u), "inputs", ax, dims, {"drawstyle": "steps-post", **style})


def _draw_loads(run: Record, ax: Any) -> None:
    count, time = surface_of(run).plant.n_loads, run.time[:-1]
    for index in range(count):
        colour = COLOURS[index % len(COLOURS)]
        if run.loads is not None:
            ax.plot(time, run.loads[:, index], color=colour, drawstyle="steps-post", label=f"d{index + 1}")
        if run.load_estimates is not None:
            label = f"d{index + 1}" if run.loads is None else None
            look = _ESTIMATED | ({"color": colour, "alpha": 0.6} if count > 1 else {})
            ax.plot(time, run.load_estimates[:, index], label=label, **look | {"gid": None})
    ax.set_ylabel("loads" if count > 1 else "load")
    if count > 1:
        legend_beside(ax, columns=-(-count // 4))


def _draw_sensing(run: Record, ax: Any, dim: int, colour: Any, alone: bool) -> None:
    """The estimate, and each sensor that sees this state alone."""
    if run.estimates is None or run.measurements is None or not len(run.u):
        return
    sensors, own = (
        np.array([model.M for model in surface_of(run).plant.models])[run.modes],
        {} if alone else {"color": colour},
    )
    sees_it = (np.count_nonzero(sensors, axis=2) == 1) & (sensors[..., dim] != 0)
    for index in np.flatnonzero(sees_it.any(axis=0)):
        steps = np.flatnonzero(sees_it[:, index])
        ax.plot(run.time[steps], run.measurements[steps, index] / sensors[steps, index, dim], **_MEASURED | own)
    ax.plot(run.time[:-1], run.estimates[:, dim], **_ESTIMATED | own)


def draw_modes(run: Record, ax: Any = None, **style: Any) -> Any:
    ax, names, modes = _time_axes(run, ax), surface_of(run).graph.labels, _stairs(run.modes)
    ax.plot(run.time[: len(modes)], modes, **{"color": "0.2", "drawstyle": "steps-post", **style})
    ax.set_yticks(range(len(names)), [plain(name) for name in names])
    ax.set(ylim=(-0.4, len(names) - 0.6), ylabel="mode")
    return ax


def draw_phase(run: Record, ax: Any = None, *, dims: Sequence[int] | None = None, **style: Any) -> Any:
    size = surface_of(run).plant.n_states
    chosen = as_dims(usual_dims(ax, size) if dims is None else dims, size)
    if len(chosen) == 1:
        return draw_states(run, ax, dims=chosen, **style)
    if len(chosen) > 3:
        raise ModelError(f"at most three coordinates can be drawn; got dims {chosen}")
    ax = axes_for(ax, len(chosen))
    (line,) = ax.plot(*run.x[:, chosen].T, **{"color": "k", "marker": ".", "linewidth": 1, **style})
    ax.plot(*run.x[:1, chosen].T, marker="o", markersize=9, markerfacecolor="none", color=line.get_color())
    if has_targets(run) and len(run.u):
        ax.plot(
            *run.targets[-1:, chosen].T, "*", markersize=12, color=COLOURS[1], label=style.get("label") and "target"
        )
    name_axes(ax, surface_of(run).plant.states.captions, chosen)
    if style.get("label"):
        legend_beside(ax)
    return ax


def _stairs(values: np.ndarray) -> np.ndarray:
    """Repeat the last row, so that a staircase covers the last step."""
    return np.concatenate([values, values[-1:]])


def _time_axes(run: Record, ax: Any) -> Any:
    ax = axes_for(ax)
    ax.set_xlabel("time [s]" if surface_of(run).plant.dt else "step")
    if not surface_of(run).plant.dt:
        ax.locator_params(axis="x", integer=True)
    return ax


def _traces(run: Record, values: Array, kind: str, ax: Any, dims: Sequence[int] | None, style: dict[str, Any]) -> Any:
    plant, size = surface_of(run).plant, values.shape[1]
    labels, first = (plant.states, 0) if kind == "states" else (plant.inputs, surface_of(run).plant.n_states)
    chosen = as_dims(range(size) if dims is None else dims, size)
    ax, modes, alone = _time_axes(run, ax), _stairs(run.modes), len(chosen) == 1
    time = run.time[: len(modes)]
    for order, dim in enumerate(chosen):
        # Dashes mark references, so then the traces take them only once the colours run out.
        dashes = DASHES[(order // len(COLOURS) if has_targets(run) else order) % len(DASHES)]
        look = {"color": COLOURS[order % len(COLOURS)], "linestyle": dashes, **style}
        if not alone:
            look["label"] = plain(labels.captions[dim])
        ax.plot(run.time[: len(values)], values[:, dim], **look)
        guide = {
            "color": style.get("color", "0.3") if alone else look["color"],
            "linewidth": 1,
            "drawstyle": "steps-post",
        }
        for side in (1, 0):
            ends = np.array([box[side, first + dim] for box in surface_of(run).boxes])[modes]
            if surface_of(run).is_classic or _is_near(ends, values[:, dim]):
                ax.plot(time, np.where(np.isfinite(ends), ends, np.nan), ":", **guide)
        if kind == "states" and len(modes):
            _draw_sensing(run, ax, dim, look["color"], alone)
            for name, line, reference in _references(run, dim):
                ax.plot(
                    time,
                    _stairs(reference),
                    line,
                    gid=name,
                    **guide | ({"color": "k" if "color" in style else COLOURS[1]} if alone else {}),
                )
    ax.set_ylabel(
        plain(labels.captions[chosen[0]]).replace(" [", "\n[")
        if alone
        else "outputs"
        if kind == "states" and plant.hides_states
        else kind
    )
    if not alone:
        legend_beside(ax, columns=-(-len(chosen) // 8))
    return ax


def _is_near(ends: Array, trace: Array) -> bool:
    return bool(len(ends) and np.abs(ends - trace.mean()).min() <= (_FAR_LIMIT + 0.5) * np.ptp(trace))


def _references(run: Record, dim: int) -> list[tuple[str, str, Array]]:
    """The name, line style and values of the reference and the target, for a state that ``Q`` weighs."""
    if not has_targets(run) or not any(model.Q[dim].any() for model in surface_of(run).plant.models):
        return []
    target = ("target", "-.", run.targets[:, dim])
    if run.references is None:
        return [target]
    reference = ("reference", "--", run.references[:, dim])
    differs = np.abs(reference[2] - target[2]).max() > 1e-3 * np.ptp(run.x[:, dim]) and run.reference_limited.any()
    shown = [reference] if not differs or _is_near(reference[2], run.x[:, dim]) else []
    return shown + [target] * bool(differs)


def _explain_wishes(axes: np.ndarray) -> None:
    """One legend above the figure for references, targets, measurements and estimates, wherever they are shown."""
    from matplotlib.lines import Line2D

    lines = {line.get_gid(): line for ax in axes for line in ax.lines if line.get_gid()}
    if lines and not axes[0].figure.legends:
        keys = [Line2D([], []) for _ in lines]
        for key, line in zip(keys, lines.values(), strict=True):
            key.update_from(line)
            key.set_color(line.get_color() if len(line.axes.get_legend_handles_labels()[0]) < 2 else "0.3")
        place = "outside upper right" if axes[0].figure.get_constrained_layout() else "upper right"
        axes[0].figure.legend(keys, list(lines), loc=place, ncols=len(lines), frameon=False)
