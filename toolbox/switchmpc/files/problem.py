"""The keys of a problem, from any file format, as a system and a controller."""

import inspect
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .. import limits
from ..arrays import as_count, as_matrix, as_vector
from ..controllers.base import Controller
from ..controllers.kinds import KINDS
from ..errors import ModelError
from ..geometry.polyhedron import Polyhedron, is_set
from ..model.mode import Mode, as_dynamics
from ..model.system import SwitchedSystem
from .disk import located
from .typed import known_keys, known_word, numbers, truth

_DISTURBANCE_KEYS = ("W", "w_min", "w_max")
MODE_KEYS = (
    *("name", "A", "B", "C", "Q", "R", "dwell"),
    *("X", "x_min", "x_max", "U", "u_min", "u_max", "Y", "y_min", "y_max"),
    *_DISTURBANCE_KEYS,
)
LABEL_KEYS = ("state_names", "state_units", "input_names", "input_units")
TOP_KEYS = ("controller", "modes", "matrices", "dt", "continuous", "transitions", *LABEL_KEYS, *MODE_KEYS)
_WORDS = {
    "terminal": ("invariant", "dwell-time"),
    "sets": ("auto", "exact", "implicit"),
    "on_early_switch": ("raise", "continue"),
}


class Problem(NamedTuple):
    """``disturbances`` has an entry for each mode, which is None where the file gives no ``W``."""

    system: SwitchedSystem
    disturbances: list[Polyhedron | None]
    controller: Any


def mode_tables(table: dict[str, Any]) -> list[dict[str, Any]]:
    """Each mode's own keys, under their proper names."""
    entries = table.get("modes")
    if isinstance(entries, Mapping):
        entries = [entries]
    if not isinstance(entries, list) or not entries:
        raise ModelError("the file needs a list 'modes' with A and B for each; in TOML, start each with [[modes]]")
    as_count(len(entries), "the number of modes", most=limits.MODES)
    tables = []
    for index, entry in enumerate(entries):
        with located(f"mode {index}"):
            tables.append(known_keys(entry, MODE_KEYS))
    return tables


def read_problem(table: dict[str, Any]) -> Problem:
    """Take a table with proper top-level keys. A mode's key at the top is a default for all modes."""
    dt = _scalar(table["dt"], "dt") if "dt" in table else None
    if dt is not None and "continuous" not in table:
        raise ModelError(
            "with dt, say whether A and B are in continuous time: set continuous = true, or false if already sampled"
        )
    continuous = truth(table.get("continuous", False), "continuous")
    if continuous and dt is None:
        raise ModelError("continuous = true needs the sampling time dt")
    entries = mode_tables(table)
    defaults = [{key: table[key] for key in MODE_KEYS if key in table} for _ in entries]
    if "dwell" in table:
        times = as_vector(numbers(table["dwell"], "dwell"), "dwell").tolist()
        if len(times) not in (1, len(entries)):
            raise ModelError(f"dwell must be one number, or one for each of {len(entries)} modes; got {len(times)}")
        for index, default in enumerate(defaults):
            default["dwell"] = times[index % len(times)]
    modes, disturbances = [], []
    dwell: list[Any] = []
    for index, (default, own) in enumerate(zip(defaults, entries, strict=True)):
        entry = default | own
        name = entry.get("name")
        name = str(name) if isinstance(name, int | float) else name.strip() if isinstance(name, str) else name
        try:
            modes.append(_mode(entry, name, dt, continuous))
            disturbances.append(_limit(entry, "W", len(modes[-1].A)))
            dwell.append(_scalar(entry["dwell"], "dwell") if "dwell" in entry else None)
        except ModelError as error:
            cause = str(error).removeprefix("mode: ").removeprefix(f"mode {name!r}: ")
            raise ModelError(f"mode {index}{'' if name is None else f' ({name!r:.80})'}: {cause}") from None
    if None in dwell:
        usual = SwitchedSystem(modes).dwell
        dwell = [least if given is None else given for given, least in zip(dwell, usual, strict=True)]
    labels = {key: table.get(key) for key in LABEL_KEYS}
    system = SwitchedSystem(modes, dwell, table.get("transitions"), **labels)
    return Problem(system, disturbances, table.get("controller", {}))


def _scalar(value: object, what: str) -> Any:
    number = as_vector(numbers(value, what), what, 1).item()
    return int(number) if number.is_integer() else number


def _mode(entry: dict[str, Any], name: Any, dt: Any, continuous: bool) -> Mode:
    for key in ("A", "B"):
        if key not in entry:
            raise ModelError(f"the key {key!r} is missing")
    A, B = as_dynamics(numbers(entry["A"], "A"), numbers(entry["B"], "B"))
    settings: dict[str, Any] = {key: numbers(entry[key], key) for key in ("Q", "R", "C") if key in entry}
    settings |= {"name": name, "dt": dt, "X": _limit(entry, "X", len(A)), "U": _limit(entry, "U", B.shape[1])}
    if "C" in settings:
        settings["Y"] = _limit(entry, "Y", len(as_matrix(settings["C"], "C")))
        if settings["Y"] is None:
            del settings["C"]
    elif entry.keys() & {"Y", "y_min", "y_max"}:
        raise ModelError("output limits need the matrix C")
    if settings["U"] is None:
        raise ModelError("the input limits are missing; give u_max, or U")
    if settings["X"] is None and "C" not in settings:
        raise ModelError("the state limits are missing; give x_max, or X")
    return Mode.from_continuous(A, B, **settings) if continuous else Mode(A, B, **settings)


def _limit(entry: dict[str, Any], letter: str, size: int) -> Polyhedron | None:
    """The intersection of the bounds and the general rows that are given."""
    low, high = f"{letter.lower()}_min", f"{letter.lower()}_max"
    bounds = {}
    for key in (low, high):
        if key in entry:
            values = as_vector(numbers(entry[key], key), key, infinite=True)
            if len(values) not in (1, size):
                raise ModelError(f"{key} must be one number or {size}; got {len(values)}")
            bounds[key] = np.broadcast_to(values, size)
    upper = bounds.get(high, np.full(size, np.inf))
    box = Polyhedron.box(bounds.get(low, -upper), upper) if bounds else None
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


def build_controller(problem: Problem, solver: Any) -> Controller:
    with located("controller"):
        parameters = {kind: dict(list(inspect.signature(each).parameters.items())[1:]) for kind, each in KINDS.items()}
        given = known_keys(
            problem.controller,
            {"kind", *_DISTURBANCE_KEYS, *(key for own in parameters.values() for key in own)},
        )
        shared = _limit(given, "W", problem.system.n_states)
        disturbances = [shared if own is None else own for own in problem.disturbances]
        disturbed = any(each is not None for each in disturbances)
        kind = known_word(given.get("kind", "robust" if disturbed else "maximal-domain"), KINDS, "kind")
        settings = {
            key: _setting(key, value) for key, value in given.items() if key not in ("kind", *_DISTURBANCE_KEYS)
        }
        if kind == "robust":
            if any(each is None for each in disturbances):
                raise ModelError("the kind 'robust' needs w_max or W, for the controller or for every mode")
            settings["W"] = disturbances
        elif disturbed:
            raise ModelError(f"the kind {kind!r} would ignore the disturbance; use kind = 'robust', or remove it")
        for key in sorted(settings.keys() - parameters[kind].keys()):
            raise ModelError(f"the kind {kind!r} has no key {key!r}; its keys are: {', '.join(parameters[kind])}")
        for key, parameter in parameters[kind].items():
            if parameter.default is parameter.empty and key not in settings:
                raise ModelError(f"the kind {kind!r} needs the key {key!r}")
    if solver is not None:
        settings["solver"] = solver
    return KINDS[kind](problem.system, **settings)


def _setting(key: str, value: object) -> Any:
    if key in _WORDS:
        return known_word(value, _WORDS[key], key)
    if key == "terminal_shortcut":
        return truth(value, key)
    if key == "solver":
        return value.strip() if isinstance(value, str) else value
    values = as_vector(numbers(value, key), key).tolist()
    return values[0] if len(values) == 1 else values
