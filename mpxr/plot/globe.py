"""What Cartopy adds to a map with a CRS: a projection, a graticule, a scale bar and coastlines."""

from typing import Any

import cartopy.crs as ccrs
import numpy as np
import pyproj
import xarray as xr
from cartopy.mpl.ticker import LatitudeFormatter, LongitudeFormatter
from matplotlib import ticker
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar
from pyproj.crs.coordinate_operation import LambertAzimuthalEqualAreaConversion

from mpxr.domain import Domain, shapes
from mpxr.domain.crs import is_lonlat, load, lonlat_of, transform
from mpxr.plot.coasts import add_coastlines
from mpxr.plot.colours import GREY, INK

Bounds = tuple[float, float, float, float]


def map_crs(source: str | None, domain: Domain | None, data: xr.Dataset) -> str:
    """Projected data stay as they are. Lon/lat goes to a projection centred on it, which has no seam nearby."""
    assert source is not None
    if not is_lonlat(source):
        return source
    plane = domain.space.plane if domain and domain.space else None
    if plane and (own := plane.projection or plane.crs):
        return own
    centre = (float(data[axis].min() + data[axis].max()) / 2 for axis in "yx")
    return pyproj.crs.ProjectedCRS(LambertAzimuthalEqualAreaConversion(*centre), geodetic_crs=load(source)).to_wkt()


class _Local(ccrs.Projection):
    """Any projected CRS. Cartopy needs its limits, which it cannot know for most, so they are set around the map."""

    def __init__(self, crs: str, bounds: Bounds) -> None:
        super().__init__(crs)
        self._arguments = crs, bounds
        west, south, east, north = bounds
        size = max(east - west, north - south)
        corners = np.meshgrid([west - size, east + size], [south - size, north + size])
        room = size if np.isfinite(transform(crs, lonlat_of(crs), *corners)).all() else 0
        self.bounds = (west - room, east + room, south - room, north + room)
        self.threshold = size / 2000

    def __reduce__(self) -> Any:
        return type(self), self._arguments


def projection(crs: str | None, bounds: Bounds) -> ccrs.Projection:
    assert crs is not None
    return _Local(crs, bounds)


def dress(ax: Any, own: Any, bounds: Bounds, coastlines: Any) -> Any:
    """Frame `bounds` of the projection `own` on Cartopy axes of any projection. Returns the transform to draw with."""
    west, south, east, north = bounds
    x, y = np.meshgrid(np.linspace(west, east, 33), np.linspace(south, north, 33))
    lon, lat = transform(own.to_wkt(), lonlat_of(own.to_wkt()), x, y)
    seen = np.isfinite(lon) & np.isfinite(lat)
    lon, lat = lon[seen], lat[seen]
    if ax.projection is own:
        ax.set(xlim=(west, east), ylim=(south, north))
    else:
        ax.set_extent((west, east, south, north), own)
    _add_graticule(ax, shapes.shortest_arc(lon, lon), (lat.min(), lat.max()))
    _add_scale_bar(ax)
    ax.spines["geo"].set(linewidth=0.5, edgecolor=GREY)
    if coastlines:
        add_coastlines(ax, coastlines, float(np.ptp(lat)))
    return ax.transData if ax.projection is own else own


def _add_graticule(ax: Any, longitudes: tuple[float, float], latitudes: tuple[float, float]) -> None:
    def lines(low: float, high: float, count: int) -> np.ndarray:
        steps = [1, 1.5, 3, 6, 10] if high - low > 50 else [1, 2, 5, 10]
        return np.round(ticker.MaxNLocator(count, steps=steps).tick_values(low, high), 8)

    meridians = np.arange(-180, 180, 60) if np.ptp(longitudes) > 300 else lines(*longitudes, 4)
    parallels = lines(*latitudes, 6)
    ax.gridlines(
        xlocs=np.unique(np.round((meridians + 180) % 360 - 180, 8)),
        ylocs=parallels[np.abs(parallels) < 90],
        draw_labels={"bottom": "x", "left": "y"},
        x_inline=False,
        y_inline=False,
        rotate_labels=False,
        xformatter=LongitudeFormatter(number_format=".8g"),
        yformatter=LatitudeFormatter(number_format=".8g"),
        xlabel_style={"size": "small"},
        ylabel_style={"size": "small"},
        color=GREY,
        linewidth=0.4,
        alpha=0.6,
        zorder=2.5,
    )


def _add_scale_bar(ax: Any) -> None:
    """A round length that is true on the ground, east to west, in the middle of the map."""
    (west, east), north = ax.get_xlim(), np.mean(ax.get_ylim())
    x = (west + east) / 2 + np.array([-0.005, 0.005]) * (east - west)
    lon, lat, _ = ax.projection.as_geodetic().transform_points(ax.projection, x, np.full(2, north)).T
    across = 100 * ax.projection.get_geod().line_length(lon, lat)
    if not np.isfinite(across):
        return
    power = 10 ** np.floor(np.log10(across / 4))
    metres = max(step * power for step in (1, 2, 5) if step * power <= across / 4)
    label = f"{metres / 1000:,g} km" if metres >= 1000 else f"{metres:g} m"
    thickness = 0.004 * float(np.ptp(ax.get_ylim()))
    style = {"size_vertical": thickness, "color": INK, "fontproperties": {"size": "x-small"}}
    length = metres / across * (east - west)
    bar = AnchoredSizeBar(ax.transData, length, label, "lower left", pad=0.15, borderpad=0.4, sep=1.5, **style)
    bar.patch.set(alpha=0.85, linewidth=0)
    bar.set_gid("scale bar")
    ax.add_artist(bar)
