"""Cell-centred grids over a window, and regular times over a period."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mpxr._errors import InputError, warn
from mpxr.domain.clock import Clock
from mpxr.domain.crs import Floats, axis_attrs, is_lonlat
from mpxr.domain.rasters import even_step, georeference, rasters_in
from mpxr.domain.rasters.axis import HOLE
from mpxr.domain.rasters.georeference import Axis
from mpxr.domain.space import Space

DEFAULT_CELLS = 256
MAX_SIDE = 10_000_000


class Grid(NamedTuple):
    """Cell centres, with the cell's (dy, dx) or a raster's edges where those are known apart from them."""

    x: Floats
    y: Floats
    cell: tuple[float, float] | None = None
    edges: dict[str, Floats] | None = None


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


def by_raster(like: object, space: Space) -> tuple[Grid, str | None]:
    """A raster's own cell centres, in its own order, and its CRS."""
    raster = max(rasters_in(like, "like=").values(), key=lambda each: each.array.ndim)
    where = georeference(raster, space.plane)
    if where.mesh:
        raise InputError(
            "like= is a curvilinear grid, whose cells have no x and y axes to label a map with. For the values at its "
            "centres, give its two-dimensional coordinates as x= and y=, and their crs=."
        )
    (x, x_edges), (y, y_edges) = _cells_along(where.x), _cells_along(where.y)
    edges = None if x_edges is None or y_edges is None else {"y": y_edges, "x": x_edges}
    return Grid(x, y, edges=edges), where.crs


def _cells_along(axis: Axis) -> tuple[Floats, Floats | None]:
    """The raster's labels, and edges that run with them. Cells that do not follow each other are put in order."""
    if len(axis.centres) < 2:
        return axis.centres, None
    cells = axis.cells("like=", one_turn=False)
    if HOLE in cells.positions:
        warn(f"like= skips cells along {axis.dim}, so the map holds values at their centres and not their means.")
        return axis.centres, None
    if (np.diff(cells.positions) == -1).all():
        return axis.centres, cells.edges[::-1]
    return axis.centres[cells.positions], cells.edges


def edges_of(grid: Grid) -> dict[str, Floats] | None:
    """Along y and x. None for a raster that does not tell them."""
    if grid.cell is None:
        return grid.edges
    steps = zip("yx", (grid.y, grid.x), grid.cell, strict=True)
    return {axis: centres[0] + (np.arange(len(centres) + 1) - 0.5) * step for axis, centres, step in steps}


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
        dy, dx = even_step(grid.y), even_step(grid.x)
        if dy is None or dx is None:
            return None
        steps = dy, dx
    dy, dx = steps
    return " ".join(repr(float(term)) for term in (float(grid.x[0]) - dx / 2, dx, 0, float(grid.y[0]) - dy / 2, 0, dy))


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
