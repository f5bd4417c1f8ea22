"""Checks that events are where they can be: on the globe, in the window and in the period."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mpxr._errors import InputError, warn
from mpxr.domain import Domain
from mpxr.domain.crs import Floats, as_wkt, crs_of, is_lonlat, load, lonlat_of, same, transform
from mpxr.domain.mask import Bools
from mpxr.domain.times import as_times, show
from mpxr.events.layout import category_codes, read_marks, read_precision
from mpxr.events.marks import not_counts

Locations = Mapping[str, NDArray[Any]]
DROP = "or leave them out with outside='drop'"


def located(locations: Locations, drop: bool, mend: str = DROP) -> Bools:
    """Which events have every coordinate."""
    finite = {axis: np.isfinite(values) for axis, values in locations.items()}
    keep = np.logical_and.reduce(list(finite.values()))
    if not keep.all():
        axes = " or ".join(axis for axis, good in finite.items() if not good.all())
        fault = f"{_share(~keep)} have a missing or non-finite {axes} (the first in row {keep.argmin()})"
        _refuse_or_drop(fault, keep, drop, f"Fill them in, {mend}.")
    return keep


def within(domain: Domain, locations: Locations, keep: Bools, drop: bool, mend: str = DROP) -> Bools:
    """Which of the events in `keep` are in the window and the period."""
    if domain.space:
        x, y = locations["x"], locations["y"]
        out = keep & ~domain.contains(*domain.to_plane(x, y))
        if out.any():
            row, bounds = out.argmax(), ", ".join(f"{edge:.10g}" for edge in domain.user_window.bounds)
            fault = (
                f"{_share(out)} are outside the window, whose bounds are ({bounds}); "
                f"the first is ({x[row]:.10g}, {y[row]:.10g}) in row {row}"
            )
            swapped = domain.contains(*domain.to_plane(y[keep], x[keep])).sum()
            if keep.sum() - swapped < out.sum() / 4 and (swapped >= 5 or out.sum() == keep.sum()):
                fault += f". With x and y swapped {swapped:,} would be inside, so the axes are probably swapped"
            keep = keep & ~out
            _refuse_or_drop(fault, keep, drop, f"Check the window and its CRS, {mend}.")
    if domain.clock:
        times = locations["time"]
        out = keep & ~domain.during(domain.clock.forward(times, "The time column") if keep.any() else np.nan)
        if out.any():
            spans = domain.from_clock(np.array(domain.clock.period))
            row = out.argmax()
            fault = (
                f"{_share(out)} are outside the period, which runs from {show(spans[0, 0])} to {show(spans[-1, 1])}"
                f"{' with gaps' if len(spans) > 1 else ''}; the first is {show(times[row])} in row {row}"
            )
            if domain.clock.origin:
                fault += " (times are UTC, and a date alone means the start of its day)"
            keep = keep & ~out
            _refuse_or_drop(fault, keep, drop, f"Widen the period, {mend}.")
    return keep


def _share(faulty: Bools) -> str:
    return f"{faulty.sum():,} of {len(faulty):,} events"


def _refuse_or_drop(fault: str, keep: Bools, drop: bool, mend: str) -> None:
    if not drop:
        raise InputError(f"{fault}. {mend}")
    if not keep.any():
        raise InputError(f"{fault}. Dropping them would leave none: check the columns, the window and the period.")
    warn(f"{fault}. They were dropped.")


def check_against_crs(x: Floats, y: Floats, crs: str | None) -> None:
    """Name the usual mix-ups between coordinates and their CRS."""
    if crs is None or not len(x):
        return
    name, east, north = load(crs).name, np.abs(x), np.abs(y)
    if is_lonlat(crs):
        if np.median(np.maximum(east, north)) > 360:
            raise InputError(
                f"Coordinates such as ({x[0]:.10g}, {y[0]:.10g}) cannot be degrees, but {name!r} is longitude and "
                "latitude. They look like metres: give their projected CRS (a UTM zone, say) as crs=."
            )
        if (north > 90).any():
            row, swapped = north.argmax(), east.max() <= 90 and north.max() <= 360
            raise InputError(
                f"{_share(north > 90)} have a latitude beyond 90, such as {y[row]:g} in row {row}. "
                + ("The axes are probably swapped: x is longitude, y latitude." if swapped else "Correct them.")
            )
        if (east > 360).any():
            raise InputError(
                f"{_share(east > 360)} have a longitude beyond 360, such as {x[east.argmax()]:g} in row "
                f"{east.argmax()}. Correct them."
            )
    elif load(crs).is_projected:
        if east.max() <= 360 and north.max() <= 90 and load(crs).axis_info[0].unit_conversion_factor <= 1:
            warn(
                f"Coordinates such as ({x[0]:.10g}, {y[0]:.10g}) look like degrees, but {name!r} is projected. "
                "If they are longitude and latitude, give crs='EPSG:4326'."
            )
        elif not _is_near_home(crs, np.median(x), np.median(y)) and _is_near_home(crs, np.median(y), np.median(x)):
            warn(
                f"The events lie far outside the area that {name!r} is meant for, and inside it with x and y "
                "swapped. Check that x is the easting and y the northing."
            )


def _is_near_home(crs: str, x: Any, y: Any, margin: float = 3.0) -> bool:
    area = load(crs).area_of_use
    if area is None:
        return True
    lon, lat = transform(crs, lonlat_of(crs), x, y)
    width = area.east - area.west + 360 * (area.east < area.west)
    return bool(
        area.south - margin <= lat <= area.north + margin and (lon - area.west + margin) % 360 <= width + 2 * margin
    )


def validate_events(ds: xr.Dataset) -> None:
    """Raise InputError unless `ds` is an events Dataset that is still sound after whatever was done to it."""
    marks, domain = read_marks(ds), Domain.from_dataset(ds)
    for name in (*domain.axes, *marks):
        if name not in ds.variables or ds.variables[name].dims != ("event",):
            raise InputError(
                f"These events have no {name!r} along the dimension 'event' alone. Keep it under that name, "
                "and select with a list, as in isel(event=[0]), so that the dimension stays."
            )
    if domain.space and "spatial_ref" in ds.variables:
        own, labelled = domain.space.plane.crs, crs_of(ds["spatial_ref"])
        if labelled and not same(own, as_wkt(labelled)):
            raise InputError(
                f"These events were labelled {load(labelled).name!r} after they were made, which does not move their "
                "window. Give crs= to mpxr.as_events instead."
            )
    locations = {axis: as_times(ds[axis].values) if axis == "time" else _numbers(ds, axis) for axis in domain.axes}
    mend = "or leave them out with mpxr.as_events(events, outside='drop')"
    within(domain, locations, located(locations, False, mend), False, mend)
    read_precision(ds)
    for name, mark in marks.items():
        if mark.kind == "categorical":
            category_codes(ds, name)
        elif np.isinf(values := _numbers(ds, name)).any() or (mark.kind == "count" and not_counts(values).any()):
            raise InputError(
                f"The {mark.kind} mark {name!r} was edited to hold values that it cannot have. "
                "Use NaN for missing values, and pass the edited events through mpxr.as_events."
            )
    added = [name for name in ds.data_vars if name not in marks]
    if added and all(variable.dims == ("event",) for variable in ds.data_vars.values()):
        warn(f"{added} were added or renamed later and are not marks. Pass the events through mpxr.as_events.")


def _numbers(ds: xr.Dataset, name: str) -> Floats:
    if not pd.api.types.is_numeric_dtype(ds[name].dtype):
        raise InputError(
            f"{name!r} was edited to hold {ds[name].dtype} values. Pass the events through mpxr.as_events."
        )
    return ds[name].values.astype(float)
