"""Checks that events have every coordinate, and lie in the window and in the period."""

import numpy as np

from mpxr._errors import InputError, warn
from mpxr.domain import Domain
from mpxr.domain.crs import Floats
from mpxr.domain.mask import Bools
from mpxr.domain.times import show
from mpxr.events.locations import Locations

DROP = "or leave them out with outside='drop'"


def located(locations: Locations, drop: bool, mend: str = DROP) -> Bools:
    """Which events have every coordinate."""
    finite = {axis: np.isfinite(values) for axis, values in locations.items()}
    keep = np.logical_and.reduce(list(finite.values()))
    if not keep.all():
        axes = " or ".join(axis for axis, good in finite.items() if not good.all())
        fault = f"{share(~keep)} have a missing or non-finite {axes} (the first in row {keep.argmin()})"
        _refuse_or_drop(fault, keep, drop, f"Fill them in, {mend}.")
    return keep


def within(domain: Domain, locations: Locations, keep: Bools, drop: bool, mend: str = DROP) -> Bools:
    """Which of the events in `keep` are in the window and the period."""
    if domain.space:
        x, y = locations["x"], locations["y"]
        outside = keep & ~domain.contains(*domain.to_plane(x, y))
        if outside.any():
            fault = _outside_window(domain, x, y, keep, outside)
            keep = keep & ~outside
            _refuse_or_drop(fault, keep, drop, f"Check the window and its CRS, {mend}.")
    if domain.clock and keep.any():
        times = locations["time"]
        outside = keep & ~domain.during(domain.clock.forward(times, "The time column"))
        if outside.any():
            keep = keep & ~outside
            _refuse_or_drop(_outside_period(domain, times, outside), keep, drop, f"Widen the period, {mend}.")
    return keep


def _outside_window(domain: Domain, x: Floats, y: Floats, keep: Bools, outside: Bools) -> str:
    row = outside.argmax()
    bounds = ", ".join(f"{edge:.10g}" for edge in domain.user_window.bounds)
    fault = (
        f"{share(outside)} are outside the window, whose bounds are ({bounds}); "
        f"the first is ({x[row]:.10g}, {y[row]:.10g}) in row {row}"
    )
    inside_if_swapped = domain.contains(*domain.to_plane(y[keep], x[keep])).sum()
    swapping_mends_most = keep.sum() - inside_if_swapped < outside.sum() / 4
    beyond_chance = inside_if_swapped >= 5 or outside.sum() == keep.sum()
    if swapping_mends_most and beyond_chance:
        fault += f". With x and y swapped {inside_if_swapped:,} would be inside, so the axes are probably swapped"
    return fault


def _outside_period(domain: Domain, times: np.ndarray, outside: Bools) -> str:
    clock = domain.need_clock()
    spans = clock.inverse(np.array(clock.period))
    row = outside.argmax()
    gaps = " with gaps" if len(spans) > 1 else ""
    reminder = " (times are UTC, and a date alone means the start of its day)" if clock.origin else ""
    return (
        f"{share(outside)} are outside the period, which runs from {show(spans[0, 0])} to {show(spans[-1, 1])}"
        f"{gaps}; the first is {show(times[row])} in row {row}{reminder}"
    )


def share(faulty: Bools) -> str:
    return f"{faulty.sum():,} of {len(faulty):,} events"


def _refuse_or_drop(fault: str, keep: Bools, drop: bool, mend: str) -> None:
    if not drop:
        raise InputError(f"{fault}. {mend}")
    if not keep.any():
        raise InputError(f"{fault}. Dropping them would leave none: check the columns, the window and the period.")
    warn(f"{fault}. They were dropped.")
