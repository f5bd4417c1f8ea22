"""Dates as people write them. Each becomes the interval that it names, which is empty for a time of day."""

import datetime as dt
import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from mpxr._errors import InputError
from mpxr.io.reading.cells import Cells
from mpxr.io.reading.source import Options

DAY = np.timedelta64(1, "D")
_MONTHS = (  # English, German, French, Spanish, Italian, Portuguese and Dutch, without accents
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_ROMAN = ("i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x", "xi", "xii")  # as on specimen labels
_FILLER = re.compile(
    r"^(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?\b|(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:of|de|at)\b"
)
CLOCK = re.compile(
    r"(?:^|(?<=\d)t|[ _])(\d{1,2})(?::(\d\d)(?::(\d\d)(?:[.,](\d+))?)?|(?= ?[ap]\.?m))(?: ?([ap])\.?m\.?)?"
    r" ?(z|utc|gmt)? ?(?:([-+])(\d\d?):?(\d\d)?)?$",
    re.I,
)
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[-+]\d\d:?\d\d)?")
_RANGE = re.compile(r"(\d{4}(?:-\d\d(?:-\d\d(?:T[^/]+)?)?)?)/(\d[^/]*)")
_EPOCHS = {"excel": ("1899-12-30", 86_400e3), "unix": ("1970-01-01", 1e3), "unix_ms": ("1970-01-01", 1.0)}


class Span(NamedTuple):
    start: dt.datetime
    end: dt.datetime
    zoned: bool = False


def from_serial(numbers: np.ndarray, date_format: str) -> np.ndarray:
    origin, milliseconds = _EPOCHS[date_format]
    if (np.abs(numbers) * milliseconds > 3e14).any():
        raise InputError(f"{np.abs(numbers).max():g} is no date with date_format={date_format!r}. Choose another.")
    return np.datetime64(origin, "us") + np.rint(numbers * milliseconds).astype("int64").astype("timedelta64[ms]")


def is_serial(date_format: str | None) -> bool:
    return date_format in _EPOCHS


def read_dates(cells: Cells, options: Options, notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The start, in UTC, and the length of each distinct value."""
    texts = [str(value) for value in cells.values]
    if options.date_format is None and (quick := _iso_times(texts)) is not None:
        return quick, np.zeros(len(texts), "timedelta64[us]")
    spans = _in_format(cells, texts, options.date_format) if options.date_format else _in_order(cells, texts, options)
    if any(span.zoned for span in spans):
        local = [position for position, span in enumerate(spans) if not span.zoned and span.start == span.end]
        if local:
            notes.append(f"{cells.show(local[0])} has no time zone, though others do. Such times were read as UTC.")
    short = next((p for p, text in enumerate(texts) if not re.search(r"\d{4}", text)), None)
    if short is not None:
        notes.append(f"{cells.show(short)} was read as {spans[short].start.year}. Write years in full if not so.")
    starts, ends = (pd.DatetimeIndex([span[side] for span in spans], dtype="M8[us]").to_numpy() for side in (0, 1))
    return starts, ends - starts


def _iso_times(texts: list[str]) -> np.ndarray | None:
    """The quick way, for instants that all have one ISO 8601 layout."""
    layouts = set("\n".join(texts).translate(str.maketrans("123456789", "0" * 9)).split("\n"))
    if not all(map(_ISO_TIME.fullmatch, layouts)):
        return None
    zones = {"Z" if layout.endswith("Z") else "+" if set("+-") & set(layout[10:]) else "" for layout in layouts}
    try:
        if zones in ({"Z"}, {""}):
            return np.array([text.removesuffix("Z") for text in texts], "datetime64[us]")
        if "" not in zones:
            return pd.to_datetime(texts, format="ISO8601", utc=True).tz_convert(None).to_numpy("datetime64[us]")
    except ValueError:
        pass  # the slow way names the value
    return None


def _in_format(cells: Cells, texts: list[str], date_format: str) -> list[Span]:
    spans = []
    for position, text in enumerate(texts):
        try:
            moment = dt.datetime.strptime(text, date_format)
        except (ValueError, re.error) as error:
            raise InputError(f"{cells.show(position)} does not fit date_format= ({error}). Correct either.") from error
        start = moment.replace(tzinfo=None) - (moment.utcoffset() or dt.timedelta())
        spans.append(Span(start, start, moment.tzinfo is not None))
    return spans


def _in_order(cells: Cells, texts: list[str], options: Options) -> list[Span]:
    """Read under the one order of day, month and year that suits every value."""
    readings: dict[str, list[Span]] = {}
    failures: dict[str, int] = {}
    numeric = any(re.match(r"\D*\d\d?[-./ ]", text) for text in texts)
    orders = [options.date_order] if options.date_order else ["dmy", "mdy", "ymd"] if numeric else ["dmy"]
    for order in orders:
        # Nobody writes 21.07.22 or 21-Jul-22 for 2021; with dashes or slashes and digits, some do.
        if order == "ymd" and len(orders) > 1 and not all(re.match(r"\d\d[-/]\d\d[-/]\d\d\b", t) for t in texts):
            continue
        spans = []
        for position, text in enumerate(texts):
            if (span := _span(text, order)) is None:
                failures[order] = position
                break
            spans.append(span)
        else:
            readings[order] = spans
    if not readings:
        for position in failures.values():
            if options.date_order or not any(_span(texts[position], order) for order in orders):
                raise InputError(
                    f"{cells.show(position)} is not a date{f' in {orders[0]} order' if options.date_order else ''}. "
                    "Write it as 2021-04-03 or 2021-04-03T14:30+02:00, or give date_format=, as for strptime."
                )
        raise InputError(
            f"{cells.show(failures['mdy'])} has the day first, but {cells.show(failures['dmy'])} has the month first. "
            "Write all dates one way."
        )
    (order, spans), *others = readings.items()
    for other, rival in others:
        if rival != spans:
            position = next(p for p, span in enumerate(spans) if span != rival[p])
            raise InputError(
                f"{cells.show(position)} could be {spans[position].start:%d %B %Y} or {rival[position].start:%d %B %Y}"
                f", and no other date tells which. Give date_order={order!r} or date_order={other!r}."
            )
    return spans


def _span(text: str, order: str) -> Span | None:
    try:
        if (ends := _RANGE.fullmatch(text)) and (len(ends[1]) > 4 or len(ends[2]) >= 4):
            # ISO 8601 lets the end leave out what it shares with the start: 2021-05-02/04.
            shared = "" if re.match(r"\d{4}", ends[2]) else ends[1][: max(0, len(ends[1]) - len(ends[2]))]
            first, last = _single(ends[1], order), _single(shared + ends[2], order)
            return Span(first.start, last.end, first.zoned) if first.start <= last.end else None
        return _single(text, order)
    except (ValueError, OverflowError):
        return None


def _single(text: str, order: str) -> Span:
    text = re.sub(
        r"^(\d{8})[T ]?(\d\d)(\d\d)(\d\d)?(?=$|[Z+-])", lambda m: f"{m[1]}T{m[2]}:{m[3]}:{m[4] or '00'}", text
    )
    clock = CLOCK.search(text)
    year, month, day = _calendar(text[: clock.start()] if clock else text, order)
    start = dt.datetime(year, 1 if month is None else month, 1 if day is None else day)
    if not clock:
        if day:
            return Span(start, start + dt.timedelta(1))
        return Span(start, dt.datetime(year + (month or 12) // 12, (month or 12) % 12 + 1, 1))
    hour, minute, second = (int(part or 0) for part in clock.group(1, 2, 3))
    if not day or minute > 59 or second > 60 or (hour, minute, second) > (24, 0, 0) or (clock[5] and hour > 12):
        raise ValueError(text)
    if clock[5]:
        hour = hour % 12 + 12 * (clock[5].lower() == "p")
    offset = (int(clock[8]) * 60 + int(clock[9] or 0)) * (-1 if clock[7] == "-" else 1) if clock[7] else 0
    start += dt.timedelta(hours=hour, minutes=minute - offset, seconds=second + float(f"0.{clock[4] or 0}"))
    return Span(start, start, bool(clock[6] or clock[7]))


@lru_cache(maxsize=2**16)  # many times share a date
def _calendar(text: str, order: str) -> tuple[int, int | None, int | None]:
    """The year, and the month and day if they are given."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", text.lower()) if not unicodedata.combining(c))
    parts = re.findall(r"\d+|[^-\d\s.,/'–‐年月日]+", _FILLER.sub(" ", plain))
    numbers, words = [part for part in parts if part.isdigit()], [part for part in parts if not part.isdigit()]
    if len(numbers) == 1 and len(numbers[0]) == 8 and not words:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    if len(words) > 1 or not numbers or len(numbers) + len(words) > 3 or text.startswith("-"):
        raise ValueError(text)
    complete = len(numbers) + len(words) == 3
    year = numbers.pop(0 if len(numbers[0]) == 4 or (order == "ymd" and len(numbers[-1]) != 4) else -1)
    if len(year) != 4 and not (complete and len(year) == 2):
        raise ValueError(text)
    rest = [int(number) for number in numbers]
    if words:
        rest.insert(0, _month(words[0]))
    elif complete and order == "dmy" and len(parts[0]) <= 2:
        rest.reverse()
    # Events are in the past, so a year of two digits is the latest one that has begun.
    now = dt.date.today().year
    month, day = [*rest, None, None][:2]
    return int(year) if len(year) == 4 else now - (now - int(year)) % 100, month, day


def _month(word: str) -> int:
    if word in _ROMAN:
        return _ROMAN.index(word) + 1
    months = [number for number, names in enumerate(_MONTHS, 1) if len(word) >= 3 and f" {word}" in f" {names}"]
    if len(months) != 1:
        raise ValueError(word)
    return months[0]
