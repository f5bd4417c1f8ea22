"""Giving each raw column the type that its role calls for."""

import re
import unicodedata
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from mpxr._errors import InputError
from mpxr.events.codes import note_codes
from mpxr.io.reading.source import Options, Source
from mpxr.io.reading.values.angles import read_angles
from mpxr.io.reading.values.cells import Cells
from mpxr.io.reading.values.date_formats import from_serial, is_serial, is_strptime
from mpxr.io.reading.values.dates import read_dates, times_and_widths
from mpxr.io.reading.values.numbers import Readings

Role = str | None
"""One of "x", "y", "time", "number" and the kinds of mark, or None for a mark of any kind."""

_DATE = re.compile(r"\d{1,2}([-./])\w{1,3}\1\d{4}\b|\d{4}([-./])\d\d?\2\d")
_COMPACT_DATE = re.compile(r"(1[5-9]|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d{4}|\d{6})?")
_INTEGER = re.compile(r"-?[1-9]\d{0,14}|0")
_SPREADSHEET_DAYS = (15_000, 80_000)  # 1941 to 2119
_LABELS_COMPARED = 1000


@dataclass
class Typed:
    columns: dict[Hashable, pd.Series] = field(default_factory=dict)
    time_widths: pd.Series | None = None
    """The length of each row's date, if any is vaguer than a day."""
    in_degrees: bool = False
    """Whether x and y were written as angles."""


def type_columns(raw: Mapping[Hashable, pd.Series], roles: Mapping[Hashable, Role], source: Source) -> Typed:
    typed = Typed()
    numeric: dict[Hashable, Readings] = {}
    for name, column in raw.items():
        readings = _type_unless_numeric(name, column, roles[name], source, typed)
        if readings:
            numeric[name] = readings
    # Numbers come last, since one column may show the decimal mark that another leaves open.
    proven = {readings.possible[0] for readings in numeric.values() if len(readings.possible) == 1}
    for name, readings in numeric.items():
        values, whole = readings.resolve(source.options.decimal, proven, source.separator)
        column = readings.cells.by_row(values, np.nan)
        typed.columns[name] = _finished(column.astype("Int64") if whole else column, roles[name], source.options)
    for name, column in typed.columns.items():
        _check_numbers(column, str(name), roles[name], source)
    return typed


def _type_unless_numeric(
    name: Hashable, column: pd.Series, role: Role, source: Source, typed: Typed
) -> Readings | None:
    """Adds the column to `typed`, or returns its readings if it holds numbers as text."""
    options = source.options
    numbers_in_a_format = role == "time" and is_strptime(options.date_format) and column.dtype.kind in "iuf"
    if _has_own_type(column) and not numbers_in_a_format:
        typed.columns[name] = _finished(column, role, options)
        return None
    written = Cells.of(column, source.place)
    cells = written.without_missing(options.missing, text=False)
    if role == "time" and _shows_a_date(cells, options):  # no need to try them as numbers
        typed.columns[name], typed.time_widths = _times(cells, source)
        return None

    readings = Readings.of(cells)
    degrees = read_angles(cells, role) if role in ("x", "y") and readings.share < 1 else None
    if degrees is not None:
        typed.columns[name] = cells.by_row(degrees, np.nan)
        typed.in_degrees = True
    elif role == "time" and _holds_dates(readings, options):
        typed.columns[name], typed.time_widths = _times(cells, source)
    elif role is None and cells.values and all(_DATE.match(str(value)) for value in cells.values):
        typed.columns[name], _ = _times(cells, source)
    elif role == "categorical" or (role is None and (source.typed or not _holds_numbers(readings))):
        typed.columns[name] = _labels(written, source)
    else:
        return readings
    return None


def _has_own_type(column: pd.Series) -> bool:
    if not pd.api.types.is_string_dtype(column.dtype):
        return True
    return pd.api.types.infer_dtype(column, skipna=True) in ("date", "datetime", "boolean", "decimal")


def _finished(column: pd.Series, role: Role, options: Options) -> pd.Series:
    """Numbers without the codes in `missing`, and as dates if they count from an epoch."""
    if column.dtype.kind not in "iuf":
        return column
    codes = pd.to_numeric(pd.Series(options.missing or (), dtype=object), errors="coerce").dropna()
    if len(codes):
        nullable = column if column.dtype.kind == "f" else column.astype("Int64")
        column = nullable.mask(column.isin(codes))
    if role == "time" and is_serial(options.date_format):
        known = column.dropna()
        dates = from_serial(known.to_numpy(float), str(options.date_format))
        return pd.Series(dates, known.index).reindex(column.index)
    return column


def _shows_a_date(cells: Cells, options: Options) -> bool:
    """In its first value; or, among a spreadsheet's day numbers, in any."""
    values = cells.values if is_serial(options.date_format) else cells.values[:1]
    return any(isinstance(value, str) and _DATE.match(value) for value in values)


def _holds_numbers(readings: Readings) -> bool:
    """Mostly numbers, so that a stray word is a fault; but not codes such as 007."""
    values = readings.cells.values
    if all(isinstance(value, str) and value.isdigit() for value in values):
        return not any(len(text) > 1 and text[0] == "0" for text in readings.cells.texts)
    too_many_for_categories = len(values) > 12
    return readings.share > (0.5 if too_many_for_categories else 0.8)


def _holds_dates(readings: Readings, options: Options) -> bool:
    if options.date_format is not None:
        return is_strptime(options.date_format)
    texts = readings.cells.texts
    if readings.share < 1:
        # Bare years are dates among dates. Among other numbers, a stray word should be named as no number.
        return readings.share < 0.5 or any(re.search(r"\d\D+\d", texts[at]) for at in np.flatnonzero(readings.unread))
    return all(map(_COMPACT_DATE.fullmatch, texts))


def _times(cells: Cells, source: Source) -> tuple[pd.Series, pd.Series | None]:
    starts, lengths = read_dates(cells, source)
    return times_and_widths(cells, starts, lengths, source.notes)


def _labels(written: Cells, source: Source) -> pd.Series:
    cells = written.without_missing(source.options.missing, text=True)
    if source.options.missing is None and len(cells.values) < len(written.values):
        kept = set(cells.values)
        first = next(position for position, value in enumerate(written.values) if value not in kept)
        source.notes.append(f"{written.show(first)} was read as missing. Give missing=[] to keep it as a category.")
    _note_near_spellings(cells, source.notes)
    if all(map(_INTEGER.fullmatch, cells.texts)):
        return cells.by_row(np.array(cells.texts, float), np.nan).astype("Int64")  # so that 2 sorts before 10
    return cells.by_row(np.array(cells.texts, object), None)


def _note_near_spellings(cells: Cells, notes: list[str]) -> None:
    spellings: dict[str, str] = {}
    for label in cells.texts[:_LABELS_COMPARED]:
        other = spellings.setdefault(unicodedata.normalize("NFKC", label).casefold().rstrip("."), label)
        if other != label:
            notes.append(f"{other!r} and {label!r} in column {cells.name!r} were kept apart. Respell one to join them.")
            return


def _check_numbers(column: pd.Series, name: str, role: Role, source: Source) -> None:
    """Numbers that may stand for something else: dates, or no value."""
    if column.dtype.kind not in "fi" or role in ("x", "y") or column.isna().all():
        return
    values = column.dropna().to_numpy(float)
    if role != "time" and source.options.missing is None:
        note_codes(values, name, source.notes)
    could_be_days = _SPREADSHEET_DAYS[0] < values.min() and values.max() < _SPREADSHEET_DAYS[1]
    if role == "time" and source.options.date_format is None and "date" in name.lower() and could_be_days:
        raise InputError(
            f"Column {name!r} holds numbers such as {values[0]:g}, which may be a spreadsheet's day numbers. "
            "Give date_format='excel' to read them as dates, or date_format='number' to keep them."
        )
