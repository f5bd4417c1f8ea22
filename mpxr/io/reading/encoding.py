"""Which encoding a text file is in."""

import codecs
import io
import re
from collections.abc import Callable
from typing import IO

from mpxr._errors import InputError
from mpxr.io.reading.source import check_size

Opener = Callable[[], IO[bytes]]
_BLOCK = 2**22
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


def survey(opener: Opener, encoding: str | None, notes: list[str], tabular: bool = True) -> tuple[str, int]:
    """The encoding and the number of lines, from a pass that holds one block at a time."""
    with opener() as file:
        head = file.read(4096)
    if encoding is None:
        encoding = next((name for marks, name in _MARKS if head.startswith(marks)), None) or _unmarked_utf16(head)
    try:
        return encoding or "utf-8", _scan(opener, encoding or "utf-8", tabular)[0]
    except LookupError:
        raise InputError(f"encoding={encoding!r} is not a text encoding. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeError as error:
        if encoding is not None:
            raise InputError(f"It is not in {encoding} ({error}). Give the right one with encoding=.") from error
    mend = "give encoding=, such as 'cp1250', 'cp1251', 'mac_roman' or 'shift_jis', or save it as UTF-8"
    try:
        lines, words = _scan(opener, "cp1252", tabular, sample=True)
    except UnicodeError as error:
        raise InputError(f"It is neither UTF-8 nor Western European text. Please {mend}.") from error
    if garbled := [word for word in words if _GARBLED.search(word)]:
        raise InputError(f"It is not UTF-8, and as Western European text it has {garbled[0]!r}. Please {mend}.")
    notes.append(f"It is not UTF-8, and was read as cp1252, giving {', '.join(words[:3])}. If that is wrong, {mend}.")
    return "cp1252", lines


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _scan(opener: Opener, encoding: str, tabular: bool, sample: bool = False) -> tuple[int, list[str]]:
    lines, words = 0, dict[str, None]()
    with io.TextIOWrapper(opener(), encoding) as file:
        while block := file.read(_BLOCK):
            count = block.count("\n")
            if (
                block.count("\0") > max(20, len(block) / 4)
                or _BINARY.search(block[:4096])
                or (tabular and len(block) == _BLOCK and not count)
            ):
                raise InputError(
                    "It is not a table of text. Give CSV, TSV, Excel (.xlsx), Parquet, NetCDF, GeoPackage, GeoJSON "
                    "or a shapefile."
                )
            lines += count
            check_size(lines - 1 if tabular else 0)
            if sample and not words and (first := re.search(r"[^\x00-\x7f]", block)):
                words = dict.fromkeys(_WORD.findall(block[max(0, first.start() - 20) :][:100_000]))
    return lines, list(words)
