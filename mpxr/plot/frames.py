"""The frame of a map: axes that show a view, with the window's outline on them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import shapely
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.transforms import Transform

from mpxr._errors import InputError
from mpxr.domain import Domain, shapes
from mpxr.domain.crs import crs_of, is_lonlat, load
from mpxr.plot.colours import INK
from mpxr.plot.figures import axes_for, listed
from mpxr.plot.labels import axis_label, with_units
from mpxr.plot.options import Coastlines, GivenAxes
from mpxr.plot.ticks import write_in_full
from mpxr.plot.views import View, choose_view

if TYPE_CHECKING:
    from cartopy.crs import Projection

_FLATTEST, _TALLEST = 0.3, 1.6  # a panel's height over its width
_STACKED_BELOW = 0.6  # two maps that are flatter than this go one above the other
_BESIDE, _ABOVE_AND_BELOW, _COLOUR_BAR = 0.7, 0.8, 0.9  # inches round a map


@dataclass(frozen=True)
class Frame:
    ax: Axes
    view: View
    transform: "Transform | Projection"
    """For drawing what the view has projected."""
    outline: PathPatch | None


def frames_for(
    data: xr.Dataset, ax: GivenAxes, count: int = 1, *, coastlines: Coastlines = None, one_colour_bar: bool = False
) -> list[Frame]:
    """`count` frames for maps of the data. With a CRS, new axes are Cartopy's."""
    on_globe = _is_on_globe(data, ax)
    _check_coastlines(coastlines, on_globe)
    view = choose_view(data, reproject=on_globe)
    if not on_globe:
        axes = axes_for(ax, count, *_layout(view, count, one_colour_bar))
        for each in axes:
            _dress_plain(each, view, data)
        return [_outlined(each, view, each.transData) for each in axes]

    from mpxr.plot import globe  # Cartopy is slow to import

    view = globe.with_room_for_scale_bar(view, count)
    projection = globe.projection_of(view)
    frames = []
    for each in axes_for(ax, count, *_layout(view, count, one_colour_bar), projection=projection):
        globe.dress(each, view, projection, coastlines)
        is_own = getattr(each, "projection", None) is projection
        frames.append(_outlined(each, view, each.transData if is_own else projection))
    return frames


def axes_of(frames: list[Frame]) -> list[Axes]:
    return [frame.ax for frame in frames]


def path_of(shape: shapely.Geometry) -> Path:
    rings = [ring for part in shapes.polygons(shapely.orient_polygons(shape)) for ring in shapes.rings(part)]
    return Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))


def _is_on_globe(data: xr.Dataset, ax: GivenAxes) -> bool:
    crs = crs_of(data)
    if crs is None or load(crs).geodetic_crs is None:
        return False
    return ax is None or all(hasattr(each, "projection") for each in listed(ax)[:1])


def _check_coastlines(coastlines: Coastlines, on_globe: bool) -> None:
    if coastlines not in (None, False, True, "download"):
        raise InputError(f"coastlines={coastlines!r} is not a choice. Use True or False, or leave it out.")
    if coastlines and not on_globe:
        raise InputError("Coastlines need a map on the globe: events with a crs=, and Cartopy axes if you give ax=.")


def _aspect(view: View) -> float:
    """The length on paper of a unit of y over that of a unit of x."""
    _, south, _, north = view.bounds
    return 1 / np.cos(np.radians((south + north) / 2)) if is_lonlat(view.crs) else 1.0


def _layout(view: View, count: int, one_colour_bar: bool) -> tuple[tuple[float, float], int]:
    """The size in inches of each panel, and the most panels in a row."""
    west, south, east, north = view.bounds
    tallness = float(np.clip(_aspect(view) * (north - south) / (east - west), _FLATTEST, _TALLEST))
    is_stacked = count == 2 and tallness < _STACKED_BELOW
    side = 5.0 if count == 1 or is_stacked else 4.0 if count == 2 else 3.0  # of a square map
    width = side / np.sqrt(max(tallness, 0.5))
    own_bar = 0 if one_colour_bar and count > 1 else _COLOUR_BAR
    size = (width + _BESIDE + own_bar, width * tallness + _ABOVE_AND_BELOW)
    if is_stacked:
        return size, 1
    if count == 4 or tallness < _STACKED_BELOW:
        return size, 2
    return size, 4 if count > 9 else 3


def _dress_plain(ax: Axes, view: View, data: xr.Dataset) -> None:
    west, south, east, north = view.bounds
    ax.set(xlim=(west, east), ylim=(south, north), aspect=_aspect(view))
    ax.set(xlabel=_label(data, "x"), ylabel=_label(data, "y"))
    write_in_full(ax.xaxis)
    write_in_full(ax.yaxis)
    ax.locator_params(nbins=5)
    ax.tick_params(labelsize="small")
    ax.spines[["top", "right"]].set_visible(False)


def _label(data: xr.Dataset, axis: str) -> str:
    if axis in data.coords:
        return axis_label(data[axis])
    domain = Domain.from_dataset(data)
    return with_units(axis, domain.units if domain.crs is None else None)


def _outlined(ax: Axes, view: View, transform: "Transform | Projection") -> Frame:
    if view.window is None:
        return Frame(ax, view, transform, None)
    outline = PathPatch(path_of(view.window), fill=False, edgecolor=INK, linewidth=0.7, zorder=3)
    outline.set(transform=transform, gid="window")
    ax.add_artist(outline)
    return Frame(ax, view, transform, outline)
