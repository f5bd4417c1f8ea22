"""One variable of a user's raster, looked up by place. A Dask-backed raster is read a chunk at a time."""

import functools
import itertools
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from mpxr.domain import Domain
from mpxr.domain.crs import is_lonlat, wrap
from mpxr.domain.rasters.axis import cell_of
from mpxr.domain.rasters.mesh import Mesh
from mpxr.domain.rasters.values import Values, held

Place = Mapping[str, np.ndarray]
"""Working coordinates, by axis."""
Lookup = Callable[[Place], np.ndarray]
_Reader = Callable[[Sequence[np.ndarray]], np.ndarray]

RIM = 2
"""How many cells away a gap on the window's boundary may find a value."""

# Steps of (rows, columns), nearest first. The first is no step, and the first nine reach the cells that touch.
_NEARBY = sorted(itertools.product(range(-RIM, RIM + 1), repeat=2), key=lambda step: step[0] ** 2 + step[1] ** 2)
_TOUCHING = _NEARBY[:9]
_CACHED_CHUNKS = 4


@dataclass(frozen=True, eq=False)
class Layer:
    """Values are constant on cells and NaN in gaps. Categories are held as their numbers."""

    name: str
    values: Values
    """On the axes of `edges`."""
    edges: dict[str, np.ndarray]
    """Rising, in the order time, y, x: the working clock, and x and y in `crs`."""
    crs: str | None = None
    categories: tuple[str, ...] = ()
    units: str | None = None
    mesh: Mesh | None = None
    """Where the cells of a curvilinear raster are. Its x and y are then columns and rows."""

    @property
    def in_space(self) -> bool:
        return "x" in self.edges

    @property
    def in_both(self) -> bool:
        """Whether it varies in space and in time."""
        return self.in_space and "time" in self.edges

    @property
    def steps_in_time(self) -> int:
        return len(self.edges["time"]) - 1 if "time" in self.edges else 1

    def own_coordinates(self, domain: Domain, u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The x and y, as `edges` measures them, of places in the working plane."""
        if self.mesh:
            return self.mesh.locate(*domain.from_plane(u, v, self.mesh.crs))
        x, y = domain.from_plane(u, v, self.crs)
        if is_lonlat(self.crs or domain.need_space().plane.crs):
            x = wrap(x, (self.edges["x"][0] + self.edges["x"][-1]) / 2)
        return x, y

    def to_plane(self, domain: Domain, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of `own_coordinates`."""
        if self.mesh:
            return domain.to_plane(*self.mesh.place(x, y), self.mesh.crs)
        return domain.to_plane(x, y, self.crs)

    def lookup(self, domain: Domain, fill_rim: bool = True) -> Lookup:
        """A function from working coordinates to values, with a small cache of chunks of its own.

        Rasters are often cut to the window by their cells' centres, which leaves slivers of it bare. With `fill_rim`,
        a gap in a cell on or next to the boundary takes the nearest value within `RIM` cells.
        """
        read = _reader(self.values)

        def look_up(place: Place) -> np.ndarray:
            own = dict(place)
            if self.in_space:
                own["x"], own["y"] = self.own_coordinates(domain, place["x"], place["y"])
            cells = np.broadcast_arrays(*(cell_of(edges, own[axis]) for axis, edges in self.edges.items()))
            found = read([each.ravel() for each in cells])
            gaps = np.flatnonzero(np.isnan(found))
            if gaps.size and fill_rim and self.in_space:
                found[gaps] = self._from_nearby(domain, read, [each.ravel()[gaps] for each in cells])
            return found.reshape(cells[0].shape)

        return look_up

    def _from_nearby(self, domain: Domain, read: _Reader, cells: list[np.ndarray]) -> np.ndarray:
        """The nearest value for those of these cells that are on the window's rim, and NaN for the rest."""
        *times, rows, columns = cells
        waiting = np.zeros(len(rows), bool)
        for up, across in _TOUCHING:
            x, y = _centres(self.edges["x"], columns + across), _centres(self.edges["y"], rows + up)
            waiting |= ~domain.contains(*self.to_plane(domain, x, y))
        found = np.full(len(rows), np.nan)
        for up, across in _NEARBY[1:]:
            found[waiting] = read([each[waiting] for each in (*times, rows + up, columns + across)])
            waiting &= np.isnan(found)
        return found

    def to_dataset(self, key: str) -> xr.Dataset:
        """As a fit stores it. Each coordinate holds its cells' lower edges."""
        coords = {
            f"{key}_{axis}": (f"{key}_{axis}", edges[:-1], {"last_edge": edges[-1]})
            for axis, edges in self.edges.items()
        }
        about: dict[str, object] = {"name": self.name, "crs": self.crs, "categories": self.categories}
        about["units"] = self.units
        positions = {}
        if self.mesh:
            about["mesh_crs"] = self.mesh.crs
            for axis, centres in (("x", self.mesh.x), ("y", self.mesh.y)):
                attrs = {"long_name": f"{axis} of each cell of {self.name}"}
                positions[f"{key}_mesh_{axis}"] = xr.Variable((f"{key}_y", f"{key}_x"), centres, attrs)
        values = xr.Variable(tuple(coords), self.values, {"long_name": self.name, "layer": json.dumps(about)})
        return xr.Dataset({key: values, **positions}, coords)

    @classmethod
    def from_dataset(cls, fit: xr.Dataset, key: str) -> "Layer":
        stored = fit[key]
        about = json.loads(stored.attrs["layer"])
        edges = {
            str(dim).removeprefix(f"{key}_"): np.append(fit[dim].values, fit[dim].attrs["last_edge"])
            for dim in stored.dims
        }
        mesh = None
        if "mesh_crs" in about:
            mesh = Mesh(fit[f"{key}_mesh_x"].values, fit[f"{key}_mesh_y"].values, about["mesh_crs"])
        return cls(about["name"], held(stored), edges, about["crs"], tuple(about["categories"]), about["units"], mesh)


def _centres(edges: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Beyond the edges, the cells go on at the same size."""
    nearest = np.clip(cells, 0, len(edges) - 2)
    return edges[nearest] + (cells - nearest + 0.5) * (edges[nearest + 1] - edges[nearest])


def _reader(values: Values) -> _Reader:
    """Reads cells by an index along each axis, giving NaN for those off the raster."""
    read_within = _chunk_reader(values) if isinstance(values, da.Array) else lambda cells: values[tuple(cells)]

    def read(cells: Sequence[np.ndarray]) -> np.ndarray:
        is_on = np.all([(each >= 0) & (each < size) for each, size in zip(cells, values.shape, strict=True)], axis=0)
        found = np.full(len(is_on), np.nan)
        found[is_on] = read_within([each[is_on] for each in cells])
        return found

    return read


def _chunk_reader(values: da.Array) -> _Reader:
    starts = [np.cumsum((0, *sizes)) for sizes in values.chunks]

    @functools.lru_cache(_CACHED_CHUNKS)
    def chunk(index: tuple[int, ...]) -> np.ndarray:
        return values.blocks[index].compute(scheduler="synchronous")

    def read(cells: Sequence[np.ndarray]) -> np.ndarray:
        found = np.empty(len(cells[0]))
        blocks = [np.searchsorted(start, each, side="right") - 1 for start, each in zip(starts, cells, strict=True)]
        for number, members in pd.Series(found).groupby(np.ravel_multi_index(blocks, values.numblocks)).indices.items():
            index = tuple(map(int, np.unravel_index(number, values.numblocks)))
            within = (each[members] - start[k] for each, start, k in zip(cells, starts, index, strict=True))
            found[members] = chunk(index)[tuple(within)]
        return found

    return read
