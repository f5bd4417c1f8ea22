"""The `precision` argument, turned into widths in working units."""

import datetime
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mpxr._errors import InputError, warn
from mpxr.domain import Domain, shapes
from mpxr.domain.crs import Floats
from mpxr.domain.units import METRES, SECONDS, length_unit, time_unit
from mpxr.events.layout import Mark
from mpxr.events.table import Table, as_numbers

_QUANTITY = re.compile(r"\s*(\d[\d.]*(?:e[-+]?\d+)?)\s*([a-z_ -]*?)\s*", re.I)
_SAYS_METRES = re.compile(r"(meters|metres|[_ (\[]m[)\]]?)$", re.I)


def convert_precision(
    precision: Any, table: Table, domain: Domain, marks: Mapping[str, Mark]
) -> dict[str, float | Floats]:
    """For "x", "y", "time" and numeric marks, one width or a width for each row (NaN where it is unknown)."""
    if precision is None:
        return {}
    if not isinstance(precision, Mapping):
        spatial = domain.space and not isinstance(precision, datetime.timedelta | np.timedelta64)
        precision = {"space" if spatial else "time": precision}
    allowed = [*domain.axes, *["space"] * bool(domain.space), *(n for n, m in marks.items() if m.kind != "categorical")]
    widths: dict[str, float | Floats] = {}
    # "space" first, so that "x" or "y" can refine it.
    for key, given in sorted(precision.items(), key=lambda item: item[0] != "space"):
        if key not in allowed:
            raise InputError(f"precision names {key!r}, which is no axis or numeric mark here. Choose from {allowed}.")
        spatial = bool(domain.space) and key in ("space", "x", "y")
        width = _width(key, given, table, domain, spatial)
        _check(key, width, domain, spatial)
        widths |= dict.fromkeys(("x", "y") if spatial and key == "space" else (key,), width)
    return widths


def _width(key: str, given: Any, table: Table, domain: Domain, spatial: bool) -> float | Floats:
    what = f"The precision of {key!r}"
    if isinstance(given, str) and given not in table.names and (quantity := _QUANTITY.fullmatch(given)):
        number = float(as_numbers(pd.Series([quantity[1]]), what, "Give a number.")[0])
        return number * _unit_size(what, quantity[2], domain, "space" if spatial else key) if quantity[2] else number
    single = not isinstance(given, str) and np.ndim(given) == 0
    if isinstance(given, str):
        column = table.column(given, "precision")
    else:
        column = pd.Series([np.asarray(given)[()]] if single else np.ravel(given))
        if not single and (np.ndim(given) != 1 or len(column) != table.length):
            raise InputError(f"{what} has shape {np.shape(given)}. Give one number, or {table.length:,}: one an event.")
    if column.dtype.kind == "m" or pd.api.types.infer_dtype(column) == "timedelta":
        seconds = pd.to_timedelta(column).dt.total_seconds().to_numpy(float, na_value=np.nan)
        values = seconds * _unit_size(what, "second", domain, "space" if spatial else key)
    else:
        values = as_numbers(column, what, "Give numbers, with NaN where it is unknown.")
    if spatial and isinstance(given, str) and _SAYS_METRES.search(given) and domain.units in set(METRES) - {"m"}:
        warn(f"The precision column {given!r} is read as metres, as its name says, and converted to {domain.units}.")
        values = values * _unit_size(what, "m", domain, "space")
    return float(values[0]) if single else values


def _unit_size(what: str, unit: str, domain: Domain, key: str) -> float:
    """A named unit in working units."""
    if key == "space" and length_unit(unit) in METRES and domain.units in METRES:
        return METRES[length_unit(unit)] / METRES[domain.units]
    if key == "time" and time_unit(unit) in SECONDS and domain.time_units in SECONDS:
        return SECONDS[time_unit(unit)] / SECONDS[domain.time_units]
    own = {"space": domain.units, "time": domain.time_units}.get(key) or "not stated"
    raise InputError(f"{what} is in {unit!r}, which does not convert to its own unit ({own}). Give a plain number.")


def _check(key: str, width: float | Floats, domain: Domain, spatial: bool) -> None:
    known = np.atleast_1d(width)[~np.isnan(np.atleast_1d(width))]
    if (wrong := (known < 0) | np.isinf(known)).any():
        raise InputError(
            f"The precision of {key!r} holds {known[wrong][0]:g}. Give finite widths of 0 or more, or NaN for unknown."
        )
    if spatial:
        extent, whole, unit, example = shapes.size(domain.window), "window", domain.units, "30 m"
    elif key == "time" and domain.clock:
        extent = domain.clock.period[-1][1] - domain.clock.period[0][0]
        whole, unit, example = "period", domain.time_units, "1 day"
    else:
        return
    if len(known) and np.median(known) >= extent:
        raise InputError(
            f"The precision of {key!r} is {np.median(known):g} {unit or 'units'}, as wide as the whole {whole} "
            f"({extent:.6g}). Give it in {unit or 'the same units'}, or with its unit, as in {example!r}."
        )
