"""When a raster's values hold: its time coordinate, in any CF calendar, as intervals on the working clock."""

import datetime
import re
from collections.abc import Hashable
from typing import Literal

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from mpxr._errors import InputError, warn
from mpxr.domain.clock import Clock
from mpxr.domain.crs import Floats
from mpxr.domain.rasters import axis
from mpxr.domain.rasters.attributes import attribute
from mpxr.domain.rasters.axis import AxisCells
from mpxr.domain.rasters.sources import Raster
from mpxr.domain.times import DATES, as_times, show

_MODEL_CALENDARS = ("noleap", "all_leap", "360_day")  # as cftime calls them, whichever name the file has
_MONTHS_SINCE = re.compile(r"\s*(month|year)s? since (\d+)-?(\d*)", re.I)
_CDO_DATES = "day as %Y%m%d.%f"  # its absolute time axis
_MID_MONTH = (14, 17)  # the first and last day of the month that models stamp a mean with
_MID_YEAR = (166, 198)  # days of the year, from the middle of June to the middle of July
_DAY = np.timedelta64(1, "D")
_LONGEST_DAY = np.timedelta64(25, "h")  # a 30th of a real month of 31 days

_Stamp = Literal["start", "middle", "inside"]
"""Where a time is taken to lie in its interval. "inside" is in a calendar month or year, and leaves no doubt."""


def time_coordinate(array: xr.DataArray) -> xr.DataArray | None:
    """The coordinate that CF attributes, dates or the name mark as time. A dimension's own comes first."""
    if array.ndim == 2:  # a map, though each of its rows may have been scanned at a time of its own
        return None
    candidates = [each for each in array.coords.values() if each.ndim == 1 and _is_time(each)]
    return max(candidates, key=_merit, default=None)


def _is_time(coordinate: xr.DataArray) -> bool:
    marked = coordinate.attrs.get("standard_name") == "time" or coordinate.attrs.get("axis") == "T"
    return marked or _holds_dates(coordinate) or str(coordinate.name).lower() in ("time", "time_value")


def _merit(coordinate: xr.DataArray) -> tuple[bool, bool, bool]:
    is_forecast_start = coordinate.attrs.get("standard_name") == "forecast_reference_time"
    return not is_forecast_start, _holds_dates(coordinate), coordinate.name in coordinate.dims


def _holds_dates(coordinate: xr.DataArray) -> bool:
    is_cftime = coordinate.dtype == object and isinstance(coordinate.values[0], cftime.datetime)
    return coordinate.dtype.kind == "M" or is_cftime or " since " in str(coordinate.attrs.get("units"))


def time_cells(raster: Raster, time: xr.DataArray, clock: Clock) -> AxisCells:
    """By the CF bounds; or else by the calendar, for days, months and years; or else about each time."""
    dim, role = time.dims[0], raster.role
    own_stamps = _decoded(_without_zone(time), time, clock, role)
    _warn_of_julian_dates(own_stamps, role)
    stamps = _real_times(own_stamps, role)
    on_clock = clock.forward(stamps, f"The {time.name} of {role}")
    order = axis.rising_order(dim, on_clock, role)

    bounds = raster.bounds_of(time)
    if bounds is not None:
        bounds = clock.forward(_real_times(_decoded(bounds, time, clock, role), role), f"The bounds of {role}")
        if axis.bounds_hold(bounds, on_clock, dim, role):
            return axis.from_bounds(dim, bounds, role)

    spans = _calendar_spans(own_stamps, stamps) if stamps.dtype == DATES else None
    if spans is None:
        _warn_of_long_steps(on_clock[order], clock, role)
        cells, stamp_is = _without_calendar(dim, on_clock, order, clock)
    else:
        cells, stamp_is = _by_calendar(dim, on_clock, order, clock, clock.forward(spans), role)
    _report_guess(stamp_is, attribute(time, "bounds") if bounds is None else None, role)
    return cells


def _without_calendar(dim: Hashable, times: Floats, order: np.ndarray, clock: Clock) -> tuple[AxisCells, _Stamp]:
    """Times are the middles of their cells, unless only taking them as starts covers the period."""
    rising = times[order]
    as_middles = AxisCells(dim, axis.cell_edges(rising), order)
    as_starts = AxisCells(dim, np.append(rising, rising[-1] + np.diff(rising).max()), order)
    if _covers(as_starts, clock) and not _covers(as_middles, clock):
        return as_starts, "start"
    return as_middles, "middle"


def _by_calendar(
    dim: Hashable, times: Floats, order: np.ndarray, clock: Clock, spans: Floats, role: str
) -> tuple[AxisCells, _Stamp]:
    """A stamp that begins its span could instead be a middle, and is if only that covers the period."""
    cells = axis.from_bounds(dim, spans, role)
    if (spans[:, 0] != times).any():
        return cells, "inside"
    as_middles = AxisCells(dim, axis.cell_edges(times[order]), order)
    if _covers(as_middles, clock) and not _covers(cells, clock):
        warn(f"The times of {role} are taken as the middles of their intervals; as starts they begin too late.")
        return as_middles, "middle"
    return cells, "start"


def _report_guess(stamp_is: _Stamp, lost_bounds: object, role: str) -> None:
    """Say what was assumed. A time on the edge of its interval is as often the end, which lost bounds would tell."""
    lost = (
        f"{role} has the bounds of its times in the variable {lost_bounds!r}, which is missing, so each time could be "
        f"the start, middle or end of its interval. Pass a Dataset that keeps {lost_bounds!r}, or the file's path."
    )
    if stamp_is == "start" and lost_bounds:
        raise InputError(lost)
    if stamp_is == "start":
        warn(f"The times of {role} are taken as the starts of their intervals. If they are not, give them CF bounds.")
    elif stamp_is == "middle" and lost_bounds:
        warn(f"{lost} They are taken as middles.")


def _covers(cells: AxisCells, clock: Clock) -> bool:
    """Whether the cells reach from the period's start to its end."""
    start, end = clock.period[0][0], clock.period[-1][1]
    slack = 1e-9 * (end - start)
    return bool(cells.edges[0] <= start + slack and cells.edges[-1] >= end - slack)


def _warn_of_long_steps(times: np.ndarray, clock: Clock, role: str) -> None:
    """Steps far longer than the usual one are probably times that were left out."""
    steps = np.diff(times)
    middles = times[:-1] + steps / 2
    skipped = middles[(steps > 1.9 * np.median(steps)) & clock.during(middles)]
    if len(skipped):
        warn(
            f"{role} skips {len(skipped)} stretch(es) of the period, the first about "
            f"{show(clock.inverse(skipped)[0])}. The nearest time's value is used there. To say otherwise, add "
            "those times with a value or NaN."
        )


def _calendar_spans(own_stamps: np.ndarray, stamps: np.ndarray) -> np.ndarray | None:
    """The (n, 2) starts and ends of the years, months or days that the stamps stand for, if they plainly do."""
    years, months = stamps.astype("datetime64[Y]"), stamps.astype("datetime64[M]")
    months_apart = int(np.diff(np.sort(months)).min().astype(int))
    day_of_month = (stamps - months) // _DAY + 1
    day_of_year = (stamps - years) // _DAY + 1
    is_first_day = (day_of_month == 1).all()
    is_last_day = ((months + 1).astype(DATES) - stamps <= _LONGEST_DAY).all()
    in_calendar = own_stamps if _is_model_calendar(own_stamps) else stamps

    if months_apart == 12 and _all_between(day_of_year, *_MID_YEAR):
        starts, ends = years, years + 1
    elif months_apart >= 1 and is_first_day:
        starts, ends = months, months + months_apart
    elif months_apart >= 1 and is_last_day:
        starts, ends = months + 1 - months_apart, months + 1
    elif months_apart == 1 and _all_between(day_of_month, *_MID_MONTH):
        starts, ends = months, months + 1
    elif _are_whole_days(in_calendar):
        starts, ends = stamps, _real_times(in_calendar.astype(object) + datetime.timedelta(days=1), "")
    else:
        return None
    return np.column_stack([starts.astype(DATES), ends.astype(DATES)])


def _all_between(values: np.ndarray, low: int, high: int) -> bool:
    return bool(((values >= low) & (values <= high)).all())


def _are_whole_days(stamps: np.ndarray) -> bool:
    """Whether the stamps are midnights in their own calendar, and mostly one day after another."""
    steps = np.diff(np.sort(stamps)).astype("timedelta64[us]") / _DAY
    first = stamps[0] if stamps.dtype == object else stamps[0].item()
    is_midnight = (first.hour, first.minute, first.second) == (0, 0, 0)
    return is_midnight and bool((steps % 1 == 0).all() and (steps == 1).mean() >= 0.5)


def _without_zone(time: xr.DataArray) -> np.ndarray:
    """Dates in a time zone become UTC."""
    return as_times(time.to_index()) if isinstance(time.dtype, pd.DatetimeTZDtype) else time.values


def _warn_of_julian_dates(stamps: np.ndarray, role: str) -> None:
    """Some climate models use that calendar for its simple leap years, and mean the dates as they are written."""
    if getattr(stamps.flat[0], "calendar", None) == "julian":
        warn(
            f"The dates of {role} are in the Julian calendar, and were converted to the Gregorian, which is now 13 "
            "days ahead. If they are meant as they are written, use convert_calendar('standard') first."
        )


def _decoded(values: np.ndarray, time: xr.DataArray, clock: Clock, role: str) -> np.ndarray:
    """Numbers that count from a date become dates, if the events have dates. Bounds share their time's units."""
    units = str(attribute(time, "units"))
    if values.dtype.kind not in "iuf" or clock.origin is None:
        return values
    if units == _CDO_DATES:
        days = pd.to_datetime(values.ravel().astype(int).astype(str), format="%Y%m%d", errors="coerce")
        return days.to_numpy(DATES).reshape(values.shape) + np.round(values % 1 * 86400).astype("timedelta64[s]")
    if " since " not in units:
        return values
    calendar = str(attribute(time, "calendar") or "standard").lower()
    counts_months = _MONTHS_SINCE.match(units)
    if counts_months:  # CF's month is a fixed length that nobody means, and cftime refuses it
        unit, year, month = counts_months.groups()
        months = values.astype(float) * (12 if unit.lower() == "year" else 1)
        whole_months = np.datetime64(f"{int(year):04}-{int(month or 1):02}") + np.floor(months + 1e-6).astype(int)
        return _part_way(whole_months, np.maximum(months - np.floor(months + 1e-6), 0))
    try:
        return np.asarray(cftime.num2date(values, units, {"360": "360_day", "365": "noleap"}.get(calendar, calendar)))
    except ValueError as error:
        raise InputError(
            f"The {time.name} of {role} is in {units!r} of the calendar {calendar!r}, which cannot be read ({error}). "
            "Give it dates, with assign_coords."
        ) from error


def _is_model_calendar(times: np.ndarray) -> bool:
    return getattr(times.flat[0], "calendar", None) in _MODEL_CALENDARS


def _real_times(times: np.ndarray, role: str) -> np.ndarray:
    """Numbers or real dates. A date in a model's calendar goes as far through the real month as through its own."""
    if not _is_model_calendar(times):
        return as_times(times, f"The time of {role}")
    months = np.array([f"{each.year:04}-{each.month:02}" for each in times.flat], "datetime64[M]")
    seconds = np.array([each.hour * 3600 + each.minute * 60 + each.second for each in times.flat])
    days = np.array([each.day - 1 for each in times.flat]) + seconds / 86400
    return _part_way(months, days / [each.daysinmonth for each in times.flat]).reshape(times.shape)


def _part_way(months: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The second at which each share of a month has passed."""
    starts = months.astype("datetime64[s]")
    lengths = ((months + 1).astype("datetime64[s]") - starts).astype(float)
    return (starts + np.round(shares * lengths).astype("timedelta64[s]")).astype(DATES)
