"""From a table to an events Dataset."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mpxr._errors import InputError
from mpxr.domain import Domain
from mpxr.domain.clock import Clock, infer_period
from mpxr.domain.crs import same
from mpxr.domain.mask import Bools
from mpxr.domain.space import Space
from mpxr.domain.times import DATES, show
from mpxr.domain.units import METRES, SECONDS
from mpxr.domain.windows import Outline, infer_window, read_outline
from mpxr.events import checks, layout
from mpxr.events.locations import choose_columns, choose_crs, read_locations
from mpxr.events.marks import asked_marks, convert_marks
from mpxr.events.precision import convert_precision
from mpxr.events.table import Table


def as_events(
    table: Any,
    *,
    x: Hashable | None = None,
    y: Hashable | None = None,
    time: Hashable | None = None,
    marks: Iterable[str] | Mapping[str, str | None] | None = None,
    window: Any = None,
    period: Any = None,
    crs: Any = None,
    units: str | None = None,
    time_units: str | None = None,
    precision: Any = None,
    outside: Literal["raise", "drop"] = "raise",
) -> xr.Dataset:
    """Make a Dataset of events from a table with a row for each.

    Parameters
    ----------
    table
        A DataFrame, GeoDataFrame, dict or Dataset. Events that are passed back in keep all that is not given anew.
    x, y, time
        Columns of coordinates: x and y, time, or all three. With none named, usual names are recognised.
    marks
        Columns to keep as marks, or a mapping from each to "continuous", "count" or "categorical".
    window
        The area that was surveyed: `(xmin, ymin, xmax, ymax)`, a shapely geometry, a GeoDataFrame, WKT, a vector
        or WKT file, or a raster mask. By default the events' bounding box, with a warning.
    period
        The time that was watched: `(start, end)`, or a list of such pairs. By default the first event to the last.
    crs
        The CRS of x and y, as anything that pyproj takes. x is always the easting or longitude.
    units
        With no CRS, the unit of x and y. With a CRS, the length that areas are reported in, by default km.
    time_units
        For numbers, their unit. For dates, the unit of rates: by default "day" up to three years, then "year".
    precision
        The full width of the interval that a recorded value stands for. A number in `units` for space, or a mapping
        from "x", "y", "space", "time" or a mark to a number, a timedelta, text such as "30 m", a column name or an
        array. By default, and where it is NaN, the recording step is detected.
    outside
        Whether events outside the window or period, or with a missing coordinate, "raise" an error or "drop" out.

    Returns
    -------
    xarray.Dataset
        Dimension `event`, coordinates `x`, `y` and `time` as given, and a variable for each mark.

    Examples
    --------
    >>> trees = {"x": [10.0, 52.5], "y": [3.2, 80.0], "dbh": [31.5, 8.0]}
    >>> as_events(trees, marks=["dbh"], window=(0, 0, 100, 100), units="m").sizes["event"]
    2
    """
    if outside not in ("raise", "drop"):
        raise InputError(f"outside={outside!r} is not a choice. Use 'raise' or 'drop'.")
    source, before, known = Table(table), Domain(), {}
    if layout.is_events(table):
        before, known = Domain.from_dataset(table), layout.read_marks(table)
        if x is None and y is None and time is None:
            x, y, time = (
                axis if axis in before.axes and axis in table.variables else None for axis in ("x", "y", "time")
            )
        if marks is None:
            marks = [name for name, values in table.data_vars.items() if values.dims == ("event",)]
            marks = [name for name in marks if name not in (x, y, time)]

    asked = asked_marks(marks)
    columns = choose_columns(source, x, y, time, asked, wants_space=window is not None or crs is not None)
    locations = read_locations(source, columns)
    _refuse_unused(locations, "x", "x= and y=", window=window, crs=crs, units=units)
    _refuse_unused(locations, "time", "time=", period=period, time_units=time_units)
    converted = convert_marks(source, asked, known)
    keep = checks.located(locations, outside == "drop")

    space = clock = None
    if "x" in locations:
        old = before.space if (columns.get("x"), columns.get("y")) == ("x", "y") else None
        outline = None if window is None else read_outline(window)
        wkt = choose_crs(crs, source, columns, locations, outline.crs if outline else None)
        space = _space(locations["x"][keep], locations["y"][keep], outline, wkt, units, old)
    if "time" in locations:
        clock = _clock(locations["time"][keep], period, time_units, before.clock if columns["time"] == "time" else None)
        if not len(keep):  # an empty column has no type of its own
            locations["time"] = clock.inverse(np.empty(0))
    domain = Domain(space, clock)
    keep = checks.within(domain, locations, keep, outside == "drop")

    widths = _inherited_precision(table, before, domain, converted) if before.axes else {}
    widths |= convert_precision(precision, source, domain, {name: mark for name, (mark, _) in converted.items()})
    events = layout.assemble(domain, locations, converted, widths)
    return _keep_attrs(_select(events, keep), table)


def _refuse_unused(locations: Mapping[str, Any], axis: str, mend: str, **arguments: Any) -> None:
    for name, value in arguments.items():
        if value is not None and axis not in locations:
            raise InputError(f"{name}= was given, but no column is read as {axis}. Give {mend} too, or leave it out.")


def _space(
    x: NDArray[Any], y: NDArray[Any], outline: Outline | None, crs: str | None, units: str | None, old: Space | None
) -> Space:
    checks.check_against_crs(x, y, crs)
    if old is not None:
        unchanged = same(crs, old.plane.crs)
        if outline is None and units is None and unchanged:
            return old
        outline = outline or Outline(old.user_window, old.plane.crs)
        units = units or (old.plane.units if unchanged else None)
    return Space.create(outline or infer_window(x, y, crs), crs, units, (x, y))


def _clock(times: NDArray[Any], period: Any, units: str | None, old: Clock | None) -> Clock:
    if old is not None:
        if period is None and units is None:
            return old
        period, units = old.inverse(np.array(old.period)) if period is None else period, units or old.units
    clock = Clock.create(infer_period(times) if period is None else period, units)
    if len(times) and (times.dtype == DATES) != (clock.origin is not None):
        kinds = ("numbers", "dates") if clock.origin else ("dates", "numbers")
        raise InputError(
            f"The times are {kinds[0]}, such as {show(times[0])}, but period= is in {kinds[1]}. Give it in {kinds[0]}."
        )
    return clock


def _inherited_precision(events: xr.Dataset, old: Domain, new: Domain, marks: Mapping[str, Any]) -> dict[str, Any]:
    """The precisions that events already had, in the new domain's units."""
    scales = dict.fromkeys([*new.axes, *marks], 1.0)
    # With no CRS, or with numbers for times, a new unit only changes the label.
    if new.crs and old.units in METRES:
        scales |= dict.fromkeys("xy", METRES[old.units] / METRES[str(new.units)])
    elif new.crs and not old.crs:
        scales |= dict.fromkeys("xy", new.crs.axis_info[0].unit_conversion_factor / METRES[str(new.units)])
    if new.clock and new.clock.origin and old.time_units in SECONDS:
        scales["time"] = SECONDS[old.time_units] / SECONDS[str(new.time_units)]
    return {name: width * scales[name] for name, width in layout.read_precision(events).items() if name in scales}


def _select(events: xr.Dataset, keep: Bools) -> xr.Dataset:
    return events if keep.all() else events.isel(event=keep)


def _keep_attrs(events: xr.Dataset, table: Any) -> xr.Dataset:
    """A Dataset's credit, and its marks' units and long names."""
    if isinstance(table, xr.Dataset):
        events.attrs.update(table.attrs)
        for name in set(events.data_vars) & set(table.variables):
            attrs = table.variables[name].attrs
            events.variables[name].attrs.update({key: attrs[key] for key in ("long_name", "units") if key in attrs})
    return events
