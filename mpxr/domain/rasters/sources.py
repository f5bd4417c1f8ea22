"""Find the rasters in whatever a user gives: a file, a DataArray, a Dataset, or a list or mapping of those."""

import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import xarray as xr

from mpxr._errors import InputError
from mpxr.domain.rasters.attributes import attribute, counts_cells, is_position
from mpxr.domain.rasters.files import SUFFIXES, open_raster, split_name

_FORMS = "a DataArray, a Dataset, or the path of a GeoTIFF or NetCDF file"


@dataclass(frozen=True, eq=False)
class Raster:
    """One variable as the user gave it, with what its Dataset knew of it."""

    array: xr.DataArray
    role: str
    """What messages call it."""
    companions: Mapping[Hashable, xr.Variable] = field(default_factory=dict)
    """The Dataset's variables, among which are the bounds of its cells."""
    global_attrs: Mapping[Hashable, object] = field(default_factory=dict)
    is_categorical: bool = False
    """Whether its numbers are codes, though no attribute says so."""
    close: Callable[[], None] = lambda: None
    """Closes its file, if mpxr opened one."""

    def bounds_of(self, coordinate: xr.DataArray) -> np.ndarray | None:
        """The CF bounds of a coordinate's cells, on (cell, 2), if it names any and they can be found."""
        name = attribute(coordinate, "bounds")
        if name is None:
            return None
        if name not in self.companions:
            return _bounds_in_file(coordinate, str(name))
        bounds = self.companions[name]
        if bounds.ndim != 2 or coordinate.dims[0] not in bounds.dims or bounds.size != 2 * coordinate.size:
            return None
        return bounds.transpose(coordinate.dims[0], ...).values


OneSource = xr.DataArray | xr.Dataset | Raster | str | os.PathLike[str]
RasterSource = OneSource | Mapping[str, OneSource] | Sequence[OneSource]
"""Whatever `rasters_in` takes."""


def _bounds_in_file(coordinate: xr.DataArray, name: str) -> np.ndarray | None:
    """Selecting a variable leaves its bounds behind, but its coordinates remember the file that holds them."""
    path = coordinate.encoding.get("source")
    if not (path and os.path.exists(path)):
        return None
    with open_raster(path) as file:
        for stored in file.indexes:
            if name in file.variables and attribute(file[stored], "bounds") == name and file.indexes[stored].is_unique:
                cells = file.indexes[stored].get_indexer(coordinate.values)
                return file[name].transpose(stored, ...).values[cells] if (cells >= 0).all() else None
    return None


def is_raster_file(source: str | os.PathLike[str]) -> bool:
    """Whether a path, or FILE:VARIABLE, names a raster and not a vector file."""
    return Path(split_name(source)[0]).suffix.lower() in SUFFIXES


def rasters_in(source: object, argument: str, unnamed: str = "raster") -> dict[str, Raster]:
    """Each layer by its name. `argument` is what messages call the source."""
    if isinstance(source, Raster):
        return {str(source.array.name or unnamed): replace(source, role=argument)}
    if isinstance(source, xr.DataArray):
        return {str(source.name or unnamed): Raster(source, argument)}
    if isinstance(source, xr.Dataset):
        return _layers_of(source, argument)
    if isinstance(source, str | os.PathLike):
        return _layers_in_file(source, argument)
    if isinstance(source, Mapping) and source:
        return {str(name): one_raster(each, f"{argument}[{name!r}]", name) for name, each in source.items()}
    if isinstance(source, list | tuple) and source:
        return _joined([rasters_in(each, argument, unnamed) for each in source], argument)
    raise InputError(f"{argument} is {source!r:.80}, which is no raster. Give {_FORMS}.")


def one_raster(source: object, argument: str, preferred: object = None) -> Raster:
    """The only layer of a source, or else the one with the preferred name."""
    rasters = rasters_in(source, argument)
    if len(rasters) == 1:
        return next(iter(rasters.values()))
    if preferred in rasters:
        return rasters[str(preferred)]
    raise InputError(
        f"{argument} has the layers {list(rasters)}, but must be one. "
        f"Select it, as in raster[{next(iter(rasters))!r}] or FILE:VARIABLE."
    )


def _layers_in_file(source: str | os.PathLike[str], argument: str) -> dict[str, Raster]:
    path, wanted = split_name(source)
    with open_raster(path) as file:
        rasters = _layers_of(file, argument)
        close = file._close or file.close  # a Dataset forgets how to close once it has been closed
    for name in wanted:
        if name not in rasters:
            raise InputError(f"{path!r} has no variable {name!r}. Choose from {', '.join(rasters)}.")
    return {name: replace(rasters[name], close=close) for name in wanted or rasters}


def _layers_of(dataset: xr.Dataset, argument: str) -> dict[str, Raster]:
    """Variables that only describe the others become their coordinates."""
    dataset = dataset.set_coords(_describing_variables(dataset))
    layers = dict(dataset.data_vars)
    if not layers and dataset.coords:  # a bare grid
        layers = {"grid": xr.DataArray(np.broadcast_to(np.nan, tuple(dataset.sizes.values())), dataset.coords)}
    if not layers:
        raise InputError(f"{argument} is an empty Dataset. Give {_FORMS}.")
    return {str(name): Raster(array, argument, dataset.variables, dataset.attrs) for name, array in layers.items()}


def _describing_variables(dataset: xr.Dataset) -> list[Hashable]:
    """Grid mappings and other scalars, bounds, cell areas, and positions that no variable lists as coordinates."""
    named: set[str] = set()
    for variable in dataset.variables.values():
        for key in ("bounds", "climatology", "grid_mapping", "cell_measures"):
            named.update(str(attribute(variable, key) or "").replace(":", " ").split())
    describing = [
        name
        for name, array in dataset.data_vars.items()
        if name in named or array.ndim == 0 or str(name).endswith(("_bnds", "_bounds"))
    ]
    return describing + _unlisted_positions(dataset)


def _unlisted_positions(dataset: xr.Dataset) -> list[Hashable]:
    """Beside coordinates that place the cells, a variable of latitudes is a covariate like any other."""
    if any(is_position(each, "x") and not counts_cells(each) for each in dataset.coords.values()):
        return []
    x = [name for name, array in dataset.data_vars.items() if is_position(array, "x")]
    y = [name for name, array in dataset.data_vars.items() if is_position(array, "y")]
    return x + y if x and y and len(x + y) < len(dataset.data_vars) else []


def _joined(groups: list[dict[str, Raster]], argument: str) -> dict[str, Raster]:
    joined: dict[str, Raster] = {}
    for rasters in groups:
        repeated = rasters.keys() & joined.keys()
        if repeated:
            raise InputError(
                f"{argument} has two layers called {min(repeated)!r}. Choose from each file with FILE:VARIABLE."
            )
        joined |= rasters
    return joined
