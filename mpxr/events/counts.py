"""Counts in polygons, as events whose places are known only to their polygons.

Each event has the coordinate `polygon`, which is its row of the table. Its x and y are a stand-in, drawn evenly within
that polygon, which a fit only starts from. The polygons are in the attributes of `marks_info`.
"""

import json
from collections.abc import Hashable
from typing import cast

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from mpxr._errors import InputError, warn
from mpxr.domain import Domain
from mpxr.domain.crs import as_wkt, same
from mpxr.domain.features import draw_within, in_rows, polygons_in_plane, read_weights, shapes_and_columns
from mpxr.domain.space import Space
from mpxr.domain.windows import Outline
from mpxr.events import layout
from mpxr.events.description import Description
from mpxr.events.table import MAX_EVENTS

_OF_POINTS = ("x", "y", "time", "marks", "covariates", "period", "time_units", "precision", "repeats")


def events_from_counts(table: object, description: Description) -> xr.Dataset:
    for name in _OF_POINTS:
        if getattr(description, name) is not None:
            raise InputError(f"count= takes only polygons and their counts, so {name}= has no use. Leave it out.")
    shapes, crs, columns = _read_polygons(table, description)
    counts = _read_counts(cast(pd.DataFrame, table), description.count)
    outline = description.outline or Outline(shapely.GeometryCollection(list(shapes)), crs)
    space = Space.create(outline, crs or outline.crs, description.units)
    polygons = polygons_in_plane(shapes, crs, space)
    weights = read_weights(columns, shapely.area(shapes), "area")

    is_outside = (counts > 0) & (shapely.area(polygons) == 0)
    if is_outside.any() and description.outside == "raise":
        raise InputError(
            f"The polygons {in_rows(is_outside)} have events, but are outside the window. Check the window and its "
            "CRS, or leave them out with outside='drop'."
        )
    if is_outside.any():
        warn(f"The polygons {in_rows(is_outside)} are outside the window. Their events were dropped.")
    is_unsearched = (counts > 0) & (weights == 0)
    if is_unsearched.any():
        raise InputError(f"The polygons {in_rows(is_unsearched)} have events, though their 'effort' is 0. Mend it.")

    domain, polygon = Domain(space), np.repeat(np.arange(len(counts)), counts * ~is_outside)
    places = draw_within(polygons, polygon, np.random.default_rng(0)) if len(polygon) else np.zeros((0, 2))
    events = layout.assemble(domain, dict(zip("xy", domain.from_plane(*places.T), strict=True)), {}, {})
    stored = {"polygons": shapely.geometrycollections(polygons).wkb_hex, "polygon_effort": json.dumps(weights.tolist())}
    about = {"long_name": "row of the polygon that the event was counted in; x and y are only stand-ins"}
    info = events["marks_info"].assign_attrs(stored).variable
    return events.assign_coords(polygon=("event", polygon, about), marks_info=info)


def _read_polygons(table: object, description: Description) -> tuple[np.ndarray, str | None, pd.DataFrame]:
    if not (isinstance(table, pd.DataFrame) and hasattr(table, "crs")):
        raise InputError(f"count= needs a GeoDataFrame of polygons, not a {type(table).__name__}.")
    shapes, crs, columns = shapes_and_columns(table)
    if not len(shapes):
        raise InputError("The table has no rows. Give a polygon for each count.")
    is_other = shapely.is_empty(shapes) | (shapely.get_dimensions(shapes) != 2)
    if is_other.any():
        raise InputError(
            f"count= needs polygons, but there are none {in_rows(is_other)}. For a number at each point, read it as a "
            "mark, and map it with intensity(weight=)."
        )
    stated = None if description.crs is None else as_wkt(description.crs)
    if crs and stated and not same(crs, stated):
        raise InputError("The polygons have their own CRS, which crs= contradicts. Leave it out, or use to_crs().")
    return shapes, crs or stated, columns


def _read_counts(columns: pd.DataFrame, name: Hashable) -> np.ndarray:
    if name not in columns:
        raise InputError(f"count={name!r} is not a column. Choose from {list(columns)}.")
    counts = pd.to_numeric(columns[name], errors="coerce").to_numpy(float, na_value=np.nan)
    faults = {
        "missing or not a number": (~np.isfinite(counts), "Give 0 for none, and leave out what was not searched."),
        "negative": (counts < 0, "If that stands for not searched, leave those rows out."),
        "not a whole number": (counts != np.round(counts), "Give the numbers counted, and not densities."),
    }
    for fault, (is_faulty, mend) in faults.items():
        if is_faulty.any():
            raise InputError(f"The count {name!r} is {fault} {in_rows(is_faulty)}. {mend}")
    if counts.sum() > MAX_EVENTS:
        raise InputError(f"The counts sum to {counts.sum():,.0f}, past the limit of {MAX_EVENTS:,} events.")
    return counts.astype(int)


def are_counts(events: xr.Dataset) -> bool:
    return "polygons" in events.variables["marks_info"].attrs


def polygons_of(events: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """In the working plane, and the effort in each."""
    if "polygon" not in events.variables:
        raise InputError("These events are counts in polygons, but their coordinate 'polygon' was dropped. Keep it.")
    attrs = events.variables["marks_info"].attrs
    return shapely.get_parts(shapely.from_wkb(attrs["polygons"])), np.array(json.loads(attrs["polygon_effort"]))
