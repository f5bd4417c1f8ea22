"""A column of raw cells, held as its distinct values so that each spelling is parsed once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from mpxr._errors import InputError
from mpxr.io.reading.names import tidy
from mpxr.io.reading.source import Source

_MISSING = frozenset({"na", "n/a", "nan", "null", "#n/a", "<na>", "\\n"})
# These can be a name or a code in a column of text, but never a number or a date.
_NO_VALUE = frozenset({"none", "nil", "-", "--", "–", "—", "?", ".", "n.a.", "n/d", "nd", "missing", "unknown", "nat"})
_BLANK = -1
_DIGITS = "0123456789"


@dataclass
class Cells:
    name: str
    place: str
    """What the index counts: lines, rows or features."""
    index: pd.Index
    codes: np.ndarray
    """For each row, its position in `values`, or -1 if it is blank."""
    values: list[object]
    """Text, or what a workbook or a typed format holds."""

    @classmethod
    def of(cls, column: pd.Series, place: str) -> "Cells":
        try:
            codes, distinct = pd.factorize(column.to_numpy(object))
        except TypeError as error:
            raise InputError(
                f"Column {column.name!r} holds lists or the like. Give one value for each event."
            ) from error
        values = distinct.tolist()
        if not _is_clean(values):
            values = [tidy(value) if isinstance(value, str) else value for value in values]
        cells = cls(str(column.name), place, column.index, codes, values)
        return cells.without([value == "" for value in values]) if "" in values else cells

    @classmethod
    def filled(cls, column: pd.Series, source: Source) -> "Cells":
        """Of a column of numbers or dates, with every word for no value made blank."""
        return cls.of(column, source.place).without_missing(source.options.missing, text=False)

    @cached_property
    def texts(self) -> list[str]:
        return list(map(str, self.values))

    def without(self, unwanted: Sequence[bool] | np.ndarray) -> "Cells":
        """With some values made blank."""
        keep = ~np.asarray(unwanted, bool)
        if keep.all():
            return self
        new_codes = np.where(keep, np.cumsum(keep) - 1, _BLANK)
        codes = np.append(new_codes, _BLANK)[self.codes]
        return replace(self, codes=codes, values=np.array(self.values, object)[keep].tolist())

    def without_missing(self, missing: Sequence[str] | None, *, text: bool) -> "Cells":
        """With the user's words for a missing value made blank, or else the usual ones."""
        words = frozenset() if text else _MISSING | _NO_VALUE
        if missing is None:
            words |= _MISSING
        found = set()
        if not _all_end_in_digits(self.values):
            # Most values of a long column still do, and are spared the lowering.
            unlike_numbers = (value for value in self.values if isinstance(value, str) and value[-1] not in _DIGITS)
            found = {value for value in unlike_numbers if value.lower() in words}
        cells = self.without([value in found for value in self.values]) if found else self
        return cells.without([text in missing for text in cells.texts]) if missing else cells

    def by_row(self, parsed: np.ndarray, blank: object) -> pd.Series:
        """From a result for each distinct value to one for each row."""
        with_blank = np.append(parsed, np.array([blank], parsed.dtype))
        return pd.Series(with_blank[self.codes], self.index, parsed.dtype)

    def show(self, position: int | np.integer) -> str:
        """A value and where to find it."""
        number = self.index[np.argmax(self.codes == position)]
        return f"{self.values[position]!r:.60} in column {self.name!r}, {self.place} {number},"


def _all_end_in_digits(values: list) -> bool:
    """Checks a million numbers at once."""
    try:
        characters = np.frombuffer(("\n".join(values) + "\n").encode(errors="replace"), np.uint8)
    except TypeError:
        return False
    last = characters[:-1][characters[1:] == ord("\n")]
    return bool(((last >= ord("0")) & (last <= ord("9"))).all())


def _is_clean(values: list[str]) -> bool:
    """Checks a million numbers at once, which is far quicker than tidying each."""
    try:
        text = f"|{'|'.join(values)}|"
    except TypeError:
        return False
    return text.isascii() and text.isprintable() and not any(stray in text for stray in ("  ", " |", "| "))
