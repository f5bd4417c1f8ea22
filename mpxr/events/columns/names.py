"""The words in a column's name, whatever its case, accents and punctuation."""

import re
import unicodedata
from collections.abc import Hashable

_BRACKETS = re.compile(r"\(.*?\)|\[.*?\]")
_UNITS = {"m", "km", "ft", "deg", "degree", "degrees", "dd", "wgs84", "utc"}


def words_of(name: Hashable) -> list[str]:
    """All the words, in lower case.

    >>> words_of("decimalLatitude (°N)")
    ['decimal', 'latitude', 'n']
    """
    text = without_accents(str(name))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|[A-Z]$)", " ", text)
    return re.findall(r"[^\W_]+", spaced.casefold())


def main_words(name: Hashable) -> list[str]:
    """The words without a remark in brackets or a trailing unit.

    >>> main_words("UTM_X_m (GPS)")
    ['utm', 'x']
    """
    words = words_of(_BRACKETS.sub(" ", str(name)))
    while len(words) > 1 and words[-1] in _UNITS:
        words.pop()
    return words


def spelling(name: Hashable) -> str:
    """The main words run together, so that "Event date" and "eventDate" are one name."""
    return "".join(main_words(name))


def without_accents(text: str) -> str:
    if text.isascii():
        return text
    return "".join(letter for letter in unicodedata.normalize("NFKD", text) if not unicodedata.combining(letter))
