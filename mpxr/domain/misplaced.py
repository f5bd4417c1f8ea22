"""Warn of a query whose places all miss the domain, and look for the slip that would explain it."""

import math
from collections.abc import Iterator

import numpy as np
import pyproj

from mpxr._errors import InputError, warn
from mpxr.domain.crs import Floats, as_wkt, is_lonlat, load, same, wrap
from mpxr.domain.places import Places
from mpxr.domain.space import Space
from mpxr.domain.times import show

_MOST_TESTED = 65_536  # places; of a larger set, a sample is tested, and then the ranges of its coordinates


def warn_if_outside(places: Places) -> None:
    """Some places outside are to be expected, and are NaN without a word. All of them outside is a mistake."""
    domain = places.domain
    if "time" in places.values and not domain.during(places.values["time"]).any():
        warn(_outside_period(places))
    spatial_axes = [axis for axis in "xy" if axis in places.values]
    if spatial_axes and not places.is_unbounded and not _meets_window(places, spatial_axes):
        warn(_outside_window(places, spatial_axes))


def _outside_period(places: Places) -> str:
    domain, asked = places.domain, places.values["time"]
    period = np.array(domain.need_clock().period)
    has_gaps = " and has gaps" if len(period) > 1 else ""
    return (
        f"Every time asked about ({_range(domain.from_clock(asked))}) is outside the period, which is "
        f"{_range(domain.from_clock(period))}{has_gaps}. So the result is all NaN. Ask about times that were watched."
    )


def _outside_window(places: Places, axes: list[str]) -> str:
    space = places.domain.need_space()
    asked = " and ".join(f"{axis} {_range(places.values[axis])}" for axis in axes)
    left, bottom, right, top = space.user_window.bounds
    window = f"x {_range(np.array([left, right]))} and y {_range(np.array([bottom, top]))}"
    in_crs = f" in {load(space.plane.crs).name!r}" if space.plane.crs else ""
    advice = next(_explanations(places), None) if len(axes) == 2 else None
    return (
        f"Every place asked about ({asked}) is outside the window, which lies within {window}{in_crs}. "
        f"So the result is all NaN. {advice or 'Check the coordinates, their unit and their CRS.'}"
    )


def _range(values: np.ndarray) -> str:
    known = values[np.isfinite(values)]
    if not known.size:
        return "missing"
    ends = [show(end) if values.dtype.kind == "M" else f"{end:.8g}" for end in np.unique([known.min(), known.max()])]
    return " to ".join(ends)


def _meets_window(places: Places, axes: list[str]) -> bool:
    space = places.domain.need_space()
    if len(axes) == 1:
        (axis,) = axes
        return bool(space.mask.in_shadow(places.values[axis] * space.plane.scale, "xy".index(axis)).any())
    if places.cells is not None:
        return all(meets.any() for meets in places.cells.meets_extent.values())
    x, y, is_all = _sample(places)
    return _any_inside(space, x, y, places.crs) or (not is_all and _ranges_overlap(places))


def _sample(places: Places) -> tuple[Floats, Floats, bool]:
    """The x and y of some places, and whether those are all of them."""
    x, y = np.broadcast_arrays(places.values["x"], places.values["y"])
    if x.size <= _MOST_TESTED:
        return x.ravel(), y.ravel(), True
    chosen = np.unravel_index(np.random.default_rng(0).integers(x.size, size=_MOST_TESTED), x.shape)
    return x[chosen], y[chosen], False


def _ranges_overlap(places: Places) -> bool:
    try:
        west, south, east, north = places.domain.need_space().bounds(places.crs)
    except InputError:
        return True
    x, y = places.values["x"], places.values["y"]
    if is_lonlat(places.crs):
        x = wrap(x, (west + east) / 2)
    return bool(((x >= west) & (x <= east)).any() and ((y >= south) & (y <= north)).any())


def _any_inside(space: Space, x: Floats, y: Floats, crs: str | None) -> bool:
    if is_lonlat(crs or space.plane.crs) and not (np.nanmax(np.abs(x), initial=0) <= 360):
        return False  # metres would wrap round the globe, and land anywhere
    return bool(space.mask.at_points(*space.plane.forward(x, y, crs)).any())


def _explanations(places: Places) -> Iterator[str]:
    """Each slip under which some of the places would be inside, the likeliest first."""
    space = places.domain.need_space()
    x, y, _ = _sample(places)
    if _any_inside(space, y, x, places.crs):
        yield "They would be inside with x and y swapped: x is an easting or longitude, and y a northing or latitude."
    for crs in _likely_crss(space):
        if places.crs is not None and same(crs, places.crs):
            continue
        name, is_own = load(crs).name, same(crs, space.plane.crs)
        mend = "leave crs= out" if is_own else f'pass crs="{load(crs).to_string()}"'
        if _any_inside(space, x, y, crs):
            yield f"They would be inside if they are in {name!r}. If so, {mend}, or mend the raster's CRS."
        if _any_inside(space, y, x, crs):
            yield f"They would be inside if they are in {name!r} with x and y swapped. If so, swap them and {mend}."
    if not is_lonlat(places.crs):
        for factor, change in ((1000, "multiplied"), (0.001, "divided")):
            if _any_inside(space, x * factor, y * factor, places.crs):
                yield f"They would be inside if {change} by 1,000, as between kilometres and metres."


def _likely_crss(space: Space) -> list[str]:
    """The events' own, longitude and latitude, the window's UTM zone, and that of web maps."""
    own = space.plane.crs
    if own is None:
        return []
    if load(own).geodetic_crs is None:
        return [own]
    lonlat, middle = as_wkt(4326), space.window.representative_point()
    try:
        longitude, latitude = space.plane.inverse(middle.x, middle.y, lonlat)
    except (InputError, pyproj.exceptions.ProjError):  # another planet
        return [own]
    zone = math.floor((float(longitude) + 180) % 360 / 6) + 1
    return [own, lonlat, as_wkt((32600 if latitude >= 0 else 32700) + zone), as_wkt(3857)]
