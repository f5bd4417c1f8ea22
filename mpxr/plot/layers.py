"""What is drawn in a map's frame: values on a grid, at points or by region; hatching; and events."""

import numpy as np
import shapely
import xarray as xr
from matplotlib.collections import Collection, LineCollection, PatchCollection
from matplotlib.colors import Colormap, Normalize
from matplotlib.patches import Patch, PathPatch

from mpxr._errors import InputError
from mpxr.domain import Domain
from mpxr.domain.crs import crs_of, same, transform
from mpxr.events.counts import are_counts, polygons_of
from mpxr.plot.colours import GREY, INK
from mpxr.plot.figures import RASTERISED_FROM
from mpxr.plot.frames import Frame, path_of
from mpxr.plot.meshes import Mesh, draw_mesh
from mpxr.plot.requests import SAMPLES
from mpxr.plot.scales import paintable
from mpxr.plot.surveys import draw_samples

ABOVE_OUTLINE = 3.5  # a zorder
_LUMA = (0.3, 0.59, 0.11)  # how light red, green and blue look


def dot_area(count: int) -> float:
    """In points², smaller as there are more."""
    return float(np.clip(300 / np.sqrt(max(count, 1)), 0.3, 24))


def draw_layer(frame: Frame, layer: xr.DataArray, cmap: str | Colormap, norm: Normalize) -> Collection:
    """One value for each place. Cells and regions stop at the window's outline."""
    layer = layer.copy(data=paintable(layer.values, norm))
    artist: Collection
    if "geometry" in layer.coords:
        artist = _draw_regions(frame, layer, cmap, norm)
    elif set(layer.dims) == {"x", "y"}:
        artist = draw_mesh(frame, layer, cmap, norm)
    else:
        return _draw_points(frame, layer, cmap, norm)
    if frame.outline is not None:
        artist.set(clip_path=frame.outline, clip_box=frame.ax.bbox)
        if _is_mostly_dark(artist):
            _make_coastlines_pale(frame, beneath=artist)
    return artist


def _is_mostly_dark(artist: Collection) -> bool:
    values: np.ndarray = np.ma.masked_invalid(np.ma.asarray(artist.get_array())).compressed()
    if not values.size:
        return False
    red, green, blue, _ = artist.to_rgba(np.median(values, keepdims=True))[0]
    return bool(np.dot(_LUMA, [red, green, blue]) < 0.5)


def _make_coastlines_pale(frame: Frame, beneath: Collection) -> None:
    """Inside the window. The dark lines go under the colours, and still show on the paper round them."""
    for dark in list(frame.ax.collections):
        if isinstance(dark, LineCollection) and dark.get_gid() in ("coastlines", "borders"):
            pale = LineCollection(dark.get_segments(), color="white", alpha=0.7, linewidth=dark.get_linewidth())
            frame.ax.add_collection(pale, autolim=False)
            pale.set(zorder=dark.get_zorder(), clip_path=frame.outline, clip_box=frame.ax.bbox)
            dark.set_zorder(beneath.get_zorder() - 1)


def region_patches(frame: Frame, geometry: xr.DataArray) -> list[PathPatch]:
    """From a result's regions, which it holds as WKT."""
    regions = shapely.from_wkt(np.ravel(geometry.values).astype(object))
    return [PathPatch(path_of(frame.view.project_shape(region))) for region in regions]


def _draw_regions(frame: Frame, layer: xr.DataArray, cmap: str | Colormap, norm: Normalize) -> Collection:
    artist = PatchCollection(region_patches(frame, layer["geometry"]), cmap=cmap, norm=norm, transform=frame.transform)
    artist.set(array=layer.values, edgecolor="white", linewidth=0.4)
    frame.ax.add_collection(artist, autolim=False)
    return artist


def _draw_points(frame: Frame, layer: xr.DataArray, cmap: str | Colormap, norm: Normalize) -> Collection:
    x, y = frame.view.project(*(layer[axis].broadcast_like(layer).values.ravel() for axis in "xy"))
    dots = frame.ax.scatter(
        x, y, 2 * dot_area(x.size), layer.values.ravel(), cmap=cmap, norm=norm, transform=frame.transform
    )
    dots.set(linewidth=0, zorder=ABOVE_OUTLINE)
    return dots


def draw_hatching(frame: Frame, extrapolated: xr.DataArray) -> None:
    """Over the cells of a grid that are mostly without survey effort."""
    if not (extrapolated > 0).any():
        return
    mesh = Mesh.of(extrapolated, frame.view)
    hatching = frame.ax.contourf(
        *mesh.centres(), mesh.values, [0.5, 2], colors="none", hatches=["//"], transform=frame.transform
    )
    hatching.set(edgecolor=GREY, linewidth=0, gid="extrapolated")
    swatch = Patch(fill=False, hatch="///", edgecolor=GREY)
    frame.ax.legend([swatch], ["extrapolated"], fontsize="x-small", loc="upper right", framealpha=0.9)


def draw_survey_of(frame: Frame, events: xr.Dataset) -> bool:
    """Any shapes that the events bring. Returns whether those are all that is known of the events' places."""
    shapes = polygons_of(events)[0] if are_counts(events) else events.attrs.get(SAMPLES)
    if shapes is not None:
        draw_samples(frame, shapes, Domain.from_dataset(events))
    return are_counts(events)


def draw_event_dots(frame: Frame, events: xr.Dataset, colour: str = "white") -> None:
    if "x" not in events.coords:
        raise InputError("These events have no x and y, so they cannot go on a map. Leave out events=.")
    if draw_survey_of(frame, events):
        return
    x, y = events["x"].values, events["y"].values
    own_crs, map_crs = crs_of(events), frame.view.source
    if own_crs is not None and map_crs is not None and not same(own_crs, map_crs):
        x, y = transform(own_crs, map_crs, x, y)
    dots = frame.ax.scatter(*frame.view.project(x, y), dot_area(x.size) / 3, transform=frame.transform, gid="events")
    dots.set(facecolor=colour, edgecolor=INK, linewidth=0.2, zorder=ABOVE_OUTLINE, rasterized=x.size > RASTERISED_FROM)
