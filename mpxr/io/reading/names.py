"""Text without its stray spaces, and columns by names that match in any case."""

import re
import unicodedata
from collections.abc import Hashable, Sequence

from mpxr._errors import InputError

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))


def tidy(text: str) -> str:
    """Without stray or invisible spaces, and with accents composed."""
    text = text.strip()
    if text.isascii() and "  " not in text and text.isprintable():
        return text
    return " ".join(unicodedata.normalize("NFC", text.translate(_INVISIBLE)).split())


def key_of(name: str) -> str:
    """What is left of a name when case and spacing do not count."""
    return re.sub(r"[\s_-]+", "", tidy(name)).casefold() or name


def position_of(name: Hashable, names: Sequence[str], argument: str) -> int:
    """A column by its exact name, or failing that by its letters in any case."""
    found = [index for index, known in enumerate(names) if known == name]
    found = found or [index for index, known in enumerate(names) if key_of(known) == key_of(str(name))]
    if len(found) > 1:
        raise InputError(f"{len(found)} columns are named {name!r}. Rename all but one.")
    if not found:
        raise InputError(f"{argument}={name!r:.80} is not a column. Choose from {[n for n in names if n]!r:.600}.")
    return found[0]
