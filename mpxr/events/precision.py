"""The `precision` argument, turned into widths in working units."""

import datetime
import re
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from mpxr._errors import InputError, warn
from mpxr.domain import Domain, shapes
from mpxr.domain.crs import Floats
from mpxr.domain.units import METRES, SECONDS, length_unit, time_unit
from mpxr.events.description import PrecisionLike, Width
from mpxr.events.layout import Mark, read_precision
from mpxr.events.table import Table, as_numbers

Widths = dict[str, float | Floats]
"""For "x", "y", "time" and numeric marks, one width or a width for each row (NaN where it is unknown)."""

_QUANTITY = re.compile(r"\s*(?P<number>\d[\d.]*(?:e[-+]?\d+)?)\s*(?P<unit>[a-z_ -]*?)\s*", re.I)
_SAYS_METRES = re.compile(r"(meters|metres|[_ (\[]m[)\]]?)$", re.I)


def precision_by_name(precision: "PrecisionLike | None", has_space: bool) -> dict[str, Width]:
    """The argument as a mapping. A lone width is that of space, unless it is a duration or there is no space."""
    if precision is None or isinstance(precision, Mapping):
        return dict(precision or {})
    is_duration = isinstance(precision, datetime.timedelta | np.timedelta64)
    return {"space" if has_space and not is_duration else "time": precision}


def convert_precision(
    precision: "PrecisionLike | None", table: Table, domain: Domain, marks: Mapping[str, Mark]
) -> Widths:
    """The widths that the user states."""
    allowed = [*domain.axes, "space"] if domain.space else list(domain.axes)
    allowed += [name for name, mark in marks.items() if mark.kind != "categorical"]
    stated = precision_by_name(precision, domain.space is not None)
    widths: Widths = {}
    for key in sorted(stated, key=lambda key: key != "space"):  # "space" first, so that "x" or "y" can refine it
        if key not in allowed:
            raise InputError(f"precision names {key!r}, which is no axis or numeric mark here. Choose from {allowed}.")
        quantity = "space" if domain.space and key in ("x", "y") else key
        what = f"The precision of {key!r}"
        width = _width(stated[key], what, quantity, table, domain)
        _check(width, what, quantity, domain)
        widths |= dict.fromkeys(("x", "y") if domain.space and key == "space" else (key,), width)
    return widths


def inherited_precision(events: xr.Dataset, old: Domain, new: Domain, marks: Iterable[str]) -> Widths:
    """The widths that events already had, in the new domain's units."""
    scales = dict.fromkeys([*new.axes, *marks], 1.0)
    # With no CRS, or with numbers for times, a new unit only changes the label.
    if new.crs and old.units in METRES:
        scales |= dict.fromkeys("xy", METRES[old.units] / METRES[str(new.units)])
    elif new.crs and not old.crs:
        scales |= dict.fromkeys("xy", new.crs.axis_info[0].unit_conversion_factor / METRES[str(new.units)])
    if new.clock and new.clock.origin and old.time_units in SECONDS:
        scales["time"] = SECONDS[old.time_units] / SECONDS[str(new.time_units)]
    return {name: width * scales[name] for name, width in read_precision(events).items() if name in scales}


def _width(given: Width, what: str, quantity: str, table: Table, domain: Domain) -> float | Floats:
    """`quantity` is "space", "time" or a mark."""
    if isinstance(given, str):
        return _from_text(given, what, quantity, table, domain)
    if np.ndim(given) == 0:  # type: ignore[arg-type]
        return float(_from_column(pd.Series([np.asarray(given)[()]]), what, quantity, domain)[0])
    shape = np.shape(given)  # type: ignore[arg-type]
    if shape != (table.length,):
        raise InputError(f"{what} has shape {shape}. Give one number, or {table.length:,}: one an event.")
    return _from_column(pd.Series(np.ravel(given)), what, quantity, domain)  # type: ignore[arg-type]


def _from_text(text: str, what: str, quantity: str, table: Table, domain: Domain) -> float | Floats:
    """A number with or without a unit, or the name of a column."""
    written = None if text in table.names else _QUANTITY.fullmatch(text)
    if written:
        number = float(as_numbers(pd.Series([written["number"]]), what, "Give a number.")[0])
        return number * _unit_size(written["unit"], what, quantity, domain) if written["unit"] else number
    widths = _from_column(table.column(text, "precision"), what, quantity, domain)
    if quantity == "space" and _SAYS_METRES.search(text) and domain.units in set(METRES) - {"m"}:
        warn(f"The precision column {text!r} is read as metres, as its name says, and converted to {domain.units}.")
        return widths * _unit_size("m", what, quantity, domain)
    return widths


def _from_column(column: pd.Series, what: str, quantity: str, domain: Domain) -> Floats:
    if column.dtype.kind == "m" or pd.api.types.infer_dtype(column) == "timedelta":
        seconds = pd.to_timedelta(column).dt.total_seconds().to_numpy(float, na_value=np.nan)
        return seconds * _unit_size("second", what, quantity, domain)
    return as_numbers(column, what, "Give numbers, with NaN where it is unknown.")


def _unit_size(unit: str, what: str, quantity: str, domain: Domain) -> float:
    """A named unit in working units."""
    if quantity == "space" and length_unit(unit) in METRES and domain.units in METRES:
        return METRES[length_unit(unit)] / METRES[domain.units]
    if quantity == "time" and time_unit(unit) in SECONDS and domain.time_units in SECONDS:
        return SECONDS[time_unit(unit)] / SECONDS[domain.time_units]
    own = {"space": domain.units, "time": domain.time_units}.get(quantity) or "not stated"
    raise InputError(f"{what} is in {unit!r}, which does not convert to its own unit ({own}). Give a plain number.")


def _check(width: float | Floats, what: str, quantity: str, domain: Domain) -> None:
    widths = np.atleast_1d(width)
    known = widths[~np.isnan(widths)]
    wrong = known[(known < 0) | np.isinf(known)]
    if len(wrong):
        raise InputError(f"{what} holds {wrong[0]:g}. Give finite widths of 0 or more, or NaN for unknown.")
    if quantity == "space" and domain.space:
        _refuse_too_wide(known, what, shapes.size(domain.window), "window", domain.units, example="30 m")
    elif quantity == "time" and domain.clock:
        extent = domain.clock.period[-1][1] - domain.clock.period[0][0]
        _refuse_too_wide(known, what, extent, "period", domain.time_units, example="1 day")


def _refuse_too_wide(widths: Floats, what: str, extent: float, whole: str, unit: str | None, example: str) -> None:
    if len(widths) and np.median(widths) >= extent:
        raise InputError(
            f"{what} is {np.median(widths):g} {unit or 'units'}, as wide as the whole {whole} "
            f"({extent:.6g}). Give it in {unit or 'the same units'}, or with its unit, as in {example!r}."
        )
