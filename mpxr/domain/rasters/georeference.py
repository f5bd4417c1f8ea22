"""Where a raster's cells are on the ground: its x and y axes or its mesh, and its CRS."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from mpxr._errors import InputError
from mpxr.domain.crs import Floats, as_wkt, is_lonlat, is_rotated_pole, load, lonlat_of, transform, wrap
from mpxr.domain.plane import Plane
from mpxr.domain.rasters import axis
from mpxr.domain.rasters.attributes import AxisName, counts_cells, is_longitude, is_marked_as, is_position, is_rotated
from mpxr.domain.rasters.axis import AxisCells
from mpxr.domain.rasters.grid_mapping import crs_of_raster, unit_ratio
from mpxr.domain.rasters.mesh import Mesh
from mpxr.domain.rasters.sources import Raster
from mpxr.domain.units import METRES

_STRAIGHT = 0.01  # of a cell: a mesh whose lines stray less than this has axes after all
_PROBED_LINES = 17

Pair = tuple[xr.DataArray, xr.DataArray]


@dataclass(frozen=True, eq=False)
class Axis:
    """A raster's x or y as it is stored, in the unit of its CRS."""

    dim: Hashable
    centres: np.ndarray
    bounds: Floats | None = None
    is_longitude: bool = False

    def cells(self, role: str, one_turn: bool = True) -> AxisCells:
        """With `one_turn`, longitudes that repeat the first are left out."""
        stored = self.centres.astype(float)
        centres = axis.evened(axis.run_on(stored) if self.is_longitude else stored)
        bounds = self.bounds
        if bounds is not None and self.is_longitude:
            bounds = centres[:, None] + wrap(bounds - centres[:, None], 0)
        if bounds is not None and _say_more(bounds, centres) and axis.bounds_hold(bounds, centres, self.dim, role):
            cells = axis.from_bounds(self.dim, bounds, role)
        else:
            cells = axis.from_centres(self.dim, centres, role)
        return axis.one_turn(cells) if self.is_longitude and one_turn else cells


def _say_more(bounds: Floats, centres: Floats) -> bool:
    """Whether bounds are other than those that the centres imply, which rounding has harmed less."""
    step = axis.even_step(centres)
    return step is None or np.abs(np.abs(bounds - centres[:, None]) / abs(step) - 0.5).max() > _STRAIGHT


@dataclass(frozen=True, eq=False)
class Georeference:
    """With a mesh, x and y count its columns and rows. With no CRS, the raster is in the events' coordinates."""

    x: Axis
    y: Axis
    crs: str | None
    mesh: Mesh | None = None


def georeference(raster: Raster, events: Plane | None = None) -> Georeference:
    """`events` supplies the CRS and the unit for a raster that states none."""
    events = events or Plane()
    axes, positions = _coordinates(raster.array, 1), _coordinates(raster.array, 2)
    if axes is not None:
        crs = _crs_for(raster, axes[0])
        if positions is None or _axes_suffice(axes[0], crs, events):
            return _from_axes(raster, axes, crs, events)
    if positions is None:
        raise InputError(
            f"{raster.role} has dimensions {tuple(raster.array.dims)}, but no x and y among its coordinates. Give it "
            "coordinates named x and y (or lon and lat), or mark them with CF's axis, standard_name or units."
        )
    return _from_positions(raster, positions, events)


def _coordinates(array: xr.DataArray, ndim: int) -> Pair | None:
    """The best x and y among the coordinates that vary along this many dimensions."""
    x, y = (_best_coordinate(array, name, ndim) for name in ("x", "y"))
    if x is None or y is None or len({*x.dims, *y.dims}) != 2:
        return None
    return x, y


def _best_coordinate(array: xr.DataArray, name: AxisName, ndim: int) -> xr.DataArray | None:
    def merit(coordinate: xr.DataArray) -> tuple[bool, bool, bool]:
        return not counts_cells(coordinate), coordinate.name in array.dims, is_marked_as(coordinate, name)

    candidates = []
    for coordinate in array.coords.values():
        if ndim == 2 and coordinate.ndim == 3:  # weather models repeat their positions at every time
            coordinate = coordinate[0]
        if coordinate.ndim == ndim and is_position(coordinate, name):
            candidates.append(coordinate)
    return max(candidates, key=merit, default=None)


def _axes_suffice(x: xr.DataArray, crs: str | None, events: Plane) -> bool:
    """Whether to go by the axes of a raster that also has a position for each cell."""
    if events.crs is None and crs is None:
        return True
    if crs is None or counts_cells(x):
        return False
    # A CRS of plain longitude and latitude describes the positions, and not axes in some other unit.
    return is_longitude(x) or not is_lonlat(crs) or is_rotated_pole(crs)


def _crs_for(raster: Raster, x: xr.DataArray) -> str | None:
    crs = crs_of_raster(raster, x)
    if not is_longitude(x):
        return crs
    if crs is None:
        return as_wkt("EPSG:4326")
    # True longitudes may stand beside the CRS of a projection. A rotated grid's own axes are often just called lon.
    return lonlat_of(crs) if load(crs).is_projected or x.ndim == 2 else crs


def _from_axes(raster: Raster, axes: Pair, crs: str | None, events: Plane) -> Georeference:
    if crs is None and is_rotated(axes[0]) and events.crs and not is_rotated_pole(events.crs):
        raise InputError(
            f"{raster.role} is on a rotated pole, but has no grid mapping to say where that is. "
            "Pass the whole Dataset or the file's path, or state the CRS with rio.write_crs."
        )
    x, y = (
        _axis(raster, coordinate, crs, events, wraps=wraps)
        for coordinate, wraps in zip(axes, (is_lonlat(crs or events.crs), False), strict=True)
    )
    return Georeference(x, y, crs)


def _axis(raster: Raster, coordinate: xr.DataArray, crs: str | None, events: Plane, wraps: bool) -> Axis:
    ratio = _ratio(raster, coordinate, crs, events)
    centres = coordinate.values if ratio == 1 else axis.evened(coordinate.values) * ratio
    bounds = raster.bounds_of(coordinate)
    return Axis(coordinate.dims[0], centres, None if bounds is None else bounds.astype(float) * ratio, wraps)


def _ratio(raster: Raster, coordinate: xr.DataArray, crs: str | None, events: Plane) -> float:
    target = crs or events.crs
    if target is None:
        metres = METRES.get(str(events.units))
    else:
        metres = None if is_lonlat(target) else load(target).axis_info[0].unit_conversion_factor
    return unit_ratio(coordinate, crs, metres, raster.role)


def _from_positions(raster: Raster, positions: Pair, events: Plane) -> Georeference:
    crs = _crs_for(raster, positions[0])
    dims = positions[0].dims
    x, y = (each.transpose(*dims).values.astype(float) * _ratio(raster, each, crs, events) for each in positions)
    if min(x.shape) < 2:
        raise InputError(f"{raster.role} has the shape {x.shape}, so its cells have no size. Give at least 2 by 2.")
    if is_lonlat(crs):
        y = np.where(np.abs(y) <= 90, y, np.nan)  # ocean models put a code where they have no cell
    mesh = Mesh(x, y, crs or events.crs)
    for target in dict.fromkeys([crs, events.crs if crs else None]):
        straightened = _straightened(mesh, dims, target) if target or not crs else None
        if straightened:
            return straightened
    rows, columns = (Axis(dim, np.arange(size, dtype=float)) for dim, size in zip(dims, x.shape, strict=True))
    return Georeference(columns, rows, crs, mesh)


def _straightened(mesh: Mesh, dims: tuple[Hashable, ...], crs: str | None) -> Georeference | None:
    """The axes of a mesh whose rows and columns are straight in this CRS, as when it was made from them."""

    def in_crs(x: Floats, y: Floats) -> tuple[Floats, Floats]:
        return transform(mesh.crs, crs, x, y) if mesh.crs and crs and crs != mesh.crs else (x, y)

    for x, y, (y_dim, x_dim) in [(mesh.x, mesh.y, dims), (mesh.x.T, mesh.y.T, dims[::-1])]:
        along_x, along_y = in_crs(x[0], y[0])[0], in_crs(x[:, 0], y[:, 0])[1]
        rows, columns = (np.linspace(0, size - 1, _PROBED_LINES).astype(int) for size in x.shape)
        probed_x, probed_y = in_crs(x[np.ix_(rows, columns)], y[np.ix_(rows, columns)])
        if _lie_on(probed_x, along_x, columns) and _lie_on(probed_y.T, along_y, rows):
            x_axis = Axis(x_dim, _tidied(along_x), is_longitude=is_lonlat(crs))
            return Georeference(x_axis, Axis(y_dim, _tidied(along_y)), crs)
    return None


def _lie_on(probes: Floats, centres: Floats, probed: np.ndarray) -> bool:
    """Whether each line of probes has the values that the first has."""
    with np.errstate(invalid="ignore"):
        return bool(np.abs(probes - centres[probed]).max() < _STRAIGHT * np.abs(np.diff(centres)).min())


def _tidied(centres: Floats) -> Floats:
    """Evenly spaced, if they nearly are."""
    even = np.linspace(centres[0], centres[-1], len(centres))
    return even if np.abs(centres - even).max() < _STRAIGHT * abs(even[1] - even[0]) else centres
