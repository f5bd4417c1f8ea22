"""A column of raw cells, held as its distinct values so that each spelling is parsed once."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mpxr._errors import InputError
from mpxr.io.reading.header import tidy

# These can be a name or a code in a column of text, but never a number or a date.
_NO_VALUE = frozenset({"none", "nil", "-", "--", "–", "—", "?", ".", "n.a.", "n/d", "nd", "missing", "unknown", "nat"})
_MISSING = frozenset({"na", "n/a", "nan", "null", "#n/a", "<na>", "\\n"})


@dataclass
class Cells:
    name: str
    place: str
    index: pd.Index
    codes: np.ndarray
    """For each row, its position in `values`, or -1 if it is blank."""
    values: list[Any]

    @classmethod
    def of(cls, column: pd.Series, name: str, place: str) -> "Cells":
        try:
            codes, distinct = pd.factorize(column.to_numpy(object))
        except TypeError as error:
            raise InputError(f"Column {name!r} holds lists or the like. Give one value for each event.") from error
        values = distinct.tolist()
        if not _is_clean(values):
            values = [tidy(value) if isinstance(value, str) else value for value in values]
        cells = cls(name, place, column.index, codes, values)
        return cells.without([value == "" for value in values]) if "" in values else cells

    def without(self, unwanted: Sequence[bool] | np.ndarray) -> "Cells":
        """With some values made blank."""
        keep = ~np.asarray(unwanted, bool)
        if keep.all():
            return self
        codes = np.append(np.where(keep, np.cumsum(keep) - 1, -1), -1)[self.codes]
        return Cells(self.name, self.place, self.index, codes, np.array(self.values, object)[keep].tolist())

    def without_missing(self, missing: Sequence[str] | None, *, text: bool) -> "Cells":
        """With the user's words for a missing value made blank, or else the usual ones."""
        words = frozenset() if text else _MISSING | _NO_VALUE
        if missing is None:
            words |= _MISSING
        found = {v for v in self.values if isinstance(v, str) and v[-1] not in "0123456789" and v.lower() in words}
        cells = self.without([value in found for value in self.values]) if found else self
        return cells.without([str(value) in missing for value in cells.values]) if missing else cells

    def spread(self, parsed: np.ndarray, blank: Any) -> pd.Series:
        """From a result for each distinct value to one for each row."""
        return pd.Series(np.append(parsed, np.array([blank], parsed.dtype))[self.codes], self.index, parsed.dtype)

    def show(self, position: int) -> str:
        """A value and where to find it."""
        number = self.index[np.argmax(self.codes == position)]
        return f"{self.values[position]!r:.60} in column {self.name!r}, {self.place} {number},"


def _is_clean(values: list[Any]) -> bool:
    """Checks a million numbers at once, which is far quicker than tidying each."""
    try:
        text = f"|{'|'.join(values)}|"
    except TypeError:
        return False
    return text.isascii() and text.isprintable() and not any(stray in text for stray in ("  ", " |", "| "))
