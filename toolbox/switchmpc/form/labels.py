"""Names and units of states, inputs and loads."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeGuard
from unicodedata import category

import numpy as np

from ..errors import ModelError


class Labels(NamedTuple):
    names: tuple[str, ...]
    units: tuple[str, ...]

    @property
    def captions(self) -> list[str]:
        return [f"{name} [{unit}]" if unit else name for name, unit in zip(self.names, self.units, strict=True)]


def is_text(value: object) -> TypeGuard[str]:
    """Control characters and lone surrogates would break terminals, plots and files."""
    return isinstance(value, str) and not any(category(each) in ("Cc", "Cs") for each in set(value) - set("\t\n"))


def as_labels(names: Iterable[str] | None, units: Iterable[str] | None, kind: str, size: int) -> Labels:
    letter = {"state": "x", "input": "u", "output": "y", "load": "d"}[kind]
    return Labels(
        _texts(names, f"{kind}_names", size) or tuple(f"{letter}{i + 1}" for i in range(size)),
        _texts(units, f"{kind}_units", size) or ("",) * size,
    )


def _texts(value: object, what: str, size: int) -> tuple[str, ...]:
    if value is None:
        return ()
    texts = tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)
    if len(texts) != size or not all(map(is_text, texts)):
        raise ModelError(f"{what} must be a list of {size} texts, with no control characters; got {value!r:.80}")
    return tuple(text.strip() for text in map(str, texts))


def listed(names: Iterable[str]) -> str:
    *first, last = dict.fromkeys(names)
    return f"{', '.join(first)} and {last}" if first else last


def direction_name(direction: np.ndarray, names: Sequence[str]) -> str:
    """The coordinates that make up most of a direction, given in units of like size."""
    size = np.abs(direction)
    return listed(names[index] for index in np.flatnonzero(size > 0.01 * size.max()).tolist())
