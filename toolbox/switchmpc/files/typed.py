"""Keys, numbers and matrices as people type them."""

import re
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np

from ..arrays import Array, as_array
from ..errors import ModelError
from .keys import OTHER_NAMES

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*(e[+-]?\d+)?|\.\d+(e[+-]?\d+)?|inf(inity)?|nan)", re.IGNORECASE | re.ASCII)


def folded(word: str) -> str:
    return re.sub(r"[\s_-]+", "", word).casefold()


def suggestion(word: str, known: Iterable[str], cutoff: float = 0.5) -> str | None:
    by_fold = {folded(each): each for each in known}
    nearest = get_close_matches(folded(word[:100]), by_fold, n=1, cutoff=cutoff)
    return by_fold[nearest[0]] if nearest else None


def known_word(word: object, known: Iterable[str], what: str) -> str:
    """Match a word whatever its letter case, hyphens or underscores."""
    by_fold = {folded(each): each for each in known}
    if isinstance(word, str) and folded(word) in by_fold:
        return by_fold[folded(word)]
    meant = (key for key, others in OTHER_NAMES.items() if folded(str(word)) in map(folded, others))
    nearest = next((key for key in meant if key in by_fold.values()), None) or suggestion(str(word), by_fold.values())
    hint = f"did you mean {nearest!r}?" if nearest else f"the choices are: {', '.join(by_fold.values())}"
    raise ModelError(f"unknown {what} {word!r:.80}; {hint}")


def known_keys(table: object, known: Iterable[str]) -> dict[str, Any]:
    """The table under its proper key names. A null counts as left out."""
    if not isinstance(table, Mapping):
        raise ModelError(f"expected a table of keys and values; got {table!r:.80}")
    proper: dict[str, Any] = {}
    names = list(known)
    for key, value in table.items():
        name = known_word(key, names, "key")
        if name in proper:
            raise ModelError(f"the key {name!r} is given twice, in different spellings")
        proper[name] = value
    return {name: value for name, value in proper.items() if value is not None}


def numbers(value: object, what: str) -> Array:
    """A number, a list, a list of rows, or text such as "[1 2; 3 4]"."""
    return as_array(_parsed(value, what), what, infinite=True)


def polynomials(value: object, what: str) -> object:
    """As :func:`numbers`, but the lists may differ in length."""
    return _parsed(value, what)


def _parsed(value: object, what: str) -> object:
    if isinstance(value, bool):
        raise ModelError(f"{what} must be numbers; got {value}")
    if isinstance(value, list):
        return [_parsed(entry, what) for entry in value]
    return _from_text(value, what) if isinstance(value, str) else value


def _from_text(text: str, what: str) -> object:
    body = text.replace("\u2212", "-").strip().removesuffix(";").strip()
    bracketed = body.startswith("[") and body.endswith("]")
    inner = re.sub(r"\][\s,;]*\[", ";", body[1:-1]).strip().removeprefix("[").removesuffix("]") if bracketed else body
    lines = [line.strip().removesuffix(",").strip() for line in re.split(r"[;\n]", inner) if line.strip()]
    tight_comma = re.search(r"\d,\d", inner)
    if tight_comma and (
        not bracketed or any(re.search(r"\d,?\s+[-+.\d]", line) and re.search(r"\d,\d", line) for line in lines)
    ):
        raise ModelError(
            f"{what} = {text!r:.80} is ambiguous: its commas could be decimal commas or separators. Use decimal "
            "points, and put lists in brackets"
        )
    rows = [re.split(r"\s*,\s*|\s+", line) for line in lines]
    bad = next((word for row in rows for word in row if not _NUMBER.fullmatch(word)), None if rows else text)
    if bad is not None:
        raise ModelError(f"{what} must be numbers, but {bad!r:.40} is not one")
    if len({len(row) for row in rows}) > 1:
        raise ModelError(f"the rows of {what} differ in length: {[len(row) for row in rows]!r:.80}")
    matrix = np.array([[float(word) for word in row] for row in rows])
    return matrix.item() if matrix.size == 1 else matrix[0].tolist() if len(matrix) == 1 else matrix.tolist()


def truth(value: object, what: str) -> bool:
    word = str(value).strip().lower()
    if word not in ("true", "false", "yes", "no", "1", "0", "1.0", "0.0"):
        raise ModelError(f"{what} must be true or false; got {value!r:.80}")
    return word in ("true", "yes", "1", "1.0")
