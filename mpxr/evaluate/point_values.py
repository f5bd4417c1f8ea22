"""Tell a query's `covariates=` apart: values at its own scattered points, and rasters."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mpxr._errors import InputError, warn
from mpxr.domain import Places
from mpxr.events.codes import warn_of_codes_in
from mpxr.model.effects.events import as_effect_takes
from mpxr.model.effects.surfaces import Effects, value_key


def split_covariates(options: Mapping[str, Any]) -> tuple[dict[str, xr.Variable], Any]:
    """The values that lie along the dimensions of x and y, and whatever else was given, which is None or rasters."""
    given, x, y = options.get("covariates"), options.get("x"), options.get("y")
    are_points = isinstance(x, xr.DataArray) and isinstance(y, xr.DataArray) and x.ndim > 0 and x.dims == y.dims
    if isinstance(given, xr.DataArray) and are_points and _along(given, x) is not None:
        given = {given.name: given}
    if isinstance(given, pd.DataFrame) and not are_points:
        raise InputError(
            "covariates= is a table, which holds values at points. Give x= and y= as DataArrays on one dimension, as "
            "in x=xr.DataArray(table['x'], dims='site'). Plain arrays would make a grid."
        )
    if not are_points or not isinstance(given, Mapping | pd.DataFrame):
        return {}, given
    found = {name: _along(given[name], x) for name in given}
    values = {str(name): each for name, each in found.items() if each is not None}
    if not values:
        return {}, given
    if isinstance(given, xr.Dataset):  # events hold their covariates as coordinates
        coordinates = {str(name): _along(each, x) for name, each in given.coords.items()}
        values |= {name: each for name, each in coordinates.items() if each is not None}
    return values, {name: given[name] for name, each in found.items() if each is None} or None


def _along(given: Any, x: Any) -> xr.Variable | None:
    """None for what is not a value at each point. Plain arrays go by position."""
    if isinstance(given, xr.DataArray | xr.Variable):
        if not set(given.dims) <= set(x.dims):
            return None
        if isinstance(given, xr.DataArray):
            _require_alignment(given, x)
        return xr.Variable(given.dims, np.asarray(given.values)).set_dims(x.sizes)
    if not isinstance(given, np.ndarray | pd.Series | list):
        return None
    if np.shape(given) != x.shape:
        raise InputError(f"A covariate has the shape {np.shape(given)}, and the points have {x.shape}. Give one each.")
    return xr.Variable(x.dims, np.asarray(given, object if isinstance(given, list) else None))


def _require_alignment(values: xr.DataArray, x: xr.DataArray) -> None:
    try:
        xr.align(values, x, join="exact", copy=False)
    except ValueError as error:
        raise InputError(
            f"The covariate {values.name!r} and x= disagree in length or labels along {list(x.dims)}. Give one value "
            "for each point."
        ) from error


def with_point_values(places: Places, effects: Effects | None, options: Mapping[str, Any]) -> Places:
    """A table may have other columns too, so long as it has all the covariates. Otherwise one may be misspelt."""
    values, _ = split_covariates(options)
    if not values:
        return places
    terms = {effect.covariate: effect for effect in effects.terms} if effects else {}
    if not terms:
        raise InputError("This fit has no covariates to replace. Leave covariates= out, or fit with them.")
    others, lacking = sorted(set(values) - {*terms, *places.coords}), sorted(set(terms) - set(values))
    if others and lacking:
        raise InputError(f"covariates= lacks {lacking}, and has {others!r:.200}, which the fit does not know.")
    carried = {
        value_key(name): as_effect_takes(effect, values[name].set_dims(places.dims).values, "points")
        for name, effect in terms.items()
        if name in values
    }
    for name in set(values) & set(terms):
        warn_of_codes_in(values[name].values, name)
    return replace(places, carried=carried)


def beyond_inferred_window(places: Places) -> Places:
    """For a background with no stated window. Its box is only a frame for maps, so points may lie anywhere."""
    x, y = np.broadcast_arrays(places.values["x"], places.values["y"])
    u, v = places.domain.to_plane(x, y, places.crs)
    is_beyond = ~places.domain.contains(u, v) & np.isfinite(u) & np.isfinite(v)
    if is_beyond.any():
        warn(
            f"{is_beyond.sum():,} of the {is_beyond.size:,} points lie well beyond the background, so the intensity "
            "there is extrapolation. If that is a surprise, check their coordinates and CRS."
        )
    return replace(places, is_unbounded=True)
