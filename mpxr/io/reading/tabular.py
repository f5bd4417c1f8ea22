"""From a source's raw rows to the typed table of events."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mpxr._errors import InputError
from mpxr.domain.crs import as_wkt, load
from mpxr.events.columns import Columns, Preview, Search, choose_columns, recognise
from mpxr.events.columns.time import clock_beside
from mpxr.events.covariates import asked_covariates
from mpxr.events.description import Description
from mpxr.events.marks import asked_marks
from mpxr.events.placing import companion_columns
from mpxr.events.placing.mixups import degrees_as_projected
from mpxr.events.precision import precision_by_name
from mpxr.io.reading import downloads
from mpxr.io.reading.names import key_of, position_of
from mpxr.io.reading.source import Source
from mpxr.io.reading.values.cells import Cells
from mpxr.io.reading.values.columns import Role, Typed, type_columns
from mpxr.io.reading.values.time_parts import completes, read_parts

_FEWEST_TOTALLED = 5


@dataclass
class _Plan:
    """The columns to load, by what each is for."""

    axes: Columns
    """x and y, unless a geometry gives them."""
    time: list[Hashable]
    """One column, or the parts of a time."""
    clock: Hashable | None
    """What may be the time of day of a date that was found by its name."""
    roles: dict[Hashable, Role]
    """Of x, y, the marks and the precisions."""
    companions: list[Hashable]
    """Such as a UTM zone. They are handed on as they are."""
    radius: str | None
    download: downloads.Download | None
    flag: str | None


def read_table(source: Source, description: Description, search: Search) -> tuple[pd.DataFrame, Description]:
    """The typed table, and the description with what the file settles: the axes, the CRS and the precision."""
    plan = _plan(source, description, search)
    raw, shapes = _load(source, plan)
    raw = _without_units_row(raw, plan, source)
    records = len(raw)
    raw, left_out = _without_flagged(raw, plan, source)
    if description.time is None:
        plan.time = _confirmed_time(raw, plan, source)

    typed, axes = _typed(raw, plan, source)
    table = pd.DataFrame({name: raw[name] for name in plan.companions} | typed.columns, index=raw.index)
    table = _without_totals_row(table, plan, source)
    blank = {name: table[name].isna() for name in axes.values()}
    if shapes is not None:
        shapes = shapes.loc[table.index]
        table = _with_geometry(table, shapes)
        if "x" not in axes:
            blank["geometry"] = shapes.isna() | shapes.is_empty
    if plan.download:
        table = _without_incomplete(table, blank, axes.get("time"), left_out)
        _note_left_out(records, left_out, source)
    elif description.outside == "raise":
        _refuse_blanks(blank, source.place)

    description = replace(description, x=axes.get("x"), y=axes.get("y"), time=axes.get("time"))
    description = _with_precision(description, table, typed, plan, source)
    return table, _with_crs_of_angles(description, source) if typed.in_degrees else description


def choose_axes(preview: Preview, description: Description, search: Search) -> Columns:
    """The column for each axis, by the rules of `as_events`, except that marks are named in any case."""
    marks = {str(name).casefold() for name in asked_marks(description.marks) | asked_covariates(description.covariates)}
    taken = [name for name in preview.names if str(name).casefold() in marks]
    return choose_columns(preview, description.named, taken, search)


def parts_of(time: Hashable | None) -> list[Hashable]:
    """The columns that `time` names."""
    if time is None:
        return []
    return list(time) if isinstance(time, tuple) else [time]


def _plan(source: Source, description: Description, search: Search) -> _Plan:
    preview = source.preview
    axes = choose_axes(preview, description, search)
    time = parts_of(axes.pop("time", None))
    has_place = bool(axes) or preview.has_points
    if not has_place:
        _note_unread_place(source, [*time, *asked_marks(description.marks)])
    by_key = {key_of(name): name for name in source.names}

    precision = precision_by_name(description.precision, has_place)
    widths = [name for name in precision.values() if isinstance(name, str) and key_of(name) in by_key]
    radius = by_key.get(key_of(downloads.UNCERTAINTY)) if has_place and "space" not in precision else None
    roles: dict[Hashable, Role] = {name: "number" for name in [*widths, radius] if name}
    roles |= asked_marks(description.marks) | asked_covariates(description.covariates)
    roles |= {name: axis for axis, name in axes.items()}

    clock = None
    if description.time is None and len(time) == 1:
        clock = clock_beside(time[0], preview.without(roles).names)
    download = downloads.download_of(source)
    flag = by_key.get(key_of(download.flag.column)) if download and download.flag else None
    return _Plan(axes, time, clock, roles, companion_columns(preview, axes), radius, download, flag)


def _note_unread_place(source: Source, used: list[Hashable]) -> None:
    found = recognise(source.preview.without(used).names)
    if "x" in found:
        source.notes.append(f"Only times were read. For places too, give x={found['x']!r} and y={found['y']!r}.")


def _load(source: Source, plan: _Plan) -> tuple[pd.DataFrame, pd.Series | None]:
    """The raw columns, under the user's own spelling of their names, and the geometry if there is one."""
    found = [name for name in (*plan.companions, plan.clock, plan.flag) if name is not None]
    positions = {name: source.names.index(str(name)) for name in found}
    for name, role in plan.roles.items():
        positions[name] = position_of(name, source.names, str(role) if role in ("x", "y") else "marks")
    for name in plan.time:
        positions[name] = position_of(name, source.names, "time")
    shapes = source.geometry() if source.geometry else None
    if shapes is not None and not positions:
        return pd.DataFrame(index=shapes.index), shapes
    frame = source.load(sorted(set(positions.values())))
    return frame[list(positions.values())].set_axis(list(positions), axis=1), shapes


def _without_units_row(raw: pd.DataFrame, plan: _Plan, source: Source) -> pd.DataFrame:
    """The row below the header holds units if it has no numbers, and some text where coordinates belong."""
    if len(raw) < 2:
        return raw
    texts = raw.iloc[0].dropna().astype(str).str.strip()
    under_coordinates = texts[texts.index.isin([*plan.axes.values(), *plan.time])]
    if under_coordinates.str.lower().isin(["", "na", "n/a", "nan"]).all() or texts.str.match(r"\W*\d").any():
        return raw
    if texts.str.match(r"[NSEW] ?\d|[^\W\d]{3,}\.? \d\d?,? \d").any():  # N 56 54.9, or July 22, 2021
        return raw
    source.notes.append(f"Skipped {source.place} {raw.index[0]}, which seems to hold units: {raw.iloc[0].tolist()}.")
    return raw.iloc[1:]


def _without_totals_row(table: pd.DataFrame, plan: _Plan, source: Source) -> pd.DataFrame:
    """A spreadsheet's last row may add up every column, x and y among them."""
    places = table[list(plan.axes.values())]
    if len(places) <= _FEWEST_TOTALLED or not plan.axes or any(kind.kind not in "iuf" for kind in places.dtypes):
        return table
    values = places.to_numpy(float, na_value=np.nan)
    if not values[-1].all() or not np.allclose(values[-1], np.nansum(values[:-1], axis=0), rtol=1e-5, atol=0):
        return table
    source.notes.append(f"Skipped {source.place} {table.index[-1]}, whose coordinates are the totals of the others.")
    return table.iloc[:-1]


def _without_flagged(raw: pd.DataFrame, plan: _Plan, source: Source) -> tuple[pd.DataFrame, dict[str, int]]:
    """The rows that may be events, and a count of the others by the reason."""
    flag = plan.download.flag if plan.download else None
    if flag is None or plan.flag is None:
        return raw, {}
    flagged = flag.rows(raw[plan.flag])
    if flag.excludes:
        return raw[~flagged], {flag.meaning: int(flagged.sum())}
    if flagged.any():
        source.notes.append(f"{flagged.sum():,} of {len(raw):,} records {flag.meaning}. They were kept.")
    return raw, {}


def _confirmed_time(raw: pd.DataFrame, plan: _Plan, source: Source) -> list[Hashable]:
    """A time that was found by its name, now that its values are known."""
    if len(plan.time) != 1:
        return plan.time
    (date,) = plan.time
    if len(raw) and (plan.axes or source.geometry) and _is_blank(raw[date], source):
        source.notes.append(f"{date!r} is blank in every row, so no time was read.")
        return []
    if plan.clock is not None and completes(raw[date], raw[plan.clock], source):
        source.notes.append(f"The time of day was taken from {plan.clock!r}. Give time={date!r} for dates alone.")
        return [date, plan.clock]
    return plan.time


def _is_blank(column: pd.Series, source: Source) -> bool:
    # The first rows nearly always settle it.
    return not any(Cells.filled(rows, source).values for rows in (column.iloc[:100], column))


def _typed(raw: pd.DataFrame, plan: _Plan, source: Source) -> tuple[Typed, Columns]:
    """The columns with their types, and the name of each axis among them."""
    if len(plan.time) < 2:
        roles = plan.roles | dict.fromkeys(plan.time, "time")
        axes = plan.axes | {"time": plan.time[0]} if plan.time else plan.axes
        return type_columns({name: raw[name] for name in roles}, roles, source), axes
    typed = type_columns({name: raw[name] for name in plan.roles}, plan.roles, source)
    name = " and ".join(map(str, plan.time))
    typed.columns[name], typed.time_widths = read_parts([raw[part] for part in plan.time], name, source)
    return typed, plan.axes | {"time": name}


def _with_geometry(table: pd.DataFrame, shapes: pd.Series) -> pd.DataFrame:
    name = "geometry"
    while name in table:
        name += "_"
    return shapes.to_frame(name).set_geometry(name).join(table)


def _without_incomplete(
    table: pd.DataFrame, blank: Mapping[Hashable, pd.Series], time: Hashable | None, left_out: dict[str, int]
) -> pd.DataFrame:
    """Adds their counts to `left_out`."""
    unplaced = pd.DataFrame({name: rows for name, rows in blank.items() if name != time}, table.index).any(axis=1)
    undated = blank.get(time, pd.Series(False, table.index)) & ~unplaced
    left_out |= {"without coordinates": int(unplaced.sum()), "without a date": int(undated.sum())}
    return table[~unplaced & ~undated]


def _note_left_out(records: int, left_out: Mapping[str, int], source: Source) -> None:
    parts = [f"{count:,} {reason}" for reason, count in left_out.items() if count]
    if parts and records == sum(left_out.values()):
        raise InputError(f"None of its {records:,} records is an event: there are {' and '.join(parts).rstrip(',')}.")
    if parts:
        source.notes.append(f"Of {records:,} records, {' and '.join(parts)} were left out.")


def _refuse_blanks(blank: Mapping[Hashable, pd.Series], place: str) -> None:
    for name, rows in blank.items():
        if rows.any():
            raise InputError(
                f"{rows.sum():,} of {len(rows):,} events have no {name!r}, the first on {place} {rows.idxmax()}. "
                "Fill them in, or leave them out with outside='drop'."
            )


def _with_precision(
    description: Description, table: pd.DataFrame, typed: Typed, plan: _Plan, source: Source
) -> Description:
    """With the widths of vague dates and of uncertain places, unless the user states others."""
    precision = precision_by_name(description.precision, has_space=bool(plan.axes or source.geometry))
    if typed.time_widths is not None:
        precision.setdefault("time", typed.time_widths.loc[table.index].to_numpy())
    if plan.radius and table[plan.radius].notna().any():
        precision["space"] = downloads.uncertainty_widths(table[plan.radius], description.units).to_numpy()
        source.notes.append(f"Twice {plan.radius!r} was taken as the precision of each place. precision= overrides it.")
    return replace(description, precision=precision or None)


def _with_crs_of_angles(description: Description, source: Source) -> Description:
    """Coordinates that are written as degrees and minutes are longitude and latitude, whatever their names."""
    if description.crs is None:
        source.notes.append("No crs was given, so its degrees are taken as WGS 84 (crs='EPSG:4326').")
        return replace(description, crs="EPSG:4326")
    crs = as_wkt(description.crs)
    if load(crs).is_projected:
        raise degrees_as_projected(f"{description.x!r} and {description.y!r}", crs)
    return description
