"""The parameters, inputs and outputs of a design's FMU."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..form.labels import Labels
from ..form.plant import Plant
from ..online.engine import Engine


class Variable(NamedTuple):
    """``c/fmu.c`` knows it by its ``group``. ``kind`` is its type in the standard."""

    group: str
    name: str
    causality: str
    description: str
    start: float = 0.0
    kind: str = "Real"
    unit: str = ""


def variables_of(engine: Engine) -> list[Variable]:
    """The outputs come last, and begin with ``u``."""
    return [*_inputs(engine), *_parameters(engine), *_outputs(engine)]


def _inputs(engine: Engine) -> list[Variable]:
    plant, parts = engine.form.plant, engine.design.parts
    model, (x, u) = plant.models[0], np.split(engine.form.modes[0].centre_pair, [plant.n_states])
    if parts.has_sensors:
        found = _vector("x", "input", _sensor_labels(plant), model.M @ x)
    else:
        found = _vector("x", "input", plant.states, x)
    modes = ", ".join(f"{index} is {name}" for index, name in enumerate(engine.graph.names) if name)
    found.append(_integer("mode", "input", f"The mode, from 0: {modes}" if modes else "The mode, from 0"))
    if engine.options.is_filter:
        found += _vector("reference", "input", plant.inputs, u, "wanted ")
    elif parts.follows_references:
        found += _vector("reference", "input", plant.shown_labels, plant.shown(model.trim_state), "reference for ")
    if _follows_outputs(engine):
        outputs = _numbered("output", plant.n_outputs)
        found += _vector("output_reference", "input", outputs, np.zeros(plant.n_outputs), "reference for ")
    if parts.has_sensors:
        measured = _some(plant.loads, plant.measured_loads)
        found += _vector("load", "input", measured, np.zeros(len(measured.names)))
    if engine.graph.can_switch and not plant.mode_delay:
        found.append(_integer("upcoming_mode", "input", "The mode of an announced switch"))
        found.append(_integer("upcoming_samples", "input", "The samples until that switch, or 0 if none is announced"))
    return found


def _parameters(engine: Engine) -> list[Variable]:
    plant = engine.form.plant
    x, u = np.split(engine.form.modes[0].centre_pair, [plant.n_states])
    found = _optional_vector("last_input", plant.inputs, u, "the input before the start, for ")
    if engine.design.parts.has_sensors:
        found += _optional_vector("first_estimate", plant.shown_labels, plant.shown(x), "first estimate of ")
    if _follows_references(engine):
        kinds = "0 follows each mode's trim, and 1 reference" + ", and 2 output_reference" * _follows_outputs(engine)
        found.append(_integer("reference_kind", "parameter", kinds, 1))
    if not plant.dt_in_seconds:
        found.append(Variable("sampling_time", "sampling_time", "parameter", "The time of a step", 1.0, unit="s"))
    return found


def _outputs(engine: Engine) -> list[Variable]:
    plant, shown = engine.form.plant, np.zeros(engine.form.plant.n_shown)
    found = _vector("u", "output", plant.inputs, np.zeros(plant.n_inputs))
    found.append(_integer("result", "output", "0 for a guaranteed input, a sum of flags, or a negative error"))
    if _follows_references(engine):
        found += _vector("target", "output", plant.shown_labels, shown, "target for ")
    if engine.design.parts.has_sensors:
        found += _vector("estimate", "output", plant.shown_labels, shown, "estimate of ")
        found += _vector("load_estimate", "output", plant.loads, np.zeros(plant.n_loads), "estimate of ")
    return found


def _follows_references(engine: Engine) -> bool:
    return engine.design.parts.follows_references and not engine.options.is_filter


def _follows_outputs(engine: Engine) -> bool:
    plant = engine.form.plant
    return _follows_references(engine) and bool(plant.n_outputs) and not plant.hides_states


def _sensor_labels(plant: Plant) -> Labels:
    """Sensors that each measure one state, in the first mode, go by its name."""
    sensors = plant.models[0].M
    if plant.hides_states and plant.n_sensors == plant.n_shown:
        return plant.shown_labels
    measured = np.abs(sensors).argmax(axis=1)
    if np.array_equal(sensors, np.eye(plant.n_states)[measured]):
        return _some(plant.states, measured.tolist())
    return _numbered("sensor", plant.n_sensors)


def _some(labels: Labels, indices: Sequence[int]) -> Labels:
    return Labels(tuple(labels.names[index] for index in indices), tuple(labels.units[index] for index in indices))


def _numbered(word: str, count: int) -> Labels:
    return Labels(tuple(f"{word} {number}" for number in range(1, count + 1)), ("",) * count)


def _vector(group: str, causality: str, labels: Labels, starts: Iterable[float], prefix: str = "") -> list[Variable]:
    return [
        Variable(group, f"{group}[{number}]", causality, prefix + name, float(start), unit=unit)
        for number, (name, unit, start) in enumerate(zip(labels.names, labels.units, starts, strict=True), 1)
    ]


def _optional_vector(group: str, labels: Labels, starts: Iterable[float], prefix: str) -> list[Variable]:
    is_given = Variable(f"has_{group}", f"has_{group}", "parameter", f"Whether {group} is given", kind="Boolean")
    return [is_given, *_vector(group, "parameter", labels, starts, prefix)]


def _integer(name: str, causality: str, description: str, start: int = 0) -> Variable:
    return Variable(name, name, causality, description, start, "Integer")
