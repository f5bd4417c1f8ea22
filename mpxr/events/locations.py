"""Finding the events' coordinates in a table, and the CRS that they are in."""

from collections.abc import Container, Hashable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mpxr._errors import InputError, warn
from mpxr.domain.crs import as_wkt, load, same
from mpxr.domain.times import as_times
from mpxr.events.columns import is_latitude, is_longitude, recognise
from mpxr.events.table import Table, as_numbers


def choose_columns(
    table: Table, x: Any, y: Any, time: Any, marks: Container[Hashable], wants_space: bool
) -> dict[str, Hashable]:
    """The column for each axis. Space is left to the geometry, where the table has one and x is not named."""
    if (x is None) != (y is None):
        raise InputError(f"x={x!r:.40} and y={y!r:.40}: one is missing. Name both, or only time= for events on a line.")
    named = {axis: name for axis, name in {"x": x, "y": y, "time": time}.items() if name is not None}
    if x is not None or (time is not None and not wants_space):
        return named
    found = recognise(name for name in table.names if name not in marks or name in ("x", "y"))
    guessed = {a: name for a, name in found.items() if a not in named and (a == "time" or table.geometry is None)}
    if not named and not guessed and table.geometry is None:
        raise InputError(
            f"None of the columns {table.names!r:.400} has a usual name for a coordinate. "
            "Name them with x= and y=, time=, or all three."
        )
    if any(axis != name for axis, name in guessed.items()):
        choice = ", ".join(f"{axis}={name!r}" for axis, name in guessed.items())
        warn(f"Columns were recognised by name: {choice}. Name them yourself to choose otherwise.")
    return {**guessed, **named}


def read_locations(table: Table, columns: dict[str, Hashable]) -> dict[str, NDArray[Any]]:
    """The values on each axis, blanks included."""
    locations: dict[str, NDArray[Any]] = {}
    if "x" in columns:
        for axis in "xy":
            column, what = table.column(columns[axis], axis), f"Column {columns[axis]!r}"
            locations[axis] = as_numbers(column, what, "Give coordinates as decimal numbers.")
        if columns["x"] == columns["y"]:
            raise InputError(f"x and y are both {columns['x']!r}. Name two different columns.")
        if is_latitude(columns["x"]) and is_longitude(columns["y"]):
            raise InputError(
                f"x={columns['x']!r} and y={columns['y']!r} are swapped. Give longitude as x and latitude as y."
            )
    elif table.geometry is not None:
        locations["x"], locations["y"] = table.points()
    if "time" in columns:
        column = table.column(columns["time"], "time")
        if column.dtype.kind == "f":
            column = pd.Series(as_numbers(column, "time", ""))
        locations["time"] = as_times(column, f"Column {columns['time']!r}")
    return locations


def choose_crs(
    crs: Any, table: Table, columns: dict[str, Hashable], locations: dict[str, NDArray[Any]], window_crs: str | None
) -> str | None:
    """The stated CRS, else the table's, else one that the columns' names or the window imply, with a warning."""
    carried = table.crs
    if carried and table.geometry is not None and "x" in columns:
        # Columns beside a geometry may be left over from before it was reprojected.
        points = np.array(table.points())
        if not np.allclose(points, [locations["x"], locations["y"]], rtol=1e-6, equal_nan=True):
            carried = None
    if crs is not None:
        stated = as_wkt(crs)
        if carried and not same(stated, carried):
            raise InputError(
                f"crs= is {load(stated).name!r}, but the table says that it is in {load(carried).name!r}. Leave out "
                "crs=; queries take their own crs= for a map in another. If the table is wrong, correct it there."
            )
        return stated
    if carried:
        return carried
    if is_longitude(columns.get("x")) and is_latitude(columns.get("y")):
        warn(
            f"No crs was given, so {columns['x']!r} and {columns['y']!r} are taken as WGS 84 longitude and latitude "
            "(crs='EPSG:4326')."
        )
        return as_wkt("EPSG:4326")
    if window_crs:
        warn(f"No crs was given, so the events are taken to be in the window's, {load(window_crs).name!r}.")
    return window_crs
