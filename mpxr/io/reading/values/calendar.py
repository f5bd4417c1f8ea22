"""The year, month and day in one date, in the spellings of seven languages."""

import datetime as dt
import re
from functools import lru_cache
from typing import NamedTuple

from mpxr.events.columns.names import without_accents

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
_NUMBER_OR_WORD = re.compile(r"\d+|[^-\d\s.,/'–‐年月日]+")


class Span(NamedTuple):
    """The interval that a date names, in UTC. It is empty for an instant."""

    start: dt.datetime
    end: dt.datetime
    zoned: bool = False


def whole_month(year: int, month: int) -> Span:
    return Span(dt.datetime(year, month, 1), dt.datetime(year + month // 12, month % 12 + 1, 1))


def whole_year(year: int) -> Span:
    return Span(dt.datetime(year, 1, 1), dt.datetime(year + 1, 1, 1))


def whole_days(start: dt.datetime, count: int) -> Span:
    return Span(start, start + dt.timedelta(count))


@lru_cache(maxsize=2**16)  # many times share a date
def calendar_span(text: str, order: str) -> Span:
    """The day, month or year that a text names, in the order "dmy", "mdy" or "ymd". Raises ValueError if none."""
    parts = _NUMBER_OR_WORD.findall(_FILLER.sub(" ", without_accents(text.lower())))
    if len(parts) == 1 and re.fullmatch(r"\d{8}", parts[0]):
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    numbers = [part for part in parts if part.isdigit()]
    words = [part for part in parts if not part.isdigit()]
    if len(words) > 1 or not numbers or len(parts) > 3 or text.startswith("-"):
        raise ValueError(text)

    has_day = len(parts) == 3
    year_is_first = len(numbers[0]) == 4 or (order == "ymd" and len(numbers[-1]) != 4)
    year = _year(numbers.pop(0 if year_is_first else -1), may_be_short=has_day)
    month_and_day = [int(number) for number in numbers]
    if words:
        month_and_day.insert(0, _month(words[0]))
    elif has_day and order == "dmy" and len(parts[0]) <= 2:
        month_and_day.reverse()
    if has_day:
        month, day = month_and_day
        return whole_days(dt.datetime(year, month, day), 1)
    return whole_month(year, month_and_day[0]) if month_and_day else whole_year(year)


def _year(digits: str, may_be_short: bool) -> int:
    if len(digits) == 4:
        return int(digits)
    if len(digits) != 2 or not may_be_short:
        raise ValueError(digits)
    # Events are in the past, so a year of two digits is the latest one that has begun.
    now = dt.date.today().year
    return now - (now - int(digits)) % 100


def _month(word: str) -> int:
    if word in _ROMAN:
        return _ROMAN.index(word) + 1
    months = [number for number, names in enumerate(_MONTHS, 1) if len(word) >= 3 and f" {word}" in f" {names}"]
    if len(months) != 1:
        raise ValueError(word)
    return months[0]
