"""The keys of a problem, from any file format, as a system and a controller."""

import inspect
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .. import limits
from ..arrays import as_count, as_matrix, as_vector
from ..controllers.base import Controller
from ..controllers.kinds import KINDS
from ..errors import ModelError, warn, without_mode
from ..files.disk import located
from ..files.keys import (
    DISTURBANCE_KEYS,
    LABEL_KEYS,
    LAG_KEYS,
    LATE_KEYS,
    LOAD_LABEL_KEYS,
    MODE_KEYS,
    OUTPUT_LABEL_KEYS,
    SCENARIO_KEYS,
    SENSING_KEYS,
    TOP_KEYS,
    TRANSFER_KEYS,
    VERTEX_KEYS,
)
from ..files.typed import known_keys, known_word, numbers, polynomials, truth
from ..form.error_ranges import is_uncertain
from ..form.plant import Scenario
from ..model.mode import Mode, statement_of
from ..model.polyhedron import Polyhedron, is_set
from ..model.references import as_cover, with_scenario
from ..model.statement import as_columns, as_dynamics
from ..model.system import SwitchedSystem, plant_of
from ..model.transfer_functions import shape_of
from .lags import with_polynomials
from .slips import warn_of_slips

_MODE_ARRAYS = ("Q", "R", "R_rate", "C", "D", "f", "x_trim", "u_trim", "sensors", "noise", "E", "gain_error")
_TRANSFER_ARRAYS = (
    "Q",
    "R",
    "R_rate",
    "y_trim",
    "u_trim",
    "sensors",
    "noise",
    "dead_time",
    "load_dead_time",
    "gain_error",
)
_OF_STATES = ("A", "B", "C", "D", "E", "f", "x_trim", "X", "x_min", "x_max", "vertices", *DISTURBANCE_KEYS)
_MATRICES = ("cover", "process_covariance", "sensor_covariance", "observer_gain")
_WORDS = {
    "terminal": ("invariant", "dwell-time"),
    "sets": ("auto", "exact", "implicit"),
    "on_early_switch": ("raise", "continue"),
    "on_infeasible": ("raise", "soften"),
}


class ProblemFile(NamedTuple):
    """``disturbances`` has an entry for each mode, which is None where the file gives no ``W``."""

    system: SwitchedSystem
    disturbances: list[Polyhedron | None]
    controller: Any
    scenario: Scenario | None
    has_sensors: bool


def mode_tables(table: dict[str, Any]) -> list[dict[str, Any]]:
    """Each mode's own keys, under their proper names."""
    entries = table.get("modes")
    if isinstance(entries, Mapping):
        entries = [entries]
    if not isinstance(entries, list) or not entries:
        raise ModelError(
            "the file needs a list 'modes' with A and B, num and den, or gain and time_constant for each; in TOML, "
            "start each with [[modes]]"
        )
    as_count(len(entries), "the number of modes", most=limits.MODES)
    tables = []
    for index, entry in enumerate(entries):
        with located(f"mode {index}"):
            for key in (entry.keys() & set(TOP_KEYS)) - set(MODE_KEYS) if isinstance(entry, Mapping) else ():
                other = " A transfer function's own delay is its dead_time." if key == "delay" else ""
                raise ModelError(f"the key {key!r} holds for all modes, so it belongs at the top of the file.{other}")
            tables.append(known_keys(entry, MODE_KEYS))
    return tables


def read_problem(table: dict[str, Any]) -> ProblemFile:
    """Take a table with proper top-level keys. A mode's key at the top is a default for all modes."""
    entries = mode_tables(table)
    keys = {key for entry in (table, *entries) for key in entry}
    dt, continuous = _time_base(table, keys)
    defaults = [{key: table[key] for key in MODE_KEYS if key in table} for _ in entries]
    for key in table.keys() & {"dwell", "max_dwell"}:
        times = _stays(table[key], key)
        if len(times) not in (1, len(entries)):
            raise ModelError(f"{key} must be one number, or one for each of {len(entries)} modes; got {len(times)}")
        for index, default in enumerate(defaults):
            default[key] = times[index % len(times)]
    modes, disturbances = [], []
    dwell: list[Any] = []
    longest: list[Any] = []
    for index, (default, own) in enumerate(zip(defaults, entries, strict=True)):
        entry = default | own
        name = entry.get("name")
        name = str(name) if isinstance(name, int | float) else name.strip() if isinstance(name, str) else name
        try:
            modes.append(_mode(with_polynomials(entry), name, dt, continuous))
            disturbances.append(_limit(entry, "W", len(modes[-1].A)))
            dwell.append(_scalar(entry["dwell"], "dwell") if "dwell" in entry else None)
            longest.append(_scalar(entry.get("max_dwell", np.inf), "max_dwell", infinite=True))
        except ModelError as error:
            cause = without_mode(error)
            raise ModelError(
                f"mode {index}{'' if name is None else f' ({name!r:.80})'}: {_with_names(cause, table)}"
            ) from None
    clocks = {"max_dwell": longest, "notice": _scalar(table.get("notice", 0), "notice")}
    if None in dwell:
        usual = SwitchedSystem(modes, max_dwell=longest).dwell
        dwell = [least if given is None else given for given, least in zip(dwell, usual, strict=True)]
    late: dict[str, Any] = {
        key: (_scalar if key == "mode_delay" else numbers)(table[key], key) for key in LATE_KEYS if key in table
    }
    labels = _labels(table, modes[0])
    try:
        system = SwitchedSystem(modes, dwell, table.get("transitions"), **clocks, **labels, **late)
    except ModelError as error:
        raise ModelError(_with_names(str(error), table)) from None
    warn_of_slips(system, [default | own for default, own in zip(defaults, entries, strict=True)])
    has_sensors = bool(keys & set(SENSING_KEYS) or system.has_transfer_functions or system.measured_loads)
    return ProblemFile(system, disturbances, table.get("controller", {}), _scenario(table, system), has_sensors)


def _time_base(table: dict[str, Any], keys: set[str]) -> tuple[Any, bool]:
    """Return the sampling time, and whether the models are in continuous time. ``keys`` are all that the file uses."""
    dt = _scalar(table["dt"], "dt") if "dt" in table else None
    has_lags = bool(keys & set(LAG_KEYS))
    if dt is not None and "continuous" not in table and not has_lags:
        raise ModelError(
            f"with dt, say whether {'num and den' if 'num' in keys else 'A and B'} are in continuous time: set "
            "continuous = true, or false if already sampled"
        )
    continuous = truth(table.get("continuous", has_lags), "continuous")
    if has_lags and not continuous:
        raise ModelError("gain and time_constant are in continuous time; remove continuous = false")
    if continuous and dt is None:
        raise ModelError(f"{'a time_constant' if has_lags else 'continuous = true'} needs the sampling time dt")
    if "num" in keys and "continuous" not in table and not has_lags:
        warn(
            "num and den are read as polynomials in z, as the file has neither dt nor continuous. If they are in s, "
            "add continuous = true and the sampling time dt. If they are in z, add continuous = false"
        )
    return dt, continuous


def _labels(table: dict[str, Any], mode: Mode) -> dict[str, Any]:
    labels = {key: table.get(key) for key in (*LABEL_KEYS, *LOAD_LABEL_KEYS)}
    labels["time_unit"] = table.get("time_unit", "s")
    for key in table.keys() & set(OUTPUT_LABEL_KEYS):
        if statement_of(mode) is None or labels[own := key.replace("output", "state")] is not None:
            raise ModelError(f"{key} is for transfer functions, in place of {key.replace('output', 'state')}")
        labels[own] = table[key]
    return labels


def _scenario(table: dict[str, Any], system: SwitchedSystem) -> Scenario | None:
    if "scenario" not in table:
        return None
    with located("scenario"):
        given = known_keys(table["scenario"], SCENARIO_KEYS)
        plant = plant_of(system)
        outputs = None if plant.models[0].C is None else len(plant.models[0].C)
        if "output_reference" in given and (outputs is None or "reference" in given):
            raise ModelError("output_reference needs the matrix C, and takes the place of reference")
        if "load_step" in given and "load" not in given:
            raise ModelError("load_step needs the load that comes then")
        sizes = {"x0": system.n_states, "u0": system.n_inputs, "reference": system.n_states}
        sizes |= {"output_reference": outputs or 0, "load": plant.n_loads}
        parts: dict[str, Any] = {
            key: as_vector(numbers(given[key], key), key, size) for key, size in sizes.items() if key in given
        }
        for key, least in (("steps", 1), ("load_step", 0)):
            parts[key] = as_count(_scalar(given[key], key), key, least, limits.STEPS) if key in given else None
    return Scenario(**parts)


def _with_names(message: str, table: dict[str, Any]) -> str:
    """A mode knows its coordinates as x1 or u1 alone, so add the names that the file has for them."""

    def named(match: re.Match[str]) -> str:
        names = table.get({"x": "state_names", "y": "output_names", "u": "input_names"}[match[1]])
        known = isinstance(names, list) and int(match[2]) <= len(names)
        return f"{match[0]} ({names[int(match[2]) - 1]!r:.80})" if names and known else match[0]

    return re.sub(r"(?<= )([xyu])([1-9]\d{0,2})\b", named, message)


def _stays(value: object, key: str) -> list[float]:
    """For the longest stays, a null is no limit, as inf is."""
    if key == "max_dwell" and isinstance(value, list):
        value = [np.inf if each is None else each for each in value]
    return list(as_vector(numbers(value, key), key, infinite=key == "max_dwell").tolist())


def _scalar(value: object, what: str, infinite: bool = False) -> Any:
    number = as_vector(numbers(value, what), what, 1, infinite=infinite).item()
    return int(number) if number.is_integer() else number


def _mode(entry: dict[str, Any], name: Any, dt: Any, continuous: bool) -> Mode:
    if "num" in entry:
        return _transfer_mode(entry, name, dt, continuous)
    if stray := [key for key in TRANSFER_KEYS if key in entry]:
        raise ModelError(
            f"the key {stray[0]!r} is for transfer functions, which need 'num', or 'gain' and 'time_constant'"
        )
    for key in ("A", "B"):
        if key not in entry:
            raise ModelError(f"the key {key!r} is missing")
    A, B = as_dynamics(numbers(entry["A"], "A"), numbers(entry["B"], "B"))
    settings: dict[str, Any] = {key: numbers(entry[key], key) for key in _MODE_ARRAYS if key in entry}
    settings |= {"name": name, "dt": dt, "X": _limit(entry, "X", len(A))}
    settings |= {key: _limit(entry, key, B.shape[1]) for key in ("U", "dU")}
    settings["load"] = _limit(entry, "load", as_columns(settings.get("E", B), "E", len(A), "a load").shape[1])
    if "C" in settings:
        settings["Y"] = _limit(
            entry, "Y", as_count(len(as_matrix(settings["C"], "C")), "the number of outputs", 0, limits.OUTPUTS)
        )
    elif entry.keys() & {"Y", "y_min", "y_max"}:
        raise ModelError("output limits need the matrix C")
    if "vertices" in entry:
        settings["vertices"] = _vertices(entry["vertices"])
    return Mode.from_continuous(A, B, **settings) if continuous else Mode(A, B, **settings)


def _vertices(value: object) -> list[dict[str, Any]]:
    tables = [value] if isinstance(value, Mapping) else value
    if not isinstance(tables, list | tuple) or not all(isinstance(table, Mapping) for table in tables):
        raise ModelError(f"vertices must be a list of tables, each with any of A, B and f; got {value!r:.80}")
    as_count(len(tables), "the number of vertices", 0, limits.MODEL_VERTICES)
    vertices = []
    for number, table in enumerate(tables, 1):
        with located(f"vertex {number}"):
            vertices.append({key: numbers(part, key) for key, part in known_keys(table, VERTEX_KEYS).items()})
    return vertices


def _transfer_mode(entry: dict[str, Any], name: Any, dt: Any, continuous: bool) -> Mode:
    if stray := [key for key in _OF_STATES if key in entry]:
        raise ModelError(f"the key {stray[0]!r} is about states, which transfer functions do not have")
    settings: dict[str, Any] = {key: numbers(entry[key], key) for key in _TRANSFER_ARRAYS if key in entry}
    settings |= {key: polynomials(entry.get(key), key) for key in ("num", "den", "load_num", "load_den")}
    outputs, inputs = shape_of(settings["num"], settings["den"])
    loads = inputs if settings["load_num"] is None else shape_of(settings["load_num"], settings["load_den"], "load_")[1]
    sizes = {"Y": outputs, "U": inputs, "dU": inputs, "load": loads}
    settings |= {key: _limit(entry, key, size) for key, size in sizes.items()}
    return Mode.from_transfer_function(dt=dt, continuous=continuous, name=name, **settings)


def _limit(entry: dict[str, Any], letter: str, size: int) -> Polyhedron | None:
    """The intersection of the bounds and the general rows that are given."""
    low, high = f"{letter.lower()}_min", f"{letter.lower()}_max"
    bounds = {}
    for key in (low, high):
        if key in entry:
            given, absent = entry[key], -np.inf if key == low else np.inf
            given = [absent if each is None else each for each in given] if isinstance(given, list) else given
            values = as_vector(numbers(given, key), key, infinite=True)
            if len(values) not in (1, size):
                raise ModelError(f"{key} must be one number or {size}; got {len(values)}")
            bounds[key] = np.broadcast_to(values, size)
    upper = bounds.get(high, np.full(size, np.inf))
    lower = bounds.get(low, -upper)
    if (crossed := np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf))).size:
        index, rule = crossed[0], "" if low in bounds else f", as {low} is minus {high} unless it is given"
        raise ModelError(f"{letter} is empty: entry {index + 1} runs from {lower[index]:g} to {upper[index]:g}{rule}")
    box = Polyhedron.box(lower, upper) if bounds else None
    if letter not in entry:
        return box
    with located(letter):
        rows = entry[letter]
        if not is_set(rows):
            table = known_keys(rows, ("A", "b"))
            if len(table) < 2:
                raise ModelError("general rows need both A and b")
            rows = Polyhedron(numbers(table["A"], "A"), numbers(table["b"], "b"))
        return rows if box is None else box & rows


def build_controller(problem: ProblemFile, solver: Any) -> Controller:
    with located("controller"):
        parameters = {kind: dict(list(inspect.signature(each).parameters.items())[1:]) for kind, each in KINDS.items()}
        given = known_keys(
            problem.controller,
            {"kind", *DISTURBANCE_KEYS, *(key for own in parameters.values() for key in own)},
        )
        shared = _limit(given, "W", problem.system.n_states)
        disturbances = [shared if own is None else own for own in problem.disturbances]
        disturbed = any(each is not None for each in disturbances)
        is_wrong = is_uncertain(plant_of(problem.system))
        usual = "output-feedback" if problem.has_sensors else "robust" if disturbed or is_wrong else "maximal-domain"
        kind = known_word(given.get("kind", usual), KINDS, "kind")
        settings = {key: _setting(key, value) for key, value in given.items() if key not in ("kind", *DISTURBANCE_KEYS)}
        if kind == "robust":
            if any(each is None for each in disturbances) and (disturbed or not is_wrong):
                raise ModelError("the kind 'robust' needs w_max or W, for the controller or for every mode")
            settings["W"] = disturbances if disturbed else None
        elif disturbed:
            raise ModelError(f"the kind {kind!r} would ignore the disturbance; use kind = 'robust', or remove it")
        for key in sorted(settings.keys() - parameters[kind].keys()):
            raise ModelError(f"the kind {kind!r} has no key {key!r}; its keys are: {', '.join(parameters[kind])}")
        for key, parameter in parameters[kind].items():
            if parameter.default is parameter.empty and key not in settings:
                raise ModelError(f"the kind {kind!r} needs the key {key!r}")
        if problem.scenario is not None or "cover" in settings:
            plant = plant_of(problem.system)
            settings["cover"] = with_scenario(plant, as_cover(plant, settings.get("cover")), problem.scenario)
    if solver is not None:
        settings["solver"] = solver
    return KINDS[kind](problem.system, **settings)


def _setting(key: str, value: object) -> Any:
    if key in _WORDS:
        return known_word(value, _WORDS[key], key)
    if key in ("terminal_shortcut", "certified"):
        return truth(value, key)
    if key in _MATRICES:
        return numbers(value, key)
    if key == "solver":
        return value.strip() if isinstance(value, str) else value
    values = as_vector(numbers(value, key), key).tolist()
    return values[0] if len(values) == 1 else values
