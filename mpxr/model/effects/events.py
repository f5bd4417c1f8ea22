"""Events against the effort and covariates that they are fitted with."""

import numpy as np
import pandas as pd
import xarray as xr

from mpxr._errors import InputError, warn
from mpxr.events import working_places
from mpxr.events.covariates import codes_among, convert_covariate
from mpxr.events.layout import covariate_columns
from mpxr.model.effects.bases import Categories, Effect
from mpxr.model.effects.surfaces import Effects, value_key


def surveyed_events(events: xr.Dataset, effects: Effects) -> xr.Dataset:
    """The events, less any in gaps that the user chose to exclude. All the rest could have been recorded."""
    places = working_places(events, effects.domain.axes)
    in_gap = np.zeros(events.sizes["event"], bool)
    for layer in effects.layers:
        values = effects.lookup(layer)(places)
        missing = np.isnan(values)
        if missing.any() and effects.gaps != "exclude":
            raise InputError(
                f"{effects.role(layer)} has no value at {missing.sum()} events, such as {_first(events, missing)}. "
                'Pass gaps="nearest" to take the nearest value, or gaps="exclude" to leave them out.'
            )
        if layer is effects.effort and (values == 0).any():
            raise InputError(
                f"effort is 0 at {(values == 0).sum()} events, such as {_first(events, values == 0)}, so they could "
                "not have been recorded. Mend the effort there, or leave those events out."
            )
        in_gap |= missing
    if in_gap.any():
        warn(f"{in_gap.sum()} events lie in gaps of the rasters, and are left out of the fit.")
    return events.isel(event=~in_gap)


def _first(events: xr.Dataset, chosen: np.ndarray) -> str:
    index = int(chosen.argmax())
    where = ", ".join(f"{axis}={events[axis].values[index]}" for axis in ("x", "y", "time") if axis in events.coords)
    return f"event {index} ({where})"


def event_places(events: xr.Dataset, effects: Effects | None) -> dict[str, np.ndarray]:
    """The events' working coordinates, and their own values of the covariates that have no raster."""
    axes = tuple(axis for axis in ("time", "y", "x") if axis in events.variables)
    return working_places(events, axes) | own_values(events, effects)


def own_values(events: xr.Dataset, effects: Effects | None) -> dict[str, np.ndarray]:
    """Those values alone, by their keys among places."""
    values = {}
    for effect in effects.terms if effects else ():
        name = effect.covariate
        if effects and not effects.layer_of(name):
            if name not in covariate_columns(events):
                raise InputError(f"These events lack the covariate {name!r}. Name it in covariates= when reading them.")
            values[value_key(name)] = as_effect_takes(effect, events.variables[name].values, "events")
    return values


def as_effect_takes(effect: Effect, given: np.ndarray, places: str) -> np.ndarray:
    """A user's values of a covariate at some `places`, in any shape."""
    name, column = effect.covariate, pd.Series(np.ravel(given))
    if isinstance(effect, Categories):
        _, labels = convert_covariate(name, column, "categorical")
        values = codes_among(effect.names, labels, f"The covariate {name!r}")
    else:
        _, values = convert_covariate(name, column, "continuous")
    is_missing = np.isnan(values)
    if is_missing.any():
        raise InputError(
            f"The covariate {name!r} is missing at {is_missing.sum():,} of the {len(values):,} {places}, the first at "
            f"position {is_missing.argmax()}. Fill those values in, or leave those {places} out."
        )
    return values.reshape(np.shape(given))
