"""Choosing the column, or the columns, that hold the events' times."""

import itertools
import re
from collections.abc import Hashable, Iterable

from mpxr.events.columns.names import main_words, spelling
from mpxr.events.columns.preview import Preview

# In order of preference. Beside a date, "time" is the time of day. "datum" is often the geodetic datum.
_USUAL = ("datetime", "timestamp", "eventdate", "date", "fecha", "time", "eventtime", "origintime")
_PARTS = (
    ("year", "yr", "yyyy", "jahr", "ano", "annee"),
    ("month", "mo", "mon", "monat", "mes", "mois"),
    ("day", "dy", "tag", "dia", "jour"),
    ("hour", "hr", "stunde", "hora", "heure"),
    ("minute", "min", "mn", "minuto"),
    ("second", "sec", "sekunde", "segundo", "seconde"),
)
_DATE_WORDS = {"date", "datetime", "timestamp", "datum", "fecha", "day", "month", "year"}
_CLOCK_WORDS = {"time", "uhrzeit", "zeit", "hora", "heure"}
_DATE = re.compile(r"\d{4}([-./])\d\d?\1\d|\d\d?([-./ ])\w{1,9}\2\d{2,4}\b")
_HAS_YEAR_OR_NUMBER = re.compile(r"^\d|^[^\W\d]{3,9}\.?[ -]\d")
# When a record was handled, or when its event ended, is not when it happened.
_SECONDARY = re.compile(
    r"modif|updat|creat|edit|report|rptd|identif|interpret|crawl|pars|upload|enter|clos|verbatim|string|^end|end$"
)


def usual_time(names: Iterable[Hashable]) -> str | None:
    """The column whose name says, with no qualifier, that it is the time."""
    return _first_of(_USUAL, names)


def likely_times(preview: Preview) -> list[tuple[Hashable, ...]]:
    """The equally good ways to read a time from columns with other names. Each is a column, or the parts of a date."""
    names = [name for name in preview.names if not _SECONDARY.search(spelling(name))]
    dates = [name for name in names if _holds_dates(preview.texts(name))]
    if not dates:
        parts = _parts_of_a_date(names)
        if len(parts) > 1:
            return [parts]
        named_so = [name for name in names if (_DATE_WORDS | _CLOCK_WORDS) & set(main_words(name))]
        dates = [name for name in named_so if any(map(_HAS_YEAR_OR_NUMBER.search, preview.texts(name)))]
    # A date is better than its time of day, and better than a twin that is sometimes blank, as iNaturalist has.
    dates = [name for name in dates if not _is_clock(name)] or dates
    fullest = max((len(preview.texts(name)) for name in dates), default=0)
    return [(name,) for name in dates if len(preview.texts(name)) == fullest]


def _parts_of_a_date(names: list[Hashable]) -> tuple[Hashable, ...]:
    """The year, and each finer part for as long as there is one."""
    return tuple(itertools.takewhile(bool, (_first_of(spellings, names) for spellings in _PARTS)))


def _is_clock(name: Hashable) -> bool:
    words = set(main_words(name))
    return bool(words & _CLOCK_WORDS) and not words & _DATE_WORDS


def clock_beside(date: Hashable, names: Iterable[Hashable]) -> Hashable | None:
    """The column that is named as the time of day of this date: `acq_time` beside `acq_date`."""
    others = [name for name in names if name != date]
    qualifier = _qualifier(date, _DATE_WORDS)
    for name in others:
        if _is_clock(name) and qualifier and _qualifier(name, _CLOCK_WORDS).startswith(qualifier):
            return name
    return _first_of(("time", "eventtime", *sorted(_CLOCK_WORDS)), others)


def _qualifier(name: Hashable, unwanted: set[str]) -> str:
    return "".join(word for word in main_words(name) if word not in unwanted)


def _holds_dates(texts: list[str]) -> bool:
    return sum(bool(_DATE.match(text)) for text in texts) > len(texts) / 2


def _first_of(spellings: Iterable[str], names: Iterable[Hashable]) -> str | None:
    """The column with the earliest of these spellings. One that is spelled so to the letter comes first."""
    columns: dict[str, str] = {}
    for name in names:
        if isinstance(name, str):
            key = spelling(name)
            if key not in columns or name == key:
                columns[key] = name
    return next((columns[key] for key in spellings if key in columns), None)
