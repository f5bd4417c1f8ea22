"""Recorded values as a model needs them: in working units, each with the width of the interval it stands for."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from mpxr._errors import InputError
from mpxr.domain import Domain
from mpxr.domain.crs import Floats
from mpxr.domain.times import as_times
from mpxr.domain.units import seconds_in
from mpxr.events.layout import mark_kind, read_precision
from mpxr.events.steps import detect_date_step, detect_step


class Recorded(NamedTuple):
    """Each true value lies in `value ± width / 2`."""

    value: Floats
    """NaN where a mark is missing."""
    width: Floats
    """The stated precision; else the recording step, if ties show that rounding matters; else 0."""
    step: float
    """The detected recording step, ties or not; 0 if there is none."""


def recorded(events: xr.Dataset, name: str) -> Recorded:
    """The values of "x" or "y" in the working plane, "time" on the working clock, or a numeric mark."""
    stated = read_precision(events).get(name, np.nan)
    if name in ("x", "y"):
        value, rounded, step = _position(events, name)
    else:
        value, step = _time(events) if name == "time" else _mark(events, name)
        rounded = np.full(len(value), step if _has_ties(value, step) else 0.0)
    return Recorded(value, np.where(np.isnan(stated), rounded, stated), step)


def _has_ties(values: Floats, step: float) -> bool:
    return bool((np.diff(np.sort(values)) < step / 2).any())


def _mark(events: xr.Dataset, name: str) -> tuple[Floats, float]:
    kind = mark_kind(events, name)
    if kind == "categorical":
        raise InputError(f"{name!r} is a categorical mark, so it has no numeric values. Choose a numeric mark.")
    value = events.variables[name].values.astype(float)
    known = value[~np.isnan(value)]
    step = detect_step(known, float(np.ptp(known))) if len(known) else 0.0
    return value, float(max(round(step), 1)) if kind == "count" else step


def _time(events: xr.Dataset) -> tuple[Floats, float]:
    clock = Domain.from_dataset(events).need_clock()
    times = as_times(events.variables["time"].values)
    value = clock.forward(times)
    extent = clock.period[-1][1] - clock.period[0][0]
    if clock.origin is None or not len(times):
        return value, detect_step(value, extent)
    microseconds = seconds_in(str(clock.units)) * 1e6
    return value, detect_date_step(times, extent * microseconds) / microseconds


def _position(events: xr.Dataset, name: str) -> tuple[Floats, Floats, float]:
    """The working coordinate, the width that rounding gives each event, and the typical step."""
    space = Domain.from_dataset(events).need_space()
    axis = "xy".index(name)
    own = np.array([events.variables[key].values for key in "xy"], float)
    extents = np.ptp(np.reshape(space.user_window.bounds, (2, 2)), axis=0)
    value = space.plane.forward(own[0], own[1])[axis]
    if space.plane.is_separable():
        step = detect_step(own[axis], extents[axis])
        width = step if _has_ties(own[axis], step) else 0.0
        return value, np.full(len(value), width * space.plane.scale), step * space.plane.scale

    # A cell of the user's lattice is a parallelogram in the plane, different for each event. Adding the squares of
    # its sides' shadows gives the width of an interval with the same variance along this axis.
    squared_steps = np.zeros(len(value))
    squared_widths = np.zeros(len(value))
    for side, values in enumerate(own):
        step = detect_step(values, extents[side])
        if not step:
            continue
        shift = np.where(values > np.median(values), -1e-6, 1e-6) * extents[side]  # inwards, so never past a pole
        shifted = own.copy()
        shifted[side] += shift
        moved = space.plane.forward(shifted[0], shifted[1])[axis]
        shadow = space.plane.short_way(moved - value) / shift * step
        squared_steps += shadow**2
        squared_widths += shadow**2 * _has_ties(values, step)
    typical_step = float(np.sqrt(np.median(squared_steps))) if len(value) else 0.0
    return value, np.sqrt(squared_widths), typical_step


def working_places(events: xr.Dataset, axes: tuple[str, ...]) -> dict[str, Floats]:
    """The events' coordinates along these axes, in working units."""
    return {axis: recorded(events, axis).value for axis in axes}
