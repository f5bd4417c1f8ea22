"""Words for pictures and summaries: names, units, numbers and places."""

import re
from collections.abc import Hashable

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from mpxr.domain.times import show

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_POWER = re.compile(r"(?:\((?P<compound>.+?)\)|(?P<simple>[^\s\d()-]+))(?P<exponent>-?\d+)")  # m-2, or (10 m)-2
_AXES = ("x", "y", "time")
_CHOICES = (*_AXES, "quantile", "threshold", "region", "period")
_DEGREES = {"degrees_east": "°E", "degrees_north": "°N"}


def literal(text: object) -> str:
    """Text that Matplotlib will not take for a formula."""
    return str(text).replace("$", r"\$")


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def superscript(exponent: int) -> str:
    return str(exponent).translate(_SUPERSCRIPTS)


def pretty_units(units: str | None) -> str:
    """UDUNITS for people: "km-2 day-1" is "per km² per day". A pure number has none."""
    if units in (None, "1"):
        return ""
    return _DEGREES.get(str(units)) or _POWER.sub(_pretty_power, str(units))


def _pretty_power(match: re.Match[str]) -> str:
    text, exponent = match["compound"] or match["simple"], int(match["exponent"])
    if abs(exponent) != 1:
        text += superscript(abs(exponent))
    return f"per {text}" if exponent < 0 else text


def with_units(name: str, units: str | None) -> str:
    pretty = pretty_units(units)
    return literal(f"{name} ({pretty})" if pretty else name)


def axis_label(values: xr.DataArray) -> str:
    units = values.attrs.get("units")
    is_plain_axis = values.name in ("x", "y") and units not in _DEGREES
    name = values.name if is_plain_axis else values.attrs.get("long_name", values.name)
    return with_units(str(name), units)


def number(value: float, digits: int = 3) -> str:
    """So many significant digits, with no exponent for numbers of everyday size."""
    if not np.isfinite(value):
        return "n/a" if np.isnan(value) else str(value)
    if 1e-7 < abs(value) < 1e-3:
        return np.format_float_positional(value, digits, fractional=False, trim="-")
    if 10 ** (digits - 1) <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return f"{value:.{digits}g}"


def value_text(value: ArrayLike) -> str:
    """A single date, number or name."""
    scalar = np.asarray(value)[()]
    if isinstance(scalar, np.datetime64):
        return show(scalar.astype("datetime64[m]")).replace("T", " ")
    return f"{scalar:.7g}" if isinstance(scalar, np.number) else str(scalar)


def place_text(at: xr.DataArray | xr.Dataset, dims: list[Hashable]) -> str:
    """What tells one curve or panel from the others, once `dims` have been selected."""
    parts = []
    for dim in dims:
        is_numbered_period = dim == "period" and "period_start" in at.coords and at[dim].dtype.kind == "i"
        if is_numbered_period:
            parts.append(f"{value_text(at['period_start'].values)} to {value_text(at['period_end'].values)}")
        else:
            names = [dim] if dim in at.coords else [axis for axis in _AXES if axis in at.coords]
            parts += [_label_text(at[name]) for name in names if not at[name].ndim]
    return literal(", ".join(dict.fromkeys(parts)))


def _label_text(label: xr.DataArray) -> str:
    """A number needs its name and unit. A date or a category speaks for itself."""
    text = value_text(label.values)
    if label.dtype.kind not in "fiu":
        return text
    name = "q" if label.name == "quantile" else label.name
    units = "" if label.name in _AXES else pretty_units(label.attrs.get("units"))
    return f"{name} = {text} {units}".strip()


def selection_text(data: xr.Dataset) -> str:
    """The place, time, category or level that was chosen, where it is no longer a dimension."""
    scalars = {name: at for name, at in data.coords.items() if not at.ndim}
    chosen = [name for name, at in scalars.items() if name in _CHOICES or at.attrs.get("long_name") == name]
    return place_text(data, chosen)


def p_text(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}"


def rhat_text(rhat: float) -> str:
    return "n/a" if np.isnan(rhat) else f"{rhat:.2f}"
