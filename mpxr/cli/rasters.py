"""Covariates from files, some of which the command line names as categorical."""

import os
from collections.abc import Iterable
from dataclasses import replace

from mpxr._errors import InputError
from mpxr.domain.rasters import Raster, rasters_in
from mpxr.domain.rasters.files import split_name
from mpxr.domain.rasters.sources import is_raster_file


def read_covariates(texts: Iterable[str], categorical: Iterable[str] = ()) -> dict[str, Raster]:
    """Each text is FILE or FILE:VARIABLE,VARIABLE."""
    files = list(texts)
    covariates = rasters_in(files, "covariates=") if files else {}
    for name in categorical:
        if name not in covariates:
            raise InputError(f"--categorical {name!r} is not among the covariates, which are {list(covariates)}.")
        covariates[name] = replace(covariates[name], is_categorical=True)
    return covariates


def names_a_file(text: str) -> bool:
    """Whether a value of --covariates is a raster, and not names of columns."""
    return os.path.isfile(split_name(text)[0]) or is_raster_file(text.partition(":")[0]) or is_raster_file(text)
