"""Dates in the form that the user states with `date_format`: a strptime format, or numbers that count from an epoch."""

import datetime as dt
import re

import numpy as np

from mpxr._errors import InputError
from mpxr.domain.crs import Floats
from mpxr.io.reading.values.calendar import Span, whole_days, whole_month, whole_year
from mpxr.io.reading.values.cells import Cells

_MILLISECONDS_IN_A_DAY = 86_400e3
_EPOCHS = {  # the origin, and the milliseconds in one unit
    "excel": ("1899-12-30", _MILLISECONDS_IN_A_DAY),
    "excel_1904": ("1904-01-01", _MILLISECONDS_IN_A_DAY),
    "unix": ("1970-01-01", 1e3),
    "unix_ms": ("1970-01-01", 1.0),
}
_TEN_THOUSAND_YEARS = 3e14  # in milliseconds
_CLOCK_DIRECTIVES = set("HIMSfXc")
_DAY_DIRECTIVES = set("djx")
_WEEKDAY_DIRECTIVES = set("aAuw")
_MONTH_DIRECTIVES = set("mbB")
# strptime ignores a week unless it is also given a weekday.
_FIRST_DAYS_OF_WEEKS = {"V": (" %u", " 1"), "W": (" %w", " 1"), "U": (" %w", " 0")}
_SIXTIETH = re.compile(r"(?<!\d)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d))?")


def is_serial(date_format: str | None) -> bool:
    return date_format in _EPOCHS


def is_strptime(date_format: str | None) -> bool:
    return date_format not in (None, "number", *_EPOCHS)


def from_serial(numbers: Floats, date_format: str) -> np.ndarray:
    origin, milliseconds = _EPOCHS[date_format]
    if (np.abs(numbers) * milliseconds > _TEN_THOUSAND_YEARS).any():
        raise InputError(f"{np.abs(numbers).max():g} is no date with date_format={date_format!r}. Choose another.")
    elapsed = np.rint(numbers * milliseconds).astype("int64").astype("timedelta64[ms]")
    return np.datetime64(origin, "us") + elapsed


def fits(text: str, date_format: str) -> bool:
    try:
        _parse(text, date_format)
    except (ValueError, re.error):
        return False
    return True


def in_format(cells: Cells, date_format: str) -> list[Span]:
    """Each value is known as finely as the format is: "%m/%Y" names a month, and not the midnight that begins it."""
    directives = set(re.findall(r"%(.)", date_format))
    weeks = sorted(directives & set(_FIRST_DAYS_OF_WEEKS))
    by_week = weeks and not directives & (_CLOCK_DIRECTIVES | _DAY_DIRECTIVES | _WEEKDAY_DIRECTIVES)
    more_format, more_text = _FIRST_DAYS_OF_WEEKS[weeks[0]] if by_week else ("", "")
    spans = []
    for position, text in enumerate(cells.texts):
        try:
            moment = _parse(text + more_text, date_format + more_format)
            start = moment.replace(tzinfo=None) - (moment.utcoffset() or dt.timedelta())
            span = whole_days(start, 7) if by_week else _span_from(start, directives)
        except (ValueError, re.error) as error:
            raise InputError(f"{cells.show(position)} does not fit date_format= ({error}). Correct either.") from error
        spans.append(span if moment.tzinfo is None else span._replace(zoned=True))
    return spans


def _span_from(start: dt.datetime, directives: set[str]) -> Span:
    if directives & _CLOCK_DIRECTIVES:
        return Span(start, start)
    if directives & (_DAY_DIRECTIVES | _WEEKDAY_DIRECTIVES):
        return whole_days(start, 1)
    return whole_month(start.year, start.month) if directives & _MONTH_DIRECTIVES else whole_year(start.year)


def _parse(text: str, date_format: str) -> dt.datetime:
    try:
        return dt.datetime.strptime(text, date_format)
    except ValueError:
        clock = _SIXTIETH.search(text)
        if re.fullmatch(r"\d+\.0+", text):  # a whole number that was stored as a float
            return dt.datetime.strptime(text.partition(".")[0], date_format)
        if date_format.endswith("%S") and text.endswith("60"):
            return _parse(text[:-2] + "59", date_format) + dt.timedelta(seconds=1)
        if not clock or "60" not in clock.group("minute", "second"):
            raise
    carried = dt.timedelta(minutes=clock["minute"] == "60", seconds=clock["second"] == "60")
    earlier = text[: clock.start()] + clock[0].replace(":60", ":59") + text[clock.end() :]
    return dt.datetime.strptime(earlier, date_format) + carried
