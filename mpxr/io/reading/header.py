"""Finding the header among titles and notes, and the columns in it."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

from mpxr._errors import InputError
from mpxr.events.columns import recognise

SEARCHED_ROWS = 200
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))
_NUMERIC = re.compile(r"[-+−]?[.,]?\d[-\d.,:/ eE+]*")


class Header(NamedTuple):
    score: tuple[bool, int, int, float]
    position: int
    names: list[str]

    @property
    def convincing(self) -> bool:
        return self.score[0]


def tidy(text: str) -> str:
    """Without stray or invisible spaces, and with accents composed."""
    text = text.strip()
    if text.isascii() and "  " not in text and text.isprintable():
        return text
    return " ".join(unicodedata.normalize("NFC", text.translate(_INVISIBLE)).split())


def find_header(rows: Sequence[Sequence[Any]], named: Sequence[str]) -> Header | None:
    """The row that names most coordinates, and is as wide as the rows below it."""
    texts = [["" if cell is None else tidy(str(cell)) for cell in row] for row in rows]
    wanted = {key_of(name) for name in named}
    best = None
    for position, names in enumerate(texts):
        if not any(names):
            continue
        if names[0].startswith("#"):  # as NumPy writes it
            names = [names[0].lstrip("# ") or "#", *names[1:]]
        below = [row for row in texts[position + 1 : position + 31] if any(row)]
        width = _width(names)
        fit = sum(_width(row) <= len(names) and 2 * len(row) > width for row in below) / len(below) if below else 1.0
        roles = len({*recognise(names).values(), *(name for name in names if key_of(name) in wanted)})
        words = sum(bool(name) and not _NUMERIC.fullmatch(name) for name in names)
        header = Header((roles > 0 and fit >= 0.5, roles, words, fit), position, names)
        if best is None or header.score > best.score:
            best = header
        if header.convincing and roles > 1 and len(below) > 1 and all(_width(row) <= width for row in below):
            words_below = sum(bool(name) and not _NUMERIC.fullmatch(name) for name in below[0])
            if words_below < words and words == width:  # data follow, so no later row is a header
                break
    return best


def _width(row: Sequence[str]) -> int:
    return max((index + 1 for index, cell in enumerate(row) if cell), default=0)


def note_skipped(rows: Sequence[Sequence[Any]], notes: list[str]) -> None:
    """Say what stood above the header."""
    texts = [" ".join(str(cell).strip() for cell in row if cell is not None).strip() for row in rows]
    if texts := [text for text in texts if text]:
        notes.append(f"Skipped {len(texts)} line(s) above the header, starting with {texts[0][:60]!r}.")


def position_of(name: Any, names: Sequence[str], argument: str) -> int:
    """A column by its exact name, or failing that by its letters in any case."""
    found = [index for index, known in enumerate(names) if known == name]
    found = found or [index for index, known in enumerate(names) if key_of(known) == key_of(str(name))]
    if len(found) > 1:
        raise InputError(f"{len(found)} columns are named {name!r}. Rename all but one.")
    if not found:
        raise InputError(f"{argument}={name!r:.80} is not a column. Choose from {[n for n in names if n]!r:.600}.")
    return found[0]


def key_of(name: str) -> str:
    """What is left of a name when case and spacing do not count."""
    return re.sub(r"[\s_-]+", "", tidy(name)).casefold() or name
