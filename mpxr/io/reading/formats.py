"""Telling a file's format from its first bytes, and opening those that have types of their own."""

import gzip
import io
import json
import zipfile
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pandas as pd

from mpxr._errors import InputError, import_extra
from mpxr.io.reading.delimited import open_delimited
from mpxr.io.reading.encoding import survey
from mpxr.io.reading.excel import open_excel
from mpxr.io.reading.header import tidy
from mpxr.io.reading.source import Options, Source, check_size, check_unpacked, choose_one

_SHAPEFILE = b"\x00\x00\x27\x0a"
_SAVE_AS = "Save it as .xlsx or CSV, with no password."


def open_source(path: Path, options: Options) -> Source:
    """By content, not by name: GBIF's .csv holds tabs, and many an .xls is text."""
    with path.open("rb") as file:
        head = file.read(256)
    start = head.translate(None, b"\xef\xbb\xbf\xff\xfe\0").lstrip()
    if head.startswith(b"PK\x03\x04"):
        return _open_zip(path, options)
    if head.startswith(b"\x1f\x8b"):
        return open_delimited(lambda: gzip.open(path), options)  # type: ignore[arg-type,return-value]
    if head.startswith(b"PAR1"):
        return _open_parquet(path)
    if head.startswith((b"SQLite format 3", _SHAPEFILE)):
        if head.startswith(_SHAPEFILE) and not any(path.with_suffix(s).exists() for s in (".shx", ".SHX")):
            raise InputError("A shapefile needs its .shx, .dbf and .prj files. Put them in the same folder.")
        return _open_vector(str(path), options.layer, options.encoding)
    if start.startswith(b"{"):
        return _open_geojson(path, options)
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"It is an old (.xls) or password-protected workbook. {_SAVE_AS}")
    if start.startswith((b"<?xml", b"<!", b"<html", b"%PDF", b"[{")):
        raise InputError(f"It starts with {start[:15].decode('latin1')!r}, so it is not a table. Export it as CSV.")
    return open_delimited(lambda: path.open("rb"), options)


def _open_zip(path: Path, options: Options) -> Source:
    with zipfile.ZipFile(path) as archive:
        sizes = {item.filename: item.file_size for item in archive.infolist()}
        if any(item.flag_bits & 1 for item in archive.infolist()):
            raise InputError("It is protected by a password. Unpack it first.")
    if "[Content_Types].xml" in sizes:
        check_unpacked(sum(sizes.values()))
        return open_excel(path, options)
    if "content.xml" in sizes:
        raise InputError(f"It is an OpenDocument file. {_SAVE_AS}")
    visible = [name for name in sizes if not PurePosixPath(name).name.startswith(".")]
    tables = [name for name in visible if name.lower().endswith((".csv", ".tsv", ".shp"))]
    texts = [name for name in visible if name.lower().endswith(".txt")]
    # A Darwin Core archive has several tables, of which this one holds the records.
    likely = [name for name in texts if PurePosixPath(name).name == "occurrence.txt"] or tables or texts
    if not likely:
        raise InputError(f"The archive holds no CSV, TSV or shapefile, only {visible!r:.200}. Unpack it first.")
    member = choose_one(likely if options.layer is None else tables + texts, options.layer, "layer")
    if member.lower().endswith(".shp"):
        with zipfile.ZipFile(path) as archive, archive.open(member) as file:
            if file.read(4) != _SHAPEFILE:
                raise InputError(f"{member!r} in the archive is not a shapefile. Export it again.")
        return _open_vector(f"/vsizip/{{{path}}}/{member}", None, options.encoding)

    def opener() -> Any:
        with zipfile.ZipFile(path) as archive:  # the member keeps the file open
            return archive.open(member)

    return open_delimited(opener, options)


def _open_parquet(path: Path) -> Source:
    parquet = import_extra("pyarrow.parquet", "tables", "Reading Parquet")
    metadata, schema = parquet.read_metadata(path), parquet.read_schema(path)
    check_size(metadata.num_rows)
    shapes = json.loads((schema.metadata or {}).get(b"geo", b"{}")).get("primary_column")
    names = [name for name in schema.names if name != shapes]

    def load(columns: list[int]) -> pd.DataFrame:
        wanted = [names[index] for index in columns]
        check_size(metadata.num_rows, len(wanted))
        groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
        parts = [group.column(index) for group in groups for index in range(group.num_columns)]
        check_unpacked(sum(part.total_uncompressed_size for part in parts if part.path_in_schema in wanted))
        table = parquet.read_table(path, columns=wanted)
        # Integers with gaps would otherwise turn to floats, and a count to a continuous mark.
        frame = table.to_pandas(ignore_metadata=True, types_mapper=lambda t: pd.Int64Dtype() if _is_int(t) else None)
        return frame.set_axis(columns, axis=1).set_axis(np.arange(1, len(frame) + 1))

    def geometry() -> pd.Series:
        geopandas = import_extra("geopandas", "vector", "Reading GeoParquet")
        return geopandas.read_parquet(path, columns=[shapes]).geometry.set_axis(np.arange(1, metadata.num_rows + 1))

    return Source([tidy(name) for name in names], load, geometry=geometry if shapes else None, typed=True)


def _is_int(kind: Any) -> bool:
    return str(kind).startswith(("int", "uint")) and str(kind) != "uint64"


def _open_geojson(path: Path, options: Options) -> Source:
    check_unpacked(4 * path.stat().st_size)  # held as text, as bytes and as features
    notes: list[str] = []
    encoding, _ = survey(lambda: path.open("rb"), options.encoding, notes, tabular=False)
    source = _open_vector(path.read_text(encoding).lstrip("\ufeff").encode(), options.layer, None)
    source.notes += notes
    return source


def _open_vector(file: str | bytes, layer: str | None, encoding: str | None) -> Source:
    import_extra("geopandas", "vector", "Reading vector files")
    pyogrio = import_extra("pyogrio", "vector", "Reading vector files")

    def handle() -> Any:
        return io.BytesIO(file) if isinstance(file, bytes) else file

    layers = dict(pyogrio.list_layers(handle()).tolist())
    points = [name for name, kind in layers.items() if kind and ("Point" in kind or kind == "Unknown")]
    name = choose_one(points if points and layer is None else list(layers), layer, "layer")
    notes = [f"Read the layer {name!r}, the only one of points."] if layer is None and len(layers) > 1 else []
    # A layer read from memory is named anew each time.
    where = {"layer": name if len(layers) > 1 else None, "encoding": encoding}
    info = pyogrio.read_info(handle(), force_feature_count=True, **where)
    check_size(info["features"])
    names = list(info["fields"])
    index = np.arange(1, info["features"] + 1)

    def load(columns: list[int]) -> pd.DataFrame:
        check_size(info["features"], len(columns))
        wanted = [names[column] for column in columns]
        frame = pyogrio.read_dataframe(handle(), columns=wanted, read_geometry=False, datetime_as_string=True, **where)
        whole = {names[column]: "Int64" for column in columns if str(info["dtypes"][column]).startswith("int")}
        frame = frame[wanted].astype(whole).set_axis(columns, axis=1)
        return frame.set_axis(np.arange(1, len(frame) + 1))

    def geometry() -> pd.Series:
        shapes = pyogrio.read_dataframe(handle(), columns=[], **where).geometry
        return shapes.set_axis(index[: len(shapes)])

    return Source([tidy(n) for n in names], load, "feature", geometry if layers[name] else None, True, notes=notes)
