"""A time that is spread over several columns: a date, or its year, month and day; then a clock, or its parts."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from mpxr._errors import InputError
from mpxr.io.reading.source import Source
from mpxr.io.reading.values.cells import Cells
from mpxr.io.reading.values.clocks import CLOCK, read_clocks, time_of_day
from mpxr.io.reading.values.date_formats import fits, is_serial, is_strptime
from mpxr.io.reading.values.dates import DAY, INSTANT, read_dates, times_and_widths
from mpxr.io.reading.values.numbers import small_numbers

_CLOCK_PARTS = (("an hour", 24, 3600), ("a minute", 60, 60), ("a second", 61, 1))  # the most of each, and its seconds
_WHOLE_FLOAT = re.compile(r"^(\d+)[.,]0+$")
_GLUE = ("-", "-", " ", ":", ":")
"""What stands between the year, month, day, hour, minute and second in a text."""


def completes(dates: pd.Series, clocks: pd.Series, source: Source) -> bool:
    """Whether one column is plainly the times of day that another's dates lack."""
    days = _part(dates, source)
    if not days.values or _first_with_clock(days) is not None:
        return False
    is_number = re.compile(r"[-+]?\d{0,7}(?:[.,]\d*)?").fullmatch
    if source.options.date_format is None and all(map(is_number, days.texts)):
        return False
    if source.options.date_format == "number":
        return False
    times = _part(clocks, source)
    if not times.values:
        return False
    could_be_durations = (small_numbers(times) < 100).all()
    if not could_be_durations:
        with suppress(InputError):
            read_clocks(times)
            return True
    source.notes.append(
        f"{clocks.name!r} is not plainly a time of day, so dates alone were read. "
        f"If it is one, give time={[dates.name, clocks.name]!r}."
    )
    return False


def read_parts(columns: list[pd.Series], name: str, source: Source) -> tuple[pd.Series, pd.Series | None]:
    """The time of each row, and its width if any is vaguer than a day. A blank part ends what is known of a time."""
    parts = [_part(column, source) for column in columns]
    date_parts = _count_date_parts(parts[0], source)
    if len(parts) > date_parts + len(_CLOCK_PARTS):
        raise InputError("time= lists a date and a time of day, or the year, month, day, hour, minute and second.")
    date_format = source.options.date_format
    if is_strptime(date_format) and not all(fits(text, str(date_format)) for text in parts[0].texts[:1]):
        dates, clock_parts = _as_format_expects(parts, name, date_parts, str(date_format)), []
    else:
        dates, clock_parts = _joined_date(parts[:date_parts], name), parts[date_parts:]
        if date_parts > 1:
            source = replace(source, options=replace(source.options, date_format=None))

    starts, lengths = read_dates(dates, source)
    if clock_parts:
        _refuse_two_clocks(dates, clock_parts[0])
        seconds = _seconds(clock_parts, are_hours=date_parts > 1)
        timed = seconds.notna() & (lengths <= DAY)
        elapsed = np.round(seconds.where(timed, 0).to_numpy() * 1e6).astype("timedelta64[us]")
        starts, lengths = starts + elapsed, lengths.mask(timed, INSTANT)
    return times_and_widths(dates, starts, lengths, source.notes)


def _part(column: pd.Series, source: Source) -> Cells:
    """As text, with whole numbers as such, though they may have been written as 2019.0000."""
    cells = Cells.filled(column, source)
    return replace(cells, values=[_WHOLE_FLOAT.sub(r"\1", text) for text in cells.texts])


def _count_date_parts(first: Cells, source: Source) -> int:
    """Three if the first column holds years, two for years and months as 202107, and one for whole dates."""
    if is_serial(source.options.date_format):
        return 1
    if all(re.fullmatch(r"\d{3,4}", text) for text in first.texts):
        return 3
    is_month = re.compile(r"(1[5-9]|20)\d\d-?(0[1-9]|1[0-2])").fullmatch
    return 2 if source.options.date_format is None and all(map(is_month, first.texts)) else 1


def _joined_date(parts: list[Cells], name: str) -> Cells:
    if len(parts) == 1:
        return parts[0]
    years = [re.sub(r"^(\d{4})(\d\d)$", r"\1-\2", text).zfill(4) for text in parts[0].texts]
    return _joined([replace(parts[0], values=list(years)), *parts[1:]], _GLUE, name)


def _as_format_expects(parts: list[Cells], name: str, date_parts: int, date_format: str) -> Cells:
    """For a format that describes all the parts together."""
    *others, last = parts
    # strptime would read 135 as 13:05.
    digits = 6 if date_format.endswith("%H%M%S") else 4 if date_format.endswith("%H%M") else 0
    padded = replace(last, values=[text.zfill(digits) for text in last.texts])
    if date_parts == 1:
        others[0] = replace(others[0], values=[text.removesuffix(" 00:00:00") for text in others[0].texts])
    return _joined([*others, padded], _GLUE if date_parts == 3 else _GLUE[2:], name)


def _joined(parts: list[Cells], glues: tuple[str, ...], name: str) -> Cells:
    first, *others = parts
    joined = first.by_row(np.array(first.texts, object), "")
    known = joined != ""
    for part, glue in zip(others, glues, strict=False):
        known &= part.codes >= 0
        additions = np.array([glue + text.zfill(2) for text in part.texts], object)
        joined = joined + part.by_row(additions, "").where(known, "")
    return Cells.of(joined.rename(name), first.place)


def _first_with_clock(dates: Cells) -> int | None:
    """The first date with a time of day of its own. Midnight is none: databases write it after every date."""
    for position, text in enumerate(dates.texts):
        clock = CLOCK.search(text)
        time = time_of_day(clock) if clock else None
        if (time and time.seconds) or re.fullmatch(r"\d{5}[.,]\d+", text):  # the latter in a spreadsheet's days
            return position
    return None


def _refuse_two_clocks(dates: Cells, clock: Cells) -> None:
    position = _first_with_clock(dates)
    if position is not None:
        raise InputError(
            f"{dates.show(position)} has a time of day already, so {clock.name!r} cannot be added to it. "
            f"Give time={dates.name!r} alone."
        )


def _seconds(parts: list[Cells], are_hours: bool) -> pd.Series:
    """Each row's time of day in seconds, or NaN, from a clock or from hours, minutes and seconds."""
    if len(parts) == 1:
        return parts[0].by_row(read_clocks(parts[0], are_hours), np.nan)
    total = pd.Series(np.where(parts[0].codes >= 0, 0.0, np.nan), parts[0].index)
    known = np.ones(len(total), bool)
    for part, (unit, most, seconds) in zip(parts, _CLOCK_PARTS, strict=False):
        numbers = small_numbers(part)
        wrong = ~((numbers >= 0) & (numbers <= most))
        if wrong.any():
            raise InputError(
                f"{part.show(wrong.argmax())} is not {unit}. Correct it, or list it in missing= if it is a code."
            )
        known &= part.codes >= 0
        total += part.by_row(seconds * numbers, 0).where(known, 0)
    return total
