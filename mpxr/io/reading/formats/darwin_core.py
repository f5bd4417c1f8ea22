"""Darwin Core archives, whose meta.xml says which file holds the records, how it is written, and what its columns are.

The rules are those of the Darwin Core text guide (TDWG). An archive has one core table, and any number of extensions
whose rows each point to a row of the core. The occurrences are one or the other.
"""

import posixpath
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd

from mpxr._errors import InputError
from mpxr.io.reading.formats.delimited import delimited_source, split_each
from mpxr.io.reading.formats.encoding import Opener, open_text
from mpxr.io.reading.formats.markup import parse_xml, read_xml_text
from mpxr.io.reading.formats.rows import Layout
from mpxr.io.reading.names import key_of, tidy
from mpxr.io.reading.source import Options, Source, check_size

METAFILE = "meta.xml"
_LINK = "<id>"
"""The name under which a table's `id` or `coreid` is loaded."""
_ESCAPES = {"\\t": "\t", "\\n": "\n", "\\r": "\r"}
_DEEPEST_NESTING = 10


class _Field(NamedTuple):
    position: int | None
    """None for a constant, which is in no column."""
    default: str = ""


@dataclass
class _Table:
    """A core or an extension, which may be split over several files."""

    files: list[Source]
    fields: dict[str, _Field]

    def load(self, names: list[str]) -> pd.DataFrame:
        wanted = {self.fields[name].position for name in names}
        positions = sorted(position for position in wanted if position is not None) or [0]  # constants need rows too
        frames = [file.load(positions) for file in self.files]
        frame = pd.concat(frames)
        check_size(len(frame), len(positions))
        if len(frames) > 1:
            frame.index = np.arange(1, len(frame) + 1)
        return pd.DataFrame({name: _with_default(frame, self.fields[name]) for name in names}, index=frame.index)

    def peek(self, name: str) -> list[object]:
        position, default = self.fields[name]
        return [default] if position is None else [cell or default for cell in self.files[0].peek(position)]


def _with_default(frame: pd.DataFrame, field: _Field) -> pd.Series:
    if field.position is None:
        return pd.Series(field.default, frame.index, object)
    column = frame[field.position]
    return column.mask(column.str.strip() == "", field.default) if field.default else column


def open_unpacked(path: Path, options: Options) -> Source | None:
    """An archive as a folder, by the folder, its meta.xml, or a table that this describes. None for any other path."""
    folder = path if path.is_dir() else path.parent
    if not (folder / METAFILE).is_file():
        return None
    whole = path in (folder, folder / METAFILE)
    notes: list[str] = []
    source = open_archive(_members_of(folder), options.layer if whole else path.name, options, notes)
    if source is None and whole:
        raise InputError(
            " ".join([f"Its {METAFILE} describes no such Darwin Core table. Give one of its files.", *notes])
        )
    return source


def _members_of(folder: Path) -> dict[str, Opener]:
    """The files at and one level below a folder, named as in an archive. Nothing outside it is ever opened."""

    def opener(file: Path) -> Opener:
        return lambda: file.open("rb")

    files = [file for pattern in ("*", "*/*") for file in folder.glob(pattern) if file.is_file()]
    return {file.relative_to(folder).as_posix(): opener(file) for file in files}


def open_archive(members: Mapping[str, Opener], layer: str | None, options: Options, notes: list[str]) -> Source | None:
    """The occurrences, or the table in the file `layer`. None if there is no meta.xml that describes that."""
    metafile = min((name for name in members if posixpath.basename(name) == METAFILE), key=len, default=None)
    if metafile is None:
        return None
    try:
        root = parse_xml(read_xml_text(members[metafile], None, []))
    except InputError:
        notes.append(f"Its {METAFILE} is not XML, and was not used.")
        return None
    core = root.find("core")
    if core is None:
        return None
    folder = posixpath.dirname(metafile)
    entities = [core, *root.findall("extension")]
    if layer is None:
        chosen = next((entity for entity in entities if _row_type(entity) == "Occurrence"), core)
    else:
        described = [entity for entity in entities if layer in _locations(entity, folder)]
        if not described:
            return None
        chosen = described[0]

    own_notes: list[str] = []
    table = _open_table(chosen, folder, members, options, own_notes)
    events = None
    if chosen is not core and _row_type(core) != "Occurrence":
        events = _open_table(core, folder, members, options, own_notes)
        own_notes.append(
            f"Each row of {_locations(chosen, folder)[0]!r} is an event, with what it lacks taken from its row of "
            f"{_locations(core, folder)[0]!r}. Give layer={_locations(core, folder)[0]!r} for those rows themselves."
        )
    return _as_source(table, events, _with_date_hint(options, [chosen, core]), own_notes)


def _row_type(entity: Element) -> str:
    return _term(entity.get("rowType", ""))


def _term(uri: str) -> str:
    return re.split(r"[/#:]", uri.strip().rstrip("/"))[-1]


def _locations(entity: Element, folder: str) -> list[str]:
    texts = [(location.text or "").strip() for location in entity.iter("location")]
    return [text if "://" in text else posixpath.normpath(posixpath.join(folder, text)) for text in texts]


def _open_table(
    entity: Element, folder: str, members: Mapping[str, Opener], options: Options, notes: list[str]
) -> _Table:
    locations = _locations(entity, folder)
    absent = [location for location in locations if location not in members]
    if absent or not locations:
        raise InputError(f"Its {METAFILE} puts the records in {absent or 'no file'}, which it does not hold. Add them.")
    fields = _read_fields(entity)
    files = [_open_file(entity, members[location], options, notes) for location in locations]
    width = min(len(file.names) for file in files)
    for name, field in fields.items():
        if field.position is not None and field.position >= width:
            raise InputError(
                f"Its {METAFILE} puts {name!r} in column {field.position + 1}, but {locations[0]!r} has only {width} "
                f"when split at {files[0].separator!r}. Correct {METAFILE}, or give separator=."
            )
    # The header's own names still work, where the metafile gives those names to no other column.
    terms = set(map(key_of, fields))
    if _whole_number(entity, "ignoreHeaderLines"):
        defaults = {field.position: field.default for field in fields.values()}
        for position, name in enumerate(files[0].names):
            if name and key_of(name) not in terms:
                fields.setdefault(name, _Field(position, defaults.get(position, "")))
    return _Table(files, fields)


def _read_fields(entity: Element) -> dict[str, _Field]:
    fields: dict[str, _Field] = {}
    for child in entity:
        field = _Field(_whole_number(child, "index"), child.get("default", ""))
        if child.tag == "field":
            fields.setdefault(_term(child.get("term", "")), field)
        elif child.tag.lower() in ("id", "coreid"):
            fields[_LINK] = field
    return fields


def _whole_number(element: Element, attribute: str) -> int | None:
    text = element.get(attribute, "").strip()
    if text and not text.isdecimal():
        raise InputError(f"Its {METAFILE} has {attribute}={text!r}, which is not a whole number. Correct it.")
    return int(text) if text else None


def _open_file(entity: Element, opener: Opener, options: Options, notes: list[str]) -> Source:
    separator = options.separator or entity.get("fieldsTerminatedBy") or ","
    separator = _ESCAPES.get(separator, separator)
    quote = entity.get("fieldsEnclosedBy", '"')
    if len(separator) != 1 or len(quote) > 1 or separator in f"{quote}\r\n":
        raise InputError(
            f"Its {METAFILE} splits cells at {separator!r} and quotes them with {quote!r}. Use CSV or TSV."
        )
    declared = entity.get("encoding", "UTF-8")
    # Unicode is detected, with or without a byte-order mark.
    text = open_text(opener, options.encoding or (None if declared.upper().startswith("UTF") else declared), notes)
    start = _whole_number(entity, "ignoreHeaderLines") or 0
    head = text.head(start + 1)
    rows = split_each(head[max(start - 1, 0) :], separator, quote)
    width = max(map(len, rows), default=0)
    header = [tidy(cell) for cell in rows[0]] if start and rows and len(rows[0]) == width else []
    names = header if any(header) else [f"column {position + 1}" for position in range(width)]
    return delimited_source(text, Layout(separator, names, start, quote), options, notes)


def _with_date_hint(options: Options, entities: list[Element]) -> Options:
    """`dateFormat`, such as DD-MM-YYYY, settles what dates that start with a day or a month leave open."""
    hints = [entity.get("dateFormat", "").upper() for entity in entities]
    hint = next((hint for hint in hints if re.fullmatch(r"(DD\W?MM|MM\W?DD)\W?YYYY", hint)), None)
    if hint is None or options.date_order or options.date_format:
        return options
    if hint.isalpha():
        return replace(options, date_format=hint.replace("DD", "%d").replace("MM", "%m").replace("YYYY", "%Y"))
    return replace(options, date_order="dmy" if hint.startswith("DD") else "mdy")


def _as_source(table: _Table, core: _Table | None, options: Options, notes: list[str]) -> Source:
    names = [name for name in table.fields | (core.fields if core else {}) if name != _LINK]
    if core and not (_LINK in table.fields and _LINK in core.fields):
        raise InputError(f"Its {METAFILE} has no <id> and <coreid> to link its tables by. Add them.")

    def load(columns: list[int]) -> pd.DataFrame:
        wanted = [names[column] for column in columns]
        frame = _joined(table, core, wanted) if core else table.load(wanted)
        return frame[wanted].set_axis(columns, axis=1)

    def peek(column: int) -> list[object]:
        holders = [each for each in (table, core) if each and names[column] in each.fields]
        return [value for holder in holders for value in holder.peek(names[column])]

    place = "line" if len(table.files) == 1 else "record"
    separator = table.files[0].separator
    return Source(names, load, peek, options, place, separator=separator, notes=notes, is_darwin_core=True)


def _joined(extension: _Table, core: _Table, names: list[str]) -> pd.DataFrame:
    """The extension's rows, with their blanks filled from the core."""
    rows = extension.load([_LINK, *(name for name in names if name in extension.fields)])
    shared = [name for name in names if name in core.fields]
    if not shared:
        return rows
    of_core = _with_inherited(core, shared)
    if of_core.index.has_duplicates:
        twice = of_core.index[of_core.index.duplicated()][0]
        raise InputError(f"Its core table has the id {twice!r} twice, so records cannot be linked to it. Correct it.")
    linked = of_core.reindex(rows[_LINK].str.strip()).set_axis(rows.index)
    return _blanks_as_nan(rows).combine_first(linked)


def _with_inherited(core: _Table, names: list[str]) -> pd.DataFrame:
    """By id. A sampling event that is part of another, as a haul is of a station, has its place and date from that."""
    nested = "parentEventID" in core.fields
    identifier = "eventID" if "eventID" in core.fields else _LINK
    rows = _blanks_as_nan(core.load(list(dict.fromkeys([_LINK, identifier, *names, *["parentEventID"] * nested]))))
    values = rows[names]
    for _ in range(_DEEPEST_NESTING if nested else 0):
        by_identifier = values.set_axis(rows[identifier])
        by_identifier = by_identifier[by_identifier.index.notna() & ~by_identifier.index.duplicated()]
        filled = values.combine_first(by_identifier.reindex(rows["parentEventID"]).set_axis(rows.index))
        if filled.count().sum() == values.count().sum():
            break
        values = filled
    return values.set_axis(rows[_LINK].str.strip())[rows[_LINK].notna().to_numpy()]


def _blanks_as_nan(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.mask(frame == "")
