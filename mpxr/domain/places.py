"""The places at which a query is evaluated, handed out block by block in working coordinates."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import xarray as xr

from mpxr.domain.cells import CellGrid
from mpxr.domain.crs import Floats
from mpxr.domain.domain import Domain
from mpxr.domain.mask import Bools
from mpxr.domain.warp import Warp


@dataclass(frozen=True, eq=False)
class Places:
    """A grid or scattered points. It holds only the coordinates as given, never the cells they multiply out to."""

    domain: Domain
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    coords: dict[str, xr.Variable] = field(repr=False)
    """For the result's Dataset."""
    values: dict[str, Floats] = field(repr=False)
    """For each axis, an array that broadcasts to `shape`: time on the working clock, x and y in `crs`."""
    crs: str | None = field(default=None, repr=False)
    """WKT, where x and y are to be read in a CRS."""
    warp: Warp | None = field(default=None, repr=False)
    edges: dict[str, Floats] | None = field(default=None, repr=False)
    """If the places are the centres of cells: the cells' edges, along the last dimensions."""
    holds_means: bool = False
    """Whether each cell is to hold its mean, and not the value at its centre."""
    carried: dict[str, Floats] = field(default_factory=dict, repr=False)
    """Other values that scattered points bring with them, each of which broadcasts to `shape`."""
    is_unbounded: bool = False
    """Whether scattered points count as inside, even beyond the window."""

    @cached_property
    def grid(self) -> CellGrid | None:
        return None if self.edges is None else CellGrid.over(self.domain, self.edges, self.crs, self.warp)

    @property
    def cells(self) -> CellGrid | None:
        """The grid, if it is to be averaged over."""
        return self.grid if self.holds_means else None

    @property
    def axes(self) -> tuple[str, ...]:
        """The location axes that were asked about, in the order time, y, x. The others are integrated over."""
        return tuple(self.values)

    @property
    def are_scattered(self) -> bool:
        """Whether they are points with an x and a y, and no grid."""
        return self.edges is None and {"x", "y"} <= set(self.values) and not is_grid(self.values["x"], self.values["y"])

    def block(self, slices: tuple[slice, ...]) -> tuple[dict[str, Floats], Bools]:
        """Working coordinates, and whether each place is in the domain, for one slice of each dimension.

        Every array has one dimension for each of `dims` and broadcasts to the block's shape. Coordinates are
        always finite, but mean nothing where `inside` is false.
        """
        points = {axis: self._sliced(axis, slices) for axis in self.values}
        inside = np.ones((1,) * len(self.dims), bool)
        if "x" in points and "y" in points:
            points["x"], points["y"], inside = self._in_plane(points["x"], points["y"])
        elif "x" in points or "y" in points:
            axis, space = "x" if "x" in points else "y", self.domain.need_space()
            points[axis] = points[axis] * space.plane.scale
            inside = space.mask.in_shadow(points[axis], "xy".index(axis))
        inside = _shrink(inside)
        if "time" in points:
            inside = _shrink(inside & _shrink(self.domain.during(points["time"])))
        if not inside.all():
            points = {axis: self._finite(axis, values) for axis, values in points.items()}
        points |= {name: self._sliced(name, slices) for name in self.carried}
        return {axis: np.asarray(values) for axis, values in points.items()}, inside

    def times_in(self, slices: tuple[slice, ...]) -> tuple[Floats, Bools]:
        """As `block`, for time alone."""
        times = self._sliced("time", slices)
        return self._finite("time", times), self.domain.during(times)

    def _sliced(self, axis: str, slices: tuple[slice, ...]) -> Floats:
        values = (self.values | self.carried)[axis]
        parts = zip(slices, values.shape, self.shape, strict=True)
        return np.asarray(values[tuple(part if own == full else slice(None) for part, own, full in parts)])

    def _in_plane(self, x: Floats, y: Floats) -> tuple[Floats, Floats, Bools]:
        space = self.domain.need_space()
        shape = np.broadcast_shapes(x.shape, y.shape)
        gridded = is_grid(self.values["x"], self.values["y"])
        if gridded and self.warp:
            u, v, covered = self.warp(x.ravel(), y.ravel())
            u, v, covered = u.reshape(shape), v.reshape(shape), covered.reshape(shape)
            return u, v, covered & space.mask.at_points(u, v) if covered.any() else covered
        u, v = space.plane.forward(x, y, self.crs)
        if gridded and space.plane.is_separable(self.crs):
            return u, v, space.mask.on_grid(u.ravel(), v.ravel()).reshape(shape)
        return u, v, np.isfinite(u + v) if self.is_unbounded else space.mask.at_points(u, v)

    def _finite(self, axis: str, values: Floats) -> Floats:
        finite = np.isfinite(values)
        if finite.all():
            return values
        start = self.domain.need_clock().period[0][0] if axis == "time" else self.domain.window.bounds["xy".index(axis)]
        return np.where(finite, values, start)

    def __dask_tokenize__(self) -> tuple[object, ...]:
        named = self.values | self.carried
        arrays = [(name, a.shape, hashlib.sha256(a.tobytes()).hexdigest()) for name, a in named.items()]
        return self.domain.__dask_tokenize__(), repr((self.dims, self.shape, self.crs, arrays, self.holds_means))


def is_grid(x: Floats, y: Floats) -> bool:
    """Whether y runs along one dimension and x along a later one."""
    along_x, along_y = (np.flatnonzero(np.array(values.shape) != 1) for values in (x, y))
    return len(along_x) == len(along_y) == 1 and bool(along_y[0] < along_x[0])


def _shrink(inside: Bools) -> Bools:
    """One value for a block that is all in or all out."""
    count = np.count_nonzero(inside)
    return np.asarray(inside) if 0 < count < inside.size else np.full((1,) * inside.ndim, count > 0)
