"""Covariates from files, some of which the command line names as categorical."""

from collections.abc import Iterable
from dataclasses import replace

from mpxr._errors import InputError
from mpxr.domain.rasters import Raster, rasters_in


def read_covariates(texts: Iterable[str], categorical: Iterable[str] = ()) -> dict[str, Raster]:
    """Each text is FILE or FILE:VARIABLE,VARIABLE."""
    files = list(texts)
    covariates = rasters_in(files, "covariates=") if files else {}
    for name in categorical:
        if name not in covariates:
            raise InputError(f"--categorical {name!r} is not among the covariates, which are {list(covariates)}.")
        covariates[name] = replace(covariates[name], is_categorical=True)
    return covariates
