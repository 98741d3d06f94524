"""Tables as text, Markdown and CSV."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from ..display import Summarised, text_table
from ..errors import ModelError
from .disk import FilePath, write_atomically


class Table(Summarised):
    """Rows of cells, which print as text and can be saved as Markdown or CSV.

    Parameters
    ----------
    rows : list of list
        The headings, and then the rows.
    title, note : str
        Text above and below the table.

    Raises
    ------
    ModelError
        If the rows differ in length.

    Examples
    --------
    >>> from switchmpc import Table
    >>> Table([["mode", "dwell"], ["climb", 2]])
    mode   dwell
    climb  2
    """

    def __init__(self, rows: Iterable[Sequence[object]], title: str = "", note: str = "") -> None:
        self.rows, self.title, self.note = [list(row) for row in rows], title, note
        if len({len(row) for row in self.rows}) != 1:
            raise ModelError("a table needs headings, and rows of the same length")

    def to_markdown(self) -> str:
        """Return the table as Markdown.

        Returns
        -------
        str
            The text, with the cells' own markup escaped.

        Examples
        --------
        >>> from switchmpc import Table
        >>> Table([["mode", "dwell"], ["climb", 2]]).to_markdown().splitlines()[0]
        '| mode | dwell |'
        """
        cells = [
            [re.sub(r"([\\|`*<\[$~]|&(?=[#\w]+;)|(?<!\w)_)", r"\\\1", " ".join(str(cell).split())) for cell in row]
            for row in self.rows
        ]
        cells.insert(1, ["---"] * len(cells[0]))
        body = "\n".join(f"| {' | '.join(row)} |" for row in cells)
        return "\n\n".join(part for part in (self.title and f"**{self.title}**", body, self.note) if part) + "\n"

    def save(self, path: FilePath) -> None:
        """Write the table to a file, atomically.

        Parameters
        ----------
        path : str or path
            A name that ends in ``.md`` or ``.csv``. CSV holds the rows alone.

        Raises
        ------
        ModelError
            If the name has another suffix.

        Examples
        --------
        >>> from switchmpc import Table
        >>> Table([["mode", "dwell"], ["climb", 2]]).save("dwell.csv")
        """
        kind = Path(path).suffix.lower()
        if kind not in (".md", ".csv"):
            raise ModelError(f"{path}: a table's name must end in .md or .csv")
        write_atomically(path, self.to_markdown().encode() if kind == ".md" else csv_bytes(self.rows))

    def __repr__(self) -> str:
        return "\n".join(part for part in (self.title, text_table(self.rows), self.note) if part)


def csv_bytes(rows: Iterable[Sequence[object]]) -> bytes:
    buffer = io.StringIO()
    csv.writer(buffer).writerows([_inert(cell) for cell in row] for row in rows)
    text = buffer.getvalue()
    # Excel reads a file as UTF-8 only if it is marked so.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def _inert(cell: object) -> object:
    """Keep a spreadsheet from running text as a formula."""
    risky = isinstance(cell, str) and (cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r")))
    return f"'{cell}" if risky else cell
