"""The units in which a plant's times may be stated."""

from ..errors import ModelError

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
SPELLINGS = {
    **dict.fromkeys(("ns", "nsec", "nanos", "nanosecond", "nanoseconds"), "ns"),
    **dict.fromkeys(("us", "μs", "usec", "micros", "microsecond", "microseconds"), "us"),
    **dict.fromkeys(("ms", "msec", "millis", "millisec", "millisecond", "milliseconds"), "ms"),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), "s"),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), "min"),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), "h"),
    **dict.fromkeys(("d", "day", "days"), "d"),
}


def as_time_unit(value: object) -> str:
    """Return the symbol of a unit, however it is spelt."""
    symbol = SPELLINGS.get(value.strip(" .").casefold()) if isinstance(value, str) else None
    if symbol is None:
        raise ModelError(f"time_unit must be one of {', '.join(map(repr, SECONDS))}; got {value!r:.80}")
    return symbol
