"""Telling a file's format by its content, not its name: GBIF's .csv holds tabs, and many an .xls is text."""

import gzip
import re
import zipfile
from pathlib import Path, PurePosixPath
from typing import IO, cast

from mpxr._errors import InputError
from mpxr.events.columns import recognise
from mpxr.io.reading.formats import darwin_core
from mpxr.io.reading.formats.delimited import open_delimited
from mpxr.io.reading.formats.encoding import Opener
from mpxr.io.reading.formats.excel import open_excel
from mpxr.io.reading.formats.kml import open_kml
from mpxr.io.reading.formats.markup import root_name
from mpxr.io.reading.formats.parquet import open_parquet
from mpxr.io.reading.formats.vector import open_geojson, open_gpx, open_vector
from mpxr.io.reading.source import Options, Source, check_unpacked, choose_one, library_errors

_ZIP = b"PK\x03\x04"
_GZIP = b"\x1f\x8b"
_PARQUET = b"PAR1"
_GEOPACKAGE = b"SQLite format 3"
_FLATGEOBUF = b"fgb\x03fgb"
_SHAPEFILE = b"\x00\x00\x27\x0a"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_MARKS_AND_NULS = b"\xef\xbb\xbf\xff\xfe\0"
_SAVE_AS = "Save it as .xlsx or CSV, with no password."


def open_source(path: Path, options: Options) -> Source:
    archived = darwin_core.open_unpacked(path, options)
    if archived:
        return archived
    with path.open("rb") as file:
        head = file.read(16_384)
    if head.startswith(_ZIP):
        return _open_zip(path, options)
    if head.startswith(_GZIP):
        return open_delimited(lambda: cast(IO[bytes], gzip.open(path)), options)
    if head.startswith(_PARQUET):
        return open_parquet(path, options)
    if head.startswith(_SHAPEFILE) and not any(path.with_suffix(suffix).exists() for suffix in (".shx", ".SHX")):
        raise InputError("A shapefile needs its .shx, .dbf and .prj files. Put them in the same folder.")
    if head.startswith((_GEOPACKAGE, _FLATGEOBUF, _SHAPEFILE)):
        return open_vector(str(path), options.layer, options.encoding, options)
    if head.startswith(_OLD_OFFICE):
        raise InputError(f"It is an old (.xls) or password-protected workbook. {_SAVE_AS}")
    return _open_text(path, head.translate(None, _MARKS_AND_NULS).lstrip(), options)


def _open_text(path: Path, start: bytes, options: Options) -> Source:
    def opener() -> IO[bytes]:
        return path.open("rb")

    if start.startswith(b"{"):
        return open_geojson(path, options)
    if root_name(start) == "gpx":
        return open_gpx(path, options)
    if root_name(start) == "kml":
        return open_kml(opener, path.stat().st_size, options)
    if start.startswith((b"<?xml", b"<!", b"<html", b"%PDF", b"[{")):
        raise InputError(f"It starts with {start[:15].decode('latin1')!r}, so it is not a table. Export it as CSV.")
    return open_delimited(opener, options)


def _open_zip(path: Path, options: Options) -> Source:
    with library_errors(), zipfile.ZipFile(path) as archive:
        items = archive.infolist()
    sizes = {item.filename: item.file_size for item in items}
    if any(item.flag_bits & 1 for item in items):
        raise InputError("It is protected by a password. Unpack it first.")
    if "[Content_Types].xml" in sizes:
        check_unpacked(sum(sizes.values()))
        return open_excel(path, options)
    if "content.xml" in sizes:
        raise InputError(f"It is an OpenDocument file. {_SAVE_AS}")

    members = {name: _member_opener(path, name) for name in sizes if not PurePosixPath(name).name.startswith(".")}
    notes: list[str] = []
    source = darwin_core.open_archive(members, options.layer, options, notes)
    source = source or _open_member(path, members, sizes, options)
    source.notes += notes
    return source


def _open_member(path: Path, members: dict[str, Opener], sizes: dict[str, int], options: Options) -> Source:
    def ending(*suffixes: str) -> list[str]:
        return [name for name in members if name.lower().endswith(suffixes)]

    tables, texts, placemarks = ending(".csv", ".tsv", ".shp"), ending(".txt"), ending(".kml")
    if placemarks and not tables and options.layer not in texts:  # KMZ, whose main file is its first
        return open_kml(members[placemarks[0]], sizes[placemarks[0]], options)
    likely = [name for name in texts if PurePosixPath(name).name == "occurrence.txt"] or tables or texts
    if not likely:
        raise InputError(
            f"The archive holds no CSV, TSV, KML or shapefile, only {list(members)!r:.200}. Unpack it first."
        )
    if options.layer is not None:
        name = choose_one(tables + texts, options.layer, "layer")
    else:
        name = choose_one([each for each in likely if _may_hold_places(each, members[each])] or likely, None, "layer")

    if name.lower().endswith(".shp"):
        with members[name]() as file:
            if file.read(len(_SHAPEFILE)) != _SHAPEFILE:
                raise InputError(f"{name!r} in the archive is not a shapefile. Export it again.")
        source = open_vector(f"/vsizip/{{{path}}}/{name}", None, options.encoding, options)
    else:
        source = open_delimited(members[name], options)
    if options.layer is None and len(likely) > 1:
        source.notes.append(f"Read {name!r}, the only table with coordinates. Choose another with layer=.")
    return source


def _may_hold_places(name: str, opener: Opener) -> bool:
    """A download's table comes with terms of use and lists of codes."""
    if name.lower().endswith(".shp"):
        return True
    with opener() as file:
        lines = file.read(65_536).translate(None, _MARKS_AND_NULS).decode("latin1").splitlines()
    return any("x" in recognise(re.split(r"[,;\t|]", line)) for line in lines[:20])


def _member_opener(path: Path, name: str) -> Opener:
    def opener() -> IO[bytes]:
        with library_errors(), zipfile.ZipFile(path) as archive:  # the member keeps the file open
            return archive.open(name)

    return opener
