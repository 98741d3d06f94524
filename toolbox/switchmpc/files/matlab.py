"""A MAT file's variables as the keys of a problem."""

import warnings
from io import BytesIO
from typing import Any

import numpy as np

from .. import limits
from ..arrays import as_count
from ..errors import ModelError, warn
from .disk import located
from .keys import LABEL_KEYS, MODE_KEYS, TOP_KEYS
from .mat_guard import corrupt, require_sound
from .typed import folded, known_keys, suggestion

_TYPO = 0.7


def read_matlab(content: bytes) -> dict[str, Any]:
    table = _problem_variables(_variables(content))
    if "modes" not in table:
        if "A" not in table or "B" not in table:
            raise ModelError("the file needs the variables A and B, or a struct array with the fields A and B")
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
    for key in table.keys() & set(LABEL_KEYS):
        table[key] = [entry or "" for entry in table[key]] if isinstance(table[key], list) else table[key]
    if isinstance(allowed := table.get("transitions"), np.ndarray):
        if allowed.shape != (len(modes),) * 2 or not np.isin(allowed, (0, 1)).all():
            raise ModelError(
                "transitions must be a square logical matrix, as mode numbers could count from 0 or from 1"
            )
        table["transitions"] = allowed.astype(bool)
    return table


def _variables(content: bytes) -> dict[str, Any]:
    from scipy.io import loadmat

    require_sound(content)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = loadmat(BytesIO(content))
    except Exception as error:  # SciPy raises many kinds on a damaged file
        raise corrupt() from error
    return {name: value for name, value in found.items() if not name.startswith("__")}


def _problem_variables(variables: dict[str, Any]) -> dict[str, Any]:
    """A saved workspace holds other things too. Those are passed over, unless they look like a misspelt key."""
    keys = {folded(key): key for key in TOP_KEYS if key != "matrices"} | {"names": "name", "ts": "dt"}
    table: dict[str, Any] = {}
    skipped = []
    for name, raw in variables.items():
        key = keys.get(folded(name))
        if key is None and {"a", "b"} <= set(map(folded, _fields(raw))) and "b" not in _fields(raw):
            key = "modes"
        if key is None or (name != key and key in variables):
            skipped.append(name)
            continue
        if key in table:
            raise ModelError(f"more than one variable could be {key!r}, and {name!r} is one of them; keep one")
        with located(name):
            table[key] = _plain(raw)
    objects = any(type(variables[name]).__name__ in ("MatlabOpaque", "MatlabObject") for name in skipped)
    advice = ". MATLAB objects cannot be read: save ssdata(sys) as A and B, and names as char" if objects else ""
    for name in skipped:
        if (nearest := suggestion(name, keys.values(), _TYPO)) and nearest not in table:
            raise ModelError(f"unknown variable {name!r}; did you mean {nearest!r}?")
    if advice and not table.keys() & {"A", "modes"}:
        raise ModelError(f"the file has no A and B{advice}")
    if skipped and table.keys() & {"A", "modes"}:
        warn(f"these variables are no keys of a problem, and are not used: {', '.join(skipped)[:200]}{advice}")
    return known_keys(table, TOP_KEYS)


def _fields(raw: Any) -> tuple[str, ...]:
    if isinstance(raw, np.ndarray) and raw.dtype == object and raw.size:
        raw = raw.flat[0]
    return getattr(getattr(raw, "dtype", None), "names", None) or ()


def _plain(raw: Any) -> Any:
    """Cells become lists, structs tables, and empty arrays None."""
    if hasattr(raw, "toarray"):
        try:
            raw.check_format()
        except ValueError as error:
            raise corrupt() from error
        raw = raw.toarray()
    if type(raw) is not np.ndarray:
        raise ModelError("MATLAB objects cannot be read; save plain arrays, with ssdata(sys) or char(text)")
    if not raw.size:
        return None
    if raw.dtype.names:
        structs = [{field: _plain(entry[field]) for field in raw.dtype.names} for entry in raw.ravel("F")]
        return structs[0] if len(structs) == 1 else structs
    if raw.dtype == object:
        if raw.ndim == 2 and min(raw.shape) > 1:
            return [[_plain(entry) for entry in row] for row in raw]
        return [_plain(entry) for entry in raw.ravel("F")]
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
