"""From a command's options to one query of a fit."""

from functools import partial
from typing import Any

import pandas as pd
import xarray as xr

from mpxr._errors import InputError
from mpxr.cli import values
from mpxr.cli.options import MARK_QUERIES, Values, convert, flag
from mpxr.cli.rasters import read_covariates
from mpxr.domain import Domain
from mpxr.events.layout import covariate_columns
from mpxr.io.files import existing

_NUMBERS = ("x", "y", "q", "values", "resolution", "shape")
_NEEDS = {"q": ("mark_quantile",), "values": ("mark_density", "mark_cdf"), "pooled": tuple(MARK_QUERIES)}


def answer(fit: xr.Dataset, what: Values, where: Values, zones: Values) -> xr.Dataset:
    """The lazy result that the stated options of the groups QUANTITY, WHERE and COUNTS ask for."""
    if what.keys() & {"effect", "importance", "detection"}:
        return _about_covariates(fit, what, [*where, *zones])
    asked = [name for name in (*MARK_QUERIES, "exceedance") if name in what]
    _refuse_mixtures(asked, what | where, list(where), list(zones))
    domain = Domain.from_dataset(fit)
    arguments = _arguments(fit, domain, {name: value for name, value in (what | where).items() if name not in asked})
    if "mark_total" in zones:
        return fit.mpp.mark_total(zones["mark_total"], **_zones(zones, domain), **arguments)
    if zones:
        return fit.mpp.count(**_zones(zones, domain), **arguments)
    if not asked:
        return fit.mpp.intensity(**arguments)
    (query,) = asked
    if query == "exceedance":
        return fit.mpp.exceedance(values.numbers(what[query], flag(query)), **arguments)
    return getattr(fit.mpp, query)(what[query], **arguments)


def _about_covariates(fit: xr.Dataset, what: Values, places: list[str]) -> xr.Dataset:
    query = next(name for name in ("effect", "importance", "detection") if name in what)
    allowed = {query, "interval", "per_draw", *([] if query == "importance" else ["values"])}
    if others := [name for name in (*what, *places) if name not in allowed]:
        subject = "the survey" if query == "detection" else "the covariates"
        raise InputError(f"{flag(query)} describes {subject}, so it cannot take {flag(others[0])}.")
    arguments = _arguments(fit, Domain.from_dataset(fit), {name: what[name] for name in what if name != query})
    if query == "detection":
        return fit.mpp.detection(arguments.pop("values", None), **arguments)
    return fit.mpp.effect(what[query], **arguments) if query == "effect" else fit.mpp.importance(**arguments)


def _arguments(fit: xr.Dataset, domain: Domain, stated: Values) -> Values:
    """From the options' text to the arguments of a query."""
    arguments = convert(
        stated,
        given=lambda texts: values.given(texts, fit.mpp.events),
        covariates=read_covariates,
        interval=lambda text: None if text.lower() == "none" else values.number_or_text(text),
        time=lambda text: values.times(text, domain),
        **{name: partial(values.numbers, option=flag(name)) for name in _NUMBERS},
    )
    if "points" in arguments:
        arguments |= _read_points(arguments.pop("points"), domain)
        arguments |= _with_own_covariates(fit, arguments)
    return arguments


def _with_own_covariates(fit: xr.Dataset, arguments: Values) -> Values:
    """The points' columns serve for the covariates that the fit has no raster of, unless --covariates gives one."""
    columns = arguments["x"].coords if "x" in arguments else {}
    own = {name: columns[name].variable for name in covariate_columns(fit.mpp.events) if name in columns}
    return {"covariates": own | arguments.get("covariates", {})} if own else {}


def _refuse_mixtures(asked: list[str], stated: Values, where: list[str], zones: list[str]) -> None:
    results = asked + zones[:1]
    if len(results) > 1:
        raise InputError(f"{flag(results[0])} and {flag(results[1])} ask for different results. Run once for each.")
    if zones and where:
        raise InputError(f"A count is over regions and periods, so it cannot take {flag(where[0])}.")
    if "weight" in stated and results and results != ["exceedance"]:
        mend = "For the sum of a mark in regions, use --mark-total." if zones else "Leave one of them out."
        raise InputError(f"--weight is for a map of the intensity, so it cannot go with {flag(results[0])}. {mend}")
    other_places = [name for name in where if name not in ("points", "crs", "chunks")]
    if "points" in where and other_places:
        raise InputError(f"--points and {flag(other_places[0])} each say where to evaluate. Give only one of them.")
    for name, queries in _NEEDS.items():
        if name in stated and not set(asked) & set(queries):
            raise InputError(f"{flag(name)} goes with {' or '.join(map(flag, queries))}. Add one, or leave it out.")
    if "mark_quantile" in asked and "q" not in stated:
        raise InputError("--mark-quantile needs its levels. Add them, as in --q 0.5 or --q 0.1,0.5,0.9.")


def _zones(zones: Values, domain: Domain) -> Values:
    """Several regions or periods are labelled as they were typed."""
    dated = domain.clock is not None and domain.clock.origin is not None
    readers: dict[str, Any] = {"region": values.area, "period": partial(values.span, dated=dated)}
    return {
        name: read(zones[name][0]) if len(zones[name]) == 1 else {text: read(text) for text in zones[name]}
        for name, read in readers.items()
        if name in zones
    }


def _read_points(path: str, domain: Domain) -> dict[str, xr.DataArray]:
    try:
        table = pd.read_csv(existing(path), skipinitialspace=True)
    except (pd.errors.ParserError, pd.errors.EmptyDataError, UnicodeDecodeError) as error:
        raise InputError(f"Cannot read the points in {path!r} ({error}). Give a CSV file in UTF-8.") from error
    axes = [axis for axis in domain.axes if axis in table]
    if not axes or ("x" in axes) != ("y" in axes):
        raise InputError(f"{path!r} has the columns {list(table)}. Name the places' columns {', '.join(domain.axes)}.")
    labels = {
        name: ("point", column.to_numpy() if column.dtype.kind in "fiub" else column.fillna("").to_numpy(str))
        for name, column in table.items()
        if name not in ("x", "y", "time")
    }
    return {axis: xr.DataArray(table[axis].to_numpy(), labels, "point") for axis in axes}
