"""A column of dates as people write them. Each becomes the interval that it names."""

import datetime as dt
import re

import numpy as np
import pandas as pd

from mpxr._errors import InputError
from mpxr.domain.times import DATES
from mpxr.io.reading.source import Source
from mpxr.io.reading.values.calendar import Span, calendar_span
from mpxr.io.reading.values.cells import Cells
from mpxr.io.reading.values.clocks import CLOCK, time_of_day
from mpxr.io.reading.values.date_formats import from_serial, in_format, is_serial, is_strptime
from mpxr.io.reading.values.numbers import small_numbers

DAY = np.timedelta64(1, "D")
INSTANT = np.timedelta64(0, "us")
_ORDERS = ("dmy", "mdy", "ymd")
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[-+]\d\d:?\d\d)?")
_RANGE = re.compile(r"(?P<first>\d{4}(?:-\d\d(?:-\d\d(?:T[^/]+)?)?)?)/(?P<last>\d[^/]*)")
_COMPACT_TIME = re.compile(r"(?P<date>\d{8})[T ]?(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d)?(?P<zone>[Z+-].*)?")
_DIGITS_TO_ZERO = str.maketrans("123456789", "0" * 9)


def read_dates(cells: Cells, source: Source) -> tuple[pd.Series, pd.Series]:
    """The start, in UTC, and the length of each row's date."""
    date_format = source.options.date_format
    if is_serial(date_format):
        return _read_serials(cells, source, str(date_format))
    starts, lengths = _read_texts(cells, source)
    return cells.by_row(starts, "NaT"), cells.by_row(lengths, "NaT")


def _read_serials(cells: Cells, source: Source, date_format: str) -> tuple[pd.Series, pd.Series]:
    """A workbook gives the cells that are formatted as dates as such, and only the others as numbers."""
    numbers = small_numbers(cells)
    is_number = np.isfinite(numbers)
    starts = np.empty(len(numbers), DATES)
    lengths = np.full(len(numbers), INSTANT)
    starts[is_number] = from_serial(numbers[is_number], date_format)
    starts[~is_number], lengths[~is_number] = _read_texts(cells.without(is_number), source)
    return cells.by_row(starts, "NaT"), cells.by_row(lengths, "NaT")


def _read_texts(cells: Cells, source: Source) -> tuple[np.ndarray, np.ndarray]:
    """The start and the length of each distinct value."""
    options = source.options
    if is_strptime(options.date_format):
        spans = in_format(cells, str(options.date_format))
    else:
        instants = _iso_instants(cells.texts)
        if instants is not None:
            return instants, np.full(len(instants), INSTANT)
        spans = _in_one_order(cells, options.date_order)
    _note_assumptions(cells, spans, source.notes)
    starts = pd.DatetimeIndex([span.start for span in spans], dtype=DATES).to_numpy()
    ends = pd.DatetimeIndex([span.end for span in spans], dtype=DATES).to_numpy()
    return starts, ends - starts


def times_and_widths(
    cells: Cells, starts: pd.Series, lengths: pd.Series, notes: list[str]
) -> tuple[pd.Series, pd.Series | None]:
    """The time of each row, and its width if any is vaguer than a day. Otherwise a date is the start of its day."""
    vague = (lengths.notna() & (lengths != INSTANT) & (lengths != DAY)).to_numpy()
    if not vague.any():
        return starts, None
    notes.append(
        f"{vague.sum():,} time(s), such as {cells.show(cells.codes[vague.argmax()])} are known only to a month, a year "
        "or a range. Each date was put at the middle of its interval, with that precision."
    )
    return starts + lengths / 2, lengths


def _note_assumptions(cells: Cells, spans: list[Span], notes: list[str]) -> None:
    if any(span.zoned for span in spans):
        local = next((at for at, span in enumerate(spans) if not span.zoned and span.start == span.end), None)
        if local is not None:
            notes.append(f"{cells.show(local)} has no time zone, though others do. Such times were read as UTC.")
    has_full_year = re.compile(r"\d{4}").search
    short = next((at for at, text in enumerate(cells.texts) if not has_full_year(text)), None)
    if short is not None:
        notes.append(f"{cells.show(short)} was read as {spans[short].start.year}. Write years in full if not so.")


def _iso_instants(texts: list[str]) -> np.ndarray | None:
    """The quick way, for instants that are all in ISO 8601, and all with a zone or all without."""
    layouts = set("\n".join(texts).translate(_DIGITS_TO_ZERO).split("\n"))
    if not all(map(_ISO_TIME.fullmatch, layouts)):
        return None
    zones = {"Z" if layout.endswith("Z") else "offset" if set("+-") & set(layout[10:]) else None for layout in layouts}
    try:
        if zones in ({"Z"}, {None}):
            return np.array([text.removesuffix("Z") for text in texts], "datetime64[us]")
        if None not in zones:
            return pd.to_datetime(texts, format="ISO8601", utc=True).tz_convert(None).to_numpy("datetime64[us]")
    except ValueError:
        pass  # the slow way carries a 60th second, or names the value
    return None


def _in_one_order(cells: Cells, stated: str | None) -> list[Span]:
    """Read under the one order of day, month and year that suits every value."""
    readings: dict[str, list[Span]] = {}
    first_failures: dict[str, int] = {}
    for order in [stated] if stated else _possible_orders(cells.texts):
        spans = _until_failure(cells.texts, order)
        if len(spans) == len(cells.texts):
            readings[order] = spans
        else:
            first_failures[order] = len(spans)
    if not readings:
        raise _no_order_suits(cells, first_failures, stated)
    (order, spans), *rivals = readings.items()
    for other, rival in rivals:
        if rival != spans:
            at = next(at for at, span in enumerate(spans) if span != rival[at])
            raise InputError(
                f"{cells.show(at)} could be {spans[at].start:%d %B %Y} or {rival[at].start:%d %B %Y}"
                f", and no other date tells which. Give date_order={order!r} or date_order={other!r}."
            )
    return spans


def _possible_orders(texts: list[str]) -> list[str]:
    if not any(re.match(r"\D*\d\d?[-./ ]", text) for text in texts):
        return ["dmy"]  # all start with their year, so the order does not matter
    # Nobody writes 21.07.22 or 21-Jul-22 for 2021; with dashes or slashes and digits, some do.
    year_may_lead = all(re.match(r"\d\d[-/]\d\d[-/]\d\d\b", text) for text in texts)
    return ["dmy", "mdy", "ymd"] if year_may_lead else ["dmy", "mdy"]


def _until_failure(texts: list[str], order: str) -> list[Span]:
    spans = []
    for text in texts:
        span = _span(text, order)
        if span is None:
            break
        spans.append(span)
    return spans


def _no_order_suits(cells: Cells, first_failures: dict[str, int], stated: str | None) -> InputError:
    for position in first_failures.values():
        if len(first_failures) == 1 or not any(_span(cells.texts[position], order) for order in _ORDERS):
            return InputError(
                f"{cells.show(position)} is not a date{f' in {stated} order' if stated else ''}. "
                "Write it as 2021-04-03 or 2021-04-03T14:30+02:00, or give date_format=, as for strptime."
            )
    return InputError(
        f"{cells.show(first_failures['mdy'])} has the day first, but {cells.show(first_failures['dmy'])} has the "
        "month first. Write all dates one way."
    )


def _span(text: str, order: str) -> Span | None:
    ends = _RANGE.fullmatch(text)
    try:
        if ends and (len(ends["first"]) > 4 or len(ends["last"]) >= 4):  # 2021/05 is a month
            return _range(ends["first"], ends["last"], order)
        return _single(text, order)
    except (ValueError, OverflowError):
        return None


def _range(first: str, last: str, order: str) -> Span | None:
    if not re.match(r"\d{4}", last):  # ISO 8601 lets the end leave out what it shares with the start: 2021-05-02/04
        last = first[: max(0, len(first) - len(last))] + last
    start, end = _single(first, order), _single(last, order)
    return Span(start.start, end.end, start.zoned) if start.start <= end.end else None


def _single(text: str, order: str) -> Span:
    compact = _COMPACT_TIME.fullmatch(text)
    if compact:
        date, hour, minute, second, zone = compact.groups("")
        text = f"{date}T{hour}:{minute}:{second or '00'}{zone}"
    clock = CLOCK.search(text)
    if not clock:
        return calendar_span(text, order)
    day = calendar_span(text[: clock.start()], order)
    time = time_of_day(clock)
    if time is None or (day.end - day.start).days != 1:
        raise ValueError(text)
    instant = day.start + dt.timedelta(seconds=time.in_utc)
    return Span(instant, instant, time.offset is not None)
