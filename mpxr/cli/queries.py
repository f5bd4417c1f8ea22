"""From a command's options to one query of a fit."""

from functools import partial
from typing import Any

import pandas as pd
import xarray as xr

from mpxr._errors import InputError
from mpxr.cli import values
from mpxr.cli.options import MARK_QUERIES, convert, flag
from mpxr.cli.rasters import read_covariates
from mpxr.domain import Domain
from mpxr.io.files import existing

_NEEDS = {"q": ("mark_quantile",), "values": ("mark_density", "mark_cdf"), "pooled": tuple(MARK_QUERIES)}


def answer(fit: xr.Dataset, what: dict[str, Any], where: dict[str, Any], zones: dict[str, Any]) -> xr.Dataset:
    """The lazy result that the stated options of the groups QUANTITY, WHERE and COUNTS ask for."""
    asked = [name for name in (*MARK_QUERIES, "exceedance") if name in what]
    _refuse_mixtures(asked, what | where, list(where), list(zones))
    domain = Domain.from_dataset(fit)
    arguments = convert(
        {name: value for name, value in (what | where).items() if name not in asked},
        given=lambda texts: values.given(texts, fit.mpp.events),
        covariates=read_covariates,
        interval=lambda text: None if text.lower() == "none" else values.number_or_text(text),
        time=lambda text: values.times(text, domain),
        **{
            name: partial(values.numbers, option=flag(name))
            for name in ("x", "y", "q", "values", "resolution", "shape")
        },
    )
    if "mark_total" in zones:
        return fit.mpp.mark_total(zones["mark_total"], **_zones(zones, domain), **arguments)
    if zones:
        return fit.mpp.count(**_zones(zones, domain), **arguments)
    if "points" in arguments:
        arguments |= _read_points(arguments.pop("points"), domain)
    if "exceedance" in what:
        return fit.mpp.exceedance(values.numbers(what["exceedance"], "--exceedance"), **arguments)
    return getattr(fit.mpp, asked[0])(what[asked[0]], **arguments) if asked else fit.mpp.intensity(**arguments)


def _refuse_mixtures(asked: list[str], stated: dict[str, Any], where: list[str], zones: list[str]) -> None:
    if len(chosen := asked + zones[:1]) > 1:
        raise InputError(f"{flag(chosen[0])} and {flag(chosen[1])} ask for different results. Run once for each.")
    if zones and where:
        raise InputError(f"A count is over regions and periods, so it cannot take {flag(where[0])}.")
    if "points" in where and (others := [name for name in where if name not in ("points", "crs", "chunks")]):
        raise InputError(f"--points and {flag(others[0])} each say where to evaluate. Give only one of them.")
    for name, queries in _NEEDS.items():
        if name in stated and not set(asked) & set(queries):
            raise InputError(f"{flag(name)} goes with {' or '.join(map(flag, queries))}. Add one, or leave it out.")
    if "mark_quantile" in asked and "q" not in stated:
        raise InputError("--mark-quantile needs its levels. Add them, as in --q 0.5 or --q 0.1,0.5,0.9.")


def _zones(zones: dict[str, Any], domain: Domain) -> dict[str, Any]:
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
