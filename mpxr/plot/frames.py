"""The frame of a map: its axes and projection, the window's outline, a graticule and a scale bar."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from mpxr._errors import InputError
from mpxr.domain import Domain, shapes
from mpxr.domain.crs import Floats, crs_of, is_lonlat, load, same, transform
from mpxr.domain.rasters import cell_edges
from mpxr.plot.colours import INK
from mpxr.plot.figures import axes_for
from mpxr.plot.labels import axis_label

_MARGIN = 0.02


@dataclass
class Frame:
    """Everything is drawn in `crs`, with `placed` as its transform. Data come in `source`."""

    ax: Any
    source: str | None
    crs: str | None
    placed: Any
    window: shapely.Geometry | None
    """In `crs`."""
    outline: PathPatch | None = None

    def project(self, x: Any, y: Any) -> tuple[Floats, Floats]:
        if self.source is None or self.crs is None or same(self.source, self.crs):
            return np.asarray(x, float), np.asarray(y, float)
        return transform(self.source, self.crs, x, y)

    def project_shape(self, shape: shapely.Geometry) -> shapely.Geometry:
        if not shape.is_empty and not same(self.source, self.crs):
            shape = shapely.segmentize(shape, shapes.size(shape) / 200)
        return shapely.transform(shape, lambda at: np.column_stack(self.project(*at.T)))

    def mesh(self, *arrays: np.ndarray, **style: Any) -> Any:
        # Cartopy's own method looks for cells that cross the map's seam, which only another projection can have.
        draw = Axes.pcolormesh if self.placed is self.ax.transData else type(self.ax).pcolormesh
        return draw(self.ax, *arrays, rasterized=True, **style)


def path_of(shape: shapely.Geometry) -> Path:
    rings = [ring for part in shapes.polygons(shapely.orient_polygons(shape)) for ring in shapes.rings(part)]
    return Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))


def frames_for(
    data: xr.Dataset, ax: Any, count: int = 1, *, coastlines: Any = False, shared_key: bool = False
) -> list[Frame]:
    """Maps of the window, or of the part of it that a grid covers. With a CRS, new axes are Cartopy's."""
    domain = Domain.from_dataset(data) if "domain" in data.variables else None
    source = crs_of(data)
    on_globe = _is_on_globe(source) and (ax is None or hasattr(np.ravel(np.asarray(ax, object))[0], "projection"))
    if coastlines and not on_globe:
        raise InputError("Coastlines need a map on the globe: events with a crs=, and Cartopy axes if you give ax=.")
    crs = source
    if on_globe:
        from mpxr.plot import globe

        crs = globe.map_crs(source, domain, data)
    plan = Frame(None, source, crs, None, _window_in(domain, crs))
    west, south, east, north = _view(plan, data)
    if on_globe:  # a strip for the scale bar, so that it hides nothing
        south -= (0.05 if count < 3 else 0.08) * max(north - south, 0.8 * (east - west))
    bounds = west, south, east, north
    subplot = {"projection": globe.projection(crs, bounds)} if on_globe else {}
    aspect = 1 / np.cos(np.radians((south + north) / 2)) if is_lonlat(crs) else 1.0
    tall = float(np.clip(aspect * (north - south) / (east - west), 0.3, 1.6))
    width = (5.0 if count == 1 else 4.0 if count == 2 else 3.0) / max(tall, 0.75) ** 0.5
    size = (width + (0.7 if shared_key and count > 1 else 1.6), width * tall + 0.8)
    columns = 1 if count == 2 and tall < 0.55 else 2 if count == 4 else 4 if count > 9 else 3
    frames = []
    for each in axes_for(ax, count, size, columns, **subplot):
        if on_globe:
            placed = globe.dress(each, subplot["projection"], bounds, coastlines)
        else:
            placed = each.transData
            each.set(xlim=(west, east), ylim=(south, north), aspect=aspect)
            each.set(**{f"{axis}label": _label(data, axis, domain) for axis in "xy"})
            each.ticklabel_format(useOffset=False, style="plain")
            each.locator_params(nbins=5)
            each.tick_params(labelsize="small")
            each.spines[["top", "right"]].set_visible(False)
        outline = None
        if plan.window is not None:
            outline = PathPatch(path_of(plan.window), fill=False, edgecolor=INK, linewidth=0.7, zorder=3)
            outline.set(transform=placed, gid="window")
            each.add_artist(outline)
        frames.append(Frame(each, source, crs, placed, plan.window, outline))
    return frames


def _is_on_globe(crs: str | None) -> bool:
    return crs is not None and load(crs).geodetic_crs is not None


def _label(data: xr.Dataset, axis: str, domain: Domain | None) -> str:
    if axis in data.coords:
        return axis_label(data[axis])
    units = domain.units if domain and domain.crs is None else None
    return axis_label(xr.DataArray(0, name=axis, attrs={"units": units}))


def _window_in(domain: Domain | None, crs: str | None) -> shapely.Geometry | None:
    if domain is None or domain.space is None:
        return None
    if domain.space.plane.crs is None or same(crs, domain.space.plane.crs):
        return domain.user_window
    dense = shapely.segmentize(domain.window, shapes.size(domain.window) / 200)
    window = shapely.transform(dense, lambda at: np.column_stack(domain.from_plane(at[:, 0], at[:, 1], crs)))
    if is_lonlat(crs):  # longitudes must run on past 180, as those of the grid do
        west = domain.space.bounds(crs)[0] - 1e-6
        window = shapely.transform(window, lambda at: np.column_stack([(at[:, 0] - west) % 360 + west, at[:, 1]]))
    return window


def _view(plan: Frame, data: xr.Dataset) -> tuple[float, float, float, float]:
    boxes = [] if plan.window is None else [plan.window.bounds]
    if "x" in data.coords and "y" in data.coords and (not boxes or {"x", "y"} <= set(data.dims)):
        x, y = data["x"].values, data["y"].values
        if "x" in data.dims and "y" in data.dims:
            x, y = np.meshgrid(*(np.linspace(cell_edges(at).min(), cell_edges(at).max(), 65) for at in (x, y)))
        x, y = (at[np.isfinite(at)] for at in plan.project(x, y.clip(-90, 90) if is_lonlat(plan.source) else y))
        boxes.append((x.min(), y.min(), x.max(), y.max()))
    if not boxes:
        raise InputError("This Dataset has no x and y, and no window, so there is nothing to map. Use .mpp.plot().")
    low, high = np.max(boxes, axis=0)[:2], np.min(boxes, axis=0)[2:]
    if (low >= high).any():  # a grid that misses the window: show both
        low, high = np.min(boxes, axis=0)[:2], np.max(boxes, axis=0)[2:]
    margin = _MARGIN * (high - low).max() or 1.0
    return (*(low - margin).tolist(), *(high + margin).tolist())  # type: ignore[return-value]


def axes_of(frames: list[Frame]) -> list[Axes]:
    return [frame.ax for frame in frames]
