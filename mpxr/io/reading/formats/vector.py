"""The formats that GDAL reads: GeoPackage, GeoJSON, FlatGeobuf, shapefiles and GPX."""

import io
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd

from mpxr._errors import InputError, import_extra
from mpxr.events.columns import PREVIEW_ROWS
from mpxr.io.reading.formats.encoding import open_text
from mpxr.io.reading.formats.markup import parse_xml, read_xml_text
from mpxr.io.reading.names import tidy
from mpxr.io.reading.source import Options, Source, check_size, check_unpacked, choose_one, library_errors

_BYTES_HELD_PER_BYTE = 4  # as text, as bytes and as features
# In order of preference: with waypoints, a track is only the way that was walked between them.
_GPX_LAYERS = {"waypoints": "wpt", "track_points": "trkpt", "route_points": "rtept"}


def open_geojson(path: Path, options: Options) -> Source:
    check_unpacked(_BYTES_HELD_PER_BYTE * path.stat().st_size)
    notes: list[str] = []
    encoding = open_text(lambda: path.open("rb"), options.encoding, notes, tabular=False).encoding
    text = path.read_text(encoding).lstrip("\ufeff")
    _refuse_mistyped_features(text)
    source = open_vector(text.encode(), options.layer, None, options)
    source.notes += notes
    return source


def _refuse_mistyped_features(text: str) -> None:
    """GDAL passes over a feature whose type is not "Feature" to the letter, and says nothing."""
    if len(re.findall(r'"type"\s*:\s*"Feature"', text)) >= len(re.findall(r'"geometry"\s*:', text)):
        return
    try:
        document = json.loads(text)
    except ValueError:
        return  # GDAL takes more than strict JSON, and names what it does not
    if document.get("type") != "FeatureCollection":
        return
    for number, feature in enumerate(document.get("features") or [], 1):
        if isinstance(feature, dict) and feature.get("type") != "Feature":
            raise InputError(f"Feature {number} has the type {feature.get('type')!r:.40}. Write it as 'Feature'.")


def open_gpx(path: Path, options: Options) -> Source:
    check_unpacked(2 * _BYTES_HELD_PER_BYTE * path.stat().st_size)
    notes: list[str] = []
    text = read_xml_text(lambda: path.open("rb"), options.encoding, notes)
    # GDAL lists every layer, full or empty, and reads a file that was cut short as far as it goes.
    root = parse_xml(text)
    filled = [layer for layer, tag in _GPX_LAYERS.items() if root.find(f".//{tag}") is not None]
    if not filled:
        raise InputError("It holds no waypoints, tracks or routes. Export it again.")
    layer = filled[0] if options.layer is None else choose_one(filled, options.layer, "layer")
    if options.layer is None and len(filled) > 1:
        notes.append(f"Read its {layer}. Give layer={filled[1]!r} for those instead.")
    source = open_vector(text.encode(), layer, None, options)
    source.notes += notes
    source.typed = False  # what a device adds to the standard fields is all text
    return source


def open_vector(file: str | bytes, layer: str | None, encoding: str | None, options: Options) -> Source:
    """From a path as GDAL takes it, or from a file's content."""
    with _gdal(file) as (pyogrio, handle):
        layers = dict(pyogrio.list_layers(handle).tolist())
    of_points = [name for name, kind in layers.items() if kind and ("Point" in kind or kind == "Unknown")]
    name = choose_one(of_points if of_points and layer is None else list(layers), layer, "layer")
    notes = [f"Read the layer {name!r}, the only one of points."] if layer is None and len(layers) > 1 else []
    # A layer read from memory is named anew each time.
    where = {"layer": name if len(layers) > 1 else None, "encoding": encoding}
    with _gdal(file) as (pyogrio, handle):
        info = pyogrio.read_info(handle, force_feature_count=True, **where)
    check_size(info["features"])
    fields = list(info["fields"])
    types = dict(zip(fields, map(str, info["dtypes"]), strict=True))

    def read(**arguments: object) -> pd.DataFrame:
        with _gdal(file) as (pyogrio, handle):
            frame = pyogrio.read_dataframe(handle, datetime_as_string=True, **where, **arguments)
        return frame.set_axis(np.arange(1, len(frame) + 1))

    def load(columns: list[int]) -> pd.DataFrame:
        check_size(info["features"], len(columns))
        wanted = [fields[column] for column in columns]
        frame = read(columns=wanted, read_geometry=False)[wanted]
        return frame.astype(_nullable_types({name: types[name] for name in wanted})).set_axis(columns, axis=1)

    first_rows = cache(lambda: read(read_geometry=False, max_features=PREVIEW_ROWS))
    return Source(
        [tidy(field) for field in fields],
        load,
        peek=lambda column: first_rows().get(fields[column], []),
        options=options,
        place="feature",
        geometry=(lambda: read(columns=[]).geometry) if layers[name] else None,
        typed=True,
        notes=notes,
    )


@contextmanager
def _gdal(file: str | bytes) -> Iterator[tuple[ModuleType, str | io.BytesIO]]:
    import_extra("geopandas", "vector", "Reading vector files")
    pyogrio = import_extra("pyogrio", "vector", "Reading vector files")
    with library_errors():
        yield pyogrio, io.BytesIO(file) if isinstance(file, bytes) else file


def _nullable_types(types: dict[str, str]) -> dict[str, str]:
    """Integers and booleans with blanks come as floats, which would make them continuous marks."""
    integers = {name: "Int64" for name, kind in types.items() if kind.startswith("int")}
    return integers | {name: "boolean" for name, kind in types.items() if kind == "bool"}
