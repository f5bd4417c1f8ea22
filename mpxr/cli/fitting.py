"""From a command's options to events, and to the arguments of their fit."""

import warnings
from dataclasses import replace
from functools import partial

import xarray as xr

from mpxr._errors import InputError, warn
from mpxr.cli import values
from mpxr.cli.model_file import read_model
from mpxr.cli.options import EFFORT_AND_COVARIATES, EVENTS, FILE, FITTING, Values, convert
from mpxr.cli.rasters import names_a_file, read_covariates
from mpxr.cli.surveys import with_detection
from mpxr.domain.rasters import rasters_in
from mpxr.domain.units import SECONDS, time_unit
from mpxr.events.description import Description
from mpxr.events.marks import asked_marks
from mpxr.io.reading.read import as_codes, as_separator, read_file, speaks_of_time
from mpxr.io.reading.source import Options
from mpxr.model.resolving import variables_of
from mpxr.model.surveys.samples import are_samples


def events_to_fit(path: str, options: Values) -> xr.Dataset:
    """As `read_events` gives them."""
    return read_file(path, _description(options), _file_options(options))


def events_to_map(path: str, options: Values, fitting: Values) -> xr.Dataset:
    """With their places if they have any, but with their times only if the map needs those, since time is slow to fit.

    `fitting` holds the arguments of the fit.
    """
    description, file_options = _description(options), _file_options(options)
    weight = options.get("weight")
    if weight not in (None, "time"):
        description = replace(description, marks={weight: None, **asked_marks(description.marks)})
    modelled = _variables_of_model(fitting)
    needs_time = (
        speaks_of_time(description, file_options)
        or _request_needs_time(options)
        or _fit_needs_time(fitting)
        or "time" in modelled
    )
    search = replace(description.search(), time="needed" if needs_time else "if alone")
    if not modelled or "x" in modelled:
        search = replace(search, place="for a map")
    return read_file(path, description, file_options, search)


def fit_arguments(options: Values) -> Values:
    stated = with_detection(FITTING.stated(options) | EFFORT_AND_COVARIATES.stated(options))
    columns = _columns_of_covariates(options)
    categorical = [name for name in stated.pop("categorical", ()) if name not in columns]
    files = [text for text in stated.pop("covariates", ()) if not _names_columns(text, options)]
    if files or categorical:  # so that naming one which is not there is an error
        stated["covariates"] = read_covariates(files, categorical)
    background = partial(_read_background, options=options)
    stated = convert(stated, field=lambda answer: answer == "yes")
    return convert(stated, model=read_model, smoothing=list, effects=values.effects, background=background)


def _names_columns(text: str, options: Values) -> bool:
    return options["background"] is not None and not names_a_file(text)


def _columns_of_covariates(options: Values) -> dict[str, str | None]:
    """Each with its declared kind, if it has one."""
    columns = values.marks(text for text in options["covariates"] if _names_columns(text, options))
    return columns | {name: "categorical" for name in options["categorical"] if name in columns}


def _read_background(path: str, options: Values) -> xr.Dataset:
    """With the events' own columns, CRS and ways of writing. It need not have their times."""
    of_events = _description(options)
    places = Description(of_events.x, of_events.y, crs=of_events.crs, repeats="keep", covariates=of_events.covariates)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "No window was given")
        if of_events.time is not None:
            try:
                return read_file(path, replace(places, time=of_events.time), _file_options(options))
            except InputError as error:
                warn(f"The background is taken to stand for the whole period, since its times are not known. {error}")
        return read_file(path, places, _file_options(options))


def _description(options: Values) -> Description:
    arguments = convert(
        EVENTS.stated(options),
        time=lambda text: tuple(values.items(text)) if "," in text else text,
        marks=values.marks,
        window=values.area,
        period=lambda texts: [values.span(text) for text in texts],
        precision=values.precision,
    )
    if options["distance"] is not None:
        arguments["marks"] = {**arguments.get("marks", {}), options["distance"]: "continuous"}
    return Description(**arguments, covariates=_columns_of_covariates(options) or None)


def _file_options(options: Values) -> Options:
    return Options(**convert(FILE.stated(options), separator=as_separator, missing=as_codes))


def _request_needs_time(options: Values) -> bool:
    """By --map-time, or by naming time as in --given time=2020-06-01.. and --precision time=1."""
    settings = [text.partition("=")[0].strip() for text in (*options["given"], *options["precision"]) if "=" in text]
    return options["map_time"] is not None or "time" in (*settings, options.get("weight"))


def _fit_needs_time(fitting: Values) -> bool:
    """By smoothing over a duration, or by effort or a covariate that changes with time."""
    units = [text.lstrip("+-.0123456789 ") for text in fitting.get("smoothing", ())]
    rasters = [None if are_samples(fitting.get("effort")) else fitting.get("effort"), fitting.get("covariates")]
    return any(time_unit(unit) in SECONDS for unit in units if unit) or any(map(_varies_in_time, rasters))


def _varies_in_time(source: object) -> bool:
    """A map has two dimensions, whatever they are called. A series has one, and a series of maps has three."""
    rasters = rasters_in(source, "effort=").values() if source else ()
    return any(raster.array.squeeze().ndim in (1, 3) for raster in rasters)


def _variables_of_model(fitting: Values) -> set[str]:
    """Empty if the kernels are left to be chosen from the data."""
    kernels = fitting["model"].kernels if "model" in fitting else ()
    return {name for kernel in kernels for name in variables_of(kernel)}
