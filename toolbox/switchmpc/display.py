"""Summaries and tables for a terminal and a notebook."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, ClassVar


class Summarised:
    """An object whose ``repr`` is its summary."""

    __slots__ = ()

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"


class Hinting:
    """An object that answers a name of MPT3's with the call that does the same here."""

    _mpt3_names: ClassVar[Mapping[str, str]] = {}

    if not TYPE_CHECKING:  # or the type checker would accept every name

        def __getattr__(self, name: str) -> object:
            if name in self._mpt3_names:
                raise AttributeError(f"{name!r} is MPT3's name; here it is {self._mpt3_names[name]}")
            return object.__getattribute__(self, name)


def text_table(rows: Iterable[Sequence[object]], indent: str = "") -> str:
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
    return "\n".join(indent + line for line in lines)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def short_vector(values: Iterable[float]) -> str:
    return "[" + ", ".join(f"{value:.6g}" for value in values) + "]"
