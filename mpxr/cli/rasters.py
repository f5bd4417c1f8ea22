"""Effort and covariates from files, named as FILE or FILE:VARIABLE."""

import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import xarray as xr

from mpxr._errors import InputError
from mpxr.domain.rasters import open_raster


def split_name(text: str) -> tuple[str, list[str]]:
    """The file, and the variables wanted from it. A file's own name may hold a colon."""
    path, _, names = text.rpartition(":")
    return (path, names.split(",")) if os.path.isfile(path) and not os.path.exists(text) else (text, [])


def _layers(text: str) -> dict[str, xr.DataArray]:
    """They are read on demand, so the file stays open."""
    path, wanted = split_name(text)
    raster = open_raster(path)
    if isinstance(raster, xr.Dataset):
        layers = {str(name): layer for name, layer in raster.data_vars.items() if layer.ndim}
    else:
        stem, count = Path(path).stem, raster.sizes["band"]
        described = np.atleast_1d(raster.attrs.get("long_name", [])).tolist()
        numbered = [stem] if count == 1 else [f"{stem}_{band + 1}" for band in range(count)]
        names = described if len(set(described)) == count > 1 and all(described) else numbered
        layers = {name: raster.isel(band=band, drop=True) for band, name in enumerate(names)}
    if unknown := [name for name in wanted if name not in layers]:
        raise InputError(f"{path!r} has no variable {unknown[0]!r}. Choose from {', '.join(layers)}.")
    return {name: layers[name] for name in wanted or layers}


def read_effort(text: str) -> xr.DataArray:
    layers = _layers(text)
    if len(layers) != 1:
        raise InputError(f"--effort is one variable, but {text!r} has {list(layers)}. Name it, as in FILE:VARIABLE.")
    return next(iter(layers.values()))


def read_covariates(texts: Iterable[str], categorical: Iterable[str] = ()) -> dict[str, xr.DataArray]:
    covariates: dict[str, xr.DataArray] = {}
    for text in texts:
        layers = _layers(text)
        if repeated := layers.keys() & covariates.keys():
            raise InputError(f"Two files give the covariate {min(repeated)!r}. Choose from each with FILE:VARIABLE.")
        covariates |= layers
    for name in categorical:
        if name not in covariates:
            raise InputError(f"--categorical {name!r} is not among the covariates, which are {list(covariates)}.")
        if (layer := covariates[name]).dtype.kind in "iuf" and "flag_values" not in layer.attrs:
            codes = np.unique(layer.values)
            covariates[name] = layer.assign_attrs(flag_values=codes[np.isfinite(codes)])
    return covariates
