"""From the x and y of a table's rows to places in one CRS."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from mpxr._errors import InputError, warn
from mpxr.domain.crs import Floats, as_wkt, is_lonlat, load, same
from mpxr.domain.mask import Bools
from mpxr.events.columns import Columns, Preview
from mpxr.events.columns.pairs import Qualifier, as_degrees, names_wgs84
from mpxr.events.placing import datums, hemispheres, zones
from mpxr.events.placing.mixups import refuse_named_degrees, within_degrees
from mpxr.events.placing.placeholders import find_placeholders
from mpxr.events.table import Table

WGS84 = "EPSG:4326"


class Placed(NamedTuple):
    x: Floats
    y: Floats
    crs: str | None
    placeholders: Bools
    """Rows whose coordinates are a code for having none, such as (0, 0). They are left as they are."""
    units: str | None = None
    """What areas should be reported in, unless the user says."""


def companion_columns(preview: Preview, columns: Columns) -> list[Hashable]:
    """The columns that `place_rows` consults beside x and y, which a reader must therefore keep."""
    if "x" not in columns:
        return []
    found = [datums.datum_column(preview)]
    if as_degrees(columns["x"], columns["y"]):
        found += hemispheres.letter_columns(preview).values()
    found += [zones.zone_column(preview), zones.hemisphere_column(preview)]
    return [name for name in found if name is not None]


def place_rows(table: Table, columns: Columns, x: Floats, y: Floats, stated: object, window_crs: str | None) -> Placed:
    """The rows in the stated CRS, else the table's, else one that their columns or the window imply."""
    carried = _carried_crs(table, columns, x, y)
    crs = _agreed_crs(stated, carried) or _implied_crs(columns, x, y, window_crs)
    if table.is_events:
        return Placed(x, y, crs, np.zeros(len(x), bool))
    placeholders = find_placeholders(x, y, crs)
    if carried or "x" not in columns:
        return Placed(x, y, crs, placeholders)

    east, north = (np.where(placeholders, np.nan, values) for values in (x, y))
    units = None
    if is_lonlat(crs):
        east, north = hemispheres.signed(table, columns, east, north)
    else:
        refuse_named_degrees(columns, east, north, crs)
        east, north, zone = zones.into_one_zone(table, columns, east, north, crs)
        if zone != crs:
            crs, units = zone, "m"  # the unit that rates would have had with no CRS
    east, north = datums.onto_one_datum(table, columns, east, north, crs)
    return Placed(np.where(placeholders, x, east), np.where(placeholders, y, north), crs, placeholders, units)


def _carried_crs(table: Table, columns: Columns, x: Floats, y: Floats) -> str | None:
    if table.crs and table.geometry is not None and "x" in columns:
        # Columns beside a geometry may be left over from before it was reprojected.
        return table.crs if np.allclose(table.points(), [x, y], rtol=1e-6, equal_nan=True) else None
    return table.crs


def _agreed_crs(stated: object, carried: str | None) -> str | None:
    if stated is None:
        return carried
    crs = as_wkt(stated)
    if carried and not same(crs, carried):
        raise InputError(
            f"crs= is {load(crs).name!r}, but the table says that it is in {load(carried).name!r}. Leave out "
            "crs=; queries take their own crs= for a map in another. If the table is wrong, correct it there."
        )
    return crs


def _implied_crs(columns: Columns, x: Floats, y: Floats, window_crs: str | None) -> str | None:
    names = columns.get("x"), columns.get("y")
    pair = as_degrees(*names)
    # A qualifier may say that they are no degrees after all, as in "lon_utm". Plain names are held to their word.
    is_plain = pair is not None and pair.qualifier is Qualifier.NONE
    if is_plain or ((pair or names_wgs84(*names)) and within_degrees(x, y)):
        warn(
            f"No crs was given, so {names[0]!r} and {names[1]!r} are taken as WGS 84 longitude and latitude "
            f"(crs={WGS84!r})."
        )
        return as_wkt(WGS84)
    if window_crs:
        warn(f"No crs was given, so the events are taken to be in the window's, {load(window_crs).name!r}.")
    return window_crs
