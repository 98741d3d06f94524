"""A CSV log of modes, one row a step."""

import csv
import re
import unicodedata
from itertools import islice

import numpy as np

from .. import limits
from ..errors import ModelError
from ..form.rules import SwitchingRules
from .disk import FilePath, decode, located, read_bytes
from .typed import folded, suggestion

_DELIMITERS = ";\t,|"
_MODE_HEADINGS = {"mode", "modes", "modename", "modenumber", "modeindex", "modeid", "sigma", "σ", "signal"}
_STEP_HEADINGS = {"step", "k", "sample"}
_TIME_HEADINGS = {"time", "t"}
_MOST_TITLE_ROWS = 20
_JITTER = 0.25

Cell = tuple[int, str]


def read_mode_log(
    path: FilePath, rules: SwitchingRules, dt: float | None, first_mode: int | None, encoding: str | None
) -> list[int]:
    if first_mode not in (None, 0, 1):
        raise ModelError(f"first_mode must be 0 or 1; got {first_mode!r}")
    with located(path):
        lines = decode(read_bytes(path, limits.LOG_FILE_BYTES), encoding).split("\n")
        if len(lines) > limits.STEPS + _MOST_TITLE_ROWS:
            raise ModelError(f"the log is longer than the limit of {limits.STEPS} steps")
        try:
            cells = _under_heading(lines, rules, dt) or _without_heading(lines, rules)
        except csv.Error as error:
            raise ModelError(f"this is not valid CSV: {error}") from None
        return _indices(cells, rules, first_mode)


def _heading(cell: str) -> str:
    return folded(re.split(r"[\[(]", cell)[0].strip("# '\""))


def _under_heading(lines: list[str], rules: SwitchingRules, dt: float | None) -> list[Cell] | None:
    found = []
    for start, line in islice(((number, line) for number, line in enumerate(lines) if line.strip()), _MOST_TITLE_ROWS):
        for delimiter in _DELIMITERS + " ":
            row = next(csv.reader([line.removeprefix("# ")], delimiter=delimiter, skipinitialspace=True))
            names = [_heading(cell) for cell in row]
            timed = set(names) & (_STEP_HEADINGS | _TIME_HEADINGS)
            if any(
                name in _MODE_HEADINGS and cell.strip() not in rules.names
                for name, cell in zip(names, row, strict=True)
            ) and (delimiter != " " or timed):
                found.append((start, len(row), -_DELIMITERS.find(delimiter), delimiter, row, names))
    if not found:
        return None
    # A title may mention the mode too, so the last such line is the heading.
    start, width, _, delimiter, headings, names = max(
        found, key=lambda each: (each[0], each[1], each[3] != " ", each[2])
    )
    columns = [index for index, name in enumerate(names) if name == "mode"] or [
        index for index, name in enumerate(names) if name in _MODE_HEADINGS
    ]
    if len(columns) > 1:
        raise ModelError(f"line {start + 1} has more than one column of modes; name exactly one 'mode'")
    reader = csv.reader(lines[start + 1 :], delimiter=delimiter, skipinitialspace=True)
    rows = [
        (start + 1 + reader.line_num, row) for row in reader if "".join(row).strip() and not _is_comment(row[0], rules)
    ]
    for number, row in rows:
        if "".join(row[width:]).strip():
            raise ModelError(
                f"line {number} has more cells than the heading. With decimal commas, separate the cells by semicolons"
            )
        row += [""] * (width - len(row))
    if rows and rows[0][1][columns[0]].strip("[]() -") == "" and all(_number(cell) is None for cell in rows[0][1]):
        del rows[0]  # a row of units
    # A run's own CSV ends in a row with the final state and no mode.
    if rows and not rows[-1][1][columns[0]].strip():
        rows.pop()
    if not rows:
        raise ModelError("the log has a heading but no modes")
    for column, name in enumerate(names):
        if name in _STEP_HEADINGS | _TIME_HEADINGS:
            in_seconds = folded(headings[column]) in (name, f"{name}[s]", f"{name}(s)")
            _require_even(
                [(number, row[column]) for number, row in rows],
                1.0 if name in _STEP_HEADINGS else dt if in_seconds else None,
            )
    return [(number, row[columns[0]].strip()) for number, row in rows]


def _is_comment(cell: str, rules: SwitchingRules) -> bool:
    return cell.startswith("# ") and cell.strip() not in rules.names


def _without_heading(lines: list[str], rules: SwitchingRules) -> list[Cell]:
    """One column, or one row, of modes, perhaps below a title."""
    cells = [(number, line.strip(f"{_DELIMITERS} ").strip('"').strip()) for number, line in enumerate(lines, 1)]
    cells = [(number, text) for number, text in cells if text and not _is_comment(text, rules)]

    def parts(text: str) -> list[str]:
        return [
            part.strip('" ')
            for part in re.split(f"[{_DELIMITERS}]" if re.search(f"[{_DELIMITERS}]", text) else " +", text)
        ]

    def is_mode(text: str) -> bool:
        return _number(text) is not None or _by_name(text, rules) is not None

    for _ in range(_MOST_TITLE_ROWS):
        # What is close to a mode's name is a slip of the pen, not a title.
        if cells and not (
            is_mode(cells[0][1]) or all(map(is_mode, parts(cells[0][1]))) or _nearest(cells[0][1], rules, 0.75)
        ):
            del cells[0]
    if not cells:
        raise ModelError(f"the log has no modes. Give one a row, under the heading 'mode'; there are: {_known(rules)}")
    number, text = cells[0]
    if not is_mode(text) and len(parts(text)) > 1:
        if len(cells) > 1:
            raise ModelError(f"line {number} has several columns, but no heading names one of them 'mode'")
        return [(number, part) for part in parts(text)]
    if len(cells) > 2 and all(
        re.fullmatch(rf"{step},\d+", text) for step, (_, text) in enumerate(cells, int(_number(text) or 0))
    ):
        raise ModelError(
            f"line {number} could be two columns or a decimal comma; add a heading that names the column 'mode'"
        )
    return cells


def _number(text: str) -> float | None:
    cleaned = text.strip().removeprefix("'").replace("\u2212", "-").replace(",", ".")
    return float(cleaned) if re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?", cleaned) else None


def _require_even(cells: list[Cell], spacing: float | None) -> None:
    values = [_number(text) for _, text in cells]
    if None in values or len(values) < 2:
        return
    gaps = np.diff(np.array(values, dtype=float))
    expected = spacing or float(np.median(gaps))
    uneven = np.flatnonzero((np.abs(gaps - expected) > _JITTER * expected) | (gaps <= 0))
    if len(uneven):
        (_, before), (number, after) = cells[uneven[0]], cells[uneven[0] + 1]
        raise ModelError(
            f"line {number} goes from {before.strip()} to {after.strip()}, but a log needs one row for every step, in "
            f"order{f', {expected:g} apart' if expected > 0 else ''}"
        )


def _by_name(text: str, rules: SwitchingRules) -> int | None:
    def loose(name: str) -> str:
        return folded(unicodedata.normalize("NFKC", name))

    labels = [rules.label(mode) for mode in range(len(rules.names))]
    for written in (text, text.removeprefix("'")):
        for matches in (
            [label == written for label in labels],
            [loose(label) == loose(written) for label in labels],
        ):
            if sum(matches) == 1:
                return matches.index(True)
    return None


def _nearest(text: str, rules: SwitchingRules, cutoff: float) -> str | None:
    return suggestion(text, [name for name in rules.names if name], cutoff)


def _known(rules: SwitchingRules) -> str:
    return ", ".join(map(rules.describe, range(len(rules.names))))


def _indices(cells: list[Cell], rules: SwitchingRules, first_mode: int | None) -> list[int]:
    lines = {text: number for number, text in reversed(cells)}
    named: dict[str, int] = {}
    numbered: dict[str, int] = {}
    for text in sorted(lines, key=lambda text: lines[text]):
        number = _number(text)
        index = (
            _by_name(text, rules)
            if number is None
            else next((m for m, name in enumerate(rules.names) if name and _number(name) == number), None)
        )
        if index is not None and (number is None or first_mode is None):
            named[text] = index
        elif number is not None and number.is_integer() and 0 <= number <= len(rules.names):
            numbered[text] = int(number)
        else:
            nearest = _nearest(text, rules, 0.5)
            hint = f"did you mean {nearest!r}?" if nearest else f"there are: {_known(rules)}"
            raise ModelError(f"line {lines[text]}: unknown mode {text!r:.80}; {hint}")
    if numbered:
        if any(_number(text) is not None for text in named):
            raise ModelError(
                "some numbers are the names of modes and some are not; say where they count from with first_mode"
            )
        start = _first_number(set(numbered.values()), len(rules.names), first_mode)
        named |= {text: number - start for text, number in numbered.items()}
    return [named[text] for _, text in cells]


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
