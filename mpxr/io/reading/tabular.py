"""From a source's raw rows to the typed table of events."""

import datetime
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mpxr._errors import InputError
from mpxr.events.locations import choose_columns
from mpxr.events.table import Table
from mpxr.io.reading import darwin
from mpxr.io.reading.cells import Cells
from mpxr.io.reading.columns import type_columns
from mpxr.io.reading.dates import CLOCK
from mpxr.io.reading.header import key_of, position_of
from mpxr.io.reading.source import Options, Source


def read_table(source: Source, options: Options, arguments: dict[str, Any]) -> pd.DataFrame:
    """The typed table. Adds to `arguments` what the file settles: the axes, the CRS and the precision."""
    axes = choose_axes(source.names, arguments, source.geometry is not None)
    parts = listed(axes.pop("time", None))
    known = {key_of(name): name for name in source.names}
    roles: dict[str, Any] = {**(arguments["marks"] or {}), **{name: axis for axis, name in axes.items()}}
    precision = _as_mapping(arguments["precision"], spatial=bool(axes or source.geometry))
    helpers = [name for name in precision.values() if isinstance(name, str) and key_of(name) in known]
    records = darwin.applies(source.names)
    status = known.get(darwin.STATUS.lower())
    radius = known.get(darwin.UNCERTAINTY.lower()) if (axes or source.geometry) and "space" not in precision else None
    roles = {**dict.fromkeys(filter(None, [*helpers, radius]), "number"), **roles}
    # A time of day beside a date that was found by name belongs to it.
    beside = known.get("time") or known.get("eventtime") if parts and arguments["time"] is None else None

    wanted = {name: role if role in ("x", "y") else "marks" for name, role in roles.items()}
    wanted |= dict.fromkeys(filter(None, [*parts, beside, status]), "time")
    raw, shapes = _load(source, wanted)
    if len(raw) > 1 and _holds_units(raw.iloc[0], [*axes.values(), *parts]):
        source.notes.append(
            f"Skipped {source.place} {raw.index[0]}, which seems to hold units: {raw.iloc[0].tolist()}."
        )
        raw = raw.iloc[1:]
    rows, left_out = len(raw), {}
    if status:
        absent = darwin.absences(raw[status])
        raw, left_out = raw[~absent], {"absence(s)": int(absent.sum())}
    if parts:
        if beside and beside not in (*parts, *roles) and _completes(raw[parts[0]], raw[beside]):
            parts.append(beside)
            source.notes.append(f"The time of day was taken from {beside!r}. Give time={parts[0]!r} for dates alone.")
        axes["time"] = name = " and ".join(map(str, parts))
        raw[name], roles[name] = _joined([raw[part] for part in parts], options), "time"

    typed = type_columns({name: raw[name] for name in roles}, roles, source, options)
    table = pd.DataFrame(typed.columns, index=raw.index)
    blank = {name: table[name].isna() for name in axes.values()}
    if shapes is not None:
        shapes = shapes.loc[table.index]
        table = shapes.to_frame(_unused("geometry", table)).set_geometry(_unused("geometry", table)).join(table)
        if "x" not in axes:
            blank["geometry"] = shapes.isna() | shapes.is_empty
    if records:
        undated = blank.pop(axes.get("time"), pd.Series(False, table.index))  # type: ignore[arg-type]
        unplaced = pd.DataFrame(blank, index=table.index).any(axis=1)
        left_out |= {"without coordinates": int(unplaced.sum()), "without a date": int((undated & ~unplaced).sum())}
        darwin.note_left_out(rows, left_out, source.notes)
        table = table[~unplaced & ~undated]
    elif arguments["outside"] == "raise":
        _refuse_blanks(blank, source.place)

    if typed.time_widths is not None:
        precision.setdefault("time", typed.time_widths.loc[table.index].to_numpy())
    if typed.in_degrees and arguments["crs"] is None:
        arguments["crs"] = "EPSG:4326"
        source.notes.append("No crs was given, so its degrees are taken as WGS 84 (crs='EPSG:4326').")
    if radius and table[radius].notna().any():
        precision["space"] = darwin.widths(table[radius], arguments["units"]).to_numpy()
        source.notes.append(f"Twice {radius!r} was taken as the precision of each place. precision= overrides it.")
    arguments.update(axes, precision=precision or None)
    return table


def _load(source: Source, wanted: Mapping[str, str]) -> tuple[pd.DataFrame, Any]:
    """The raw columns, under the user's own spelling of their names, and the geometry if there is one."""
    positions = {name: position_of(name, source.names, argument) for name, argument in wanted.items()}
    shapes = source.geometry() if source.geometry else None
    frame = source.load(sorted(set(positions.values()))) if positions else pd.DataFrame(index=shapes.index)  # type: ignore[union-attr]
    raw = frame[list(positions.values())].set_axis(list(positions), axis=1)
    return raw, shapes


def _holds_units(row: pd.Series, locations: list[str]) -> bool:
    """Whether the row below the header has no numbers, and some text where coordinates belong."""
    texts = row.dropna().astype(str).str.strip()
    said = texts[texts.index.isin(locations)].str.lower()
    return bool((~said.isin(["", "na", "n/a", "nan"])).any() and not texts.str.match(r"\W*\d").any())


def _as_mapping(precision: Any, spatial: bool) -> dict[str, Any]:
    if precision is None or isinstance(precision, Mapping):
        return dict(precision or {})
    lasts = isinstance(precision, datetime.timedelta | np.timedelta64)
    return {"space" if spatial and not lasts else "time": precision}


def _unused(name: str, table: pd.DataFrame) -> str:
    return _unused(f"{name}_", table) if name in table else name


def _texts(column: pd.Series, options: Options) -> pd.Series:
    cells = Cells.of(column, "time", "row").without_missing(options.missing, text=False)
    texts = [str(value).removesuffix(".0").removesuffix(" 00:00:00") for value in cells.values]
    return cells.spread(np.array(texts, object), "")


def _completes(dates: pd.Series, clocks: pd.Series) -> bool:
    times = [text for text in _texts(clocks, Options()).unique() if text]
    return bool(times) and all(map(CLOCK.match, times)) and not _texts(dates, Options()).str.contains(":").any()


def _joined(parts: list[pd.Series], options: Options) -> pd.Series:
    """One column from a date and a time of day, or from year, month, day and so on."""
    if len(parts) == 1:
        return parts[0]
    texts = [_texts(part, options) for part in parts]
    by_field = bool(texts[0].str.fullmatch(r"\d{4}|").all())
    if len(parts) > (6 if by_field else 2):
        raise InputError("time= lists a date and a time of day, or the year, month, day, hour, minute and second.")
    joined, going = texts[0], texts[0] != ""
    for text, glue in zip(texts[1:], "-- ::" if by_field else " ", strict=False):
        going &= text != ""
        padded = text.str.replace(r"^(\d)\b", r"0\1", regex=True) if by_field else text
        joined = joined.mask(going, joined + glue + padded)
    return joined.str.replace(r"( \d\d)$", r"\1:00", regex=True) if by_field else joined


def _refuse_blanks(blank: Mapping[str, pd.Series], place: str) -> None:
    for name, rows in blank.items():
        if rows.any():
            raise InputError(
                f"{rows.sum():,} of {len(rows):,} events have no {name!r}, the first on {place} {rows.idxmax()}. "
                "Fill them in, or leave them out with outside='drop'."
            )


def listed(time: Any) -> list[Any]:
    return list(time) if isinstance(time, list | tuple) else [] if time is None else [time]


def choose_axes(names: Iterable[Any], arguments: dict[str, Any], has_geometry: bool = False) -> dict[str, Any]:
    """The column for each axis, by the rules of `as_events`, before any values are read."""
    empty = Table(dict.fromkeys(name for name in names if name))
    empty.geometry = np.empty(0) if has_geometry else None
    wants_space = arguments["window"] is not None or arguments["crs"] is not None
    marks = {str(name).casefold() for name in arguments["marks"] or ()}
    taken = [name for name in empty.names if str(name).casefold() in marks]
    return choose_columns(empty, arguments["x"], arguments["y"], arguments["time"], taken, wants_space)
