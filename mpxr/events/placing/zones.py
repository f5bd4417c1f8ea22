"""Eastings and northings beside a column of UTM zones, in which one pair of numbers can be many places."""

import re
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pyproj
from pyproj.crs.coordinate_operation import UTMConversion

from mpxr._errors import InputError, warn
from mpxr.domain.crs import Floats, as_wkt, load, lonlat_of, transform
from mpxr.domain.mask import Bools
from mpxr.events.columns import Columns, Preview
from mpxr.events.columns.names import spelling
from mpxr.events.table import Table

_ZONE_NAME = re.compile(r"(?:gps|grid)?(?:utm|mga)?(?:zone|zona|huso|fuseau)(?:utm|number|num|no|nr)?|utmz")
_HEMISPHERE_NAME = re.compile(r"(?:utm)?(?:hemisphere|hemi|zoneletter|lat(?:itude)?band)|utm(?:band|letter)")
_ZONE = re.compile(r"(?:utm|zone|z|[ _-](?=\D)| )*(-?)(\d\d?)(?:[.,]0+)?[ _-]?([c-hj-np-x]|north|south)?", re.I)
_BAND_S = (3.54e6, 4.44e6)
"""The northings of latitude band S, which is in the north, though S is also written for the south."""
_EASTINGS = (1e5, 1e6)
_FALSE_EASTING = 500_000
_SOUTHERN_FALSE_NORTHING = 10_000_000
_SCALE = 0.9996
_MOST = 0.9


class Zone(NamedTuple):
    number: int
    south: bool


class _Zones(NamedTuple):
    """What a table says of each row."""

    number: Floats
    """NaN where it is blank."""
    south: Floats
    """1 or 0, and NaN where it is not said."""

    @property
    def distinct(self) -> list[int]:
        return np.unique(self.number[np.isfinite(self.number)]).astype(int).tolist()


def zone_column(preview: Preview) -> Hashable | None:
    """The column that is named and filled as UTM zones are. One that says UTM comes first."""
    names = [name for name in preview.names if _ZONE_NAME.fullmatch(spelling(name))]
    for name in sorted(names, key=lambda name: not _says_utm(name)):
        texts = preview.texts(name)
        if sum(np.isfinite(_parse(text)[0]) for text in texts) >= _MOST * len(texts):
            return name
    return None


def hemisphere_column(preview: Preview) -> Hashable | None:
    return next((name for name in preview.names if _HEMISPHERE_NAME.fullmatch(spelling(name))), None)


def into_one_zone(
    table: Table, columns: Columns, x: Floats, y: Floats, crs: str | None
) -> tuple[Floats, Floats, str | None]:
    """The rows in `crs`. With none, the CRS is the one zone that the table names, if it names a hemisphere too."""
    name = zone_column(table.preview)
    target = zone_of(crs) if crs else None
    if name is None or (crs and not target) or not _could_be_utm(x, y):
        return x, y, crs
    zones = _read_zones(table, name, np.isfinite(x) & np.isfinite(y), y)
    if not zones.distinct or not (_says_utm(name) or _says_utm(columns["x"]) or _pass_for_utm(zones, x, target)):
        return x, y, crs
    if crs is None or target is None:
        return x, y, _own_crs(name, zones, x, y)
    if _already_in(target, zones, x, y):
        return x, y, crs
    return *_moved(name, zones, x, y, crs, target), crs


def zone_of(crs: str) -> Zone | None:
    """The UTM zone that a CRS is, under whatever name: Australia's MGA zones are UTM's."""
    conversion = load(crs).coordinate_operation
    if conversion is None or conversion.method_name != "Transverse Mercator":
        return None
    given = {parameter.name: float(parameter.value) for parameter in conversion.params}
    number = (given.get("Longitude of natural origin", np.nan) + 183) / 6
    is_utm = (given.get("False easting"), given.get("Scale factor at natural origin")) == (_FALSE_EASTING, _SCALE)
    if not is_utm or not number.is_integer() or given.get("False northing") not in (0, _SOUTHERN_FALSE_NORTHING):
        return None
    return Zone(int(number), given["False northing"] > 0)


def zone_crs(zone: Zone, datum: str) -> str:
    """A zone on the datum of another CRS."""
    conversion = UTMConversion(str(zone.number), "S" if zone.south else "N")
    return pyproj.crs.ProjectedCRS(conversion, geodetic_crs=load(lonlat_of(datum))).to_wkt()


def _on_wgs84(zone: Zone) -> str:
    return f"EPSG:{(32700 if zone.south else 32600) + zone.number}"


def _says_utm(name: Hashable) -> bool:
    return "utm" in spelling(name) or "mga" in spelling(name)


def _could_be_utm(x: Floats, y: Floats) -> bool:
    inside = (_EASTINGS[0] < x) & (x < _EASTINGS[1]) & (y >= 0) & (y <= _SOUTHERN_FALSE_NORTHING)
    return bool(inside.sum() >= _MOST * max(np.isfinite(x).sum(), 1))


def _pass_for_utm(zones: _Zones, x: Floats, target: Zone | None) -> bool:
    """A bare "zone" may number the parts of a site. Those are counted from 1, and lie side by side."""
    if target is not None and target.number not in zones.distinct:
        return False
    if len(zones.distinct) == 1:
        return zones.distinct != [1]
    counted_from_one = zones.distinct[0] == 1 and zones.distinct[-1] != 60
    return not counted_from_one and bool(np.nanmax(x) - np.nanmin(x) > _EASTINGS[0])


def _parse(text: str) -> tuple[float, str]:
    """The number of a zone, or NaN, and what follows it."""
    match = _ZONE.fullmatch(text)
    if not match or not 1 <= int(match[2]) <= 60:
        return np.nan, ""
    return float(match[2]), "south" if match[1] else (match[3] or "").lower()


def _read_zones(table: Table, name: Hashable, located: Bools, y: Floats) -> _Zones:
    codes, texts = table.distinct_texts(name)
    numbers, letters = zip(*map(_parse, texts), strict=True)
    south = _is_south(np.array(letters)[codes], y, may_be_band=True)
    hemisphere = hemisphere_column(table.preview)
    if hemisphere is not None:
        other_codes, words = table.distinct_texts(hemisphere)
        said = np.array([word.lower().removesuffix("ern") for word in words])[other_codes]
        south = np.where(np.isnan(south), _is_south(said, y, may_be_band="hemi" not in spelling(hemisphere)), south)
    return _Zones(np.where(located, np.array(numbers)[codes], np.nan), south)


def _is_south(letters: np.ndarray, y: Floats, may_be_band: bool) -> Floats:
    """Latitude bands run from C in the south to X in the north, and N is the first north of the equator."""
    south = np.full(len(letters), np.nan)
    south[np.isin(letters, [*"cdefghjklms", "south"])] = 1
    south[np.isin(letters, [*"npqrtuvwx", "north"])] = 0
    written_s = letters == "s"
    outside_band = (y < _BAND_S[0]) | (y > _BAND_S[1])
    if may_be_band and not outside_band[written_s].any():
        south[written_s] = np.nan
    return south


def _own_crs(name: Hashable, zones: _Zones, x: Floats, y: Floats) -> str | None:
    """With no CRS given, rows in several zones are refused."""
    hemispheres = np.unique(zones.south[np.isfinite(zones.south) & np.isfinite(zones.number)])
    south = hemispheres.tolist() == [1]
    whole = [number for number in zones.distinct if _already_in(Zone(number, south), zones, x, y)]
    if not whole:
        commonest = int(np.bincount(zones.number[np.isfinite(zones.number)].astype(int)).argmax())
        examples = [
            f"crs={_on_wgs84(Zone(commonest, bool(side)))!r} ({'south' if side else 'north'})"
            for side in (hemispheres if len(hemispheres) else (0, 1))
        ]
        raise InputError(
            f"The column {name!r} puts the events in different UTM zones ({', '.join(map(str, zones.distinct))}"
            f"{', on both sides of the equator' if len(hemispheres) > 1 else ''}), whose coordinates cannot be "
            f"compared. Give the CRS of one zone, and all are brought into it: on WGS 84, {' or '.join(examples)}."
        )
    if len(hemispheres) != 1:
        return None
    code = _on_wgs84(Zone(whole[0], south))
    warn(f"No crs was given, so the zone in {name!r} is taken as UTM on WGS 84 (crs={code!r}).")
    return as_wkt(code)


def _already_in(zone: Zone, zones: _Zones, x: Floats, y: Floats) -> bool:
    """Whether all rows are in this zone's coordinates. The column may be left from before they were converted."""
    known = np.isfinite(zones.number)
    if (zones.south[known] == (not zone.south)).any():
        return False
    foreign = known & (zones.number != zone.number)
    if not foreign.any():
        return True
    crs = as_wkt(_on_wgs84(zone))
    longitude, _ = transform(crs, lonlat_of(crs), x[foreign], y[foreign])
    return bool(((longitude + 180) // 6 % 60 + 1 == zones.number[foreign]).mean() >= _MOST)


def _moved(name: Hashable, zones: _Zones, x: Floats, y: Floats, crs: str, target: Zone) -> tuple[Floats, Floats]:
    south = np.where(np.isnan(zones.south), target.south, zones.south)
    east, north = np.full(len(x), np.nan), np.full(len(x), np.nan)
    moved = 0
    for zone in (Zone(number, side) for number in zones.distinct for side in (False, True)):
        rows = (zones.number == zone.number) & (south == zone.south)
        if zone == target:
            east[rows], north[rows] = x[rows], y[rows]
        elif rows.any():
            east[rows], north[rows] = transform(zone_crs(zone, crs), crs, x[rows], y[rows])
            moved += rows.sum()
    warn(f"{moved:,} of {len(x):,} events are in another zone by {name!r}, and were brought into {load(crs).name!r}.")
    unzoned = np.isnan(zones.number) & np.isfinite(x) & np.isfinite(y)
    if unzoned.any():
        warn(f"{unzoned.sum():,} events have no UTM zone in {name!r}, so their coordinates count as missing.")
    return east, north
