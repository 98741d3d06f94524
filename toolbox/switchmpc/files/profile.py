"""A CSV file of references or loads that move in time."""

import csv
import io
import re
from array import array
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .. import limits
from ..arrays import Array, rows_held
from ..errors import ModelError, warn
from ..form.labels import Labels
from ..form.plant import Plant
from .disk import FilePath, decode, located, read_bytes
from .log_clock import Clock, number
from .typed import folded

_MOST_TITLE_ROWS = 20
# A first cell like this is a number, a date or a time of day, and so no heading.
_DATA = re.compile(r"""["' ]*[-+\u2212]?[.,]?\d[-+\d.:eET/ ]*(?:[,;\t|"]|$)""")
# So is a line of numbers whose first one is missing.
_GAP_IN_DATA = re.compile(r"(?i:nan|#?n/a|-?inf)(?:[;\t|, ].*)?|[;\t|,][-+\d.,;\t|eE ]*\d[;\t|, ]*")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


class _Layout(NamedTuple):
    """``headings`` and ``units`` have an entry for each column, and ``body`` begins on the line ``first_line``."""

    headings: list[str]
    units: list[str]
    delimiter: str
    first_line: int
    body: str


def read_profile(
    path: FilePath, labels: Labels, kind: str, plant: Plant, encoding: str | None, steps: int | None
) -> Array:
    """Return a row for each step, with an entry for each label. A run's own CSV heads those with the ``kind`` too."""
    with located(path):
        text = decode(read_bytes(path, limits.LOG_FILE_BYTES), encoding)
        if text.count("\n") > limits.STEPS + _MOST_TITLE_ROWS:
            raise ModelError(f"the file is longer than the limit of {limits.STEPS} steps")
        try:
            layout = _layout(text, labels, kind)
            columns, clock = _columns(layout, labels, kind, plant.time_unit)
            values, lines = _values(layout, columns, clock)
        except csv.Error as error:
            raise ModelError(f"this is not valid CSV: {error}") from None
        if clock is not None:
            values = values[clock.rows_by_step(lines, plant.dt_in_seconds)]
    return values if steps is None else rows_held(values, 0, steps)


def _cells(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
    while cells and not cells[-1].strip():
        cells.pop()
    return cells


def _name_and_unit(heading: str) -> tuple[str, str]:
    parts = re.fullmatch(r"(.*?)\s*(?:[\[(](.*)[\])])?", heading.strip("#'\" "), re.DOTALL)
    assert parts is not None
    return folded(parts[1]), (parts[2] or "").strip()


def _is_row_of_units(cells: list[str], labels: Labels) -> bool:
    units = {*labels.units, "", "-", "s", "ms", "min", "h"}
    return all(cell.strip()[:1] in "[(" or cell.strip() in units for cell in cells)


def _layout(text: str, labels: Labels, kind: str) -> _Layout:
    """The heading is the last line above the numbers, or the one above a row of units."""
    lines = text.split("\n", 2 * _MOST_TITLE_ROWS)
    is_data = [bool(_DATA.match(line) or _GAP_IN_DATA.fullmatch(line)) for line in lines[: 2 * _MOST_TITLE_ROWS]]
    if not any(is_data):
        raise ModelError(f"there is no row of numbers for the {kind}; the first column must hold numbers or times")
    start = is_data.index(True)
    above = [line for line in lines[:start] if line.strip(" ,;\t|") and not line.lower().startswith("sep=")]
    first = lines[start]
    delimiter = next((each for each in ";\t|," if each in re.sub(r'"[^"]*"', "", first)), " ")
    if delimiter in ", " and len(labels.names) == 1 and above and number(first.strip('" ')) is not None:
        # Under a single heading, a comma is a decimal one.
        delimiter = delimiter if "," in above[-1] else ";"
    rows = [_cells(line.removeprefix("#"), delimiter) for line in above[-2:]]
    width, units = len(_cells(first, delimiter)), []
    if len(rows) == 2 and _is_row_of_units(rows[-1], labels):
        units = rows.pop()
    headings = rows[-1] if rows and len(rows[-1]) >= width else [""] * width
    if rows and 1 < len(rows[-1]) < width and delimiter != " ":
        raise ModelError(
            f"line {start + 1} has more cells than the heading. With decimal commas, separate the cells by semicolons"
        )
    if any(number(heading) is not None for heading in headings):
        raise ModelError(f"the line {above[-1][:60]!r} is neither a heading nor a row of numbers")
    units += [""] * (len(headings) - len(units))
    return _Layout(headings, units, delimiter, start + 1, "\n".join(lines[start:]))


def _columns(layout: _Layout, labels: Labels, kind: str, time_unit: str) -> tuple[list[int], Clock | None]:
    """Go by the names if the heading has them, and else by the order."""
    names = [_name_and_unit(heading)[0] for heading in layout.headings]
    found: list[int | None] = []
    for own in labels.names:
        spellings = [each for each in (folded(kind + own), folded(own + kind), folded(own)) if each in names]
        if spellings and names.count(spellings[0]) > 1:
            raise ModelError(f"more than one column is headed {own!r}")
        found.append(names.index(spellings[0]) if spellings else None)
    others = [column for column in range(len(names)) if column not in found]
    clocks = [Clock.of(column, layout.headings[column], layout.units[column], time_unit) for column in others]
    times = [clock for clock in clocks if clock]
    rest = [column for column, clock in zip(others, clocks, strict=True) if not clock and names[column] != "mode"]
    columns = [column for column in found if column is not None]
    if not columns and len(rest) == len(found):
        columns = rest
    if len(columns) < len(found):
        missing = [own for own, column in zip(labels.names, found, strict=True) if column is None]
        raise ModelError(
            f"no column is headed {', '.join(map(repr, missing))[:200]}. The {kind} needs these names, or just "
            f"{len(found)} columns in their order, beside one that is headed 'time' or 'step'"
        )
    for column, own in zip(columns, labels.units, strict=True):
        heading = layout.headings[column]
        unit = _name_and_unit(heading)[1] or layout.units[column].strip("[]() ")
        if own and unit and unit != own:
            warn(f"the column {heading!r} is in {unit!r}, but its numbers are taken to be in the plant's {own!r}")
    return columns, times[0] if times else None


def _rows(layout: _Layout) -> Iterator[tuple[int, list[str]]]:
    body = map(str.strip, io.StringIO(layout.body)) if layout.delimiter == " " else io.StringIO(layout.body)
    reader, width = csv.reader(body, delimiter=layout.delimiter, skipinitialspace=True), len(layout.headings)
    for row in reader:
        line = layout.first_line + reader.line_num - 1
        if not "".join(row).strip() or row[0].startswith("# "):
            continue
        if "".join(row[width:]).strip():
            raise ModelError(f"line {line} has more cells than the lines above it")
        yield line, row + [""] * (width - len(row))


def _values(layout: _Layout, columns: list[int], clock: Clock | None) -> tuple[Array, array]:
    """Return the numbers, and the line of each row."""
    values, lines = array("d"), array("i")
    has_points = has_commas = has_decimal_commas = False
    is_run = "stage cost" in layout.headings
    for line, row in _rows(layout):
        cells = [row[column].strip() for column in columns]
        # A run's own CSV ends in a row with the final state alone.
        if is_run and not row[layout.headings.index("stage cost")]:
            continue
        for cell in cells:
            if (value := number(cell)) is None or abs(value) > limits.MAGNITUDE:
                raise ModelError(f"line {line} has {repr(cell[:40]) if cell else 'an empty cell'} in place of a number")
            values.append(value)
            has_points |= "." in cell
            has_commas |= "," in cell
            has_decimal_commas |= "," in cell and not _THOUSANDS.fullmatch(cell)
        lines.append(line)
        if clock is not None:
            clock.add(row[clock.column])
    if has_commas and (has_points or (layout.delimiter in ", " and not has_decimal_commas)):
        raise ModelError("a comma or a point in its numbers may separate thousands; save them without that")
    if not lines:
        raise ModelError("there is no row of numbers")
    return np.array(values).reshape(-1, len(columns)), lines
