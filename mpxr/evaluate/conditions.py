"""The `given` argument, from the user's terms to the kernels'."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from mpxr._errors import InputError
from mpxr.events import category_code, mark_kind
from mpxr.model.terms import Condition, Exactly, Within
from mpxr.model.validation import finite
from mpxr.posterior.layout import Posterior


def read_given(posterior: Posterior, given: Mapping[str, Any] | None, at: tuple[str, ...] = ()) -> dict[str, Condition]:
    """Slices include both ends, as in `Dataset.sel`."""
    if not isinstance(given, Mapping | None):
        raise InputError(f"given maps marks to values, such as {{'dbh': slice(30, None)}}; it cannot be {given!r}.")
    conditions: dict[str, Condition] = {}
    for name, value in (given or {}).items():
        if name in ("x", "y"):
            raise InputError(f"given cannot hold {name!r}. Pass {name}= for places, or region= to count.")
        if name != "time":
            conditions[name] = _mark_condition(posterior, name, value)
        elif "time" in at or not isinstance(value, slice):
            raise InputError("given takes time only as a slice to integrate over, and then without time=.")
        else:
            conditions[name] = _during(posterior, value)
    return conditions


def _during(posterior: Posterior, period: Any) -> Within:
    domain = posterior.domain
    if isinstance(period, slice):
        first, last = domain.from_clock(np.asarray(domain.need_clock().period)[[0, -1], [0, 1]])
        period = (first if period.start is None else period.start, last if period.stop is None else period.stop)
    return Within(tuple(map(tuple, domain.spans(period).tolist())))


def _mark_condition(posterior: Posterior, name: str, value: Any) -> Condition:
    events = posterior.events
    if mark_kind(events, name) == "categorical":
        return _listed_categories(events, name, value)
    if isinstance(value, list | tuple | set | range) or np.ndim(value):
        return _listed_counts(posterior, name, list(value))
    if not isinstance(value, slice):
        return Exactly(finite(np.asarray(value).item(), f"given {name!r}, unless it is a slice,"))
    return _range(name, value)


def _listed_categories(events: xr.Dataset, name: str, value: Any) -> Within:
    if isinstance(value, slice):
        raise InputError(f"{name!r} is categorical, so given takes one category or a list, not {value!r}.")
    wanted = value if isinstance(value, list | tuple | set | np.ndarray) else [value]
    if len(wanted) == 0:
        raise InputError(f"given lists no category of {name!r}. Name at least one.")
    codes = sorted({category_code(events, name, each) for each in wanted})
    return Within(tuple((code, code) for code in codes))


def _range(name: str, value: slice) -> Within:
    try:
        low = -np.inf if value.start is None else float(value.start)
        high = np.inf if value.stop is None else float(value.stop)
    except (TypeError, ValueError):
        raise InputError(f"given {name!r}={value!r} must have numbers at its ends.") from None
    if value.step is not None or not low <= high:
        raise InputError(f"given {name!r}={value!r} must run from a lower value to a higher one, with no step.")
    return Within(((low, high),))


def _listed_counts(posterior: Posterior, name: str, values: list) -> Within:
    if not posterior.model.is_discrete(name):
        raise InputError(f"The model takes {name!r} as continuous, so give one value or a slice, not {values!r:.80}.")
    counts = sorted({finite(np.asarray(each).tolist(), f"Each value given for {name!r}") for each in values})
    if not counts:
        raise InputError(f"given lists no value of {name!r}. Name at least one.")
    if any(count % 1 for count in counts):
        raise InputError(f"{name!r} is a count, so given takes whole numbers, not {counts!r:.80}.")
    return Within(tuple((count, count) for count in counts))
