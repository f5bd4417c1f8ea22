"""The usual mix-ups between coordinates and their CRS: degrees for metres, metres for degrees, and swapped axes."""

import numpy as np
from numpy.typing import ArrayLike

from mpxr._errors import InputError, warn
from mpxr.domain.crs import Floats, is_lonlat, load, lonlat_of, transform
from mpxr.domain.mask import Bools
from mpxr.events.checks import share
from mpxr.events.columns import Columns
from mpxr.events.columns.pairs import as_degrees

_MARGIN = 3.0
"""Degrees by which events may stray from the area that a CRS is meant for."""
_MOST = 0.9


def check_against_crs(x: Floats, y: Floats, crs: str | None) -> None:
    """Raise or warn if finite coordinates do not suit their CRS."""
    if crs is None or not len(x):
        return
    if is_lonlat(crs):
        _check_degrees(x, y, crs)
    elif load(crs).is_projected:
        _check_projected(x, y, crs)


def within_degrees(x: Floats, y: Floats) -> bool:
    """Whether most of the known values could be degrees, perhaps with their axes swapped."""
    sizes = np.maximum(np.abs(x), np.abs(y))
    known = sizes[np.isfinite(sizes)]
    return bool(len(known) and (known <= 360).mean() >= 0.5)


def refuse_named_degrees(columns: Columns, x: Floats, y: Floats, crs: str | None) -> None:
    """Columns named as longitude and latitude, and of their size, are not in a projected CRS."""
    if crs and load(crs).is_projected and as_degrees(columns["x"], columns["y"]) and within_degrees(x, y):
        raise degrees_as_projected(f"{columns['x']!r} and {columns['y']!r}", crs)


def degrees_as_projected(what: str, crs: str) -> InputError:
    return InputError(
        f"{what} are degrees of longitude and latitude, but {load(crs).name!r} is projected, and would take them for "
        f"lengths. Give crs='EPSG:4326', which is the CRS of the events. A query's own CRS (--map-crs in mpxr map) "
        "then gives a map in any projection."
    )


def warn_if_degrees(x: Floats, y: Floats) -> None:
    """For events with no CRS, window or units. A plot's coordinates would start near 0, and have fewer decimals."""
    if len(x) > 1 and _in_range_of_degrees(x, y) and not _starts_at_origin(x, y) and _has_decimals(x, 3):
        warn(
            f"Coordinates such as {_first(x, y)} look like degrees, but were taken as lengths on a plane. "
            "If they are longitude and latitude, give crs='EPSG:4326'; if not, give units=."
        )


def _check_degrees(x: Floats, y: Floats, crs: str) -> None:
    east, north = np.abs(x), np.abs(y)
    if not within_degrees(x, y):
        raise InputError(
            f"Coordinates such as {_first(x, y)} cannot be degrees, but {load(crs).name!r} is longitude and "
            "latitude. They look like metres: give their projected CRS (a UTM zone, say) as crs=."
        )
    mend = "Correct them, or if they are codes for no value, blank them (missing= does so for a file)."
    if (north > 90).any():
        row = north.argmax()
        if east.max() <= 90 and north.max() <= 360:
            mend = "The axes are probably swapped: x is longitude, y latitude."
        raise InputError(f"{share(north > 90)} have a latitude beyond 90, such as {y[row]:g} in row {row}. {mend}")
    if (east > 360).any():
        row = east.argmax()
        raise InputError(f"{share(east > 360)} have a longitude beyond 360, such as {x[row]:g} in row {row}. {mend}")


def _check_projected(x: Floats, y: Floats, crs: str) -> None:
    projected = load(crs)
    in_metres_or_feet = projected.axis_info[0].unit_conversion_factor <= 1
    if in_metres_or_feet and _in_range_of_degrees(x, y):
        # A plot's own coordinates may be this small. They would hardly also be the degrees of where the CRS is used.
        at_home = projected.area_of_use is not None and _in_area_of_use(crs, x, y).mean() >= _MOST
        if at_home and _has_decimals(x, 0) and not _starts_at_origin(x, y):
            raise degrees_as_projected(f"Coordinates such as {_first(x, y)}", crs)
        warn(
            f"Coordinates such as {_first(x, y)} look like degrees, but {projected.name!r} is projected. "
            "If they are longitude and latitude, give crs='EPSG:4326'."
        )
        return
    centre = np.median(x), np.median(y)
    if not _is_near_home(crs, *centre) and _is_near_home(crs, *centre[::-1]):
        warn(
            f"The events lie far outside the area that {projected.name!r} is meant for, and inside it with x and y "
            "swapped. Check that x is the easting and y the northing."
        )


def _first(x: Floats, y: Floats) -> str:
    return f"({x[0]:.10g}, {y[0]:.10g})"


def _in_range_of_degrees(x: Floats, y: Floats) -> bool:
    return bool(np.abs(x).max() <= 360 and np.abs(y).max() <= 90)


def _has_decimals(values: Floats, more_than: int) -> bool:
    return bool((np.round(values, more_than) != values).mean() > 0.5)


def _starts_at_origin(x: Floats, y: Floats) -> bool:
    """As a plot's coordinates do, from its corner; or from its middle, if they are too small to span the world."""
    from_corner = all(0 <= values.min() <= np.ptp(values) for values in (x, y))
    from_middle = all(values.min() < 0 < values.max() for values in (x, y)) and np.ptp(x) < 200
    return from_corner or bool(from_middle)


def _is_near_home(crs: str, x: ArrayLike, y: ArrayLike) -> bool:
    return load(crs).area_of_use is None or bool(_in_area_of_use(crs, *transform(crs, lonlat_of(crs), x, y)))


def _in_area_of_use(crs: str, longitude: Floats, latitude: Floats) -> Bools:
    area = load(crs).area_of_use
    assert area is not None
    width = area.east - area.west + 360 * (area.east < area.west)
    with np.errstate(invalid="ignore"):
        in_longitude = (longitude - area.west + _MARGIN) % 360 <= width + 2 * _MARGIN
    return in_longitude & (area.south - _MARGIN <= latitude) & (latitude <= area.north + _MARGIN)
