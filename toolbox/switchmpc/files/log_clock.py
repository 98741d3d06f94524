"""The columns of a log that count steps or time: the check for one row a step, and the steps of a list of events."""

import re
from array import array
from datetime import datetime
from math import nan

import numpy as np

from .. import limits
from ..errors import ModelError, warn
from ..form.time_units import SECONDS, SPELLINGS
from .typed import folded

_STEP_HEADINGS = {"step", "k", "sample"}
_SECONDS = {spelling: SECONDS[symbol] for spelling, symbol in SPELLINGS.items()}
_STAMPS = (1.0, 1e-3, 1e-6, 1e-9)
_TIME = re.compile(
    r"((?:elapsed|sim|simulation|rel|relative|log|run|sample|unix|date)?(?:time(?:stamp|elapsed)?|elapsed|zeit|temps|tiempo|clock|uptime)|tout|t)(?:in)?(.*)"
)
# A single step may be off by this share, and the log as a whole by this.
_JITTER, _DRIFT = 0.25, 0.02
# Rows are events if they are mostly this many steps apart. One that is this share of a step late is on time.
_APART, _ON_TIME = 1.5, 0.02


def number(text: str) -> float | None:
    cleaned = text.strip().removeprefix("'").replace("\u2212", "-").replace(",", ".")
    return float(cleaned) if re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?", cleaned) else None


def _moment(text: str, is_slow: bool) -> float | None:
    """A time of day or a date, in seconds. For a slow plant, 6:15 is hours and minutes."""
    text = text.strip().replace(",", ".")
    if is_slow and re.fullmatch(r"\d{1,9}:\d\d", text):
        text += ":00"
    if clock := re.fullmatch(r"(?:(\d{1,9}):)?(\d{1,9}):(\d\d(?:\.\d*)?)", text):
        return 3600 * int(clock[1] or 0) + 60 * int(clock[2]) + float(clock[3])
    try:
        return (datetime.fromisoformat(text).replace(tzinfo=None) - datetime(2000, 1, 1)).total_seconds()
    except ValueError:
        return None


class Clock:
    """One column. ``units`` are the seconds that its numbers could stand for; a count of steps has None."""

    def __init__(self, column: int, heading: str, units: tuple[float, ...] | None, usual: str = "s") -> None:
        self.column, self._heading, self._units = column, heading.strip(), units
        self._values, self._unread = array("d"), ""
        self._is_slow = SECONDS[usual] >= SECONDS["min"]

    @classmethod
    def of(cls, column: int, heading: str, unit_below: str = "", usual: str = "s") -> "Clock | None":
        """None unless the heading names a step or a time. A capital T is a temperature, unless its unit says not.

        A time with no unit is in the ``usual`` one.
        """
        name, _, bracketed = re.sub(r"[(\[/]", "[", heading.strip("# '\"")).partition("[")
        stated = folded(re.sub(r"[()\[\].]", "", bracketed or unit_below)).removeprefix("in")
        if folded(name) in _STEP_HEADINGS:
            return cls(column, heading, None)
        if len(folded(name)) > 4 and folded(name) in _SECONDS:
            return cls(column, heading, (_SECONDS[folded(name)],))
        if not (match := _TIME.fullmatch(folded(name).replace(".", ""))) or (match[2] and match[2] not in _SECONDS):
            return None
        unit = match[2] or stated
        if match[1] == "t" and (
            (match[2] and not re.search(r"[\s_.-]", name.strip())) or match[2] in ("min", "h", "d")
        ):
            return None  # such as Ts, or T_min
        if SPELLINGS.get(unit) == "d" and usual == "s":  # the plant's dt may be in days without saying so
            return None if match[2] or match[1] == "t" else cls(column, heading, (), usual)
        if unit in _SECONDS:
            return cls(column, heading, (_SECONDS[unit],), usual)
        if match[1] == "t" and (unit or name.strip() == "T"):
            return None
        if unit:
            return cls(column, heading, (), usual)
        return cls(column, heading, (SECONDS[usual], *_STAMPS) if "stamp" in match[1] else (SECONDS[usual],), usual)

    def add(self, text: str) -> None:
        try:
            self._values.append(float(text))
        except ValueError:
            value = number(text)
            if value is None and (value := _moment(text, self._is_slow)) is not None and self._units is not None:
                self._units = (1.0,)
            if value is None and text.strip():
                self._unread = text
            self._values.append(nan if value is None else value)

    def event_steps(self, lines: array, dt: float | None) -> list[int] | None:
        """Return the first step at or after each row's time, or None unless the rows are clearly many steps apart."""
        values = np.frombuffer(self._values)[: len(lines)]
        if self._units is None:
            steps = values
        elif dt and len(self._units) == 1:
            steps = values * self._units[0] / dt
        else:
            return None
        known = np.flatnonzero(np.isfinite(steps))
        if len(known) < 2 or np.median(np.diff(steps[known]) / np.diff(known)) <= _APART:
            return None
        for row in np.flatnonzero(~np.isfinite(steps))[:1]:
            raise ModelError(f"line {lines[row]}: an event needs a number in the column {self._heading!r}")
        steps = np.ceil(steps - steps[0] - _ON_TIME)
        for row in np.flatnonzero(np.diff(steps) < 1)[:1]:
            raise ModelError(f"line {lines[row + 1]}: each event must come at least a step after the one before")
        if steps[-1] >= limits.STEPS:
            raise ModelError(f"the log is longer than the limit of {limits.STEPS} steps")
        return steps.astype(int).tolist()

    def rows_by_step(self, lines: array, dt: float | None) -> np.ndarray:
        """Return the row that holds at each step, which is the latest whose time has come."""
        steps = np.frombuffer(self._values)[: len(lines)]
        if self._units is not None:
            if not dt or len(self._units) != 1:
                self.check(lines, dt)
                if not dt:
                    warn(f"the plant has no dt, so each row is taken as a step, whatever {self._heading!r} says")
                return np.arange(len(lines))
            steps = steps * self._units[0] / dt
        for row in np.flatnonzero(~np.isfinite(steps))[:1]:
            raise ModelError(f"line {lines[row]} needs a number in the column {self._heading!r}")
        for row in np.flatnonzero(np.diff(steps) < 0)[:1]:
            raise ModelError(f"line {lines[row + 1]} goes back in the column {self._heading!r}")
        steps = steps - steps[0]
        if np.abs(steps - np.arange(len(steps))).max() < 2 * _JITTER:
            return np.arange(len(steps))
        if steps[-1] >= limits.STEPS:
            raise ModelError(f"the file is longer than the limit of {limits.STEPS} steps")
        starts = np.ceil(steps - _ON_TIME)
        return np.searchsorted(starts, np.arange(starts[-1] + 1), side="right") - 1

    def check(self, lines: array, dt: float | None) -> None:
        """``dt`` is in seconds."""
        values = np.frombuffer(self._values)[: len(lines)]
        known = np.flatnonzero(np.isfinite(values))
        if self._unread:
            warn(f"the column {self._heading!r} has entries such as {self._unread!r:.40}, which could not be checked")
        if len(known) < 2:
            return
        gaps = np.diff(values[known]) / np.diff(known)
        usual = 1.0 if self._units is None else float(np.median(gaps))
        uneven = np.flatnonzero((np.abs(gaps - usual) > 3 * _JITTER * usual) | (gaps <= 0))
        spacing = (values[known[-1]] - values[known[0]]) / (known[-1] - known[0])
        if not len(uneven) and dt and self._units == ():
            warn(f"the unit of {self._heading!r} is not known, so the log's rate is not checked against dt = {dt:g}")
        if not len(uneven) and dt and self._units and spacing > 0:
            unit = min(self._units, key=lambda each: abs(np.log(spacing * each / dt)))
            # Jitter in the first and the last row alone must not read as another rate.
            allowed = _DRIFT * dt + min(np.ptp(gaps) * unit, 2 * _JITTER * dt) / (known[-1] - known[0])
            if abs(spacing * unit - dt) > allowed:
                raise ModelError(
                    f"the log has a row every {spacing * unit:.6g} s ({1 / (spacing * unit):.6g} Hz), but the plant "
                    f"takes a step every {dt:g} s ({1 / dt:.6g} Hz), so its rows must be {dt / unit:g} apart. "
                    "If the plant's dt is not in seconds, state its time_unit. A log may also list the switches alone"
                )
            usual = dt / unit
        if not len(uneven):
            uneven = np.flatnonzero(np.abs(gaps - usual) > _JITTER * usual)
        if len(uneven):
            before, after = known[uneven[0] : uneven[0] + 2]
            raise ModelError(
                f"line {lines[after]} goes from {values[before]:.12g} to {values[after]:.12g}, but a log needs one "
                f"row for every step, in order{f', {usual:g} apart' if usual > 0 else ''}"
            )
