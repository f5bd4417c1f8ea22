"""What Cartopy adds to a map with a CRS: a projection, a graticule, a scale bar and coastlines."""

from dataclasses import replace

import cartopy.crs as ccrs
import numpy as np
from cartopy.mpl.geoaxes import GeoAxes
from cartopy.mpl.ticker import LatitudeFormatter, LongitudeFormatter
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from mpxr.domain import shapes
from mpxr.domain.crs import load, lonlat_of, transform
from mpxr.domain.space import Bounds
from mpxr.plot.coasts import Extent, add_coastlines
from mpxr.plot.colours import GREY, INK
from mpxr.plot.options import Coastlines
from mpxr.plot.views import View

_KM_IN_A_DEGREE = 111.2
_WIDEST_WITH_ONE_SCALE = 12_000e3  # metres
_PROBES = 33  # along each side of the map
_ALL_ROUND = 300  # degrees of longitude
_WHOLE_GLOBE = Extent(-180, -90, 180, 90, 360 * _KM_IN_A_DEGREE)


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

    def __reduce__(self) -> tuple:
        return type(self), self._arguments


def projection_of(view: View) -> ccrs.Projection:
    assert view.crs is not None
    return _Local(view.crs, view.bounds) if view.world_centre is None else ccrs.EqualEarth(view.world_centre)


def _has_one_scale(view: View) -> bool:
    """Whether a scale bar would be about right all over the map."""
    assert view.crs is not None
    west, _, east, _ = view.bounds
    metres = (east - west) * load(view.crs).axis_info[0].unit_conversion_factor
    return view.world_centre is None and metres <= _WIDEST_WITH_ONE_SCALE


def with_room_for_scale_bar(view: View, panels: int) -> View:
    """With a strip along the bottom, so that the bar hides nothing."""
    if not _has_one_scale(view):
        return view
    west, south, east, north = view.bounds
    share = 0.05 if panels < 3 else 0.08  # small panels have the same size of text
    return replace(view, bounds=(west, south - share * max(north - south, 0.8 * (east - west)), east, north))


def dress(ax: GeoAxes, view: View, projection: ccrs.Projection, coastlines: Coastlines) -> None:
    """Show a view on Cartopy axes, which may have another projection than the view's own."""
    _set_limits(ax, view, projection)
    extent = _extent_of(ax)
    _add_graticule(ax, extent)
    ax.spines["geo"].set(linewidth=0.5, edgecolor=GREY)
    if _has_one_scale(view):
        _add_scale_bar(ax)
    if coastlines is not False:
        add_coastlines(ax, extent, however_coarse=bool(coastlines))


def _set_limits(ax: GeoAxes, view: View, projection: ccrs.Projection) -> None:
    west, south, east, north = view.bounds
    if ax.projection is projection:
        ax.set_xlim(*np.clip([west, east], *projection.x_limits))
        ax.set_ylim(*np.clip([south, north], *projection.y_limits))
    elif _has_one_scale(view):
        ax.set_extent((west, east, south, north), projection)
    else:
        ax.set_global()


def _extent_of(ax: GeoAxes) -> Extent:
    x, y = np.meshgrid(*(np.linspace(low, high, _PROBES) for low, high in (ax.get_xlim(), ax.get_ylim())))
    lon, lat, _ = ccrs.Geodetic().transform_points(ax.projection, x.ravel(), y.ravel()).T
    if not np.isfinite(lon).all():  # the map reaches the rim of the globe
        return _WHOLE_GLOBE
    west, east = shapes.shortest_arc(lon, lon)
    south, north = lat.min(), lat.max()
    widest_parallel = np.cos(np.radians(np.clip(0, south, north)))
    kilometres = _KM_IN_A_DEGREE * max((east - west) * widest_parallel, north - south)
    if east - west > _ALL_ROUND and south > 0:  # round a pole, which the probes may have missed
        return Extent(-180, south, 180, 90, kilometres)
    if east - west > _ALL_ROUND:
        return Extent(-180, -90, 180, north if north < 0 else 90, kilometres)
    return Extent(west, south, east, north, kilometres)


def _round_degrees(low: float, high: float, count: int) -> np.ndarray:
    steps = [1, 1.5, 2, 3, 6, 10] if high - low > 50 else [1, 2, 5, 10]
    return np.round(MaxNLocator(count, steps=steps).tick_values(low, high), 8)


def _add_graticule(ax: GeoAxes, extent: Extent) -> None:
    if extent.east - extent.west > _ALL_ROUND:
        meridians = np.arange(-180.0, 180, 60)
    else:
        meridians = _round_degrees(extent.west, extent.east, 4 if extent.east - extent.west < 30 else 6)
    parallels = _round_degrees(extent.south, extent.north, 6)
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
        linewidth=0.3,
        alpha=0.45,
        zorder=2.5,
    )


def _metres_across(ax: GeoAxes) -> float:
    """The map's width, at the scale that holds from east to west in its middle."""
    west, east = ax.get_xlim()
    share = 0.01
    x = (west + east) / 2 + np.array([-0.5, 0.5]) * share * (east - west)
    y = np.full(2, np.mean(ax.get_ylim()))
    lon, lat, _ = ax.projection.as_geodetic().transform_points(ax.projection, x, y).T
    return ax.projection.get_geod().line_length(lon, lat) / share


def _add_scale_bar(ax: GeoAxes) -> None:
    """The longest round length that takes at most a quarter of the map's width."""
    across = _metres_across(ax)
    if not np.isfinite(across):
        return
    power = 10 ** np.floor(np.log10(across / 4))
    metres = max(step * power for step in (1, 2, 5) if step * power <= across / 4)
    bar = AnchoredSizeBar(
        ax.transData,
        metres / across * np.ptp(ax.get_xlim()),
        f"{metres / 1000:,g} km" if metres >= 1000 else f"{metres:g} m",
        "lower left",
        pad=0.15,
        borderpad=0.4,
        sep=1.5,
        size_vertical=0.004 * np.ptp(ax.get_ylim()),
        color=INK,
        fontproperties={"size": "x-small"},
    )
    bar.patch.set(alpha=0.85, linewidth=0)
    bar.set_gid("scale bar")
    ax.add_artist(bar)
