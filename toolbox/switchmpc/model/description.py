"""The plant as it was read, in words and tables. A slip in a file shows here."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..arrays import Array
from ..display import counted, short_vector, text_table
from ..form.lqr import spectral_radius
from ..form.plant import Model, Plant
from ..geometry.shape import Shape

Rows = list[Sequence[object]]

_MOST_TERMS = 4
_STEPS_OF_A_RESPONSE = 5000
# A first-order lag makes this share of its step in one time constant.
_ONE_TIME_CONSTANT = 1 - np.exp(-1)
# A motion counts as lasting if it keeps this share in a step.
_LASTING = 1 - 1e-9


def description(plant: Plant, lqr_radii: Sequence[float | None]) -> str:
    heading = f"SwitchedSystem with {counted(len(plant.models), 'mode')}"
    if plant.dt:
        heading += f", sampled every {plant.dt:g} {plant.time_unit}"
    if any(plant.delay):
        heading += f", inputs {list(plant.delay)} steps late"
    if plant.mode_delay:
        heading += f", modes told {counted(plant.mode_delay, 'step')} late"
    if plant.graph.notice:
        heading += f", switches announced {counted(plant.graph.notice, 'step')} ahead"
    tables = [_modes(plant, lqr_radii), _quantities(plant)]
    if plant.hides_states:
        tables.append(_responses(plant))
    return "\n".join([heading, "\n\n".join(text_table(rows, "  ") for rows in tables)])


def _modes(plant: Plant, lqr_radii: Sequence[float | None]) -> Rows:
    rows: Rows = [("mode", "name", "dwell [steps]", "may go to", "spectral radius", "under LQR")]
    graph = plant.graph
    for index, model in enumerate(plant.models):
        radii = ["" if radius is None else f"{radius:.4g}" for radius in (spectral_radius(model.A), lqr_radii[index])]
        rows.append((index, graph.names[index] or "", graph.stay_text(index), graph.exits_text(index), *radii))
    return rows


def _quantities(plant: Plant) -> Rows:
    rows: Rows = [("kind", "name", "as read")]
    for kind, names, texts_of in _kinds(plant):
        by_mode = [texts_of(model) for model in plant.models]
        rows += [(kind, name, _merged(plant, texts)) for name, *texts in zip(names, *by_mode, strict=True)]
    joint = [_joint_limits(model) for model in plant.models]
    if set(joint) != {"none"}:
        rows.append(("limits", "on several at once", _merged(plant, joint)))
    errors = ["none" if model.uncertainty is None else model.uncertainty.text for model in plant.models]
    if set(errors) != {"none"}:
        rows.append(("model", "its error", _merged(plant, errors)))
    if (bands := plant.bands) is not None:
        text = f"changes by at most {bands.drift:.6g} in a step, and its bands overlap by {bands.overlap:.6g}"
        rows.append(("schedule", bands.name, text))
    return rows


def _kinds(plant: Plant) -> Iterator[tuple[str, Sequence[str], Callable[[Model], list[str]]]]:
    """Yield each kind of quantity, its names, and what describes them in a mode."""
    if plant.hides_states:
        yield "output", plant.shown_labels.captions, lambda model: _states(model, model.Y, plant.n_shown)
    else:
        yield "state", plant.states.captions, lambda model: _states(model, model.X, plant.n_shown)
        if plant.n_outputs and any(model.Y is not None for model in plant.models):
            names = [f"y{index + 1}" for index in range(plant.n_outputs)]
            yield "output", names, lambda model: _outputs(plant, model)
    yield "input", plant.inputs.captions, lambda model: _inputs(plant, model)
    parts = [part for model in plant.models for part in (model.sensors, model.noise, model.E, model.load)]
    if plant.measured_loads or any(part is not None for part in parts):
        yield "sensor", [str(index + 1) for index in range(plant.n_sensors)], lambda model: _sensors(plant, model)
        yield "load", plant.loads.captions, lambda model: _loads(plant, model)


def _merged(plant: Plant, texts: Sequence[str]) -> str:
    """Return the text that all modes share, or else each text with the modes that it holds in."""
    modes: dict[str, list[str]] = {}
    for label, text in zip(plant.graph.labels, texts, strict=True):
        modes.setdefault(text, []).append(label)
    return texts[0] if len(modes) == 1 else " | ".join(f"{', '.join(own)}: {text}" for text, own in modes.items())


def _intervals(limit: Shape | None, size: int) -> list[str]:
    """Only rows on a single coordinate count here. The others are reported apart."""
    low, high = np.full(size, -np.inf), np.full(size, np.inf)
    for row, bound in zip(limit.A, limit.b, strict=True) if limit is not None else ():
        if np.count_nonzero(row) == 1:
            index = int(np.abs(row).argmax())
            if row[index] > 0:
                high[index] = min(high[index], bound / row[index])
            else:
                low[index] = max(low[index], bound / row[index])
    return list(map(_interval, low + 0.0, high + 0.0))


def _interval(low: float, high: float) -> str:
    if np.isinf(low):
        return "no limit" if np.isinf(high) else f"at most {high:.6g}"
    return f"at least {low:.6g}" if np.isinf(high) else f"from {low:.6g} to {high:.6g}"


def _joint_limits(model: Model) -> str:
    limits = {"X": None if model.transfer else model.X, "Y": model.Y, "U": model.U, "dU": model.dU, "load": model.load}
    counts = {key: int((np.count_nonzero(own.A, axis=1) > 1).sum()) for key, own in limits.items() if own is not None}
    return ", ".join(f"{counted(count, 'row')} of {key}" for key, count in counts.items() if count) or "none"


def _states(model: Model, limit: Shape | None, size: int) -> list[str]:
    texts = _intervals(limit, size)
    if model.x_trim is None:
        return texts
    return [f"{text}, trim {trim:.6g}" for text, trim in zip(texts, model.shown(model.x_trim) + 0.0, strict=True)]


def _outputs(plant: Plant, model: Model) -> list[str]:
    assert model.C is not None and model.D is not None
    sums = [_sum(row, plant.states.names + plant.inputs.names) for row in np.hstack([model.C, model.D])]
    return [f"{text}, {limit}" for text, limit in zip(sums, _intervals(model.Y, len(sums)), strict=True)]


def _inputs(plant: Plant, model: Model) -> list[str]:
    texts, rates = _intervals(model.U, plant.n_inputs), _intervals(model.dU, plant.n_inputs)
    for index, delay in enumerate(plant.input_delays):
        if model.u_trim is not None:
            texts[index] += f", trim {model.u_trim[index]:.6g}"
        if rates[index] != "no limit":
            texts[index] += f", change in a step {rates[index]}"
        if delay:
            texts[index] += f", acts {counted(delay, 'step')} late"
    return texts


def _sensors(plant: Plant, model: Model) -> list[str]:
    seen = model.M @ plant.unshown(np.eye(plant.n_shown)).T
    texts = [f"measures {_sum(row.round(12), plant.shown_labels.names)}" for row in seen]
    if model.noise is None:
        return [f"{text}, no bound on its noise" for text in texts]
    return [f"{text}, noise up to {noise:.6g}" for text, noise in zip(texts, model.noise, strict=True)]


def _loads(plant: Plant, model: Model) -> list[str]:
    texts = []
    for index, bound in enumerate(_intervals(model.load, plant.n_loads)):
        if _loads_add_to_inputs(model):
            place = f"adds to {plant.inputs.names[index]}"
        elif plant.hides_states:
            place = "acts as below"
        else:
            moved = np.array(plant.states.names)[model.load_taps[0, :, index] != 0]
            place = f"within a sample moves {', '.join(moved) or 'nothing'}"
        known = "measured" if index in plant.measured_loads else "not measured"
        texts.append(f"{place}, {known}, {'no bound given' if model.load is None else bound}")
    return texts


def _loads_add_to_inputs(model: Model) -> bool:
    return np.array_equal(model.load_taps, model.transfer.input_taps if model.transfer else model.B[None])


def _sum(row: Array, names: Sequence[str]) -> str:
    """Such as "x1 - 0.5 x2"."""
    used = np.flatnonzero(row).tolist()
    if len(used) > _MOST_TERMS:
        return f"the row {short_vector(row)}"
    terms = [f"{row[index]:.4g} {names[index]}".removeprefix("1 ") for index in used]
    return " + ".join(terms).replace("+ -1 ", "- ").replace("+ -", "- ") or "nothing"


def _responses(plant: Plant) -> Rows:
    rows: Rows = [("step of", "seen in", "mode", "steady gain", "first seen after", "63% after")]
    for label, model in zip(plant.graph.labels, plant.models, strict=True):
        causes = list(zip(plant.inputs.names, model.input_taps(plant.input_delays).T, strict=True))
        if not _loads_add_to_inputs(model):
            causes += zip(plant.loads.names, model.load_taps.T, strict=True)
        for cause, taps in causes:
            for output, figures in zip(plant.shown_labels.names, _step_figures(plant, model, taps.T), strict=True):
                rows += [(cause, output, label, *figures)] if figures else []
    return rows


def _step_figures(plant: Plant, model: Model, taps: Array) -> Iterator[tuple[str, ...]]:
    """Yield those of each output's response to a unit step, of which ``taps`` has a row for each sample of delay."""
    assert model.C is not None
    pushes, x, path = np.cumsum(taps, axis=0), np.zeros(len(model.A)), []
    with np.errstate(all="ignore"):
        for step in range(_STEPS_OF_A_RESPONSE):
            path.append(x)
            x = model.A @ x + pushes[min(step, len(pushes) - 1)]
    states = np.array(path)

    def time(step: np.intp) -> str:
        return f"{step * plant.dt:.6g} {plant.time_unit}" if plant.dt else counted(int(step), "step")

    for row in model.C:
        # Each function is realised in a block of states of its own, so those that move this output are all of it.
        own = _linked(model.A, row != 0) & taps.any(axis=0)
        own = _linked(model.A, own)
        if not own.any():
            yield ()
            continue
        A, response = model.A[np.ix_(own, own)], states[:, own] @ row[own]
        first = time((response != 0).argmax())
        if spectral_radius(A) > _LASTING:
            yield "does not settle", first, ""
            continue
        gain = row[own] @ np.linalg.solve(np.eye(len(A)) - A, pushes[-1, own])
        has_risen = response * gain > _ONE_TIME_CONSTANT * _LASTING * gain**2
        yield f"{gain:.4g}", first, time(has_risen.argmax()) if has_risen.any() else ""


def _linked(A: Array, states: np.ndarray) -> np.ndarray:
    """Return the mask of the states that share a block of ``A`` with any of these."""
    _, blocks = connected_components(A != 0, directed=False)
    return np.isin(blocks, blocks[states])
