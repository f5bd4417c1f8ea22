"""Times of day: 14:30, 2:30 PM, 14:30+02:00, and numbers such as 1430."""

import re
from typing import NamedTuple

import numpy as np

from mpxr._errors import InputError
from mpxr.domain.crs import Floats
from mpxr.events.columns.names import spelling, words_of
from mpxr.io.reading.values.cells import Cells
from mpxr.io.reading.values.numbers import small_numbers

CLOCK = re.compile(
    r"(?:^|(?<=\d)t|[ _])(?P<hour>\d{1,2})"
    r"(?:[:h](?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?|(?= ?[ap]\.?m))"
    r"(?: ?(?P<half>[ap])\.?m\.?)? ?(?P<utc>z|utc|gmt)? ?"
    r"(?:(?P<sign>[-+])(?P<zone_hours>\d\d?):?(?P<zone_minutes>\d\d)?)?$",
    re.I,
)
"""At the end of a text."""
SECONDS_IN_A_DAY = 86_400
# Spreadsheets and databases store a time of day with the first day of their calendar, and pandas as a duration.
_NO_DATE = re.compile(r"^(?:(?:1899.12.3[01]|12.3[01].1899|3[01].12.1899|19(?:00|04|70).01.01)[T ]|0 days )")
_HOUR_WORDS = {"hour", "hours", "hr", "h", "hh", "stunde", "hora", "heure"}


class TimeOfDay(NamedTuple):
    seconds: float
    """After midnight on the clock. A 60th second or minute, as rounding and leap seconds give, carries over."""
    offset: float | None
    """Seconds by which the clock is ahead of UTC, if it says."""

    @property
    def in_utc(self) -> float:
        return self.seconds - (self.offset or 0)


def time_of_day(clock: re.Match[str]) -> TimeOfDay | None:
    """From a match of `CLOCK`. None if no clock shows such a time."""
    hour, minute, second = (int(part or 0) for part in clock.group("hour", "minute", "second"))
    if minute > 60 or second > 60 or (hour, minute, second) > (24, 0, 0) or (clock["half"] and hour > 12):
        return None
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"].lower() == "p" else 0)
    seconds = 3600 * hour + 60 * minute + second + float(f"0.{clock['fraction'] or 0}")
    if clock["sign"]:
        offset = 3600 * int(clock["zone_hours"]) + 60 * int(clock["zone_minutes"] or 0)
        return TimeOfDay(seconds, -offset if clock["sign"] == "-" else offset)
    return TimeOfDay(seconds, 0 if clock["utc"] else None)


def read_clocks(cells: Cells, are_hours: bool = False) -> Floats:
    """Each distinct time of day, in seconds after midnight UTC. `are_hours` settles numbers that are all up to 24."""
    numbers = small_numbers(cells)
    if (numbers > 24).any():  # then they are HHMM, and a spreadsheet may have written 1310 as 1,310
        grouped = np.array([bool(re.fullmatch(r"[12][.,]\d{3}", text)) for text in cells.texts])
        numbers[grouped] = np.round(1000 * numbers[grouped])
    if len(numbers) and np.isfinite(numbers).all():
        return _from_numbers(numbers, cells, are_hours or not _HOUR_WORDS.isdisjoint(words_of(cells.name)))
    seconds = np.empty(len(cells.values))
    for position, text in enumerate(cells.texts):
        clock = CLOCK.match(_NO_DATE.sub("", text))
        time = time_of_day(clock) if clock else None
        if time is None:
            raise _no_time_of_day(cells, position)
        seconds[position] = time.in_utc
    return seconds


def _from_numbers(numbers: Floats, cells: Cells, are_hours: bool) -> Floats:
    """Programs drop the leading zeros of HHMM, so that 5 is five past midnight, and 135 is 01:35."""
    if numbers.min() < 0:
        raise _no_time_of_day(cells, numbers.argmin())
    padded = all(re.fullmatch(r"\d{4}|\d{6}", text) for text in cells.texts)
    named_hhmm = "hhmm" in spelling(cells.name) or spelling(cells.name) == "acqtime"  # the latter in FIRMS
    if numbers.max() > 24 or padded or named_hhmm:
        return _from_digits(numbers, cells)
    if are_hours:
        return 3600 * numbers
    if numbers.max() < 1:  # a spreadsheet's fraction of a day
        return np.round(SECONDS_IN_A_DAY * numbers, 3)
    raise InputError(
        f"{cells.show(numbers.argmax())} could be an hour, or HHMM without its zeros. Write it as 14:00 or 00:14, "
        "or give date_format= for the date and time together, ending in ' %H' or ' %H%M'."
    )


def _from_digits(numbers: Floats, cells: Cells) -> Floats:
    # One stray 9999 among HHMM is a code, and is refused. It does not make the rest HHMMSS.
    has_seconds = (numbers > 9999).any() or any(re.fullmatch(r"\d{6}", text) for text in cells.texts)
    hhmmss = numbers if has_seconds else 100 * numbers
    hours, minutes, seconds = hhmmss // 10_000, hhmmss // 100 % 100, hhmmss % 100
    wrong = (hhmmss > 240_000) | (minutes > 60) | (seconds >= 61) | ((numbers % 1 != 0) & (not has_seconds))
    if wrong.any():
        raise _no_time_of_day(cells, wrong.argmax())
    return 3600 * hours + 60 * minutes + seconds


def _no_time_of_day(cells: Cells, position: int | np.integer) -> InputError:
    return InputError(
        f"{cells.show(position)} is not a time of day. Write it as 14:30 or 1430, or list it in missing= if it stands "
        "for no value."
    )
