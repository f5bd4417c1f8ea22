"""What a picture asks of a fit when it is not handed a result."""

from typing import Any

import numpy as np
import xarray as xr

from mpxr._errors import InputError
from mpxr.domain import Domain, resolve_places
from mpxr.domain.grids import default_times
from mpxr.events.layout import is_events
from mpxr.posterior.layout import events_of, is_fit

_PANELS = 6


def events_to_show(data: xr.Dataset, events: Any) -> xr.Dataset | None:
    """None stands for a fit's own events, and for none on a result."""
    if events is False or (events is None and not is_fit(data)):
        return None
    events = data if events is None or events is True else events
    if not is_events(events):
        raise InputError("A result does not hold its events. Give events= the events themselves, or their fit.")
    return events_of(events) if is_fit(events) else events


def along_time(fit: xr.Dataset) -> dict[str, Any]:
    return {"time": default_times(Domain.from_dataset(fit).need_clock())}


def through_time(fit: xr.Dataset) -> dict[str, Any]:
    """Maps at times spread evenly through those that were watched. Dates far apart are cut to the day."""
    domain = Domain.from_dataset(fit)
    spans = np.array(domain.need_clock().period)
    watched, passed = (np.arange(_PANELS) + 0.5) / _PANELS * domain.duration, np.ptp(spans, axis=1).cumsum()
    span = np.searchsorted(passed, watched)
    times = domain.from_clock(spans[span, 1] - (passed[span] - watched))
    if times.dtype.kind == "M":
        days = times.astype("datetime64[D]")
        times = days if np.diff(days).min().astype(int) > 3 and domain.during(domain.to_clock(days)).all() else times
    return {"time": times, "shape": default_shape(domain)}


def default_shape(domain: Domain, crs: Any = None) -> tuple[int, ...]:
    """Of the grid that a query takes by default. With `time=` it must be asked for, or space is summed over."""
    domain.need_space()
    return resolve_places(domain, crs=crs).shape


def at_places(where: dict[str, Any]) -> dict[str, Any]:
    """Lists of x, y and time as scattered places. With nothing that says where, the whole window."""
    if not where.keys() & {"x", "y", "time", "resolution", "shape", "like"}:
        return {"pooled": True} | where
    lists = [
        axis for axis in ("x", "y", "time") if np.ndim(where.get(axis, 0)) == 1 and not hasattr(where[axis], "dims")
    ]
    if lists == ["time"]:
        return where
    return where | {axis: xr.DataArray(np.asarray(where[axis]), dims="place") for axis in lists}
