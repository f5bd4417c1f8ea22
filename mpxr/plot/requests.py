"""What a picture asks of a fit when it is not handed a result."""

from collections.abc import Collection
from typing import Any

import numpy as np
import xarray as xr

from mpxr._errors import InputError
from mpxr.domain import Domain, resolve_places
from mpxr.domain.grids import default_times
from mpxr.events.layout import is_events
from mpxr.model.effects.stored import effects_from_dataset
from mpxr.plot.options import Names
from mpxr.posterior.layout import events_of, is_fit, restored

Arguments = dict[str, Any]  # of a query

SAMPLES = "mpxr_samples"  # the attribute in which events that are to be drawn bring their survey's shapes
_PANELS = 6
_FAR_APART = np.timedelta64(3, "D")
_AXES = ("x", "y", "time")


def chosen_names(names: Names, known: Collection[str], default: list[str], things: str) -> list[str]:
    """The user's one name or several, as a list. `things` says in an error what they should have named."""
    if names is None:
        names = default
    wanted = [names] if isinstance(names, str) else list(names)
    if not wanted or not set(wanted) <= set(known):
        raise InputError(f"{names!r} does not name {things}. Choose from {list(known)}.")
    return wanted


def events_to_show(data: xr.Dataset, events: xr.Dataset | bool | None) -> xr.Dataset | None:
    """None stands for a fit's own events, and for none on a result."""
    if events is False or (events is None and not is_fit(data)):
        return None
    if events is None or events is True:
        events = data
    if not is_events(events):
        raise InputError("A result does not hold its events. Give events= the events themselves, or their fit.")
    return events_of_fit(events) if is_fit(events) else events


def events_of_fit(fit: xr.Dataset) -> xr.Dataset:
    events, effects = events_of(fit), effects_from_dataset(restored(fit), Domain.from_dataset(fit))
    return events.assign_attrs({SAMPLES: effects.survey.outlines}) if effects and effects.survey else events


def along_time(fit: xr.Dataset) -> Arguments:
    return {"time": default_times(Domain.from_dataset(fit).need_clock())}


def through_time(fit: xr.Dataset) -> Arguments:
    """Maps at times spread evenly through those that were watched. Dates far apart are cut to the day."""
    domain = Domain.from_dataset(fit)
    starts, ends = np.array(domain.need_clock().period).T
    watched_by_panel = (np.arange(_PANELS) + 0.5) / _PANELS * domain.duration
    watched_by_end = np.cumsum(ends - starts)
    span = np.searchsorted(watched_by_end, watched_by_panel)
    times = domain.from_clock(ends[span] - (watched_by_end[span] - watched_by_panel))
    if times.dtype.kind == "M":
        days = times.astype("datetime64[D]")
        if np.diff(days).min() > _FAR_APART and domain.during(domain.to_clock(days)).all():
            times = days
    return {"time": times, "shape": default_shape(domain)}


def default_shape(domain: Domain, crs: object = None) -> tuple[int, ...]:
    """Of the grid that a query takes by default. With `time=` it must be asked for, or space is summed over."""
    domain.need_space()
    return resolve_places(domain, crs=crs).shape


def at_places(where: Arguments) -> Arguments:
    """Lists of x, y and time as scattered places. With nothing that says where, the whole window."""
    if not where.keys() & {*_AXES, "resolution", "shape", "like"}:
        return {"pooled": True} | where
    lists = [axis for axis in _AXES if np.ndim(where.get(axis, 0)) == 1 and not hasattr(where[axis], "dims")]
    if lists == ["time"]:
        return where
    return where | {axis: xr.DataArray(np.asarray(where[axis]), dims="place") for axis in lists}
