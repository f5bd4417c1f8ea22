"""Cell-centred grids over a window, and regular times over a period."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mpxr._errors import InputError
from mpxr.domain.clock import Clock
from mpxr.domain.crs import Floats, axis_attrs, is_lonlat
from mpxr.domain.rasters import cell_edges, open_raster, raster_axes
from mpxr.domain.space import Space

DEFAULT_CELLS = 256
MAX_SIDE = 10_000_000


class Grid(NamedTuple):
    """Cell centres, and the cell's (dy, dx) where it is known apart from them."""

    x: Floats
    y: Floats
    cell: tuple[float, float] | None = None


def by_resolution(space: Space, crs: str | None, resolution: Any) -> Grid:
    """Cells of a given size from the lower left corner of the window's bounding box, enough to cover it."""
    dy, dx = _pair(resolution, "resolution", "a positive cell size, or (dy, dx)")
    west, south, east, north = space.bounds(crs)
    ny, nx = np.maximum(np.ceil(np.array([(north - south) / dy, (east - west) / dx]) - 1e-6), 1)
    units = axis_attrs("x", crs, space.plane.units).get("units", "units").removesuffix("_east")
    extent = f"It is in the grid's own units, in which the window is {east - west:.6g} by {north - south:.6g} {units}"
    if max(nx, ny) > MAX_SIDE:
        raise InputError(
            f"resolution={resolution!r} gives {max(nx, ny):.3g} cells on a side, past the limit of {MAX_SIDE:,}. "
            f"{extent}. Give a larger cell."
        )
    if dx > 2 * (east - west) or dy > 2 * (north - south):
        raise InputError(f"resolution={resolution!r} puts no cell centre in the window. {extent}. Give a smaller cell.")
    return Grid(west + (np.arange(nx) + 0.5) * dx, south + (np.arange(ny) + 0.5) * dy, (dy, dx))


def by_shape(space: Space, crs: str | None, shape: Any) -> Grid:
    """Cells that tile the window's bounding box exactly. With no shape they are about square on the ground."""
    west, south, east, north = space.bounds(crs)
    if shape is None:
        narrowing = np.cos(np.radians((south + north) / 2)) if is_lonlat(crs) else 1
        sides = np.array([north - south, (east - west) * narrowing])
        shape = np.maximum(np.round(DEFAULT_CELLS * sides / sides.max()), 2)
    wanted = f"(ny, nx), in whole numbers from 1 to {MAX_SIDE:,}"
    ny, nx = _pair(shape, "shape", wanted)
    if ny % 1 or nx % 1 or max(ny, nx) > MAX_SIDE:
        raise InputError(f"shape={shape!r} is not the shape of a grid. Give {wanted}.")
    dy, dx = (north - south) / ny, (east - west) / nx
    return Grid(west + (np.arange(nx) + 0.5) * dx, south + (np.arange(ny) + 0.5) * dy, (dy, dx))


def by_raster(like: Any) -> tuple[Grid, str | None]:
    """A raster's own cell centres, in its own order, and its CRS."""
    if isinstance(like, str | Path):
        with open_raster(like) as raster:
            return by_raster(raster)
    if not isinstance(like, xr.DataArray | xr.Dataset):
        raise InputError(f"like= is a {type(like).__name__}, not a raster. Give a DataArray, a Dataset or a file.")
    x, y, crs = raster_axes(like, "like=")
    return Grid(like[x].values, like[y].values), crs


def edges_of(grid: Grid, crs: str | None) -> dict[str, Floats] | None:
    """Along y and x. None if the centres do not tell them: a raster's single row, or rows that are out of order."""
    if grid.cell is not None:
        steps = zip("yx", (grid.y, grid.x), grid.cell, strict=True)
        return {axis: centres[0] + (np.arange(len(centres) + 1) - 0.5) * step for axis, centres, step in steps}
    if np.ndim(grid.x) != 1 or min(len(grid.x), len(grid.y)) < 2:
        return None
    x = np.asarray(grid.x, float)
    centres = {"y": np.asarray(grid.y, float), "x": np.unwrap(x, period=360) if is_lonlat(crs) else x}
    are_in_order = all(abs(np.sign(np.diff(each)).sum()) == len(each) - 1 for each in centres.values())
    return {axis: cell_edges(each) for axis, each in centres.items()} if are_in_order else None


def _pair(value: Any, argument: str, wanted: str) -> tuple[float, float]:
    try:
        first, second = np.broadcast_to(np.asarray(value, float), (2,))
    except (TypeError, ValueError):
        first = second = np.nan
    if not (0 < first < np.inf and 0 < second < np.inf):
        raise InputError(f"{argument}={value!r} does not describe a grid. Give {wanted}.")
    return float(first), float(second)


def geotransform(grid: Grid) -> str | None:
    """GDAL's description of an evenly spaced grid."""
    steps = grid.cell
    if steps is None:
        if min(len(grid.x), len(grid.y)) < 2:
            return None
        dy, dx = (float(values[-1] - values[0]) / (len(values) - 1) for values in (grid.y, grid.x))
        if not all(d and np.allclose(np.diff(at), d, rtol=1e-3, atol=0) for at, d in [(grid.y, dy), (grid.x, dx)]):
            return None
        steps = dy, dx
    dy, dx = steps
    return " ".join(repr(float(term)) for term in (grid.x[0] - dx / 2, dx, 0, grid.y[0] - dy / 2, 0, dy))


def default_times(clock: Clock) -> NDArray[Any]:
    """The middles of equal steps from the period's start to its end."""
    start, end = clock.period[0][0], clock.period[-1][1]
    return clock.inverse(start + (np.arange(DEFAULT_CELLS) + 0.5) * (end - start) / DEFAULT_CELLS)


def default_time_edges(clock: Clock) -> Floats:
    """Of those steps, on the working clock."""
    return np.linspace(clock.period[0][0], clock.period[-1][1], DEFAULT_CELLS + 1)


def by_frequency(clock: Clock, text: str) -> NDArray[Any] | None:
    """The dates of a pandas frequency from the period's start to its end, or None if the text is no frequency."""
    if not any(letter.isalpha() for letter in text) or ":" in text:
        return None
    try:
        offset = pd.tseries.frequencies.to_offset(text)
    except ValueError as error:
        if text[:4].isdigit():
            return None
        raise InputError(f"time={text!r} is neither a date nor a pandas frequency. Try '7D', 'MS' or 'YS'.") from error
    if clock.origin is None:
        raise InputError(f"time={text!r} is a frequency, but the events' times are numbers. Give an array of times.")
    start, end = map(pd.Timestamp, clock.inverse([clock.period[0][0], clock.period[-1][1]]))
    step = (start + 2 * offset) - (start + offset)
    if step <= pd.Timedelta(0) or (end - start) / step > MAX_SIDE:
        raise InputError(f"time={text!r} gives over {MAX_SIDE:,} times in the period. Give a longer, positive step.")
    dates = pd.date_range(start, end, freq=offset, unit="us", normalize=not isinstance(offset, pd.offsets.Tick))
    dates = dates[(dates >= start) & (dates <= end)]
    if dates.empty:
        raise InputError(f"time={text!r} gives no date from {start} to {end}. Give a shorter step.")
    return dates.to_numpy()
