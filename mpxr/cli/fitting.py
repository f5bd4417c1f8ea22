"""From a command's options to events, and to the arguments of their fit."""

from functools import partial
from typing import Any

import xarray as xr

from mpxr.cli import values
from mpxr.cli.model_file import read_model
from mpxr.cli.options import EVENTS, EXPOSURE, FILE, FITTING, convert
from mpxr.cli.rasters import read_covariates, read_effort
from mpxr.io import read_events


def events_from(path: str, options: dict[str, Any]) -> xr.Dataset:
    arguments = convert(
        EVENTS.stated(options) | FILE.stated(options),
        time=lambda text: values.items(text) if "," in text else text,
        marks=values.marks,
        window=values.area,
        period=lambda texts: [values.span(text) for text in texts],
        precision=values.precision,
    )
    return read_events(path, **arguments)


def fit_arguments(options: dict[str, Any]) -> dict[str, Any]:
    stated = FITTING.stated(options) | EXPOSURE.stated(options)
    if categorical := stated.pop("categorical", ()):
        stated.setdefault("covariates", ())
    covariates = partial(read_covariates, categorical=categorical)
    return convert(stated, model=read_model, smoothing=list, effort=read_effort, covariates=covariates)
