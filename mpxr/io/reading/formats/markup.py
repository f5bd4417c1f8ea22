"""XML, read leniently: namespaces are dropped, since programs often misstate them or leave them undeclared."""

import re
from typing import NoReturn
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from mpxr._errors import InputError
from mpxr.io.reading.formats.encoding import Opener, open_text
from mpxr.io.reading.source import damaged

_ROOT = re.compile(rb"(?:<\?.*?\?>\s*|<!--.*?-->\s*|<!DOCTYPE[^>]*>\s*)*+<(?:\w+:)?(\w+)", re.S)
_DECLARATION = re.compile(r"\A[\ufeff\s]*(?:<\?xml.*?\?>)?", re.S)
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding=["']([-\w]+)""")


def root_name(start: bytes) -> str | None:
    """The outermost element of a file that begins with these bytes, if it is XML."""
    match = _ROOT.match(start)
    return match[1].decode().lower() if match else None


def read_xml_text(opener: Opener, encoding: str | None, notes: list[str]) -> str:
    """The document without its declaration, whose encoding no longer applies."""
    with opener() as file:
        declared = _DECLARED_ENCODING.match(file.read(256))
    # An editor that saves in another encoding leaves the declaration as it was, so Unicode is always detected.
    if encoding is None and declared and not declared[1].lower().startswith(b"utf"):
        encoding = declared[1].decode()
    with open_text(opener, encoding, notes, tabular=False).lines() as lines:
        return _DECLARATION.sub("", "".join(lines), count=1)


def parse_xml(text: str) -> Element:
    builder = TreeBuilder()
    parser = expat.ParserCreate()
    parser.StartElementHandler = lambda tag, attributes: builder.start(_local(tag), attributes)
    parser.EndElementHandler = lambda tag: builder.end(_local(tag))
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = _refuse_entity
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise damaged(error) from error
    return builder.close()


def _local(tag: str) -> str:
    return tag.rpartition(":")[2]


def _refuse_entity(name: str, *_: object) -> NoReturn:
    raise InputError(f"It defines the XML entity {name!r}, and entities are not expanded. Export it again without.")
