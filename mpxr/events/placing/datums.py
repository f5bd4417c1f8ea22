"""Coordinates beside a column of geodetic datums, between which one pair of numbers moves by up to a kilometre."""

import re
from collections.abc import Hashable
from functools import cache

import numpy as np
import pyproj

from mpxr._errors import warn
from mpxr.domain.crs import Floats, as_wkt, is_lonlat, load, lonlat_of, same, transform
from mpxr.events.columns import Columns, Preview
from mpxr.events.columns.names import spelling, without_accents, words_of
from mpxr.events.placing.zones import zone_crs, zone_of
from mpxr.events.table import Table

_DATUM_NAME = re.compile(r"(geodetic|horizontal|horiz|map|gps|utm|coordinate|coord|latlong?)datum|datum")
_UNKNOWN = re.compile(r"|na|nan|null|none|unk(nown)?|not(recorded|provided|available|specified).*")
_EPSG_CODE = re.compile(r"(?:.*epsg\D*(?:\d\D+)?)?(\d{4,5})\b.*", re.I)
_FILLER = re.compile(r"^(?:gcs|d)_|\b(?:datum|of|ensemble)\b|\(.*\)")
_NEGLIGIBLE_METRES = 0.05


def datum_column(preview: Preview) -> Hashable | None:
    """The column of datums. A bare "Datum" is German for a date, so it must hold the name of one."""
    for name in preview.names:
        match = _DATUM_NAME.fullmatch(spelling(name))
        if match and (match[1] or any(_names_a_datum(text) for text in set(preview.texts(name)))):
            return name
    return None


def onto_one_datum(table: Table, columns: Columns, x: Floats, y: Floats, crs: str | None) -> tuple[Floats, Floats]:
    """Longitudes and latitudes, or UTM coordinates, on the datum of `crs`. Rows that name none are on it already."""
    if crs is None or not (is_lonlat(crs) or zone_of(crs)):
        return x, y
    name = datum_column(table.preview)
    if name is None:
        name = columns["x"]
        codes, texts = np.zeros(len(x), np.intp), [_datum_in_name(name)]
    else:
        codes, texts = table.distinct_texts(name)
    east, north = x.copy(), y.copy()
    moves: list[str] = []
    doubtful = np.zeros(len(x), bool)
    for code, text in enumerate(texts):
        if _UNKNOWN.fullmatch(_key(text)):
            continue
        rows = (codes == code) & np.isfinite(x) & np.isfinite(y)
        source = _source_crs(text, crs)
        if source is None:
            doubtful |= rows
        elif rows.any() and not same(source, crs):
            moved = transform(source, crs, x[rows], y[rows])
            metres = _distances(crs, (x[rows], y[rows]), moved)
            if np.isfinite(metres).all() and metres.max() > _NEGLIGIBLE_METRES:
                east[rows], north[rows] = moved
                moves.append(f"{rows.sum():,} on {load(lonlat_of(source)).name} by about {np.median(metres):.0f} m")
    if moves:
        warn(f"By their datum in {name!r}, some events were moved into {load(crs).name!r}: {', '.join(moves)}.")
    if doubtful.any():
        warn(
            f"{doubtful.sum():,} events have a datum in {name!r} that cannot be converted, such as "
            f"{texts[codes[doubtful.argmax()]]!r:.60}. They were taken to be in {load(crs).name!r}, which can be wrong "
            "by some hundred metres. Write it as a code, such as 'EPSG:4267'."
        )
    return east, north


def _datum_in_name(column: Hashable) -> str:
    """As in "Longitude_NAD27"; else blank."""
    return next((word for word in words_of(column) if re.fullmatch(r"(?:nad|ed|agd|sad|osgb)\d+", word)), "")


def _source_crs(text: str, crs: str) -> str | None:
    """The like of `crs` on the datum that a text names. None if it names none, or if PROJ knows no shift from it."""
    datum = _lonlat_on(text)
    if datum is None:
        return None
    if same(datum, lonlat_of(crs)):
        return crs
    try:
        pyproj.Transformer.from_crs(datum, lonlat_of(crs), allow_ballpark=False)
    except pyproj.exceptions.ProjError:
        return None
    zone = zone_of(crs)
    return zone_crs(zone, datum) if zone else datum


def _distances(crs: str, before: tuple[Floats, Floats], after: tuple[Floats, Floats]) -> Floats:
    if is_lonlat(crs):
        return np.asarray(pyproj.Geod(ellps="WGS84").inv(*(values.tolist() for values in (*before, *after)))[2])
    return np.hypot(after[0] - before[0], after[1] - before[1])


def _names_a_datum(text: str) -> bool:
    return bool(re.match(r"[^\W\d]{2}", text)) and _lonlat_on(text) is not None


def _lonlat_on(text: str) -> str | None:
    """By EPSG code or by name. PROJ's own search by name is not used, since it settles for a distant likeness."""
    match = _EPSG_CODE.fullmatch(text)
    code = match[1] if match else "4326" if _key(text) == "wgs84" else _codes_by_name().get(_key(text))
    if code is None:
        return None
    try:
        named = pyproj.CRS.from_epsg(code)
    except pyproj.exceptions.CRSError:
        return None
    if not (named.is_geographic or named.is_projected) or named.prime_meridian.longitude:  # type: ignore[union-attr]
        return None
    return lonlat_of(as_wkt(named.geodetic_crs))


@cache
def _codes_by_name() -> dict[str, str]:
    """EPSG's geographic CRSs, by their own names and those of their datums."""
    known = pyproj.database.query_crs_info("EPSG", [pyproj.enums.PJType.GEOGRAPHIC_2D_CRS])
    codes: dict[str, str] = {}
    # "NAD27" comes before "NAD27(76)", whose key is the same.
    for info in sorted(known, key=lambda info: "(" in info.name):
        datum = pyproj.CRS.from_epsg(info.code).datum
        for name in (info.name, datum.name if datum else info.name):
            codes.setdefault(_key(name), info.code)
    return codes


def _key(name: str) -> str:
    """The same for "NAD27", "NAD 1927" and "nad-27"."""
    plain = _FILLER.sub("", without_accents(name).lower())
    return re.sub(r"19(\d\d)", r"\1", re.sub(r"[\W_]+", "", plain))
