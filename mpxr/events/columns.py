"""The names that people give to columns of coordinates."""

import re
import unicodedata
from collections.abc import Hashable, Iterable

_LONGITUDES = ("decimallongitude", "longitude", "lon", "long", "lng", "lond", "londd", "longdd", "longitud")
_LATITUDES = ("decimallatitude", "latitude", "lat", "latd", "latdd", "latitud")
# In order of preference. An x is only ever paired with a y of its own family.
_FAMILIES = (
    (("x",), ("y",)),
    (_LONGITUDES, _LATITUDES),
    (("easting", "eastings", "east"), ("northing", "northings", "north")),
    (("utmx", "xutm", "utme", "utmeasting"), ("utmy", "yutm", "utmn", "utmnorthing")),
    (("xcoord", "xcoordinate", "coordx", "pointx"), ("ycoord", "ycoordinate", "coordy", "pointy")),
    (("rechtswert",), ("hochwert",)),
)
# Beside a date, "time" is the time of day. "datum" is left out: beside coordinates it is often the geodetic datum.
_TIMES = ("datetime", "timestamp", "eventdate", "date", "fecha", "time", "eventtime", "origintime")
_NOTES = {"m", "km", "ft", "deg", "degree", "degrees", "dd", "wgs84", "utc"}


def recognise(names: Iterable[Hashable]) -> dict[str, str]:
    """The columns that hold "x", "y" and "time", for those of the three that have a usual name.

    Case, accents, punctuation and a trailing unit do not count. x and y are found together or not at all.

    >>> recognise(["ID", "decimalLatitude", "decimalLongitude", "Event date"])
    {'x': 'decimalLongitude', 'y': 'decimalLatitude', 'time': 'Event date'}
    """
    columns: dict[str, str] = {}
    for name in names:
        if isinstance(name, str) and (_key(name) not in columns or name == _key(name)):
            columns[_key(name)] = name

    def first(keys: tuple[str, ...]) -> str | None:
        return next((columns[key] for key in keys if key in columns), None)

    found = {}
    for xs, ys in _FAMILIES:
        if (x := first(xs)) and (y := first(ys)):
            found = {"x": x, "y": y}
            break
    if time := first(_TIMES):
        found["time"] = time
    return found


def is_longitude(name: Hashable) -> bool:
    """Whether a column's name says that it holds longitudes."""
    return _key(str(name)) in _LONGITUDES


def is_latitude(name: Hashable) -> bool:
    """Whether a column's name says that it holds latitudes."""
    return _key(str(name)) in _LATITUDES


def _key(name: str) -> str:
    plain = "".join(c for c in unicodedata.normalize("NFKD", name).casefold() if not unicodedata.combining(c))
    words = re.findall(r"[^\W_]+", re.sub(r"\(.*?\)|\[.*?\]", " ", plain))
    while len(words) > 1 and words[-1] in _NOTES:
        words.pop()
    return "".join(words)
