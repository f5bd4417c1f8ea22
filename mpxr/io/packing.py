"""Make any Dataset storable, and undo that on opening.

NetCDF and Zarr cannot hold every name, type or attribute. What had to change is listed, as JSON, in the global
attribute ``mpxr_packing``, which is absent when nothing did.
"""

import json
import re
import unicodedata
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mpxr._errors import InputError
from mpxr.io import cf, stream

RECORD = "mpxr_packing"
_CF_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,199}")
_NETCDF_NAME = re.compile(r"[^\W_]([^/\\\x00-\x1f\x7f]*[^\s/\\\x00-\x1f\x7f.])?")


def pack(ds: xr.Dataset | xr.DataArray, *, note_order: bool = False) -> xr.Dataset:
    """A shallow copy, ready to store, whose only lazy variables are numeric and in equal chunks."""
    ds = as_dataset(ds).drop_encoding()
    record: dict[str, Any] = {"added": [], "dtypes": {}, "missing": {}, "attrs": {}}
    result = cf.is_result(ds)
    if result:
        ds, record["added"] = cf.described(ds)
    names = _storable_names(ds, strict=result)
    if result and "time" in ds.dims and cf.has_undated_time(ds):
        names["time"] = "time_value"
        while names["time"] in {*ds.variables, *ds.dims}:
            names["time"] += "_"
    record["names"] = {new: old for old, new in names.items()}
    ds = ds.rename(names).copy()
    for name, variable in list(ds.variables.items()):
        if variable.dtype.kind not in "fiu" or not variable.size or not variable.ndim:
            ds[name] = _plain(str(name), variable.compute(), record)
        elif variable.chunks or (result and variable.ndim > 1 and variable.size > 16 * stream.TILE**2):
            ds[name] = stream.tiled(variable)
    for name, attrs in _all_attrs(ds).items():
        if awkward := _pack_attrs(attrs):
            record["attrs"][name] = awkward
    if note_order:
        record["order"] = list(ds.data_vars)
    if record := {key: value for key, value in record.items() if value}:
        ds.attrs[RECORD] = json.dumps(record)
    return ds


def unpack(ds: xr.Dataset) -> xr.Dataset:
    """The Dataset that was given to `pack`."""
    ds = ds.copy()
    record = json.loads(ds.attrs.pop(RECORD, "{}"))
    ds = ds.drop_vars(record.get("added", []), errors="ignore")
    for name, variable in list(ds.variables.items()):
        if variable.attrs.get("bounds") in record.get("added", []):
            del variable.attrs["bounds"]
        if dtype := record.get("dtypes", {}).get(name):
            values = variable.values.astype(dtype)
            if name in record.get("missing", {}):
                marker, is_none = record["missing"][name]
                values[values == marker] = None if is_none else np.nan
            restored = xr.Variable(variable.dims, np.empty(values.shape, values.dtype), variable.attrs)
            ds[name] = restored.copy(data=values)
    for name, attrs in _all_attrs(ds).items():
        for key in record.get("attrs", {}).get(name, []):
            if key in attrs:
                attrs[key] = json.loads(attrs[key])
    if order := [name for name in record.get("order", []) if name in ds.data_vars]:
        ds = ds.drop_vars(order).assign({name: ds.variables[name] for name in order})
    return ds.rename({new: old for new, old in record.get("names", {}).items() if new in {*ds.variables, *ds.dims}})


def as_dataset(ds: xr.Dataset | xr.DataArray) -> xr.Dataset:
    if isinstance(ds, xr.DataArray):
        return ds.to_dataset(name="value" if ds.name is None else ds.name)
    if not isinstance(ds, xr.Dataset):
        raise InputError(f"Cannot write a {type(ds).__name__}. Give events, a fit or a result: an xarray.Dataset.")
    return ds


def _storable_names(ds: xr.Dataset, *, strict: bool) -> dict[Hashable, str]:
    """New names where they are needed. ``strict`` keeps to the letters, digits and underscores of CF."""
    names = list(dict.fromkeys([*ds.variables, *ds.dims]))
    taken: set[str] = set()
    pending = []
    for name in names:
        text = str(name)
        fits = (_CF_NAME if strict else _NETCDF_NAME).fullmatch(text) and len(text.encode()) <= 200
        # NetCDF normalises accents; coordinates are listed with spaces between; some disks ignore case.
        listed = name in ds.coords and name not in ds.dims and len(text.split()) > 1
        clash = (
            text.casefold() in taken or text == "zarr.json" or (text.casefold() != text and text.casefold() in names)
        )
        if name == text and fits and unicodedata.is_normalized("NFC", text) and not listed and not clash:
            taken.add(text.casefold())
        else:
            pending.append(name)
    renamed = {}
    for name in pending:
        letters = unicodedata.normalize("NFKD", str(name)).encode("ascii", "ignore").decode()
        new = re.sub(r"[^A-Za-z0-9]+", "_", letters).strip("_")[:100]
        stem = new = new if new[:1].isalpha() else f"v{new}"
        number = 1
        while new.casefold() in taken:
            number += 1
            new = f"{stem}_{number}"
        taken.add(new.casefold())
        renamed[name] = new
    return renamed


def _plain(name: str, variable: xr.Variable, record: dict[str, Any]) -> xr.Variable:
    """Text without gaps, since neither format has a missing string."""
    values = np.asarray(variable.values)
    if values.dtype.kind in "Mm" and "units" not in variable.encoding and not values.dtype.name.endswith("[ns]"):
        record["dtypes"][name] = values.dtype.name
    if values.dtype.kind not in "OUT":
        return variable
    if values.dtype.kind != "U":
        record["dtypes"][name] = "object"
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
        record["missing"][name] = [marker, values[absent][0] is None]
        values = np.where(absent, marker, values)
    return xr.Variable(variable.dims, values if values.size else values.astype(str), variable.attrs)


def _all_attrs(ds: xr.Dataset) -> dict[Hashable, dict]:
    return {"": ds.attrs, **{name: variable.attrs for name, variable in ds.variables.items()}}


def _pack_attrs(attrs: dict) -> list[str]:
    """Turn to JSON the attributes that would be refused or come back changed, and return their keys."""
    awkward = []
    for key, value in attrs.items():
        if isinstance(value, np.ndarray) and value.ndim == 1 and value.size > 1 and value.dtype.kind in "fiu":
            continue
        if isinstance(value, str | int | float | np.number) and not isinstance(value, bool):
            if not isinstance(value, int) or -(2**63) <= value < 2**63:
                continue
        elif isinstance(value, list | tuple) and len(value) > 1 and all(isinstance(item, float) for item in value):
            continue
        attrs[key] = json.dumps(value, default=lambda item: item.tolist() if hasattr(item, "tolist") else str(item))
        awkward.append(key)
    return awkward
