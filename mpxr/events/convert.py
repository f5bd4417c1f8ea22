"""From a table to an events Dataset."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import xarray as xr

from mpxr._errors import InputError, warn
from mpxr.domain import Domain
from mpxr.domain.clock import Clock, infer_period
from mpxr.domain.crs import Floats, same
from mpxr.domain.mask import Bools
from mpxr.domain.space import Space
from mpxr.domain.times import DATES, show
from mpxr.domain.windows import Outline, infer_window
from mpxr.events import checks, layout
from mpxr.events.codes import warn_of_codes
from mpxr.events.columns import choose_columns
from mpxr.events.counts import are_counts, events_from_counts
from mpxr.events.covariates import asked_covariates, convert_covariates
from mpxr.events.description import CrsLike, Description, MarksLike, Outside, PeriodLike, PrecisionLike, WindowLike
from mpxr.events.locations import Locations, read_locations
from mpxr.events.marks import asked_marks, convert_marks
from mpxr.events.placing import Placed, check_against_crs, place_rows
from mpxr.events.placing.mixups import warn_if_degrees
from mpxr.events.placing.placeholders import describe_placeholders
from mpxr.events.placing.strays import warn_of_strays
from mpxr.events.precision import convert_precision, inherited_precision
from mpxr.events.repeats import Repeats, merge_repeats, warn_of_repeats
from mpxr.events.table import Table, TableLike


def as_events(
    table: TableLike,
    *,
    x: Hashable | None = None,
    y: Hashable | None = None,
    time: Hashable | None = None,
    marks: MarksLike | None = None,
    covariates: MarksLike | None = None,
    count: Hashable | None = None,
    window: "WindowLike | None" = None,
    period: "PeriodLike | None" = None,
    crs: CrsLike | None = None,
    units: str | None = None,
    time_units: str | None = None,
    precision: "PrecisionLike | None" = None,
    outside: Outside = "raise",
    repeats: Repeats | None = None,
) -> xr.Dataset:
    """Make a Dataset of events from a table with a row for each.

    Parameters
    ----------
    table : DataFrame, GeoDataFrame, dict or Dataset
        A row for each event. Events that are passed back in keep all that is not given anew.
    x, y, time : str, optional
        Columns of coordinates: x and y, time, or all three. With none named, they are recognised by their names
        and values.
    marks : list of str or dict, optional
        Columns to keep as marks, or a mapping from each to "continuous", "count" or "categorical".
    covariates : list of str or dict, optional
        Columns that describe the habitat at each event, for a fit with `background`. Text, booleans and pandas
        categoricals are categorical. A mapping declares each "continuous" or "categorical".
    count : str, optional
        For a GeoDataFrame of polygons, such as quadrats or districts: the column of their counts. Each event is then
        known only to its polygon, and a fit samples its place. The window is by default all the polygons together.
    window : tuple, geometry, path or DataArray, optional
        The area that was surveyed: `(xmin, ymin, xmax, ymax)`, a shapely geometry, a GeoDataFrame, WKT, a vector
        or WKT file, or a raster mask. By default the events' bounding box, with a warning.
    period : tuple or list of tuples, optional
        The time that was watched: `(start, end)`, or a list of such pairs. By default the first event to the last.
    crs : str, int or pyproj.CRS, optional
        The CRS of x and y, as anything that pyproj takes. x is always the easting or longitude.
    units : str, optional
        With no CRS, the unit of x and y. With a CRS, the length that areas are reported in, by default km.
    time_units : str, optional
        For numbers, their unit. For dates, the unit of rates: by default "day" up to three years, then "year".
    precision : float, str, timedelta or dict, optional
        The full width of the interval that a recorded value stands for. A number in `units` for space, or a mapping
        from "x", "y", "space", "time" or a mark to a number, a timedelta, text such as "30 m", a column name or an
        array. By default, and where it is NaN, the recording step is detected.
    outside : {"raise", "drop"}
        Whether events outside the window or period, or with a missing coordinate, "raise" an error or "drop" out.
    repeats : {"merge", "keep"}, optional
        For events that agree in every coordinate and mark: "merge" keeps the first of each, and "keep" keeps all.
        By default all are kept, with a warning if there are more than rounding explains.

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
    description = Description(x, y, time, marks, window, period, crs, units, time_units, precision, outside, repeats)
    events = make_events(table, replace(description, covariates=covariates, count=count))
    if not isinstance(table, xr.Dataset):  # which declares its own codes, or was judged when it was made
        warn_of_codes(events)
    return events


def make_events(data: TableLike, description: Description) -> xr.Dataset:
    """`as_events`, with its arguments gathered."""
    if description.count is not None:
        return events_from_counts(data, description)
    table = Table(data)
    before, known_marks, known_covariates = Domain(), {}, {}
    if isinstance(data, xr.Dataset) and table.is_events:
        if are_counts(data):
            raise InputError("These events are counts, whose places are only stand-ins. Give their polygons again.")
        before, known_marks = Domain.from_dataset(data), layout.read_marks(data)
        known_covariates = layout.covariate_columns(data)
        description = _with_own_columns(description, data, before)

    asked = asked_marks(description.marks)
    of_habitat = asked_covariates(description.covariates)
    columns = choose_columns(table.preview, description.named, [*asked, *of_habitat], description.search())
    locations = read_locations(table, columns)
    _refuse_unused(description, locations)
    marks = convert_marks(table, asked, known_marks)
    covariates = convert_covariates(table, of_habitat, known_covariates, marks)

    placed = None
    if "x" in locations:
        window_crs = description.outline.crs if description.outline else None
        placed = place_rows(table, columns, locations["x"], locations["y"], description.crs, window_crs)
        locations |= {"x": placed.x, "y": placed.y}
    keep = checks.located(locations, description.outside == "drop")

    space = clock = None
    if placed:
        old_space = before.space if (columns.get("x"), columns.get("y")) == ("x", "y") else None
        space, keep = _space_without_placeholders(placed, keep, description, old_space)
    if "time" in locations:
        clock = _clock(locations["time"][keep], description, before.clock if columns["time"] == "time" else None)
        if not len(keep):  # an empty column has no type of its own
            locations["time"] = clock.inverse(np.empty(0))
    domain = Domain(space, clock)
    keep = checks.within(domain, locations, keep, description.outside == "drop")

    widths = inherited_precision(data, before, domain, marks) if isinstance(data, xr.Dataset) and before.axes else {}
    widths |= convert_precision(description.precision, table, domain, {name: m for name, (m, _) in marks.items()})
    events = layout.with_covariates(layout.assemble(domain, locations, marks, widths), covariates)
    if space and description.outline is None and _had_no_window(data, before):
        events = layout.with_inferred_window(events)
    events = events if keep.all() else events.isel(event=keep)
    if description.repeats == "merge":
        events = merge_repeats(events)
    elif description.repeats is None and not table.is_events:  # those were judged when they were made
        warn_of_repeats(events)
    return _keep_attrs(events, data)


def _with_own_columns(description: Description, events: xr.Dataset, domain: Domain) -> Description:
    """Events that are passed back in keep their axes and marks, unless others are named."""
    if not description.named:
        x, y, time = (axis if axis in domain.axes and axis in events.variables else None for axis in ("x", "y", "time"))
        description = replace(description, x=x, y=y, time=time)
    if description.marks is None:
        variables = [str(name) for name, values in events.data_vars.items() if values.dims == ("event",)]
        description = replace(description, marks=[name for name in variables if name not in description.named.values()])
    if description.covariates is None:
        marks = asked_marks(description.marks)
        description = replace(
            description, covariates=[name for name in layout.covariate_columns(events) if name not in marks]
        )
    return description


def _had_no_window(data: TableLike, before: Domain) -> bool:
    return not (isinstance(data, xr.Dataset) and before.space) or layout.has_inferred_window(data)


def _refuse_unused(description: Description, locations: Locations) -> None:
    needs = {"window": "x", "crs": "x", "units": "x", "period": "time", "time_units": "time"}
    for argument, axis in needs.items():
        if getattr(description, argument) is not None and axis not in locations:
            mend = "x= and y=" if axis == "x" else "time="
            raise InputError(
                f"{argument}= was given, but no column is read as {axis}. Give {mend} too, or leave it out."
            )


def _space_without_placeholders(
    placed: Placed, keep: Bools, description: Description, old: Space | None
) -> tuple[Space, Bools]:
    """The space, and the rows that are kept. Rows at (0, 0) stay only if the user's window holds them."""
    outline = description.outline
    real = keep & ~placed.placeholders
    units = description.units or placed.units
    space = _space(placed.x[real], placed.y[real], outline, placed.crs, units, old, bool(description.covariates))
    if not placed.placeholders.any():
        return space, keep
    fault = describe_placeholders(placed.x, placed.placeholders)
    codes = placed.x[placed.placeholders]
    in_window = outline is not None and Domain(space).contains(*space.plane.forward(codes, codes)).all()
    if in_window and placed.crs is None:  # the corner of a plot
        return space, keep
    if description.outside == "drop":
        warn(f"{fault}. They were dropped.")
        return space, real
    if outline is None:
        warn(f"{fault}. They were left out, as by outside='drop'. To keep them, give a window= that holds them.")
        return space, real
    if not in_window:
        raise InputError(f"{fault}. They are outside the window: correct them, {checks.DROP}.")
    warn(f"{fault}. They were kept, since the window holds them. Leave them out with outside='drop'.")
    return space, keep


def _space(
    x: Floats,
    y: Floats,
    outline: Outline | None,
    crs: str | None,
    units: str | None,
    old: Space | None,
    has_covariates: bool,
) -> Space:
    check_against_crs(x, y, crs)
    if old is not None:
        unchanged = same(crs, old.plane.crs)
        if outline is None and units is None and unchanged:
            return old
        outline = outline or Outline(old.user_window, old.plane.crs)
        units = units or (old.plane.units if unchanged else None)
    if crs is None and outline is None and units is None:
        warn_if_degrees(x, y)
    if outline is None:
        warn_of_strays(x, y, crs)
    return Space.create(outline or infer_window(x, y, crs, awaits_background=has_covariates), crs, units, (x, y))


def _clock(times: np.ndarray, description: Description, old: Clock | None) -> Clock:
    period, units = description.period, description.time_units
    if old is not None:
        if period is None and units is None:
            return old
        if period is None:
            period = old.inverse(np.array(old.period))
        units = units or old.units
    clock = Clock.create(infer_period(times) if period is None else period, units)
    if len(times) and (times.dtype == DATES) != (clock.origin is not None):
        own, given = ("numbers", "dates") if clock.origin else ("dates", "numbers")
        raise InputError(f"The times are {own}, such as {show(times[0])}, but period= is in {given}. Give it in {own}.")
    return clock


def _keep_attrs(events: xr.Dataset, table: TableLike) -> xr.Dataset:
    """A Dataset's credit, and its marks' and covariates' units and long names."""
    if isinstance(table, xr.Dataset):
        events.attrs.update(table.attrs)
        for name in {*events.data_vars, *layout.covariate_columns(events)} & set(table.variables):
            attrs = table.variables[name].attrs
            events.variables[name].attrs.update({key: attrs[key] for key in ("long_name", "units") if key in attrs})
    return events
