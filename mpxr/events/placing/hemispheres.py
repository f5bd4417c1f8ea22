"""Degrees that are written without a sign, beside a name or a column that says west or south."""

from collections.abc import Hashable

import numpy as np

from mpxr._errors import warn
from mpxr.domain.crs import Floats
from mpxr.domain.mask import Bools
from mpxr.events.columns import Columns, Preview
from mpxr.events.columns.names import spelling, words_of
from mpxr.events.table import Table

_NEGATIVE = {"x": ("w", "west"), "y": ("s", "south")}
_LETTER_COLUMNS = {
    "x": ("ew", "eorw", "londir", "longdir", "lonhem", "lonhemisphere", "longitudehemisphere"),
    "y": ("ns", "nors", "latdir", "lathem", "lathemisphere", "latitudehemisphere"),
}


def letter_columns(preview: Preview) -> dict[str, Hashable]:
    """For each axis that has one, the column of N and S, or of E and W."""
    return {axis: name for axis in "xy" for name in preview.names if spelling(name) in _LETTER_COLUMNS[axis]}


def signed(table: Table, columns: Columns, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """x and y, negative in the west and south. An axis that has any negative value already has its signs."""
    result = {"x": x, "y": y}
    for axis, values in result.items():
        if (values < 0).any():
            continue
        source, negative = _said_to_be_negative(table, columns, axis, len(values))
        if negative.any():
            result[axis] = np.where(negative, -values, values)
            warn(
                f"{negative.sum():,} values of {columns[axis]!r} have no sign, but {source!r} says that they are "
                f"{_NEGATIVE[axis][1]}, so they were made negative. Rename that column if it is not so."
            )
    return result["x"], result["y"]


def _said_to_be_negative(table: Table, columns: Columns, axis: str, length: int) -> tuple[Hashable, Bools]:
    """The column that says so, and the rows."""
    letters = letter_columns(table.preview).get(axis)
    if letters is not None:
        codes, texts = table.distinct_texts(letters)
        return letters, np.array([text.lower() in _NEGATIVE[axis] for text in texts])[codes]
    own, other = (words_of(columns[each]) for each in (axis, "y" if axis == "x" else "x"))
    # In lon_s and lat_s the letter is a qualifier, perhaps for "start".
    named_so = len(own) > 1 and own[-1] in _NEGATIVE[axis] and own[-1] not in other
    return columns[axis], np.full(length, named_so)
