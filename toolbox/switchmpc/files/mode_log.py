"""A CSV log of modes, with one row a step or one row a switch."""

import csv
import re
import unicodedata
from array import array
from collections.abc import Iterator
from itertools import chain, islice, takewhile
from typing import NamedTuple

import numpy as np

from .. import limits
from ..errors import ModelError, warn
from ..form.graph import SwitchingGraph
from ..form.plant import Plant
from .disk import FilePath, decode, located, read_bytes
from .log_clock import Clock, number
from .typed import folded, suggestion

_DELIMITERS = ";\t,|"
_MODE_HEADINGS = {"mode", "modes", "modename", "modenumber", "modeindex", "modeid", "sigma", "σ", "signal"}
_MOST_TITLE_ROWS = 20
_MOST_SPELLINGS = 10_000
_CHUNK = 2**20


class _Column:
    """The modes as they were written. Each spelling is kept once, so a long log takes little memory."""

    def __init__(self) -> None:
        self.first_lines: dict[str, int] = {}
        self.codes = array("H")
        # For a list of events, the step at which each row's mode begins.
        self.event_steps: list[int] | None = None
        self._code_of: dict[str, int] = {}

    def add(self, line: int, text: str) -> bool:
        """Return False once there are too many spellings for all to be modes."""
        if (code := self._code_of.get(text)) is None:
            code = self._code_of[text] = len(self._code_of)
            self.first_lines[text] = line
        self.codes.append(code)
        return code < _MOST_SPELLINGS


class _Heading(NamedTuple):
    """The number of its last line, and the columns that could be clocks."""

    line: int
    delimiter: str
    cells: list[str]
    mode: int
    candidates: range


def read_mode_log(
    path: FilePath, graph: SwitchingGraph, plant: Plant, first_mode: int | None, encoding: str | None, steps: int | None
) -> list[int]:
    """Return the mode at each step. ``steps`` cuts the log, and says how long the last of a list of events lasts."""
    if first_mode not in (None, 0, 1):
        raise ModelError(f"first_mode must be 0 or 1; got {first_mode!r}")
    with located(path):
        text = decode(read_bytes(path, limits.LOG_FILE_BYTES), encoding)
        try:
            heading = _own_heading(text) or _heading(text, graph)
            column = _without_heading(text, graph) if heading is None else _under(heading, text, graph, plant)
        except csv.Error as error:
            raise ModelError(f"this is not valid CSV: {error}") from None
        indices = _indices(column.first_lines, graph, first_mode)
    modes, starts = [indices[code] for code in column.codes], column.event_steps
    if starts is None:
        return modes[:steps]
    marks_the_end = modes[-1] == modes[-2]
    end = starts[-1] if marks_the_end else starts[-1] + graph.least_stay(modes[-1], len(modes) - 1)
    return np.repeat(modes, np.diff([*starts, max(end, steps or 0)])).tolist()[:steps]


def _lines(text: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        stop = text.find("\n", start + _CHUNK) + 1 or len(text)
        yield from (line + "\n" for line in text[start:stop].removesuffix("\n").split("\n"))
        start = stop


def _require_short(text: str, lines_above: int, unused_below: int = 0) -> None:
    """Count the rows before reading any, so that a log past the limit is refused at once."""
    if text.count("\n") + 1 - lines_above > limits.STEPS:
        skipped = sum(1 for _ in re.finditer(rf"\n(?=[{_DELIMITERS} ]*(?:\n|\Z)|# )", text))
        if text.count("\n") + 1 - skipped - lines_above - unused_below > limits.STEPS:
            raise ModelError(f"the log is longer than the limit of {limits.STEPS} steps")


def _name(cell: str) -> str:
    return folded(re.split(r"[\[(]", cell)[0].strip("# '\""))


def _own_heading(text: str) -> _Heading | None:
    """A run's own CSV has its clock and its modes first, whatever the states after them are called."""
    if not (first := re.match(rf"step([{_DELIMITERS}])(time \[\w+]\1)?mode\1", text)):
        return None
    reader = csv.reader(_lines(text), delimiter=first[1])
    cells, mode = next(reader), 2 if first[2] else 1
    return _Heading(reader.line_num, first[1], cells, mode, range(mode)) if "stage cost" in cells else None


def _heading(text: str, graph: SwitchingGraph) -> _Heading | None:
    found = []
    for line, content in islice((each for each in enumerate(_lines(text), 1) if each[1].strip()), _MOST_TITLE_ROWS):
        for delimiter in _DELIMITERS + " ":
            cells = next(csv.reader([content.removeprefix("# ")[:-1]], delimiter=delimiter, skipinitialspace=True), [])
            has_mode = any(_name(cell) in _MODE_HEADINGS and cell.strip() not in graph.names for cell in cells)
            if has_mode and (delimiter != " " or any(Clock.of(0, cell.lower()) for cell in cells)):
                # Names may hold spaces, so those separate cells only where nothing else does.
                is_marked = delimiter != " " and len(cells) > 1
                found.append((line, is_marked, len(cells), -_DELIMITERS.find(delimiter), delimiter, cells))
    if not found:
        return None
    # A title may mention the mode too, so the last such line is the heading.
    line, *_, delimiter, cells = max(found)
    names = list(map(_name, cells))
    columns = [index for index, name in enumerate(names) if name == "mode"]
    columns = columns or [index for index, name in enumerate(names) if name in _MODE_HEADINGS]
    if len(columns) > 1:
        raise ModelError(f"line {line} has more than one column of modes; name exactly one 'mode'")
    return _Heading(line, delimiter, cells, columns[0], range(len(cells)))


def _rows(heading: _Heading, text: str, graph: SwitchingGraph) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(islice(_lines(text), heading.line, None), delimiter=heading.delimiter, skipinitialspace=True)
    width = len(heading.cells)
    for row in reader:
        if not "".join(row).strip() or (row[0][:2] == "# " and _is_comment(row[0], graph)):
            continue
        if len(row) != width:
            if "".join(row[width:]).strip():
                raise ModelError(
                    f"line {heading.line + reader.line_num} has more cells than the heading. With decimal commas, "
                    "separate the cells by semicolons"
                )
            row += [""] * (width - len(row))
        yield heading.line + reader.line_num, row


def _under(heading: _Heading, text: str, graph: SwitchingGraph, plant: Plant) -> _Column:
    rows, units = _rows(heading, text, graph), [""] * len(heading.cells)
    first = list(islice(rows, 1))
    if first and first[0][1][heading.mode].strip("[]() -") == "" and all(number(cell) is None for cell in first[0][1]):
        units = first.pop()[1]
    is_run = "stage cost" in heading.cells
    _require_short(text, heading.line + (not first), is_run)
    found = (Clock.of(index, heading.cells[index], units[index], plant.time_unit) for index in heading.candidates)
    clocks = [clock for clock in found if clock]
    column, lines, mode = _Column(), array("i"), heading.mode
    for line, row in chain(first, rows):
        if not column.add(line, row[mode].strip()):
            return column
        if clocks:
            lines.append(line)
            for clock in clocks:
                clock.add(row[clock.column])
    # A run's own CSV ends in a row with the final state and no mode.
    if column.codes and column.first_lines.get("") == line:
        del column.first_lines[""], column.codes[-1], lines[-1:]
        if not is_run:
            warn(f"line {line} of the log has no mode, and is left out")
    if not column.codes:
        raise ModelError("the log has a heading but no modes")
    dt = plant.dt_in_seconds
    # In a list of events most rows are switches. The last one may repeat its mode to mark the end.
    is_switch = np.diff(column.codes) != 0
    if is_switch.any() and (is_switch[:-1].all() or is_switch.mean() > 0.5):
        column.event_steps = next(filter(None, (clock.event_steps(lines, dt) for clock in clocks)), None)
    for clock in clocks if column.event_steps is None else ():
        clock.check(lines, dt)
    return column


def _is_comment(cell: str, graph: SwitchingGraph) -> bool:
    return cell.startswith("# ") and cell.strip() not in graph.names


def _parts(text: str) -> list[str]:
    between = f"[{_DELIMITERS}]" if re.search(f"[{_DELIMITERS}]", text) else " +"
    return [part.strip('" ') for part in re.split(between, text)]


def _without_heading(text: str, graph: SwitchingGraph) -> _Column:
    """One column, or one row, of modes, perhaps below a title."""

    def is_mode(cell: str) -> bool:
        return number(cell) is not None or _by_name(cell, graph) is not None

    def is_title(cell: str) -> bool:
        # What is close to a mode's name is a slip of the pen, not a title.
        return not (is_mode(cell) or all(map(is_mode, _parts(cell))) or _nearest(cell, graph, 0.75))

    stripped = (
        (line, content.strip(f"{_DELIMITERS} \n").strip('"').strip()) for line, content in enumerate(_lines(text), 1)
    )
    cells = ((line, cell) for line, cell in stripped if cell and not (cell[0] == "#" and _is_comment(cell, graph)))
    head = list(islice(cells, _MOST_TITLE_ROWS + 3))
    titles = list(takewhile(lambda each: is_title(each[1]), head[:_MOST_TITLE_ROWS]))
    if not (head := head[len(titles) :]):
        raise ModelError(f"the log has no modes. Give one a row, under the heading 'mode'; there are: {_known(graph)}")
    _require_short(text, head[0][0] - 1)
    line, first = head[0]
    if not is_mode(first) and len(_parts(first)) > 1:
        if len(head) > 1:
            raise ModelError(f"line {line} has several columns, but no heading names one of them 'mode'")
        head = [(line, part) for part in _parts(first)]
    elif len(head) > 2 and all(
        re.fullmatch(rf"{step},\d+", cell) for step, (_, cell) in enumerate(head, int(number(first) or 0))
    ):
        raise ModelError(
            f"line {line} could be two columns or a decimal comma; add a heading that names the column 'mode'"
        )
    _require_true_titles(titles, graph)
    column = _Column()
    all(column.add(*cell) for cell in chain(head, cells))
    return column


def _require_true_titles(titles: list[tuple[int, str]], graph: SwitchingGraph) -> None:
    """A line that looks like the name of a mode may be a step in a mode that the plant lacks."""
    most_words = max(len(name.split()) if name else 1 for name in graph.names)
    doubtful = [
        (line, cell)
        for line, cell in titles
        if len(re.split(f"[{_DELIMITERS} ]+", cell)) <= most_words and not cell.startswith("sep=")
    ]
    if len(doubtful) > 1 or len({cell for _, cell in titles}) < len(titles):
        line, cell = (doubtful or titles)[0]
        raise ModelError(f"line {line}: unknown mode {cell!r:.80}; there are: {_known(graph)}")
    for line, cell in doubtful:
        warn(
            f"line {line} of the log, {cell!r:.80}, is no mode, and is taken for a title; the heading 'mode' is clearer"
        )


def _by_name(text: str, graph: SwitchingGraph) -> int | None:
    def loose(name: str) -> str:
        return folded(unicodedata.normalize("NFKC", name))

    labels = [graph.label(mode) for mode in range(len(graph.names))]
    for written in (text, text.removeprefix("'")):
        for matches in (
            [label == written for label in labels],
            [loose(label) == loose(written) for label in labels],
        ):
            if sum(matches) == 1:
                return matches.index(True)
    return None


def _nearest(text: str, graph: SwitchingGraph, cutoff: float) -> str | None:
    return suggestion(text, [name for name in graph.names if name], cutoff)


def _known(graph: SwitchingGraph) -> str:
    return ", ".join(map(graph.describe, range(len(graph.names))))


def _indices(lines: dict[str, int], graph: SwitchingGraph, first_mode: int | None) -> list[int]:
    """The mode of each spelling, given with the line on which it first stands."""
    named: dict[str, int] = {}
    numbered: dict[str, int] = {}
    for text in lines:
        value = number(text)
        index = (
            _by_name(text, graph)
            if value is None
            else next((m for m, name in enumerate(graph.names) if name and number(name) == value), None)
        )
        if index is not None and (value is None or first_mode is None):
            named[text] = index
        elif value is not None and value.is_integer() and 0 <= value <= len(graph.names):
            numbered[text] = int(value)
        else:
            nearest = _nearest(text, graph, 0.5)
            hint = f"did you mean {nearest!r}?" if nearest else f"there are: {_known(graph)}"
            raise ModelError(f"line {lines[text]}: unknown mode {text!r:.80}; {hint}")
    if numbered:
        if any(number(text) is not None for text in named):
            raise ModelError(
                "some numbers are the names of modes and some are not; say where they count from with first_mode"
            )
        start = _first_number(set(numbered.values()), len(graph.names), first_mode)
        named |= {text: value - start for text, value in numbered.items()}
    return [named[text] for text in lines]


def _first_number(numbers: set[int], modes: int, first_mode: int | None) -> int:
    fitting = [
        start
        for start in (0, 1)
        if first_mode in (None, start) and start <= min(numbers) and max(numbers) < modes + start
    ]
    if not fitting:
        counting = "0 or from 1" if first_mode is None else first_mode
        raise ModelError(f"the mode numbers {sorted(numbers)} do not fit {modes} modes, counted from {counting}")
    if len(fitting) > 1:
        raise ModelError(
            f"the mode numbers {sorted(numbers)} could count from 0 or from 1. Say which with first_mode "
            "(--first-mode on the command line), or use the modes' names"
        )
    return fitting[0]
