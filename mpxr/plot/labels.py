"""Words for pictures and summaries: names, units, numbers and places."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from mpxr.domain.times import show

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_POWER = re.compile(r"\((.+?)\)(-?\d+)|([^\s\d()-]+)(-?\d+)")
_CHOICES = ("x", "y", "time", "quantile", "threshold", "region", "period")
_DEGREES = {"degrees_east": "°E", "degrees_north": "°N"}


def literal(text: object) -> str:
    """Text that Matplotlib will not take for a formula."""
    return str(text).replace("$", r"\$")


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def pretty_units(units: str | None) -> str:
    """UDUNITS for people: "km-2 day-1" is "per km² per day". A pure number has none."""

    def power(match: re.Match[str]) -> str:
        unit, exponent = match[1] or match[3], int(match[2] or match[4])
        return "per " * (exponent < 0) + unit + (str(abs(exponent)).translate(_SUPERSCRIPTS) * (abs(exponent) != 1))

    return "" if units in (None, "1") else _DEGREES.get(str(units)) or _POWER.sub(power, str(units))


def with_units(name: str, units: str | None) -> str:
    return literal(f"{name} ({pretty})" if (pretty := pretty_units(units)) else name)


def axis_label(values: xr.DataArray) -> str:
    name = values.name if values.name in ("x", "y") and values.attrs.get("units") not in _DEGREES else None
    return with_units(str(name or values.attrs.get("long_name", values.name)), values.attrs.get("units"))


def number(value: float, digits: int = 3) -> str:
    """So many significant digits, with no exponent for numbers of everyday size."""
    if not np.isfinite(value):
        return "n/a" if np.isnan(value) else str(value)
    if 1e-7 < abs(value) < 1e-3:
        return np.format_float_positional(value, digits, fractional=False, trim="-")
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e12 else f"{value:.{digits}g}"


def value_text(value: Any) -> str:
    value = np.asarray(value)[()]
    if isinstance(value, np.datetime64):
        return show(value.astype("datetime64[m]")).replace("T", " ")
    return f"{value:.7g}" if isinstance(value, np.number) else str(value)


def place_text(at: xr.DataArray | xr.Dataset, dims: list[Hashable]) -> str:
    """What tells one curve or panel from the others, once `dims` have been selected."""
    parts = []
    for dim in dims:
        if dim == "period" and "period_start" in at.coords and at[dim].dtype.kind == "i":
            parts.append(" to ".join(value_text(at[f"period_{end}"].values) for end in ("start", "end")))
            continue
        names = [dim] if dim in at.coords else [axis for axis in ("x", "y", "time") if axis in at.coords]
        names = [name for name in names if not at[name].ndim]
        for name in names:
            text = value_text(at[name].values)
            units = pretty_units(at[name].attrs.get("units")) if name not in ("x", "y", "time") else ""
            parts.append(
                f"{'q' if name == 'quantile' else name} = {text} {units}".strip()
                if at[name].dtype.kind in "fiu"
                else text
            )
    return literal(", ".join(dict.fromkeys(parts)))


def selection_text(data: xr.Dataset) -> str:
    """The place, time, category or level that was chosen, where it is no longer a dimension."""
    scalars = {name: at for name, at in data.coords.items() if not at.ndim}
    return place_text(
        data, [name for name, at in scalars.items() if name in _CHOICES or at.attrs.get("long_name") == name]
    )


def p_text(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}"
