"""Closed-loop runs, over time and in the state space."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import ModelError
from ..geometry.coordinates import as_dims
from ..online.record import Record, has_targets, surface_of
from .style import COLOURS, DASHES, axes_for, legend_beside, name_axes, plain, usual_dims

_MOST_PANELS = 9
# A limit that lies this many times the trace's own range away would flatten it, and is left out.
_FAR_LIMIT = 2.5
# Variations below this share of a run's largest number are rounding, and no panel magnifies them.
_ROUNDING = 1e-11
# The kinds of lines, in the order of the legend. Each line carries its kind as its gid.
_LOOKS: dict[str, dict[str, Any]] = {
    "true value": {"linestyle": "-"},
    "estimated": {"color": COLOURS[2], "linestyle": (0, (2, 1)), "linewidth": 1.1},
    "measured": {"color": "0.65", "linestyle": "none", "marker": ".", "markersize": 3, "zorder": 1},
    "reference": {"color": "k", "linestyle": "--", "linewidth": 1, "drawstyle": "steps-post"},
    "target": {"color": COLOURS[3], "linestyle": "-.", "linewidth": 1, "drawstyle": "steps-post"},
    "limit": {"color": "0.3", "linestyle": ":", "linewidth": 1.2, "drawstyle": "steps-post"},
}


def draw_run(run: Record, ax: Any = None, **style: Any) -> Any:
    axes = _panels([run], ax)
    _fill(run, axes, style)
    return _finished(axes, run.estimates is not None)


def draw_runs(runs: Mapping[str, Record], ax: Any = None, **style: Any) -> Any:
    """Draw each run in a colour of its own. Measurements and estimates are left out, as they would hide the runs."""
    plants = [surface_of(run).plant for run in runs.values()]
    if len({(plant.n_states, plant.n_inputs, plant.time_unit, bool(plant.dt)) for plant in plants}) != 1:
        raise ModelError("runs in one figure must be at least one, with the same states, inputs and unit of time")
    axes = _panels(list(runs.values()), ax, always_apart=True)
    for order, (name, run) in enumerate(runs.items()):
        look = {"color": COLOURS[order % len(COLOURS)], "label": plain(name), **style}
        _fill(run, axes, look, shows_sensing=False)
    return _finished(axes, False)


def _panels(runs: Sequence[Record], ax: Any, always_apart: bool = False) -> np.ndarray:
    """Return the axes. Those that the user brings have no place for the loads."""
    plant = surface_of(runs[0]).plant
    apart = plant.n_states + plant.n_inputs + 1
    if ax is not None:
        axes = np.ravel(np.asarray(ax, dtype=object))
        if len(axes) not in (3, apart):
            raise ModelError(f"a run needs 3 or {apart} axes; got {len(axes)}. For one, use plot_states or plot_inputs")
        return axes
    import matplotlib.pyplot as plt

    has_loads = any(map(_has_loads, runs))
    panels = apart if apart <= _MOST_PANELS or always_apart else 3
    size = (7, 1.2 + 1.3 * (panels + has_loads) + (2 if panels < apart else 0))
    axes = plt.subplots(panels + has_loads, sharex=True, figsize=size, layout="constrained")[1]
    if has_loads:
        axes[-2].set_gid("loads")
    return axes


def _has_loads(run: Record) -> bool:
    estimates = np.empty(0) if run.load_estimates is None else np.nan_to_num(run.load_estimates)
    return run.loads is not None or bool((np.abs(estimates) > _rounding(run)).any())


def _rounding(run: Record) -> float:
    return _ROUNDING * max(np.abs(run.x).max(), np.abs(run.u).max(initial=0.0))


def _fill(run: Record, axes: np.ndarray, style: dict[str, Any], shows_sensing: bool = True) -> None:
    plant, panels = surface_of(run).plant, [each for each in axes[:-1] if each.get_gid() != "loads"]
    if len(panels) == plant.n_states + plant.n_inputs:
        for dim in range(plant.n_states):
            _states(run, panels[dim], [dim], style, shows_sensing)
        for dim in range(plant.n_inputs):
            draw_inputs(run, panels[plant.n_states + dim], dims=[dim], **style)
    else:
        _states(run, panels[0], None, style, shows_sensing)
        draw_inputs(run, panels[1], **style)
    if len(panels) < len(axes) - 1:
        _draw_loads(run, axes[-2], None if shows_sensing else style["color"])
    draw_modes(run, axes[-1], **style)


def _finished(axes: np.ndarray, has_estimates: bool) -> np.ndarray:
    for upper in axes[:-1]:
        upper.set_xlabel("")
    _legend_above(axes, has_estimates)
    axes[0].figure.align_ylabels(axes)
    return axes


def draw_states(run: Record, ax: Any = None, *, dims: Sequence[int] | None = None, **style: Any) -> Any:
    return _states(run, ax, dims, style, True)


def _states(run: Record, ax: Any, dims: Sequence[int] | None, style: dict[str, Any], shows_sensing: bool) -> Any:
    ax, colours = _traces(run, run.x, "states", ax, dims, style)
    for dim, colour in colours.items() if len(run.u) else ():
        own = {} if len(colours) == 1 else {"color": colour}
        if shows_sensing:
            _draw_sensing(run, ax, dim, own)
        for kind, values in _references(run, dim).items():
            ax.plot(run.time, _stairs(values), gid=kind, **_LOOKS[kind] | own)
    return ax


def draw_inputs(run: Record, ax: Any = None, *, dims: Sequence[int] | None = None, **style: Any) -> Any:
    return _traces(run, _stairs(run.u), "inputs", ax, dims, {"drawstyle": "steps-post", **style})[0]


def _draw_loads(run: Record, ax: Any, colour_of_run: Any) -> None:
    """Among several runs, the true loads are black and the estimates have the colour of their run."""
    captions, time = surface_of(run).plant.loads.captions, run.time[:-1]
    is_alone = len(captions) == 1
    for index, caption in enumerate(captions):
        colour = COLOURS[index % len(COLOURS)]
        label = None if is_alone or colour_of_run else plain(caption)
        if run.loads is not None:
            ax.plot(
                time, run.loads[:, index], color="k" if colour_of_run else colour, drawstyle="steps-post", label=label
            )
        if run.load_estimates is not None:
            look = _LOOKS["estimated"] | ({} if is_alone and not colour_of_run else {"color": colour_of_run or colour})
            ax.plot(time, run.load_estimates[:, index], label=label if run.loads is None else None, **look)
    if is_alone:
        ax.set_ylabel("load" if captions == ["d1"] else _stacked(captions[0]))
    else:
        ax.set_ylabel("loads")
    legend_beside(ax, columns=-(-len(captions) // 4))


def _draw_sensing(run: Record, ax: Any, dim: int, own: dict[str, Any]) -> None:
    """Draw the estimate, and each sensor that sees this state alone."""
    if run.estimates is None or run.measurements is None:
        return
    sensors = np.array([model.M for model in surface_of(run).plant.models])[run.modes]
    sees_it = (np.count_nonzero(sensors, axis=2) == 1) & (sensors[..., dim] != 0)
    for index in np.flatnonzero(sees_it.any(axis=0)):
        steps = np.flatnonzero(sees_it[:, index])
        seen = run.measurements[steps, index] / sensors[steps, index, dim]
        ax.plot(run.time[steps], seen, gid="measured", **_LOOKS["measured"] | own)
    ax.plot(run.time[:-1], run.estimates[:, dim], gid="estimated", **_LOOKS["estimated"] | own)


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


def _stacked(caption: str) -> str:
    return plain(caption).replace(" [", "\n[")


def _time_axes(run: Record, ax: Any) -> Any:
    ax, plant = axes_for(ax), surface_of(run).plant
    ax.set_xlabel(f"time [{plant.time_unit}]" if plant.dt else "step")
    if not plant.dt:
        ax.locator_params(axis="x", integer=True)
    return ax


def _traces(
    run: Record, values: Array, kind: str, ax: Any, dims: Sequence[int] | None, style: dict[str, Any]
) -> tuple[Any, dict[int, Any]]:
    """Draw the chosen columns with their limits. Return the axes, and the colour of each column."""
    surface, size = surface_of(run), values.shape[1]
    plant, chosen = surface.plant, as_dims(range(size) if dims is None else dims, size)
    labels, first = (plant.states, 0) if kind == "states" else (plant.inputs, plant.n_states)
    ax, modes, is_alone, colours = _time_axes(run, ax), _stairs(run.modes), len(chosen) == 1, {}
    shows_all_limits = surface.is_classic and not has_targets(run)
    for order, dim in enumerate(chosen):
        # Dashes mark references, so then the traces take them only once the colours run out.
        dashes = DASHES[(order // len(COLOURS) if has_targets(run) else order) % len(DASHES)]
        look = {"color": COLOURS[order % len(COLOURS)], "linestyle": dashes, "gid": "true value", **style}
        if not is_alone:
            look["label"] = plain(labels.captions[dim])
        trace = values[:, dim]
        is_at_rest = len(trace) and np.ptp(trace) <= _rounding(run)
        ax.plot(run.time[: len(values)], trace, **look)
        colours[dim] = look["color"]
        for side in (1, 0):
            ends = np.array([box[side, first + dim] for box in surface.boxes])[modes]
            if np.isfinite(ends).any() and (shows_all_limits or is_at_rest or _is_near(ends, trace)):
                # Among several runs, a limit that changes with the mode belongs to one of them.
                is_own = not is_alone or ("color" in style and len(set(ends)) > 1)
                limit = _LOOKS["limit"] | ({"color": look["color"]} if is_own else {})
                ax.plot(run.time[: len(modes)], np.where(np.isfinite(ends), ends, np.nan), gid="limit", **limit)
        if is_at_rest and is_alone:
            room = 0.05 * (abs(trace[0]) if abs(trace[0]) > _rounding(run) else 1.0)
            ax.update_datalim([(0, trace[0] - room), (0, trace[0] + room)])
    if is_alone:
        ax.set_ylabel(_stacked(labels.captions[chosen[0]]))
    else:
        ax.set_ylabel("outputs" if kind == "states" and plant.hides_states else kind)
        legend_beside(ax, columns=-(-len(chosen) // 8))
    return ax, colours


def _is_near(ends: Array, trace: Array) -> bool:
    return bool(len(ends) and np.abs(ends - trace.mean()).min() <= (_FAR_LIMIT + 0.5) * np.ptp(trace))


def _references(run: Record, dim: int) -> dict[str, Array]:
    """Return the reference of a state that ``Q`` weighs, and its target where that differs."""
    if not has_targets(run) or not any(model.Q[dim].any() for model in surface_of(run).plant.models):
        return {}
    target = run.targets[:, dim]
    if run.references is None:
        return {"target": target}
    reference = run.references[:, dim]
    if not (np.abs(reference - target).max() > 1e-3 * np.ptp(run.x[:, dim]) and run.reference_limited.any()):
        return {"reference": reference}
    return {"reference": reference, "target": target} if _is_near(reference, run.x[:, dim]) else {"target": target}


def _legend_above(axes: np.ndarray, has_estimates: bool) -> None:
    """Give the figure one legend for the runs that have a label, and for each kind of line that is shown."""
    from matplotlib.lines import Line2D

    named = {line.get_label(): line for line in axes[-1].lines if not line.get_label().startswith("_")}
    kinds = {line.get_gid(): line for ax in axes for line in ax.lines}
    lines = named | {kind: kinds[kind] for kind in _LOOKS if kind in kinds and not (named and kind == "true value")}
    if "true value" in lines and not has_estimates:
        lines = {"closed loop": lines.pop("true value"), **lines}
    keys = [Line2D([], []) for _ in lines]
    for key, (name, line) in zip(keys, lines.items(), strict=True):
        key.update_from(line)
        key.set_drawstyle("default")
        # In a panel with a legend of its own, the colours tell the quantities apart.
        if name == "limit" or (name not in named and line.axes.get_legend()):
            key.set_color("0.3")
    figure = axes[0].figure
    for earlier in [legend for legend in figure.legends if legend.get_gid() == "runs"]:
        earlier.remove()
    place = "outside upper center" if figure.get_constrained_layout() else "upper center"
    columns = len(lines) if len(lines) <= 5 else -(-len(lines) // 2)
    figure.legend(keys, list(lines), loc=place, ncols=columns, frameon=False).set_gid("runs")
