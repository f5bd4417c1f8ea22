"""Maps of a result: on a grid, at scattered points or by region."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import shapely
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.patches import Patch, PathPatch
from scipy import ndimage

from mpxr._errors import InputError
from mpxr.domain import Domain
from mpxr.domain.crs import is_lonlat
from mpxr.domain.rasters import cell_edges
from mpxr.plot import colours
from mpxr.plot.estimates import Estimate, is_continuous
from mpxr.plot.figures import add_legend, set_title
from mpxr.plot.frames import Frame, axes_of, frames_for, path_of
from mpxr.plot.labels import place_text, selection_text

MOST_CELLS, MOST_PANEL_CELLS = 800, 400  # along a side
MOST_PANELS = 12


def place_dims(estimate: Estimate) -> list[Hashable]:
    """The dimensions that a map spreads out: none if the result cannot be mapped."""
    data = estimate.data
    if "geometry" in data.coords:
        return list(data["geometry"].dims)
    if "x" in data.coords and "y" in data.coords and data["x"].ndim and data["y"].ndim:
        return list(dict.fromkeys([*data["y"].dims, *data["x"].dims]))
    return []


def draw_maps(
    estimate: Estimate,
    ax: Any,
    *,
    mean: bool = True,
    uncertainty: bool = False,
    events: xr.Dataset | None = None,
    coastlines: Any = False,
    **colouring: Any,
) -> list[Axes]:
    """The mean, its uncertainty, or both side by side. `colouring` is for the first."""
    dims = _need_places(estimate)
    if others := [dim for dim in estimate.dims if dim not in dims]:
        raise InputError(
            f"A single map cannot show the dimension {others[0]!r}. Use .mpp.plot.panels(), or select one with isel."
        )
    if uncertainty and not estimate.has_interval:
        raise InputError(f"{estimate.name!r} comes with no interval. Query it again without interval=None.")
    frames = frames_for(estimate.data, ax, mean + uncertainty, coastlines=coastlines)
    estimate = estimate.computed(_most(estimate, MOST_CELLS))
    if mean:
        _draw_layers(frames[:1], [estimate.mean], estimate.units, **_look(estimate) | colouring)
        set_title(frames[0].ax, ": ".join(filter(None, [estimate.title, selection_text(estimate.data)])))
        if estimate.extrapolated is not None:
            _hatch(frames[0], estimate.extrapolated)
    if uncertainty:
        lower, upper = estimate.bounds
        width, label = upper - lower, f"width of the {estimate.interval_name}"
        if relative := estimate.is_rate or estimate.is_ratio:
            # Rare small components speckle the sd and, where events are sparse, the mean. They leave quantiles alone.
            width = 100 * width / (upper + lower).where(upper > 0)
            label = f"{estimate.interval_name}, as ± % of its midpoint"
        elif estimate.units:
            label += f" ({estimate.units})"
        _draw_layers(frames[-1:], [width], label, **{"cmap": colours.UNCERTAINTY} | ({} if mean else colouring))
        set_title(frames[-1].ax, "Relative uncertainty" if relative else "Uncertainty")
    if events is not None:
        _overlay(frames[-1], events, "#ff9a3c" if uncertainty else "white")
    return axes_of(frames)


def draw_panels(
    estimate: Estimate, ax: Any, *, events: xr.Dataset | None = None, coastlines: Any = False, **colouring: Any
) -> list[Axes]:
    """A map for each time, category or value, on one colour scale. Of many times or values, some evenly spaced."""
    dims = _need_places(estimate)
    others = [dim for dim in estimate.dims if dim not in dims]
    for dim in others:
        if estimate.data.sizes[dim] > MOST_PANELS and is_continuous(estimate.data, dim):
            estimate = estimate.isel({dim: np.linspace(0, estimate.data.sizes[dim] - 1, 6).round().astype(int)})
    shape = [estimate.data.sizes[dim] for dim in others]
    if np.prod(shape) > MOST_PANELS:
        raise InputError(
            f"{' by '.join(map(repr, others))} would make {np.prod(shape)} panels, and the limit is {MOST_PANELS}. "
            "Select some with sel or isel."
        )
    frames = frames_for(estimate.data, ax, int(np.prod(shape)), coastlines=coastlines, shared_key=True)
    estimate = estimate.computed(_most(estimate, MOST_PANEL_CELLS))
    layers = [estimate.mean.isel(dict(zip(others, index, strict=True))) for index in np.ndindex(*shape)]
    _draw_layers(frames, layers, estimate.label, **_look(estimate) | colouring)
    for frame, layer in zip(frames, layers, strict=True):
        set_title(frame.ax, place_text(layer, others) or estimate.title)
        if ax is None and not hasattr(frame.ax, "projection"):
            frame.ax.label_outer()
        if events is not None:
            _overlay(frame, events)
    return axes_of(frames)


def draw_nested(
    result: xr.Dataset, ax: Any, *, events: xr.Dataset | None = None, coastlines: Any = False
) -> list[Axes]:
    """Highest-density regions, one inside another."""
    (frame,) = frames_for(result, ax, coastlines=coastlines)
    regions = shapely.from_wkt(np.ravel(result["geometry"].values).astype(object))
    order, entries = np.argsort(-shapely.area(regions)), {}
    for index, colour in zip(order, colours.ordered(len(order))[::-1], strict=True):
        patch = PathPatch(
            path_of(frame.project_shape(regions[index])), color=colour, linewidth=0, transform=frame.placed
        )
        entries[f"{np.ravel(result['level'].values)[index] * 100:g}%"] = frame.ax.add_artist(patch)
    add_legend(frame.ax, entries, beside=True, title="share of events")
    set_title(frame.ax, "Highest-density region" + "s" * (len(order) > 1))
    if events is not None:
        _overlay(frame, events)
    return [frame.ax]


def _need_places(estimate: Estimate) -> list[Hashable]:
    if not (dims := place_dims(estimate)):
        raise InputError(
            f"{estimate.name!r} lies along {estimate.dims}, not over x and y, so it makes no map. Use .mpp.plot()."
        )
    return dims


def _most(estimate: Estimate, side: int) -> dict[Hashable, int]:
    dims = place_dims(estimate)
    return dict.fromkeys(dims, side) if len(dims) == 2 else {}


def _look(estimate: Estimate) -> dict[str, Any]:
    if estimate.is_rate:
        return {"cmap": colours.RATES, "from_zero": True}
    return {"cmap": colours.SIGNED, "about_one": True} if estimate.is_ratio else {"cmap": colours.VALUES}


def _draw_layers(frames: list[Frame], layers: list[xr.DataArray], label: str, *, cmap: Any, **scale: Any) -> None:
    values = np.array([layer.values for layer in layers], float)
    norm = colours.scale_for(values, **scale)
    artists = [draw_layer(frame, layer, cmap=cmap, norm=norm) for frame, layer in zip(frames, layers, strict=True)]
    colours.add_colourbar(artists[0], axes_of(frames), values, label)


def draw_layer(frame: Frame, layer: xr.DataArray, **style: Any) -> Any:
    style["transform"], layer = frame.placed, layer.copy(data=colours.visible(layer.values, style["norm"]))
    if "geometry" in layer.coords:
        regions = shapely.from_wkt(layer["geometry"].values.astype(object))
        patches = [PathPatch(path_of(frame.project_shape(region))) for region in regions]
        artist = PatchCollection(patches, edgecolor="white", linewidth=0.4, **style)
        artist.set_array(layer.values)
        frame.ax.add_collection(artist, autolim=False)
    elif set(layer.dims) == {"x", "y"}:
        layer = layer.sortby(["y", "x"]).transpose("y", "x")
        x, y = cell_edges(layer["x"].values), cell_edges(layer["y"].values)
        corners = frame.project(*np.meshgrid(x, y.clip(-90, 90) if is_lonlat(frame.source) else y))
        values = _reaching_the_edge(frame, layer)
        if not (
            seen := np.isfinite(corners[0]) & np.isfinite(corners[1])
        ).all():  # corners beyond the projection's horizon
            values = np.where(seen[1:, 1:] & seen[:-1, 1:] & seen[1:, :-1] & seen[:-1, :-1], values, np.nan)
            corners = np.where(seen, corners[0], 0), np.where(seen, corners[1], 0)
        artist = frame.mesh(*corners, values, **style)
    else:
        x, y = frame.project(*(layer[axis].broadcast_like(layer).values.ravel() for axis in "xy"))
        return frame.ax.scatter(x, y, dot_area(x.size) * 2, layer.values.ravel(), linewidths=0, zorder=3.5, **style)
    if frame.outline is not None:
        artist.set(clip_path=frame.outline, clip_box=frame.ax.bbox)
    return artist


def _reaching_the_edge(frame: Frame, layer: xr.DataArray) -> np.ndarray:
    """Cells that the outline cuts are NaN if their centre is outside. Their inner part takes a neighbour's colour."""
    values = layer.values.astype(float)
    missing = np.isnan(values)
    if frame.window is None or missing.all() or not missing.any():
        return values
    distance, nearest = ndimage.distance_transform_edt(missing, return_indices=True)
    rows, columns = np.nonzero(missing & (distance < 1.5))
    outside = ~shapely.intersects_xy(frame.window, *frame.project(layer["x"].values[columns], layer["y"].values[rows]))
    rows, columns = rows[outside], columns[outside]
    values[rows, columns] = values[tuple(nearest[:, rows, columns])]
    return values


def _hatch(frame: Frame, extrapolated: xr.Dataset) -> None:
    flags = Estimate.of(extrapolated)
    if set(flags.dims) != {"x", "y"}:
        return
    layer = flags.computed(dict.fromkeys("xy", MOST_PANEL_CELLS)).mean.transpose("y", "x")
    if (layer > 0).any():
        centres = frame.project(*np.meshgrid(layer["x"].values, layer["y"].values))
        marks = frame.ax.contourf(
            *centres, layer.values, [0.5, 2], colors="none", hatches=["//"], transform=frame.placed
        )
        marks.set(edgecolor=colours.GREY, linewidth=0, gid="extrapolated")
        swatch = Patch(fill=False, hatch="///", edgecolor=colours.GREY)
        frame.ax.legend([swatch], ["no effort: extrapolated"], fontsize="x-small", loc="upper right", framealpha=0.9)


def dot_area(count: int) -> float:
    """In points², smaller as there are more."""
    return float(np.clip(300 / max(count, 1) ** 0.5, 0.3, 24))


def _overlay(frame: Frame, events: xr.Dataset, colour: str = "white") -> None:
    if "x" not in events.coords:
        raise InputError("These events have no x and y, so they cannot go on a map. Leave out events=.")
    x, y, domain = events["x"].values, events["y"].values, Domain.from_dataset(events)
    if domain.crs is not None and frame.crs is not None:
        x, y = domain.from_plane(*domain.to_plane(x, y), frame.crs)
    style = {"facecolors": colour, "edgecolors": colours.INK, "linewidths": 0.2, "rasterized": x.size > 5000}
    frame.ax.scatter(x, y, dot_area(x.size) / 3, transform=frame.placed, zorder=3.5, gid="events", **style)
