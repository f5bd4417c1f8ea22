"""A user's background points as places in the events' domain, which may have to grow to hold them."""

import warnings

import numpy as np
import shapely
import xarray as xr

from mpxr._errors import InputError, warn
from mpxr.domain import Domain
from mpxr.domain.crs import is_lonlat
from mpxr.domain.windows import bounding_box
from mpxr.events import as_events, working_places
from mpxr.events.columns import Columns, Search, choose_columns
from mpxr.events.layout import covariate_columns, has_inferred_window, with_inferred_window
from mpxr.events.locations import Locations, read_locations
from mpxr.events.table import Table
from mpxr.model.effects.layers import Place

_MARGIN = 0.1  # of the points' box, on each side, so that predictions reach a little beyond them
_NEAR = 3  # times the distance within which nearly every background point has a neighbour
_FEW_FAR = 0.05  # of the events
_MEND = "The background must cover the ground where events could have been recorded."


def background_locations(table: Table, events: xr.Dataset) -> Locations:
    """In the events' CRS. Times are read only if the events have them, and the table has a column `time`."""
    domain = Domain.from_dataset(events)
    if not domain.space:
        raise InputError("A background is of places, which these events lack. For times alone, give effort= instead.")
    has_own_columns = {"x", "y"} <= set(table.names) and table.geometry is None
    named: Columns = {"x": "x", "y": "y"} if has_own_columns else {}
    search = Search(place="needed", time="if alone", in_degrees=is_lonlat(table.crs or domain.space.plane.crs) or None)
    try:
        columns = choose_columns(table.preview, named, covariate_columns(events), search)
    except InputError as error:
        raise InputError(f"The background has no coordinates: call its columns 'x' and 'y'. {error}") from error
    columns = {axis: name for axis, name in columns.items() if axis != "time"}
    locations = read_locations(table, columns | ({"time": "time"} if domain.clock and "time" in table.names else {}))
    is_blank = np.any([values != values for values in locations.values()], axis=0)
    if is_blank.any() or not is_blank.size:
        raise InputError(
            f"The background has {is_blank.size:,} rows, of which {is_blank.sum():,} lack a coordinate. "
            "Give some points, each with all its coordinates."
        )
    if table.crs and not domain.crs:
        raise InputError("The background has a CRS, and the events have none. Give crs= when reading the events.")
    if table.crs:
        in_plane = domain.to_plane(locations["x"], locations["y"], table.crs)
        locations["x"], locations["y"] = domain.from_plane(*in_plane)
    return locations


def with_window_for(events: xr.Dataset, locations: Locations) -> xr.Dataset:
    """A window that the user never stated grows to hold the background."""
    if not has_inferred_window(events):
        return events
    domain = Domain.from_dataset(events)
    crs = domain.need_space().plane.crs
    x, y = (np.concatenate([events.variables[axis].values, locations[axis]]) for axis in "xy")
    if not np.isfinite([x, y]).all() or (is_lonlat(crs) and np.abs(y).max() > 90):
        raise InputError(f"The background misses the events: its coordinates cannot be in their CRS. {_MEND}")
    west, south, east, north = bounding_box(x, y, crs)
    across, up = _MARGIN * (east - west), _MARGIN * (north - south)
    if is_lonlat(crs):
        across, up = min(across, (360 - (east - west)) / 4), min(up, (90 - max(-south, north)) / 2)
    with warnings.catch_warnings(action="ignore"):  # whatever there was to say of the events has been said
        widened = as_events(events, window=(west - across, south - up, east + across, north + up))
    return with_inferred_window(widened)


def in_domain(locations: Locations, events: xr.Dataset) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Working coordinates, and which of the points are kept: those in the window and period."""
    domain = Domain.from_dataset(events)
    places = dict(zip("xy", domain.to_plane(locations["x"], locations["y"]), strict=True))
    is_inside = domain.contains(places["x"], places["y"])
    if "time" in locations:
        places["time"] = domain.to_clock(locations["time"])
        is_inside = is_inside & domain.during(places["time"])
    if not is_inside.any():
        raise InputError(
            f"The background misses the events: none of its {len(is_inside):,} points is in their window"
            f"{' and period' if 'time' in places else ''}. {_extents(locations, events)} Check its CRS and units."
        )
    _require_cover({axis: values[is_inside] for axis, values in places.items()}, events, _extents(locations, events))
    if not is_inside.all():
        warn(
            f"{(~is_inside).sum():,} of {len(is_inside):,} background points are outside the domain, and are left out."
        )
    return places, is_inside


def _extents(locations: Locations, events: xr.Dataset) -> str:
    def spans(source: Locations | xr.Dataset) -> str:
        return " and ".join(f"{axis} {float(source[axis].min()):g} to {float(source[axis].max()):g}" for axis in "xy")

    return f"It has {spans(locations)}, and the events have {spans(events)}."


def _require_cover(places: Place, events: xr.Dataset, extents: str) -> None:
    """Where the background has no points, the events can be compared with nothing."""
    from scipy.spatial import KDTree

    points = np.unique(np.c_[places["x"], places["y"]], axis=0)
    if len(points) < 3:
        raise InputError(f"The background has only {len(points)} distinct place(s). {_MEND}")
    of_events = np.column_stack(list(working_places(events, ("x", "y")).values()))
    tree = KDTree(points)
    near = _NEAR * np.quantile(tree.query(points, [2])[0], 0.99)
    is_far = tree.query(of_events)[0] > near
    hull = shapely.convex_hull(shapely.multipoints(points))
    is_beyond = is_far & ~shapely.intersects_xy(hull, *of_events.T)
    total = len(of_events)
    if is_beyond.mean() > 0.5:
        raise InputError(
            f"The background misses the events: {is_beyond.sum():,} of the {total:,} lie far outside its points. "
            f"{extents} {_MEND}"
        )
    if is_far.mean() > _FEW_FAR:
        warn(
            f"{is_far.sum():,} of the {total:,} events are far from every background point, so the intensity there "
            f"says little. {_MEND}"
        )
