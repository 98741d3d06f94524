"""A MAT file's variables as the keys of a problem."""

import re
from io import BytesIO
from typing import Any

import numpy as np

from .. import limits
from ..arrays import as_count
from ..errors import ModelError, warn
from ..form.time_units import SPELLINGS
from .disk import located, require_size
from .keys import (
    LABEL_KEYS,
    LAG_KEYS,
    LOAD_LABEL_KEYS,
    MODE_KEYS,
    OUTPUT_LABEL_KEYS,
    SENSING_KEYS,
    TOP_KEYS,
    TRANSFER_KEYS,
    VERTEX_KEYS,
)
from .mat_guard import corrupt, require_sound
from .typed import folded, known_keys, numbers, suggestion

_KEYS = {folded(key): key for key in TOP_KEYS if key != "matrices"} | {"names": "name", "ts": "dt"}
# Older workspaces may hold leftovers of these names, so they count only in a file that is plainly about them.
_OF_TRANSFER_FUNCTIONS = (*TRANSFER_KEYS, *OUTPUT_LABEL_KEYS)
_OF_SENSORS = (*SENSING_KEYS, *LOAD_LABEL_KEYS, "measured_loads", "delay")
_USUAL_KEYS = [key for key in TOP_KEYS if key not in (*_OF_TRANSFER_FUNCTIONS, *_OF_SENSORS)]
_POLYNOMIALS = ("num", "den", "load_num", "load_den")
# A slip in one of these would change the design, were it passed over.
_WORTH_A_REFUSAL = [key for key in _USUAL_KEYS if key.endswith(("_max", "_min", "_trim", "_rate"))] + [
    "dwell",
    "max_dwell",
    "transitions",
    "continuous",
]
_TYPO = 0.82
_ADVICE_ON_F = ". For a constant term, give f as a cell array with an entry for each mode"
_UNUSED = "these variables are no keys of a problem, and are not used: "
# Where a plain ``f`` waits until all limits are known. No file can hold this key.
_DOUBTFUL_F = "f?"


def read_matlab(content: bytes) -> dict[str, Any]:
    table = _problem_variables(_variables(content))
    if "modes" not in table and table.keys() & {"num", "gain"}:
        table["modes"] = [{} for _ in range(max(len(_per_mode(table.get(key)) or [0]) for key in TRANSFER_KEYS))]
    if "modes" not in table:
        if "A" not in table or "B" not in table:
            raise ModelError("the file needs the variables A and B, or num and den, or a struct array with such fields")
        table["modes"] = [{} for _ in range(_mode_count(table["A"], table["B"]))]
    table["modes"] = table["modes"] if isinstance(table["modes"], list) else [table["modes"]]
    modes = table["modes"]
    for key in MODE_KEYS:
        entries = _per_mode(table.get(key))
        if entries is not None:
            if len(entries) != len(modes) or not all(isinstance(mode, dict) for mode in modes):
                raise ModelError(f"{key} has {len(entries)} entries, but there are {len(modes)} modes")
            modes[:] = [
                mode if key in mode else {**mode, key: entry} for mode, entry in zip(modes, entries, strict=True)
            ]
            del table[key]
    for key in table.keys() & {*LABEL_KEYS, *OUTPUT_LABEL_KEYS, *LOAD_LABEL_KEYS}:
        table[key] = [entry or "" for entry in table[key]] if isinstance(table[key], list) else table[key]
    if isinstance(allowed := table.get("transitions"), np.ndarray):
        if allowed.shape != (len(modes),) * 2 or not np.isin(allowed, (0, 1)).all():
            raise ModelError(
                "transitions must be a square logical matrix, as mode numbers could count from 0 or from 1"
            )
        table["transitions"] = allowed.astype(bool)
    if "f" in table:
        table[_DOUBTFUL_F] = table.pop("f")
    return table


def with_f_decided(table: dict[str, Any], modes: list[dict[str, Any]]) -> dict[str, Any]:
    """Many workspaces have an ``f``. A plain one is the constant term only if all the limits call for one."""
    if _DOUBTFUL_F not in table:
        return table
    decided, entries = (
        {key: value for key, value in table.items() if key != _DOUBTFUL_F},
        [table | own for own in modes],
    )
    if "f" in table or all(_has_origin_inside(entry, letter) for entry in entries for letter in "xu"):
        warn(f"{_UNUSED}f{_ADVICE_ON_F}")
        return decided
    return decided | {"f": table[_DOUBTFUL_F]}


def _variables(content: bytes) -> dict[str, Any]:
    from scipy.io import loadmat

    require_sound(content)
    try:
        found = loadmat(BytesIO(content))
    except Exception as error:  # SciPy raises many kinds on a damaged file
        raise corrupt() from error
    return {name: value for name, value in found.items() if not name.startswith("__")}


def _problem_variables(variables: dict[str, Any]) -> dict[str, Any]:
    """A saved workspace holds other things too. Those are passed over, unless they look like a misspelt key."""
    table: dict[str, Any] = {}
    skipped = []
    for name, raw in variables.items():
        key = _key_of(name, variables)
        if key is None:
            skipped.append(name)
            continue
        if key in table:
            raise ModelError(f"more than one variable could be {key!r}, and {name!r} is one of them; keep one")
        with located(name):
            table[key] = _plain(raw, key in _POLYNOMIALS)
        if key == "vertices" and not _is_cell(raw) and isinstance(table[key], list):
            table[key] = tuple(table[key])  # a struct array serves all modes, and only a cell array has one for each
    advice = ""
    if "f" in table and not _fits_as_f(table):
        del table["f"]
        skipped.append("f")
        advice = _ADVICE_ON_F
    if {"delay", "noise", "E"} & set(skipped):
        advice += ". noise, E and delay count only beside sensors; delay also as a cell array"
    if any(type(variables[name]).__name__ in ("MatlabOpaque", "MatlabObject") for name in skipped):
        advice = ". MATLAB objects cannot be read: save ssdata(sys) as A and B, and names as char"
        if not table.keys() & {"A", "modes"}:
            raise ModelError(f"the file has no A and B{advice}")
    for name in skipped:
        nearest = suggestion(name, _WORTH_A_REFUSAL, _TYPO)
        if nearest and nearest not in table and _is_numbers(variables[name]) and not re.search(r"\d$", name):
            raise ModelError(f"unknown variable {name!r}; did you mean {nearest!r}?")
    if skipped and table.keys() & {"A", "modes", "num", "gain"}:
        warn(f"{_UNUSED}{', '.join(skipped)[:200]}{advice}")
    return known_keys(table, TOP_KEYS)


def _key_of(name: str, variables: dict[str, Any]) -> str | None:
    """The key that a variable stands for, if any."""
    raw, key = variables[name], _KEYS.get(folded(name))
    fields = set(map(folded, _fields(raw)))
    if key is None:
        has_plant = {"A", "B"} <= variables.keys() or "modes" in variables
        is_plant = ({"a", "b"} <= fields and "b" not in _fields(raw)) or (
            {"num", "den"} <= fields and not _has_matrices(variables)
        )
        return "modes" if is_plant and not has_plant else None
    if key not in _USUAL_KEYS and not _is_about(key, raw, variables):
        return None
    # MATLAB tells r from R. Only a file that has a and b for its matrices means single letters in lower case.
    in_lower_case = name.islower() and "a" in variables and not variables.keys() & {"A", "B", "modes"}
    if name != key and (key in variables or (len(key) <= 2 and key != "dt" and not in_lower_case)):
        return None
    if key in ("X", "U", "Y", "W", "dU"):
        bounds = {f"{key.lower()}max", f"{key.lower()}min"} & set(map(folded, variables))
        # Without other limits of its kind, a plain X may be a wrong attempt at them, and that must be an error.
        return key if fields or (name == key and key in "XU" and not bounds) else None
    if key == "time_unit":  # one that is not known may be a leftover
        return key if np.size(raw) == 1 and str(np.ravel(raw)[0]).strip().casefold() in SPELLINGS else None
    if key == "vertices":  # many workspaces have those of a set
        return key if fields and set(_fields(raw)) <= set(VERTEX_KEYS) else None
    if key in ("controller", "scenario", "modes"):
        return key if fields else None
    if key in ("C", "D"):
        limited = any(
            folded(other) in ("ymax", "ymin") or (other == "Y" and _fields(variables[other])) for other in variables
        )
        return key if limited or _is_output_matrix(key, variables) else None
    return key


def _has_matrices(variables: dict[str, Any]) -> bool:
    """Lower case counts only for a square ``a``, as ``a`` and ``b`` are also what many call a filter's polynomials."""
    lower = _first_shape(variables.get("a"))
    in_struct = any(
        {"a", "b"} <= set(map(folded, _fields(raw))) and "b" not in _fields(raw) for raw in variables.values()
    )
    in_modes = "a" in map(folded, _fields(variables.get("modes")))
    return {"A", "B"} <= variables.keys() or in_struct or in_modes or ("b" in variables and len(set(lower)) == 1)


def _is_about(key: str, raw: Any, variables: dict[str, Any]) -> bool:
    """Whether the workspace is of transfer functions, or has sensors, as the key needs."""
    names = {*variables, *(field for each in variables.values() for field in _fields(each))}
    if not _has_matrices(variables) and "num" in names:
        return key not in ("E", *LAG_KEYS)
    if not _has_matrices(variables) and {"gain", "time_constant"} <= names:
        return key != "E"
    if key == "delay" and _is_cell(raw) and _is_numbers(raw):
        return True
    in_modes = any("sensors" in _fields(each) and "A" in _fields(each) for each in variables.values())
    sensors, A = (_first_shape(variables.get(name)) for name in ("sensors", "A"))
    return key in _OF_SENSORS and (in_modes or (len(sensors) == 2 and A[1:] in ((), sensors[1:])))


def _first_shape(raw: Any) -> tuple[int, ...]:
    """That of the first mode's matrix."""
    is_cell = isinstance(raw, np.ndarray) and raw.dtype == object and raw.size
    return tuple(getattr(raw.flat[0] if is_cell else raw, "shape", ())[:2]) if _is_numbers(raw) else ()


def _is_output_matrix(key: str, variables: dict[str, Any]) -> bool:
    """Without limits, outputs only serve references, and are taken only if they fit."""
    B, C, own = (_first_shape(variables.get(name)) for name in ("B", "C", key))
    plain = all(isinstance(variables.get(name), np.ndarray) and variables[name].dtype != object for name in ("C", key))
    return plain and len(B) == len(C) == 2 and C[1] == B[0] and own == (C if key == "C" else (C[0], B[1]))


def _is_cell(raw: Any) -> bool:
    return isinstance(raw, np.ndarray) and raw.dtype == object


def _is_numbers(raw: Any) -> bool:
    if isinstance(raw, np.ndarray) and raw.dtype == object and raw.size:
        raw = raw.flat[0]
    return getattr(getattr(raw, "dtype", None), "kind", "") in ("f", "i", "u", "b")


def _fits_as_f(table: dict[str, Any]) -> bool:
    """Whether ``f`` has an entry for each state. In a cell array, a mode's may be empty."""
    modes, entries = _per_mode(table.get("A")) or [table.get("A")], _per_mode(table["f"])
    fitting = [
        isinstance(each, np.ndarray | float) and np.size(each) ** 2 == np.size(modes[0])
        for each in entries or [table["f"]]
    ]
    if entries is None:
        return fitting[0]
    is_whole = all(fits or each is None for fits, each in zip(fitting, entries, strict=False))
    return modes[0] is None or (len(entries) == len(modes) and is_whole)


def _has_origin_inside(entry: dict[str, Any], letter: str) -> bool:
    """Whether a mode's keys bound this quantity on both sides of zero."""
    if f"{letter}_max" not in entry:
        return letter.upper() in entry or (letter == "x" and "C" in entry)
    try:
        high, low = (
            np.array(numbers(entry.get(key, -1.0), key), dtype=float) for key in (f"{letter}_max", f"{letter}_min")
        )
    except (TypeError, ValueError):
        return False
    return bool(((high > 0) & (high < np.inf)).all() and ((low < 0) & (low > -np.inf)).all())


def _fields(raw: Any) -> tuple[str, ...]:
    if isinstance(raw, np.ndarray) and raw.dtype == object and raw.size:
        raw = raw.flat[0]
    return getattr(getattr(raw, "dtype", None), "names", None) or ()


def _plain(raw: Any, is_table: bool = False) -> Any:
    """Cells become lists, structs tables, and empty arrays None. A table of polynomials keeps its rows, as a tuple."""
    if hasattr(raw, "toarray"):
        require_size(8 * raw.shape[0] * raw.shape[1], limits.BINARY_FILE_BYTES, "the full form of a sparse matrix")
        try:
            # Only some of SciPy's sparse forms can be built unchecked, and those have this check.
            getattr(raw, "check_format", lambda: None)()
        except ValueError as error:
            raise corrupt() from error
        raw = raw.toarray()
    if type(raw) is not np.ndarray:
        raise ModelError("MATLAB objects cannot be read; save plain arrays, with ssdata(sys) or char(text)")
    if not raw.size:
        return None
    if raw.dtype.names:
        structs = [
            {field: _plain(entry[field], folded(field) in map(folded, _POLYNOMIALS)) for field in raw.dtype.names}
            for entry in raw.ravel("F")
        ]
        return structs[0] if len(structs) == 1 else structs
    if raw.dtype == object:
        if is_table and not _is_cell(raw.flat[0]) and raw.ndim == 2:
            return tuple([np.ravel(_plain(entry) if entry.size else 0.0) for entry in row] for row in raw)
        if raw.ndim == 2 and min(raw.shape) > 1:
            return [[_plain(entry) for entry in row] for row in raw]
        return [_plain(entry, is_table) for entry in raw.ravel("F")]
    if raw.dtype.kind == "U":
        texts = [str(text).rstrip() for text in raw.ravel()]
        return texts[0] if len(texts) == 1 else texts
    return raw.item() if raw.size == 1 else raw


def _per_mode(value: Any) -> list[Any] | None:
    if isinstance(value, np.ndarray) and value.ndim == 3:
        as_count(value.shape[2], "the number of modes", most=limits.MODES)
        return [value[:, :, mode] for mode in range(value.shape[2])]
    return value if isinstance(value, list) else None


def _mode_count(A: Any, B: Any) -> int:
    if isinstance(A, np.ndarray) and A.ndim == 3 and A.shape[0] != A.shape[1]:
        raise ModelError(f"a 3-D A must be states by states by modes, as in A(:, :, m); got shape {A.shape}")
    count = as_count(len(_per_mode(A) or _per_mode(B) or [A]), "the number of modes", most=limits.MODES)
    if count > 1 and isinstance(B, np.ndarray) and B.ndim == 2 and B.shape[1] == count:
        raise ModelError(
            f"B is ambiguous: its {count} columns could be the inputs of all modes, or one input a mode. "
            "Give it as a cell array, or as B(:, :, m)"
        )
    return count
