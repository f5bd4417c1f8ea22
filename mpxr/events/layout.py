"""How an events Dataset is laid out, and how to read its marks.

What is known about the marks and the stated precisions is JSON in the attributes of the scalar coordinate
`marks_info`: that survives NetCDF and the operations that drop other attributes, and holds no code.
"""

import json
from collections.abc import Container, Mapping
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mpxr._errors import InputError
from mpxr.domain import Domain
from mpxr.domain.crs import Floats, axis_attrs

FORMAT_VERSION = 1
Kind = Literal["continuous", "count", "categorical"]
KINDS = get_args(Kind)
RESERVED = ("x", "y", "time", "event", "domain", "spatial_ref", "marks_info")


@dataclass(frozen=True)
class Mark:
    """A mark's kind and, if it is categorical, all its categories in order."""

    kind: Kind
    categories: tuple[str, ...] = ()


def assemble(
    domain: Domain,
    locations: Mapping[str, np.ndarray],
    marks: Mapping[str, tuple[Mark, np.ndarray]],
    precision: Mapping[str, float | Floats],
) -> xr.Dataset:
    """The Dataset, from checked parts. Locations are the user's own; precisions are in working units."""
    coords = domain.coords()
    for axis, values in locations.items():
        if axis == "time":
            attrs = domain.need_clock().attrs()
        else:
            attrs = axis_attrs(axis, domain.need_space().plane.crs, domain.units)
        coords[axis] = xr.Variable("event", values, attrs)
    stated, holders = _stored_precision(precision, locations, marks)
    coords |= holders
    described = {name: {"kind": mark.kind, "categories": mark.categories} for name, (mark, _) in marks.items()}
    info = {"format_version": FORMAT_VERSION, "marks": json.dumps(described), "precision": json.dumps(stated)}
    coords["marks_info"] = xr.Variable((), np.int32(0), {"long_name": "kinds of marks, and precisions", **info})
    return xr.Dataset({name: ("event", values) for name, (_, values) in marks.items()}, coords)


def with_covariates(events: xr.Dataset, covariates: Mapping[str, tuple[Mark, np.ndarray]]) -> xr.Dataset:
    """Covariates are coordinates, since they belong to an event's place and are not modelled."""
    if not covariates:
        return events
    described = {name: {"kind": each.kind, "categories": each.categories} for name, (each, _) in covariates.items()}
    events = events.assign_coords({name: ("event", values) for name, (_, values) in covariates.items()})
    return events.assign_coords(marks_info=events["marks_info"].assign_attrs(covariates=json.dumps(described)).variable)


def as_unmodelled(events: xr.Dataset, name: str) -> xr.Dataset:
    """With this mark as a coordinate, which stays with its event but is no longer a mark."""
    marks = {other: mark for other, mark in _info(events, "marks").items() if other != name}
    info = events["marks_info"].assign_attrs(marks=json.dumps(marks)).variable
    return events.set_coords(name).assign_coords(marks_info=info)


def with_inferred_window(events: xr.Dataset) -> xr.Dataset:
    """Note that the user stated no window, so that a background may widen it."""
    return events.assign_coords(marks_info=events["marks_info"].assign_attrs(window="inferred").variable)


def has_inferred_window(events: xr.Dataset) -> bool:
    return events.variables["marks_info"].attrs.get("window") == "inferred"


def _stored_precision(
    precision: Mapping[str, float | Floats], axes: Container[str], marks: Container[str]
) -> tuple[dict[str, float | str], dict[str, xr.Variable]]:
    """For each name, its one width or the coordinate that holds a width for each event; and those coordinates."""
    stated: dict[str, float | str] = {}
    holders = {}
    for index, (name, width) in enumerate(precision.items()):
        if isinstance(width, float):
            stated[name] = width
            continue
        holder = f"precision_{name if name in axes else index}"  # a mark's own name may not suit NetCDF
        while holder in marks:
            holder += "_"
        stated[name] = holder
        holders[holder] = xr.Variable("event", width, {"long_name": f"width of the interval that {name} stands for"})
    return stated, holders


def is_events(table: object) -> bool:
    """Whether something claims to be an events Dataset."""
    return isinstance(table, xr.Dataset) and "marks_info" in table.variables and "domain" in table.variables


def _info(events: xr.Dataset, key: str) -> dict[str, Any]:
    """One JSON attribute of `marks_info`."""
    if not is_events(events):
        raise InputError(
            f"This {type(events).__name__} is not a set of events: it lacks the 'domain' and 'marks_info' "
            "coordinates. Make events with mpxr.as_events or mpxr.read_events."
        )
    attrs = events.variables["marks_info"].attrs
    if attrs.get("format_version", 0) > FORMAT_VERSION:
        raise InputError(
            f"These events have format {attrs['format_version']}, and this mpxr reads up to {FORMAT_VERSION}. "
            "Upgrade mpxr."
        )
    try:
        return dict(json.loads(attrs[key]))
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"The 'marks_info' coordinate is damaged ({error!r}). Make the events again.") from error


def read_marks(events: xr.Dataset) -> dict[str, Mark]:
    """The marks that the events still have, in order."""
    return _still_there(events, _info(events, "marks"))


def covariate_columns(events: xr.Dataset) -> dict[str, Mark]:
    """The columns of covariates that the events still have, in order."""
    has_some = "covariates" in events.variables["marks_info"].attrs
    return _still_there(events, _info(events, "covariates")) if has_some else {}


def _still_there(events: xr.Dataset, described: Mapping[str, Any]) -> dict[str, Mark]:
    return {name: Mark(m["kind"], tuple(m["categories"])) for name, m in described.items() if name in events.variables}


def read_precision(events: xr.Dataset) -> dict[str, float | Floats]:
    """The stated precisions, in working units."""
    stated = {name: width for name, width in _info(events, "precision").items() if name in events.variables}
    for name, width in stated.items():
        if isinstance(width, str) and width not in events.variables:
            raise InputError(f"The coordinate {width!r}, the precision of {name!r}, was dropped. Keep it.")
    return {name: events[w].values.astype(float) if isinstance(w, str) else float(w) for name, w in stated.items()}


def mark_names(events: xr.Dataset) -> list[str]:
    """The names of the marks."""
    return list(read_marks(events))


def read_mark(events: xr.Dataset, name: str) -> Mark:
    """One mark, or an error that lists the marks."""
    marks = read_marks(events)
    if name not in marks:
        mend = f"Choose from {list(marks)}." if marks else "They have none; name some with marks= when reading them."
        raise InputError(f"{name!r} is not a mark of these events. {mend}")
    return marks[name]


def mark_kind(events: xr.Dataset, name: str) -> Kind:
    """Whether a mark is "continuous", a "count" or "categorical"."""
    return read_mark(events, name).kind


def categories(events: xr.Dataset, name: str) -> list[str]:
    """A categorical mark's categories, in an order that no subsetting changes. Booleans are "False" and "True"."""
    mark = read_mark(events, name)
    if mark.kind != "categorical":
        raise InputError(f"{name!r} is a {mark.kind} mark, with no categories. Use marks={{{name!r}: 'categorical'}}.")
    return list(mark.categories)


def label(value: object) -> str:
    """The text that stands for a category: True is "True", 3 and 3.0 are "3", and a blank is ""."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, str):
        return str(value) if value.strip() else ""
    if pd.isna(value):
        return ""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def category_code(events: xr.Dataset, name: str, value: object) -> int:
    """The position of one category, given as text or as the boolean or number that the table had."""
    known = categories(events, name)
    if label(value) not in known:
        raise InputError(f"{value!r} is not a category of {name!r}. Choose from {known!r:.400}.")
    return known.index(label(value))


def category_codes(events: xr.Dataset, name: str) -> NDArray[np.int64]:
    """Each event's position in `categories`, or -1 where the mark is missing."""
    positions = {text: code for code, text in enumerate(categories(events, name))} | {"": -1}
    codes, distinct = pd.factorize(events.variables[name].values.astype(object))
    unknown = [value for value in distinct if label(value) not in positions]
    if unknown:
        raise InputError(
            f"{name!r} holds {unknown[0]!r}, which was not one of its categories when the events were made. "
            "Pass the edited events through mpxr.as_events."
        )
    return np.array([*(positions[label(value)] for value in distinct), -1], np.int64)[codes]
