"""Checks that an events Dataset is still sound, after whatever the user did to it with xarray."""

import numpy as np
import pandas as pd
import xarray as xr

from mpxr._errors import InputError, warn
from mpxr.domain import Domain
from mpxr.domain.crs import Floats, as_wkt, crs_of, load, same
from mpxr.domain.times import as_times
from mpxr.events.checks import located, within
from mpxr.events.layout import Mark, category_codes, read_marks, read_precision
from mpxr.events.marks import not_counts


def validate_events(ds: xr.Dataset) -> None:
    """Raise InputError unless `ds` is a sound events Dataset."""
    marks = read_marks(ds)
    domain = Domain.from_dataset(ds)
    for name in (*domain.axes, *marks):
        if name not in ds.variables or ds.variables[name].dims != ("event",):
            raise InputError(
                f"These events have no {name!r} along the dimension 'event' alone. Keep it under that name, "
                "and select with a list, as in isel(event=[0]), so that the dimension stays."
            )
    _check_crs(ds, domain)
    _check_locations(ds, domain)
    read_precision(ds)
    for name, mark in marks.items():
        _check_mark(ds, name, mark)
    added = [name for name in ds.data_vars if name not in marks]
    if added and all(variable.dims == ("event",) for variable in ds.data_vars.values()):
        warn(f"{added} were added or renamed later and are not marks. Pass the events through mpxr.as_events.")


def _check_crs(ds: xr.Dataset, domain: Domain) -> None:
    labelled = crs_of(ds["spatial_ref"]) if "spatial_ref" in ds.variables else None
    if domain.space and labelled and not same(domain.space.plane.crs, as_wkt(labelled)):
        raise InputError(
            f"These events were labelled {load(labelled).name!r} after they were made, which does not move their "
            "window. Give crs= to mpxr.as_events instead."
        )


def _check_locations(ds: xr.Dataset, domain: Domain) -> None:
    locations = {axis: as_times(ds[axis].values) if axis == "time" else _numbers(ds, axis) for axis in domain.axes}
    mend = "or leave them out with mpxr.as_events(events, outside='drop')"
    complete = located(locations, drop=False, mend=mend)
    within(domain, locations, complete, drop=False, mend=mend)


def _check_mark(ds: xr.Dataset, name: str, mark: Mark) -> None:
    if mark.kind == "categorical":
        category_codes(ds, name)
        return
    values = _numbers(ds, name)
    if np.isinf(values).any() or (mark.kind == "count" and not_counts(values).any()):
        raise InputError(
            f"The {mark.kind} mark {name!r} was edited to hold values that it cannot have. "
            "Use NaN for missing values, and pass the edited events through mpxr.as_events."
        )


def _numbers(ds: xr.Dataset, name: str) -> Floats:
    if not pd.api.types.is_numeric_dtype(ds[name].dtype):
        raise InputError(
            f"{name!r} was edited to hold {ds[name].dtype} values. Pass the events through mpxr.as_events."
        )
    return ds[name].values.astype(float)
