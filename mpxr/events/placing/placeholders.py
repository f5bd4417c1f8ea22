"""Coordinates that stand for having none, as (0, 0) does where an address could not be found."""

import numpy as np

from mpxr.domain.crs import Floats, is_lonlat, load
from mpxr.domain.mask import Bools
from mpxr.events.checks import share

_CODES = (0, -1, -9, -99, -999, -9999, -99999)
_FEWEST_OTHERS = 5
# A code is taken for a real place if another event is this near to it:
_DEGREES = 1.0
_METRES = 1000.0
_EXTENTS = 5.0
"""With no CRS, in multiples of the extent of the other events, since a plot's corner is a real place."""


def find_placeholders(x: Floats, y: Floats, crs: str | None) -> Bools:
    """Rows in which x and y are both one code, and that lie apart from all others."""
    coded = x == y
    coded[coded] = np.isin(x[coded], _CODES)
    placeholders = np.zeros(len(x), bool)
    if not coded.any():
        return placeholders
    others = ~coded & np.isfinite(x) & np.isfinite(y)
    if others.sum() < _FEWEST_OTHERS:
        return placeholders
    reach = _reach(x[others], y[others], crs)
    for code in np.unique(x[coded]):
        if np.hypot(x[others] - code, y[others] - code).min() > reach:
            placeholders |= coded & (x == code)
    return placeholders


def _reach(x: Floats, y: Floats, crs: str | None) -> float:
    if is_lonlat(crs):
        on_whole_degrees = not (x % 1).any() and not (y % 1).any()
        return np.inf if on_whole_degrees else _DEGREES
    if crs and load(crs).is_projected:
        return _METRES / load(crs).axis_info[0].unit_conversion_factor
    return _EXTENTS * float(np.hypot(np.ptp(x), np.ptp(y)))


def describe_placeholders(x: Floats, placeholders: Bools) -> str:
    places = " or ".join(f"({code + 0:g}, {code + 0:g})" for code in np.unique(x[placeholders]))
    return f"{share(placeholders)} are at {places}, apart from all others, which usually stands for an unknown place"
