"""Make any Dataset storable, and undo that on opening.

NetCDF and Zarr cannot hold every name, type or attribute. What had to change is listed, as JSON, in the global
attribute ``mpxr_packing``, which is absent when nothing did.
"""

import itertools
import json
import re
import unicodedata
from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from mpxr._errors import InputError
from mpxr.io import cf, stream

RECORD = "mpxr_packing"
_LONGEST_NAME = 200  # bytes
_LARGE_MAP = 16 * stream.TILE**2  # cells, from which even a result in memory is written in tiles
_CF_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,199}")
_NETCDF_NAME = re.compile(r"[^\W_]([^/\\\x00-\x1f\x7f]*[^\s/\\\x00-\x1f\x7f.])?")


@dataclass
class _Record:
    """What `pack` changed. Its fields are the keys of the stored JSON."""

    added: list[str] = field(default_factory=list)
    """Variables that only other programs need."""
    dtypes: dict[str, str] = field(default_factory=dict)
    missing: dict[str, tuple[str, bool]] = field(default_factory=dict)
    """The text that stands for a gap, and whether the gap was None and not NaN."""
    attrs: dict[Hashable, list[str]] = field(default_factory=dict)
    """For each variable, and "" for the Dataset, the attributes that are held as JSON."""
    names: dict[str, Hashable] = field(default_factory=dict)
    """The original of each stored name."""
    order: list[Hashable] = field(default_factory=list)


def pack(ds: xr.Dataset | xr.DataArray, *, note_order: bool = False) -> xr.Dataset:
    """A shallow copy, ready to store, whose only lazy variables are numeric and in equal chunks."""
    ds, record = as_dataset(ds).drop_encoding(), _Record()
    is_result = cf.is_result(ds)
    if is_result:
        ds, record.added = cf.described(ds)
    names = _storable_names(ds, strict=is_result)
    if is_result and "time" in ds.dims and cf.has_undated_time(ds):
        names["time"] = "time_value"
        while names["time"] in {*ds.variables, *ds.dims}:
            names["time"] += "_"
    record.names = {new: old for old, new in names.items()}
    ds = ds.rename(names).copy()
    for name, variable in list(ds.variables.items()):
        is_large_map = is_result and variable.ndim > 1 and variable.size > _LARGE_MAP
        if variable.dtype.kind not in "fiu" or not variable.size or not variable.ndim:
            ds[name] = _plain(str(name), variable.compute(), record)
        elif variable.chunks or is_large_map:
            ds[name] = stream.tiled(variable)
    awkward = {name: _pack_attrs(attrs) for name, attrs in _all_attrs(ds).items()}
    record.attrs = {name: keys for name, keys in awkward.items() if keys}
    if note_order:
        record.order = list(ds.data_vars)
    changes = {key: value for key, value in vars(record).items() if value}
    if changes:
        ds.attrs[RECORD] = json.dumps(changes)
    return ds


def unpack(ds: xr.Dataset) -> xr.Dataset:
    """The Dataset that was given to `pack`."""
    ds = ds.copy()
    changes = json.loads(ds.attrs.pop(RECORD, "{}"))
    record = _Record(**{key: changes[key] for key in vars(_Record()) if key in changes})
    ds = ds.drop_vars(record.added, errors="ignore")
    for name, variable in list(ds.variables.items()):
        if variable.attrs.get("bounds") in record.added:
            del variable.attrs["bounds"]
        if name in record.dtypes:
            ds[name] = _restored(str(name), variable, record)
    for name, attrs in _all_attrs(ds).items():
        for key in attrs.keys() & record.attrs.get(name, []):
            attrs[key] = json.loads(attrs[key])
    order = [name for name in record.order if name in ds.data_vars]
    if order:
        ds = ds.drop_vars(order).assign({name: ds.variables[name] for name in order})
    return ds.rename({new: old for new, old in record.names.items() if new in {*ds.variables, *ds.dims}})


def _restored(name: str, variable: xr.Variable, record: _Record) -> xr.Variable:
    """With its own type and its gaps."""
    values = variable.values.astype(record.dtypes[name])
    if name in record.missing:
        marker, is_none = record.missing[name]
        values[values == marker] = None if is_none else np.nan
    # Made empty and then filled, because xarray's constructor would convert the objects.
    return xr.Variable(variable.dims, np.empty(values.shape, values.dtype), variable.attrs).copy(data=values)


def as_dataset(ds: xr.Dataset | xr.DataArray) -> xr.Dataset:
    if isinstance(ds, xr.DataArray):
        return ds.to_dataset(name="value" if ds.name is None else ds.name)
    if not isinstance(ds, xr.Dataset):
        raise InputError(f"Cannot write a {type(ds).__name__}. Give events, a fit or a result: an xarray.Dataset.")
    return ds


def _storable_names(ds: xr.Dataset, *, strict: bool) -> dict[Hashable, str]:
    """New names where they are needed. ``strict`` keeps to the letters, digits and underscores of CF."""
    names = list(dict.fromkeys([*ds.variables, *ds.dims]))
    taken = {"zarr.json"}  # in lower case, since some disks ignore case
    to_rename = []
    for name in names:
        folded = str(name).casefold()
        clashes = folded in taken or (folded != str(name) and folded in names)
        if _is_storable(name, ds, strict) and not clashes:
            taken.add(folded)
        else:
            to_rename.append(name)
    renamed = {}
    for name in to_rename:
        renamed[name] = _plain_name(str(name), taken)
        taken.add(renamed[name].casefold())
    return renamed


def _is_storable(name: Hashable, ds: xr.Dataset, strict: bool) -> bool:
    if not isinstance(name, str) or len(name.encode()) > _LONGEST_NAME:
        return False
    if name in ds.coords and name not in ds.dims and len(name.split()) > 1:  # coordinates are listed with spaces
        return False
    # NetCDF normalises accents.
    return bool((_CF_NAME if strict else _NETCDF_NAME).fullmatch(name)) and unicodedata.is_normalized("NFC", name)


def _plain_name(name: str, taken: set[str]) -> str:
    """In ASCII letters, digits and underscores, and numbered if that is taken."""
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    stem = re.sub(r"[^A-Za-z0-9]+", "_", letters).strip("_")[: _LONGEST_NAME // 2]
    if not stem[:1].isalpha():
        stem = f"v{stem}"
    candidates = itertools.chain([stem], (f"{stem}_{number}" for number in itertools.count(2)))
    return next(each for each in candidates if each.casefold() not in taken)


def _plain(name: str, variable: xr.Variable, record: _Record) -> xr.Variable:
    """Text without gaps, since neither format has a missing string."""
    values = np.asarray(variable.values)
    if values.dtype.kind in "Mm" and "units" not in variable.encoding and not values.dtype.name.endswith("[ns]"):
        record.dtypes[name] = values.dtype.name
    if values.dtype.kind not in "OUT":
        return variable
    if values.dtype.kind != "U":
        record.dtypes[name] = "object"
        values = values.astype(object)
    absent = np.asarray(pd.isna(values))
    if values.dtype.kind == "O" and pd.api.types.infer_dtype(values[~absent]) not in ("string", "empty"):
        odd = next(value for value in values[~absent] if not isinstance(value, str))
        if pd.api.types.infer_dtype(values[~absent]) in ("boolean", "integer", "floating", "mixed-integer-float"):
            return xr.Variable(variable.dims, np.where(absent, np.nan, values).astype(float), variable.attrs)
        raise InputError(
            f"Cannot store {name!r}: it holds Python objects such as {odd!r}. Convert it to text or to numbers."
        )
    if absent.any():
        marker, present = "", set(values[~absent])
        while marker in present:
            marker += "?"
        record.missing[name] = marker, values[absent][0] is None
        values = np.where(absent, marker, values)
    return xr.Variable(variable.dims, values if values.size else values.astype(str), variable.attrs)


def _all_attrs(ds: xr.Dataset) -> dict[Hashable, dict]:
    return {"": ds.attrs, **{name: variable.attrs for name, variable in ds.variables.items()}}


def _pack_attrs(attrs: dict) -> list[str]:
    """Turn to JSON the attributes that would be refused or come back changed, and return their keys."""
    awkward = [key for key, value in attrs.items() if not _survives(value)]
    for key in awkward:
        attrs[key] = json.dumps(attrs[key], default=_for_json)
    return awkward


def _for_json(item: object) -> object:
    return item.tolist() if hasattr(item, "tolist") else str(item)


def _survives(value: object) -> bool:
    """Whether both formats give this attribute back as it is."""
    if isinstance(value, np.ndarray):
        return value.ndim == 1 and value.size > 1 and value.dtype.kind in "fiu"
    if isinstance(value, list | tuple):
        return len(value) > 1 and all(isinstance(item, float) for item in value)
    if isinstance(value, int):
        return not isinstance(value, bool) and -(2**63) <= value < 2**63
    return isinstance(value, str | float | np.number)
