"""NetCDF and Zarr, whose variables have their types and attributes already, and so need no `Source`."""

from dataclasses import replace
from pathlib import Path

import xarray as xr

from mpxr._errors import InputError
from mpxr._stores import NETCDF_SIGNATURES
from mpxr.events.columns import Search
from mpxr.events.covariates import asked_covariates
from mpxr.events.description import Description
from mpxr.events.layout import is_events
from mpxr.events.marks import asked_marks
from mpxr.events.placing import companion_columns
from mpxr.events.table import Table
from mpxr.io.files import loaded, open_any
from mpxr.io.reading.formats.darwin_core import METAFILE
from mpxr.io.reading.names import position_of
from mpxr.io.reading.source import check_size
from mpxr.io.reading.tabular import choose_axes


def is_netcdf_or_zarr(path: Path) -> bool:
    if path.is_dir():
        return not (path / METAFILE).is_file()
    with path.open("rb") as file:
        return file.read(4).startswith(NETCDF_SIGNATURES)


def read_variables(path: Path, description: Description, search: Search) -> tuple[xr.Dataset, Description]:
    """The variables along the events' dimension, and the description with their axes named."""
    with open_any(path) as ds:
        if is_events(ds):
            check_size(ds.sizes.get("event", 0))
            events = loaded(ds.drop_dims([dim for dim in ds.dims if dim != "event"]), path)
            return events, _for_saved_events(events, description, search)
        axes = choose_axes(Table(ds).preview, description, search)
        wanted = [*axes.items(), *(("marks", name) for name in asked_marks(description.marks))]
        wanted += [("covariates", name) for name in asked_covariates(description.covariates)]
        names = [str(name) for name in ds.variables]
        ds = ds.rename({names[position_of(name, names, argument)]: name for argument, name in wanted})
        dims = {name: ds[name].dims for _, name in wanted}
        if len(set(dims.values())) > 1 or any(len(along) != 1 for along in dims.values()):
            raise InputError(
                f"{path.name!r} is not a list of events: its variables lie along {dims}. "
                "Name variables that share one dimension, with a value for each event."
            )
        (dim,) = next(iter(dims.values()))
        check_size(ds.sizes[dim], len(dims))
        others = [name for name, variable in ds.variables.items() if variable.dims not in ((), (dim,))]
        ds = loaded(ds.drop_vars(others), path)
    used = [*dims, *companion_columns(Table(ds).preview, axes)]
    texts = {name: ds[name].str.decode("utf-8", "replace") for name in used if ds[name].dtype.kind == "S"}
    return ds.assign(texts), replace(description, x=axes.get("x"), y=axes.get("y"), time=axes.get("time"))


def _for_saved_events(events: xr.Dataset, description: Description, search: Search) -> Description:
    """They keep their own axes, except that a map leaves out a time that it does not need."""
    if search.place != "for a map" or "x" not in events.coords or description.x is not None:
        return description
    own_time = "time" if search.time == "needed" and "time" in events.coords else None
    return replace(description, x="x", y="y", time=description.time or own_time)
