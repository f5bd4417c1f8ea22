"""KML, as Google Earth writes it.

GDAL's driver is not used: it makes a layer of each folder, turns a month into the midnight that begins it, and drops
the times along a track.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd

from mpxr._errors import InputError, import_extra
from mpxr.io.reading.formats.encoding import Opener
from mpxr.io.reading.formats.markup import parse_xml, read_xml_text
from mpxr.io.reading.names import tidy
from mpxr.io.reading.source import Options, Source, check_size, check_unpacked, choose_one

_TRACKS = "track_points"
_BYTES_HELD_PER_BYTE = 8


class _Placemark(NamedTuple):
    element: Element
    folders: tuple[str, ...]
    time: str
    """Its own, or else that of the nearest folder that has one."""


class _Point(NamedTuple):
    coordinates: list[str]
    """Longitude, latitude and perhaps altitude, as written."""
    fields: dict[str, str]


def open_kml(opener: Opener, size: int, options: Options) -> Source:
    """The points of all folders, or of the one that `layer` names; failing those, the points along tracks."""
    geopandas = import_extra("geopandas", "vector", "Reading KML")
    check_unpacked(_BYTES_HELD_PER_BYTE * size)
    notes: list[str] = []
    root = parse_xml(read_xml_text(opener, options.encoding, notes))
    points = _choose_points(list(_placemarks(root, (), "")), options.layer, notes)
    if not points:
        cause = "only links to other files, which are not followed" if root.find(".//NetworkLink") is not None else None
        raise InputError(f"It holds {cause or 'no points'}. Save the placemarks themselves as KML.")
    if root.find(".//NetworkLink") is not None:
        notes.append("Its links to other files were not followed.")
    check_size(len(points))

    table = pd.DataFrame([point.fields for point in points], index=np.arange(1, len(points) + 1), dtype=object)
    table = table.loc[:, (table.fillna("") != "").any()]
    longitude, latitude = np.array([_position(point) for point in points]).T
    geometry = geopandas.GeoSeries.from_xy(longitude, latitude, index=table.index, crs="EPSG:4326")
    return Source(
        list(table),
        load=lambda columns: table.iloc[:, columns].set_axis(columns, axis=1),
        peek=lambda column: table.iloc[:, column],
        options=options,
        place="point",
        geometry=lambda: geometry.where(np.isfinite(longitude)),
        notes=notes,
    )


def _placemarks(container: Element, folders: tuple[str, ...], time: str) -> Iterator[_Placemark]:
    for child in container:
        if child.tag == "Placemark":
            yield _Placemark(child, folders, _time_of(child) or time)
        elif child.tag in ("Document", "Folder"):
            yield from _placemarks(child, (*folders, _text(child, "name")), _time_of(child) or time)


def _choose_points(placemarks: list[_Placemark], layer: str | None, notes: list[str]) -> list[_Point]:
    has_tracks = any(mark.element.find(".//Track") is not None for mark in placemarks)
    if layer is not None:
        folders = [name for name in dict.fromkeys(name for mark in placemarks for name in mark.folders) if name]
        layer = choose_one([*folders, _TRACKS] if has_tracks else folders, layer, "layer")
        placemarks = [mark for mark in placemarks if layer in (*mark.folders, _TRACKS)]
    found = [[] if layer == _TRACKS else list(_points(mark)) for mark in placemarks]
    along_tracks = not any(found)
    if along_tracks:
        found = [list(_track_points(mark)) for mark in placemarks]
    left_out = sum(not points for points in found)
    if left_out:
        mend = f" Give layer={_TRACKS!r} for the points along its tracks." if has_tracks and not along_tracks else ""
        notes.append(
            f"{left_out:,} placemark(s) that are no {'tracks' if along_tracks else 'points'} were left out.{mend}"
        )
    return [point for points in found for point in points]


def _points(mark: _Placemark) -> Iterator[_Point]:
    for point in mark.element.iter("Point"):
        coordinates = re.split(r"\s*,\s*", _text(point, "coordinates"))
        yield _Point(coordinates, _fields(mark, coordinates))


def _track_points(mark: _Placemark) -> Iterator[_Point]:
    for track in mark.element.iter("Track"):
        places = [(coord.text or "").split() for coord in track.findall("coord")]
        times = [tidy(when.text or "") for when in track.findall("when")] or [""] * len(places)
        if len(times) != len(places):
            name = _text(mark.element, "name")
            raise InputError(
                f"The track {name!r} has {len(times):,} times for {len(places):,} places. Export it again."
            )
        for place, time in zip(places, times, strict=True):
            if place:  # an empty one marks a gap
                yield _Point(place, _fields(mark._replace(time=time), place))


def _fields(mark: _Placemark, coordinates: list[str]) -> dict[str, str]:
    element = mark.element
    own = {
        "name": _text(element, "name"),
        "description": _text(element, "description"),
        "folder": mark.folders[-1] if mark.folders else "",
        "time": mark.time,
        "altitude": "".join(coordinates[2:3]),
    }
    extended = {data.get("name", ""): _text(data, "value") for data in element.iterfind("ExtendedData/Data")}
    extended |= {data.get("name", ""): data.text or "" for data in element.iterfind("ExtendedData//SimpleData")}
    return own | {tidy(name): value for name, value in extended.items() if name and value}


def _position(point: _Point) -> tuple[float, float]:
    if point.coordinates == [""]:
        return np.nan, np.nan
    try:
        longitude, latitude, *altitude = map(float, point.coordinates)
        if len(altitude) <= 1:
            return longitude, latitude
    except ValueError:
        pass
    raise InputError(
        f"The placemark {point.fields['name']!r} is at {','.join(point.coordinates)!r:.80}. "
        "Write longitude,latitude with decimal points."
    )


def _time_of(feature: Element) -> str:
    """A span is written as an ISO 8601 range."""
    ends = [_text(feature, path) for path in ("TimeSpan/begin", "TimeSpan/end")]
    return _text(feature, "TimeStamp/when") or "/".join(dict.fromkeys(end for end in ends if end))


def _text(element: Element, path: str) -> str:
    return tidy(element.findtext(path) or "")
