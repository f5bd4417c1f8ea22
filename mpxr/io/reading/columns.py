"""Giving each raw column the type that its role calls for."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mpxr._errors import InputError
from mpxr.io.reading.cells import Cells
from mpxr.io.reading.dates import DAY, from_serial, is_serial, read_dates
from mpxr.io.reading.numbers import Readings, read_angles
from mpxr.io.reading.source import Options, Source

_DATE = re.compile(r"\d{1,2}([-./])\w{1,3}\1\d{4}\b|\d{4}([-./])\d\d?\2\d")
_SENTINELS = (-99.0, -999.0, -9999.0, -99999.0, -999.9, -9999.9)


class Typed(NamedTuple):
    columns: dict[str, pd.Series]
    time_widths: pd.Series | None
    in_degrees: bool


def type_columns(raw: Mapping[str, pd.Series], roles: Mapping[str, Any], source: Source, options: Options) -> Typed:
    """A role is "x", "y", "time", "number", a kind of mark, or None for a mark of any kind."""
    columns: dict[str, pd.Series] = {}
    numeric: dict[str, Readings] = {}
    widths, in_degrees = None, False
    for name, column in raw.items():
        role = roles[name]
        if _has_own_type(column):
            columns[name] = _native(column, role, options)
            continue
        filled = Cells.of(column, name, source.place)
        cells = filled.without_missing(options.missing, text=False)
        if role == "time" and cells.values and _DATE.match(str(cells.values[0])):  # no need to try them as numbers
            columns[name], widths = _times(cells, options, source.notes)
            continue
        readings = Readings.of(cells)
        if role in ("x", "y") and readings.share < 1 and (degrees := read_angles(cells, role)) is not None:
            columns[name], in_degrees = cells.spread(degrees, np.nan), True
        elif role == "time" and _holds_dates(readings, options):
            columns[name], widths = _times(cells, options, source.notes)
        elif role is None and cells.values and all(_DATE.match(str(value)) for value in cells.values):
            columns[name] = _times(cells, options, source.notes)[0]
        elif role == "categorical" or (role is None and (source.typed or not _holds_numbers(readings))):
            columns[name] = _labels(filled, readings, options, source.notes)
        else:
            numeric[name] = readings
    shown = {readings.possible[0] for readings in numeric.values() if len(readings.possible) == 1}
    for name, readings in numeric.items():
        values, whole = readings.resolve(options.decimal, shown, source.separator)
        column = readings.cells.spread(values, np.nan)
        columns[name] = _native(column.astype("Int64") if whole else column, roles[name], options)
    for name, column in columns.items():
        if column.dtype.kind in "fi" and roles[name] not in ("x", "y") and column.notna().any():
            values = column.dropna().to_numpy(float)
            if roles[name] == "time" and options.date_format is None:
                _refuse_day_numbers(values, name)
            elif roles[name] != "time" and options.missing is None:
                _note_sentinel(values, name, source.notes)
    return Typed(columns, widths, in_degrees)


def _has_own_type(column: pd.Series) -> bool:
    content = pd.api.types.infer_dtype(column, skipna=True)
    return not pd.api.types.is_string_dtype(column.dtype) or content in ("date", "datetime", "boolean", "decimal")


def _native(column: pd.Series, role: str | None, options: Options) -> pd.Series:
    if column.dtype.kind not in "iuf":
        return column
    codes = pd.to_numeric(pd.Series(options.missing or (), dtype=object), errors="coerce").dropna()
    if len(codes):
        column = (column if column.dtype.kind == "f" else column.astype("Int64")).mask(column.isin(codes))
    if role == "time" and is_serial(options.date_format):
        known = column.dropna()
        dates = from_serial(known.to_numpy(float), str(options.date_format))
        return pd.Series(dates, known.index).reindex(column.index)
    return column


def _holds_numbers(readings: Readings) -> bool:
    """Mostly numbers, so that a stray word is a fault; but not codes such as 007."""
    values = readings.cells.values
    if all(isinstance(value, str) and value.isdigit() for value in values):
        return not any(len(value) > 1 and value[0] == "0" for value in values)
    return readings.share > 0.5 and (readings.share == 1 or readings.share > 0.8 or len(values) > 12)


def _holds_dates(readings: Readings, options: Options) -> bool:
    if options.date_format is not None:
        return not is_serial(options.date_format) and options.date_format != "number"
    values = readings.cells.values
    if readings.share < 1:
        # Bare years are dates among dates. Among other numbers, a stray word should be named as no number.
        unread = np.isnan(np.fmax(*readings.under.values()))
        return readings.share < 0.5 or any(re.search(r"\d\D+\d", str(values[p])) for p in np.flatnonzero(unread))
    compact = r"(1[5-9]|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d{4}|\d{6})?"
    return all(re.fullmatch(compact, str(value)) for value in values)


def _times(cells: Cells, options: Options, notes: list[str]) -> tuple[pd.Series, pd.Series | None]:
    starts, lengths = read_dates(cells, options, notes)
    vague = (lengths != np.timedelta64(0)) & (lengths != DAY)
    if not vague.any():
        return cells.spread(starts, "NaT"), None
    notes.append(
        f"{np.isin(cells.codes, np.flatnonzero(vague)).sum():,} time(s), such as {cells.show(vague.argmax())} "
        "are known only to a month, a year or a range. Each date was put at the middle of its interval, "
        "with that precision."
    )
    return cells.spread(starts + lengths / 2, "NaT"), cells.spread(lengths, "NaT")


def _labels(filled: Cells, readings: Readings, options: Options, notes: list[str]) -> pd.Series:
    cells = filled.without_missing(options.missing, text=True)
    if options.missing is None and len(cells.values) < len(filled.values):
        kept = set(cells.values)
        first = next(position for position, value in enumerate(filled.values) if value not in kept)
        notes.append(f"{filled.show(first)} was read as missing. Give missing=[] to keep it as a category.")
    labels = [str(value) for value in cells.values]
    spellings: dict[str, str] = {}
    for label in labels[:1000]:
        if (other := spellings.setdefault(unicodedata.normalize("NFKC", label).casefold().rstrip("."), label)) != label:
            notes.append(f"{other!r} and {label!r} in column {cells.name!r} were kept apart. Respell one to join them.")
            break
    if len(readings.cells.values) == len(labels) and all(re.fullmatch(r"-?[1-9]\d{0,14}|0", text) for text in labels):
        return cells.spread(np.array(labels, float), np.nan).astype("Int64")  # so that 2 sorts before 10
    return cells.spread(np.array(labels, object), None)


def _note_sentinel(values: np.ndarray, name: str, notes: list[str]) -> None:
    if (low := values.min()) in _SENTINELS and (values[values > low] > low / 2).all():
        notes.append(
            f"Column {name!r} holds {low:g}, which was read as a value. If it is none, give missing=[{low:g}]."
        )


def _refuse_day_numbers(values: np.ndarray, name: str) -> None:
    if "date" in name.lower() and values.min() > 15_000 and values.max() < 80_000:
        raise InputError(
            f"Column {name!r} holds numbers such as {values[0]:g}, which may be a spreadsheet's day numbers. "
            "Give date_format='excel' to read them as dates, or date_format='number' to keep them."
        )
