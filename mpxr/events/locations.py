"""The values of a table's coordinates, blanks included."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from mpxr._errors import InputError
from mpxr.domain.crs import Floats
from mpxr.domain.times import as_times
from mpxr.events.columns import Columns
from mpxr.events.columns.pairs import as_degrees
from mpxr.events.table import Table, as_numbers

Locations = dict[str, np.ndarray]
"""From "x", "y" and "time" to a value for each row: a float, or for time perhaps a date."""


def read_locations(table: Table, columns: Columns) -> Locations:
    """From the chosen columns, and from the table's points if x and y are not among them."""
    locations: Locations = {}
    if "x" in columns:
        locations["x"], locations["y"] = _read_place(table, columns["x"], columns["y"])
    elif table.geometry is not None:
        locations["x"], locations["y"] = table.points()
    if "time" in columns:
        column = table.column(columns["time"], "time")
        if column.dtype.kind == "f":
            column = pd.Series(as_numbers(column, "time", ""))
        locations["time"] = as_times(column, f"Column {columns['time']!r}")
    return locations


def _read_place(table: Table, x: Hashable, y: Hashable) -> tuple[Floats, Floats]:
    mend = "Give coordinates as decimal numbers."
    east = as_numbers(table.column(x, "x"), f"Column {x!r}", mend)
    north = as_numbers(table.column(y, "y"), f"Column {y!r}", mend)
    if x == y:
        raise InputError(f"x and y are both {x!r}. Name two different columns.")
    if as_degrees(y, x):
        raise InputError(f"x={x!r} and y={y!r} are swapped. Give longitude as x and latitude as y.")
    return east, north
