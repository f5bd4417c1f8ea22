"""A text file's encoding, and its lines."""

import codecs
import io
import itertools
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO

from mpxr._errors import InputError
from mpxr.io.reading.source import check_size

Opener = Callable[[], IO[bytes]]
FORMATS = "CSV, TSV, Excel (.xlsx), Parquet, NetCDF, GeoPackage, GeoJSON, GPX, KML or a shapefile"
_BLOCK = 2**22
_LONGEST_LINE_SHOWN = 20_000
# UTF-32's mark begins with UTF-16's.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8-sig"),
)
_BINARY = re.compile(r"\0[\x01-\x08]|[\x01-\x08]\0")
_WORD = re.compile(r"[A-Za-z]{0,20}[^\x00-\x7f](?:[A-Za-z]|[^\x00-\x7f]){0,30}")
# Western text has no long runs of accents, and no symbols within words. The last is UTF-8 among other bytes.
_GARBLED = re.compile(r"[^\x00-\x7f]{4}|[A-Za-z][‚ƒ„†‡ˆ‰‹˜™›¡-©«-¬®-±³¶¸¹»-¿÷][a-z]|[a-z][ŠŒŽŸÀ-Þ][a-z]|Ã[€-™\xa0-¿]")


@dataclass(frozen=True)
class Text:
    """A file that is known to decode."""

    opener: Opener
    encoding: str
    line_count: int
    padded: bool
    """Whether it holds NUL characters, with which fixed-width exports pad their cells."""

    @contextmanager
    def lines(self) -> Iterator[Iterator[str]]:
        with io.TextIOWrapper(self.opener(), self.encoding) as file:
            lines = itertools.chain([file.readline().lstrip("\ufeff")], file)
            yield (line.replace("\0", "") for line in lines) if self.padded else lines

    def head(self, count: int) -> list[str]:
        with self.lines() as lines:
            return [line[:_LONGEST_LINE_SHOWN] for line in itertools.islice(lines, count)]


def open_text(opener: Opener, encoding: str | None, notes: list[str], tabular: bool = True) -> Text:
    """In the given encoding, or the one that the file marks, or UTF-8, or at last cp1252."""
    if encoding is None:
        with opener() as file:
            encoding = _marked_encoding(file.read(4096))
    try:
        return _scan(opener, encoding or "utf-8", tabular)
    except UnicodeError as error:
        if encoding is not None:
            raise InputError(f"It is not in {encoding} ({error}). Give the right one with encoding=.") from error
    return _as_western(opener, notes, tabular)


def _as_western(opener: Opener, notes: list[str], tabular: bool) -> Text:
    mend = "give encoding=, such as 'cp1250', 'cp1251', 'mac_roman' or 'shift_jis', or save it as UTF-8"
    try:
        text = _scan(opener, "cp1252", tabular)
    except UnicodeError as error:
        raise InputError(f"It is neither UTF-8 nor Western European text. Please {mend}.") from error
    words = _accented_words(text)
    garbled = [word for word in words if _GARBLED.search(word)]
    if garbled:
        raise InputError(f"It is not UTF-8, and as Western European text it has {garbled[0]!r}. Please {mend}.")
    notes.append(f"It is not UTF-8, and was read as cp1252, giving {', '.join(words[:3])}. If that is wrong, {mend}.")
    return text


def _marked_encoding(head: bytes) -> str | None:
    """By a byte-order mark, or by the zero that UTF-16 puts beside each Latin letter."""
    for marks, name in _MARKS:
        if head.startswith(marks):
            return name
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _blocks(opener: Opener, encoding: str) -> Iterator[str]:
    with opener() as raw:
        try:
            file = io.TextIOWrapper(raw, encoding)
        except LookupError:
            raise InputError(f"encoding={encoding!r} is not a text encoding. Try 'utf-8' or 'cp1252'.") from None
        yield from iter(lambda: file.read(_BLOCK), "")


def _scan(opener: Opener, encoding: str, tabular: bool) -> Text:
    """One pass, which holds a block at a time, so that a file past the limits is refused before it fills the memory."""
    line_count = 0
    padded = False
    for block in _blocks(opener, encoding):
        lines, nuls = block.count("\n"), block.count("\0")
        is_binary = nuls > max(20, len(block) / 4) or _BINARY.search(block[:4096])
        is_one_endless_line = tabular and len(block) == _BLOCK and not lines
        if is_binary or is_one_endless_line:
            raise InputError(f"It is not a table of text. Give {FORMATS}.")
        line_count += lines
        padded = padded or nuls > 0
        if tabular:
            check_size(line_count - 1)
    return Text(opener, encoding, line_count, padded)


def _accented_words(text: Text) -> list[str]:
    """The first few thousand, by which a person can tell whether the encoding is right."""
    for block in _blocks(text.opener, text.encoding):
        first = re.search(r"[^\x00-\x7f]", block)
        if first:
            start = max(0, first.start() - 20)
            return list(dict.fromkeys(_WORD.findall(block[start : start + 100_000])))
    return []
