"""The columns of a log that count steps or time, and the check that it has one row for every step."""

import re
from array import array
from datetime import datetime
from math import nan

import numpy as np

from ..errors import ModelError, warn
from .typed import folded

_STEP_HEADINGS = {"step", "k", "sample"}
_SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "millisec", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "μs", "usec", "micros", "microsecond", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nsec", "nanos", "nanosecond", "nanoseconds"), 1e-9),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
}
_TIME = re.compile(
    r"((?:elapsed|sim|simulation|rel|relative|log|run|sample|unix|date)?(?:time(?:stamp|elapsed)?|elapsed|zeit|temps|tiempo|clock|uptime)|tout|t)(?:in)?(.*)"
)
# A single step may be off by this share, and the log as a whole by this.
_JITTER, _DRIFT = 0.25, 0.02


def number(text: str) -> float | None:
    cleaned = text.strip().removeprefix("'").replace("\u2212", "-").replace(",", ".")
    return float(cleaned) if re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?", cleaned) else None


def _moment(text: str) -> float | None:
    """A time of day or a date, in seconds."""
    text = text.strip().replace(",", ".")
    if clock := re.fullmatch(r"(?:(\d{1,9}):)?(\d{1,9}):(\d\d(?:\.\d*)?)", text):
        return 3600 * int(clock[1] or 0) + 60 * int(clock[2]) + float(clock[3])
    try:
        return (datetime.fromisoformat(text).replace(tzinfo=None) - datetime(2000, 1, 1)).total_seconds()
    except ValueError:
        return None


class Clock:
    """One column. ``units`` are the seconds that its numbers could stand for; a count of steps has None."""

    def __init__(self, column: int, heading: str, units: tuple[float, ...] | None) -> None:
        self.column, self._heading, self._units = column, heading.strip(), units
        self._values, self._unread = array("d"), ""

    @classmethod
    def of(cls, column: int, heading: str, unit_below: str = "") -> "Clock | None":
        """None unless the heading names a step or a time. A capital T is a temperature, unless its unit says not."""
        name, _, bracketed = re.sub(r"[(\[/]", "[", heading.strip("# '\"")).partition("[")
        stated = folded(re.sub(r"[()\[\].]", "", bracketed or unit_below)).removeprefix("in")
        if folded(name) in _STEP_HEADINGS:
            return cls(column, heading, None)
        if len(folded(name)) > 4 and folded(name) in _SECONDS:
            return cls(column, heading, (_SECONDS[folded(name)],))
        if not (match := _TIME.fullmatch(folded(name).replace(".", ""))) or (match[2] and match[2] not in _SECONDS):
            return None
        unit = match[2] or stated
        if match[1] == "t" and ((match[2] and not re.search(r"[\s_.-]", name.strip())) or match[2] in ("min", "h")):
            return None  # such as Ts, or T_min
        if unit in _SECONDS:
            return cls(column, heading, (_SECONDS[unit],))
        if match[1] == "t" and (unit or name.strip() == "T"):
            return None
        return cls(column, heading, () if unit else (1.0, 1e-3, 1e-6, 1e-9) if "stamp" in match[1] else (1.0,))

    def add(self, text: str) -> None:
        try:
            self._values.append(float(text))
        except ValueError:
            value = number(text)
            if value is None and (value := _moment(text)) is not None and self._units is not None:
                self._units = (1.0,)
            if value is None and text.strip():
                self._unread = text
            self._values.append(nan if value is None else value)

    def check(self, lines: array, dt: float | None) -> None:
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
                    f"takes a step every {dt:g} s ({1 / dt:.6g} Hz), so its rows must be {dt / unit:g} apart"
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
